// The track of a device or of a batch. Its range of time is kept in the address.

import { devicePath, download, get } from "../api.js";
import { ago, alertLine, button, card, el, field, guarded, heading, row, stateBadge, time } from "../dom.js";
import { explorer, tracksOf } from "../explorer.js";
import { poll } from "../polling.js";
import { progressOf } from "../recording.js";
import { number } from "../words.js";
import { instantOf, ZONE } from "../zone.js";

const EXPORTS = {
  CSV: "csv",
  GPX: "gpx",
  KML: "kml",
  GeoJSON: "geojson",
  Movebank: "movebank",
  NMEA: "nmea",
};
const REFRESH_MS = 10000;
const DAY_MS = 864e5;
const PERIODS = { "Last day": 1, Week: 7, Month: 30 };

const reading = (iso) => time(iso)?.replace(" ", "T") ?? "";
const toSecond = (ms) => `${new Date(ms).toISOString().slice(0, 19)}Z`;

export async function render(root, context) {
  const { page, id, signal, query, remember } = context;
  const whose = page === "device" ? { device_id: id } : { batch_id: id };
  const path = page === "device" ? devicePath(id) : `/batches/${encodeURIComponent(id)}`;
  const subject = await get(path);
  let cursor = page === "device" && (await get("/changes", { ...whose, cursor: "now" })).resume_cursor;
  const [title, alert, exportAlert] = [el("div", { class: "row title" }), alertLine(), alertLine()];
  const note = el("p", { class: "soft", role: "status" });
  let range = { since: query.since, until: query.until };
  let tracks = new Map();
  let asked = 0;

  const choose = (since, until) => {
    range = { since, until };
    return draw();
  };
  const onRange = (firstMs, lastMs) =>
    guarded(alert, () => choose(toSecond(firstMs), toSecond(lastMs + 999)))();
  const view = explorer(context, { onRange });
  const chooser = el("select", { "aria-label": "Device", hidden: true, onchange: showTrack });

  const [from, to] = [0, 1].map(() => el("input", { type: "datetime-local", step: 1 }));
  const typed = () => choose(...[from, to].map(({ value }) => value && toSecond(instantOf(value))));
  const bounds = el(
    "form",
    { class: "row", onsubmit: guarded(alert, typed) },
    field(`From (${ZONE})`, from),
    field(`To (${ZONE})`, to),
    el("button", { class: "primary" }, "Show"),
  );
  const periods = Object.entries(PERIODS).map(([text, days]) =>
    button(text, alert, async () => {
      const { rows, columns } = await get("/tracks/drawing", { ...whose, limit: 1 });
      const lastMs = rows.length ? Date.parse(rows[0][columns.indexOf("captured_at")]) : Date.now();
      await choose(toSecond(lastMs - days * DAY_MS));
    }),
  );
  const dates = el("button", { type: "button", onclick: () => showBounds(bounds.hidden) }, "Dates…");
  const whole = button("All", alert, () => choose());
  const ranges = el("div", { class: "joined", role: "group", "aria-label": "Range" }, periods, whole, dates);

  const [smooth, failed] = [0, 1].map(() => el("input", { type: "checkbox" }));
  const exports = Object.entries(EXPORTS).map(([text, format]) =>
    button(text, exportAlert, () =>
      download("/tracks", {
        ...whose,
        ...range,
        format,
        smooth: smooth.checked,
        include_failed: failed.checked,
      }),
    ),
  );
  const exporting = card(
    "Export this range",
    row(...exports),
    el("label", {}, smooth, " Smoothed"),
    el("label", {}, failed, " With the snapshots that have no fix"),
    exportAlert,
  );

  // The reader may be studying the track, so it is not redrawn unasked.
  const news = el(
    "p",
    { class: "notice", hidden: true },
    "There are new fixes. ",
    el("button", { type: "button", onclick: context.reload }, "Show them"),
  );

  async function lookForNews() {
    if (page === "device") {
      const changes = await get("/changes", { ...whose, cursor, limit: 1 });
      if (changes.items.length) news.hidden = false;
      else cursor = changes.resume_cursor;
    } else if (progressOf(await get(path)) !== progressOf(subject)) {
      news.hidden = false;
    }
    return REFRESH_MS;
  }

  function showBounds(isShown) {
    bounds.hidden = !isShown;
    dates.ariaExpanded = isShown;
  }

  function showTrack() {
    view.show([...tracks.values()][chooser.selectedIndex] ?? []);
  }

  async function draw() {
    const turn = ++asked;
    const drawing = await get("/tracks/drawing", { ...whose, ...range });
    if (signal.aborted || turn !== asked) return;
    remember(range);
    const name =
      page === "device"
        ? (subject.name ?? id)
        : `Recording of ${subject.file_name ?? subject.device_id ?? time(subject.received_at)}`;
    const heard =
      subject.last_contact_at && el("span", { class: "soft" }, `Heard ${ago(subject.last_contact_at)}`);
    title.replaceChildren(
      ...[
        heading(name, drawing.simulated),
        subject.state && stateBadge(subject.state),
        heard,
        chooser,
      ].filter(Boolean),
    );
    note.textContent = drawing.has_earlier
      ? `These are the latest ${number(drawing.rows.length)} snapshots. Choose dates for earlier ones. Exports hold them all.`
      : "";
    from.value = reading(range.since);
    to.value = reading(range.until);
    whole.ariaPressed = !(range.since || range.until);
    showBounds(Boolean(range.since || range.until));
    tracks = tracksOf(drawing);
    chooser.replaceChildren(
      ...[...tracks.keys()].map((track) => new Option(track, track, false, track === chooser.value)),
    );
    chooser.hidden = tracks.size < 2;
    if (!view.stage.isConnected) lay();
    showTrack();
  }

  function lay() {
    root.replaceChildren(
      el("div", { class: "row title apart" }, title, ranges),
      bounds,
      alert,
      note,
      news,
      el(
        "div",
        { class: "split" },
        view.stage,
        el("div", { class: "stack tight" }, card(null, view.overview), view.charts),
      ),
      el("div", { class: "split" }, view.list, exporting),
    );
  }

  await draw();
  poll(context, REFRESH_MS, lookForNews);
}
