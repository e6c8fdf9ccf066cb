// A track's map, time slider, charts and table, which all follow one chosen snapshot.

import { amount, card, el, empty, facts, link, time } from "./dom.js";
import { longTable } from "./longtable.js";
import { createMap, fit, mapBox, unwrapped } from "./map.js";
import { timeChart } from "./series.js";
import { colourKey, trail } from "./trail.js";
import { number, reasonName } from "./words.js";
import { ZONE } from "./zone.js";

const REPLAY_S = 20;
const RATE_BINS = 40;
const LEGEND = "Dots are fixes, and the line is smoothed. Orange marks the chosen fix and its accuracy.";
const SERIES = [
  { title: "Accuracy", name: "accuracy_m", digits: 1, unit: "m", range: { min: 0 } },
  { title: "Satellites", name: "satellites_used", digits: 0, unit: "used", range: { min: 0 }, isCount: true },
  { title: "Temperature", name: "temperature_c", digits: 1, unit: "°C", leastSpan: 4 },
  { title: "Battery", name: "battery_v", digits: 2, unit: "V", leastSpan: 0.2 },
];

const timeOf = (row) => time(row.time ?? row.captured_at);
const failure = (row) => el("span", { class: "bad" }, reasonName(row.reason));
const COLUMNS = {
  [`Time (${ZONE})`]: {
    cell: (row) => (row.id ? link("fix", row.id, timeOf(row)) : timeOf(row)),
    kind: "broad",
  },
  Outcome: {
    cell: (row) =>
      row.dot ? `±${amount(row.accuracy_m, 1, "m")}${row.outlier ? ", outlier" : ""}` : failure(row),
  },
  Satellites: { cell: (row) => row.satellites_used, kind: "slim optional" },
  Battery: { cell: (row) => amount(row.battery_v, 2, "V"), kind: "slim optional" },
  Temperature: { cell: (row) => amount(row.temperature_c, 1, "°C"), kind: "medium optional" },
};

/** A map from each track's name to its snapshots, given rows as the service and the report pack them. */
export function tracksOf({ columns, rows }) {
  const tracks = new Map();
  for (const values of rows) {
    const row = Object.fromEntries(columns.map((name, k) => [name, values[k]]));
    if (!tracks.has(row.track)) tracks.set(row.track, []);
    tracks.get(row.track).push(Object.assign(row, { ms: Date.parse(row.captured_at) }));
  }
  return tracks;
}

const distance = (m) => (m < 1000 ? amount(m, 0, "m") : `${number(+(m / 1000).toFixed(m < 1e5 ? 1 : 0))} km`);

const median = (sorted) =>
  sorted.length ? (sorted[(sorted.length - 1) >> 1] + sorted[sorted.length >> 1]) / 2 : null;

function duration(seconds) {
  const [unit, size] = [
    ["days", 86400],
    ["hours", 3600],
    ["minutes", 60],
  ].find(([, size]) => seconds >= 2 * size) ?? ["seconds", 1];
  return amount(seconds / size, size > 60 && seconds < 20 * size ? 1 : 0, unit);
}

/** The share that is fixed, in stretches of equally many snapshots. */
function fixRates(rows) {
  const size = Math.max(Math.ceil(rows.length / RATE_BINS), 5);
  return rows
    .map((_, k) => k % size === 0 && rows.slice(k, k + size))
    .filter(Boolean)
    .flatMap((some) => {
      const y = (100 * some.filter((row) => row.dot).length) / some.length;
      for (const row of some) row.rate = y;
      return [
        { x: some[0].ms, y },
        { x: some.at(-1).ms, y },
      ];
    });
}

function nearest(rows, ms) {
  let [low, high] = [0, rows.length - 1];
  while (high - low > 1) {
    const middle = (low + high) >> 1;
    [low, high] = rows[middle].ms <= ms ? [middle, high] : [low, middle];
  }
  return ms - rows[low].ms <= rows[high].ms - ms ? low : high;
}

/**
 * Returns the nodes `stage`, `overview`, `charts` and `list` for the caller to lay out, and `show`, to call once they are on
 * the page. That takes one of `tracksOf`. Its fixes have `dot` and `line`, their raw and smoothed places as [longitude,
 * latitude]. A snapshot with an `id` links to its page. `onRange` is told of a drag across a chart.
 */
export function explorer(context, { onRange } = {}) {
  const box = mapBox();
  const [overview, charts, caption] = [
    el("div", { class: "overview" }),
    el("div", { class: "charts aligned" }),
    el("p", { class: "caption" }),
  ];
  const slider = el("input", {
    type: "range",
    min: 0,
    "aria-label": "Snapshot",
    oninput: () => onPick(rows[slider.value]),
  });
  const play = el("button", { type: "button", onclick: () => (frame ? pause() : replay()) }, "Replay");
  const key = el("div", { class: "colour-key" });
  const player = card(
    null,
    el("div", { class: "player" }, play, slider),
    caption,
    key,
    el(
      "p",
      { class: "soft" },
      LEGEND,
      onRange && el("span", { class: "with-mouse" }, " Drag on a chart to zoom."),
    ),
  );
  const onPick = (row) => {
    pause();
    choose(row.index);
  };
  const table = longTable({
    columns: COLUMNS,
    keyOf: (row) => row.index,
    label: "Table, latest first",
    onPick: (row) => {
      onPick(row);
      reveal(row);
    },
  });
  const list = el("section", { class: "card list" }, table.node);
  const halo = L.circle([0, 0], { className: "accuracy", radius: 1, interactive: false });
  const pin = L.circleMarker([0, 0], { className: "chosen", radius: 6, interactive: false });
  let rows = [];
  let series = [];
  let map;
  let drawn;
  let frame;

  function choose(index) {
    slider.value = index;
    const row = rows[index];
    const when = `${timeOf(row)} ${ZONE}`;
    const outcome = row.dot
      ? `${row.dot[1].toFixed(6)}, ${row.dot[0].toFixed(6)}, ±${amount(row.accuracy_m, 0, "m")}${row.outlier ? ", an outlier" : ""}`
      : failure(row);
    caption.replaceChildren(
      row.id ? link("fix", row.id, when) : el("span", {}, when),
      el("span", {}, outcome),
    );
    slider.setAttribute("aria-valuetext", when);
    for (const mark of [halo.setRadius(row.accuracy_m ?? 1), pin]) {
      if (row.dot) mark.setLatLng(row.place).addTo(map).bringToFront();
      else mark.remove();
    }
    for (const { chart, name, digits, unit } of series) chart.mark(row.ms, amount(row[name], digits, unit));
    table.choose(index);
  }

  function reveal(row) {
    if (row.dot) map.panInside(row.place, { padding: [30, 30] });
  }

  function replay() {
    const first = +slider.value === rows.length - 1 ? 0 : +slider.value;
    const rowsPerMs = Math.max(rows.length / REPLAY_S, 2) / 1000;
    const began = performance.now();
    play.textContent = "Pause";
    (function step() {
      const index = Math.min(first + Math.floor((performance.now() - began) * rowsPerMs), rows.length - 1);
      frame = requestAnimationFrame(step);
      if (index !== +slider.value) choose(index);
      if (index === rows.length - 1) pause();
    })();
  }

  function pause() {
    frame = cancelAnimationFrame(frame);
    play.textContent = "Replay";
  }

  function clear() {
    pause();
    for (const { chart } of series) chart.destroy();
    series = [];
  }

  function drawCharts() {
    const span = [rows[0].ms, rows.at(-1).ms];
    const values = (name) =>
      rows.filter((row) => row[name] != null).map((row) => ({ x: row.ms, y: row[name] }));
    const wanted = SERIES.map((each) => ({ ...each, points: values(each.name) })).filter(
      ({ points }) => points.length,
    );
    wanted.push({
      title: "Fix rate",
      name: "rate",
      digits: 0,
      unit: "%",
      range: { min: 0, max: 100 },
      isCount: true,
      points: fixRates(rows),
    });
    const onPoint = (ms) => frame || choose(nearest(rows, ms));
    series = wanted.map((each) => ({
      ...each,
      chart: timeChart({ ...each, isLast: each === wanted.at(-1), span, onPoint, onRange }),
    }));
    charts.replaceChildren(...series.map(({ chart }) => chart.node));
    for (const { chart } of series) chart.draw();
  }

  /** `others` are tracks to draw faintly behind this one. */
  function show(snapshots, { others = [], fitsAll } = {}) {
    map ??= createMap(box, context);
    clear();
    for (const layer of [drawn?.layer, halo, pin]) layer?.remove();
    rows = snapshots.map((row, index) => ({ ...row, index }));
    table.show(rows.toReversed(), "");
    player.hidden = charts.hidden = list.hidden = !rows.length;
    if (!rows.length) return overview.replaceChildren(empty("There are no snapshots to show."));
    const fixes = rows.filter((row) => row.dot);
    drawn = trail(map, fixes, { onPick });
    for (const [k, fix] of fixes.entries()) fix.place = drawn.dots[k];
    const lines = others.map((track) => unwrapped(track.filter((row) => row.dot).map((row) => row.line)));
    if (lines.length)
      L.polyline(lines, { className: "other-track", interactive: false }).addTo(drawn.layer).bringToBack();
    fit(map, fitsAll ? drawn.dots.concat(lines.flat()) : drawn.dots);
    key.replaceChildren(...colourKey(fixes));
    const accuracies = fixes.map((fix) => fix.accuracy_m).sort((a, b) => a - b);
    overview.replaceChildren(
      facts({
        Fixed: `${number(fixes.length)} of ${number(rows.length)}`,
        "Median accuracy": amount(median(accuracies), 1, "m"),
        Distance: distance(drawn.lengthM),
        Duration: duration((rows.at(-1).ms - rows[0].ms) / 1000),
        [`From (${ZONE})`]: time(rows[0].captured_at).slice(0, 16),
        [`To (${ZONE})`]: time(rows.at(-1).captured_at).slice(0, 16),
      }),
    );
    drawCharts();
    slider.max = rows.length - 1;
    choose(fixes.at(-1)?.index ?? 0);
  }

  context.signal.addEventListener("abort", clear);
  return { stage: el("div", { class: "stack stage" }, box, player), overview, charts, list, show };
}
