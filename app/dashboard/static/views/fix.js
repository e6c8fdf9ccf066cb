import { download, get, send } from "../api.js";
import { bars, skyPlot } from "../charts.js";
import { alertLine, amount, button, card, el, facts, heading, link, row, time } from "../dom.js";
import { createMap, mapBox } from "../map.js";
import { fieldName, number, plain, reasonName } from "../words.js";

const ROUGH = "Too few satellites were found to check it, so it may be far out.";

function spelt(name, value) {
  if (typeof value === "boolean") return value ? "Yes" : "No";
  return name.endsWith("_hz") ? `${number(value)} Hz` : String(value);
}

/** What the reader should know before trusting the figures. */
function caveats(fix) {
  const { reason, rough_position: rough, failed_attempt: attempt, corrections = {} } = fix;
  const used = Object.entries(corrections).map(([name, value]) => [fieldName(name), spelt(name, value)]);
  const note = (text) => el("p", { class: "soft" }, text);
  return [
    reason &&
      card(
        reasonName(reason.code),
        el("p", { class: fix.status === "no_fix" && "bad" }, plain(reason.message)),
      ),
    rough &&
      card(
        "Rough position",
        facts({
          Position: position(rough, 3),
          "Accuracy (68 %)": `${number(Math.round(rough.accuracy_m))} m`,
        }),
        note(`${ROUGH} It holds only for a device at rest.`),
      ),
    fix.rough && card("A rough fix", note(ROUGH)),
    used.length > 0 &&
      card(
        "The stated format was wrong",
        note("The signal showed these values, and they were used. Correct them where the format is given."),
        facts(Object.fromEntries(used)),
      ),
    fix.orbits_predicted &&
      card("Predicted orbits", note("It will be solved again when broadcast orbits arrive.")),
    attempt &&
      card(
        `The last attempt: ${reasonName(attempt.reason.code).toLowerCase()}`,
        note(plain(attempt.reason.message)),
      ),
  ];
}

const position = (place, digits) =>
  `${place.latitude_deg.toFixed(digits)}, ${place.longitude_deg.toFixed(digits)}`;

function actions(fix, { session, reload }, alert) {
  const path = `/fixes/${fix.id}`;
  const mayChange = session.role === "admin" || (session.role === "device" && !session.append_only);
  const remove = async () => {
    if (!confirm("Delete this snapshot and its samples? This cannot be undone.")) return;
    await send("DELETE", path);
    location.replace(fix.device_id ? link("device", fix.device_id).href : "#/");
  };
  return row(
    button("Download samples", alert, () => download(`${path}/sigmf`)),
    mayChange && button("Solve again", alert, () => send("POST", `${path}/solve`).then(reload)),
    session.role === "admin" && button("Delete", alert, remove),
  );
}

export async function render(root, context) {
  const fix = await get(`/fixes/${encodeURIComponent(context.id)}`);
  const isFixed = fix.status === "fixed";
  const having = (name) => fix.satellites.filter((s) => s[name] != null);
  const drawn = (title, name, draw) =>
    having(name).length ? card(title, draw(having(name), name, title)) : null;
  const known = {
    Device: fix.device_id && link("device", fix.device_id, fix.device_id),
    "Device's time (UTC)": time(fix.captured_at),
    Battery: amount(fix.battery_v, 2, "V"),
    Temperature: amount(fix.temperature_c, 1, "°C"),
  };
  const solved = isFixed && {
    Position: position(fix, 6),
    "Accuracy (68 %)": amount(fix.accuracy_m, 1, "m"),
    "Above sea level": amount(fix.height_msl_m, 0, "m"),
    "Solved time (UTC)": fix.time.slice(11, 23).replace("Z", ""),
    Satellites: `${fix.satellites.filter((s) => s.used).length} used of ${fix.satellites.length}`,
    Speed: fix.velocity_enu_m_per_s && amount(Math.hypot(...fix.velocity_enu_m_per_s.slice(0, 2)), 1, "m/s"),
    Oscillator: amount(fix.frequency_offset_hz, 0, "Hz"),
    "Age of orbits": amount(fix.orbit_age_s / 60, 0, "min"),
  };
  const reach = Math.min(Math.max(5, ...having("residual_m").map((s) => Math.abs(s.residual_m))), 60);
  const located = isFixed ? fix : fix.rough_position;
  const box = located && mapBox(true);
  const alert = alertLine();
  const left = [
    ...caveats(fix),
    card(null, facts({ ...solved, ...known })),
    drawn("Signal strength (C/N0), dB-Hz", "cn0_db_hz", (...given) => bars(...given, [20, 20, 52])),
    drawn("Range residuals, m", "residual_m", (...given) => bars(...given, [-reach, 0, reach])),
  ];
  const right = [box, drawn("Sky", "azimuth_deg", skyPlot)];
  const columns = [left, right].map((parts) => el("div", { class: "stack" }, parts));
  const title = el(
    "div",
    { class: "row title apart" },
    heading(`Snapshot of ${time(fix.captured_at)}`, fix.simulated),
    actions(fix, context, alert),
  );
  root.replaceChildren(title, alert, el("div", { class: "split snapshot" }, columns));
  if (!box || context.signal.aborted) return;
  const place = L.latLng(located.latitude_deg, located.longitude_deg);
  const map = createMap(box, context).fitBounds(place.toBounds(Math.max(8 * located.accuracy_m, 80)));
  L.circle(place, { className: "accuracy", radius: located.accuracy_m }).addTo(map);
  if (isFixed) L.circleMarker(place, { className: "device", radius: 6 }).addTo(map);
}
