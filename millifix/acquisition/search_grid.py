"""The coherent interval and the frequency bins of an FFT search."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from millifix.acquisition.backend import Sweep
from millifix.acquisition.peak_statistics import SAMPLE_S
from millifix.acquisition.replicas import Replicas
from millifix.samples.conditioning import BLOCK_S, Layout

Window = tuple[float, float]
"""The lowest and highest Doppler, in hertz."""

Row = tuple[str, int]
"""A satellite and a frequency bin."""

_LONGEST_COHERENT_BLOCKS = 14  # beyond this, data bit edges cost more than coherence gains
_USUAL_COHERENT_BLOCKS = 10  # half a bit, so at least every other interval has no edge


class SearchGrid(NamedTuple):
    """The coherent interval and frequency bins of one signal's search."""

    replicas: Replicas
    periods: int  # in a coherent interval
    intervals: int
    coherent_s: float
    bin_hz: float
    clock_drift: float  # seconds that the code phase moves in a second, as baseband's rate is rounded
    drift_per_bin: float  # and that it moves back by code Doppler, for each bin
    chunks: int = 1  # of a long capture, each of which has `intervals`

    @property
    def points_per_row(self) -> int:
        return self.noncoherent_sums * self.replicas.period_points

    @property
    def noncoherent_sums(self) -> int:
        return self.chunks * self.intervals * len(self.replicas.swept)

    def sweep(self, rows: Sequence[Row]) -> Sweep:
        bins = np.array([bin_ for _, bin_ in rows])
        return Sweep(
            replicas=self.replicas,
            periods=self.periods,
            intervals=self.intervals,
            numbers=np.array([int(name[1:]) for name, _ in rows]),
            bins=bins,
            slides=(self.clock_drift - bins * self.drift_per_bin)
            * self.periods
            * self.replicas.period_points,
        )


def grid_of(replicas: Replicas, layout: Layout, *, whole: bool) -> SearchGrid:
    """Of the whole capture, or of only its first coherent interval."""
    blocks = layout.blocks if layout.blocks <= _LONGEST_COHERENT_BLOCKS else _USUAL_COHERENT_BLOCKS
    periods = max(min(blocks // replicas.period_blocks, replicas.periods_per_sign), 1)
    coherent_blocks = periods * replicas.period_blocks
    summed_blocks = layout.blocks if whole else blocks
    clock_rate = layout.rate_hz * SAMPLE_S
    bin_hz = clock_rate / (2 * coherent_blocks * BLOCK_S)
    return SearchGrid(
        replicas=replicas,
        periods=periods,
        intervals=max(summed_blocks // coherent_blocks, 1),
        coherent_s=coherent_blocks * BLOCK_S,
        bin_hz=bin_hz,
        clock_drift=clock_rate - 1,
        drift_per_bin=bin_hz / replicas.signal.carrier_hz,
    )


def bins_in(windows: Sequence[Window], bin_hz: float, step: int, layout: Layout) -> set[int]:
    bins: set[int] = set()
    for low_hz, high_hz in windows:
        if layout.mirror_hz is not None and low_hz < layout.mirror_hz:
            # One side of the mirror shows everything.
            axis_hz = layout.mirror_hz
            low_hz, high_hz = max(2 * axis_hz - high_hz, axis_hz), max(2 * axis_hz - low_hz, high_hz)
        low, high = (round((hz + layout.residual_if_hz) / (bin_hz * step)) for hz in (low_hz, high_hz))
        bins.update(range(low * step, high * step + 1, step))
    return bins
