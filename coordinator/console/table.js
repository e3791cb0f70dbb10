// The result as rows, and a comparison as a list of changes.

import { difference, SIGNS } from "./difference.js";
import { button, html } from "./dom.js";
import { Numeral } from "./json.js";
import { hueOf } from "./palette.js";
import { bounded, caption, entitiesIn, isEntity, isMap, isVertex, keyOf, literal, plain, shortened } from "./values.js";

/** @typedef {import("./values.js").Entity} Entity */
/** @typedef {import("./reading.js").Reading} Reading */
/** @typedef {(entity: Entity) => void} Open */

const MAX_CHIPS = 25;

/**
 * @param {Entity} entity
 * @param {Open} open
 */
function chip(entity, open, text = literal(entity)) {
  return button(
    { class: `chip ${hueOf(entity)}`, title: "Show its timeline" },
    () => open(entity),
    shortened(text, 200),
  );
}

/**
 * The vertices and edges of a path, in order.
 * @param {unknown} value
 */
function walk(value) {
  if (!isMap(value) || Object.keys(value).length !== 2) return null;
  const { nodes, relationships } = value;
  if (!Array.isArray(nodes) || !Array.isArray(relationships) || nodes.length !== relationships.length + 1) return null;
  return nodes.flatMap((node, index) => index ? [relationships[index - 1], node] : [node]);
}

/**
 * @param {unknown} value
 * @param {Open} open
 */
function cell(value, open) {
  const parts = walk(value) ?? (Array.isArray(value) ? value : null);
  if (isEntity(value)) return html("td", {}, chip(value, open));
  if (parts?.length && parts.every(isEntity)) {
    const chips = parts.slice(0, MAX_CHIPS).map((entity) => chip(entity, open));
    return html("td", {}, ...chips, parts.length > MAX_CHIPS && `and ${parts.length - MAX_CHIPS} more`);
  }
  return html("td", { class: kindOf(value) }, html("span", {}, bounded(plain(value))));
}

/** @param {unknown} value */
function kindOf(value) {
  return value === null ? "null" : value instanceof Numeral ? "number" : typeof value;
}

/**
 * The later rows, marked if they are new, and then those that are gone.
 * @param {Reading} reading
 * @returns {{row: unknown[], change?: "added" | "removed"}[]}
 */
function marked({ answer, earlier }) {
  // Rows beyond a cut are unknown, so none could be called new or gone.
  if (!earlier || answer.isCut || earlier.isCut) return answer.rows.map((row) => ({ row }));
  const identity = (/** @type {unknown[]} */ row) => `${[...entitiesIn(row)].map(keyOf)} ${literal(row)}`;
  /** @type {Map<string, unknown[][]>} */
  const unmatched = new Map(earlier.rows.map((row) => [identity(row), []]));
  earlier.rows.forEach((row) => unmatched.get(identity(row))?.push(row));
  return [
    ...answer.rows.map((row) =>
      unmatched.get(identity(row))?.pop() ? { row } : { row, change: /** @type {const} */ ("added") }
    ),
    ...[...unmatched.values()].flat().map((row) => ({ row, change: /** @type {const} */ ("removed") })),
  ];
}

/**
 * @param {Reading} reading
 * @param {Open} open
 */
export function rowsTable(reading, open) {
  const rows = marked(reading);
  const headings = reading.answer.columns.map((name, column) => {
    const isNumeric = kindOf(rows.find(({ row }) => row[column] !== null)?.row[column]) === "number";
    return html("th", { scope: "col", class: isNumeric && "number" }, name);
  });
  const body = rows.map(({ row, change }, index) => {
    const mark = html("th", { scope: "row", "aria-label": change }, change ? SIGNS[change] : String(index + 1));
    return html("tr", { class: change }, mark, ...row.map((value) => cell(value, open)), html("td", { class: "rest" }));
  });
  const head = html("tr", {}, html("td"), ...headings, html("td", { class: "rest" }));
  return html("table", {}, html("thead", {}, head), html("tbody", {}, ...body));
}

/**
 * @param {Reading} reading
 * @param {Open} open
 */
export function changesTable({ items }, open) {
  const nameOf = (/** @type {number} */ id) =>
    caption(/** @type {import("./reading.js").Item} */ (items.get(`v${id}`)).entity).name;
  const body = [...items.values()].flatMap(({ entity, change, before = [], after = [] }) => {
    if (!change) return [];
    const name = isVertex(entity)
      ? nameOf(entity.id)
      : `${nameOf(entity.start)} –${entity.type}→ ${nameOf(entity.end)}`;
    return html(
      "tr",
      { class: change },
      html("th", { scope: "row" }, `${SIGNS[change]} ${change}`),
      html("td", {}, chip(entity, open, name)),
      html("td", { class: "rest" }, difference(before, after)),
    );
  });
  const headings = ["Change", "Object", "What differs"].map((name) => html("th", { scope: "col" }, name));
  return html(
    "table",
    { class: "changes" },
    html("thead", {}, html("tr", {}, ...headings)),
    html("tbody", {}, ...body),
  );
}
