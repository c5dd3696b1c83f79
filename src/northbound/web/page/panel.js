// The column beside the map.

import { button, counted, fill, html } from "./dom.js";
import { utilization } from "./map.js";

/** @param {number} rate */
function bits(rate) {
  const power = Math.max(0, Math.min(4, Math.floor(Math.log10(rate) / 3)));
  return `${Number((rate / 1000 ** power).toPrecision(3))} ${["", "k", "M", "G", "T"][power]}bit/s`;
}

/** @param {string | undefined} name */
const words = (name) => name?.replaceAll("-", " ");

/** @param {number | undefined} value */
const percent = (value) => (value === undefined ? "" : `${value}%`);

/** @type {(cell: "th" | "td", ...cells: (Node | string)[]) => HTMLElement} */
const row = (cell, ...cells) => html("tr", "", ...cells.map((it) => html(cell, "", it)));

/** @param {string} text */
const sentence = (text) => text + (text.endsWith(".") ? "" : ".");

/**
 * @param {View} view
 * @param {string} id
 */
const nameOf = (view, id) => view.routers.find((it) => it.id === id)?.name ?? id;

/** @param {View} view */
export function showSummary({ routers, links, probes }) {
  const whose = probes ? "A lab" : `As ${routers[0].name} sees it`;
  fill("summary", `${whose}: ${counted(routers.length, "router")}, ${counted(links.length, "link")}`);
  const badge = probes && html("span", `badge ${probes.lost + probes.looped ? "bad" : "good"}`, `${probes.lost} lost, ${probes.looped} looped`);
  fill("probes", probes && `${counted(probes.sent, "probe")} `, badge);
}

/**
 * @param {View} view
 * @param {Choice | null} choice
 */
export function showSelection(view, choice) {
  const router = view.routers.find((it) => it.id === choice?.router);
  if (!choice || !router) {
    fill("actions");
    return fill("selection", html("p", "faint", "Choose a link or a router to see what draining it would do."));
  }
  const link = choice.link === null ? null : view.links[choice.link];
  const rows = view.links.flatMap((ends, place) =>
    ends.flatMap((end, side) => {
      if (link ? ends !== link : end.router !== router.id) return [];
      const name = link ? nameOf(view, end.router) : `to ${nameOf(view, ends[1 - side].router)}`;
      const label = (link ? [name, end.interface] : [end.interface, name]).join(" ").trim();
      const share = utilization(end);
      const load = end.port && end.port !== "up" ? end.port : end.rate === null ? "" : bits(end.rate);
      const chooser = button(label, ["choose", { router: end.router, link: place }], "plain");
      const line = row("td", chooser, `${end.cost ?? ""}`, load, percent(share === null ? undefined : Math.ceil(100 * share)));
      line.classList.toggle("chosen", link !== null && end.router === router.id);
      return line;
    }),
  );
  const far = link?.find((it) => it.router !== router.id);
  fill(
    "selection",
    html("h2", "", router.name, far && ` to ${nameOf(view, far.router)}`),
    !link && router.name !== router.id && html("p", "faint", router.id),
    router.starting && html("p", "note drained", "It has just started, and takes no transit traffic yet."),
    html("table", "", row("th", "from", "cost", "sending", "full"), ...rows),
  );
  const reason = html("input", "");
  reason.placeholder = reason.ariaLabel = "Why? This goes into the record";
  const writes = [button("Drain", ["request", "drain-only"]), button("Shut down", ["request", "shutdown"]), reason];
  fill("actions", router.member !== null && button("Preview", ["preview"]), ...(view.probes ? writes : []));
}

/**
 * @param {View} view
 * @param {Preview | null} preview
 */
export function showPreview(view, preview) {
  if (!preview) return fill("preview");
  const { blocker = [], unreachable = [], load = [], lsp = [], link = [], caveat = [] } = preview;
  const stuck = lsp.filter((it) => it.fate === "no-path").length;
  const costs = link[0]?.step?.map((it) => it.cost).join(" → ");
  const loops = {
    impossible: html("p", "note good", "No router can loop a packet."),
    avoided: html("p", "note good", `Loop-free in steps: ${costs}.`),
    possible: html("p", "note drained", "Packets can loop for a moment."),
  };
  const detours = (preview.detour ?? []).filter((it) => link.some(({ neighbor }) => neighbor === it.to));
  const takers = load.map((it) => row("td", it.interface, percent(it.utilization), percent(it["utilization-after"])));
  const moves = [counted(preview["route-count"], "route"), counted(preview["lsp-count"], "LSP")];
  /** @param {string[]} items */
  const some = (items) => items.slice(0, 4).join(", ") + (items.length > 4 ? ` and ${items.length - 4} more` : "");
  fill(
    "preview",
    html("h3", "", "Preview of a shutdown"),
    ...blocker.map((it) => html("p", "note bad", sentence(it.message))),
    !blocker.length && !stuck && html("p", "note good", "Nothing is in the way."),
    stuck > 0 && html("p", "note bad", `No other path for ${counted(stuck, "LSP")}.`),
    loops[preview.loops],
    unreachable.length > 0 && html("p", "note drained", `Shutting cuts off ${some(unreachable)}.`),
    preview["route-count"] + preview["lsp-count"] > 0 && html("p", "", `It carries ${moves.filter((it) => !it.startsWith("0")).join(" and ")}.`),
    ...detours.slice(0, 3).map((it) => html("p", "", `The way round: ${it.hop.map(({ router }) => nameOf(view, router)).join(" → ")}`)),
    load.length > 0 && html("table", "", row("th", "takes over", "full now", "then, at most"), ...takers),
    caveat.length > 0 && html("details", "faint small", html("summary", "", "What this router cannot know"), ...caveat.map((it) => html("p", "", it))),
  );
}

/** @param {View} view */
export function showRequests(view) {
  const cards = view.routers.flatMap((router) =>
    (router.requests ?? []).flatMap(({ name, description, mode, state }) => [
      html(
        "div",
        "row",
        button(`${router.name}: ${name}`, ["follow", router.id, name], "plain"),
        html("span", `badge ${state?.phase}`, words(state?.phase)),
        view.probes && mode && button("Restore", ["restore", router.id, name]),
      ),
      html("p", "faint", description),
      state?.phase === "shut-down" && !state.forced && html("p", "note good", "Safe to unplug."),
      ...(state?.blocker ?? []).map((it) => html("p", "note bad", sentence(it.message))),
    ]),
  );
  fill("requests", html("h3", "", "Requests"), ...cards, !cards.length && html("p", "faint", "None."));
}

/**
 * @param {MaintenanceRecord | undefined} record
 * @param {string | undefined} router
 */
export function showTimeline(record, router) {
  if (!record) return fill("timeline");
  const events = [...(record.event ?? [])].sort((a, b) => a.number - b.number);
  const items = events.map(({ time, phase, step, detail }) => {
    const seconds = (Date.parse(time) - Date.parse(record.started)) / 1000;
    const when = seconds < 600 ? `${seconds.toFixed(1)} s` : new Date(time).toTimeString().slice(0, 5);
    const what = html("span", "", html("b", "", words(phase)), step && ` ${words(step)}`);
    return html("li", phase ?? "", html("time", "", when), what, html("p", "faint small", detail));
  });
  fill(
    "timeline",
    html("h3", "", `Timeline at ${router}${record.ended ? ", ended" : ""}`),
    html("p", "faint small", `A ${record.target}, asked for by ${record["requested-by"]} at ${new Date(record.started).toLocaleString()}`),
    html("ol", "", ...items),
  );
}
