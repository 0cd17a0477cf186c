// The only way to the rack. Paths are relative, so that the console works behind a proxy.

const roles = ["viewer", "dispatcher", "supervisor", "admin"];
const answerTime = 8000;

export const session = {};

export const may = (role) => roles.indexOf(session.role) >= roles.indexOf(role);
export const isSiteWide = () => session.agency === "all";

export function url(path, query = {}) {
  const address = new URL(`api/v1/${path}`, document.baseURI);
  for (const [name, value] of Object.entries(query)) if (value) address.searchParams.set(name, value);
  return address;
}

export function socket(path, query) {
  const connection = new WebSocket(url(path, query).href.replace(/^http/, "ws"));
  connection.binaryType = "arraybuffer";
  return connection;
}

// request throws an Error with the rack's words, its status and its problems.
export async function request(method, path, { body, query, headers, timeout = 120000, onMissing } = {}) {
  const response = await fetch(url(path, query), {
    method,
    headers: { "X-CSRF-Token": session.proof ?? "", ...headers },
    body: body instanceof Blob ? body : JSON.stringify(body),
    signal: AbortSignal.timeout(timeout),
  }).catch(() => {
    throw new Error("The rack does not answer.");
  });
  const answer = await response.json().catch(() => null);
  onMissing?.((response.headers.get("Roipd-Missing-Racks") ?? "").split(" ").filter(Boolean).map(decodeURIComponent));
  if (response.ok) return answer;
  if (response.status === 401 && session.name) location.reload(); // which also closes every socket and the microphone
  throw Object.assign(new Error(answer?.error ?? response.statusText), { status: response.status, problems: answer?.problems });
}

export const get = (path, query) => request("GET", path, { query, timeout: query ? undefined : answerTime });
export const post = (path, body) => request("POST", path, { body });

export async function logIn(name, password) {
  const bytes = String.fromCharCode(...new TextEncoder().encode(`${name}:${password}`));
  Object.assign(session, await request("POST", "session", { headers: { Authorization: `Basic ${btoa(bytes)}` } }));
}
