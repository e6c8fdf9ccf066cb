import math
from dataclasses import replace
from datetime import UTC, datetime

from sqlalchemy import select, update

from app.devices.models import devices
from app.fixes import queue
from app.fixes import service as fixes
from app.fixes.corrections import solve_again
from app.fixes.models import fixes as fixes_table
from app.fixes.models import snapshots
from app.fixes.schemas import Satellite
from app.fixes.snapshot import identify
from app.jobs.runner import MOST_ATTEMPTS
from app.jobs.shares import Shares
from millifix.outcome import SatelliteReport
from support.dispatching import drain
from support.service import OSLO, SYDNEY, TIME
from support.snapshots import accept, fix_at
from workers.digests import Parts
from workers.pool import WorkerLost


def test_a_claim_excludes_others_until_it_lapses_and_then_only_the_new_one_counts(database):
    accept(database)
    now = datetime.now(UTC)
    with database.write() as db:
        first = Shares().claim_next(db, now=now).claim
        queue.renew(db, [first], now=now + queue.LEASE)
        assert Shares().claim_next(db, now=now + 1.5 * queue.LEASE) is None

        second = Shares().claim_next(db, now=now + 2.5 * queue.LEASE).claim

        assert (second.fix_id, second.attempt) == (first.fix_id, 1)
        assert [queue.settle(db, claim) for claim in (first, second, second)] == [False, True, False]


def test_a_snapshot_that_keeps_killing_workers_ends_as_no_fix_and_blocks_nothing(database):
    def answer(run):
        if run <= MOST_ATTEMPTS:
            raise WorkerLost("the worker died")
        return fix_at()

    accept(database)
    accept(database, 1)

    _, (killer, innocent) = drain(database, answer)

    assert (killer.status, killer.reason.code) == ("no_fix", "worker_lost")
    assert innocent.status == "fixed"


def test_the_deaths_of_the_service_are_held_against_no_snapshot(database):
    accept(database)
    for deaths in range(MOST_ATTEMPTS + 2, 0, -1):
        with database.write() as db:
            assert Shares().claim_next(db, now=datetime.now(UTC) - 2 * deaths * queue.LEASE)

    _, (fix,) = drain(database, lambda run: fix_at())

    assert fix.status == "fixed"


def test_a_snapshot_that_was_given_up_is_solved_when_it_is_sent_again(database):
    def die(run):
        raise WorkerLost("the worker died")

    accept(database, device_id="a")
    _, (given_up,) = drain(database, die)
    accept(database, device_id="a")

    _, (fix,) = drain(database, lambda run: fix_at())

    assert (given_up.reason.code, fix.status) == ("worker_lost", "fixed")


def test_a_new_worker_is_sent_the_orbits_that_it_lacks(database, monkeypatch):
    def answer(run):
        if run == 2:
            monkeypatch.setattr("workers.solve._parts", Parts())
        return fix_at()

    accept(database)
    accept(database)

    sent, announced = drain(database, answer)

    assert (len(sent), [fix.status for fix in announced]) == (3, ["fixed", "fixed"])


def test_satellites_are_stored_small_and_read_back_to_their_steps(database):
    measured = {"code_phase_s": 1 / 3000, "doppler_hz": -4000 / 3, "cn0_db_hz": 125 / 3, "used": True}
    report = SatelliteReport(satellite="G05", residual_m=math.nan, azimuth_deg=359.994, **measured)
    fix_id = accept(database)

    _, (fix,) = drain(database, lambda run: replace(fix_at(), satellites=(report,) * 20))

    rounded = {"doppler_hz": -1333.333, "cn0_db_hz": 41.67, "residual_m": None, "azimuth_deg": 359.99}
    assert fix.satellites == [Satellite(**vars(report) | rounded)] * 20
    with database.read() as db:
        assert fixes.find_fix(db, fix_id) == fix
        assert len(db.scalar(select(fixes_table.c.packed_satellites))) < 1000


def test_a_row_that_cannot_be_read_is_given_up(database):
    accept(database)
    with database.write() as db:
        db.execute(update(snapshots).values(parameters={"hints": 1}))

    _, (fix,) = drain(database, lambda run: fix_at())

    assert fix.status == "no_fix"


def test_an_answer_to_replaced_hints_is_dropped(database):
    def answer(run):
        if run == 1:
            accept(database, device_id="a", time_uncertainty_s=200)
        return fix_at(SYDNEY if run == 1 else OSLO)

    fix_id = accept(database, device_id="a")

    sent, announced = drain(database, answer)

    assert [job.hints.time_uncertainty_s for job in sent] == [60, 200]
    with database.read() as db:
        assert announced == [fixes.find_fix(db, fix_id)]
    assert announced[0].latitude_deg == OSLO[0]


def test_only_the_same_device_gets_a_guess(database):
    for elapsed_s, device_id in enumerate(["a", "a", "b", None, None]):
        accept(database, elapsed_s, device_id=device_id)

    sent, _ = drain(database, lambda run: fix_at())

    sent.sort(key=lambda job: job.hints.captured_at)
    assert [job.guess and round(job.guess.prior.latitude_deg, 9) for job in sent] == [
        None,
        OSLO[0],
        None,
        None,
        None,
    ]


def test_a_stated_height_counts_as_a_measurement(database):
    place = {"prior_latitude_deg": 60, "prior_longitude_deg": 350}
    accept(database, **place)
    accept(database, **place, prior_height_m=0)

    sent, _ = drain(database, lambda run: fix_at())

    assert [job.hints.prior.height_uncertainty_m for job in sent] == [None, 100]
    assert sent[0].hints.prior.longitude_deg == -10


def test_the_id_of_a_snapshot_never_changes():
    assert identify("a", TIME, b"samples") == "0186df74-81c0-8e19-90ab-4b5d706d30df"


def test_solving_again_keeps_the_effort_that_was_asked_for(database):
    fix_id = accept(database, search_effort=0.25)
    drain(database, lambda run: fix_at())
    with database.write() as db:
        solve_again(db, fix_id, {"time_uncertainty_s": 5})

    (job,), _ = drain(database, lambda run: fix_at())

    assert (job.hints.time_uncertainty_s, job.effort) == (5, 0.25)


def test_a_device_state_stored_by_the_first_release_still_guides(database):
    shown = "2023-03-14T09:00:00Z"
    stored = {
        "latitude_deg": 12.5,
        "longitude_deg": 3.0,
        "height_m": 40.0,
        "accuracy_m": 10.0,
        "speed_m_per_s": 0.0,
        "clock": {"read_at": shown, "error_s": -20.0, "first_read_at": shown, "first_error_s": -20.0},
        "oscillator": {"offset_hz": -650.0, "temperature_c": None, "sum_c2": 0.0, "sum_hz_c": 0.0},
    }
    accept(database, device_id="a")
    with database.write() as db:
        db.execute(update(devices).values(learned=stored))

    (job,), _ = drain(database, lambda run: fix_at())

    assert (job.guess.prior.latitude_deg, job.guess.frequency_offset_hz) == (12.5, -650)
    assert (TIME - job.guess.captured_at).total_seconds() == 20
