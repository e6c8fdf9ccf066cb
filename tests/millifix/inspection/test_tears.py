"""Captures with a break in them are solved from one part, or refused, and never mislead."""

import json
from dataclasses import replace

import numpy as np
import pytest
from click.testing import CliRunner

from app.cli.inspect import inspect
from millifix import Capture, Fix, Reason, RecordedSnapshot, locate, locate_many
from millifix.inspection import parts, remedies
from millifix.positioning.unexplained import StrongCount
from support.data import shared_file
from support.recordings import front_end, park_walk
from support.scenes import scene
from support.tears import FAULTS, misleads, without

OSCILLATOR = {"frequency_uncertainty_hz": 1800}
GPS = {"signals": ["gps-l1ca"], "cn0_db_hz": 45.0}


def radio(duration_ms=12, start_ms=0):
    shared_file("iq/pocketsdr-4mhz-iq")
    return front_end("pocketsdr-4mhz-iq", duration_ms, start_ms)


@pytest.mark.parametrize(("share", "count"), [(0.45, 168), (0.55, 68), (0.56, -188), (0.3, 400)])
def test_a_real_capture_is_solved_from_its_larger_part_and_says_so(share, count):
    snapshot, orbits = radio()
    whole = locate(snapshot.capture, snapshot.hints(), orbits)

    fix = locate(without(snapshot.capture, share, count), snapshot.hints(), orbits)

    assert snapshot.error_m(fix) < 20
    assert fix.corrections["lost_samples"] == count // 2
    assert fix.corrections["tear_at_s"] == pytest.approx(share * 0.012, abs=5e-4)
    assert (fix.corrections["used_from_s"] > 0) == (share < 0.5)
    assert abs((fix.time - whole.time).total_seconds()) <= 3 * fix.time_accuracy_s + 1e-6
    phases_s = {each.satellite: each.code_phase_s for each in whole.satellites if each.used}
    misses_s = [
        each.code_phase_s - phases_s[each.satellite] for each in fix.satellites if each.satellite in phases_s
    ]
    assert np.median(np.abs(misses_s)) < 1e-6  # they are still those of the first sample


@pytest.mark.parametrize("name", FAULTS)
def test_no_kind_of_break_misleads(name):
    snapshot, orbits = radio()
    other = radio(start_ms=50)[0]
    fault = FAULTS[name][0]
    captures = [fault(snapshot.capture, other.capture, np.random.default_rng(seed)) for seed in range(3)]
    outcomes = [locate(capture, snapshot.hints(), orbits, effort=0.2) for capture in captures]
    assert not any(misleads(snapshot, outcome) for outcome in outcomes)
    assert sum(isinstance(outcome, Fix) for outcome in outcomes) >= 2


@pytest.mark.parametrize("seed", range(2))
def test_of_two_places_joined_the_first_is_the_answer(seed):
    first, orbits, _ = scene(seed, duration_s=0.005, latitude_deg=40.0, longitude_deg=10.0, **GPS)
    elsewhere = {"time": first.time, "orbits": orbits, "latitude_deg": 41.0, "longitude_deg": 11.0}
    second = scene(seed + 1, duration_s=0.006, **elsewhere, **GPS)[0]
    joined = Capture(first.capture.content + second.capture.content, first.capture.format)
    fix = locate(joined, first.hints(**OSCILLATOR), orbits, effort=0.2)
    assert first.error_m(fix) < 50
    assert "lost_samples" not in fix.corrections


def test_whole_real_snapshots_are_not_taken_for_torn(galileo):
    shared_file("snappergps")
    walk, orbits = park_walk()
    for snapshot in walk[::10]:
        hints = snapshot.hints(prior=snapshot.prior(3, 10), **OSCILLATOR)
        assert not locate(snapshot.capture, hints, orbits, codes=galileo).corrections


def test_a_fix_from_both_sides_is_refused_if_neither_part_gives_one(monkeypatch):
    snapshot, orbits = radio()
    fix = locate(snapshot.capture, snapshot.hints(), orbits)
    monkeypatch.setattr(parts, "_MOST_PARTS", 0)
    monkeypatch.setattr(remedies, "_with_true_format", lambda *_: fix)
    outcome = locate(without(snapshot.capture, 0.5, 168), snapshot.hints(), orbits, effort=0.2)
    assert outcome.reason is Reason.INCONSISTENT
    assert "Samples were lost" in outcome.message


def test_a_solution_that_leaves_most_strong_satellites_unexplained_is_no_fix(galileo, monkeypatch):
    """With tears not looked for, as for a fault that nobody has foreseen."""
    monkeypatch.setattr(remedies, "tear_in", lambda *_: None)
    monkeypatch.setattr(remedies, "_with_true_format", lambda _, solved, __: solved.outcome)
    cases = [radio(start_ms=start_ms) for start_ms in range(0, 80, 5)]

    def count_misleading():
        count = 0
        for snapshot, orbits in cases:
            torn = without(snapshot.capture, 0.5, 168)
            count += misleads(snapshot, locate(torn, snapshot.hints(), orbits, codes=galileo, effort=0.1))
        return count

    assert count_misleading() == 0
    monkeypatch.setattr(StrongCount, "is_mostly_unexplained", False)
    assert count_misleading() > 0


def test_a_tear_is_not_learned_as_a_devices_format():
    snapshot, orbits = radio()
    later = radio(start_ms=20)[0]
    torn = replace(snapshot, capture=without(snapshot.capture, 0.5, 168))
    recorded = [RecordedSnapshot(content=each.capture, hints=each.hints()) for each in (torn, later)]
    first, second = (outcome for _, outcome in locate_many(recorded, orbits))
    assert "tear_at_s" in first.corrections
    assert not second.corrections


@pytest.mark.parametrize(("duration_ms", "share", "count"), [(12, 0.5, 168), (100, 0.73, -68), (100, 0.5, 0)])
def test_inspect_names_a_tear_and_blames_no_format(tmp_path, duration_ms, share, count):
    path = tmp_path / "torn.bin"
    path.write_bytes(without(radio(duration_ms)[0].capture, share, count).content)
    options = ["--encoding", "ci8", "--sample-rate-hz", "4000000", "--conjugate", "--json"]

    report = json.loads(CliRunner().invoke(inspect, [str(path), *options]).stdout)

    assert not report["changes"]
    if count:
        assert report["tear"]["lost_samples"] == count // 2
        assert report["tear"]["at_s"] == pytest.approx(share * duration_ms / 1e3, abs=1e-3)
        assert any(line.startswith("Samples were") for line in report["advice"])
    else:
        assert report["tear"] is None
