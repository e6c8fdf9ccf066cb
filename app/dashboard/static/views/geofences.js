import { all, get, send } from "../api.js";
import { alertLine, amount, button, card, el, field, form, heading, link, row, table, time } from "../dom.js";
import { createMap, fenceLayer, fit, mapBox } from "../map.js";

export async function render(root, context) {
  const { session, reload } = context;
  const [fences, events, latest] = await Promise.all([
    all("/geofences"),
    get("/events", { order: "desc" }),
    get("/fixes/latest"),
  ]);
  const [box, alert, isAdmin] = [mapBox(), alertLine(), session.role === "admin"];
  const names = new Map(fences.map((fence) => [fence.id, fence.name]));
  const remove = (fence) =>
    button("Delete", alert, async () => {
      if (confirm(`Delete ${fence.name} and its events?`))
        await send("DELETE", `/geofences/${fence.id}`).then(reload);
    });
  const fenceColumns = {
    Name: (fence) => fence.name,
    Shape: (fence) => (fence.radius_m ? `Circle of ${amount(fence.radius_m, 0, "m")}` : "Polygon"),
    ...(isAdmin && { "": remove }),
  };
  const eventColumns = {
    "Captured (UTC)": (event) => link("fix", event.fix_id, time(event.captured_at)),
    Device: (event) => link("device", event.device_id, event.device_id),
    Event: (event) => `${event.kind === "enter" ? "Entered" : "Left"} ${names.get(event.geofence_id)}`,
  };
  const side = el(
    "div",
    { class: "stack" },
    card("Areas", table(fenceColumns, fences, "There are no geofences yet."), alert),
    card("Latest events", table(eventColumns, events.items, "No device has crossed a geofence yet.")),
  );
  root.replaceChildren(heading("Geofences", session.demo), el("div", { class: "split" }, box, side));
  const map = createMap(box, context);
  const corners = fences
    .map((fence) => fenceLayer(fence).addTo(map).getBounds())
    .flatMap((b) => [b.getSouthWest(), b.getNorthEast()]);
  fit(map, corners.length ? corners : latest.items.map((fix) => [fix.latitude_deg, fix.longitude_deg]));
  if (isAdmin) side.prepend(editor(map, reload));
}

/** Clicks on the map and typing both fill one list of points, so a keyboard does all that a mouse can. */
function editor(map, reload) {
  const sketch = L.layerGroup().addTo(map);
  const text = el("textarea", { rows: 3, cols: 24, required: true, oninput: preview });
  const radius = el("input", { type: "number", min: 1, value: 100, step: "any", oninput: preview });
  const points = () =>
    text.value
      .split("\n")
      .filter((line) => line.trim())
      .map((line) =>
        line
          .trim()
          .split(/[\s,;]+/)
          .map(Number),
      );

  function shape() {
    const positions = points().map(([latitude, longitude]) => [longitude, latitude]);
    return positions.length === 1
      ? { geometry: { type: "Point", coordinates: positions[0] }, radius_m: Number(radius.value) }
      : { geometry: { type: "Polygon", coordinates: [positions] } };
  }

  function preview() {
    sketch.clearLayers();
    radius.parentElement.hidden = points().length > 1;
    if (points().length && points().every((point) => point.length === 2 && point.every(Number.isFinite)))
      fenceLayer(shape()).addTo(sketch);
  }

  map.on("click", ({ latlng }) => {
    text.value = `${text.value.trim()}\n${latlng.lat.toFixed(6)}, ${latlng.wrap().lng.toFixed(6)}`.trim();
    preview();
  });
  const fields = [
    field("Points: latitude, longitude", text),
    field("Radius, m", radius),
    field("Name", el("input", { name: "name", required: true })),
  ];
  return card(
    "New geofence",
    el("p", { class: "soft" }, "Click the map once for a circle, or at each corner for a polygon."),
    form("Save", [row(...fields)], ({ name }) =>
      send("POST", "/geofences", { name, ...shape() }).then(reload),
    ),
  );
}
