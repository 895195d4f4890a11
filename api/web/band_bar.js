// A disk, or the part of it in view, as a bar of its bands.
import { h } from "./dom.js";
import { bandName, size, span } from "./format.js";
import { overlaps } from "./grid.js";
import { icon } from "./icons.js";
import { badge } from "./widgets.js";

/** @import {Band, Range} from "./types.js" */

/**
 * @param {Band} band
 * @returns {{tone: import("./icons.js").IconName, text: string}}
 */
export function lockState({ read_lock: read, write_lock: write }) {
  if (read === "locked" && write === "locked") return { tone: "locked", text: "locked" };
  if (write === "locked") return { tone: "partial", text: "write-locked" };
  if (read === "locked") return { tone: "partial", text: "read-locked" };
  if (read === "unlocked" || write === "unlocked") return { tone: "unlocked", text: "unlocked" };
  return { tone: "open", text: "always unlocked" };
}

/** @param {Band} band */
export const lockBadge = (band) => badge(lockState(band).tone, lockState(band).text);

/**
 * The disk from end to end: the bands, and the global band in the gaps between them.
 * @param {Band[]} bands
 * @param {number} diskBytes
 * @returns {(Range & {band: Band})[]}
 */
export function pieces(bands, diskBytes) {
  const global = bands.find((band) => band.id === 0);
  const result = [];
  let at = 0;
  for (const band of bands.filter(({ id }) => id).sort((a, b) => a.offset - b.offset)) {
    if (global) result.push({ band: global, offset: at, length: band.offset - at });
    result.push({ band, offset: band.offset, length: band.length });
    at = band.offset + band.length;
  }
  if (global) result.push({ band: global, offset: at, length: diskBytes - at });
  return result.filter(({ length }) => length > 0);
}

/**
 * @param {Range & {band: Band}} piece
 * @param {Range} view
 */
function segment(piece, view) {
  const { tone, text } = lockState(piece.band);
  const name = bandName(piece.band);
  const start = Math.max(piece.offset - view.offset, 0);
  const end = Math.min(piece.offset + piece.length - view.offset, view.length);
  const element = h("div", { class: `segment ${tone}`, title: `${name}: ${text}, ${span(piece)}` },
    h("b", {}, icon(tone), h("span", {}, name)),
    h("small", {}, text, h("span", { class: "extra" }, ` · ${size(piece.length)}`)));
  element.classList.toggle("global", piece.band.id === 0);
  element.style.left = `${(100 * start) / view.length}%`;
  element.style.width = `${(100 * (end - start)) / view.length}%`;
  return element;
}

/**
 * @param {Band[]} bands
 * @param {number} diskBytes
 * @param {Range} view
 * @param {(range: Range) => void} [onPick]
 */
export function bandBar(bands, diskBytes, view = { offset: 0, length: diskBytes }, onPick) {
  const label = bands.map((band) => `${bandName(band)}: ${lockState(band).text}`).join("; ");
  const bar = h("div", { class: "band-bar", role: "img", "aria-label": label });
  for (const piece of pieces(bands, diskBytes)) {
    if (overlaps(piece, view)) {
      bar.appendChild(segment(piece, view)).addEventListener("click", () => onPick?.(piece));
    }
  }
  return bar;
}

/** @param {string} text why there are no bands to show */
export const blankBar = (text) => h("div", { class: "band-bar blank", title: text }, text);
