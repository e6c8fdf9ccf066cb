"""Reading a fix's ranges again, once its neighbours have said about where it was.

A fix keeps each satellite's direction, C/N0, Doppler and residual, in every release. Those are its range
equations, linearised about the fix, so no orbits are needed. Alone, an epoch often cannot tell which of its
ranges are echoes. Given the track's prediction it can, and what it then says of the place is better.
"""

from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from millifix.constants import L1_WAVELENGTH_M
from millifix.navigation import echoes
from millifix.navigation.mixtures import Mixture, refit
from millifix.navigation.solver import BIAS, STATES, TIME, UP, multipath_sigma_m
from millifix.navigation.timing import EXACT_TIME_S
from millifix.numerics.arrays import Floats, Integers
from millifix.outcome import Fix
from millifix.signals.catalog import MEASURABLE

_FIELDS = ("used", "azimuth_deg", "elevation_deg", "residual_m", "cn0_db_hz", "doppler_hz")
_FEWEST = STATES + 1  # with no range to spare, there is nothing to judge
_USUAL_CN0_DB_HZ = 35.0  # as the solver takes it, for a chip that reports none
_FREE_TIME_S = 1.0
# The ranges' noise, as a share of that which would give the fixes' covariances. Those also hold the echoes,
# and in earlier releases a generous guess at a chip's noise. Chosen with real drives in towns in view.
_NOISE_SCALES = np.array([0.25, 0.5, 1.0])


class Ranges(NamedTuple):
    """What a fix says of its satellites."""

    table: Floats  # by `_FIELDS` and then subchips, and by satellite. NaN where unknown
    used_count: int  # of those with a direction and a residual
    is_timed: bool

    @classmethod
    def of(cls, fix: Fix) -> "Ranges":
        columns = {name: [getattr(each, name) for each in fix.satellites] for name in (*_FIELDS, "signals")}
        return cls.of_columns(columns, fix.time_accuracy_s)

    @classmethod
    def of_columns(cls, columns: Mapping[str, Sequence[Any]], time_accuracy_s: float | None) -> "Ranges":
        """From a list for each field of `SatelliteReport`. Release 0.1.0 kept no signals."""
        used = columns["used"]
        subchips = [_subchips(tuple(names)) for names in columns.get("signals") or [()] * len(used)]
        table = np.array([*(columns[name] for name in _FIELDS), subchips], float)
        used_count = int(np.count_nonzero((table[0] == 1) & np.isfinite(table[1:4].sum(axis=0))))
        return cls(table, used_count, time_accuracy_s is not None and time_accuracy_s < EXACT_TIME_S)


class Offsets(NamedTuple):
    """For each fix, a normal distribution of where it really was, in metres from it."""

    enu_m: Floats
    covariances_m2: Floats


class RangeEquations:
    """Those of many fixes, in arrays by fix and satellite that are padded with empty rows."""

    def __init__(self, ranges: Sequence[Ranges], covariances_m2: Floats) -> None:
        """A fix does not keep its ranges' deviations, so they are scaled to give its covariance."""
        table, self._counts = _table(ranges)
        used, azimuths_deg, elevations_deg, self._residuals_m, self._cn0s_db_hz, dopplers_hz, subchips = table
        self._elevations_rad = np.radians(elevations_deg)
        self._design = _design(np.radians(azimuths_deg), self._elevations_rad, dopplers_hz)
        times_s = np.array([EXACT_TIME_S if each.is_timed else _FREE_TIME_S for each in ranges])
        self._prior_weights = np.full((len(ranges), STATES), 1e-10)
        self._prior_weights[:, TIME] = times_s**-2

        # Noise falls with the root of C/N0 and with the signal's bandwidth. Only this shape matters.
        noise_m = 4.0 * 10 ** ((40 - self._cn0s_db_hz) / 20) / np.maximum(subchips, 1)
        shapes_m2 = 2.0**2 + noise_m**2 + multipath_sigma_m(self._elevations_rad) ** 2
        is_there = np.arange(table.shape[2]) < self._counts[:, None]
        shaped_m2 = _inverses(self._normals(is_there / shapes_m2))
        self._variances_m2 = shapes_m2 * np.median(_horizontal_m2(covariances_m2) / _horizontal_m2(shaped_m2))
        self._weights = used / self._variances_m2

    def _normals(self, weights: Floats) -> Floats:
        normals: Floats = (self._design * weights[..., None]).transpose(0, 2, 1) @ self._design
        states = range(normals.shape[1])
        normals[:, states, states] += self._prior_weights
        return normals

    def posteriors(self, priors: Offsets) -> tuple[Offsets, Floats]:
        """Where each fix was by its prior and its ranges, and by how much echoes make that too sure."""
        normals = self._normals(self._weights)
        normals[:, :BIAS, :BIAS] += np.linalg.inv(priors.covariances_m2)
        covariances = _inverses(normals)
        misses_m = self._residuals_m - (self._design[..., :BIAS] @ priors.enu_m[..., None])[..., 0]
        steps = covariances @ (self._design.transpose(0, 2, 1) @ (self._weights * misses_m)[..., None])
        misses_m -= (self._design @ steps)[..., 0]
        enu_m = priors.enu_m + steps[:, :BIAS, 0]
        noise_m2 = self._variances_m2[..., None] * _NOISE_SCALES**2
        odds = np.outer(echoes.SEVERITY_ODDS, np.ones(len(_NOISE_SCALES)))
        factors = np.ones(len(enu_m))
        for k, count in enumerate(self._counts.tolist()):
            shares = echoes.echo_shares(
                echoes.FITTED, self._cn0s_db_hz[k, :count], self._elevations_rad[k, :count]
            )
            mixture = Mixture(echoes.MEANS_M, echoes.SPREADS_M, shares, noise_m2[k, :count], odds)
            weights = self._weights[k, :count].copy()
            step, components = refit(
                self._design[k, :count], misses_m[k, :count], weights, covariances[k], mixture
            )
            enu_m[k] += step[:BIAS]
            factors[k] = echoes.correlation_factor(echoes.FITTED, components)
        return Offsets(enu_m, covariances[:, :BIAS, :BIAS]), factors


def has_enough(ranges: Ranges | None) -> bool:
    return ranges is not None and ranges.used_count >= _FEWEST


def _table(ranges: Sequence[Ranges]) -> tuple[Floats, Integers]:
    """The numbers by quantity, fix and satellite, and how many satellites each fix solved for."""
    flat = np.concatenate([each.table for each in ranges], axis=1)
    _, azimuths_deg, elevations_deg, residuals_m, cn0s_db_hz, dopplers_hz, _ = flat
    cn0s_db_hz[np.isnan(cn0s_db_hz)] = _USUAL_CN0_DB_HZ
    dopplers_hz[np.isnan(dopplers_hz)] = 0.0
    is_solved = np.isfinite(azimuths_deg + elevations_deg + residuals_m)
    fixes = np.repeat(np.arange(len(ranges)), [each.table.shape[1] for each in ranges])
    counts = np.bincount(fixes[is_solved], minlength=len(ranges))
    table = np.zeros((len(flat), len(ranges), counts.max()))
    table[:, np.arange(counts.max()) < counts[:, None]] = flat[:, is_solved]
    return table, counts


def _design(azimuths_rad: Floats, elevations_rad: Floats, dopplers_hz: Floats) -> Floats:
    """The solver's five states. The systems' small biases stay as the fix found them."""
    east = -np.cos(elevations_rad) * np.sin(azimuths_rad)
    north = -np.cos(elevations_rad) * np.cos(azimuths_rad)
    rates_m_per_s = -L1_WAVELENGTH_M * dopplers_hz  # the oscillator's part is common, so the bias takes it
    return np.stack([east, north, -np.sin(elevations_rad), np.ones(east.shape), rates_m_per_s], axis=-1)


def _inverses(matrices: Floats) -> Floats:
    return np.asarray(np.linalg.inv(matrices), float)


def _horizontal_m2(covariances_m2: Floats) -> Floats:
    traces_m2: Floats = np.trace(covariances_m2[:, :UP, :UP], axis1=1, axis2=2)
    return traces_m2


@lru_cache(maxsize=64)
def _subchips(signals: tuple[str, ...]) -> int:
    return max((len(MEASURABLE[name].subchips) for name in signals if name in MEASURABLE), default=1)
