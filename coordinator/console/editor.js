// The statement's editor: a plain text area, see-through, over a coloured copy of its text.

import { tokenize } from "./cypher.js";
import { fill, html, part } from "./dom.js";

/** Longer text is not coloured, so that typing stays quick. */
const MAX_COLOURED = 20_000;

export class Editor {
  #area = part("statement", HTMLTextAreaElement);

  /** @param {() => void} run */
  constructor(run) {
    this.#area.addEventListener("input", () => this.#colour());
    this.#area.addEventListener("keydown", (event) => {
      if (event.key !== "Enter" || !(event.ctrlKey || event.metaKey)) return;
      event.preventDefault();
      if (!event.repeat) run();
    });
    part("run").addEventListener("click", ({ detail: clicks }) => clicks > 1 || run());
  }

  get text() {
    return this.#area.value;
  }

  set text(text) {
    this.#area.value = text;
    this.#colour();
  }

  #colour() {
    const { text } = this;
    const pieces = text.length > MAX_COLOURED ? [text] : tokenize(text).map(({ kind, text }) => {
      return kind === "space" || kind === "name" ? text : html("span", { class: kind }, text);
    });
    // A last line that is empty would otherwise take no room.
    fill(part("coloured"), ...pieces, "\n");
  }
}
