// Form fields. Each is named as the API's field, and sizes go to the daemon as they were typed.
import { h } from "./dom.js";

/**
 * @param {string} name
 * @param {string} label
 * @param {string} hint
 * @param {Record<string, string | boolean | undefined>} attributes
 */
export function textField(name, label, hint, attributes = {}) {
  return h("label", { class: "field" }, label,
    h("input", { name, autocomplete: "off", spellcheck: "false", ...attributes }),
    hint && h("small", {}, hint));
}

/**
 * @param {string} name
 * @param {string} label
 * @param {Record<string, string>} choices the text of each value; the first is the default
 */
export function choiceField(name, label, choices) {
  return h("label", { class: "field" }, label, h("select", { name },
    ...Object.entries(choices).map(([value, text]) => h("option", { value }, text))));
}

/**
 * @param {string} name
 * @param {string} label
 */
export function checkField(name, label) {
  return h("label", { class: "check" }, h("input", { type: "checkbox", name }), label);
}

/**
 * Shows the fields, and lets them count, only while the control's value passes the test.
 * @param {HTMLElement} controlField
 * @param {(value: string) => boolean} test
 * @param {HTMLElement[]} fields
 */
export function revealing(controlField, test, ...fields) {
  const select = controlField.querySelector("select");
  const group = h("fieldset", {}, ...fields);
  const update = () => (group.hidden = group.disabled = !test(select?.value ?? ""));
  select?.addEventListener("change", update);
  update();
  return h("fieldset", {}, controlField, group);
}

/** @param {import("./types.js").Band} band */
export function currentKeyField(band) {
  return !band.key_stored && textField("key", "Current key", "The daemon does not hold this key.",
    { type: "password", required: true });
}

/**
 * A chosen key is typed twice: a slip in it would lock the data away for good.
 * @param {string} name
 * @param {boolean} staysStored a key that replaces a stored key is always stored
 * @param {boolean} chosenFirst
 */
export function newKeyFields(name, staysStored = false, chosenFirst = false) {
  const secret = { type: "password", required: true };
  const generated = { generated: "Generated and stored by the daemon" };
  const chosen = { chosen: "A key that I type" };
  const fields = revealing(
    choiceField("", "New key", chosenFirst ? { ...chosen, ...generated } : { ...generated, ...chosen }),
    (value) => value === "chosen",
    textField(name, "Key", "At least 8 bytes, used exactly as typed.", secret),
    textField("", "Key again", "", secret),
    staysStored ? h("small", {}, "It will be stored, as the key that it replaces is.")
      : checkField("store_key", "Also store it in the daemon"));
  const [key, again] = fields.querySelectorAll("input");
  fields.addEventListener("input", () =>
    again.setCustomValidity(key.value === again.value ? "" : "The two keys differ."));
  return fields;
}

/**
 * Empty fields are left out, so that the daemon's defaults apply.
 * @param {HTMLElement} container
 */
export function readFields(container) {
  /** @type {Record<string, string | boolean>} */
  const values = {};
  /** @type {NodeListOf<HTMLInputElement>} */
  const controls = container.querySelectorAll("input:enabled, select:enabled");
  for (const { name, type, value, checked } of controls) {
    const given = type === "checkbox" ? checked : type === "password" ? value : value.trim();
    if (name && given) values[name] = given;
  }
  return values;
}
