"""Who is served next, with real queues and made-up costs."""

from collections import Counter
from datetime import UTC, datetime

import pytest
from sqlalchemy import select

from app.batches.admission import admit_part
from app.batches.intake import store_batch
from app.core.errors import Overloaded
from app.fixes import admission, queue
from app.fixes import service as fixes
from app.fixes.models import jobs
from app.fixes.states import requeue
from app.jobs import shares
from app.jobs.shares import Shares
from app.keys.caller import Caller, Role
from millifix.inspection.finding import Finding
from support.dispatching import TOO_FEW, drain, load
from support.service import records
from support.snapshots import blank, fix_at
from workers import findings


def post(database, device_id, count=1, *, door=None, first=0):
    with database.write(durable=False) as db:
        for elapsed_s in range(first, first + count):
            fixes.accept(db, snapshot := blank(elapsed_s, device_id=device_id))
            if door:
                door.count_if_stale(db)
                door.defer_if_excess(db, snapshot.id, device_id)
    return queue.sender_of_request(device_id)


def upload(database, device_id, count):
    entries = [blank(n, device_id=device_id) for n in range(count)]
    batch_id = store_batch(database, entries, Caller(None, Role.ADMIN))
    with database.write(durable=False) as db:
        admit_part(db, batch_id)
    return queue.sender_of_batch(batch_id)


def serve(database, accounts, turns, costs_s=None):
    """Return the claims in order. A job takes 10 ms unless its sender is in `costs_s`."""
    claims = []
    with database.write(durable=False) as db:
        while len(claims) < turns and (turn := accounts.claim_next(db, now=datetime.now(UTC))):
            count = len(turn.claim.fix_ids)
            accounts.end(turn, busy_s=count * (costs_s or {}).get(turn.claim.sender, 0.01), answered=count)
            queue.settle_part(db, turn.claim, turn.claim.fix_ids)
            claims.append(turn.claim)
    return claims


def order(claims):
    return [claim.sender for claim in claims]


def lanes(database):
    with database.read() as db:
        return Counter(map(tuple, db.execute(select(jobs.c.sender, jobs.c.priority))))


def test_workers_are_shared_by_time_and_not_by_count(database):
    indoors, outdoors = post(database, "indoors", 9), post(database, "outdoors", 30)

    served = serve(database, Shares(), 23, {indoors: 0.095})

    assert Counter(order(served)) == {indoors: 3, outdoors: 20}


def test_a_newcomer_goes_next_and_has_no_credit_for_its_idleness(database):
    accounts, early = Shares(), post(database, "early", 12)
    serve(database, accounts, 6)
    late = post(database, "late", 6)

    served = order(serve(database, accounts, 6))

    assert (served[0], Counter(served)) == (late, {early: 3, late: 3})


def test_jobs_in_hand_count_before_they_are_answered(database):
    accounts, pile, other = Shares(), post(database, "pile", 3), post(database, "other")

    with database.write() as db:
        turns = [accounts.claim_next(db, now=datetime.now(UTC)) for _ in range(2)]

    assert [turn.claim.sender for turn in turns] == [pile, other]


def test_more_senders_than_are_compared_at_once_all_get_their_turn(database, monkeypatch):
    monkeypatch.setattr(shares, "SENDERS_COMPARED", 3)
    everyone = [post(database, name, 5) for name in "abcdefg"]

    assert set(order(serve(database, Shares(), 10))) == set(everyone)


def test_a_small_batch_overtakes_a_slow_one_whose_runs_grow_short(database):
    accounts, slow = Shares(), upload(database, "slow", 50)
    serve(database, accounts, 1, {slow: 0.2})
    small = upload(database, "small", 5)

    served = serve(database, accounts, 2, {slow: 0.2})

    assert [(claim.sender, len(claim.fix_ids)) for claim in served] == [(small, 5), (slow, 3)]


def test_live_requests_leave_the_backlog_a_fifth_of_the_time(database):
    live, behind = post(database, "live", 30), post(database, "behind", 9)
    with database.write() as db:
        db.execute(jobs.update().where(jobs.c.sender == behind).values(priority=queue.BACKLOG))

    served = order(serve(database, Shares(), 25, {live: 1.0, behind: 1.0}))

    assert (served[0], Counter(served)) == (live, {live: 20, behind: 5})


def test_a_newcomer_does_not_wait_for_the_backlogs_turn(database):
    accounts, pile = Shares(), post(database, "pile")
    serve(database, accounts, 1, {pile: 1.0})
    upload(database, "batch", 1)
    newcomer = post(database, "newcomer")

    assert order(serve(database, accounts, 1)) == [newcomer]


def test_one_long_live_search_does_not_put_the_next_requests_behind_a_batch(database):
    accounts, long = Shares(), post(database, "long")
    serve(database, accounts, 1, {long: 100.0})
    batch, live = upload(database, "batch", 50), post(database, "long", first=1)

    assert live in order(serve(database, accounts, 2, {batch: 0.1}))


def test_a_devices_excess_goes_to_the_backlog_until_that_is_full(database):
    door = admission.Admission(database, max_depth=20, max_backlog=7)
    pile = post(database, "pile", 12, door=door)

    with pytest.raises(Overloaded, match="MILLIFIX_MAX_BACKLOG"):
        post(database, "pile", door=door, first=12)
    other = post(database, "other", door=door)

    assert lanes(database) == {(pile, queue.LIVE): 5, (pile, queue.BACKLOG): 7, (other, queue.LIVE): 1}


def test_many_devices_that_flush_together_leave_room(database, monkeypatch):
    monkeypatch.setattr(admission, "STALE_S", -1.0)
    door = admission.Admission(database, max_depth=20, max_backlog=99)
    for name in "abcdef":
        post(database, name, 5, door=door)

    with database.read() as db:
        assert queue.depth(db, live=True) < 15


def test_solving_a_history_again_leaves_its_device_live(database):
    device = post(database, "a", 9)
    serve(database, Shares(), 9)
    with database.write() as db:
        requeue(db)

    post(database, "a", door=admission.Admission(database, max_depth=20, max_backlog=99), first=9)

    assert lanes(database)[device, queue.LIVE] == 1


def test_every_waiting_snapshot_has_its_cheap_search_before_any_has_the_full_one(database, monkeypatch):
    inspected = []

    def examine(capture, reach_hz):
        inspected.append(capture)
        return Finding(format=capture.format, frequency_uncertainty_hz=reach_hz)

    monkeypatch.setattr(findings, "examine", examine)
    load(database, records())
    for name in ("in-1", "in-2", "in-3", "good", "in-4"):
        post(database, name)

    seen, announced = drain(database, lambda number: fix_at() if number == 4 else TOO_FEW)

    assert [(job.device, job.scope) for job in seen] == [
        *((name, "cheap") for name in ("in-1", "in-2", "in-3", "good")),
        *((name, "full") for name in ("in-4", "in-1", "in-2", "in-3")),  # nobody waited behind the last
    ]
    assert [fix.device_id for fix in announced] == ["good", "in-4", "in-1", "in-2", "in-3"]
    assert len(inspected) == 4


def test_a_postponed_search_stays_in_its_devices_share_and_is_not_starved(database):
    faint = post(database, "faint")
    with database.write() as db:
        queue.postpone(db, queue.claim(db, queue.LIVE, faint, now=datetime.now(UTC)))
        assert (queue.depth(db, live=True), queue.has_more_than(db, 0, sender=faint)) == (1, True)
    post(database, "busy", 8)

    assert order(serve(database, Shares(), 9)).index(faint) == 1
