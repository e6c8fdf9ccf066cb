// What an operator can say of a recording, when sending it or solving it again.

import { choice, el, field, row } from "./dom.js";
import { instantOf } from "./zone.js";

const instant = (reading) => new Date(instantOf(reading)).toISOString();
const UNITS_S = { hours: 3600, minutes: 60, seconds: 1, days: 86400 };

/**
 * Returns the `node`; `attach`, which takes the map on which a place is picked; the API's `fields`; and
 * `fill`, which takes some of the format's.
 */
export function hints() {
  const numeric = (more) => el("input", { type: "number", step: "any", ...more });
  const place = el("input", { placeholder: "Latitude, longitude", oninput: mark });
  const radius = numeric({ value: 50, min: 0, oninput: mark });
  const pick = el(
    "button",
    { type: "button", onclick: () => arm(pick.ariaPressed !== "true") },
    "Pick on the map",
  );
  const offset = numeric({ placeholder: "0" });
  const unit = el(
    "select",
    {},
    Object.keys(UNITS_S).map((name) => new Option(name)),
  );
  const named = {
    time_uncertainty_s: ["Clock's tolerance, s", numeric({ placeholder: "60", min: 0 })],
    prior_height_m: ["Rough height, m", numeric()],
    profile: ["Profile", el("input", { placeholder: "rtl-sdr", size: 10 })],
    encoding: ["Encoding", el("input", { placeholder: "ci8", size: 8 })],
    sample_rate_hz: ["Sample rate, Hz", numeric()],
    if_hz: ["Intermediate frequency, Hz", numeric()],
    centre_frequency_hz: ["Radio frequency there, Hz", numeric()],
    bit_order: ["Bit order", choice({ "": "As it is", little: "Little", big: "Big" })],
    conjugate: ["Conjugate", choice({ "": "As it is", true: "Yes", false: "No" })],
    levels: ["Levels of the codes", el("input", { placeholder: "1, 3, -1, -3", size: 10 })],
    frequency_uncertainty_hz: ["Oscillator's tolerance, Hz", numeric({ min: 0 })],
  };
  for (const [name, [, input]] of Object.entries(named)) input.title = name; // as messages call it
  const [tolerance, height, ...format] = Object.values(named).map(([text, input]) => field(text, input));
  const [earliest, latest] = [el("input", { type: "date" }), el("input", { type: "date" })];
  const formats = el("details", {}, el("summary", {}, "The format of raw samples"), row(...format));
  const node = el(
    "div",
    { class: "stack tight" },
    row(field("Rough place", place), field("Within, km", radius), pick, height),
    row(field("Clock offset", offset), field("In", unit), tolerance),
    el(
      "p",
      { class: "soft" },
      "The offset is added to the device's times: −2 hours for a clock set to UTC+2.",
    ),
    row(field("Recorded from", earliest), field("Recorded until", latest)),
    el(
      "p",
      { class: "soft" },
      "If the clock was lost, give the dates between which the device recorded, and the sky tells the time.",
    ),
    formats,
  );
  const circle = L.circle([0, 0], { className: "fence", radius: 1, interactive: false });
  let map;

  function typedPlace() {
    const parts = place.value
      .replaceAll("−", "-")
      .split(/[\s,;]+/)
      .filter(Boolean)
      .map(Number);
    return parts.length === 2 && parts.every(Number.isFinite) ? parts : null;
  }

  function mark() {
    if (typedPlace())
      circle
        .setLatLng(typedPlace())
        .setRadius(1000 * radius.value)
        .addTo(map);
    else circle.remove();
  }

  function arm(isArmed) {
    pick.ariaPressed = isArmed;
    map.getContainer().classList.toggle("picking", isArmed);
    if (isArmed) map.getContainer().scrollIntoView({ block: "nearest" });
  }

  function attach(given) {
    map = given.on("click", ({ latlng }) => {
      if (pick.ariaPressed !== "true") return;
      place.value = `${latlng.lat.toFixed(4)}, ${latlng.wrap().lng.toFixed(4)}`;
      arm(false);
      mark();
    });
  }

  function fields() {
    if (place.value.trim() && !typedPlace())
      throw new Error("Give the rough place as two numbers, such as 51.76, -1.26, or pick it on the map.");
    const [prior_latitude_deg, prior_longitude_deg] = typedPlace() ?? [];
    return {
      ...Object.fromEntries(Object.entries(named).map(([name, [, input]]) => [name, input.value])),
      ...(typedPlace() && {
        prior_latitude_deg,
        prior_longitude_deg,
        prior_uncertainty_m: radius.value && 1000 * radius.value,
      }),
      not_before: earliest.value && instant(`${earliest.value}T00:00:00`),
      not_after: latest.value && instant(`${latest.value}T23:59:59`),
      clock_offset_s: offset.value && offset.value * UNITS_S[unit.value],
    };
  }

  function fill(values) {
    for (const [name, value] of Object.entries(values)) named[name][1].value = String(value ?? "");
    formats.open = true;
    formats.scrollIntoView({ block: "center" });
  }

  return { node, attach, fields, fill };
}
