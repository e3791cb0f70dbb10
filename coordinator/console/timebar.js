// The time controls: the slider and its buttons, the typed times, and valid time. They hold the one `View`.

import { Failure } from "./api.js";
import { activityIn, commitAfter, commitUpTo, MAX_COUNTED } from "./commits.js";
import { counted, part, set } from "./dom.js";
import { Latest } from "./latest.js";
import { Slider } from "./slider.js";
import { lasting, spelled, toIso, toMicros } from "./time.js";

/** @typedef {import("./reading.js").View} View */
/** @typedef {import("./slider.js").Handle} Handle */

/** @type {View} */
export const PRESENT = { at: null, since: null, valid: null };

export class Timebar {
  view = PRESENT;
  #changed;
  #slider = new Slider(this.#move.bind(this), this.#step.bind(this));
  #fields = { at: part("time-at", HTMLInputElement), since: part("time-since", HTMLInputElement) };
  #validMode = part("valid-mode", HTMLSelectElement);
  #validAt = part("valid-at", HTMLInputElement);
  #charting = new Latest(part("track"), (error) => this.#fail(error));
  #stepping = new Latest(part("steps"), (error) => this.#fail(error));
  /** @type {import("./commits.js").Span[]} each lies within the one before */
  #zooms = [];

  /** @param {(isDragging: boolean) => void} changed is told when the user has changed the view */
  constructor(changed) {
    this.#changed = changed;
    part("earlier").addEventListener("click", () => this.#step("at", -1));
    part("later").addEventListener("click", () => this.#step("at", 1));
    part("now").addEventListener("click", () => {
      this.#zooms = [];
      this.change({ at: null });
      this.refresh();
    });
    part("compare").addEventListener("click", () => this.#toggleComparison());
    part("zoom-in").addEventListener("click", () => this.#zoomIn());
    part("zoom-out").addEventListener("click", () => {
      this.#zooms.pop();
      this.refresh();
    });
    for (const handle of /** @type {Handle[]} */ (["at", "since"])) {
      this.#fields[handle].addEventListener("change", () => this.#type(handle));
      this.#fields[handle].addEventListener("input", () => this.#fields[handle].setCustomValidity(""));
    }
    this.#validMode.addEventListener("change", () => this.#chooseValidTime());
    this.#validAt.addEventListener("change", () => this.#chooseValidTime());
    this.set(PRESENT);
  }

  /**
   * Moves the controls, and tells nobody.
   * @param {View} view
   */
  set(view) {
    const { at, since, valid } = this.view = view;
    this.#slider.show({ at, since });
    this.#fields.at.value = at === null ? "now" : spelled(at);
    this.#fields.since.value = since === null ? "" : spelled(since);
    Object.values(this.#fields).forEach((field) => field.setCustomValidity(""));
    part("since").hidden = since === null;
    set(part("compare"), { "aria-pressed": String(since !== null) });
    set(part("now"), { "aria-pressed": String(at === null) });
    this.#validMode.value = valid === null ? "follow" : valid === "all" ? "all" : "at";
    this.#validAt.hidden = this.#validMode.value !== "at";
    part("valid-hint").hidden = !this.#validAt.hidden;
  }

  /** @param {Partial<View>} change */
  change(change, isDragging = false) {
    this.#stepping.stop();
    this.set({ ...this.view, ...change });
    this.#changed(isDragging);
  }

  /** Brings the chart up to date. */
  refresh() {
    this.#charting.start(async (signal) => {
      const [zoom, known] = [this.#zooms.at(-1), this.#slider.scale?.activity];
      const { time: first, now } = await commitAfter(null, signal);
      if (first === null) return () => this.#chart(null);
      const span = zoom ?? { from: first - 1, to: await commitUpTo(now, first, signal) ?? first };
      const isKnown = known?.span.from === span.from && known.span.to === span.to;
      const activity = isKnown ? known : await activityIn(span, first, signal);
      return () => this.#chart({ ...activity, now: zoom ? null : now });
    });
  }

  /** @param {import("./commits.js").Activity | null} activity */
  #chart(activity) {
    this.#slider.chart(activity);
    set(part("zoom-in"), { disabled: !activity?.step });
    set(part("zoom-out"), { disabled: !this.#zooms.length });
    part("zooms").hidden = !activity?.step && !this.#zooms.length;
    for (const id of ["earlier", "later", "compare"]) set(part(id), { disabled: !activity });
    explain(activity ? describe(activity) : "No commits to show");
  }

  /** @param {unknown} error */
  #fail(error) {
    explain(`The commit log was not read: ${Failure.from(error).message}`);
  }

  /**
   * The handles stop at each other.
   * @param {Handle} handle
   * @param {number | null} time
   * @param {boolean} isDragging
   */
  #move(handle, time, isDragging) {
    const { at, since } = this.view;
    if (handle === "since") time = Math.min(time ?? this.#slider.scale?.activity.now ?? 0, at ?? Infinity);
    else if (time !== null) time = Math.max(time, since ?? -Infinity);
    if (!isDragging || time !== this.view[handle]) this.change({ [handle]: time }, isDragging);
  }

  /**
   * @param {Handle} handle
   * @param {-1 | 1} direction
   */
  #step(handle, direction) {
    const [time, activity] = [this.view[handle], this.#slider.scale?.activity];
    if (!activity || (time === null && direction === 1)) return;
    // There may have been commits since the chart was read.
    const isCharted = time !== null && time <= activity.span.to;
    const listed = activity.step || activity.now === null || !isCharted ? [] : activity.bars.map((bar) => bar.time);
    const near = direction === 1
      ? listed.find((commit) => commit > Number(time))
      : listed.findLast((commit) => commit < (time ?? Infinity));
    if (near !== undefined) return this.#move(handle, near, false);
    this.#stepping.start(async (signal) => {
      const { time: next, now } = await commitAfter(direction === 1 ? time : null, signal);
      const found = direction === 1 || next === null
        ? next
        : await commitUpTo((time ?? now) - 1, next, signal) ?? Math.min(time ?? now, next - 1);
      return () => this.#move(handle, found, false);
    });
  }

  /** @param {Handle} handle */
  #type(handle) {
    const field = this.#fields[handle];
    const time = handle === "at" && /^\s*(now)?\s*$/i.test(field.value) ? null : toMicros(field.value);
    const [since, at] = handle === "at" ? [this.view.since, time] : [time, this.view.at];
    if (time !== null && !Number.isSafeInteger(time)) {
      field.setCustomValidity("Write a time such as 2026-03-01 09:30:00.123456.");
    } else if ((since ?? -Infinity) > (at ?? Infinity)) {
      field.setCustomValidity("The first time of a comparison must not be after the second.");
    }
    if (field.reportValidity()) this.change({ [handle]: time });
  }

  #toggleComparison() {
    const [scale, { at, since }] = [this.#slider.scale, this.view];
    if (since !== null || !scale) return this.change({ since: null });
    this.#move("since", scale.timeAt(scale.placeOf(at) / 2, scale.activity.step ? 0.01 : 0.5), false);
  }

  /** Shows the compared times, or else a quarter of the chart around the handle. */
  #zoomIn() {
    const [scale, { at, since }] = [this.#slider.scale, this.view];
    if (!scale) return;
    const { from, to } = scale.activity.span;
    const within = (/** @type {number} */ time) => Math.round(Math.max(from, Math.min(to, time)));
    const [end, start] = [within(at ?? to), within(since ?? at ?? to)];
    const length = Math.max((to - from) / 4, Math.min((end - start) * 1.2, (to - from) * 0.8));
    const left = within(Math.min((start + end - length) / 2, to - length));
    this.#zooms.push({ from: left, to: within(left + length) });
    this.refresh();
  }

  #chooseValidTime() {
    const mode = this.#validMode.value;
    if (mode !== "at") return this.change({ valid: mode === "all" ? "all" : null });
    if (this.#validAt.hidden) this.#validAt.value ||= toIso(this.view.at ?? Date.now() * 1000).slice(0, 16);
    if (this.#validAt.value) this.change({ valid: `${this.#validAt.value}Z` });
  }
}

/** @param {string} text */
function explain(text) {
  // The title holds what a narrow window cuts off.
  part("activity").textContent = part("activity").title = text;
}

/** @param {import("./commits.js").Activity} activity */
function describe({ bars, step, span, countedTo }) {
  if (countedTo !== null) {
    return `First ${counted(MAX_COUNTED, "commit")}; zoom in for the rest`;
  }
  const commits = counted(bars.reduce((sum, bar) => sum + bar.commits, 0), "commit");
  if (step) return `${commits} in ${lasting(span.to - span.from)}`;
  return bars.length > 1 ? `${commits}, gaps not to scale` : commits;
}
