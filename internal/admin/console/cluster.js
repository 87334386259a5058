// The nodes and the agents.

import { get } from "./api.js";
import { badge, card, count, faint, fill, h, link, listed, name, notice, number, table, visible } from "./dom.js";

const maxAgents = 1000;

const clock = ({ clock_ahead: ahead }) => ahead && badge(ahead.startsWith("-") ? `clock ${ahead.slice(1)} behind` : `clock ${ahead} ahead`, "warn");

export function clusterPage() {
  const element = h("div", { class: "stack" });
  const tile = (title, value) => h("div", { class: "card" }, faint(title), h("b", {}, value));
  const update = async (status) => {
    const agents = await get("v1/agents", { limit: maxAgents });
    fill(element,
      h("h1", {}, "Cluster"),
      (status.warnings ?? []).map((warning) => notice("warn", visible(warning))),
      status.orphans > 0 && notice("warn", `${count(status.orphans, "orphan")}: an application whose agent is silent keeps its matches, but gets no new ones. `,
        "Start the silent agents below, or mend their way to the repository. ", name("ttir participants"), " lists the orphans."),
      h("div", { class: "tiles" },
        tile("Leader", status.leader || "none"), tile("Agents", number(status.agents)),
        tile("Participants", number(status.participants)), tile("Endpoints", number(status.endpoints))),
      card("Nodes", table(["Name", "Address", "Role", "#Revision", "#Lag", "#Agents"], status.nodes.map((node) => {
        const reports = node.role !== "none" || node.name === status.name;
        return [[name(node.name), node.name === status.name && faint(" this node")], name(node.address), [badge(node.role), clock(node)],
          ...[node.revision, node.lag, node.agents].map((n) => (reports ? n : "–"))];
      }))),
      card("Agents", table(["Name", "State", "Node", "Protocols", "#Participants", "#Endpoints", ""], agents.items.map((agent) => [
        name(agent.name), [badge(agent.state), clock(agent)], name(agent.node), listed(agent.protocols.map(name)), agent.participants, agent.endpoints,
        [h("a", { href: link("graph", { host: agent.name }) }, "Graph"), " · ", h("a", { href: link("drains", { agents: agent.name }) }, "Drain…")],
      ]), ["No agents. Start one on each host with ", name("ttir-agent run --repo HOST:PORT"), "."]),
      agents.next && h("p", { class: "faint" }, `These are the first ${number(maxAgents)}. `, name("ttir agents"), " lists them all.")));
  };
  return { element, update };
}
