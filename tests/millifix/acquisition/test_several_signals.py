"""A satellite's signals together, from the samples to the report."""

import math
from dataclasses import replace
from datetime import UTC, datetime
from types import SimpleNamespace

import numpy as np
import pytest

from millifix import Orbits, locate
from millifix.acquisition.combining import joined, one_for_each_satellite
from millifix.acquisition.delay_maps import DelayMap
from millifix.collective.likelihood import SatelliteMaps
from millifix.constants import SPEED_OF_LIGHT_M_PER_S
from millifix.measurement import Measurement
from millifix.signals.gps_l1c import GPS_L1C
from millifix.signals.gps_l1ca import GPS_L1CA
from millifix.simulation.constellation import constellation
from support.recordings import front_end
from support.scenes import CODES, scene

TIME = datetime(2026, 6, 1, 12, tzinfo=UTC)
TOKYO = {"time": TIME, "latitude_deg": 35.7, "longitude_deg": 139.7}
DENVER = {"time": TIME, "latitude_deg": 39.7, "longitude_deg": -105.0}


def peak(signal, code_phase_s, range_sigma_m, significance):
    return Measurement(
        satellite="G04",
        signals=(signal,),
        code_phase_s=code_phase_s,
        doppler_hz=0.0,
        cn0_db_hz=40.0,
        range_sigma_m=range_sigma_m,
        doppler_sigma_hz=5.0,
        significance=significance,
    )


def solved(snapshot, orbits):
    hints = snapshot.hints(1, time_uncertainty_s=2, frequency_uncertainty_hz=1600, prior=snapshot.prior(3, 5))
    fix = locate(snapshot.capture, hints, orbits, codes=CODES)
    return fix, {report.satellite: report for report in fix.satellites if report.used}


def test_ranges_are_weighted_across_the_shorter_codes_period():
    short = peak("gps-l1ca", 1e-3 - 5 / SPEED_OF_LIGHT_M_PER_S, 8.0, 30.0)
    both = joined(short, peak("gps-l1c", 7e-3 + 5 / SPEED_OF_LIGHT_M_PER_S, 4.0, 30.0))

    assert (both.code_phase_s - 7e-3) * SPEED_OF_LIGHT_M_PER_S == pytest.approx(3.0)
    assert both.range_sigma_m == pytest.approx(8 * 4 / math.hypot(8, 4))
    assert both.signals == ("gps-l1c", "gps-l1ca")


@pytest.mark.parametrize(("off_m", "significance"), [(146.0, 30.0), (0.0, 3.0)], ids=["side peak", "noise"])
def test_doubtful_second_peak_is_left_out(off_m, significance):
    short = peak("gps-l1ca", 5e-4, 8.0, 30.0)

    assert joined(short, peak("gps-l1c", 5e-4 + off_m / SPEED_OF_LIGHT_M_PER_S, 4.0, significance)) is short


def test_two_windows_of_noise_pass_no_more_often_than_one():
    draws = np.random.default_rng(0).exponential(size=(4000, 2)).tolist()
    pairs = ([peak("gps-l1ca", 5e-4, 8.0, a), peak("gps-l1c", 5e-4, 4.0, b)] for a, b in draws)
    passed = [one_for_each_satellite(pair)[0].significance > math.log(20) for pair in pairs]

    assert 0.025 < np.mean(passed) < 0.055


def test_two_signals_make_one_ratio_and_a_missing_one_costs_little():
    random, logs = np.random.default_rng(0), []
    for _ in range(40):
        short, absent = (random.exponential(size=count).astype(np.float32) for count in (4096, 40960))
        short[100] = 6
        present = absent.copy()
        present[3 * 4096 + 100] = 6
        alone = {GPS_L1CA: DelayMap(short, 1, 0.0)}
        cases = [alone, *(alone | {GPS_L1C: DelayMap(powers, 1, 0.0)} for powers in (absent, present))]
        values = [
            SatelliteMaps(maps, 1.0).ratios(SimpleNamespace(to_host=np.asarray)).values for maps in cases
        ]
        assert [each.mean() for each in values] == pytest.approx([1, 1, 1], rel=1e-3)
        logs.append([math.log(each.take(3 * 4096 + 100, mode="wrap")) for each in values])
    alone, missing, both = np.mean(logs, axis=0)

    assert missing > alone - 1
    assert both > alone + 2


@pytest.mark.parametrize(
    ("place", "among"), [(TOKYO, {"qzss-l1ca", "qzss-l1cb", "qzss-l1c"}), (DENVER, {"sbas-l1", "gps-l1c"})]
)
def test_fix_lists_what_each_satellite_sent_under_its_usual_period(place, among):
    snapshot, orbits, truths = scene(1, cn0_db_hz=44.0, **place)
    fix, used = solved(snapshot, orbits)

    assert snapshot.error_m(fix) < 6
    assert {name: report.signals for name, report in used.items()} == {
        n: t.signals for n, t in truths.items()
    }
    assert among <= {signal for truth in truths.values() for signal in truth.signals}
    for name, report in used.items():
        assert report.code_phase_s == pytest.approx(truths[name].code_phase_s, abs=2e-7)


def test_l1c_alone_gives_a_fix_though_no_record_shows_it():
    everyone = [replace(each, issue_of_clock=256) for each in constellation(TIME) if each.system == "G"]
    nobody = [replace(each, issue_of_clock=0) for each in everyone]
    snapshot, _, truths = scene(2, orbits=Orbits(everyone), signals=["gps-l1c"], duration_s=0.02, **DENVER)
    fix, used = solved(snapshot, Orbits(nobody))

    assert snapshot.error_m(fix) < 15
    assert {report.signals for report in used.values()} == {("gps-l1c",)}
    assert len(used) == len(truths)


def test_samples_tell_who_sends_l1c_where_the_orbits_were_fitted(galileo):
    snapshot, orbits = front_end("pocketsdr-4mhz-iq", 20)
    fix = locate(snapshot.capture, snapshot.hints(prior=snapshot.prior(3, 5)), orbits, codes=galileo)

    assert {report.satellite for report in fix.satellites if "gps-l1c" in report.signals} == {"G04", "G18"}
