// The geofences, who is inside each, and who has crossed. The chosen one is kept in the address.

import { all, get, send } from "../api.js";
import { deviceMarkers } from "../clusters.js";
import { ago, alertLine, amount, button, card, el, guarded, heading, link, table, time } from "../dom.js";
import { fenceEditor } from "../fenceeditor.js";
import { catchUp, cellById, copyFor, deviceCell, hasPlace, placeOf } from "../fleetcopy.js";
import { createMap, fenceLayer, fit, label, mapBox } from "../map.js";
import { pagedList } from "../pagedlist.js";
import { counted, number } from "../words.js";
import { ZONE } from "../zone.js";

const MOST_LABELLED = 30;
const MOST_COUNTED = 30; // each count is a request, so the rest are counted once they are chosen

const shapeOf = (fence) => (fence.radius_m ? `Circle of ${amount(fence.radius_m, 0, "m")}` : "Polygon");
const watched = ({ group, device_id }) => device_id ?? (group ? `Group ${group}` : "Every device");
const cornersOf = (layer) => [layer.getBounds().getSouthWest(), layer.getBounds().getNorthEast()];

const occupantList = (fence) =>
  pagedList({
    route: `/geofences/${fence.id}/devices`,
    whenEmpty: "No device's latest fix is inside.",
    columns: { Device: deviceCell, Fixed: (device) => link("fix", device.fix_id, ago(device.time)) },
  });

function crossingList(fence, fences, copy) {
  const names = new Map(fences.map(({ id, name }) => [id, name]));
  return pagedList({
    route: "/events",
    query: { order: "desc", geofence_id: fence?.id },
    whenEmpty: "There are none yet. They are found in snapshots that arrive after a geofence is made.",
    columns: {
      [`Captured (${ZONE})`]: (event) => link("fix", event.fix_id, time(event.captured_at)),
      Device: (event) => cellById(copy, event.device_id),
      Event: (event) =>
        `${event.kind === "enter" ? "Entered" : "Left"} ${names.get(event.geofence_id) ?? ""}`,
    },
  });
}

export async function render(root, context) {
  const { session, signal, query, remember, reload } = context;
  const copy = copyFor(session);
  const [fences] = await Promise.all([all("/geofences"), catchUp(copy)]);
  if (signal.aborted) return;
  fences.sort((a, b) => a.name.localeCompare(b.name, "en", { numeric: true }));
  const isAdmin = session.role === "admin";
  const box = mapBox();
  const alert = alertLine();
  const editing = el("div", { class: "stack" });
  const details = el("div", { class: "stack" });
  const counts = new Map(fences.map((fence) => [fence, el("span")]));
  let editor;
  let chosen;

  function edit(fence) {
    editor?.close();
    editor = fenceEditor(map, fence, (saved) => {
      if (saved) remember({ fence: saved.id });
      reload();
    });
    editing.replaceChildren(editor.node);
    editor.node.scrollIntoView({ block: "nearest" });
    if (fence) fit(map, cornersOf(layers.get(fence)));
  }

  async function remove(fence) {
    if (!confirm(`Delete ${fence.name} and its events?`)) return;
    await send("DELETE", `/geofences/${fence.id}`);
    await reload();
  }

  async function choose(fence) {
    chosen = fence;
    const crossings = crossingList(fence, fences, copy);
    const occupants = fence && occupantList(fence);
    const [inside] = await Promise.all([occupants?.load(), crossings.load()]);
    if (signal.aborted || chosen !== fence) return;
    remember({ fence: fence?.id });
    details.replaceChildren(
      card(fence ? `Recent crossings of ${fence.name}` : "Recent crossings", ...crossings.nodes),
    );
    if (!fence) return;
    counts.get(fence).textContent = number(inside.count);
    details.prepend(card(`${counted(inside.count, "device")} inside ${fence.name}`, ...occupants.nodes));
    fit(map, cornersOf(layers.get(fence)));
  }

  async function countAll() {
    for (const fence of fences.slice(0, MOST_COUNTED)) {
      if (signal.aborted) return;
      const { count } = await get(`/geofences/${fence.id}/devices`, { limit: 1 });
      counts.get(fence).textContent = number(count);
    }
  }

  const columns = {
    Name: (fence) => [
      el(
        "button",
        { type: "button", class: "plain", onclick: guarded(alert, () => choose(fence)) },
        fence.name,
      ),
      el("small", {}, `${shapeOf(fence)} · ${watched(fence)}`),
    ],
    Inside: (fence) => counts.get(fence),
    ...(isAdmin && {
      "": (fence) => [button("Edit", alert, () => edit(fence)), button("Delete", alert, () => remove(fence))],
    }),
  };
  const areas = card("Areas", table(columns, fences, "There are no geofences yet."), alert);
  const add = isAdmin && button("New geofence", alert, () => edit());
  root.replaceChildren(
    el("div", { class: "row title apart" }, heading("Geofences", session.demo), add),
    el(
      "div",
      { class: "split" },
      el("div", { class: "stage beside" }, box),
      el("div", { class: "stack" }, editing, areas, details),
    ),
  );

  const map = createMap(box, context);
  const layers = new Map(fences.map((fence) => [fence, fenceLayer(fence).addTo(map)]));
  for (const [fence, layer] of layers) {
    layer.on("click", () => editor || guarded(alert, () => choose(fence))());
    if (fences.length <= MOST_LABELLED) {
      label(layer.unbindTooltip(), fence.name, {
        permanent: true,
        direction: "center",
        className: "fence-label",
      });
    }
  }
  const located = [...copy.devices.values()].filter(hasPlace);
  fit(map, fences.length ? [...layers.values()].flatMap(cornersOf) : located.map(placeOf));
  const onPick = (device) => editor || map.openPopup(el("div", {}, deviceCell(device)), placeOf(device));
  deviceMarkers(map, { onPick })(located);
  await choose(fences.find(({ id }) => id === query.fence) ?? (fences.length === 1 ? fences[0] : undefined));
  guarded(alert, countAll)();
}
