// Making keys, finding one among many, and revoking it.

import { all, send } from "./api.js";
import { ago, alertLine, button, card, choice, el, field, form, secretLine, textField, time } from "./dom.js";
import { pagedList, searchBox } from "./pagedlist.js";
import { plain } from "./words.js";
import { ZONE } from "./zone.js";

const DAY_MS = 864e5;
const ROLES = { viewer: "Viewer", device: "Device", ingest: "Ingest", admin: "Admin" };
const PURPOSES = {
  viewer: "Viewer: reads",
  device: "Device: sends its own",
  ingest: "Ingest: sends for many",
  admin: "Admin: does everything",
};
const LIVES_DAYS = { 0: "Never", 1: "In a day", 7: "In a week", 30: "In 30 days", 365: "In a year" };

const hasExpired = (key) => Date.parse(key.expires_at) <= Date.now();

function maker(onDone) {
  const outcome = el("div", { class: "stack tight", role: "status" });
  const role = choice(PURPOSES, { name: "role", onchange: suit });
  const device = textField("For device", "device_id", { required: true });
  const group = textField("For group", "group", { placeholder: "Every group" });
  const life = choice(LIVES_DAYS);
  const tick = el("input", { type: "checkbox", name: "append_only", value: "true", checked: true });
  const appendOnly = el("label", { class: "tick" }, tick, " Append-only: it can never change a stored fix");

  function offer(label, isOffered) {
    label.hidden = !isOffered;
    label.control.disabled = !isOffered;
  }

  function suit() {
    offer(device, role.value === "device");
    offer(appendOnly, role.value === "device");
    offer(group, role.value === "viewer" || role.value === "ingest");
  }

  async function make(given) {
    const days = Number(life.value);
    const expires_at = days ? new Date(Date.now() + days * DAY_MS).toISOString() : null;
    const { key, warnings } = await send("POST", "/keys", { ...given, expires_at });
    outcome.replaceChildren(
      secretLine("The new key", key),
      ...warnings.map((text) => el("p", { class: "bad" }, plain(text))),
    );
    await onDone();
  }

  const fields = [
    field("Role", role),
    device,
    group,
    textField("Label", "name"),
    field("Expires", life),
    appendOnly,
  ];
  const node = form("Make key", fields, make);
  suit();
  return [node, outcome];
}

/** Returns the `nodes`, and `load`. */
export function keyCards() {
  const alert = alertLine();
  let groups = new Set();

  async function load() {
    groups = new Set((await all("/groups")).map(({ id }) => id));
    await list.load();
  }

  function reach({ device_id, group }) {
    if (!group) return device_id ?? "Every device";
    return [`Group ${group}`, !groups.has(group) && el("small", { class: "bad" }, "It has no devices")];
  }

  function ending(key) {
    if (key.revoked_at) return "Revoked";
    if (hasExpired(key)) return "Expired";
    return button("Revoke", alert, async () => {
      if (!confirm("Revoke this key for good?")) return;
      await send("DELETE", `/keys/${key.id}`);
      await load();
    });
  }

  const list = pagedList({
    route: "/keys",
    filters: {
      search: searchBox("Label, device, group or prefix"),
      role: choice({ "": "All roles", ...ROLES }, { "aria-label": "Show keys of" }),
    },
    whenEmpty: "No key has been made yet.",
    columns: {
      Label: (key) => key.name,
      Prefix: (key) => key.prefix && `${key.prefix}…`,
      Role: (key) => ROLES[key.role] + (key.append_only ? ", append-only" : ""),
      Reaches: reach,
      // A key with no prefix is older than the record of uses.
      "Last used": (key) => ago(key.last_used_at) ?? (key.prefix ? "Never" : null),
      [`Made (${ZONE})`]: (key) => time(key.created_at).slice(0, 16),
      [`Expires (${ZONE})`]: (key) => time(key.expires_at)?.slice(0, 16),
      "": ending,
    },
  });
  return { nodes: [card("New key", ...maker(load)), card("Keys", alert, ...list.nodes)], load };
}
