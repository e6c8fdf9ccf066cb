"""A Rauch-Tung-Striebel smoother of a device's fixes, with process noise chosen by local likelihood."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime
from itertools import islice, pairwise
from typing import NamedTuple

import numpy as np

from millifix.errors import require_time, require_type
from millifix.geodesy.wgs84 import ecef_from_geodetic, enu_axes, geodetic_from_ecef
from millifix.navigation.integrity import radius_m
from millifix.numerics.arrays import Floats
from millifix.outcome import Fix
from millifix.tracks.kalman import backward, forward

_CHUNK = 1000
_OVERLAP = 100

# Spectral densities of acceleration in m²/s³, from rest to a fast turn. Even with the least, fixes an hour
# apart do not move each other.
_PROCESS_NOISES = np.logspace(-3, 2.5, 12)
# The rest are judgements, made with a real walk through a park in view.
_NEIGHBOURS = 20  # either side, whose likelihood chooses the density at each fix
_VELOCITY_NOISE_M_PER_S = 0.5  # an instant's velocity includes a stride or a wingbeat
_CORRELATED_SHARE = 0.4  # of a fix's error, from orbits and atmosphere, which averaging does not remove
_LONGEST_STEP_S = 600.0  # the filter starts afresh after a longer pause
_INTERVAL_GAIN = 0.2


class TrackPoint(NamedTuple):
    """The fields of a `Fix` that the smoother uses."""

    time: datetime
    latitude_deg: float
    longitude_deg: float
    height_m: float
    covariance_en_m2: tuple[float, float, float]
    vertical_accuracy_m: float
    velocity_enu_m_per_s: tuple[float, float, float] | None = None
    velocity_accuracy_m_per_s: float | None = None


@dataclass(frozen=True)
class Smoothed:
    """A fix's position after smoothing. `accuracy_m` is the horizontal radius that holds 68 % of errors."""

    latitude_deg: float
    longitude_deg: float
    height_m: float
    accuracy_m: float
    outlier: bool  # its own position was ignored, and this one comes from its neighbours
    starts_segment: bool  # it is the first, or follows a gap
    covariance_en_m2: tuple[float, float, float] | None = None  # as in a `Fix`


def is_gap(seconds: float, usual_s: float) -> bool:
    """Whether a pause between two fixes breaks a track whose fixes are usually this far apart."""
    return seconds > max(10 * usual_s, 60.0)


def segment_starts(times: Iterable[datetime]) -> Iterator[bool]:
    """For a track that is not smoothed: whether each fix is the first, or follows a gap."""
    last = None
    usual_s = None
    for time in times:
        if last is None:
            yield True
        else:
            step_s = abs((time - last).total_seconds())
            yield usual_s is not None and is_gap(step_s, usual_s)
            if usual_s is None:
                usual_s = step_s
            else:
                # A running mean of the interval, in which one long gap counts for little.
                usual_s += _INTERVAL_GAIN * (min(step_s, 10 * usual_s + 60) - usual_s)
        last = time


def smooth(fixes: Iterable[Fix | TrackPoint]) -> Iterator[Smoothed]:
    """Yield a smoothed position for each of one device's fixes, which must come in order of time.

    Memory is bounded however long the track. A fix far from its neighbours is marked as an `outlier`.

    >>> from datetime import UTC, datetime, timedelta
    >>> noon = datetime(2024, 6, 1, 12, tzinfo=UTC)
    >>> orbits, radio = simulate_orbits(noon), resolve_format("rtl-sdr")
    >>> fixes = []
    >>> for second in range(3):
    ...     time = noon + timedelta(seconds=second)
    ...     place = {"latitude_deg": 51.5, "longitude_deg": -0.1}
    ...     made = simulate(orbits, time=time, format=radio, duration_s=0.012, seed=second, **place)
    ...     fixes.append(locate(made.capture, Hints(captured_at=time, prior=Prior(**place)), orbits))
    >>> [(round(point.latitude_deg, 3), point.outlier) for point in smooth(fixes)]
    [(51.5, False), (51.5, False), (51.5, False)]
    """
    points = map(_checked, fixes)
    held = list(islice(points, _CHUNK))
    done = 0
    while more := list(islice(points, _CHUNK)):
        yield from _smooth_chunk(held)[done:-_OVERLAP]
        held = held[-2 * _OVERLAP :] + more
        done = _OVERLAP
    if held:
        yield from _smooth_chunk(held)[done:]


def _checked(fix: Fix | TrackPoint) -> Fix | TrackPoint:
    require_type("fixes", fix, (Fix, TrackPoint), "only outcomes that are a Fix")
    require_time("time", fix.time)
    return fix


def _smooth_chunk(points: Sequence[Fix | TrackPoint]) -> list[Smoothed]:
    steps_s = np.array([0.0, *(max((b.time - a.time).total_seconds(), 0.0) for a, b in pairwise(points))])
    usual_s = float(np.median(steps_s[1:])) if len(points) > 1 else 0.0
    gaps = [k == 0 or is_gap(step_s, usual_s) for k, step_s in enumerate(steps_s.tolist())]
    cuts = [k for k, gap in enumerate(gaps) if gap or steps_s[k] > _LONGEST_STEP_S]
    results: list[Smoothed] = []
    for first, last in pairwise([*cuts, len(points)]):
        results += _smooth_segment(points[first:last], steps_s[first:last], gaps[first])
    return results


def _smooth_segment(
    points: Sequence[Fix | TrackPoint], steps_s: Floats, after_gap: bool
) -> Iterator[Smoothed]:
    axes, values, variances = map(np.array, zip(*map(_readings, points), strict=True))
    powers = np.full(len(points), _PROCESS_NOISES[0])
    if len(points) > 1:
        costs = [
            forward(steps_s, axes, values, variances, np.full(len(points), power))[2]
            for power in _PROCESS_NOISES
        ]
        window = np.hanning(2 * _NEIGHBOURS + 3)[1:-1]
        nearby = [np.convolve(cost, window)[_NEIGHBOURS:-_NEIGHBOURS] for cost in costs]
        powers = _PROCESS_NOISES[np.argmin(nearby, axis=0)]
    states, covariances, _, outliers, starts = forward(steps_s, axes, values, variances, powers)
    backward(states, covariances, starts, steps_s, axes, powers)

    horizontal = axes[:, :2] @ covariances[:, :3, :3] @ axes[:, :2].transpose(0, 2, 1)
    horizontal *= 1 - _CORRELATED_SHARE**2
    horizontal[:, (0, 1), (0, 1)] += _CORRELATED_SHARE**2 * variances[:, :2]
    for k, outlier in enumerate(outliers.tolist()):
        latitude_rad, longitude_rad, height_m = geodetic_from_ecef(states[k, :3])
        place = (math.degrees(latitude_rad), math.degrees(longitude_rad), height_m)
        turn = enu_axes(latitude_rad, longitude_rad)[:2] @ axes[k, :2].T
        (east, cross), (_, north) = (turn @ horizontal[k] @ turn.T).tolist()
        accuracy_m = radius_m(horizontal[k], 0.68)
        yield Smoothed(*place, accuracy_m, outlier, after_gap and k == 0, (east, cross, north))


def _readings(point: Fix | TrackPoint) -> tuple[Floats, Floats, Floats]:
    """The axes, values and variances that `kalman` takes. Position's are those of its error ellipse."""
    latitude_rad = math.radians(point.latitude_deg)
    longitude_rad = math.radians(point.longitude_deg)
    local = enu_axes(latitude_rad, longitude_rad)
    east, cross, north = point.covariance_en_m2
    angle = math.atan2(2 * cross, east - north) / 2
    mean = (east + north) / 2
    half_gap = math.hypot((east - north) / 2, cross)
    cosine = math.cos(angle)
    sine = math.sin(angle)
    ellipse = np.array([[cosine, sine, 0], [-sine, cosine, 0], [0, 0, 1]]) @ local
    speed_m2_per_s2 = math.inf
    if point.velocity_enu_m_per_s and point.velocity_accuracy_m_per_s is not None:
        speed_m2_per_s2 = point.velocity_accuracy_m_per_s**2 / 2 + _VELOCITY_NOISE_M_PER_S**2
    position_m = ellipse @ ecef_from_geodetic(latitude_rad, longitude_rad, float(point.height_m))
    variances = [mean + half_gap, mean - half_gap, point.vertical_accuracy_m**2]
    return (
        np.concatenate([ellipse, local]),
        np.array([*position_m, *(point.velocity_enu_m_per_s or (0.0, 0.0, 0.0))]),
        np.maximum([*variances, speed_m2_per_s2, speed_m2_per_s2, 4 * speed_m2_per_s2], 1e-2),
    )
