// Registering devices, one by one or from a CSV file, and making their keys.

import { devicePath, get, save, send } from "../api.js";
import {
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
  stateBadge,
  textField,
} from "../dom.js";
import { keyCards } from "../keys.js";
import { pagedList, searchBox } from "../pagedlist.js";
import { counted, number } from "../words.js";

/** A leading apostrophe keeps a spreadsheet from running it. */
const csvCell = (value) => `"${value.replace(/(^|;)(?=[ "]*[=+\-@])/g, "$1'").replaceAll('"', '""')}"`;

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

export async function render(root) {
  const alert = alertLine();
  const draw = () => Promise.all([devices.load(), keys.load()]);
  const ask = (action, question, target) =>
    button(action, alert, () => confirm(question) && send("DELETE", target).then(draw));
  const fields = [
    textField("Device id", "id", { required: true }),
    textField("Name", "name"),
    textField("Group", "group"),
    textField("Profile", "profile", { placeholder: "snappergps" }),
  ];
  const outcome = el("p", { role: "status" });
  let edited;

  const register = form("Register", fields, async ({ id, ...given }) => {
    // Registering replaces, so keep what was left blank, unless it was shown and then cleared.
    const known = await get(devicePath(id)).catch((error) =>
      error.status === 404 ? null : Promise.reject(error),
    );
    const blanks = id === edited ? { group: null } : { name: known?.name };
    const format = given.profile && given.profile !== known?.format.profile ? {} : known?.format;
    await send("PUT", devicePath(id), { ...blanks, ...format, ...given });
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

  const devices = pagedList({
    route: "/devices",
    filters: { search: searchBox("Search by name or id") },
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
          devicePath(device.id),
        ),
      ],
    },
  });
  const keys = keyCards();
  await draw();
  root.replaceChildren(
    heading("Devices and keys"),
    el("div", { class: "split level" }, card("Register or change one", register, outcome), importer(draw)),
    alert,
    card("Devices", ...devices.nodes),
    ...keys.nodes,
  );
}
