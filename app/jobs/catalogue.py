"""The orbits that a job needs, packed once and shared by its neighbours in time."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

from app.ephemerides import service
from app.ephemerides.freshness import FRESH_S, STEP_S, Freshness, Window
from app.ephemerides.outages import read_outages
from app.predictions import service as predictions
from app.store.database import Database
from millifix import Hints, Orbits
from millifix.orbits.clones import drop_clones
from millifix.orbits.ephemeris import Ephemeris
from millifix.orbits.nanu import Outage
from millifix.orbits.selection import HOUR_S, MAX_AGE_S
from millifix.orbits.time import DAY_S, GpsTime
from millifix.positioning.more_orbits import WantedOrbits

# Decoding records is the cost, and any window needs eight hours of them. So they are read in blocks,
# which a track's next snapshots share.
BLOCK_S = 6 * HOUR_S


@dataclass(frozen=True)
class PackedOrbits:
    packed: bytes
    simulated: bool
    predicted: bool
    freshness: dict[Window, Freshness]


@dataclass(frozen=True)
class _Period:
    """All that is stored for some blocks of time."""

    orbits: Orbits
    toes: list[tuple[int, str]]  # each record's reference time and satellite

    def freshness(self, window: Window) -> Freshness:
        middle_s = window.middle_s
        return Freshness.of({name for toe_s, name in self.toes if abs(toe_s - middle_s) <= FRESH_S})


class Catalogue:
    """Simulated orbits live only here, never in the store, and serve only where it has no real ones.

    Every cache is keyed by the store's revision, so a load by any process reaches them all.
    """

    def __init__(self, database: Database, simulated: Orbits | None = None) -> None:
        self._database = database
        self._simulated = simulated
        self._packed = lru_cache(64)(self._pack)
        self._period = lru_cache(8)(self._read_period)
        self._instant = lru_cache(64)(self._read_instant)
        self._outages = lru_cache(1)(self._read_outages)

    def orbits_for(self, searches: Sequence[Hints], *, revision: int) -> PackedOrbits:
        return self._packed(frozenset(map(Window.of, searches)), revision)

    def extended(
        self, packed: bytes, wanted: Sequence[WantedOrbits], *, revision: int
    ) -> tuple[bytes, list[WantedOrbits]]:
        """Add the records for a few more instants. Return also the instants for which none are stored."""
        added = []
        lacking = []
        for each in wanted:
            time_s = GpsTime.from_utc(each.time).whole_s
            if each.tolerance_s:
                with self._database.read() as db:
                    time_s = service.served_time_near(db, time_s, round(each.tolerance_s)) or time_s
            if orbits := self._instant(time_s // STEP_S * STEP_S, revision):
                added.append(orbits)
            else:
                lacking.append(each)
        if not added:
            return packed, lacking
        return added[0].joined([*added[1:], Orbits.from_bytes(packed)]).to_bytes(), lacking

    def _read_instant(self, time_s: int, revision: int) -> Orbits:
        reach_s = FRESH_S + STEP_S
        with self._database.read() as db:
            # These vote only among themselves. Asking the days around would cost five times as much.
            records = drop_clones(service.records_between(db, time_s - reach_s, time_s + reach_s))
            orbits = Orbits(records, service.ionosphere_near(db, time_s), self._outages(revision))
        return (orbits or self._simulated or orbits).around(GpsTime(time_s), 3 * STEP_S)

    def _pack(self, windows: frozenset[Window], revision: int) -> PackedOrbits:
        blocks = frozenset(Window(a // BLOCK_S * BLOCK_S, -(-b // BLOCK_S) * BLOCK_S) for a, b in windows)
        day = max(windows).middle_s // DAY_S  # the latest, since a clock that resets falls backwards
        period = self._period(blocks, day, revision)
        whole = Window(min(windows).first_s, max(window.last_s for window in windows))
        span = GpsTime(whole.middle_s), (whole.last_s - whole.first_s) / 2
        real = period.orbits.around(*span)
        simulated = self._simulated.around(*span) if self._simulated and not real else None
        fresh = {window: period.freshness(window) for window in windows}
        predicted = self._predicted(whole, period) if all(each.is_scant for each in fresh.values()) else None
        packed = (predicted or simulated or real).around(*span).to_bytes()
        return PackedOrbits(packed, bool(simulated and not predicted), bool(predicted), fresh)

    def _predicted(self, window: Window, period: _Period) -> Orbits | None:
        """Predictions for the GPS satellites whose broadcast is stale, if there are any."""
        with self._database.read() as db:
            records = predictions.records_between(db, window.first_s - FRESH_S, window.last_s + FRESH_S)
            if not records:
                return None
            fresh = service.trusted_between(db, window.middle_s - FRESH_S, window.middle_s + FRESH_S)
            served = {record.satellite for record in fresh}
            records = [record for record in records if record.satellite not in served]
            return Orbits(fresh + records, period.orbits.ionosphere, read_outages(db))

    def _read_period(self, blocks: frozenset[Window], gps_day: int, revision: int) -> _Period:
        records: list[Ephemeris] = []
        read_to_s = -math.inf
        with self._database.read() as db:
            for first_s, last_s in sorted(blocks):  # they mostly overlap, but a clock may be days wrong
                from_s = int(max(first_s - MAX_AGE_S, read_to_s + 1))
                records += service.records_between(db, from_s, last_s + MAX_AGE_S)
                read_to_s = max(read_to_s, last_s + MAX_AGE_S)
            ionosphere = service.ionosphere_near(db, gps_day * DAY_S)
            trusted = service.drop_false(db, records)
        orbits = Orbits(trusted, ionosphere, self._outages(revision))
        return _Period(orbits, [(record.toe_s, record.satellite) for record in records])

    def _read_outages(self, _revision: int) -> list[Outage]:
        with self._database.read() as db:
            return read_outages(db)
