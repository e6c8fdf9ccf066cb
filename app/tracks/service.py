"""Reading fixes as tracks, a page at a time."""

from collections import defaultdict
from collections.abc import Iterator
from datetime import datetime
from typing import Any

from sqlalchemy import ColumnElement, Row, select, tuple_

from app.fixes.history import Filters
from app.fixes.models import fixes
from app.fixes.satellites import stored_table
from app.fixes.schemas import Status
from app.store.database import Database
from millifix.tracks.points import ExportRow, LabelledFailure, LabelledFix, SnapshotLabels, export_rows
from millifix.tracks.ranges import Ranges
from millifix.tracks.smoothing import TrackPoint

_PAGE = 1000


def points(
    database: Database, filters: Filters, *, smoothed: bool, include_failed: bool = False
) -> Iterator[ExportRow]:
    """Every fix that has a position, and the rest if asked: track by track, each in order of capture."""
    is_fixed = fixes.c.status == Status.FIXED
    conditions = filters.conditions()
    stamps: dict[str, datetime] = {}
    for track, scope in _tracks(database, conditions if include_failed else [*conditions, is_fixed]):
        fixed = _rows(database, [*conditions, *scope, is_fixed])
        failed = _rows(database, [*conditions, *scope, ~is_fixed]) if include_failed else iter(())
        rows = export_rows(track, map(_fix, _noting(stamps, fixed)), map(_failure, failed), smoothed=smoothed)
        # The rows are merged by their corrected times, but a fix shows its device's beside the solved one.
        yield from (row._replace(captured_at=stamps.pop(row.id)) if row.id in stamps else row for row in rows)


def latest_points(
    database: Database, filters: Filters, *, limit: int
) -> tuple[list[tuple[ExportRow, ExportRow]], bool]:
    """Return the latest snapshots, each raw and smoothed, and whether there are earlier ones.

    They come track by track, and `captured_at` is as corrected.
    """
    latest = (
        select(fixes).where(*filters.conditions()).order_by(fixes.c.captured_at.desc(), fixes.c.id.desc())
    )
    with database.read() as db:
        rows = db.execute(latest.limit(limit + 1)).all()
    tracks = defaultdict(list)
    for row in reversed(rows[:limit]):
        tracks[row.device_id or row.batch_id].append(row)
    pairs: list[tuple[ExportRow, ExportRow]] = []
    for track in sorted(tracks, key=str):
        fixed = [_fix(row) for row in tracks[track] if row.status == Status.FIXED]
        failed = [_failure(row) for row in tracks[track] if row.status != Status.FIXED]
        raw = export_rows(track, fixed, failed, smoothed=False)
        pairs += zip(raw, export_rows(track, fixed, failed, smoothed=True), strict=True)
    return pairs, len(rows) > limit


def _noting(stamps: dict[str, datetime], rows: Iterator[Row[Any]]) -> Iterator[Row[Any]]:
    for row in rows:
        if row.stamped_at:
            stamps[row.id] = row.stamped_at
        yield row


def _tracks(
    database: Database, conditions: list[ColumnElement[bool]]
) -> Iterator[tuple[str | None, list[ColumnElement[bool]]]]:
    device = fixes.c.device_id
    batch = fixes.c.batch_id
    with database.read() as db:
        device_ids = db.scalars(select(device).where(*conditions, device.is_not(None)).distinct()).all()
        batch_ids = db.scalars(select(batch).where(*conditions, device.is_(None)).distinct()).all()
    yield from ((name, [device == name]) for name in sorted(device_ids))
    yield from ((name, [device.is_(None), batch == name]) for name in sorted(batch_ids, key=str))


def _rows(database: Database, conditions: list[ColumnElement[bool]]) -> Iterator[Row[Any]]:
    """Each page has its own short read, so that a slow download holds no transaction open."""
    order = (fixes.c.captured_at, fixes.c.id)
    query = select(fixes).where(*conditions).order_by(*order).limit(_PAGE)
    page = query
    while True:
        with database.read() as db:
            rows = db.execute(page).all()
        yield from rows
        if len(rows) < _PAGE:
            return
        page = query.where(tuple_(*order) > (rows[-1].captured_at, rows[-1].id))


def _labels(row: Row[Any]) -> SnapshotLabels:
    return SnapshotLabels(*(getattr(row, name) for name in SnapshotLabels._fields))


def _fix(row: Row[Any]) -> LabelledFix:
    details = (row.details[name] for name in TrackPoint._fields[4:])
    table = stored_table(row)
    return LabelledFix(
        labels=_labels(row),
        point=TrackPoint(row.time, row.latitude_deg, row.longitude_deg, row.height_m, *details),
        accuracy_m=row.accuracy_m,
        hdop=row.details["hdop"],
        satellites_used=sum(table.get("used", ())),
        ranges=Ranges.of_columns(table, row.details["time_accuracy_s"]) if table else None,
    )


def _failure(row: Row[Any]) -> LabelledFailure:
    return LabelledFailure(_labels(row), row.status, row.reason_code)
