// Builds the page. Text only ever enters it as text nodes, never as markup.

// h makes an element. A property that starts with "on" is a listener; false and undefined are left out.
export const h = (tag, properties = {}, ...children) => furnish(document.createElement(tag), properties, children);
export const svg = (tag, properties = {}, ...children) => furnish(document.createElementNS("http://www.w3.org/2000/svg", tag), properties, children);

function furnish(element, properties, children) {
  for (const [key, value] of Object.entries(properties)) {
    if (key.startsWith("on")) element.addEventListener(key.slice(2), value);
    else if (value !== false && value !== undefined) element.setAttribute(key, value === true ? "" : value);
  }
  element.append(...content(children));
  return element;
}

const content = (children) => children.flat(Infinity).filter((child) => child || child === 0);

// fill replaces an element's content, unless it would look the same. The focus stays
// on the control with the same data-key, or the same link.
export function fill(element, ...children) {
  const fresh = h("div", {}, children);
  const same = fresh.childNodes.length === element.childNodes.length &&
    [...fresh.childNodes].every((node, i) => node.isEqualNode(element.childNodes[i]));
  if (same) return;
  const keyOf = (control) => control.dataset.key ?? control.getAttribute("href");
  const focused = element.contains(document.activeElement) && keyOf(document.activeElement);
  element.replaceChildren(...fresh.childNodes);
  if (focused) [...element.querySelectorAll("[data-key], a")].find((c) => keyOf(c) === focused)?.focus({ preventScroll: true });
}

// visible spells out the characters that show nothing, or that reorder their neighbours, as the API reads them.
export const visible = (text) => text.replace(/[\p{C}\p{Zl}\p{Zp}]/gu, (c) =>
  [...new TextEncoder().encode(c)].map((byte) => "\\x" + byte.toString(16).padStart(2, "0")).join(""));

export const name = (text) => h("code", {}, visible(text));
export const faint = (...children) => h("span", { class: "faint" }, children);
export const listed = (items) => items.flatMap((item, i) => (i ? [", ", item] : [item]));
export const number = (n) => n.toLocaleString("en");
export const count = (n, noun) => `${number(n)} ${noun}${n === 1 ? "" : "s"}`;
export const space = ({ domain, tag }) => [String(domain), tag && [" ", name(tag)]];
export const link = (page, query = {}) => `#/${page}?${new URLSearchParams(query)}`;
export const topicLink = (topic) => h("a", { href: link("topic", { name: topic }) }, name(topic));
// appOf names an application as a drain and the graph take it, if it has a name.
export const appOf = (app, agent) => app && `${app}@${agent}`;
// application shows a participant by its name and host, or by its GUID if it has no name.
export const application = ({ name: app, host, agent, guid }) => [
  h("a", { class: "app-name", href: link("graph", { app: appOf(app, agent) ?? guid }), title: guid }, app ? visible(app) : name(guid)), faint(" on "), name(host ?? agent),
];
// drainLink holds an application by its name if it has one, since a GUID does not outlast a restart.
export const drainLink = ({ name: app, agent, guid }) => link("drains", app ? { apps: appOf(app, agent) } : { participants: guid });
export const routeLink = (route) => h("a", { href: link("route", { name: route }) }, route);

export function time(text) {
  const date = new Date(text);
  const today = date.toDateString() === new Date().toDateString();
  return h("time", { datetime: text }, today ? date.toLocaleTimeString() : date.toLocaleString());
}

const tones = {
  good: ["leader", "live", "healthy", "compatible", "matched", "counted", "granted"],
  warn: ["syncing", "degraded", "undecided", "unmatched", "withheld", "held", "returning", "confined", "queued", "overridden", "damped", "orphan"],
  bad: ["none", "silent", "broken", "incompatible", "refused"],
};
export const toneOf = (word) => Object.keys(tones).find((tone) => tones[tone].includes(word)) ?? "";
export const badge = (word, tone = toneOf(word)) => h("span", { class: `badge ${tone}` }, word);

export const notice = (tone, ...children) => h("div", { class: `notice ${tone}`, role: tone === "bad" ? "alert" : "status" }, children);
export const failure = (error) => notice("bad", visible(error.message));
export const card = (title, ...children) => h("section", { class: "card" }, title && h("h2", {}, title), children);
export const heading = (...children) => h("div", { class: "row" }, children);

// table shows rows of cells, or the empty text. A title that starts with "#" is that of a column of numbers.
export function table(titles, rows, empty) {
  if (!rows.length) return h("p", { class: "empty" }, empty);
  const align = (i) => titles[i].startsWith("#") && "number";
  return h("table", {},
    h("thead", {}, h("tr", {}, titles.map((title, i) => h("th", { class: align(i), scope: "col" }, title.replace("#", ""))))),
    h("tbody", {}, rows.map((cells) => h("tr", {}, cells.map((cell, i) =>
      h("td", { class: align(i) }, typeof cell === "number" ? number(cell) : cell))))));
}
