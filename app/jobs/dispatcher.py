"""The threads that take jobs from the queue and run them."""

import logging
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from datetime import UTC, datetime
from queue import Empty, SimpleQueue
from typing import NamedTuple

from sqlalchemy import Connection

from app.batches import lifecycle
from app.core.periodic import OUTAGES, Periodic
from app.fixes import queue
from app.fixes.context import Enqueuing
from app.fixes.schemas import FixRead
from app.jobs.assembly import JobRow, RunBuilder, load
from app.jobs.runner import MOST_ATTEMPTS, JobRunner
from app.jobs.shares import Turn
from app.store.database import Database
from workers.pool import Pool

log = logging.getLogger(__name__)

SWEEP_S = 1.0  # for work that no wake announces: lapsed claims, and what another process accepted
DRAIN_S = 5.0
FIRST_PLACE_S = 0.05  # how soon the first warm worker is noticed
NO_PLACE_S = 0.5  # and how soon any other
_NOT_RUN = "A job could not be run."  # its claim lapses


class Claimed(NamedTuple):
    claim: queue.Claim
    rows: Sequence[JobRow]
    await_commit: Callable[[], object]


class Standby:
    """Where idle threads wait to be woken, or to be handed a claim."""

    def __init__(self, threads: int) -> None:
        self._threads = threads
        self._waiting: list[SimpleQueue[Claimed | None]] = []
        self._missed_wakes = 0
        self._lock = threading.Lock()

    def wait(self, timeout_s: float) -> Claimed | None:
        """Return what this thread was handed, or None if it was only woken or the time is up."""
        inbox: SimpleQueue[Claimed | None] = SimpleQueue()
        with self._lock:
            if self._missed_wakes:
                self._missed_wakes -= 1
                return None
            self._waiting.append(inbox)
        try:
            return inbox.get(timeout=timeout_s)
        except Empty:
            with self._lock:
                if inbox in self._waiting:
                    self._waiting.remove(inbox)
                    return None
            return inbox.get()  # it has been reserved

    def wake(self) -> None:
        """Wake one thread, or else the next that comes to wait."""
        with self._lock:
            if self._waiting:
                self._waiting.pop().put(None)
            else:
                self._missed_wakes = min(self._missed_wakes + 1, self._threads)

    def reserve(self) -> Callable[[Claimed | None], None] | None:
        """Set a waiting thread aside, if there is one. It waits until what is returned is called."""
        with self._lock:
            return self._waiting.pop().put if self._waiting else None


class Dispatcher:
    """One thread for each job that the pool can run at once, one that renews claims, and one for batches."""

    def __init__(
        self,
        database: Database,
        pool: Pool,
        builder: RunBuilder,
        *,
        announce: Callable[[FixRead], None],
        job_timeout_s: float,
        on_waiting: Callable[[], None] = lambda: None,
    ) -> None:
        self._database = database
        self._pool = pool
        self._held: set[queue.Claim] = set()
        self._standby = Standby(pool.capacity)
        self._stopping = threading.Event()
        self._runner = JobRunner(
            database,
            pool,
            builder,
            announce=announce,
            on_waiting=on_waiting,
            job_timeout_s=job_timeout_s,
            stopping=self._stopping,
        )
        self._batches = Periodic(
            "Advancing batches", self.tend_batches, every_s=SWEEP_S, after_fault_s=SWEEP_S
        )
        renew_s = queue.LEASE.total_seconds() / 4
        self._renewals = Periodic("Renewing claims", self._renew, every_s=renew_s, after_fault_s=renew_s)
        self._threads = [
            threading.Thread(target=self._run_jobs, args=(place,), daemon=True)
            for place in range(pool.capacity)
        ]

    def start(self) -> None:
        self._pool.start()
        self._batches.start(at_once=True)
        self._renewals.start()
        for thread in self._threads:
            thread.start()

    def wake(self) -> None:
        """Say that a job has been committed."""
        self._standby.wake()

    def is_busy(self) -> bool:
        """Whether every worker has a job."""
        return len(self._held) >= max(self._pool.places(), 1)

    @contextmanager
    def receiving(self) -> Iterator[Enqueuing]:
        """Enclose a transaction that adds one live job.

        An idle thread gets the job at once, so that it is solved while the commit waits for the disk. If
        the transaction fails, the answer finds no job and is dropped.
        """
        is_ready = self._pool.is_ready()
        uncommitted = threading.Lock()

        def enqueue(db: Connection, fix_id: str, *, sender: str, now: datetime) -> None:
            if not (is_ready and (hand_over := self._standby.reserve())):
                queue.enqueue(db, fix_id, sender=sender, now=now)
                return
            claimed = None
            try:
                claim = queue.enqueue_claimed(db, fix_id, sender=sender, now=now)
                claimed = Claimed(claim, load(db, [fix_id]), uncommitted.acquire)
                enqueuing.is_claimed = True
            finally:
                hand_over(claimed)

        enqueuing = Enqueuing(enqueue)
        with uncommitted:
            yield enqueuing
        if not enqueuing.is_claimed:
            self.wake()

    def wake_batches(self) -> None:
        """Say that a batch has been committed or changed."""
        self._batches.wake()

    def stop(self) -> None:
        """Let jobs in hand finish for a moment. The rest stay queued, for the next start."""
        self._stopping.set()
        self._batches.stop()
        self._renewals.stop()
        for _ in self._threads:
            self.wake()
        deadline = time.monotonic() + DRAIN_S
        for thread in self._threads:
            thread.join(max(0.0, deadline - time.monotonic()))
        self._pool.stop()
        for thread in self._threads:
            thread.join(DRAIN_S)

    def run_next(self) -> bool:
        """Run one claim, if any job is due. Return whether to look for another at once."""
        with ExitStack() as place_for_backlog:
            may_run = place_for_backlog.enter_context(self._runner.throttle.turn())
            # A claim need not reach the disk: were it lost, the snapshot would be claimed again.
            with self._database.write(durable=False) as db:
                turn = self._runner.shares.claim_next(db, now=datetime.now(UTC), backlog=may_run)
                if turn is None:
                    return False
                rows = load(db, turn.claim.fix_ids) if turn.claim.attempt <= MOST_ATTEMPTS else []
            if turn.claim.priority == queue.BACKLOG:
                self.wake()  # one wake may have announced many jobs
            else:
                place_for_backlog.close()
            self._run_turn(turn, rows)
            return True

    def tend_batches(self) -> bool:
        """Take each unfinished batch one step on. Return whether to do so again at once."""
        is_busy = False
        for batch in lifecycle.unfinished(self._database):
            with _surviving(f"Batch {batch.id} could not be tended."):
                if not self._stopping.is_set() and lifecycle.tend(self._database, batch):
                    is_busy = True
                    self.wake()
        return is_busy

    def _run_jobs(self, place: int) -> None:
        while not self._stopping.is_set():
            with _surviving(_NOT_RUN):
                # Jobs that stand in line for a worker cannot be overtaken, so the rest stay in the database.
                if place >= self._pool.places():
                    self._stopping.wait(NO_PLACE_S if place else FIRST_PLACE_S)
                    continue
                if self.run_next():
                    continue
            self._stand_by()

    def _stand_by(self) -> None:
        """Run what is handed over, until it is time to look at the queue."""
        sweep_at_s = time.monotonic() + SWEEP_S
        while (left_s := sweep_at_s - time.monotonic()) > 0 and (handed := self._standby.wait(left_s)):
            with _surviving(_NOT_RUN):
                if self._run_turn(self._runner.shares.begin(handed.claim), handed.rows, handed.await_commit):
                    return

    def _run_turn(
        self, turn: Turn, rows: Sequence[JobRow], await_commit: Callable[[], object] = lambda: None
    ) -> bool:
        self._held.add(turn.claim)
        try:
            return self._runner.run(turn, rows, await_commit)
        finally:
            self._held.discard(turn.claim)
            if turn.claim.batch_id and turn.claim.is_last:
                self.wake_batches()

    def _renew(self) -> None:
        if held := self._held.copy():
            with self._database.write(durable=False) as db:
                queue.renew(db, held, now=datetime.now(UTC))


@contextmanager
def _surviving(failure: str) -> Iterator[None]:
    try:
        yield
    except OUTAGES as outage:
        log.warning("%s The database failed: %s", failure, outage.orig)
    except Exception:
        log.exception(failure)
