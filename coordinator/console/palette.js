// The colour of each label, which stays the same for as long as the page is open.

import { isVertex } from "./values.js";

/** As many as base.css defines. */
const HUES = 8;

/** @type {Map<string, number>} */
const hues = new Map();

/**
 * The class that sets `--hue` for an entity.
 * @param {import("./values.js").Entity} entity
 */
export function hueOf(entity) {
  if (!isVertex(entity) || !entity.labels.length) return "hue-none";
  const [label] = entity.labels;
  if (!hues.has(label)) hues.set(label, hues.size % HUES);
  return `hue-${hues.get(label)}`;
}
