// What a map shows beneath any tiles: Natural Earth's coasts and borders, and a grid of latitude and longitude.

import { el } from "./dom.js";

const CLOSEST_ZOOM = 12; // any closer, the coast is wrong by much of the map's width
const GRID_PX = 130; // the least between two lines
const GRID_STEPS_DEG = [1e-5, 1e-4, 1e-3, 0.01, 0.1, 1]
  .flatMap((unit) => [unit, 2 * unit, 5 * unit])
  .concat(10, 15, 30, 60, 90);

let shapes;

/** app/dashboard/outline.py describes the text. */
function decode(text, stepsPerDegree) {
  const steps = [];
  let value = 0;
  let shift = 0;
  for (let k = 0; k < text.length; k++) {
    const digit = text.charCodeAt(k) - 63;
    value |= (digit & 31) << shift;
    shift += 5;
    if (digit >= 32) continue;
    steps.push(value & 1 ? ~(value >> 1) : value >> 1);
    value = 0;
    shift = 0;
  }
  const points = [];
  let east = 0;
  let north = 0;
  for (let k = 0; k < steps.length; k += 2) {
    east += steps[k];
    north += steps[k + 1];
    points.push([north / stepsPerDegree, east / stepsPerDegree]);
  }
  return { points, bounds: L.latLngBounds(points) };
}

/** The shapes that are large enough to see, in each copy of the world that a view across the date line reaches. */
function inView(map, all) {
  const view = map.getBounds().pad(0.5);
  const pixelDeg = 360 / (256 * 2 ** map.getZoom());
  const isLarge = ({ bounds }) =>
    bounds.getEast() - bounds.getWest() + bounds.getNorth() - bounds.getSouth() > pixelDeg;
  const lines = [];
  const [first, last] = [view.getWest(), view.getEast()].map((longitude) => Math.round(longitude / 360));
  for (let turn = first - 1; turn <= last + 1; turn++) {
    const shift = 360 * turn;
    const shifted = L.latLngBounds(
      [view.getSouth(), view.getWest() - shift],
      [view.getNorth(), view.getEast() - shift],
    );
    for (const { points } of all.filter((shape) => isLarge(shape) && shifted.intersects(shape.bounds)))
      lines.push(points.map(([latitude, longitude]) => [latitude, longitude + shift]));
  }
  return lines;
}

function degreesLabel(value, stepDeg, [positive, negative]) {
  const text = Math.abs(value).toFixed(Math.max(0, Math.ceil(-Math.log10(stepDeg) - 1e-9)));
  if (+text % 180 === 0) return `${text}°`;
  return `${text}° ${value > 0 ? positive : negative}`;
}

function drawGrid(map, lines, labels) {
  const view = map.getBounds();
  const size = map.getSize();
  const leastDeg = (GRID_PX * (view.getEast() - view.getWest())) / size.x;
  const stepDeg = GRID_STEPS_DEG.find((each) => each >= leastDeg) ?? 90;
  const multiples = (low, high) => {
    const first = Math.ceil(low / stepDeg);
    const length = Math.floor(high / stepDeg) - first + 1;
    return Array.from({ length }, (_, k) => (first + k) * stepDeg);
  };
  const latitudes = multiples(Math.max(view.getSouth(), -85), Math.min(view.getNorth(), 85));
  const longitudes = multiples(view.getWest(), view.getEast());
  const parallel = (latitude) => [view.getWest(), view.getEast()].map((longitude) => [latitude, longitude]);
  const meridian = (longitude) => [view.getSouth(), view.getNorth()].map((latitude) => [latitude, longitude]);
  lines.setLatLngs([...latitudes.map(parallel), ...longitudes.map(meridian)]);

  labels.clearLayers();
  const write = (place, text, iconAnchor) => {
    const html = el("span", {}, text);
    const icon = L.divIcon({ html, className: "grid-label", iconSize: [90, 16], iconAnchor });
    L.marker(place, { icon, pane: "outline", zIndexOffset: 1e6, interactive: false, keyboard: false }).addTo(
      labels,
    );
  };
  // The corners are left to the map's controls.
  for (const latitude of latitudes) {
    const place = [latitude, view.getWest()];
    const { y } = map.latLngToContainerPoint(place);
    if (y > 95 && y < size.y - 35) write(place, degreesLabel(latitude, stepDeg, "NS"), [-4, 16]);
  }
  for (const longitude of longitudes) {
    const place = [view.getNorth(), longitude];
    const { x } = map.latLngToContainerPoint(place);
    const wrapped = longitude - 360 * Math.round(longitude / 360);
    if (x > 45 && x < size.x - 70) write(place, degreesLabel(wrapped, stepDeg, "EW"), [-4, -2]);
  }
}

/** A page with no service behind it brings its own `world`. */
export async function addOutline(map, { world, signal }) {
  map.createPane("outline").style.zIndex = 100;
  shapes ??= Promise.resolve(world ?? fetch("/static/world.json").then((reply) => reply.json())).then(
    ({ land, borders, steps_per_degree }) =>
      [land, borders].map((lines) => lines.map((text) => decode(text, steps_per_degree))),
  );
  const [coasts, borders] = await shapes;
  if (signal.aborted) return;
  const style = { pane: "outline", interactive: false };
  const land = L.polygon([], { ...style, className: "land", fillRule: "nonzero" }).addTo(map);
  const countries = L.polyline([], { ...style, className: "border" }).addTo(map);
  const grid = L.polyline([], { ...style, className: "graticule" }).addTo(map);
  const labels = L.layerGroup().addTo(map);

  function draw() {
    if (!map.getSize().x) return;
    const isClose = map.getZoom() > CLOSEST_ZOOM;
    map.getContainer().classList.toggle("no-coast", isClose);
    land.setLatLngs(isClose ? [] : inView(map, coasts));
    countries.setLatLngs(isClose ? [] : inView(map, borders));
    drawGrid(map, grid, labels);
  }

  map.on("moveend", draw);
  draw();
}
