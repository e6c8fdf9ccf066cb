"""Fixes beyond L1: each band alone, and one band guiding another."""

import math
from dataclasses import replace
from datetime import UTC, datetime

import numpy as np
import pytest

from millifix import Capture, InputError, NoFix, Orbits, Reason, SampleFormat, locate
from millifix.constants import L1_HZ, L2_HZ, L5_HZ, SPEED_OF_LIGHT_M_PER_S
from millifix.inspection.diagnosis import diagnose
from millifix.orbits.time import GpsTime
from millifix.positioning import order, single
from millifix.simulation.constellation import constellation
from support.bands import every_code, real_band, real_scene, simulated_scene
from support.recordings import front_end
from support.scenes import CODES, scene

ESTEC = "estec-l1-l5"
NOON = datetime(2024, 6, 1, 12, tzinfo=UTC)
SCENES = {
    "real L5": lambda: real_scene(ESTEC, real_band(ESTEC, "l5")),
    "real L2C": lambda: real_scene("pocketsdr-l2", real_band("pocketsdr-l2", "l2")),
    "L5": lambda: simulated_scene("l5-e5a-b2a"),
    "B1I": lambda: simulated_scene("b1i"),
    "G1": lambda: simulated_scene("glonass-g1"),
}


def solved(snapshot, orbits, *, has_prior=True, codes=None, **given):
    hints = snapshot.hints(15, prior=snapshot.prior(8, 10) if has_prior else None)
    return locate(snapshot.capture, hints, orbits, codes=every_code() if codes is None else codes, **given)


def used(fix, name):
    return sum(name in each.signals for each in fix.satellites if each.used)


def radio(carrier_hz, sample_rate_hz, **fields):
    return SampleFormat(
        **{"encoding": "ci8", "sample_rate_hz": sample_rate_hz, "centre_frequency_hz": carrier_hz} | fields
    )


@pytest.mark.parametrize("has_prior", [True, False])
@pytest.mark.parametrize(
    ("name", "limit_m"), [("real L5", 8), ("real L2C", 10), ("L5", 4), ("B1I", 6), ("G1", 25)]
)
def test_each_band_fixes_alone(name, limit_m, has_prior):
    snapshot, orbits = SCENES[name]()

    fix = solved(snapshot, orbits, has_prior=has_prior)

    assert snapshot.error_m(fix) < limit_m
    assert not fix.corrections


def test_the_secondary_codes_of_l5_give_the_exact_time():
    snapshot, orbits = SCENES["real L5"]()

    fix = solved(snapshot, orbits)

    assert abs((fix.time - snapshot.time).total_seconds()) < 1e-4
    assert fix.time_accuracy_s < 1e-5
    # The oscillator's offset is as at L1, and a satellite's Doppler at its own carrier.
    assert fix.frequency_offset_hz == pytest.approx(-151, abs=5)
    assert {each.satellite: each.doppler_hz for each in fix.satellites}["E18"] == pytest.approx(-4474, abs=5)


def test_without_its_table_e5a_is_left_out():
    snapshot, orbits = SCENES["L5"]()

    fix = solved(snapshot, orbits, codes={})

    assert snapshot.error_m(fix) < 8
    assert {name for each in fix.satellites for name in each.signals} == {"gps-l5", "beidou-b2a"}


def test_one_wide_capture_uses_every_signal_in_it():
    snapshot, orbits = simulated_scene("l1-b1i-20mhz")

    fix = solved(snapshot, orbits)

    assert snapshot.error_m(fix) < 5
    assert min(used(fix, name) for name in ("gps-l1ca", "galileo-e1", "beidou-b1i")) >= 7


@pytest.mark.parametrize("late_samples", [0, 120])
def test_another_band_joins_in_whatever_its_delay(late_samples):
    """So many samples are 5 µs, which is 1.5 km."""
    l5 = real_band(ESTEC, "l5")
    l5 = replace(l5, content=l5.content[late_samples // 4 :])
    snapshot, orbits = real_scene(ESTEC, replace(real_band(ESTEC, "l1"), other_bands=(l5,)))

    fix = solved(snapshot, orbits)

    assert snapshot.error_m(fix) < 6
    assert (used(fix, "gps-l5"), used(fix, "galileo-e5a")) == (2, 5)


def test_another_band_joins_in_though_its_tuner_is_out():
    l1 = front_end("pocketsdr-4mhz-iq", 20)[0].capture
    l2 = real_band("pocketsdr-l2", "l2", if_hz=60.0)
    snapshot, orbits = real_scene("pocketsdr-l2", replace(l2, other_bands=(l1,)))

    fix = solved(snapshot, orbits)

    assert snapshot.error_m(fix) < 6
    assert used(fix, "gps-l2c") >= 7


def test_a_band_of_another_instant_is_left_out():
    l5 = real_band(ESTEC, "l5")
    l5 = replace(l5, content=l5.content[1500:])
    alone, orbits = real_scene(ESTEC, real_band(ESTEC, "l1"))

    fix = solved(replace(alone, capture=replace(alone.capture, other_bands=(l5,))), orbits)

    assert fix.satellites == solved(alone, orbits).satellites


def test_when_the_cheapest_band_is_empty_another_leads():
    l1 = Capture(np.random.default_rng(0).bytes(4000), SampleFormat(encoding="c1", sample_rate_hz=4e6))
    snapshot, orbits = real_scene(ESTEC, replace(l1, other_bands=(real_band(ESTEC, "l5"),)))

    assert snapshot.error_m(solved(snapshot, orbits, effort=0.2)) < 8


def test_the_wrong_sign_of_q_is_corrected_in_the_first_capture_and_named_in_another():
    l2 = real_band("pocketsdr-l2", "l2", conjugate=False)
    snapshot, orbits = real_scene("pocketsdr-l2", l2)
    dead = Capture(bytes(1000), SampleFormat(encoding="c1", sample_rate_hz=4e6), (l2,))

    fix = solved(snapshot, orbits)
    failure = solved(replace(snapshot, capture=dead), orbits)

    assert snapshot.error_m(fix) < 10
    assert fix.corrections == {"conjugate": True}
    assert failure.reason is Reason.FORMAT_MISMATCH
    assert "other_bands[0]" in failure.message
    assert "conjugate = True" in failure.message


def test_glonass_with_its_channels_reversed_gives_no_wrong_fix():
    snapshot, orbits = simulated_scene("glonass-g1", conjugate=True)

    outcome = solved(snapshot, orbits, effort=0.2)

    assert isinstance(outcome, NoFix) or (snapshot.error_m(outcome) < 25 and outcome.corrections)


def test_too_few_glonass_satellites_give_a_rough_position():
    like, orbits = SCENES["G1"]()
    place = {"time": like.time, "latitude_deg": like.latitude_deg, "longitude_deg": like.longitude_deg}
    common = {"format": radio(1602e6, 9e6), "duration_s": 0.02, "orbits": orbits, "cn0_db_hz": 48, **place}
    snapshot, *_ = scene(0, satellites=list(scene(0, **common)[2])[:5], **common)

    failure = solved(snapshot, orbits, has_prior=False, effort=0.3)

    assert failure.reason is Reason.TOO_FEW_SATELLITES
    rough = failure.rough_position
    assert snapshot.distance_m(rough.latitude_deg, rough.longitude_deg) < 3 * rough.accuracy_m


def test_a_long_capture_of_l1_may_have_glonass_beside_it():
    like, orbits = SCENES["G1"]()
    noise = np.random.default_rng(0).bytes(60_000)
    l1 = Capture(noise, SampleFormat(encoding="c1", sample_rate_hz=2e6), (like.capture,))

    assert like.error_m(solved(replace(like, capture=l1), orbits, effort=0.1)) < 25


def test_a_satellite_that_is_only_in_the_guided_band_is_added():
    """Its group delay there is not L1's, and must not show in its residual."""
    records = [
        replace(each, group_delay_s=15e-9 * (int(each.satellite[1:]) % 3 - 1)) for each in constellation(NOON)
    ]
    common = {"time": NOON, "orbits": Orbits(records), "cn0_db_hz": 58.0, "duration_s": 0.02}
    l2, orbits, truths = scene(3, format=radio(L2_HZ, 4e6), signals=["gps-l2c"], **common)
    on_l1 = sorted(truths, key=lambda name: int(name[1:]) % 3 != 1)[:-2]
    l1, *_ = scene(3, format=radio(L1_HZ, 4e6), signals=["gps-l1ca"], satellites=on_l1, **common)

    fix = solved(replace(l1, capture=replace(l1.capture, other_bands=(l2.capture,))), orbits, codes=CODES)

    assert used(fix, "gps-l1ca") == len(truths) - 2
    assert used(fix, "gps-l2c") == len(truths)
    assert max(abs(each.residual_m) for each in fix.satellites) < 1.5


@pytest.mark.parametrize(
    ("format", "cn0_db_hz"),
    [
        (radio(L5_HZ, 16e6), 40),
        (radio(1561.098e6, 4e6), 36),
        (radio(1602e6, 9e6), 34),
        (radio(L2_HZ, 2.5e6), 34),
    ],
    ids=["L5", "B1I", "G1", "L2C"],
)
def test_collective_detection_serves_every_band(format, cn0_db_hz, monkeypatch):
    monkeypatch.setattr(single, "STAGES", [each for each in order.STAGES if each.name == "collective"])
    like, orbits = SCENES["B1I"]()
    place = {"time": like.time, "latitude_deg": like.latitude_deg, "longitude_deg": like.longitude_deg}
    snapshot, *_ = scene(1, format=format, duration_s=0.02, orbits=orbits, cn0_db_hz=cn0_db_hz, **place)
    hints = snapshot.hints(1, time_uncertainty_s=2, frequency_uncertainty_hz=1600, prior=snapshot.prior(3, 5))

    assert snapshot.error_m(locate(snapshot.capture, hints, orbits)) < 60


@pytest.mark.parametrize(
    ("satellite", "message", "carrier_hz", "expected_ns"),
    [
        ("G01", "LNAV", L5_HZ, 10.0),
        ("G01", "LNAV", L2_HZ, 16.47),
        ("E01", "FNAV", L5_HZ, 17.93),
        ("E01", "INAV", L5_HZ, 10 + 0.793 * 4),
        ("C20", "D1", L5_HZ, 0.0),
        ("C20", "CNV1", L5_HZ, 4.0),
        ("C20", "D1", 1561.098e6, 10.0),
    ],
)
def test_each_carrier_has_its_own_group_delay(satellite, message, carrier_hz, expected_ns):
    model = replace(constellation(NOON)[0], satellite=satellite, message=message)
    time = GpsTime(model.toe_s)
    plain = Orbits([replace(model, group_delay_s=0.0, other_group_delay_s=0.0)])
    delayed = Orbits([replace(model, group_delay_s=10e-9, other_group_delay_s=4e-9)]).on_carrier(carrier_hz)

    later_s = plain.sky_at(time).states().clock_s - delayed.sky_at(time).states().clock_s

    assert later_s * 1e9 == pytest.approx([expected_ns], abs=0.01)


def test_the_simulator_delays_each_carrier_by_its_own_ionosphere():
    common = {"time": NOON, "latitude_deg": 10, "longitude_deg": 20, "duration_s": 0.001}
    truths = [scene(0, format=radio(hz, 4e6), **common)[2] for hz in (L1_HZ, L2_HZ, L5_HZ)]
    name = next(name for name in truths[0] if name[0] == "G")

    l2_m, l5_m = (
        math.remainder(each[name].code_phase_s - truths[0][name].code_phase_s, 1e-3) * SPEED_OF_LIGHT_M_PER_S
        for each in truths[1:]
    )

    assert l5_m > 1
    assert truths[2][name].doppler_hz / truths[0][name].doppler_hz == pytest.approx(L5_HZ / L1_HZ)
    assert l5_m / l2_m == pytest.approx(0.793 / 0.647, rel=0.3)


@pytest.mark.parametrize(
    ("recording", "band", "changes", "corrections", "least"),
    [
        (
            "jrc-l1-l2-l5",
            "l5",
            {"conjugate": False, "if_hz": -121875},
            {"conjugate": True, "if_hz": 121875},
            4,
        ),
        ("nt1065-glonass", "g1", {}, {}, 6),
    ],
)
def test_inspection_searches_the_stated_band(recording, band, changes, corrections, least):
    capture = real_band(recording, band, 60, **changes)

    diagnosis = diagnose(capture.content, capture.format, 500.0, searches=20)

    assert diagnosis.changes == corrections
    assert len(diagnosis.best.satellites) >= least


@pytest.mark.parametrize(
    ("format", "names"),
    [
        (radio(L1_HZ, 16.368e6, encoding="r2", if_hz=4.092e6), ["L1"]),
        (radio(L1_HZ, 24e6), ["L1"]),
        (radio(L1_HZ, 4.092e6, encoding="r1", if_hz=4.092e6), ["L1"]),
        (radio(1568.259e6, 20e6), ["L1", "B1I"]),
        (radio(1588e6, 40e6), ["L1", "G1"]),
        (radio(1176e6, 24e6), ["L5"]),
    ],
)
def test_the_centre_frequency_and_the_rate_choose_the_bands(format, names):
    assert [band.name for band in format.bands] == names


def test_channels_outside_the_samples_are_left_out():
    (band,) = radio(1602e6, 6.625e6).bands

    assert sorted(signal.channel for signal in band.signals) == list(range(-5, 6))


def test_captures_that_cannot_work_are_refused():
    l1 = Capture(bytes(8000), radio(L1_HZ, 4e6))
    with pytest.raises(InputError, match="no signal lies"):
        Capture(bytes(8000), radio(1176.45, 4e6))
    with pytest.raises(InputError, match="Two of the captures are of L1"):
        replace(l1, other_bands=(l1,))
    with pytest.raises(InputError, match="outside the sampled band"):
        scene(0, signals=["gps-l5"])
