// Questions to the commit log. It can only be read forwards and may be very long, so every one has a limit.

import { query } from "./api.js";
import { SECOND, toIso, toMicros } from "./time.js";

/** @typedef {{from: number, to: number}} Span the times in `(from, to]` */
/** @typedef {{time: number, commits: number, changes: number}} Bar one commit, or those of a stretch from `time` on */

/**
 * @typedef {object} Activity
 * @property {Span} span what the chart covers
 * @property {number | null} now the server's time, if the chart goes on to the present
 * @property {Bar[]} bars
 * @property {number} step how long a bar lasts; 0 if each is one commit
 * @property {number | null} countedTo where counting stopped, if it did not reach the end
 */

export const MAX_COUNTED = 250_000;
const MAX_LISTED = 80;
const MAX_PROBED = 1000;
const BARS = 160;

/**
 * @param {number | null} from null is the start of what is kept
 * @param {number | null} to null is the present
 * @param {number} limit
 * @param {string} projection
 * @param {AbortSignal} signal
 * @param {Record<string, number>} params
 */
function scan(from, to, limit, projection, signal, params = {}) {
  return query({
    query: `CALL temporal.commits($from, $to) YIELD commitTime, changes
            WITH commitTime, changes LIMIT ${limit} RETURN ${projection}`,
    params: { ...params, from: from === null ? null : toIso(from), to: to === null ? null : toIso(to) },
  }, signal);
}

/**
 * The first commit after a time, or of all.
 * @param {number | null} time
 * @param {AbortSignal} signal
 */
export async function commitAfter(time, signal) {
  const { rows, readTime } = await scan(time, null, 1, "commitTime", signal);
  return { time: rows.length ? toMicros(String(rows[0][0])) : null, now: toMicros(String(readTime)) };
}

/**
 * The last commit at or before `to`. It looks back ever further, and then halves a stretch that holds too many.
 * @param {number} to
 * @param {number} first the first commit of all
 * @param {AbortSignal} signal
 */
export async function commitUpTo(to, first, signal) {
  /** @type {number | null} */
  let found = null;
  for (let reach = SECOND; to >= first && (found === null || found < to); reach *= 32) {
    /** @type {number} */
    const from = found === null ? to - reach : found + Math.floor((to - found) / 2);
    const { rows } = await scan(from < first ? null : from, to, MAX_PROBED, "count(*), max(commitTime)", signal);
    const [count, last] = rows[0];
    if (count === 0) to = from;
    else found = toMicros(String(last));
    if (count !== 0 && count !== MAX_PROBED) break;
  }
  return found;
}

/**
 * The commits in a span, one by one if they are few, and otherwise in bars of equal length.
 * @param {Span} span
 * @param {number} first the first commit of all
 * @param {AbortSignal} signal
 * @returns {Promise<Omit<Activity, "now">>}
 */
export async function activityIn(span, first, signal) {
  // The time before the first commit may have expired.
  const from = span.from < first ? null : span.from;
  const listed = await scan(from, span.to, MAX_LISTED + 1, "commitTime, changes", signal);
  if (listed.rows.length <= MAX_LISTED) {
    const bars = listed.rows.map((row) => ({ time: toMicros(String(row[0])), commits: 1, changes: Number(row[1]) }));
    return { span, bars, step: 0, countedTo: null };
  }
  const step = Math.ceil((span.to - span.from) / BARS);
  const { rows } = await scan(
    from,
    span.to,
    MAX_COUNTED,
    `(commitTime.epochSeconds * 1000000 + commitTime.microsecond - $start) / $step AS bar,
     count(*), sum(changes), max(commitTime) ORDER BY bar`,
    signal,
    { start: span.from + 1, step },
  );
  const bars = rows.map(([bar, commits, changes]) => ({
    time: span.from + Number(bar) * step,
    commits: Number(commits),
    changes: Number(changes),
  }));
  const last = toMicros(String(rows.at(-1)?.[3]));
  const isCut = bars.reduce((sum, bar) => sum + bar.commits, 0) === MAX_COUNTED && last < span.to;
  return { span, bars, step, countedTo: isCut ? last : null };
}

/**
 * Who made the commits at some times, and their `meta`. Those that retention has removed are left out.
 * @param {string[]} times
 * @param {AbortSignal} signal
 */
export async function authorsOf(times, signal) {
  const first = (await commitAfter(null, signal)).time ?? Infinity;
  const { rows } = await query({
    query: `UNWIND $times AS time CALL temporal.commits(datetime(time) - duration({microseconds: 1}), time)
            YIELD user, meta RETURN time, user, meta`,
    params: { times: times.filter((time) => toMicros(time) >= first) },
  }, signal);
  return new Map(rows.map(([time, user, meta]) => [String(time), { user, meta }]));
}
