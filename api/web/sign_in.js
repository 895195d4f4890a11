import { h } from "./dom.js";
import { notice } from "./widgets.js";

/**
 * @param {string} problem why the last attempt or session ended, if it failed
 * @param {(token: string) => void} onToken
 */
export function signInPage(problem, onToken) {
  const input = h("input", { type: "password", name: "token", required: true, autocomplete: "off" });
  const form = h("form", { class: "card" },
    h("h1", { class: "brand" }, h("img", { src: "logo.svg", alt: "" }), "bandd"),
    problem && notice("bad", problem),
    h("label", { class: "field" }, "Token", input, h("small", {},
      "The first one is in admin.token, in the daemon's state directory. " +
      "It is kept in this tab only.")),
    h("button", { class: "primary" }, "Sign in"));
  form.addEventListener("submit", (event) => {
    event.preventDefault();
    onToken(input.value.trim());
  });
  queueMicrotask(() => input.focus());
  return h("main", { class: "sign-in" }, form);
}
