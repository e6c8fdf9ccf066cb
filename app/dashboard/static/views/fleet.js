import { all, get } from "../api.js";
import { ago, amount, card, el, heading, link, table, time } from "../dom.js";
import { createMap, fenceLayer, fit, label, mapBox, open } from "../map.js";

const REFRESH_MS = 10000;

export async function render(root, context) {
  const { session, signal } = context;
  const own = session.device_id && `/devices/${encodeURIComponent(session.device_id)}`;
  const load = () => Promise.all([own ? get(own).then((device) => [device]) : all("/devices"), all("/fixes/latest")]);
  const [first, fences] = await Promise.all([load(), own ? [] : all("/geofences")]);
  const [box, list] = [mapBox(), el("div")];
  root.replaceChildren(heading("Fleet", session.demo), el("div", { class: "split" }, box, card("Devices", list)));
  const map = createMap(box, context);
  fences.forEach((fence) => fenceLayer(fence).addTo(map));
  const markers = L.layerGroup().addTo(map);
  let shown = 0;

  function draw([devices, fixes]) {
    const latest = new Map(fixes.map((fix) => [fix.device_id, fix]));
    const located = devices.filter((device) => latest.has(device.id));
    const places = located.map(({ id }) => [latest.get(id).latitude_deg, latest.get(id).longitude_deg]);
    markers.clearLayers();
    located.forEach((device, k) => {
      const marker = L.circleMarker(places[k], { className: "device", radius: 8 }).addTo(markers);
      const options = { permanent: located.length <= 12, direction: "top", offset: [0, -8] };
      open(label(marker, device.name ?? device.id, options), "device", device.id);
    });
    if (!shown) fit(map, places);
    shown = places.length;
    if (list.contains(document.activeElement)) return; // redrawing would take the keyboard's place away
    const columns = {
      Device: (device) => link("device", device.id, device.name ?? device.id),
      "Last fix (UTC)": (device) => time(latest.get(device.id)?.time),
      Battery: (device) => amount(device.battery_v, 2, "V"),
      "Last contact": (device) => ago(device.last_contact_at),
    };
    list.replaceChildren(table(columns, devices, "No device has reported yet. Upload a recording, or post a snapshot with a device_id."));
  }

  draw(first);
  // A refresh that fails leaves the last picture, and the next tries again.
  const timer = setInterval(() => load().then((news) => signal.aborted || draw(news), () => {}), REFRESH_MS);
  signal.addEventListener("abort", () => clearInterval(timer));
}
