// The card that holds the band bar, the heat map under it, and their controls.
import { createBand } from "./band_actions.js";
import { bandBar, blankBar, pieces } from "./band_bar.js";
import { trim } from "./disk_actions.js";
import { changeDetector, h, render } from "./dom.js";
import { on } from "./events.js";
import { bandName, percent, size, span } from "./format.js";
import { end, overlaps } from "./grid.js";
import { HeatMap } from "./heat_map.js";
import { icon } from "./icons.js";
import { followInput } from "./map_input.js";
import { legend, paint, ticks } from "./map_paint.js";
import { may } from "./session.js";
import { actions, button, card, empty, heading, muted } from "./widgets.js";

/** @import {Band, Disk, Range} from "./types.js" */

const HELP = "Drag or Shift+arrows to select · Ctrl+wheel or + − to zoom · " +
  "Shift+drag or Page keys to pan";

/** @param {HeatMap} map */
function summary({ disk, grid, problem }) {
  if (problem) return `Allocation is unknown. ${problem}`;
  const readBytes = grid.readUpTo - grid.range.offset;
  if (readBytes < grid.range.length) return `Reading… ${percent(readBytes / grid.range.length)}`;
  const bytes = grid.allocatedBytes.reduce((sum, cellBytes) => sum + cellBytes, 0);
  const whole = grid.range.length === disk.size ? size(disk.size) : span(grid.range);
  return `${size(bytes)} allocated in ${whole} (${percent(bytes / grid.range.length)})`;
}

/**
 * @param {HeatMap} map
 * @param {Band[]} bands
 */
function describeCursor({ disk, grid, cursor }, bands) {
  if (cursor === null) return HELP;
  const index = grid.indexAt(cursor);
  const fraction = grid.fraction(index);
  const piece = pieces(bands, disk.size).find((candidate) => cursor < end(candidate));
  return [span(grid.between(index)), fraction === null ? "not read" : `${percent(fraction)} allocated`,
    piece && bandName(piece.band)].filter(Boolean).join(" · ");
}

/**
 * @param {HeatMap} map
 * @param {Band[]} bands
 */
function selectionControls(map, bands) {
  const { disk, selection } = map;
  if (!selection) return [];
  const names = new Set(pieces(bands, disk.size)
    .filter((piece) => overlaps(piece, selection)).map((piece) => bandName(piece.band)));
  return [
    h("b", {}, `Selected ${size(selection.length)}`),
    muted(span(selection), names.size > 0 && ` in ${[...names].join(", ")}`),
    actions(
      button("Zoom to selection", () => map.setView(selection)),
      may("operator") && disk.activated &&
        button("Create band here", () => createBand(disk, selection)),
      may("operator") && disk.capabilities.trim &&
        button("Trim selection", () => trim(disk, selection), { class: "risky" }),
      button("Clear", () => {
        map.point(null, null);
        map.canvas.focus();
      })),
  ];
}

export class MapPanel {
  element = h("div");
  /** @type {HeatMap | null} */
  map = null;
  /** @type {Band[]} */
  bands = [];
  bar = h("div");
  axis = h("div", { "class": "axis", "aria-hidden": "true" });
  summary = muted();
  cellSize = h("span");
  legend = legend();
  readout = h("span", { "id": "map-help", "aria-live": "polite" });
  selected = h("div", { class: "selected" });
  scroller = h("input", { "type": "range", "class": "scroller", "aria-label": "Pan the map" });
  viewChanged = changeDetector();
  selectionChanged = changeDetector();
  frame = 0;

  /** @param {AbortSignal} signal */
  constructor(signal) {
    this.signal = signal;
    const observer = new ResizeObserver(() => this.map?.setView(this.map.view));
    observer.observe(this.axis);
    signal.addEventListener("abort", () => observer.disconnect());
    this.scroller.addEventListener("input", () =>
      this.map?.setView({ ...this.map.view, offset: this.scroller.valueAsNumber }));
    on("theme", signal, () => this.redraw());
    on("reset", signal, () => this.map?.reread());
    on("audit", signal, (entry) =>
      entry.disk === this.map?.disk.id && entry.outcome !== "started" && this.map?.reread());
  }

  hide() {
    render(this.element);
  }

  /**
   * @param {Disk} disk
   * @param {Band[]} bands
   */
  show(disk, bands) {
    if (disk.state !== "ready") return this.hide();
    if (this.map?.disk.size !== disk.size) {
      this.map = new HeatMap(disk, this.signal, () => this.redraw());
      followInput(this.map);
    }
    const { map } = this;
    map.disk = disk;
    this.bands = bands;
    const mapped = disk.capabilities.allocation;
    render(this.element, card(
      heading("h2", "Map", mapped && this.summary, actions(
        button(icon("minus"), () => map.zoom(0.5), { "aria-label": "Zoom out" }),
        button(icon("plus"), () => map.zoom(2), { "aria-label": "Zoom in" }),
        button("Whole disk", () => map.zoom(0)))),
      h("div", { class: "map" }, this.bar,
        mapped ? map.canvas : empty("This disk cannot report what is allocated."),
        this.axis, this.scroller,
        mapped && h("div", { class: "map-foot" }, this.readout,
          h("span", {}, this.cellSize, this.legend))),
      this.selected));
    map.setView(map.view);
  }

  /** @param {Range} range */
  reveal({ offset, length }) {
    this.map?.setView({ offset, length });
    this.element.scrollIntoView({ block: "nearest" });
  }

  redraw() {
    cancelAnimationFrame(this.frame);
    this.frame = requestAnimationFrame(() => this.map && this.draw(this.map));
  }

  /** @param {HeatMap} map */
  draw(map) {
    if (this.viewChanged([map.view, map.disk, this.bands, this.axis.clientWidth])) this.drawView(map);
    if (this.selectionChanged([map.selection, map.disk, this.bands])) {
      render(this.selected, ...selectionControls(map, this.bands));
    }
    paint(map.canvas, this.legend, map.grid, map);
    this.summary.textContent = summary(map);
    this.cellSize.textContent = `${size(map.grid.cellBytes)} a cell`;
    const readout = describeCursor(map, this.bands);
    if (readout !== this.readout.textContent) this.readout.textContent = readout;
  }

  /** @param {HeatMap} map */
  drawView({ disk, view }) {
    render(this.bar, disk.activated
      ? bandBar(this.bands, disk.size, view, (piece) => this.reveal(piece))
      : blankBar("Not activated"));
    render(this.axis, ...ticks(view, this.axis.clientWidth));
    const roomBytes = disk.size - view.length;
    Object.assign(this.scroller, { max: roomBytes, step: "any", disabled: !roomBytes });
    this.scroller.valueAsNumber = view.offset;
    this.scroller.ariaValueText = span(view);
    this.scroller.style.setProperty("--share", `${(100 * view.length) / disk.size}%`);
  }
}
