// The state of one disk's heat map: what is in view, what is selected, and what has been read.
import { readAllocation } from "./allocation.js";
import { explain } from "./api.js";
import { h } from "./dom.js";
import { Grid, end, fitView } from "./grid.js";

/** @import {Disk, Range} from "./types.js" */

const SETTLE_MS = 100;
/** Writes raise no event, so the map is read again: less often where that takes long. */
const REREAD_MS = 5000;
const REST_PER_READ = 30;

export class HeatMap {
  canvas = h("canvas", {
    "tabindex": 0, "role": "application", "aria-label": "Allocation map",
    "aria-describedby": "map-help",
  });
  /** @type {Range | null} */
  selection = null;
  /** @type {number | null} an offset in the cell that is pointed at */
  cursor = null;
  /** The offset at which the selection began. */
  anchor = 0;
  problem = "";
  reading = new AbortController();
  timer = 0;

  /**
   * @param {Disk} disk
   * @param {AbortSignal} signal
   * @param {() => void} onChange
   */
  constructor(disk, signal, onChange) {
    this.disk = disk;
    this.signal = signal;
    this.onChange = onChange;
    this.view = { offset: 0, length: disk.size };
    this.grid = new Grid(disk, this.view, 0);
  }

  /** @param {Range} view */
  setView(view) {
    this.view = fitView(this.disk, view);
    if (this.cursor !== null && (this.cursor < this.view.offset || this.cursor >= end(this.view))) {
      this.cursor = null;
    }
    this.reread();
    this.onChange();
  }

  /**
   * @param {number} factor above 1 zooms in; 0 shows the whole disk
   * @param {number} fixed the offset that stays where it is
   */
  zoom(factor, fixed = this.cursor ?? this.view.offset + this.view.length / 2) {
    const { length } = fitView(this.disk, { offset: 0, length: this.view.length / factor });
    const offset = fixed - ((fixed - this.view.offset) * length) / this.view.length;
    this.setView({ offset, length });
  }

  /** @param {number} views how far, in widths of the view */
  pan(views) {
    this.setView({ ...this.view, offset: this.view.offset + views * this.view.length });
  }

  /**
   * @param {number | null} cursor
   * @param {Range | null} selection
   */
  point(cursor, selection) {
    this.cursor = cursor;
    this.selection = selection;
    this.onChange();
  }

  /**
   * The whole cells from the anchor, which need not be in view, to this offset.
   * @param {number} to
   */
  cellsTo(to) {
    const [first, last] = [Math.min(this.anchor, to), Math.max(this.anchor, to)]
      .map((offset) => Math.floor((offset - this.grid.offset) / this.grid.cellBytes));
    return this.grid.between(first, last);
  }

  reread(delayMs = SETTLE_MS) {
    this.reading.abort();
    clearTimeout(this.timer);
    if (!this.signal.aborted) this.timer = setTimeout(() => this.read(), delayMs);
  }

  async read() {
    if (document.hidden || !this.canvas.isConnected) return this.reread(REREAD_MS);
    this.reading = new AbortController();
    const signal = AbortSignal.any([this.signal, this.reading.signal]);
    const grid = new Grid(this.disk, this.view, this.canvas.clientWidth);
    const startMs = performance.now();
    // A map of the same cells stays up until its successor is whole, or it would flicker.
    const keepOld = this.grid.cellBytes === grid.cellBytes && this.grid.offset === grid.offset &&
      this.grid.readUpTo === end(grid.range);
    /** @param {string} problem */
    const show = (problem) => {
      Object.assign(this, { grid, problem });
      this.onChange();
    };
    const problem = await readAllocation(this.disk, grid, signal, () => keepOld || show(""))
      .then(() => "", explain);
    if (signal.aborted) return;
    show(problem);
    this.reread(Math.max(REREAD_MS, problem ? 0 : REST_PER_READ * (performance.now() - startMs)));
  }
}
