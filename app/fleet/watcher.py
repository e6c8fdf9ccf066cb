"""Numbers the changed fixes, and refreshes the summaries of their devices and of those falling silent.

It works on many at once and apart from the storing of fixes, which therefore pays next to nothing for it.
"""

import zlib
from collections.abc import Iterator
from datetime import UTC, datetime

from sqlalchemy import BigInteger, ColumnElement, Connection, bindparam, case, exists, literal, select, update

from app.core.periodic import Periodic
from app.core.settings import Settings
from app.devices.models import summaries
from app.fixes.changes import changes
from app.fleet.summaries import refresh
from app.store import cache_versions
from app.store.cache_versions import revisions
from app.store.database import Database, insert_new

# Judgements: an alert leaves within a second or two, and other writers never wait long.
POLL_S = 1.0
ROWS_A_TRANSACTION = 200

_COUNTER = "changes"
_RULES = "fleet rules"

_NOTED = select(changes.c.fix_id, changes.c.device_id).where(changes.c.number.is_(None))
_DUE = select(summaries.c.device_id).where(summaries.c.due_at <= bindparam("now"))
_IS_BEHIND = select(exists(_NOTED) | exists(_DUE))
_NUMBER = update(changes).where(changes.c.fix_id == bindparam("changed_id"))


def last_number(db: Connection) -> int:
    """All that has this number or a lower one is committed."""
    return db.execute(select(cache_versions.current(_COUNTER))).scalar_one()


def _take_numbers(db: Connection, count: int, *, now: datetime) -> Iterator[int]:
    """Reserve numbers. That locks the counter until we commit, so they become visible in order.

    They keep up with the clock's microseconds, so that none is given twice even after a power cut or the
    restoring of a backup, when readers may hold cursors that the store has forgotten.
    """
    clock = literal(int(now.timestamp() * 1e6), BigInteger)
    last = case((revisions.c.revision > clock, revisions.c.revision), else_=clock) + count
    advance = update(revisions).where(revisions.c.subject == _COUNTER).values(revision=last)
    reserved = db.execute(advance.returning(revisions.c.revision)).scalar_one()
    return iter(range(reserved - count + 1, reserved + 1))


def catch_up(database: Database, settings: Settings, *, now: datetime) -> bool:
    """Do one transaction's worth, if any is waiting. Return whether more may be."""
    with database.read() as db:
        if not db.scalar(_IS_BEHIND, {"now": now}):
            return False
    with database.write(durable=False) as db:
        numbers = _take_numbers(db, 3 * ROWS_A_TRANSACTION, now=now)
        # One that is locked is being noted anew, and can wait for the next round.
        noted = db.execute(_NOTED.limit(ROWS_A_TRANSACTION).with_for_update(skip_locked=True)).all()
        if noted:
            db.execute(_NUMBER, [{"changed_id": row.fix_id, "number": next(numbers)} for row in noted])
        due = db.scalars(_DUE.limit(ROWS_A_TRANSACTION), {"now": now}).all()
        if device_ids := {*due, *(row.device_id for row in noted if row.device_id)}:
            refresh(db, sorted(device_ids), numbers, settings, now=now)
    return ROWS_A_TRANSACTION in (len(noted), len(due))


def make_due(db: Connection, *conditions: ColumnElement[bool], now: datetime) -> None:
    """Have these summaries refreshed."""
    _take_numbers(db, 0, now=now)  # for the lock, or a refresh under way could overwrite this
    db.execute(update(summaries).where(*conditions).values(due_at=now))


def adopt_rules(database: Database, settings: Settings, *, now: datetime) -> None:
    """Have every device judged again if the settings are not those that it was last judged by."""
    limits = (settings.silent_after_s, settings.failing_after, settings.low_battery_v)
    digest = zlib.crc32(repr(limits).encode())
    with database.write(durable=False) as db:
        db.execute(insert_new(db, revisions), {"subject": _RULES, "revision": -1})
        differs = update(revisions).where(revisions.c.subject == _RULES, revisions.c.revision != digest)
        if db.execute(differs.values(revision=digest)).rowcount:
            make_due(db, now=now)


def watch(database: Database, settings: Settings) -> Periodic:
    """Every replica runs one. The counter's lock makes them take turns."""
    return Periodic(
        "Updating devices' states",
        lambda: catch_up(database, settings, now=datetime.now(UTC)),
        every_s=POLL_S,
    )
