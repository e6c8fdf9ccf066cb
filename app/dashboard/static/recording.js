// One recording's progress, its failures by reason, and what can be done about them.

import { get, send } from "./api.js";
import { ago, alertLine, button, el, link, row, table, time } from "./dom.js";
import { clockError, counted, number, plain, reasonName } from "./words.js";
import { ZONE } from "./zone.js";

/** It changes whenever the card or the map should. */
export const progressOf = (batch) =>
  [batch.status, batch.completed, batch.fixed, batch.waiting, batch.clock_corrections.length].join();

function bar({ total, fixed, completed, waiting }) {
  const parts = Object.entries({
    reporting: fixed,
    failing: completed - fixed - waiting,
    low_battery: waiting,
  }).map(([kind, count]) => {
    const part = el("span", { class: kind });
    part.style.width = `${(100 * count) / (total || 1)}%`;
    return part;
  });
  return el(
    "div",
    {
      class: "bar",
      role: "progressbar",
      "aria-label": "Solved",
      "aria-valuemax": total,
      "aria-valuenow": completed - waiting,
    },
    parts,
  );
}

function summary(batch) {
  const others = {
    "to go": batch.total - batch.completed,
    "waiting for orbits": batch.waiting,
    failed: batch.completed - batch.fixed - batch.waiting,
    skipped: batch.skipped,
    unreadable: batch.rejected,
  };
  const parts = Object.entries(others)
    .filter(([, count]) => count)
    .map(([text, count]) => `, ${number(count)} ${text}`);
  return `${number(batch.fixed)} of ${number(batch.total)} fixed${parts.join("")}.`;
}

function clockNote({ device_id, snapshots, first_captured_at, first_time, clock_correction_s }) {
  const whose = device_id ? `The clock of ${device_id}` : "The clock";
  const error = `${whose} was ${clockError(clock_correction_s)} for ${counted(snapshots, "snapshot")}.`;
  const first = `The first is stamped ${time(first_captured_at)}, and was taken at ${time(first_time)} ${ZONE}.`;
  return el("p", { class: "notice" }, `${error} ${first}`);
}

function leftOut({ total, skips, errors }) {
  const causes = [
    ...(total ? skips : []).map(({ count, message }) => [`${number(count)} skipped`, message]),
    ...errors.map(({ entry, message }) => [entry, message]),
  ];
  const columns = { Entry: ([entry]) => entry, Why: ([, message]) => plain(message) };
  return (
    causes.length > 0 &&
    el("details", { open: !total }, el("summary", {}, "What was left out"), table(columns, causes))
  );
}

/** Returns the `node`, and `update`, which takes the batch as it is now. */
export function recordingCard(first, { session, isOwn, hints, onChange, onShow }) {
  const { id } = first;
  const mayChange = session.role === "admin" || (session.role === "device" && !session.append_only);
  const [progress, reasons, alert] = [
    el("div", { class: "stack tight" }),
    el("div", { class: "stack tight" }),
    alertLine(),
  ];
  const act = (text, work) =>
    button(text, alert, async () => {
      await work();
      onChange();
    });
  const again = act("Solve again", async () => {
    const corrections = hints.fields();
    for (const status of ["no_fix", "waiting_for_ephemeris"])
      await send("POST", "/fixes/solve", null, { batch_id: id, status, ...corrections });
    shown = null;
  });
  again.title = "Solves those with no fix again, with the hints that are given above";
  const cancel = act("Cancel", () => send("POST", `/batches/${id}/cancel`));
  const remove = act(
    "Delete",
    () =>
      confirm(`Delete this recording and its ${counted(first.total, "snapshot")}? This cannot be undone.`) &&
      send("DELETE", `/batches/${id}`),
  );
  const track = link("batch", id, "Track");
  const locate = el("button", { type: "button", class: "locate", onclick: onShow }, "Show on map");
  const received = el("span", { class: "soft", title: `${time(first.received_at)} ${ZONE}` });
  const title =
    [first.file_name, first.device_id].filter(Boolean).join(" · ") ||
    `Recording of ${time(first.received_at)}`;
  const node = el(
    "section",
    { class: "card recording", "aria-label": title },
    el("div", { class: "row apart" }, el("h2", {}, title), received),
    progress,
    reasons,
    first.warnings.map((text) => el("p", { class: "soft" }, plain(text))),
    leftOut(first),
    row(track, locate, mayChange && again, mayChange && cancel, session.role === "admin" && remove),
    alert,
  );
  let shown;

  async function explained({ code, count, fix_id }) {
    const { reason } = await get(`/fixes/${fix_id}`);
    const about = el(
      "p",
      { class: "soft" },
      plain(reason?.message ?? ""),
      " ",
      link("fix", fix_id, "See one"),
    );
    return el("details", {}, el("summary", {}, `${reasonName(code)}: ${number(count)}`), about);
  }

  async function update(batch) {
    received.textContent = ago(batch.received_at);
    if (shown === progressOf(batch)) return;
    const isQueued = batch.status === "queued";
    const hasFailures = !isQueued && batch.fixed < batch.total;
    const counts = hasFailures ? (await get(`/batches/${id}/reasons`)).items : [];
    reasons.replaceChildren(...(await Promise.all(counts.map(explained))));
    if (reasons.firstChild && isOwn) reasons.firstChild.open = true;
    progress.replaceChildren(
      bar(batch),
      el("p", { role: "status" }, summary(batch)),
      ...batch.clock_corrections.map(clockNote),
    );
    track.hidden = !batch.total;
    locate.hidden = !batch.fixed;
    again.hidden = !hasFailures;
    cancel.hidden = !isQueued;
    shown = progressOf(batch);
  }

  return { node, update };
}
