// Erase receipts: one in a dialog, and the list of all.
import { get } from "./api.js";
import { h, render } from "./dom.js";
import { on } from "./events.js";
import { bandName, count, size, time } from "./format.js";
import { live } from "./live.js";
import { Pages } from "./pages.js";
import { actions, button, card, empty, facts, heading, openDialog, table } from "./widgets.js";

/** @import {Receipt} from "./types.js" */

const PAGE_RECEIPTS = 50;

/** @param {Receipt} receipt */
const erased = ({ ranges }) => size(ranges.reduce((sum, range) => sum + range.length, 0));

/** @param {Receipt} receipt */
const subject = ({ band, disk }) => (band ? `${bandName(band)} on ${disk.id}` : `all of ${disk.id}`);

/** @param {Receipt} receipt */
export function showReceipt(receipt) {
  const file = new Blob([JSON.stringify(receipt, null, 2), "\n"], { type: "application/json" });
  const href = URL.createObjectURL(file);
  const dialog = openDialog(`Erase receipt ${receipt.id}`,
    facts({
      Erased: subject(receipt), Size: erased(receipt), Time: time(receipt.time),
      By: receipt.caller, Method: receipt.method,
    }),
    h("p", {}, receipt.evidence.statement),
    facts({ "Ed25519 signature": h("code", {}, receipt.signature) }),
    h("p", { class: "muted" }, "To check the signature, download the receipt and run ",
      h("code", {}, "bandd verify-receipt"), "."),
    actions(button("Close", () => dialog.close()),
      h("a", { class: "button primary", href, download: `receipt-${receipt.id}.json` }, "Download")));
  dialog.addEventListener("close", () => URL.revokeObjectURL(href));
}

/** @param {Receipt} receipt */
const row = (receipt) => [
  button(`Receipt ${receipt.id}`, () => showReceipt(receipt), { class: "link" }),
  time(receipt.time), subject(receipt), erased(receipt), receipt.caller,
];

/** @param {AbortSignal} signal */
export function receiptsPage(signal) {
  const list = card(empty("Loading…"));
  const pages = new Pages(() => refresh());
  const { problem, refresh } = live(signal, async () => {
    const { receipts, next_before: next } =
      await get("/receipts", signal, { limit: PAGE_RECEIPTS, before: pages.cursor });
    render(list, ...(receipts.length
      ? [table(["Receipt", "Time", "Erased", "Size", "By"], receipts.map(row)),
        pages.controls(count(receipts.length, "receipt"), next)]
      : [empty("Nothing has been erased.")]));
  });
  on("audit", signal, (entry) => entry.outcome === "succeeded" && refresh());
  return [heading("h1", "Erase receipts"), problem, list];
}
