"""Any record that a satellite could send survives being written as RINEX and read again."""

import math
from dataclasses import asdict

import pytest
from hypothesis import given
from hypothesis import strategies as st

from millifix import read_navigation
from millifix.orbits.ephemeris import Ephemeris, Klobuchar, behind_gps_s
from millifix.orbits.rinex_writer import write_navigation
from millifix.orbits.time import WEEK_S
from support.round_trips import seeded


def within(largest):
    return st.floats(-largest, largest)


ELEMENTS = {
    "sqrt_a_sqrt_m": st.floats(5000, 6600),
    "eccentricity": st.floats(0, 0.2),
    "inclination_rad": st.floats(0, 1.2),
    "node_longitude_rad": within(3.14),
    "perigee_argument_rad": within(3.14),
    "mean_anomaly_rad": within(3.14),
    "mean_motion_difference_rad_per_s": within(1e-8),
    "inclination_rate_rad_per_s": within(1e-9),
    "node_rate_rad_per_s": within(1e-6),
    "cuc_rad": within(6e-5),
    "cus_rad": within(6e-5),
    "crc_m": within(1024),
    "crs_m": within(1024),
    "cic_rad": within(6e-5),
    "cis_rad": within(6e-5),
    "clock_bias_s": within(1e-3),
    "clock_drift_s_per_s": within(1e-9),
    "clock_drift_rate_s_per_s2": within(1e-15),
    "group_delay_s": within(6e-8),
    "accuracy_m": st.floats(1, 6144),
    "health": st.integers(0, 63),
    "issue_of_data": st.integers(0, 255),
}
CLOCK_ISSUE = {"issue_of_clock": st.integers(0, 1023)}
OTHER_DELAY = {"other_group_delay_s": within(6e-8)}
TWO_HOURS = {"fit_interval_s": st.just(7200)}
# What RINEX 3 holds of each message, beside the elements.
OWN_TERMS = {
    ("G05", "LNAV"): CLOCK_ISSUE | {"fit_interval_s": st.sampled_from([4 * 3600, 6 * 3600, 26 * 3600])},
    ("J03", "LNAV"): CLOCK_ISSUE | TWO_HOURS,
    ("E11", "INAV"): OTHER_DELAY,
    ("E36", "FNAV"): OTHER_DELAY,
    ("C23", "D1"): CLOCK_ISSUE | OTHER_DELAY | TWO_HOURS,
    ("C59", "D2"): CLOCK_ISSUE | OTHER_DELAY | TWO_HOURS,
}
# A record that was sent in the week before its own is the likeliest to go wrong.
SECONDS_OF_WEEK = st.integers(0, WEEK_S - 1) | st.integers(-60, 60)


@st.composite
def records(draw):
    satellite, message = draw(st.sampled_from(list(OWN_TERMS)))
    toe_s = draw(st.integers(1400, 3000)) * WEEK_S + draw(SECONDS_OF_WEEK) + behind_gps_s(satellite[0])
    return Ephemeris(
        satellite=satellite,
        message=message,
        toe_s=toe_s,
        toc_s=toe_s + draw(st.integers(-3600, 3600)),
        transmitted_s=draw(st.none() | st.integers(toe_s - 7200, toe_s + 7200)),
        **draw(st.fixed_dictionaries(ELEMENTS | OWN_TERMS[satellite, message])),
    )


@st.composite
def state_records(draw):
    """GLONASS and SBAS send a position, a velocity and an acceleration in place of elements."""
    turned_rad = draw(within(math.pi))
    position_m = (25.5e6 * math.cos(turned_rad), 25.5e6 * math.sin(turned_rad), draw(within(1e7)))
    rates = draw(st.tuples(*[within(2500)] * 3, *[within(1e-5)] * 3))
    toe_s = draw(st.integers(1950 * WEEK_S, 2400 * WEEK_S))
    glonass = {"satellite": "R07", "message": "FDMA", "frequency_channel": draw(st.integers(-7, 6))}
    return Ephemeris(
        **draw(st.sampled_from([glonass, {"satellite": "S23", "message": "SBAS"}])),
        **dict.fromkeys(list(ELEMENTS)[:6], 0.0),
        toe_s=toe_s,
        toc_s=toe_s,
        clock_bias_s=draw(within(1e-3).filter(lambda bias_s: abs(bias_s) > 1e-12)),  # SBAS needs one
        clock_drift_s_per_s=draw(within(1e-10)),
        state_ecef=position_m + rates,
    )


def read_back(record):
    navigation = read_navigation(write_navigation([record]).encode())
    assert navigation.skipped == 0
    (read,) = navigation.records
    return read


def to_13_digits(value):
    """The writer gives zero for what would need an exponent of three digits."""
    return pytest.approx(value, rel=1e-12, abs=1e-99)


@seeded
@given(records())
def test_every_term_of_a_record_comes_back(record):
    read = asdict(read_back(record))
    for name, value in asdict(record).items():
        assert read[name] == (to_13_digits(value) if isinstance(value, float) else value), name


@seeded
@given(state_records())
def test_a_state_vector_comes_back(record):
    read = read_back(record)
    for name in ("satellite", "message", "toe_s", "frequency_channel"):
        assert getattr(read, name) == getattr(record, name), name
    assert read.state_ecef == pytest.approx(record.state_ecef, rel=1e-12, abs=1e-95)
    assert read.clock_bias_s == to_13_digits(record.clock_bias_s)
    assert read.clock_drift_s_per_s == to_13_digits(record.clock_drift_s_per_s)


@seeded
@given(records(), st.lists(st.integers(-128, 127).filter(bool), min_size=8, max_size=8))
def test_the_ionosphere_comes_back_to_the_bit_that_was_broadcast(record, counts):
    steps = [2.0**power for power in (-30, -27, -24, -24, 11, 14, 16, 16)]  # IS-GPS-200, table 20-X
    terms = tuple(count * step for count, step in zip(counts, steps, strict=True))

    read = read_navigation(write_navigation([record], Klobuchar(terms[:4], terms[4:])).encode()).ionosphere

    assert [round(term / step) for term, step in zip(read.alpha + read.beta, steps, strict=True)] == counts
