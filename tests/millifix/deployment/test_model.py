"""Whether the guesses' bounds are honest, and small, for several ways of life."""

import math

import numpy as np
import pytest

from millifix.deployment.habits import learn_habits
from millifix.deployment.history import DeviceReading, FixHistory, PastFix, distance_m
from millifix.deployment.model import Area, DeviceModel
from support.service import TIME

START_S = TIME.timestamp()


def past(time_s, east_m, north_m, height_m=100.0):
    return PastFix(
        START_S + time_s,
        0.0,
        0.001,
        north_m / 111_319,
        east_m / 111_319,
        height_m,
        10.0,
        20.0,
        0.0,
        -600.0,
        None,
        0.0,
    )


def model_of(fixes):
    history = FixHistory.of(fixes).in_order()
    return DeviceModel(history, learn_habits(history))


def guess_of(model, fixes, time_s, area=Area.LIKELY):
    return model.guess(DeviceReading(START_S + time_s), fixes[0], area)


def track(way, random, count=1200):
    steps_m = random.normal(0, 300, (count, 2))
    if way == "random walk":
        return np.cumsum(steps_m, axis=0)
    if way == "parked":
        return steps_m / 30
    places_m = np.zeros((count, 2))
    for k in range(1, count):
        places_m[k] = 0.9 * places_m[k - 1] + steps_m[k]
    if way == "migrant":  # 20 km an hour for a tenth of the time
        places_m[:, 0] += np.cumsum(20_000.0 * (abs(np.arange(count) / count - 0.5) < 0.05))
    return places_m


@pytest.mark.parametrize("fixed_share", [0.05, 0.5])
@pytest.mark.parametrize(
    ("way", "most_m"), [("parked", 250), ("home range", 3_000), ("random walk", 3_000), ("migrant", 3_500)]
)
def test_the_likely_area_is_small_and_holds_nine_snapshots_in_ten(way, most_m, fixed_share):
    random = np.random.default_rng(3)
    every = [past(3600 * hour, *place_m) for hour, place_m in enumerate(track(way, random))]
    is_fixed = random.random(len(every)) < fixed_share
    fixes = [fix for fix, is_one in zip(every, is_fixed, strict=True) if is_one]
    model = model_of(fixes)

    others = [fix for fix, is_one in zip(every, is_fixed, strict=True) if not is_one]
    priors = [guess_of(model, fixes, fix.time_s - START_S).prior for fix in others]

    held = [distance_m(prior, fix) <= prior.uncertainty_m for prior, fix in zip(priors, others, strict=True)]
    assert np.mean(held) > 0.9
    assert np.median([prior.uncertainty_m for prior in priors]) < most_m


def test_one_bad_fix_spoils_no_guess_but_its_neighbours():
    fixes = [
        past(3600 * hour, *place_m)
        for hour, place_m in enumerate(track("home range", np.random.default_rng(0), 60))
    ]
    bad = fixes[30]._replace(latitude_deg=40.0, height_m=9_000.0, clock_error_s=50.0, offset_hz=900.0)

    sound, spoilt = (
        guess_of(model_of(each), fixes, 10.5 * 3600) for each in (fixes, [*fixes[:30], bad, *fixes[31:]])
    )

    assert spoilt.prior.uncertainty_m < 1.3 * sound.prior.uncertainty_m
    assert spoilt.prior.height_uncertainty_m == sound.prior.height_uncertainty_m
    assert abs((spoilt.captured_at - sound.captured_at).total_seconds()) < 0.01
    assert (spoilt.frequency_offset_hz, spoilt.frequency_uncertainty_hz) == (
        -600,
        sound.frequency_uncertainty_hz,
    )


def test_a_parcel_that_was_flown_is_sought_at_both_ends():
    fixes = [past(3600 * hour, 0 if hour < 20 else 2e6, 0) for hour in (*range(15), *range(30, 45))]
    model = model_of(fixes)

    before, after = (guess_of(model, fixes, 22 * 3600, area).prior for area in (Area.BEFORE, Area.AFTER))

    assert max(distance_m(before, fixes[0]), distance_m(after, fixes[-1])) < 1
    assert max(before.uncertainty_m, after.uncertainty_m) < 1_000


def test_a_place_that_it_returns_to_is_sought_with_that_places_height():
    fixes = [
        past(3600 * hour, 0, 0, 900) if hour % 12 < 4 else past(3600 * hour, 50_000, 0) for hour in range(96)
    ]
    del fixes[48:52]  # one night at the roost gave no fix

    haunt = guess_of(model_of(fixes), fixes, 49 * 3600, Area.HAUNT).prior

    assert (distance_m(haunt, fixes[0]), haunt.height_m) == (pytest.approx(0, abs=1), 900)
    assert haunt.uncertainty_m < 500


def test_a_birds_height_is_not_claimed_closely():
    random = np.random.default_rng(0)
    fixes = [past(3600 * hour, 0, 0, random.uniform(0, 1_500)) for hour in range(100)]

    assert 300 < guess_of(model_of(fixes), fixes, 50.5 * 3600).prior.height_uncertainty_m < 700


def test_the_date_line_and_the_pole_are_no_edge():
    fixes = [
        past(3600 * hour, 0, 0)._replace(latitude_deg=80.0, longitude_deg=(-1) ** hour * 179.999)
        for hour in range(20)
    ]

    prior = guess_of(model_of(fixes), fixes, 9.5 * 3600).prior

    assert math.isclose(abs(prior.longitude_deg), 180, abs_tol=0.01)
    assert prior.uncertainty_m < 500


def faintly_timed(step_s=0.0):
    """A perfect clock, which only every fifth fix knew exactly. It may be set forward just after the last."""
    random = np.random.default_rng(1)
    fixes = [past(600 * k, 0, 0)._replace(time_sigma_s=1e-6) for k in range(60)]
    for k, fix in enumerate(fixes):
        if k % 5 or k > 50:
            error_s = random.normal(0, 0.04) + step_s * (k > 50)
            fixes[k] = fix._replace(time_s=fix.time_s + error_s, clock_error_s=error_s, time_sigma_s=0.04)
    return fixes


def clock_errors_s(fixes, numbers):
    model = model_of(fixes)
    guesses = {600 * k + 300: guess_of(model, fixes, 600 * k + 300) for k in numbers}
    return np.array([guess.captured_at.timestamp() - START_S - read_s for read_s, guess in guesses.items()])


def test_exactly_timed_fixes_tell_the_clock_better_than_nearer_faint_ones():
    assert np.abs(clock_errors_s(faintly_timed(), range(50))).mean() < 0.003


def test_a_small_step_of_the_clock_since_the_last_exact_fix_is_followed():
    assert clock_errors_s(faintly_timed(step_s=0.8), range(52, 59)) == pytest.approx(0.8, abs=0.1)
