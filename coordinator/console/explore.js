// The page for statements: it ties the editor and the time controls to the result.
//
// Moving in time runs the statement again, and a request's `asOf` does not stop it from writing. So a statement is run
// again only if its words do not write, its first run has ended, and the server did not call that run a write.

import { Failure } from "./api.js";
import { survey } from "./cypher.js";
import { button, fill, html, part, set } from "./dom.js";
import { Editor } from "./editor.js";
import { examples, WHOLE_GRAPH } from "./examples.js";
import { Inspector } from "./inspector.js";
import { Latest } from "./latest.js";
import { read } from "./reading.js";
import { Results } from "./results.js";
import { PRESENT, Timebar } from "./timebar.js";

/** @typedef {ReturnType<typeof survey> & {text: string, hasRun: boolean}} Statement */

const UNSURE = "It may have committed all the same. Look at the commit log before you run it again.";

export class Explore {
  /** @type {Statement | null} the one whose result is shown, whatever has been typed since */
  #statement = null;
  #editor = new Editor(() => this.#run());
  #timebar = new Timebar((isDragging) => this.#travel(isDragging));
  #results = new Results((entity) => this.#inspector.open(entity));
  /** @type {Inspector} */
  #inspector = new Inspector((time) => {
    const { since } = this.#timebar.view;
    this.#timebar.change({ at: time, since: since !== null && since < time ? since : null });
  }, (key) => this.#results.graph.select(key));
  #reading = new Latest(part("results"), (error) => this.#fail(Failure.from(error)));

  constructor() {
    part("stop").addEventListener("click", () => {
      this.#reading.stop();
      this.#results.replace("Stopped", this.#isWriting() && html("p", {}, UNSURE));
      this.#settle();
    });
  }

  /** Fills the page, at first and after a login. A statement that writes is left as it is. */
  async start() {
    if (this.#statement) this.#travel(false);
    else this.#try(WHOLE_GRAPH);
    this.#timebar.refresh();
    const offer = (/** @type {import("./examples.js").Example} */ example) => {
      return button({}, () => this.#try(example), example.title);
    };
    fill(part("examples"), ...(await examples()).map(offer));
  }

  #isWriting() {
    return !!this.#statement?.mayWrite && !this.#statement.hasRun;
  }

  /** @param {import("./examples.js").Example} example */
  #try({ text, view }) {
    if (this.#isWriting()) return;
    this.#editor.text = text;
    this.#timebar.set({ ...PRESENT, ...view });
    this.#run();
  }

  #run() {
    const { text } = this.#editor;
    // Another statement would cut a write off, and leave its outcome unknown.
    if (!text.trim() || this.#isWriting()) return;
    const statement = { text, ...survey(text), hasRun: false };
    if (text !== this.#statement?.text) this.#results.forget();
    this.#statement = statement;
    const { at, since, valid } = this.#timebar.view;
    if (statement.mayWrite && (at ?? since ?? valid) !== null) return this.#offerPresent();
    set(part("run"), { "aria-disabled": statement.mayWrite && "true" });
    this.#inspector.showAt(at);
    this.#reading.start((signal) => this.#read(statement, signal));
  }

  /** What a write matches and makes would depend on controls that are meant for looking. */
  #offerPresent() {
    this.#reading.stop();
    this.#settle();
    const run = () => {
      this.#timebar.set(PRESENT);
      this.#run();
    };
    this.#results.replace(
      "Not run",
      html("p", {}, "This statement writes, and the time controls are not at the present."),
      button({ class: "primary" }, run, "Go to the present and run it"),
    );
  }

  /** @param {boolean} isDragging */
  #travel(isDragging) {
    const statement = this.#statement;
    this.#inspector.showAt(this.#timebar.view.at);
    if (!isDragging) this.#inspector.catchUp();
    if (!statement) return;
    if (statement.mayWrite) return this.#declineRepeat();
    /** @type {import("./latest.js").Task} */
    const task = async (signal) =>
      statement.mayWrite ? () => this.#declineRepeat() : await this.#read(statement, signal);
    if (isDragging || !statement.hasRun) this.#reading.queue(task);
    else this.#reading.start(task);
  }

  #declineRepeat() {
    const showGraph = () => this.#try({ ...WHOLE_GRAPH, view: this.#timebar.view });
    if (part("notes").querySelector(".declined")) return;
    part("notes").append(html(
      "li",
      { class: "declined" },
      "This statement writes, so moving in time does not run it again. ",
      button({ class: "link" }, showGraph, "Show the graph at this time"),
    ));
  }

  /**
   * @param {Statement} statement
   * @param {AbortSignal} signal
   */
  async #read(statement, signal) {
    const { view } = this.#timebar;
    const reading = await read(statement.text, view, signal, () => statement.mayWrite = true);
    return () => {
      this.#results.show(reading, remarks(statement, reading));
      this.#settle();
    };
  }

  /** @param {Failure} failure */
  #fail(failure) {
    const isUnsure = this.#isWriting() && (failure.code === "Unreachable" || failure.code.startsWith("HTTP"));
    this.#results.fail(failure, this.#statement?.text ?? "", isUnsure && html("p", {}, UNSURE));
    this.#settle();
  }

  /** After a statement's first run there may be new commits to show. */
  #settle() {
    if (!this.#statement || this.#statement.hasRun) return;
    this.#statement.hasRun = true;
    set(part("run"), { "aria-disabled": null });
    this.#timebar.refresh();
    this.#inspector.refresh();
  }
}

/**
 * @param {Statement} statement
 * @param {import("./reading.js").Reading} reading
 */
function remarks({ text, namesTime, namesValidTime }, { view: { at, since, valid }, answer }) {
  if ((namesTime && (at ?? since) !== null) || (namesValidTime && valid !== null)) {
    return ["The statement's own time clauses overrule the controls below."];
  }
  const isEmpty = text === WHOLE_GRAPH.text && !answer.rows.length && (at ?? since ?? valid) === null;
  return isEmpty ? ["The graph is empty. Run a CREATE statement, or load your files with “yoredb import”."] : [];
}
