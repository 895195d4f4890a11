// One disk: its map, bands, jobs and recent changes.
import { diskPath, get } from "./api.js";
import { auditPanel } from "./audit.js";
import { bandButtons, createBand } from "./band_actions.js";
import { lockBadge, pieces } from "./band_bar.js";
import { diskButtons } from "./disk_actions.js";
import { describeDisk } from "./disk_list.js";
import { changeDetector, h, render } from "./dom.js";
import { on } from "./events.js";
import { bandName, product, size, span } from "./format.js";
import { jobsPanel } from "./jobs.js";
import { live } from "./live.js";
import { MapPanel } from "./map_panel.js";
import { may } from "./session.js";
import { actions, button, card, empty, facts, heading, muted, notice, stateBadge, table }
  from "./widgets.js";

/** @import {Band, Disk} from "./types.js" */

const POLL_MS = 10000;
const BANDS_TIMEOUT_MS = 10000;

/**
 * @param {Disk} disk
 * @param {Band[]} bands
 * @param {MapPanel} map
 */
function bandsCard(disk, bands, map) {
  const globalBytes = pieces(bands, disk.size)
    .reduce((sum, piece) => sum + (piece.band.id ? 0 : piece.length), 0);
  const rows = bands.toSorted((a, b) => Number(!a.id) - Number(!b.id) || a.offset - b.offset)
    .map((band) => [
      button(bandName(band), () => map.reveal(band),
        { class: "link", title: `Show band ${band.id} on the map`, "data-key": `show ${band.id}` }),
      lockBadge(band),
      band.id ? span(band) : muted("outside other bands"),
      size(band.id ? band.length : globalBytes),
      h("span", {}, band.key_stored ? "stored" : "caller-held",
        band.auto_unlock && muted(", auto-unlock")),
      bandButtons(disk, band),
    ]);
  return card(
    heading("h2", "Bands",
      disk.activated && may("operator") && actions(button("Create band", () => createBand(disk)))),
    disk.activated ? table(["Band", "State", "Range", "Size", "Key", "Actions"], rows)
      : empty("The disk has no bands until an admin activates it."));
}

/** @param {Disk} disk */
function detailsCard(disk) {
  return card(heading("h2", "Details"), facts({
    "Size": disk.size > 0 && `${disk.size.toLocaleString("en")} bytes`,
    "Sector": disk.size > 0 && size(disk.sector_size),
    "Slab": disk.size > 0 && size(disk.slab_size),
    "Allocation from": disk.capabilities.allocation_source,
    "Model": product(disk.identity),
    "Serial": disk.identity.serial,
    "Path": disk.path,
    "NBD": disk.nbd_uri,
  }));
}

/**
 * @param {Disk} disk
 * @param {AbortSignal} signal
 * @returns {Promise<Band[]>}
 */
async function readBands(disk, signal) {
  if (disk.state !== "ready" || !disk.activated) return [];
  const timeout = AbortSignal.timeout(BANDS_TIMEOUT_MS);
  const answer = await get(`${diskPath(disk.id)}/bands`, AbortSignal.any([signal, timeout]))
    .catch((error) => {
      throw timeout.aborted ? new Error("The drive is slow to answer; still trying.") : error;
    });
  return answer.bands;
}

/**
 * @param {AbortSignal} signal
 * @param {string} id
 */
export function diskPage(signal, id) {
  const [top, bandsSlot, details] = [h("div", {}, heading("h1", id)), h("div"), h("div")];
  const map = new MapPanel(signal);
  const [diskChanged, bandsChanged] = [changeDetector(), changeDetector()];

  /** @param {Disk} disk */
  function showDisk(disk) {
    render(top,
      heading("h1", id, stateBadge(disk.state), muted(describeDisk(disk)), diskButtons(disk)),
      disk.state !== "ready" && notice("warning", `The disk is ${disk.state}` +
        `${disk.error ? `: ${disk.error}` : ""}. Its bands and allocation are unknown.`));
    render(details, detailsCard(disk));
  }

  async function load() {
    /** @type {Disk} */
    const disk = await get(diskPath(id), signal);
    if (diskChanged(disk)) showDisk(disk);
    const bands = await readBands(disk, signal);
    if (!bandsChanged([disk, bands])) return;
    map.show(disk, bands);
    render(bandsSlot, disk.state === "ready" && bandsCard(disk, bands, map));
  }

  /** Lock states that cannot be read any more must not stay on show. */
  const { problem, refresh } = live(signal, () => load().catch((error) => {
    bandsChanged(null);
    map.hide();
    render(bandsSlot);
    throw error;
  }), POLL_MS);
  on("disk", signal, (disk) => disk.id === id && refresh());
  return [top, problem, map.element, bandsSlot, jobsPanel(signal, id), auditPanel(signal, id),
    details];
}
