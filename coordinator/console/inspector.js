// The panel beside the result: one vertex or edge as it is at the slider, and its timeline.

import { Failure } from "./api.js";
import { difference } from "./difference.js";
import { button, counted, fill, html, part, set } from "./dom.js";
import { Latest } from "./latest.js";
import { hueOf } from "./palette.js";
import { lasting, spelled, toIso, toMicros } from "./time.js";
import { bounded, caption, isVertex, keyOf, literal, plain, shortened, validity } from "./values.js";
import { lifeOf } from "./versions.js";

/** @typedef {import("./values.js").Entity} Entity */

const VERBS = { added: "Created", changed: "Changed", removed: "Deleted" };
const MAX_SLICES = 10;

export class Inspector {
  #panel = part("inspector");
  #loading = new Latest(this.#panel, (error) => {
    fill(part("timeline-note"), `The timeline was not read: ${Failure.from(error).message}`);
  });
  /** @type {Entity | null} */
  #entity = null;
  /** @type {Awaited<ReturnType<typeof lifeOf>> | null} */
  #life = null;
  /** @type {number | null} */
  #at = null;
  /** @type {Element | null} */
  #opener = null;
  #travel;
  #selected;

  /**
   * @param {(time: number) => void} travel
   * @param {(key: string | null) => void} selected
   */
  constructor(travel, selected) {
    this.#travel = travel;
    this.#selected = selected;
    part("close").addEventListener("click", () => this.#close());
    part("explore").addEventListener("keydown", ({ key }) => key === "Escape" && this.#close());
  }

  /** @param {Entity} entity */
  open(entity) {
    [this.#entity, this.#life, this.#opener] = [entity, null, document.activeElement];
    this.#panel.hidden = false;
    set(part("subject"), { class: hueOf(entity) });
    fill(part("subject-name"), shortened(caption(entity).name, 80));
    fill(part("subject-id"), `${isVertex(entity) ? "Vertex" : "Edge"} ${entity.id}`);
    for (const id of ["state", "timeline", "timeline-note"]) fill(part(id));
    this.#selected(keyOf(entity));
    this.refresh();
  }

  refresh() {
    const entity = this.#entity;
    if (!entity) return;
    this.#loading.start(async (signal) => {
      const life = await lifeOf(entity, signal);
      return () => {
        const { steps, isCut } = this.#life = life;
        fill(part("timeline"), ...steps.map((step, index) => this.#entry(step, steps[index - 1]?.time)));
        const note = isCut ? `Only the latest ${counted(steps.length, "change")} are shown.` : "";
        fill(part("timeline-note"), note || (!steps.length && "History has no trace of it."));
        this.showAt(this.#at);
      };
    });
  }

  /** Reads the timeline again if the slider has moved past what it knows. */
  catchUp() {
    if (this.#at === null || toIso(this.#at) > (this.#life?.readTime ?? "")) this.refresh();
  }

  /** @param {number | null} at where the slider is */
  showAt(at) {
    this.#at = at;
    if (!this.#life) return;
    const { steps, slices, isCut } = this.#life;
    const time = at === null ? "9999" : toIso(at);
    const current = steps.findIndex((step) => step.time <= time);
    [...part("timeline").children].forEach((entry, index) =>
      set(entry, { "aria-current": index === current && "true" })
    );
    const held = slices.filter(({ tt }) => (tt.from ?? "") <= time && (tt.to === null || tt.to > time))
      .sort((a, b) => (a.vt.from ?? "") < (b.vt.from ?? "") ? -1 : 1);
    const absence = isCut && current < 0 ? "Earlier than the changes below." : "It does not exist at this time.";
    fill(
      part("state"),
      html("h3", {}, at === null ? "Now" : `At ${spelled(at)}`),
      ...held.slice(0, MAX_SLICES).flatMap(properties),
      held.length > MAX_SLICES && html("p", { class: "validity" }, "and more periods"),
      !held.length && html("p", { class: "quiet" }, absence),
    );
  }

  #close() {
    if (!this.#entity) return;
    const hadFocus = this.#panel.contains(document.activeElement);
    this.#loading.stop();
    this.#entity = this.#life = null;
    this.#panel.hidden = true;
    if (hadFocus && (this.#opener instanceof HTMLElement || this.#opener instanceof SVGElement)) this.#opener.focus();
    this.#selected(null);
  }

  /**
   * @param {import("./versions.js").Step} step
   * @param {string | undefined} until the time of the next
   */
  #entry({ time, change, ended, begun, author }, until) {
    const micros = toMicros(time);
    // Retention has removed the commit that began this version, and any versions before it.
    const verb = change === "added" && !author ? "Oldest version kept" : VERBS[change];
    const length = until && change !== "removed" && `stood for ${lasting(toMicros(until) - micros)}`;
    return html(
      "li",
      { class: change },
      html(
        "p",
        { class: "what" },
        html("span", {}, html("b", {}, verb), !!author?.user && ` by ${plain(author.user)}`),
        html("small", {}, length),
      ),
      button({ class: "when", title: "Move the slider here" }, () => this.#travel(micros), spelled(time)),
      difference(ended, begun),
      !!author?.meta && html("p", { class: "meta", title: "Stored with the commit" }, bounded(literal(author.meta))),
    );
  }
}

/** @param {Entity} slice */
function properties(slice) {
  const names = isVertex(slice) ? slice.labels : [slice.type];
  return [
    validity(slice.vt) && html("p", { class: "validity" }, validity(slice.vt)),
    html("p", { class: "tags" }, ...names.map((name) => html("span", { class: `chip ${hueOf(slice)}` }, name))),
    html(
      "dl",
      {},
      ...Object.entries(slice.properties).map(([name, value]) => {
        return html("div", {}, html("dt", {}, name), html("dd", {}, bounded(literal(value))));
      }),
    ),
  ];
}
