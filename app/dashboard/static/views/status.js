import { get, send } from "../api.js";
import { ago, alertLine, card, el, facts, field, form, guarded, heading, row, table } from "../dom.js";

const SYSTEMS = { G: "GPS", E: "Galileo", C: "BeiDou", J: "QZSS" };

export async function render(root, { session }) {
  const [summary, coverage, sources] = [el("div"), el("div"), el("div")];
  const [alert, outcome] = [alertLine(), el("p", { role: "status" })];
  let range = {};

  async function draw() {
    const [queue, orbits] = await Promise.all([get("/queue"), get("/ephemerides/status", range)]);
    const missing = orbits.code_tables.missing;
    summary.replaceChildren(
      facts({
        Workers: queue.workers_ready ? "Ready" : el("span", { class: "bad" }, "None is ready"),
        "Live snapshots queued": queue.live,
        Backlog: queue.backlog,
        "Days of orbits awaited": orbits.waiting.map(({ day }) => day).join(", ") || "None",
        Galileo: missing.length ? el("span", { class: "bad" }, `Unused until ${missing.join(" and ")} are loaded`) : "In use",
      }),
    );
    const days = Map.groupBy(orbits.coverage.toReversed(), ({ day }) => day);
    const cell = (letter) => (day) => {
      const own = days.get(day).find(({ system }) => system === letter);
      return own && `${own.satellites} satellites, ${own.hours} h`;
    };
    const columns = { Day: (day) => day, ...Object.fromEntries(Object.entries(SYSTEMS).map(([letter, name]) => [name, cell(letter)])) };
    coverage.replaceChildren(table(columns, [...days.keys()], `No orbits are stored from ${orbits.since} to ${orbits.until}.`));
    const sourceColumns = {
      Source: (source) => source.name,
      State: (source) => (source.enabled ? "On" : "Off"),
      "Last success": (source) => ago(source.last_success_at),
      "Last error": (source) => source.last_error && `${ago(source.last_error_at)}: ${source.last_error}`,
    };
    sources.replaceChildren(table(sourceColumns, orbits.sources, "None."));
  }

  const loader = (label, path) => {
    const onchange = guarded(alert, async ({ target: { files } }) => {
      outcome.textContent = "";
      for (const file of files) {
        await send("POST", path, file);
        outcome.textContent = `${file.name} is loaded.`;
      }
      await draw();
    });
    return field(label, el("input", { type: "file", multiple: true, onchange }));
  };
  const day = (label, name) => field(label, el("input", { name, type: "date" }));
  const choose = form("Show", [day("From", "since"), day("To", "until")], (given) => {
    range = given;
    return draw();
  });
  const loaders = row(loader("Load RINEX navigation files", "/ephemerides"), loader("Load Galileo's code tables", "/codes"));
  await draw();
  root.replaceChildren(
    heading("Status"),
    card(null, summary),
    card("Orbit coverage", choose, coverage),
    card("Sources", sources, session.role === "admin" && loaders, outcome, alert),
  );
}
