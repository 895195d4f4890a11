// Every drive of the host, managed or not.
import { get } from "./api.js";
import { changeDetector, h, render } from "./dom.js";
import { on } from "./events.js";
import { product, size } from "./format.js";
import { live } from "./live.js";
import { card, diskLink, empty, heading, muted, table } from "./widgets.js";

const POLL_MS = 10000;
const COLUMNS = ["Device", "Model", "Serial", "Size", "Features", "In use by", "Managed as"];

/** @param {import("./types.js").Drive} drive */
function row(drive) {
  const users = [drive, ...drive.partitions].flatMap((part) => part.users);
  const features = [drive.transport, drive.opal && "Opal", drive.discard_max_bytes && "trim",
    drive.read_only && "read-only"];
  return [
    h("code", {}, drive.path), product(drive), drive.serial, size(drive.size),
    features.filter(Boolean).join(", "),
    users.map(({ kind, name }) => `${kind} ${name}`).join(", "),
    diskLink(drive.disk) ?? muted("not managed"),
  ];
}

/** @param {AbortSignal} signal */
export function drivesPage(signal) {
  const list = card(empty("Loading…"));
  const changed = changeDetector();
  const { problem, refresh } = live(signal, async () => {
    const { drives } = await get("/drives", signal);
    if (!changed(drives)) return;
    render(list, drives.length ? table(COLUMNS, drives.map(row)) : empty("The host has no drives."));
  }, POLL_MS);
  on("disk", signal, refresh);
  return [
    heading("h1", "Drives", muted("The daemon changes only those that its configuration names.")),
    problem, list,
  ];
}
