// How a link lock's verdict is shown, for a drain or a policy, and the providers that it counts.

import { application, badge, faint, h, name, routeLink, visible } from "./dom.js";
import { caller, selection } from "./locks.js";

const maxProviders = 10;

// standings explains those that come with no reason of their own.
const standings = {
  silent: "its agent is silent",
  confined: "it is confined to its host, and the stage is used on another",
  returning: "it has yet to prove that it is back",
};

// doubt says why a provider does not count, or why one that counts might not work.
export function doubt({ standing, reason, warning }) {
  const why = reason || standings[standing];
  return [why && h("div", { class: "doubt" }, "Not counted: ", visible(why)), warning && h("div", { class: "doubt" }, "Warning: ", visible(warning))];
}

// grantTone keeps a verdict that rests on a doubtful provider from looking like an all-clear.
export const grantTone = (stages) => (stages.some(({ providers }) => providers.some((provider) => provider.warning)) ? "warn" : "good");

export const impacts = (stages) => h("ul", {}, stages.map(({ route, stage, min, remaining, providers, holders = [], waiters = [], stranded = [] }) =>
  h("li", {},
    "Route ", routeLink(route), `, stage ${stage}: needs ${min}, would keep ${remaining}.`,
    holders.map((drain) => h("div", {}, "Drain ", name(drain.id), " holds ", selection(drain), ", for ", caller(drain))),
    waiters.map((waiter) => h("div", {}, "Ahead in the queue: ", selection(waiter), ", for ", caller(waiter))),
    stranded.map((other) => h("div", {}, application(other), " could not use ", name(other.provider_name ?? other.provider), ": ", visible(other.reason))),
    providers.filter((provider) => doubt(provider).some(Boolean)).slice(0, maxProviders).map((provider) => h("div", { class: "doubtful" }, application(provider), " ", badge(provider.standing), doubt(provider))))));

export const unknownOutcome = (error, advice) => (error.status === 0 || error.code === "outcome_unknown") && faint(advice);
