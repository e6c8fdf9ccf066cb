"""The height of the ground or the sea as a measurement (van Diggelen 2009, 4.5.4).

It depends on the place, so it is looked up under each solution in turn. Its deviation takes in the relief
of all the ground on which that solution might lie, so steep country gives little help rather than false help.
"""

import math
from collections.abc import Callable

import numpy as np

from millifix.geodesy.geoid import geoid_height_m
from millifix.geodesy.terrain import terrain_in
from millifix.geodesy.wgs84 import ECCENTRICITY_SQUARED, EQUATORIAL_RADIUS_M, enu_axes, geodetic_from_ecef
from millifix.hints import Hints, Prior, Surface
from millifix.navigation.solver import Solution
from millifix.numerics.arrays import Floats

# A judgement. SRTM is within 9 m at 90 % (Rodriguez and others 2006), but sees treetops and roofs. At sea
# it stands for tides, the antenna's height and the geoid's own error.
_SIGMA_M = 10.0
_LEAST_REACH_M = 45.0  # half the spacing of the coarser tiles' posts
_START_REACH_M = 500.0  # a judgement of how far a start is from its solution
_MOST_PASSES = 5  # a judgement. If the height has not settled by then, none is used
_NINE_POINTS = np.array([(east, north) for east in (-1.0, 0.0, 1.0) for north in (-1.0, 0.0, 1.0)])


def surface_of(hints: Hints) -> Surface | None:
    """The declared surface, if its heights can be known. A height that was given takes its place."""
    surface = hints.surface
    prior = hints.prior
    if surface is None or (prior and prior.height_uncertainty_m is not None):
        return None
    return surface if surface.kind == "sea" or (surface.kind == "ground" and surface.terrain_dir) else None


def surface_heights(
    surface: Surface, origin_ecef_m: Floats, offsets_en_m: Floats, reach_m: float
) -> tuple[Floats, Floats]:
    """Ellipsoidal heights and their deviations within `reach_m` of places near an origin. NaN if unknown."""
    latitude_deg, longitude_deg = map(math.degrees, geodetic_from_ecef(origin_ecef_m)[:2])
    if surface.kind == "sea" or surface.terrain_dir is None:
        heights_m = np.zeros((len(offsets_en_m), 1))
    else:
        points_m = offsets_en_m[:, None] + max(reach_m, _LEAST_REACH_M) * _NINE_POINTS
        heights_m = terrain_in(surface.terrain_dir).heights_m(*_degrees(origin_ecef_m, points_m))
    sea_level_m = geoid_height_m(latitude_deg, longitude_deg)
    return sea_level_m + heights_m.mean(axis=1), np.hypot(heights_m.std(axis=1), _SIGMA_M)


def surface_prior(surface: Surface, position_ecef_m: Floats, reach_m: float) -> Prior | None:
    """The surface about a place, as the solver takes a height."""
    heights_m, sigmas_m = surface_heights(surface, position_ecef_m, np.zeros((1, 2)), reach_m)
    if math.isnan(heights_m[0]):
        return None
    latitude_deg, longitude_deg = map(math.degrees, geodetic_from_ecef(position_ecef_m)[:2])
    return Prior(
        latitude_deg=latitude_deg,
        longitude_deg=longitude_deg,
        uncertainty_m=reach_m,
        height_m=float(heights_m[0]),
        height_uncertainty_m=float(sigmas_m[0]),
    )


def solve_on(
    surface: Surface, start_ecef_m: Floats, solve: Callable[[Prior | None], Solution | None]
) -> Solution | None:
    """Solve with the height under the solution, or with none if it is unknown or the ranges deny it."""
    given = surface_prior(surface, start_ecef_m, _START_REACH_M)
    for attempt in range(_MOST_PASSES):
        solution = solve(given)
        if solution is None and given and attempt == 0:  # the start may be far from it, and higher or lower
            given = None
            solution = solve(None)
        if solution is None:
            break
        found = surface_prior(surface, solution.position_ecef_m, _reach_m(solution))
        if _agree(given, found):
            return solution
        given = found
    return solve(None) if given else None


def _reach_m(solution: Solution) -> float:
    """Nine points this far apart spread a little wider than the solution does along its worst axis."""
    return 1.5 * math.sqrt(solution.covariance[0, 0] + solution.covariance[1, 1])


def _agree(given: Prior | None, found: Prior | None) -> bool:
    if not (given and found and given.height_uncertainty_m and found.height_uncertainty_m):
        return given is found
    is_as_sure = 0.8 < given.height_uncertainty_m / found.height_uncertainty_m < 1.25
    return is_as_sure and abs(given.height_m - found.height_m) < found.height_uncertainty_m / 3


def _degrees(origin_ecef_m: Floats, points_en_m: Floats) -> tuple[Floats, Floats]:
    """The latitudes and longitudes of points on the plane that touches the Earth at the origin."""
    latitude_rad, longitude_rad, _ = geodetic_from_ecef(origin_ecef_m)
    stretch = 1 / math.sqrt(1 - ECCENTRICITY_SQUARED * math.sin(latitude_rad) ** 2)
    prime_m = EQUATORIAL_RADIUS_M * stretch
    meridian_m = prime_m * (1 - ECCENTRICITY_SQUARED) * stretch**2
    east, north, up = enu_axes(latitude_rad, longitude_rad)
    normals = up + points_en_m[..., :1] / prime_m * east + points_en_m[..., 1:] / meridian_m * north
    x, y, z = np.moveaxis(normals, -1, 0)
    return np.degrees(np.arctan2(z, np.hypot(x, y))), np.degrees(np.arctan2(y, x))
