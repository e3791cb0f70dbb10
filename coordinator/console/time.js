// Transaction times as microseconds since 1970, which a number holds exactly until the year 2255. `Date` stops at
// milliseconds, so it only ever sees whole seconds. Everything is in UTC, as the server prints it.

export const SECOND = 1e6;
export const MINUTE = 60 * SECOND;
export const HOUR = 60 * MINUTE;
export const DAY = 24 * HOUR;

const MONTHS = ["Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec"];
const ISO = /^(\d{4}-\d\d-\d\d)(?:[T ](\d\d:\d\d)(:\d\d)?(?:\.(\d{1,6}))?)? ?(Z|UTC|[+-]\d\d:\d\d)?$/i;

/**
 * Reads a date, with or without a time and a zone. Gives NaN for anything else.
 * @param {string} text
 */
export function toMicros(text) {
  const match = ISO.exec(text.trim());
  if (!match) return NaN;
  const [, date, minute = "00:00", second = ":00", fraction = "", zone = ""] = match;
  // `Date` would take 30 February for a day in March.
  if (new Date(date).getUTCDate() !== Number(date.slice(8))) return NaN;
  const millis = Date.parse(`${date}T${minute}${second}${zone.includes(":") ? zone : "Z"}`);
  return millis * 1000 + Number(fraction.padEnd(6, "0"));
}

/** @param {number} micros */
export function toIso(micros) {
  const seconds = Math.floor(micros / SECOND);
  const fraction = String(micros - seconds * SECOND).padStart(6, "0");
  return `${new Date(seconds * 1000).toISOString().slice(0, -5)}.${fraction}Z`;
}

/**
 * A time for people, with all its digits but a fraction of zero.
 * @param {number | string} time microseconds, or as the server prints it
 */
export function spelled(time) {
  return (typeof time === "number" ? toIso(time) : time).replace("T", " ").replace(/(\.0+)?Z$/, "");
}

/**
 * The day and the time of day, for an axis whose marks are `step` apart.
 * @param {number} micros
 * @param {number} step
 */
export function axisLabel(micros, step) {
  const iso = toIso(micros);
  const day = `${Number(iso.slice(8, 10))} ${MONTHS[Number(iso.slice(5, 7)) - 1]} ${iso.slice(0, 4)}`;
  return { day, clock: step >= DAY ? "" : iso.slice(11, step >= MINUTE ? 16 : step >= SECOND ? 19 : 23) };
}

/**
 * A length of time in its largest unit, such as "4 min".
 * @param {number} micros
 */
export function lasting(micros) {
  /** @type {[number, string][]} */
  const units = [[DAY, "days"], [HOUR, "h"], [MINUTE, "min"], [SECOND, "s"], [1000, "ms"]];
  const [size, name] = units.find(([size]) => micros >= 2 * size) ?? [1, "µs"];
  return `${Math.round(micros / size).toLocaleString("en")} ${name}`;
}
