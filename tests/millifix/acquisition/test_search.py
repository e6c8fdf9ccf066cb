import math

import pytest
from scipy.stats import gamma

from millifix.acquisition.cpu import CpuBaseband
from millifix.acquisition.detection import SEARCH_FALSE_ALARM_RATE, significance
from millifix.acquisition.search import SpanAcquisition
from millifix.acquisition.search_grid import Depth
from millifix.acquisition.source import ShortSource
from millifix.constants import SPEED_OF_LIGHT_M_PER_S
from millifix.effort import Allowance
from support.recordings import FRONT_ENDS, described, front_end
from support.scenes import CODES, scene

EVERY_GPS = [f"G{number:02}" for number in range(1, 33)]


def searched(capture, windows, depth=Depth.FULL, codes=CODES, allowance=40.0):
    acquisition = SpanAcquisition(ShortSource(CpuBaseband(capture), codes), Allowance(allowance))
    acquisition.search(windows, depth)
    return {peak.satellite: peak for peak in acquisition.found}


@pytest.mark.parametrize(
    ("noncoherent_sums", "ratio"), [(1, 20.72), (4, 7.29), (10, 4.17), (20, 2.97), (91, 1.76), (250, 1.43)]
)
def test_thresholds_for_one_false_alarm_in_a_billion(noncoherent_sums, ratio):
    assert (
        significance((ratio - 0.005) * noncoherent_sums, noncoherent_sums, 1)
        < math.log(1e9)
        < significance((ratio + 0.005) * noncoherent_sums, noncoherent_sums, 1)
    )
    assert significance(ratio * noncoherent_sums, noncoherent_sums, 100) == pytest.approx(
        -math.log(100 * gamma.sf(ratio * noncoherent_sums, noncoherent_sums))
    )


@pytest.mark.parametrize("name", FRONT_ENDS)
def test_real_satellites_are_where_an_independent_receiver_found_them(name, galileo):
    listed = [s for s in described(name)["satellites"] if s["cn0_dbhz"] >= 38]
    windows = {s["prn"]: [(s["doppler_hz"] - 300, s["doppler_hz"] + 300)] for s in listed}
    found = searched(front_end(name, 20)[0].capture, windows, Depth.DEEP, galileo)
    for satellite in listed:
        peak = found[satellite["prn"]]
        assert abs(peak.code_phase_s - satellite["code_phase_ms"] / 1e3) * SPEED_OF_LIGHT_M_PER_S < 12
        assert peak.doppler_hz == pytest.approx(satellite["doppler_hz"], abs=8)


def test_blind_search_of_a_strong_real_sky_reports_only_what_is_there(galileo):
    name = "pocketsdr-4mhz-iq"
    found = searched(front_end(name, 20)[0].capture, dict.fromkeys(EVERY_GPS, ((-6000, 6000),)))
    assert found.keys() <= {s["prn"] for s in described(name)["satellites"]}
    assert len(found) >= 7


def test_a_very_strong_satellite_is_not_found_under_other_names():
    first, second = list(scene(3, signals=["gps-l1ca"])[2])[:2]
    snapshot, _, _ = scene(3, satellites=[first, second], cn0_db_hz={first: 60.0, second: 44.0})
    assert searched(snapshot.capture, dict.fromkeys(EVERY_GPS, ((-6000, 6000),))).keys() == {first, second}


def test_noise_passes_the_search_threshold_no_more_often_than_stated():
    captures = [scene(seed, satellites=[])[0].capture for seed in range(100)]
    false = sum(len(searched(capture, dict.fromkeys(EVERY_GPS, ((-300, 300),)))) for capture in captures)
    assert false <= SEARCH_FALSE_ALARM_RATE * len(captures) * len(EVERY_GPS)


def test_the_whole_capture_finds_what_one_stretch_cannot():
    snapshot, _, truths = scene(5, signals=["gps-l1ca"], cn0_db_hz=29.0, duration_s=0.1)
    windows = {name: [(truth.doppler_hz - 300, truth.doppler_hz + 300)] for name, truth in truths.items()}
    assert len(searched(snapshot.capture, windows, Depth.FULL)) <= len(truths) / 2
    assert len(searched(snapshot.capture, windows, Depth.DEEP)) >= len(truths) - 1


def test_a_search_beyond_the_allowance_is_not_made():
    snapshot, _, truths = scene(1, signals=["gps-l1ca"], cn0_db_hz=45.0)
    windows = dict.fromkeys(truths, ((-6000, 6000),))
    assert searched(snapshot.capture, windows).keys() == truths.keys()
    assert not searched(snapshot.capture, windows, allowance=4e-4)
