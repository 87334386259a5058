// The route editor. The node parses the text, so its rules and messages are those of route files.

import { call, get } from "./api.js";
import { card, failure, h, heading, link, notice, routeLink, visible } from "./dom.js";
import { routePath } from "./routes.js";

const template = `name: alarm
domain: 0
stages:
  - name: intake
    topics: [msg/A]
  - name: detection
    topics: [event/B, event/C]
    min: 1          # providers that must remain
    role: writer    # or reader
`;

// scalar quotes what YAML might read as anything but that text.
function scalar(text) {
  if (/^[A-Za-z][\w/.-]*$/.test(text) && !/^(null|true|false)$/i.test(text)) return text;
  return JSON.stringify(text).replace(/[\p{C}\p{Zl}\p{Zp}]/gu, (c) => "\\U" + c.codePointAt(0).toString(16).padStart(8, "0"));
}

const toYAML = (route) => [
  `name: ${scalar(route.name)}`, `domain: ${route.domain}`, ...(route.tag ? [`tag: ${scalar(route.tag)}`] : []), "stages:",
  ...route.stages.flatMap((stage) => [
    `  - name: ${scalar(stage.name)}`, `    topics: [${stage.topics.map(scalar).join(", ")}]`, `    min: ${stage.min}`, `    role: ${stage.role}`,
  ]), "",
].join("\n");

export function editorPage(query) {
  const route = query.get("name");
  const text = h("textarea", { id: "definition", rows: 20, spellcheck: "false", "aria-label": "Route file", disabled: Boolean(route) }, !route && template);
  const override = h("input", { id: "override", type: "checkbox" });
  const overrideLabel = h("label", { class: "check", hidden: true }, override, "Do it anyway, though the stages lose protection that their drains were granted under");
  const result = h("div", { id: "verdict", class: "stack" });

  async function attempt(change) {
    try {
      result.replaceChildren(...await change({ override: override.checked }));
      overrideLabel.hidden = true;
    } catch (error) {
      result.replaceChildren(failure(error));
      overrideLabel.hidden = error.code !== "drains_active";
      selectLine(text, Number(/^line (\d+)/.exec(error.message)?.[1]));
    }
    override.checked = false;
  }

  const onsubmit = (event) => {
    event.preventDefault();
    attempt(async (options) => {
      const applied = await call("POST", "v1/routes", { query: options, body: text.value, headers: { "Content-Type": "application/yaml" } });
      return applied.items.flatMap(({ name, created, warnings = [] }) => [
        notice("good", "Route ", routeLink(name), created ? " is created." : " is updated."),
        ...warnings.map((warning) => notice("warn", visible(warning))),
      ]);
    });
  };
  const remove = () => confirm(`Delete route ${route}? Nothing will then protect its topics.`) && attempt(async (options) => {
    await call("DELETE", routePath(route), { query: options });
    location.hash = link("routes");
    return [];
  });

  const form = h("form", { class: "stack", onsubmit }, text, result, overrideLabel,
    heading(h("button", { id: "apply", class: "primary" }, "Apply"), route && h("button", { id: "delete", class: "end", type: "button", onclick: remove }, "Delete route")));
  return {
    element: h("div", { class: "stack" }, h("h1", {}, route ? `Edit ${route}` : "New route"), card("", form)),
    // The text is fetched once: a change elsewhere must not undo the typing.
    update: async () => {
      if (text.disabled) Object.assign(text, { value: toYAML(await get(routePath(route))), disabled: false });
    },
  };
}

function selectLine(text, line) {
  const lines = text.value.split("\n");
  if (!(line <= lines.length)) return;
  const end = lines.slice(0, line).join("\n").length;
  text.focus();
  text.setSelectionRange(end - lines[line - 1].length, end);
}
