// The heat map's arithmetic. Cells run down each column and then to the right, so that the
// horizontal axis is the disk's, and the band bar lines up with it.

/** @import {Disk, Range} from "./types.js" */

export const ROWS = 16;
const MIN_COLUMN_PX = 8;
const MIN_COLUMNS = 32;

/**
 * @param {number} value
 * @param {number} low
 * @param {number} high
 */
export const clamp = (value, low, high) => Math.max(low, Math.min(value, high));

/** @param {Range} range */
export const end = (range) => range.offset + range.length;

/**
 * @param {Range} a
 * @param {Range} b
 */
export const overlaps = (a, b) => a.offset < end(b) && b.offset < end(a);

/**
 * The nearest view that lies within the disk and is not zoomed in far past single slabs.
 * @param {Disk} disk
 * @param {Range} view
 */
export function fitView(disk, view) {
  const leastBytes = Math.min(disk.size, MIN_COLUMNS * ROWS * disk.slab_size);
  const length = clamp(Math.round(view.length), leastBytes, disk.size);
  return { offset: clamp(Math.round(view.offset), 0, disk.size - length), length };
}

/** The cells that cover a view. Each is 2^n slabs, at a place that panning does not change. */
export class Grid {
  /**
   * @param {Disk} disk
   * @param {Range} view
   * @param {number} widthPx
   */
  constructor(disk, view, widthPx) {
    const slabs = view.length / disk.slab_size / (ROWS * Math.max(1, widthPx / MIN_COLUMN_PX));
    const origin = disk.slab_alignment ? disk.slab_alignment - disk.slab_size : 0;
    this.diskBytes = disk.size;
    this.cellBytes = disk.slab_size * 2 ** Math.max(0, Math.ceil(Math.log2(slabs)));
    this.columnBytes = this.cellBytes * ROWS;
    this.offset = origin + Math.floor((view.offset - origin) / this.columnBytes) * this.columnBytes;
    const columns = Math.ceil((end(view) - this.offset) / this.columnBytes);
    this.count = Math.min(columns * ROWS, Math.ceil((disk.size - this.offset) / this.cellBytes));
    this.allocatedBytes = new Float64Array(this.count);
    this.range = this.between(0, this.count - 1);
    /** Nothing is known about the bytes from here on. */
    this.readUpTo = this.range.offset;
  }

  /** @param {number} offset */
  indexAt(offset) {
    return clamp(Math.floor((offset - this.offset) / this.cellBytes), 0, this.count - 1);
  }

  /**
   * The bytes of these two cells and all between them.
   * @param {number} first
   * @param {number} last
   */
  between(first, last = first) {
    const offset = Math.max(0, this.offset + first * this.cellBytes);
    const stop = Math.min(this.diskBytes, this.offset + (last + 1) * this.cellBytes);
    return { offset, length: stop - offset };
  }

  /** @param {Range} extent */
  add(extent) {
    for (let index = this.indexAt(extent.offset); index <= this.indexAt(end(extent) - 1); index++) {
      const cell = this.between(index);
      this.allocatedBytes[index] +=
        Math.max(0, Math.min(end(cell), end(extent)) - Math.max(cell.offset, extent.offset));
    }
  }

  /**
   * How much of a cell is allocated, or null if that has not been read.
   * @param {number} index
   */
  fraction(index) {
    const cell = this.between(index);
    return end(cell) > this.readUpTo ? null : this.allocatedBytes[index] / cell.length;
  }
}
