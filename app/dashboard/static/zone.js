// Whether times are shown in UTC or in this browser's own zone. The service always speaks UTC.

const MINUTE_MS = 60000;

function storedChoice() {
  try {
    return localStorage.getItem("zone");
  } catch {
    return null; // a saved report may be opened where there is no storage
  }
}

const isLocal = storedChoice() === "local";

/** What follows a time, as in "12:00 UTC" or "From (local)". */
export const ZONE = isLocal ? "local" : "UTC";

/** A choice holds for every label, so the page is loaded afresh. */
export function chooseZone(zone) {
  localStorage.setItem("zone", zone);
  location.reload();
}

/** How far the chosen zone's clocks are ahead of UTC at an instant. */
export const aheadMs = (ms) => (isLocal ? -new Date(ms).getTimezoneOffset() * MINUTE_MS : 0);

/** What those clocks read at an instant, as 2024-06-01T12:00:00.000. */
export const clockReading = (ms) => new Date(ms + aheadMs(ms)).toISOString().slice(0, -1);

/** The instant at which they read so, in milliseconds. A `datetime-local` field gives such a reading. */
export const instantOf = (reading) => Date.parse(isLocal ? reading : `${reading}Z`);
