"""Broadcast records as they are stored, and finding those near a time."""

import dataclasses
import hashlib
from collections.abc import Collection, Iterable, Sequence
from operator import attrgetter
from typing import Any

import msgpack
from pydantic import BaseModel, Field
from sqlalchemy import Connection, func, select

from app.ephemerides.models import ephemerides, ionospheres, navigation_files
from millifix import read_navigation
from millifix.orbits import vote
from millifix.orbits.clones import drop_clones
from millifix.orbits.ephemeris import Ephemeris, Klobuchar
from millifix.orbits.rinex import Navigation, require_records
from millifix.orbits.time import DAY_S

SUBJECT = "ephemerides"
IONOSPHERE_REACH_DAYS = 366  # beyond a year, the solar cycle has moved on

FIELDS = [field.name for field in dataclasses.fields(Ephemeris)]
_values = attrgetter(*FIELDS)
# Stations differ on when a record was sent. A state is added only if there is one, so stored digests hold.
_UNDIGESTED = ("transmitted_s", "state_ecef", "frequency_channel")
_broadcast_values = attrgetter(*(name for name in FIELDS if name not in _UNDIGESTED))


class EphemeridesLoaded(BaseModel):
    file_id: int | None = Field(
        None, description="The id with which to withdraw the file. Null for an SP3 file."
    )
    records_added: int = Field(description="Records that were not yet stored.")
    records_skipped: int = Field(
        description="Damaged records. Records of satellite systems that are not used do not count."
    )
    records_known: int = Field(description="Records that were already stored, or repeated in the file.")
    skipped_because: tuple[str, ...] = Field(
        (), description="The line and the cause, for the first 20 skipped records."
    )


@dataclasses.dataclass(frozen=True, kw_only=True)
class NavigationFile:
    """A file made ready beforehand, so that the transaction that stores it is short."""

    rows: list[dict[str, Any]]
    ionosphere: Klobuchar | None
    skipped: int
    skipped_because: tuple[str, ...]


def prepare(content: bytes | Navigation) -> NavigationFile:
    navigation = content if isinstance(content, Navigation) else read_navigation(content)
    require_records(navigation)
    rows = [_row(record) for record in navigation.records]
    return NavigationFile(
        rows=rows,
        ionosphere=navigation.ionosphere,
        skipped=navigation.skipped,
        skipped_because=navigation.skipped_because,
    )


def trusted_between(
    db: Connection, first_toe_s: int, last_toe_s: int, *, system: str = ""
) -> list[Ephemeris]:
    """As `records_between`, less the false ones."""
    return drop_false(db, records_between(db, first_toe_s, last_toe_s, system=system))


def drop_false(db: Connection, records: Sequence[Ephemeris]) -> list[Ephemeris]:
    """Drop clones and outvoted records. Where these leave doubt, others in the store vote too."""
    records = drop_clones(records)  # again, since a clone and its original may come from different files
    doubtful = vote.unconfirmed_satellites(records)
    toes_s = (record.toe_s for record in records if record.satellite in doubtful)
    voters = [
        voter
        for first_s, last_s in spans_around(toes_s, vote.REACH_S)
        for voter in records_between(db, first_s, last_s, satellites=doubtful)
    ]
    upheld = set(vote.drop_outvoted(dict.fromkeys([*records, *voters])))
    return [record for record in records if record in upheld]


def spans_around(times_s: Iterable[int], reach_s: int) -> list[tuple[int, int]]:
    """Return the fewest spans that hold just what is within reach of these times."""
    spans: list[tuple[int, int]] = []
    for time_s in sorted(times_s):
        joins_last = spans and time_s - reach_s <= spans[-1][1]
        spans.append((spans.pop()[0] if joins_last else time_s - reach_s, time_s + reach_s))
    return spans


def records_between(
    db: Connection, first_toe_s: int, last_toe_s: int, *, system: str = "", satellites: Collection[str] = ()
) -> list[Ephemeris]:
    """Return all that are stored, in order of loading."""
    query = select(ephemerides.c.file_id, ephemerides.c.record)
    query = query.where(ephemerides.c.satellite.in_(satellites)) if satellites else query
    query = query.where(ephemerides.c.satellite.startswith(system)) if system else query
    rows = db.execute(query.where(ephemerides.c.toe_s.between(first_toe_s, last_toe_s))).all()
    is_source = navigation_files.c.id.in_({row.file_id for row in rows})
    files = db.execute(select(*navigation_files.c["id", "fields"]).where(is_source))
    names = {file.id: file.fields for file in files}
    return [
        Ephemeris(**dict(zip(names[file_id], msgpack.unpackb(record, use_list=False), strict=True)))
        for file_id, record in sorted(rows, key=attrgetter("file_id"))
    ]


def served_time_near(db: Connection, time_s: int, reach_s: int) -> int | None:
    """A time within reach that has records: just inside the nearest file, whose edge has few satellites."""
    toe_s = ephemerides.c.toe_s
    before_s = db.scalar(select(func.max(toe_s)).where(toe_s.between(time_s - reach_s, time_s)))
    after_s = db.scalar(select(func.min(toe_s)).where(toe_s.between(time_s, time_s + reach_s)))
    inward_s = 2 * 3600
    times_s = [before_s and before_s - inward_s, after_s and after_s + inward_s]
    return min(filter(None, times_s), key=lambda near_s: abs(near_s - time_s), default=None)


def ionosphere_near(db: Connection, time_s: int) -> Klobuchar | None:
    day = time_s // DAY_S
    stored_day = ionospheres.c.gps_day
    near = stored_day.between(day - IONOSPHERE_REACH_DAYS, day + IONOSPHERE_REACH_DAYS)
    query = select(ionospheres).where(near).order_by(func.abs(stored_day - day), stored_day)
    row = db.execute(query.limit(1)).first()
    return Klobuchar(tuple(row.alpha), tuple(row.beta)) if row else None


def _row(record: Ephemeris) -> dict[str, Any]:
    broadcast = _broadcast_values(record) + record.state_ecef
    digest = hashlib.blake2b(msgpack.packb(broadcast), digest_size=8).digest()
    return {
        "toe_s": record.toe_s,
        "satellite": record.satellite,
        "message": record.message,
        "digest": int.from_bytes(digest, signed=True),
        "record": msgpack.packb(_values(record)),
    }
