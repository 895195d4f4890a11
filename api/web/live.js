// Keeping a part of a page up to date.
import { explain } from "./api.js";
import { h, render } from "./dom.js";
import { on, sleep } from "./events.js";
import { notice } from "./widgets.js";

const PAUSE_MS = 150;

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
      await load().then(() => render(problem),
        (error) => render(problem, notice("bad", explain(error))));
      await sleep(PAUSE_MS);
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
