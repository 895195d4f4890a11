// The frame around every page, and the choice of page by the address's fragment.
import { auditPanel } from "./audit.js";
import { diskListPage } from "./disk_list.js";
import { diskPage } from "./disk_page.js";
import { h, render } from "./dom.js";
import { drivesPage } from "./drives.js";
import { followEvents, on } from "./events.js";
import { fleetPage, hasFleet } from "./fleet.js";
import { jobsPanel, reportFailure } from "./jobs.js";
import { receiptsPage } from "./receipts.js";
import { mayOnHost, session, signOut } from "./session.js";
import { themeButton } from "./theme.js";
import { badge, button, empty, heading, muted, toasts } from "./widgets.js";

/** @typedef {(signal: AbortSignal, id?: string) => import("./dom.js").Child[]} Page */

/** @type {Map<string, Page>} */
const PAGES = new Map(Object.entries(/** @satisfies {Record<string, Page>} */ ({
  disks: (signal, id) => (id ? diskPage(signal, id) : diskListPage(signal)),
  activity: (signal) => [heading("h1", "Activity"), jobsPanel(signal), auditPanel(signal)],
  receipts: receiptsPage,
  drives: drivesPage,
  fleet: fleetPage,
})));

/** @type {Page} */
const missingPage = () => [heading("h1", "Not found"), empty("There is no such page.")];

/**
 * @param {HTMLElement} main
 * @param {HTMLElement} nav
 * @param {AbortSignal} signal
 */
function showPage(main, nav, signal) {
  // Disk ids have no characters that an address escapes.
  const [, name = "disks", id] = location.hash.split("/");
  render(main, ...(PAGES.get(name || "disks") ?? missingPage)(signal, id));
  document.title = `${main.querySelector("h1")?.textContent} · bandd`;
  for (const link of nav.querySelectorAll("a")) {
    link.ariaCurrent = link.hash === `#/${name}` ? "page" : null;
  }
}

/**
 * @param {HTMLElement} main
 * @param {HTMLElement} nav
 * @param {AbortSignal} signal
 */
function followAddress(main, nav, signal) {
  let page = new AbortController();
  const show = () => showPage(main, nav, AbortSignal.any([signal, page.signal]));
  addEventListener("hashchange", () => {
    page.abort();
    page = new AbortController();
    document.querySelector("dialog")?.close();
    show();
    main.focus({ preventScroll: true });
    scrollTo(0, 0);
  }, { signal });
  show();
}

/** @param {AbortSignal} signal ends with the session */
export function showShell(signal) {
  /** @param {string} title */
  const link = (title) => h("a", { href: `#/${title.toLowerCase()}` }, title);
  const fleetLink = Object.assign(link("Fleet"), { hidden: true });
  const nav = h("nav", { "aria-label": "Pages" }, link("Disks"), link("Activity"),
    link("Receipts"), mayOnHost("viewer") && link("Drives"), fleetLink);
  const connection = h("span", { role: "status" }, badge("waiting", "connecting"));
  const main = h("main", { tabindex: -1 });

  render(document.body,
    button("Skip to content", () => main.focus(), { class: "skip" }),
    h("header", {},
      h("span", { class: "brand", title: `Version ${session.caller?.version}` },
        h("img", { src: "logo.svg", alt: "" }), "bandd"),
      nav,
      h("div", { class: "account" }, connection,
        muted(`${session.caller?.name} (${session.caller?.role})`), themeButton(),
        button("Sign out", () => signOut(), { class: "quiet" }))),
    main, toasts);
  followAddress(main, nav, signal);
  followEvents(signal, (connected) =>
    render(connection, connected ? badge("good", "live") : badge("warning", "reconnecting")));
  on("job", signal, (job) => reportFailure(job, signal));
  hasFleet(signal).then((present) => (fleetLink.hidden = !present));
}
