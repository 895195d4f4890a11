import { pager } from "./widgets.js";

/** The place in a list that the daemon pages by cursor, with the way back. */
export class Pages {
  /** @type {(string | number)[]} */
  trail = [];

  /** @param {() => unknown} onTurn */
  constructor(onTurn) {
    this.onTurn = onTurn;
  }

  get cursor() {
    return this.trail.at(-1);
  }

  /**
   * @param {string} text
   * @param {string | number | null | undefined} next the daemon's cursor for the next page
   */
  controls(text, next) {
    const { trail } = this;
    /** @param {(string | number)[]} newTrail */
    const turn = (newTrail) => () => {
      this.trail = newTrail;
      this.onTurn();
    };
    return pager(text, trail.length > 0 && turn(trail.slice(0, -1)),
      next ? turn([...trail, next]) : false);
  }
}
