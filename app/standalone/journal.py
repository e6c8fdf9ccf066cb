"""Each snapshot's outcome, kept in the cache folder as it is found, so that a later run need not solve it.

An outcome is used again only for the same snapshot, options, code, code tables and orbit files of its day.
"""

import hashlib
import sqlite3
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from datetime import UTC, date
from functools import cache
from pathlib import Path

import millifix
from app.standalone.spool import Slot, Spool
from millifix import Capture, Fix, NoFix, Reason
from millifix.deployment.stored import PROGRESS
from millifix.orbits.time import DAY_S
from millifix.samples.joined import joined_samples
from workers.messages import pack_outcome, unpack_outcome

FILE_NAME = "outcomes.sqlite3"
KEPT_DAYS = 90


class Journal:
    """A fault of its file is a warning, since the run can go on without it."""

    def __init__(
        self, spool: Spool, options: str, orbits_of: Callable[[date], str], warn: Callable[[str], None]
    ) -> None:
        """`options` and `orbits_of` give text that changes whenever what they stand for does."""
        self._spool = spool
        self._context = f"{_library_digest()} {options}".encode()
        self._orbits_of = cache(orbits_of)
        self._warn = warn
        self._db: sqlite3.Connection | None = None

    @property
    def is_kept(self) -> bool:
        return self._db is not None

    def open(self, folder: Path) -> None:
        with self._warning_of_faults():
            folder.mkdir(parents=True, exist_ok=True)
            (folder / FILE_NAME).touch(0o600)  # it holds positions
            self._db = sqlite3.connect(folder / FILE_NAME, timeout=30, isolation_level=None)
            self._db.executescript(
                "PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL;"
                "CREATE TABLE IF NOT EXISTS outcomes"
                " (key BLOB PRIMARY KEY, solved_at_s REAL, orbits TEXT, outcome BLOB, progress BLOB);"
            )
            self._db.execute("DELETE FROM outcomes WHERE solved_at_s < ?", [time.time() - KEPT_DAYS * DAY_S])

    def close(self) -> None:
        if self._db:
            self._db.close()
        self._db = None

    def restore(self) -> int:
        """Give the spool each outcome that still holds, and return their number."""
        count = 0
        query = "SELECT orbits, outcome, progress FROM outcomes WHERE key = ?"
        with self._warning_of_faults():
            for slot in self._spool.slots:
                if self._db and (row := self._db.execute(query, [self._key(slot)]).fetchone()):
                    outcome = unpack_outcome(row[1])
                    if row[0] == self._orbits_for(slot, outcome):
                        self._spool.record(slot, outcome, PROGRESS.validate_json(row[2]))
                        count += 1
        self._orbits_of.cache_clear()  # solving may download a day that had no file
        return count

    def keep(self, slot: Slot, outcome: Fix | NoFix) -> None:
        """A want of orbits is not kept, so that the next run looks for them again."""
        assert slot.progress
        if self._db is None or (isinstance(outcome, NoFix) and outcome.reason is Reason.NO_EPHEMERIS):
            return
        with self._warning_of_faults():
            values = (
                self._orbits_for(slot, outcome),
                pack_outcome(outcome),
                PROGRESS.dump_json(slot.progress),
            )
            self._db.execute(
                "REPLACE INTO outcomes VALUES (?, ?, ?, ?, ?)", [self._key(slot), time.time(), *values]
            )

    def _orbits_for(self, slot: Slot, outcome: Fix | NoFix) -> str:
        moment = outcome.time if isinstance(outcome, Fix) else slot.captured_at
        return self._orbits_of(moment.astimezone(UTC).date())

    def _key(self, slot: Slot) -> bytes:
        """The snapshot's place in its file is left out, and every other field counts."""
        snapshot = self._spool.snapshot(slot)
        digest = hashlib.sha256(self._context + repr(replace(snapshot, name="")).encode())
        if isinstance(snapshot.content, Capture):
            digest.update(joined_samples(snapshot.content))
        return digest.digest()

    @contextmanager
    def _warning_of_faults(self) -> Iterator[None]:
        try:
            yield
        except (OSError, sqlite3.Error, ValueError) as error:  # a damaged row gives the last
            self.close()
            self._warn(
                f"The outcomes cannot be kept for a later run ({error}). "
                f"Delete {FILE_NAME} from the cache folder, or choose another --cache-dir."
            )


@cache
def _library_digest() -> str:
    """Of its source and not its version, which a checkout under development keeps through many changes."""
    digest = hashlib.sha256(millifix.__version__.encode())
    for path in sorted(Path(millifix.__file__).parent.rglob("*.py")):
        digest.update(path.read_bytes())
    return digest.hexdigest()
