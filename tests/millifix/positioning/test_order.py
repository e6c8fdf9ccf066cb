"""The table of stages, and the loop that runs it."""

import math
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from benchmarks.integrity import one_bit_and_fast
from millifix import Capture, Fix, InputError, NoFix, locate, locate_many
from millifix.locate import locate_within
from millifix.positioning.order import STAGES
from millifix.positioning.search import Scope, Search
from support.data import shared_file
from support.dates import gps_of_the_walk
from support.recordings import park_walk
from support.scenes import CODES, scene


@pytest.fixture
def ran(monkeypatch):
    names = []
    run_stage = Search._run_stage

    def noted(search, stage, *others):
        names.append(stage.name)
        run_stage(search, stage, *others)

    monkeypatch.setattr(Search, "_run_stage", noted)
    return names


def test_the_manual_lists_the_same_stages_in_the_same_order():
    page = (Path(__file__).parents[3] / "docs/explanation/positioning.md").read_text()
    table = page.partition("| Stage |")[2].partition("\n\n")[0]
    assert re.findall(r"^\| (\w[^|]*) \|", table, re.MULTILINE) == [stage.name for stage in STAGES]


def test_the_search_stops_at_the_first_fix(ran):
    snapshot, orbits, _ = scene(3)
    assert isinstance(locate(snapshot.capture, snapshot.hints(), orbits, codes=CODES), Fix)
    assert ran == ["blind, coarse"]


def test_a_scope_leaves_out_the_other_stages(ran):
    snapshot, orbits, _ = scene(3)
    noise = Capture(np.random.default_rng(0).bytes(len(snapshot.capture.content)), snapshot.capture.format)
    guess = replace(snapshot.hints(prior=snapshot.prior(0, 1)), frequency_uncertainty_hz=100)
    locate_within(noise, snapshot.hints(), orbits, scope=Scope.GUESS, guess=guess)
    assert ran == ["anchors", "near", "collective, brief", "longer spans, closest"]


def test_a_time_that_the_dopplers_rule_out_gets_no_collective_search(ran):
    shared_file("snappergps")
    snapshot = park_walk()[0][0]  # with six satellites, which are too few to stop and wait for orbits
    hints = snapshot.hints(1800, time_uncertainty_s=86_400)
    failure = locate(snapshot.capture, hints, gps_of_the_walk())
    assert "solve, again" in ran
    assert failure.likely_times
    assert not {"collective, world", "collective, undated"} & set(ran)


def test_a_faint_snapshot_that_claims_no_date_is_still_sought_at_its_stamp(ran):
    shared_file("snappergps")
    faint = park_walk()[0][37]  # in which GPS shows four satellites
    fix = locate(faint.capture, faint.hints(time_uncertainty_s=86_400), gps_of_the_walk())
    assert faint.error_m(fix) < 100
    assert "collective, undated" in ran


@pytest.mark.parametrize("seed", [26, 143, 282])
def test_a_fast_receiver_whose_dopplers_fit_another_time_is_fixed_at_its_own(seed):
    random = np.random.default_rng([seed, 1])
    (snapshot, orbits, _), _ = one_bit_and_fast(seed, random)
    hints = snapshot.hints(random.uniform(-50, 50), frequency_uncertainty_hz=1800)
    assert snapshot.error_m(locate(snapshot.capture, hints, orbits, codes=CODES)) < 50


def test_the_middle_of_a_window_is_not_taken_for_the_time():
    snapshot, orbits, _ = scene(3)
    heard = locate_within(snapshot.capture, snapshot.hints(), orbits, scope=Scope.LISTEN)
    assert isinstance(heard, NoFix)
    assert len(heard.satellites) >= 6


@pytest.mark.parametrize("backend", ["cpu", "auto"])
def test_a_back_end_may_be_named(backend):
    snapshot, orbits, _ = scene(3)
    assert snapshot.error_m(locate(snapshot.capture, snapshot.hints(), orbits, backend=backend)) < 50


@pytest.mark.parametrize("wrong", [{"backend": "gpu"}, {"effort": math.nan}, {"effort": -1}, {"effort": "2"}])
def test_arguments_that_mean_nothing_are_refused(wrong):
    snapshot, orbits, _ = scene(3)
    for solve in (
        lambda: locate(snapshot.capture, snapshot.hints(), orbits, **wrong),
        lambda: list(locate_many([], orbits, **wrong)),
    ):
        with pytest.raises(InputError) as raised:
            solve()
        assert raised.value.field in wrong
