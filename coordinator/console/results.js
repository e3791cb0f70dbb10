// The result's card: its tabs, its summary, and what stands in for it when there is nothing to show.

import { SIGNS } from "./difference.js";
import { counted, fill, html, part, set } from "./dom.js";
import { Graph } from "./graph.js";
import { MAX_EDGES, MAX_VERTICES } from "./reading.js";
import { changesTable, rowsTable } from "./table.js";
import { spelled } from "./time.js";
import { isVertex, shortened } from "./values.js";

/** @typedef {import("./reading.js").Reading} Reading */
/** @typedef {"graph" | "table" | "changes"} Tab */

/** @type {Tab[]} */
const TABS = ["graph", "table", "changes"];

export class Results {
  graph;
  #open;
  /** @type {Reading | null} */
  #reading = null;
  /** @type {Tab | null} null until a result has something in it to choose by */
  #tab = null;

  /** @param {(entity: import("./values.js").Entity) => void} open */
  constructor(open) {
    this.#open = open;
    this.graph = new Graph(open);
    for (const tab of TABS) {
      part(`tab-${tab}`).addEventListener("click", () => this.#choose(tab));
      part(`tab-${tab}`).addEventListener("keydown", ({ key }) => {
        const [direction, offered] = [
          { ArrowLeft: -1, ArrowRight: 1 }[key],
          TABS.filter((tab) => !part(`tab-${tab}`).hidden),
        ];
        if (direction) this.#choose(offered[(offered.indexOf(tab) + direction + offered.length) % offered.length]);
      });
    }
  }

  /** Prepares for the result of another statement. */
  forget() {
    this.#tab = this.#reading = null;
    this.graph.forget();
  }

  /**
   * @param {Reading} reading
   * @param {string[]} notes
   */
  show(reading, notes) {
    const { answer, earlier, items, isGraphCut, hasOwnTime } = this.#reading = reading;
    const isCompared = !!earlier && !hasOwnTime;
    if (items.size) this.#tab ??= "graph";
    else if (answer.rows.length) this.#tab ??= "table";
    if (this.#tab === "changes" && !isCompared) this.#tab = "graph";
    part("tab-changes").hidden = !isCompared;
    part("results").classList.toggle("comparing", isCompared);
    fill(part("summary"), summary(reading));
    fill(part("tally"), ...isCompared && items.size ? tally(reading) : []);
    const cut = [answer, earlier].find((answer) => answer?.isCut);
    this.note(
      !!answer.stats && html("span", { class: "outcome" }, outcome(answer)),
      cut &&
        `Only the first ${counted(cut.rows.length, "row")} are shown. Narrow the statement, or add SKIP and LIMIT.`,
      isGraphCut && `The graph is cut: it draws at most ${MAX_VERTICES} vertices and ${MAX_EDGES} edges.`,
      isCompared && (isGraphCut || !!cut || reading.isLimited) && "Only what is drawn has been compared.",
      ...notes,
      ...answer.warnings ?? [],
    );
    this.#draw();
  }

  /** @param {import("./dom.js").Child[]} notes */
  note(...notes) {
    fill(part("notes"), ...notes.map((note) => note && html("li", {}, note)));
  }

  /**
   * Shows a message in place of the result.
   * @param {string} title
   * @param {import("./dom.js").Child[]} details
   */
  replace(title, ...details) {
    this.#reading = null;
    this.note();
    for (const id of ["summary", "tally"]) fill(part(id));
    for (const tab of TABS) part(`panel-${tab}`).hidden = true;
    fill(part("placeholder"), html("div", { role: "alert" }, html("h2", {}, title), ...details));
  }

  /**
   * @param {import("./api.js").Failure} failure
   * @param {string} text the statement
   * @param {import("./dom.js").Child} advice
   */
  fail({ code, message, line, column }, text, advice) {
    const sentence = html("p", {}, message.charAt(0).toUpperCase() + message.slice(1));
    this.replace(code, sentence, !!line && !!column && excerpt(text, line, column), advice);
    part("placeholder").firstElementChild?.classList.add("failure");
  }

  /** @param {Tab} tab */
  #choose(tab) {
    this.#tab = tab;
    this.#draw();
    part(`tab-${tab}`).focus();
  }

  /** Only the tab in sight is drawn, which keeps a drag quick. */
  #draw() {
    const [reading, shown] = [this.#reading, this.#tab ?? "graph"];
    for (const tab of TABS) {
      set(part(`tab-${tab}`), { "aria-selected": String(tab === shown), tabindex: tab === shown ? 0 : -1 });
      part(`panel-${tab}`).hidden = tab !== shown || !reading;
    }
    if (!reading) return;
    if (shown === "graph") this.graph.show(reading.items);
    else fill(part(`panel-${shown}`), (shown === "table" ? rowsTable : changesTable)(reading, this.#open));
    const absence = absent(reading, shown);
    fill(part("placeholder"), absence && html("p", { class: "quiet" }, absence));
  }
}

/**
 * Why a tab is empty, if it is.
 * @param {Reading} reading
 * @param {Tab} tab
 */
function absent({ answer, earlier, items, view }, tab) {
  if (!answer.rows.length && !earlier?.rows.length) return view.at === null ? "No rows." : "No rows at this time.";
  if (tab !== "table" && !items.size) return "The result has no vertices or edges. Its rows are in the table.";
  const isSame = tab === "changes" && ![...items.values()].some(({ change }) => change);
  return isSame && "These vertices and edges are the same at both times.";
}

/** @param {Reading} reading */
function summary({ view, answer, items, hasOwnTime, isLimited, millis }) {
  const vertices = [...items.values()].filter(({ entity }) => isVertex(entity)).length;
  return [
    view.since === null && !hasOwnTime && `As of ${view.at === null ? "now" : spelled(view.at)}`,
    counted(answer.rows.length, "row") + (isLimited ? " (LIMIT reached)" : ""),
    items.size && `${counted(vertices, "vertex", "vertices")}, ${counted(items.size - vertices, "edge")}`,
    `${Math.ceil(millis).toLocaleString("en")} ms`,
  ].filter(Boolean).join(" · ");
}

/** @param {Reading} reading */
function tally({ items }) {
  return Object.entries(SIGNS).map(([change, sign]) => {
    const count = [...items.values()].filter((item) => item.change === change).length;
    return html("li", { class: change }, `${sign} ${count} ${change}`);
  });
}

/** @param {import("./api.js").Answer} answer */
function outcome({ stats = {}, commitTime }) {
  const counts = Object.entries(stats).filter(([, count]) => count).map(([name, count]) => {
    return `${name.replace(/[A-Z]/g, (letter) => ` ${letter.toLowerCase()}`)}: ${count.toLocaleString("en")}`;
  });
  if (!commitTime && !counts.length) return "Nothing was changed.";
  return [commitTime ? `Committed at ${spelled(commitTime)}` : "Done", ...counts].join(" · ");
}

/**
 * The line that an error lies in, with its place marked.
 * @param {string} text
 * @param {number} line
 * @param {number} column
 */
function excerpt(text, line, column) {
  const characters = [...text.split("\n")[line - 1] ?? ""];
  const before = characters.slice(Math.max(0, column - 61), column - 1).join("");
  const [, word = "", after = ""] = /^(\w+|.)?(.*)/su.exec(characters.slice(column - 1).join("")) ?? [];
  return html(
    "figure",
    {},
    html("pre", {}, before, html("mark", {}, word || " "), shortened(after, 60)),
    html("figcaption", {}, `Line ${line}, column ${column}`),
  );
}
