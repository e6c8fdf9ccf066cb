"""WGS 84 coordinates. Everything here is compiled, so that other kernels can call it."""

import math

import numpy as np

from millifix.numerics.arrays import Floats
from millifix.numerics.compiling import compiled

EQUATORIAL_RADIUS_M = 6_378_137.0
FLATTENING = 1 / 298.257223563
POLAR_RADIUS_M = EQUATORIAL_RADIUS_M * (1 - FLATTENING)
ECCENTRICITY_SQUARED = FLATTENING * (2 - FLATTENING)


@compiled
def ecef_from_geodetic(latitude_rad: float, longitude_rad: float, height_m: float) -> Floats:
    """Return the Earth-fixed position, in metres, of a point above the ellipsoid."""
    sine = math.sin(latitude_rad)
    normal_m = EQUATORIAL_RADIUS_M / math.sqrt(1 - ECCENTRICITY_SQUARED * sine * sine)
    from_axis_m = (normal_m + height_m) * math.cos(latitude_rad)
    position_ecef_m = np.empty(3)
    position_ecef_m[0] = from_axis_m * math.cos(longitude_rad)
    position_ecef_m[1] = from_axis_m * math.sin(longitude_rad)
    position_ecef_m[2] = (normal_m * (1 - ECCENTRICITY_SQUARED) + height_m) * sine
    return position_ecef_m


@compiled
def geodetic_from_ecef(position_ecef_m: Floats) -> tuple[float, float, float]:
    """Return latitude and longitude in radians and height in metres, finite for any finite input.

    Bowring's iteration (Survey Review 23, 1976), with a height formula that holds at the poles.
    """
    x = position_ecef_m[0]
    y = position_ecef_m[1]
    z = position_ecef_m[2]
    a = EQUATORIAL_RADIUS_M
    b = POLAR_RADIUS_M
    e2 = ECCENTRICITY_SQUARED
    p = math.hypot(x, y)
    reduced = math.atan2(z, (1 - FLATTENING) * p)
    latitude_rad = 0.0
    for _ in range(2):
        # Within 43 km of the centre the second argument would go negative, and past the pole.
        latitude_rad = math.atan2(
            z + e2 / (1 - e2) * b * math.sin(reduced) ** 3, max(p - e2 * a * math.cos(reduced) ** 3, 0.0)
        )
        reduced = math.atan2((1 - FLATTENING) * math.sin(latitude_rad), math.cos(latitude_rad))
    sine = math.sin(latitude_rad)
    height_m = p * math.cos(latitude_rad) + z * sine - a * math.sqrt(1 - e2 * sine * sine)
    return latitude_rad, math.atan2(y, x), height_m


@compiled
def enu_axes(latitude_rad: float, longitude_rad: float) -> Floats:
    """Return the local east, north and up directions as rows of Earth-fixed unit vectors."""
    sin_lat = math.sin(latitude_rad)
    cos_lat = math.cos(latitude_rad)
    sin_lon = math.sin(longitude_rad)
    cos_lon = math.cos(longitude_rad)
    axes = np.empty((3, 3))
    axes[0, 0] = -sin_lon
    axes[0, 1] = cos_lon
    axes[0, 2] = 0.0
    axes[1, 0] = -sin_lat * cos_lon
    axes[1, 1] = -sin_lat * sin_lon
    axes[1, 2] = cos_lat
    axes[2, 0] = cos_lat * cos_lon
    axes[2, 1] = cos_lat * sin_lon
    axes[2, 2] = sin_lat
    return axes
