"""Deleting a fix, a batch or a device, with all that is stored of it."""

from collections import Counter
from collections.abc import Callable, Sequence
from datetime import datetime

from sqlalchemy import ColumnElement, Connection, delete, exists, func, select, update

from app.batches.lifecycle import discard
from app.batches.models import BatchState, batch_parts, batches
from app.batches.service import find_batch
from app.devices.models import devices, summaries
from app.devices.service import forget_fixes
from app.fixes import changes
from app.fixes.models import fixes, former_batches, jobs
from app.geofences.models import NOT_YET, events
from app.geofences.replay import update_events
from app.keys.models import keys
from app.store.database import Database
from app.uplinks import held

ROWS_A_TRANSACTION = 100  # each may carry a capture, and other writers wait


def delete_fix(database: Database, fix_id: str) -> bool:
    """Return whether it existed."""
    with database.write() as db:
        db.execute(delete(jobs).where(jobs.c.fix_id == fix_id))  # first, as storing an answer locks it
        _discount(db, [fix_id])
        return bool(_delete_fixes(db, [fix_id]))


def expire_fixes(db: Connection, fix_ids: Sequence[str], *, now: datetime) -> None:
    """Delete fixes for their age. They were not wrong, so no event is withdrawn and no follower is told.

    Two kinds stay for now: one that is queued, and one with which a device entered a geofence that it is
    still in, since its next fix would otherwise enter again.
    """
    is_queued = exists().where(jobs.c.fix_id == fixes.c.id)
    is_open_entry = exists().where(events.c.fix_id == fixes.c.id, events.c.left_at == NOT_YET)
    free = select(fixes.c.id).where(fixes.c.id.in_(fix_ids), ~is_queued, ~is_open_entry)
    fix_ids = db.scalars(free.with_for_update(skip_locked=True)).all()
    _discount(db, fix_ids)
    _forget_places(db, fix_ids)
    owners = db.scalars(delete(fixes).where(fixes.c.id.in_(fix_ids)).returning(fixes.c.device_id)).all()
    db.execute(delete(changes.changes).where(changes.changes.c.fix_id.in_(fix_ids)))
    db.execute(update(summaries).where(summaries.c.device_id.in_(set(owners))).values(due_at=now))


def delete_batch(database: Database, batch_id: str) -> bool:
    """Return whether it existed. Its own row goes last, so an interrupted deletion can be repeated."""
    with database.read() as db:
        if find_batch(db, batch_id) is None:
            return False
    _repeat(database, _drop_parts, batch_id)  # first, or they would add fixes
    _repeat(database, _drop_fixes, batch_id)
    with database.write() as db:
        db.execute(delete(former_batches).where(former_batches.c.batch_id == batch_id))
        db.execute(delete(batches).where(batches.c.id == batch_id))
    return True


def delete_device_keys(database: Database, device_id: str) -> None:
    """The first step, so that the device sends no more. Uploads under way are known only by their key."""
    own = select(keys.c.id).where(keys.c.device_id == device_id)
    _discard_batches(database, (batches.c.state == BatchState.RECEIVING) & batches.c.key_id.in_(own))
    with database.write() as db:
        db.execute(delete(keys).where(keys.c.device_id == device_id))


def delete_device(database: Database, device_id: str) -> bool:
    """Return whether it existed. Its own row goes last, so an interrupted deletion can be repeated."""
    _discard_batches(database, batches.c.device_id == device_id)  # first, or they would add fixes
    _repeat(database, _drop_device_fixes, device_id)
    with database.write() as db:
        had_uplinks = held.forget_device(db, device_id)
        return bool(db.execute(delete(devices).where(devices.c.id == device_id)).rowcount) or had_uplinks


def _discard_batches(database: Database, condition: ColumnElement[bool]) -> None:
    with database.read() as db:
        batch_ids = db.scalars(select(batches.c.id).where(condition)).all()
    for batch_id in batch_ids:
        with database.write() as db:  # as an upload that was never acknowledged, it is worked on no more
            db.execute(update(batches).where(batches.c.id == batch_id).values(state=BatchState.RECEIVING))
        discard(database, batch_id)


def _repeat(database: Database, step: Callable[[Connection, str], bool], owner_id: str) -> None:
    """Take short transactions until the step finds nothing. The caller's last commit makes them durable."""
    is_unfinished = True
    while is_unfinished:
        with database.write(durable=False) as db:
            is_unfinished = step(db, owner_id)


def _drop_device_fixes(db: Connection, device_id: str) -> bool:
    """No geofence event is derived again, since the device's events all go with it."""
    some = select(fixes.c.id).where(fixes.c.device_id == device_id).limit(ROWS_A_TRANSACTION)
    deleted = db.scalars(delete(fixes).where(fixes.c.id.in_(some)).returning(fixes.c.id)).all()
    changes.note(db, [(fix_id, None) for fix_id in deleted])  # the log must not keep the device's id
    return bool(deleted)


def _drop_parts(db: Connection, batch_id: str) -> bool:
    db.execute(select(batches.c.id).where(batches.c.id == batch_id).with_for_update())  # as admission does
    its_parts = batch_parts.c.batch_id == batch_id
    some = select(batch_parts.c.position).where(its_parts).limit(10).correlate(None)
    return bool(db.execute(delete(batch_parts).where(its_parts, batch_parts.c.position.in_(some))).rowcount)


def _drop_fixes(db: Connection, batch_id: str) -> bool:
    """A snapshot that another batch also brought goes back to that one."""
    # Latest first, or each geofence event would be handed on to the next fix, and announced again.
    own = select(fixes.c.id).where(fixes.c.batch_id == batch_id).order_by(fixes.c.captured_at.desc())
    fix_ids = db.scalars(own.limit(ROWS_A_TRANSACTION)).all()
    fix_id, former_id = former_batches.c["fix_id", "batch_id"]
    shared = select(fix_id, func.max(former_id)).where(fix_id.in_(fix_ids), former_id != batch_id)
    heirs = {row[0]: row[1] for row in db.execute(shared.group_by(fix_id))}
    for kept_id, heir_id in heirs.items():
        db.execute(update(fixes).where(fixes.c.id == kept_id).values(batch_id=heir_id))
        db.execute(delete(former_batches).where(fix_id == kept_id, former_id == heir_id))
    _delete_fixes(db, [each for each in fix_ids if each not in heirs])
    return bool(fix_ids)


def _discount(db: Connection, fix_ids: Sequence[str]) -> None:
    """Take fixes that are about to go out of the totals of the batches that brought them."""
    latest = select(fixes.c.batch_id).where(fixes.c.id.in_(fix_ids), fixes.c.batch_id.is_not(None))
    earlier = select(former_batches.c.batch_id).where(former_batches.c.fix_id.in_(fix_ids))
    for batch_id, count in sorted(Counter([*db.scalars(latest), *db.scalars(earlier)]).items()):
        db.execute(update(batches).where(batches.c.id == batch_id).values(total=batches.c.total - count))


def _delete_fixes(db: Connection, fix_ids: Sequence[str]) -> int:
    these = fixes.c.id.in_(fix_ids)
    db.execute(delete(jobs).where(jobs.c.fix_id.in_(fix_ids)))  # first, as storing an answer locks them
    # Without a position they bear on no geofence, so the events are derived again as if they had never been.
    db.execute(update(fixes).where(these).values(accuracy_m=None))
    update_events(db, fix_ids)
    _forget_places(db, fix_ids)
    # Samples and waits go with their fix.
    deleted = db.execute(delete(fixes).where(these).returning(fixes.c.id, fixes.c.device_id)).all()
    changes.note(db, [(row.id, row.device_id) for row in deleted])
    return len(deleted)


def _forget_places(db: Connection, fix_ids: Sequence[str]) -> None:
    """A device's state holds the places of some of its fixes."""
    times: dict[str, list[datetime]] = {}
    has_place = (fixes.c.id.in_(fix_ids), fixes.c.device_id.is_not(None), fixes.c.time.is_not(None))
    for device_id, time in db.execute(select(*fixes.c["device_id", "time"]).where(*has_place)):
        times.setdefault(device_id, []).append(time)
    for device_id, own in times.items():
        forget_fixes(db, device_id, own)
