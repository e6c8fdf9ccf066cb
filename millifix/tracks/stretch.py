"""Smoothing one run of consecutive fixes, as arrays."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from millifix.geodesy.wgs84 import ecef_from_geodetic, enu_axes
from millifix.numerics.arrays import Floats, Mask
from millifix.tracks.kalman import NO_VELOCITY_M2_PER_S2, REST, Readings, Track, smoothed
from millifix.tracks.ranges import Offsets, RangeEquations, Ranges, has_enough

# These are judgements, made with a real walk, three real drives and three receivers at rest in view.
_POWER_COUNT = 10
_VERTICAL_SHARE = 0.01  # of the horizontal powers
_WIDEST_USEFUL_PRIOR = 4.0  # in a fix's own variances. With a wider one its ranges would say the same again
# Of a fix's own covariance. It is added to the fix's prior and to what it says, as neighbours share echoes.
_SHARED_DOUBT = 0.15
# Sparse fixes gained little from their ranges, and a year of them must draw quickly. So of fixes further
# apart than this, only so many in a stretch are refitted, the least accurate first.
_SPARSE_S = 600.0
_MOST_SPARSE_REFITS = 200
_CORRELATED_SHARE = 0.3  # of a fix's variance: orbits, atmosphere and echoes, which neighbours share
_CORRELATED_S = 1800.0  # in which the sky changes enough for those to begin to average out
_LASTING_SHARE = 0.25  # of them, which a place and its ionosphere repeat however long the rest
_LEAST_SMOOTHED_M2 = 0.5**2  # broadcast orbits and one frequency do no better
_LEAST_M2 = 1e-2
_HORIZONTAL = (slice(None), slice(2), slice(2))
_VERTICAL = (slice(None), slice(2, 3), slice(2, 3))


@dataclass(frozen=True, kw_only=True)
class Stretch:
    """Each array has a row for each fix."""

    steps_s: Floats  # `RESTART` for the first, and after a gap
    usual_s: float
    latitudes_rad: Floats
    longitudes_rad: Floats
    heights_m: Floats
    covariances_en_m2: Floats
    vertical_accuracies_m: Floats
    velocities_enu_m_per_s: Floats
    velocity_accuracies_m_per_s: Floats  # infinite where there is no velocity
    ranges: Sequence[Ranges | None]

    @cached_property
    def axes(self) -> Floats:
        return np.array(list(map(enu_axes, self.latitudes_rad.tolist(), self.longitudes_rad.tolist())))

    @cached_property
    def surface_ecef_m(self) -> Floats:
        """The point of the ellipsoid under each fix."""
        angles_rad = zip(self.latitudes_rad.tolist(), self.longitudes_rad.tolist(), strict=True)
        return np.array([ecef_from_geodetic(*each, 0.0) for each in angles_rad])


class SmoothedStretch(NamedTuple):
    surface_ecef_m: Floats
    heights_m: Floats
    covariances_en_m2: Floats
    outliers: Mask


def smooth_stretch(stretch: Stretch) -> SmoothedStretch:
    """Expectation propagation between the track and its fixes.

    What a fix *says* is a normal distribution of its position, at first its own. The track is smoothed from
    those. Each fix's ranges are then refitted with the other fixes as a prior, and that prior is divided
    out of the result to give what the fix now says, so that no fix is counted twice.
    """
    own = Offsets(np.zeros((len(stretch.steps_s), 3)), np.zeros((len(stretch.steps_s), 3, 3)))
    own.covariances_m2[_HORIZONTAL] = _floored(stretch.covariances_en_m2)
    own.covariances_m2[:, 2, 2] = np.maximum(stretch.vertical_accuracies_m**2, _LEAST_M2)
    places, heights = _tracks(stretch, own)
    if said := _by_ranges(stretch, own, _by_neighbours(stretch, own, places, heights)):
        places, heights = _tracks(stretch, said)
    covariances_m2 = _local(stretch, places.covariances_m2) * (1 - _CORRELATED_SHARE)
    covariances_m2 += _CORRELATED_SHARE * _lasting_m2(stretch, own, places)
    covariances_m2 = _floored(covariances_m2, _LEAST_SMOOTHED_M2)
    return SmoothedStretch(places.positions_m, heights.positions_m[:, 0], covariances_m2, places.outliers)


def _tracks(stretch: Stretch, said: Offsets) -> tuple[Track, Track]:
    """Places on the ellipsoid, in Earth-fixed axes so that the poles are nothing special, and heights."""
    axes = stretch.axes
    places_m = stretch.surface_ecef_m + np.einsum("ki,kij->kj", said.enu_m[:, :2], axes[:, :2])
    variances_m2, ellipses = np.linalg.eigh(said.covariances_m2[_HORIZONTAL])
    place_axes = np.concatenate([ellipses.transpose(0, 2, 1) @ axes[:, :2], axes[:, 2:]], axis=1)
    velocities = stretch.velocities_enu_m_per_s
    speeds_m2_per_s2 = np.clip(
        stretch.velocity_accuracies_m_per_s[:, None] ** 2 / 2, _LEAST_M2, NO_VELOCITY_M2_PER_S2
    )
    horizontal = Readings(
        steps_s=stretch.steps_s,
        axes=np.concatenate([place_axes, axes], axis=1),
        values=np.column_stack([np.einsum("kij,kj->ki", place_axes, places_m), velocities * [1, 1, 0]]),
        variances=np.column_stack([variances_m2, variances_m2[:, 0], np.tile(speeds_m2_per_s2, 3)]),
    )
    vertical = Readings(
        steps_s=stretch.steps_s,
        axes=np.ones((len(axes), 2, 1)),
        values=np.column_stack([stretch.heights_m + said.enu_m[:, 2], velocities[:, 2]]),
        variances=np.column_stack([said.covariances_m2[:, 2, 2], 4 * speeds_m2_per_s2]),
    )
    powers = _powers(stretch.usual_s)
    return smoothed(horizontal, powers), smoothed(vertical, powers * _VERTICAL_SHARE)


def _powers(usual_s: float) -> Floats:
    """Rest, and then spectral densities of acceleration in m²/s³ from a slow drift to a fast turn.

    A power q moves a device by about sqrt(q t³ / 3) in a time t, so sparse fixes need smaller ones.
    """
    per_m2 = 3 / max(usual_s, 1.0) ** 3
    least = min(1e-3, per_m2 * 2.0**2)
    most = min(300.0, per_m2 * 100_000.0**2)
    return np.append(REST, np.geomspace(least, most, _POWER_COUNT))


def _by_neighbours(stretch: Stretch, own: Offsets, places: Track, heights: Track) -> Offsets:
    """Where the other fixes put each one: the smoothed track, with what that fix said taken out again."""
    enu_m = np.einsum("kij,kj->ki", stretch.axes, places.positions_m - stretch.surface_ecef_m)
    track = Offsets(enu_m, np.zeros_like(own.covariances_m2))
    track.enu_m[:, 2] = heights.positions_m[:, 0] - stretch.heights_m
    track.covariances_m2[_HORIZONTAL] = _local(stretch, places.covariances_m2)
    track.covariances_m2[_VERTICAL] = heights.covariances_m2
    counted_m2 = own.covariances_m2.copy()  # an outlier counted for nothing
    counted_m2[places.outliers, :2, :2] *= 1e12
    counted_m2[heights.outliers, 2, 2] *= 1e12
    others = _without(track, Offsets(own.enu_m, counted_m2))
    return Offsets(others.enu_m, others.covariances_m2 + _SHARED_DOUBT * own.covariances_m2)


def _by_ranges(stretch: Stretch, own: Offsets, priors: Offsets) -> Offsets | None:
    """What each fix's ranges say, given its prior. Where that prior adds little, the fix stands as it is."""
    ratios = np.diagonal(priors.covariances_m2, axis1=1, axis2=2) / np.diagonal(
        own.covariances_m2, axis1=1, axis2=2
    )
    is_useful = ratios.min(axis=1) < _WIDEST_USEFUL_PRIOR
    chosen = {k: each for k, each in enumerate(stretch.ranges) if each and is_useful[k] and has_enough(each)}
    if not chosen:
        return None
    rows = list(chosen)
    if stretch.usual_s > _SPARSE_S:
        spreads_m2 = np.trace(stretch.covariances_en_m2, axis1=1, axis2=2).tolist()
        rows = sorted(rows, key=spreads_m2.__getitem__)[-_MOST_SPARSE_REFITS:]
    priors = Offsets(priors.enu_m[rows], priors.covariances_m2[rows])
    posteriors, factors = RangeEquations([chosen[k] for k in rows], own.covariances_m2[rows]).posteriors(
        priors
    )
    posteriors.covariances_m2[:, :2, 2] = 0.0
    posteriors.covariances_m2[:, 2, :2] = 0.0
    fresh = _without(posteriors, priors)
    said = Offsets(own.enu_m.copy(), own.covariances_m2.copy())
    said.enu_m[rows] = fresh.enu_m
    said.covariances_m2[rows] = (
        fresh.covariances_m2 * factors[:, None, None] + _SHARED_DOUBT * own.covariances_m2[rows]
    )
    return said


def _without(both: Offsets, part: Offsets) -> Offsets:
    """Divide one normal distribution by another: what was known before `part` was added."""
    part_weights = np.linalg.inv(part.covariances_m2)
    weights = np.linalg.inv(both.covariances_m2) - part_weights
    covariances_m2 = np.zeros_like(weights)
    for block in (
        _HORIZONTAL,
        _VERTICAL,
    ):  # where nothing else is known, rounding may leave less than nothing
        covariances_m2[block] = np.linalg.inv(_floored(weights[block], 1e-8))
    pulls = part_weights @ (both.enu_m - part.enu_m)[..., None]
    return Offsets(both.enu_m + (covariances_m2 @ pulls)[..., 0], covariances_m2)


def _floored(matrices: Floats, least: float = _LEAST_M2) -> Floats:
    values, vectors = np.linalg.eigh(matrices)
    floored: Floats = vectors * np.maximum(values, least)[:, None] @ vectors.transpose(0, 2, 1)
    return floored


def _local(stretch: Stretch, covariances_ecef_m2: Floats) -> Floats:
    east_north = stretch.axes[:, :2]
    return east_north @ covariances_ecef_m2 @ east_north.transpose(0, 2, 1)


def _lasting_m2(stretch: Stretch, own: Offsets, places: Track) -> Floats:
    """The covariance of a single fix about each time. Through a long rest the sky changes, so less lasts."""
    firsts = np.flatnonzero(places.powers != REST)
    counts = np.diff(firsts, append=len(places.powers))
    rests_s = np.add.reduceat(np.where(places.powers == REST, stretch.steps_s, 0.0), firsts)
    weights = np.add.reduceat(np.linalg.inv(own.covariances_m2[_HORIZONTAL]), firsts)
    shares = np.maximum(1 / (1 + rests_s / _CORRELATED_S), _LASTING_SHARE)
    return np.repeat(np.linalg.inv(weights) * (counts * shares)[:, None, None], counts, axis=0)
