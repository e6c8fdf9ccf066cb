"""Position, velocity and clock from a broadcast record."""

import math
from collections.abc import Sequence
from operator import attrgetter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from millifix.constants import EARTH_ROTATION_RAD_PER_S, SPEED_OF_LIGHT_M_PER_S
from millifix.numerics.arrays import Floats
from millifix.numerics.compiling import compiled
from millifix.orbits import glonass
from millifix.orbits.ephemeris import TOLD_SIGNALS, Ephemeris

Table = NDArray[np.void]

# Each system fits its orbits with its own gravitational constant (m^3/s^2) and Earth rate (rad/s).
_EARTH = {
    "G": (3.986005e14, EARTH_ROTATION_RAD_PER_S),
    "J": (3.986005e14, EARTH_ROTATION_RAD_PER_S),
    "E": (3.986004418e14, EARTH_ROTATION_RAD_PER_S),
    "C": (3.986004418e14, 7.292115e-5),
    "S": (3.986005e14, EARTH_ROTATION_RAD_PER_S),
    "R": (glonass.GM_M3_PER_S2, glonass.EARTH_RATE_RAD_PER_S),
}
_GEO_TILT_RAD = math.radians(-5.0)

_TIMES = ("toe_s", "toc_s", "toe_of_week_s")
_TERMS = (
    "sqrt_a_sqrt_m",
    "eccentricity",
    "inclination_rad",
    "node_longitude_rad",
    "perigee_argument_rad",
    "mean_anomaly_rad",
    "mean_motion_difference_rad_per_s",
    "inclination_rate_rad_per_s",
    "node_rate_rad_per_s",
    "cuc_rad",
    "cus_rad",
    "crc_m",
    "crs_m",
    "cic_rad",
    "cis_rad",
    "semi_major_axis_rate_m_per_s",
    "mean_motion_rate_rad_per_s2",
    "clock_bias_s",
    "clock_drift_s_per_s",
    "clock_drift_rate_s_per_s2",
    "group_delay_s",
    "l5_group_delay_s",
)
ELEMENTS = np.dtype(
    [(name, "<i8") for name in _TIMES]
    + [(name, "<f8") for name in (*_TERMS, "gm_m3_per_s2", "earth_rate_rad_per_s")]
    + [("is_tilted", "<i8"), ("unsent", "<i8")]  # the last has a bit for each of TOLD_SIGNALS
    + [("has_state", "<i8"), ("state_ecef", "<f8", (9,))]
    + [("is_integrated", "<i4"), ("frequency_channel", "<i4")]
)


def elements_table(records: Sequence[Ephemeris]) -> Table:
    """Return one row of ELEMENTS for each record."""
    copied = attrgetter(*_TIMES, *_TERMS)
    rows = [
        (
            *copied(record),
            *_EARTH[record.system],
            _is_tilted(record),
            _unsent(record),
            bool(record.state_ecef),
            record.state_ecef or 0.0,
            record.system == "R",
            record.frequency_channel,
        )
        for record in records
    ]
    return np.array(rows, ELEMENTS)


def _unsent(record: Ephemeris) -> int:
    return sum(1 << TOLD_SIGNALS.index(name) for name in record.unsent_signals)


def _is_tilted(record: Ephemeris) -> bool:
    # The inclination guards against a GEO's number being passed on to a satellite in another orbit.
    return record.message == "D2" and abs(record.inclination_rad) < math.radians(30)


@compiled
def propagate(elements: Table, whole_s: int, offsets_s: Floats) -> tuple[Floats, Floats, Floats, Floats]:
    """Return Earth-fixed positions and velocities, clocks and clock rates, each at its own offset."""
    count = len(elements)
    position_ecef_m = np.empty((count, 3))
    velocity_ecef_m_per_s = np.empty((count, 3))
    clock_s = np.empty(count)
    clock_rate = np.empty(count)
    for row in range(count):
        orbit = elements[row]
        since_toe_s = (whole_s - orbit["toe_s"]) + offsets_s[row]
        position = position_ecef_m[row]
        velocity = velocity_ecef_m_per_s[row]
        if orbit["has_state"]:  # its clock terms include relativity
            relativity_s = 0.0
            relativity_rate = 0.0
            if orbit["is_integrated"]:
                glonass.integrate(orbit["state_ecef"], since_toe_s, position, velocity)
            else:
                _extrapolate(orbit["state_ecef"], since_toe_s, position, velocity)
        else:
            relativity_s, relativity_rate = _place(orbit, since_toe_s, position, velocity)

        # IS-GPS-200, 20.3.3.3.3.1 and 20.3.3.3.3.2
        t = (whole_s - orbit["toc_s"]) + offsets_s[row]
        drift = orbit["clock_drift_s_per_s"]
        drift_rate = orbit["clock_drift_rate_s_per_s2"]
        polynomial_s = orbit["clock_bias_s"] + t * (drift + t * drift_rate)
        clock_s[row] = polynomial_s + relativity_s - orbit["group_delay_s"]
        clock_rate[row] = drift + 2 * t * drift_rate + relativity_rate
    return position_ecef_m, velocity_ecef_m_per_s, clock_s, clock_rate


@compiled
def _extrapolate(state: Floats, t: float, position: Floats, velocity: Floats) -> None:
    """RTCA DO-229, A.4.4.11."""
    for axis in range(3):
        position[axis] = state[axis] + t * (state[3 + axis] + t * state[6 + axis] / 2)
        velocity[axis] = state[3 + axis] + t * state[6 + axis]


@compiled
def _place(orbit: Any, t: float, position: Floats, velocity: Floats) -> tuple[float, float]:
    """Fill in the state `t` seconds after toe, and return the relativistic clock term and its rate.

    IS-GPS-200 table 20-IV, with the two rate terms of BDS-SIS-ICD-B1C 1.0, table 7-9.
    """
    e = orbit["eccentricity"]
    sqrt_a = orbit["sqrt_a_sqrt_m"]
    gm = orbit["gm_m3_per_s2"]
    a_dot = orbit["semi_major_axis_rate_m_per_s"]
    n_dot = orbit["mean_motion_rate_rad_per_s2"]
    a = sqrt_a * sqrt_a + a_dot * t
    n = math.sqrt(gm) / (sqrt_a * sqrt_a * sqrt_a) + orbit["mean_motion_difference_rad_per_s"]
    anomaly = _eccentric_anomaly(orbit["mean_anomaly_rad"] + (n + 0.5 * n_dot * t) * t, e)
    sin_e = math.sin(anomaly)
    cos_e = math.cos(anomaly)
    radius_ratio = 1 - e * cos_e
    root = math.sqrt(1 - e * e)
    anomaly_dot = (n + n_dot * t) / radius_ratio

    phi = math.atan2(root * sin_e, cos_e - e) + orbit["perigee_argument_rad"]
    phi_dot = anomaly_dot * root / radius_ratio
    sin_2 = math.sin(2 * phi)
    cos_2 = math.cos(2 * phi)
    u = phi + orbit["cus_rad"] * sin_2 + orbit["cuc_rad"] * cos_2
    u_dot = phi_dot * (1 + 2 * (orbit["cus_rad"] * cos_2 - orbit["cuc_rad"] * sin_2))
    r = a * radius_ratio + orbit["crs_m"] * sin_2 + orbit["crc_m"] * cos_2
    r_dot = a_dot * radius_ratio + a * e * sin_e * anomaly_dot
    r_dot += 2 * phi_dot * (orbit["crs_m"] * cos_2 - orbit["crc_m"] * sin_2)
    i_dot = orbit["inclination_rate_rad_per_s"]
    i = orbit["inclination_rad"] + i_dot * t + orbit["cis_rad"] * sin_2 + orbit["cic_rad"] * cos_2
    i_dot += 2 * phi_dot * (orbit["cis_rad"] * cos_2 - orbit["cic_rad"] * sin_2)

    # From the orbital plane, by the inclination and the node, to the Earth's axes as they were at toe.
    sin_u = math.sin(u)
    cos_u = math.cos(u)
    position[0] = r * cos_u
    position[1] = r * sin_u
    position[2] = 0.0
    velocity[0] = r_dot * cos_u - r * u_dot * sin_u
    velocity[1] = r_dot * sin_u + r * u_dot * cos_u
    velocity[2] = 0.0
    earth_rate = orbit["earth_rate_rad_per_s"]
    node_dot = orbit["node_rate_rad_per_s"]
    node = orbit["node_longitude_rad"] + node_dot * t - earth_rate * orbit["toe_of_week_s"]
    _turn(position, velocity, 0, i, i_dot)
    if orbit["is_tilted"]:  # BDS-SIS-ICD-B1I 3.0, table 5-11, whose rotations turn the axes instead
        _turn(position, velocity, 2, node, node_dot)
        _turn(position, velocity, 0, -_GEO_TILT_RAD, 0.0)
        node = 0.0
        node_dot = 0.0
    _turn(position, velocity, 2, node - earth_rate * t, node_dot - earth_rate)

    relativity_s = -2 * math.sqrt(gm) / SPEED_OF_LIGHT_M_PER_S**2 * e * sqrt_a
    return relativity_s * sin_e, relativity_s * cos_e * anomaly_dot


@compiled
def _eccentric_anomaly(mean_anomaly_rad: float, eccentricity: float) -> float:
    anomaly_rad = mean_anomaly_rad
    for _ in range(20):
        residual_rad = anomaly_rad - eccentricity * math.sin(anomaly_rad) - mean_anomaly_rad
        step_rad = residual_rad / (1 - eccentricity * math.cos(anomaly_rad))
        anomaly_rad -= step_rad
        if abs(step_rad) < 1e-7:  # Newton's method leaves less than the square of its last step
            break
    return anomaly_rad


@compiled
def _turn(position: Floats, velocity: Floats, axis: int, angle_rad: float, rate_rad_per_s: float) -> None:
    """Turn a state anticlockwise about one axis, in place, by an angle that is itself changing."""
    j = (axis + 1) % 3
    k = (axis + 2) % 3
    sine = math.sin(angle_rad)
    cosine = math.cos(angle_rad)
    position_j = position[j]
    velocity_j = velocity[j]
    position[j] = cosine * position_j - sine * position[k]
    position[k] = sine * position_j + cosine * position[k]
    velocity[j] = cosine * velocity_j - sine * velocity[k] - rate_rad_per_s * position[k]
    velocity[k] = sine * velocity_j + cosine * velocity[k] + rate_rad_per_s * position[j]
