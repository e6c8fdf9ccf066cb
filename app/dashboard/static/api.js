// The service's API, with the key that this tab signed in with.

import { el } from "./dom.js";
import { plain } from "./words.js";

const PATIENCE_MS = 60000; // for an answer to begin. An upload may take any time

export const key = () => sessionStorage.getItem("key");
export const setKey = (value) =>
  value ? sessionStorage.setItem("key", value) : sessionStorage.removeItem("key");

/** A browser drops . and .. from a path, but not with a space after them, which the service ignores. */
export const devicePath = (id) => `/devices/${encodeURIComponent(/^\.\.?$/.test(id) ? `${id} ` : id)}`;

async function call(method, path, query = {}, body) {
  const given = Object.entries(query).filter(([, value]) => value != null && value !== "");
  const isJson = body && !(body instanceof Blob);
  const headers = {
    // A header holds bytes, and the service reads a key's as UTF-8.
    Authorization: `Bearer ${String.fromCharCode(...new TextEncoder().encode(key()))}`,
    "Content-Type": isJson ? "application/json" : "application/octet-stream",
  };
  const options = { method, headers, body: isJson ? JSON.stringify(body) : body };
  return answer(`/v1${path}?${new URLSearchParams(given)}`, options);
}

async function answer(url, options) {
  const patience = new AbortController();
  const timer = options.method === "GET" && setTimeout(() => patience.abort(), PATIENCE_MS);
  const reply = await fetch(url, { ...options, signal: patience.signal }).catch(() => null);
  clearTimeout(timer);
  if (!reply) throw new Error("The service cannot be reached. Check that it is running, and try again.");
  if (reply.ok) return reply;
  const problem = await reply.json().catch(() => ({}));
  throw Object.assign(new Error(plain(problem.detail ?? `The service answered ${reply.status}.`)), {
    status: reply.status,
  });
}

/** Exchange the token in the link of `serve --open` for a key. */
export const redeem = async (token) =>
  (await (await answer("/welcome", { method: "POST", body: token })).json()).key;

export const get = async (path, query) => (await call("GET", path, query)).json();

export async function send(method, path, body, query) {
  const reply = await call(method, path, query, body);
  return reply.status === 204 ? null : reply.json();
}

/** Every item of a list, up to ten thousand. */
export async function all(path, query) {
  const items = [];
  for (let cursor; cursor !== null && items.length < 10000; ) {
    const page = await get(path, { ...query, limit: 1000, cursor });
    items.push(...page.items);
    cursor = page.next_cursor;
  }
  return items;
}

export async function download(path, query) {
  const reply = await call("GET", path, query);
  save(await reply.blob(), reply.headers.get("Content-Disposition").split('"')[1]);
}

export function save(blob, name) {
  const href = URL.createObjectURL(blob);
  el("a", { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60000);
}
