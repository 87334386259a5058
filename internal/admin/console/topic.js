// One topic's writers and readers, with the reasons for each mismatch.

import { get } from "./api.js";
import { application, badge, card, count, faint, fill, h, heading, link, listed, name, notice, number, space, table, topicLink, visible } from "./dom.js";

const maxRows = 200;
// An endpoint's GUID starts with its participant's.
const prefixDigits = 24;

export function topicPage(query) {
  const topic = query.get("name") ?? "";
  const body = h("div", { class: "stack" });
  const update = async () => {
    const why = await get("v1/why", { topic, mismatches: true, limit: maxRows });
    fill(body,
      why.near.length > 0 && notice("warn", "Nothing here has a counterpart. Near names: ", listed(why.near.map(topicLink))),
      why.pairs > 0 && verdicts(why),
      ["writer", "reader"].map((role) => endpoints(role, why.endpoints.filter((endpoint) => endpoint.role === role))));
  };
  const drain = h("a", { class: "button", href: link("drains", { topics: topic }) }, "Drain…");
  const graph = h("a", { class: "button end", href: link("graph", { prefix: topic }) }, "Graph");
  return { element: h("div", { class: "stack" }, heading(h("h1", {}, visible(topic)), graph, drain), body), update };
}

const who = (endpoint) => [
  h("div", {}, application({ ...endpoint, name: endpoint.app, guid: endpoint.guid.slice(0, prefixDigits) })),
  h("div", { class: "faint" }, name(endpoint.guid)),
];

function reason({ cause, offered, requested, advice }) {
  const values = (offered || requested) && ["writer ", name(offered), ", reader ", name(requested)];
  return h("div", {}, h("b", {}, cause.replaceAll("_", " "), ": "), values, h("div", { class: "faint" }, visible(advice)));
}

export function pairsTable(pairs, endpoints) {
  const byGUID = new Map(endpoints.map((endpoint) => [endpoint.guid, endpoint]));
  return table(["Writer", "Reader", "Verdict", "Reasons"], pairs.map((pair) =>
    [who(byGUID.get(pair.writer)), who(byGUID.get(pair.reader)), badge(pair.verdict), pair.reasons.map(reason)]));
}

function verdicts(why) {
  if (!why.items.length && !why.next) return notice("good", `Every writer and reader are compatible (${count(why.pairs, "pair")}).`);
  return card("Mismatches",
    pairsTable(why.items, why.endpoints),
    h("p", { class: "faint" }, why.next ? "There may be more; ttir why --json lists them all." : `Compatible: ${number(why.pairs - why.items.length)} of ${count(why.pairs, "pair")}.`));
}

function endpoints(role, all) {
  return card(count(all.length, role),
    table(["Endpoint", "Domain", "Vendor", "Type", "QoS", "Partitions", ""], all.slice(0, maxRows).map((endpoint) => [
      who(endpoint), space(endpoint), [endpoint.vendor, endpoint.version && ` ${visible(endpoint.version)}`], name(endpoint.ros_type ?? endpoint.type),
      endpoint.qos ? `${endpoint.qos.reliability}, ${endpoint.qos.durability}` : faint("unknown"),
      endpoint.partitions.length ? listed(endpoint.partitions.map(name)) : faint("default"),
      [endpoint.drain && badge(`drain ${endpoint.drain}`, "warn"), endpoint.orphan && badge("orphan")],
    ]), `Nobody has a ${role} on this topic.`),
    all.length > maxRows && h("p", { class: "faint" }, `These are the first ${maxRows}.`));
}
