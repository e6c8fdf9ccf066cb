"""Batches through the store and the dispatcher, with the worker's own code run in this process."""

import base64
import json
from dataclasses import replace
from datetime import UTC, datetime, timedelta

import pytest
from sqlalchemy import func, select, update
from sqlalchemy.exc import OperationalError

from app.batches import lifecycle
from app.batches import service as batches
from app.batches.intake import PART_SNAPSHOTS, store_batch
from app.batches.models import batch_parts
from app.batches.models import batches as batches_table
from app.fixes.models import snapshots
from app.fixes.snapshot import Snapshot
from app.jobs import assembly, results, runner
from millifix import Orbits, SatelliteReport, resolve_format
from millifix.deployment import attempt
from millifix.positioning.search import Scope
from millifix.recordings.fields import FixQuery
from millifix.recordings.requests import recorded_snapshot
from millifix.simulation.captures import simulate
from support.batches import ADMIN, dispatcher_of, finish, read
from support.dispatching import TOO_FEW, load
from support.service import OSLO, TIME, error_m, eventually, records, request
from support.snapshots import accept, blank, fix_at
from workers.pool import PoolUnavailable, WorkerLost


@pytest.fixture
def scripted(monkeypatch):
    monkeypatch.setattr(
        attempt, "locate_within", lambda capture, hints, *_, **__: fix_at(time=hints.captured_at)
    )
    monkeypatch.setattr(runner, "RETRY_S", 0)


def at(elapsed_s):
    return TIME + timedelta(seconds=elapsed_s)


def simulated(time, *, clock_error_s=0.0, device_id=None, orbits=None, **signal):
    capture = simulate(
        Orbits(orbits or records()),
        time=time,
        latitude_deg=OSLO[0],
        longitude_deg=OSLO[1],
        height_m=40.0,
        format=resolve_format("rtl-sdr"),
        duration_s=0.012,
        frequency_offset_hz=-400.0,
        **signal,
    ).capture
    shown = time + timedelta(seconds=clock_error_s)
    return Snapshot.of(
        recorded_snapshot(
            FixQuery(profile="rtl-sdr", captured_at=shown, device_id=device_id), capture.content
        )
    )


def solved(database, entries, before=lambda sent: None):
    batch_id = store_batch(database, entries, ADMIN)
    finish(database, before)
    return read(database, batch_id)


def count(database, table):
    with database.read() as db:
        return db.scalar(select(func.count()).select_from(table))


@pytest.mark.parametrize("device_id", [None, "a"])
def test_one_good_fix_rescues_the_weak_snapshots_before_and_after_it(database, device_id):
    load(database, records())
    before = simulated(at(10), cn0_db_hz=30, seed=1, device_id=device_id)
    after = simulated(at(30), cn0_db_hz=30, seed=3, device_id=device_id)
    assert solved(database, [before, after])[0].fixed == 0

    _, fixes = solved(database, [before, simulated(at(20), device_id=device_id), after])

    assert [error_m(fix.model_dump(), OSLO) < 200 for fix in fixes] == [True] * 3


def test_a_clock_that_drifts_ten_minutes_in_a_year_is_followed(database, monkeypatch):
    guesses, locate = [], attempt.locate_within
    monkeypatch.setattr(
        attempt, "locate_within", lambda *a, **k: guesses.append(k["guess"]) or locate(*a, **k)
    )
    times = [TIME + timedelta(days=28 * month) for month in range(14)]
    for time in times:
        load(database, records(time))

    entries = [simulated(t, clock_error_s=46 * n, orbits=records(t)) for n, t in enumerate(times)]
    _, fixes = solved(database, entries)

    assert max(abs(fix.time - time) for fix, time in zip(fixes, times, strict=True)) < timedelta(seconds=1)
    misses = [abs(guess.captured_at - time) for guess, time in zip(guesses[2:], times[2:], strict=True)]
    assert max(misses) < timedelta(seconds=1)


def test_a_rescue_spreads_backwards_over_many_runs_and_stops_at_the_hopeless(database, monkeypatch):
    def locate(capture, hints, *_, guess, **__):
        is_near = guess and guess.prior.uncertainty_m < 1000 and hints.captured_at != at(0)
        return fix_at(time=hints.captured_at) if is_near or hints.captured_at == at(990) else TOO_FEW

    monkeypatch.setattr(attempt, "locate_within", locate)
    load(database, records())

    batch, _ = solved(database, [blank(10 * n) for n in range(100)])

    assert (batch.status, batch.completed, batch.fixed) == ("done", 100, 99)


def test_a_live_request_goes_first_and_a_run_travels_as_one_message(database, scripted):
    store_batch(database, map(blank, range(20)), ADMIN)
    accept(database, 100)

    live, run = finish(database)

    assert (live.jobs[0].hints.captured_at, len(run.jobs), len(run.orbits)) == (at(100), 20, 1)


def test_each_snapshot_of_a_run_is_searched_with_its_own_effort(database, monkeypatch):
    efforts = []
    monkeypatch.setattr(attempt, "locate_within", lambda *_, effort, **__: efforts.append(effort) or fix_at())
    store_batch(database, [blank(0, search_effort=0.25), blank(1), blank(2, search_effort=0.5)], ADMIN)

    assert (len(finish(database)), efforts) == (1, [0.25, 1.0, 0.5])


def test_what_a_run_has_no_time_for_is_put_back(database, scripted, monkeypatch):
    monkeypatch.setattr(assembly, "BUDGET_S", 0)

    assert solved(database, map(blank, range(8)))[0].fixed == 8


def test_only_the_snapshot_that_kills_workers_fails(database, scripted):
    def die(sent):
        if any(job.hints.captured_at == at(1) for job in sent[-1].jobs):
            raise WorkerLost("the worker died")

    _, fixes = solved(database, map(blank, range(3)), die)

    assert [fix.reason and fix.reason.code for fix in fixes] == [None, "worker_lost", None]


def test_a_lost_broker_and_a_full_disk_count_against_no_snapshot(database, scripted, monkeypatch):
    faults, store = [OperationalError("", None, OSError("disk is full"))] * 5, results.store_answers

    def fail_to_store(*arguments):
        store(*arguments)
        if faults:
            raise faults.pop()

    def lose_broker(sent):
        if len(sent) <= 5:
            raise PoolUnavailable

    monkeypatch.setattr(results, "store_answers", fail_to_store)
    batch_id = store_batch(database, map(blank, range(3)), ADMIN)

    sent = finish(database, lose_broker)

    assert (read(database, batch_id)[0].fixed, [len(run.jobs) for run in sent], faults) == (3, [3] * 6, [])


def test_a_recording_sent_again_is_listed_by_both_batches_and_solved_once(database, scripted):
    first, _ = solved(database, [blank(n, device_id="a") for n in (0, 1)])
    second = store_batch(database, [blank(n, device_id="a") for n in (0, 1, 2, 2)], ADMIN)

    (run,) = finish(database)

    assert (len(run.jobs), count(database, snapshots)) == (1, 3)
    found = [read(database, batch_id) for batch_id in (first.id, second)]
    assert [(b.status, b.total, b.fixed, b.skipped, len(fixes)) for b, fixes in found] == [
        ("done", 2, 2, 0, 2),
        ("done", 3, 3, 1, 3),
    ]


@pytest.mark.parametrize("ending", [OSError, SystemExit])  # the second skips tidying, as a kill would
def test_half_an_upload_leaves_nothing(database, ending):
    def entries():
        yield from map(blank, range(PART_SNAPSHOTS + 1))
        raise ending

    with pytest.raises(ending):
        store_batch(database, entries(), ADMIN)
    dispatcher_of(database)[0].tend_batches()
    with database.write() as db:
        assert batches.list_batches(db, ADMIN, device_id=None, limit=9, cursor=None).items == []
        db.execute(update(batches_table).values(received_at=datetime.now(UTC) - lifecycle.ABANDONED_AFTER))

    assert finish(database) == []
    assert [count(database, table) for table in (batches_table, batch_parts, snapshots)] == [0, 0, 0]


def test_cancelling_keeps_the_snapshots_and_sending_them_again_solves_them(database, scripted):
    entries = [blank(n, device_id="a") for n in range(PART_SNAPSHOTS + 1)]
    batch_id = store_batch(database, entries, ADMIN)
    dispatcher_of(database)[0].tend_batches()

    lifecycle.cancel(database, batch_id)

    assert finish(database) == []
    batch, fixes = read(database, batch_id)
    assert (batch.status, [fix.reason.code for fix in fixes]) == ("cancelled", ["cancelled"] * len(entries))
    assert solved(database, entries)[0].fixed == len(entries)


@pytest.mark.parametrize("second_is_admitted", [False, True])
@pytest.mark.parametrize(("changes", "fixed"), [({}, 0), ({"time_uncertainty_s": 9}, 3)])
def test_cancelling_the_first_of_two_uploads_stops_all_that_the_second_did_not_change(
    database, scripted, second_is_admitted, changes, fixed
):
    first = store_batch(database, [blank(n, device_id="a") for n in range(3)], ADMIN)
    dispatcher_of(database)[0].tend_batches()
    second = store_batch(database, [blank(n, device_id="a", **changes) for n in range(3)], ADMIN)
    if second_is_admitted:
        dispatcher_of(database)[0].tend_batches()

    lifecycle.cancel(database, first)

    assert sum(len(run.jobs) for run in finish(database)) == fixed
    found = [read(database, batch_id)[0] for batch_id in (first, second)]
    assert [(each.status, each.completed) for each in found] == [("cancelled", 3), ("done", 3)]


def test_a_snapshot_whose_samples_are_gone_says_so(database, scripted):
    batch_id = store_batch(database, map(blank, range(2)), ADMIN)
    dispatcher_of(database)[0].tend_batches()
    with database.write() as db:
        db.execute(update(snapshots).values(samples=None))

    assert finish(database) == []
    assert [fix.reason.code for fix in read(database, batch_id)[1]] == ["samples_deleted"] * 2


def test_a_device_key_uploads_and_sees_only_its_own_device(service):
    def as_device(name):
        key = service.client.post("/v1/keys", json={"role": "device", "device_id": name}).json()["key"]
        return {"Authorization": f"Bearer {key}"}

    client, mine, other = service.client, as_device("batch-mine"), as_device("batch-other")
    lines = [request(), request(samples=base64.b64encode(b"x").decode())]
    body = "\n".join(map(json.dumps, lines))

    posted = client.post("/v1/batches", content=body, headers=mine)

    assert posted.status_code == 202, posted.text
    route = posted.headers["Location"]
    eventually(lambda: client.get(route, headers=mine).json()["status"] == "done")
    (batch,) = client.get("/v1/batches", headers=mine).json()["items"]
    assert (batch["device_id"], batch["fixed"], batch["rejected"]) == ("batch-mine", 1, 1)
    assert client.post(f"{route}/cancel", headers=mine).json()["status"] == "done"
    assert client.get("/v1/batches", headers=other).json()["items"] == []
    assert client.get(route, headers=other).status_code == 404
    assert client.post(f"{route}/cancel", headers=other).status_code == 404
    assert client.post("/v1/batches?device_id=batch-mine", content=body, headers=other).status_code == 403
    assert [client.post("/v1/batches", content=bad).status_code for bad in (b"", b"\0\1")] == [422, 422]


def test_a_batch_pays_for_a_full_search_of_its_strongest_failures_only(database, monkeypatch):
    full = []

    def locate(capture, hints, *_, scope, guess, **__):
        second = (hints.captured_at - at(0)).seconds
        if scope is Scope.FULL:
            full.append(second)
        if (scope is Scope.FULL and second == 21) or (guess and second % 2):
            return fix_at(time=hints.captured_at)
        report = SatelliteReport(satellite="G01", code_phase_s=0, doppler_hz=0, cn0_db_hz=40)
        return replace(TOO_FEW, satellites=(report,) * {8: 3, 21: 2}.get(second, 0))

    monkeypatch.setattr(attempt, "locate_within", locate)
    load(database, records())

    batch, _ = solved(database, map(blank, range(30)))

    assert (batch.status, batch.fixed, set(full)) == ("done", 15, {8, 21})
