// What a snapshot's samples are like, for whoever builds the device.

import { send } from "./api.js";
import { shares, spectrum } from "./charts.js";
import { alertLine, amount, button, card, el, facts, row } from "./dom.js";
import { number, plain } from "./words.js";

const megahertz = (hz) => `${+(hz / 1e6).toFixed(6)} MHz`;
const figures = (values) => values.map((value) => +value.toPrecision(3)).join(", ");

function formatFacts({ format, size_bytes, levels }) {
  const isPacked = /^[rc][124]$/.test(format.encoding);
  return {
    Encoding: format.encoding + (format.conjugate ? ", conjugate" : ""),
    "Sample rate": megahertz(format.sample_rate_hz),
    "Intermediate frequency": megahertz(format.if_hz),
    ...(isPacked && { "Bit order": format.bit_order === "big" ? "Big" : "Little" }),
    ...(format.levels && { "Levels of the codes": format.levels.join(", ") }),
    Length: levels
      ? `${figures([1000 * levels.duration_s])} ms, ${number(size_bytes)} bytes`
      : "No longer kept",
  };
}

function levelFacts({ means, deviations, clipped_share, tone_hz }) {
  const parts = means.length > 1 ? " of I, Q" : "";
  return {
    [`Mean${parts}`]: figures(means),
    [`Deviation${parts}`]: figures(deviations),
    "At a rail": amount(100 * clipped_share, 1, "%"),
    "Interfering tone": tone_hz == null ? "None" : megahertz(Math.round(tone_hz / 1e3) * 1e3),
  };
}

function inspector(fixId, onChanges) {
  const alert = alertLine();
  const outcome = el("div", { class: "stack tight", role: "status" });

  async function inspect() {
    outcome.replaceChildren(el("p", { class: "soft" }, "Trying the likely mistakes of format…"));
    const { advice, changes } = await send("POST", `/fixes/${fixId}/inspect`).finally(() =>
      outcome.replaceChildren(),
    );
    outcome.append(...advice.map((text) => el("p", { class: "notice" }, plain(text))));
    if (Object.keys(changes).length)
      outcome.append(row(button("Use these values", alert, () => onChanges(changes))));
  }

  return [row(button("Inspect the signal", alert, inspect)), alert, outcome];
}

/** `stored` is the service's account of them. With `onChanges`, it offers to look for a mistake of format. */
export function samplesCard(fixId, stored, onChanges) {
  const { levels } = stored;
  if (!levels) return card("Samples", facts(formatFacts(stored)));
  const titled = (title, chart) => [el("p", { class: "soft" }, title), chart];
  return card(
    "Samples",
    facts({ ...formatFacts(stored), ...levelFacts(levels) }),
    onChanges && inspector(fixId, onChanges),
    titled("Spectrum, dB against MHz", spectrum(levels)),
    Object.keys(levels.value_shares).length > 0 &&
      titled("Share of each value, %", shares(levels.value_shares)),
  );
}
