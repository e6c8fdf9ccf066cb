"""Carries what is owed from the database to the workers, and their answers back."""

import logging
import threading
import time
from collections.abc import Callable
from datetime import UTC, datetime

from app.database import Database
from app.devices import service as devices
from app.devices.learning import learn
from app.fixes import service as fixes
from app.fixes.schemas import FixRead, Solution
from app.jobs import service as jobs
from app.jobs.assembly import Assembler, Task, load
from app.jobs.filing import file_failure, file_verdict
from app.jobs.verdict import judge
from millifix import Fix
from workers.messages import Answer, Failure, pack, unpack_answer
from workers.pool import Pool, WorkerLost

log = logging.getLogger(__name__)

MOST_ATTEMPTS = 3
SWEEP_S = 1.0  # for work that no wake announces: lapsed claims, and what another process accepted
DRAIN_S = 5.0
GIVEN_UP = Failure(
    code="worker_lost",
    message=f"Solving this snapshot was cut off {MOST_ATTEMPTS} times: the worker died or ran out of time. "
    "Send a shorter capture or narrower hints, or give the workers more memory or MILLIFIX_JOB_TIMEOUT_S.",
)


class Dispatcher:
    """One thread for each job that the pool can run at once, and one that renews their claims."""

    def __init__(
        self,
        database: Database,
        pool: Pool,
        assembler: Assembler,
        *,
        announce: Callable[[FixRead], None],
        job_timeout_s: float,
        on_waiting: Callable[[], None] = lambda: None,
    ) -> None:
        self._database = database
        self._pool = pool
        self._assembler = assembler
        self._announce = announce
        self._on_waiting = on_waiting
        self._job_timeout_s = job_timeout_s
        self._held: set[jobs.Claim] = set()
        self._calls = threading.BoundedSemaphore(pool.capacity)
        self._stopping = threading.Event()
        duties = [self._renew] + [self._carry] * pool.capacity
        self._threads = [threading.Thread(target=duty, daemon=True) for duty in duties]

    def start(self) -> None:
        self._pool.start()
        for thread in self._threads:
            thread.start()

    def wake(self) -> None:
        """Say that a job has been committed."""
        try:
            self._calls.release()
        except ValueError:  # every thread has a call waiting already
            return

    def stop(self) -> None:
        """Let jobs in hand finish for a moment. The rest stay owed, for the next start."""
        self._stopping.set()
        for _ in self._threads:
            self.wake()
        deadline = time.monotonic() + DRAIN_S
        for thread in self._threads:
            thread.join(max(0.0, deadline - time.monotonic()))
        self._pool.stop()
        for thread in self._threads:
            thread.join(DRAIN_S)

    def run_next(self) -> bool:
        """See one job through, if any is due. Return whether to look for another at once."""
        # Neither claim nor answer need reach the disk: were they lost, the snapshot would be solved again.
        with self._database.write(durable=False) as db:
            claim = jobs.claim_next(db, now=datetime.now(UTC))
            if claim is None:
                return False
            row = load(db, claim.fix_id) if claim.attempt <= MOST_ATTEMPTS else None
        if row is None:
            self._give_up(claim)
            return True
        self._held.add(claim)
        try:
            task = self._assembler.assemble(row)
            answer = self._pool.run(pack(task.job), timeout_s=self._job_timeout_s)
            wants_orbits = self._store(claim, task, unpack_answer(answer))
        except WorkerLost as loss:
            log.warning("Attempt %d at fix %s failed: %s.", claim.attempt, claim.fix_id, loss)
            with self._database.write(durable=False) as db:
                jobs.release(db, claim, counts=not self._stopping.is_set())
            return True
        finally:
            self._held.discard(claim)
        return claim.more_are_due or wants_orbits  # which may have come, and queued it again

    def _store(self, claim: jobs.Claim, task: Task, answer: Answer) -> bool:
        """Return whether the snapshot wants orbits."""
        arrival, verdict = task.arrival, judge(task, answer)
        with self._database.write(durable=False) as db:
            if not jobs.settle(db, claim):
                return False
            file_verdict(db, task, verdict)
            # Neither an old fix nor a corrected time says anything of the device as it is now.
            is_news = not task.has_fix and task.job.hints.captured_at == arrival.captured_at
            if arrival.device_id and is_news and isinstance(answer, Fix):
                learned = learn(task.learned, answer, task.job.hints, arrival.temperature_c)
                devices.remember(db, arrival.device_id, learned)
            stored = fixes.find_fix(db, claim.fix_id) if task.has_fix or verdict.wants else None
        if verdict.wants:
            self._on_waiting()
        self._announce(stored or FixRead(**vars(arrival), **vars(verdict.solution)))
        return bool(verdict.wants)

    def _give_up(self, claim: jobs.Claim) -> None:
        """Touch neither samples nor parameters, in case reading them is what fails."""
        with self._database.write(durable=False) as db:
            if jobs.settle(db, claim):
                file_failure(db, claim.fix_id, Solution.of(GIVEN_UP))
            fix = fixes.find_fix(db, claim.fix_id)
        if fix:
            self._announce(fix)

    def _carry(self) -> None:
        while not self._stopping.is_set():
            if not self._pool.is_ready():
                self._stopping.wait(0.05)
                continue
            try:
                if self.run_next():
                    continue
            except Exception:  # the claim lapses, and the job is tried again
                log.exception("A job could not be carried through.")
            self._calls.acquire(timeout=SWEEP_S)

    def _renew(self) -> None:
        while not self._stopping.wait(jobs.LEASE.total_seconds() / 4):
            if held := self._held.copy():
                try:
                    with self._database.write(durable=False) as db:
                        jobs.renew(db, held, now=datetime.now(UTC))
                except Exception:
                    log.exception("Claims could not be renewed.")
