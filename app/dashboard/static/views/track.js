// The track of a device or of a batch.

import { download, get } from "../api.js";
import { alertLine, amount, button, card, el, field, form, heading, link, row, table, time } from "../dom.js";
import { createMap, fit, label, mapBox, open, unwrapped } from "../map.js";

const EXPORTS = { GeoJSON: "geojson", CSV: "csv", Movebank: "movebank", GPX: "gpx", KML: "kml", NMEA: "nmea" };
const MOST_DRAWN = 1000;

export async function render(root, context) {
  const { page, id, signal } = context;
  const whose = page === "device" ? { device_id: id } : { batch_id: id };
  const subject = await get(`/${page === "device" ? "devices" : "batches"}/${encodeURIComponent(id)}`);
  const [box, title, list, alert] = [mapBox(), el("div"), el("div", { class: "stack" }), alertLine()];
  const layers = { "Accuracy circles": L.layerGroup(), "Raw fixes": L.layerGroup(), Smoothed: L.layerGroup() };
  const smooth = el("input", { type: "checkbox" });
  let range = {};

  const bound = (text, name) => field(text, el("input", { name, type: "datetime-local", step: 1 }));
  const choose = form("Show", [bound("From (UTC)", "since"), bound("To (UTC)", "until")], (given) => {
    range = Object.fromEntries(Object.entries(given).map(([name, value]) => [name, `${value}Z`]));
    return draw();
  });
  const exports = Object.entries(EXPORTS).map(([text, format]) =>
    button(text, alert, () => download("/tracks", { ...whose, ...range, format, smooth: smooth.checked })),
  );
  const side = el(
    "div",
    { class: "stack" },
    card(null, choose),
    card("Export", row(...exports), el("label", {}, smooth, " Export the smoothed track"), alert),
    card("Snapshots", list),
  );
  root.replaceChildren(title, el("div", { class: "split" }, box, side));
  const map = createMap(box, context);
  Object.values(layers).forEach((layer) => layer.addTo(map));
  L.control.layers(null, layers, { collapsed: false, position: "bottomright" }).addTo(map);

  async function draw() {
    const { items, next_cursor } = await get("/fixes", { ...whose, ...range, order: "desc", limit: MOST_DRAWN });
    const since = items.at(-1)?.captured_at;
    const { features } = since ? await get("/tracks", { ...whose, ...range, since, smooth: true }) : { features: [] };
    if (signal.aborted) return;
    const name = page === "device" ? (subject.name ?? id) : `Recording of ${subject.device_id ?? time(subject.received_at)}`;
    title.replaceChildren(heading(name, items.some((fix) => fix.simulated)));
    Object.values(layers).forEach((layer) => layer.clearLayers());

    const fixes = items.filter((fix) => fix.status === "fixed").reverse();
    const places = unwrapped(fixes.map((fix) => [fix.longitude_deg, fix.latitude_deg]));
    const outliers = new Set(features.filter((f) => f.properties.outlier).map((f) => f.properties.id));
    fit(map, places);
    fixes.forEach((fix, k) => {
      L.circle(places[k], { className: "accuracy", radius: fix.accuracy_m, interactive: false }).addTo(layers["Accuracy circles"]);
      const dot = L.circleMarker(places[k], { className: outliers.has(fix.id) ? "raw outlier" : "raw", radius: 3.5 });
      open(label(dot, `${time(fix.time)}, ±${amount(fix.accuracy_m, 0, "m")}`), "fix", fix.id).addTo(layers["Raw fixes"]);
    });
    const segments = [];
    unwrapped(features.map((f) => f.geometry.coordinates)).forEach((place, k) => {
      if (features[k].properties.starts_segment) segments.push([]);
      segments.at(-1).push(place);
    });
    if (segments.length) L.polyline(segments, { className: "smooth", interactive: false }).addTo(layers.Smoothed);

    const columns = {
      "Captured (UTC)": (fix) => link("fix", fix.id, time(fix.captured_at)),
      Accuracy: (fix) => amount(fix.accuracy_m, 1, "m") ?? el("span", { class: "bad" }, fix.reason.code.replaceAll("_", " ")),
      Satellites: (fix) => fix.satellites.filter((s) => s.used).length,
    };
    const more = next_cursor ? " These are the latest: choose a range for others. Exports hold them all." : "";
    const count = el("p", { class: "soft" }, `${fixes.length} of ${items.length} fixed.${more}`);
    list.replaceChildren(count, table(columns, items, "There are no snapshots in this range."));
  }
  await draw();
}
