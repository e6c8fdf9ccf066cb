// Correcting a snapshot's time, place or format, and solving it again with or without its neighbours.

import { send } from "./api.js";
import { alertLine, button, card, choice, el, field, row } from "./dom.js";
import { hints } from "./hints.js";
import { counted } from "./words.js";
import { instantOf, ZONE } from "./zone.js";

const DAY_MS = 864e5;
const SCOPES_DAYS = {
  0: "Only this snapshot",
  1: "The device's failures within a day",
  7: "The device's failures within a week",
  30: "The device's failures within a month",
};

/** Returns the `node`, and the `hints` in it. `onQueued` gets a sentence that says what was done. */
export function correctionCard(fix, session, onQueued) {
  const told = hints();
  const alert = alertLine();
  const trueTime = el("input", { type: "datetime-local", step: 1 });
  const scope = choice(SCOPES_DAYS);
  const stampedMs = Date.parse(fix.captured_at);

  /** A true time goes as an offset, which is also right for the device's other snapshots. */
  function corrections() {
    const fields = told.fields();
    if (!trueTime.value) return fields;
    if (fields.clock_offset_s !== "")
      throw new Error("Give either the true time or a clock offset, not both.");
    return { ...fields, clock_offset_s: (instantOf(trueTime.value) - stampedMs) / 1000 };
  }

  async function solveNeighbours(fields, reachMs) {
    const since = new Date(stampedMs - reachMs).toISOString();
    const until = new Date(stampedMs + reachMs).toISOString();
    let count = 0;
    for (const status of ["no_fix", "waiting_for_ephemeris"]) {
      const filters = { device_id: fix.device_id, status, since, until };
      count += (await send("POST", "/fixes/solve", null, { ...filters, ...fields })).queued;
    }
    return `${counted(count, "snapshot")} of this device went to be solved again.`;
  }

  async function solve() {
    const reachMs = scope.value * DAY_MS;
    if (reachMs) return onQueued(await solveNeighbours(corrections(), reachMs));
    await send("POST", `/fixes/${fix.id}/solve`, null, { ...corrections(), wait_s: 0 });
    return onQueued("This snapshot went to be solved again.");
  }

  const again = button("Solve again", alert, solve);
  again.classList.add("primary");
  const offersScope = session.role === "admin" && fix.device_id && fix.status !== "fixed";
  const node = card(
    "Correct and solve again",
    el("p", { class: "soft" }, "What you leave blank stays as it was."),
    row(field(`True time (${ZONE})`, trueTime)),
    told.node,
    row(offersScope && field("Apply to", scope), again),
    alert,
  );
  return { node, hints: told };
}
