// What a click in the graph shows: the verdicts of a topic, an application or an edge.

import { get } from "./api.js";
import { appOf, badge, count, drainLink, faint, h, heading, link, listed, name, notice, routeLink, topicLink, visible } from "./dom.js";
import { appKey, appTitle, edgeKey, edgeStates, topicKey, topicTitle } from "./drawing.js";
import { pairsTable } from "./topic.js";

const maxPairs = 200;
// An application's panel asks for the verdicts of this many topics, the worst first.
const maxTopics = 4;

export async function details(graph, key, open) {
  const topic = graph.topics.find((topic) => topicKey(topic) === key);
  const app = graph.apps.find((app) => appKey(app) === key);
  const edge = graph.edges.find((edge) => edgeKey(graph, edge) === key);
  if (topic) return topicDetails(topic);
  if (app) return appDetails(graph, app, open);
  return edge ? edgeDetails(graph, edge, open) : [title("Gone"), h("p", { class: "empty" }, "What you chose is no longer in the graph.")];
}

const title = (text, ...more) => heading(h("h2", {}, text), more, h("button", { id: "close", class: "quiet end", type: "button", "data-key": "close" }, "Close"));
const action = (href, label) => h("a", { class: "button", href }, label);

async function topicDetails(topic) {
  return [
    title(topicTitle(topic), topic.ros && faint(name(topic.name)), action(link("topic", { name: topic.name }), "Endpoints"), action(link("drains", { topics: topic.name }), "Drain…")),
    (topic.stages ?? []).map(({ route, stage, state, providers, min }) => h("p", {}, "Route ", routeLink(route), `, stage ${stage}: has ${providers}, needs ${min} `, badge(state))),
    await verdicts(topic, () => true),
  ];
}

async function appDetails(graph, app, open) {
  const edges = graph.edges.filter((edge) => graph.apps[edge.app] === app).sort((a, b) => edgeStates.indexOf(b.state) - edgeStates.indexOf(a.state));
  const uses = (role, verb) => {
    const own = edges.filter((edge) => edge.role === role);
    return own.length > 0 && h("p", {}, faint(verb), listed(own.map(({ topic, state }) => [topicOrBranch(graph.topics[topic], open), state !== "matched" && [" ", badge(state)]])));
  };
  const troubled = [...new Set(edges.filter((edge) => edge.state !== "matched").map((edge) => graph.topics[edge.topic]))].filter((topic) => !topic.folded);
  return [
    title(appTitle(app), faint(listed([app.host && ["on ", name(app.host)], app.pid && `pid ${app.pid}`, app.name && name(app.guid)].filter(Boolean))), app.orphan && badge("orphan"),
      action(open({ app: appOf(app.name, app.agent) ?? app.guid, prefix: "" }), "Neighbourhood"), action(drainLink(app), "Drain…")),
    uses("writer", "Writes "), uses("reader", "Reads "),
    edges.every((edge) => edge.state === "matched") && notice("good", "It has a counterpart on each of these, and no mismatch."),
    await Promise.all(troubled.slice(0, maxTopics).map(async (topic) => [h("h3", {}, topicTitle(topic)), await verdicts(topic, (endpoint) => endpoint.guid.startsWith(app.guid))])),
    troubled.length > maxTopics && h("p", { class: "faint" }, "Click its other lines for their verdicts."),
  ];
}

const topicOrBranch = (topic, open) => (topic.folded ? h("a", { href: open(topic.rest ? null : { prefix: topic.name }) }, name(topicTitle(topic))) : topicLink(topic.name));

async function edgeDetails(graph, edge, open) {
  const [app, topic] = [graph.apps[edge.app], graph.topics[edge.topic]];
  const own = (endpoint) => endpoint.role === edge.role && (app.folded ? !app.host || endpoint.host === app.host : endpoint.guid.startsWith(app.guid));
  return [
    title(`${appTitle(app)} ${edge.role === "writer" ? "write" : "read"}${app.folded ? "" : "s"} ${topicTitle(topic)}`, badge(edge.state)),
    topic.folded ? h("p", {}, `This line stands for ${count(edge.endpoints, edge.role)}. Open `, topicOrBranch(topic, open), " for their verdicts.") : await verdicts(topic, own),
  ];
}

// verdicts explains the pairs of a topic that have a chosen endpoint. The other end may be in any domain.
async function verdicts(topic, chosen) {
  const why = await get("v1/why", { topic: topic.name, mismatches: true, limit: maxPairs });
  const here = why.endpoints.filter((endpoint) => endpoint.domain === topic.domain && endpoint.tag === topic.tag && chosen(endpoint));
  const guids = new Set(here.map((endpoint) => endpoint.guid));
  const pairs = why.items.filter((pair) => guids.has(pair.writer) || guids.has(pair.reader));
  const lacking = ["writer", "reader"].find((role) => !why.endpoints.some((endpoint) => endpoint.role === role));
  const drains = [...new Set(here.map((endpoint) => endpoint.drain).filter(Boolean))];
  return [
    lacking && notice("warn", `There is no ${lacking} to match. `, why.near.length > 0 && ["Near names: ", listed(why.near.map(topicLink))]),
    pairs.length === 0 && drains.map((id) => notice("warn", `Drain ${visible(id)} holds an endpoint here.`)),
    pairs.length > 0 && pairsTable(pairs, why.endpoints),
    why.next && notice("warn", "These are not all the topic's mismatches: see ", topicLink(topic.name), "."),
    !lacking && !why.next && pairs.length === 0 && here.length > 0 && notice("good", "Every pair is compatible."),
  ];
}
