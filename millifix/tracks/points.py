"""From one track's outcomes to the rows of an export."""

import heapq
import math
from collections.abc import Iterable, Iterator
from datetime import datetime
from itertools import tee
from typing import NamedTuple

from millifix.geodesy.geoid import geoid_height_m
from millifix.tracks.ranges import Ranges
from millifix.tracks.smoothing import Smoothed, TrackPoint, segment_starts, smooth_with_ranges


class SnapshotLabels(NamedTuple):
    """What is known of a snapshot whatever its outcome."""

    id: str
    device_id: str | None
    captured_at: datetime
    temperature_c: float | None
    battery_v: float | None
    simulated: bool


class LabelledFix(NamedTuple):
    labels: SnapshotLabels
    point: TrackPoint
    accuracy_m: float
    hdop: float | None
    satellites_used: int
    ranges: Ranges | None = None


class LabelledFailure(NamedTuple):
    labels: SnapshotLabels
    status: str
    reason: str


class ExportPoint(NamedTuple):
    """One exported fix."""

    track: str | None  # the device, or else the recording; None if the fix belongs with no other
    starts_segment: bool
    id: str
    device_id: str | None
    captured_at: datetime
    time: datetime
    latitude_deg: float
    longitude_deg: float
    height_m: float
    height_msl_m: float
    accuracy_m: float
    hdop: float | None
    satellites_used: int
    temperature_c: float | None
    battery_v: float | None
    simulated: bool
    outlier: bool | None  # None unless smoothed
    speed_m_per_s: float | None  # over the ground, from the Dopplers
    course_deg: float | None  # clockwise from true north
    status: str = "fixed"
    covariance_en_m2: tuple[float, float, float] | None = None  # written only on request


class ExportFailure(NamedTuple):
    """An exported snapshot that has no position."""

    track: str | None
    id: str
    device_id: str | None
    captured_at: datetime
    temperature_c: float | None
    battery_v: float | None
    simulated: bool
    status: str
    reason: str


ExportRow = ExportPoint | ExportFailure


def export_rows(
    track: str | None, fixes: Iterable[LabelledFix], failures: Iterable[LabelledFailure], *, smoothed: bool
) -> Iterator[ExportRow]:
    """Merge one track's fixes and failures, which each come in order of capture."""
    failed = (ExportFailure(track, *each.labels, each.status, each.reason) for each in failures)
    rows: Iterable[ExportRow] = heapq.merge(
        _points(track, fixes, smoothed), failed, key=lambda row: row.captured_at
    )
    return iter(rows)


def _points(track: str | None, fixes: Iterable[LabelledFix], smoothed: bool) -> Iterator[ExportRow]:
    if track is None:
        yield from (_point(None, fix, None, starts_segment=True) for fix in fixes)
        return
    fixes, ahead = tee(fixes)
    if smoothed:
        for fix, result in zip(
            fixes, smooth_with_ranges((each.point, each.ranges) for each in ahead), strict=True
        ):
            yield _point(track, fix, result, starts_segment=result.starts_segment)
    else:
        for fix, starts in zip(fixes, segment_starts(each.point.time for each in ahead), strict=True):
            yield _point(track, fix, None, starts_segment=starts)


def _point(
    track: str | None, fix: LabelledFix, result: Smoothed | None, *, starts_segment: bool
) -> ExportPoint:
    place = result or fix.point
    speed_m_per_s = None
    course_deg = None
    if fix.point.velocity_enu_m_per_s:
        east, north, _ = fix.point.velocity_enu_m_per_s
        speed_m_per_s = round(math.hypot(east, north), 2)
        course_deg = round(math.degrees(math.atan2(east, north)) % 360, 1) % 360
    return ExportPoint(
        track=track,
        starts_segment=starts_segment,
        time=fix.point.time,
        latitude_deg=round(place.latitude_deg, 8),
        longitude_deg=round(place.longitude_deg, 8),
        height_m=round(place.height_m, 2),
        height_msl_m=round(place.height_m - geoid_height_m(place.latitude_deg, place.longitude_deg), 2),
        accuracy_m=round((result or fix).accuracy_m, 2),
        hdop=fix.hdop and round(fix.hdop, 2),
        satellites_used=fix.satellites_used,
        outlier=result.outlier if result else None,
        speed_m_per_s=speed_m_per_s,
        course_deg=course_deg,
        covariance_en_m2=place.covariance_en_m2,
        **fix.labels._asdict(),
    )
