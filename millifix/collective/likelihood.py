"""Each satellite's likelihood ratio at every delay, and their product over states."""

import math
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import NamedTuple, TypeVar

import numpy as np
from scipy.ndimage import convolve1d

from millifix.acquisition.backend import POOLED_CELLS
from millifix.acquisition.delay_maps import DelayMap
from millifix.acquisition.peak_statistics import SAMPLE_S
from millifix.acquisition.refinement import PROFILE_DELAYS
from millifix.acquisition.replicas import MAP_BLOCK_POINTS
from millifix.collective import kernels
from millifix.collective.geometry import CELL_M, LocalGeometry
from millifix.constants import L1_HZ, SPEED_OF_LIGHT_M_PER_S
from millifix.measurement import Measurement
from millifix.navigation.integers import MILLISECOND_M
from millifix.numerics.arrays import Floats, Singles
from millifix.signals.catalog import signal_in
from millifix.signals.signal import Signal

Powers = TypeVar("Powers", Singles, Floats)

# The spread of a range over a tile, in cells of delay: about 0.7 of one, from the tile's size.
TILE_BLUR = np.array([0.03, 0.22, 0.5, 0.22, 0.03], np.float32)
PROFILE_OFFSETS_M = PROFILE_DELAYS * SAMPLE_S * SPEED_OF_LIGHT_M_PER_S

_LARGEST_LOG_RATIO = 25.0  # a stronger peak is widened to this, or its one point would claim too much
# Judgements of how probable it is that a satellite is received but not where its orbit says, and that it
# is not received at all, overhead and at the mask.
_FAULTY = 0.01
_ABSENT_HIGH = 0.15
_ABSENT_LOW = 0.5
_ZENITH_GAIN_DB = 6.0  # of a small antenna, over that at the horizon; a judgement
_MARGIN_CELLS = 5  # beyond either end of a period, which covers the widest tile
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
    signals: tuple[Signal, ...] = ()  # whose powers were added to make it
    noncoherent_sums: int = 1  # in each of those

    @property
    def margin(self) -> int:
        return (len(self.integral) - len(self.values)) // 2


def mean_snr(noncoherent_sums: int) -> float:
    """The SNR of each sum for which the ratios are made: some 5 dB under what is found alone."""
    return float(6 / noncoherent_sums**0.6)


def total_powers(powers: Sequence[Powers], noncoherent_sums: int) -> Powers:
    """Add a satellite's signals at each delay, since they are one witness to a place and not several.

    A later signal may be missing, so where it shows no more than noise it counts the same at every delay.
    """
    total, *others = powers
    for other in others:
        usual = noncoherent_sums + math.sqrt(noncoherent_sums)
        total = np.tile(total, other.shape[-1] // total.shape[-1]) + np.maximum(other - usual, 0)
    return total


def ratios_of(maps: Mapping[Signal, DelayMap], elevation_rad: float) -> Ratios:
    """For a Rayleigh signal of SNR s, the ratio of a power p is in proportion to exp(p s / (1 + s)).

    Dividing by the mean over delay is what makes a joint score honest. The rival to a place becomes "each
    satellite is there, at any delay", so four strong ones cannot vouch for a place where they happen to
    fit. Whatever the samples hold, the ratio at a delay chosen without regard to them has a mean of one.
    """
    signals = tuple(maps)
    delay_map = maps[signals[0]]
    powers = total_powers([each.powers for each in maps.values()], delay_map.noncoherent_sums)
    sine = math.sin(elevation_rad)
    snr = mean_snr(delay_map.noncoherent_sums) * 10 ** (_ZENITH_GAIN_DB / 10 * (sine - 0.5))
    highest = float(powers.max())
    slope = min(snr / (1 + snr), _LARGEST_LOG_RATIO / max(highest - float(powers.mean()), 1e-9))
    values = np.exp(np.maximum((powers - np.float32(highest)) * np.float32(slope), np.float32(-40)))
    # The more that one peak dominates, the less likely it is that the satellite is absent.
    total = float(values.sum())
    absent = _ABSENT_HIGH + (_ABSENT_LOW - _ABSENT_HIGH) * max(1 - 2 * sine, 0.0)
    floor = _FAULTY + absent * (1 - min(2 / total, 1.0))
    ratios = _over_period(signals[-1], values, floor, delay_map.offset_s * SPEED_OF_LIGHT_M_PER_S)
    return ratios._replace(
        slope=slope,
        log_scale=math.log((1 - floor) * len(values) / total) - slope * highest,
        signals=signals,
        noncoherent_sums=delay_map.noncoherent_sums,
    )


def ratios_of_peak(peak: Measurement) -> Ratios:
    """A satellite that was found alone joins in as its measured peak."""
    count = round(signal_in(peak).period_s * 1e3) * MAP_BLOCK_POINTS
    sigma_points = max(peak.range_sigma_m / (MILLISECOND_M / MAP_BLOCK_POINTS), 0.3)
    values, points = np.zeros(count, np.float32), np.arange(-4, 5)
    values[points] = np.exp(-0.5 * (points / sigma_points) ** 2)
    return _over_period(signal_in(peak), values, _FAULTY, -_pseudorange_m(peak))


def log_excesses(ratios: Ratios, powers: Floats) -> Floats:
    """The log of what a profile's powers add to the floor, on the scale of the map that gave `ratios`."""
    return np.minimum(ratios.slope * powers + ratios.log_scale, 2 * _LARGEST_LOG_RATIO)


def excesses_of_peak(
    ratios: Ratios, pseudorange_m: float, peak: Measurement | None, reach_m: float
) -> Floats:
    """For want of a profile: what the map holds within reach is gathered at the peak that was measured."""
    excesses = _excesses_near(ratios, pseudorange_m)
    if peak is None:
        return excesses
    miss_m = math.remainder(_pseudorange_m(peak) - pseudorange_m, len(ratios.values) * ratios.point_m)
    misses_m = PROFILE_OFFSETS_M - miss_m
    # Student's tails, with eight degrees of freedom, since a faint peak is often further out than its bound.
    shape = (1 + (misses_m / max(peak.range_sigma_m, _PROFILE_POINT_M / 2)) ** 2 / 8) ** -4.5
    is_near = np.abs(misses_m) < reach_m
    gathered: Floats = excesses * ~is_near + shape * (excesses[is_near].sum() / shape.sum())
    return gathered


def refined(ratios: Ratios, pseudorange_m: float, excesses: Floats) -> Ratios:
    """The ratios near a pseudorange, with these excesses in place of the map's and the mean again one."""
    share = _PROFILE_POINT_M / (len(ratios.values) * ratios.point_m)
    outside = max(1 - ratios.floor - share * float(_excesses_near(ratios, pseudorange_m).sum()), 1e-3)
    scale = (1 - ratios.floor) / (outside + share * float(excesses.sum()))
    values = ratios.floor + scale * np.pad(excesses, _PROFILE_PADDING, constant_values=min(outside, 1.0))
    offset_m = (len(values) // 2) * _PROFILE_POINT_M - pseudorange_m
    return _integrated(values.astype(np.float32), _PROFILE_POINT_M, offset_m, _PROFILE_PADDING)


def _excesses_near(ratios: Ratios, pseudorange_m: float) -> Floats:
    whole, rest = np.divmod((pseudorange_m + PROFILE_OFFSETS_M + ratios.offset_m) / ratios.point_m, 1)
    below, above = (ratios.values.take(whole.astype(np.int64) + step, mode="wrap") for step in (0, 1))
    excesses: Floats = np.maximum(below + rest * (above - below) - ratios.floor, 0.0)
    return excesses


def _pseudorange_m(peak: Measurement) -> float:
    return peak.code_phase_s * (1 + peak.doppler_hz / L1_HZ) * SPEED_OF_LIGHT_M_PER_S


def _over_period(signal: Signal, values: Singles, floor: float, offset_m: float) -> Ratios:
    values *= np.float32((1 - floor) / values.mean())
    values += np.float32(floor)
    point_m = signal.period_s * SPEED_OF_LIGHT_M_PER_S / len(values)
    return _integrated(values, point_m, offset_m, round(_MARGIN_CELLS * CELL_M / point_m))._replace(
        floor=floor
    )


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


class JointLikelihood:
    """The product of the satellites' ratios. `ratios` has an entry for each satellite of `geometry`."""

    def __init__(self, geometry: LocalGeometry, ratios: Sequence[Ratios]) -> None:
        self.geometry, self.ratios = geometry, ratios
        self._integrals = np.concatenate([each.integral for each in ratios])
        self._margins = np.array([each.margin for each in ratios])
        self._firsts = np.cumsum([0, *(len(each.integral) for each in ratios[:-1])]) + self._margins
        self._periods = np.array([len(each.values) for each in ratios])
        self._points_m = np.array([each.point_m for each in ratios])
        self._offsets_m = np.array([each.offset_m for each in ratios])

    @cached_property
    def bias_cells(self) -> int:
        """Every system's codes start together, so the bias repeats with their common period."""
        blocks = (round(len(each.values) * each.point_m / MILLISECOND_M) for each in self.ratios)
        return POOLED_CELLS * math.lcm(*blocks)

    @cached_property
    def cell_rows(self) -> Singles:
        """By satellite: the log ratio in each cell of delay, twice round."""
        return np.array([np.resize(_by_cell(each), 2 * self.bias_cells) for each in self.ratios])

    def log_means(self, states: Floats, halves: Floats) -> Floats:
        """The log of the product over each box, taking each ratio's mean over the ranges that it spans."""
        # A triangle's half-width squared is six times its variance, and half a box's side squared three.
        widths_m = np.sqrt(2 * self.geometry.slopes**2 @ halves**2 + 6 * self.geometry.sigmas_m**2)
        widths = np.clip(widths_m / self._points_m, 1, self._margins - 2)
        delays = (self.geometry.pseudoranges_m(states) + self._offsets_m) / self._points_m
        return kernels.log_likelihoods(delays, widths, self._integrals, self._firsts, self._periods)
