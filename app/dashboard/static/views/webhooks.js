// Adding, changing and testing webhooks, and the log of what was sent to each.

import { get, send } from "../api.js";
import {
  ago,
  alertLine,
  button,
  card,
  choice,
  el,
  field,
  form,
  heading,
  secretLine,
  table,
  textField,
  time,
} from "../dom.js";
import { poll } from "../polling.js";
import { number, plain } from "../words.js";
import { ZONE } from "../zone.js";

const REFRESH_MS = 10000;
const WITH_LOG_MS = 2000;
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
const MESSAGES = {
  fix: "Fix",
  event: "Geofence event",
  event_withdrawn: "Event withdrawn",
  batch: "Recording finished",
  alert: "Alert",
  alert_ended: "Alert ended",
  test: "Test",
};

const subjectsOf = (topics) =>
  Object.keys(SUBJECTS).filter((name) => SUBJECTS[name].some((topic) => topics.includes(topic)));

function sends({ format, topics, device_id, group }) {
  const what =
    format === "millifix" ? subjectsOf(topics).join(", ") : `Positions, for ${FORMATS[format] ?? format}`;
  return [
    what,
    (device_id || group) && el("small", {}, `Only of ${[device_id, group].filter(Boolean).join(", ")}`),
  ];
}

function delivery({ last_success_at, last_error_at, last_error }) {
  if (last_error_at > (last_success_at ?? "")) {
    return el("span", { class: "bad" }, `Failed ${ago(last_error_at)}: ${plain(last_error)}`);
  }
  return last_success_at ? `Delivered ${ago(last_success_at)}` : "Nothing sent yet";
}

function outcome({ status, error, due_at }) {
  if (status === "delivered") return "Delivered";
  const why = error && el("small", { class: "bad" }, plain(error));
  if (status === "dropped") return ["Given up", why];
  return [error ? `Next try from ${time(due_at)}` : "Waiting", why];
}

/** With no `hook` it adds one. `onDone` gets the service's reply, or nothing if it was cancelled. */
function editor(hook, onDone) {
  const ticked = hook ? subjectsOf(hook.topics) : Object.keys(SUBJECTS);
  const ticks = Object.keys(SUBJECTS).map((name) =>
    el(
      "label",
      {},
      el("input", { type: "checkbox", checked: ticked.includes(name), value: name }),
      ` ${name}`,
    ),
  );
  const subjects = el("div", { class: "row whole" }, ticks);
  const subtype = textField("Subject subtype", "subject_subtype", { value: hook?.subject_subtype });
  const format = choice(FORMATS, { name: "format", disabled: Boolean(hook), onchange: suit });
  format.value = hook?.format ?? "millifix";
  const hasHeaders = hook?.header_names.length > 0;
  const clear = el("input", { type: "checkbox" });

  function suit() {
    subjects.hidden = format.value !== "millifix";
    subtype.hidden = format.value !== "earthranger";
    subtype.control.disabled = subtype.hidden;
  }

  /** A subject that stays ticked keeps just the topics that it had. */
  function topics() {
    if (subjects.hidden) return null;
    const chosen = [...subjects.querySelectorAll(":checked")].flatMap(({ value }) => {
      const had = SUBJECTS[value].filter((topic) => hook?.topics.includes(topic));
      return had.length ? had : SUBJECTS[value];
    });
    if (!chosen.length) throw new Error("Tick at least one kind of message.");
    return chosen;
  }

  async function save({ authorization, ...given }) {
    const fields = {
      name: null,
      group: null,
      device_id: null,
      subject_subtype: null,
      ...given,
      topics: topics(),
    };
    if (clear.checked) fields.headers = null;
    if (authorization) fields.headers = { Authorization: authorization };
    await onDone(
      hook ? await send("PATCH", `/webhooks/${hook.id}`, fields) : await send("POST", "/webhooks", fields),
    );
  }

  // Of another platform's address the service shows only the start, so a blank keeps it.
  const address = hook?.format === "millifix" ? { value: hook.url } : {};
  const fields = [
    textField("Address", "url", {
      type: "url",
      required: !hook,
      size: 34,
      placeholder: hook ? `${hook.url}…, as it is` : "https://example.org/hook",
      ...address,
    }),
    textField("Name", "name", { value: hook?.name }),
    field("Format", format),
    subtype,
    textField("Only this group", "group", { value: hook?.group }),
    textField("Only this device", "device_id", { value: hook?.device_id }),
    textField("Authorization header", "authorization", {
      type: "password",
      autocomplete: "off",
      placeholder: hasHeaders ? "Replaces its headers" : "If it needs one",
      size: 16,
    }),
    hasHeaders && el("label", { class: "tick" }, clear, ` Stop sending ${hook.header_names.join(", ")}`),
    subjects,
    hook && el("button", { type: "button", onclick: () => onDone() }, "Cancel"),
  ];
  suit();
  const purpose = el(
    "p",
    { class: "soft" },
    "The service posts to each address as things happen, and keeps trying if it fails.",
  );
  const title = hook ? `Change ${hook.name ?? hook.url}` : "New webhook";
  return card(title, purpose, form(hook ? "Save" : "Add webhook", fields, save));
}

/** Left alone when nothing has changed, so that a refresh does not take the keyboard's place away. */
function update(holder, fresh, source) {
  const content = JSON.stringify(source) + fresh.textContent;
  if (holder.content !== content) holder.replaceChildren(fresh);
  holder.content = content;
}

export async function render(root, context) {
  const [editing, list, log] = [el("div"), el("div"), el("div", { class: "stack" })];
  const secret = el("div", { role: "status" });
  const alert = alertLine();
  let loggedId;

  function edit(hook) {
    const onDone = async (saved) => {
      if (saved?.secret)
        secret.replaceChildren(secretLine("The secret that signs its messages", saved.secret));
      edit();
      await draw();
    };
    editing.replaceChildren(editor(hook, onDone));
    if (hook) editing.querySelector("input").focus();
  }

  async function showLog(hook) {
    loggedId = hook.id;
    await draw();
    log.scrollIntoView({ block: "nearest" });
    refreshNow();
  }

  async function test(hook) {
    await send("POST", `/webhooks/${hook.id}/test`);
    await showLog(hook);
  }

  async function remove({ id, name, url }) {
    if (!confirm(`Delete ${name ?? url}, and what it has not yet been sent?`)) return;
    await send("DELETE", `/webhooks/${id}`);
    await draw();
  }

  async function drawLog(hook) {
    const path = `/webhooks/${hook.id}/deliveries`;
    const retry = ({ id }) => button("Retry", alert, () => send("POST", `${path}/${id}/retry`).then(draw));
    const columns = {
      [`Queued (${ZONE})`]: ({ created_at }) => time(created_at),
      Message: ({ topic, device_id }) => [MESSAGES[topic] ?? topic, el("small", {}, device_id)],
      Outcome: outcome,
      Attempts: ({ attempts }) => number(attempts),
      "": (message) => (message.status === "delivered" ? null : retry(message)),
    };
    const { items } = await get(path);
    if (hook.id !== loggedId) return;
    update(
      log,
      card(`Recent messages to ${hook.name ?? hook.url}`, table(columns, items, "There are none yet.")),
      items,
    );
  }

  const actions = { Test: test, Log: showLog, Edit: edit, Delete: remove };
  const columns = {
    Webhook: ({ name, url }) =>
      name ? [name, el("small", {}, url)] : el("span", { class: "breakable" }, url),
    Sends: sends,
    Delivery: delivery,
    Pending: ({ pending }) => number(pending),
    Dropped: ({ dropped }) => number(dropped),
    "": (hook) => Object.entries(actions).map(([text, act]) => button(text, alert, () => act(hook))),
  };

  async function draw() {
    const { items } = await get("/webhooks");
    update(list, table(columns, items, "There are no webhooks yet."), items);
    const logged = items.find(({ id }) => id === loggedId);
    log.hidden = !logged;
    if (logged) await drawLog(logged);
    return logged ? WITH_LOG_MS : REFRESH_MS;
  }

  await draw();
  edit();
  root.replaceChildren(heading("Webhooks"), editing, secret, card(null, alert, list), log);
  const refreshNow = poll(context, REFRESH_MS, draw);
}
