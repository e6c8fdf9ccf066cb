"""A satellite's power at every delay, which is what collective detection adds up."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from millifix.acquisition.backend import Baseband, SymbolSweep
from millifix.acquisition.detection import mirror_excess
from millifix.acquisition.refinement import segment_count
from millifix.acquisition.replicas import Replicas
from millifix.constants import L1_HZ
from millifix.numerics.arrays import Floats, Singles
from millifix.samples.conditioning import BANDS, BLOCK_S, Layout

# Measured on one core: a point of a long transform, and choosing the signs at a point.
_TRANSFORMING_WORK_S = 8e-9
_SIGNING_WORK_S = 1.2e-9


class DelayMap(NamedTuple):
    """Powers over one code period. Each is a non-coherent sum of powers whose mean in noise is `excess`."""

    powers: Singles  # in the back end's own memory
    noncoherent_sums: int
    offset_s: float  # by which a peak lies later than its pseudorange, as the code slid while it was summed
    excess: float = 1.0


def plan_symbol_sweep(
    baseband: Baseband, replicas: Replicas, dopplers_hz: Mapping[str, float], spread_hz: float
) -> SymbolSweep:
    """Cover `spread_hz` either side of each satellite's Doppler, in steps of half a bin."""
    layout = baseband.layout
    points = replicas.map_block_points
    scale = layout.doppler_scale
    intervals = segment_count(layout)
    interval_blocks = math.ceil(layout.blocks / intervals)
    transform_blocks = _smooth(interval_blocks + replicas.period_blocks)
    clock_rate = layout.rate_hz * layout.sample_s
    step_hz = clock_rate / (2 * interval_blocks * BLOCK_S)
    bin_hz = clock_rate / (transform_blocks * BLOCK_S)
    centres_hz = (np.array(list(dopplers_hz.values()))[:, None] + layout.residual_if_hz) * scale
    steps = round(spread_hz * scale / step_hz)
    frequencies_hz = centres_hz + np.arange(-steps, steps + 1) * step_hz

    # A transform need only be right within one code period, so several frequencies can share it. At
    # a quarter of a cycle out, a period loses 0.9 dB.
    stride = max(transform_blocks // (2 * min(replicas.period_blocks, interval_blocks)), 1)
    centre_bins = np.rint(centres_hz / bin_hz)
    bins = centre_bins + stride * np.rint((frequencies_hz / bin_hz - centre_bins) / stride)

    middles_s = (np.arange(intervals) + 0.5) * interval_blocks * BLOCK_S - layout.duration_s / 2
    slid_s = np.outer(_slides(layout, dopplers_hz), middles_s * (intervals > 1))
    shifts = (slid_s / BLOCK_S - np.arange(intervals) * interval_blocks) * points
    # One point's noise after the code's own filter, times the points of an interval.
    noise = float(baseband.band_powers @ replicas.band_shares) * BANDS * replicas.signal.duty
    noise *= layout.duration_s / intervals / BLOCK_S * points**2 / layout.block_samples
    return SymbolSweep(
        replicas=replicas,
        intervals=intervals,
        interval_blocks=interval_blocks,
        transform_blocks=transform_blocks,
        numbers=np.array([int(name[1:]) for name in dopplers_hz]),
        bins=bins.astype(np.int64),
        cycles_per_point=(frequencies_hz / bin_hz - bins) / (transform_blocks * points),
        shifts=np.rint(shifts).astype(np.int64),
        gain=1 / math.sqrt(max(noise, 1e-30)),
    )


def symbol_sweep_work_s(sweep: SymbolSweep) -> float:
    transforms = len(sweep.bins) + np.count_nonzero(np.diff(sweep.bins))
    points = (
        sweep.intervals
        * len(sweep.replicas.weights)
        * sweep.transform_blocks
        * sweep.replicas.map_block_points
    )
    return float(points * (_TRANSFORMING_WORK_S * transforms + _SIGNING_WORK_S * sweep.bins.size))


def delay_maps(
    baseband: Baseband, sweep: SymbolSweep, dopplers_hz: Mapping[str, float]
) -> dict[str, DelayMap]:
    """Make a sweep that was planned for these Dopplers, and return each satellite's map."""
    layout = baseband.layout
    replicas = sweep.replicas
    powers = baseband.sweep_symbols(sweep)
    symbol_s = min(replicas.periods_per_sign * replicas.period_blocks, sweep.interval_blocks) * BLOCK_S
    offsets_s = (_slides(layout, dopplers_hz) * layout.duration_s / 2).tolist()
    maps = {}
    for row, (name, doppler_hz) in enumerate(dopplers_hz.items()):
        excess = mirror_excess(doppler_hz, symbol_s * layout.doppler_scale, layout.mirror_or_inf_hz)
        maps[name] = DelayMap(powers[row], sweep.intervals, offsets_s[row], excess)
    return maps


def _slides(layout: Layout, dopplers_hz: Mapping[str, float]) -> Floats:
    """Seconds that each peak moves in a second, by code Doppler and the rounding of baseband's rate."""
    code_dopplers: Floats = np.array(list(dopplers_hz.values())) / L1_HZ
    return layout.rate_hz * layout.sample_s - 1 - code_dopplers


def _smooth(blocks: int) -> int:
    """The least length from this one that transforms quickly."""
    return next(size for size in range(blocks, 2 * blocks) if (2**5 * 3**3 * 5**2 * 7 * 11) % size == 0)
