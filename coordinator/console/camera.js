// Which part of the graph is in sight: panning, zooming and fitting.

import { follow, set } from "./dom.js";
import { bounds } from "./layout.js";

/** @typedef {import("./layout.js").Point} Point */

/** Room for captions, around the centres of the outermost vertices. */
const MARGIN = { x: 85, y: 58 };
/** The legend and the buttons lie over the bottom of the picture. */
const FOOTER_PX = 44;
const MAX_FITTED_ZOOM = 1.15;
/** Below this, text is too small to read. */
const LEGIBLE_ZOOM = 0.45;

export class Camera {
  #frame;
  #scene;
  #centre = { x: 0, y: 0 };
  #zoom = 1;
  /** @type {Point[] | null} what to keep in sight, until the user takes over */
  #subject = null;

  /**
   * @param {SVGSVGElement} frame
   * @param {SVGGElement} scene
   */
  constructor(frame, scene) {
    this.#frame = frame;
    this.#scene = scene;
    frame.addEventListener("wheel", (event) => {
      event.preventDefault();
      this.zoomBy(Math.exp(-event.deltaY / (event.deltaMode ? 20 : 500)), this.pointAt(event));
    }, { passive: false });
    frame.addEventListener("pointerdown", (press) => {
      if (press.target !== frame || press.button !== 0) return;
      const held = this.pointAt(press);
      follow(frame, press, (event) => {
        const { x, y } = this.pointAt(event);
        this.#look({ x: this.#centre.x + held.x - x, y: this.#centre.y + held.y - y }, this.#zoom, null);
      });
    });
    new ResizeObserver(() => {
      if (this.#subject) this.fit(this.#subject);
      else this.#look(this.#centre, this.#zoom, null);
    }).observe(frame);
  }

  /** @param {MouseEvent} event */
  pointAt({ clientX, clientY }) {
    const { left, top, width, height } = this.#frame.getBoundingClientRect();
    return {
      x: this.#centre.x + (clientX - left - width / 2) / this.#zoom,
      y: this.#centre.y + (clientY - top - height / 2) / this.#zoom,
    };
  }

  /**
   * @param {number} factor
   * @param {Point} fixed stays where it is on the screen
   */
  zoomBy(factor, fixed = this.#centre) {
    const zoom = Math.max(0.03, Math.min(4, this.#zoom * factor));
    const closer = (/** @type {"x" | "y"} */ axis) =>
      fixed[axis] + (this.#centre[axis] - fixed[axis]) * this.#zoom / zoom;
    this.#look({ x: closer("x"), y: closer("y") }, zoom, null);
  }

  /** @param {Point[]} points */
  fit(points) {
    this.#subject = points;
    const { clientWidth, clientHeight } = this.#frame;
    if (!points.length || clientHeight <= FOOTER_PX) return;
    const { x, y, width, height } = bounds(points);
    const zoom = Math.min(
      MAX_FITTED_ZOOM,
      clientWidth / (width + 2 * MARGIN.x),
      (clientHeight - FOOTER_PX) / (height + 2 * MARGIN.y),
    );
    this.#look({ x: x + width / 2, y: y + height / 2 + FOOTER_PX / 2 / zoom }, zoom, points);
  }

  /**
   * Steps back if some of `points` are out of sight, unless the user has chosen what to look at.
   * @param {Point[]} points
   */
  include(points) {
    if (!this.#subject) return;
    if (!this.#subject.length || !points.every((point) => this.#sees(point))) this.fit(points);
    else this.#subject = points;
  }

  /** @param {Point} point */
  reveal(point) {
    if (!this.#sees(point)) this.#look({ ...point }, this.#zoom, null);
  }

  /** @param {Point} point */
  #sees({ x, y }) {
    return (Math.abs(x - this.#centre.x) + MARGIN.x / 2) * this.#zoom <= this.#frame.clientWidth / 2 &&
      (Math.abs(y - this.#centre.y) + MARGIN.y / 2) * this.#zoom <= this.#frame.clientHeight / 2;
  }

  /**
   * @param {Point} centre
   * @param {number} zoom
   * @param {Point[] | null} subject
   */
  #look(centre, zoom, subject) {
    [this.#centre, this.#zoom, this.#subject] = [centre, zoom, subject];
    const [x, y] = [this.#frame.clientWidth / 2 - centre.x * zoom, this.#frame.clientHeight / 2 - centre.y * zoom];
    set(this.#scene, { transform: `translate(${x} ${y}) scale(${zoom})` });
    this.#frame.style.setProperty("--zoom", zoom.toFixed(2));
    this.#frame.classList.toggle("distant", zoom < LEGIBLE_ZOOM);
  }
}
