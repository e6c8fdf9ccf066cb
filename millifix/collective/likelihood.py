"""Each satellite's likelihood ratio at every delay, and their product over states."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple, TypeVar

import numpy as np
from scipy.ndimage import convolve1d

from millifix.acquisition.backend import POOLED_CELLS, Baseband
from millifix.acquisition.delay_maps import DelayMap
from millifix.acquisition.peak_statistics import SAMPLE_S
from millifix.acquisition.refinement import PROFILE_DELAYS
from millifix.acquisition.replicas import MAP_BLOCK_POINTS
from millifix.collective import kernels
from millifix.collective.geometry import CELL_M, LocalGeometry
from millifix.constants import L1_HZ, SPEED_OF_LIGHT_M_PER_S
from millifix.measurement import Measurement
from millifix.navigation.geometry import MILLISECOND_M
from millifix.numerics.arrays import Floats, Integers, Singles
from millifix.signals.catalog import signal_in
from millifix.signals.signal import Signal

Powers = TypeVar("Powers", Singles, Floats)

# The spread of a range over a tile, in cells of delay: about 0.7 of one, from the tile's size.
TILE_BLUR = np.array([0.03, 0.22, 0.5, 0.22, 0.03], np.float32)
PROFILE_OFFSETS_M = PROFILE_DELAYS * SAMPLE_S * SPEED_OF_LIGHT_M_PER_S

# A judgement. A stronger peak is widened to this, or its one point would claim too much.
LARGEST_LOG_RATIO = 25.0
# Judgements of how probable it is that a satellite is received but not where its orbit says, and that it
# is not received at all, overhead and at the mask.
FAULTY = 0.01
_ABSENT_HIGH = 0.15
_ABSENT_LOW = 0.5
_ZENITH_GAIN_DB = 6.0  # of a small antenna, over that at the horizon; a judgement
MAP_POINT_M = MILLISECOND_M / MAP_BLOCK_POINTS
MAP_MARGIN = round(5 * CELL_M / MAP_POINT_M)  # points beyond either end of a period, to cover the widest tile
PEAK_POINTS = 4  # either side, that a measured peak is given
_PROFILE_POINT_M = float(PROFILE_OFFSETS_M[1] - PROFILE_OFFSETS_M[0])
_PROFILE_PADDING = 240  # points either side, so that a box near the profile never reaches its repeat


class Ratios(NamedTuple):
    """One satellite's likelihood ratios over a period. Point zero is at a pseudorange of `-offset_m`."""

    values: Singles
    point_m: float
    offset_m: float
    integral: Floats  # from `kernels.integrate_twice`
    floor: float = 0.0  # the ratio where the power is least
    slope: float = 0.0  # with `log_scale`, the log of what a power adds to that
    log_scale: float = 0.0

    @property
    def margin(self) -> int:
        return (len(self.integral) - len(self.values)) // 2


class Nearby(NamedTuple):
    """What refining needs of one satellite's `Ratios`."""

    pseudorange_m: float
    excesses: Floats  # of the ratio over its floor, at each of `PROFILE_OFFSETS_M` from there
    period_m: float
    floor: float
    slope: float
    log_scale: float


class SatelliteMaps:
    """One satellite's map for each signal, shortest code first."""

    def __init__(self, maps: Mapping[Signal, DelayMap], elevation_rad: float) -> None:
        self.maps = maps
        self.elevation_rad = elevation_rad
        self._ratios: Ratios | None = None

    @property
    def first(self) -> DelayMap:
        return next(iter(self.maps.values()))

    @property
    def steepest_slope(self) -> float:
        """For a Rayleigh signal of SNR s, the ratio of a power p is in proportion to exp(p s / (1 + s))."""
        gain_db = _ZENITH_GAIN_DB * (math.sin(self.elevation_rad) - 0.5)
        snr: float = mean_snr(self.first.noncoherent_sums) * 10 ** (gain_db / 10)
        return snr / (1 + snr)

    @property
    def absence(self) -> float:
        return _ABSENT_HIGH + (_ABSENT_LOW - _ABSENT_HIGH) * max(1 - 2 * math.sin(self.elevation_rad), 0.0)

    def ratios(self, baseband: Baseband) -> Ratios:
        """Return the likelihood ratio at each delay, on the host. `baseband` is what made the maps.

        The ratios are divided by their mean over delay. The rival to a place then becomes "each satellite
        is there, at any delay", so four strong ones cannot vouch for a place where they happen to fit.
        Whatever the samples hold, the ratio at a delay chosen without regard to them has a mean of one.
        """
        if self._ratios is None:
            each = [baseband.to_host(own.powers) / np.float32(own.excess) for own in self.maps.values()]
            self._ratios = self._ratios_of(total_powers(each, self.first.noncoherent_sums))
        return self._ratios

    def _ratios_of(self, powers: Singles) -> Ratios:
        highest = float(powers.max())
        slope = min(self.steepest_slope, LARGEST_LOG_RATIO / max(highest - float(powers.mean()), 1e-9))
        values = np.exp(np.maximum((powers - np.float32(highest)) * np.float32(slope), np.float32(-40)))
        # The more that one peak dominates, the less likely it is that the satellite is absent.
        total = float(values.sum())
        floor = FAULTY + self.absence * (1 - min(2 / total, 1.0))
        log_scale = math.log((1 - floor) * len(values) / total) - slope * highest
        return _over_period(self, values, floor)._replace(slope=slope, log_scale=log_scale)


def period_blocks(satellite: SatelliteMaps | Measurement) -> int:
    """The period of its longest code."""
    if isinstance(satellite, Measurement):
        return round(signal_in(satellite).period_s * 1e3)
    return round(tuple(satellite.maps)[-1].period_s * 1e3)


def bias_cells(satellites: Iterable[SatelliteMaps | Measurement]) -> int:
    """Every system's codes start together, so the bias repeats with their common period."""
    return POOLED_CELLS * math.lcm(*map(period_blocks, satellites))


def offset_m(satellite: SatelliteMaps | Measurement) -> float:
    """What to add to a pseudorange to get its place among the satellite's ratios."""
    if isinstance(satellite, Measurement):
        return -_pseudorange_m(satellite)
    return satellite.first.offset_s * SPEED_OF_LIGHT_M_PER_S


def peak_sigma_points(peak: Measurement) -> float:
    return max(peak.range_sigma_m / MAP_POINT_M, 0.3)


def usual_power(noncoherent_sums: int) -> float:
    """Noise's mean and one deviation."""
    return noncoherent_sums + math.sqrt(noncoherent_sums)


def mean_snr(noncoherent_sums: int) -> float:
    """The SNR of each sum for which the ratios are made: some 5 dB under what is found alone."""
    return float(6 / noncoherent_sums**0.6)


def total_powers(powers: Sequence[Powers], noncoherent_sums: int) -> Powers:
    """Add a satellite's signals at each delay, since they share one range and so count as one satellite.

    A later signal may be missing, so where it shows no more than noise it counts the same at every delay.
    """
    total, *others = powers
    for other in others:
        usual = usual_power(noncoherent_sums)
        total = np.tile(total, other.shape[-1] // total.shape[-1]) + np.maximum(other - usual, 0)
    return total


def ratios_of_peak(peak: Measurement) -> Ratios:
    """A satellite that was found alone joins in as its measured peak."""
    values = np.zeros(period_blocks(peak) * MAP_BLOCK_POINTS, np.float32)
    points = np.arange(-PEAK_POINTS, PEAK_POINTS + 1)
    values[points] = np.exp(-0.5 * (points / peak_sigma_points(peak)) ** 2)
    return _over_period(peak, values, FAULTY)


def nearby(ratios: Ratios, pseudorange_m: float) -> Nearby:
    whole, rest = np.divmod((pseudorange_m + PROFILE_OFFSETS_M + ratios.offset_m) / ratios.point_m, 1)
    below, above = (ratios.values.take(whole.astype(np.int64) + step, mode="wrap") for step in (0, 1))
    excesses = np.maximum(below + rest * (above - below) - ratios.floor, 0.0)
    period_m = len(ratios.values) * ratios.point_m
    return Nearby(pseudorange_m, excesses, period_m, ratios.floor, ratios.slope, ratios.log_scale)


def log_excesses(coarse: Nearby, powers: Floats) -> Floats:
    """The log of what a profile's powers add to the floor, on the scale of the map."""
    return np.minimum(coarse.slope * powers + coarse.log_scale, 2 * LARGEST_LOG_RATIO)


def excesses_of_peak(coarse: Nearby, peak: Measurement | None, reach_m: float) -> Floats:
    """For want of a profile: what the map holds within reach is gathered at the peak that was measured."""
    if peak is None:
        return coarse.excesses
    misses_m = PROFILE_OFFSETS_M - math.remainder(
        _pseudorange_m(peak) - coarse.pseudorange_m, coarse.period_m
    )
    # Student's tails, with eight degrees of freedom, since a faint peak is often further out than its bound.
    shape = (1 + (misses_m / max(peak.range_sigma_m, _PROFILE_POINT_M / 2)) ** 2 / 8) ** -4.5
    is_near = np.abs(misses_m) < reach_m
    gathered: Floats = coarse.excesses * ~is_near + shape * (coarse.excesses[is_near].sum() / shape.sum())
    return gathered


def refined(coarse: Nearby, excesses: Floats) -> Ratios:
    """The ratios near its pseudorange, with these excesses in place of the map's and the mean again one."""
    share = _PROFILE_POINT_M / coarse.period_m
    outside = max(1 - coarse.floor - share * float(coarse.excesses.sum()), 1e-3)
    scale = (1 - coarse.floor) / (outside + share * float(excesses.sum()))
    values = np.full(
        len(excesses) + 2 * _PROFILE_PADDING, coarse.floor + scale * min(outside, 1.0), np.float32
    )
    values[_PROFILE_PADDING:-_PROFILE_PADDING] = coarse.floor + scale * excesses
    middle_m = (len(values) // 2) * _PROFILE_POINT_M
    return _integrated(values, _PROFILE_POINT_M, middle_m - coarse.pseudorange_m, _PROFILE_PADDING)


def triangle_points(
    geometry: LocalGeometry, halves: Floats, point_m: float | Floats, margin: int | Integers
) -> Floats:
    """By satellite: the half-width of the triangle that stands for the ranges within a box."""
    # A triangle's half-width squared is six times its variance, and half a box's side squared three.
    widths_m = np.sqrt(2 * geometry.slopes**2 @ halves**2 + 6 * geometry.sigmas_m**2)
    widths: Floats = np.clip(widths_m / point_m, 1, margin - 2)
    return widths


def _pseudorange_m(peak: Measurement) -> float:
    return peak.code_phase_s * (1 + peak.doppler_hz / L1_HZ) * SPEED_OF_LIGHT_M_PER_S


def _over_period(satellite: SatelliteMaps | Measurement, values: Singles, floor: float) -> Ratios:
    values *= np.float32((1 - floor) / values.mean())
    values += np.float32(floor)
    point_m = period_blocks(satellite) * MILLISECOND_M / len(values)
    margin = round(MAP_MARGIN * MAP_POINT_M / point_m)
    return _integrated(values, point_m, offset_m(satellite), margin)._replace(floor=floor)


def _integrated(values: Singles, point_m: float, offset_m: float, margin: int) -> Ratios:
    integral = np.empty(len(values) + 2 * margin)
    kernels.integrate_twice(values, margin, integral)
    return Ratios(values, point_m, offset_m, integral)


def _by_cell(ratios: Ratios) -> Singles:
    """The log of the mean over each cell of delay, blurred by a tile's size."""
    per_cell = round(CELL_M / ratios.point_m)
    cells = np.roll(ratios.values, -round(ratios.offset_m / ratios.point_m)).reshape(-1, per_cell)
    means = cells @ np.full(per_cell, 1 / per_cell, np.float32)
    logs: Singles = np.log(convolve1d(means, TILE_BLUR, mode="wrap"))
    return logs


class CollectiveLikelihood:
    """The product of the satellites' ratios. `ratios` has an entry for each satellite of `geometry`."""

    def __init__(self, geometry: LocalGeometry, ratios: Sequence[Ratios]) -> None:
        self.geometry = geometry
        self.ratios = ratios
        self._integrals = np.concatenate([each.integral for each in ratios])
        self._margins = np.array([each.margin for each in ratios])
        self._firsts = np.cumsum([0, *(len(each.integral) for each in ratios[:-1])]) + self._margins
        self._periods = np.array([len(each.values) for each in ratios])
        self._points_m = np.array([each.point_m for each in ratios])
        self._offsets_m = np.array([each.offset_m for each in ratios])

    def cell_rows(self, cells: int) -> Singles:
        """By satellite: the log ratio in each of so many cells of delay, twice round."""
        return np.array([np.resize(_by_cell(each), 2 * cells) for each in self.ratios])

    def log_means(self, states: Floats, halves: Floats) -> Floats:
        """The log of the product over each box, taking each ratio's mean over the ranges that it spans."""
        widths = triangle_points(self.geometry, halves, self._points_m, self._margins)
        delays = (self.geometry.pseudoranges_m(states) + self._offsets_m) / self._points_m
        return kernels.log_likelihoods(delays, widths, self._integrals, self._firsts, self._periods)
