"""Admission control: a device's excess goes to the backlog, and a full queue refuses snapshots."""

import asyncio
import math
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager

from sqlalchemy import Connection

from app.core.errors import Overloaded, OverShare
from app.fixes import queue
from app.store.database import Database

STALE_S = 0.5  # how late this process may learn of other replicas' snapshots
STALE_WHEN_FULL_S = 0.05
BACKLOG_STALE_S = 5.0  # counting millions takes a tenth of a second
RETRY_AFTER_S = 2
DEVICE_SHARE = 8  # jobs that one device may have before its next goes to the backlog; a judgement


class Admission:
    """Keeps the queue's last count, and adds what has come since, so that few requests pay for counting."""

    def __init__(self, database: Database, *, max_depth: int, max_backlog: int) -> None:
        self._database = database
        self._max_depth = max_depth
        self._depth = max_depth  # until it is first counted
        self._counted_s = -math.inf
        self._found_full_s = -math.inf
        self._share = min(DEVICE_SHARE, max(max_depth // 4, 1))
        self._max_backlog = max_backlog
        self._backlog = 0
        self._backlog_counted_s = -math.inf
        self._entering: Counter[str | None] = Counter()  # by device: let in, and not yet committed
        self._counting = asyncio.Lock()

    async def require_room(self) -> None:
        if not self._is_full():
            return
        async with self._counting:
            if time.monotonic() - self._found_full_s > STALE_WHEN_FULL_S:
                await asyncio.to_thread(self._count_in_own_read)
                if self._is_full():
                    self._found_full_s = time.monotonic()
        if self._is_full():
            raise Overloaded(
                f"The queue is at its limit of {self._max_depth:,} snapshots, so this one was not taken. "
                "Send it again shortly. If this lasts, add workers or raise MILLIFIX_MAX_QUEUE_DEPTH.",
                retry_after_s=RETRY_AFTER_S,
            )

    @contextmanager
    def entering(self, device_id: str | None = None) -> Iterator[None]:
        """Hold a place while a job is committed. Call it straight after `require_room`."""
        self._entering[device_id] += 1
        try:
            yield
            self._depth += 1
        finally:
            self._entering[device_id] -= 1
            if not self._entering[device_id]:
                del self._entering[device_id]

    def defer_if_excess(self, db: Connection, fix_id: str, device_id: str | None) -> None:
        """Move a job that was just queued to the backlog, if its device has more than its share."""
        share = self._share if self._depth < self._max_depth / 2 else 1
        if device_id is None or not queue.has_more_than(db, share, sender=queue.sender_of_request(device_id)):
            return
        self._defer(db, fix_id)

    def defer_if_crowded(self, db: Connection, fix_id: str, device_id: str | None) -> None:
        """For a sender that cannot be told to try again.

        It leaves half the queue to those who wait, unless others have filled the backlog.
        """
        self.count_if_stale(db)
        if self._depth < self._max_depth / 2 or not self._has_backlog_room(db):
            self.defer_if_excess(db, fix_id, device_id)
            if self._depth >= self._max_depth and not self._has_backlog_room(db):
                raise Overloaded(
                    "The queue and the backlog are both full. Add workers, or raise MILLIFIX_MAX_BACKLOG.",
                    retry_after_s=30,
                )
            self._depth += 1
        else:
            self._defer(db, fix_id)

    def _has_backlog_room(self, db: Connection) -> bool:
        if time.monotonic() - self._backlog_counted_s > BACKLOG_STALE_S:
            self._backlog = queue.depth(db, live=False, up_to=self._max_backlog)
            self._backlog_counted_s = time.monotonic()
        return self._backlog < self._max_backlog

    def _defer(self, db: Connection, fix_id: str) -> None:
        if not self._has_backlog_room(db):
            raise OverShare(
                "This device has its share of the queue, and the backlog is at its limit of "
                f"{self._max_backlog:,} snapshots. Send this one again later, add workers, or raise "
                "MILLIFIX_MAX_BACKLOG.",
                retry_after_s=30,
            )
        self._backlog += 1
        queue.move_to_backlog(db, fix_id)

    def count_if_stale(self, db: Connection) -> None:
        """For a request that is at the database anyway."""
        if time.monotonic() - self._counted_s > STALE_S:
            self._count(db)

    def _is_full(self) -> bool:
        entering = (min(n, self._share) if device_id else n for device_id, n in self._entering.items())
        return self._depth + sum(entering) >= self._max_depth

    def _count_in_own_read(self) -> None:
        with self._database.read() as db:
            self._count(db)

    def _count(self, db: Connection) -> None:
        self._depth = queue.depth(db, live=True, up_to=self._max_depth)
        self._counted_s = time.monotonic()
