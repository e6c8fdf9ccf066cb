// The page that `millifix track` writes. Its data are in the page itself.

import { card, el, field } from "./dom.js";
import { explorer, tracksOf } from "./explorer.js";

const read = (id) => JSON.parse(document.getElementById(id).textContent);
const { title, summary, columns, session } = read("about");

const tracks = tracksOf({ columns, rows: read("rows") });

/** A line is a heading and its text with spaces between, or else an indented detail. */
function paragraph(line) {
  const [, heading, text] = line.match(/^(.*?) {2,}(.*)/s);
  return heading ? el("p", {}, el("strong", {}, `${heading}: `), text) : el("p", { class: "soft" }, text);
}

const view = explorer({
  session,
  world: read("world"),
  asksBeforeTiles: true,
  signal: new AbortController().signal,
});
const show = () => view.show([...tracks.values()][chooser.selectedIndex] ?? []);
const chooser = el(
  "select",
  { onchange: show },
  [...tracks.keys()].map((name) => el("option", {}, name)),
);
const name = tracks.size > 1 ? field("Device", chooser) : el("span", { class: "soft" }, chooser.value);
document
  .querySelector("main")
  .replaceChildren(
    el("div", { class: "row title apart" }, el("h1", {}, title), name),
    el(
      "div",
      { class: "split" },
      view.stage,
      el("div", { class: "stack tight" }, card(null, view.overview), view.charts),
    ),
    el("div", { class: "split" }, view.list, card("Summary", ...summary.map(paragraph))),
  );
show();
