"""The orbits that a job needs, packed once and shared by its neighbours in time."""

import math
import threading
from collections.abc import Sequence
from dataclasses import dataclass

from sqlalchemy import Connection

from app.database import Database
from app.ephemerides import service
from millifix import Hints, Orbits
from millifix.orbits.ephemeris import Ephemeris
from millifix.orbits.selection import MAX_AGE_S
from millifix.orbits.time import GpsTime
from millifix.strategy import LONGEST_SPAN_S

# How far `locate` may search either side of a time: at least, whatever the hint claims, and at most.
LEAST_REACH_S = 300
GREATEST_REACH_S = LONGEST_SPAN_S
STEP_S = 600  # windows are rounded outwards to this, so that they repeat
MOST_CACHED = 64

Window = tuple[int, int]


@dataclass(frozen=True)
class PackedOrbits:
    packed: bytes
    simulated: bool


class Catalogue:
    """Simulated orbits live only here, never in the store, and serve only where it has no real ones."""

    def __init__(self, database: Database, simulated: Orbits | None = None) -> None:
        self._database = database
        self._simulated = simulated
        self._cache: dict[tuple[int, frozenset[Window]], PackedOrbits] = {}
        self._lock = threading.Lock()

    def orbits_for(self, searches: Sequence[Hints], *, revision: int) -> PackedOrbits:
        windows = frozenset(map(_window, searches))
        key = (revision, windows)
        with self._lock:
            found = self._cache.pop(key, None)
        if found is None:
            with self._database.read() as db:
                found = self._pack(db, sorted(windows))
        with self._lock:
            self._cache[key] = found
            if len(self._cache) > MOST_CACHED:
                del self._cache[next(iter(self._cache))]  # the least recently used
        return found

    def _pack(self, db: Connection, windows: list[Window]) -> PackedOrbits:
        records: list[Ephemeris] = []
        read_to_s = -math.inf
        for first_s, last_s in windows:  # they mostly overlap, but a clock may be days wrong
            from_s = int(max(first_s - MAX_AGE_S, read_to_s + 1))
            records += service.records_between(db, from_s, last_s + MAX_AGE_S)
            read_to_s = max(read_to_s, last_s + MAX_AGE_S)
        first_s, last_s = windows[0][0], max(last_s for _, last_s in windows)
        simulated = None if records else self._simulated
        orbits = simulated or Orbits(records, service.ionosphere_near(db, first_s))
        needed = orbits.around(GpsTime((first_s + last_s) // 2), (last_s - first_s) / 2)
        return PackedOrbits(needed.to_bytes(), simulated=bool(simulated and needed))


def _window(hints: Hints) -> Window:
    time_s = GpsTime.from_utc(hints.captured_at).whole_s
    reach_s = round(min(max(hints.time_uncertainty_s, LEAST_REACH_S), GREATEST_REACH_S))
    return (time_s - reach_s) // STEP_S * STEP_S, ((time_s + reach_s) // STEP_S + 1) * STEP_S
