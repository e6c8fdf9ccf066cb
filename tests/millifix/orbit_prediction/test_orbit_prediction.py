from dataclasses import replace

import numpy as np
import pytest

from benchmarks.orbit_prediction import days, range_errors_m
from millifix import Orbits, read_navigation
from millifix.constants import SPEED_OF_LIGHT_M_PER_S
from millifix.orbit_prediction.prediction import SATELLITES, contradicted, history_of, predict
from millifix.orbits.sp3 import read_sp3
from support.data import shared_file


@pytest.fixture(scope="module")
def forecast():
    """Twelve satellites from a week of final orbits. One is made to manoeuvre, and one resets its clock."""
    shared_file("orbits/igs-final-2016-07")
    files = days()
    history = history_of(files[6].times[-1].whole_s, [], files[:7])
    history.clock_s[:, 12:] = np.nan
    history.position_ecef_m[400:, 1] = history.position_ecef_m[400:, 1] * (1 + 1e-5)
    history.clock_s[400:, 2] += 1e-5
    return predict(history), files[7:]


def test_a_week_ahead_against_the_real_next_week(forecast):
    records, truths = forecast
    names = {record.satellite for record in records}
    assert len(names) >= 9
    assert not names & {"G02", "G03"}
    assert np.median(range_errors_m(Orbits(records), truths[0])) <= 3
    assert np.median(range_errors_m(Orbits(records), truths[6])) <= 8
    assert all(record.toe_s % 16 == 0 for record in records)


def test_a_later_broadcast_that_disagrees_or_warns_contradicts(forecast):
    later = {record.satellite: record for record in forecast[0]}
    changes = {
        "G05": {"clock_bias_s": later["G05"].clock_bias_s + 1e-6},
        "G06": {"health": 63},
        "G07": {"crs_m": later["G07"].crs_m + 3},
    }
    changes["G08"] = {"mean_anomaly_rad": later["G08"].mean_anomaly_rad + 1e-4}
    assert contradicted(
        forecast[0], [replace(later[name], **change) for name, change in changes.items()]
    ) == {"G05", "G06", "G08"}


def test_a_history_from_broadcast_records_agrees_with_precise_orbits_and_predicts(whole_day):
    eve = read_navigation(shared_file("nav/BRDC00IGS_R_20223650000_01D_MN.rnx.gz").read_bytes())
    precise = read_sp3(shared_file("orbits/COD0MGXFIN_20230010000_01D_05M_ORB.SP3.gz").read_bytes())
    history = history_of(precise.times[285].whole_s, eve.records + whole_day.records, [])
    columns = [precise.satellites.index(name) for name in SATELLITES[:10]]
    assert np.abs(history.position_ecef_m[-1, :10] - precise.position_ecef_m[285, columns]).max() < 4
    assert np.abs(history.clock_s[-1, :10] - precise.clock_s[285, columns]).max() * SPEED_OF_LIGHT_M_PER_S < 3
    history.clock_s[:, 10:] = np.nan
    records = predict(history)
    assert len({record.satellite for record in records}) >= 9
    sky = Orbits(records).sky_at(precise.times[287])
    truths_m = precise.position_ecef_m[287, [precise.satellites.index(name) for name in sky.satellites]]
    assert np.abs(sky.states().position_ecef_m - truths_m).max() < 10


def test_a_prediction_can_be_paused_from_its_start():
    shared_file("orbits/igs-final-2016-07")
    files = days()

    def interrupt():
        raise InterruptedError

    with pytest.raises(InterruptedError) as raised:
        predict(history_of(files[6].times[-1].whole_s, [], files[:7]), interrupt)
    assert "derivative" in [entry.name for entry in raised.traceback]
