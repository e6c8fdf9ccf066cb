"""The satellites' ranges over a patch of the Earth and a minute, and the tiles that cover those."""

import math
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from millifix.acquisition.backend import POOLED_CELLS
from millifix.collective import kernels
from millifix.geodesy.wgs84 import EQUATORIAL_RADIUS_M, ecef_from_geodetic, enu_axes
from millifix.navigation.geometry import MILLISECOND_M, USUAL_FLIGHT_S, view_from
from millifix.navigation.solver import model_sigmas_m
from millifix.navigation.velocity import still_dopplers_hz
from millifix.numerics.arrays import Floats, Integers
from millifix.orbits.sky import Sky

EAST, NORTH, UP, TIME, BIAS = range(5)
"""A state: metres east and north of the origin, height, seconds after the sky's time, and bias in metres."""

CELL_M = MILLISECOND_M / POOLED_CELLS
MASK_RAD = math.radians(5)  # lower satellites are seldom received, and multipath is worst there

# Each moves a range by about one cell of delay, so finer tiles would cost more and tell nothing more.
_TILE = np.array([4_000.0, 4_000.0, 7_000.0, 6.0])


class Volume(NamedTuple):
    """A disc on the ground, and spans of height and time."""

    radius_m: float
    lowest_m: float
    highest_m: float
    span_s: float


class Tiles(NamedTuple):
    """Boxes of one size in state space."""

    states: Floats  # their centres
    halves: Floats  # half of each side


@lru_cache(maxsize=8)
def tiles_of(volume: Volume) -> Tiles:
    """Tiles that cover a volume about the origin, at a bias of zero."""
    middles = np.array([0.0, 0.0, (volume.lowest_m + volume.highest_m) / 2, 0.0])
    reaches = np.array([volume.radius_m, volume.radius_m, volume.highest_m - middles[UP], volume.span_s])
    counts = np.ceil(2 * reaches / _TILE - 1e-9).clip(1).astype(np.int64)
    halves = reaches / counts
    axes = [(2 * np.arange(count) + 1 - count) * half for count, half in zip(counts, halves, strict=True)]
    offsets = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, 4)
    nearest_m = np.hypot(*np.maximum(np.abs(offsets[:, :UP]) - halves[:UP], 0).T)
    centres = offsets[nearest_m <= volume.radius_m] + middles
    return Tiles(np.column_stack([centres, np.zeros(len(centres))]), np.append(halves, CELL_M / 2))


class SkyMotion(NamedTuple):
    """By satellite of a sky, at the usual time of sending."""

    position_ecef_m: Floats
    velocity_ecef_m_per_s: Floats
    acceleration_ecef_m_per_s2: Floats

    @classmethod
    def of(cls, sky: Sky) -> "SkyMotion":
        now = sky.states(-USUAL_FLIGHT_S)
        soon = sky.states(1 - USUAL_FLIGHT_S)
        change = soon.velocity_ecef_m_per_s - now.velocity_ecef_m_per_s
        return cls(now.position_ecef_m, now.velocity_ecef_m_per_s, change)


@dataclass(frozen=True, eq=False)
class LocalGeometry:
    """Good to a few metres within 100 km and a minute of its origin, which is on the ellipsoid.

    A state's bias includes the part of its other elements that all ranges share. That keeps the elements
    nearly independent, so that a box in state space is close to the shape of the posterior.
    """

    sky: Sky  # the healthy satellites above the mask
    origin_ecef_m: Floats
    axes: Floats
    elevations_rad: Floats
    sigmas_m: Floats  # of what the model leaves in each range
    model: Floats  # by satellite along the rows: position, velocity and acceleration in ENU, and a constant
    common: Floats  # the mean slope of range with each of the first four elements
    slopes: Floats  # by satellite and element, less that

    @classmethod
    def at(cls, normal: Floats, sky: Sky, motion: SkyMotion | None = None) -> "LocalGeometry":
        """`normal` is the ellipsoid's unit normal at the origin. Origins can share the sky's `motion`."""
        motion = motion or SkyMotion.of(sky)
        latitude_rad = math.asin(min(max(normal[2], -1.0), 1.0))
        longitude_rad = math.atan2(normal[1], normal[0])
        origin = ecef_from_geodetic(latitude_rad, longitude_rad, 0.0)
        axes = enu_axes(latitude_rad, longitude_rad)
        view = view_from(sky, origin)
        rows = np.flatnonzero(sky.healthy & (view.elevation_rad > MASK_RAD))
        sigmas_m = model_sigmas_m(sky, view)[rows]
        sky = sky.take(rows)
        directions = view.direction_enu[rows]
        distances_m = np.linalg.norm(motion.position_ecef_m[rows] - origin, axis=1)
        model = np.vstack(
            [
                directions.T * distances_m,
                axes @ motion.velocity_ecef_m_per_s[rows].T,
                axes @ motion.acceleration_ecef_m_per_s2[rows].T,
                view.pseudorange_m[rows] - distances_m,
            ]
        )
        slopes = np.column_stack([-directions, view.rate_m_per_s[rows]])
        common = slopes.sum(axis=0) / max(len(rows), 1)
        slopes = np.column_stack([slopes - common, np.ones(len(rows))])
        return cls(sky, origin, axes, view.elevation_rad[rows], sigmas_m, model, common, slopes)

    def take(self, rows: Integers) -> "LocalGeometry":
        """The same states, for these satellites."""
        return replace(
            self,
            sky=self.sky.take(rows),
            elevations_rad=self.elevations_rad[rows],
            sigmas_m=self.sigmas_m[rows],
            model=np.ascontiguousarray(self.model[:, rows]),
            slopes=self.slopes[rows],
        )

    def pseudoranges_m(self, states: Floats) -> Floats:
        return kernels.pseudoranges(self.model, self.common, states)

    def starts(self, states: Floats, cells: int) -> kernels.Starts:
        """By state and satellite: the whole cells of delay in its pseudorange, modulo `cells`."""
        return kernels.whole_cells(self.pseudoranges_m(states), CELL_M, cells)

    def position_ecef_m(self, state: Floats) -> Floats:
        drop_m = (state[EAST] ** 2 + state[NORTH] ** 2) / (2 * EQUATORIAL_RADIUS_M)
        position: Floats = self.origin_ecef_m + (state[:TIME] - [0, 0, drop_m]) @ self.axes
        return position

    def dopplers_hz(self, state: Floats) -> Floats:
        """For a receiver at rest with a perfect oscillator."""
        return still_dopplers_hz(view_from(self.sky, self.position_ecef_m(state), float(state[TIME])))
