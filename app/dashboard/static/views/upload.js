// Sending recordings, orbits and codes, and following every recording for as long as the page is open.

import { get, send } from "../api.js";
import { alertLine, card, el, empty, field, guarded, heading, row } from "../dom.js";
import { tracksOf } from "../explorer.js";
import { sortOut, sortOutDrop } from "../files.js";
import { hints } from "../hints.js";
import { createMap, fit, mapBox } from "../map.js";
import { poll } from "../polling.js";
import { progressOf, recordingCard } from "../recording.js";
import { trail } from "../trail.js";
import { counted } from "../words.js";
import { instantOf, ZONE } from "../zone.js";

const BUSY_MS = 1000;
const IDLE_MS = 4000;
const PAGE = 10;
const MOST_LISTED = 1000;
const MOST_DRAWN = 3000;

export async function render(root, context) {
  const { session, signal } = context;
  const maySend = session.role !== "viewer";
  const [box, alert, list] = [mapBox(), alertLine(), el("div", { class: "stack tight" })];
  const sent = el("div", { class: "stack tight", role: "status" });
  const told = hints();
  const device = el("input", { placeholder: "As the file says" });
  const started = el("input", { type: "datetime-local", step: 1 });
  const onchange = guarded(alert, () =>
    sendAll(sortOut([...chooser.files])).finally(() => (chooser.value = "")),
  );
  const chooser = el("input", { type: "file", multiple: true, class: "unseen", onchange });
  const kinds =
    "SnapperGPS files, u-blox, Android, RINEX and RTCM 3 logs, radios' recordings, JSON Lines, or folders and zips of them.";
  const zone = card(
    "Drop recordings here",
    el(
      "p",
      { class: "soft" },
      kinds,
      session.role === "admin" && " Orbits and Galileo's code tables can come too.",
    ),
    el("label", { class: "button primary" }, "Choose files", chooser),
  );
  zone.classList.add("drop");
  const about = row(
    session.role === "admin" && field("Device", device),
    field(`Time (${ZONE}), if the file has none`, started),
  );
  const purpose = el(
    "p",
    { class: "soft" },
    "These go with the next files that you drop, and with “Solve again”.",
  );
  const inUse = el("span", { class: "badge", hidden: true }, "In use");
  const hinting = el(
    "details",
    { class: "card" },
    el("summary", {}, "Hints: place, clock, format ", inUse),
    el("div", { class: "stack tight" }, purpose, told.node, about),
  );
  hinting.ontoggle = () =>
    (inUse.hidden =
      hinting.open ||
      [...hinting.querySelectorAll("input")].every((input) => input.value === input.defaultValue));
  const none = empty("There are no recordings yet.");
  const older = el(
    "button",
    {
      type: "button",
      hidden: true,
      onclick: () => {
        limit += 2 * PAGE;
        refreshNow();
      },
    },
    "Show older recordings",
  );
  const controls = el("div", { class: "stack tight" }, maySend && [zone, alert, sent, hinting], list, older);
  root.replaceChildren(
    heading(maySend ? "Upload" : "Recordings"),
    el("div", { class: "split even" }, controls, el("div", { class: "stage" }, box)),
  );
  const map = createMap(box, context);
  told.attach(map);

  const cards = new Map();
  const sentIds = new Set();
  let limit = PAGE;
  let chosenId;
  let drawn = { layers: [] };

  async function sendOne({ kind, file }) {
    if (kind !== "recording" && session.role !== "admin")
      throw new Error("Only an admin's key can load orbits and code tables.");
    if (kind === "orbits")
      return `${counted((await send("POST", "/ephemerides", file)).records_added, "new orbit record")}.`;
    if (kind === "codes") {
      const { missing } = await send("POST", "/codes", file);
      return missing.length ? `Loaded. Galileo also needs ${missing.join(" and ")}.` : "Galileo is in use.";
    }
    const given = {
      ...told.fields(),
      device_id: device.value,
      file_name: file.name,
      captured_at: started.value && new Date(instantOf(started.value)).toISOString(),
    };
    const { id } = await send("POST", "/batches", file, given);
    chosenId = id;
    sentIds.add(id);
    cards.delete(id); // a refresh may have found it before it was known as this page's own
    return null;
  }

  async function sendAll(sorted) {
    sent.replaceChildren();
    for (const each of await sorted) {
      const line = el("p", { class: "sent" }, el("strong", {}, `${each.file.name}: `), "Sending…");
      sent.append(line);
      try {
        const outcome = await sendOne(each);
        if (outcome) line.lastChild.replaceWith(outcome);
        else line.remove();
      } catch (error) {
        line.lastChild.replaceWith(el("span", { class: "bad" }, error.message));
      }
      refreshNow();
    }
  }

  function cardOf(batch) {
    const onShow = () => {
      chosenId = batch.id;
      refreshNow();
      box.scrollIntoView({ block: "nearest" });
    };
    const options = {
      session,
      isOwn: sentIds.has(batch.id),
      hints: told,
      onChange: () => refreshNow(),
      onShow,
    };
    if (!cards.has(batch.id)) cards.set(batch.id, recordingCard(batch, options));
    return cards.get(batch.id);
  }

  async function drawTrack(batch) {
    const state = batch && batch.id + progressOf(batch);
    if (state === drawn.state) return;
    const tracks = batch
      ? tracksOf(await get("/tracks/drawing", { batch_id: batch.id, status: "fixed", limit: MOST_DRAWN }))
      : new Map();
    if (signal.aborted) return;
    for (const layer of drawn.layers) layer.remove();
    const onPick = (fix) => {
      if (!box.classList.contains("picking")) location.hash = `#/fix/${fix.id}`;
    };
    const trails = [...tracks.values()].map((fixes) => trail(map, fixes, { onPick }));
    fit(
      map,
      trails.flatMap(({ dots }) => dots),
    );
    drawn = { state, layers: trails.map(({ layer }) => layer) };
  }

  async function refresh() {
    const { items, next_cursor } = await get("/batches", { limit: Math.min(limit, MOST_LISTED) });
    const listed = items.map(cardOf);
    await Promise.all(items.map((batch, k) => listed[k].update(batch)));
    const nodes = items.length ? listed.map(({ node }) => node) : [none];
    if (nodes.length !== list.children.length || nodes.some((node, k) => node !== list.children[k]))
      list.replaceChildren(...nodes);
    older.hidden = !next_cursor || limit >= MOST_LISTED;
    const chosen =
      items.find(({ id, fixed }) => fixed && id === chosenId) ?? items.find(({ fixed }) => fixed);
    for (const [k, batch] of items.entries()) nodes[k].ariaCurrent = batch === chosen;
    await drawTrack(chosen);
    return items.some(({ status }) => status === "queued") ? BUSY_MS : IDLE_MS;
  }

  const refreshNow = poll(context, 0, refresh);
  if (!maySend) return;
  const hover = (isOver) => (event) => {
    event.preventDefault();
    zone.classList.toggle("over", isOver);
  };
  addEventListener("dragover", hover(true), { signal });
  for (const name of ["dragleave", "drop"]) addEventListener(name, hover(false), { signal });
  addEventListener(
    "drop",
    guarded(alert, (event) => sendAll(sortOutDrop(event.dataTransfer))),
    { signal },
  );
}
