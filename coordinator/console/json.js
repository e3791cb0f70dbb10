// The server's JSON, read without loss. `JSON.parse` would round 64-bit integers, and make 1.0 look like an integer.

/** A number that JavaScript would print differently, kept as the server wrote it. */
export class Numeral {
  /** @param {string} text */
  constructor(text) {
    this.text = text;
  }
}

const TOKEN = /\s*("[^"\\]*(?:\\.[^"\\]*)*"|[[\]{}:,]|[^\s[\]{}:,]+)/y;

/**
 * @param {string} text
 * @returns {unknown}
 */
export function parse(text) {
  let offset = 0;

  function next() {
    TOKEN.lastIndex = offset;
    const match = TOKEN.exec(text);
    if (!match) throw new SyntaxError("the JSON ends early");
    offset = TOKEN.lastIndex;
    return match[1];
  }

  /**
   * @param {string} closer
   * @param {(token: string) => void} read
   */
  function items(closer, read) {
    for (let token = next(); token !== closer; token = next()) {
      if (token !== ",") read(token);
    }
  }

  /**
   * @param {string} token
   * @returns {unknown}
   */
  function value(token) {
    if (token === "[") {
      /** @type {unknown[]} */
      const list = [];
      items("]", (first) => list.push(value(first)));
      return list;
    }
    if (token === "{") {
      // Without a prototype, `__proto__` and `constructor` are keys like any other.
      const map = Object.create(null);
      items("}", (key) => {
        next();
        map[JSON.parse(key)] = value(next());
      });
      return map;
    }
    const scalar = JSON.parse(token);
    return typeof scalar === "number" && String(scalar) !== token ? new Numeral(token) : scalar;
  }

  return value(next());
}
