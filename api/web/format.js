import { h } from "./dom.js";

const UNITS = ["B", "KiB", "MiB", "GiB", "TiB", "PiB"];

/** @param {number} bytes */
const unitOf = (bytes) => UNITS.findLastIndex((_, power) => !power || bytes >= 1024 ** power);

/**
 * @param {number} bytes
 * @param {number} [stepBytes] shows enough digits to tell values this far apart from each other
 */
export function size(bytes, stepBytes) {
  const power = unitOf(bytes);
  const unitBytes = 1024 ** power;
  const digits = stepBytes ? Math.max(0, Math.ceil(Math.log10(unitBytes / stepBytes)) + 1) : 2;
  return `${Number((bytes / unitBytes).toFixed(digits))} ${UNITS[power]}`;
}

/**
 * Without rounding, for a field that the daemon will parse.
 * @param {number} bytes
 */
export function exactSize(bytes) {
  const power = UNITS.findLastIndex((_, index) => bytes % 1024 ** index === 0);
  return bytes && power ? `${bytes / 1024 ** power} ${UNITS[power]}` : String(bytes);
}

/** @param {import("./types.js").Range} range */
export function span({ offset, length }) {
  return `${size(offset, length / 10)} – ${size(offset + length, length / 10)}`;
}

/**
 * Never rounds a little to nothing, or nearly all to all.
 * @param {number} fraction
 */
export function percent(fraction) {
  if (fraction > 0 && fraction < 0.01) return "<1%";
  return fraction > 0.99 && fraction < 1 ? ">99%" : `${Math.round(fraction * 100)}%`;
}

/**
 * @param {number} number
 * @param {string} noun
 */
export const count = (number, noun) =>
  `${number.toLocaleString("en")} ${noun}${number === 1 ? "" : "s"}`;

const TIME_FORMAT = new Intl.DateTimeFormat(undefined, { dateStyle: "short", timeStyle: "medium" });

/** @param {string} text RFC 3339 */
export function time(text) {
  const date = new Date(text);
  const local = Number.isNaN(date.getTime()) ? text : TIME_FORMAT.format(date);
  return h("time", { datetime: text, title: text }, local);
}

/** @param {{id: number, label: string | null}} band */
export const bandName = (band) => band.label ?? (band.id ? `band ${band.id}` : "global band");

/** @param {import("./types.js").Identity} drive */
export const product = (drive) => [drive.vendor, drive.model].filter(Boolean).join(" ");
