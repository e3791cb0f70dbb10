// How one vertex or edge is drawn.

import { SIGNS } from "./difference.js";
import { svg } from "./dom.js";
import { caption, literal, shortened } from "./values.js";

/** @typedef {import("./layout.js").Point} Point */
/** @typedef {import("./reading.js").Item} Item */

const RADIUS = 20;

/** @param {Item} item */
const tooltip = ({ entity }) => svg("title", {}, shortened(literal(entity), 400));

/**
 * The parts of a vertex, around the origin.
 * @param {Item} item
 * @param {string} label
 */
export function vertexShape(item, label) {
  const { name, detail } = caption(item.entity);
  const former = item.change === "changed" && item.before?.length === 1 ? caption(item.before[0]).detail : "";
  const note = former && former !== detail
    ? `${shortened(former, 14)} → ${shortened(detail, 14)}`
    : shortened(detail, 24);
  return [
    tooltip(item),
    svg("circle", { class: "halo", r: RADIUS + 5 }),
    svg("circle", { class: "disc", r: RADIUS }),
    svg("text", { class: "initial", y: 5 }, [...label.slice(0, 2)][0]),
    svg("text", { class: "name", y: RADIUS + 20 }, shortened(name, 22)),
    svg("text", { class: "detail", y: RADIUS + 35 }, note),
    item.change && svg(
      "g",
      { class: "badge", transform: `translate(${RADIUS - 2} ${2 - RADIUS})` },
      svg("circle", { r: 9 }),
      svg("text", { y: 4.5 }, SIGNS[item.change]),
    ),
  ];
}

/**
 * @param {Point} from
 * @param {Point} to
 * @param {number} distance
 */
function towards(from, to, distance) {
  const share = distance / (Math.hypot(to.x - from.x, to.y - from.y) || 1);
  return { x: from.x + (to.x - from.x) * share, y: from.y + (to.y - from.y) * share };
}

/** @param {Point} point */
const at = ({ x, y }) => `${x.toFixed(1)} ${y.toFixed(1)}`;

/**
 * @param {Point} start
 * @param {Point} end
 * @param {number} lane
 */
function arc(start, end, lane) {
  const [dx, dy] = [end.x - start.x, end.y - start.y];
  const bend = 44 * lane / (Math.hypot(dx, dy) || 1);
  const aside = (/** @type {number} */ by) => ({ x: start.x + dx / 2 - dy * by, y: start.y + dy / 2 + dx * by });
  const control = aside(bend);
  const tip = towards(end, control, RADIUS + 3);
  const path = `M${at(towards(start, control, RADIUS + 2))}Q${at(control)} ${at(towards(tip, control, 7))}`;
  return { path, tip, control, middle: aside(bend / 2), degrees: Math.atan(dy / dx || 0) * 180 / Math.PI };
}

/**
 * @param {Point} vertex
 * @param {number} lane
 */
function loop({ x, y }, lane) {
  const size = 75 + 26 * lane;
  const [out, control] = [{ x: x - 0.7 * size, y: y - size }, { x: x + 0.7 * size, y: y - size }];
  const tip = towards({ x, y }, control, RADIUS + 3);
  const path = `M${at(towards({ x, y }, out, RADIUS + 2))}C${at(out)} ${at(control)} ${at(towards(tip, control, 7))}`;
  return { path, tip, control, middle: { x, y: y - 0.75 * size - 5 }, degrees: 0 };
}

/**
 * The parts of an edge.
 * @param {Item} item
 * @param {Point} start
 * @param {Point} end
 * @param {number} lane how far it bends aside, to stay clear of others between the same vertices
 */
export function edgeShape(item, start, end, lane) {
  const { path, tip, control, middle, degrees } = start === end ? loop(start, lane) : arc(start, end, lane);
  const base = towards(tip, control, 10);
  const wing = (/** @type {number} */ side) =>
    at({ x: base.x + side * (base.y - tip.y), y: base.y - side * (base.x - tip.x) });
  const name = `${item.change ? `${SIGNS[item.change]} ` : ""}${shortened(caption(item.entity).name, 18)}`;
  return [
    tooltip(item),
    svg("path", { class: "reach", d: path }),
    svg("path", { class: "line", d: path }),
    svg("path", { class: "arrow", d: `M${at(tip)}L${wing(0.45)}L${wing(-0.45)}Z` }),
    svg("text", { transform: `translate(${at(middle)}) rotate(${degrees.toFixed(1)})`, y: -6 }, name),
  ];
}
