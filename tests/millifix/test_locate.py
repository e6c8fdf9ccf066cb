"""Simulated captures through the whole pipeline."""

from dataclasses import replace
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from millifix import Capture, Fix, Orbits, Prior, Reason, SampleFormat, locate, resolve_format
from millifix.simulation.constellation import constellation
from support.scenes import CODES, scene

GPS = ["gps-l1ca"]


def solved(snapshot, orbits, clock_error_s=0.0, guess=None, effort=1.0, **hints):
    hints = snapshot.hints(clock_error_s, **{"frequency_uncertainty_hz": 1800} | hints)
    return locate(snapshot.capture, hints, orbits, codes=CODES, guess=guess, effort=effort)


def with_samples(snapshot, samples):
    radio = replace(snapshot.capture.format, encoding="cf32_le")
    return replace(snapshot, capture=Capture(samples.astype(np.complex64).tobytes(), radio))


def highest(seed, count):
    truths = scene(seed, signals=GPS, duration_s=0.001)[2]
    return sorted(truths, key=lambda name: -truths[name].elevation_deg)[:count]


@pytest.mark.parametrize("seed", range(25))
def test_any_place_time_and_clock_error_comes_back(seed):
    snapshot, orbits, truths = scene(seed)
    fix = solved(snapshot, orbits, np.random.default_rng(seed).uniform(-60, 60))
    assert snapshot.error_m(fix) < 10
    assert abs(fix.time - snapshot.time) <= timedelta(microseconds=2)
    assert sum(s.used for s in fix.satellites) >= 0.9 * len(truths)
    for report in fix.satellites:
        if report.satellite in truths and report.used:
            assert report.elevation_deg == pytest.approx(truths[report.satellite].elevation_deg, abs=0.01)


@pytest.mark.parametrize(
    "where",
    [
        {"latitude_deg": 90.0},
        {"latitude_deg": -90.0},
        {"longitude_deg": 180.0},
        {"latitude_deg": 0.0, "longitude_deg": -179.99999},
        {"height_m": -400.0},
        {"height_m": 35_000.0},
        {"time": datetime(2023, 12, 30, 23, 59, 42, tzinfo=UTC)},  # a GPS week starts
        {"time": datetime(2019, 4, 6, 23, 59, 41, 995_000, tzinfo=UTC)},  # the week number wraps mid-capture
        {"time": datetime(2016, 12, 31, 23, 59, 50, tzinfo=UTC)},  # the clock error spans a leap second
    ],
    ids=str,
)
@pytest.mark.parametrize("with_prior", [False, True])
def test_awkward_places_and_times(where, with_prior):
    snapshot, orbits, _ = scene(1, **where)
    fix = solved(snapshot, orbits, 25, prior=snapshot.prior(20, 30) if with_prior else None)
    assert snapshot.error_m(fix) < 10
    assert abs(fix.time - snapshot.time) < timedelta(milliseconds=1)
    if "height_m" in where:
        assert fix.height_m == pytest.approx(where["height_m"], abs=20)


@pytest.mark.parametrize(
    ("encoding", "rate_hz", "if_hz"),
    [
        ("cu8", 2.0e6, 0.0),
        ("c1", 2.046e6, 0.0),
        ("ci16_le", 2_600_123.4, -310_000.0),
        ("cf32_le", 5e6, 5e6 + 12_345.6),
        ("c4", 40e6, -9e6),
        ("r1", 4.092e6, 4.092e6),
        ("r2", 4e6, 1_500.0),
        ("ri8", 4e6, 2e6),
        ("r2", 5_714_286.0, 4_309_000.0),
        ("ri16_le", 16_367_667.0, -4_123_968.0),
        ("r4", 38.192e6, 9.548e6),
    ],
)
def test_any_rate_and_intermediate_frequency(encoding, rate_hz, if_hz):
    radio = SampleFormat(encoding=encoding, sample_rate_hz=rate_hz, if_hz=if_hz)
    snapshot, orbits, _ = scene(2, format=radio, duration_s=0.0113, frequency_offset_hz=-700.0)
    fix = solved(snapshot, orbits, 10)
    assert snapshot.error_m(fix) < 15
    assert fix.frequency_offset_hz == pytest.approx(-700, abs=25)
    assert {s.satellite[0] for s in fix.satellites if s.used} >= set("GEC")


@pytest.mark.parametrize("duration_s", [0.001, 0.0015, 0.004, 0.3])
def test_any_length(duration_s):
    snapshot, orbits, _ = scene(3, duration_s=duration_s, cn0_db_hz=48.0)
    assert snapshot.error_m(solved(snapshot, orbits, 10)) < 20


@pytest.mark.parametrize("profile", ["snappergps", "rtl-sdr"])
@pytest.mark.parametrize("velocity", [(0.0, 0.0, 0.0), (25.0, -12.0, 0.0), (-180.0, 170.0, 8.0)])
def test_moving_receivers_with_doppler_of_known_and_unknown_sign(profile, velocity):
    snapshot, orbits, _ = scene(4, format=resolve_format(profile), velocity_enu_m_per_s=velocity)
    fix = solved(snapshot, orbits, -30)
    assert snapshot.error_m(fix) < 20
    assert fix.velocity_enu_m_per_s == pytest.approx(velocity, abs=3)


def test_accuracy_holds_about_68_percent_of_errors_or_more():
    ratios = []
    for seed in range(60):
        snapshot, orbits, _ = scene(seed, cn0_db_hz=38.0)
        fix = solved(snapshot, orbits, prior=snapshot.prior(1, 5))
        ratios.append(snapshot.error_m(fix) / fix.accuracy_m)
    # The simulator has none of the reflections and orbit errors that the model allows for.
    assert 0.68 <= np.mean(np.array(ratios) <= 1) <= 0.97
    assert max(ratios) < 2.5


@pytest.mark.parametrize("scale", [1e-25, 1e25])
def test_offset_tones_and_a_noisy_band_are_removed_at_any_scale(scale):
    snapshot, orbits, truths = scene(5)
    clean = snapshot.capture.samples().astype(complex)
    clean /= clean.std()
    seconds = np.arange(len(clean)) / 4e6
    wander = np.repeat(np.exp(2j * np.pi * np.random.default_rng(0).random(len(clean) // 400)), 400)
    jammed = clean + 30 + 20j + 100 * np.exp(2j * np.pi * 123_456.7 * seconds)
    jammed += 3 * np.exp(-2j * np.pi * 2_100 * seconds) + 2 * wander * np.exp(2j * np.pi * 4e5 * seconds)
    fix = solved(with_samples(snapshot, jammed * scale), orbits)
    assert snapshot.error_m(fix) < 10
    assert sum(s.used for s in fix.satellites) >= 0.8 * len(truths)


@pytest.mark.parametrize(
    ("clock_error_s", "uncertainty_s", "prior_km"),
    [(290, 300, None), (-10_500, 10_800, (3, 5)), (40, 60, (900, 1000)), (0, 60, (5000, 1)), (250, 1, None)],
)
def test_poor_and_false_hints(clock_error_s, uncertainty_s, prior_km):
    snapshot, _, _ = scene(6)
    orbits = Orbits(constellation(snapshot.time - timedelta(hours=6), snapshot.time + timedelta(hours=6)))
    prior = prior_km and snapshot.prior(*prior_km)
    fix = solved(snapshot, orbits, clock_error_s, time_uncertainty_s=uncertainty_s, prior=prior)
    assert snapshot.error_m(fix) < 10
    assert abs(fix.time - snapshot.time) < timedelta(milliseconds=1)


def test_an_oscillator_far_outside_its_hint():
    snapshot, orbits, _ = scene(7, frequency_offset_hz=17_000.0)
    fix = solved(snapshot, orbits)
    assert snapshot.error_m(fix) < 10
    assert fix.frequency_offset_hz == pytest.approx(17_000, abs=10)


def test_a_stale_guess_falls_back_to_the_hints():
    snapshot, orbits, _ = scene(8)
    guess = snapshot.hints(
        -900, time_uncertainty_s=1, frequency_uncertainty_hz=50, prior=snapshot.prior(6000, 1)
    )
    assert snapshot.error_m(solved(snapshot, orbits, 20, guess=guess)) < 10


def test_other_systems_start_a_fix_when_gps_is_absent():
    snapshot, orbits, _ = scene(9, signals=["galileo-e1", "beidou-b1c"])
    assert snapshot.error_m(solved(snapshot, orbits, prior=snapshot.prior(5, 10))) < 10
    assert snapshot.error_m(solved(snapshot, orbits, effort=3)) < 10


@pytest.mark.parametrize("fault_s", [4e-7, 3e-6, 3e-4])
def test_a_false_clock_on_the_highest_satellite_is_excluded(fault_s):
    snapshot, _, _ = scene(10)
    (culprit,) = highest(10, 1)
    records = constellation(snapshot.time)
    false = [
        replace(r, clock_bias_s=r.clock_bias_s + fault_s) if r.satellite == culprit else r for r in records
    ]
    fix = solved(snapshot, Orbits(false))
    assert snapshot.error_m(fix) < 10
    assert [s.used for s in fix.satellites if s.satellite == culprit] == [False]


def test_an_unhealthy_satellite_is_not_used():
    snapshot, _, _ = scene(10)
    (sick,) = highest(10, 1)
    records = [replace(r, health=1) if r.satellite == sick else r for r in constellation(snapshot.time)]
    fix = solved(snapshot, Orbits(records), prior=snapshot.prior(1, 5))
    assert snapshot.error_m(fix) < 10
    assert sick not in {s.satellite for s in fix.satellites if s.used}


def test_five_satellites_need_a_height():
    snapshot, orbits, _ = scene(11, satellites=highest(11, 5), cn0_db_hz=46.0, height_m=300.0)
    refusal = solved(snapshot, orbits, effort=0.2, prior=snapshot.prior(1, 5))
    assert refusal.reason is Reason.TOO_FEW_SATELLITES
    assert "5 satellites" in refusal.message
    prior = snapshot.prior(1, 5, height_m=305.0, height_uncertainty_m=10.0)
    assert snapshot.error_m(solved(snapshot, orbits, prior=prior)) < 60


def test_a_false_height_is_overruled():
    snapshot, orbits, _ = scene(12, height_m=1500.0)
    fix = solved(snapshot, orbits, prior=snapshot.prior(1, 5, height_m=0.0, height_uncertainty_m=5.0))
    assert fix.height_m == pytest.approx(1500, abs=15)


def test_reasons_for_samples_with_nothing_in_them():
    snapshot, orbits, _ = scene(14, satellites=[])
    size, radio = len(snapshot.capture.content), snapshot.capture.format
    rails = np.random.default_rng(0).choice(np.array([-128, 127], np.int8), size).tobytes()
    prior = Prior(latitude_deg=0, longitude_deg=0)
    cases = {
        Reason.TOO_FEW_SATELLITES: snapshot,
        Reason.SAMPLES_CONSTANT: replace(snapshot, capture=Capture(b"\x05" * size, radio)),
        Reason.SAMPLES_CLIPPED: replace(snapshot, capture=Capture(rails, radio)),
    }
    for reason, case in cases.items():
        assert solved(case, orbits, prior=prior).reason is reason
    cut_short = solved(snapshot, orbits, effort=0.02, prior=prior)
    assert cut_short.reason is Reason.EFFORT_EXHAUSTED
    assert "antenna" not in cut_short.message
    assert solved(snapshot, orbits, 30 * 86_400).reason is Reason.NO_EPHEMERIS


@pytest.mark.parametrize(
    "pattern", [b"\x55", b"\x0f", b"\x00" * 6137 + b"\x01", b"\x00" * 3069 + b"\xff" * 3069]
)
def test_stuck_patterns_are_no_fix(pattern):
    snapshot, orbits, _ = scene(15)
    capture = Capture(pattern * (6138 // len(pattern)), resolve_format("snappergps"))
    assert not isinstance(solved(replace(snapshot, capture=capture), orbits, effort=0.1), Fix)


@pytest.mark.parametrize(("height_m", "up_m_per_s"), [(52_000.0, 5.0), (95_000.0, 900.0), (145_000.0, 0.0)])
def test_balloons_and_sounding_rockets_are_fixed_with_no_prior(height_m, up_m_per_s):
    snapshot, orbits, _ = scene(21, height_m=height_m, velocity_enu_m_per_s=(20.0, 0.0, up_m_per_s))
    fix = solved(snapshot, orbits)
    assert snapshot.error_m(fix) < 30
    assert fix.height_m == pytest.approx(height_m, abs=60)


def test_nobody_is_told_to_give_what_they_gave():
    snapshot, orbits, _ = scene(11, satellites=highest(11, 3), cn0_db_hz=46.0)
    priors = (None, snapshot.prior(1, 500), snapshot.prior(1, 5))
    none, wide, close = (solved(snapshot, orbits, prior=prior).message for prior in priors)
    assert ("give a prior" in none, "give a closer prior" in wide, "prior" in close) == (True, True, False)


def test_three_false_clocks_among_many_do_not_stop_a_blind_search():
    snapshot, _, _ = scene(23)
    false_s = dict(zip(highest(23, 3), (6.9e-4, -2.3e-4, 1.1e-4), strict=True))
    records = [
        replace(record, clock_bias_s=record.clock_bias_s + false_s.get(record.satellite, 0.0))
        for record in constellation(snapshot.time)
    ]
    fix = solved(snapshot, Orbits(records))
    assert snapshot.error_m(fix) < 30
    assert not {each.satellite for each in fix.satellites if each.used} & false_s.keys()
