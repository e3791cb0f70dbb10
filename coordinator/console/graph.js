// The result as a picture. An object keeps its element from one moment to the next, and with it the focus.

import { Camera } from "./camera.js";
import { fill, follow, html, part, set, svg } from "./dom.js";
import { Layout } from "./layout.js";
import { hueOf } from "./palette.js";
import { edgeShape, vertexShape } from "./shapes.js";
import { caption, isVertex, keyOf, shortened } from "./values.js";

/** @typedef {import("./reading.js").Item} Item */
/** @typedef {import("./values.js").Entity} Entity */

const MAX_LEGEND = 8;
const MAX_NAMED_EDGES = 60;
const MAX_HUBS = 10;

export class Graph {
  #frame = part("graph", SVGSVGElement);
  #layers = { edges: svg("g"), vertices: svg("g"), hubs: svg("g", { class: "hubs" }) };
  #camera;
  #layout = new Layout();
  /** @type {Map<string, Item>} */
  #items = new Map();
  /** @type {Map<string, SVGGElement>} */
  #elements = new Map();
  /** @type {string | null} */
  #selected = null;
  /** @type {WeakMap<Element, string>} what each was last drawn from, as most stay the same during a drag */
  #drawn = new WeakMap();
  /** @type {Set<number>} */
  #hubs = new Set();
  #open;

  /** @param {(entity: Entity) => void} open */
  constructor(open) {
    this.#open = open;
    const scene = svg("g", {}, ...Object.values(this.#layers));
    this.#frame.append(scene);
    this.#camera = new Camera(this.#frame, scene);
    part("closer").addEventListener("click", () => this.#camera.zoomBy(1.4));
    part("farther").addEventListener("click", () => this.#camera.zoomBy(1 / 1.4));
    part("fit").addEventListener("click", () => this.#camera.fit([...this.#layout.places.values()]));
    part("arrange").addEventListener("click", () => {
      this.forget();
      this.show(this.#items);
    });
  }

  /** Starts afresh with the next picture. */
  forget() {
    this.#layout = new Layout();
    this.#camera.fit([]);
  }

  /** @param {Map<string, Item>} items */
  show(items) {
    this.#items = items;
    const entities = [...items.values()].map(({ entity }) => entity);
    const vertices = entities.filter(isVertex);
    const edges = entities.flatMap((entity) => isVertex(entity) ? [] : [entity]);
    this.#layout.place(vertices.map(({ id }) => id), edges, this.#frame.clientWidth / this.#frame.clientHeight || 2);
    for (const [key, element] of this.#elements) {
      if (items.has(key)) continue;
      element.remove();
      this.#elements.delete(key);
    }
    this.#frame.classList.toggle("crowded", edges.length > MAX_NAMED_EDGES);
    this.#hubs = hubs(edges.length > MAX_NAMED_EDGES ? edges : [], this.#layout.places);
    this.#draw(items.values());
    this.#camera.include([...this.#layout.places.values()]);
    this.select(this.#selected);
    fill(part("labels"), ...legend(vertices));
  }

  /** @param {string | null} key */
  select(key) {
    this.#selected = key;
    for (const [other, element] of this.#elements) set(element, { "aria-pressed": String(other === key) });
    const selected = key && this.#elements.get(key);
    this.#makeTabStop(selected || this.#frame.querySelector(".vertex"));
  }

  /**
   * The graph is one stop for the Tab key, and the arrows move within it.
   * @param {Element | null} stop
   */
  #makeTabStop(stop) {
    if (this.#frame.contains(document.activeElement)) stop = document.activeElement;
    for (const element of this.#elements.values()) element.tabIndex = element === stop ? 0 : -1;
  }

  /** @param {number} id */
  #placeOf(id) {
    return this.#layout.places.get(id) ?? { x: 0, y: 0 };
  }

  /** @param {Iterable<Item>} items */
  #draw(items) {
    const lanes = lanesOf(this.#items);
    for (const item of items) {
      const { entity, change = "" } = item;
      const element = this.#elements.get(keyOf(entity)) ?? this.#add(entity);
      const layer = this.#layers[!isVertex(entity) ? "edges" : this.#hubs.has(entity.id) ? "hubs" : "vertices"];
      // Moving an element would take the focus from it.
      if (element.parentNode !== layer && element !== document.activeElement) layer.append(element);
      const [start, end] = (isVertex(entity) ? [entity.id] : [entity.start, entity.end]).map((id) => this.#placeOf(id));
      const lane = isVertex(entity) ? 0 : lanes.get(entity.id) ?? 0;
      const source = JSON.stringify([item, start, end, lane]);
      if (this.#drawn.get(element) === source) continue;
      this.#drawn.set(element, source);
      set(element, {
        class: `${isVertex(entity) ? "vertex" : "edge"} ${hueOf(entity)} ${change}`,
        "aria-label": shortened([...Object.values(caption(entity)), change].filter(Boolean).join(", "), 200),
        transform: isVertex(entity) && `translate(${start.x.toFixed(1)} ${start.y.toFixed(1)})`,
      });
      fill(
        element,
        ...isVertex(entity) ? vertexShape(item, entity.labels[0] ?? "") : edgeShape(item, start, end, lane),
      );
    }
  }

  /** @param {Entity} entity */
  #add(entity) {
    const [key, element] = [keyOf(entity), svg("g", { role: "button" })];
    const open = () => this.#open(this.#items.get(key)?.entity ?? entity);
    let wasDragged = false;
    element.addEventListener("click", () => wasDragged || open());
    element.addEventListener("pointerdown", (press) => {
      wasDragged = false;
      if (!isVertex(entity) || press.button !== 0) return;
      follow(element, press, (event) => {
        wasDragged ||= Math.hypot(event.clientX - press.clientX, event.clientY - press.clientY) > 4;
        if (wasDragged) this.#moveVertex(entity.id, this.#camera.pointAt(event));
      });
    });
    element.addEventListener("keydown", (event) => {
      const direction = { ArrowLeft: -1, ArrowUp: -1, ArrowRight: 1, ArrowDown: 1 }[event.key];
      if (direction) this.#focusBeside(key, direction);
      else if (event.key === "Enter" || event.key === " ") open();
      else return;
      event.preventDefault();
    });
    this.#elements.set(key, element);
    return element;
  }

  /**
   * @param {number} id
   * @param {import("./layout.js").Point} point
   */
  #moveVertex(id, point) {
    Object.assign(this.#placeOf(id), point);
    this.#draw([...this.#items.values()].filter(({ entity }) => {
      return isVertex(entity) ? entity.id === id : entity.start === id || entity.end === id;
    }));
  }

  /**
   * @param {string} key
   * @param {number} direction
   */
  #focusBeside(key, direction) {
    const all = [...this.#items.values()].map(({ entity }) => entity);
    const next = all[(all.findIndex((entity) => keyOf(entity) === key) + direction + all.length) % all.length];
    this.#elements.get(keyOf(next))?.focus({ preventScroll: true });
    this.#makeTabStop(null);
    this.#camera.reveal(this.#placeOf(isVertex(next) ? next.id : next.start));
  }
}

/**
 * The best connected vertices that lie well apart. Their names stay when all others are too small to read.
 * @param {import("./values.js").Edge[]} edges
 * @param {Map<number, import("./layout.js").Point>} places
 */
function hubs(edges, places) {
  /** @type {Map<number, number>} */
  const degrees = new Map();
  for (const id of edges.flatMap(({ start, end }) => [start, end])) degrees.set(id, 1 + (degrees.get(id) ?? 0));
  /** @type {Map<number, import("./layout.js").Point>} */
  const chosen = new Map();
  for (const [id] of [...degrees].sort((a, b) => b[1] - a[1] || a[0] - b[0]).slice(0, 3 * MAX_HUBS)) {
    const { x, y } = places.get(id) ?? { x: 0, y: 0 };
    const isClear = [...chosen.values()].every((other) => Math.abs(other.x - x) > 600 || Math.abs(other.y - y) > 120);
    if (isClear && chosen.size < MAX_HUBS) chosen.set(id, { x, y });
  }
  return new Set(chosen.keys());
}

/**
 * Fans out the edges between each pair of vertices.
 * @param {Map<string, Item>} items
 */
function lanesOf(items) {
  /** @type {Map<string, import("./values.js").Edge[]>} */
  const bundles = new Map();
  for (const { entity } of items.values()) {
    if (isVertex(entity)) continue;
    const pair = String([entity.start, entity.end].sort());
    bundles.set(pair, [...bundles.get(pair) ?? [], entity]);
  }
  /** @type {Map<number, number>} */
  const lanes = new Map();
  for (const bundle of bundles.values()) {
    const width = Math.min(1, 4 / bundle.length);
    bundle.sort((a, b) => a.id - b.id).forEach(({ id, start, end }, index) => {
      lanes.set(id, width * (start === end ? index : Math.sign(end - start) * (index - (bundle.length - 1) / 2)));
    });
  }
  return lanes;
}

/** @param {import("./values.js").Vertex[]} vertices */
function legend(vertices) {
  /** @type {Map<string, {hue: string, count: number}>} */
  const labels = new Map();
  for (const vertex of vertices.filter(({ labels }) => labels.length)) {
    labels.set(vertex.labels[0], { hue: hueOf(vertex), count: 1 + (labels.get(vertex.labels[0])?.count ?? 0) });
  }
  const entries = [...labels].sort(([a], [b]) => a.localeCompare(b)).slice(0, MAX_LEGEND).map(
    ([label, { hue, count }]) => {
      return html("li", { class: hue }, html("bdi", {}, shortened(label, 30)), html("small", {}, String(count)));
    },
  );
  return [
    ...entries,
    labels.size > MAX_LEGEND && html("li", { class: "hue-none" }, `${labels.size - MAX_LEGEND} more`),
  ];
}
