"""A rough place from three to five satellites, by Dopplers and ranges or by Dopplers alone.

See van Diggelen 2009, 8.3. It holds only for a receiver at rest, and is given only if the Dopplers
agree with that.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri

from millifix.constants import L1_HZ, SPEED_OF_LIGHT_M_PER_S
from millifix.geodesy.wgs84 import ecef_from_geodetic, enu_axes, geodetic_from_ecef
from millifix.hints import Hints, Prior
from millifix.measurement import Measurement
from millifix.navigation.candidate import Candidate
from millifix.navigation.geometry import MILLISECOND_M, View, view_from, whole_periods
from millifix.navigation.grid import DopplerGate, Grid, Region
from millifix.navigation.integrity import radius_m
from millifix.navigation.least_squares import weighted_fit
from millifix.navigation.solver import (
    BIAS,
    STATES,
    TIME,
    UP,
    Solution,
    design_matrix,
    model_sigmas_m,
    stepped,
)
from millifix.navigation.surface import surface_of, surface_prior
from millifix.navigation.velocity import still_dopplers_hz
from millifix.numerics.arrays import Floats
from millifix.orbits.sky import Orbits, Sky
from millifix.orbits.time import GpsTime
from millifix.signals.catalog import usual_signal

FEWEST = 3
MOST = 5

# Within these the prior gives the whole milliseconds, as no range is out by half of one.
_WIDEST_PRIOR_M = 50_000.0
_WIDEST_TIME_S = 60.0
# The rest are judgements, which `benchmarks.rough` scores on a real walk.
# By Dopplers alone a hertz is worth some 2 km, and a second of time nearly 1 km.
_WORST_DOPPLER_M = 250_000.0
_WIDEST_DOPPLER_TIME_S = 300.0
_DOPPLER_STARTS = 12
_STARTS_APART_M = 500_000.0
_UNKNOWN_HEIGHT_M = 1_500.0
_WALKING_HZ = 4.0
# With so little to check it against, a range may hide multipath.
_UNCHECKED_RANGE_M = 30.0
_NUDGES = np.array([100.0, 100.0, 100.0, 0.0, 0.1])  # of each state, to differentiate the Dopplers
_RIVAL_CHI_SQUARE = 6.0  # odds of 20


class _Fit(NamedTuple):
    chi_square: float
    candidate: Candidate


def gives_integers(hints: Hints) -> bool:
    is_near = hints.prior is not None and hints.prior.uncertainty_m <= _WIDEST_PRIOR_M
    return is_near and hints.time_uncertainty_s <= _WIDEST_TIME_S


def solve_mixed(
    measurements: Sequence[Measurement], hints: Hints, orbits: Orbits, mirror_hz: float | None = None
) -> Candidate | None:
    """By ranges and Dopplers, which needs hints that give the ranges' whole milliseconds."""
    if not hints.prior or not gives_integers(hints):
        return None
    measurements, sky = _usable(measurements, hints, orbits)
    if len(measurements) < FEWEST:
        return None
    best = _best(measurements, hints, sky, [hints.prior], mirror_hz, with_ranges=True)
    surface = surface_of(hints)
    if best and surface and (under := surface_prior(surface, best.solution.position_ecef_m, best.accuracy_m)):
        prior = replace(hints.prior, height_m=under.height_m, height_uncertainty_m=under.height_uncertainty_m)
        best = (
            _best(measurements, replace(hints, prior=prior), sky, [prior], mirror_hz, with_ranges=True)
            or best
        )
    if not (best and best.accuracy_m <= _WIDEST_PRIOR_M / 2):
        return None
    return _within(hints.prior, best)


def _within(prior: Prior, candidate: Candidate) -> Candidate:
    """Bring a position that lies outside its prior to the prior's edge, and widen its accuracy by that move.

    If the prior is true, the edge is nearer the truth than any point beyond it.
    """
    solution = candidate.solution
    latitude_rad, longitude_rad, _ = geodetic_from_ecef(solution.position_ecef_m)
    to_prior_m = enu_axes(latitude_rad, longitude_rad)[:UP] @ (_ecef_m(prior) - solution.position_ecef_m)
    apart_m = math.hypot(*to_prior_m)
    outside_m = apart_m - prior.uncertainty_m
    if outside_m <= 0:
        return candidate
    step = np.zeros(len(solution.covariance))
    step[:UP] = to_prior_m * outside_m / apart_m
    estimate = stepped(solution, step, solution.covariance)
    return replace(candidate, estimate=estimate, accuracy_m=math.hypot(candidate.accuracy_m, outside_m))


def solve_dopplers(
    measurements: Sequence[Measurement], hints: Hints, orbits: Orbits, mirror_hz: float | None = None
) -> Candidate | None:
    """By Dopplers alone, if that says more than the prior. Three fit somewhere whatever they are, so it
    takes a fourth or a prior to check them."""
    measurements, sky = _usable(measurements, hints, orbits)
    prior = hints.prior if hints.prior and hints.prior.uncertainty_m <= 4 * _WORST_DOPPLER_M else None
    needed = FEWEST if prior else FEWEST + 1
    if len(measurements) < needed or hints.time_uncertainty_s > _WIDEST_DOPPLER_TIME_S:
        return None
    grid = Grid(Region(hints.prior, sky.time, 0.0), orbits, mirror_hz)
    starts = grid.doppler_places(measurements, _DOPPLER_STARTS, _STARTS_APART_M)
    best = _best(measurements, hints, sky, starts, mirror_hz, with_ranges=False)
    worst_m = min(_WORST_DOPPLER_M, prior.uncertainty_m if prior else math.inf)
    return best if best and best.accuracy_m <= worst_m else None


def _usable(
    measurements: Sequence[Measurement], hints: Hints, orbits: Orbits
) -> tuple[list[Measurement], Sky]:
    sky = orbits.sky_at(GpsTime.from_utc(hints.captured_at))
    rows = {name: row for row, name in enumerate(sky.satellites) if sky.healthy[row]}
    usable = [m for m in measurements if m.satellite in rows and m.has_doppler]
    return usable, sky.take(np.array([rows[m.satellite] for m in usable]))


def _best(
    measurements: list[Measurement],
    hints: Hints,
    sky: Sky,
    starts: Sequence[Prior],
    mirror_hz: float | None,
    *,
    with_ranges: bool,
) -> Candidate | None:
    """The best fit, with an accuracy that reaches any other place that fits nearly as well."""
    fits = [
        fit
        for start in map(_ecef_m, starts)
        for signed in _signings(measurements, view_from(sky, start), mirror_hz)
        if (fit := _fit(signed, hints, sky, start, with_ranges=with_ranges))
    ]
    if not fits:
        return None
    least, best = min(fits, key=lambda fit: fit.chi_square)
    rivals = (each.solution for chi_square, each in fits if chi_square < least + _RIVAL_CHI_SQUARE)
    apart_m = max(math.dist(each.position_ecef_m, best.solution.position_ecef_m) for each in rivals)
    return replace(best, accuracy_m=max(best.accuracy_m, apart_m))


def _signings(
    measurements: list[Measurement], view: View, mirror_hz: float | None
) -> Iterator[list[Measurement]]:
    """With a mirror each Doppler may be its own image. Yield the choices that suit a place near this."""
    if mirror_hz is None:
        yield measurements
        return
    still_hz = still_dopplers_hz(view)
    for signed in product(*((m, m.with_doppler(2 * mirror_hz - m.doppler_hz)) for m in measurements)):
        if np.std([m.doppler_hz for m in signed] - still_hz) < DopplerGate.STILL.value:
            yield list(signed)


def _ecef_m(place: Prior) -> Floats:
    latitude_rad = math.radians(place.latitude_deg)
    longitude_rad = math.radians(place.longitude_deg)
    return ecef_from_geodetic(latitude_rad, longitude_rad, float(place.height_m))


def _fit(
    measurements: list[Measurement], hints: Hints, sky: Sky, start: Floats, *, with_ranges: bool
) -> _Fit | None:
    """The rows are the ranges, the Dopplers, the height and the time."""
    prior = hints.prior
    count = len(measurements)
    place = start
    offset_s = 0.0
    view = view_from(sky, start)
    dopplers_hz = np.array([m.doppler_hz for m in measurements])
    ranges_m = _whole_ranges_m(measurements, view)
    sigmas = _sigmas(measurements, hints, sky, view)
    weights = sigmas**-2
    prior_weights = np.zeros(STATES + 1)
    if not with_ranges:
        weights[:count] = 0.0
        prior_weights[BIAS] = 1.0

    for _ in range(6):
        latitude_rad, longitude_rad, height_m = geodetic_from_ecef(place)
        axes = enu_axes(latitude_rad, longitude_rad)
        view = view_from(sky, place, offset_s)
        design = np.zeros((2 * count + 2, STATES + 1))  # the last state is the oscillator's offset
        design[:count, :STATES] = design_matrix(list(map(usual_signal, sky.satellites)), view)[:, :STATES]
        for column in np.flatnonzero(_NUDGES):
            nudge = np.eye(STATES)[column] * _NUDGES
            moved = view_from(sky, place + nudge[:BIAS] @ axes, offset_s + nudge[TIME])
            design[count:-2, column] = (still_dopplers_hz(moved) - still_dopplers_hz(view)) / _NUDGES[column]
        design[count:-2, STATES] = 1
        design[-2, UP] = 1
        design[-1, TIME] = 1
        held = [(prior.height_m if prior else 0.0) - height_m, -offset_s]
        prefit_residuals = np.concatenate(
            [ranges_m - view.pseudorange_m, dopplers_hz - still_dopplers_hz(view), held]
        )
        step, covariance, residuals = weighted_fit(design, prefit_residuals, weights, prior_weights)
        moved_m = float(np.abs(step[:BIAS]).max())
        if not moved_m < (MILLISECOND_M if with_ranges else 4 * _STARTS_APART_M):
            return None
        place = place + step[:BIAS] @ axes
        offset_s = offset_s + float(step[TIME])
        if moved_m < 1.0:
            break

    accuracy_m = radius_m(covariance, 0.68)
    redundancy = count - 3  # the Dopplers, less east, north and the oscillator
    if with_ranges:
        redundancy += count - 1  # less the bias
    chi_square = float(weights @ residuals**2)
    is_near = not prior or math.dist(place, _ecef_m(prior)) <= prior.uncertainty_m + 3 * accuracy_m
    is_in_view = view.elevation_rad.min() > -0.05
    if not (is_near and is_in_view and moved_m < accuracy_m) or chi_square > chdtri(max(redundancy, 1), 0.01):
        return None
    solution = Solution(
        time=sky.time.plus(offset_s),
        position_ecef_m=place,
        biases_m=step,
        covariance=covariance,
        variance_factor=1.0,
        measurements=tuple(measurements),
        sky=sky,
        design=design[:count],
        sigmas_m=sigmas[:count],
        weights=sigmas[:count] ** -2,
        residuals_m=residuals[:count],
        used=np.ones(count, bool),
        view=view,
        redundancy=redundancy,
    )
    candidate = Candidate(
        solution=solution,
        estimate=solution,
        motion=None,
        log_odds=0.0,
        accuracy_m=accuracy_m,
        protection_level_m=math.inf,
    )
    return _Fit(chi_square, candidate)


def _whole_ranges_m(measurements: list[Measurement], view: View) -> Floats:
    fractions_m: Floats = SPEED_OF_LIGHT_M_PER_S * np.array(
        [m.code_phase_s * (1 + m.doppler_hz / L1_HZ) for m in measurements]
    )
    highest = int(view.elevation_rad.argmax())
    integers = whole_periods(fractions_m / MILLISECOND_M, view.pseudorange_m / MILLISECOND_M, highest)
    return fractions_m + MILLISECOND_M * integers


def _sigmas(measurements: list[Measurement], hints: Hints, sky: Sky, view: View) -> Floats:
    noise_m = np.hypot([m.range_sigma_m for m in measurements], _UNCHECKED_RANGE_M)
    dopplers_hz = np.hypot([m.doppler_sigma_hz for m in measurements], _WALKING_HZ)
    height_m = (hints.prior and hints.prior.height_uncertainty_m) or _UNKNOWN_HEIGHT_M
    time_s = max(hints.time_uncertainty_s / math.sqrt(3), 1e-3)
    return np.concatenate([np.hypot(noise_m, model_sigmas_m(sky, view)), dopplers_hz, [height_m, time_s]])
