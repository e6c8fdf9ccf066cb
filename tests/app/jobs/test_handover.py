"""A live job goes straight to an idle thread, with the guarantees of one that went through the queue."""

import queue
import threading
import time
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, datetime

import pytest
from sqlalchemy import func, insert, select
from sqlalchemy.exc import IntegrityError

from app.fixes import service as fixes
from app.fixes.models import jobs
from app.fixes.queue import LEASE
from app.fixes.snapshot import Snapshot
from app.jobs.assembly import RunBuilder
from app.jobs.catalogue import Catalogue
from app.jobs.dispatcher import Dispatcher
from millifix.deployment.attempt import AttemptResult
from millifix.outcome import SatelliteReport
from millifix.recordings.fields import FixQuery
from millifix.recordings.requests import recorded_snapshot
from support.service import TIME
from support.snapshots import accept, fix_at
from workers.messages import RunAnswer, pack

SATELLITES = (
    SatelliteReport(satellite="G05", code_phase_s=1 / 3000, doppler_hz=-812.5, cn0_db_hz=41.0, used=True),
    SatelliteReport(satellite="E11", code_phase_s=0.003, doppler_hz=None, cn0_db_hz=None),
)


class InstantPool:
    capacity = 1

    def start(self): ...

    def stop(self): ...

    def is_ready(self):
        return True

    def places(self):
        return 1

    def run(self, packed_job, *, timeout_s):
        answer = AttemptResult(outcome=replace(fix_at(), satellites=SATELLITES))
        return pack(RunAnswer(answers=(answer,), busy_s=0.0))


@pytest.fixture
def announced():
    return queue.SimpleQueue()


@pytest.fixture
def dispatcher(database, announced):
    builder = RunBuilder(database, Catalogue(database), effort=1.0)
    running = Dispatcher(database, InstantPool(), builder, announce=announced.put, job_timeout_s=1)
    running.start()
    yield running
    running.stop()


class Undone(Exception):
    pass


def hand_over(database, dispatcher, *, commit=True, before_commit=lambda: None):
    """Undo each try until one finds the thread idle."""
    snapshot = Snapshot.of(recorded_snapshot(FixQuery(profile="snappergps", captured_at=TIME), bytes(6138)))
    for _ in range(200):
        is_claimed = False
        with suppress(Undone), dispatcher.receiving() as reception, database.write() as db:
            fixes.accept(db, snapshot, enqueue=reception.enqueue)
            is_claimed = db.scalar(select(jobs.c.claim).where(jobs.c.fix_id == snapshot.id)) is not None
            if not (is_claimed and commit):
                raise Undone
            before_commit()
        if is_claimed:
            return snapshot.id
        time.sleep(0.05)
    pytest.fail("The thread was never idle.")


def test_only_a_committed_job_is_carried_and_its_answer_is_what_was_stored(database, dispatcher, announced):
    hand_over(database, dispatcher, commit=False)
    fix_id = hand_over(database, dispatcher)
    fix = announced.get(timeout=10)
    with database.read() as db:
        assert fixes.find_fix(db, fix_id) == fix
        assert db.scalar(select(func.count()).select_from(jobs)) == 0
    assert [each.model_dump() for each in fix.satellites] == [
        vars(each) | {"signals": []} for each in SATELLITES
    ]


def test_a_job_is_solved_during_its_commit_and_answered_after_it(
    database, dispatcher, announced, monkeypatch
):
    solved, run = threading.Event(), InstantPool.run
    monkeypatch.setattr(InstantPool, "run", lambda *a, **k: solved.set() or run(*a, **k))

    def slow_disk():
        assert solved.wait(10)
        time.sleep(0.3)
        assert announced.empty()

    fix_id = hand_over(database, dispatcher, before_commit=slow_disk)

    assert announced.get(timeout=LEASE.total_seconds() / 2).id == fix_id


def test_steady_live_requests_do_not_starve_what_another_process_queued(database, dispatcher, announced):
    hand_over(database, dispatcher)
    announced.get(timeout=10)
    foreign, deadline = accept(database, 1), time.monotonic() + 10
    while announced.empty() or announced.get().id != foreign:
        assert time.monotonic() < deadline
        if announced.empty():
            hand_over(database, dispatcher)
            time.sleep(0.05)


def test_a_pool_with_few_warm_workers_is_sent_no_more_than_they_can_take(database, announced):
    threads = set()

    class Broker(InstantPool):
        capacity = 4

        def run(self, packed_job, *, timeout_s):
            threads.add(threading.get_ident())
            time.sleep(0.1)
            return super().run(packed_job, timeout_s=timeout_s)

    fix_ids = {accept(database, elapsed_s) for elapsed_s in range(4)}
    builder = RunBuilder(database, Catalogue(database), effort=1.0)
    running = Dispatcher(database, Broker(), builder, announce=announced.put, job_timeout_s=1)
    running.start()
    try:
        assert {announced.get(timeout=30).id for _ in fix_ids} == fix_ids
    finally:
        running.stop()
    assert len(threads) == 1


def test_a_refused_row_raises_the_usual_error(database):
    job = {"fix_id": "private", "priority": 0, "queued_at": datetime.now(UTC), "attempts": None}
    with pytest.raises(IntegrityError), database.write() as db:
        db.execute(insert(jobs), job)
