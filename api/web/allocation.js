import { diskPath, get } from "./api.js";
import { end } from "./grid.js";

const PAGE_EXTENTS = 20000;
/** Keeps each request short, so that a huge disk fills in by steps and a zoom can interrupt. */
const PAGE_SLABS = 2 ** 26;

/**
 * Sums the disk's extents into the grid. They are not kept, so memory does not grow with the
 * disk's size or fragmentation.
 * @param {import("./types.js").Disk} disk
 * @param {import("./grid.js").Grid} grid
 * @param {AbortSignal} signal
 * @param {() => void} onProgress
 */
export async function readAllocation(disk, grid, signal, onProgress) {
  while (grid.readUpTo < end(grid.range)) {
    const offset = grid.readUpTo;
    const slabStart = offset - ((offset - grid.offset) % disk.slab_size);
    const length = Math.min(end(grid.range), slabStart + PAGE_SLABS * disk.slab_size) - offset;
    /** @type {{extents: import("./types.js").Range[], next_offset: number | null}} */
    const page = await get(`${diskPath(disk.id)}/allocation`, signal,
      { offset, length, limit: PAGE_EXTENTS });
    page.extents.forEach((extent) => grid.add(extent));
    grid.readUpTo = page.next_offset ?? offset + length;
    onProgress();
  }
}
