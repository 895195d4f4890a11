// Drawing the heat map, its axis and its legend.
import { h } from "./dom.js";
import { size } from "./format.js";
import { ROWS, end, overlaps } from "./grid.js";

/** @import {Range} from "./types.js" */
/** @typedef {[left: number, top: number, width: number, height: number]} Box */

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
 * Draws around two cells and all between them.
 * @param {CanvasRenderingContext2D} context
 * @param {Box} first
 * @param {Box} last
 */
function outline(context, [left, top, width], [lastLeft, lastTop, lastWidth, lastHeight]) {
  const [right, bottom] = [lastLeft + lastWidth, lastTop + lastHeight];
  const floor = context.canvas.height - 1;
  const corners = left === lastLeft ? [[left, top], [right, top], [right, bottom], [left, bottom]]
    : [[left, top], [left + width, top], [left + width, 1], [right, 1], [right, bottom],
      [lastLeft, bottom], [lastLeft, floor], [left, floor]];
  context.beginPath();
  corners.forEach(([x, y]) => context.lineTo(x, y));
  context.closePath();
  context.stroke();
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
  /** @type {(index: number) => Box} */
  const box = (index) => {
    const [column, row] = [Math.floor(index / ROWS), index % ROWS];
    return [x(column), y(row), Math.max(1, x(column + 1) - x(column) - gap),
      y(row + 1) - y(row) - gap];
  };

  context.strokeStyle = getComputedStyle(canvas).color;
  for (let index = 0; index < grid.count; index++) {
    const fraction = grid.fraction(index);
    const [left, top, width, height] = box(index);
    context.globalAlpha = selection && !overlaps(selection, grid.between(index)) ? 0.4 : 1;
    context.fillStyle = colours[fraction === null ? 2 : level(fraction)];
    if (fraction === null) context.fillRect(left + width / 2, top + height / 2, gap * 2, gap * 2);
    else context.fillRect(left, top, width, height);
  }
  context.globalAlpha = 1;
  context.lineWidth = 2 * gap;
  if (selection && overlaps(selection, grid.range)) {
    outline(context, box(grid.indexAt(selection.offset)), box(grid.indexAt(end(selection) - 1)));
  }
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
