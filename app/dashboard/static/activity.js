// The service's answers over time: how many, the share that were fixed, and why the others were not.

import { get } from "./api.js";
import { amount, card, colour, el, empty, tile, time } from "./dom.js";
import { timeAxis, valueAxis } from "./series.js";
import { number, reasonName } from "./words.js";
import { ZONE } from "./zone.js";

const PERIODS = {
  Hour: { step_s: 60, steps: 60, per: "minute" },
  Day: { step_s: 1800, steps: 48, per: "half hour" },
  Week: { step_s: 3 * 3600, steps: 56, per: "3 hours" },
  Month: { step_s: 86400, steps: 30, per: "day" },
};
const REASON_COLOURS = ["failing", "low_battery", "fence", "G", "silent"]; // the last is for all the rest

const sum = (numbers) => numbers.reduce((total, each) => total + each, 0);
const failed = (step) => sum(Object.values(step.reasons));

function chartCard(title, type, range) {
  const canvas = el("canvas", { role: "img", "aria-label": `${title} against time` });
  const [unit, holder, nothing] = [
    el("span", { class: "soft" }),
    el("div", { class: "series tall" }, canvas),
    empty("None in this period."),
  ];
  const node = card(null, el("div", { class: "row apart" }, el("h2", {}, title), unit), holder, nothing);
  let chart;

  function draw(datasets, span, unitText) {
    unit.textContent = unitText;
    nothing.hidden = datasets.some(({ data }) =>
      data.some(({ y }) => y != null && (y > 0 || type === "line")),
    );
    holder.hidden = !nothing.hidden;
    const stacked = type === "bar";
    const legend = {
      display: stacked,
      position: "bottom",
      labels: { color: colour("soft"), boxWidth: 10, boxHeight: 10 },
    };
    const tooltip = {
      callbacks: { title: ([{ raw }]) => `From ${time(raw.start).slice(0, 16)} ${ZONE}` },
    };
    const options = {
      animation: false,
      maintainAspectRatio: false,
      interaction: { mode: "index", intersect: false },
      plugins: { legend, tooltip },
    };
    chart ??= new Chart(canvas, { type, options });
    chart.options.scales = {
      x: { ...timeAxis(span), stacked, offset: false, grid: { display: false } },
      y: { ...valueAxis(0), ...range, stacked },
    };
    chart.data.datasets = datasets;
    chart.update();
  }

  return { node, draw, destroy: () => chart?.destroy() };
}

/** Returns the nodes `periods`, `tiles` and `charts`, and `refresh`, to call once they are on the page. */
export function activity({ signal, query, remember }, onPeriod) {
  let period = Object.hasOwn(PERIODS, query.period) ? query.period : "Day";
  const buttons = Object.keys(PERIODS).map((name) =>
    el("button", { type: "button", onclick: () => choose(name) }, name),
  );
  const [answers, rate, reasons] = [
    chartCard("Throughput", "bar"),
    chartCard("Fix rate", "line", { min: 0, max: 100 }),
    chartCard("Why there was no fix", "bar"),
  ];
  const [tiles, note] = [el("div", { class: "contents" }), el("p", { class: "soft", role: "status" })];
  signal.addEventListener("abort", () => {
    for (const each of [answers, rate, reasons]) each.destroy();
  });

  function choose(name) {
    period = name;
    remember({ period });
    onPeriod();
  }

  async function refresh() {
    const name = period;
    const { per, ...steps } = PERIODS[name];
    const { items, is_whole } = await get("/activity", steps);
    if (signal.aborted) return;
    for (const each of buttons) each.ariaPressed = each.textContent === name;
    const stepMs = 1000 * steps.step_s;
    const span = [Date.parse(items[0].start), Date.parse(items.at(-1).start) + stepMs];
    const series = (label, hue, value) => {
      const data = items.map((step) => ({
        x: Date.parse(step.start) + stepMs / 2,
        y: value(step),
        start: step.start,
      }));
      return {
        label,
        data,
        backgroundColor: colour(hue),
        borderColor: colour(hue),
        categoryPercentage: 1,
        barPercentage: 0.85,
        pointRadius: 2,
        clip: 4,
      };
    };
    const share = (step) =>
      step.fixed + failed(step) ? Math.round((1000 * step.fixed) / (step.fixed + failed(step))) / 10 : null;
    const totalOf = (code) => sum(items.map((step) => step.reasons[code] ?? 0));
    const codes = [...new Set(items.flatMap((step) => Object.keys(step.reasons)))].sort(
      (a, b) => totalOf(b) - totalOf(a),
    );
    const rest = codes.splice(REASON_COLOURS.length - 1);
    const causes = codes.map((code, k) =>
      series(
        `${reasonName(code)} (${number(totalOf(code))})`,
        REASON_COLOURS[k],
        (step) => step.reasons[code] ?? 0,
      ),
    );
    if (rest.length)
      causes.push(
        series("Other", REASON_COLOURS.at(-1), (step) => sum(rest.map((code) => step.reasons[code] ?? 0))),
      );
    answers.draw(
      [series("Fixed", "reporting", (step) => step.fixed), series("No fix", "failing", failed)],
      span,
      `per ${per}`,
    );
    rate.draw([{ ...series("Fixed, %", "accent", share), borderWidth: 1.5 }], span, "%");
    reasons.draw(causes, span, `per ${per}`);
    const fixed = sum(items.map((step) => step.fixed));
    const total = fixed + sum(items.map(failed));
    tiles.replaceChildren(
      tile(number(total), `Answered in the last ${name.toLowerCase()}`),
      tile(total ? amount((100 * fixed) / total, 1, "%") : "–", "Fixed"),
    );
    note.textContent = is_whole
      ? ""
      : "There were too many answers to count, so the earliest are left out. Choose a shorter period.";
  }

  const periods = el("div", { class: "joined", role: "group", "aria-label": "Period" }, buttons);
  return {
    periods,
    tiles,
    charts: [el("div", { class: "charts" }, answers.node, rate.node, reasons.node), note],
    refresh,
  };
}
