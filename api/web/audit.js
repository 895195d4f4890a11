import { get } from "./api.js";
import { changeDetector, h, render } from "./dom.js";
import { on } from "./events.js";
import { time } from "./format.js";
import { live } from "./live.js";
import { Pages } from "./pages.js";
import { card, diskLink, empty, heading, muted, stateBadge, table } from "./widgets.js";

/** @import {AuditEntry} from "./types.js" */

const HOST_ENTRIES = 60;
const DISK_ENTRIES = 10;

/**
 * Leaves out each "started" entry whose outcome is on the same page. One without an outcome
 * stays: that change is under way, or the daemon died in it.
 * @param {AuditEntry[]} entries newest first
 */
function foldStarts(entries) {
  const ended = new Set();
  return entries.filter(({ outcome, caller, action, disk, detail }) => {
    const key = JSON.stringify([caller, action, disk, detail]);
    return outcome === "started" ? !ended.delete(key) : ended.add(key);
  });
}

/** @param {AuditEntry} entry */
const row = (entry) => [
  time(entry.time),
  stateBadge(entry.outcome),
  h("code", {}, entry.action),
  diskLink(entry.disk),
  entry.caller,
  h("span", {}, entry.detail, entry.code && muted(` (${entry.code})`),
    entry.count > 1 && muted(` ×${entry.count}`)),
];

/**
 * @param {AbortSignal} signal
 * @param {string} [disk] only this disk's entries
 */
export function auditPanel(signal, disk) {
  const list = h("div", { class: "audit" });
  const pages = new Pages(() => refresh());
  const changed = changeDetector();
  const { problem, refresh } = live(signal, async () => {
    const query = { disk, limit: disk ? DISK_ENTRIES : HOST_ENTRIES, before: pages.cursor };
    const { entries, next_before: next } = await get("/audit", signal, query);
    if (!changed(entries)) return;
    render(list, ...(entries.length
      ? [table(["Time", "Outcome", "Action", "Disk", "By", "Detail"], foldStarts(entries).map(row)),
        pages.controls("Newest first", next)]
      : [empty("Nothing has been recorded.")]));
  });
  on("audit", signal, (entry) => (!disk || entry.disk === disk) && !pages.cursor && refresh());
  return card(heading("h2", "Audit log"), problem, list);
}
