// Where times lie along the slider, from 0 to 1.
//
// Four minutes in three days would be a pixel, so where commits are few each gets room of its own, and the gaps between
// them grow only with the logarithm of their length. Where they are many, time runs evenly.

import { axisLabel, DAY, HOUR, MINUTE, SECOND } from "./time.js";

/** @typedef {import("./commits.js").Activity} Activity */
/** @typedef {{time: number, place: number}} Knot */

/** The least share of the track that leads from the last commit to the present. */
const TAIL = 0.06;
const STEPS = [
  ...[1000, 10_000, 100_000],
  ...[1, 5, 15].flatMap((count) => [count * SECOND, count * MINUTE]),
  ...[1, 3, 6, 12].map((count) => count * HOUR),
  ...[1, 2, 7, 14, 28, 91, 182, 365, 1826].map((count) => count * DAY),
].sort((a, b) => a - b);

/**
 * @param {Knot[]} knots
 * @param {keyof Knot} given
 * @param {keyof Knot} wanted
 * @param {number} value
 */
function interpolate(knots, given, wanted, value) {
  const index = knots.findIndex((knot) => knot[given] >= value);
  if (index <= 0) return knots[index === 0 ? 0 : knots.length - 1][wanted];
  const [low, high] = [knots[index - 1], knots[index]];
  return low[wanted] + (high[wanted] - low[wanted]) * (value - low[given]) / (high[given] - low[given]);
}

export class Scale {
  /** @param {Activity} activity */
  constructor(activity) {
    const { span, now, bars, step } = activity;
    const times = [...new Set([span.from, ...step ? [] : bars.map(({ time }) => time), span.to])];
    let length = 0;
    const distances = times.map((time, index) =>
      length += index && 1 + Math.log10(1 + (time - times[index - 1]) / SECOND)
    );
    const share = now === null ? 1 : 1 - Math.max(TAIL, step ? 0 : 1 / (1 + length));
    this.activity = activity;
    /** @type {Knot[]} */
    this.knots = times.map((time, index) => ({ time, place: share * distances[index] / length }));
    if (now !== null) this.knots.push({ time: Math.max(now, span.to), place: 1 });
  }

  /** @param {number | null} time null is the present */
  placeOf(time) {
    return time === null ? 1 : interpolate(this.knots, "time", "place", time);
  }

  /**
   * The time at a place: that of a commit within `reach`, or else as round as the scale allows.
   * @param {number} place
   * @param {number} reach
   */
  timeAt(place, reach) {
    if (this.activity.now !== null && place >= 1 - reach) return null;
    const distance = (/** @type {Knot} */ knot) => Math.abs(knot.place - place);
    const nearest = this.knots.reduce((best, knot) => distance(knot) < distance(best) ? knot : best);
    if (distance(nearest) <= reach || place < 0 || place > 1) return nearest.time;
    const at = (/** @type {number} */ place) => interpolate(this.knots, "place", "time", place);
    const unit = STEPS.findLast((step) => step <= Math.min(HOUR, at(place + reach / 8) - at(place))) ?? 1;
    return Math.round(at(place) / unit) * unit;
  }

  /**
   * Labels for the axis, at least `gap` apart. A day is named only where it changes.
   * @param {number} gap
   */
  ticks(gap) {
    const { span, bars, step, now } = this.activity;
    let times = bars.map(({ time }) => time);
    let apart = Math.min(MINUTE, ...times.slice(1).map((time, index) => Math.max(SECOND, time - times[index])));
    if (step) {
      apart = STEPS.find((size) => size >= (span.to - span.from) * gap * 1.35) ?? span.to - span.from;
      times = [];
      for (let time = Math.ceil(span.from / apart) * apart; time <= span.to; time += apart) times.push(time);
    }
    const ticks = [];
    let [free, lastDay] = [0, ""];
    for (const time of times) {
      const [place, { day, clock }] = [this.placeOf(time), axisLabel(time, apart)];
      if (place < free || place > 1 - gap / 2) continue;
      ticks.push({ place, lines: [clock, day === lastDay ? "" : day].filter(Boolean) });
      [free, lastDay] = [place + gap, day];
    }
    return now === null ? ticks : [...ticks, { place: 1, lines: ["now"] }];
  }
}
