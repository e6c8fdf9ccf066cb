// Leaflet maps: street tiles where they can be had, and Natural Earth's outline beneath them always.

import { choice, el } from "./dom.js";
import { addOutline } from "./outline.js";

const NO_TILES = "Outline";
const LINKS = /\[([^\]]+)\]\((https?:\/\/[^\s)]+)\)|OpenStreetMap/g;
const OSM_LICENCE = "https://www.openstreetmap.org/copyright";

export const mapBox = (short) =>
  el("div", { class: `map ${short ? "short" : ""}`, role: "region", "aria-label": "Map" });

/** `box` must already be on the page. A page with no service behind it brings its own `world`. */
export function createMap(box, { session, signal, world, asksBeforeTiles }) {
  const map = L.map(box, { minZoom: 1, maxZoom: 20, zoomSnap: 0.25, zoomAnimation: false }).setView(
    [25, 0],
    2,
  );
  map.attributionControl
    .setPrefix(credit("[Leaflet](https://leafletjs.com)"))
    .addAttribution("Natural Earth");
  addOutline(map, { world, signal });
  L.control.scale({ imperial: false }).addTo(map);
  const note = el("div", { class: "map-note", hidden: true });
  Object.assign(L.control({ position: "bottomright" }), { onAdd: () => note }).addTo(map);
  if (session.base_maps.length) baseMapChooser(map, session.base_maps, asksBeforeTiles, note).addTo(map);
  else say(note, "No street map: tiles are turned off");
  const resizing = new ResizeObserver(() => map.invalidateSize());
  resizing.observe(box);
  signal.addEventListener("abort", () => {
    resizing.disconnect();
    map.remove();
  });
  return map;
}

function say(note, text) {
  note.textContent = text;
  note.hidden = !text;
}

/** Once a view's tiles have all been tried, say so if none came. */
function reportFailures(tiles, note) {
  let hasLoaded = false;
  tiles.on("loading", () => {
    hasLoaded = false;
  });
  tiles.on("tileload", () => {
    hasLoaded = true;
  });
  tiles.on("load", () => say(note, hasLoaded ? "" : "No street map: its tiles did not load"));
  return tiles;
}

/** As markup, which Leaflet takes. Only `[text](address)` and OpenStreetMap's name become links, as its licence asks. */
function credit(text) {
  const node = el("span");
  let end = 0;
  for (const { 0: whole, 1: name = whole, 2: href = OSM_LICENCE, index } of text.matchAll(LINKS)) {
    node.append(text.slice(end, index), el("a", { href, target: "_blank", rel: "noopener" }, name));
    end = index + whole.length;
  }
  node.append(text.slice(end));
  return node.innerHTML;
}

/** A tile server sees where one looks, so a page that is passed around does not call it unasked. */
function baseMapChooser(map, baseMaps, asksFirst, note) {
  const names = [...baseMaps.map(({ name }) => name), NO_TILES];
  const select = choice(Object.fromEntries(names.map((name) => [name, name])), {
    "aria-label": "Base map",
    onchange,
  });
  let tiles;

  function show(name) {
    select.value = name;
    tiles?.remove();
    const base = baseMaps.find((each) => each.name === name);
    say(note, "");
    if (!base) return;
    const options = { attribution: credit(base.attribution), maxNativeZoom: base.max_zoom, maxZoom: 20 };
    tiles = reportFailures(L.tileLayer(base.url, options), note).addTo(map);
  }

  function onchange() {
    if (!asksFirst) localStorage.setItem("base map", select.value);
    show(select.value);
  }

  const onclick = () => {
    show(names[0]);
    offer.replaceWith(select);
  };
  const offer = el(
    "button",
    { class: "primary", title: "Loads a street map of this place from the internet", onclick },
    "Show streets",
  );
  if (!asksFirst) show(names.find((name) => name === localStorage.getItem("base map")) ?? names[0]);
  const node = el("div", {}, asksFirst ? offer : select);
  L.DomEvent.disableClickPropagation(node);
  return Object.assign(L.control({ position: "topright" }), { onAdd: () => node });
}

export function fit(map, places, { maxZoom = 19 } = {}) {
  const margin = Math.min(60, map.getSize().x / 7);
  if (places.length)
    map.fitBounds(L.latLngBounds(places), { padding: [margin, margin], maxZoom, animate: false });
}

export const label = (layer, text, options) => layer.bindTooltip(el("span", {}, text), options);

/** Places in order, with longitudes carried on across the date line. */
export function unwrapped(positions) {
  let last = positions[0]?.[0];
  return positions.map(([longitude, latitude]) => {
    last = longitude + 360 * Math.round((last - longitude) / 360);
    return [latitude, last];
  });
}

export function fenceLayer({ geometry: { type, coordinates }, radius_m, name }) {
  const style = { className: "fence", interactive: name != null };
  const layer =
    type === "Point"
      ? L.circle(unwrapped([coordinates])[0], { ...style, radius: radius_m })
      : L.polygon(
          (type === "Polygon" ? [coordinates] : coordinates).map((rings) => rings.map(unwrapped)),
          style,
        );
  return name ? label(layer, name, { sticky: true }) : layer;
}
