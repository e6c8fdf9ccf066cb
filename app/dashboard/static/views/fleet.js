// Every device, on a map and in a list that share one search.

import { all } from "../api.js";
import { deviceMarkers } from "../clusters.js";
import { afterTyping, ago, amount, el, heading, link, stateBadge, time } from "../dom.js";
import { catchUp, copyFor, deviceCell, hasPlace, nameOf, placeOf } from "../fleetcopy.js";
import { longTable } from "../longtable.js";
import { createMap, fenceLayer, fit, mapBox } from "../map.js";
import { poll } from "../polling.js";
import { counted, number, STATES } from "../words.js";
import { ZONE } from "../zone.js";

const REFRESH_MS = 5000;
const TYPING_MS = 150;
const URGENCY = ["silent", "failing", "low_battery", "reporting", "new"];
const NOBODY =
  "No device has reported yet. Upload a recording, or register devices and have them send snapshots.";

const COLUMNS = {
  Device: {
    cell: deviceCell,
    order: (device) => device.sortName,
  },
  State: {
    cell: (device) => stateBadge(device.state),
    order: (device) => URGENCY.indexOf(device.state),
    kind: "medium",
  },
  Battery: {
    cell: (device) => amount(device.battery_v, 2, "V"),
    order: (device) => device.battery_v,
    kind: "slim optional",
  },
  Heard: {
    cell: (device) => ago(device.last_contact_at, "narrow"),
    order: (device) => device.last_contact_at,
    kind: "slim last",
  },
};

function details(device) {
  const lines = [
    device.alerts.length ? device.alerts.map(stateBadge) : stateBadge(device.state),
    `Fixed ${time(device.time)} ${ZONE}, ±${amount(device.accuracy_m, 0, "m")}`,
    [`Heard ${ago(device.last_contact_at)}`, amount(device.battery_v, 2, "V")].filter(Boolean).join(", "),
  ];
  const links = el(
    "div",
    { class: "row" },
    link("device", device.id, "Track"),
    link("fix", device.fix_id, "Last fix"),
  );
  return el(
    "div",
    { class: "details" },
    el("strong", {}, nameOf(device)),
    lines.map((line) => el("div", {}, line)),
    links,
  );
}

export async function render(root, context) {
  const { session, signal, query, remember } = context;
  const copy = copyFor(session);
  const report = ({ counts }) =>
    (root.firstChild.textContent = `Loading ${number(copy.devices.size)} of ${counted(counts.total, "device")}…`);
  const [fences] = await Promise.all([session.device_id ? [] : all("/geofences"), catchUp(copy, report)]);
  if (signal.aborted) return;

  let state = query.state ?? "";
  const oninput = afterTyping(TYPING_MS, narrow);
  const search = el("input", {
    type: "search",
    placeholder: "Name, id or group",
    "aria-label": "Search",
    value: query.search,
    oninput,
  });
  const group = el(
    "select",
    { "aria-label": "Group", onchange: narrow },
    new Option("All groups", ""),
    query.group && new Option(query.group, query.group, true, true),
  );
  const tiles = Object.entries({ "": "All devices", ...STATES }).map(([name, text]) => {
    const onclick = () => {
      state = state === name ? "" : name;
      narrow();
    };
    return el(
      "button",
      { type: "button", class: `tile ${name}`, value: name, onclick },
      el("strong"),
      el("span", {}, text),
    );
  });
  const count = el("p", { class: "soft", role: "status" });
  const list = longTable({
    columns: COLUMNS,
    keyOf: (device) => device.id,
    label: "Devices",
    sortedBy: "State",
    onPick: goTo,
  });
  const box = mapBox();
  root.classList.add("fleet");
  root.replaceChildren(
    el("div", { class: "row title toolbar" }, heading("Fleet", session.demo), search, group),
    el("div", { class: "tiles" }, tiles),
    el("div", { class: "split" }, box, el("section", { class: "card list" }, list.node, count)),
  );
  const map = createMap(box, context);
  for (const fence of fences) fenceLayer(fence).addTo(map);
  const showMarkers = deviceMarkers(map, { onPick: choose });
  let shown = [];

  function choose(device) {
    list.choose(device.id);
    if (hasPlace(device)) map.openPopup(details(device), placeOf(device), { offset: [0, -2] });
  }

  function goTo(device) {
    if (hasPlace(device)) map.setView(placeOf(device), Math.max(map.getZoom(), 16), { animate: false });
    choose(device);
    box.scrollIntoView({ block: "nearest" });
  }

  function offerGroups(devices) {
    const chosen = group.value;
    const names = [...new Set([...devices.map((device) => device.group), chosen])].filter(Boolean).sort();
    group.hidden = !names.length || Boolean(session.group);
    if (
      names.join("\n") ===
      [...group.options]
        .slice(1)
        .map(({ value }) => value)
        .join("\n")
    )
      return;
    group.replaceChildren(
      group.options[0],
      ...names.map((name) => new Option(name, name, false, name === chosen)),
    );
  }

  function draw() {
    const devices = [...copy.devices.values()];
    offerGroups(devices);
    const words = search.value.toLowerCase().split(/\s+/).filter(Boolean);
    const found = devices.filter(
      (device) =>
        (!group.value || device.group === group.value) && words.every((word) => device.text.includes(word)),
    );
    const inState = (name) => found.filter((device) => !name || device.state === name);
    for (const tile of tiles) {
      const size = inState(tile.value).length;
      tile.firstChild.textContent = number(size);
      tile.ariaPressed = tile.value === state;
      tile.classList.toggle("none", !size);
    }
    shown = inState(state);
    const located = shown.filter(hasPlace);
    const unplaced = shown.length - located.length;
    count.textContent = `${number(shown.length)} of ${counted(devices.length, "device")}${unplaced ? `, ${number(unplaced)} with no place yet` : ""}`;
    list.show(shown, devices.length ? "No device matches." : NOBODY);
    showMarkers(located);
  }

  const fitShown = () => fit(map, shown.filter(hasPlace).map(placeOf), { maxZoom: 17 });

  function narrow() {
    if (signal.aborted) return;
    remember({ search: search.value, group: group.value, state });
    list.node.scrollTop = 0;
    map.closePopup();
    draw();
    fitShown();
  }

  draw();
  if (copy.left?.address === location.hash) {
    map.setView(copy.left.centre, copy.left.zoom, { animate: false });
    list.node.scrollTop = copy.left.scrollTop;
  } else {
    fitShown();
  }
  const notePlace = () =>
    (copy.left = {
      address: location.hash,
      centre: map.getCenter(),
      zoom: map.getZoom(),
      scrollTop: list.node.scrollTop,
    });
  root.addEventListener("click", notePlace, { capture: true });

  poll(context, REFRESH_MS, async () => {
    const hadPlaces = shown.some(hasPlace);
    const hasChanged = await catchUp(copy);
    if (signal.aborted) return REFRESH_MS;
    if (hasChanged) draw();
    else list.redraw(); // for how long ago each was heard
    if (hasChanged && !hadPlaces) fitShown();
    return REFRESH_MS;
  });
}
