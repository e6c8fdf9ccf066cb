// Building pages. Strings always become text, never markup.

import { STATES } from "./words.js";
import { clockReading } from "./zone.js";

function filled(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === "function") node.addEventListener(name.slice(2), value);
    else if (value != null && value !== false) node.setAttribute(name, value === true ? "" : value);
  }
  node.append(...children.flat().filter((child) => child != null && child !== false && child !== ""));
  return node;
}

export const el = (tag, attributes = {}, ...children) =>
  filled(document.createElement(tag), attributes, children);
export const svg = (tag, attributes = {}, ...children) =>
  filled(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

export const card = (title, ...children) =>
  el("section", { class: "card" }, title && el("h2", {}, title), ...children);
export const row = (...children) => el("div", { class: "row" }, ...children);
export const field = (label, input) => el("label", { class: "field" }, el("span", {}, label), input);
export const textField = (label, name, more) => field(label, el("input", { name, size: 12, ...more }));
export const empty = (text) => el("p", { class: "empty" }, text);
export const alertLine = () => el("p", { class: "bad", role: "alert" });
export const link = (page, id, text) => el("a", { href: `#/${page}/${encodeURIComponent(id)}` }, text);
export const choice = (options, attributes) =>
  el(
    "select",
    attributes,
    Object.entries(options).map(([value, text]) => new Option(text, value)),
  );
export const stateBadge = (state) => el("span", { class: `state ${state}` }, STATES[state]);
export const tile = (value, text, kind = "") =>
  el("div", { class: `tile ${kind}` }, el("strong", {}, value), el("span", {}, text));
export const heading = (text, simulated) =>
  el(
    "div",
    { class: "row title" },
    el("h1", {}, text),
    simulated ? el("span", { class: "badge" }, "Simulated") : null,
  );

export function secretLine(what, secret) {
  const code = el("code", {}, secret);

  async function onclick() {
    getSelection().selectAllChildren(code);
    // A page that is served over plain HTTP has only the older way.
    const isCopied = navigator.clipboard
      ? await navigator.clipboard.writeText(secret).then(
          () => true,
          () => false,
        )
      : document.execCommand("copy");
    copy.textContent = isCopied ? "Copied" : "Selected: copy it by hand";
  }

  const copy = el("button", { type: "button", onclick }, "Copy");
  return el("p", { class: "notice" }, `${what} is shown only this once, so copy it now: `, code, " ", copy);
}

/** `columns` maps each heading to a function of an item. On a phone each row becomes a list. */
export function table(columns, items, whenEmpty) {
  if (!items.length) return empty(whenEmpty);
  const head = el(
    "tr",
    {},
    Object.keys(columns).map((name) => el("th", { scope: "col" }, name)),
  );
  const cellOf = (name, content) =>
    el("td", { "data-label": name, class: content == null && "blank" }, el("div", {}, content ?? "–"));
  const rows = items.map((item) =>
    el(
      "tr",
      {},
      Object.entries(columns).map(([name, cell]) => cellOf(name, cell(item))),
    ),
  );
  return el(
    "div",
    { class: "scroll", tabindex: 0 },
    el("table", {}, el("thead", {}, head), el("tbody", {}, rows)),
  );
}

export const facts = (pairs) =>
  el(
    "dl",
    {},
    Object.entries(pairs).map(([name, value]) =>
      el("div", {}, el("dt", {}, name), el("dd", {}, value ?? "–")),
    ),
  );

/** A handler that holds its button while it works, and shows its failure in `alert`. */
export const guarded = (alert, work) => async (event) => {
  event?.preventDefault();
  const button = event?.submitter ?? (event?.target instanceof HTMLButtonElement ? event.target : {});
  alert.textContent = "";
  button.disabled = true;
  try {
    await work(event);
  } catch (error) {
    alert.textContent = error.message;
  }
  button.disabled = false;
};

export const button = (text, alert, work) =>
  el("button", { type: "button", onclick: guarded(alert, work) }, text);

/** `work` gets the named fields that are not blank. */
export function form(action, fields, work) {
  const alert = alertLine();
  const given = (node) => Object.fromEntries([...new FormData(node)].filter(([, value]) => value !== ""));
  const onsubmit = guarded(alert, (event) => work(given(event.target)));
  return el(
    "form",
    { class: "stack", onsubmit },
    row(...fields, el("button", { class: "primary" }, action)),
    alert,
  );
}

/** A handler that runs `work` once the typing has paused. */
export function afterTyping(pauseMs, work) {
  let timer;
  return () => {
    clearTimeout(timer);
    timer = setTimeout(work, pauseMs);
  };
}

/** One of the style sheet's colours, for what is drawn on a canvas. */
export const colour = (name) =>
  getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim();

export const time = (iso) => (iso ? clockReading(Date.parse(iso)).slice(0, 19).replace("T", " ") : null);
export const amount = (value, digits, unit) => (value == null ? null : `${value.toFixed(digits)} ${unit}`);

export function ago(iso, style = "long") {
  if (!iso) return null;
  const seconds = (Date.parse(iso) - Date.now()) / 1000;
  if (seconds > -60) return "just now"; // also if this computer's clock is behind
  const units = [
    ["day", 86400],
    ["hour", 3600],
    ["minute", 60],
  ];
  const [unit, size] = units.find(([, size]) => -seconds >= size);
  return new Intl.RelativeTimeFormat("en", { style }).format(Math.round(seconds / size), unit);
}
