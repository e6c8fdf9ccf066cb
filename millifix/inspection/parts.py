"""Solving a torn capture from one of its parts."""

from collections.abc import Callable
from dataclasses import replace
from datetime import timedelta
from typing import Any

from millifix.inspection.symptoms import symptoms_of
from millifix.inspection.tears import Part, Tear, find_edge, find_tear
from millifix.measurement import Measurement
from millifix.outcome import Fix, NoFix, SatelliteReport
from millifix.positioning.single import SolvedCapture
from millifix.samples.capture import Capture
from millifix.samples.conditioning import BLOCK_S, LONGEST_BLOCKS
from millifix.signals.catalog import usual_signal

TEAR_FIELDS = ("tear_at_s", "lost_samples", "used_from_s", "used_until_s")
"""What a fix's `corrections` say of a tear. Unlike their other keys, these are no fields of a format."""

# Judgements.
_MOST_PARTS = 4  # that are solved, which is enough for two tears
_LOST_TIME_S = 0.01  # the whole milliseconds that a tear may hide, as a deviation


def format_corrections(fix: Fix) -> dict[str, Any]:
    """Return those of a fix's corrections that are fields of its format."""
    return {name: value for name, value in fix.corrections.items() if name not in TEAR_FIELDS}


def tear_in(capture: Capture, solved: SolvedCapture) -> Tear | None:
    """Return the tear that a search's peaks show, unless it is a harmless one.

    A fix whose peaks all lie on one side of an edge is sound. That happens when the signal starts late or
    the gain steps, and it is worth a report only if samples were lost.
    """
    tear = find_tear(capture, _peaks(solved), solved.layout.duration_s)
    if tear is None or isinstance(solved.outcome, NoFix):
        return tear
    if tear.edge.is_mixed or tear.lost_samples or tear.has_two_skies:
        return tear
    return None


def is_mixed(solved: SolvedCapture) -> bool:
    """Whether a search took peaks from both sides of a tear."""
    edge = find_edge(_peaks(solved), solved.layout.duration_s)
    return edge is not None and edge.is_mixed


def fix_from_a_part(capture: Capture, tear: Tear, solve: Callable[[Capture], SolvedCapture]) -> Fix | None:
    """Solve each side of a tear in turn, and split again a side that proves torn itself.

    Returns None if no part gives a fix, or if one shows a misstated format. A wrong sample rate also makes
    peaks last for only part of a capture, and then it is the format that needs correcting.
    """
    pending = tear.parts(capture.duration_s)
    for _ in range(_MOST_PARTS):
        if not pending:
            break
        piece, part = cut(capture, pending.pop(0), LONGEST_BLOCKS * BLOCK_S)
        trial = solve(piece)
        inner = tear_in(piece, trial)
        symptoms = symptoms_of(piece, trial)
        is_sound = isinstance(trial.outcome, Fix) and not symptoms
        if inner and (inner.edge.is_mixed or (inner.lost_samples and not is_sound)):
            pieces = inner.parts(piece.duration_s)
            pending[:0] = [Part(part.from_s + each.from_s, part.from_s + each.until_s) for each in pieces]
        elif symptoms:
            break
        elif isinstance(trial.outcome, Fix):
            return _of_the_whole(trial.outcome, tear, part, capture.format.sample_rate_hz)
    return None


def cut(capture: Capture, part: Part, longest_s: float) -> tuple[Capture, Part]:
    """Return up to `longest_s` from the start of a part, and exactly where that lies."""
    format = capture.format
    # Eight samples fill whole bytes in every encoding.
    group_s = 8 / format.sample_rate_hz
    first = round(part.from_s / group_s)
    last = round(min(part.until_s, part.from_s + longest_s) / group_s)
    content = memoryview(capture.content).cast("B")
    piece = Capture(bytes(content[first * format.bits_per_sample : last * format.bits_per_sample]), format)
    return piece, Part(first * group_s, first * group_s + piece.duration_s)


def _peaks(solved: SolvedCapture) -> list[Measurement]:
    """Those of the search and those of the solution, which may have a satellite from the other side."""
    if solved.candidate is None:
        return solved.certain
    found = {(peak.satellite, peak.is_part_early): peak for peak in solved.certain}
    in_solution = solved.candidate.solution.measurements
    return list((found | {(peak.satellite, peak.is_part_early): peak for peak in in_solution}).values())


def _of_the_whole(fix: Fix, tear: Tear, part: Part, rate_hz: float) -> Fix:
    """Refer a part's fix to the capture's first sample, and say in its corrections what was done."""
    values = (round(tear.edge.at_s, 4), tear.lost_samples, round(part.from_s, 4), round(part.until_s, 4))
    corrections = {name: value for name, value in zip(TEAR_FIELDS, values, strict=True) if value is not None}
    if not part.from_s:
        return replace(fix, corrections=corrections)
    # A time is stored in whole microseconds, and the code phases must move by just as much.
    late = timedelta(seconds=part.from_s)
    if tear.lost_samples and part.until_s > tear.edge.at_s + BLOCK_S:
        late += timedelta(seconds=tear.lost_samples / rate_hz)
    return replace(
        fix,
        time=fix.time - late,
        time_accuracy_s=max(fix.time_accuracy_s, _LOST_TIME_S),
        satellites=tuple(_earlier(report, late.total_seconds()) for report in fix.satellites),
        corrections=corrections,
    )


def _earlier(report: SatelliteReport, by_s: float) -> SatelliteReport:
    signal = usual_signal(report.satellite)
    period_s = signal.period_s / (1 + (report.doppler_hz or 0.0) / signal.carrier_hz)
    return replace(report, code_phase_s=(report.code_phase_s + by_s) % period_s)
