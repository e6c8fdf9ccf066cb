"""The long-lived parts of one running service."""

import asyncio
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from app.database import Database
from app.ephemerides.catalogue import Catalogue
from app.feed.feeder import Feeder
from app.jobs.assembly import Assembler
from app.jobs.dispatcher import Dispatcher
from app.jobs.waiters import Waiters
from app.keys.keyring import Keyring
from app.keys.rates import Rates
from app.settings import Settings
from millifix import Orbits
from workers.pool import Pool

Result = TypeVar("Result")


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
        self.rates = Rates(settings)
        self.is_closing = False
        self.waiters = Waiters()
        assembler = Assembler(database, Catalogue(database, simulated_orbits), effort=settings.search_effort)
        self.feeder = Feeder(database, settings, on_loaded=lambda: self.dispatcher.wake())
        self.dispatcher: Dispatcher = Dispatcher(
            database,
            pool,
            assembler,
            announce=self.waiters.announce,
            on_waiting=self.feeder.wake,
            job_timeout_s=settings.job_timeout_s,
        )
        self._loader = ThreadPoolExecutor(1, "loader")

    async def in_turn(self, work: Callable[[], Result]) -> Result:
        """Load files one at a time on their own thread, so that they cannot crowd out fixes."""
        return await asyncio.wrap_future(self._loader.submit(work))

    def start(self) -> None:
        self.dispatcher.start()
        self.feeder.start()

    def stop(self) -> None:
        self.feeder.stop()
        self.dispatcher.stop()
        self._loader.shutdown(cancel_futures=True)
        self.database.close()
