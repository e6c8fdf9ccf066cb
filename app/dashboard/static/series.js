// Charts of figures against time, which share one cursor. Chart.js draws them.

import { card, colour, el } from "./dom.js";
import { aheadMs, clockReading, instantOf } from "./zone.js";

const [SECOND, MINUTE, HOUR, DAY] = [1e3, 6e4, 36e5, 864e5];
const STEPS_MS = [
  [SECOND, [1, 2, 5, 10, 15, 30]],
  [MINUTE, [1, 2, 5, 10, 15, 30]],
  [HOUR, [1, 2, 3, 6, 12]],
  [DAY, [1, 2, 7, 14, 30, 61, 91, 182, 365]],
].flatMap(([unit, counts]) => counts.map((count) => count * unit));
const TICK_PX = 75; // room for a month or a time of day
const DATE_TICK_PX = 95;
const AXIS_PX = 44;
const LEAST_DRAG_PX = 8;
const MOST_DOTTED = 100; // more points are drawn as a line alone

/** Chart.js's own time axis is always in the browser's zone. These fall on round times of the chosen one. */
function buildTicks(axis) {
  const most = (stepMs) => {
    const isDate = stepMs >= DAY && stepMs < 30 * DAY;
    return Math.max(2, (axis.chart.width - AXIS_PX) / (isDate ? DATE_TICK_PX : TICK_PX));
  };
  const spanMs = axis.max - axis.min;
  const step = STEPS_MS.find((each) => spanMs / each <= most(each)) ?? spanMs / most(spanMs);
  axis.stepMs = step;
  const readings = roundReadings(axis.min + aheadMs(axis.min), axis.max + aheadMs(axis.max), step);
  const instants = readings.map((ms) => instantOf(new Date(ms).toISOString().slice(0, -1)));
  axis.ticks = [...new Set(instants)].map((value) => ({ value })); // an hour that the clocks skip repeats
}

/** Round readings of a clock, each as the milliseconds that it would be in UTC. */
function roundReadings(firstMs, lastMs, stepMs) {
  const found = [];
  if (stepMs < 30 * DAY) {
    for (let ms = Math.ceil(firstMs / stepMs) * stepMs; ms <= lastMs; ms += stepMs) found.push(ms);
    return found;
  }
  const year = new Date(firstMs).getUTCFullYear();
  const months = Math.round(stepMs / (30.4 * DAY));
  for (let month = 0; Date.UTC(year, month) <= lastMs; month += months) found.push(Date.UTC(year, month));
  return found.filter((ms) => ms >= firstMs);
}

function tickLabel(value) {
  const fromEndPx = ((this.max - value) / (this.max - this.min)) * (this.chart.width - AXIS_PX);
  if (fromEndPx < TICK_PX / 2) return ""; // it would be cut off
  const reading = clockReading(value);
  if (this.stepMs >= DAY) return reading.slice(0, this.stepMs >= 30 * DAY ? 7 : 10);
  if (reading.endsWith("T00:00:00.000")) return reading.slice(5, 10);
  return reading.slice(11, this.stepMs < MINUTE ? 19 : 16);
}

const axis = () => ({ grid: { color: () => colour("line") }, border: { display: false } });
const color = () => colour("soft");

export function timeAxis([firstMs, lastMs]) {
  const margin = firstMs === lastMs ? MINUTE : 0;
  return {
    ...axis(),
    type: "linear",
    min: firstMs - margin,
    max: lastMs + margin,
    afterBuildTicks: buildTicks,
    ticks: { color, callback: tickLabel, maxRotation: 0, autoSkip: false },
    afterFit: (x) => Object.assign(x, { paddingLeft: 0, paddingRight: 0 }), // so that charts line up
  };
}

/** One width for all, so that charts above one another line up. */
export const valueAxis = (digits) => ({
  ...axis(),
  afterFit: (y) => (y.width = Math.max(y.width, AXIS_PX)),
  ticks: { color, maxTicksLimit: 5, precision: digits },
});

/**
 * A card with one chart. `points` are `{x, y}` in order of `x`, in milliseconds, and `span` is the first and last `x`.
 * Call `draw` once the card is on the page, and `mark` to move the cursor and show a value beside the title.
 * Of charts above one another, only the one that `isLast` labels the times.
 * Dragging a mouse across it calls `onRange` with two times.
 */
export function timeChart({
  title,
  points,
  span,
  range = {},
  leastSpan,
  digits,
  isCount,
  isLast,
  onPoint,
  onRange,
}) {
  const canvas = el("canvas", { role: "img", "aria-label": `${title} against time` });
  const reading = el("span", { class: "soft" });
  const node = card(
    null,
    el("div", { class: "row apart" }, el("h2", {}, title), reading),
    el("div", { class: isLast ? "series labelled" : "series" }, canvas),
  );
  let chart;
  let cursorMs;
  let dragPx; // where a drag began, and where it is now

  function followDrags() {
    canvas.onpointerdown = ({ pointerType, pointerId, offsetX, button }) => {
      if (pointerType !== "mouse" || button) return;
      dragPx = [offsetX, offsetX];
      canvas.setPointerCapture(pointerId);
    };
    canvas.onpointermove = ({ offsetX }) => {
      if (!dragPx) return;
      dragPx[1] = offsetX;
      chart.draw();
    };
    canvas.onpointerup = () => {
      const ends = dragPx?.sort((a, b) => a - b);
      dragPx = null;
      if (ends && ends[1] - ends[0] > LEAST_DRAG_PX)
        onRange(...ends.map((x) => chart.scales.x.getValueForPixel(x)));
    };
  }

  function drawCursor({ ctx, chartArea, scales }) {
    ctx.fillStyle = `${colour("accent")}33`;
    if (dragPx) ctx.fillRect(dragPx[0], chartArea.top, dragPx[1] - dragPx[0], chartArea.height);
    if (cursorMs == null) return;
    ctx.fillStyle = colour("ink");
    ctx.fillRect(scales.x.getPixelForValue(cursorMs) - 0.5, chartArea.top, 1, chartArea.height);
  }

  function draw() {
    const line = {
      borderColor: () => colour("accent"),
      backgroundColor: () => colour("accent"),
      clip: 4,
      borderWidth: 1.5,
      borderJoinStyle: "round",
    };
    const pointRadius = (isCount && points.length > 2) || points.length > MOST_DOTTED ? 0 : 1.5;
    const point = (event) => onPoint?.(chart.scales.x.getValueForPixel(event.x));
    // So that a reading's last digit does not fill the chart.
    const around = leastSpan && {
      suggestedMin: points[0].y - leastSpan / 2,
      suggestedMax: points[0].y + leastSpan / 2,
    };
    const x = timeAxis(span);
    x.ticks.display = isLast;
    x.grid.drawTicks = isLast;
    if (onRange) followDrags();
    chart = new Chart(canvas, {
      type: "line",
      data: {
        datasets: [
          { data: points, ...line, pointRadius, pointHoverRadius: pointRadius, stepped: isCount && "middle" },
        ],
      },
      plugins: [{ id: "cursor", afterDatasetsDraw: drawCursor }],
      options: {
        animation: false,
        maintainAspectRatio: false,
        parsing: false,
        layout: { autoPadding: false },
        onHover: point,
        onClick: point,
        plugins: { legend: { display: false }, tooltip: { enabled: false }, decimation: { enabled: true } },
        scales: { x, y: { ...valueAxis(digits), ...range, ...around } },
      },
    });
  }

  function mark(ms, text) {
    cursorMs = ms;
    reading.textContent = text ?? "";
    chart?.draw();
  }

  return { node, draw, mark, destroy: () => chart?.destroy() };
}
