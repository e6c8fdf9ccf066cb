"""Keeping frames in the database until their payload is whole, in whatever order they come.

A frame names its capture by time and sequence. With no clock only the sequence is left, and many devices
start that again at each wake, so a frame that fits an earlier capture's gap may well be of a new capture.
Such a frame starts a payload of its own. The two are joined later if the frames that follow bear that out.
"""

import uuid
from dataclasses import asdict, dataclass, replace
from datetime import datetime, timedelta
from itertools import combinations
from typing import Any

from sqlalchemy import Connection, Row, delete, func, insert, select, update

from app.uplinks.envelopes import Uplink
from app.uplinks.models import reassemblies
from millifix.recordings.frames import Frame, Pieces

# With no clock, only the sequence names a capture, and that starts again at a reset. Thirteen frames take an
# hour at LoRaWAN's slowest rate; the margin is a judgement.
CLOCKLESS_SPAN = timedelta(hours=6)
MOST_NAMESAKES = 8  # of the latest captures with one time and sequence, that a frame is compared with
REORDERED_WITHIN = timedelta(seconds=2)  # frames heard this close together may have swapped; a judgement
TELLING_VALUES = 8  # two captures would not share a frame with this many different bytes by chance


@dataclass(frozen=True, kw_only=True)
class Reassembly:
    id: str
    device_id: str
    unix_time_s: int
    sequence: int
    pieces: Pieces
    prior: dict[str, float]
    key_id: str | None
    heard_at: datetime
    last_heard_at: datetime
    waited_s: float
    fix_id: str | None = None


def lock(db: Connection, device_id: str) -> None:
    """Take a device's frames one at a time, across replicas. SQLite has only one writer anyway."""
    if db.dialect.name == "postgresql":
        db.execute(select(func.pg_advisory_xact_lock(func.hashtext(f"frames of {device_id}"))))


def add(
    db: Connection, uplink: Uplink, frame: Frame, *, key_id: str | None, now: datetime, wait: timedelta
) -> tuple[Reassembly, bool]:
    """Store a frame. Return what it is part of, and whether it added anything."""
    lock(db, uplink.device_id)
    namesakes = _namesakes(db, uplink.device_id, frame.unix_time_s, frame.sequence, frame.total_bytes)
    piece = Reassembly(
        id=str(uuid.uuid4()),
        device_id=uplink.device_id,
        unix_time_s=frame.unix_time_s,
        sequence=frame.sequence,
        pieces=Pieces.of(frame),
        prior=dict(uplink.prior),
        key_id=key_id,
        heard_at=uplink.heard_at,
        last_heard_at=uplink.heard_at,
        waited_s=uplink.waited_s,
    )
    times = {"changed_at": now, "due_at": now + wait}
    fitting = [each for each in namesakes if _may_be_one(each, piece)]
    latest = fitting[0] if fitting and _continues(fitting[0], uplink, frame, wait) else None
    if holder := next((each for each in fitting if each.pieces.holds(frame)), None):
        # A device that sends its frames a second time shows by the repeats that both rounds are one capture.
        is_telling = len(set(frame.content)) >= TELLING_VALUES
        is_second_round = latest and latest is not holder and latest.heard_at <= uplink.heard_at
        if latest and is_telling and is_second_round and _may_be_one(holder, latest):
            return _join(db, [holder, latest], times), True
        return holder, False
    if latest:
        return _join(db, [latest, piece], times), True
    db.execute(insert(reassemblies), _columns(piece) | times)
    return piece, True


def with_late_frames(db: Connection, payload: Reassembly, *, now: datetime) -> Reassembly:
    """Join an overdue payload to its namesakes, if no more is coming and nothing says that they differ."""
    name = (payload.device_id, payload.unix_time_s, payload.sequence, len(payload.pieces.content))
    namesakes = _namesakes(db, *name)
    ids = [each.id for each in namesakes]
    is_awaited = db.scalar(
        select(func.count()).where(reassemblies.c.id.in_(ids), reassemblies.c.due_at > now)
    )
    if is_awaited or len(ids) < 2 or payload.id not in ids:
        return payload
    if all(_may_be_one(*pair) for pair in combinations(namesakes, 2)):
        return _join(db, namesakes[::-1], {"changed_at": now})
    return payload


def settle(db: Connection, reassembly: Reassembly, fix_id: str | None) -> None:
    """Note that all that is held has been used."""
    db.execute(
        update(reassemblies).where(reassemblies.c.id == reassembly.id), {"due_at": None, "fix_id": fix_id}
    )


def overdue(db: Connection, *, now: datetime, most: int) -> list[tuple[str, str]]:
    """Return the id and the device of each payload whose missing frames have been awaited long enough."""
    due = select(reassemblies.c.id, reassemblies.c.device_id).where(reassemblies.c.due_at <= now)
    return [(row.id, row.device_id) for row in db.execute(due.order_by(reassemblies.c.due_at).limit(most))]


def find_overdue(db: Connection, reassembly_id: str, *, now: datetime) -> Reassembly | None:
    query = select(reassemblies).where(reassemblies.c.id == reassembly_id, reassemblies.c.due_at <= now)
    row = db.execute(query).first()
    return _read_row(row) if row else None


def expired(db: Connection, *, before: datetime, most: int) -> list[str]:
    is_old = (reassemblies.c.changed_at < before, reassemblies.c.due_at.is_(None))
    return list(db.scalars(select(reassemblies.c.id).where(*is_old).limit(most)))


def forget(db: Connection, ids: list[str]) -> None:
    db.execute(delete(reassemblies).where(reassemblies.c.id.in_(ids), reassemblies.c.due_at.is_(None)))


def _namesakes(
    db: Connection, device_id: str, unix_time_s: int, sequence: int, size_bytes: int
) -> list[Reassembly]:
    """The latest first."""
    query = select(reassemblies).where(
        reassemblies.c.device_id == device_id,
        reassemblies.c.unix_time_s == unix_time_s,
        reassemblies.c.sequence == sequence,
        func.length(reassemblies.c.content) == size_bytes,
    )
    latest_first = query.order_by(reassemblies.c.changed_at.desc()).limit(MOST_NAMESAKES)
    return [_read_row(row) for row in db.execute(latest_first)]


def _may_be_one(first: Reassembly, second: Reassembly) -> bool:
    is_close = first.unix_time_s or abs(first.heard_at - second.heard_at) <= CLOCKLESS_SPAN
    return bool(is_close) and first.pieces.agrees_with(second.pieces)


def _continues(payload: Reassembly, uplink: Uplink, frame: Frame, wait: timedelta) -> bool:
    """With no clock, a frame must come in time and in order to be taken for the next of that payload."""
    if frame.unix_time_s:
        return True
    if not payload.heard_at - wait <= uplink.heard_at <= payload.last_heard_at + wait:
        return False
    if frame.offset + len(frame.content) >= payload.pieces.end:
        return True
    # What lay at a broker is delivered all at once, but in its true order.
    return not uplink.waited_s and uplink.heard_at <= payload.last_heard_at + REORDERED_WITHIN


def _join(db: Connection, parts: list[Reassembly], times: dict[str, datetime]) -> Reassembly:
    """Store them as one, under the id of the first."""
    joined = parts[0]
    for part in parts[1:]:
        joined = replace(
            joined,
            pieces=joined.pieces.joined_with(part.pieces),
            prior=joined.prior or part.prior,
            heard_at=min(joined.heard_at, part.heard_at),
            last_heard_at=max(joined.last_heard_at, part.last_heard_at),
            waited_s=max(joined.waited_s, part.waited_s),
            fix_id=joined.fix_id or part.fix_id,
        )
    db.execute(delete(reassemblies).where(reassemblies.c.id.in_([part.id for part in parts[1:]])))
    db.execute(update(reassemblies).where(reassemblies.c.id == joined.id), _columns(joined) | times)
    return joined


def _columns(reassembly: Reassembly) -> dict[str, Any]:
    columns = asdict(reassembly)
    pieces = columns.pop("pieces")
    return columns | dict(pieces)


def _read_row(row: Row[Any]) -> Reassembly:
    return Reassembly(
        id=row.id,
        device_id=row.device_id,
        unix_time_s=row.unix_time_s,
        sequence=row.sequence,
        pieces=Pieces(row.content, row.bitmap),
        prior=row.prior,
        key_id=row.key_id,
        heard_at=row.heard_at,
        last_heard_at=row.last_heard_at or row.heard_at,
        waited_s=row.waited_s,
        fix_id=row.fix_id,
    )
