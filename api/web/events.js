// The daemon's event stream. It is read through fetch because EventSource cannot send a token.
import { send } from "./api.js";

const FIRST_RETRY_MS = 500;
const LAST_RETRY_MS = 10000;
/** The daemon sends a comment every 15 s, so a longer silence means a dead connection. */
const SILENCE_MS = 40000;

const bus = new EventTarget();

/**
 * @param {string} type "disk", "job", "audit", or "reset" when events may have been missed
 * @param {AbortSignal} signal
 * @param {(data: any) => void} listener
 */
export function on(type, signal, listener) {
  bus.addEventListener(type, (event) => listener(/** @type {CustomEvent} */ (event).detail),
    { signal });
}

/**
 * @param {string} type
 * @param {unknown} detail
 */
export const emit = (type, detail = {}) => bus.dispatchEvent(new CustomEvent(type, { detail }));

/** @param {string} block the lines of one event */
function dispatch(block) {
  const type = /^event: (.*)$/m.exec(block);
  // Not ".", which stops at Unicode line separators that a label may hold.
  const data = /^data: ([^\n]*)/m.exec(block);
  if (type && data) emit(type[1], JSON.parse(data[1]));
}

/**
 * Reads one connection to its end. A hidden tab hangs up, since a browser has only six
 * connections to a host for all of its tabs.
 * @param {AbortSignal} outer
 * @param {() => void} onOpen
 */
async function readStream(outer, onOpen) {
  const own = new AbortController();
  const signal = AbortSignal.any([outer, own.signal]);
  const hangUp = () => own.abort();
  let watchdog = setTimeout(hangUp, SILENCE_MS);
  document.addEventListener("visibilitychange", hangUp, { signal });
  try {
    const response = await send("GET", "/events", { signal });
    const reader = response.body?.pipeThrough(new TextDecoderStream()).getReader();
    onOpen();
    for (let rest = "", chunk; (chunk = await reader?.read()) && !chunk.done;) {
      clearTimeout(watchdog);
      watchdog = setTimeout(hangUp, SILENCE_MS);
      const blocks = (rest + chunk.value).split("\n\n");
      rest = blocks.pop() ?? "";
      blocks.forEach(dispatch);
    }
  } finally {
    clearTimeout(watchdog);
    hangUp();
  }
}

/** @param {number} delayMs */
export const sleep = (delayMs) => new Promise((resolve) => setTimeout(resolve, delayMs));

/**
 * Stays connected until the signal. Each connection starts with a reset, on which pages reload.
 * @param {AbortSignal} signal
 * @param {(connected: boolean) => void} onState
 */
export async function followEvents(signal, onState) {
  let retryMs = FIRST_RETRY_MS;
  const onOpen = () => {
    retryMs = FIRST_RETRY_MS;
    onState(true);
    emit("reset");
  };
  while (!signal.aborted) {
    // However it ends, the remedy is to connect again.
    if (!document.hidden) await readStream(signal, onOpen).catch(() => {});
    onState(false);
    await sleep(retryMs);
    retryMs = document.hidden ? FIRST_RETRY_MS : Math.min(retryMs * 2, LAST_RETRY_MS);
  }
}
