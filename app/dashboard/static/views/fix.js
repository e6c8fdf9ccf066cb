import { download, get, send } from "../api.js";
import { bars, skyPlot } from "../charts.js";
import { correctionCard } from "../correction.js";
import { alertLine, amount, button, card, el, facts, heading, link, row, time } from "../dom.js";
import { createMap, mapBox } from "../map.js";
import { poll } from "../polling.js";
import { samplesCard } from "../samples.js";
import { clockError, fieldName, number, plain, reasonName } from "../words.js";
import { clockReading, ZONE } from "../zone.js";

const QUEUED_MS = 1000;
const ROUGH = "Too few satellites were found to check it, so it may be far out.";
const NETWORKS = { wifi: "It comes from Wi-Fi access points.", cell: "It comes from the mobile cell." };

function spelt(name, value) {
  if (typeof value === "boolean") return value ? "Yes" : "No";
  return name.endsWith("_hz") ? `${number(value)} Hz` : String(value);
}

/** What the reader should know before trusting the figures. */
function caveats(fix) {
  const { reason, rough_position: rough, failed_attempt: attempt, corrections = {} } = fix;
  const { tear_at_s: tornAt, used_from_s: from, used_until_s: until, lost_samples, ...format } = corrections;
  const ms = (seconds) => `${(seconds * 1000).toFixed(1)} ms`;
  const used = Object.entries(format).map(([name, value]) => [fieldName(name), spelt(name, value)]);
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
          Position: position(rough, rough.source === "wifi" ? 4 : 3),
          "Accuracy (68 %)": `${number(Math.round(rough.accuracy_m))} m`,
        }),
        note(NETWORKS[rough.source] ?? `${ROUGH} It holds only for a device at rest.`),
      ),
    fix.rough && card("A rough fix", note(ROUGH)),
    used.length > 0 &&
      card(
        "The stated format was wrong",
        note("The signal showed these values, and they were used. Correct them where the format is given."),
        facts(Object.fromEntries(used)),
      ),
    fix.clock_correction_s != null &&
      card(
        "The device's clock was wrong",
        note(`It was ${clockError(fix.clock_correction_s)}. The true time was ${time(fix.time)} ${ZONE}.`),
      ),
    tornAt &&
      card(
        lost_samples ? "The radio lost or repeated samples" : "The signal breaks in mid-capture",
        note(`It is torn at ${ms(tornAt)}, so only ${ms(from)} to ${ms(until)} was used.`),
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

function actions(fix, stored, session, alert) {
  const path = `/fixes/${fix.id}`;
  const remove = async () => {
    if (!confirm("Delete this snapshot and its samples? This cannot be undone.")) return;
    await send("DELETE", path);
    location.replace(fix.device_id ? link("device", fix.device_id).href : "#/");
  };
  return row(
    stored?.levels && button("Download samples", alert, () => download(`${path}/sigmf`)),
    session.role === "admin" && button("Delete", alert, remove),
  );
}

function solvedFacts(fix) {
  return {
    Position: position(fix, 6),
    "Accuracy (68 %)": amount(fix.accuracy_m, 1, "m"),
    "Above sea level": amount(fix.height_msl_m, 0, "m"),
    [`Solved time (${ZONE})`]: clockReading(Date.parse(fix.time)).slice(11),
    Satellites: `${fix.satellites.filter((s) => s.used).length} used of ${fix.satellites.length}`,
    Speed: fix.velocity_enu_m_per_s && amount(Math.hypot(...fix.velocity_enu_m_per_s.slice(0, 2)), 1, "m/s"),
    Oscillator: amount(fix.frequency_offset_hz, 0, "Hz"),
    "Age of orbits": amount(fix.orbit_age_s / 60, 0, "min"),
  };
}

/** The time and place from which a failed search began. */
function searchFacts({
  captured_at,
  time_uncertainty_s,
  prior_latitude_deg,
  prior_longitude_deg,
  prior_uncertainty_m,
}) {
  const prior = { latitude_deg: prior_latitude_deg, longitude_deg: prior_longitude_deg };
  return {
    [`Time searched (${ZONE})`]: `${time(captured_at)}, ±${number(time_uncertainty_s)} s`,
    "Place searched": prior_uncertainty_m
      ? `${position(prior, 3)}, within ${number(prior_uncertainty_m / 1000)} km`
      : "None was given",
  };
}

function fixFacts(fix, stored) {
  const isFixed = fix.status === "fixed";
  return facts({
    ...(isFixed && solvedFacts(fix)),
    Device: fix.device_id && link("device", fix.device_id, fix.device_id),
    [`Device's time (${ZONE})`]: time(fix.captured_at),
    ...(!isFixed && stored && searchFacts(stored)),
    Battery: amount(fix.battery_v, 2, "V"),
    Temperature: amount(fix.temperature_c, 1, "°C"),
  });
}

function satelliteCards(fix) {
  const having = (name) => fix.satellites.filter((s) => s[name] != null);
  const drawn = (title, name, draw) =>
    having(name).length ? card(title, draw(having(name), name, title)) : null;
  const reach = Math.min(Math.max(5, ...having("residual_m").map((s) => Math.abs(s.residual_m))), 60);
  return {
    strengths: drawn("Signal strength (C/N0), dB-Hz", "cn0_db_hz", (...given) =>
      bars(...given, [20, 20, 52]),
    ),
    residuals: drawn("Range residuals, m", "residual_m", (...given) => bars(...given, [-reach, 0, reach])),
    sky: drawn("Sky", "azimuth_deg", skyPlot),
  };
}

function showPlace(map, located, isFixed) {
  const place = L.latLng(located.latitude_deg, located.longitude_deg);
  map.fitBounds(place.toBounds(Math.max(8 * located.accuracy_m, 80)));
  L.circle(place, { className: "accuracy", radius: located.accuracy_m, interactive: false }).addTo(map);
  if (isFixed) L.circleMarker(place, { className: "device", radius: 6 }).addTo(map);
}

const isQueued = (fix) => fix.status === "queued" || fix.solving_again;

// What was last done here, which is shown again when the page is drawn afresh with the outcome.
let done = {};

export async function render(root, context) {
  const { session, signal, reload } = context;
  const path = `/fixes/${encodeURIComponent(context.id)}`;
  const fix = await get(path);
  const stored = await get(`${path}/samples`).catch((error) =>
    error.status === 404 ? null : Promise.reject(error),
  );
  if (signal.aborted) return;
  const isFixed = fix.status === "fixed";
  const mayChange = session.role === "admin" || (session.role === "device" && !session.append_only);
  const onQueued = (text) => {
    done = { id: fix.id, text };
    return reload();
  };
  const correction =
    mayChange && stored?.size_bytes != null && !isQueued(fix) && correctionCard(fix, session, onQueued);
  const onChanges = session.role === "admin" && correction && correction.hints.fill;
  const samples = stored?.format && samplesCard(fix.id, stored, onChanges);
  const located = isFixed ? fix : fix.rough_position;
  const box = (located || correction) && mapBox(true);
  const { strengths, residuals, sky } = satelliteCards(fix);
  const about = [...caveats(fix), card(null, fixFacts(fix, stored))];
  const left = isFixed
    ? [...about, strengths, residuals, correction.node]
    : [...about, correction.node, strengths, residuals];
  const right = isFixed ? [box, sky, samples] : [box, samples, sky];
  const columns = [left, right].map((parts) => el("div", { class: "stack" }, parts));
  const alert = alertLine();
  const title = heading(`Snapshot of ${time(fix.captured_at)}`, fix.simulated);
  root.replaceChildren(
    el("div", { class: "row title apart" }, title, actions(fix, stored, session, alert)),
    alert,
    el("p", { class: "notice", role: "status" }, done.id === fix.id && done.text),
    el("div", { class: "split snapshot" }, columns),
  );
  if (box) {
    const map = createMap(box, context);
    correction.hints?.attach(map);
    if (located) showPlace(map, located, isFixed);
  }
  if (!isQueued(fix)) {
    done = {};
    return;
  }
  poll(context, QUEUED_MS, async () => {
    if (!isQueued(await get(path)) && !signal.aborted) reload();
    return QUEUED_MS;
  });
}
