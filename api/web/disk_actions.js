// Changes to a whole disk.
import { diskPath } from "./api.js";
import { propose } from "./change.js";
import { checkField, choiceField, revealing, textField } from "./fields.js";
import { exactSize } from "./format.js";
import { end } from "./grid.js";
import { may } from "./session.js";
import { actions, button, diskHash } from "./widgets.js";

/** @import {Disk, Range} from "./types.js" */

export function createDisk() {
  propose({
    title: "Create a virtual disk", verb: "Create disk", done: "Created the disk", path: "/disks",
    about: "A sparse, encrypted file, which takes space only as it is written.",
    fields: [
      textField("id", "Id", "", { required: true }),
      textField("size", "Size", "Such as 64 GiB.", { required: true }),
      choiceField("sector_size", "Sector size", { "": "4096 bytes", "512 B": "512 bytes" }),
      textField("slab_size", "Slab size", "The unit of the map.", { placeholder: "64 KiB" }),
    ],
    after: (disk) => (location.hash = diskHash(disk.id)),
  });
}

/** @param {Disk} disk */
function activate(disk) {
  const providers = { opal: "The drive's own (Opal)", software: "Software, which formats the disk" };
  propose({
    title: `Activate ${disk.id}`, verb: "Activate", done: `Activated ${disk.id}`,
    about: "Turns bands on. The daemon generates and stores the admin key.",
    path: `${diskPath(disk.id)}/activate`,
    fields: disk.kind === "virtual" ? [] : [revealing(
      choiceField("provider", "Encryption", { "": "What the disk has", ...providers }),
      (provider) => provider === "software",
      checkField("overwrite", "Format even if it holds a file system or partitions"))],
    confirm: (plan) => plan.loses_data && disk.id,
  });
}

/**
 * @param {Disk} disk
 * @param {Range} [range]
 */
export function trim(disk, range) {
  // Bytes before the first slab boundary cannot be trimmed.
  const start = Math.max(range?.offset ?? 0, disk.slab_alignment);
  const rangeFields = [
    textField("offset", "Offset", "", { required: true, value: range && exactSize(start) }),
    textField("length", "Length", "Bytes, or a size such as 64 MiB.",
      { required: true, value: range && exactSize(end(range) - start) }),
  ];
  const scope = choiceField("entire", "What", { "": "A range", "yes": "The entire disk" });
  propose({
    title: `Trim ${disk.id}`, verb: "Trim", done: "The trim has started", asJob: true,
    about: "Discards the data and frees its space.", path: `${diskPath(disk.id)}/trim`,
    fields: [
      ...(may("admin") && !range ? [revealing(scope, (all) => !all, ...rangeFields)] : rangeFields),
      disk.capabilities.secure_trim && checkField("secure", "Secure discard"),
    ],
    body: ({ entire, offset, length, secure }) =>
      (entire ? { entire: true, secure } : { ranges: [{ offset, length }], secure }),
    confirm: (plan) =>
      plan.steps.some((step) => step.lost_bytes >= disk.size - disk.slab_alignment) && disk.id,
  });
}

/** @param {Disk} disk */
function deleteDisk(disk) {
  propose({
    title: `Delete ${disk.id}`, verb: "Delete disk", done: `Deleted ${disk.id}`,
    about: "A virtual disk is destroyed with its data. Any other disk stops being managed.",
    method: "DELETE", path: diskPath(disk.id), confirm: () => disk.id,
    after: () => (location.hash = "#/disks"),
  });
}

/** @param {Disk} disk */
export function diskButtons(disk) {
  const ready = disk.state === "ready";
  return actions(
    ready && may("admin") && !disk.activated &&
      button("Activate", () => activate(disk), { class: "primary" }),
    ready && may("operator") && disk.capabilities.trim && button("Trim", () => trim(disk)),
    may("admin") && button("Delete disk", () => deleteDisk(disk), { class: "risky" }));
}
