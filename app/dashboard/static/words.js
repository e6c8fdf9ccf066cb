// The API's codes and messages, in people's words.

export const STATES = {
  reporting: "Reporting",
  silent: "Silent",
  failing: "Failing",
  low_battery: "Low battery",
  new: "New",
};
export const SYSTEMS = { G: "GPS", E: "Galileo", C: "BeiDou", J: "QZSS", S: "SBAS" };

const REASONS = {
  ambiguous: "More than one place fits",
  impossible_time: "The clock is impossibly wrong",
  inconsistent_measurements: "No place and time fit",
  internal_error: "A fault in the solver",
  less_accurate: "Less accurate than before",
  no_ephemeris: "No orbits",
  poor_geometry: "Satellites badly placed",
  samples_clipped: "The radio is overdriven",
  samples_constant: "The radio gave no signal",
  samples_deleted: "Samples no longer kept",
  waiting_for_ephemeris: "Waiting for orbits",
  worker_lost: "Its worker stopped",
};

// As the pages label them.
const FIELDS = {
  append_only: "append-only",
  battery_v: "battery",
  bit_order: "bit order",
  captured_at: "time",
  clock_offset_s: "clock offset",
  device_id: "device",
  file_name: "file name",
  frequency_uncertainty_hz: "oscillator's tolerance",
  if_hz: "intermediate frequency",
  low_battery_v: "low-battery limit",
  prior_height_m: "rough height",
  prior_latitude_deg: "rough latitude",
  prior_longitude_deg: "rough longitude",
  prior_uncertainty_m: "rough place's radius",
  radius_m: "radius",
  sample_rate_hz: "sample rate",
  search_effort: "search effort",
  silent_after_s: "silence limit",
  temperature_c: "temperature",
  time_uncertainty_s: "clock's tolerance",
};
const FIELD = new RegExp(`(?<![\\w'"/-])(${Object.keys(FIELDS).join("|")})\\b(=?)`, "g");
const REWORDINGS = [
  [/ To save this snapshot, send [^.]*\./g, ""],
  [
    /send its clock_offset_s to POST \/v1\/fixes\/solve/g,
    "give its clock offset on the Upload page, and solve it again",
  ],
  [
    /(send|upload) (.*?) to POST \/v1\/(ephemerides|codes)/gi,
    (_, verb, what) => `${/^[A-Z]/.test(verb) ? "Drop" : "drop"} ${what} on the Upload page`,
  ],
  [/POST \/v1\/fixes\/\{id\}\/solve/g, "“Solve again”"],
  [/GET \/v1\/ephemerides\/status/g, "The Status page"],
  [/(?<=\.) (POST|GET|PUT|DELETE) \/v1\/[^.]*\./g, ""],
  [/, or [^,.]* POST \/v1\/\w+/g, ""],
  [/: curl [^.]*\./g, "."],
  [/ as a prior\b/g, ""],
  [/\b(a|the|closer) prior( place| position)?\b/g, "$1 rough place"],
  [/`(millifix [^`]*)`/g, "the command “$1”"],
  [/`/g, ""],
];

const capitalised = (text) =>
  text.replace(/^\p{Ll}|(?<=\. )t(?=he command)/gu, (first) => first.toUpperCase());

export const reasonName = (code) => REASONS[code] ?? capitalised(code.replaceAll("_", " "));
export const fieldName = (name) => capitalised(FIELDS[name] ?? name.replaceAll("_", " "));
export const number = (count) => count.toLocaleString("en");
export const counted = (count, noun) => `${number(count)} ${noun}${count === 1 ? "" : "s"}`;

/** A message of the API's, without its names of fields and routes. */
export function plain(message) {
  const shorter = REWORDINGS.reduce((text, [pattern, words]) => text.replace(pattern, words), message);
  const named = shorter.replace(FIELD, (_, name, equals) => FIELDS[name] + (equals && " "));
  return capitalised(named);
}
