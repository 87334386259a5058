// Calls the node that served the page. The token lasts as long as the tab.

const tokenKey = "ttir-token";
const answerTimeout = 30000;
// The node says something every 5 s.
const silenceLimit = 12000;

export const hasToken = () => sessionStorage.getItem(tokenKey) !== null;
export const setToken = (token) => (token ? sessionStorage.setItem(tokenKey, token) : sessionStorage.removeItem(tokenKey));

// Problem is a node's refusal, or has the status 0 if the node did not answer.
export class Problem extends Error {
  constructor({ detail, status, code, blockers }) {
    super(detail);
    Object.assign(this, { status, code, blockers });
  }
}

async function open(path, { query = {}, headers = {}, ...options }) {
  if (hasToken()) headers.Authorization = `Bearer ${sessionStorage.getItem(tokenKey)}`;
  let response;
  try {
    response = await fetch(`${path}?${new URLSearchParams(query)}`, { ...options, headers });
  } catch {
    throw new Problem({ status: 0, detail: "The node does not answer." });
  }
  if (response.ok) return response;
  throw new Problem(await response.json().catch(() => ({ status: response.status, detail: `The answer was ${response.status} ${response.statusText}.` })));
}

export async function call(method, path, { json, signal = AbortSignal.timeout(answerTimeout), ...options } = {}) {
  // A browser may repeat a request whose connection broke. The key makes a change take effect once.
  if (method !== "GET") options.headers = { ...options.headers, "Idempotency-Key": crypto.getRandomValues(new Uint32Array(4)).join("-") };
  if (json) {
    options.body = JSON.stringify(json);
    options.headers = { ...options.headers, "Content-Type": "application/json" };
  }
  const response = await open(path, { method, signal, ...options });
  return response.status === 204 ? null : response.json();
}

export const get = (path, query) => call("GET", path, { query });

// follow calls back when the event stream opens and when anything changes, and returns when it ends.
export async function follow(changed) {
  const stream = new AbortController();
  const wait = () => setTimeout(() => stream.abort(), silenceLimit);
  let patience = wait();
  // A browser opens only six connections to a node, so hidden tabs must not hold one each.
  document.addEventListener("visibilitychange", () => stream.abort(), { signal: stream.signal });
  try {
    const reader = (await open("v1/events", { signal: stream.signal })).body.getReader();
    while (!(await reader.read()).done) {
      clearTimeout(patience);
      patience = wait();
      changed();
    }
  } finally {
    clearTimeout(patience);
    stream.abort();
  }
}
