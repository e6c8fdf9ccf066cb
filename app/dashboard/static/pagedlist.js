// A table that the service filters and pages.

import { get } from "./api.js";
import { afterTyping, alertLine, button, el, guarded, row, table } from "./dom.js";

const PAGE = 50;
const TYPING_MS = 250;

export const searchBox = (placeholder) =>
  el("input", { type: "search", placeholder, "aria-label": placeholder });

/**
 * `filters` maps fields of the route's query to the controls that give them, and `query` holds the fixed ones.
 * Returns the `nodes`; `load`, which starts from the top and gives the first page; and `refresh`, which does so
 * unless the reader has asked for more.
 */
export function pagedList({ route, query, filters = {}, columns, whenEmpty }) {
  const holder = el("div");
  const alert = alertLine();
  const more = button("Show more", alert, () => load(cursor));
  more.classList.add("more");
  more.hidden = true;
  let items = [];
  let asked = 0;
  let cursor;
  for (const control of Object.values(filters)) {
    control.addEventListener(
      "input",
      afterTyping(
        TYPING_MS,
        guarded(alert, () => load()),
      ),
    );
  }

  async function load(from) {
    asked += 1;
    const turn = asked;
    const chosen = Object.entries(filters).map(([name, control]) => [name, control.value.trim()]);
    const page = await get(route, { ...query, ...Object.fromEntries(chosen), limit: PAGE, cursor: from });
    if (turn !== asked) return page;
    items = from ? [...items, ...page.items] : page.items;
    cursor = page.next_cursor;
    more.hidden = !cursor;
    const isNarrowed = Object.values(filters).some((each) => each.value !== (each.options?.[0].value ?? ""));
    const scrollTop = holder.firstChild?.scrollTop ?? 0;
    holder.replaceChildren(table(columns, items, isNarrowed ? "Nothing matches." : whenEmpty));
    holder.firstChild.scrollTop = scrollTop;
    return page;
  }

  async function refresh() {
    if (items.length <= PAGE && !holder.contains(document.activeElement)) await load();
  }

  const controls = Object.values(filters);
  return { nodes: [controls.length > 0 && row(...controls), alert, holder, more], load, refresh };
}
