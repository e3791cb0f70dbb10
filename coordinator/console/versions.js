// The life of one vertex or edge, as the commits that changed it.

import { query } from "./api.js";
import { authorsOf } from "./commits.js";
import { entitiesIn, isVertex } from "./values.js";

/** @typedef {import("./values.js").Entity} Entity */

/**
 * @typedef {object} Step
 * @property {string} time
 * @property {"added" | "changed" | "removed"} change
 * @property {Entity[]} ended the slices that the commit ended
 * @property {Entity[]} begun and those that it began
 * @property {{user: unknown, meta: unknown}} [author]
 */

const MAX_VERSIONS = 200;

/**
 * The newest commits first.
 * @param {Entity} entity
 * @param {AbortSignal} signal
 */
export async function lifeOf(entity, signal) {
  const pattern = isVertex(entity) ? "(x) WHERE" : "(n)-[x]->() WHERE id(n) = $start AND";
  const answer = await query({
    query: `MATCH ${pattern} id(x) = $id FOR TT ALL FOR VT ALL
            WITH DISTINCT x RETURN x ORDER BY tt(x).to DESC LIMIT ${MAX_VERSIONS + 1}`,
    params: { id: entity.id, start: isVertex(entity) ? null : entity.start },
  }, signal);
  const slices = [...entitiesIn(answer.rows)];
  const isCut = answer.isCut || slices.length > MAX_VERSIONS;
  // All slices that ended after the last of these are here, so the commits since then are known in full.
  const knownAfter = isCut ? slices.at(-1)?.tt.to ?? null : "";
  const times = [...new Set(slices.flatMap(({ tt }) => [tt.from ?? [], tt.to ?? []].flat()))]
    .filter((time) => knownAfter !== null && time > knownAfter).sort().reverse();
  const authors = await authorsOf(times, signal);
  /** @type {Step[]} */
  const steps = times.map((time) => {
    const [ended, begun] = [slices.filter(({ tt }) => tt.to === time), slices.filter(({ tt }) => tt.from === time)];
    const goesOn = slices.some(({ tt }) => (tt.from ?? "") < time && (tt.to === null || tt.to > time));
    const change = goesOn || (ended.length && begun.length) ? "changed" : begun.length ? "added" : "removed";
    return { time, change, ended, begun, author: authors.get(time) };
  });
  return { steps, slices, isCut, readTime: answer.readTime };
}
