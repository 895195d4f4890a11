// Keeping a part of a page up to date.
import { explain } from "./api.js";
import { h, render } from "./dom.js";
import { on, sleep } from "./events.js";
import { notice } from "./widgets.js";

/** The pause after a load grows with the load, so that a busy host is asked less often. */
const MIN_PAUSE_MS = 150;
const MAX_PAUSE_MS = 2000;

/**
 * Runs `load` now, after each reset, and on `refresh`. Loads never overlap, and a burst of
 * events costs one more load. `problem` shows why the last one failed.
 * @param {AbortSignal} signal
 * @param {() => Promise<void>} load
 * @param {number} [pollMs] for what changes without an event
 */
export function live(signal, load, pollMs) {
  const problem = h("div");
  let running = false;
  let wanted = false;

  async function refresh() {
    wanted = true;
    if (running) return;
    running = true;
    while (wanted && !signal.aborted) {
      wanted = false;
      const startMs = performance.now();
      await load().then(() => render(problem),
        (error) => render(problem, notice("bad", explain(error))));
      await sleep(Math.min(MIN_PAUSE_MS + performance.now() - startMs, MAX_PAUSE_MS));
    }
    running = false;
  }

  on("reset", signal, refresh);
  if (pollMs) {
    const timer = setInterval(() => document.hidden || refresh(), pollMs);
    signal.addEventListener("abort", () => clearInterval(timer));
  }
  queueMicrotask(refresh);
  return { problem, refresh };
}
