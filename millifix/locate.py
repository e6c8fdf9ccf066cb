"""The one entrance: capture + hints + orbits -> a fix, or the reason for none."""

from dataclasses import replace

from millifix.acquisition.backend import Backend
from millifix.acquisition.cpu import CpuBackend
from millifix.acquisition.windows import CERTAIN
from millifix.hints import Hints
from millifix.orbits.sky import Orbits
from millifix.orbits.time import GpsTime
from millifix.outcome import Fix, NoFix, Reason
from millifix.samples.capture import Capture
from millifix.signals.signal import CodeTables
from millifix.stopwatch import Stopwatch
from millifix.strategy import LONGEST_SPAN_S, Strategy
from millifix.verdict import verdict

_CLIPPED_SHARE = 0.5


def locate(
    capture: Capture,
    hints: Hints,
    orbits: Orbits,
    *,
    codes: CodeTables | None = None,
    guess: Hints | None = None,
    effort: float = 1.0,
    backend: Backend | None = None,
) -> Fix | NoFix:
    """Find where and when the capture's first sample was taken.

    `guess` is a narrower belief to try before the hints, such as a device's last fix suggests. When
    both lead nowhere the search widens by itself, up to an amount of work in proportion to `effort`.
    Galileo is used only if `codes` has its tables. The same arguments always give the same answer.
    """
    beliefs = [guess, hints] if guess else [hints]
    if capture.is_constant:
        message = "Every sample is the same. Check that the radio is powered and its clock runs."
        return NoFix(reason=Reason.SAMPLES_CONSTANT, message=message)
    if refusal := no_orbits(orbits, beliefs):
        return refusal
    stopwatch = Stopwatch()
    baseband = stopwatch.timed("conditioning", (backend or CpuBackend()).load)(capture)
    strategy = Strategy(baseband, beliefs, orbits, codes or {}, effort, stopwatch)
    stopwatch.timed("planning", strategy.run)()
    certain = [peak for peak in strategy.searcher.found if peak.surprise > CERTAIN]
    outcome = stopwatch.timed("navigation", verdict)(strategy.resolver, certain)
    too_few = isinstance(outcome, NoFix) and outcome.reason is Reason.TOO_FEW_SATELLITES
    if too_few and capture.clipped_share > _CLIPPED_SHARE:
        outcome = NoFix(
            reason=Reason.SAMPLES_CLIPPED,
            message=f"{capture.clipped_share:.0%} of the samples are clipped, and only {len(certain)} "
            "satellites were found. Lower the radio's gain, or check encoding.",
            satellites=outcome.satellites,
        )
    return replace(outcome, stage_times_s=stopwatch.times_s)


def no_orbits(orbits: Orbits, beliefs: list[Hints]) -> NoFix | None:
    if any(_has_orbits(orbits, belief) for belief in beliefs):
        return None
    return NoFix(
        reason=Reason.NO_EPHEMERIS,
        message=f"There are no orbits for {beliefs[-1].captured_at.isoformat()}. "
        "Load a navigation file for that day, or check the device's clock.",
    )


def _has_orbits(orbits: Orbits, hints: Hints) -> bool:
    time, span_s = GpsTime.from_utc(hints.captured_at), min(hints.time_uncertainty_s, LONGEST_SPAN_S)
    return any(len(orbits.sky_at(time.plus(offset_s))) for offset_s in (0.0, -span_s, span_s))
