// Work of which only the newest counts, so that a late answer never replaces a newer one.

/**
 * A task fetches, and returns what to do with the outcome. That is done only if the task is still the newest.
 * @typedef {(signal: AbortSignal) => Promise<() => void>} Task
 */

export class Latest {
  /** @type {AbortController | null} */
  #running = null;
  /** @type {Task | null} */
  #waiting = null;
  #region;
  #fail;

  /**
   * @param {Element} region is marked as busy meanwhile
   * @param {(error: unknown) => void} fail
   */
  constructor(region, fail) {
    this.#region = region;
    this.#fail = fail;
  }

  /**
   * Runs `task` in place of what is under way.
   * @param {Task} task
   */
  async start(task) {
    this.stop();
    const running = this.#running = new AbortController();
    this.#region.setAttribute("aria-busy", "true");
    try {
      const show = await task(running.signal);
      if (!running.signal.aborted) show();
    } catch (error) {
      if (!running.signal.aborted) this.#fail(error);
    }
    if (running.signal.aborted) return;
    if (this.#waiting) this.start(this.#waiting);
    else this.stop();
  }

  /**
   * Runs `task` after what is under way, in place of any other that waits. A drag then shows answers as fast as
   * they come, where cancelling each would show none.
   * @param {Task} task
   */
  queue(task) {
    if (this.#running) this.#waiting = task;
    else this.start(task);
  }

  stop() {
    this.#running?.abort();
    this.#running = this.#waiting = null;
    this.#region.setAttribute("aria-busy", "false");
  }
}
