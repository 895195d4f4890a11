// Who is signed in. The token lives in this tab's sessionStorage and nowhere else.

/** @import {Caller, Role} from "./types.js" */

const TOKEN_KEY = "bandd.token";
const ROLES = ["viewer", "operator", "admin"];

export const session = {
  /** @type {Caller | null} */
  caller: null,
  /** @type {(reason: string) => void} */
  onEnd: () => {},
};

export const token = () => sessionStorage.getItem(TOKEN_KEY);

/** @param {string} value */
export const setToken = (value) => sessionStorage.setItem(TOKEN_KEY, value);

/** Moves the token of a sign-in link out of the address. Returns whether there was one. */
export function takeTokenFromAddress() {
  const value = new URLSearchParams(location.hash.slice(1)).get("token");
  if (value === null) return false;
  history.replaceState(null, "", location.pathname);
  setToken(value);
  return true;
}

export function signOut(reason = "") {
  sessionStorage.removeItem(TOKEN_KEY);
  session.caller = null;
  session.onEnd(reason);
}

/**
 * Decides only what is offered; the daemon decides what is allowed.
 * @param {Role} role
 */
export const may = (role) => ROLES.indexOf(session.caller?.role ?? "") >= ROLES.indexOf(role);

/**
 * For what concerns the whole host, which a token limited to some disks may not touch.
 * @param {Role} role
 */
export const mayOnHost = (role) => may(role) && !session.caller?.disks;
