"""Keeps the predictions up to date, in the background and on one replica at a time."""

import logging
import time
from collections.abc import Callable
from datetime import UTC, datetime

from sqlalchemy import select

from app.core.periodic import Periodic
from app.ephemerides.service import SUBJECT
from app.predictions import service
from app.store import cache_versions
from app.store.database import Database
from app.store.leases import Lease
from millifix.orbit_prediction.prediction import predict
from millifix.orbits.selection import HOUR_S
from millifix.orbits.time import GpsTime

log = logging.getLogger(__name__)

# All are judgements.
LOOK_EVERY_S = 10.0
RENEW_AFTER_S = 6 * HOUR_S  # predict again once the stored orbits reach this much further
# While every worker is busy, it works and rests by turns. It still ends, however busy the service is.
TURN_S = 0.02
REST_S = 0.3


class Predictor:
    def __init__(
        self, database: Database, *, on_predicted: Callable[[], None], is_busy: Callable[[], bool]
    ) -> None:
        self._database = database
        self._is_busy = is_busy
        self._turn_ends_s = 0.0
        self._on_predicted = on_predicted
        self._lease = Lease(database, "predictions")
        self._seen = 0
        self.periodic = Periodic("Predicting orbits", self._refresh_if_changed, every_s=LOOK_EVERY_S)

    def refresh(self) -> None:
        with self._database.write(durable=False) as db:
            service.withdraw_contradicted(db)
        with self._database.read() as db:
            end_s = service.known_to_s(db, GpsTime.from_utc(datetime.now(UTC)).whole_s)
            if end_s is None or end_s < (service.predicted_from_s(db) or 0) + RENEW_AFTER_S:
                return
            history = service.read_history(db, end_s)
        if (records := predict(history, self.give_way)) and not self.periodic.is_stopping:
            with self._database.write(durable=False) as db:
                service.replace_all(db, records, known_to_s=history.end_s)
            log.info(
                "Orbits of %d satellites are predicted a week ahead.", len({r.satellite for r in records})
            )
            self._on_predicted()

    def give_way(self) -> None:
        """A prediction takes many seconds of a core, which fixes need more on a small machine."""
        if time.monotonic() >= self._turn_ends_s and self._is_busy():
            time.sleep(REST_S)
            self._turn_ends_s = time.monotonic() + TURN_S

    def _refresh_if_changed(self) -> None:
        with self._database.read() as db:
            revision = db.execute(select(cache_versions.current(SUBJECT))).scalar_one()
        if revision == self._seen:
            return
        with self._lease.held() as is_held:
            if is_held:
                self._seen = revision
                self.refresh()
