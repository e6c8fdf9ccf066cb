"""The broadcast record that best describes some hours of positions, so that any receiver can use them."""

import math

import numpy as np

from millifix.constants import EARTH_ROTATION_RAD_PER_S
from millifix.numerics.arrays import Floats
from millifix.orbits.ephemeris import Ephemeris
from millifix.orbits.propagation import elements_table, propagate
from millifix.orbits.time import WEEK_S

# Finite-difference steps, each of which moves the satellite by about a metre. Three non-singular elements
# come before these in the fit: e cos(perigee), e sin(perigee) and the mean argument of latitude.
_DIFFERENCE_STEPS = {
    "sqrt_a_sqrt_m": 1e-4,
    "inclination_rad": 4e-8,
    "node_longitude_rad": 4e-8,
    **dict.fromkeys(
        ["mean_motion_difference_rad_per_s", "inclination_rate_rad_per_s", "node_rate_rad_per_s"], 5e-12
    ),
    **dict.fromkeys(["cuc_rad", "cus_rad", "cic_rad", "cis_rad"], 4e-8),
    **dict.fromkeys(["crc_m", "crs_m"], 1.0),
}
_SCALES = np.array([4e-8] * 3 + list(_DIFFERENCE_STEPS.values()))
_GPS_SQRT_A = 5153.7


def fit_record(satellite: str, toe_s: int, offsets_s: Floats, positions_ecef_m: Floats) -> Ephemeris:
    """`offsets_s` are evenly spaced about the reference time, and include it."""

    def record(values: Floats) -> Ephemeris:
        e_cos, e_sin, latitude_rad, *others = values.tolist()
        perigee_rad = math.atan2(e_sin, e_cos)
        named = dict(zip(_DIFFERENCE_STEPS, others, strict=True))
        named["node_longitude_rad"] = math.remainder(named["node_longitude_rad"], math.tau)
        return Ephemeris(
            satellite=satellite,
            message="LNAV",
            toe_s=toe_s,
            toc_s=toe_s,
            eccentricity=math.hypot(e_cos, e_sin),
            perigee_argument_rad=perigee_rad,
            mean_anomaly_rad=math.remainder(latitude_rad - perigee_rad, math.tau),
            **named,
        )

    def places(trials: Floats) -> Floats:
        table = elements_table([record(values) for values in trials]).repeat(len(offsets_s))
        return propagate(table, toe_s, np.tile(offsets_s, len(trials)))[0].reshape(len(trials), -1)

    values = _circular_start(toe_s, offsets_s, positions_ecef_m)
    for _ in range(10):
        found = places(values + np.vstack([np.zeros(len(_SCALES)), np.diag(_SCALES)]))
        step = np.linalg.lstsq((found[1:] - found[0]).T, positions_ecef_m.ravel() - found[0])[0]
        values = values + step * _SCALES
        if np.abs(step).max() < 300:
            break
    return record(values)


def _circular_start(toe_s: int, offsets_s: Floats, positions_ecef_m: Floats) -> Floats:
    middle = len(offsets_s) // 2
    level = (positions_ecef_m[:, 0] + 1j * positions_ecef_m[:, 1]) * np.exp(
        1j * EARTH_ROTATION_RAD_PER_S * offsets_s
    )
    before, now, after = np.column_stack([level.real, level.imag, positions_ecef_m[:, 2]])[
        middle - 1 : middle + 2
    ]
    normal = np.cross(before, after)
    inclination_rad = math.atan2(math.hypot(*normal[:2]), normal[2])
    node_rad = math.atan2(normal[0], -normal[1])
    latitude_rad = math.atan2(
        now[2] / math.sin(inclination_rad), now[0] * math.cos(node_rad) + now[1] * math.sin(node_rad)
    )
    node_rad += EARTH_ROTATION_RAD_PER_S * (toe_s % WEEK_S)
    return np.array([0, 0, latitude_rad, _GPS_SQRT_A, inclination_rad, node_rad] + [0.0] * 9)
