"""Runs the real dispatcher and store in this process, with a scripted solver."""

from types import SimpleNamespace
from unittest.mock import patch

from sqlalchemy import select

from app.ephemerides import service as ephemerides
from app.feed import loading
from app.jobs.assembly import RunBuilder
from app.jobs.catalogue import Catalogue
from app.jobs.dispatcher import Dispatcher
from app.store import cache_versions
from millifix import Hints, NoFix, Orbits
from millifix.deployment import attempt
from millifix.orbits.rinex import Navigation
from millifix.outcome import Reason
from workers.messages import unpack_run
from workers.solve import solve


class ScriptedPool:
    """The worker's own code, with `answer(number)` in place of the solver. `jobs` keeps what it saw."""

    capacity = 1

    def __init__(self, answer):
        self.answer, self.jobs = answer, []

    def run(self, packed_run, *, timeout_s):
        (job,) = unpack_run(packed_run).jobs
        self.jobs.append(seen := SimpleNamespace(**vars(job)))
        outcome = self.answer(len(self.jobs))

        def solver(snapshot, *, guessed, scope, **_):
            seen.guess = guessed
            seen.scope = scope
            return outcome

        with patch.object(attempt, "_solve", solver):
            return solve(packed_run)


def drain(database, answer):
    pool, announced = ScriptedPool(answer), []
    builder = RunBuilder(database, Catalogue(database), effort=1.0)
    dispatcher = Dispatcher(database, pool, builder, announce=announced.append, job_timeout_s=1)
    for _ in range(10):
        dispatcher.run_next()
    return pool.jobs, announced


def orbits_for(database, catalogue, *times):
    with database.read() as db:
        revision = db.scalar(select(cache_versions.current(ephemerides.SUBJECT)))
    found = catalogue.orbits_for([Hints(captured_at=time) for time in times], revision=revision)
    return Orbits.from_bytes(found.packed), found.simulated


TOO_FEW = NoFix(reason=Reason.TOO_FEW_SATELLITES, message="Two.")


def load(database, some):
    with database.write() as db:
        loading.store(db, ephemerides.prepare(Navigation(tuple(some), None, 0)), origin="test")
