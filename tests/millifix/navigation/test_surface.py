from dataclasses import replace

import numpy as np
import pytest

from millifix import Fix, InputError, Observation, Reason, Surface, locate, locate_observed
from millifix.geodesy.geoid import geoid_height_m
from support.recordings import degraded, park_walk
from support.scenes import scene
from support.terrain import write_park_tile, write_tile

PLACE = {"latitude_deg": 46.5, "longitude_deg": 7.5}
SEA = Surface(kind="sea")


def hillside_m(latitudes_deg, longitudes_deg):
    """Ridges 300 m high and 4 km apart. At `PLACE` the slope is at its steepest, and the height 1500 m."""
    return 1500 + 150 * np.sin((latitudes_deg - 46.5 + longitudes_deg - 7.5) * 150)


@pytest.fixture(scope="module")
def ground(tmp_path_factory):
    folder = tmp_path_factory.mktemp("tiles")
    write_tile(folder, *PLACE.values(), hillside_m)
    return Surface(kind="ground", terrain_dir=folder)


def observed(seed, count, above_sea_m, place=PLACE):
    height_m = above_sea_m + geoid_height_m(*place.values())
    snapshot, orbits, truths = scene(seed, signals=["gps-l1ca"], duration_s=0.001, height_m=height_m, **place)
    noise = np.random.default_rng(seed)
    observations = [
        Observation(
            satellite=each.satellite,
            code_phase_s=each.code_phase_s + noise.normal(0, 1e-8),
            doppler_hz=each.doppler_hz,
            cn0_db_hz=42.0,
        )
        for each in list(truths.values())[:count]
    ]

    def solve(surface, prior=snapshot.prior(8, 10), given=observations, effort=1.0):  # noqa: B008
        return locate_observed(
            given, snapshot.hints(20.0, prior=prior, surface=surface), orbits, effort=effort
        )

    return snapshot, solve, observations


def is_checked(outcome):
    return isinstance(outcome, Fix) and not outcome.rough


@pytest.mark.parametrize("at_sea", [True, False])
def test_five_satellites_fix_only_on_a_declared_surface(ground, at_sea):
    errors_m = []
    for seed in range(8):
        snapshot, solve, _ = observed(seed, 5, 0.0 if at_sea else 1500.0)
        assert not is_checked(solve(None)) and not is_checked(solve(Surface(kind="any")))
        if is_checked(fix := solve(SEA if at_sea else ground)):
            errors_m.append(snapshot.error_m(fix))
            assert fix.height_m == pytest.approx(geoid_height_m(46.5, 7.5) + 1500 * (not at_sea), abs=15)
    assert len(errors_m) >= 6 and max(errors_m) < 40


def test_a_bird_that_is_declared_on_the_ground_keeps_its_true_height(ground):
    for seed in range(4):
        _, solve, _ = observed(seed, 7, 2300.0)
        assert solve(ground).height_m == pytest.approx(solve(None).height_m, abs=3)
        assert not is_checked(observed(seed, 5, 2300.0)[1](ground))


def test_where_there_is_no_tile_nothing_is_assumed_and_the_message_says_so(ground):
    elsewhere = {"latitude_deg": 10.0, "longitude_deg": -30.0}
    _, solve, _ = observed(1, 7, 0.0, elsewhere)
    assert solve(ground).vertical_accuracy_m == pytest.approx(solve(None).vertical_accuracy_m)
    _, solve, _ = observed(1, 5, 0.0, elsewhere)
    assert solve(ground).rough and solve(Surface(kind="ground")).rough
    failure = solve(ground, prior=None)
    assert failure.reason is Reason.TOO_FEW_SATELLITES and "tile" in failure.message


def test_a_given_height_takes_the_surfaces_place():
    snapshot, solve, _ = observed(1, 5, 900.0)
    assert is_checked(solve(SEA, prior=snapshot.prior(8, 10, height_m=950.0, height_uncertainty_m=10.0)))


def test_the_surface_sharpens_a_rough_fix():
    _, solve, _ = observed(1, 3, 0.0)
    assert solve(SEA).rough and solve(SEA).vertical_accuracy_m < 15 < solve(None).vertical_accuracy_m


def test_five_random_ranges_are_no_fix_at_sea():
    _, solve, real = observed(2, 5, 0.0)
    random = np.random.default_rng(0)
    for _ in range(10):
        false = [replace(each, code_phase_s=random.random() * 1e-3) for each in real]
        assert not is_checked(solve(SEA, given=false, effort=1e-4))


def test_an_unknown_surface_is_refused():
    with pytest.raises(InputError, match="ground, sea or any"):
        observed(1, 5, 0.0)[1](Surface(kind="road"))


def test_the_ground_steadies_faint_real_snapshots(galileo, tmp_path):
    snapshots, orbits = park_walk()
    write_park_tile(tmp_path)
    snapshot = degraded(snapshots[75], loss_db=10)  # one whose height the ranges leave in doubt
    free, held = (
        locate(
            snapshot.capture, snapshot.hints(prior=snapshot.prior(1, 2), surface=each), orbits, codes=galileo
        )
        for each in (None, Surface(kind="ground", terrain_dir=tmp_path))
    )
    assert snapshot.error_m(held) < 60 and held.vertical_accuracy_m < 0.8 * free.vertical_accuracy_m
    assert abs(held.height_m - 110) < abs(free.height_m - 110)
