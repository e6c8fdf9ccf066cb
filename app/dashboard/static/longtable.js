// A table of any length. Only the rows in view are on the page, and they are updated in place.

import { el, empty } from "./dom.js";

const ROW_PX = 44; // as in the style sheet
const SPARE_ROWS = 8;

/**
 * `columns` maps each heading to `{cell, kind, order}`: a function of an item, a class, and what to sort by, if anything.
 * Returns the `node`; `show`, which takes the items; `choose`, which marks one and scrolls to it; and `redraw`.
 */
export function longTable({ columns, keyOf, label, onPick, sortedBy }) {
  const [above, below] = [0, 1].map(() => el("tr", { class: "spacer", "aria-hidden": true }));
  const body = el("tbody", {}, above, below);
  const headings = Object.entries(columns).map(([name, { kind, order }]) =>
    el(
      "th",
      { scope: "col", class: kind },
      order ? el("button", { type: "button", onclick: () => sortBy(name) }, name) : name,
    ),
  );
  const table = el("table", { "aria-label": label }, el("thead", {}, el("tr", {}, headings)), body);
  const nothing = empty("");
  const node = el("div", { class: "long", tabindex: 0, onscroll: draw }, table, nothing);
  const drawn = new Map();
  let items = [];
  let sign = 1;
  let chosenKey;

  function sortBy(name) {
    sign = name === sortedBy ? -sign : 1;
    sortedBy = name;
    node.scrollTop = 0;
    show(items, nothing.textContent);
  }

  /** Blanks come last either way, and ties go by the first column and then by key, so that a refresh shuffles nothing. */
  function sorted(some) {
    const { order } = columns[sortedBy];
    const compare = (a, b) => (a > b) - (a < b);
    const keyed = some.map((item) => ({
      item,
      value: order(item),
      tie: `${Object.values(columns)[0].order(item)}\n${keyOf(item)}`,
    }));
    keyed.sort(
      (a, b) =>
        (a.value == null) - (b.value == null) || sign * compare(a.value, b.value) || compare(a.tie, b.tie),
    );
    return keyed.map(({ item }) => item);
  }

  function rowOf(item, index) {
    const key = keyOf(item);
    const cells = Object.values(columns).map(({ cell, kind }) =>
      el("td", { class: kind }, cell(item) ?? "–"),
    );
    if (!drawn.has(key)) drawn.set(key, el("tr", {}, cells));
    const row = drawn.get(key);
    for (const [k, cell] of cells.entries()) {
      if (!cell.isEqualNode(row.cells[k])) row.cells[k].replaceWith(cell);
    }
    row.onclick = ({ target }) => target.closest("a, button") || onPick(item);
    row.setAttribute("aria-rowindex", index + 2);
    row.setAttribute("aria-current", key === chosenKey);
    return row;
  }

  function draw() {
    const inView = Math.ceil(node.clientHeight / ROW_PX);
    const top = Math.min(Math.floor(node.scrollTop / ROW_PX), items.length - inView);
    const first = Math.max(top - SPARE_ROWS, 0);
    const rows = items.slice(first, first + inView + 2 * SPARE_ROWS).map((item, k) => rowOf(item, first + k));
    above.style.height = `${first * ROW_PX}px`;
    below.style.height = `${(items.length - first - rows.length) * ROW_PX}px`;
    for (const [key, row] of drawn) {
      if (rows.includes(row)) continue;
      row.remove();
      drawn.delete(key);
    }
    let previous = above;
    for (const row of rows) {
      if (previous.nextSibling !== row) previous.after(row); // moving a row would take the keyboard's place away
      previous = row;
    }
  }

  function show(given, whenEmpty) {
    items = sortedBy ? sorted(given) : given;
    const direction = sign > 0 ? "ascending" : "descending";
    for (const [k, name] of Object.keys(columns).entries()) {
      headings[k].ariaSort = name === sortedBy ? direction : null;
    }
    table.setAttribute("aria-rowcount", items.length + 1);
    table.hidden = !items.length;
    nothing.hidden = items.length > 0;
    nothing.textContent = whenEmpty;
    draw();
  }

  function choose(key) {
    chosenKey = key;
    const top = items.findIndex((item) => keyOf(item) === key) * ROW_PX;
    const room = node.clientHeight - 2 * ROW_PX;
    if (top >= 0 && (top < node.scrollTop || top > node.scrollTop + room)) node.scrollTop = top - room / 2;
    draw();
  }

  new ResizeObserver(() => requestAnimationFrame(draw)).observe(node);
  return { node, show, choose, redraw: draw };
}
