"""Storing a recording as a batch, in short transactions. Only the last makes the batch visible."""

import contextlib
import secrets
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any, BinaryIO
from uuid import UUID

from sqlalchemy import Connection, insert, update
from sqlalchemy.exc import DBAPIError

from app.batches.departures import Departures
from app.batches.lifecycle import discard
from app.batches.models import BatchState, batch_parts, batches
from app.batches.parts import pack_snapshot
from app.batches.schemas import MOST_ERRORS, EntryError, Skip
from app.devices import service as devices
from app.fixes.ingest import ingest
from app.fixes.snapshot import Snapshot
from app.keys.caller import Caller
from app.keys.service import admit_device
from app.store.database import Database
from app.uplinks.stored import is_stored_uplink
from millifix import InputError, Rejected, Skipped
from millifix.recordings.clock_offset import PeriodFields
from millifix.recordings.entries import RawEntry
from millifix.recordings.reading import read_entries
from millifix.recordings.sources import Limits
from millifix.validation import parse

PART_SNAPSHOTS = 100
PART_BYTES = 1 << 20
MOST_REJECTED = 50_000  # beyond one for each snapshot that is read; a second or two of work


class Interrupted(Exception):
    """The upload stalled and was discarded, its sender has gone, or the service is stopping."""


@dataclass(kw_only=True)
class _WatchedLimits(Limits):
    """Readers count each chunk that they unpack, so they can be stopped even where they find no entry."""

    check: Callable[[], None]

    def spend(self, count: int) -> None:
        self.check()
        super().spend(count)


def read_snapshots(
    file: BinaryIO,
    query: Mapping[str, str],
    *,
    caller: Caller,
    registered_format: Callable[[str], Mapping[str, Any]],
    max_batch_bytes: int,
    max_capture_bytes: int,
    check: Callable[[], None] = lambda: None,
    departures: Departures | None = None,
    read_uplink: Callable[[Mapping[str, Any]], Snapshot | Skipped] | None = None,
) -> Iterator[Snapshot | Rejected | Skipped]:
    """As the library's `read_recording`, with each entry taken in by `ingest`. `check` raises to stop it."""
    period = parse(PeriodFields, {name: query[name] for name in PeriodFields.model_fields if name in query})
    query = {name: value for name, value in query.items() if name not in PeriodFields.model_fields}

    def build(raw: RawEntry) -> Snapshot | Skipped:
        if read_uplink and is_stored_uplink(raw.fields):
            return read_uplink(raw.fields)
        snapshot = ingest(
            raw.fields,
            raw.samples,
            caller=caller,
            registered_format=registered_format,
            max_capture_bytes=max_capture_bytes,
        )
        snapshot.parameters.not_before = period.not_before
        snapshot.parameters.not_after = period.not_after
        if departures:
            departures.note(raw, snapshot)
        return snapshot

    limits = _WatchedLimits(
        max_batch_bytes,
        max_capture_bytes,
        total_setting="MILLIFIX_MAX_BATCH_BYTES",
        capture_setting="MILLIFIX_MAX_CAPTURE_BYTES",
        check=check,
    )
    for entry in read_entries(file, query, limits, build):
        check()
        yield entry


def store_batch(
    database: Database,
    entries: Iterable[Snapshot | Rejected | Skipped],
    caller: Caller,
    *,
    departures: Departures | None = None,
    file_name: str = "",
) -> str:
    """Return the batch's id once it is on disk. If this raises, nothing of it is kept."""
    upload = _Upload(database, caller, file_name)
    try:
        for entry in entries:
            upload.add(entry)
        upload.accept(departures.warnings() if departures else [])
    except Exception:
        with contextlib.suppress(DBAPIError):  # then `lifecycle` will
            discard(database, upload.id)
        raise
    return upload.id


class _Upload:
    def __init__(self, database: Database, caller: Caller, file_name: str) -> None:
        now = datetime.now(UTC)
        self.id = _new_id(now)
        self._database = database
        self._total = self._rejected = 0
        self._skips: Counter[str] = Counter()  # by cause, of which readers have only a few
        self._errors: list[EntryError] = []
        self._device_id = caller.device_id
        self._caller = caller
        self._part = bytearray()
        self._part_devices: set[str | None] = set()
        self._position = 0
        row = {"id": self.id, "state": BatchState.RECEIVING, "key_id": caller.key_id, "changes": 1}
        row["file_name"] = "".join(filter(str.isprintable, file_name[:1000])) or None  # not yet validated
        with database.write(durable=False) as db:
            db.execute(insert(batches), row | self._progress())

    def add(self, entry: Snapshot | Rejected | Skipped) -> None:
        if isinstance(entry, Snapshot):
            is_alike = not self._total or entry.device_id == self._device_id
            self._device_id = entry.device_id if is_alike else None
            self._total += 1
            self._part += pack_snapshot(entry)
            self._part_devices.add(entry.device_id)
            if len(self._part) >= PART_BYTES or self._total - self._position >= PART_SNAPSHOTS:
                self._flush()
        elif isinstance(entry, Rejected):
            self._rejected += 1
            if len(self._errors) < MOST_ERRORS:
                self._errors.append(EntryError(entry=_fit(entry.name), message=_fit(entry.message)))
            if self._rejected > MOST_REJECTED + self._total:
                first = self._errors[0]
                raise InputError(
                    f"Over {MOST_REJECTED:,} entries cannot be read, so nothing was kept. Check that this is "
                    f"the right file. The first was {first.entry}: {first.message}"
                )
        else:
            self._skips[entry.message] += 1

    def accept(self, warnings: list[str]) -> None:
        self._flush()
        skips = [Skip(message=message, count=count) for message, count in self._skips.most_common()]
        errors = self._errors if self._total or self._errors else _why_empty(skips)
        # A durable commit takes all the earlier ones to the disk with it.
        with self._database.write() as db:
            if self._device_id:
                devices.register(db, self._device_id, now=datetime.now(UTC))
            findings = {"errors": errors, "skips": skips, "warnings": warnings}
            self._amend(db, state=BatchState.ACCEPTED, device_id=self._device_id, **findings)

    def _flush(self) -> None:
        if count := self._total - self._position:
            part = {"batch_id": self.id, "position": self._position, "snapshots": count}
            with self._database.write(durable=False) as db:
                self._amend(db)
                for device_id in sorted(self._part_devices, key=str):
                    admit_device(db, self._caller, device_id)
                db.execute(insert(batch_parts), part | {"packed": bytes(self._part)})
            self._part = bytearray()
            self._position = self._total
            self._part_devices.clear()

    def _amend(self, db: Connection, **values: object) -> None:
        mine = update(batches).where(batches.c.id == self.id, batches.c.changes == 1)
        if not db.execute(mine, self._progress() | values).rowcount:
            raise Interrupted

    def _progress(self) -> dict[str, object]:
        counts = {"total": self._total, "skipped": self._skips.total(), "rejected": self._rejected}
        return {"received_at": datetime.now(UTC), "errors": [], **counts}


def _why_empty(skips: list[Skip]) -> list[EntryError]:
    causes = [f"{skip.count:,} skipped: {skip.message}" for skip in skips] or ["It has no entries."]
    return [EntryError(entry="the recording", message=f"Nothing can be solved. {cause}") for cause in causes]


def _fit(text: str) -> str:
    """It may quote the file, which can hold anything."""
    return text[:500].encode(errors="replace").decode()


def _new_id(now: datetime) -> str:
    """A UUID of RFC 9562's version 7, which sorts by time."""
    octets = bytearray(int(now.timestamp() * 1000).to_bytes(6) + secrets.token_bytes(10))
    octets[6] = 0x70 | octets[6] & 0x0F
    octets[8] = 0x80 | octets[8] & 0x3F
    return str(UUID(bytes=bytes(octets)))
