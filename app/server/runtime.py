"""The long-lived parts of one running service."""

import asyncio
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime
from typing import Any, TypeVar

from app.core.settings import Settings
from app.deletion.retention import Retention
from app.devices.service import request_fields
from app.feed.feeder import Feeder
from app.fixes.admission import Admission
from app.fixes.waiters import Waiters
from app.fleet import watcher
from app.jobs.assembly import RunBuilder
from app.jobs.catalogue import Catalogue
from app.jobs.dispatcher import Dispatcher
from app.keys.keyring import Keyring
from app.keys.rates import RateLimiter
from app.mqtt.sessions import broker_sessions
from app.predictions.predictor import Predictor
from app.store.database import Database
from app.store.ttl_cache import TtlCache
from app.uplinks.sweeper import UplinkSweeper
from app.webhooks.delivery import DeliveryWorker
from millifix import Orbits
from workers.pool import Pool

Result = TypeVar("Result")

DEVICE_FORMAT_LIFE_S = 5.0


class Runtime:
    def __init__(
        self,
        settings: Settings,
        database: Database,
        pool: Pool,
        *,
        admin_digest: str,
        simulated_orbits: Orbits | None = None,
    ) -> None:
        self.settings = settings
        self.database = database
        self.pool = pool
        self.keyring = Keyring(database, settings, admin_digest=admin_digest)
        self.rates = RateLimiter(settings)
        self.admission = Admission(
            database, max_depth=settings.max_queue_depth, max_backlog=settings.max_backlog
        )
        self.device_formats = TtlCache(self._read_device_format, life_s=DEVICE_FORMAT_LIFE_S)
        self._delivery_worker = DeliveryWorker(database, settings)
        self.is_closing = False
        self.waiters = Waiters()
        builder = RunBuilder(database, Catalogue(database, simulated_orbits), effort=settings.search_effort)
        self.feeder = Feeder(database, settings, on_loaded=lambda: self.dispatcher.wake())
        self.dispatcher: Dispatcher = Dispatcher(
            database,
            pool,
            builder,
            announce=self.waiters.announce,
            on_waiting=self.feeder.wake,
            job_timeout_s=settings.job_timeout_s,
        )
        self._retention = Retention(
            database, sample_days=settings.sample_retention_days, fix_days=settings.fix_retention_days
        ).periodic
        self._periodic = [watcher.watch(database, settings), UplinkSweeper(self).periodic]
        self._periodic.append(self.keyring.usage.periodic)
        if settings.predict_orbits:
            predictor = Predictor(
                database, on_predicted=self.dispatcher.wake, is_busy=self.dispatcher.is_busy
            )
            self._periodic.append(predictor.periodic)
        self._broker_sessions = broker_sessions(self)
        self._loader = ThreadPoolExecutor(1, "loader")

    async def in_turn(self, work: Callable[[], Result]) -> Result:
        """Load files one at a time on their own thread, so that they cannot crowd out fixes."""
        return await asyncio.wrap_future(self._loader.submit(work))

    def start(self) -> None:
        self.dispatcher.start()
        self.feeder.start()
        watcher.adopt_rules(self.database, self.settings, now=datetime.now(UTC))
        self._retention.start(at_once=True)
        for work in self._periodic:
            work.start()
        self._delivery_worker.start()
        for session in self._broker_sessions:
            session.start()

    def stop(self) -> None:
        for session in self._broker_sessions:
            session.stop()
        self._delivery_worker.stop()
        for work in (*self._periodic, self._retention):
            work.stop()
        self.feeder.stop()
        self.dispatcher.stop()
        self._loader.shutdown(cancel_futures=True)
        self.database.close()

    def _read_device_format(self, device_id: str) -> dict[str, Any]:
        with self.database.read() as db:
            return request_fields(db, device_id)
