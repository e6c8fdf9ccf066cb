"""The times at which a set of Dopplers could have been seen, when the clock cannot be trusted.

Time is added to the Doppler equations as an unknown, beside the place and the oscillator's offset, and the
fit is started every half hour (Fernández-Hernández and Borre 2016, "Snapshot positioning without
initial information"). Most instants are ruled out first, because no place on Earth then sees all of the
satellites. An orbit that is carried on for weeks is still good enough for this.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from millifix.constants import EARTH_ROTATION_RAD_PER_S, L1_WAVELENGTH_M
from millifix.effort import Allowance
from millifix.geodesy.wgs84 import ECCENTRICITY_SQUARED, EQUATORIAL_RADIUS_M
from millifix.hints import Prior
from millifix.measurement import Measurement
from millifix.navigation.grid import DopplerGate
from millifix.numerics.arrays import Floats
from millifix.orbits.propagation import propagate
from millifix.orbits.sky import Orbits, Sky, States
from millifix.orbits.time import DAY_S, GpsTime

FEWEST = 6  # satellites. Five fit the Dopplers at many times, and their code phases at any
GOOD_FIT_HZ = 40.0  # by judgement, from the scatter of Dopplers below
CARRIED_S = 15.0 * DAY_S  # by judgement, the furthest that an orbit is carried to rank the days

_SYSTEMS = "GECJ"  # whose records are Keplerian orbits, and so can be carried on
_MOST_SATELLITES = 9  # the strongest. More cost time, and add nothing
_GM_M3_PER_S2 = 3.986005e14  # IS-GPS-200, Table 20-IV
_STEP_S = 1_800.0
_CHUNK_S = 8.0 * DAY_S  # searched at once, which bounds the memory
# The step and the following limits were tuned on random skies of six and eight GPS satellites, in which they
# miss the true time about once in 200. The horizon is 76 degrees round the Earth from a satellite.
_FURTHEST_FROM_MIDDLE_RAD = math.radians(103)
_FURTHEST_APART_RAD = math.radians(2 * 84)
_START_RING_RAD = math.radians(18)  # where the sign of Doppler is lost, the fit also starts around the middle
_RING_STARTS = 3
# After each of these iterations, a fit whose rms residual is over the limit is dropped.
_LIMITS_HZ = (math.inf, math.inf, 900.0, 500.0, 300.0, 200.0, DopplerGate.STILL.value)
_LONGEST_MOVE = np.array([0.3, 0.3, 1_200.0])  # in one iteration: radians east and north, and seconds
_LOWEST_SINE = math.sin(math.radians(-8))
_DOPPLER_SIGMA_HZ = 15.0  # measured on the park walk: 7 to 10 Hz when strong, and 30 or more near zero
_REGION_SIGMAS = 4.0
_SAME_TIME_S = 300.0
_SAME_PLACE_RAD = 0.05
_MOST_KEPT = 128
# Measured, for one satellite.
_INSTANT_WORK_S = 0.6e-6
_ITERATION_WORK_S = 1.0e-6


class LikelyTime(NamedTuple):
    """A time and place at which the Dopplers fit, with bounds on each."""

    time: GpsTime
    span_s: float
    place: Prior
    residual_hz: float  # rms, for each Doppler beyond the four unknowns
    satellites: tuple[str, ...]
    left_out: frozenset[str] = frozenset()  # those that had to be, for the rest to fit


class _Fits(NamedTuple):
    """A row for each start."""

    normals: Floats  # of the ellipsoid, at the receiver
    times_s: Floats  # from the sky's time
    offsets_hz: Floats

    def take(self, rows: np.ndarray) -> "_Fits":
        return _Fits(self.normals[rows], self.times_s[rows], self.offsets_hz[rows])


def likely_times(
    measurements: Sequence[Measurement],
    orbits: Orbits,
    middle: GpsTime,
    reach_s: float,
    *,
    mirror_hz: float | None,
    offset_hz: float,
    allowance: Allowance,
) -> list[LikelyTime]:
    """Search `reach_s` either side of `middle`, from the middle outward, and return the best fits first.

    GPS repeats its sky every sidereal day, so there is usually one for each day near the true one.
    `offset_hz` is the oscillator's expected offset, and `mirror_hz` the axis about which a Doppler may be
    mirrored.
    """
    usable = [peak for peak in measurements if peak.has_doppler and peak.satellite[0] in _SYSTEMS]
    if len(usable) <= 4:  # nothing is left to judge a fit by, as when a receiver's log gives only ranges
        return []
    usable.sort(key=lambda peak: -peak.significance)
    found: list[LikelyTime] = []
    for subset in _subsets(usable):
        dopplers_hz = {peak.satellite: peak.doppler_hz for peak in subset}
        left_out = frozenset(peak.satellite for peak in usable).difference(dopplers_hz)
        fits = _search(dopplers_hz, orbits, middle, reach_s, mirror_hz, offset_hz, allowance)
        found += [each._replace(left_out=left_out) for each in fits]
        if any(each.residual_hz < GOOD_FIT_HZ for each in found):
            break
    return _distinct(found)[:_MOST_KEPT]


def _subsets(peaks: list[Measurement]) -> Iterator[list[Measurement]]:
    """One false peak or false orbit spoils a fit, so after all of them each is left out in turn."""
    yield peaks
    at_once = min(max(len(peaks) - _MOST_SATELLITES, 1), 3)
    if len(peaks) > FEWEST:
        for first in reversed(range(0, min(len(peaks), _MOST_SATELLITES), at_once)):
            yield peaks[:first] + peaks[first + at_once :]


def _search(
    dopplers_hz: dict[str, float],
    orbits: Orbits,
    middle: GpsTime,
    reach_s: float,
    mirror_hz: float | None,
    offset_hz: float,
    allowance: Allowance,
) -> list[LikelyTime]:
    count = math.ceil(2 * reach_s / _CHUNK_S)
    half_s = reach_s / count
    found: list[LikelyTime] = []
    for offset_s in sorted(((2 * k + 1) * half_s - reach_s for k in range(count)), key=abs):
        sky = orbits.carried_to(middle.plus(offset_s), list(dopplers_hz))
        sky = sky.take(np.flatnonzero(np.abs(sky.age_s) < CARRIED_S + _CHUNK_S)[:_MOST_SATELLITES])
        times_s = np.linspace(-half_s, half_s, math.ceil(2 * half_s / _STEP_S) + 1)
        if len(sky) < min(len(dopplers_hz), FEWEST) or not allowance.take(
            len(times_s) * len(sky) * _INSTANT_WORK_S
        ):
            continue
        search = _DopplerFit(sky, np.array([dopplers_hz[name] for name in sky.satellites]), mirror_hz)
        fits = search.starts(times_s, offset_hz)
        allowance.charge(len(fits.times_s) * len(sky) * 4 * _ITERATION_WORK_S)
        found += search.solve(fits, half_s)
        found = _distinct(found)[:_MOST_KEPT]
    return found


class _DopplerFit:
    """Fits many starts at once, by Gauss and Newton's method."""

    def __init__(self, sky: Sky, dopplers_hz: Floats, mirror_hz: float | None) -> None:
        self._sky = sky
        self._dopplers_hz = dopplers_hz
        self._mirror_hz = mirror_hz

    def _states(self, times_s: Floats) -> tuple[Floats, Floats]:
        """Positions and velocities, by time and satellite."""
        count = len(self._sky)
        repeated = self._sky.elements.take(np.tile(np.arange(count), len(times_s)))
        time = self._sky.time
        states = States(*propagate(repeated, time.whole_s, np.repeat(times_s + time.fraction_s, count)))
        return states.position_ecef_m.reshape(-1, count, 3), states.velocity_ecef_m_per_s.reshape(
            -1, count, 3
        )

    def starts(self, times_s: Floats, offset_hz: float) -> _Fits:
        """Under the middle of the satellites, at each time when one place might see them all."""
        directions = _units(self._states(times_s)[0])
        middles = _units(directions.sum(axis=1))
        is_near_middle = (directions @ middles[..., None]).min(axis=(1, 2)) > math.cos(
            _FURTHEST_FROM_MIDDLE_RAD
        )
        is_together = (directions @ directions.swapaxes(1, 2)).min(axis=(1, 2)) > math.cos(
            _FURTHEST_APART_RAD
        )
        middles = middles[is_near_middle & is_together]
        times_s = times_s[is_near_middle & is_together]
        normals = [middles]
        if self._mirror_hz is not None:
            east, north = _axes(middles)
            for turn_rad in np.arange(_RING_STARTS) * math.tau / _RING_STARTS:
                step = _START_RING_RAD * (math.cos(turn_rad) * east + math.sin(turn_rad) * north)
                normals.append(_units(middles + step))
        times_s = np.tile(times_s, len(normals))
        return _Fits(np.concatenate(normals), times_s, np.full(len(times_s), offset_hz))

    def solve(self, fits: _Fits, half_s: float) -> list[LikelyTime]:
        for limit_hz in _LIMITS_HZ:
            residuals_hz, design, _ = self._linearised(fits)
            kept = np.sqrt((residuals_hz**2).mean(axis=1)) < limit_hz
            fits = _moved(fits.take(kept), _normal_inverse(design[kept]), design[kept], residuals_hz[kept])
        residuals_hz, design, sines = self._linearised(fits)
        rms_hz = np.sqrt((residuals_hz**2).sum(axis=1) / (len(self._sky) - 4))
        covariances = _normal_inverse(design) * np.maximum(rms_hz, _DOPPLER_SIGMA_HZ)[:, None, None] ** 2
        is_possible = (sines.min(axis=1, initial=1.0) > _LOWEST_SINE) & (rms_hz < DopplerGate.STILL.value)
        rows = np.flatnonzero(is_possible & (np.abs(fits.times_s) < half_s + _SAME_TIME_S))
        return [self._likely(fits.normals[k], fits.times_s[k], covariances[k], rms_hz[k]) for k in rows]

    def _linearised(self, fits: _Fits) -> tuple[Floats, Floats, Floats]:
        """The residuals, their slopes by east, north, time and offset, and the sines of the elevations."""
        positions_m, velocities = self._states(fits.times_s)
        accelerations = _accelerations(positions_m, velocities)
        lines_m = positions_m - _surface_m(fits.normals)[:, None]
        ranges_m = np.sqrt(_dots(lines_m, lines_m))
        lines = lines_m / ranges_m
        receding = _dots(velocities, lines)
        turning = (velocities - receding * lines) / ranges_m  # the rate of the line of sight
        predicted_hz = fits.offsets_hz[:, None] - receding[..., 0] / L1_WAVELENGTH_M
        residuals_hz = self._dopplers_hz - predicted_hz
        if self._mirror_hz is not None:
            mirrored_hz = 2 * self._mirror_hz - self._dopplers_hz - predicted_hz
            residuals_hz = np.where(np.abs(mirrored_hz) < np.abs(residuals_hz), mirrored_hz, residuals_hz)
        by_place = [(turning @ axis[..., None])[..., 0] * EQUATORIAL_RADIUS_M for axis in _axes(fits.normals)]
        by_time = -(_dots(accelerations, lines) + _dots(velocities, turning))[..., 0]
        design = np.stack([*by_place, by_time, np.full_like(by_time, L1_WAVELENGTH_M)], axis=2)
        return residuals_hz, design / L1_WAVELENGTH_M, (lines @ fits.normals[..., None])[..., 0]

    def _likely(self, normal: Floats, time_s: float, covariance: Floats, rms_hz: float) -> LikelyTime:
        x, y, z = normal.tolist()
        place_sigma_m = EQUATORIAL_RADIUS_M * math.sqrt(covariance[0, 0] + covariance[1, 1])
        place = Prior(
            latitude_deg=math.degrees(math.asin(z)),
            longitude_deg=math.degrees(math.atan2(y, x)),
            uncertainty_m=min(max(_REGION_SIGMAS * place_sigma_m, 200e3), 1_500e3),
        )
        span_s = min(max(_REGION_SIGMAS * math.sqrt(covariance[2, 2]), 90.0), 900.0)
        return LikelyTime(
            self._sky.time.plus(float(time_s)), span_s, place, float(rms_hz), self._sky.satellites
        )


def _normal_inverse(design: Floats) -> Floats:
    """The small ridge keeps a degenerate sky from raising."""
    return np.linalg.inv(design.swapaxes(1, 2) @ design + 1e-6 * np.eye(4)).astype(float)


def _moved(fits: _Fits, inverse: Floats, design: Floats, residuals_hz: Floats) -> _Fits:
    steps = (inverse @ design.swapaxes(1, 2) @ residuals_hz[..., None])[..., 0]
    steps /= np.maximum((np.abs(steps[:, :3]) / _LONGEST_MOVE).max(axis=1, keepdims=True), 1.0)
    east, north = _axes(fits.normals)
    normals = _units(fits.normals + steps[:, :1] * east + steps[:, 1:2] * north)
    return _Fits(normals, fits.times_s + steps[:, 2], fits.offsets_hz + steps[:, 3])


def _distinct(found: list[LikelyTime]) -> list[LikelyTime]:
    """Many starts lead to the same fit. The best comes first."""
    by_time: dict[int, list[LikelyTime]] = {}
    kept = []
    for each in sorted(found, key=lambda each: each.residual_hz):
        slot = round(each.time.whole_s / _SAME_TIME_S)
        if not any(_is_same_place(each.place, other.place) for other in by_time.get(slot, ())):
            kept.append(each)
            for near in (slot - 1, slot, slot + 1):
                by_time.setdefault(near, []).append(each)
    return kept


def _is_same_place(first: Prior, second: Prior) -> bool:
    east_deg = math.remainder(second.longitude_deg - first.longitude_deg, 360)
    east_deg *= math.cos(math.radians(first.latitude_deg))
    return math.radians(math.hypot(east_deg, second.latitude_deg - first.latitude_deg)) < _SAME_PLACE_RAD


def _accelerations(positions_m: Floats, velocities: Floats) -> Floats:
    """Gravity with the centrifugal and Coriolis terms, in the Earth-fixed frame."""
    squares_m2 = _dots(positions_m, positions_m)
    accelerations: Floats = positions_m * (-_GM_M3_PER_S2 / (squares_m2 * np.sqrt(squares_m2)))
    spin = EARTH_ROTATION_RAD_PER_S
    accelerations[..., 0] += spin * (spin * positions_m[..., 0] + 2 * velocities[..., 1])
    accelerations[..., 1] += spin * (spin * positions_m[..., 1] - 2 * velocities[..., 0])
    return accelerations


def _dots(first: Floats, second: Floats) -> Floats:
    dots: Floats = np.einsum("...k,...k", first, second)[..., None]
    return dots


def _units(vectors: Floats) -> Floats:
    units: Floats = vectors / np.sqrt(_dots(vectors, vectors))
    return units


def _axes(normals: Floats) -> tuple[Floats, Floats]:
    """East and north."""
    longitudes_rad = np.arctan2(normals[:, 1], normals[:, 0])
    east = np.column_stack([-np.sin(longitudes_rad), np.cos(longitudes_rad), np.zeros(len(normals))])
    return east, np.cross(normals, east).astype(np.float64)


def _surface_m(normals: Floats) -> Floats:
    radii_m = EQUATORIAL_RADIUS_M / np.sqrt(1 - ECCENTRICITY_SQUARED * normals[:, 2:] ** 2)
    surface_m: Floats = radii_m * normals * [1, 1, 1 - ECCENTRICITY_SQUARED]
    return surface_m
