// The browser's copy of every device's name, state and place, which several pages share.

import { get } from "./api.js";
import { el, link } from "./dom.js";

// Kept while its key is signed in, so that coming back to a page asks only for what has changed.
const copies = new WeakMap();

export const nameOf = (device) => device.name ?? device.id;
export const placeOf = (device) => [device.latitude_deg, device.longitude_deg];
export const hasPlace = (device) => device.latitude_deg != null;

/** A link to its track, over its id and group. */
export const deviceCell = (device) => [
  link("device", device.id, nameOf(device)),
  el("small", {}, [device.name && device.id, device.group].filter(Boolean).join(" · ")),
];

/** Its `devices` are a map by id, which `catchUp` fills. */
export function copyFor(session) {
  if (!copies.has(session)) copies.set(session, { devices: new Map(), cursor: null });
  return copies.get(session);
}

/** `deviceCell` for a device that is known only by its id. It may have been deleted, or never registered. */
export const cellById = (copy, id) => (copy.devices.has(id) ? deviceCell(copy.devices.get(id)) : id);

/** Bring the copy up to date, and return whether anything changed. */
export async function catchUp(copy, onPage) {
  let hasChanged = false;
  let page;
  do {
    page = await get("/fleet", { limit: 1000, cursor: copy.cursor });
    for (const device of page.items) {
      const text = [device.id, device.name, device.group].join("\n").toLowerCase();
      const sortName = nameOf(device)
        .toLowerCase()
        .replace(/\d+/g, (digits) => digits.padStart(12, "0")); // 9 before 10
      copy.devices.set(device.id, { ...device, text, sortName });
    }
    copy.cursor = page.resume_cursor;
    hasChanged ||= page.items.length > 0;
    onPage?.(page);
  } while (page.next_cursor);
  if (copy.devices.size <= page.counts.total) return hasChanged;
  const fresh = { devices: new Map(), cursor: null }; // some have gone, and the feed does not say which
  await catchUp(fresh);
  Object.assign(copy, fresh);
  return true;
}
