// The HTTP API. Addresses are relative, so the console also works under a proxy's prefix.

import { parse } from "./json.js";

export const MAX_ROWS = 1000;
const MAX_BYTES = 16 << 20;

/**
 * @typedef {object} Answer
 * @property {string[]} columns
 * @property {unknown[][]} rows
 * @property {boolean} isCut whether there were more rows than these
 * @property {string} [readTime]
 * @property {string} [commitTime]
 * @property {Record<string, number>} [stats]
 * @property {string[]} [warnings]
 */

/** @typedef {{code: string, message: string, line?: number, column?: number}} Report */

/** An error of the server's, or the failure to reach it. */
export class Failure extends Error {
  /** @param {Report} report */
  constructor({ code, message, line, column }) {
    super(message);
    this.code = code;
    this.line = line;
    this.column = column;
  }

  /** @param {unknown} error */
  static from(error) {
    if (error instanceof Failure) return error;
    return new Failure({ code: "ConsoleError", message: error instanceof Error ? error.message : String(error) });
  }
}

/** The password lives here alone, and so only as long as the page. */
let authorization = "";

/** Fires `refused` when the server turns the login down. */
export const login = new EventTarget();

/**
 * @param {string} user
 * @param {string} password
 */
export function useLogin(user, password) {
  authorization = `Basic ${btoa(String.fromCharCode(...new TextEncoder().encode(`${user}:${password}`)))}`;
}

/** @returns {never} */
function unreachable() {
  throw new Failure({ code: "Unreachable", message: "the server does not answer. Check that it is running." });
}

/**
 * @param {string} path
 * @param {RequestInit} request
 */
async function send(path, request) {
  const headers = new Headers(request.headers);
  if (authorization) headers.set("Authorization", authorization);
  // With credentials, the browser would answer a 401 with a dialog of its own.
  const response = await fetch(path, { ...request, headers, credentials: "omit", cache: "no-store" })
    .catch(unreachable);
  if (response.ok) return response;
  if (response.status === 401) login.dispatchEvent(new Event("refused"));
  const body = await response.json().catch(() => null);
  throw new Failure(body?.error ?? { code: `HTTP ${response.status}`, message: "the answer is not YoreDB's." });
}

/**
 * @param {string} path
 * @param {AbortSignal} [signal]
 */
export async function get(path, signal) {
  return (await send(path, { signal })).json();
}

/**
 * Gives the lines of a body, and null in place of each once they have outgrown `MAX_BYTES`. Objects, which open and
 * close an answer, are always given.
 * @param {Response} response
 */
async function* lines(response) {
  const reader = (response.body ?? unreachable()).pipeThrough(new TextDecoderStream()).getReader();
  let [line, size] = ["", 0];
  const fits = () => size <= MAX_BYTES || line.startsWith("{");
  try {
    for (let chunk; (chunk = (await reader.read().catch(unreachable)).value) !== undefined;) {
      const pieces = chunk.split("\n");
      for (const [index, piece] of pieces.entries()) {
        size += piece.length;
        if (!line || fits()) line += piece;
        if (index === pieces.length - 1) break;
        yield fits() ? line : null;
        line = "";
      }
    }
  } finally {
    // Hanging up stops the statement on the server.
    reader.cancel().catch(() => {});
  }
}

/**
 * Runs a statement, and keeps its first rows.
 * @param {{query: string, params?: Record<string, unknown>, asOf?: string}} request
 * @param {AbortSignal} [signal]
 * @param {boolean} [mayWrite] if so it runs once at most, and its summary is awaited behind the rows that are not kept
 * @returns {Promise<Answer>}
 */
export async function query(request, signal, mayWrite = false) {
  const headers = new Headers({ "Content-Type": "application/json", Accept: "application/x-ndjson" });
  // If the connection breaks, the browser sends the request again without a word.
  if (mayWrite) headers.set("YoreDB-Once", crypto.getRandomValues(new Uint32Array(4)).join("-"));
  const response = await send("v1/query", { method: "POST", headers, body: JSON.stringify(request), signal });
  /** @type {Answer} */
  const answer = { columns: [], rows: [], isCut: false };
  for await (const line of lines(response)) {
    if (line?.startsWith("{")) {
      const fields = JSON.parse(line);
      if (fields.error) throw new Failure(fields.error);
      Object.assign(answer, fields);
    } else if (line && answer.rows.length < MAX_ROWS) {
      answer.rows.push(/** @type {unknown[]} */ (parse(line)));
    } else {
      answer.isCut = true;
      if (!mayWrite) return answer;
    }
  }
  return answer.readTime ? answer : unreachable();
}
