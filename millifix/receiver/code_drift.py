"""How fast each code slides along a capture, against what its carrier's Doppler says.

The two agree when one oscillator drives the tuner and the sampler, and the format is stated truly.
An error in the IF moves only the carriers, and one in the sample rate moves the codes.
"""

import math
import statistics
from collections.abc import Sequence
from typing import NamedTuple

from millifix.acquisition.peak_statistics import WIDEST_CODE_REACH_S
from millifix.acquisition.refinement import Target
from millifix.acquisition.source import ShortSource, first_band_source
from millifix.constants import L1_HZ, SPEED_OF_LIGHT_M_PER_S
from millifix.effort import Allowance
from millifix.measurement import Measurement
from millifix.samples.capture import Capture
from millifix.samples.conditioning import BLOCK_S

# Judgements, checked by `python -m benchmarks.formats`.
_BLOCKS = 10  # milliseconds measured at each end
_GROWTH = 8  # of the gap. Each estimate then leaves the next peak well inside its window
_DOPPLER_REACH_HZ = 100.0
PRESENT = math.log(1e3)  # the significance of a peak that is still there


class CodeDrift(NamedTuple):
    """`excess_hz` is the carrier's Doppler less the code's, both at L1."""

    doppler_hz: float
    excess_hz: float
    sigma_hz: float


def code_drifts(
    capture: Capture, found: Sequence[Measurement], longest_s: float, most_blocks: int = _BLOCKS
) -> list[CodeDrift]:
    """Measure satellites with short codes at the start and ever further on. Those that fade are left out."""
    total = int(min(capture.duration_s, longest_s) / BLOCK_S + 1e-6)
    blocks = min(most_blocks, total // 2)
    if not blocks or not found or not capture.format.bands[0].signals[0].is_short:
        return []
    at_start = measured_later(first_band_source(capture, 0, blocks), found, 0.0)
    opening = [peak for peak in at_start if peak.significance > PRESENT]
    drifts: list[CodeDrift] = []
    gap = blocks
    while True:
        first = round(gap * BLOCK_S * capture.format.sample_rate_hz)
        gap_s = first / capture.format.sample_rate_hz
        excess_hz = common_excess_hz(drifts)[0]
        at_gap = measured_later(first_band_source(capture, first, blocks), opening, gap_s, excess_hz)
        pairs = zip(opening, at_gap, strict=True)
        later = [_drift(a, b, gap_s, excess_hz) for a, b in pairs if b.significance > PRESENT]
        if 2 * len(later) < len(drifts):  # as when samples were dropped
            return drifts
        drifts = later
        if gap == total - blocks:
            return drifts
        gap = min(gap * _GROWTH, total - blocks)


def common_excess_hz(drifts: Sequence[CodeDrift]) -> tuple[float, float]:
    """What the satellites share, and its deviation. It is a median, so that one false peak does no harm."""
    if not drifts:
        return 0.0, math.inf
    excess_hz = statistics.median(drift.excess_hz for drift in drifts)
    # 1.48 turns a median distance into a deviation, and a median scatters 1.25 times as much as a mean.
    scatter_hz = 1.48 * statistics.median(abs(drift.excess_hz - excess_hz) for drift in drifts)
    noise_hz = statistics.median(drift.sigma_hz for drift in drifts)
    return excess_hz, 1.25 * max(scatter_hz, noise_hz) / math.sqrt(len(drifts))


def measured_later(
    source: ShortSource, peaks: Sequence[Measurement], gap_s: float, excess_hz: float = 0.0
) -> list[Measurement]:
    """Measure each peak again, in samples that start `gap_s` after those in which it was found."""
    targets = [
        Target(
            peak.satellite,
            _predicted_s(peak, gap_s, peak.doppler_hz - excess_hz),
            peak.doppler_hz,
            WIDEST_CODE_REACH_S,
            _DOPPLER_REACH_HZ,
            signal=source.band.signal_in(peak),
        )
        for peak in peaks
    ]
    measured = {peak.satellite: peak for peak in source.measure(targets, Allowance(math.inf))}
    return [measured[peak.satellite] for peak in peaks]


def _predicted_s(peak: Measurement, gap_s: float, code_doppler_hz: float) -> float:
    return (peak.code_phase_s - gap_s) % (BLOCK_S / (1 + code_doppler_hz / L1_HZ))


def _drift(early: Measurement, late: Measurement, gap_s: float, excess_hz: float) -> CodeDrift:
    doppler_hz = (early.doppler_hz + late.doppler_hz) / 2
    miss_s = math.remainder(late.code_phase_s - _predicted_s(early, gap_s, doppler_hz - excess_hz), BLOCK_S)
    sigma_s = math.hypot(early.range_sigma_m, late.range_sigma_m) / SPEED_OF_LIGHT_M_PER_S
    return CodeDrift(doppler_hz, excess_hz + miss_s / gap_s * L1_HZ, sigma_s / gap_s * L1_HZ)
