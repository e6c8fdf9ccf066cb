"""GPS almanacs (IS-GPS-200, 20.3.3.5), as records with no harmonic terms, and their Yuma text."""

import math
from collections.abc import Iterable

from millifix.constants import EARTH_ROTATION_RAD_PER_S
from millifix.orbits.ephemeris import Ephemeris
from millifix.orbits.time import WEEK_S, GpsTime

_GM = 3.986005e14  # IS-GPS-200, table 20-IV
_ACCURACY_M = 4096.0  # an almanac is good to kilometres; the figure is a judgement
_LABELS = {
    "Eccentricity": "eccentricity",
    "Time of Applicability(s)": "toe_of_week_s",
    "Orbital Inclination(rad)": "inclination_rad",
    "Rate of Right Ascen(r/s)": "node_rate_rad_per_s",
    "SQRT(A)  (m 1/2)": "sqrt_a_sqrt_m",
    "Right Ascen at Week(rad)": "node_longitude_rad",
    "Argument of Perigee(rad)": "perigee_argument_rad",
    "Mean Anom(rad)": "mean_anomaly_rad",
    "Af0(s)": "clock_bias_s",
    "Af1(s/s)": "clock_drift_s_per_s",
}


def almanac_of(record: Ephemeris, time: GpsTime) -> Ephemeris:
    """Propagate a broadcast record to the almanac's reference time nearest before `time`."""
    toa_s = time.whole_s - time.whole_s % WEEK_S % 4096
    elapsed_s = toa_s - record.toe_s
    weeks = toa_s // WEEK_S - record.toe_s // WEEK_S
    motion = math.sqrt(_GM) / record.sqrt_a_sqrt_m**3 + record.mean_motion_difference_rad_per_s
    node_rad = record.node_longitude_rad + record.node_rate_rad_per_s * elapsed_s
    return Ephemeris(
        satellite=record.satellite,
        message="LNAV",
        toe_s=toa_s,
        toc_s=toa_s,
        sqrt_a_sqrt_m=record.sqrt_a_sqrt_m,
        eccentricity=record.eccentricity,
        inclination_rad=record.inclination_rad,
        node_longitude_rad=math.remainder(node_rad - EARTH_ROTATION_RAD_PER_S * WEEK_S * weeks, math.tau),
        node_rate_rad_per_s=record.node_rate_rad_per_s,
        perigee_argument_rad=record.perigee_argument_rad,
        mean_anomaly_rad=math.remainder(record.mean_anomaly_rad + motion * elapsed_s, math.tau),
        clock_bias_s=record.clock_bias_s + record.clock_drift_s_per_s * (toa_s - record.toc_s),
        clock_drift_s_per_s=record.clock_drift_s_per_s,
        health=record.health,
        accuracy_m=_ACCURACY_M,
    )


def write_yuma(almanacs: Iterable[Ephemeris]) -> str:
    blocks = []
    for each in almanacs:
        week = each.toe_s // WEEK_S % 1024
        prn = each.satellite[1:]
        values = {label: f"{getattr(each, name): .10E}" for label, name in _LABELS.items()}
        fields = {"ID": f" {prn}", "Health": f" {each.health:03}"} | values | {"week": f" {week:4}"}
        lines = "".join(f"{label + ':':27}{value}\n" for label, value in fields.items())
        blocks.append(f"******** Week {week:3} almanac for PRN-{prn} ********\n{lines}\n")
    return "".join(blocks)
