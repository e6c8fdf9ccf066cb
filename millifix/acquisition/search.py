"""The FFT search: every delay of a satellite's code, over windows of Doppler."""

import math
import statistics
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from enum import IntEnum
from typing import NamedTuple, TypeVar

import numpy as np

from millifix.acquisition.backend import POOLED_CELLS, Baseband, SweepPeaks, SymbolSweep
from millifix.acquisition.delay_maps import DelayMap, cost_points, delay_maps, plan_symbol_sweep
from millifix.acquisition.detection import (
    SEARCH_FALSE_ALARM_RATE,
    mirror_excesses,
    reject_cross_correlations,
    significance,
)
from millifix.acquisition.peak_statistics import WIDEST_DOPPLER_REACH_HZ
from millifix.acquisition.refinement import DelayProfile, FineEstimator, Target
from millifix.acquisition.repertoire import unrecorded
from millifix.acquisition.replicas import replicas_of
from millifix.acquisition.search_grid import Row, SearchGrid, Window, bins_in, grid_of
from millifix.effort import POINTS_PER_S, Allowance
from millifix.measurement import Measurement
from millifix.numerics.arrays import Singles
from millifix.samples.conditioning import BLOCK_S
from millifix.signals.catalog import signal_of
from millifix.signals.gps_l1ca import GPS_L1CA
from millifix.signals.signal import CodeTables, Signal

Value = TypeVar("Value")
_Windows = Mapping[str, Sequence[Window]]  # by satellite

_THRESHOLD = -math.log(SEARCH_FALSE_ALARM_RATE)
_USUAL_SPREAD = 1.1  # the mean powers of rows of noise stay within this of their median
_SHARE_AT_ONCE = 0.25  # of the allowance: the most to stake on one call, so that later stages keep theirs
_POINTS_PER_PROFILED_HZ = 25  # measured: one satellite's profile, for each millisecond
_POINTS_PER_MEASURED_BLOCK = 2_000  # measured: fine estimation of one satellite, for each millisecond


class Depth(IntEnum):
    """How hard to search. What a shallower search did is not done again."""

    COARSE = 0  # one coherent interval and every other bin, which finds strong satellites
    FULL = 1  # one coherent interval and every bin
    DEEP = 2  # every coherent interval


class _Row(NamedTuple):
    """What one satellite at one frequency showed, over every delay."""

    peak_to_mean: float
    mean: float
    point: int


class Searcher:
    """Searches one capture that is in memory, and remembers what it tried and what it found."""

    # Each search of a longer capture reads it again, so its searcher asks for more satellites at once.
    satellites_at_once = 1
    has_profiles = True

    def __init__(self, baseband: Baseband, tables: CodeTables, allowance: Allowance) -> None:
        self.baseband, self.layout, self.tables = baseband, baseband.layout, tables
        self.allowance = allowance
        self.repertoire = unrecorded(frozenset(tables))  # until there are records to go by
        self._estimators: dict[Signal, FineEstimator] = {}
        self._rows: dict[tuple[str, Signal, int], dict[int, _Row]] = {}
        self._pooled: dict[Row, Singles] = {}
        self._peaks: dict[str, Measurement] = {}
        self.found: list[Measurement] = []  # strongest first
        self._found_names: set[str] = set()

    def estimator(self, signal: Signal) -> FineEstimator:
        if signal not in self._estimators:
            self._estimators[signal] = FineEstimator(self.baseband, replicas_of(signal, self.tables))
        return self._estimators[signal]

    def grid(self, signal: Signal, depth: Depth = Depth.DEEP) -> SearchGrid:
        return grid_of(replicas_of(signal, self.tables), self.layout, whole=depth is Depth.DEEP)

    @property
    def bin_hz(self) -> float:
        return self.grid(GPS_L1CA).bin_hz

    def signals(self, satellite: str) -> tuple[Signal, ...]:
        """Those that it is expected to send, shortest first."""
        return self.repertoire.expected(satellite)

    def doubted_signals(self, satellite: str) -> tuple[Signal, ...]:
        return self.repertoire.doubted(satellite)

    def first_signal(self, satellite: str) -> Signal:
        return (self.signals(satellite) or (signal_of(satellite),))[0]

    def can_search(self, satellite: str) -> bool:
        signals = self.signals(satellite)
        return bool(signals) and not signals[0].is_guided_only

    def has_short_code(self, satellite: str) -> bool:
        return self.first_signal(satellite).is_short

    def long_signal(self, satellite: str) -> Signal | None:
        """The first with a long code that it sends, or may send."""
        signals = self.signals(satellite) + self.doubted_signals(satellite)
        return next((signal for signal in signals if not signal.is_short), None)

    def has_found(self, satellite: str) -> bool:
        return satellite in self._found_names

    def unfound_by(self, satellites: Iterable[str]) -> dict[str, Signal]:
        """Those that can be searched for and have not been found, each with its first signal."""
        found = self._found_names
        return {
            name: signals[0]
            for name in satellites
            if name not in found and (signals := self.signals(name)) and not signals[0].is_guided_only
        }

    def search(self, windows: Mapping[str, Sequence[Window]], depth: Depth, long_codes: bool = False) -> bool:
        """Search for each satellite in its windows, and say whether that found any.

        That is by its first signal, or with `long_codes` by one with a long code if it has one.
        """
        return self.acquire(self._highest_cells(windows, depth, long_codes))

    def count_promising(self, windows: Mapping[str, Sequence[Window]]) -> int:
        """Sweep as a full `search` would, and count the satellites that show with no fine estimation."""
        count = 0
        for target in self._highest_cells(windows, Depth.FULL, long_codes=False):
            assert target.signal
            grid = self.grid(target.signal, Depth.FULL)
            rows, sums = self._rows[target.satellite, target.signal, grid.intervals], grid.noncoherent_sums
            cells = float(len(rows) * grid.replicas.period_points)
            count += significance(max(rows.values()).peak_to_mean * sums, sums, cells) > _THRESHOLD
        return count

    def _highest_cells(self, windows: _Windows, depth: Depth, long_codes: bool) -> list[Target]:
        groups = self._unfound(windows, long_codes)
        if len(groups) > 1 and self.baseband.prefers_few_calls:
            sweeps = self._lacking(groups, depth)
            self.baseband.anticipate(
                [grid.sweep(rows) for grid, rows in sweeps] if self._are_cheap(sweeps) else []
            )
        return [each for signal, group in groups.items() for each in self._targets(signal, group, depth)]

    def is_cheap(self, windows: Mapping[str, Sequence[Window]], depth: Depth, long_codes: bool) -> bool:
        """Whether that `search` would leave most of the allowance."""
        return self._are_cheap(self._lacking(self._unfound(windows, long_codes), depth))

    def anticipate(self, targets: Sequence[Target], *, for_profiles: bool = False) -> None:
        """Tell a back end that prefers few calls that each signal's targets are about to be correlated."""
        if self.baseband.prefers_few_calls:
            groups = self._grouped(targets)
            self.baseband.anticipate(
                [self.estimator(signal).channels(own, for_profiles=for_profiles) for signal, own in groups]
            )

    def acquire(self, targets: Sequence[Target]) -> bool:
        """Add to `found` those of the targets that are there, and say whether any was."""
        fresh = {peak.satellite: peak for peak in self.measure(targets) if peak.significance > _THRESHOLD}
        if not fresh:
            return False
        self._peaks |= fresh
        self.found = self.genuine(self._peaks.values())
        self._found_names = {peak.satellite for peak in self.found}
        return not self._found_names.isdisjoint(fresh)

    def measure(self, targets: Sequence[Target]) -> list[Measurement]:
        """The best peak in each window, whether or not it is more than noise."""
        # Never refused: it is a small part of the work that chose the targets.
        self.allowance.charge(len(targets) * self.layout.blocks * _POINTS_PER_MEASURED_BLOCK / POINTS_PER_S)
        groups = self._grouped(targets)
        if len(groups) > 1:
            self.anticipate(targets)
        return [peak for signal, group in groups for peak in self.estimator(signal).measure(group)]

    def genuine(
        self, peaks: Iterable[Measurement], *, guided: bool = False, threshold: float | None = None
    ) -> list[Measurement]:
        """Those that neither noise nor cross-correlation explains, strongest first."""
        return reject_cross_correlations(peaks, self.layout, guided=guided, threshold=threshold)

    def pooled_maps(self, bins: Mapping[str, range], allowance: Allowance) -> dict[str, Singles]:
        """By bin and coarse delay, powers over their mean. Rows beyond the allowance are zero."""
        for signal, group in self._by_signal(bins).items():
            grid = self.grid(signal)
            missing = [
                (name, bin_)
                for name, own in group.items()
                for bin_ in own
                if (name, bin_) not in self._pooled
            ]
            if missing and allowance.take(self._sweep_cost(grid, len(missing)) / POINTS_PER_S):
                self._pooled.update(zip(missing, self._sweep_pooled(grid, missing), strict=True))
        empty = np.zeros(POOLED_CELLS, np.float32)
        return {
            name: np.array([self._pooled.get((name, bin_), empty) for bin_ in own])
            for name, own in bins.items()
        }

    def delay_maps(
        self,
        dopplers_hz: Mapping[tuple[str, Signal], float],
        spread_hz: float,
        allowance: Allowance,
        keep: Callable[[SymbolSweep], Singles] | None = None,
    ) -> dict[tuple[str, Signal], DelayMap] | None:
        """Each signal's highest power within `spread_hz` of its Doppler, or None for want of allowance.

        `keep` takes the place of `Baseband.sweep_symbols`, for maps that are to stay on a GPU.
        """
        plans = {
            signal: (
                plan_symbol_sweep(self.baseband, replicas_of(signal, self.tables), group, spread_hz),
                group,
            )
            for signal, group in by_signal(dopplers_hz).items()
        }
        if not allowance.take(sum(cost_points(sweep) for sweep, _ in plans.values()) / POINTS_PER_S):
            return None
        if not keep:
            self.baseband.anticipate([sweep for sweep, _ in plans.values()])
        powers_of = keep or self.baseband.sweep_symbols
        return {
            (name, signal): each
            for signal, (sweep, group) in plans.items()
            for name, each in delay_maps(self.layout, sweep, group, powers_of(sweep)).items()
        }

    def delay_profiles(self, targets: Sequence[Target]) -> dict[tuple[str, Signal], DelayProfile]:
        """The powers around each target, finely. A wide reach of Doppler is correlated in pieces."""
        reach_hz = sum(target.doppler_reach_hz + 100 for target in targets)
        self.allowance.charge(reach_hz * self.layout.blocks * _POINTS_PER_PROFILED_HZ / POINTS_PER_S)
        self.anticipate([piece for target in targets for piece in _in_pieces(target)], for_profiles=True)
        profiles = {}
        for signal, group in self._grouped(targets):
            pieces = [piece for target in group for piece in _in_pieces(target)]
            made = list(zip(pieces, self.estimator(signal).profiles(pieces), strict=True))
            for target in group:
                own = [profile for piece, profile in made if piece.satellite == target.satellite]
                profiles[target.satellite, signal] = DelayProfile(
                    np.vstack([profile.powers for profile in own]),
                    np.concatenate([profile.dopplers_hz for profile in own]),
                )
        return profiles

    def _grouped(self, targets: Sequence[Target]) -> Collection[tuple[Signal, list[Target]]]:
        groups: dict[Signal, list[Target]] = {}
        for target in targets:
            groups.setdefault(target.signal or self.first_signal(target.satellite), []).append(target)
        return groups.items()

    def _by_signal(self, values: Mapping[str, Value]) -> dict[Signal, dict[str, Value]]:
        return by_signal({(name, self.first_signal(name)): value for name, value in values.items()})

    def _unfound(self, windows: _Windows, long_codes: bool) -> Mapping[Signal, _Windows]:
        groups: dict[Signal, dict[str, Sequence[Window]]] = {}
        for name, spans in windows.items():
            if not self.has_found(name):
                signal = (self.long_signal(name) if long_codes else None) or self.first_signal(name)
                groups.setdefault(signal, {})[name] = spans
        return groups

    def _lacking(self, groups: Mapping[Signal, _Windows], depth: Depth) -> list[tuple[SearchGrid, list[Row]]]:
        """The rows that each signal has yet to sweep."""
        sweeps = (
            (self.grid(each, depth), self._rows_of(each, own, depth)[2]) for each, own in groups.items()
        )
        return [sweep for sweep in sweeps if sweep[1]]

    def _are_cheap(self, sweeps: Sequence[tuple[SearchGrid, list[Row]]]) -> bool:
        cost = sum(self._sweep_cost(grid, len(rows)) for grid, rows in sweeps)
        return cost / POINTS_PER_S <= _SHARE_AT_ONCE * self.allowance.left_s

    def _rows_of(
        self, signal: Signal, windows: _Windows, depth: Depth
    ) -> tuple[dict[str, set[int]], dict[str, dict[int, _Row]], list[Row]]:
        """Each satellite's bins that are wanted, its rows that are known, and the rows yet to be swept."""
        grid, step = self.grid(signal, depth), _bin_step(depth)
        wanted = {name: self._bins_in(spans, grid.bin_hz, step) for name, spans in windows.items()}
        known = {name: self._rows.setdefault((name, signal, grid.intervals), {}) for name in windows}
        missing = [(name, bin_) for name, bins in wanted.items() for bin_ in bins if bin_ not in known[name]]
        return wanted, known, missing

    def _targets(self, signal: Signal, windows: Mapping[str, Sequence[Window]], depth: Depth) -> list[Target]:
        """Each satellite's highest cell. Fine estimation then wins back the grid's losses, some 2 dB."""
        grid, step = self.grid(signal, depth), _bin_step(depth)
        wanted, known, missing = self._rows_of(signal, windows, depth)
        if missing:
            if not self.allowance.take(self._sweep_cost(grid, len(missing)) / POINTS_PER_S):
                return []
            highest, means, points = self._sweep(grid, missing)
            dopplers_hz = np.array([bin_ for _, bin_ in missing]) * grid.bin_hz - self.layout.residual_if_hz
            floors = means * mirror_excesses(dopplers_hz, grid.coherent_s, self.layout)
            rows = map(_Row, (highest / np.maximum(floors, 1e-300)).tolist(), means.tolist(), points.tolist())
            for (name, bin_), row in zip(missing, rows, strict=True):
                known[name][bin_] = row
        return [self._best_cell(grid, name, bins, step, known[name]) for name, bins in wanted.items() if bins]

    def _bins_in(self, windows: Sequence[Window], bin_hz: float, step: int) -> set[int]:
        return bins_in(windows, bin_hz, step, self.layout)

    def _sweep_cost(self, grid: SearchGrid, rows: int) -> float:
        return rows * grid.points_per_row

    def _sweep(self, grid: SearchGrid, rows: Sequence[Row]) -> SweepPeaks:
        return self.baseband.sweep(grid.sweep(rows))

    def _sweep_pooled(self, grid: SearchGrid, rows: Sequence[Row]) -> Singles:
        return self.baseband.sweep_pooled(grid.sweep(rows))

    def _window(self, grid: SearchGrid, bin_: int) -> tuple[float, float]:
        """How far a row's peak slid from the first sample, and how far from its bin the Doppler may be."""
        slide_s = (grid.clock_drift - bin_ * grid.drift_per_bin) * grid.coherent_s / 2
        return slide_s, 2.2 * grid.bin_hz  # a change of sign splits the peak by nearly this

    def _best_cell(
        self, grid: SearchGrid, satellite: str, bins: set[int], step: int, rows: Mapping[int, _Row]
    ) -> Target:
        best = max(bins, key=rows.__getitem__)
        # A row much louder than the median holds periodic interference, whose peaks are not noise's.
        mean = max(rows[bin_].mean for bin_ in (best - 1, best, best + 1) if bin_ in rows)
        usual = statistics.median([row.mean for row in rows.values()])
        interference_power = max(mean / usual - _USUAL_SPREAD, 0.0) if usual else 0.0
        point_s = BLOCK_S / grid.replicas.block_points
        slide_s, doppler_reach_hz = self._window(grid, best)
        return Target(
            satellite=satellite,
            code_phase_s=rows[best].point * point_s - slide_s,
            doppler_hz=best * grid.bin_hz - self.layout.residual_if_hz,
            code_reach_s=0.75 * point_s,
            doppler_reach_hz=doppler_reach_hz,
            searched=(grid.replicas.signal.period_s, len(bins) * grid.bin_hz * step),
            interference_power=interference_power * self.layout.blocks * BLOCK_S / grid.coherent_s,
            signal=grid.replicas.signal,
        )


def _bin_step(depth: Depth) -> int:
    return 2 if depth is Depth.COARSE else 1


def _in_pieces(target: Target) -> list[Target]:
    count = math.ceil(target.doppler_reach_hz / WIDEST_DOPPLER_REACH_HZ)
    reach_hz = target.doppler_reach_hz / count
    return [
        target._replace(
            doppler_hz=target.doppler_hz + (2 * k + 1 - count) * reach_hz, doppler_reach_hz=reach_hz
        )
        for k in range(count)
    ]


def by_signal(values: Mapping[tuple[str, Signal], Value]) -> dict[Signal, dict[str, Value]]:
    """Group what is keyed by satellite and signal."""
    groups: dict[Signal, dict[str, Value]] = {}
    for (satellite, signal), value in values.items():
        groups.setdefault(signal, {})[satellite] = value
    return groups


def search_gps(baseband: Baseband, reach_hz: float, depth: Depth) -> list[Measurement]:
    """Every GPS satellite, with no orbits to go by and no limit on the work."""
    searcher = Searcher(baseband, {}, Allowance(math.inf))
    searcher.search({f"G{number:02}": [(-reach_hz, reach_hz)] for number in GPS_L1CA.numbers}, depth)
    return searcher.found
