"""The diagnosis of a device's first failures, through the real dispatcher, store and worker code."""

from dataclasses import replace
from datetime import timedelta

import numpy as np
import pytest

from app.fixes import service as fixes
from app.fixes.snapshot import Snapshot
from millifix import Hints, Orbits, resolve_format
from millifix.inspection import finding, readings
from millifix.recordings.fields import FixQuery
from millifix.recordings.requests import recorded_snapshot
from support.dispatching import TOO_FEW, drain
from support.service import TIME, records, samples
from support.snapshots import fix_at
from workers import findings
from workers.messages import Job, Run, pack, unpack_answer
from workers.solve import solve

NOISE = np.random.default_rng(0).bytes(6138)


@pytest.fixture
def inspections(monkeypatch):
    made = []

    def counted(*arguments):
        made.append(arguments)
        return finding.examine(*arguments)

    monkeypatch.setattr(findings, "examine", counted)
    return made


def answer(database, elapsed_s, content, outcome=TOO_FEW, **fields):
    query = FixQuery(captured_at=TIME + timedelta(seconds=elapsed_s), **fields)
    with database.write() as db:
        fixes.accept(db, Snapshot.of(recorded_snapshot(query, content)))
    fix = drain(database, lambda _: outcome)[1][0]
    reason = fix.failed_attempt.reason if fix.failed_attempt else fix.reason
    return reason and reason.message


def test_a_wrong_format_is_found_once_and_named_for_as_long_as_it_is_stated(database, inspections):
    wrong = {"profile": "rtl-sdr", "encoding": "ci8", "if_hz": 512e3, "device_id": "new"}
    first, second = (answer(database, elapsed_s, samples(), **wrong) for elapsed_s in (0, 1))
    assert first == second
    assert first.startswith(TOO_FEW.message)
    assert "Use encoding=cu8 and if_hz=0:" in first
    assert answer(database, 2, samples(), profile="rtl-sdr", device_id="new") == TOO_FEW.message
    assert len(inspections) == 1


def test_a_tag_under_water_pays_once_within_bounds_and_is_not_blamed(database, inspections, monkeypatch):
    searches = []
    monkeypatch.setattr(finding, "SEARCHES", 3)
    search_unaided = readings.search_unaided
    monkeypatch.setattr(
        readings, "search_unaided", lambda *given: searches.append(1) or search_unaided(*given)
    )
    for elapsed_s in range(3):
        assert answer(database, elapsed_s, NOISE, profile="snappergps", device_id="turtle") == TOO_FEW.message
    assert len(inspections) == 1
    assert 1 <= len(searches) <= 4


def test_neither_a_device_that_has_had_a_fix_nor_a_nameless_one_is_inspected(database, inspections):
    answer(database, 0, NOISE, fix_at(), profile="snappergps", device_id="old")
    answer(database, 1, NOISE, profile="snappergps", device_id="old")
    answer(database, 2, NOISE, profile="snappergps")
    assert not inspections


def test_a_run_of_one_devices_failures_is_inspected_once(inspections):
    format = resolve_format("rtl-sdr", if_hz=512e3)
    job = Job(samples=samples(), format=format, hints=Hints(captured_at=TIME), effort=0.01, device="new")
    jobs = (replace(job, never_fixed=True),) * 2
    run = Run(jobs=jobs, orbits=(Orbits(records()).to_bytes(),), codes={}, budget_s=1e3)
    answers = unpack_answer(solve(pack(run))).answers
    assert ["Use if_hz=0:" in each.outcome.message for each in answers] == [True, True]
    assert len(inspections) == 1
