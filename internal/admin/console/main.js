// Chooses the page, and keeps it up to date. A page is a function of its query and of
// refresh. It returns its element, and an update function that is called on each change.

import { follow, get, hasToken, setToken } from "./api.js";
import { clusterPage } from "./cluster.js";
import { card, failure, fill, h, visible } from "./dom.js";
import { drainsPage } from "./drains.js";
import { editorPage } from "./editor.js";
import { graphPage } from "./graph.js";
import { policiesPage } from "./policies.js";
import { routePage, routesPage } from "./routes.js";
import { topicPage } from "./topic.js";
import { topicsPage } from "./topics.js";

const pages = {
  cluster: clusterPage, topics: topicsPage, topic: topicPage, routes: routesPage, route: routePage, edit: editorPage, drains: drainsPage, graph: graphPage, policies: policiesPage,
};
const tabOf = { topic: "topics", route: "routes", edit: "routes" };
const tabs = [...document.querySelectorAll("nav a")];
const $ = (id) => document.getElementById(id);
const sleep = (ms) => new Promise((resolve) => setTimeout(resolve, ms));
const pageError = h("div", { class: "stack" });

// However fast the repository changes, the page asks at most this often.
const refreshPause = 1000;
let current = null;
let signingIn = false;
let turn = Promise.resolve();
let queued = false;
let timer = null;

function show() {
  const [path, query] = location.hash.slice(2).split("?");
  const id = Object.hasOwn(pages, path) ? path : "cluster";
  for (const tab of tabs) tab.ariaCurrent = tab.hash === `#/${tabOf[id] ?? id}` ? "page" : null;
  signingIn = false;
  current = pages[id](new URLSearchParams(query), refresh);
  fill(pageError);
  $("page").replaceChildren(h("div", { class: "stack" }, pageError, current.element));
  ($("page").querySelector("[autofocus]") ?? $("page")).focus({ preventScroll: true });
  $("sign-out").hidden = !hasToken();
  refresh();
}

// refresh updates the page, after any update that is under way.
function refresh() {
  if (queued) return;
  queued = true;
  turn = turn.then(update);
}

function refreshSoon() {
  timer ??= setTimeout(() => {
    timer = null;
    if (!document.hidden) refresh();
  }, refreshPause);
}

async function update() {
  queued = false;
  const page = current;
  if (signingIn) return;
  try {
    const status = await get("v1/status");
    $("node").textContent = `${status.name} · ${status.version}`;
    if (status.problem) setLink("no leader", "warn", `This may be out of date, and nothing can be changed: ${status.problem}`);
    else setLink("live", "good");
    await page.update?.(status);
    if (page === current) fill(pageError);
  } catch (error) {
    if (error.status === 0) disconnected();
    else if (error.status === 401 || error.code === "forbidden") signIn();
    else if (page === current) fill(pageError, failure(error));
  }
}

function setLink(text, tone, banner = "") {
  Object.assign($("link"), { textContent: text, className: `badge ${tone}` });
  Object.assign($("banner"), { textContent: visible(banner), hidden: !banner });
  $("page").classList.toggle("stale", text === "disconnected");
}

const disconnected = () => setLink("disconnected", "bad", "The node does not answer. This is what it last said; the console keeps trying.");

function signIn() {
  const refused = hasToken();
  setToken(null);
  signingIn = true;
  setLink("signed out", "");
  const input = h("input", { id: "token", type: "password", required: true, autocomplete: "off", pattern: "[ -~]+" });
  const onsubmit = (event) => {
    event.preventDefault();
    // A line of a token file may start with a name.
    setToken(input.value.trim().split(": ").pop());
    show();
  };
  $("page").replaceChildren(card("Sign in", h("form", { class: "stack", onsubmit },
    refused && failure(new Error("The node does not accept that token here.")),
    h("label", {}, "Admin or read-only token", input),
    h("div", {}, h("button", { class: "primary" }, "Sign in")))));
  $("sign-out").hidden = true;
  input.focus();
}

async function stayConnected() {
  for (;;) {
    if (!signingIn && !document.hidden) {
      await follow(refreshSoon).catch(() => {}); // The update finds out what is wrong.
      refresh();
    }
    await sleep(refreshPause);
  }
}

function setTheme(theme) {
  document.documentElement.dataset.theme = theme;
  $("theme").textContent = theme === "dark" ? "Light theme" : "Dark theme";
}

const systemDark = matchMedia("(prefers-color-scheme: dark)");
const chooseTheme = () => setTheme(localStorage.getItem("ttir-theme") ?? (systemDark.matches ? "dark" : "light"));
systemDark.addEventListener("change", chooseTheme);
$("theme").addEventListener("click", () => {
  localStorage.setItem("ttir-theme", document.documentElement.dataset.theme === "dark" ? "light" : "dark");
  chooseTheme();
});
$("sign-out").addEventListener("click", () => {
  setToken(null);
  location.reload();
});
addEventListener("keydown", (event) => {
  if (event.target.matches("input, textarea, select")) {
    if (event.key === "Escape") $("page").focus();
  } else if (event.ctrlKey || event.metaKey || event.altKey) {
    return;
  } else if (event.key === "/") {
    event.preventDefault();
    if ($("search")) $("search").focus();
    else location.hash = "#/topics?search=";
  } else {
    tabs[event.key - 1]?.click();
  }
});
addEventListener("hashchange", show);
document.addEventListener("visibilitychange", refreshSoon);

chooseTheme();
show();
stayConnected();
