"""The coherent interval and the frequency bins of an FFT search."""

from collections.abc import Sequence
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from millifix.acquisition.backend import Sweep
from millifix.acquisition.replicas import Replicas
from millifix.constants import L1_HZ
from millifix.samples.conditioning import BLOCK_S, Layout

Window = tuple[float, float]
"""The lowest and highest Doppler, in hertz as at L1."""

Row = tuple[str, int]
"""A satellite and a frequency bin."""

_LONGEST_COHERENT_BLOCKS = 14  # a judgement: beyond this, data bit edges cost more than coherence gains
_USUAL_COHERENT_BLOCKS = 10  # half a bit, so at least every other interval has no edge
_COARSE_PADDED_BLOCKS = 3  # a judgement: enough for a satellite of 42 dB-Hz
_POINT_WORK_S = 4e-9  # measured: a point of inverse transform, with its multiplication and peak search


class Depth(IntEnum):
    """How hard to search. What a shallower search did is not done again."""

    COARSE = 0  # one coherent interval and every other bin, which finds strong satellites
    FULL = 1  # one coherent interval and every bin
    DEEP = 2  # every coherent interval


class SearchGrid(NamedTuple):
    """The coherent interval and frequency bins of one signal's search."""

    replicas: Replicas
    periods: int  # in a coherent interval
    intervals: int
    coherent_s: float
    bin_hz: float  # as at L1
    residual_if_hz: float  # where zero Doppler lands
    bin_step: int  # 2 where only every other bin is searched
    clock_drift: float  # seconds that the code phase moves in a second, as baseband's rate is rounded
    drift_per_bin: float  # and that it moves back by code Doppler, for each bin
    chunks: int = 1  # of a long capture, each of which has `intervals`

    @property
    def row_work_s(self) -> float:
        return self.noncoherent_sums * self.replicas.transform_points * _POINT_WORK_S

    @property
    def noncoherent_sums(self) -> int:
        return self.chunks * self.intervals * len(self.replicas.swept)

    def doppler_hz(self, bin_: int) -> float:
        return bin_ * self.bin_hz - self.residual_if_hz

    def nearest_bin(self, doppler_hz: float) -> int:
        return round((doppler_hz + self.residual_if_hz) / self.bin_hz)

    def sweep(self, rows: Sequence[Row]) -> Sweep:
        names, listed_bins = zip(*rows, strict=True)
        bins = np.array(listed_bins)
        numbers = {name: int(name[1:]) for name in set(names)}
        drifts = self.clock_drift - bins * self.drift_per_bin
        return Sweep(
            replicas=self.replicas,
            periods=self.periods,
            intervals=self.intervals,
            numbers=np.array([numbers[name] for name in names]),
            bins=bins,
            slides=drifts * self.periods * self.replicas.period_points,
        )


def sweep_work_s(sweep: Sweep) -> float:
    lines = len(sweep.bins) * sweep.intervals * len(sweep.replicas.swept)
    return lines * sweep.replicas.transform_points * _POINT_WORK_S


def grid_of(replicas: Replicas, layout: Layout, depth: Depth) -> SearchGrid:
    """Return the grid of a search. Only a deep one goes beyond the first coherent interval."""
    blocks = layout.blocks
    if blocks > _LONGEST_COHERENT_BLOCKS:
        blocks = _USUAL_COHERENT_BLOCKS
    periods = max(min(blocks // replicas.period_blocks, replicas.periods_per_sign), 1)
    coherent_blocks = periods * replicas.period_blocks
    summed_blocks = layout.blocks if depth is Depth.DEEP else blocks
    if replicas.is_padded:
        summed_blocks = min(summed_blocks, layout.blocks - 1)  # the last period has no next
        if depth is Depth.COARSE:
            summed_blocks = min(summed_blocks, _COARSE_PADDED_BLOCKS)
    clock_rate = layout.rate_hz * layout.sample_s
    bin_hz = clock_rate / (2 * coherent_blocks * BLOCK_S) / layout.doppler_scale
    return SearchGrid(
        replicas=replicas,
        periods=periods,
        intervals=max(summed_blocks // coherent_blocks, 1),
        coherent_s=coherent_blocks * BLOCK_S,
        bin_hz=bin_hz,
        residual_if_hz=layout.residual_if_hz,
        bin_step=2 if depth is Depth.COARSE else 1,
        clock_drift=clock_rate - 1,
        drift_per_bin=bin_hz / L1_HZ,
    )


def bins_in(windows: Sequence[Window], grid: SearchGrid, layout: Layout) -> set[int]:
    """Return the grid's bins that cover these windows of Doppler."""
    bins: set[int] = set()
    step = grid.bin_step
    for window in windows:
        low_hz, high_hz = _above_mirror(window, layout.mirror_hz)
        low = round((low_hz + grid.residual_if_hz) / (grid.bin_hz * step))
        high = round((high_hz + grid.residual_if_hz) / (grid.bin_hz * step))
        bins.update(range(low * step, high * step + 1, step))
    return bins


def _above_mirror(window: Window, mirror_hz: float | None) -> Window:
    """Fold a window about the mirror frequency, since one side of that shows everything."""
    low_hz, high_hz = window
    if mirror_hz is None or low_hz >= mirror_hz:
        return window
    return max(2 * mirror_hz - high_hz, mirror_hz), max(2 * mirror_hz - low_hz, high_hz)
