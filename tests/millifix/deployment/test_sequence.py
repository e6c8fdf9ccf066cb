from dataclasses import replace
from datetime import timedelta
from itertools import count, islice

import pytest

from millifix import (
    Capture,
    Fix,
    Hints,
    InputError,
    NoFix,
    Orbits,
    Reason,
    RecordedSnapshot,
    SatelliteReport,
    locate_many,
    read_recording,
    resolve_format,
)
from millifix.deployment import attempt, sequence
from millifix.positioning.search import Scope
from millifix.recordings.entries import Skipped
from millifix.simulation.captures import simulate
from support.service import OSLO, TIME, error_m, records
from support.snapshots import fix_at

BLANK = Capture(bytes(6138), resolve_format("snappergps"))
TOO_FEW = NoFix(reason=Reason.TOO_FEW_SATELLITES, message="Two.")


def at(elapsed_s):
    return TIME + timedelta(seconds=elapsed_s)


def blank(elapsed_s, **fields):
    return RecordedSnapshot(content=BLANK, hints=Hints(captured_at=at(elapsed_s)), **fields)


def outcomes(snapshots, **options):
    return [outcome for _, outcome in locate_many(snapshots, Orbits([]), **options)]


@pytest.fixture
def solver(monkeypatch):
    def script(answer):
        monkeypatch.setattr(
            attempt, "locate_within", lambda capture, hints, orbits, **given: answer(hints, given)
        )

    return script


def test_one_good_fix_rescues_the_weak_snapshots_before_and_after_it():
    orbits = Orbits(records())

    def simulated(elapsed_s, **signal):
        place = {"latitude_deg": OSLO[0], "longitude_deg": OSLO[1], "height_m": 40.0}
        radio = {"format": resolve_format("rtl-sdr"), "duration_s": 0.012, "frequency_offset_hz": -400.0}
        capture = simulate(orbits, time=at(elapsed_s), **place, **radio, **signal).capture
        return replace(blank(elapsed_s), content=capture)

    before, after = simulated(10, cn0_db_hz=30, seed=1), simulated(30, cn0_db_hz=30, seed=3)
    assert [type(outcome) for _, outcome in locate_many([before, after], orbits)] == [NoFix, NoFix]
    given = [before, simulated(20), after]

    solved = list(locate_many(given, orbits))

    assert [snapshot for snapshot, _ in solved] == given
    assert [error_m(vars(fix) | {"status": "fixed"}, OSLO) < 200 for _, fix in solved] == [True] * 3


def test_a_rescue_spreads_backwards_within_one_device(solver):
    def answer(hints, given):
        is_near = given["guess"] and given["guess"].prior.uncertainty_m < 1000
        return fix_at(time=hints.captured_at) if is_near or hints.captured_at == at(90) else TOO_FEW

    solver(answer)

    found = outcomes(
        [blank(0, device_id="other"), *(blank(10 * n) for n in range(10)), blank(91, device_id="other")]
    )

    assert [type(each) for each in found] == [NoFix, *[Fix] * 10, NoFix]


@pytest.mark.parametrize(("bound", "value"), [("MOST_HELD", 5), ("MOST_HELD_BYTES", 5 * 6138)])
def test_a_recording_with_no_fix_is_not_held_whole(solver, monkeypatch, bound, value):
    solver(lambda hints, given: TOO_FEW)
    monkeypatch.setattr(sequence, bound, value)
    times_s = count()

    next(locate_many(map(blank, islice(times_s, 100)), Orbits([])))

    assert next(times_s) == 6


def test_each_snapshot_has_its_own_effort(solver):
    efforts = []
    solver(lambda hints, given: efforts.append(given["effort"]) or fix_at())

    outcomes([blank(0, search_effort=0.5), blank(1)], effort=3)

    assert efforts == [0.5, 3]


def test_an_unusable_snapshot_does_not_end_the_recording(solver):
    def answer(hints, given):
        if hints.captured_at == at(0):
            raise InputError("It is too short.")
        return fix_at()

    solver(answer)

    assert outcomes([blank(0), blank(1)]) == [
        NoFix(reason=Reason.UNUSABLE_INPUT, message="It is too short."),
        fix_at(),
    ]


def test_untimed_samples_are_solved_at_the_time_that_they_give(solver, monkeypatch):
    monkeypatch.setattr(attempt, "_decode", lambda *_: attempt.DecodedTime(captured_at=at(500)))
    solver(lambda hints, given: fix_at(time=hints.captured_at))

    assert [fix.time for fix in outcomes([blank(0, untimed=True)])] == [at(500)]


def test_it_takes_what_a_recording_yields(solver):
    solver(lambda hints, given: fix_at())
    line = b'{"captured_at": "2024-06-01T12:00:00Z", "samples": "%s"}\n' % (b"AQID" * 200)
    entries = [Skipped(), *read_recording(line + b'{"samples": 1}\n' + line, profile="snappergps")]

    solved = list(locate_many(entries, Orbits([])))

    assert [(entry.name, type(outcome)) for entry, outcome in solved] == [
        ("line 1", Fix),
        ("line 2", NoFix),
        ("line 3", Fix),
    ]
    assert solved[1][1].message == solved[1][0].message


def heard(count):
    reports = (
        SatelliteReport(satellite=f"G0{n}", code_phase_s=0, doppler_hz=0, cn0_db_hz=40) for n in range(count)
    )
    return replace(TOO_FEW, satellites=tuple(reports))


def test_if_nothing_fixes_only_the_strongest_few_get_the_full_search(solver):
    full = []

    def answer(hints, given):
        second = (hints.captured_at - TIME).seconds
        if given["scope"] is Scope.FULL:
            full.append(second)
        return heard({7: 4, 21: 3, 30: 2}.get(second, 1))

    solver(answer)
    found = outcomes(map(blank, range(40)))

    assert full == [7, 21, 30]
    assert ["widest search" in found[second].message for second in (7, 8)] == [False, True]


def test_one_full_search_guides_both_sides_and_empty_snapshots_between_fixes_get_none(solver):
    scopes = []

    def answer(hints, given):
        second = (hints.captured_at - TIME).seconds
        scopes.append(given["scope"])
        if second % 2 == 0 and (given["guess"] or given["scope"] is Scope.FULL):
            return fix_at(time=hints.captured_at)
        return heard(second == 10)

    solver(answer)

    assert [type(each) for each in outcomes(map(blank, range(21)))] == [Fix, NoFix] * 10 + [Fix]
    assert scopes[:22] == [Scope.STRONG] * 21 + [Scope.FULL]
    assert set(scopes[22:]) == {Scope.GUESS}
    assert len(scopes[22:]) < 30


def test_full_searches_go_on_while_they_give_fixes(solver):
    solver(lambda hints, given: fix_at() if given["scope"] is Scope.FULL else TOO_FEW)

    assert outcomes(blank(n, device_id=str(n)) for n in range(20)) == [fix_at()] * 20


def test_an_empty_snapshot_is_blamed_on_the_sky_only_if_its_own_format_has_given_a_fix(solver):
    solver(lambda hints, given: fix_at() if hints.captured_at == at(0) else TOO_FEW)
    other = replace(blank(2), content=Capture(bytes(6138), resolve_format("snappergps", bit_order="big")))

    _, same, changed = outcomes([blank(0), blank(1), other])

    assert "probably blocked" in same.message
    assert changed.message.startswith(TOO_FEW.message)
