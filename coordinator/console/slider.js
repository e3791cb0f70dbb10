// The time slider: a chart of commit activity, with one handle on it, or two for a comparison.

import { counted, fill, follow, part, set, svg } from "./dom.js";
import { Scale } from "./scale.js";
import { spelled } from "./time.js";

/** @typedef {"at" | "since"} Handle */

const HEIGHT_PX = 44;
const SNAP_PX = 9;
const LABEL_PX = 68;

export class Slider {
  #track = part("track");
  #chart = part("chart", SVGSVGElement);
  #handles = { at: part("handle-at"), since: part("handle-since") };
  /** @type {Record<Handle, number | null>} */
  #times = { at: null, since: null };
  /** @type {Scale | null} */
  scale = null;
  #move;

  /**
   * @param {(handle: Handle, time: number | null, isDragging: boolean) => void} move
   * @param {(handle: Handle, direction: -1 | 1) => void} step asks for the commit before or after
   */
  constructor(move, step) {
    this.#move = move;
    this.#track.addEventListener("pointerdown", (event) => this.#drag(event));
    for (const handle of /** @type {Handle[]} */ (["at", "since"])) {
      this.#handles[handle].addEventListener("keydown", (event) => {
        const place = this.scale?.placeOf(this.#times[handle]) ?? 1;
        const direction = { ArrowLeft: -1, ArrowDown: -1, ArrowRight: 1, ArrowUp: 1 }[event.key];
        const target = { Home: 0, End: 1, PageDown: place - 0.1, PageUp: place + 0.1 }[event.key];
        if (event.altKey || event.metaKey || (direction === undefined && target === undefined)) return;
        event.preventDefault();
        if (target === undefined) step(handle, direction === 1 ? 1 : -1);
        else this.#moveTo(handle, target, false);
      });
    }
    new ResizeObserver(() => this.#draw()).observe(this.#track);
  }

  /** @param {import("./commits.js").Activity | null} activity null if there are no commits */
  chart(activity) {
    this.scale = activity && new Scale(activity);
    this.#draw();
  }

  /** @param {Record<Handle, number | null>} times */
  show(times) {
    this.#times = times;
    const places = { at: 1, since: 0 };
    for (const handle of /** @type {Handle[]} */ (["at", "since"])) {
      const [element, time] = [this.#handles[handle], times[handle]];
      element.hidden = !this.scale || (handle === "since" && time === null);
      if (!this.scale || element.hidden) continue;
      places[handle] = this.scale.placeOf(time);
      element.style.left = `${100 * places[handle]}%`;
      set(element, {
        "aria-valuenow": Math.round(100 * places[handle]),
        "aria-valuetext": time === null ? "now" : `${spelled(time)} UTC`,
      });
    }
    this.#track.classList.toggle("comparing", times.since !== null);
    this.#track.style.setProperty("--from", `${100 * places.since}%`);
    this.#track.style.setProperty("--to", `${100 * places.at}%`);
    for (const bar of this.#chart.querySelectorAll("rect[data-time]")) {
      const time = Number(bar.getAttribute("data-time"));
      bar.classList.toggle("passed", time > (times.since ?? -Infinity) && time <= (times.at ?? Infinity));
    }
  }

  /**
   * @param {Handle} handle
   * @param {number} place
   * @param {boolean} isDragging
   */
  #moveTo(handle, place, isDragging) {
    if (this.scale) this.#move(handle, this.scale.timeAt(place, SNAP_PX / this.#track.clientWidth), isDragging);
  }

  /** @param {PointerEvent} press */
  #drag(press) {
    if (!this.scale || press.button !== 0) return;
    press.preventDefault();
    const { left, width } = this.#track.getBoundingClientRect();
    let place = (press.clientX - left) / width;
    const middle = (this.scale.placeOf(this.#times.since) + this.scale.placeOf(this.#times.at)) / 2;
    const handle = this.#times.since !== null && place < middle ? "since" : "at";
    this.#handles[handle].focus();
    this.#moveTo(handle, place, true);
    follow(this.#track, press, (event) => {
      place = (event.clientX - left) / width;
      this.#moveTo(handle, place, true);
    }, () => this.#moveTo(handle, place, false));
  }

  #draw() {
    const [scale, width] = [this.scale, this.#track.clientWidth];
    if (!scale || !width) fill(this.#chart);
    else fill(this.#chart, ...bars(scale, width), uncounted(scale, width), ...axis(scale, width));
    this.show(this.#times);
  }
}

/**
 * @param {Scale} scale
 * @param {number} width
 */
function bars(scale, width) {
  const { bars, step, span } = scale.activity;
  const most = Math.max(1, ...bars.map(({ changes }) => changes));
  return bars.map(({ time, commits, changes }) => {
    const x = width * scale.placeOf(time);
    const breadth = step ? width * scale.placeOf(Math.min(time + step, span.to)) - x - 1 : Math.min(8, 3 + width / 300);
    // By the square root, so that one bulk load does not flatten all else.
    const height = 3 + (HEIGHT_PX - 9) * Math.sqrt(changes / most);
    const box = { x: step ? x : x - breadth / 2, y: HEIGHT_PX - height, width: Math.max(1, breadth), height };
    const title = `${spelled(time)}: ${counted(commits, "commit")}, ${counted(changes, "change")}`;
    return svg("rect", { class: "bar", "data-time": time, rx: 1.5, ...box }, svg("title", {}, title));
  });
}

/**
 * @param {Scale} scale
 * @param {number} width
 */
function uncounted(scale, width) {
  const { countedTo, span } = scale.activity;
  if (countedTo === null) return null;
  const [from, to] = [countedTo, span.to].map((time) => width * scale.placeOf(time));
  return svg(
    "g",
    { class: "uncounted" },
    svg("rect", { x: from, y: 6, width: to - from, height: HEIGHT_PX - 6 }),
    to - from > LABEL_PX && svg("text", { x: (from + to) / 2, y: 29 }, "not counted"),
  );
}

/**
 * @param {Scale} scale
 * @param {number} width
 */
function axis(scale, width) {
  return scale.ticks(LABEL_PX / width).flatMap(({ place, lines }) => {
    const x = width * place;
    const anchor = x < 20 ? "start" : "middle";
    return [
      svg("line", { x1: x, x2: x, y1: HEIGHT_PX, y2: HEIGHT_PX + 5 }),
      ...lines.map((line, row) => svg("text", { x, y: HEIGHT_PX + 21 + 13 * row, "text-anchor": anchor }, line)),
    ];
  });
}
