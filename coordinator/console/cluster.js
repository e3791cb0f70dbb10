// The cluster page, which asks again every few seconds while it is in sight.

import { Failure, get } from "./api.js";
import { counted, fill, html, part } from "./dom.js";
import { Latest } from "./latest.js";
import { spelled } from "./time.js";

/** @typedef {{rpc: string, leader: boolean, up?: boolean, ready?: boolean}} Replica */
/** @typedef {{id: number, slots: number, vertices: number, edges: number, unmigratedVersions: number, replicas: Replica[]}} Shard */
/**
 * @typedef {object} Report
 * @property {Replica[]} coordinators
 * @property {Shard[]} shards
 * @property {{backend: string, bytes: number, horizon?: string | null}} history
 * @property {Record<string, string>} [settings]
 */

const INTERVAL_MS = 2000;

export class Cluster {
  #page = part("cluster");
  #timer = 0;
  #shown = "";
  #asking = new Latest(this.#page, (error) => {
    fill(
      part("health"),
      html("span", { class: "pill bad" }, "No answer"),
      `Out of date: ${Failure.from(error).message}`,
    );
    this.#shown = "";
    this.#askLater();
  });

  start() {
    this.stop();
    if (document.hidden) return this.#askLater();
    this.#asking.start(async (signal) => {
      /** @type {Report} */
      const report = await get("v1/cluster", signal);
      return () => {
        // Drawing the same again would drop a selection, and have a screen reader repeat itself.
        if (JSON.stringify(report) !== this.#shown) show(report);
        this.#shown = JSON.stringify(report);
        this.#askLater();
      };
    });
  }

  stop() {
    clearTimeout(this.#timer);
    this.#asking.stop();
  }

  #askLater() {
    this.#timer = setTimeout(() => this.start(), INTERVAL_MS);
  }
}

/** @param {number} count */
const figure = (count) => count.toLocaleString("en");

/** @param {Replica[]} replicas */
const isLed = (replicas) => replicas.some(({ leader, up }) => leader && up !== false);

/** @param {number} bytes */
function size(bytes) {
  const power = Math.min(4, Math.floor(Math.log2(bytes || 1) / 10));
  return `${(bytes / 1024 ** power).toFixed(power && 1)} ${["B", "KiB", "MiB", "GiB", "TiB"][power]}`;
}

/** @param {Report} report */
function health({ coordinators, shards }) {
  const leaderless = [
    ...isLed(coordinators) ? [] : ["the coordinators"],
    ...shards.filter(({ replicas }) => !isLed(replicas)).map(({ id }) => `shard ${id}`),
  ];
  const all = [...coordinators, ...shards.flatMap(({ replicas }) => replicas)];
  const ailing = all.filter(({ up, ready }) => up === false || ready === false).length;
  const [tone, word, reason] = leaderless.length
    ? ["bad", "Unavailable", `No leader for ${leaderless.join(", ")}.`]
    : ailing
    ? ["poor", "Degraded", `${counted(ailing, "replica is", "replicas are")} down or catching up.`]
    : ["good", "Healthy", "Every group has a leader, and every replica is up."];
  return [html("span", { class: `pill ${tone}` }, word), reason];
}

/** @param {Replica} replica */
function replica({ rpc, leader, up, ready }) {
  const [tone, role] = up === false
    ? ["bad", "down"]
    : leader
    ? ["good leader", "leader"]
    : ready === false
    ? ["poor", "catching up"]
    : ["good", "follower"];
  return html("li", { class: `replica ${tone}` }, html("code", {}, rpc), " ", html("small", {}, role));
}

/** @param {Replica[]} replicas */
function listed(replicas) {
  return replicas.toSorted((a, b) => a.rpc.localeCompare(b.rpc, "en", { numeric: true })).map(replica);
}

/**
 * @param {number} value
 * @param {number} most
 */
function meter(value, most) {
  const bar = html("span");
  bar.style.width = `${100 * value / (most || 1)}%`;
  return html("td", {}, html("div", { class: "meter" }, figure(value), html("div", {}, bar)));
}

/** @param {Report} report */
function show(report) {
  const { coordinators, history, settings = {} } = report;
  const shards = report.shards.toSorted((a, b) => a.id - b.id);
  /** @typedef {"slots" | "vertices" | "edges" | "unmigratedVersions"} Count */
  const total = (/** @type {Count} */ name) => shards.reduce((sum, shard) => sum + shard[name], 0);
  const most = (/** @type {Count} */ name) => Math.max(...shards.map((shard) => shard[name]));
  const partly = shards.every(({ replicas }) => isLed(replicas)) ? "" : "on the shards that answer";
  const tiles = [
    ["Shards", figure(shards.length), counted(total("slots"), "slot")],
    ["Vertices", figure(total("vertices")), partly || "in the present graph"],
    ["Edges", figure(total("edges")), partly || "in the present graph"],
    ["Migration backlog", figure(total("unmigratedVersions")), partly || "ended versions still in memory"],
    [
      "History",
      size(history.bytes),
      `${history.backend}${history.horizon ? `, since ${spelled(history.horizon).slice(0, 16)}` : ""}`,
    ],
  ];
  fill(part("health"), ...health(report));
  fill(
    part("totals"),
    ...tiles.map(([name, value, note]) => {
      return html(
        "div",
        { class: "card" },
        html("dt", {}, name),
        html("dd", {}, value),
        html("dd", { class: "quiet" }, note),
      );
    }),
  );
  fill(
    part("shards"),
    ...shards.map((shard) => {
      // The server reports zeros for a shard that it cannot ask.
      const count = (/** @type {Count} */ name) => {
        return isLed(shard.replicas) ? meter(shard[name], most(name)) : html("td", { class: "quiet" }, "unknown");
      };
      return html(
        "tr",
        {},
        html("th", { scope: "row" }, `Shard ${shard.id}`),
        meter(shard.slots, most("slots")),
        count("vertices"),
        count("edges"),
        count("unmigratedVersions"),
        html("td", {}, html("ul", { class: "replicas" }, ...listed(shard.replicas))),
      );
    }),
  );
  fill(part("coordinators"), ...listed(coordinators));
  fill(
    part("settings"),
    ...Object.entries(settings).map(([name, value]) => html("div", {}, html("dt", {}, name), html("dd", {}, value))),
  );
}
