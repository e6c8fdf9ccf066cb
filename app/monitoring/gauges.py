"""What is read from the store at each scrape, and is therefore the same from every replica."""

import logging
from collections.abc import Iterator
from datetime import UTC, datetime

from prometheus_client.metrics_core import GaugeMetricFamily, Metric
from prometheus_client.registry import Collector
from sqlalchemy import Connection, func, select
from sqlalchemy.exc import DBAPIError

from app.ephemerides.models import ephemerides
from app.fixes.queue import depth
from app.store.database import Database
from millifix.orbits.time import GpsTime

log = logging.getLogger(__name__)


class StoreGauges(Collector):
    def __init__(self, database: Database) -> None:
        self._database = database

    def collect(self) -> Iterator[Metric]:
        try:
            with self._database.read() as db:
                gauges = [_queue_depth(db), _ephemeris_age(db, datetime.now(UTC))]
        except DBAPIError:  # still serve the other metrics while the database is down
            log.exception("The database could not be read for metrics.")
            gauges = []
        yield from gauges
        yield GaugeMetricFamily("millifix_database_up", "1 if the database answered.", value=bool(gauges))


def _queue_depth(db: Connection) -> Metric:
    gauge = GaugeMetricFamily("millifix_queue_depth", "Snapshots queued or being solved.", labels=["queue"])
    gauge.add_metric(["live"], depth(db, live=True))
    gauge.add_metric(["backlog"], depth(db, live=False))
    return gauge


def _ephemeris_age(db: Connection, now: datetime) -> Metric:
    """Records for the future are passed over, so that one wrong date cannot hide a stalled feed."""
    now_s = GpsTime.from_utc(now).whole_s
    newest_s = db.scalar(select(func.max(ephemerides.c.toe_s)).where(ephemerides.c.toe_s <= now_s))
    return GaugeMetricFamily(
        "millifix_ephemeris_age_seconds",
        "Time since the latest reference time of a stored orbit; +Inf with none.",
        value=float("inf") if newest_s is None else now_s - newest_s,
    )
