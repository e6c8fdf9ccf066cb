"""Smoothing a device's fixes into a track.

Place and height are smoothed apart, because a height is often steady while the place is not. Then each fix's
ranges are read again in the light of its neighbours, and the track is smoothed anew from what they say.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime
from itertools import islice, pairwise
from typing import NamedTuple

import numpy as np

from millifix.errors import require_time, require_type
from millifix.geodesy.wgs84 import geodetic_from_ecef
from millifix.navigation.integrity import radius_m
from millifix.outcome import Fix
from millifix.tracks.kalman import RESTART
from millifix.tracks.ranges import Ranges
from millifix.tracks.stretch import Stretch, smooth_stretch

_CHUNK = 1000
_OVERLAP = 100
_INTERVAL_GAIN = 0.2  # a judgement


class TrackPoint(NamedTuple):
    """The fields of a `Fix` that `smooth` needs. Use this to smooth positions that you have stored.

    Each field has the same meaning as in a `Fix`.
    """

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
    """The position of one fix after smoothing.

    Attributes:
        latitude_deg: On WGS 84, positive to the north.
        longitude_deg: On WGS 84, positive to the east.
        height_m: The height above the WGS 84 ellipsoid.
        accuracy_m: The horizontal radius that holds 68 % of errors.
        outlier: True if the fix's own position was ignored, so that this one comes from its neighbours.
        starts_segment: True for the first fix of the track, and for the first after a gap.
        covariance_en_m2: The horizontal covariance: east-east, east-north and north-north.
    """

    latitude_deg: float
    longitude_deg: float
    height_m: float
    accuracy_m: float
    outlier: bool
    starts_segment: bool
    covariance_en_m2: tuple[float, float, float] | None = None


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
    """Yield a smoothed position for each of one device's fixes, which must be in order of time.

    A fix that is far from its neighbours is marked as an `outlier`. Memory use does not grow with the length
    of the track.

    Examples:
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
    return smooth_with_ranges(
        (_checked(fix), Ranges.of(fix) if isinstance(fix, Fix) else None) for fix in fixes
    )


def smooth_with_ranges(fixes: Iterable[tuple[Fix | TrackPoint, Ranges | None]]) -> Iterator[Smoothed]:
    """As `smooth`, for fixes whose satellites were stored apart."""
    rest = iter(fixes)
    held = list(islice(rest, _CHUNK))
    done = 0
    while more := list(islice(rest, _CHUNK)):
        yield from _smooth_chunk(held)[done:-_OVERLAP]
        held = held[-2 * _OVERLAP :] + more
        done = _OVERLAP
    if held:
        yield from _smooth_chunk(held)[done:]


def _checked(fix: Fix | TrackPoint) -> Fix | TrackPoint:
    require_type("fixes", fix, (Fix, TrackPoint), "only outcomes that are a Fix")
    require_time("time", fix.time)
    return fix


def _smooth_chunk(fixes: Sequence[tuple[Fix | TrackPoint, Ranges | None]]) -> list[Smoothed]:
    points = [point for point, _ in fixes]
    if len(points) == 1:  # as are most tracks of a large fleet's latest fixes
        return [_as_it_is(points[0])]
    steps_s = np.array([0.0, *(max((b.time - a.time).total_seconds(), 0.0) for a, b in pairwise(points))])
    usual_s = float(np.median(steps_s[1:]))
    gaps = [k == 0 or is_gap(step_s, usual_s) for k, step_s in enumerate(steps_s.tolist())]
    steps_s[gaps] = RESTART
    table = np.array([_numbers(point) for point in points])
    stretch = Stretch(
        steps_s=steps_s,
        usual_s=usual_s,
        latitudes_rad=np.radians(table[:, 0]),
        longitudes_rad=np.radians(table[:, 1]),
        heights_m=table[:, 2],
        covariances_en_m2=table[:, [[3, 4], [4, 5]]],
        vertical_accuracies_m=table[:, 6],
        velocities_enu_m_per_s=table[:, 7:10],
        velocity_accuracies_m_per_s=table[:, 10],
        ranges=[ranges for _, ranges in fixes],
    )
    results = []
    for k, (position_ecef_m, height_m, covariance, outlier) in enumerate(
        zip(*smooth_stretch(stretch), strict=True)
    ):
        latitude_rad, longitude_rad, _ = geodetic_from_ecef(position_ecef_m)
        (east, cross), (_, north) = covariance.tolist()
        place = (math.degrees(latitude_rad), math.degrees(longitude_rad), float(height_m))
        results.append(
            Smoothed(*place, radius_m(covariance, 0.68), bool(outlier), gaps[k], (east, cross, north))
        )
    return results


def _as_it_is(point: Fix | TrackPoint) -> Smoothed:
    east, cross, north = point.covariance_en_m2
    accuracy_m = radius_m(np.array([[east, cross], [cross, north]], float), 0.68)
    place = (point.latitude_deg, point.longitude_deg, point.height_m)
    return Smoothed(*place, accuracy_m, False, True, (east, cross, north))


def _numbers(point: Fix | TrackPoint) -> tuple[float, ...]:
    motion = (0.0, 0.0, 0.0, math.inf)
    if point.velocity_enu_m_per_s and point.velocity_accuracy_m_per_s is not None:
        motion = (*point.velocity_enu_m_per_s, point.velocity_accuracy_m_per_s)
    place = (point.latitude_deg, point.longitude_deg, point.height_m)
    return (*place, *point.covariance_en_m2, point.vertical_accuracy_m, *motion)
