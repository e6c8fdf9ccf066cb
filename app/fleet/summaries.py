"""Brings devices' summaries up to date from their fixes, and raises and ends their alerts."""

import uuid
from collections.abc import Iterator, Sequence
from datetime import datetime
from typing import Any

from sqlalchemy import Connection, Row, ScalarSelect, bindparam, func, insert, select, update

from app.core.settings import Settings
from app.devices.models import devices, summaries
from app.fixes.history import LATEST_POSITION
from app.fixes.models import fixes
from app.fixes.schemas import CANCELLED_REASON, Status
from app.fleet import readings, rules
from app.fleet.limits import read_limits
from app.fleet.models import alerts
from app.webhooks.outbox import publish

_PLACE = ("time", "latitude_deg", "longitude_deg", "accuracy_m")


def _among_recent(status: Status) -> ScalarSelect[int]:
    recent = (
        select(fixes.c.status, fixes.c.reason_code)
        .where(fixes.c.device_id == devices.c.id)
        .correlate(devices)
        .order_by(fixes.c.received_at.desc(), fixes.c.captured_at.desc())
        .limit(bindparam("recent"))
        .subquery()
    )
    was_tried = recent.c.reason_code.is_distinct_from(CANCELLED_REASON.code)
    return (
        select(func.count()).select_from(recent).where(recent.c.status == status, was_tried).scalar_subquery()
    )


_latest = fixes.alias("latest")
_CHOSEN = devices.c.id.in_(bindparam("device_ids", expanding=True))
_HOLD = select(devices.c.id).where(_CHOSEN).with_for_update(read=True, key_share=True)
_FACTS = (
    select(*devices.c["id", "silent_after_s", "low_battery_v"], summaries.c.alerts)
    .add_columns(_latest.c.id.label("fix_id"), *_latest.c[*_PLACE])
    .add_columns(_among_recent(Status.FIXED).label("fixed"), _among_recent(Status.NO_FIX).label("failed"))
    .join_from(devices, summaries)
    .outerjoin(_latest, _latest.c.id == LATEST_POSITION)
    .where(_CHOSEN)
)
_UPDATE = update(summaries).where(summaries.c.device_id == bindparam("device"))


def refresh(
    db: Connection, device_ids: Sequence[str], numbers: Iterator[int], settings: Settings, *, now: datetime
) -> None:
    """The caller holds the lock of the numbers' counter, so only one refresh runs at a time."""
    device_ids = db.scalars(_HOLD, {"device_ids": device_ids}).all()  # so that none is deleted meanwhile
    heard = readings.read(db, device_ids, now=now)
    usual = read_limits(db, settings)
    rows = []
    for device in db.execute(_FACTS, {"device_ids": device_ids, "recent": usual.failing_after}).all():
        reading = heard[device.id]
        limits = _limits(device, usual)
        before = device.alerts.split()
        found = rules.troubles(before, reading, limits, fixed=device.fixed, failed=device.failed, now=now)
        if found != before:
            _amend_alerts(db, device.id, before, found, reading, now=now)
        rows.append(
            {name: getattr(device, name) for name in ("fix_id", *_PLACE)}
            | vars(reading)
            | {
                "device": device.id,
                "number": next(numbers),
                "due_at": None if rules.Trouble.SILENT in found else limits.silent_at(reading),
                "state": rules.state(found, reading),
                "alerts": " ".join(found),
            }
        )
    if rows:
        db.execute(_UPDATE, rows)


def _limits(device: Row[Any], usual: rules.AlertLimits) -> rules.AlertLimits:
    return rules.AlertLimits(
        silent_after_s=usual.silent_after_s if device.silent_after_s is None else device.silent_after_s,
        failing_after=usual.failing_after,
        low_battery_v=usual.low_battery_v if device.low_battery_v is None else device.low_battery_v,
    )


def _amend_alerts(
    db: Connection,
    device_id: str,
    before: Sequence[str],
    found: Sequence[str],
    reading: readings.Reading,
    *,
    now: datetime,
) -> None:
    if over := [kind for kind in before if kind not in found]:
        are_open = (alerts.c.device_id == device_id, alerts.c.ended_at.is_(None), alerts.c.kind.in_(over))
        ended = db.execute(update(alerts).where(*are_open).values(ended_at=now).returning(alerts)).all()
        publish(db, "alert_ended", lambda: [alert._asdict() for alert in ended], device_id=device_id)
    common = {"device_id": device_id, "began_at": now, "ended_at": None} | vars(reading)
    if begun := [{"id": str(uuid.uuid4()), "kind": kind} | common for kind in found if kind not in before]:
        db.execute(insert(alerts), begun)
        publish(db, "alert", lambda: begun, device_id=device_id)
