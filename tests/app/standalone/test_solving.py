"""The cutting of a recording into stretches, around a stand-in for the search."""

import io
from collections import Counter
from dataclasses import replace
from datetime import timedelta

import pytest

from app.standalone import solving
from app.standalone.spool import Spool
from app.standalone.supply import Supply
from millifix import Capture, Hints, NoFix, Orbits, Reason, RecordedSnapshot, locate_many, resolve_format
from millifix.deployment import attempt
from millifix.deployment.clocks import Period
from millifix.positioning.search import Scope
from support.service import TIME
from support.snapshots import fix_at
from workers.stretches import start_here

FAINT = NoFix(reason=Reason.TOO_FEW_SATELLITES, message="")


def snapshot_at(seconds, first_byte=0, **fields):
    capture = Capture(bytes([first_byte]) + bytes(6137), resolve_format("snappergps"))
    hints = Hints(captured_at=TIME + timedelta(seconds=seconds))
    return replace(RecordedSnapshot(content=capture, hints=hints), **fields)


def spool_of(snapshots):
    spool = Spool(io.BytesIO())
    assert all(map(spool.add, snapshots))
    return spool


def solve(spool, at_once=1, orbits_for=lambda hints: Orbits([])):
    counts = []
    solver = solving.Solver(
        spool, solving.cut(spool), Supply(orbits_for, {}), start_here(None), at_once, counts.append
    )
    solver.run(Period.of(None, None))
    assert sum(counts) == len(spool.slots)


@pytest.fixture
def scopes(monkeypatch):
    """A snapshot whose first byte is 1 is strong, and the others need a guess."""
    made = []

    def locate(capture, hints, orbits, *, scope, guess, **_):
        made.append(scope)
        is_fixed = capture.content[0] == 1 or (guess and scope is not Scope.STRONG)
        return fix_at(time=hints.captured_at) if is_fixed else FAINT

    monkeypatch.setattr(attempt, "locate_within", locate)
    monkeypatch.setattr(solving, "MOST_SNAPSHOTS", 3)
    return made


@pytest.mark.parametrize("at_once", [1, 4])
@pytest.mark.parametrize("strong", [0, 9, 19])
def test_one_strong_snapshot_guides_its_own_device_across_every_cut(scopes, strong, at_once):
    spool = spool_of(
        snapshot_at(second, (second, name) == (strong, "a"), device_id=name)
        for second in range(20)
        for name in "ab"
    )

    solve(spool, at_once)

    assert [{slot.is_fixed for slot in slots} for slots in spool.by_device()] == [{True}, {False}]
    assert Counter(scopes) == {Scope.STRONG: 40, Scope.GUESS: 19, Scope.FULL: 3}


def test_the_limit_on_full_searches_is_the_whole_recordings_and_the_same_as_the_librarys(scopes):
    snapshots = [snapshot_at(second) for second in range(256)]

    solve(spool_of(snapshots))
    by_the_command = scopes.count(Scope.FULL)
    list(locate_many(snapshots, Orbits([])))

    assert (by_the_command, scopes.count(Scope.FULL)) == (8, 16)


def test_later_rounds_read_no_orbits_again(scopes):
    asked = []
    solve(
        spool_of(snapshot_at(second, second == 0) for second in range(30)),
        1,
        lambda hints: asked.append(hints) or Orbits([]),
    )

    assert len(asked) == 10


def test_a_solved_spool_is_not_searched_again(scopes):
    spool = spool_of(snapshot_at(second, second == 0) for second in range(9))
    solve(spool)
    scopes.clear()

    solve(spool)

    assert not scopes


def test_a_stretch_is_bounded_in_bytes_and_in_days(monkeypatch):
    monkeypatch.setattr(solving, "MOST_BYTES", 3 * 6138)
    spool = spool_of(map(snapshot_at, [0, 1, 2, 3, 1e6, 1e6 + 1]))
    assert list(map(len, solving.cut(spool))) == [3, 1, 2]
