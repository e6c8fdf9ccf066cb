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
  expires_at: "expiry",
  clock_offset_s: "clock offset",
  device_id: "device",
  file_name: "file name",
  frequency_uncertainty_hz: "oscillator's tolerance",
  if_hz: "intermediate frequency",
  low_battery_v: "low-battery limit",
  not_after: "recorded until",
  not_before: "recorded from",
  prior_height_m: "rough height",
  prior_latitude_deg: "rough latitude",
  prior_longitude_deg: "rough longitude",
  prior_uncertainty_m: "rough place's radius",
  radius_m: "radius",
  sample_rate_hz: "sample rate",
  search_effort: "search effort",
  silent_after_s: "silence limit",
  temperature_c: "temperature",
  url: "address",
  time_uncertainty_s: "clock's tolerance",
};
// Only where it labels a sentence. Within one, a field keeps its name, since no other words fit every sentence.
const LABEL = /(?<=^|\. )([a-z][a-z0-9_]*): /g;
const REWORDINGS = [
  [/ To save this snapshot, send [^.]*\./g, " To save this snapshot, give its true time on its page."],
  [
    /send its (not_before|clock_offset_s)[^.]* to POST \/v1\/fixes\/solve/g,
    "give its dates or its clock offset on the Upload page, and solve it again",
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
  [/by its name, with \?name=/g, "by typing its name"],
  [
    /such as \{"profile": "(\w+)"\}, with PUT \/v1\/devices\/\{id\}/g,
    "such as the profile $1, on the Devices page",
  ],
  [/give not_before and not_after/g, "give “Recorded from” and “Recorded until”"],
  [/give clock_offset_s: (.*?), in seconds/g, "give a clock offset: $1"],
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

const SPANS_S = { year: 365.25 * 86400, day: 86400, hour: 3600, minute: 60 };

/** How wrong a clock was, given the true time less its own. */
export function clockError(correctionS) {
  const sizeS = Math.abs(correctionS);
  const [unit, unitS] = Object.entries(SPANS_S).find(([, each]) => sizeS >= 2 * each) ?? ["second", 1];
  return `${counted(+(sizeS / unitS).toFixed(1), unit)} ${correctionS > 0 ? "slow" : "fast"}`;
}

/** A message of the API's, with its routes turned into the pages that do the same. */
export function plain(message) {
  const shorter = REWORDINGS.reduce((text, [pattern, words]) => text.replace(pattern, words), message);
  const labelled = shorter.replace(LABEL, (_, name) => `${fieldName(name)}: `);
  return /^\w*_/.test(labelled) ? labelled : capitalised(labelled);
}
