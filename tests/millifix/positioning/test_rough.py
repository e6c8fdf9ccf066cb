import numpy as np
import pytest

from millifix import NoFix, Orbits, Reason, locate, resolve_format
from millifix.acquisition.cpu import CpuBaseband
from millifix.acquisition.search import search_unaided
from millifix.acquisition.search_grid import Depth
from millifix.acquisition.source import ShortSource
from millifix.positioning.regions import SearchHints
from millifix.positioning.rough import with_rough_position
from support.recordings import park_walk
from support.scenes import measured, scene
from support.snapshots import fix_at

TOO_FEW = NoFix(reason=Reason.TOO_FEW_SATELLITES, message="")


def sparse(seed, count, **settings):
    snapshot, orbits, truths = scene(seed, signals=["gps-l1ca"], duration_s=0.001, **settings)
    noise = np.random.default_rng(seed)
    exact = measured(list(truths.values())[:count])
    return snapshot, orbits, [m._replace(doppler_hz=m.doppler_hz + noise.normal(0, 5)) for m in exact]


def error_ratio(snapshot, position):
    return snapshot.distance_m(position.latitude_deg, position.longitude_deg) / position.accuracy_m


def test_four_satellites_in_samples_give_no_fix_and_a_rough_position():
    names = list(scene(0, signals=["gps-l1ca"], duration_s=0.001)[2])[:4]
    snapshot, orbits, _ = scene(0, format=resolve_format("snappergps"), satellites=names, cn0_db_hz=47.0)
    hints = snapshot.hints(1, time_uncertainty_s=2, prior=snapshot.prior(20, 30))
    outcome = locate(snapshot.capture, hints, orbits, effort=0.1)
    assert isinstance(outcome, NoFix)
    assert outcome.rough_position.accuracy_m < 5_000
    assert error_ratio(snapshot, outcome.rough_position) < 3


@pytest.mark.parametrize(("count", "has_prior"), [(3, True), (5, True), (4, False), (5, False)])
def test_a_real_tag_whose_dopplers_have_no_sign(galileo, count, has_prior):
    snapshots, orbits = park_walk()
    ratios = []
    for snapshot in snapshots[::60]:
        found = search_unaided(ShortSource(CpuBaseband(snapshot.capture), {}), 7_000, Depth.COARSE)[:count]
        hints = snapshot.hints(20, prior=snapshot.prior(20, 30) if has_prior else None)
        if position := with_rough_position(TOO_FEW, found, SearchHints(hints), orbits, 0.0).rough_position:
            ratios.append(error_ratio(snapshot, position))
    assert len(ratios) >= 4
    assert max(ratios) < 3


def test_dopplers_alone_state_their_accuracy():
    ratios = []
    for seed in range(30):
        snapshot, orbits, found = sparse(seed, 4)
        hints = snapshot.hints(np.random.default_rng(seed).uniform(-60, 60))
        if position := with_rough_position(TOO_FEW, found, SearchHints(hints), orbits).rough_position:
            ratios.append(error_ratio(snapshot, position))
    assert len(ratios) >= 24
    assert max(ratios) < 3
    assert 0.55 <= np.mean(np.array(ratios) <= 1) <= 0.95


def test_three_dopplers_need_a_prior_to_check_them():
    snapshot, orbits, found = sparse(1, 3)
    assert not with_rough_position(TOO_FEW, found, SearchHints(snapshot.hints()), orbits).rough_position
    wide = snapshot.hints(prior=snapshot.prior(200, 500))
    assert (
        error_ratio(snapshot, with_rough_position(TOO_FEW, found, SearchHints(wide), orbits).rough_position)
        < 3
    )


def test_a_devices_last_fix_serves_as_the_prior_and_corrects_its_clock():
    snapshot, orbits, found = sparse(1, 4)
    guess = snapshot.hints(time_uncertainty_s=1, prior=snapshot.prior(5, 20))
    position = with_rough_position(
        TOO_FEW, found, SearchHints(snapshot.hints(900), guess), orbits
    ).rough_position
    assert error_ratio(snapshot, position) < 3
    assert position.accuracy_m < 5_000


@pytest.mark.parametrize("has_prior", [True, False])
def test_a_receiver_that_is_seen_to_move_gets_none(has_prior):
    snapshot, orbits, found = sparse(2, 5, velocity_enu_m_per_s=(50.0, 20.0, 0.0))
    hints = snapshot.hints(prior=snapshot.prior(1, 5) if has_prior else None)
    assert not with_rough_position(TOO_FEW, found, SearchHints(hints), orbits).rough_position


def test_nothing_is_worked_out_for_a_fix_or_for_two_satellites(monkeypatch):
    snapshot, _, found = sparse(0, 4)
    monkeypatch.setattr(Orbits, "sky_at", None)
    for outcome, some in ((fix_at(), found), (TOO_FEW, found[:2])):
        assert with_rough_position(outcome, some, SearchHints(snapshot.hints()), Orbits([])) is outcome
