"""Runs one claim, live or of a batch: builds its message, has a worker solve it, and stores the answers."""

import logging
import threading
import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from datetime import UTC, datetime
from typing import TypeVar

from sqlalchemy import Connection

from app.core import metrics
from app.core.periodic import OUTAGES
from app.fixes import queue, satellites
from app.fixes import service as fixes
from app.fixes.schemas import FixOutcome, FixRead
from app.jobs import results
from app.jobs.assembly import JobRow, RunBuilder, Task
from app.jobs.interpretation import Interpretation, Solved
from app.jobs.shares import Shares, Throttle, Turn
from app.store.database import Database
from millifix.deployment.attempt import AttemptResult
from millifix.positioning.more_orbits import WantedOrbits, with_more_orbits
from workers.digests import Abridger
from workers.messages import POSTPONED, SEND_WHOLE, Failure, Run, RunAnswer, pack, unpack_answer
from workers.pool import Pool, PoolUnavailable, WorkerLost

log = logging.getLogger(__name__)

Result = TypeVar("Result")

RETRY_S = 1.0
MOST_ATTEMPTS = 3
GIVEN_UP = Failure(
    code="worker_lost",
    message=f"Solving this snapshot was cut off {MOST_ATTEMPTS} times: the worker died or ran out of time. "
    "Send a shorter capture, or a closer time or prior position. Or give the workers more memory, or raise "
    "MILLIFIX_JOB_TIMEOUT_S.",
)
SAMPLES_DELETED = Failure(
    code="samples_deleted",
    message="This snapshot's samples are no longer kept, so it cannot be solved. Send it again.",
)


class JobRunner:
    def __init__(
        self,
        database: Database,
        pool: Pool,
        builder: RunBuilder,
        *,
        announce: Callable[[FixRead], None],
        on_waiting: Callable[[], None],
        job_timeout_s: float,
        stopping: threading.Event,
    ) -> None:
        self.throttle = Throttle(pool.capacity)
        self.shares = Shares()
        self._database = database
        self._pool = pool
        self._builder = builder
        self._abridger = Abridger()
        self._announce = announce
        self._on_waiting = on_waiting
        self._job_timeout_s = job_timeout_s
        self._stopping = stopping

    def run(self, turn: Turn, rows: Sequence[JobRow], await_commit: Callable[[], object]) -> bool:
        """Return whether this may have left more to do. Nothing is written until the job's own row is."""
        claim = turn.claim
        try:
            if claim.attempt > MOST_ATTEMPTS:
                self._give_up(claim, GIVEN_UP)
            elif not rows or rows[0].samples is None:
                self._give_up(claim, SAMPLES_DELETED)
            else:
                try:
                    solved = self._solve(turn, rows)
                finally:
                    await_commit()
                if solved is not None:
                    return self._store(claim, solved)
                self._write(lambda db: queue.postpone(db, claim))
        except WorkerLost as loss:
            log.warning("Attempt %d at fix %s failed: %s.", claim.attempt, claim.fix_id, loss)
            self._write(lambda db: queue.release(db, claim, counts=not self._stopping.is_set()))
        except (PoolUnavailable, *OUTAGES) as outage:
            log.warning("Fix %s is put back: %s", claim.fix_id, getattr(outage, "orig", outage))
            self._write(lambda db: queue.release(db, claim, counts=False))
            self._stopping.wait(RETRY_S)
        except Exception:  # it counts, or a row that cannot be read would be claimed for ever
            log.exception("Attempt %d at fix %s failed.", claim.attempt, claim.fix_id)
            self._write(lambda db: queue.release(db, claim, counts=True))
        return True

    def _solve(self, turn: Turn, rows: Sequence[JobRow]) -> list[Solved] | None:
        """Return None if the job's cheap search failed, and its full one must wait."""
        tasks, run = self._builder.build(rows, in_batch=turn.claim.batch_id is not None)
        run = replace(run, postpones_full_search=turn.others_wait)
        sent_s = time.monotonic()
        try:
            reply = self._answer(run)
            if reply.answers[0] == POSTPONED:
                self.shares.end(turn, busy_s=reply.busy_s, answered=1)
                return None
            # The worker stops when its time is up, so there may be fewer answers.
            solved = [
                self._with_more_orbits(task, answer, rows[0].codes_revision)
                for task, answer in zip(tasks, reply.answers, strict=False)
            ]
        except WorkerLost:
            self.shares.end(turn, busy_s=time.monotonic() - sent_s, answered=0)
            raise
        busy_s = reply.busy_s + sum(further_s for _, further_s in solved)
        self.shares.end(turn, busy_s=busy_s, answered=len(solved))
        if turn.claim.priority == queue.BACKLOG:
            self.throttle.note(busy_s=busy_s, round_trip_s=time.monotonic() - sent_s)
        return [each for each, _ in solved]

    def _with_more_orbits(
        self, task: Task, answer: AttemptResult | Failure, codes_revision: int
    ) -> tuple[Solved, float]:
        """Give a search over time the stored orbits that it asks for. Return also the time taken."""
        busy_s = 0.0

        def solve_with(wanted: Sequence[WantedOrbits]) -> AttemptResult | Failure | None:
            nonlocal task, busy_s
            before = task
            task = self._builder.with_orbits(task, wanted)
            if task.packed_orbits is before.packed_orbits:
                return None
            reply = self._answer(self._builder.run_of([task], codes_revision))
            busy_s += reply.busy_s
            return reply.answers[0]

        if not task.has_false_stamp:
            answer = with_more_orbits(answer, _outcome_of, task.request, datetime.now(UTC), solve_with)
        return Solved.of(task, answer), busy_s

    def _answer(self, run: Run) -> RunAnswer:
        if (reply := self._send(self._abridger.abridged(run))) == SEND_WHOLE:
            reply = self._send(run)
        if isinstance(reply, Failure):
            raise WorkerLost("the worker could not read the run")
        return reply

    def _send(self, run: Run) -> RunAnswer | Failure:
        return unpack_answer(self._pool.run(pack(run), timeout_s=self._job_timeout_s + run.budget_s))

    def _store(self, claim: queue.Claim, solved: list[Solved]) -> bool:
        """Return whether more may be queued: a batch's rest, or a snapshot that wants another attempt."""

        def store(db: Connection) -> tuple[list[Solved], list[FixRead]]:
            settled = queue.settle_part(db, claim, [each.task.arrival.id for each in solved])
            ours = [each for each in solved if each.task.arrival.id in settled]
            results.store_answers(db, ours)
            results.store_device_states(db, ours, batch_id=claim.batch_id)
            return ours, [] if claim.batch_id else [_as_stored(db, each) for each in ours]

        ours, awaited = self._write(store)
        for fix in awaited:
            self._announce(fix)
        self._report([each.interpretation for each in ours])
        return bool(claim.batch_id) or any(
            each.interpretation.wants or each.interpretation.decoded_at for each in solved
        )

    def _give_up(self, claim: queue.Claim, failure: Failure) -> None:
        """Touch neither samples nor parameters, in case reading them is what fails."""
        solution = FixOutcome.of(failure)

        def store(db: Connection) -> FixRead | None:
            if not queue.settle(db, claim):
                return None
            results.store_failure(db, claim.fix_id, solution)
            return fixes.find_fix(db, claim.fix_id)

        if fix := self._write(store):
            self._announce(fix)
            self._report([Interpretation(solution)])

    def _report(self, interpretations: Sequence[Interpretation]) -> None:
        if any(interpretation.wants for interpretation in interpretations):
            self._on_waiting()
        for solution in (interpretation.solution for interpretation in interpretations):
            reason = solution.reason.code if solution.reason else None
            metrics.observe(solution.status.value, reason, solution.stage_times_s)

    def _write(self, work: Callable[[Connection], Result]) -> Result:
        """Retry through an outage, so that the worker's time is not wasted."""
        while True:
            try:
                # It need not reach the disk: were it lost, the snapshot would be solved again.
                with self._database.write(durable=False) as db:
                    return work(db)
            except OUTAGES as outage:
                log.warning("The database failed, and is tried again: %s", outage.orig)
                if self._stopping.wait(RETRY_S):
                    raise


def _outcome_of(answer: AttemptResult | Failure) -> object:
    return answer.outcome if isinstance(answer, AttemptResult) else answer


def _as_stored(db: Connection, solved: Solved) -> FixRead:
    """Read it back only if the store may hold something other than this outcome."""
    arrival = solved.task.arrival
    interpretation = solved.interpretation
    stored = fixes.find_fix(db, arrival.id) if solved.task.has_fix or interpretation.wants else None
    if stored:
        return stored
    table = satellites.unpack(satellites.packed_from(interpretation.solution))
    return FixRead.model_validate(
        vars(arrival) | vars(interpretation.solution) | {"satellites": satellites.one_by_one(table)}
    )
