// Changes to one band.
import { diskPath } from "./api.js";
import { propose } from "./change.js";
import { checkField, choiceField, currentKeyField, newKeyFields, textField } from "./fields.js";
import { bandName, exactSize } from "./format.js";
import { may } from "./session.js";
import { actions, button } from "./widgets.js";

/** @import {Band, Disk, Range} from "./types.js" */
/** @typedef {Omit<import("./change.js").Change, "title" | "verb" | "path">} BandChange */

/**
 * @param {Disk} disk
 * @param {Range} [range]
 */
export function createBand(disk, range) {
  propose({
    title: `Create a band on ${disk.id}`, verb: "Create band", done: "Created the band",
    about: "A range with its own key and locks.", path: `${diskPath(disk.id)}/bands`,
    fields: [
      textField("label", "Label", "", { placeholder: "optional" }),
      textField("length", "Length", "Bytes, or a size such as 64 MiB.",
        { required: true, value: range && exactSize(range.length) }),
      textField("offset", "Offset", "",
        { placeholder: "the first place where it fits", value: range && exactSize(range.offset) }),
      newKeyFields("key"),
    ],
  });
}

const accessField = () => choiceField("access", "For",
  { "": "Reading and writing", "write": "Writing only", "read": "Reading only" });

/** @param {Record<string, string | boolean>} values */
const lockBody = ({ access, ...rest }) => (access ? { ...rest, [String(access)]: true } : rest);

/** @satisfies {Record<string, (band: Band, disk: Disk) => BandChange>} */
const CHANGES = {
  Lock: (band) => ({
    about: "Programs that use the band get errors until it is unlocked.",
    done: `Locked ${bandName(band)}`, fields: [currentKeyField(band), accessField()], body: lockBody,
  }),
  Unlock: (band) => ({
    about: "Opens the band until the next power reset.",
    done: `Unlocked ${bandName(band)}`, body: lockBody,
    fields: [currentKeyField(band), accessField(),
      checkField("persistent", "Stay unlocked across power resets, without the key")],
  }),
  Rekey: (band) => ({
    about: "Replaces the key that unlocks the band. The data stays.",
    done: `Rekeyed ${bandName(band)}`,
    fields: [currentKeyField(band), newKeyFields("new_key", band.key_stored, !band.key_stored)],
  }),
  Erase: (band, disk) => ({
    about: "Destroys the key that encrypts the band's data. The band stays, with a new key.",
    done: `Erased ${bandName(band)}`, fields: [newKeyFields("new_key", band.key_stored)],
    confirm: () => disk.id,
  }),
  Delete: (band, disk) => ({
    about: "Erases the band and returns its range to the global band.",
    done: `Deleted ${bandName(band)}`, method: "DELETE", confirm: () => disk.id,
  }),
};

/**
 * @param {Disk} disk
 * @param {Band} band
 */
export function bandButtons(disk, band) {
  const locks = [band.read_lock, band.write_lock];
  const locked = locks.includes("locked");
  /** @type {(verb: keyof typeof CHANGES, style?: string, key?: string) => HTMLElement} */
  const offer = (verb, style = "", key = verb) => button(verb, () => {
    /** @type {BandChange} */
    const change = CHANGES[verb](band, disk);
    const route = change.method ? "" : `/${verb.toLowerCase()}`;
    propose({ ...change, verb, title: `${verb} ${bandName(band)} on ${disk.id}`,
      path: `${diskPath(disk.id)}/bands/${band.id}${route}` });
  }, { "class": style, "aria-label": `${verb} ${bandName(band)}`, "data-key": `${key} ${band.id}` });

  // Lock and Unlock share a key, so the focus stays when one takes the other's place.
  return may("operator") && actions(
    locked && locks.some((lock) => lock !== "locked") && offer("Lock"),
    offer(locked ? "Unlock" : "Lock", "toggle", "toggle"),
    offer("Rekey"),
    may("admin") && offer("Erase", "risky"),
    may("admin") && offer("Delete", band.id ? "risky" : "placeholder"));
}
