// One track on a map: its fixes and its line coloured by time, with arrows, a start and an end.

import { colour, el, time } from "./dom.js";
import { label, unwrapped } from "./map.js";

// The middle of the viridis scale, which shows on light and dark maps and to the colour-blind.
const RAMP = [
  [84, 58, 160],
  [49, 104, 170],
  [33, 145, 140],
  [70, 185, 105],
  [200, 190, 30],
];
const BANDS = 48;
const ARROW_EVERY_PX = 110;
const HEADING_PX = 16;
const MOST_ARROWS = 60;

function shade(share) {
  const at = Math.min(Math.max(share, 0), 0.999) * (RAMP.length - 1);
  const [from, to] = RAMP.slice(Math.floor(at));
  return `rgb(${from.map((part, k) => Math.round(part + (to[k] - part) * (at % 1)))})`;
}

/** What the colours mean: the ramp between the first and last times, and outliers if there are any. */
export function colourKey(fixes) {
  if (!fixes.length) return [];
  const ramp = el("span", { class: "ramp", role: "img", "aria-label": "Colours, from first to last" });
  ramp.style.background = `linear-gradient(to right, ${RAMP.map((parts) => `rgb(${parts})`)})`;
  const when = (fix) => el("span", {}, time(fix.time ?? fix.captured_at).slice(0, 16));
  const outliers = fixes.some((fix) => fix.outlier) ? [el("span", { class: "bad" }, "● Outlier")] : [];
  return [when(fixes[0]), ramp, when(fixes.at(-1)), ...outliers];
}

/**
 * `fixes` are in order of time. Each has `ms`, `dot` and `line` as [longitude, latitude], and `starts_segment`.
 * Returns the layer, the place of each dot, and the length of the line.
 */
export function trail(map, fixes, { onPick }) {
  const layer = L.layerGroup().addTo(map);
  const [dots, line] = ["dot", "line"].map((name) => unwrapped(fixes.map((fix) => fix[name])));
  const share = (fix) => (fix.ms - fixes[0].ms) / (fixes.at(-1).ms - fixes[0].ms || 1);

  if (!map.getPane("dots")) map.createPane("dots").style.zIndex = 390; // beneath the line
  const radius = fixes.length > 100 ? 3 : 6; // sparse fixes lie on the line, and must show beside it
  const renderer = L.canvas({ pane: "dots", tolerance: 4 }).addTo(layer); // thousands of SVG circles would be slow
  fixes.forEach((fix, k) => {
    const fillColor = fix.outlier ? colour("bad") : shade(share(fix));
    const dot = L.circleMarker(dots[k], { renderer, radius, stroke: false, fillColor, fillOpacity: 0.5 });
    dot.on("click", () => onPick(fix)).addTo(layer);
  });

  const bands = Array.from({ length: BANDS }, () => []);
  let lengthM = 0;
  fixes.forEach((fix, k) => {
    if (!k || fix.starts_segment) return;
    const band = bands[Math.min(Math.max(Math.floor(share(fix) * BANDS), 0), BANDS - 1)];
    if (band.at(-1)?.at(-1) !== line[k - 1]) band.push([line[k - 1]]);
    band.at(-1).push(line[k]);
    lengthM += map.distance(line[k - 1], line[k]);
  });
  if (lengthM) L.polyline(bands.flat(), { className: "casing", interactive: false }).addTo(layer);
  bands.forEach((band, k) => {
    if (band.length)
      L.polyline(band, { className: "smooth", color: shade((k + 0.5) / BANDS), interactive: false }).addTo(
        layer,
      );
  });

  const sides = line[0]?.[1] > line.at(-1)?.[1] ? ["right", "left"] : ["left", "right"]; // each label away from the other
  const ends =
    fixes.length > 1
      ? [
          ["Start", 0, sides[0]],
          ["End", fixes.length - 1, sides[1]],
        ]
      : [];
  for (const [text, k, direction] of ends) {
    const end = L.circleMarker(line[k], {
      className: "end",
      radius: 7,
      fillColor: shade(share(fixes[k])),
      interactive: false,
    });
    label(end, text, {
      className: "end-label",
      permanent: true,
      direction,
      offset: [direction === "left" ? -8 : 8, 0],
    }).addTo(layer);
  }

  const arrows = L.layerGroup().addTo(layer);
  const placeArrows = () => drawArrows(map, arrows.clearLayers(), fixes, line);
  map.on("moveend", placeArrows);
  layer.on("remove", () => map.off("moveend", placeArrows));
  placeArrows();
  return { layer, dots, lengthM };
}

/** Evenly spaced on the screen, so they are placed afresh whenever the map moves. */
function drawArrows(map, layer, fixes, line) {
  const bounds = map.getBounds();
  const points = line.map((place) => map.project(place));
  let last = points[0];
  let count = 0;
  for (let k = 1; k < line.length && count < MOST_ARROWS; k++) {
    if (fixes[k].starts_segment) continue;
    const middle = points[k - 1].add(points[k]).divideBy(2);
    const isClear =
      middle.distanceTo(last) >= ARROW_EVERY_PX && middle.distanceTo(points.at(-1)) >= HEADING_PX;
    if (!isClear || !bounds.contains(map.unproject(middle))) continue;
    let from = k - 1; // far enough back that the scatter of close fixes cannot turn the arrow round
    while (from && !fixes[from].starts_segment && points[from].distanceTo(points[k]) < HEADING_PX) from--;
    const heading = points[k].subtract(points[from]);
    const html = el("div", { class: "arrow" });
    html.style.rotate = `${Math.atan2(heading.y, heading.x)}rad`;
    L.marker(map.unproject(middle), {
      icon: L.divIcon({ html, className: "", iconSize: [12, 12] }),
      interactive: false,
      keyboard: false,
    }).addTo(layer);
    last = middle;
    count++;
  }
}
