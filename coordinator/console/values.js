// The values in an answer: which of them are vertices and edges, and how they are put into words.

import { Numeral } from "./json.js";
import { spelled } from "./time.js";

/** @typedef {{from: string | null, to: string | null}} Period */
/** @typedef {{id: number, properties: Record<string, unknown>, tt: Period, vt: Period}} Versioned */
/** @typedef {Versioned & {labels: string[]}} Vertex */
/** @typedef {Versioned & {type: string, start: number, end: number}} Edge */
/** @typedef {Vertex | Edge} Entity one version of one slice of a vertex or an edge */

/** Properties that name a thing by themselves, and those that do with its label. */
const NAMES = ["name", "title", "firstName", "username"];
const KEYS = ["no", "id", "key", "code"];

/**
 * @param {unknown} value
 * @returns {value is Record<string, unknown>}
 */
export function isMap(value) {
  return typeof value === "object" && value !== null && !Array.isArray(value) && !(value instanceof Numeral);
}

/** @param {unknown} value */
function isPeriod(value) {
  return isMap(value) && [value.from, value.to].every((end) => end === null || typeof end === "string");
}

/**
 * JSON does not tell a vertex from a map, so the whole shape is checked.
 * @param {unknown} value
 * @returns {value is Entity}
 */
export function isEntity(value) {
  if (!isMap(value) || typeof value.id !== "number" || !isMap(value.properties)) return false;
  if (!isPeriod(value.tt) || !isPeriod(value.vt)) return false;
  if ("labels" in value) return Array.isArray(value.labels) && value.labels.every((label) => typeof label === "string");
  return typeof value.type === "string" && typeof value.start === "number" && typeof value.end === "number";
}

/**
 * @param {Entity} entity
 * @returns {entity is Vertex}
 */
export function isVertex(entity) {
  return "labels" in entity;
}

/** @param {Entity} entity */
export function keyOf(entity) {
  return `${isVertex(entity) ? "v" : "e"}${entity.id}`;
}

/**
 * Every vertex and edge in a value, also inside lists, maps and paths.
 * @param {unknown} value
 * @returns {Generator<Entity>}
 */
export function* entitiesIn(value) {
  if (isEntity(value)) yield value;
  else if (Array.isArray(value) || isMap(value)) {
    for (const item of Object.values(value)) yield* entitiesIn(item);
  }
}

/** @param {string} name */
function quoted(name) {
  return /^[\p{L}_][\p{L}\p{N}_]*$/u.test(name) ? name : `\`${name.replaceAll("`", "``")}\``;
}

/**
 * A value much as Cypher spells it. Different values give different text, but for the ids and periods of entities.
 * @param {unknown} value
 * @returns {string}
 */
export function literal(value) {
  if (value instanceof Numeral) return value.text;
  if (Array.isArray(value)) return `[${value.map(literal).join(", ")}]`;
  if (isEntity(value)) {
    const names = (isVertex(value) ? value.labels : [value.type]).map((name) => `:${quoted(name)}`).join("");
    const inside = Object.keys(value.properties).length ? `${names} ${literal(value.properties)}`.trim() : names;
    return isVertex(value) ? `(${inside})` : `[${inside}]`;
  }
  if (!isMap(value)) return JSON.stringify(value);
  return `{${Object.entries(value).map(([key, item]) => `${quoted(key)}: ${literal(item)}`).join(", ")}}`;
}

/**
 * Like `literal`, but a string has no quotes.
 * @param {unknown} value
 */
export function plain(value) {
  return typeof value === "string" ? value : literal(value);
}

/**
 * @param {string} text
 * @param {number} length
 */
export function shortened(text, length) {
  // A cut must not leave half of a surrogate pair.
  return text.length <= length ? text : `${text.slice(0, length - 1).replace(/[\ud800-\udbff]$/, "")}…`;
}

/**
 * A value's text for a cell, which says how much it leaves out.
 * @param {string} text
 */
export function bounded(text) {
  return text.length <= 2000
    ? text
    : `${shortened(text, 2000)} (${text.length.toLocaleString("en")} characters in all)`;
}

/**
 * What to call an entity, and one more of its values to show with that.
 * @param {Entity} entity
 */
export function caption(entity) {
  const { properties } = entity;
  const key = isVertex(entity) ? [...NAMES, ...KEYS].find((key) => key in properties) : undefined;
  const other = Object.keys(properties).find((other) => other !== key);
  const detail = other === undefined ? "" : plain(properties[other]);
  if (!isVertex(entity)) return { name: entity.type, detail };
  const label = entity.labels[0] ?? "Vertex";
  if (!key) return { name: label, detail };
  return { name: NAMES.includes(key) ? plain(properties[key]) : `${label} ${plain(properties[key])}`, detail };
}

/**
 * A valid period in words; empty if it is all of time.
 * @param {Period} period
 */
export function validity({ from, to }) {
  const day = (/** @type {string} */ time) => spelled(time).replace(" 00:00:00", "");
  if (from && to) return `valid from ${day(from)} until ${day(to)}`;
  return from ? `valid from ${day(from)}` : to ? `valid until ${day(to)}` : "";
}
