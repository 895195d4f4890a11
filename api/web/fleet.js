// The hosts in the fleet's directory. Records come from other hosts, so none is trusted.
import { get } from "./api.js";
import { bandBar, blankBar } from "./band_bar.js";
import { changeDetector, h, render } from "./dom.js";
import { count, size, time } from "./format.js";
import { live } from "./live.js";
import { Pages } from "./pages.js";
import { mayOnHost } from "./session.js";
import { actions, card, empty, facts, heading, muted, notice, stateBadge } from "./widgets.js";

/** @import {FleetDisk, Host} from "./types.js" */

const PAGE_HOSTS = 20;
const POLL_MS = 5000;

/**
 * A fleet whose directory is down still has its page, which says so.
 * @param {AbortSignal} signal
 */
export async function hasFleet(signal) {
  return mayOnHost("viewer") && get("/fleet", signal, { limit: 1 })
    .then(() => true, (error) => ![404, 501].includes(error.status));
}

/** @param {FleetDisk} disk */
function diskRow(disk) {
  return h("li", {},
    h("div", {}, h("b", {}, disk.id), muted(size(disk.size))),
    disk.bands?.length ? bandBar(disk.bands, disk.size)
      : blankBar(disk.state === "ready" && !disk.activated ? "Not activated" : "Bands unknown"),
    stateBadge(disk.state));
}

/** @param {Host} host */
function hostCard(host) {
  const { name, url, disks = [] } = host;
  const link = { "href": url, "rel": "noreferrer", "target": "_blank", "data-key": `host ${name}` };
  const element = card(
    heading("h2", name, stateBadge(host.state), ...Object.entries(host.labels ?? {})
      .map(([key, value]) => h("code", { class: "tag" }, `${key}=${value}`))),
    host.state === "lost" && notice("warning", "The host has stopped reporting. " +
      "This is what it last published."),
    facts({
      Address: /^https?:\/\//.test(url) ? h("a", link, url) : url,
      Version: host.version,
      Updated: host.updated && time(host.updated),
      Certificate: host.fingerprint && h("code", {}, host.fingerprint),
    }),
    host.truncated && notice("warning", "Some of its disks may be missing here."),
    disks.length ? h("ul", { class: "disks" }, ...disks.map(diskRow))
      : !host.truncated && empty("No disks."));
  element.classList.add("host");
  return element;
}

/** @param {AbortSignal} signal */
export function fleetPage(signal) {
  const filter = h("input",
    { "type": "search", "placeholder": "label=value", "aria-label": "Filter hosts by label" });
  const list = h("div", {}, card(empty("Loading…")));
  const pages = new Pages(() => refresh());
  const changed = changeDetector();
  /** @type {string | undefined} */
  let label;
  const { problem, refresh } = live(signal, async () => {
    /** @type {{hosts: Host[], next: string | null, warnings?: string[]}} */
    const { hosts, next, warnings = [] } =
      await get("/fleet", signal, { label, limit: PAGE_HOSTS, after: pages.cursor });
    if (!changed([hosts, next, warnings, pages.trail])) return;
    const lost = hosts.filter((host) => host.state === "lost").length;
    render(list, ...warnings.map((warning) => notice("warning", warning)),
      ...hosts.map(hostCard), !hosts.length && card(empty("No host matches.")),
      pages.controls(`${count(hosts.length, "host")} on this page, ${lost} lost`, next));
  }, POLL_MS);
  const form = h("form", {}, actions(filter, h("button", {}, "Filter")));
  form.addEventListener("submit", (event) => {
    event.preventDefault();
    label = filter.value.trim() || undefined;
    pages.trail = [];
    refresh();
  });
  return [heading("h1", "Fleet", actions(form)), problem, list];
}
