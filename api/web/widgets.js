// The small parts that pages share.
import { h, rememberFocus } from "./dom.js";
import { icon } from "./icons.js";

/** @import {Child} from "./dom.js" */

/**
 * @param {Child} content
 * @param {() => unknown} action
 * @param {Record<string, string | boolean>} attributes
 */
export function button(content, action, attributes = {}) {
  const key = attributes["aria-label"] ?? String(content);
  const element = h("button", { type: "button", "data-key": key, ...attributes }, content);
  element.addEventListener("click", () => action());
  return element;
}

/**
 * A state in words, with a shape and a colour that repeat them.
 * @param {import("./icons.js").IconName} tone
 * @param {string} text
 */
export const badge = (tone, text) => h("span", { class: `badge ${tone}` }, icon(tone), text);

/** @type {Record<string, import("./icons.js").IconName>} */
const STATE_TONES = {
  ready: "good", alive: "good", succeeded: "good",
  starting: "waiting", queued: "waiting", running: "waiting", started: "waiting",
  failed: "bad", lost: "bad", absent: "bad",
};

/** @param {string} state of a disk, job, audit entry or host */
export const stateBadge = (state) => badge(STATE_TONES[state] ?? "warning", state);

/**
 * @param {"warning" | "bad"} tone
 * @param {string} text
 */
export function notice(tone, text) {
  return h("p", { class: `notice ${tone}`, role: "alert" }, icon("warning"), h("span", {}, text));
}

/** @param {Child[]} children */
export const empty = (...children) => h("p", { class: "empty" }, ...children);

/** @param {Child[]} children */
export const muted = (...children) => h("span", { class: "muted" }, ...children);

/**
 * @param {"h1" | "h2"} level
 * @param {string} title
 * @param {Child[]} controls
 */
export function heading(level, title, ...controls) {
  return h("div", { class: "heading" }, h(level, {}, title), ...controls);
}

/** @param {Child[]} children */
export const card = (...children) => h("section", { class: "card" }, ...children);

/** @param {Child[]} children */
export const actions = (...children) => h("div", { class: "actions" }, ...children);

/** @param {string} id */
export const diskHash = (id) => `#/disks/${encodeURIComponent(id)}`;

/** @param {string | null} id */
export const diskLink = (id) => id && h("a", { href: diskHash(id), "data-key": `disk ${id}` }, id);

/**
 * Cells carry their column's name, which narrow screens show beside them.
 * @param {string[]} columns
 * @param {Child[][]} rows
 */
export function table(columns, rows) {
  /** @param {Child[]} cells */
  const row = (cells) =>
    h("tr", {}, ...cells.map((cell, index) => h("td", { "data-column": columns[index] }, cell)));
  return h("table", {},
    h("thead", {}, h("tr", {}, ...columns.map((name) => h("th", { scope: "col" }, name)))),
    h("tbody", {}, ...rows.map(row)));
}

/** @param {Record<string, Child>} values those without a value are left out */
export function facts(values) {
  return h("dl", {}, ...Object.entries(values).map(([name, value]) =>
    value && h("div", {}, h("dt", {}, name), h("dd", {}, value))));
}

/**
 * @param {string} text
 * @param {(() => unknown) | false} previous
 * @param {(() => unknown) | false} next
 */
export function pager(text, previous, next) {
  /** @type {(label: string, turn: (() => unknown) | false) => Child} */
  const turner = (label, turn) => button(label, () => turn && turn(), { disabled: !turn });
  return h("div", { class: "pager" }, muted(text),
    (previous || next) && actions(turner("Previous", previous), turner("Next", next)));
}

const TOAST_MS = 6000;
export const toasts = h("div", { class: "toasts", role: "status" });

/**
 * @param {string} text
 * @param {import("./icons.js").IconName} tone
 */
export function toast(text, tone = "good") {
  const element = toasts.appendChild(h("p", { class: tone }, icon(tone), text));
  setTimeout(() => element.remove(), tone === "bad" ? 5 * TOAST_MS : TOAST_MS);
}

/**
 * Shows a modal dialog, which is removed, with any keys typed into it, when it closes.
 * @param {string} title
 * @param {Child[]} children
 */
export function openDialog(title, ...children) {
  const restoreFocus = rememberFocus();
  const dialog = h("dialog", { "aria-label": title }, h("h2", {}, title), ...children);
  dialog.addEventListener("close", () => {
    dialog.remove();
    restoreFocus();
  });
  document.body.appendChild(dialog).showModal();
  return dialog;
}
