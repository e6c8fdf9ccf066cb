import { get } from "../api.js";
import { bars, skyPlot } from "../charts.js";
import { amount, card, el, facts, heading, link, time } from "../dom.js";
import { createMap, mapBox } from "../map.js";

const TITLES = { no_fix: "No fix", queued: "Queued", waiting_for_ephemeris: "Waiting for orbits" };

export async function render(root, context) {
  const fix = await get(`/fixes/${encodeURIComponent(context.id)}`);
  const isFixed = fix.status === "fixed";
  const having = (name) => fix.satellites.filter((s) => s[name] != null);
  const drawn = (title, name, draw) => (having(name).length ? card(title, draw(having(name), name, title)) : null);
  const known = {
    Device: fix.device_id && link("device", fix.device_id, fix.device_id),
    "Device's time (UTC)": time(fix.captured_at),
    Battery: amount(fix.battery_v, 2, "V"),
    Temperature: amount(fix.temperature_c, 1, "°C"),
  };
  const solved = isFixed && {
    Position: `${fix.latitude_deg.toFixed(6)}, ${fix.longitude_deg.toFixed(6)}`,
    "Accuracy (68 %)": amount(fix.accuracy_m, 1, "m"),
    "Above sea level": amount(fix.height_msl_m, 0, "m"),
    "Solved time (UTC)": fix.time.slice(11, 23).replace("Z", ""),
    Satellites: `${fix.satellites.filter((s) => s.used).length} used of ${fix.satellites.length}`,
    Speed: fix.velocity_enu_m_per_s && amount(Math.hypot(...fix.velocity_enu_m_per_s.slice(0, 2)), 1, "m/s"),
    Oscillator: amount(fix.frequency_offset_hz, 0, "Hz"),
    "Age of orbits": amount(fix.orbit_age_s / 60, 0, "min"),
  };
  const reach = Math.min(Math.max(5, ...having("residual_m").map((s) => Math.abs(s.residual_m))), 60);
  const box = isFixed ? mapBox(true) : null;
  const left = [
    fix.reason && card(TITLES[fix.status], el("p", { class: "bad" }, fix.reason.message)),
    card(null, facts({ ...solved, ...known })),
    drawn("C/N0, dB-Hz", "cn0_db_hz", (...given) => bars(...given, [20, 20, 52])),
    drawn("Range residuals, m", "residual_m", (...given) => bars(...given, [-reach, 0, reach])),
  ];
  const right = [box, drawn("Sky", "azimuth_deg", skyPlot)];
  const columns = [left, right].map((parts) => el("div", { class: "stack" }, parts));
  root.replaceChildren(heading(`Snapshot of ${time(fix.captured_at)}`, fix.simulated), el("div", { class: "split" }, columns));
  if (!box) return;
  const place = L.latLng(fix.latitude_deg, fix.longitude_deg);
  const map = createMap(box, context).fitBounds(place.toBounds(Math.max(8 * fix.accuracy_m, 80)));
  L.circle(place, { className: "accuracy", radius: fix.accuracy_m }).addTo(map);
  L.circleMarker(place, { className: "device", radius: 6 }).addTo(map);
}
