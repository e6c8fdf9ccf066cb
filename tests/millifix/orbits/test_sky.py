from dataclasses import replace

import numpy as np
import pytest

from millifix.errors import InputError
from millifix.orbits.ephemeris import Ephemeris
from millifix.orbits.sky import Orbits
from millifix.orbits.time import GpsTime
from support.data import shared_file

NOON = GpsTime.from_week(2243, 43_200)


def record(satellite="G05", message="LNAV", *, age_s=0, **terms):
    """A record, this old at noon, of one circular orbit."""
    return Ephemeris(
        satellite=satellite,
        message=message,
        toe_s=NOON.whole_s - age_s,
        toc_s=NOON.whole_s - age_s,
        sqrt_a_sqrt_m=5153.6,
        eccentricity=0.0,
        inclination_rad=0.96,
        node_longitude_rad=0.0,
        perigee_argument_rad=0.0,
        mean_anomaly_rad=-age_s * 3.986005e14**0.5 / 5153.6**3,
        **terms,
    )


def at_noon(*records):
    return Orbits(records).sky_at(NOON)


def test_older_healthy_record_does_not_hide_a_warning():
    sky = at_noon(record(age_s=600, health=63), record(age_s=3600))
    assert (sky.satellites, list(sky.healthy), list(sky.age_s)) == (("G05",), [False], [600])


@pytest.mark.parametrize(("health", "usable"), [(0, True), (1, True), (16, True), (17, False), (32, False)])
def test_qzss_is_healthy_if_either_c_a_or_c_b_is(health, usable):
    assert at_noon(record("J04", health=health)).healthy[0] == usable


def sending(sky, system, signal):
    return {name for name, unsent in sky.unsent.items() if name[0] == system and signal not in unsent}


def test_real_records_tell_who_sends_what():
    """Against the operators' lists of August 2025."""
    orbits = Orbits.from_files(shared_file("nav/BRDC00WRD_R_20252380000_01D_MN.rnx.gz"))
    sky = orbits.sky_at(GpsTime.from_calendar(2025, 8, 26, 10, 0, 0))
    beidou = {name for name in sky.satellites if name[0] == "C"}

    # G04, G21 and G23 are GPS III too, and their records of that day do not show it.
    assert sending(sky, "G", "gps-l1c") == {"G01", "G11", "G14", "G18", "G28"}
    assert sending(sky, "J", "qzss-l1ca") == {"J02", "J03", "J07"}
    assert sending(sky, "J", "qzss-l1cb") == {"J04", "J08"}
    assert not sending(sky, "C", "beidou-b1c") & {f"C{number:02}" for number in (*range(1, 17), 59, 60, 62)}
    assert sending(sky, "C", "beidou-b1c") >= {name for name in beidou if "C19" <= name <= "C50"}


def test_beidou_3_under_an_old_number_sends_b1c():
    sky = at_noon(record("C06", "D1", group_delay_s=4e-9, other_group_delay_s=4e-9))

    assert sending(sky, "C", "beidou-b1c") == {"C06"}


def test_flagged_qzss_l1c_is_not_used():
    assert not sending(at_noon(record("J02", health=0b11)), "J", "qzss-l1c")


@pytest.mark.parametrize(("satellite", "better", "worse"), [("E01", "INAV", "FNAV"), ("C19", "CNV1", "D1")])
def test_preferred_message_wins_unless_much_older(satellite, better, worse):
    for age_s, chosen_age_s in [(1200, 1200), (9000, 0)]:
        assert (
            at_noon(record(satellite, better, age_s=age_s), record(satellite, worse)).age_s[0] == chosen_age_s
        )


def test_galileo_prefers_a_past_record_to_a_nearer_future_one():
    assert at_noon(record("E01", "INAV", age_s=7200), record("E01", "INAV", age_s=-3600)).age_s[0] == 7200


def test_records_expire_after_four_hours():
    sky = at_noon(record("G01", age_s=14_400), record("G02", age_s=14_401), record("G03", age_s=-14_401))
    assert sky.satellites == ("G01",)


def test_poor_broadcast_accuracy_counts():
    sky = at_noon(record("G01"), record("G02", accuracy_m=64.0), record("G03", accuracy_m=-1.0))
    assert sky.range_error_m == pytest.approx([0.8, 60, 96], rel=0.01)


def test_choice_crosses_files_and_the_week_boundary():
    names = [f"nav/BRDC00IGS_R_{day}0000_01D_MN.rnx.gz" for day in (2022365, 2023001)]
    orbits = Orbits.from_files(*(shared_file(name).read_bytes() for name in names))
    before, after = (orbits.sky_at(GpsTime.from_week(2243, seconds)) for seconds in (-3700, 100))
    assert before.satellites == after.satellites == tuple(sorted(after.satellites))
    apart_m = np.linalg.norm(before.states(3000).position_ecef_m - after.states(-800).position_ecef_m, axis=1)
    assert np.median(apart_m) < 1
    assert apart_m[after.healthy & (after.elements["has_state"] == 0)].max() < 20


@pytest.mark.parametrize("span_s", [0, 60, 10_800])
@pytest.mark.parametrize("hour", [-3, 12, 26])
def test_around_keeps_what_is_chosen_and_little_else(orbits, hour, span_s):
    time = GpsTime.from_week(2243, hour * 3600 + 0.5)
    near = orbits.around(time, span_s)
    chosen = set()
    for offset_s in np.linspace(-span_s, span_s, 361):
        full, cut = (each.with_glonass().sky_at(time.plus(offset_s)) for each in (orbits, near))
        assert cut.elements.tobytes() == full.elements.tobytes()
        chosen.update(zip(full.satellites, full.elements["toe_s"].tolist(), strict=True))
    assert len(chosen) <= len(near) <= 1.1 * len(chosen)


def test_bytes_carry_everything(orbits):
    sent, received = orbits.sky_at(NOON), Orbits.from_bytes(orbits.around(NOON, 60).to_bytes()).sky_at(NOON)
    assert (received.satellites, received.ionosphere) == (sent.satellites, sent.ionosphere)
    assert np.array_equal(received.range_error_m, sent.range_error_m)
    assert np.array_equal(received.states().position_ecef_m, sent.states().position_ecef_m)


@pytest.mark.parametrize("kept", [0, -8])
def test_damaged_bytes_are_refused(kept):
    with pytest.raises(InputError, match="damaged"):
        Orbits.from_bytes(Orbits([record()]).to_bytes()[:kept])


def test_repeated_records_count_once():
    assert len(Orbits([record(), record(), replace(record(), satellite="G06")])) == 2


def test_no_records_make_an_empty_sky():
    sky = Orbits.from_bytes(Orbits([]).around(NOON, 60).to_bytes()).sky_at(NOON)
    assert (len(sky), sky.ionosphere, sky.states().position_ecef_m.shape) == (0, None, (0, 3))


@pytest.mark.parametrize("span_s", [float("nan"), float("inf"), -1.0])
def test_a_span_that_is_no_duration_is_refused(span_s):
    with pytest.raises(InputError, match="span_s"):
        Orbits([]).around(GpsTime(0), span_s)
