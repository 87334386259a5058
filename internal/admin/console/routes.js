// Routes, each drawn as a chain of stages.

import { get } from "./api.js";
import { application, badge, card, drainLink, faint, fill, h, heading, link, listed, notice, routeLink, space, topicLink } from "./dom.js";
import { lockCards } from "./locks.js";
import { doubt } from "./verdict.js";

const pageSize = 50;
const maxProviders = 20;

export const routePath = (route) => `v1/routes/${encodeURIComponent(route)}`;

export function routesPage(query) {
  const body = h("div", { class: "stack" });
  const update = async () => {
    const routes = await get("v1/routes", { limit: pageSize, cursor: query.get("cursor") ?? "" });
    fill(body,
      routes.items.length ? unsettled(routes.items[0])
        : card("", h("p", { class: "empty" }, "No routes. A route is a chain of topics that must stay whole: a drain that would cut it is refused.")),
      routes.items.map((route) => card("", h("div", { class: "stack" }, heading(h("h3", {}, routeLink(route.name)), summary(route)), chain(route)))),
      routes.next && h("a", { href: link("routes", { cursor: routes.next }) }, "Next page"));
  };
  const add = h("a", { class: "button end", href: link("edit") }, "New route");
  return { element: h("div", { class: "stack" }, heading(h("h1", {}, "Routes"), add), body), update };
}

export function routePage(query, refresh) {
  const element = h("div", { class: "stack" });
  const locks = lockCards(refresh, query.get("name"));
  const update = async (status) => {
    const [route, cards] = await Promise.all([get(routePath(query.get("name"))), locks(status)]);
    const edit = h("a", { class: "button end", href: link("edit", { name: route.name }) }, "Edit");
    fill(element, heading(h("h1", {}, route.name), summary(route), edit), unsettled(route), chain(route), cards);
  };
  return { element, update };
}

const summary = (route) => [badge(route.state), faint("domain ", space(route))];

const unsettled = (route) => !route.settled &&
  notice("warn", "Agents have yet to confirm their providers to a leader, so a route may look broken and not be.");

const chain = (route) => h("ol", { class: "chain", "aria-label": `Stages of ${route.name}` }, route.stages.map(stage));

function stage({ name: title, topics, min, role, providers, participants = [], drains }) {
  const [state, tone] = providers < min ? ["broken", "bad"] : drains ? ["degraded", "warn"] : ["healthy", "good"];
  return h("li", { class: state },
    heading(h("h3", {}, title), h("span", { class: "end" }, badge(`has ${providers}, needs ${min}`, tone))),
    h("p", {}, faint(`${role}s of `), listed(topics.map(topicLink))),
    participants.slice(0, maxProviders).map(provider),
    participants.length > maxProviders && h("p", { class: "faint" }, `and ${participants.length - maxProviders} more`));
}

const provider = (participant) => h("div", { class: "provider" },
  heading(h("span", {}, application(participant)), badge(participant.standing),
    participant.standing === "counted" && h("a", { class: "end", href: drainLink(participant) }, "Drain…")),
  doubt(participant));
