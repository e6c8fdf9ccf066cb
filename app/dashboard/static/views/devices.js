// Registering devices, one by one or from a CSV file, and making their keys.

import { get, save, send } from "../api.js";
import {
  afterTyping,
  ago,
  alertLine,
  button,
  card,
  choice,
  el,
  field,
  form,
  guarded,
  heading,
  link,
  row,
  secretLine,
  stateBadge,
  table,
  time,
} from "../dom.js";
import { counted, number } from "../words.js";

const PAGE = 50;
const TYPING_MS = 250;
const ROLES = {
  viewer: "Viewer: reads",
  device: "Device: sends its own",
  ingest: "Ingest: sends for many",
  admin: "Admin: does everything",
};

const path = (id) => `/devices/${encodeURIComponent(id)}`;
const text = (label, name, more) => field(label, el("input", { name, size: 12, ...more }));
const tick = (label, input) => el("label", { class: "tick" }, input, ` ${label}`);
/** A leading apostrophe keeps a spreadsheet from running it. */
const csvCell = (value) => `"${value.replace(/(^|;)(?=[ "]*[=+\-@])/g, "$1'").replaceAll('"', '""')}"`;

/** A list that the service searches and pages. */
function searchedList({ route, filter, placeholder, columns, whenEmpty }) {
  const [holder, alert] = [el("div"), alertLine()];
  let items = [];
  let asked = 0;
  let cursor;
  const oninput = afterTyping(
    TYPING_MS,
    guarded(alert, () => load()),
  );
  const search = el("input", { type: "search", placeholder, "aria-label": placeholder, oninput });
  const more = button("Show more", alert, () => load(cursor));
  more.classList.add("more");

  async function load(from) {
    const turn = ++asked;
    const page = await get(route, { [filter]: search.value.trim(), limit: PAGE, cursor: from });
    if (turn !== asked) return;
    items = from ? [...items, ...page.items] : page.items;
    cursor = page.next_cursor;
    more.hidden = !cursor;
    search.hidden = !items.length && !search.value;
    const scrollTop = from ? holder.firstChild.scrollTop : 0;
    holder.replaceChildren(table(columns, items, search.value ? "Nothing matches." : whenEmpty));
    holder.firstChild.scrollTop = scrollTop;
  }

  return { nodes: [search, alert, holder, more], load };
}

function importer(onDone) {
  const [alert, outcome] = [alertLine(), el("div", { class: "stack tight", role: "status" })];
  const keys = choice({ missing: "For those that have none", all: "For all", none: "For none" });
  const onchange = guarded(alert, async () => {
    const [file] = chooser.files;
    if (!file) return;
    outcome.replaceChildren(`Registering the devices in ${file.name}…`);
    const { items, ignored_columns } = await send("POST", "/devices", file, { keys: keys.value }).finally(
      () => {
        outcome.replaceChildren();
        chooser.value = "";
      },
    );
    const added = items.filter(({ is_new }) => is_new).length;
    const ignored = ignored_columns.length
      ? ` These columns were not used: ${ignored_columns.join(", ")}.`
      : "";
    outcome.append(
      el("p", {}, `${counted(added, "new device")}, and ${number(items.length - added)} updated.${ignored}`),
    );
    const lines = items.filter(({ key }) => key).map(({ id, key }) => `${csvCell(id)},${key}\r\n`);
    if (lines.length) {
      const saveKeys = () =>
        save(new Blob(["id,key\r\n", ...lines], { type: "text/csv" }), "device-keys.csv");
      const again = el("button", { type: "button", onclick: saveKeys }, "Save again");
      outcome.append(
        el(
          "p",
          { class: "notice" },
          `${counted(lines.length, "key")} went to your downloads, as device-keys.csv. Keep it safe: the service has no copy. `,
          again,
        ),
      );
      saveKeys();
    }
    await onDone();
  });
  const chooser = el("input", { type: "file", accept: ".csv,.tsv,.txt", class: "unseen", onchange });
  const layout = el(
    "p",
    { class: "soft" },
    "The first row names the columns: id, and any of name, group and profile. Keys are append-only.",
  );
  return card(
    "Register many",
    layout,
    row(field("Make keys", keys), el("label", { class: "button" }, "Choose a CSV file", chooser)),
    alert,
    outcome,
  );
}

function keyMaker(onDone) {
  const secret = el("div", { role: "status" });
  const role = choice(ROLES, { name: "role", onchange: suit });
  const device = text("For device", "device_id", { required: true });
  const group = text("For group", "group", { placeholder: "Every group" });
  const appendOnly = tick(
    "Append-only: it can never change a stored fix",
    el("input", { type: "checkbox", name: "append_only", value: "true", checked: true }),
  );

  function suit() {
    for (const [label, roles] of [
      [device, ["device"]],
      [appendOnly, ["device"]],
      [group, ["viewer", "ingest"]],
    ]) {
      label.hidden = label.control.disabled = !roles.includes(role.value);
    }
  }

  const create = form(
    "Make key",
    [field("Role", role), device, group, text("Label", "name"), appendOnly],
    async (given) => {
      secret.replaceChildren(secretLine("The new key", (await send("POST", "/keys", given)).key));
      await onDone();
    },
  );
  suit();
  return [create, secret];
}

export async function render(root) {
  const alert = alertLine();
  const draw = () => Promise.all([devices.load(), keys.load()]);
  const ask = (action, question, target) =>
    button(action, alert, () => confirm(question) && send("DELETE", target).then(draw));
  const fields = [
    text("Device id", "id", { required: true }),
    text("Name", "name"),
    text("Group", "group"),
    text("Profile", "profile", { placeholder: "snappergps" }),
  ];
  const outcome = el("p", { role: "status" });
  let edited;

  const register = form("Register", fields, async ({ id, ...given }) => {
    // Registering replaces, so keep what was left blank, unless it was shown and then cleared.
    const known = await get(path(id)).catch((error) => (error.status === 404 ? null : Promise.reject(error)));
    const blanks = id === edited ? { group: null } : { name: known?.name };
    const format = given.profile && given.profile !== known?.format.profile ? {} : known?.format;
    await send("PUT", path(id), { ...blanks, ...format, ...given });
    outcome.textContent = `${id} is ${known ? "updated" : "registered"}.`;
    edited = null;
    register.reset();
    await draw();
  });

  function edit({ id, name, group, format }) {
    for (const [key, value] of Object.entries({ id, name, group, profile: format.profile })) {
      register.elements[key].value = value ?? "";
    }
    edited = id;
    register.elements.name.focus();
  }

  const devices = searchedList({
    route: "/devices",
    filter: "search",
    placeholder: "Search by name or id",
    whenEmpty: "There are no devices yet.",
    columns: {
      Device: (device) => link("device", device.id, device.id),
      Name: (device) => device.name,
      Group: (device) => device.group,
      Format: (device) => device.format.profile ?? device.format.encoding,
      State: (device) => stateBadge(device.state),
      Heard: (device) => ago(device.last_contact_at),
      "": (device) => [
        el("button", { type: "button", onclick: () => edit(device) }, "Edit"),
        ask(
          "Delete",
          `Delete ${device.id} with all its fixes and keys? This cannot be undone.`,
          path(device.id),
        ),
      ],
    },
  });
  const keys = searchedList({
    route: "/keys",
    filter: "device_id",
    placeholder: "Find by a device's whole id",
    whenEmpty: "No key has been made yet.",
    columns: {
      Role: (key) => ROLES[key.role].split(":")[0] + (key.append_only ? ", append-only" : ""),
      Reaches: (key) => key.device_id ?? (key.group ? `Group ${key.group}` : "Every device"),
      Label: (key) => key.name,
      "Made (UTC)": (key) => time(key.created_at),
      "": (key) =>
        key.revoked_at ? "Revoked" : ask("Revoke", "Revoke this key for good?", `/keys/${key.id}`),
    },
  });
  await draw();
  root.replaceChildren(
    heading("Devices and keys"),
    el("div", { class: "split level" }, card("Register or change one", register, outcome), importer(draw)),
    alert,
    card("Devices", ...devices.nodes),
    card("Keys", ...keyMaker(draw), ...keys.nodes),
  );
}
