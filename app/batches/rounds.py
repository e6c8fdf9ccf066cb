"""Runs the library's policy over a batch: loads each snapshot's progress, and queues the next round."""

from collections.abc import Sequence
from datetime import UTC, datetime
from typing import Any, NamedTuple

from sqlalchemy import Connection, Row, Select, bindparam, exists, select, update

from app.batches.models import batches
from app.batches.schemas import ClockCorrection
from app.devices import service as devices
from app.fixes import states
from app.fixes.models import DEVICE_TIME, fixes, snapshots
from app.fixes.schemas import IMPOSSIBLE_TIME, Status
from app.fixes.snapshot import Parameters
from app.store.database import Database
from millifix import Reason
from millifix.deployment.attempt import RETRYABLE
from millifix.deployment.clocks import Period, device_clocks
from millifix.deployment.policy import next_round
from millifix.deployment.progress import Entry, Progress
from millifix.deployment.state import DeviceState
from millifix.deployment.stored import PLANNED, read_progress

PAGE = 200  # rows written in one transaction, for which other writers wait
_GUIDING_FIXES = 8  # enough for the first pass to learn a clock's steadiness
_MOST_CORRECTIONS = 100
_LACKS_ORBITS = (Status.WAITING_FOR_EPHEMERIS, Reason.NO_EPHEMERIS, IMPOSSIBLE_TIME)

_UPDATE = update(fixes).where(fixes.c.id == bindparam("this"))
_HAS_SAMPLES = exists().where(snapshots.c.fix_id == fixes.c.id, snapshots.c.samples.is_not(None))
_ENTRIES = (
    select(*fixes.c["id", "device_id", "temperature_c", "status", "reason_code", "learned"])
    .add_columns(
        DEVICE_TIME.label("stamped_at"), ((fixes.c.status != Status.FIXED) & _HAS_SAMPLES).label("is_open")
    )
    .where(fixes.c.batch_id == bindparam("batch"))
    .order_by(fixes.c.position, fixes.c.captured_at, fixes.c.id)
)


def _either_side(*, has_device: bool) -> list[Select[Any]]:
    time = fixes.c.captured_at
    fixed = select(fixes.c.learned).where(
        fixes.c.batch_id == bindparam("batch"),
        fixes.c.status == Status.FIXED,
        fixes.c.device_id == bindparam("device") if has_device else fixes.c.device_id.is_(None),
        fixes.c.learned.is_not(None),
    )
    return [
        fixed.where(time <= bindparam("at")).order_by(time.desc()).limit(_GUIDING_FIXES),
        fixed.where(time > bindparam("at")).order_by(time).limit(_GUIDING_FIXES),
    ]


_NEAREST = {has_device: _either_side(has_device=has_device) for has_device in (False, True)}


def state_near(db: Connection, batch_id: str, device_id: str | None, at: datetime) -> DeviceState | None:
    """For the first pass: the device by the batch's fixes just before this time, or else just after."""
    for query in _NEAREST[device_id is not None]:
        stored = db.scalars(query, {"batch": batch_id, "device": device_id, "at": at}).all()
        if state := _state_of([read_progress(each) for each in reversed(stored)]):
            return state
    return None


def _state_of(progress: Sequence[Progress]) -> DeviceState | None:
    fixed = [each for each in progress if each.fix]
    return DeviceState.of([each.fix for each in fixed if each.fix], fixed[-1].format) if fixed else None


class BatchProgress(NamedTuple):
    """A batch as the policy sees it."""

    batch_id: str
    fix_ids: list[str]
    entries: list[Entry]
    period: Period


def load_recording(database: Database, batch_id: str) -> BatchProgress:
    fix_ids = []
    entries = []
    with database.read() as db:
        for row in db.execute(_ENTRIES, {"batch": batch_id}):
            fix_ids.append(row.id)
            entries.append(_entry(row))
        # A fix that was kept may lack the dates that its batch has since been given.
        failed = (fix_id for fix_id, entry in zip(fix_ids, entries, strict=True) if not entry.progress.fix)
        period = _period(db, next(failed, fix_ids[0])) if fix_ids else Period.of(None, None)
    return BatchProgress(batch_id, fix_ids, entries, period)


def _entry(row: Row[*tuple[Any, ...]]) -> Entry:
    is_retryable = row.reason_code in RETRYABLE
    # With no progress, it was searched by an earlier release or outside the batch.
    progress = (
        read_progress(row.learned) if row.learned else Progress(may_retry=is_retryable, has_scopes=True)
    )
    if not (row.is_open and (is_retryable or row.reason_code in _LACKS_ORBITS)):
        progress = progress.closed()
    read_at_s = row.stamped_at.timestamp() if progress.read_at_s is None else progress.read_at_s
    return Entry(row.device_id, read_at_s, row.temperature_c, progress)


def _period(db: Connection, fix_id: str) -> Period:
    stored = db.scalar(select(snapshots.c.parameters).where(snapshots.c.fix_id == fix_id))
    return Parameters.model_validate(stored).period() if stored else Period.of(None, None)


def queue_next_round(database: Database, recording: BatchProgress) -> int:
    """Return how many snapshots were queued."""
    rows = [
        {"this": recording.fix_ids[index], "plan": PLANNED.dump_json(planned).decode()}
        for index, planned in next_round(recording.entries, recording.period).items()
    ]
    count = 0
    for first in range(0, len(rows), PAGE):
        page = rows[first : first + PAGE]
        with database.write(durable=False) as db:
            db.execute(_UPDATE, page)
            is_chosen = fixes.c.id.in_([row["this"] for row in page])
            count += states.requeue(db, is_chosen, fixes.c.status != Status.FIXED)
    return count


def conclude(database: Database, recording: BatchProgress) -> None:
    """List the failures in their true order, note the clocks' corrections, and teach each device."""
    entries = recording.entries
    corrections = []
    for clock in device_clocks(entries, recording.period):
        for correction in clock.corrections():
            corrections.append(ClockCorrection.of(correction))
            failed = [index for index in correction.indexes if not entries[index].progress.fix]
            times = {recording.fix_ids[k]: datetime.fromtimestamp(clock.true_time_s(k), UTC) for k in failed}
            _list_under(database, list(times.items()))
        device_id = entries[clock.indexes[0]].device_id
        if device_id and (state := _state_of([entries[index].progress for index in clock.indexes])):
            with database.write(durable=False) as db:
                devices.remember_if_newer(db, device_id, state)
    with database.write(durable=False) as db:
        this = update(batches).where(batches.c.id == recording.batch_id)
        db.execute(this, {"clock_corrections": corrections[:_MOST_CORRECTIONS]})


def _list_under(database: Database, times: Sequence[tuple[str, datetime]]) -> None:
    for first in range(0, len(times), PAGE):
        with database.write(durable=False) as db:
            for fix_id, time in times[first : first + PAGE]:
                states.list_under(db, fix_id, time)
