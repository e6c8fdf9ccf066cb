import io
import math
from datetime import UTC, datetime

import numpy as np
import pytest
import pyubx2

from millifix import Hints, Orbits, Prior
from millifix.assistance.almanac import almanac_of, write_yuma
from millifix.assistance.ublox import write_mga
from millifix.assistance.windows import acquisition_assistance
from millifix.orbits.ephemeris import Ephemeris
from millifix.orbits.selection import best_records
from millifix.orbits.time import GpsTime
from millifix.signals.catalog import signal_of
from support.recordings import FRONT_ENDS, described, front_end

MOMENT = datetime(2023, 1, 1, 9, 30, 15, tzinfo=UTC)
TIME = GpsTime.from_utc(MOMENT)


@pytest.fixture
def gps(whole_day):
    return [record for record in best_records(whole_day.records, TIME) if record.system == "G"]


@pytest.mark.parametrize("name", FRONT_ENDS)
def test_the_windows_hold_every_satellite_of_a_real_recording(galileo, name):
    (snapshot, orbits), about = front_end(name, 1), described(name)
    hints = snapshot.hints(1.5, time_uncertainty_s=2, frequency_uncertainty_hz=100)
    sky = orbits.sky_at(GpsTime.from_utc(hints.captured_at))
    windows = {
        each.satellite: each for each in acquisition_assistance(sky, snapshot.prior(2.5, 3), hints, 90)
    }
    healthy = {satellite for satellite, ok in zip(sky.satellites, sky.healthy, strict=True) if ok}
    found = [s for s in about["satellites"] if s["prn"] in healthy and "elevation_deg" in s]
    assert len(found) >= 6
    bias_s = found[0]["code_phase_ms"] / 1e3 - windows[found[0]["prn"]].code_phase_s
    for satellite in found:
        window = windows[satellite["prn"]]
        assert (
            abs(satellite["doppler_hz"] - about["oscillator_offset_hz"] - window.doppler_hz)
            < window.doppler_window_hz
            < 600
        )
        miss_s = math.remainder(satellite["code_phase_ms"] / 1e3 - bias_s - window.code_phase_s, 1e-3)
        assert abs(miss_s) < window.relative_code_window_s < 50e-6
        assert window.code_window_s == signal_of(window.satellite).period_s / 2
        assert -0.95 < window.doppler_rate_hz_per_s < 0.3


def test_with_fine_time_the_code_phase_is_absolute(galileo):
    snapshot, orbits = front_end("pocketsdr-4mhz-iq", 1)
    hints = snapshot.hints(time_uncertainty_s=50e-6)  # the recording's time is given to 0.1 ms
    sky = orbits.sky_at(GpsTime.from_utc(hints.captured_at))
    windows = {each.satellite: each for each in acquisition_assistance(sky, snapshot.prior(0, 1), hints, 0)}
    for satellite in described("pocketsdr-4mhz-iq")["satellites"]:
        window = windows[satellite["prn"]]
        period_s = signal_of(window.satellite).period_s
        miss_s = math.remainder(satellite["code_phase_ms"] / 1e3 - window.code_phase_s, period_s)
        assert abs(miss_s) < window.code_window_s < 70e-6


def from_yuma(block):
    """Receivers read the thirteen lines by their order, since labels vary between producers."""
    prn, health, eccentricity, toa_s, *values, week = (
        float(line.split(":")[1]) for line in block.splitlines()[1:]
    )
    names = (
        "inclination_rad node_rate_rad_per_s sqrt_a_sqrt_m node_longitude_rad perigee_argument_rad "
        "mean_anomaly_rad clock_bias_s clock_drift_s_per_s"
    )
    toe_s = GpsTime.from_week(2048 + int(week), toa_s).whole_s
    return Ephemeris(
        satellite=f"G{prn:02.0f}",
        message="LNAV",
        toe_s=toe_s,
        toc_s=toe_s,
        health=int(health),
        eccentricity=eccentricity,
        **dict(zip(names.split(), values, strict=True)),
    )


def test_an_almanac_through_yuma_text_places_satellites_within_kilometres(gps):
    text = write_yuma(almanac_of(record, TIME) for record in gps)
    almanacs = [from_yuma(block) for block in text.strip().split("\n\n")]
    rough, exact = (Orbits(records).sky_at(TIME).states().position_ecef_m for records in (almanacs, gps))
    assert np.linalg.norm(rough - exact, axis=1).max() < 1500


def test_mga_messages_as_pyubx2_reads_them(gps, whole_day):
    hints = Hints(
        captured_at=MOMENT, time_uncertainty_s=2.5, prior=Prior(latitude_deg=-33.5, longitude_deg=-70.25)
    )
    content = write_mga(hints, gps[:1], [almanac_of(gps[0], TIME)], whole_day.ionosphere)
    reader = pyubx2.UBXReader(io.BytesIO(content), msgmode=pyubx2.SET, quitonerror=pyubx2.ERR_RAISE)
    time, place, orbit, almanac, utc, ionosphere = (message for _, message in reader)
    assert [m.length for m in (time, place, orbit, almanac, utc, ionosphere)] == [24, 20, 68, 36, 20, 16]
    assert (time.year, time.hour, time.second, time.leapSecs, time.tAccS, time.tAccNs) == (
        2023,
        9,
        15,
        18,
        2,
        5e8,
    )
    assert (place.lat, place.lon, place.posAcc) == (-33.5, -70.25, 5e6)
    r = gps[0]
    angles = {
        "m0": r.mean_anomaly_rad,
        "omega0": r.node_longitude_rad,
        "i0": r.inclination_rad,
        "omega": r.perigee_argument_rad,
    }
    rates = {
        "deltaN": r.mean_motion_difference_rad_per_s,
        "omegaDot": r.node_rate_rad_per_s,
        "idot": r.inclination_rate_rad_per_s,
    }
    expected = {name: value / math.pi for name, value in (angles | rates).items()}
    expected |= {
        "svId": 1,
        "toe": r.toe_of_week_s,
        "e": r.eccentricity,
        "sqrtA": r.sqrt_a_sqrt_m,
        "af0": r.clock_bias_s,
    }
    expected |= {
        "af1": r.clock_drift_s_per_s,
        "tgd": r.group_delay_s,
        "crs": r.crs_m,
        "crc": r.crc_m,
        "cuc": r.cuc_rad,
    }
    expected |= {"cus": r.cus_rad, "cic": r.cic_rad, "cis": r.cis_rad, "iodc": r.issue_of_clock}
    assert {name: getattr(orbit, name) for name in expected} == pytest.approx(expected, rel=1e-9, abs=1e-12)
    assert (almanac.almWNa, almanac.toa) == (2243 % 256, 32768)
    assert (almanac.deltaI + 0.3, almanac.sqrtA) == pytest.approx(
        (r.inclination_rad / math.pi, r.sqrt_a_sqrt_m), rel=1e-5
    )
    assert (utc.utcDtLS, utc.utcWNlsf, utc.utcDn) == (18, 1929 % 256, 7)
    assert (ionosphere.ionoAlpha0, ionosphere.ionoBeta0) == pytest.approx(
        (whole_day.ionosphere.alpha[0], whole_day.ionosphere.beta[0]), rel=1e-3
    )
