// The graph of applications and topics: all of it, a branch, or a neighbourhood.

import { get } from "./api.js";
import { details } from "./details.js";
import { count, faint, fill, h, heading, link, listed, name, notice, visible } from "./dom.js";
import { arrowheads, draw, highlight, legend, topicKey, topicTitle } from "./drawing.js";
import { quote } from "./shell.js";

const defaultLimit = 40;
const maxLimit = 160;
const maxEdges = 1500;
const maxTroubles = 8;
const groupings = { host: "Host", branch: "Branch", none: "Nothing" };

export function graphPage(query, refresh) {
  const view = Object.fromEntries(query);
  const { prefix = "", app = "", host = "", builtin = "" } = view;
  const grouping = Object.hasOwn(groupings, view.group ?? "") ? view.group : "host";
  const limit = Math.min(Number(view.limit) || defaultLimit, maxLimit);
  const to = (changes) => link("graph", Object.entries({ ...view, ...changes }).filter(([, value]) => value));
  // A branch narrows the view. Another neighbourhood replaces this one.
  const open = (place) => to(!place ? { limit: Math.min(2 * limit, maxLimit) } : "prefix" in place ? { ...place, limit: "" } : { app: "", host: "", limit: "", ...place });

  let graph = null;
  let drawn = "";
  let chosen = null;
  let revealed = null;
  const keyAt = (target) => target?.closest?.(".stage [data-key]")?.dataset.key;
  const choose = (key) => {
    chosen = key;
    highlight(stage, chosen);
    if (key) refresh();
    else fill(panel);
  };
  const stage = h("div", {
    class: "card stage",
    onclick: (event) => event.target.closest("a") || choose(keyAt(event.target) === chosen ? null : keyAt(event.target)),
    onpointerover: (event) => highlight(stage, chosen, keyAt(event.target)),
    onpointerleave: () => highlight(stage, chosen),
  }, faint("Loading…"));
  const notes = h("div", { class: "stack", onclick: ({ target }) => target.closest("button") && choose(target.closest("button").value) });
  const panel = h("aside", { class: "card panel", "aria-label": "Verdict", onclick: (event) => event.target.id === "close" && choose(null) });

  function redraw() {
    const next = JSON.stringify([graph, stage.clientWidth]);
    if (!graph || next === drawn || !stage.isConnected) return;
    drawn = next;
    if (graph.topics.length) draw(stage, graph, { grouping, open });
    else fill(stage, h("p", { class: "empty" }, prefix || app || host || graph.builtin ? "There is no topic to draw here." : ["No topics. Start an application with ", name("ttir-agent exec -- COMMAND"), "."]));
    highlight(stage, chosen);
  }
  const resizes = new ResizeObserver(() => requestAnimationFrame(redraw));
  resizes.observe(stage);
  const leaving = new AbortController();
  addEventListener("keydown", (event) => event.key === "Escape" && choose(null), { signal: leaving.signal });
  addEventListener("hashchange", () => {
    resizes.disconnect();
    leaving.abort();
  }, { once: true });

  async function update() {
    try {
      graph = await get("v1/graph", { prefix, app, host, limit, builtin: Boolean(builtin), domain: view.domain ?? "" });
    } catch (error) {
      // What has gone must not look as if it still ran.
      if (error.status !== 404) throw error;
      graph = null;
      drawn = "";
      fill(stage, h("p", { class: "empty" }, "No such application is running. It will be drawn when it starts."));
      fill(notes);
      return choose(null);
    }
    redraw();
    fill(notes,
      graph.estimated && notice("warn", "A crowded topic was judged on a sample of its writers, so a mismatch may be missing."),
      troubles(graph, open),
      h("div", { class: "row faint" }, legend(), h("span", { class: "row end" },
        [...graph.apps, ...graph.topics].some((box) => box.folded) && (limit < maxLimit && graph.edges.length < maxEdges ? h("a", { href: open(null) }, "Unfold more") : "Narrow the view to unfold the rest."),
        graph.builtin > 0 && h("a", { href: to({ builtin: "true" }) }, `Show ${count(graph.builtin, "built-in topic")} of ROS 2`),
        builtin && h("a", { href: to({ builtin: "" }) }, "Hide the built-in topics of ROS 2"))));
    const key = chosen;
    const content = key && await details(graph, key, open);
    if (key !== chosen) return;
    fill(panel, content);
    if (key !== revealed) reveal(stage.querySelector(".box.chosen"), panel);
    revealed = key;
  }

  const onsubmit = (event) => {
    event.preventDefault();
    location.hash = to({ prefix: event.target.elements.prefix.value, app: event.target.elements.app.value.trim(), limit: "" });
  };
  const field = (id, label, value) => h("input", { id, type: "search", placeholder: label, "aria-label": label, value: visible(value), spellcheck: "false" });
  const command = ["ttir graph", prefix && quote(prefix), app && `--app ${quote(app)}`, host && `--host ${quote(host)}`,
    view.domain && `--domain ${quote(view.domain)}`, grouping !== "host" && `--group ${grouping}`, builtin && "--all"].filter(Boolean).join(" ");
  const element = h("div", { class: "stack graph" },
    heading(h("h1", {}, "Graph"), trail(view, to),
      h("form", { class: "row end", onsubmit }, field("prefix", "Topics that start with", prefix), field("app", "Around an application", app), h("button", {}, "Draw")),
      h("span", { class: "choices", role: "group", "aria-label": "Group by" }, faint("Group by"),
        Object.entries(groupings).map(([id, label]) => h("a", { href: to({ group: id }), "aria-current": id === grouping && "true" }, label)))),
    notes, stage, h("p", { class: "faint" }, "Click a box or a line for its verdict. ", name(command), " prints this graph."), arrowheads(), panel);
  return { element, update };
}

// troubles names the topics with a mismatch or a broken stage, which a tall graph may have out of sight.
function troubles(graph, open) {
  const troubled = graph.topics.filter((topic) => topic.conflicts > 0 || topic.stages?.[0].state === "broken");
  const pointer = (topic) => (topic.folded ? h("a", { href: open(topic.rest ? null : { prefix: topic.name }) }, h("code", {}, topicTitle(topic)))
    : h("button", { class: "quiet", type: "button", value: topicKey(topic), "data-key": topicKey(topic) }, h("code", {}, topicTitle(topic))));
  return troubled.length > 0 && h("div", { class: "notice bad troubles" }, "In trouble: ", listed(troubled.slice(0, maxTroubles).map(pointer)),
    troubled.length > maxTroubles && ` and ${troubled.length - maxTroubles} more`);
}

// reveal scrolls to a box that is out of the window, or under the panel.
function reveal(box, panel) {
  const place = box?.getBoundingClientRect();
  if (place && (place.top < 0 || place.bottom > panel.getBoundingClientRect().top)) scrollBy(0, place.top - innerHeight / 4);
}

// trail leads back from a neighbourhood or a branch to the whole.
function trail({ prefix = "", app, host }, to) {
  if (!prefix && !app && !host) return null;
  const levels = prefix.match(/[^/]*\/|[^/]+$/g) ?? [];
  return h("span", { class: "trail" }, h("a", { href: to({ prefix: "", app: "", host: "", limit: "" }) }, "Everything"),
    (app || host) && [faint(" › "), h("a", { href: to({ prefix: "" }) }, "around ", name([app, host].filter(Boolean).join(" on ")))],
    levels.length > 0 && faint(" › "),
    levels.map((level, i) => h("a", { href: to({ prefix: levels.slice(0, i + 1).join(""), limit: "" }) }, name(level))));
}
