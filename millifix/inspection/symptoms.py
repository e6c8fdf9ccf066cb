"""Tests of a solution against its signal, each of which points to one misstated field of the format.

They read only what fine estimation has already measured, so a good snapshot pays almost nothing.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from statistics import median
from typing import NamedTuple

from millifix.acquisition.windows import CERTAIN
from millifix.constants import L1_HZ, SPEED_OF_LIGHT_M_PER_S
from millifix.inspection import bit_order
from millifix.measurement import Measurement
from millifix.navigation.candidate import Candidate
from millifix.navigation.velocity import solve_motion
from millifix.positioning.single import SolvedCapture
from millifix.receiver.code_drift import code_drifts, common_excess_hz
from millifix.samples.capture import Capture
from millifix.samples.conditioning import BLOCK_S, LONGEST_BLOCKS
from millifix.signals.catalog import signal_in

# Judgements, checked by `python -m benchmarks.formats`.
_SURE_SIGMAS = 4.5
_SUSPECT_SIGMAS = 3.0  # enough where the ranges fit badly
_FEWEST = 3  # peaks, for a median
_PRESENT = math.log(100)  # the significance of a peak whose shape is worth reading
# An alias a chip rate away turns the carrier by half a cycle across a chip. Real radios' filters give
# under a tenth of that.
_ALIAS_RAD_PER_CHIP = 1.2
_ALIAS_GAP_DB = 6.0  # the systems' strongest satellites are usually within 3 dB
_HARMLESS_M = 8.0  # that a slide may move a range: about a good one's own error
_LONGEST_CODE_S = 0.01
_UNSIGNED_HZ = 7_000.0  # the most that a Doppler of unknown sign hides
_STRONG_DB_HZ = 30.0  # as read from a smeared peak, whose own is higher
_PIECE_BLOCKS = 4  # milliseconds in which a smeared peak is found again
_MOST_FOLLOWED = 8  # satellites
_USUAL_SCATTER = 2.0  # of the satellites' slides, over what noise gives
_USUAL_VARIANCE_FACTOR = 2.0  # good snapshots are near one


class Symptoms(NamedTuple):
    turn_rad_per_chip: float = 0.0  # the peaks are aliases, and the true carrier lies on this side
    is_reversed: bool = False  # the order of the samples in a byte
    is_mirrored: bool = False  # every Doppler's sign
    excess_hz: float = 0.0  # by which the carriers outrun the codes
    excess_sigma_hz: float = 0.0

    def __bool__(self) -> bool:
        return any(self)


def symptoms_of(capture: Capture, solved: SolvedCapture) -> Symptoms:
    """Only the first that shows, since an alias or a reversed byte upsets the later tests."""
    candidate = solved.candidate
    layout = solved.layout
    peaks = [peak for peak in _peaks(solved) if peak.significance > _PRESENT]
    if turn := _turn_rad_per_chip(peaks):
        return Symptoms(turn_rad_per_chip=turn)
    if len(peaks) < _FEWEST:
        return Symptoms()
    is_checked = candidate is not None and candidate.is_conclusive and _fits_well(candidate)
    if not is_checked and bit_order.is_reversed(capture.content, capture.format):
        return Symptoms(is_reversed=True)
    if layout.mirror_hz is None and candidate and _is_mirrored(candidate):
        return Symptoms(is_mirrored=True)
    return _slide_symptoms(capture, solved, peaks)


def _slide_symptoms(capture: Capture, solved: SolvedCapture, peaks: Sequence[Measurement]) -> Symptoms:
    """Whether the codes slide against their carriers, surely and by enough to move a range."""
    candidate = solved.candidate
    duration_s = solved.layout.duration_s
    excess_hz, sigma_hz, scatter = _excess_hz(peaks, duration_s)
    if scatter > _USUAL_SCATTER or not _fits_well(candidate) or abs(excess_hz) > _SURE_SIGMAS * sigma_hz:
        excess_hz, sigma_hz = _excess_between_ends_hz(capture, peaks) or (excess_hz, sigma_hz)
    allowed_hz = _SURE_SIGMAS * sigma_hz
    if candidate and candidate.solution.variance_factor > _USUAL_VARIANCE_FACTOR:
        allowed_hz = _SUSPECT_SIGMAS * sigma_hz
    if solved.layout.mirror_hz is not None and not (candidate and candidate.motion):
        allowed_hz += _UNSIGNED_HZ
    moved_m = abs(excess_hz) / L1_HZ * SPEED_OF_LIGHT_M_PER_S * max(duration_s, _LONGEST_CODE_S) / 2
    if abs(excess_hz) > allowed_hz and moved_m > _HARMLESS_M:
        return Symptoms(excess_hz=excess_hz, excess_sigma_hz=sigma_hz)
    return Symptoms()


def may_be_alias(solved: SolvedCapture) -> bool:
    """Two chip rates from the carrier, C/A has a null and BOC has not. Real samples hide the turn."""
    peaks = [peak for peak in _peaks(solved) if peak.is_at_l1]
    if _fits_well(solved.candidate) or len(peaks) <= _FEWEST:
        return False
    short = max((p.cn0_db_hz for p in peaks if _is_c_a(p)), default=0.0)
    long = max((p.cn0_db_hz for p in peaks if not _is_c_a(p)), default=0.0)
    return long > short + _ALIAS_GAP_DB


def _peaks(solved: SolvedCapture) -> Sequence[Measurement]:
    """Those that the fit dropped count too."""
    return solved.candidate.solution.measurements if solved.candidate else solved.certain


def _is_c_a(peak: Measurement) -> bool:
    """Whether it was measured at L1, on a short code with no subcarrier."""
    signal = signal_in(peak)
    return peak.is_at_l1 and signal.is_short and len(signal.subchips) == 1


def _fits_well(candidate: Candidate | None) -> bool:
    if candidate is None or candidate.is_collective:
        return False
    solution = candidate.solution
    uses_nearly_all = solution.used_count >= 0.9 * len(solution.used)
    return solution.variance_factor < _USUAL_VARIANCE_FACTOR and uses_nearly_all


def _turn_rad_per_chip(peaks: Sequence[Measurement]) -> float:
    """Of the short codes only: a narrow filter rightly leaves a BOC signal one lobe, and that turns."""
    short = [p for p in peaks if _is_c_a(p)]
    turns = [p.turn_rad_per_chip for p in short if not math.isnan(p.turn_rad_per_chip)]
    # A faint peak's turn is noisy, so two suffice only if both are certain.
    is_enough = len(turns) > _FEWEST or sum(p.significance > CERTAIN for p in short) >= 2
    if not (turns and is_enough):
        return 0.0
    middle = median(turns)
    agreeing = sum(turn * middle > 0 for turn in turns)
    if abs(middle) > _ALIAS_RAD_PER_CHIP and agreeing >= 0.8 * len(turns):
        return middle
    return 0.0


def _is_mirrored(candidate: Candidate) -> bool:
    """Code phases give a place under either sign, but only true Dopplers fit a velocity."""
    motion = candidate.motion
    solution = candidate.solution
    if motion and motion.redundancy >= 2 and math.hypot(*motion.states[:3]) < 100:
        return False
    turned = tuple(peak._replace(doppler_hz=-peak.doppler_hz) for peak in solution.measurements)
    other = solve_motion(replace(solution, measurements=turned), None)
    if other is None:
        return False
    if motion is None:
        return other.redundancy >= 1
    return other.redundancy >= motion.redundancy and math.hypot(*other.states[:3]) < math.hypot(
        *motion.states[:3]
    )


def _excess_hz(peaks: Sequence[Measurement], duration_s: float) -> tuple[float, float, float]:
    """The median of carrier Doppler less code Doppler, its deviation, and the scatter over noise's."""
    slid = [peak for peak in peaks if not math.isnan(peak.code_doppler_hz)]
    if len(slid) < _FEWEST:
        return 0.0, math.inf, 0.0
    # A fitted slope deviates by √12 times the mean's deviation, over the line's length.
    hz_per_m = math.sqrt(12) / duration_s / SPEED_OF_LIGHT_M_PER_S * L1_HZ
    rows = sorted(
        (peak.doppler_hz - peak.code_doppler_hz, (peak.range_sigma_m * hz_per_m) ** -2) for peak in slid
    )
    total = sum(weight for _, weight in rows)
    middle_hz = _weighted_median(rows, total)
    scatter = 1.48 * median(abs(hz - middle_hz) * math.sqrt(weight) for hz, weight in rows)
    return middle_hz, 1.25 * max(scatter, 1.0) / math.sqrt(total), scatter


def _excess_between_ends_hz(capture: Capture, peaks: Sequence[Measurement]) -> tuple[float, float] | None:
    """A slide of over a chip smears the peaks past reading. Strong ones are found again in short pieces."""
    strong = [p for p in peaks if _is_c_a(p) and p.cn0_db_hz > _STRONG_DB_HZ][:_MOST_FOLLOWED]
    if len(strong) < _FEWEST:
        return None
    drifts = code_drifts(capture, strong, LONGEST_BLOCKS * BLOCK_S, _PIECE_BLOCKS)
    excess_hz, sigma_hz = common_excess_hz(drifts)
    if len(drifts) >= _FEWEST and abs(excess_hz) > _SURE_SIGMAS * sigma_hz:
        return excess_hz, sigma_hz
    return None


def _weighted_median(rows: Sequence[tuple[float, float]], total: float) -> float:
    passed = 0.0
    for value, weight in rows:
        passed += weight
        if passed >= total / 2:
            return value
    return rows[-1][0]
