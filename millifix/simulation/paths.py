"""Each signal's delay to the receiver. Written apart from the solver's model, so each checks the other."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from millifix.constants import EARTH_ROTATION_RAD_PER_S, L1_HZ, SPEED_OF_LIGHT_M_PER_S
from millifix.geodesy.wgs84 import ecef_from_geodetic, enu_axes, geodetic_from_ecef
from millifix.navigation.atmosphere import TYPICAL_IONOSPHERE, ionosphere_delay_m, troposphere_delay_m
from millifix.numerics.arrays import Floats
from millifix.orbits.sky import Sky


@dataclass(frozen=True, kw_only=True)
class Receiver:
    """An antenna at the first sample, moving with a steady acceleration."""

    latitude_deg: float
    longitude_deg: float
    height_m: float
    velocity_enu_m_per_s: tuple[float, float, float]
    acceleration_enu_m_per_s2: Sequence[float] = (0.0, 0.0, 0.0)

    def position_ecef_m(self, elapsed_s: float) -> Floats:
        place_rad = math.radians(self.latitude_deg), math.radians(self.longitude_deg)
        moved_enu_m = elapsed_s * (
            self.velocity_enu_m_per_s + np.array(self.acceleration_enu_m_per_s2) * elapsed_s / 2
        )
        moved_ecef_m: Floats = moved_enu_m @ enu_axes(*place_rad)
        return ecef_from_geodetic(*place_rad, float(self.height_m)) + moved_ecef_m


@dataclass(frozen=True, kw_only=True, eq=False)
class Paths:
    """One entry a satellite. A delay is the GPS time of arrival less the satellite clock's at sending."""

    code_delay_s: Floats
    carrier_delay_s: Floats
    azimuth_rad: Floats
    elevation_rad: Floats


def trace(sky: Sky, receiver: Receiver, elapsed_s: float) -> Paths:
    """Solve the light-time equation for the signals that arrive `elapsed_s` after the sky's time."""
    position_ecef_m = receiver.position_ecef_m(elapsed_s)
    flight_s = np.full(len(sky), 0.08)
    for _ in range(3):  # each round gains five digits
        states = sky.states(elapsed_s - flight_s)
        # The Earth turns under the signal (IS-GPS-200, 20.3.3.4.3.4).
        x, y, z = states.position_ecef_m.T
        turned = (x + 1j * y) * np.exp(-1j * EARTH_ROTATION_RAD_PER_S * flight_s)
        sight_ecef_m = np.column_stack((turned.real, turned.imag, z)) - position_ecef_m
        flight_s = np.linalg.norm(sight_ecef_m, axis=1) / SPEED_OF_LIGHT_M_PER_S

    latitude_rad, longitude_rad, height_m = geodetic_from_ecef(position_ecef_m)
    east, north, up = enu_axes(latitude_rad, longitude_rad) @ sight_ecef_m.T
    azimuth_rad = np.arctan2(east, north)
    elevation_rad = np.arctan2(up, np.hypot(east, north))
    model = sky.ionosphere.coefficients if sky.ionosphere else TYPICAL_IONOSPHERE
    # The model has a step at dawn and dusk. Holding its time keeps that step from passing for Doppler.
    ionosphere_m = np.array(
        [
            ionosphere_delay_m(model, latitude_rad, longitude_rad, *direction, sky.time.seconds_of_week)
            for direction in zip(azimuth_rad, elevation_rad, strict=True)
        ]
    )
    ionosphere_m *= (L1_HZ / sky.carrier_hz) ** 2
    troposphere_m = np.array([troposphere_delay_m(height_m, elevation) for elevation in elevation_rad])

    vacuum_s = flight_s - states.clock_s
    return Paths(
        code_delay_s=vacuum_s + (troposphere_m + ionosphere_m) / SPEED_OF_LIGHT_M_PER_S,
        carrier_delay_s=vacuum_s + (troposphere_m - ionosphere_m) / SPEED_OF_LIGHT_M_PER_S,
        azimuth_rad=azimuth_rad,
        elevation_rad=elevation_rad,
    )
