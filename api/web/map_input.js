// The mouse, touch and keys of the heat map.
import { ROWS, clamp, end } from "./grid.js";

/** @import {HeatMap} from "./heat_map.js" */

const WHEEL_PX_PER_DOUBLING = 200;

/**
 * @param {HeatMap} map
 * @param {MouseEvent} event
 * @returns {number} the offset of the cell under the pointer
 */
function offsetUnder({ canvas, grid, view }, event) {
  const box = canvas.getBoundingClientRect();
  const across = clamp((event.clientX - box.left) / box.width, 0, 1);
  const row = clamp(Math.floor(((event.clientY - box.top) / box.height) * ROWS), 0, ROWS - 1);
  const column = Math.floor(grid.indexAt(view.offset + across * view.length) / ROWS);
  return grid.between(Math.min(column * ROWS + row, grid.count - 1)).offset;
}

/** @param {HeatMap} map */
function followPointer(map) {
  const { canvas } = map;
  /** @type {{x: number, viewOffset: number, pans: boolean} | null} */
  let drag = null;
  canvas.addEventListener("pointerdown", (event) => {
    if (event.button > 1) return;
    canvas.setPointerCapture(event.pointerId);
    drag = { x: event.clientX, viewOffset: map.view.offset, pans: event.shiftKey || event.button > 0 };
    if (drag.pans) return;
    map.anchor = offsetUnder(map, event);
    map.point(map.anchor, null);
  });
  canvas.addEventListener("pointermove", (event) => {
    const offset = offsetUnder(map, event);
    if (drag?.pans) {
      const movedBytes = ((event.clientX - drag.x) / canvas.clientWidth) * map.view.length;
      map.setView({ ...map.view, offset: drag.viewOffset - movedBytes });
    } else if (offset !== map.cursor) {
      map.point(offset, drag ? map.cellsTo(offset) : map.selection);
    }
  });
  canvas.addEventListener("lostpointercapture", () => (drag = null));
  canvas.addEventListener("pointerleave", () => map.point(null, map.selection));
  canvas.addEventListener("dblclick", (event) => map.zoom(4, offsetUnder(map, event)));
}

/**
 * The plain wheel is left to scroll the page.
 * @param {HeatMap} map
 * @param {WheelEvent} event
 */
function onWheel(map, event) {
  if (event.ctrlKey || event.metaKey) {
    map.zoom(2 ** (-event.deltaY / WHEEL_PX_PER_DOUBLING), offsetUnder(map, event));
  } else if (event.shiftKey || Math.abs(event.deltaX) > Math.abs(event.deltaY)) {
    map.pan((event.deltaX || event.deltaY) / map.canvas.clientWidth);
  } else {
    return;
  }
  event.preventDefault();
}

/** @param {HeatMap} map */
function followKeys(map) {
  /** @type {(cells: number, extend: boolean) => void} */
  const move = (cells, extend) => {
    const from = map.cursor ?? map.view.offset;
    const to = clamp(from + cells * map.grid.cellBytes, 0, map.disk.size - 1);
    if (!map.selection) map.anchor = from;
    if (to < map.view.offset || to >= end(map.view)) {
      map.setView({ ...map.view, offset: to - map.view.length / 2 });
    }
    map.point(to, extend ? map.cellsTo(to) : null);
  };
  /** @type {Record<string, ((shift: boolean) => unknown) | undefined>} */
  const keys = {
    "ArrowUp": (shift) => move(-1, shift),
    "ArrowDown": (shift) => move(1, shift),
    "ArrowLeft": (shift) => move(-ROWS, shift),
    "ArrowRight": (shift) => move(ROWS, shift),
    "Home": (shift) => move(-Infinity, shift),
    "End": (shift) => move(Infinity, shift),
    "PageUp": () => map.pan(-0.5),
    "PageDown": () => map.pan(0.5),
    "+": () => map.zoom(2),
    "=": () => map.zoom(2),
    "-": () => map.zoom(0.5),
    "0": () => map.zoom(0),
    "Enter": () => map.selection && map.setView(map.selection),
    "Escape": () => map.point(map.cursor, null),
  };
  map.canvas.addEventListener("keydown", (event) => {
    const act = keys[event.key];
    if (!act || event.ctrlKey || event.metaKey || event.altKey) return;
    event.preventDefault();
    act(event.shiftKey);
  });
}

/** @param {HeatMap} map */
export function followInput(map) {
  followPointer(map);
  followKeys(map);
  map.canvas.addEventListener("wheel", (event) => onWheel(map, event), { passive: false });
}
