// What the page holds, how it is kept fresh, and what its buttons do.

import { byId, fill } from "./dom.js";
import { NetworkMap } from "./map.js";
import { showPreview, showRequests, showSelection, showSummary, showTimeline } from "./panel.js";

const REFRESH_MILLISECONDS = 500;

/** @type {View} */
let view = { probes: null, routers: [], links: [] };
/** @type {Choice | null} */
let choice = null;
/** @type {Preview | null} */
let preview = null;
/** @type {{router: string, request: string} | null} */
let followed = null;
/** @type {MaintenanceRecord | undefined} */
let record;
/** What the last click came to, and why the last refresh failed. */
const troubles = { action: "", refresh: "" };
const map = new NetworkMap((it) => perform("choose", it));

/**
 * @param {string} path
 * @param {unknown} [body]
 */
async function call(path, method = "GET", body) {
  const token = location.hash.slice(1);
  const headers = { "Content-Type": "application/json", ...(token && { Authorization: `Bearer ${token}` }) };
  // Made from the origin, since a browser fetches no address that has a password in it.
  const response = await fetch(`${location.origin}/api/${path}`, { method, headers, body: JSON.stringify(body) });
  const text = await response.text();
  if (!response.ok) throw new Error(text || response.statusText);
  return text && JSON.parse(text);
}

/** @param {string | undefined} id */
const routerPath = (id) => `routers/${view.routers.find((it) => it.id === id)?.member}`;

/** The target that is chosen, and the name that the command line would give its request. */
function target() {
  const end = view.links[choice?.link ?? -1]?.find((it) => it.router === choice?.router);
  return end ? { name: `${end.interface}`, terms: { interface: [end.interface] } } : { name: "node", terms: { node: true } };
}

/** @type {Record<string, (...args: any[]) => unknown>} */
const actions = {
  /** @param {Choice | null} chosen */
  choose(chosen) {
    [choice, preview] = [chosen, null];
  },
  async preview() {
    const asked = choice;
    const answer = await call(`${routerPath(choice?.router)}/preview`, "POST", target().terms);
    if (choice === asked) preview = answer;
  },
  /** @param {string} mode */
  async request(mode) {
    const [{ name, terms }, router] = [target(), `${choice?.router}`];
    const requests = view.routers.find((it) => it.id === router)?.requests;
    if (mode !== "shutdown" && requests?.some((it) => it.name === name && it.mode === "shutdown")) {
      throw new Error("That is being shut down. Restore it first.");
    }
    const description = byId("actions").querySelector("input")?.value || undefined;
    await call(`${routerPath(router)}/requests`, "POST", { name, mode, description, ...terms });
    [followed, preview] = [{ router, request: name }, null];
  },
  /** @type {(router: string, request: string) => Promise<void>} */
  async restore(router, request) {
    await call(`${routerPath(router)}/requests`, "DELETE", request);
    followed = { router, request };
  },
  /** @type {(router: string, request: string) => void} */
  follow(router, request) {
    followed = { router, request };
  },
};

/** @param {unknown} error */
const explain = (error) => (error instanceof TypeError ? "The agent does not answer." : error instanceof Error ? error.message : `${error}`);

/**
 * @param {string} action
 * @param {unknown[]} args
 */
async function perform(action, ...args) {
  troubles.action = "";
  try {
    await actions[action](...args);
  } catch (error) {
    troubles.action = explain(error);
  }
  draw();
}

function draw() {
  fill("trouble", troubles.refresh || troubles.action);
  if (!view.routers.length) return;
  map.show(view, choice, preview);
  showSummary(view);
  showSelection(view, choice);
  showPreview(view, preview);
  showRequests(view);
  showTimeline(record, view.routers.find((it) => it.id === followed?.router)?.name);
}

/** @param {Link | undefined} link */
const identity = (link) => JSON.stringify(link?.map((end) => [end.router, end.interface]));

async function refresh() {
  const started = performance.now();
  try {
    const earlier = view;
    view = await call("view");
    // On a router's page links come and go, and the chosen one may have changed its place.
    if (choice && choice.link !== null && identity(view.links[choice.link]) !== identity(earlier.links[choice.link])) {
      actions.choose(null);
    }
    const busy = view.routers.find((it) => it.requests?.length);
    const isLive = view.routers.some((it) => it.id === followed?.router && it.requests?.some(({ name }) => name === followed?.request));
    if (busy?.requests && !isLive) followed = { router: busy.id, request: busy.requests[0].name };
    /** @type {MaintenanceRecord[]} */
    const records = (followed && (await call(`${routerPath(followed.router)}/records`)).record) ?? [];
    record = records.filter((it) => it.request === followed?.request).sort((a, b) => b.id - a.id)[0];
    troubles.refresh = "";
  } catch (error) {
    troubles.refresh = explain(error);
  }
  draw();
  // A large network is asked less often, so that looking at it does not slow it down.
  setTimeout(refresh, Math.max(REFRESH_MILLISECONDS, 4 * Math.min(2000, performance.now() - started)));
}

document.addEventListener("click", ({ target: clicked }) => {
  const action = clicked instanceof HTMLElement && clicked.dataset.action;
  if (!action) return;
  const [name, ...args] = JSON.parse(action);
  perform(name, ...args);
});
refresh();
