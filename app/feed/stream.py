"""Broadcast records from an NTRIP caster into the store, on one replica at a time."""

import logging
import threading
import time
from collections.abc import Callable
from dataclasses import replace
from datetime import UTC, datetime

from app.core.addresses import NtripAddress
from app.ephemerides.service import prepare
from app.feed import loading, sources
from app.feed.errors import ArchiveError
from app.feed.ntrip import SILENCE_S, Caster
from app.store.database import Database
from app.store.leases import Lease
from millifix.orbits.ephemeris import Ephemeris
from millifix.orbits.rinex import Navigation
from millifix.orbits.rtcm import RtcmDecoder
from millifix.orbits.time import GpsTime

log = logging.getLogger(__name__)

# All are judgements.
FIRST_RETRY_S = 1.0
LONGEST_RETRY_S = 300.0
STEADY_S = 60.0  # a connection that gave records for so long starts the back-off afresh
LEASE_RETRY_S = 10.0
GATHER_S = 0.5  # for the rest of a burst
STORE_EVERY_S = 10.0  # at most, since each store makes the jobs read their orbits again
MOST_PENDING = 10_000  # a day's worth, kept while the database is away
DRAIN_S = 2.0


class OrbitStream:
    """One thread listens and another stores, so that neither waits for the other."""

    def __init__(
        self,
        database: Database,
        address: NtripAddress,
        *,
        on_loaded: Callable[[], None],
        silence_s: float = SILENCE_S,
    ) -> None:
        self._database = database
        self._address = address
        self._on_loaded = on_loaded
        self._silence_s = silence_s
        self._caster = Caster(address, silence_s=silence_s)
        self._lease = Lease(database, "ntrip")
        self._pending: dict[Ephemeris, Ephemeris] = {}  # as first heard, by what was broadcast
        self._pending_lock = threading.Lock()
        self._heard = threading.Event()
        self._stopping = threading.Event()
        self._threads = [
            threading.Thread(target=self._keep_listening, name="ntrip", daemon=True),
            threading.Thread(target=self._keep_storing, name="ntrip-store", daemon=True),
        ]

    def start(self) -> None:
        for thread in self._threads:
            thread.start()

    def stop(self) -> None:
        """What is not yet stored is dropped. The caster will send it again."""
        self._stopping.set()
        self._heard.set()
        self._caster.close()
        for thread in self._threads:
            if thread.is_alive():
                thread.join(DRAIN_S)

    def _keep_listening(self) -> None:
        while not self._stopping.is_set():
            try:
                with self._lease.held() as is_mine:
                    if is_mine:  # held between connections too, or the replicas would undo the back-off
                        self._reconnect_until_stopped()
            except Exception:
                if not self._stopping.is_set():
                    log.exception("The stream of orbits failed, and will be tried again.")
            self._stopping.wait(LEASE_RETRY_S)

    def _reconnect_until_stopped(self) -> None:
        retry_s = FIRST_RETRY_S
        while not self._stopping.is_set():
            useful_s, error = self._listen()
            if self._stopping.is_set():
                return
            with self._database.write(durable=False) as db:
                sources.record_error(db, "ntrip", error, now=datetime.now(UTC))
                if not self._lease.take(db, now=datetime.now(UTC)):
                    return
            retry_s = FIRST_RETRY_S if useful_s >= STEADY_S else retry_s
            self._stopping.wait(retry_s)
            retry_s = min(2 * retry_s, LONGEST_RETRY_S)

    def _listen(self) -> tuple[float, ArchiveError]:
        """Return for how long one connection gave records, and what ended it."""
        decoder = RtcmDecoder()
        began_s = time.monotonic()
        heard_s = began_s
        try:
            for piece in self._caster.pieces():
                if records := decoder.decode(piece, now=GpsTime.from_utc(datetime.now(UTC))):
                    heard_s = time.monotonic()
                    self._add(records)
                elif time.monotonic() - heard_s > self._silence_s:
                    break
        except ArchiveError as error:
            return heard_s - began_s, error
        advice = "Choose a stream with RTCM messages 1019, 1042, 1044 and 1046."
        return heard_s - began_s, ArchiveError("damaged", f"{self._address} sends no orbits. {advice}")

    def _add(self, records: list[Ephemeris]) -> None:
        with self._pending_lock:
            for record in records[: MOST_PENDING - len(self._pending)]:
                self._pending.setdefault(replace(record, transmitted_s=None), record)
        self._heard.set()

    def _keep_storing(self) -> None:
        while self._heard.wait() and not self._stopping.wait(GATHER_S):
            self._heard.clear()
            with self._pending_lock:
                records = list(self._pending.values())
                self._pending.clear()
            try:
                self._store(records)
            except Exception:
                log.exception("Orbits from the stream could not be stored, and will be tried again.")
                self._add(records)
            if self._stopping.wait(STORE_EVERY_S):
                return

    def _store(self, records: list[Ephemeris]) -> None:
        """Each day's records are one file, which can be withdrawn. Repeats add nothing."""
        now = datetime.now(UTC)
        origin = f"{self._address} {now.date()}"
        added = 0
        with self._database.write() as db:
            if records:
                file = prepare(Navigation(tuple(records), None, 0))
                added = loading.store(db, file, origin=origin).records_added
            sources.record_success(db, "ntrip", now=now)
        if added:
            self._on_loaded()
