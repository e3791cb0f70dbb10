// Statements to start from. None of them writes.

import { query } from "./api.js";
import { toMicros } from "./time.js";

/** @typedef {{title: string, text: string, view?: Partial<import("./reading.js").View>}} Example */

/** @type {Example} */
export const WHOLE_GRAPH = {
  title: "The graph",
  text: "MATCH (n)\nOPTIONAL MATCH (n)-[r]->(m)\nRETURN n, r, m LIMIT 300",
};

/** @type {Example[]} */
const GENERAL = [
  {
    title: "Count by label",
    text: "MATCH (n)\nRETURN labels(n) AS labels, count(*) AS vertices\nORDER BY vertices DESC",
  },
  {
    title: "Commit log",
    text: `CALL temporal.changes() YIELD commitTime, op, before, after
RETURN commitTime, op, before, after ORDER BY commitTime DESC LIMIT 100`,
  },
];

/** @type {Example[]} */
const DEMO = [
  {
    title: "Find the fraud",
    text: `// Purchases whose account's phone was in another city a minute earlier
MATCH (a:Account)-[b:BOUGHT]->() FOR TT AS OF NOW
MATCH (a)-[:USES]->(p) FOR TT AS OF tt(b).from
MATCH (a)-[:USES]->(q) FOR TT AS OF tt(b).from - duration({minutes: 1}) WHERE q.city <> p.city
RETURN a.no AS account, b.item AS item, b.euros AS euros, p.city AS phoneThen, q.city AS aMinuteEarlier`,
  },
  {
    title: "The minute of the fraud",
    text: WHOLE_GRAPH.text,
    view: { since: toMicros("2026-03-02T16:20:00.000417Z"), at: toMicros("2026-03-03T09:30:40.000417Z") },
  },
  {
    title: "Phone 7's cities",
    text:
      "MATCH (p:Phone {no: 7}) FOR TT ALL\nRETURN p.city AS city, tt(p).from AS since, tt(p).to AS until\nORDER BY since",
  },
  {
    title: "Spending so far",
    text: `// Drag the slider, and the sums follow
MATCH (a:Account)-[b:BOUGHT]->(:Shop)
RETURN a.no AS account, count(b) AS purchases, sum(b.euros) AS euros ORDER BY euros DESC`,
  },
];

/** The examples that fit this database. The demo is known by its constraints. */
export async function examples() {
  const { rows } = await query({ query: "SHOW CONSTRAINTS YIELD name" }).catch(() => ({ rows: [] }));
  const isDemo = ["account_no", "phone_no"].every((name) => rows.some((row) => row[0] === name));
  return [WHOLE_GRAPH, ...isDemo ? DEMO : [], ...GENERAL];
}
