// All disks, a page at a time. Only the disks on the page are asked for their bands.
import { diskPath, explain, get } from "./api.js";
import { bandBar, blankBar } from "./band_bar.js";
import { createDisk } from "./disk_actions.js";
import { changeDetector, h, render } from "./dom.js";
import { on } from "./events.js";
import { count, product, size } from "./format.js";
import { live } from "./live.js";
import { mayOnHost } from "./session.js";
import { actions, button, card, diskLink, empty, heading, muted, pager, stateBadge }
  from "./widgets.js";

/** @import {Disk} from "./types.js" */

const PAGE_DISKS = 20;
const POLL_MS = 20000;
/** Hung drives must not hold all of the browser's connections, nor any for long. */
const PARALLEL_READS = 3;
const READ_TIMEOUT_MS = 5000;
const byId = new Intl.Collator("en", { numeric: true });

/** @param {Disk} disk */
export function describeDisk(disk) {
  const bands = disk.activated && `${disk.band_provider} bands`;
  return [disk.size && size(disk.size), disk.kind, bands].filter(Boolean).join(" · ");
}

/**
 * @param {Disk} disk
 * @param {AbortSignal} signal
 */
async function readBar(disk, signal) {
  if (disk.state !== "ready") return blankBar(disk.error ?? `The disk is ${disk.state}`);
  if (!disk.activated) return blankBar("Not activated");
  const timeout = AbortSignal.timeout(READ_TIMEOUT_MS);
  return get(`${diskPath(disk.id)}/bands`, AbortSignal.any([signal, timeout])).then(
    ({ bands }) => bandBar(bands, disk.size),
    (error) => blankBar(timeout.aborted ? "The drive is slow to answer" : explain(error)));
}

class DiskList {
  /** @type {Disk[]} */
  disks = [];
  page = 0;
  filter = h("input", { type: "search", placeholder: "Filter", "aria-label": "Filter disks" });
  element = card(empty("Loading…"));
  /** @type {Map<string, HTMLElement>} where the bar of each disk on the page goes */
  slots = new Map();
  reading = new AbortController();
  changed = changeDetector();

  /** @param {AbortSignal} signal */
  constructor(signal) {
    this.signal = signal;
    this.filter.addEventListener("input", () => this.turnTo(0));
  }

  async load() {
    this.disks = (await get("/disks", this.signal)).disks;
    this.disks.sort((a, b) => byId.compare(a.id, b.id));
    this.turnTo(this.page);
  }

  matching() {
    const wanted = this.filter.value.trim().toLowerCase();
    return this.disks.filter(({ id, state, identity }) =>
      `${id} ${state} ${product(identity)} ${identity.serial ?? ""}`.toLowerCase().includes(wanted));
  }

  /** @param {number} page */
  turnTo(page) {
    const matching = this.matching();
    this.page = Math.max(0, Math.min(page, Math.ceil(matching.length / PAGE_DISKS) - 1));
    const first = this.page * PAGE_DISKS;
    const shown = matching.slice(first, first + PAGE_DISKS);
    if (this.changed([shown, matching.length])) this.show(shown, first, matching.length);
    this.readBars(shown);
  }

  /**
   * @param {Disk[]} shown
   * @param {number} first
   * @param {number} total
   */
  show(shown, first, total) {
    const last = first + shown.length;
    this.slots = new Map(shown.map(({ id }) =>
      [id, this.slots.get(id) ?? h("div", {}, blankBar("Reading…"))]));
    if (!total) {
      render(this.element, empty(this.disks.length ? "No disk matches." : "There are no disks yet."));
      return;
    }
    render(this.element,
      h("ul", { class: "disks" }, ...shown.map((disk) => h("li", {},
        h("div", {}, diskLink(disk.id), muted(describeDisk(disk))),
        this.slots.get(disk.id), stateBadge(disk.state)))),
      pager(`${first + 1}–${last} of ${count(total, "disk")}`,
        first > 0 && (() => this.turnTo(this.page - 1)),
        last < total && (() => this.turnTo(this.page + 1))));
  }

  /** @param {Disk[]} shown */
  readBars(shown) {
    this.reading.abort();
    this.reading = new AbortController();
    const signal = AbortSignal.any([this.signal, this.reading.signal]);
    const waiting = shown.values();
    const work = async () => {
      for (const disk of waiting) {
        const bar = await readBar(disk, signal);
        if (signal.aborted) return;
        this.slots.get(disk.id)?.replaceChildren(bar);
      }
    };
    for (let worker = 0; worker < PARALLEL_READS; worker++) work();
  }
}

/** @param {AbortSignal} signal */
export function diskListPage(signal) {
  const list = new DiskList(signal);
  const { problem, refresh } = live(signal, () => list.load(), POLL_MS);
  on("disk", signal, refresh);
  return [
    heading("h1", "Disks", actions(list.filter,
      mayOnHost("admin") && button("Create disk", createDisk, { class: "primary" }))),
    problem, list.element,
  ];
}
