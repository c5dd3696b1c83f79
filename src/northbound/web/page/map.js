// The map. A link has two halves, and each shows what leaves the router that it touches.

import { byId, set, svg } from "./dom.js";
import { layOut, northing } from "./layout.js";

/** In OSPF and in IS-IS. */
const DRAINED_COSTS = [65535, 16777214];
const MARGIN = 60;
/** The width of a letter in a name, at most. */
const LETTER = 8;
/** Beyond this many pixels, a press moves the map and is no click. */
const SLACK = 4;

/** @param {End} end */
export function utilization({ rate, capacity }) {
  return rate !== null && capacity ? rate / capacity : null;
}

/** @param {Router} router */
function activeRequests(router) {
  const phases = ["draining", "blocked", "drained", "shut-down"];
  return (router.requests ?? []).filter((it) => phases.includes(it.state?.phase ?? ""));
}

/**
 * @param {End} end
 * @param {Link} link
 * @param {Map<string, Router>} routers
 */
function condition(end, link, routers) {
  /** @param {End} it */
  const isHeld = (it) =>
    activeRequests(/** @type {Router} */ (routers.get(it.router))).some(
      ({ node, state }) => !node && state?.interface?.some(({ name }) => name === it.interface),
    );
  const share = utilization(end) ?? 0;
  if (link.some(({ port }) => port && port !== "up")) return "down";
  if (DRAINED_COSTS.includes(end.cost ?? 0) || link.some(isHeld)) return "drained";
  return share > 0.8 ? "full" : share > 0.002 ? "loaded" : "idle";
}

/** @param {string[]} ids */
const pair = (ids) => [...ids].sort().join(" ");

export class NetworkMap {
  #element = byId("map");
  #graticule = svg("path", { class: "graticule" });
  #shape = "";
  /** @type {ReturnType<typeof layOut>} */
  #layout = { points: new Map(), isGeographic: false };
  /** @type {{link: Link, bend: number, group: SVGElement}[]} */
  #links = [];
  /** @type {{router: Router, degree: number, group: SVGElement}[]} */
  #routers = [];
  #camera = { x: 0, y: 0, scale: 1 };
  #dragged = 0;
  #choose;

  /** @param {(choice: Choice | null) => void} choose */
  constructor(choose) {
    this.#choose = choose;
    const element = this.#element;
    new ResizeObserver(() => this.#fit()).observe(element);
    element.addEventListener("pointerdown", () => (this.#dragged = 0));
    element.addEventListener("pointermove", ({ buttons, movementX, movementY }) => {
      if (!buttons) return;
      this.#dragged += Math.hypot(movementX, movementY);
      this.#move(movementX, movementY, 1);
    });
    element.addEventListener("wheel", (event) => {
      event.preventDefault();
      const [box, zoom] = [element.getBoundingClientRect(), Math.exp(-event.deltaY / 500)];
      this.#move((event.clientX - box.x) * (1 - zoom), (event.clientY - box.y) * (1 - zoom), zoom);
    });
    element.addEventListener("click", ({ target }) => {
      if (target === element && this.#dragged < SLACK) choose(null);
    });
  }

  /**
   * @param {View} view
   * @param {Choice | null} choice
   * @param {Preview | null} preview
   */
  show(view, choice, preview) {
    const shape = JSON.stringify([view.routers.map((it) => it.id), view.links.flat().map((it) => it.router)]);
    if (shape !== this.#shape) this.#build(view);
    this.#shape = shape;

    const far = new Set(preview?.link?.map((it) => it.neighbor));
    /** @param {{hop: {router: string}[]}[]} detours */
    const hops = (detours) => new Set(detours.flatMap(({ hop }) => hop.slice(1).map((to, at) => pair([hop[at].router, to.router]))));
    const detours = preview?.detour ?? [];
    const [all, main] = [hops(detours), hops(detours.filter((it) => far.has(it.to)))];
    const routers = new Map(view.routers.map((it) => [it.id, it]));
    const busiest = Math.max(1, ...view.links.flat().map((it) => it.rate ?? 0));
    view.links.forEach((link, place) => {
      const [{ group }, ends] = [this.#links[place], pair(link.map((it) => it.router))];
      const isChosen = choice?.link === place;
      group.classList.toggle("selected", isChosen);
      group.classList.toggle("detour", !isChosen && all.has(ends));
      group.classList.toggle("main", main.has(ends));
      link.forEach((end, side) => {
        const kind = condition(end, link, routers);
        const width = ["down", "drained"].includes(kind) ? 3 : 1.5 + (4 * (end.rate ?? 0)) / busiest;
        set(group.children[side + 1], { class: `wire ${kind}`, "stroke-width": width.toFixed(1) });
      });
    });
    view.routers.forEach((router, place) => {
      const { classList } = this.#routers[place].group;
      classList.toggle("selected", choice?.router === router.id && choice.link === null);
      classList.toggle("drained", router.starting || activeRequests(router).some((it) => it.node));
      classList.toggle("bad", preview?.["cut-off-router"]?.includes(router.id) ?? false);
    });
  }

  /** @param {View} view */
  #build(view) {
    this.#layout = layOut(view);
    const names = new Map(view.routers.map((it) => [it.id, it.name]));
    /** @type {Map<string, number>} */
    const parallel = new Map();
    this.#links = view.links.map((link, place) => {
      const ends = pair(link.map((it) => it.router));
      const earlier = parallel.get(ends) ?? 0;
      parallel.set(ends, earlier + 1);
      const side = (earlier % 2 ? 1 : -1) * (link[0].router < link[1].router ? 1 : -1);
      const label = link.map((it) => `${names.get(it.router)} ${it.interface ?? ""}`.trim()).join(" to ");
      const paths = [svg("path", { class: "halo" }), svg("path", {}), svg("path", {})];
      const group = this.#choosable("link", label, { router: link[0].router, link: place }, paths);
      return { link, bend: 36 * side * Math.ceil(earlier / 2), group };
    });
    const radius = view.routers.length > 100 ? 3.5 : 6;
    this.#routers = view.routers.map((router) => {
      const parts = [svg("circle", { r: radius }), svg("text", { x: radius + 4, y: -radius }, router.name)];
      const degree = view.links.filter((link) => link.some((it) => it.router === router.id)).length;
      return { router, degree, group: this.#choosable("router", router.name, { router: router.id, link: null }, parts) };
    });
    const groups = [...this.#links, ...this.#routers].map((it) => it.group);
    this.#element.replaceChildren(this.#graticule, ...groups);
    this.#fit();
  }

  /**
   * @param {string} kind
   * @param {string} label
   * @param {Choice} choice
   * @param {SVGElement[]} parts
   */
  #choosable(kind, label, choice, parts) {
    const attributes = { class: kind, role: "button", tabindex: 0, "aria-label": label };
    const group = svg("g", attributes, ...parts, svg("title", {}, label));
    group.addEventListener("click", () => this.#dragged < SLACK && this.#choose(choice));
    group.addEventListener("keydown", ({ key }) => ["Enter", " "].includes(key) && this.#choose(choice));
    return group;
  }

  #fit() {
    const points = [...this.#layout.points.values()];
    if (!points.length) return;
    const { width, height } = this.#element.getBoundingClientRect();
    const [xs, ys] = [points.map((it) => it.x), points.map((it) => it.y)];
    const [left, right, top, bottom] = [xs, ys].flatMap((it) => [Math.min(...it), Math.max(...it)]);
    const names = Math.min(width / 4, LETTER * Math.max(...this.#routers.map((it) => it.router.name.length)));
    const scale = Math.min((width - MARGIN - names) / (right - left || 1), (height - 2 * MARGIN) / (bottom - top || 1));
    this.#camera = { x: (width - names - scale * (left + right)) / 2, y: (height - scale * (top + bottom)) / 2, scale };
    this.#place();
  }

  /**
   * @param {number} right
   * @param {number} down
   * @param {number} zoom
   */
  #move(right, down, zoom) {
    const { x, y, scale } = this.#camera;
    this.#camera = { x: x * zoom + right, y: y * zoom + down, scale: scale * zoom };
    this.#place();
  }

  /** @param {Point | undefined} point */
  #onScreen(point) {
    const { x, y, scale } = this.#camera;
    return { x: x + scale * (point?.x ?? 0), y: y + scale * (point?.y ?? 0) };
  }

  #place() {
    const { points, isGeographic } = this.#layout;
    /** @type {(a: Point, b: Point) => Point} */
    const halfway = (a, b) => ({ x: (a.x + b.x) / 2, y: (a.y + b.y) / 2 });
    /** @type {(...through: Point[]) => string} */
    const curve = (...through) => through.map(({ x, y }, at) => `${["M", "Q", ""][at]}${x} ${y}`).join(" ");
    for (const { link, bend, group } of this.#links) {
      const [a, b] = link.map((end) => this.#onScreen(points.get(end.router)));
      const [middle, lean] = [halfway(a, b), bend / (Math.hypot(b.x - a.x, b.y - a.y) || 1)];
      const control = { x: middle.x + lean * (b.y - a.y), y: middle.y - lean * (b.x - a.x) };
      set(group.children[0], { d: curve(a, control, b) });
      [a, b].forEach((end, side) => set(group.children[side + 1], { d: curve(end, halfway(end, control), halfway(middle, control)) }));
    }
    // Where names would overlap, that of the router with the most links is shown.
    /** @type {(Point & {end: number})[]} */
    const labels = [];
    for (const { router, group } of [...this.#routers].sort((a, b) => b.degree - a.degree)) {
      const { x, y } = this.#onScreen(points.get(router.id));
      const end = x + LETTER * router.name.length + 4;
      const isFree = !labels.some((it) => Math.abs(it.y - y) < 13 && it.x < end && x < it.end);
      if (isFree) labels.push({ x, y, end });
      set(group, { transform: `translate(${x} ${y})` });
      set(group.children[1], { visibility: isFree ? "visible" : "hidden" });
    }
    const degrees = isGeographic ? Array.from({ length: 37 }, (_, it) => 10 * it - 180) : [];
    const lines = degrees.map((degree) => {
      const { x, y } = this.#onScreen({ x: degree, y: northing(degree) });
      return `M${x} 0v9999${Math.abs(degree) < 90 ? `M0 ${y}h9999` : ""}`;
    });
    set(this.#graticule, { d: lines.join("") });
  }
}
