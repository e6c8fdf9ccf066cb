// The page that `millifix track` writes. Its data are in the page itself.

import { card, el, field } from "./dom.js";
import { explorer, tracksOf } from "./explorer.js";

const read = (id) => JSON.parse(document.getElementById(id).textContent);
const { title, summary, provenance, downloads, columns, session } = read("about");

const tracks = tracksOf({ columns, rows: read("rows") });

/** A line is a heading and its text with spaces between, or else an indented detail. */
function paragraph(line) {
  const [, heading, text] = line.match(/^(.*?) {2,}(.*)/s);
  return heading ? el("p", {}, el("strong", {}, `${heading}: `), text) : el("p", { class: "soft" }, text);
}

function save(name, blob) {
  const href = URL.createObjectURL(blob);
  el("a", { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}

function unpacked(base64) {
  const packed = new Blob([Uint8Array.from(atob(base64), (character) => character.charCodeAt(0))]);
  return new Response(packed.stream().pipeThrough(new DecompressionStream("gzip"))).blob();
}

const saver = (text, onclick) => el("button", { type: "button", onclick }, text);
const savers = Object.entries(downloads).map(([name, base64]) =>
  saver(`Download ${name.split(".").at(-1).toUpperCase()}`, async () => save(name, await unpacked(base64))),
);

/** A season has hundreds of orbit files, so a long list starts folded. */
function files(heading, listed) {
  const line = ({ name, sha256 }) => el("p", {}, name, " ", el("code", { class: "soft" }, sha256 ?? ""));
  const details = el(
    "details",
    {},
    el("summary", {}, `${heading} (${listed.length}), with SHA-256`),
    listed.map(line),
  );
  details.open = listed.length <= 3;
  return details;
}

function methods() {
  const spelt = ([name, value]) =>
    value === true ? name : `${name} ${/\s/.test(value) ? JSON.stringify(value) : value}`;
  const options = Object.entries(provenance.options).map(spelt).join(" ");
  const record = new Blob([JSON.stringify(provenance, null, 2)]);
  return el(
    "div",
    { class: "stack tight" },
    el("p", {}, `Solved by Millifix ${provenance.version} on ${provenance.created_at.slice(0, 10)}.`),
    el("p", {}, "Options: ", el("code", {}, options || "none")),
    files("Recordings", provenance.recordings),
    files("Orbit files", provenance.orbit_files),
    el(
      "div",
      { class: "row" },
      saver("Download this record", () => save("provenance.json", record)),
    ),
  );
}

const view = explorer({
  session,
  world: read("world"),
  asksBeforeTiles: true,
  signal: new AbortController().signal,
});
function show({ isOpening }) {
  const others = [...tracks.values()];
  const [chosen = []] = others.splice(chooser.selectedIndex, 1);
  view.show(chosen, { others, fitsAll: isOpening });
}

const chooser = el(
  "select",
  { onchange: show },
  [...tracks.keys()].map((name) => el("option", {}, name)),
);
const name = tracks.size > 1 ? field("Device", chooser) : el("span", { class: "soft" }, chooser.value);
document
  .querySelector("main")
  .replaceChildren(
    el("div", { class: "row title apart" }, el("h1", {}, title), el("div", { class: "row" }, name, savers)),
    el(
      "div",
      { class: "split" },
      view.stage,
      el("div", { class: "stack tight" }, card(null, view.overview), view.charts),
    ),
    el(
      "div",
      { class: "split" },
      view.list,
      el(
        "div",
        { class: "stack report-notes" },
        card("Summary", ...summary.map(paragraph)),
        card("Methods", methods()),
      ),
    ),
  );
show({ isOpening: true });
