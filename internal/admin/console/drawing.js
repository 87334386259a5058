// Draws a graph: its boxes as buttons and links, over its edges as SVG.

import { badge, count, fill, h, number, svg, toneOf, visible } from "./dom.js";
import { layout } from "./layout.js";

const lineHeight = 19;
const boxPadding = { x: 22, y: 12 };
const maxStages = 2;
// Past this many edges, those with nothing to report are drawn faintly.
const crowd = 80;
export const edgeStates = ["matched", "unmatched", "undecided", "held", "incompatible"];

// The keys name a box or an edge from one answer to the next.
export const appKey = (app) => JSON.stringify(["app", app.guid, app.host, app.focus && app.folded && "focus"]);
export const topicKey = (topic) => JSON.stringify(["topic", topic.name, topic.domain, topic.tag, Boolean(topic.folded), topic.rest]);
export const edgeKey = (graph, edge) => `${edge.role} ${appKey(graph.apps[edge.app])} ${topicKey(graph.topics[edge.topic])}`;

export const appTitle = (app) => (app.folded ? count(app.folded, "application") : visible(app.name ?? app.guid));
export const topicTitle = (topic) => visible(topic.rest ? `${topic.name}…` : topic.ros?.name ?? topic.name);
const branchOf = (topic) => (topic.ros?.name ?? topic.name).replace(topic.folded && !topic.rest ? /[^/]*\/$/ : /[^/]*$/, "");

const line = (...children) => children.some(Boolean) && h("span", { class: "line" }, children);
const note = (text) => text && h("span", { class: "faint" }, text);

// markOf tells an application from others of its name and host.
function markOf(app, graph) {
  const alike = graph.apps.filter((other) => other !== app && app.name && other.name === app.name && other.host === app.host);
  return alike.length > 0 && (app.pid && alike.every((other) => other.pid !== app.pid) ? `pid ${app.pid}` : app.guid);
}

function appBox(app, graph, { grouping, open }) {
  const among = graph.apps.some((other) => other !== app && (!app.host || other.host === app.host));
  const title = app.folded && among ? `${number(app.folded)} more applications` : appTitle(app);
  const group = grouping === "host" && app.host;
  const element = box(`app${app.focus ? " focus" : ""}`, appKey(app), app.folded && open(app.host && !app.focus ? { host: app.host } : null), title,
    line(!group && app.host && note(`on ${visible(app.host)}`), app.orphan && badge("orphan")), line(note(markOf(app, graph))));
  return { element, group };
}

function topicBox(topic, graph, { grouping, open }) {
  const { stages = [], stage_count: stageCount = 0 } = topic;
  const group = grouping === "branch" && branchOf(topic) !== "/" && branchOf(topic);
  const whole = topicTitle(topic);
  const title = (group && whole.slice(visible(group).length)) || whole;
  const mixed = graph.topics.some((other) => !other.folded && (other.domain !== topic.domain || other.tag !== topic.tag));
  const tone = topic.conflicts ? "bad" : stages[0]?.state === "broken" ? "bad" : topic.held ? "warn" : "plain";
  const element = box(`topic is-${tone}`, topicKey(topic), topic.folded && open(topic.rest ? null : { prefix: topic.name }), title,
    line(note(topic.folded ? `${number(topic.folded)} ${topic.rest ? "more " : ""}topics` : topic.ros?.part && `${topic.ros.kind} ${topic.ros.part}`)),
    line(mixed && !topic.folded && note(`domain ${topic.domain} ${visible(topic.tag ?? "")}`)),
    stages.slice(0, maxStages).map(({ route, stage, state }) => line(badge(`${route} › ${stage}${state === "broken" ? " broken" : ""}`, toneOf(state)))),
    line(stageCount > maxStages && note(`and ${count(stageCount - maxStages, "more stage")}`)),
    line(topic.conflicts > 0 && badge(topic.conflicts === 1 ? "mismatch" : `${number(topic.conflicts)} mismatches`, "bad"), topic.held > 0 && badge(`${number(topic.held)} held`, "warn")));
  element.title = whole;
  return { element, group, topic: true };
}

// A box that stands for several is a link to where they are drawn.
const box = (kind, key, href, title, ...lines) => h(href ? "a" : "button",
  { class: `box ${kind}${href ? " folded" : ""}`, "data-key": key, href: href || false, type: !href && "button", title }, h("span", { class: "line title" }, title), lines);

function put(element, { x, y, width, height }) {
  Object.assign(element.style, { left: `${x}px`, top: `${y}px`, width: `${width}px`, height: `${height}px` });
  return element;
}

// measure lets the browser size each box, out of sight.
function measure(stage, boxes) {
  const ruler = h("div", { class: "ruler" }, boxes.map(({ element, group }) => h("div", {}, element.cloneNode(true), group && frame(group))));
  stage.append(ruler);
  boxes.forEach((box, i) => Object.assign(box, {
    width: Math.ceil(ruler.children[i].getBoundingClientRect().width) + 1, height: box.element.children.length * lineHeight + boxPadding.y,
  }));
  ruler.remove();
}

const frame = (group, href) => h("div", { class: "frame" }, h("a", { href, title: visible(group) }, visible(group)));

export const arrowheads = () => svg("svg", { class: "arrowheads", "aria-hidden": "true" }, svg("defs", {}, [...edgeStates, "lit"].map((state) => svg("marker",
  { id: `head-${state}`, class: `is-${state}`, viewBox: "0 0 8 8", refX: 7, refY: 4, markerWidth: 8, markerHeight: 8, markerUnits: "userSpaceOnUse", orient: "auto" },
  svg("path", { d: "M0 .5 8 4 0 7.5z" })))));

export const legend = () => h("div", { class: "legend faint" },
  h("span", {}, h("i", { class: "box app" }), "application"), h("span", {}, h("i", { class: "box topic" }), "topic"),
  edgeStates.map((state) => h("span", {},
    svg("svg", { width: 34, height: 10, "aria-hidden": "true" }, svg("g", { class: `edge is-${state}` }, svg("path", { class: "stroke", d: "M0 5H32" }))), state)));

// draw fills stage with a graph. open gives the link to another view, or with null to more of this one.
export function draw(stage, graph, options) {
  const boxes = [...graph.apps.map((app) => appBox(app, graph, options)), ...graph.topics.map((topic) => topicBox(topic, graph, options))];
  measure(stage, boxes);
  const ends = graph.edges.map(({ app, topic, role }) => (role === "writer" ? { from: app, to: graph.apps.length + topic } : { from: graph.apps.length + topic, to: app }));
  const places = layout(boxes, ends, stage.clientWidth - 2 * boxPadding.x);
  const edges = graph.edges.map((edge, i) => svg("g",
    { class: `edge is-${edge.state}`, "data-key": edgeKey(graph, edge), "data-app": appKey(graph.apps[edge.app]), "data-topic": topicKey(graph.topics[edge.topic]) },
    svg("title", {}, `${appTitle(graph.apps[edge.app])} ${edge.role === "writer" ? "writes" : "reads"} ${topicTitle(graph.topics[edge.topic])}: ${edge.state}`),
    svg("path", { class: "target", d: places.paths[i] }), svg("path", { class: "stroke", d: places.paths[i] })));
  const sheet = h("div", { class: `sheet${edges.length > crowd ? " crowded" : ""}` },
    places.frames.map((place) => put(frame(place.group, options.open({ [options.grouping === "host" ? "host" : "prefix"]: place.group })), place)),
    // What is in trouble is drawn on top.
    svg("svg", { width: places.width, height: places.height }, edgeStates.map((state) => edges.filter((_, i) => graph.edges[i].state === state))),
    boxes.map(({ element }, i) => put(element, places.boxes[i])));
  Object.assign(sheet.style, { width: `${places.width}px`, height: `${places.height}px` });
  fill(stage, sheet);
}

// highlight marks the chosen box or edge, and brings out all that it or the one pointed at touches.
export function highlight(stage, chosen, pointed) {
  const keys = [chosen, pointed].filter(Boolean);
  const lit = new Set(keys);
  for (const { dataset } of stage.querySelectorAll(".edge")) {
    if ([dataset.key, dataset.app, dataset.topic].some((key) => keys.includes(key))) lit.add(dataset.key).add(dataset.app).add(dataset.topic);
  }
  stage.classList.toggle("dimmed", Boolean(chosen) && lit.size > 1);
  for (const element of stage.querySelectorAll("[data-key]")) {
    element.classList.toggle("lit", lit.has(element.dataset.key));
    element.classList.toggle("chosen", element.dataset.key === chosen);
  }
}
