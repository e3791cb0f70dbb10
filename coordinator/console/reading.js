// Reading a statement's result at one moment or at two, and finding the graph in it.

import { Failure, query } from "./api.js";
import { survey } from "./cypher.js";
import { toIso } from "./time.js";
import { entitiesIn, isVertex, keyOf, literal } from "./values.js";

/** @typedef {import("./api.js").Answer} Answer */
/** @typedef {import("./values.js").Entity} Entity */

/**
 * Where the time controls stand.
 * @typedef {object} View
 * @property {number | null} at the transaction time; null is the present
 * @property {number | null} since the earlier time of a comparison
 * @property {string | null} valid a valid time, or "all"; null follows the transaction time
 */

/**
 * A vertex or an edge of the picture.
 * @typedef {object} Item
 * @property {Entity} entity
 * @property {"added" | "changed" | "removed"} [change]
 * @property {Entity[]} [before] its slices at the earlier time, if they differ
 * @property {Entity[]} [after] and at the later
 */

/**
 * @typedef {object} Reading
 * @property {View} view
 * @property {Answer} answer
 * @property {Answer | null} earlier
 * @property {Map<string, Item>} items
 * @property {boolean} isGraphCut
 * @property {boolean} hasOwnTime whether the statement has a FOR TT, so that the slider does not say what it shows
 * @property {boolean} isLimited whether the statement's last LIMIT was reached
 * @property {number} millis
 */

export const MAX_VERTICES = 400;
export const MAX_EDGES = 800;

/**
 * Runs a statement under the given times.
 * @param {string} text
 * @param {number | null} at
 * @param {string | null} valid
 * @param {AbortSignal} signal
 * @param {Record<string, unknown>} params
 */
async function under(text, at, valid, signal, params = {}) {
  const { mayWrite, opensWithValidTime } = survey(text);
  const asOf = at === null ? undefined : toIso(at);
  if (valid === null || opensWithValidTime) return query({ query: text, params, asOf }, signal, mayWrite);
  // A request has no field for valid time. The clause gets a line of its own, so errors keep their columns.
  const clause = valid === "all" ? "FOR VT ALL" : "FOR VT AS OF $consoleValidTime";
  try {
    const request = { query: `${clause}\n${text}`, params: { ...params, consoleValidTime: valid }, asOf };
    const answer = await query(request, signal);
    const moved = (/** @type {string} */ warning) => warning.replace(/\bline (\d+)/g, (_, line) => `line ${line - 1}`);
    return { ...answer, warnings: answer.warnings?.map(moved) };
  } catch (error) {
    if (error instanceof Failure && error.line) error.line -= 1;
    throw error;
  }
}

/**
 * The slices that some objects have at a time, by their keys. An edge is found from its start, since no index has its id.
 * @param {number[]} vertices
 * @param {import("./values.js").Edge[]} edges
 * @param {number | null} at
 * @param {string | null} valid
 * @param {AbortSignal} signal
 */
async function lookUp(vertices, edges, at, valid, signal) {
  /** @type {Map<string, Entity[]>} */
  const found = new Map();
  if (!vertices.length) return found;
  const { rows, isCut } = await under(
    `MATCH (n) WHERE id(n) IN $vertices RETURN collect(n) AS slices
     UNION ALL MATCH (n)-[r]->() WHERE id(n) IN $starts AND id(r) IN $edges RETURN collect(DISTINCT r) AS slices`,
    at,
    valid,
    signal,
    { vertices, starts: [...new Set(edges.map(({ start }) => start))], edges: edges.map(({ id }) => id) },
  );
  if (isCut) throw new Failure({ code: "TooLarge", message: "these objects are too large to draw. Return fewer." });
  for (const slice of entitiesIn(rows)) found.set(keyOf(slice), [...found.get(keyOf(slice)) ?? [], slice]);
  for (const slices of found.values()) slices.sort((a, b) => (a.vt.from ?? "") < (b.vt.from ?? "") ? -1 : 1);
  return found;
}

/**
 * The vertices and edges of two answers. Those that are not in both alike come first, since the graph may be cut.
 * @param {Answer} answer
 * @param {Answer} earlier
 */
function differingFirst(answer, earlier) {
  const version = (/** @type {Entity} */ entity) => `${keyOf(entity)} ${entity.tt.from}`;
  const [later, then] = [answer, earlier].map(({ rows }) => [...entitiesIn(rows)]);
  const [inLater, inThen] = [later, then].map((entities) => new Set(entities.map(version)));
  const isInBoth = (/** @type {Entity} */ entity) =>
    Number(inLater.has(version(entity)) && inThen.has(version(entity)));
  return [...later, ...then].sort((a, b) => isInBoth(a) - isInBoth(b));
}

/**
 * The first of these vertices and edges, each in its newest version, and the ids of all vertices that they need.
 * @param {Iterable<Entity>} entities
 */
function gather(entities) {
  /** @type {Map<string, Item>} */
  const items = new Map();
  /** @type {Set<number>} */
  const vertices = new Set();
  let [edges, isGraphCut] = [0, false];
  const age = (/** @type {Entity} */ { tt, vt }) => `${tt.from} ${vt.from ?? ""}`;
  for (const entity of entities) {
    const known = items.get(keyOf(entity));
    if (known) {
      if (age(entity) > age(known.entity)) known.entity = entity;
      continue;
    }
    const fresh = (isVertex(entity) ? [entity.id] : [entity.start, entity.end]).filter((id) => !vertices.has(id));
    if (vertices.size + fresh.length > MAX_VERTICES || (!isVertex(entity) && edges === MAX_EDGES)) {
      isGraphCut = true;
      continue;
    }
    fresh.forEach((id) => vertices.add(id));
    if (!isVertex(entity)) edges += 1;
    items.set(keyOf(entity), { entity });
  }
  return { items, vertices: [...vertices], isGraphCut };
}

const ALWAYS = { from: null, to: null };

/** @param {Entity[]} slices */
const content = (slices) => literal(slices.map((slice) => [slice, slice.vt]));

/**
 * Marks what differs between two times. Each object is looked up at both, so one that has only entered or left the
 * result, by a condition or a limit, does not pass for added or removed.
 * @param {Map<string, Item>} items
 * @param {number[]} vertices
 * @param {View} view
 * @param {AbortSignal} signal
 */
async function compare(items, vertices, { at, since, valid }, signal) {
  const edges = [...items.values()].flatMap(({ entity }) => isVertex(entity) ? [] : [entity]);
  const [then, later] = await Promise.all([since, at].map((time) => lookUp(vertices, edges, time, valid, signal)));
  for (const key of new Set([...then.keys(), ...later.keys()])) {
    // A look at one valid instant says nothing of the object's other slices, so its period must not count.
    const [before, after] = [then, later].map((found) => {
      return (found.get(key) ?? []).map((slice) => valid === "all" ? slice : { ...slice, vt: ALWAYS });
    });
    const entity = after.at(-1) ?? before[before.length - 1];
    const change = !before.length ? "added" : !after.length ? "removed" : "changed";
    items.set(key, content(before) === content(after) ? { entity } : { entity, change, before, after });
  }
}

/**
 * Adds the ends of edges that the result has without them. One that does not exist at this time is drawn blank.
 * @param {Map<string, Item>} items
 * @param {number[]} vertices
 * @param {View | null} view null where the time is not known, and all are drawn blank
 * @param {AbortSignal} signal
 */
async function addEnds(items, vertices, view, signal) {
  const missing = vertices.filter((id) => !items.has(`v${id}`));
  const found = view && await lookUp(missing, [], view.at, view.valid, signal);
  for (const id of missing) {
    const entity = found?.get(`v${id}`)?.at(-1) ?? { id, labels: [], properties: {}, tt: ALWAYS, vt: ALWAYS };
    items.set(`v${id}`, { entity });
  }
}

/**
 * @param {string} text
 * @param {View} view
 * @param {AbortSignal} signal
 * @param {() => void} wrote is told as soon as the server says that the statement writes
 * @returns {Promise<Reading>}
 */
export async function read(text, view, signal, wrote) {
  const started = performance.now();
  const answer = await under(text, view.at, view.valid, signal);
  const millis = performance.now() - started;
  if (answer.stats) wrote();
  const { namesTime: hasOwnTime, namesValidTime, limit } = survey(text);
  const earlier = view.since === null || answer.stats ? null : await under(text, view.since, view.valid, signal);
  const { items, vertices, isGraphCut } = gather(earlier ? differingFirst(answer, earlier) : entitiesIn(answer.rows));
  // A look-up under the controls would show other versions than a statement with its own clauses has returned.
  const looked = hasOwnTime ? null : namesValidTime ? { ...view, valid: "all" } : view;
  if (earlier && looked) await compare(items, vertices, looked, signal);
  await addEnds(items, vertices, looked, signal).catch((error) => {
    // A write has committed by now, and must not be reported as failed for want of a picture.
    if (!answer.stats) throw error;
    items.clear();
  });
  return { view, answer, earlier, items, isGraphCut, hasOwnTime, isLimited: answer.rows.length === limit, millis };
}
