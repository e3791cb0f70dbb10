// What differs between two states of one object, property by property.

import { html } from "./dom.js";
import { bounded, isVertex, literal, validity } from "./values.js";

/** @typedef {import("./values.js").Entity} Entity */

/** So that colour is never the only sign of a change. */
export const SIGNS = { added: "+", changed: "~", removed: "−" };
const MAX_SLICES = 20;
const MAX_LINES = 100;

/**
 * @param {string} name
 * @param {string | undefined} before
 * @param {string | undefined} after
 */
function line(name, before, after) {
  return html(
    "div",
    {},
    html("dt", {}, bounded(name)),
    html(
      "dd",
      {},
      before !== undefined && html("del", {}, bounded(before)),
      before !== undefined && after !== undefined && " → ",
      after !== undefined && html("ins", {}, bounded(after)),
    ),
  );
}

/**
 * @param {Entity | undefined} before
 * @param {Entity | undefined} after
 */
function lines(before, after) {
  const [old, fresh] = [before, after].map((slice) => {
    return new Map(Object.entries(slice?.properties ?? {}).map(([name, value]) => [name, literal(value)]));
  });
  const [oldLabels, labels] = [before, after].map((slice) => {
    return slice && isVertex(slice) ? slice.labels.map((label) => `:${label}`).join(" ") || undefined : undefined;
  });
  const names = [...new Set([...fresh.keys(), ...old.keys()])].filter((name) => old.get(name) !== fresh.get(name));
  return [
    ...oldLabels === labels ? [] : [line("labels", oldLabels, labels)],
    ...names.slice(0, MAX_LINES).map((name) => line(name, old.get(name), fresh.get(name))),
    ...names.length > MAX_LINES ? [html("div", {}, `and ${names.length - MAX_LINES} more properties`)] : [],
  ];
}

/**
 * The stretches into which the ends of all these slices cut valid time, each with the slice on either side.
 * @param {Entity[]} before
 * @param {Entity[]} after
 */
function stretches(before, after) {
  const ends = [...new Set([...before, ...after].flatMap(({ vt }) => [vt.from ?? [], vt.to ?? []].flat()))].sort();
  return [null, ...ends].map((from, index) => {
    const holds = (/** @type {Entity} */ { vt }) => (vt.from ?? "") <= (from ?? "") && (!vt.to || vt.to > (from ?? ""));
    return { vt: { from, to: ends[index] ?? null }, old: before.find(holds), fresh: after.find(holds) };
  });
}

/**
 * Shows what changed, for each stretch of valid time in which something did.
 * @param {Entity[]} before the object's slices
 * @param {Entity[]} after
 */
export function difference(before, after) {
  const changed = stretches(before, after).filter(({ old, fresh }) => literal(old ?? null) !== literal(fresh ?? null));
  return html(
    "div",
    { class: "difference" },
    ...changed.slice(0, MAX_SLICES).flatMap(({ vt, old, fresh }) => {
      const period = validity(vt);
      return [
        period && html("p", { class: "validity" }, fresh ? period : `no longer ${period}`),
        html("dl", {}, ...lines(old, fresh)),
      ];
    }),
    changed.length > MAX_SLICES && html("p", { class: "validity" }, `and ${changed.length - MAX_SLICES} more periods`),
  );
}
