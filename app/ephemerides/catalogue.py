"""The orbits that a job needs, packed once and shared by its neighbours in time."""

import math
import threading
from collections.abc import Sequence
from dataclasses import dataclass

from sqlalchemy import Connection

from app.database import Database
from app.ephemerides import service
from app.ephemerides.freshness import Freshness, Window, freshness
from app.ephemerides.outages import read_outages
from millifix import Hints, Orbits
from millifix.orbits.clones import drop_clones
from millifix.orbits.ephemeris import Ephemeris
from millifix.orbits.nanu import Outage
from millifix.orbits.selection import MAX_AGE_S
from millifix.orbits.time import GpsTime

MOST_CACHED = 64


@dataclass(frozen=True)
class PackedOrbits:
    packed: bytes
    simulated: bool
    freshness: dict[Window, Freshness]


class Catalogue:
    """Simulated orbits live only here, never in the store, and serve only where it has no real ones."""

    def __init__(self, database: Database, simulated: Orbits | None = None) -> None:
        self._database = database
        self._simulated = simulated
        self._cache: dict[tuple[int, frozenset[Window]], PackedOrbits] = {}
        self._outages: tuple[int, list[Outage]] = (0, [])
        self._lock = threading.Lock()

    def orbits_for(self, searches: Sequence[Hints], *, revision: int) -> PackedOrbits:
        windows = frozenset(map(Window.of, searches))
        key = (revision, windows)
        with self._lock:
            found = self._cache.pop(key, None)
        if found is None:
            with self._database.read() as db:
                found = self._pack(db, sorted(windows), revision)
        with self._lock:
            self._cache[key] = found
            if len(self._cache) > MOST_CACHED:
                del self._cache[next(iter(self._cache))]  # the least recently used
        return found

    def _pack(self, db: Connection, windows: list[Window], revision: int) -> PackedOrbits:
        # First, so that a load in between can only make the records better than they are said to be.
        fresh = {window: freshness(db, window) for window in windows}
        records: list[Ephemeris] = []
        read_to_s = -math.inf
        for first_s, last_s in windows:  # they mostly overlap, but a clock may be days wrong
            from_s = int(max(first_s - MAX_AGE_S, read_to_s + 1))
            records += service.records_between(db, from_s, last_s + MAX_AGE_S)
            read_to_s = max(read_to_s, last_s + MAX_AGE_S)
        first_s, last_s = windows[0][0], max(last_s for _, last_s in windows)
        simulated = None if records else self._simulated
        orbits = simulated or Orbits(
            drop_clones(records),  # again, since a clone and its original may come from different files
            service.ionosphere_near(db, windows[-1].middle_s),  # a clock that resets falls backwards
            self._outages_at(db, revision),
        )
        needed = orbits.around(GpsTime((first_s + last_s) // 2), (last_s - first_s) / 2)
        return PackedOrbits(needed.to_bytes(), simulated=bool(simulated and needed), freshness=fresh)

    def _outages_at(self, db: Connection, revision: int) -> list[Outage]:
        cached = self._outages
        if cached[0] != revision:
            cached = self._outages = (revision, read_outages(db))
        return cached[1]
