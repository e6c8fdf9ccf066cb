"""From each channel's best peak to its code phase, Doppler, C/N0, deviations and significance."""

import math
from typing import NamedTuple

import numpy as np

from millifix.acquisition.detection import mirror_excess, significance
from millifix.acquisition.peaks import refine_peak
from millifix.constants import L1_HZ, SPEED_OF_LIGHT_M_PER_S
from millifix.numerics.arrays import Complexes, Floats, Integers, Phasors
from millifix.numerics.compiling import compiled
from millifix.samples.conditioning import BLOCK_S, BLOCK_SAMPLES, SAMPLES_PER_CHIP

SAMPLE_S = BLOCK_S / BLOCK_SAMPLES  # at L1
WIDEST_CODE_REACH_SAMPLES = 26  # with the template's taps, 64 lags
WIDEST_CODE_REACH_S = WIDEST_CODE_REACH_SAMPLES * SAMPLE_S
WIDEST_DOPPLER_REACH_HZ = 350.0  # a block of a millisecond loses 1.8 dB there

# The columns of a table of targets. Where no wider search led to one, what was searched is zero.
CODE_PHASE_S, DOPPLER_HZ, CODE_REACH_S, DOPPLER_REACH_HZ, INTERFERENCE, SEARCHED_S, SEARCHED_HZ = range(7)

# A judgement: a maximum this far beyond its window is the flank of a peak elsewhere, or of noise.
_SLOPE_SAMPLES = 0.35


class PeakScales(NamedTuple):
    """What is the same for all of one signal's satellites in one capture."""

    period_s: float
    doppler_scale: float  # from a Doppler as at L1, which targets and results have, to one in the samples
    block_samples: int
    rate_hz: float
    duration_s: float
    mirror_hz: float  # infinite if there is none
    symbol_s: float
    bandwidth_hz: float
    signal_share: float  # of the whole signal's power, that which the replica and the radio's filter keep
    pilot: int  # which component, or -1


def vertex(three: Floats) -> float:
    """Where the parabola through three points peaks, in steps from the middle one. Zero if it does not."""
    before, middle, after = three.tolist()
    bend = 2 * middle - before - after
    if not bend > 0:
        return 0.0
    return float(np.clip((after - before) / (2 * bend), -1, 1))


@compiled
def range_bound_m(bandwidth_hz: float, energy_over_noise: float) -> float:
    """The Cramér-Rao bound (Kay 1993, example 3.13), given an rms bandwidth and E/N0."""
    return SPEED_OF_LIGHT_M_PER_S / (2 * math.pi * bandwidth_hz * math.sqrt(2 * energy_over_noise))


@compiled
def measure_peaks(
    sums: Complexes,
    chip_starts: Floats,
    template: Complexes,
    weights: Phasors,
    bounds: Integers,
    spreads: Floats,
    signs: Integers,
    targets: Floats,
    scales: PeakScales,
) -> tuple[Floats, Floats]:
    """The arguments are `refine_peak`'s, by channel where they differ.

    Returns by channel a `Measurement`'s fields from `code_phase_s` to `is_part_early`, and the pilot's
    log-likelihood ratios after their count.
    """
    has_pilot = scales.pilot >= 0
    sample_s = BLOCK_S / scales.block_samples
    most_edges = 0
    if has_pilot:
        most_edges = bounds[1] // signs[0, 0] + 1
    table = np.empty((len(sums), 11))
    llrs = np.zeros((len(sums), 1 + most_edges))
    for k in range(len(sums)):
        reach = (
            min(targets[k, CODE_REACH_S], WIDEST_CODE_REACH_SAMPLES * sample_s) / sample_s,
            min(targets[k, DOPPLER_REACH_HZ] * scales.doppler_scale, WIDEST_DOPPLER_REACH_HZ),
        )
        own_signs = (signs[k, 0], signs[k, 1], signs[k, 2])
        delay, shift_hz, power, symbols, sign_llrs, shape, part = refine_peak(
            sums[k], chip_starts[k], template, weights, bounds, spreads[k], own_signs, reach
        )
        # Neighbouring edges give nearly the same sum, so they count for less than their number.
        choices = math.sqrt(signs[k, 2]) * 2.0 ** (symbols - (len(bounds) - 1))
        row = _statistics(targets[k], scales, len(bounds) - 1, reach, choices, delay, shift_hz, power, shape)
        for column in range(len(row)):
            table[k, column] = row[column]
        part_gain, edge_block, is_part_early = part
        table[k, 8] = part_gain
        # Block 0 is the millisecond of the code in which the first sample falls.
        table[k, 9] = edge_block * BLOCK_S - (-targets[k, CODE_PHASE_S]) % BLOCK_S
        table[k, 10] = is_part_early
        if has_pilot:
            llrs[k, 0] = sign_llrs.shape[1]
            for edge in range(sign_llrs.shape[1]):
                llrs[k, 1 + edge] = sign_llrs[scales.pilot, edge]
    return table, llrs


@compiled
def _statistics(
    target: Floats,
    scales: PeakScales,
    segments: int,
    reach: tuple[float, float],
    sign_choices: float,
    delay: float,
    shift_hz: float,
    power: float,
    shape: tuple[float, float],
) -> tuple[float, ...]:
    """A `Measurement`'s fields, in their order, from `code_phase_s` to `turn_rad_per_chip`."""
    period_s, scale, block_samples, rate_hz, duration_s, mirror_hz, symbol_s, bandwidth_hz, share, _ = scales
    segment_s = duration_s / segments
    doppler_hz = target[DOPPLER_HZ] + shift_hz / scale
    power /= mirror_excess(doppler_hz, symbol_s * scale, mirror_hz)
    snr = max(power - segments - 1, 1.0)

    # The number of independent cells, from Rice's formula for a smooth surface's level crossings.
    density = 2 * math.sqrt(math.pi * max(min(power, 30.0), 1.0))
    searched_s = target[SEARCHED_S] or 2 * reach[0] * (BLOCK_S / block_samples)
    cells = sign_choices * (1 + density * bandwidth_hz * searched_s)
    cells *= 1 + density * segment_s / math.sqrt(12) * (target[SEARCHED_HZ] * scale or 2 * reach[1])
    own_significance = significance(power / (1 + target[INTERFERENCE]), segments, cells)
    if abs(delay) > reach[0] + _SLOPE_SAMPLES:
        own_significance = 0.0

    # Both deviations are Cramér-Rao bounds (Kay 1993, examples 3.13 and 3.14). A weak peak falls
    # short of its bound, as part of its power is the noise that lifted it. The 8 is an empirical fit.
    useful_snr = snr**2 / (snr + 8 * segments)
    doppler_sigma_hz = math.sqrt(6 / useful_snr) / (2 * math.pi * segment_s)
    if abs(doppler_hz - mirror_hz) < 1.2 / segment_s:
        doppler_sigma_hz += 0.4 / segment_s  # the peak and its image have merged
    code_phase_s = target[CODE_PHASE_S] % period_s + delay / rate_hz
    code_phase_s += shift_hz / (scale * L1_HZ) * (duration_s / 2 - code_phase_s)
    return (
        code_phase_s % (period_s / (1 + doppler_hz / L1_HZ)),
        doppler_hz,
        10 * math.log10(snr / (duration_s * share)),
        range_bound_m(bandwidth_hz, useful_snr),
        doppler_sigma_hz / scale,
        own_significance,
        target[DOPPLER_HZ] - shape[0] / block_samples * L1_HZ,
        shape[1] * SAMPLES_PER_CHIP,
    )
