"""Storing snapshots, and reading them back with their outcomes."""

from collections.abc import Sequence
from datetime import UTC, datetime
from enum import Enum, auto
from typing import Any

from sqlalchemy import Connection, Row, bindparam, insert, select, update

from app.devices import service as devices
from app.fixes import queue, satellites, waiting
from app.fixes.models import fixes, snapshots
from app.fixes.schemas import (
    CANCELLED_REASON,
    IMPOSSIBLE_TIME,
    FixRead,
    Status,
)
from app.fixes.snapshot import Correction, Parameters, Snapshot
from app.fixes.states import AS_QUEUED, correct
from app.store.database import insert_new
from millifix.outcome import Reason as SignalReason

UPLOAD_ADVICE = "If the service downloads none, send that day's navigation file to POST /v1/ephemerides."

# Built once: building a statement costs more than SQLite takes to run it.
_FIND = select(fixes).where(fixes.c.id == bindparam("fix_id"))
_INSERT_SNAPSHOT = insert(snapshots)
_STORED = (
    select(snapshots.c.parameters, snapshots.c.samples.is_(None).label("is_emptied"), fixes.c.reason_code)
    .join(fixes)
    .where(fixes.c.id == bindparam("fix_id"))
)
_NEVER_SEARCHED = (
    SignalReason.NO_EPHEMERIS,
    IMPOSSIBLE_TIME,
    CANCELLED_REASON.code,
    "samples_deleted",
    "worker_lost",
    "internal_error",
)


class Receipt(Enum):
    NEW = auto()
    REPEATED = auto()
    CHANGED = auto()  # a resend that is solved again


def accept(
    db: Connection,
    snapshot: Snapshot,
    *,
    key_id: str | None = None,
    append_only: bool = False,
    enqueue: queue.Enqueue = queue.enqueue,
) -> Receipt:
    """Store a snapshot and owe its answer."""
    now = datetime.now(UTC)
    if snapshot.device_id is not None:
        devices.register(db, snapshot.device_id, now=now)
    if not db.execute(insert_new(db, fixes), _arrival(snapshot, now, key_id)).rowcount:
        return reconsider(db, snapshot, append_only=append_only)
    content = {"parameters": snapshot.parameters, "samples": snapshot.samples}
    db.execute(_INSERT_SNAPSHOT, {"fix_id": snapshot.id} | content)
    enqueue(db, snapshot.id, sender=queue.sender_of_request(snapshot.device_id, key_id), now=now)
    return Receipt.NEW


def store_new(db: Connection, some: Sequence[Snapshot], *, batch_id: str, key_id: str | None) -> set[str]:
    """Store those that are not yet stored, and return their ids. The caller owes their answers."""
    now = datetime.now(UTC)
    for device_id in sorted({snapshot.device_id for snapshot in some if snapshot.device_id}):
        devices.register(db, device_id, now=now)
    arrivals = [_arrival(snapshot, now, key_id) | {"batch_id": batch_id} for snapshot in some]
    new = set(db.scalars(insert_new(db, fixes).returning(fixes.c.id), arrivals))
    if new:
        rows = [
            {"fix_id": s.id, "parameters": s.parameters, "samples": s.samples} for s in some if s.id in new
        ]
        db.execute(_INSERT_SNAPSHOT, rows)
    return new


def find_fix(db: Connection, fix_id: str) -> FixRead | None:
    return next(iter(read_rows(db, db.execute(_FIND, {"fix_id": fix_id}).all())), None)


def read_rows(db: Connection, rows: Sequence[Row[Any]]) -> list[FixRead]:
    """What to expect is added on reading, so that a day's forecast is one write however many wait for it."""
    found = [_read_row(row) for row in rows]
    unserved = {fix.id: fix for fix in found if fix.status is Status.WAITING_FOR_EPHEMERIS}
    expectations = waiting.expectations(db, list(unserved)) if unserved else {}
    for fix in unserved.values():
        expected = expectations.get(fix.id, waiting.Expectation(None, UPLOAD_ADVICE))
        fix.orbits_expected_at = expected.at
        if fix.reason:
            fix.reason.message = f"{fix.reason.message} {expected.note}".strip()
    return found


def _read_row(row: Row[Any]) -> FixRead:
    reason = {"code": row.reason_code, "message": row.reason_message} if row.reason_code else None
    details = row.details or {}
    found = satellites.one_by_one(satellites.stored_table(row))
    shown = {"reason": reason, "satellites": found, "captured_at": row.stamped_at or row.captured_at}
    return FixRead.model_validate(row._asdict() | details | shown)


def reconsider(
    db: Connection,
    snapshot: Snapshot,
    *,
    append_only: bool,
    batch_id: str | None = None,
    only_if_changed: bool = False,
) -> Receipt:
    """Solve a resend again if that could end otherwise: it has new parameters, or was never searched."""
    stored = db.execute(_STORED, {"fix_id": snapshot.id}).one()
    pending = queue.pending_correction(db, snapshot.id)
    if pending and pending.parameters.is_same_request(snapshot.parameters):
        return Receipt.CHANGED
    same = Parameters.model_validate(stored.parameters).is_same_request(snapshot.parameters)
    if append_only and not same:
        return Receipt.REPEATED
    if same and (only_if_changed or stored.reason_code not in _NEVER_SEARCHED):
        return Receipt.REPEATED
    if stored.is_emptied:  # by retention
        db.execute(update(snapshots).where(snapshots.c.fix_id == snapshot.id), {"samples": snapshot.samples})
    correct(db, snapshot.id, Correction(parameters=snapshot.parameters), batch_id=batch_id)
    return Receipt.CHANGED


def _arrival(snapshot: Snapshot, now: datetime, key_id: str | None) -> dict[str, Any]:
    return AS_QUEUED | {
        "id": snapshot.id,
        "device_id": snapshot.device_id,
        "captured_at": snapshot.parameters.hints.captured_at,
        "received_at": now,
        "temperature_c": snapshot.temperature_c,
        "battery_v": snapshot.battery_v,
        "simulated": False,
        "key_id": key_id,
    }
