// Keeping a page fresh, and saying so when that fails.

import { time } from "./dom.js";
import { ZONE } from "./zone.js";

const RETRY_MS = 3000;
const warning = document.querySelector(".warning");

/**
 * Run `refresh` after `firstMs`, and again after each pause that it returns, until the page is left.
 * A tab that is out of sight asks for nothing. Returns a function that runs it now.
 */
export function poll({ signal, reload }, firstMs, refresh) {
  let freshAt = new Date();
  let timer = setTimeout(run, firstMs);
  let isRunning = false;
  let isWanted = false;

  async function run() {
    clearTimeout(timer);
    isWanted = isRunning;
    if (signal.aborted || document.hidden || isRunning) return;
    isRunning = true;
    let pauseMs = RETRY_MS;
    try {
      pauseMs = await refresh();
      freshAt = new Date();
      warning.textContent = "";
    } catch (error) {
      if (signal.aborted) return;
      if (error.status === 401) return reload();
      const cause = error.status ? error.message : "The service cannot be reached.";
      warning.textContent = `${cause} This page is as it was at ${time(freshAt.toISOString()).slice(11)} ${ZONE}, and keeps trying.`;
    }
    isRunning = false;
    timer = setTimeout(run, isWanted ? 0 : pauseMs);
  }

  document.addEventListener("visibilitychange", run, { signal });
  signal.addEventListener("abort", () => (warning.textContent = ""));
  return run;
}
