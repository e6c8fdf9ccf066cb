// The devices that need attention, the limits that decide it, and the uplinks that were refused.

import { devicePath, get, send } from "../api.js";
import {
  ago,
  amount,
  card,
  choice,
  el,
  field,
  form,
  heading,
  stateBadge,
  textField,
  tile,
  time,
} from "../dom.js";
import { catchUp, cellById, copyFor } from "../fleetcopy.js";
import { pagedList } from "../pagedlist.js";
import { poll } from "../polling.js";
import { number, plain, STATES } from "../words.js";
import { ZONE } from "../zone.js";

const REFRESH_MS = 10000;
const HOUR_S = 3600;
const KINDS = ["silent", "failing", "low_battery"];
const SOURCES = {
  ttn: "The Things Stack",
  chirpstack: "ChirpStack",
  rockblock: "RockBLOCK",
  mqtt: "MQTT",
  frames: "Frames",
};

const dated = (iso) => iso && [time(iso).slice(0, 16), el("small", {}, ago(iso))];
const hours = (seconds) => (seconds == null ? "" : +(seconds / HOUR_S).toFixed(4));
const limitField = (label, name, more) =>
  field(label, el("input", { name, type: "number", min: 0, step: "any", ...more }));

/** A blank clears a limit. */
const typedLimits = ({ silent_h, low_battery_v }) => ({
  silent_after_s: silent_h == null ? null : silent_h * HOUR_S,
  low_battery_v: low_battery_v ?? null,
});

function usualLimits(first, onSaved) {
  const outcome = el("p", { role: "status" });
  const fields = [
    limitField("Silent after, hours", "silent_h"),
    limitField("Failing after, snapshots", "failing_after", { step: 1 }),
    limitField("Low battery, V", "low_battery_v"),
  ];

  function show({ silent_after_s, ...others }) {
    for (const [name, value] of Object.entries({ silent_h: hours(silent_after_s), ...others })) {
      node.elements[name].defaultValue = value;
    }
    node.reset();
  }

  /** A limit that was not touched is not sent, so that it goes on following the setting. */
  async function save(given) {
    outcome.textContent = "";
    const typed = { ...typedLimits(given), failing_after: given.failing_after ?? null };
    const changes = Object.entries(typed).filter(([name]) => {
      const input = node.elements[name] ?? node.elements.silent_h;
      return input.value !== input.defaultValue;
    });
    show(await send("PATCH", "/alerts/limits", Object.fromEntries(changes)));
    outcome.textContent = "Saved. Every device is being judged by these limits.";
    onSaved();
  }

  const node = form("Save limits", fields, save);
  show(first);
  const note = el("p", { class: "soft" }, "0 turns an alert off. A blank restores the service's setting.");
  return card("Limits for all devices", note, node, outcome);
}

/** Returns the `node`, and `edit`, which fills it in for a device. */
function ownLimits(onSaved) {
  const outcome = el("p", { role: "status" });
  const blank = { placeholder: "As for all" };
  const fields = [
    textField("Device id", "id", { required: true, onchange: ({ target }) => fill(target.value.trim()) }),
    limitField("Silent after, hours", "silent_h", blank),
    limitField("Low battery, V", "low_battery_v", blank),
  ];
  const editor = form("Save for this device", fields, async ({ id, ...given }) => {
    outcome.textContent = "";
    await send("PATCH", devicePath(id), typedLimits(given));
    outcome.textContent = `The limits of ${id} are saved.`;
    onSaved();
  });

  /** An unknown id is explained when the form is sent. What was typed meanwhile is kept. */
  async function fill(id) {
    const { silent_h, low_battery_v } = editor.elements;
    silent_h.value = "";
    low_battery_v.value = "";
    const device = await get(devicePath(id)).catch(() => ({}));
    silent_h.value ||= hours(device.silent_after_s);
    low_battery_v.value ||= device.low_battery_v ?? "";
  }

  async function edit(id) {
    editor.elements.id.value = id;
    await fill(id);
    editor.elements.silent_h.focus();
  }

  const note = el("p", { class: "soft" }, "For one that reports seldom, or has another battery.");
  return { node: card("Limits for one device", note, editor, outcome), edit };
}

function alertList(copy, onLimits) {
  const now = (alert) => copy.devices.get(alert.device_id) ?? alert;
  const groups = [...new Set([...copy.devices.values()].map(({ group }) => group))].filter(Boolean).sort();
  const kinds = Object.fromEntries(KINDS.map((kind) => [kind, STATES[kind]]));
  const options = [new Option("All groups", ""), ...groups.map((name) => new Option(name, name))];
  const limits = ({ device_id }) =>
    el("button", { type: "button", onclick: () => onLimits(device_id) }, "Limits");
  return pagedList({
    route: "/alerts",
    query: { order: "desc" },
    filters: {
      open: choice({ true: "Current", false: "Ended" }, { "aria-label": "Current or ended" }),
      kind: choice({ "": "All kinds", ...kinds }, { "aria-label": "Kind" }),
      group: el("select", { "aria-label": "Group", hidden: groups.length < 2 }, options),
    },
    whenEmpty: "No device is silent, failing or low on battery.",
    columns: {
      Device: (alert) => cellById(copy, alert.device_id),
      Alert: (alert) => [
        stateBadge(alert.kind),
        alert.ended_at && el("small", {}, `Ended ${ago(alert.ended_at)}`),
      ],
      [`Since (${ZONE})`]: (alert) => dated(alert.kind === "silent" ? alert.last_contact_at : alert.began_at),
      "Last heard": (alert) => ago(now(alert).last_contact_at),
      Battery: (alert) => amount(now(alert).battery_v, 2, "V"),
      ...(onLimits && { "": limits }),
    },
  });
}

const refusalList = (copy) =>
  pagedList({
    route: "/uplinks/refused",
    query: { order: "desc" },
    whenEmpty: "No uplink has been refused.",
    columns: {
      Device: ({ device_id }) => cellById(copy, device_id),
      From: ({ source }) => SOURCES[source] ?? source,
      Why: ({ detail }) => el("span", { class: "breakable" }, plain(detail)),
      Uplinks: ({ count, held }) => [number(count), held > 0 && el("small", {}, `${number(held)} kept`)],
      [`Latest (${ZONE})`]: ({ last_at }) => dated(last_at),
    },
  });

export async function render(root, context) {
  const { session, signal } = context;
  const isAdmin = session.role === "admin";
  const copy = copyFor(session);
  const [limits] = await Promise.all([get("/alerts/limits"), catchUp(copy)]);
  const own = isAdmin && ownLimits(() => refreshNow());
  const alerts = alertList(copy, own.edit);
  const refusals = refusalList(copy);
  const tiles = el("div", { class: "tiles" });

  function count() {
    const devices = [...copy.devices.values()];
    const having = (kind) => devices.filter((device) => device.alerts.includes(kind)).length;
    tiles.replaceChildren(...KINDS.map((kind) => tile(number(having(kind)), STATES[kind], kind)));
  }

  await Promise.all([alerts.load(), refusals.load()]);
  if (signal.aborted) return;
  count();
  root.replaceChildren(heading("Alerts", session.demo), tiles, card("Devices", ...alerts.nodes));
  root.append(card("Refused uplinks", ...refusals.nodes));
  if (isAdmin)
    root.append(
      el(
        "div",
        { class: "split even level" },
        usualLimits(limits, () => refreshNow()),
        own.node,
      ),
    );
  const refreshNow = poll(context, REFRESH_MS, async () => {
    const hasChanged = await catchUp(copy);
    count();
    await Promise.all([alerts.refresh(), refusals.refresh()]);
    return hasChanged ? REFRESH_MS / 5 : REFRESH_MS; // a change of limits reaches a large fleet in steps
  });
}
