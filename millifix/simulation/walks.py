"""Where an invented tracker is at each snapshot of a recording, and what its sensors read."""

import cmath
import math
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime, timedelta

import numpy as np

from millifix.geodesy.wgs84 import ecef_from_geodetic, enu_axes, geodetic_from_ecef

_PACE_M_PER_S = 1.4
_LONGEST_LAP_S = 2000.0


@dataclass(frozen=True)
class Waypoint:
    time: datetime
    latitude_deg: float
    longitude_deg: float
    velocity_enu_m_per_s: tuple[float, float, float]
    temperature_c: float | None = None
    battery_v: float | None = None
    stamp: datetime | None = None  # what its clock shows, if that is not the true time
    rise_m: float = 0.0  # above the scene's height
    loss_db: float = 0.0  # against open sky. Infinite where it has no sky
    offset_hz: float = 0.0  # of its oscillator, beyond the scene's


def walk(
    start: datetime,
    latitude_deg: float,
    longitude_deg: float,
    *,
    count: int,
    interval_s: float,
    velocity_en_m_per_s: tuple[float, float] | None = None,
) -> Iterator[Waypoint]:
    """Go round a winding loop from this place at about a walking pace, or else keep to a given velocity."""
    lap_s = min(1.1 * count * interval_s, _LONGEST_LAP_S)

    def path_m(elapsed_s: float) -> complex:  # east + j north
        if velocity_en_m_per_s is not None:
            return complex(*velocity_en_m_per_s) * elapsed_s
        angle_rad = math.tau * elapsed_s / lap_s
        radius_m = _PACE_M_PER_S * lap_s / math.tau
        return radius_m * (cmath.rect(1 + 0.2 * math.sin(3 * angle_rad), angle_rad) - 1)

    origin_rad = math.radians(latitude_deg), math.radians(longitude_deg)
    origin_ecef_m = ecef_from_geodetic(*origin_rad, 0.0)
    axes = enu_axes(*origin_rad)
    for index in range(count):
        elapsed_s = index * interval_s
        place_m = path_m(elapsed_s)
        velocity = path_m(elapsed_s + 0.5) - path_m(elapsed_s - 0.5)
        place_rad = geodetic_from_ecef(origin_ecef_m + np.array([place_m.real, place_m.imag, 0.0]) @ axes)
        yield Waypoint(
            time=start + timedelta(seconds=elapsed_s),
            latitude_deg=math.degrees(place_rad[0]),
            longitude_deg=math.degrees(place_rad[1]),
            velocity_enu_m_per_s=(velocity.real, velocity.imag, 0.0),
            temperature_c=round(17 + 3 * math.sin(math.tau * index / count), 1),
            battery_v=round(4.1 - 0.2 * index / count, 2),
        )
