// Building elements. Strings only ever become text nodes, so no data is parsed as markup.

/** @typedef {Node | string | false | null | undefined} Child */

/** @param {Child[]} children */
const present = (children) => /** @type {(Node | string)[]} */ (children.filter(Boolean));

/**
 * @template {keyof HTMLElementTagNameMap} Tag
 * @param {Tag} tag
 * @param {Record<string, string | number | boolean | undefined>} attributes false leaves one out
 * @param {Child[]} children
 */
export function h(tag, attributes = {}, ...children) {
  const element = document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) {
    if (value !== false && value !== undefined) {
      element.setAttribute(name, value === true ? "" : String(value));
    }
  }
  element.append(...present(children));
  return element;
}

/**
 * Returns a function that focuses what has the focus now, or its successor of the same data-key.
 */
export function rememberFocus() {
  const focused = document.activeElement;
  return () => {
    if (!(focused instanceof HTMLElement) || focused === document.activeElement) return;
    const selector = `[data-key="${CSS.escape(focused.dataset.key ?? "")}"]`;
    const target = focused.isConnected ? focused : document.querySelector(selector);
    if (target instanceof HTMLElement) target.focus({ preventScroll: true });
  };
}

/**
 * Replaces the children, without a live update taking the keyboard's place away.
 * @param {Element} parent
 * @param {Child[]} children
 */
export function render(parent, ...children) {
  const restoreFocus = rememberFocus();
  parent.replaceChildren(...present(children));
  restoreFocus();
}

/**
 * Returns a function that tells whether its argument differs from the one before. Skipping equal
 * data keeps the reader's text selection, and a click that is under way.
 */
export function changeDetector() {
  let last = "";
  return (/** @type {unknown} */ data) => last !== (last = JSON.stringify(data));
}
