"""The feed's background thread. It takes one step at a time, under a lease shared by all replicas."""

from collections.abc import Callable
from datetime import UTC, datetime, timedelta
from functools import partial

from app.codes.service import missing_tables
from app.core.periodic import Periodic
from app.core.settings import Settings
from app.feed import sources
from app.feed.archives import Archives
from app.feed.errors import ArchiveError
from app.feed.notices import sync_notices
from app.feed.plan import Download, plan
from app.feed.stream import OrbitStream
from app.feed.sync import sync_codes, sync_day
from app.fixes import waiting
from app.store.database import Database
from app.store.leases import Lease

# All are judgements.
SWEEP_S = 5.0  # how often to look unprompted: for retries, polls, and snapshots sent to another replica
GATHER_S = 0.2  # the pause after a wake-up, so that the many from one batch count as one
AFTER_FAULT_S = 60.0


class Feeder:
    def __init__(self, database: Database, settings: Settings, *, on_loaded: Callable[[], None]) -> None:
        self._database = database
        self._settings = settings
        self._on_loaded = on_loaded
        self._archives = Archives(settings)
        caster = settings.ntrip_address
        self._stream = OrbitStream(database, caster, on_loaded=on_loaded) if caster else None
        self._lease = Lease(database, "feed")
        self._periodic = Periodic(
            "Downloading orbits",
            lambda: self.step(datetime.now(UTC)),
            every_s=SWEEP_S,
            after_fault_s=AFTER_FAULT_S,
            gather_s=GATHER_S,
        )

    @property
    def sources(self) -> list[str]:
        return self._archives.sources

    def start(self) -> None:
        self._periodic.start(at_once=True)
        if self._stream:
            self._stream.start()

    def wake(self) -> None:
        """Say that a snapshot has begun to wait."""
        self._periodic.wake()

    def stop(self) -> None:
        """A download in progress is abandoned, and made again at the next start."""
        if self._stream:
            self._stream.stop()
        self._periodic.stop()
        with self._database.write(durable=False) as db:
            self._lease.release(db)
        self._archives.close()

    def step(self, now: datetime) -> bool:
        """Do the most pressing thing that is due. Return whether there was one."""
        with self._lease.held() as is_mine:
            action = self._next_step(now) if is_mine else None
            if action:
                action()
        return action is not None

    def _next_step(self, now: datetime) -> Callable[[], object] | None:
        with self._database.read() as db:
            downloads = plan(db, self._settings, self._archives.navigation_sources, now=now)
            resting = sources.resting(db, now=now)
            lacks_codes = bool(missing_tables(db))
        if wanted := [download for download in downloads if download.is_wanted]:
            with self._database.write(durable=False) as db:
                for download in wanted:
                    waiting.expect(db, download.day, download.at, download.note)

        ready = set(self.sources) - resting.keys()
        if lacks_codes and "codes" in ready:  # first, so that the very first fixes use Galileo
            return partial(self._ask, "codes", sync_codes, now)
        if due := next((download for download in downloads if download.is_due(now)), None):
            return partial(self._fetch, due, set(resting), now)
        if "navcen" in ready:
            poll = timedelta(seconds=self._settings.feed_poll_s)
            return partial(self._ask, "navcen", partial(sync_notices, poll=poll), now)
        return None

    def _fetch(self, download: Download, resting: set[str], now: datetime) -> None:
        result = sync_day(
            self._database, self._archives, download.day, now=now, skip=resting, key_id=download.key_id
        )
        if result.records_added:
            self._on_loaded()

    def _ask(self, source: str, sync: Callable[..., None], now: datetime) -> None:
        try:
            sync(self._database, self._archives, now=now)
        except ArchiveError as error:  # these files always exist, so a 404 is a fault too
            with self._database.write() as db:
                sources.record_error(db, source, error, now=now)
