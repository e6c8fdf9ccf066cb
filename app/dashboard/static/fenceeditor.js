// Drawing, typing or importing a geofence, or changing one.

import { send } from "./api.js";
import { card, el, field, form, row, textField } from "./dom.js";
import { fenceLayer } from "./map.js";

const MOST_TYPED = 200; // points; a longer boundary is changed by importing it again

/** A geofence's points as lines of text, if they are few and in one ring. */
function typedPoints({ type, coordinates }) {
  const isSimple = type === "Polygon" && coordinates.length === 1 && coordinates[0].length <= MOST_TYPED;
  if (type !== "Point" && !isSimple) return "";
  const positions = isSimple ? coordinates[0].slice(0, -1) : [coordinates];
  return positions.map(([longitude, latitude]) => `${latitude}, ${longitude}`).join("\n");
}

/**
 * Clicks on the map and typing both fill one list of points, so a keyboard does all that a mouse can.
 * With no `fence` it makes a new one. `onDone` gets the saved geofence, or nothing if it was cancelled.
 * Returns the `node`, and `close`, which takes the sketch off the map.
 */
export function fenceEditor(map, fence, onDone) {
  const sketch = L.layerGroup().addTo(map);
  const text = el("textarea", { rows: 3, cols: 24, oninput: preview }, fence && typedPoints(fence.geometry));
  const radius = el("input", {
    type: "number",
    min: 1,
    value: fence?.radius_m,
    step: "any",
    oninput: preview,
  });
  const chooser = el("input", { type: "file", accept: ".geojson,.json,.kml,.kmz", onchange: preview });
  const pointsField = field("Points: latitude, longitude", text);
  const radiusField = field("A circle's radius, m", radius);

  const lines = () => text.value.split("\n").filter((line) => line.trim());
  const points = () =>
    lines().map((line) =>
      line
        .replaceAll("−", "-")
        .trim()
        .split(/[\s,;]+/)
        .map(Number),
    );
  const isPlace = (point) => point.length === 2 && point.every(Number.isFinite);

  function shape() {
    const positions = points().map(([latitude, longitude]) => [longitude, latitude]);
    if (positions.length > 1) return { geometry: { type: "Polygon", coordinates: [positions] } };
    return { geometry: { type: "Point", coordinates: positions[0] }, radius_m: Number(radius.value) };
  }

  function preview() {
    sketch.clearLayers();
    pointsField.hidden = chooser.files.length > 0;
    radiusField.hidden = !pointsField.hidden && points().length > 1;
    if (!pointsField.hidden && points().length && points().every(isPlace)) fenceLayer(shape()).addTo(sketch);
  }

  function addPoint({ latlng }) {
    if (text.value === text.defaultValue) text.value = ""; // the first click starts a new boundary
    text.value = `${text.value.trim()}\n${latlng.lat.toFixed(6)}, ${latlng.wrap().lng.toFixed(6)}`.trim();
    preview();
  }

  function typedShape() {
    if (fence && !points().length) return {};
    if (!points().length) throw new Error("Click the map, type some points, or choose a file.");
    if (!points().every(isPlace)) throw new Error("Give each point on its own line, such as 51.76, -1.26.");
    if (points().length === 1 && !radius.value)
      throw new Error("Give the circle's radius, or add more points.");
    return shape();
  }

  async function save({ name, group = null, device_id = null }) {
    const [method, path] = fence ? ["PATCH", `/geofences/${fence.id}`] : ["POST", "/geofences"];
    const [file] = chooser.files;
    if (!file) return onDone(await send(method, path, { name, group, device_id, ...typedShape() }));
    const named = { name, radius_m: radius.value };
    if (!fence) return onDone(await send(method, path, file, { ...named, group, device_id }));
    await send(method, path, file, named);
    return onDone(await send(method, path, { group, device_id })); // a query cannot clear these
  }

  function close() {
    sketch.remove();
    map.off("click", addPoint);
    map.getContainer().classList.remove("picking");
  }

  map.on("click", addPoint);
  map.getContainer().classList.add("picking");
  preview();
  const fields = [
    row(pointsField, radiusField, field("Or a GeoJSON, KML or KMZ file", chooser)),
    row(
      textField("Name", "name", { value: fence?.name, required: Boolean(fence) }),
      textField("Only this group", "group", { value: fence?.group }),
      textField("Only this device", "device_id", { value: fence?.device_id }),
    ),
    el("button", { type: "button", onclick: () => onDone() }, "Cancel"),
  ];
  const keeps = fence && !text.value && " With no points, it keeps its boundary.";
  const advice = el(
    "p",
    { class: "soft" },
    "Click the map once for a circle, or at each corner for a polygon.",
    keeps,
  );
  return {
    node: card(fence ? `Change ${fence.name}` : "New geofence", advice, form("Save", fields, save)),
    close,
  };
}
