const CIRCLE = "M8 1.75a6.25 6.25 0 1 0 0 12.5a6.25 6.25 0 0 0 0-12.5";
const PADLOCK = "M3.25 7.25h9.5v6.5h-9.5z";

const PATHS = {
  locked: `${PADLOCK}M5.25 7V5a2.75 2.75 0 0 1 5.5 0v2M8 9.75v1.5`,
  partial: `${PADLOCK}M5.25 7V5a2.75 2.75 0 0 1 5.5 0v2M3.5 13.5l9-6`,
  unlocked: "M1.25 7.25h9.5v6.5h-9.5zM8.75 7V4.5a2.75 2.75 0 0 1 5.5 0V6",
  open: CIRCLE,
  good: "M3 8.5l3.5 3.5L13 4.5",
  bad: "M4 4l8 8M12 4l-8 8",
  warning: "M8 2l6.5 11.5h-13zM8 6.5v3M8 11.5v.1",
  waiting: `${CIRCLE}M8 4.75V8l2.25 1.5`,
  plus: "M8 3v10M3 8h10",
  minus: "M3 8h10",
  theme: `${CIRCLE}v12.5M8 5h5M8 8h6M8 11h5`,
};

/** @typedef {keyof typeof PATHS} IconName */

/** @param {IconName} name */
export function icon(name) {
  const namespace = "http://www.w3.org/2000/svg";
  const svg = document.createElementNS(namespace, "svg");
  svg.setAttribute("viewBox", "0 0 16 16");
  svg.setAttribute("aria-hidden", "true");
  svg.appendChild(document.createElementNS(namespace, "path")).setAttribute("d", PATHS[name]);
  return svg;
}
