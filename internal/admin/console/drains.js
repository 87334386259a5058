// The drain form. Only the very request that a dry run has just judged can be sent.

import { call } from "./api.js";
import { application, card, count, failure, fill, h, listed, name, notice, time, visible } from "./dom.js";
import { lockCards } from "./locks.js";
import { grantTone, impacts, unknownOutcome } from "./verdict.js";

const queueFor = "5m";

export function drainsPage(query, refresh) {
  const cards = h("div", { class: "stack" });
  const locks = lockCards(refresh);
  return {
    element: h("div", { class: "stack" }, h("h1", {}, "Drains"), card("Take endpoints out of service", drainForm(query, refresh)), cards),
    update: async (status) => fill(cards, await locks(status)),
  };
}

function drainForm(query, refresh) {
  const lines = (id, title, each = "one") => h("label", {}, title, h("textarea", { id, rows: 2, placeholder: `${each} on each line`, spellcheck: "false" }, visible(query.get(id) ?? "")));
  const result = h("div", { id: "verdict", class: "stack" });
  const report = (...children) => result.replaceChildren(h("div", { class: "stack" }, children));
  // attempt is aborted when the form changes, which also leaves the queue.
  let attempt = new AbortController();
  const restart = () => {
    attempt.abort();
    attempt = new AbortController();
    result.replaceChildren();
    return attempt.signal;
  };
  addEventListener("hashchange", () => attempt.abort(), { once: true });

  const read = () => {
    const list = (id) => form.elements[id].value.split("\n").map((line) => line.trim()).filter(Boolean);
    return { apps: list("apps"), topics: list("topics"), participants: list("participants"), agents: list("agents"), ttl: form.elements.ttl.value, reason: form.elements.reason.value };
  };

  async function dryRun(event) {
    event.preventDefault();
    const signal = restart();
    const request = read();
    const confirm = (label, wait) => h("div", {}, h("button", { id: "confirm", class: "primary", type: "button", onclick: () => send({ ...request, wait }) }, label));
    try {
      const grant = await call("POST", "v1/drains", { json: { ...request, dry_run: true }, signal });
      report(notice(grantTone(grant.impacts), `Dry run: this would be granted, and hold ${count(grant.endpoints, "endpoint")}.`, found(grant), impacts(grant.impacts)), confirm("Drain"));
    } catch (error) {
      if (!signal.aborted) report(refusal(error, "Dry run: this would be refused."), error.blockers && confirm(`Queue for up to ${queueFor}`, queueFor));
    }
  }

  async function send(request) {
    restart();
    // A drain that does not wait is seen through, so that its id is always shown.
    const signal = request.wait && attempt.signal;
    report(notice("warn", request.wait ? "Waiting in the queue. Leaving this page gives up the place." : "Draining…"),
      request.wait && h("div", {}, h("button", { type: "button", onclick: restart }, "Give up")));
    try {
      const grant = await call("POST", "v1/drains", { json: request, signal });
      report(notice("good", "Drain ", name(grant.id), " is granted until ", time(grant.expires), "."));
    } catch (error) {
      if (!signal?.aborted) report(refusal(error, "Refused."), unknownOutcome(error, "It may have been granted: see the list below."));
    }
    refresh();
  }

  const form = h("form", { class: "stack", onsubmit: dryRun, oninput: restart },
    h("div", { class: "fields" }, lines("apps", "Applications", "NAME or NAME@AGENT, one"), lines("topics", "Topics"), lines("participants", "Participant GUIDs"), lines("agents", "Agents")),
    h("div", { class: "fields" },
      h("label", {}, "Reason", h("input", { id: "reason" })),
      h("label", {}, "Lasts", h("input", { id: "ttl", value: "10m", required: true }))),
    h("div", {}, h("button", { id: "dry-run" }, "Dry run")),
    result);
  return form;
}

// found shows whom the names stand for, since several applications may share one.
const found = ({ found: apps = [] }) => apps.length > 0 && h("div", {}, "The names stand for ", listed(apps.map(application)), ".");

const refusal = (error, verdict) => (error.blockers
  ? notice("bad", `${verdict} Too few providers would remain.`, impacts(error.blockers), "Start another provider, release a drain that holds one, or queue.")
  : failure(error));
