import { signOut, token } from "./session.js";

/** A problem document, or the lack of any answer (status 0). */
export class ApiError extends Error {
  /**
   * @param {number} status
   * @param {string} detail
   */
  constructor(status, detail) {
    super(detail);
    this.status = status;
  }
}

/** @param {unknown} error */
export function explain(error) {
  const text = error instanceof Error ? error.message : String(error);
  return text.replace(/^(the|this|there|a|an) /, (word) => word[0].toUpperCase() + word.slice(1));
}

/**
 * @typedef {object} Options
 * @property {object} [body]
 * @property {Record<string, string | number | boolean | null | undefined>} [query]
 * @property {Record<string, string>} [headers]
 * @property {AbortSignal} [signal]
 */

/**
 * Returns a successful response, unread. Paths are relative, so a proxy may add a prefix.
 * @param {string} method
 * @param {string} path below /v1
 * @param {Options} options
 */
export async function send(method, path, { body, query = {}, headers, signal } = {}) {
  const url = new URL(`v1${path}`, document.baseURI);
  for (const [name, value] of Object.entries(query)) {
    if (value !== undefined && value !== null) url.searchParams.set(name, String(value));
  }
  const response = await fetch(url, {
    method, signal, cache: "no-store", body: body && JSON.stringify(body),
    headers: { ...headers, Authorization: `Bearer ${token()}` },
  }).catch(() => {
    throw new ApiError(0, "The daemon does not answer.");
  });
  if (response.ok) return response;
  const problem = await response.json().catch(() => ({}));
  const error = new ApiError(response.status, problem.detail ?? `HTTP status ${response.status}`);
  if (response.status === 401) signOut(explain(error));
  throw error;
}

/**
 * @param {string} method
 * @param {string} path
 * @param {Options} [options]
 * @returns {Promise<any>} the answer's document; callers name its type
 */
export async function request(method, path, options) {
  const response = await send(method, path, options);
  return response.status === 204 ? {} : response.json();
}

/**
 * @param {string} path
 * @param {AbortSignal} signal
 * @param {Options["query"]} [query]
 */
export const get = (path, signal, query) => request("GET", path, { signal, query });

/** @param {string} id */
export const diskPath = (id) => `/disks/${encodeURIComponent(id)}`;
