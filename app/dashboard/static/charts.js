// One snapshot's satellites and samples, drawn.

import { svg } from "./dom.js";

const LEAST_STEP = 23; // that a satellite's name fits in

const chart = (width, height, title, ...parts) =>
  svg(
    "svg",
    { class: "chart", viewBox: `0 0 ${width} ${height}`, role: "img", "aria-label": title },
    ...parts,
  );
const kind = (satellite) => `${satellite.satellite[0]} ${satellite.used ? "" : "unused"}`;

export function skyPlot(satellites) {
  const at = (azimuth, radius) => [160 + radius * Math.sin(azimuth), 160 - radius * Math.cos(azimuth)];
  const rings = [140, 93, 47].map((r) => svg("circle", { class: "rule", cx: 160, cy: 160, r }));
  const compass = [..."NESW"].map((letter, quarter) => {
    const [x, y] = at((quarter * Math.PI) / 2, 153);
    return svg("text", { x, y }, letter);
  });
  const marks = satellites.map((s) => {
    const [x, y] = at((s.azimuth_deg * Math.PI) / 180, 140 * (1 - Math.max(s.elevation_deg, 0) / 90));
    const name = svg("text", { class: "inside", x, y }, s.satellite);
    return svg("g", { class: kind(s) }, svg("circle", { cx: x, cy: y, r: 11 }), name);
  });
  const cross = svg("path", { class: "rule", d: "M20 160H300M160 20V300" });
  return chart(320, 320, "Satellites by azimuth and elevation", rings, cross, compass, marks);
}

/** Bars from `zero`, on a scale from `low` to `high`. Longer ones are cut off but keep their number. */
export function bars(satellites, name, title, scale) {
  const width = innerWidth < 600 ? 320 : 700;
  const perRow = Math.ceil(satellites.length / Math.ceil((satellites.length * LEAST_STEP) / width));
  const rows = satellites.map((_, k) => k % perRow === 0 && satellites.slice(k, k + perRow)).filter(Boolean);
  return rows.map((some) => barRow(some, name, title, scale, { width, step: Math.min(width / perRow, 48) }));
}

function barRow(satellites, name, title, [low, zero, high], { width, step }) {
  const y = (value) => 130 - (112 * (Math.min(Math.max(value, low), high) - low)) / (high - low);
  const each = satellites.map((s, k) => {
    const [x, top, bottom] = [(k + 0.5) * step, Math.min(y(s[name]), y(zero)), Math.max(y(s[name]), y(zero))];
    const bar = svg("rect", {
      class: kind(s),
      x: x - 0.36 * step,
      width: 0.72 * step,
      y: top,
      height: bottom - top,
      rx: 2,
    });
    return svg(
      "g",
      {},
      bar,
      svg("text", { x, y: top - 8 }, Math.round(s[name]) || 0),
      svg("text", { x, y: 142 }, s.satellite),
    );
  });
  return chart(width, 150, title, svg("path", { class: "rule", d: `M0 ${y(zero)}H${width}` }), each);
}

const LEAST_SPAN_DB = 6; // so that flat noise looks flat

/** The level of each band, against the median band's. */
export function spectrum({ band_levels_db: levels, low_hz, high_hz }) {
  const width = innerWidth < 600 ? 320 : 500;
  const [left, right, top, bottom] = [30, width - 16, 10, 120];
  const high = Math.ceil(Math.max(...levels, LEAST_SPAN_DB / 2));
  const low = Math.floor(Math.min(...levels, -LEAST_SPAN_DB / 2));
  const x = (share) => left + share * (right - left);
  const y = (db) => bottom - ((db - low) * (bottom - top)) / (high - low);
  const points = levels.map((db, k) => `${x((k + 0.5) / levels.length)},${y(db)}`).join(" ");
  const rules = [low, high].flatMap((db) => [
    svg("path", { class: "rule", d: `M${left} ${y(db)}H${right}` }),
    svg("text", { x: left / 2, y: y(db) }, String(db)),
  ]);
  const ticks = [0, 0.25, 0.5, 0.75, 1].map((share) => {
    const mhz = (low_hz + share * (high_hz - low_hz)) / 1e6;
    return svg("text", { x: x(share), y: bottom + 12 }, mhz.toFixed(2));
  });
  return chart(width, 140, "Spectrum", rules, ticks, svg("polyline", { class: "curve", points }));
}

/** How often each of a few values occurs. */
export function shares(byValue) {
  const width = innerWidth < 600 ? 320 : 500;
  const entries = Object.entries(byValue).sort(([a], [b]) => a - b);
  const step = Math.min(width / entries.length, 60);
  const most = Math.max(...Object.values(byValue));
  const each = entries.map(([value, share], k) => {
    const x = (k + 0.5) * step;
    const height = (60 * share) / most;
    return svg(
      "g",
      {},
      svg("rect", { class: "G", x: x - 0.36 * step, width: 0.72 * step, y: 78 - height, height, rx: 2 }),
      svg("text", { x, y: 70 - height }, String(Math.round(100 * share))),
      svg("text", { x, y: 90 }, value),
    );
  });
  return chart(width, 98, "Share of each value", each);
}
