"""Snapshots and their outcomes in a temporary file, so that memory holds only an index of them."""

import os
import pickle
import sys
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from datetime import UTC, date, datetime
from typing import IO, Any
from uuid import UUID

from app.fixes.snapshot import Snapshot
from millifix import Capture, Fix, NoFix, RecordedSnapshot
from millifix.deployment.history import ProvenFormat
from millifix.deployment.progress import Entry, Progress
from millifix.samples.joined import joined_samples
from millifix.tracks.points import SnapshotLabels


@dataclass(slots=True, eq=False)
class Slot:
    """One snapshot's line in the index."""

    device_id: str | None
    captured_at: datetime  # by the device's clock
    temperature_c: float | None
    size_bytes: int
    snapshot_offset: int
    outcome_offset: int | None = None
    is_fixed: bool = False
    progress: Progress | None = None  # None until its first search
    true_time: datetime | None = None  # if its clock was found to be wrong

    @property
    def entry(self) -> Entry:
        assert self.progress
        return Entry(self.device_id, self.captured_at.timestamp(), self.temperature_c, self.progress)


class Spool:
    """The file is this process's own and has no name, so its pickles can be trusted."""

    def __init__(self, file: IO[bytes]) -> None:
        self.slots: list[Slot] = []
        self.on_record: Callable[[Slot, Fix | NoFix], None] = lambda _slot, _outcome: None
        self._file = file
        self._ids: set[int] = set()  # as numbers, which take half the memory
        self._formats: dict[ProvenFormat | None, ProvenFormat | None] = {}  # so that equal ones are shared

    def add(self, snapshot: RecordedSnapshot) -> bool:
        """Return False for a repeat, which is not kept."""
        size_bytes = 0
        if isinstance(snapshot.content, Capture):  # its samples may be a map of a file
            capture = replace(snapshot.content, content=bytes(snapshot.content.content))
            snapshot = replace(snapshot, content=capture)
            size_bytes = len(joined_samples(capture))
        if (fix_id := UUID(_fix_id(snapshot)).int) in self._ids:
            return False
        self._ids.add(fix_id)
        offset = self.append(snapshot)
        device_id = snapshot.device_id and sys.intern(snapshot.device_id)
        self.slots.append(
            Slot(device_id, snapshot.hints.captured_at, snapshot.temperature_c, size_bytes, offset)
        )
        return True

    def by_device(self) -> list[list[Slot]]:
        """Each device's snapshots, in their true order."""
        devices: dict[str, list[Slot]] = {}
        for slot in self.in_order():
            devices.setdefault(slot.device_id or "", []).append(slot)
        return [devices[name] for name in sorted(devices)]

    def in_order(self) -> Iterator[Slot]:
        return iter(sorted(self.slots, key=lambda slot: slot.true_time or slot.captured_at))

    def time_of(self, slot: Slot) -> datetime:
        """The true time if it is fixed, and otherwise the device's with any correction."""
        outcome = self.outcome(slot)[1] if slot.is_fixed else None
        return outcome.time if isinstance(outcome, Fix) else slot.true_time or slot.captured_at

    def days(self) -> set[date]:
        return {self.time_of(slot).astimezone(UTC).date() for slot in self.slots}

    def snapshot(self, slot: Slot) -> RecordedSnapshot:
        snapshot: RecordedSnapshot = self.read(slot.snapshot_offset)
        return snapshot

    def record(self, slot: Slot, outcome: Fix | NoFix, progress: Progress) -> None:
        snapshot = self.snapshot(slot)
        labels = SnapshotLabels(
            id=_fix_id(snapshot),
            device_id=slot.device_id,
            captured_at=slot.captured_at,
            temperature_c=snapshot.temperature_c,
            battery_v=snapshot.battery_v,
            simulated=False,  # which, as in the service, means solved with the demo's own orbits
        )
        slot.outcome_offset = self.append((labels, outcome))
        slot.is_fixed = isinstance(outcome, Fix)
        slot.progress = replace(progress, format=self._formats.setdefault(progress.format, progress.format))
        if isinstance(outcome, Fix) and outcome.clock_correction_s:
            slot.true_time = outcome.time
        self.on_record(slot, outcome)

    def drop_unsolved(self) -> int:
        """Return their number. An interruption may also have left one half recorded."""
        solved = [slot for slot in self.slots if slot.outcome_offset is not None]
        for slot in solved:
            slot.is_fixed = isinstance(self.outcome(slot)[1], Fix)
        count = len(self.slots) - len(solved)
        self.slots = solved
        return count

    def outcome(self, slot: Slot) -> tuple[SnapshotLabels, Fix | NoFix]:
        assert slot.outcome_offset is not None
        labels, outcome = self.read(slot.outcome_offset)
        return labels, outcome

    def append(self, value: object) -> int:
        offset = self._file.seek(0, os.SEEK_END)
        pickle.dump(value, self._file, pickle.HIGHEST_PROTOCOL)
        return offset

    def read(self, offset: int) -> Any:
        self._file.seek(offset)
        return pickle.load(self._file)


def _fix_id(snapshot: RecordedSnapshot) -> str:
    """The id that the service would give it. With no device that would be random, and here it is not."""
    return Snapshot.of(replace(snapshot, device_id=snapshot.device_id or "")).id
