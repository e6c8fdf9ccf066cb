"""Invented satellites in the orbits of the real systems. The same time always gives the same sky."""

import math
from dataclasses import dataclass
from datetime import UTC, datetime
from random import Random

from millifix.constants import EARTH_ROTATION_RAD_PER_S
from millifix.errors import InputError
from millifix.orbits.ephemeris import MESSAGES, Ephemeris, behind_gps_s
from millifix.orbits.sky import Orbits
from millifix.orbits.state_vectors import state_record
from millifix.orbits.time import DAY_S, WEEK_S, GpsTime

RECORD_INTERVAL_S = 7200

# Clocks wander slowly instead of drifting for ever, so that they stay within a millisecond at any date.
_CLOCK_MEAN_S = 8e-4
_CLOCK_WANDER_S = 1e-4
_CLOCK_WANDER_RAD_PER_S = math.tau / (400 * DAY_S)

# From here on the sky has the newer signals, as the real one then had. Earlier skies have none of them.
_MODERN_FROM_S = GpsTime.from_utc(datetime(2026, 1, 1, tzinfo=UTC)).whole_s
_GPS_III = ("G01", "G04", "G11", "G14", "G18", "G20", "G21", "G23", "G28")
_QZSS_HEALTH = {"J04": 16, "J08": 16}  # which flags C/A, for they send C/B. The others flag C/B
_WAAS_LONGITUDES_DEG = {"S31": -117.0, "S33": -129.0, "S35": -125.0}
_WAAS_INTERVAL_S = 600
_GEOSTATIONARY_RADIUS_M = 42_164_170.0


@dataclass(frozen=True, kw_only=True)
class _Shell:
    """A Walker pattern: satellites spread evenly over evenly spaced planes."""

    system: str
    numbers: tuple[int, ...]
    planes: int
    revolutions_per_day: float
    inclination_deg: float
    eccentricity: float
    longitude_deg: float  # of the first satellite in 1980; geosynchronous shells stay there
    node_rate_rad_per_s: float
    # As the system's specification has them, or one record would not join the next.
    gm_m3_per_s2: float = 3.986005e14
    earth_rate_rad_per_s: float = EARTH_ROTATION_RAD_PER_S
    is_modern: bool = False


_SHELLS = (
    _Shell(
        system="G",
        numbers=tuple(range(1, 31)),
        planes=6,
        revolutions_per_day=2,
        inclination_deg=55,
        eccentricity=0.01,
        longitude_deg=0,
        node_rate_rad_per_s=-8e-9,
    ),
    _Shell(
        system="E",
        numbers=tuple(range(1, 25)),
        planes=3,
        revolutions_per_day=17 / 10,
        inclination_deg=56,
        eccentricity=0.0003,
        longitude_deg=25,
        node_rate_rad_per_s=-5.5e-9,
        gm_m3_per_s2=3.986004418e14,
    ),
    _Shell(
        system="C",
        numbers=(*range(19, 31), *range(32, 38), *range(41, 47)),
        planes=3,
        revolutions_per_day=13 / 7,
        inclination_deg=55,
        eccentricity=0.0007,
        longitude_deg=80,
        node_rate_rad_per_s=-6.8e-9,
        gm_m3_per_s2=3.986004418e14,
        earth_rate_rad_per_s=7.292115e-5,
    ),
    _Shell(
        system="C",
        numbers=(38, 39, 40),
        planes=3,
        revolutions_per_day=1,
        inclination_deg=55,
        eccentricity=0.002,
        longitude_deg=118,
        node_rate_rad_per_s=-1.8e-9,
        gm_m3_per_s2=3.986004418e14,
        earth_rate_rad_per_s=7.292115e-5,
    ),
    _Shell(
        system="J",
        numbers=(2, 3, 4),
        planes=3,
        revolutions_per_day=1,
        inclination_deg=41,
        eccentricity=0.075,
        longitude_deg=139,
        node_rate_rad_per_s=-2.5e-9,
    ),
    *(
        _Shell(
            system="J",
            numbers=(number,),
            planes=1,
            revolutions_per_day=1,
            inclination_deg=1,
            eccentricity=0.0002,
            longitude_deg=longitude_deg,
            node_rate_rad_per_s=-2.5e-9,
            is_modern=True,
        )
        for number, longitude_deg in ((7, 127.0), (8, 90.5))
    ),
)


def simulate_orbits(start: datetime, end: datetime | None = None) -> Orbits:
    """Return invented orbits for `simulate`, which cover the time `start`, or the period up to `end`.

    The orbits are not those of the real satellites, so they cannot solve a real capture.

    Examples:
        >>> from datetime import UTC, datetime
        >>> len(simulate_orbits(datetime(2024, 6, 1, 12, tzinfo=UTC))) > 0
        True
    """
    return Orbits(constellation(start, end))


def constellation(start: datetime, end: datetime | None = None) -> list[Ephemeris]:
    """Return records of GPS, Galileo, BeiDou and QZSS, two hours apart, that bracket the span.

    From 2026 they show who sends L1C and L1C/B, and WAAS has records too.
    """
    first_s, last_s = (GpsTime.from_utc(time).whole_s for time in (start, end or start))
    if last_s < first_s:
        raise InputError("end is before start. Swap them.", field="end")
    issues = range(first_s // RECORD_INTERVAL_S, last_s // RECORD_INTERVAL_S + 2)
    records = [
        _record(shell, index, issue)
        for issue in issues
        for shell in _SHELLS
        for index in range(len(shell.numbers))
        if not shell.is_modern or issue * RECORD_INTERVAL_S >= _MODERN_FROM_S
    ]
    waas_toes_s = range(issues[0] * RECORD_INTERVAL_S, issues[-1] * RECORD_INTERVAL_S + 1, _WAAS_INTERVAL_S)
    return records + [
        _waas_record(name, toe_s)
        for toe_s in waas_toes_s
        if toe_s >= _MODERN_FROM_S
        for name in _WAAS_LONGITUDES_DEG
    ]


def _waas_record(satellite: str, toe_s: int) -> Ephemeris:
    longitude_rad = math.radians(_WAAS_LONGITUDES_DEG[satellite])
    x_m, y_m = (_GEOSTATIONARY_RADIUS_M * part(longitude_rad) for part in (math.cos, math.sin))
    return state_record(
        satellite, "SBAS", toe_s, (x_m, y_m, *[0.0] * 7), clock_bias_s=2e-8, fit_interval_s=240
    )


def _record(shell: _Shell, index: int, issue: int) -> Ephemeris:
    satellite = f"{shell.system}{shell.numbers[index]:02d}"
    quirks = Random(satellite)
    system_time_s = issue * RECORD_INTERVAL_S
    toe_s = system_time_s + behind_gps_s(shell.system)

    # Counting revolutions against the node's turn round the Earth makes ground tracks repeat exactly.
    node_turn_rad_per_s = shell.earth_rate_rad_per_s - shell.node_rate_rad_per_s
    mean_motion_rad_per_s = shell.revolutions_per_day * node_turn_rad_per_s
    slot, plane = divmod(index, shell.planes)
    node_rad = math.radians(shell.longitude_deg) + math.tau * plane / shell.planes
    node_rad += shell.earth_rate_rad_per_s * (system_time_s % WEEK_S) - node_turn_rad_per_s * toe_s
    # Each plane trails the last by one step, which gives a geosynchronous shell a single ground track.
    from_node_rad = math.tau * (slot * shell.planes - plane) / len(shell.numbers)
    from_node_rad += quirks.uniform(-0.05, 0.05) + mean_motion_rad_per_s * toe_s
    perigee_rad = -math.pi / 2  # in the south, so that QZSS lingers over Japan
    wander_rad = quirks.uniform(0, math.tau) + _CLOCK_WANDER_RAD_PER_S * toe_s
    health = 0
    issue_of_clock = issue % 256
    if toe_s >= _MODERN_FROM_S and shell.system == "J":
        health = _QZSS_HEALTH.get(satellite, 1)
    if toe_s >= _MODERN_FROM_S and satellite in _GPS_III:
        # The count wraps, as the real ones do, and then does not show L1C for a quarter of the time.
        issue_of_clock = (issue + 256 * _GPS_III.index(satellite)) % 1024

    return Ephemeris(
        satellite=satellite,
        message=MESSAGES[shell.system][0],
        toe_s=toe_s,
        toc_s=toe_s,
        sqrt_a_sqrt_m=(shell.gm_m3_per_s2 / mean_motion_rad_per_s**2) ** (1 / 6),
        eccentricity=shell.eccentricity * quirks.uniform(0.9, 1.1),
        inclination_rad=math.radians(shell.inclination_deg + quirks.uniform(-1, 1)),
        node_longitude_rad=math.remainder(node_rad, math.tau),
        perigee_argument_rad=perigee_rad,
        mean_anomaly_rad=math.remainder(from_node_rad - perigee_rad, math.tau),
        node_rate_rad_per_s=shell.node_rate_rad_per_s,
        clock_bias_s=quirks.uniform(-1, 1) * _CLOCK_MEAN_S + _CLOCK_WANDER_S * math.sin(wander_rad),
        clock_drift_s_per_s=_CLOCK_WANDER_S * _CLOCK_WANDER_RAD_PER_S * math.cos(wander_rad),
        group_delay_s=quirks.uniform(-1.5e-8, 1.5e-8),
        issue_of_data=issue % 256,
        issue_of_clock=issue_of_clock,
        health=health,
    )
