// The drains, the queue and the audit trail, of all routes or of one.

import { call, get } from "./api.js";
import { badge, card, failure, faint, h, link, listed, name, routeLink, table, time, topicLink, visible } from "./dom.js";

const auditRows = 50;

export const selection = ({ apps = [], topics = [], participants = [], agents = [], names = {} }) => listed([
  ...apps.map((app) => h("a", { class: "app-name", href: link("graph", { app }) }, visible(app))),
  ...topics.map(topicLink),
  ...participants.map((guid) => [names[guid] && [h("span", { class: "app-name" }, visible(names[guid])), " "], faint("participant "), name(guid)]),
  ...agents.map((agent) => [faint("agent "), name(agent)]),
]);

export const caller = (claim) => [visible(claim.caller ?? ""), claim.reason && faint(" “", visible(claim.reason), "”")];

// lockCards returns a function that fetches the three cards.
export function lockCards(refresh, route = "") {
  let failed = null;
  const action = (label, method, id, path = "") => h("button", {
    "data-key": `${label} ${id}`, "aria-label": `${label} drain ${id}`,
    onclick: async () => {
      failed = await call(method, `v1/drains/${id}${path}`).then(() => null, (error) => error);
      refresh();
    },
  }, label);

  return async (status) => {
    const [drains, queue, audit] = await Promise.all([
      get("v1/drains"), status.problem ? { items: [] } : get("v1/queue"), get("v1/audit", { route, limit: route ? 1000 : auditRows }),
    ]);
    // The trail says which routes a waiting request touches.
    const waiters = queue.items.filter((waiter) => !route || audit.items.some((entry) => entry.drain === waiter.id));
    return [
      failed && failure(failed),
      card("Drains", table(["ID", "Holds", "Routes", "Caller", "Expires", "#"],
        drains.items.filter((drain) => !route || drain.routes?.includes(route)).map((drain) => [
          name(drain.id), selection(drain), listed((drain.routes ?? []).map(routeLink)), caller(drain), time(drain.expires),
          [action("Renew", "POST", drain.id, "/renew"), " ", action("Release", "DELETE", drain.id)],
        ]), "Nothing is drained.")),
      card("Queue", table(["ID", "Wants", "Caller", "Waits until"],
        waiters.map((waiter) => [name(waiter.id), selection(waiter), caller(waiter), time(waiter.deadline)]),
        status.problem ? "Only a leader knows the queue." : "Nobody is waiting.")),
      card("Audit trail", table(["Time", "Action", "Verdict", "What", "Caller", "Detail"], audit.items.slice(0, auditRows).map((entry) => [
        time(entry.time), entry.action, badge(entry.verdict),
        entry.drain ? selection(entry) : listed((entry.routes ?? []).map(routeLink)), caller(entry), visible(entry.detail ?? ""),
      ]), "Nothing has been asked yet.")),
    ];
  };
}
