// The topic tree. Only open branches are fetched, a page at a time, so its size does not matter.

import { get } from "./api.js";
import { badge, card, count, faint, fill, h, heading, link, name, number, space, table, topicLink } from "./dom.js";
import { quote } from "./shell.js";

const pageSize = 100;
const maxPageSize = 10000;
const titles = ["Name", "Domain", "#Writers", "#Readers", "#Fan-out", "#Churn/min", "#Introduce", "Health"];

// open has the limit of each open branch. It outlives the page, so that Back finds the tree as it was.
const open = new Map([["", pageSize]]);

export function topicsPage(query, refresh) {
  let searchLimit = pageSize;
  const search = h("input", {
    id: "search", class: "end", type: "search", placeholder: "Search topics", "aria-label": "Search topics",
    value: query.get("search") ?? "", autofocus: query.has("search"),
    oninput: () => {
      searchLimit = pageSize;
      history.replaceState(null, "", link("topics", search.value ? { search: search.value } : {}));
      refresh();
    },
  });
  const body = h("div", { class: "stack" }, faint("Loading…"));

  const more = (key, depth, grow) => [
    indent(depth, h("button", { class: "quiet leaf", "data-key": `more ${key}`, "data-row": true, onclick: () => { grow(); refresh(); } }, "Show more")),
    ...titles.slice(1).map(() => ""),
  ];
  const larger = (limit) => Math.min(limit * 3, maxPageSize);

  const branchRow = (branch, depth, label) => {
    const onclick = () => {
      if (!open.delete(branch.name)) open.set(branch.name, pageSize);
      refresh();
    };
    const button = h("button", { class: "branch", "aria-expanded": String(open.has(branch.name)), "data-key": branch.name, "data-row": true, onclick }, name(label));
    return [indent(depth, button, faint(" ", count(branch.topics, "topic"))), "", ...figures(branch)];
  };

  async function level(prefix, depth) {
    const limit = open.get(prefix);
    const [branches, topics] = await Promise.all(["v1/branches", "v1/topics"].map((path) => get(path, { prefix, direct: true, limit })));
    const below = await Promise.all(branches.items.map((branch) => (open.has(branch.name) ? level(branch.name, depth + 1) : [])));
    const rows = [
      ...branches.items.flatMap((branch, i) => [branchRow(branch, depth, branch.name.slice(prefix.length)), ...below[i]]),
      ...topics.items.map((topic) => topicRow(topic, depth, topic.name.slice(prefix.length) || topic.name)),
    ];
    if (branches.next || topics.next) rows.push(more(prefix, depth, () => open.set(prefix, larger(limit))));
    return rows;
  }

  async function found(text) {
    const topics = await get("v1/topics", { search: text, limit: searchLimit });
    const rows = topics.items.map((topic) => topicRow(topic, 0, topic.name));
    if (topics.next) rows.push(more("search", 0, () => { searchLimit = larger(searchLimit); }));
    return rows;
  }

  async function update() {
    const text = search.value;
    const [rows, hot] = await Promise.all([text ? found(text) : level("", 0), get("v1/hot-topics", { search: text })]);
    const empty = text ? ["No topic's name contains ", name(text), "."] : ["No topics. Start an application with ", name("ttir-agent exec -- COMMAND"), "."];
    fill(body, card("", table(titles, rows, empty)), hot.items.length > 0 && hotCard(hot.items));
  }

  const element = h("div", { class: "stack", onkeydown: (event) => move(event, body) }, heading(h("h1", {}, "Topics"), search), body);
  return { element, update };
}

function indent(depth, ...children) {
  const cell = h("div", {}, children);
  cell.style.paddingLeft = `${18 * depth}px`;
  return cell;
}

function topicRow(topic, depth, label) {
  const key = `${topic.name} ${topic.domain} ${topic.tag ?? ""}`;
  const anchor = h("a", { class: "leaf", href: link("topic", { name: topic.name }), "data-key": key, "data-row": true }, name(label));
  const ros = topic.ros && faint(" ROS ", topic.ros.name, topic.ros.part && ` (${topic.ros.kind} ${topic.ros.part})`);
  return [indent(depth, anchor, ros), space(topic), ...figures(topic)];
}

function figures({ writers, readers, health, scope = "global" }) {
  const troubles = [
    health.qos_conflicts > 0 && badge(count(health.qos_conflicts, "conflict"), "bad"),
    health.unmatched > 0 && badge(`${number(health.unmatched)} unmatched`, "warn"),
    health.drained > 0 && badge(`${number(health.drained)} drained`, "warn"),
    health.confined > 0 && badge(`${number(health.confined)} confined`, "warn"),
    health.damped && badge("damped"),
  ].filter(Boolean);
  return [writers, readers, health.fan_out, Math.round(health.churn_per_minute), health.introduce_ms ? `${health.introduce_ms.toFixed(1)} ms` : "–",
    [troubles.length ? troubles : badge("ok", "good"), scope !== "global" && badge(scope), health.estimated && badge("estimated")]];
}

const hotCard = (topics) => card("Hot topics",
  table(["Topic", "Domain", "#Introductions", "Relief", "#Would save"], topics.slice(0, pageSize).map((topic) => [
    topicLink(topic.name), space(topic), topic.health.introductions,
    topic.relief ? h("a", { href: link("policies", { branch: topic.name, scope: topic.relief }) }, name(`ttir policy set ${quote(topic.name)} ${topic.relief}`)) : faint("no policy would help"), topic.saved,
  ])),
  topics.length > 1 && h("p", { class: "faint" }, "The savings of “related” need it on all of these: one that stays global keeps everyone related."));

// move lets the arrow keys walk the rows, and open and close branches.
function move(event, body) {
  const rows = [...body.querySelectorAll("[data-row]")];
  const at = rows.indexOf(event.target);
  const step = { ArrowDown: 1, ArrowUp: -1 }[event.key];
  const toggles = { ArrowRight: "false", ArrowLeft: "true" }[event.key];
  if (step) rows[at + step]?.focus();
  else if (toggles && event.target.ariaExpanded === toggles) event.target.click();
  else return;
  event.preventDefault();
}
