import { activity } from "../activity.js";
import { get } from "../api.js";
import { ago, card, el, field, form, heading, table, tile } from "../dom.js";
import { poll } from "../polling.js";
import { number, plain, SYSTEMS } from "../words.js";

const REFRESH_MS = 15000;

const SOURCES = {
  bkg: "BKG's archive",
  cddis: "NASA's CDDIS",
  navcen: "Outage notices",
  codes: "Galileo's codes",
  ntrip: "NTRIP stream",
};
const SOURCE_COLUMNS = {
  Source: (source) => SOURCES[source.name] ?? source.name,
  State: (source) => (source.enabled ? "On" : "Off"),
  "Last success": (source) => ago(source.last_success_at),
  "Last error": (source) => source.last_error && `${ago(source.last_error_at)}: ${plain(source.last_error)}`,
};

function coverageTable({ coverage, since, until }) {
  const days = [...new Set(coverage.map(({ day }) => day))].reverse();
  const cell = (letter) => (day) => {
    const own = coverage.find((each) => each.day === day && each.system === letter);
    return own && `${own.satellites} satellites, ${own.hours} h`;
  };
  const columns = {
    Day: (day) => day,
    ...Object.fromEntries(Object.entries(SYSTEMS).map(([letter, name]) => [name, cell(letter)])),
  };
  return table(columns, days, `No orbits are stored from ${since} to ${until}.`);
}

function troubles({ waiting, code_tables: { missing } }, session) {
  const days = waiting.filter(({ unsolved }) => unsolved).map(({ day }) => day);
  const lines = [
    days.length &&
      `Snapshots are waiting for the orbits of ${days.slice(0, 10).join(", ")}${days.length > 10 ? " and other days" : ""}.`,
    missing.length &&
      `Galileo is unused until its code tables (${missing.join(" and ")}) are loaded, which costs accuracy.`,
  ];
  return lines
    .filter(Boolean)
    .map((text) =>
      el(
        "p",
        { class: "notice" },
        text,
        " ",
        session.role === "admin" && el("a", { href: "#/upload" }, "Upload them"),
      ),
    );
}

export async function render(root, context) {
  const [now, coverage, sources] = [el("div", { class: "contents" }), el("div"), el("div")];
  const notices = el("div", { class: "stack tight" });
  const answers = activity(context, () => refreshNow());
  let range = {};

  async function draw() {
    const [queue, orbits] = await Promise.all([get("/queue"), get("/ephemerides/status", range)]);
    now.replaceChildren(
      tile(
        queue.workers_ready ? "Ready" : "Not ready",
        "Workers",
        queue.workers_ready ? "reporting" : "failing",
      ),
      tile(number(queue.live), "Live snapshots queued"),
      tile(number(queue.backlog), "In the backlog"),
    );
    notices.replaceChildren(...troubles(orbits, context.session));
    coverage.replaceChildren(coverageTable(orbits));
    sources.replaceChildren(table(SOURCE_COLUMNS, orbits.sources, "None."));
  }

  const day = (label, name) => field(label, el("input", { name, type: "date" }));
  const choose = form("Show", [day("From", "since"), day("To", "until")], async (given) => {
    await get("/ephemerides/status", given); // a range that is refused must not stop the refreshes
    range = given;
    await draw();
  });
  await draw();
  if (context.signal.aborted) return;
  root.replaceChildren(
    el("div", { class: "row title apart" }, heading("Status"), answers.periods),
    el("div", { class: "tiles figures" }, now, answers.tiles),
    notices,
    ...answers.charts,
    el("div", { class: "split level" }, card("Orbits in store", choose, coverage), card("Sources", sources)),
  );
  const refreshNow = poll(context, 0, async () => {
    const began = performance.now();
    await Promise.all([draw(), answers.refresh()]);
    return Math.max(REFRESH_MS, 50 * (performance.now() - began)); // a busy service is asked less often
  });
}
