"""Acquisition: finding satellites one by one, over every delay of the code and windows of Doppler.

A search has two steps. An FFT sweep correlates a satellite's code at every delay, for each frequency bin in
its windows. The highest cell is then measured finely, and the satellite counts as found if neither noise nor
a stronger satellite's cross-correlation explains the peak.

From the top down: `GuidedAcquisition` and collective detection use a `SpanAcquisition`, which decides what to
correlate and remembers the results. That gets correlations from a `CorrelationSource`, short or long, which
has a back end's `Baseband` do the arithmetic.
"""

import math
import statistics
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from millifix.acquisition.backend import POOLED_CELLS
from millifix.acquisition.detection import SEARCH_FALSE_ALARM_RATE, mirror_excesses
from millifix.acquisition.refinement import Target
from millifix.acquisition.search_grid import Depth, Row, SearchGrid, Window
from millifix.acquisition.sent_signals import sent_signals
from millifix.acquisition.source import CorrelationSource, ShortSource, by_signal
from millifix.effort import Allowance
from millifix.measurement import Measurement
from millifix.numerics.arrays import Singles
from millifix.orbits.sky import Sky
from millifix.samples.conditioning import BLOCK_S
from millifix.signals.catalog import usual_signal
from millifix.signals.signal import Signal

_THRESHOLD = -math.log(SEARCH_FALSE_ALARM_RATE)
_USUAL_SPREAD = 1.1  # a judgement: the mean powers of rows of noise stay within this of their median


# What one satellite at one frequency showed: its peak over its mean, its mean, and the peak's point.
# A search makes thousands, and a named tuple takes several times as long to make.
_RowPeak = tuple[float, float, int]


class SpanAcquisition:
    """Searches one span of a capture, and remembers what it tried and what it found."""

    def __init__(self, source: CorrelationSource, allowance: Allowance) -> None:
        self.source = source
        self.layout = source.layout
        self.allowance = allowance
        self.band = source.band
        self.sent = sent_signals(source.tables, band=self.band)  # until `go_by` gives orbit records
        self.found: list[Measurement] = []  # strongest first
        self._found_names: set[str] = set()
        self._peaks: dict[str, Measurement] = {}  # all that passed the threshold, cross-correlation too
        # By satellite, signal and the number of coherent intervals, and then by bin.
        self._rows: dict[tuple[str, Signal, int], dict[int, _RowPeak]] = {}
        self._pooled: dict[Row, Singles] = {}

    def go_by(self, sky: Sky) -> None:
        """Take each satellite's signals from its orbit record."""
        self.sent = sent_signals(self.source.tables, sky, self.band)

    @property
    def first_grid(self) -> SearchGrid:
        """That of a deep search for the band's first signal."""
        return self.source.grid(self.band.signals[0], Depth.DEEP)

    @property
    def bin_hz(self) -> float:
        """The width of a frequency bin, for the short codes."""
        return self.first_grid.bin_hz

    def signals(self, satellite: str) -> tuple[Signal, ...]:
        """Return the signals that the satellite is expected to send, shortest code first."""
        return self.source.usable_signals(self.sent.expected(satellite))

    def extra_signals(self, satellite: str) -> tuple[Signal, ...]:
        """Return the signals that the satellite may send although its record does not say so."""
        return self.source.usable_extra_signals(self.sent.possible(satellite))

    def first_signal(self, satellite: str) -> Signal:
        signals = self.signals(satellite)
        return signals[0] if signals else usual_signal(satellite)

    def can_search(self, satellite: str) -> bool:
        signals = self.signals(satellite)
        return bool(signals) and not signals[0].is_guided_only

    def long_signal(self, satellite: str) -> Signal | None:
        """Return the first signal with a long code that the satellite sends, or may send."""
        signals = self.signals(satellite) + self.extra_signals(satellite)
        return next((signal for signal in signals if not signal.is_short), None)

    def has_found(self, satellite: str) -> bool:
        return satellite in self._found_names

    def unfound_by(self, satellites: Iterable[str]) -> dict[str, Signal]:
        """Return the satellites that can be searched for and are not yet found, with their first signals."""
        unfound = {}
        for name in satellites:
            signals = self.signals(name)
            if signals and not signals[0].is_guided_only and name not in self._found_names:
                unfound[name] = signals[0]
        return unfound

    def search(self, windows: Mapping[str, Sequence[Window]], depth: Depth, long_codes: bool = False) -> bool:
        """Search for each satellite in its windows of Doppler, and return whether any was found.

        A satellite is sought by its first signal, or with `long_codes` by one with a long code if it has
        one. Rows that an earlier search swept are not swept again, and a sweep that the allowance does not
        cover is left out.
        """
        return self.acquire(self.best_cells(windows, depth, long_codes))

    def best_cells(
        self, windows: Mapping[str, Sequence[Window]], depth: Depth, long_codes: bool = False
    ) -> list[Target]:
        """The first step of `search`: the highest cell of each satellite that is not yet found."""
        groups: dict[Signal, dict[str, Sequence[Window]]] = {}
        for name, own in windows.items():
            if self.has_found(name):
                continue
            signal = self.long_signal(name) if long_codes else None
            groups.setdefault(signal or self.first_signal(name), {})[name] = own
        targets = []
        for signal, group in groups.items():
            targets += self._highest_cells(self.source.grid(signal, depth), group)
        return targets

    def acquire(self, targets: Sequence[Target]) -> bool:
        """Add to `found` those of the targets that are there, and return whether any was."""
        fresh = {peak.satellite: peak for peak in self.measure(targets) if peak.significance > _THRESHOLD}
        if not fresh:
            return False
        if self.band.has_channels:  # two satellites may share a channel, but only one is ever in view
            held = {self.first_signal(name): peak for name, peak in self._peaks.items()}
            for peak in fresh.values():
                channel = self.first_signal(peak.satellite)
                held[channel] = max(held.get(channel, peak), peak, key=lambda each: each.significance)
            self._keep(held.values())
        else:
            self._keep((self._peaks | fresh).values())
        if self.source.cancel(self.found):
            self._rows.clear()
            self._pooled.clear()
        return not self._found_names.isdisjoint(fresh)

    def rename(self, names: Mapping[str, str]) -> None:
        """Put peaks down to other satellites, which share their channels."""
        self._keep([peak._replace(satellite=names.get(name, name)) for name, peak in self._peaks.items()])

    def _keep(self, peaks: Iterable[Measurement]) -> None:
        self._peaks = {peak.satellite: peak for peak in peaks}
        self.found = self.source.reject_cross_correlations(self._peaks.values())
        self._found_names = {peak.satellite for peak in self.found}

    def measure(self, targets: Sequence[Target]) -> list[Measurement]:
        """Return the best peak in each target's window, whether or not it is more than noise."""
        return self.source.measure([self._with_signal(target) for target in targets], self.allowance)

    def pooled_maps(self, bins: Mapping[str, range], allowance: Allowance) -> dict[str, Singles]:
        """By satellite, bin and coarse delay: powers over their mean. Rows beyond the allowance are zero.

        The bins are those of `first_grid`. A signal on another carrier gives the nearest of its own.
        """
        first = self.first_grid
        own_bins: dict[str, Sequence[int]] = dict(bins)
        groups = by_signal({(name, self.first_signal(name)): own for name, own in bins.items()})
        for signal, group in groups.items():
            grid = self.source.grid(signal, Depth.DEEP)
            if grid.bin_hz != first.bin_hz:
                for name, own in group.items():
                    own_bins[name] = [grid.nearest_bin(first.doppler_hz(bin_)) for bin_ in own]
            rows = [(name, bin_) for name in group for bin_ in own_bins[name]]
            missing = [row for row in rows if row not in self._pooled]
            if missing and allowance.take(self.source.sweep_work_s(grid, len(missing))):
                self._pooled.update(zip(missing, self.source.sweep_pooled(grid, missing), strict=True))
        empty = np.zeros(POOLED_CELLS, np.float32)
        return {
            name: np.array([self._pooled.get((name, bin_), empty) for bin_ in own])
            for name, own in own_bins.items()
        }

    def _with_signal(self, target: Target) -> Target:
        if target.signal:
            return target
        return target._replace(signal=self.first_signal(target.satellite))

    def _highest_cells(self, grid: SearchGrid, windows: Mapping[str, Sequence[Window]]) -> list[Target]:
        """Each satellite's highest cell. Fine estimation then wins back the grid's losses, some 2 dB."""
        signal = grid.replicas.signal
        wanted = {name: self.source.bins(grid, own) for name, own in windows.items()}
        known = {name: self._rows.setdefault((name, signal, grid.intervals), {}) for name in windows}
        missing = [(name, bin_) for name, bins in wanted.items() for bin_ in bins if bin_ not in known[name]]
        if missing:
            if not self.allowance.take(self.source.sweep_work_s(grid, len(missing))):
                return []
            for (name, bin_), peak in zip(missing, self._sweep(grid, missing), strict=True):
                known[name][bin_] = peak
        return [self._best_cell(grid, name, bins, known[name]) for name, bins in wanted.items() if bins]

    def _sweep(self, grid: SearchGrid, rows: Sequence[Row]) -> Iterable[_RowPeak]:
        (highest, means, points), pooled = self.source.sweep(grid, rows)
        if pooled is not None:
            self._pooled.update(zip(rows, pooled, strict=True))
        dopplers_hz = np.array([bin_ for _, bin_ in rows]) * grid.bin_hz - grid.residual_if_hz
        floors = means * mirror_excesses(
            dopplers_hz, grid.coherent_s * self.layout.doppler_scale, self.layout
        )
        ratios = highest / np.maximum(floors, 1e-300)
        return zip(ratios.tolist(), means.tolist(), points.tolist(), strict=True)

    def _best_cell(
        self, grid: SearchGrid, satellite: str, bins: set[int], rows: Mapping[int, _RowPeak]
    ) -> Target:
        best = max(bins, key=rows.__getitem__)
        _, _, point = rows[best]
        point_s = BLOCK_S / grid.replicas.block_points
        window = self.source.cell_window(grid, best)
        return Target(
            satellite=satellite,
            code_phase_s=point * point_s - window.slide_s,
            doppler_hz=grid.doppler_hz(best),
            code_reach_s=0.75 * point_s,
            doppler_reach_hz=window.doppler_reach_hz,
            searched=(grid.replicas.signal.period_s, len(bins) * grid.bin_hz * grid.bin_step),
            interference_power=_excess_power(rows, best) * self.layout.blocks * BLOCK_S / grid.coherent_s,
            signal=grid.replicas.signal,
        )


def _excess_power(rows: Mapping[int, _RowPeak], bin_: int) -> float:
    """How much louder than the median the rows about a bin are. That shows periodic interference."""
    usual = statistics.median([mean for _, mean, _ in rows.values()])
    if not usual:
        return 0.0
    near = [rows[each] for each in (bin_ - 1, bin_, bin_ + 1) if each in rows]
    loudest = max(mean for _, mean, _ in near)
    return max(loudest / usual - _USUAL_SPREAD, 0.0)


def search_unaided(source: ShortSource, reach_hz: float, depth: Depth) -> list[Measurement]:
    """Search for the band's first signal from every satellite, with no orbits and no limit on the work.

    With no orbits a channel of GLONASS has no satellite, and goes by its name in `NAMED_CHANNELS`.
    """
    acquisition = SpanAcquisition(source, Allowance(math.inf))
    signal = source.band.signals[0]
    names = acquisition.unfound_by(f"{signal.system}{number:02}" for number in signal.numbers)
    acquisition.search({name: [(-reach_hz, reach_hz)] for name in names}, depth)
    return acquisition.found
