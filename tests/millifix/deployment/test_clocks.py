"""Recordings whose clocks restart or jump, around a stand-in for the search that knows the true times."""

from datetime import UTC, datetime, timedelta

import pytest

from millifix import (
    Capture,
    Hints,
    InputError,
    NoFix,
    Orbits,
    Reason,
    RecordedSnapshot,
    SatelliteReport,
    locate_many,
    resolve_format,
)
from millifix.deployment import attempt
from millifix.positioning.regions import time_reach_s
from millifix.positioning.search import Scope
from support.service import TIME
from support.snapshots import fix_at

HOUR = timedelta(hours=1)
RESTART = datetime(2000, 1, 1, tzinfo=UTC)
TRUE = [TIME + hour * HOUR for hour in range(60)]
HEARD = tuple(
    SatelliteReport(satellite=f"G0{n}", code_phase_s=0, doppler_hz=0, cn0_db_hz=40) for n in range(9)
)
WINDOW = {"not_before": TIME - 100 * HOUR, "not_after": TIME + 300 * HOUR}


@pytest.fixture
def searches_over_time(monkeypatch):
    """Every fifth snapshot is strong. The others are faint, and need a guess at the right time."""
    made = []

    def locate(capture, hints, orbits, *, scope, guess, **_):
        number = capture.content[0]
        is_strong = number % 5 == 2
        is_guessed = guess is not None and abs(guess.captured_at - TRUE[number]) < timedelta(seconds=1)
        is_reached = abs((hints.captured_at - TRUE[number]).total_seconds()) <= time_reach_s(hints)
        if scope is Scope.DATE and is_strong:
            made.append(number)
        if scope is Scope.LISTEN:
            is_reached = False
        if (is_guessed and (is_strong or scope is not Scope.STRONG)) or (is_strong and is_reached):
            return fix_at(time=TRUE[number])
        if hints.captured_at.year == 2000:
            return NoFix(reason=Reason.NO_EPHEMERIS, message="")
        if is_strong:
            return NoFix(reason=Reason.INCONSISTENT, message="", satellites=HEARD)
        return NoFix(reason=Reason.TOO_FEW_SATELLITES, message="")

    monkeypatch.setattr(attempt, "locate_within", locate)
    return made


def recording(stamps, **hints):
    format = resolve_format("snappergps")
    return [
        RecordedSnapshot(
            content=Capture(bytes([number]) * 6138, format), hints=Hints(captured_at=stamp, **hints)
        )
        for number, stamp in enumerate(stamps)
    ]


def times(snapshots, **options):
    return [getattr(outcome, "time", None) for _, outcome in locate_many(snapshots, Orbits([]), **options)]


def test_a_restart_is_dated_from_the_last_good_time_by_one_search(searches_over_time):
    snapshots = recording([*TRUE[:20], *(RESTART + hour * HOUR for hour in range(40))])

    solved = [outcome for _, outcome in locate_many(snapshots, Orbits([]))]

    assert [fix.time for fix in solved] == TRUE
    assert [fix.clock_correction_s for fix in solved] == [None] * 20 + [
        (TRUE[20] - RESTART).total_seconds()
    ] * 40
    assert len(searches_over_time) == 1


def test_a_clock_that_was_never_right_needs_the_dates(searches_over_time):
    snapshots = recording([RESTART + hour % 25 * HOUR for hour in range(60)])

    assert times(snapshots) == [None] * 60
    assert times(snapshots, **WINDOW) == TRUE
    assert {number // 25 for number in searches_over_time} == {0, 1, 2}


def test_a_file_with_the_newest_first_is_one_run(searches_over_time):
    assert times(recording([RESTART + hour * HOUR for hour in range(60)])[::-1], **WINDOW) == TRUE[::-1]
    assert len(searches_over_time) == 1


@pytest.mark.parametrize("jump_h", [-3.5, 9, 24 * 40, -24 * 40])
def test_the_faint_snapshots_on_both_sides_of_a_jump_are_fixed(searches_over_time, jump_h):
    assert times(recording([*TRUE[:30], *(time + jump_h * HOUR for time in TRUE[30:])])) == TRUE


def test_a_file_that_is_only_out_of_order_needs_no_search_over_time(searches_over_time):
    snapshots = recording(TRUE)
    order = [number * 7 % 60 for number in range(60)]

    assert times([snapshots[number] for number in order]) == [TRUE[number] for number in order]
    assert not searches_over_time


def test_a_large_uncertainty_on_every_snapshot_is_searched_once(searches_over_time):
    assert times(recording([time + 500 * HOUR for time in TRUE], time_uncertainty_s=1e7)) == TRUE
    assert len(searches_over_time) == 1


def test_dates_that_miss_the_truth_cost_only_a_few_searches(searches_over_time):
    wrong = {"not_before": TIME - 900 * HOUR, "not_after": TIME - 800 * HOUR}

    assert times(recording([RESTART + hour * HOUR for hour in range(60)]), **wrong) == [None] * 60
    assert len(searches_over_time) == 8


def test_dates_in_the_wrong_order_are_refused():
    with pytest.raises(InputError, match="later than not_before"):
        times([], not_before=TIME, not_after=TIME - HOUR)
    with pytest.raises(InputError, match="time zone"):
        times([], not_before=TIME.replace(tzinfo=None))
