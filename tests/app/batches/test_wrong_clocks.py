"""Snapshots whose clock is wrong, through the store, the dispatcher and the real solver."""

import io
import json
from datetime import timedelta

import pytest
from sqlalchemy import select

from app.batches.intake import read_snapshots, store_batch
from app.fixes import service as fixes
from app.fixes.bulk import solve_many
from app.fixes.corrections import solve_again
from app.fixes.models import orbit_waits
from millifix import InputError
from support.batches import ADMIN, finish, read
from support.dispatching import load
from support.service import TIME, error_m, records
from support.walks import PLACES, STEPS, dead, walk_requests

DAY = timedelta(days=1)
RESTART_S = 732_000_000  # which makes it the year 2000
WINDOW = {"not_before": (TIME - 9 * DAY).isoformat(), "not_after": (TIME + 4 * DAY).isoformat()}


def entries(requests, **query):
    body = io.BytesIO("\n".join(map(json.dumps, requests)).encode())
    limits = {"max_batch_bytes": 1 << 30, "max_capture_bytes": 1 << 20}
    return read_snapshots(
        body, {"device_id": "tag"} | query, caller=ADMIN, registered_format=lambda _: {}, **limits
    )


def upload(database, requests, **query):
    batch_id = store_batch(database, entries(requests, **query), ADMIN)
    finish(database)
    return batch_id


def post(database, request):
    (snapshot,) = entries([request])
    with database.write() as db:
        fixes.accept(db, snapshot)
    finish(database)
    return snapshot.id


def find(database, fix_id):
    with database.read() as db:
        return fixes.find_fix(db, fix_id)


def days_wanted(database):
    with database.read() as db:
        return set(db.scalars(select(orbit_waits.c.day)))


def restarted_twice():
    """The second restart steps back to before the first, and one snapshot after it is dead."""
    requests = walk_requests(-RESTART_S)[:3] + walk_requests(-RESTART_S - 500)[3:]
    return [*requests[:4], dead(requests[4]), requests[5]]


def assert_in_true_order(database, batch_id):
    batch, listed = read(database, batch_id)
    stamps = [request["captured_at"] for request in restarted_twice()]
    assert [fix.captured_at.isoformat() for fix in listed] == stamps
    errors_m = [
        error_m(fix.model_dump(), place) for fix, place in zip(listed, PLACES, strict=True) if fix.time
    ]
    assert (len(errors_m), max(errors_m) < 60) == (5, True)
    found = [(each.snapshots, round(each.clock_correction_s)) for each in batch.clock_corrections]
    assert found == [(3, RESTART_S), (3, RESTART_S + 500)]


def test_a_batch_with_its_dates_is_listed_in_true_order_and_wants_no_false_days(database):
    load(database, records())

    assert_in_true_order(database, upload(database, restarted_twice(), **WINDOW))
    assert all(day.year == TIME.year for day in days_wanted(database))


def test_a_batch_with_no_good_time_asks_for_the_dates_and_is_solved_again_with_them(database):
    load(database, records())
    batch_id = upload(database, restarted_twice())
    assert "not_before and not_after" in read(database, batch_id)[1][0].reason.message

    solve_many(database, {"batch_id": batch_id} | WINDOW)
    finish(database)

    assert_in_true_order(database, batch_id)


def test_a_restart_after_a_good_time_needs_no_dates(database):
    load(database, records())

    batch, listed = read(database, upload(database, walk_requests()[:3] + walk_requests(-RESTART_S)[3:]))

    assert [
        abs(fix.time - step.time).total_seconds() < 0.1 for fix, step in zip(listed, STEPS, strict=True)
    ] == [True] * 6
    assert [each.snapshots for each in batch.clock_corrections] == [3]


def test_dates_in_the_wrong_order_are_refused():
    with pytest.raises(InputError, match="later than not_before"):
        list(entries(walk_requests(), not_before=WINDOW["not_after"], not_after=WINDOW["not_before"]))


@pytest.mark.parametrize("hours", [-9, 13])
def test_a_live_snapshot_in_local_time_keeps_its_stamp_and_says_that_it_was_corrected(database, hours):
    load(database, records())
    request = walk_requests(hours * 3600)[0]

    fix = find(database, post(database, request))

    assert (fix.captured_at.isoformat(), round(fix.clock_correction_s)) == (
        request["captured_at"],
        -hours * 3600,
    )
    assert abs(fix.time - STEPS[0].time).total_seconds() < 0.1


def test_one_snapshot_is_solved_again_within_dates(database):
    load(database, records())
    fix_id = post(database, walk_requests(-RESTART_S)[0])

    with database.write() as db:
        solve_again(db, fix_id, WINDOW)
    finish(database)

    assert error_m(find(database, fix_id).model_dump(), PLACES[0]) < 60


def test_a_year_of_doubt_wants_a_day_in_each_month_and_then_only_the_likely_days(database):
    fix_id = post(database, walk_requests(100 * 86_400, time_uncertainty_s=1e9)[0])
    spread = days_wanted(database)
    assert len(spread) == 25
    assert TIME.date() not in spread

    near = min(spread, key=lambda day: abs(day - TIME.date()))
    load(database, records(TIME + (near - TIME.date())))
    finish(database)

    likely = days_wanted(database) - spread
    assert TIME.date() in likely
    assert len(likely) <= 12
    assert "Load a navigation file for" in find(database, fix_id).reason.message

    load(database, records())
    finish(database)

    assert error_m(find(database, fix_id).model_dump(), PLACES[0]) < 60
