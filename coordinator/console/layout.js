// Where vertices lie. One that has a place keeps it, also while it does not exist, so moving in time moves nothing.

/** @typedef {{x: number, y: number}} Point */
/** @typedef {Map<number, number[]>} Neighbours */

const EDGE_LENGTH = 165;
const CLEARANCE = 105;
const ROUNDS = 30;
/** Beyond this many places, those of vertices that are not shown are forgotten. */
const MAX_PLACES = 2000;

export class Layout {
  /** @type {Map<number, Point>} */
  places = new Map();

  /**
   * Gives a place to each vertex that has none.
   * @param {number[]} vertices
   * @param {{start: number, end: number}[]} edges
   * @param {number} aspect the width of the picture by its height
   */
  place(vertices, edges, aspect) {
    /** @type {Neighbours} */
    const neighbours = new Map(vertices.toSorted((a, b) => a - b).map((id) => [id, []]));
    for (const { start, end } of edges) {
      neighbours.get(start)?.push(end);
      neighbours.get(end)?.push(start);
    }
    if (this.places.size > MAX_PLACES) this.places = new Map([...this.places].filter(([id]) => neighbours.has(id)));
    if (!this.places.size) {
      this.places = pack(components(neighbours).map((ids) => spread(ids, neighbours)), aspect);
      return;
    }
    const [placed, fresh] = [true, false].map((has) => vertices.filter((id) => this.places.has(id) === has));
    if (!fresh.length) return;
    // Outwards from what is there, so that a newcomer's neighbours come before it.
    for (const id of new Set([...hops(placed, neighbours).keys(), ...components(neighbours).flat()])) {
      if (this.places.has(id)) continue;
      const near = (neighbours.get(id) ?? []).flatMap((other) => this.places.get(other) ?? []);
      const taken = [...this.places.values()];
      this.places.set(id, freeSpot(centre(near.length ? near : taken), taken));
    }
  }
}

/** @param {Point[]} points */
export function bounds(points) {
  const [xs, ys] = [points.map(({ x }) => x), points.map(({ y }) => y)];
  const [x, y] = [Math.min(...xs), Math.min(...ys)];
  return { x, y, width: Math.max(...xs) - x, height: Math.max(...ys) - y };
}

/** @param {Point[]} points */
function centre(points) {
  const mean = (/** @type {"x" | "y"} */ axis) => points.reduce((sum, point) => sum + point[axis], 0) / points.length;
  return { x: mean("x"), y: mean("y") };
}

/**
 * The first point on a spiral around `anchor` that is clear of all others.
 * @param {Point} anchor
 * @param {Point[]} taken
 */
function freeSpot(anchor, taken) {
  for (let turn = 0;; turn++) {
    const [radius, angle] = [45 * Math.sqrt(turn), 2.4 * turn];
    const [x, y] = [anchor.x + 1.5 * radius * Math.cos(angle), anchor.y + radius * Math.sin(angle)];
    if (taken.every((point) => (point.x - x) ** 2 + (point.y - y) ** 2 > (1.3 * CLEARANCE) ** 2)) return { x, y };
  }
}

/**
 * How many edges away each reachable vertex is, nearest first.
 * @param {number[]} sources
 * @param {Neighbours} neighbours
 */
function hops(sources, neighbours) {
  const reached = new Map(sources.map((id) => [id, 0]));
  for (const [id, distance] of reached) {
    for (const other of neighbours.get(id) ?? []) {
      if (!reached.has(other)) reached.set(other, distance + 1);
    }
  }
  return reached;
}

/**
 * The connected parts, largest first.
 * @param {Neighbours} neighbours
 */
function components(neighbours) {
  const left = new Set(neighbours.keys());
  const parts = [];
  for (const id of left) {
    const part = [...hops([id], neighbours).keys()];
    part.forEach((member) => left.delete(member));
    parts.push(part);
  }
  return parts.sort((a, b) => b.length - a.length);
}

/**
 * Lays out a connected part, by nudging each pair towards a distance that matches its hops, ever more gently.
 * @param {number[]} ids
 * @param {Neighbours} neighbours
 */
function spread(ids, neighbours) {
  // A fixed seed draws the same graph the same way each time.
  let seed = 1;
  const random = () => (seed = seed * 48271 % 2147483647) / 2147483647;
  const points = ids.map(() => ({ x: EDGE_LENGTH * random(), y: EDGE_LENGTH * random() }));
  const pairs = ids.flatMap((id, index) => {
    const reached = hops([id], neighbours);
    return ids.slice(0, index).map((other, earlier) => (
      { a: points[index], b: points[earlier], apart: reached.get(other) ?? 1, order: random() }
    ));
  }).sort((a, b) => a.order - b.order);
  const boldest = pairs.reduce((most, { apart }) => Math.max(most, apart), 1) ** 2;
  // A crowded part needs longer edges to have room for all its vertices.
  const length = Math.max(EDGE_LENGTH, 1.1 * CLEARANCE * Math.sqrt(ids.length / boldest));
  for (let round = 0; round < ROUNDS; round++) {
    const boldness = boldest * (0.05 / boldest) ** (round / (ROUNDS - 1));
    for (const { a, b, apart } of pairs) nudge(a, b, apart * length, Math.min(1, boldness / (apart * apart)));
  }
  for (let round = 0; round < 8; round++) {
    for (const { a, b } of pairs) {
      if ((a.x - b.x) ** 2 + (a.y - b.y) ** 2 < CLEARANCE ** 2) nudge(a, b, CLEARANCE, 1);
    }
  }
  layFlat(points);
  // A large part comes out round, and would leave the sides of the screen empty.
  if (ids.length > 30) points.forEach((point) => point.x *= 1.6);
  return new Map(ids.map((id, index) => [id, points[index]]));
}

/**
 * @param {Point} a
 * @param {Point} b
 * @param {number} wanted their distance
 * @param {number} share how much of the way to go
 */
function nudge(a, b, wanted, share) {
  const dx = a.x - b.x || 0.01;
  const dy = a.y - b.y;
  const pull = share * (1 - wanted / Math.sqrt(dx * dx + dy * dy)) / 2;
  a.x -= pull * dx;
  a.y -= pull * dy;
  b.x += pull * dx;
  b.y += pull * dy;
}

/**
 * Turns points so that their longest axis is level, as screens are wide.
 * @param {Point[]} points
 */
function layFlat(points) {
  const middle = centre(points);
  let [skew, stretch] = [0, 0];
  for (const { x, y } of points) {
    skew += 2 * (x - middle.x) * (y - middle.y);
    stretch += (x - middle.x) ** 2 - (y - middle.y) ** 2;
  }
  const angle = Math.atan2(skew, stretch) / 2;
  const [cos, sin] = [Math.cos(angle), Math.sin(angle)];
  for (const point of points) [point.x, point.y] = [point.x * cos + point.y * sin, point.y * cos - point.x * sin];
}

/**
 * Puts the parts in rows, of the width with which they can be shown largest.
 * @param {Map<number, Point>[]} parts
 * @param {number} aspect
 */
function pack(parts, aspect) {
  const boxes = parts.map((part) => bounds([...part.values()]));
  const gap = 1.25 * CLEARANCE;
  const inRows = (/** @type {number} */ limit) => {
    const rows = [{ y: 0, width: 0, height: 0 }];
    const seats = boxes.map((box) => {
      let row = rows[rows.length - 1];
      if (row.width > 0 && row.width + box.width > limit) {
        rows.push(row = { y: row.y + row.height, width: 0, height: 0 });
      }
      const x = row.width;
      row.width += box.width + gap;
      row.height = Math.max(row.height, box.height + gap);
      return { row, x };
    });
    return { seats, size: Math.max(...rows.map(({ y, width, height }) => Math.max(width, (y + height) * aspect))) };
  };
  const { seats } = Array.from({ length: 40 }, (_, step) => inRows(gap * 1.15 ** step))
    .reduce((best, rows) => rows.size < best.size ? rows : best);
  return new Map(parts.flatMap((part, index) => {
    const [seat, box] = [seats[index], boxes[index]];
    const dx = seat.x - seat.row.width / 2 - box.x;
    const dy = seat.row.y + (seat.row.height - box.height) / 2 - box.y;
    return [...part].map(([id, { x, y }]) => [id, { x: x + dx, y: y + dy }]);
  }));
}
