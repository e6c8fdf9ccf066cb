import { get, send } from "../api.js";
import { ago, alertLine, button, card, choice, el, field, form, heading, secretLine, table } from "../dom.js";
import { poll } from "../polling.js";
import { number, plain } from "../words.js";

const REFRESH_MS = 10000;
const FORMATS = {
  millifix: "Millifix",
  osmand: "Traccar (OsmAnd)",
  owntracks: "OwnTracks",
  thingsboard: "ThingsBoard",
  earthranger: "EarthRanger",
};
const SUBJECTS = {
  Fixes: ["fix"],
  "Geofence events": ["event", "event_withdrawn"],
  "Finished recordings": ["batch"],
  Alerts: ["alert", "alert_ended"],
};

function sends({ format, topics, device_id, group }) {
  const subjects = Object.keys(SUBJECTS).filter((name) =>
    SUBJECTS[name].some((topic) => topics.includes(topic)),
  );
  const what = format === "millifix" ? subjects.join(", ") : `Positions, for ${FORMATS[format] ?? format}`;
  return [
    what,
    (device_id || group) && el("small", {}, `Only of ${[device_id, group].filter(Boolean).join(", ")}`),
  ];
}

function delivery({ last_success_at, last_error_at, last_error }) {
  if (last_error_at > (last_success_at ?? ""))
    return el("span", { class: "bad" }, `Failed ${ago(last_error_at)}: ${plain(last_error)}`);
  return last_success_at ? `Delivered ${ago(last_success_at)}` : "Nothing sent yet";
}

export async function render(root, context) {
  const [list, secret, alert] = [el("div"), el("div", { role: "status" }), alertLine()];
  const remove = ({ id, name, url }) =>
    button(
      "Delete",
      alert,
      () =>
        confirm(`Delete ${name ?? url}, and what it has not yet been sent?`) &&
        send("DELETE", `/webhooks/${id}`).then(draw),
    );
  const columns = {
    Webhook: ({ name, url }) =>
      name ? [name, el("small", {}, url)] : el("span", { class: "breakable" }, url),
    Sends: sends,
    Delivery: delivery,
    Pending: ({ pending }) => number(pending),
    Dropped: ({ dropped }) => number(dropped),
    "": remove,
  };

  async function draw() {
    const fresh = table(columns, (await get("/webhooks")).items, "There are no webhooks yet.");
    if (fresh.textContent !== list.textContent) list.replaceChildren(fresh);
    return REFRESH_MS;
  }

  const ticks = Object.keys(SUBJECTS).map((name) =>
    el("label", {}, el("input", { type: "checkbox", checked: true, value: name }), ` ${name}`),
  );
  const subjects = el("div", { class: "row whole" }, ticks);
  const format = choice(FORMATS, {
    name: "format",
    onchange: () => (subjects.hidden = format.value !== "millifix"),
  });
  const text = (label, name, more) => field(label, el("input", { name, size: 12, ...more }));
  const fields = [
    text("Address", "url", {
      type: "url",
      required: true,
      size: 34,
      placeholder: "https://example.org/hook",
    }),
    text("Name", "name"),
    field("Format", format),
    text("Only this group", "group"),
    text("Only this device", "device_id"),
    text("Authorization header", "authorization", {
      type: "password",
      autocomplete: "off",
      placeholder: "If it needs one",
      size: 16,
    }),
    subjects,
  ];
  const add = form("Add webhook", fields, async ({ authorization, ...given }) => {
    const topics = [...subjects.querySelectorAll(":checked")].flatMap(({ value }) => SUBJECTS[value]);
    if (!subjects.hidden && !topics.length) throw new Error("Tick at least one kind of message.");
    const made = await send("POST", "/webhooks", {
      ...given,
      topics: subjects.hidden ? null : topics,
      headers: authorization && { Authorization: authorization },
    });
    secret.replaceChildren(secretLine("The secret that signs its messages", made.secret));
    await draw();
  });
  await draw();
  const purpose = el(
    "p",
    { class: "soft" },
    "The service posts to each address as things happen, and keeps trying if it fails.",
  );
  root.replaceChildren(
    heading("Webhooks"),
    card("New webhook", purpose, add, secret),
    card(null, alert, list),
  );
  poll(context, REFRESH_MS, draw);
}
