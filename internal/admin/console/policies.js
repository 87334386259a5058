// The policies. Each change is judged by a dry run first, and one that would cut a route needs an override.

import { call, get } from "./api.js";
import { badge, card, failure, fill, h, link, name, notice, table, visible } from "./dom.js";
import { grantTone, impacts, unknownOutcome } from "./verdict.js";

const maxPolicies = 10000;
const scopes = {
  global: "every writer and reader that could match",
  host: "only participants of the same agent",
  related: "only participants that another topic connects",
};

// literal undoes the escapes of a name, since a policy takes none.
const literal = (text) => text.replace(/(\\x[0-9a-f]{2})+/gi, (run) => new TextDecoder().decode(Uint8Array.from(run.split(/\\x/i).slice(1), (hex) => parseInt(hex, 16))));

export function policiesPage(query, refresh) {
  const list = h("div", { class: "stack" });
  const result = h("div", { id: "verdict", class: "stack" });
  // attempt is aborted when the form changes, so a verdict is never shown for another change.
  let attempt = new AbortController();
  const report = (...children) => result.replaceChildren(h("div", { class: "stack" }, children));
  const restart = () => {
    attempt.abort();
    attempt = new AbortController();
    result.replaceChildren();
    return attempt.signal;
  };

  function refused(error, change, label) {
    if (!error.blockers) return report(failure(error), unknownOutcome(error, "It may have been changed: see the list below."));
    const anyway = h("button", { id: "confirm", type: "button", disabled: true, onclick: () => send(change, label, true) }, label);
    const override = h("input", { id: "override", type: "checkbox", onchange: () => { anyway.disabled = !override.checked; } });
    report(notice("bad", "Refused: this would cut a route.", impacts(error.blockers)),
      h("label", { class: "check" }, override, "Do it anyway, and leave these stages with too few providers"), h("div", {}, anyway));
  }

  async function dryRun(change, label) {
    const signal = restart();
    try {
      const trial = await call("PATCH", "v1/policies", { json: { ...change, dry_run: true }, signal });
      report(notice(grantTone(trial.impacts), "Dry run: this would cut no route.", impacts(trial.impacts)),
        h("div", {}, h("button", { id: "confirm", class: "primary", type: "button", onclick: () => send(change, label, false) }, label)));
    } catch (error) {
      if (!signal.aborted) refused(error, change, label);
    }
    result.scrollIntoView({ block: "nearest" });
  }

  async function send(change, label, override) {
    restart();
    try {
      await call("PATCH", "v1/policies", { json: change, query: { override } });
      report(notice("good", "The policies are changed."));
    } catch (error) {
      refused(error, change, label);
    }
    refresh();
  }

  const branch = h("input", { id: "branch", required: true, spellcheck: "false", placeholder: "diagnostics", value: visible(query.get("branch") ?? "") });
  const scope = h("select", { id: "scope" }, Object.entries(scopes).map(([id, meaning]) =>
    h("option", { value: id, selected: id === (query.get("scope") ?? "host") }, `${id}: ${meaning}`)));
  const onsubmit = (event) => {
    event.preventDefault();
    const policy = { branch: literal(branch.value).replace(/\/$/, ""), scope: scope.value };
    dryRun({ set: [policy] }, `Set ${visible(policy.branch)} to ${policy.scope}`);
  };
  const form = h("form", { class: "stack", onsubmit, oninput: restart },
    h("div", { class: "fields" }, h("label", {}, "Topic or branch, by its DDS name", branch), h("label", {}, "Introduce", scope)),
    h("div", {}, h("button", { id: "dry-run" }, "Dry run")));

  const update = async () => {
    const policies = await get("v1/policies", { limit: maxPolicies });
    fill(list, card("", table(["Branch", "Scope", "#"], policies.items.map((policy) => [
      h("a", { href: link("graph", { prefix: policy.branch, builtin: true }) }, name(policy.branch)), badge(policy.scope),
      h("button", { "data-key": policy.branch, onclick: () => dryRun({ remove: [policy.branch] }, `Delete the policy of ${visible(policy.branch)}`) }, "Delete…"),
    ]), "No policies: every topic is global.")));
  };
  return { element: h("div", { class: "stack" }, h("h1", {}, "Policies"), card("Limit how far a branch is introduced", h("div", { class: "stack" }, form, result)), list), update };
}
