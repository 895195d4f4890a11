import { emit } from "./events.js";
import { icon } from "./icons.js";
import { button } from "./widgets.js";

const THEME_KEY = "bandd.theme";
const systemIsDark = matchMedia("(prefers-color-scheme: dark)");

const systemTheme = () => (systemIsDark.matches ? "dark" : "light");

function apply() {
  document.documentElement.dataset.theme = localStorage.getItem(THEME_KEY) ?? systemTheme();
  emit("theme");
}

/** Choosing the system's theme goes back to following the system. */
function toggle() {
  const theme = document.documentElement.dataset.theme === "dark" ? "light" : "dark";
  if (theme === systemTheme()) localStorage.removeItem(THEME_KEY);
  else localStorage.setItem(THEME_KEY, theme);
  apply();
}

export function startTheme() {
  systemIsDark.addEventListener("change", apply);
  apply();
}

export function themeButton() {
  const label = "Switch between light and dark";
  return button(icon("theme"), toggle, { class: "quiet", "aria-label": label, title: label });
}
