// Where each router goes: by its coordinates where there are any, and otherwise by its links.

/** Comparisons between pairs of routers, which bounds the time that a layout takes. */
const WORK = 3e7;

/**
 * Mercator's projection, in degrees of longitude.
 * @param {number} latitude
 */
export function northing(latitude) {
  const radians = (Math.max(-85, Math.min(85, latitude)) * Math.PI) / 180;
  return (-Math.asinh(Math.tan(radians)) * 180) / Math.PI;
}

/**
 * @param {View} view
 * @returns {{points: Map<string, Point>, isGeographic: boolean}}
 */
export function layOut({ routers, links }) {
  const places = new Map(routers.map((router, place) => [router.id, place]));
  /** @type {number[][]} */
  const neighbors = routers.map(() => []);
  for (const link of links) {
    const [a, b] = link.map((end) => places.get(end.router) ?? 0);
    neighbors[a].push(b);
    neighbors[b].push(a);
  }
  const known = routers.map(
    ({ position }) => position && { x: position.longitude, y: northing(position.latitude) },
  );
  const isGeographic = new Set(known.map((it) => JSON.stringify(it)).filter((it) => it !== "null")).size > 1;
  const points = isGeographic ? amongNeighbors(known, neighbors) : byDistance(neighbors);
  return { points: new Map(routers.map((it, place) => [it.id, points[place]])), isGeographic };
}

/**
 * A router without coordinates goes between its neighbors.
 * @param {(Point | null)[]} known
 * @param {number[][]} neighbors
 */
function amongNeighbors(known, neighbors) {
  const fixed = known.flatMap((point) => point ?? []);
  const points = known.map((point) => point ?? mean(fixed));
  for (let round = 0; round < 50; round++) {
    neighbors.forEach((others, place) => {
      if (!known[place] && others.length) points[place] = mean(others.map((it) => points[it]));
    });
  }
  return spacedOut(points);
}

/**
 * Nudges apart the routers that would hide each other.
 * @param {Point[]} crowded
 */
function spacedOut(crowded) {
  const middle = mean(crowded);
  const radius = Math.max(...crowded.map((it) => Math.hypot(it.x - middle.x, it.y - middle.y)));
  const gap = Math.min(0.1, 20 / crowded.length ** 1.3) * radius;
  // Those on one spot need a direction to part in.
  const points = crowded.map(({ x, y }, it) => ({ x: x + (gap * Math.cos(it)) / 50, y: y + (gap * Math.sin(it)) / 50 }));
  for (let round = 0; round < Math.min(30, WORK / points.length ** 2); round++) {
    points.forEach((a, from) => {
      for (const b of points.slice(0, from)) {
        if (Math.hypot(a.x - b.x, a.y - b.y) < gap) space(a, b, gap, 0.5);
      }
    });
  }
  return points;
}

/**
 * Moves two points a `share` of the way toward being `wanted` apart.
 * @type {(a: Point, b: Point, wanted: number, share: number) => void}
 */
function space(a, b, wanted, share) {
  const [x, y] = [a.x - b.x, a.y - b.y];
  const length = Math.hypot(x, y) || 1e-6;
  const pull = (share * (length - wanted)) / length / 2;
  [a.x, a.y, b.x, b.y] = [a.x - pull * x, a.y - pull * y, b.x + pull * x, b.y + pull * y];
}

/** @param {Point[]} points */
function mean(points) {
  const sum = points.reduce((a, b) => ({ x: a.x + b.x, y: a.y + b.y }));
  return { x: sum.x / points.length, y: sum.y / points.length };
}

/**
 * Pulls each pair of routers toward being as far apart as they are in hops, ever more gently.
 * @param {number[][]} neighbors
 */
function byDistance(neighbors) {
  const count = neighbors.length;
  const hops = neighbors.map((_, from) => hopsFrom(from, neighbors));
  const points = neighbors.map((_, it) => ({ x: Math.cos(2.4 * it), y: Math.sin(2.4 * it) }));
  const rounds = Math.max(4, Math.min(60, Math.floor(WORK / count ** 2)));
  for (let round = 0; round < rounds; round++) {
    const strength = count * (0.05 / count) ** (round / (rounds - 1));
    points.forEach((a, from) => {
      for (let to = 0; to < from; to++) {
        space(a, points[to], hops[from][to], Math.min(1, strength / hops[from][to] ** 2));
      }
    });
  }
  return levelled(points);
}

/**
 * @param {number} from
 * @param {number[][]} neighbors
 */
function hopsFrom(from, neighbors) {
  const found = new Map([[from, 0]]);
  for (const [at, distance] of found) {
    neighbors[at].filter((it) => !found.has(it)).forEach((it) => found.set(it, distance + 1));
  }
  const beyond = Math.max(...found.values()) + 2;
  return neighbors.map((_, to) => found.get(to) ?? beyond);
}

/**
 * Turns the longest axis to the horizontal, with the first router on the left.
 * @param {Point[]} points
 */
function levelled(points) {
  const middle = mean(points);
  const centred = points.map(({ x, y }) => ({ x: x - middle.x, y: y - middle.y }));
  const doubled = mean(centred.map(({ x, y }) => ({ x: x * x - y * y, y: 2 * x * y })));
  const angle = Math.atan2(doubled.y, doubled.x) / 2;
  const [cos, sin] = [Math.cos(angle), Math.sin(angle)];
  const side = centred[0].x * cos + centred[0].y * sin > 0 ? -1 : 1;
  return centred.map(({ x, y }) => ({ x: side * (x * cos + y * sin), y: y * cos - x * sin }));
}
