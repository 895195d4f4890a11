// Drawing the heat map, its axis and its legend.
import { h } from "./dom.js";
import { size } from "./format.js";
import { ROWS, end } from "./grid.js";

/** @import {Range} from "./types.js" */

const LEVELS = ["empty", "up to 25%", "up to 50%", "up to 75%", "under 100%", "full"];
const MIN_TICK_PX = 110;

/** @param {number} fraction */
const level = (fraction) => (fraction === 1 ? LEVELS.length - 1 : Math.ceil(fraction * 4));

/** The canvas takes its colours from these swatches, and so from the style sheet. */
export function legend() {
  return h("span", { class: "legend" }, "empty",
    ...LEVELS.map((title, index) => h("i", { class: `heat-${index}`, title })), "full");
}

/**
 * @param {HTMLCanvasElement} canvas
 * @param {HTMLElement} swatches
 * @param {import("./grid.js").Grid} grid may have been made for another view
 * @param {{view: Range, selection: Range | null, cursor: number | null}} state
 */
export function paint(canvas, swatches, grid, { view, selection, cursor }) {
  canvas.width = Math.round(canvas.clientWidth * devicePixelRatio);
  canvas.height = Math.round(canvas.clientHeight * devicePixelRatio);
  const context = canvas.getContext("2d");
  if (!context) return;
  const colours = [...swatches.children].map((swatch) => getComputedStyle(swatch).backgroundColor);
  const gap = Math.round(devicePixelRatio);
  /** @param {number} column */
  const x = (column) => Math.round(
    ((grid.offset + column * grid.columnBytes - view.offset) / view.length) * canvas.width);
  /** @param {number} row */
  const y = (row) => Math.round((row / ROWS) * canvas.height);
  /** @type {(index: number) => [number, number, number, number]} */
  const box = (index) => {
    const [column, row] = [Math.floor(index / ROWS), index % ROWS];
    return [x(column), y(row), Math.max(1, x(column + 1) - x(column) - gap),
      y(row + 1) - y(row) - gap];
  };

  context.strokeStyle = getComputedStyle(canvas).color;
  for (let index = 0; index < grid.count; index++) {
    const cell = grid.between(index);
    const fraction = grid.fraction(index);
    const [left, top, width, height] = box(index);
    const outside = selection && (end(cell) <= selection.offset || cell.offset >= end(selection));
    context.globalAlpha = outside ? 0.3 : 1;
    context.fillStyle = colours[fraction === null ? 2 : level(fraction)];
    if (fraction === null) context.fillRect(left + width / 2, top + height / 2, gap * 2, gap * 2);
    else context.fillRect(left, top, width, height);
    if (selection && !outside) context.strokeRect(left + 0.5, top + 0.5, width - 1, height - 1);
  }
  context.globalAlpha = 1;
  context.lineWidth = 2 * gap;
  if (cursor !== null) context.strokeRect(...box(grid.indexAt(cursor)));
}

/**
 * @param {Range} view
 * @param {number} widthPx
 */
export function ticks(view, widthPx) {
  const stepBytes = 2 ** Math.ceil(Math.log2((view.length * MIN_TICK_PX) / Math.max(widthPx, 1)));
  const lastBytes = end(view) - (view.length * MIN_TICK_PX * 0.7) / Math.max(widthPx, 1);
  const result = [];
  for (let at = Math.ceil(view.offset / stepBytes) * stepBytes; at < lastBytes; at += stepBytes) {
    const tick = h("span", {}, size(at, stepBytes));
    tick.style.left = `${(100 * (at - view.offset)) / view.length}%`;
    result.push(tick);
  }
  return result;
}
