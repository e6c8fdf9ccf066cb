"""Runs batches through the real dispatcher and store, with the worker in this process."""

from app.batches import lifecycle
from app.batches import service as batches
from app.fixes.history import PageQuery, list_fixes
from app.jobs.assembly import RunBuilder
from app.jobs.catalogue import Catalogue
from app.jobs.dispatcher import Dispatcher
from app.keys.caller import Caller, Role
from workers import solve as worker
from workers.messages import unpack_run

ADMIN = Caller(None, Role.ADMIN)


class InlinePool:
    capacity = 1

    def __init__(self, before):
        self.before, self.sent = before, []

    def run(self, packed_job, *, timeout_s):
        self.sent.append(unpack_run(packed_job))
        self.before(self.sent)
        return worker.solve(packed_job)


def dispatcher_of(database, before=lambda sent: None):
    pool, builder = InlinePool(before), RunBuilder(database, Catalogue(database), effort=1.0)
    return Dispatcher(database, pool, builder, announce=lambda fix: None, job_timeout_s=1), pool.sent


def finish(database, before=lambda sent: None):
    dispatcher, sent = dispatcher_of(database, before)
    for _ in range(200):
        dispatcher.tend_batches()
        if not dispatcher.run_next() and not lifecycle.unfinished(database):
            return sent
    raise AssertionError("the batch never finished")


def read(database, batch_id):
    with database.read() as db:
        page = list_fixes(db, PageQuery(batch_id=batch_id, limit=1000))
        return batches.find_batch(db, batch_id), page.items
