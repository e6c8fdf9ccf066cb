"""Storing snapshots and their outcomes."""

from datetime import UTC, datetime
from typing import Any

from sqlalchemy import Connection, Row, bindparam, insert, select, update

from app.database import insert_new
from app.devices import service as devices
from app.fixes.models import fixes, snapshots
from app.fixes.schemas import FixRead, Reason, Solution, Status
from app.fixes.snapshot import Parameters, Snapshot
from app.jobs import service as jobs
from millifix.outcome import Reason as SignalReason

QUEUED = Solution(
    status=Status.QUEUED,
    reason=Reason(code="queued", message="The snapshot is stored and awaits a worker. Ask again shortly."),
)

_IN_COLUMNS = {name for name in Solution.model_fields if name in fixes.c}
_IN_DETAILS = [name for name in Solution.model_fields if name not in {*_IN_COLUMNS, "reason"}]

# Built once: building a statement costs more than SQLite takes to run it.
_FIND = select(fixes).where(fixes.c.id == bindparam("fix_id"))
_UPDATE = update(fixes).where(fixes.c.id == bindparam("fix_id"))
_INSERT_SNAPSHOT = insert(snapshots)


def accept(db: Connection, snapshot: Snapshot) -> bool:
    """Store a snapshot and owe its answer. Return False if it is a resend."""
    now = datetime.now(UTC)
    if snapshot.device_id is not None:
        devices.register(db, snapshot.device_id, now=now)
    arrival = {
        "id": snapshot.id,
        "device_id": snapshot.device_id,
        "captured_at": snapshot.parameters.hints.captured_at,
        "received_at": now,
        "temperature_c": snapshot.temperature_c,
        "battery_v": snapshot.battery_v,
        "simulated": False,
    }
    if not db.execute(insert_new(db, fixes), arrival | _columns(QUEUED)).rowcount:
        _reconsider(db, snapshot, now=now)
        return False
    content = {"parameters": snapshot.parameters, "samples": snapshot.samples}
    db.execute(_INSERT_SNAPSHOT, {"fix_id": snapshot.id} | content)
    jobs.enqueue(db, snapshot.id, now=now)
    return True


def record(db: Connection, fix_id: str, solution: Solution, *, simulated: bool = False) -> None:
    db.execute(_UPDATE, {"fix_id": fix_id, "simulated": simulated} | _columns(solution))


def find_fix(db: Connection, fix_id: str) -> FixRead | None:
    row = db.execute(_FIND, {"fix_id": fix_id}).first()
    return read_row(row) if row else None


def read_row(row: Row[Any]) -> FixRead:
    reason = {"code": row.reason_code, "message": row.reason_message} if row.reason_code else None
    return FixRead.model_validate(row._asdict() | (row.details or {}) | {"reason": reason})


def _reconsider(db: Connection, snapshot: Snapshot, *, now: datetime) -> None:
    """Solve a resend again if that could end otherwise: with new parameters, or orbits since loaded."""
    query = select(snapshots.c.parameters, fixes.c.reason_code).join(fixes).where(fixes.c.id == snapshot.id)
    stored = db.execute(query).one()
    same = Parameters.model_validate(stored.parameters) == snapshot.parameters
    if same and stored.reason_code != SignalReason.NO_EPHEMERIS:
        return
    jobs.cancel(db, snapshot.id)  # so that an answer to the old parameters is dropped
    jobs.enqueue(db, snapshot.id, now=now)
    db.execute(
        update(snapshots).where(snapshots.c.fix_id == snapshot.id), {"parameters": snapshot.parameters}
    )
    record(db, snapshot.id, QUEUED)


def _columns(solution: Solution) -> dict[str, Any]:
    return {name: getattr(solution, name) for name in _IN_COLUMNS} | {
        "reason_code": solution.reason and solution.reason.code,
        "reason_message": solution.reason and solution.reason.message,
        "details": {name: getattr(solution, name) for name in _IN_DETAILS},
    }
