// As much of Cypher's spelling as it takes to colour a statement, and to tell what it does before it is sent.

/** @typedef {{kind: "comment" | "string" | "number" | "parameter" | "keyword" | "label" | "name" | "mark" | "space", text: string}} Token */

const WRITING = ["CREATE", "MERGE", "SET", "REMOVE", "DELETE", "DROP", "TERMINATE"];
const OPENING = ["MATCH", "CALL", "WITH", "UNWIND", "RETURN", "SHOW"];
const KEYWORDS = new Set([
  ...WRITING,
  ...OPENING,
  ...`ALL AND AS ASC BETWEEN BY CASE CONSTRAINT CONSTRAINTS CONTAINS DESC DETACH DISTINCT ELSE END ENDS EQUALS EXISTS
    EXPLAIN FALSE FINISH FOR FOREACH FROM IF IMMEDIATELY IN INDEX INDEXES IS LIMIT NOT NOW NULL OF OFFSET ON OPTIONAL OR
    ORDER OVERLAPS PRECEDES PROFILE REQUIRE SKIP STARTS SUCCEEDS THEN TO TRUE TT UNION UNIQUE VT WHEN WHERE XOR YIELD`
    .split(/\s+/),
]);

/** @type {[Token["kind"], RegExp][]} */
const SPELLINGS = [
  ["space", /\s+/y],
  ["comment", /\/\/[^\n]*|\/\*[^]*?(?:\*\/|$)/y],
  ["string", /'[^'\\]*(?:\\[^][^'\\]*)*'?|"[^"\\]*(?:\\[^][^"\\]*)*"?/y],
  ["number", /\d+(?:\.\d+)?(?:e[+-]?\d+)?/iy],
  ["parameter", /\$\p{ID_Continue}+/uy],
  ["name", /`[^`]*`?|\p{ID_Continue}+/uy],
  ["mark", /[^]/uy],
];

/** @param {Token} token */
const matters = (token) => token.kind !== "space" && token.kind !== "comment";

/**
 * Splits any text, valid or not, into tokens that add up to it.
 * @param {string} text
 */
export function tokenize(text) {
  /** @type {Token[]} */
  const tokens = [];
  for (let offset = 0; offset < text.length;) {
    for (const [kind, spelling] of SPELLINGS) {
      spelling.lastIndex = offset;
      const match = spelling.exec(text);
      if (!match) continue;
      tokens.push({ kind, text: match[0] });
      offset = spelling.lastIndex;
      break;
    }
  }
  tokens.filter(matters).forEach((token, index, all) => {
    const [before, after, word] = [all[index - 1]?.text, all[index + 1]?.text, token.text.toUpperCase()];
    if (token.kind !== "name" || before === "." || after === ":") return;
    const isCall = after === "(" && (word === "TT" || word === "VT");
    if (before === ":") token.kind = after === "." || after === "(" ? "name" : "label";
    else if (KEYWORDS.has(word) && !isCall) token.kind = "keyword";
  });
  return tokens;
}

/**
 * What a statement's words tell. `mayWrite` errs towards true.
 * @param {string} text
 */
export function survey(text) {
  const tokens = tokenize(text).filter(matters);
  const keywords = tokens.filter(({ kind }) => kind === "keyword").map(({ text }) => text.toUpperCase());
  const names = tokens.filter(({ kind }) => kind !== "string").map(({ text }) => text.replaceAll("`", ""));
  const undoes = /temporal\.(erase|revert)/i.test(names.join(""));
  const opening = keywords.findIndex((word) => OPENING.includes(word));
  return {
    mayWrite: undoes || keywords.some((word) => WRITING.includes(word)),
    namesTime: keywords.includes("TT"),
    namesValidTime: keywords.includes("VT"),
    limit: Number(/(?:^| )LIMIT (\d+)(?: ;)?$/i.exec(names.slice(-3).join(" "))?.[1] ?? Infinity),
    opensWithValidTime: keywords.slice(0, opening).includes("VT"),
  };
}
