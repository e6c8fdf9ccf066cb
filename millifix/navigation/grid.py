"""Rough places and times from which the integers come out right.

Doppler positioning is done on the same grid as the search that backs it up. Scoring cells needs no
starting point and cannot diverge, and it works when Doppler has no sign, which iteration does not.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum
from functools import cache
from typing import NamedTuple

import numpy as np

from millifix.constants import SPEED_OF_LIGHT_M_PER_S
from millifix.geodesy.wgs84 import EQUATORIAL_RADIUS_M, ecef_from_geodetic, enu_axes
from millifix.hints import Prior, SteadyClock
from millifix.measurement import Measurement
from millifix.navigation import grid_kernels
from millifix.navigation.geometry import MILLISECOND_M, USUAL_FLIGHT_S
from millifix.numerics.arrays import Floats, Integers
from millifix.orbits.sky import Orbits
from millifix.orbits.time import GpsTime

# A cell is 90 km across and a minute long, so the integers come out right from the nearest centre.
WORLD_CELLS = 63_000
STEP_S = 60.0
CELL_RADIUS_M = 64_000.0  # no place is further from the nearest centre

_CELLS_PER_S = 15e6  # measured: testing one cell at one time
_MOST_STARTS = 12
_SAME_START_M = 3_000.0
_CHI_SQUARE_LIMIT = 120.0  # admits a balloon at 45 km, or one range that is 1.5 km out


class DopplerGate(Enum):
    """The rms Doppler residual, in hertz, up to which a cell's code phases are tested."""

    # Judgements, which allow for a cell's size (45 Hz), its minute (27 Hz) and weak peaks' noise.
    STILL = 150.0  # or as slow as a car
    MOVING = 60.0  # after fitting a velocity
    NONE = math.inf


class Start(NamedTuple):
    position_ecef_m: Floats
    time: GpsTime
    hypothesis_count: float  # cells whose Dopplers fit as well, in any of which code phases might agree


@cache
def lattice(count: int) -> Floats:
    """Evenly spread unit vectors on Fibonacci's spiral, from the north pole outward."""
    turns = np.arange(count)
    z = 1 - 2 * turns / (count - 1)
    angles = turns * math.pi * (3 - math.sqrt(5))
    radii = np.sqrt(1 - z**2)
    return np.column_stack([radii * np.cos(angles), radii * np.sin(angles), z])


@dataclass(frozen=True)
class Region:
    """The places within a prior, or all of them, and the times within `span_s` of `time`."""

    prior: Prior | None
    time: GpsTime
    span_s: float
    height_m: float | None = None  # in place of the prior's, or of zero
    clock: SteadyClock | None = None
    rival_count: int = 0  # if a search over time proposed it, how many regions that search proposed

    @property
    def cell_count(self) -> int:
        if self.prior is None:
            return WORLD_CELLS
        if self.prior.uncertainty_m <= 40_000:
            return 1
        angle = min((self.prior.uncertainty_m + 70_000) / EQUATORIAL_RADIUS_M, math.pi)
        return math.ceil(WORLD_CELLS * (1 - math.cos(angle)) / 2)

    @property
    def steps_each_way(self) -> int:
        return max(math.ceil(self.span_s / STEP_S - 0.5), 0)

    @property
    def size(self) -> int:
        return self.cell_count * (2 * self.steps_each_way + 1)

    @property
    def work_s(self) -> float:
        """The work of testing every cell against one set of measurements."""
        return self.size / _CELLS_PER_S


def gates_for(usable: Sequence[Measurement], region: Region, thorough: bool) -> list[DopplerGate]:
    """The speeds to allow for, slowest first."""
    if not all(m.has_doppler for m in usable):
        return [DopplerGate.NONE]
    if region.height_m:
        return [DopplerGate.STILL, DopplerGate.NONE]
    if thorough:
        return [DopplerGate.STILL, DopplerGate.MOVING, DopplerGate.NONE]
    return [DopplerGate.STILL]


class Grid:
    """A region's cells, and the satellites at each of its times."""

    def __init__(self, region: Region, orbits: Orbits, mirror_hz: float | None) -> None:
        self._mirror_hz = math.nan if mirror_hz is None else mirror_hz
        self.region = region
        self._prior = region.prior
        self.cells = lattice(WORLD_CELLS)
        self._height_m = 0.0
        if prior := region.prior:
            axes = enu_axes(math.radians(prior.latitude_deg), math.radians(prior.longitude_deg))
            self.cells = self.cells[: region.cell_count] @ axes
            self._height_m = prior.height_m
        self._height_m = float(self._height_m if region.height_m is None else region.height_m)
        reach = region.steps_each_way
        self.times = [region.time.plus(step * STEP_S) for step in range(-reach, reach + 1)]
        self.skies = skies = [orbits.sky_at(time) for time in self.times]
        self._rows = {name: row for row, name in enumerate({n for sky in skies for n in sky.satellites})}
        self._tracks = np.full((len(skies), len(self._rows), grid_kernels.TRACK_COLUMNS), np.nan)
        for tracks, sky in zip(self._tracks, skies, strict=True):
            now = sky.states(-USUAL_FLIGHT_S)
            soon = sky.states(1 - USUAL_FLIGHT_S)
            columns = np.column_stack(
                [
                    now.position_ecef_m,
                    now.velocity_ecef_m_per_s,
                    soon.velocity_ecef_m_per_s - now.velocity_ecef_m_per_s,
                    now.clock_s * SPEED_OF_LIGHT_M_PER_S,
                ]
            )
            columns[~sky.healthy] = np.nan
            tracks[[self._rows[name] for name in sky.satellites]] = columns
        self._ever_healthy = np.isfinite(self._tracks[:, :, 0]).any(axis=0).tolist()
        self._last: tuple[tuple[str, ...], tuple[Floats, Floats, Integers]] | None = None

    @property
    def satellites(self) -> list[str]:
        """Those with a healthy orbit at some time of the region."""
        return sorted(name for name, row in self._rows.items() if self._ever_healthy[row])

    def tracks(self, step: int, satellites: Sequence[str]) -> Floats:
        """Their states at one of `times`, as `grid_kernels` has them. NaN where there is no healthy orbit."""
        tracks: Floats = self._tracks[step].take([self._rows[name] for name in satellites], axis=0)
        return tracks

    def usable(self, measurements: Sequence[Measurement]) -> list[Measurement]:
        """Those with a healthy orbit at some time of the region."""
        rows = self._rows
        return [m for m in measurements if m.satellite in rows and self._ever_healthy[rows[m.satellite]]]

    def doppler_places(self, measurements: Sequence[Measurement], count: int, apart_m: float) -> list[Prior]:
        """The places at which a slow receiver would best have seen these Dopplers, best first."""
        _, cells, _ = self._in_view(measurements)
        residuals_hz = self._residuals_hz(measurements, DopplerGate.STILL)
        places: list[Prior] = []
        while len(places) < count and len(cells) and residuals_hz.min() < DopplerGate.STILL.value:
            x, y, z = best = cells[residuals_hz.argmin()]
            latitude_deg = math.degrees(math.asin(z))
            longitude_deg = math.degrees(math.atan2(y, x))
            places.append(
                Prior(latitude_deg=latitude_deg, longitude_deg=longitude_deg, uncertainty_m=apart_m)
            )
            residuals_hz[cells @ best > math.cos(apart_m / EQUATORIAL_RADIUS_M)] = math.inf
        return places

    def starts(self, measurements: Sequence[Measurement], gate: DopplerGate) -> list[Start]:
        """Distinct places and times at which the code phases roughly agree, likeliest first."""
        tracks, cells, steps = self._in_view(measurements)
        residuals_hz = self._residuals_hz(measurements, gate)
        passed = np.flatnonzero(residuals_hz <= gate.value)
        residuals_hz = residuals_hz[passed]
        steps = steps[passed]
        fractions_m = np.array([m.code_phase_s for m in measurements]) * SPEED_OF_LIGHT_M_PER_S
        fits = grid_kernels.fit_code_phases(
            cells[passed], steps, tracks, fractions_m, self._height_m, _CHI_SQUARE_LIMIT
        )
        costs = fits[:, 4] + (residuals_hz / 25) ** 2
        starts: list[Start] = []
        while len(starts) < _MOST_STARTS and len(costs) and np.isfinite(costs[best := costs.argmin()]):
            rivals = int((residuals_hz <= residuals_hz[best] + 10).sum()) * self._prior_share(fits[best, :3])
            starts.append(Start(fits[best, :3], self.times[steps[best]].plus(float(fits[best, 3])), rivals))
            costs[np.abs(fits[:, :3] - fits[best, :3]).max(axis=1) < _SAME_START_M] = math.inf
        return starts

    def _prior_share(self, position_ecef_m: Floats) -> float:
        """The share of wrong solutions that would land as near the prior as this one did."""
        if self._prior is None:
            return 1.0
        prior = self._prior
        centre = ecef_from_geodetic(math.radians(prior.latitude_deg), math.radians(prior.longitude_deg), 0.0)
        reach_m = max(prior.uncertainty_m, math.dist(position_ecef_m, centre), 15_000.0)
        return min(reach_m / (MILLISECOND_M / 2), 1.0) ** 2

    def _in_view(self, measurements: Sequence[Measurement]) -> tuple[Floats, Floats, Integers]:
        names = tuple(m.satellite for m in measurements)
        if self._last is None or self._last[0] != names:
            tracks = self._tracks.take([self._rows[name] for name in names], axis=1)
            steps, cells = grid_kernels.visible_cells(self.cells, tracks, self._height_m)
            self._last = names, (tracks, self.cells[cells], steps)
        return self._last[1]

    def _residuals_hz(self, measurements: Sequence[Measurement], gate: DopplerGate) -> Floats:
        tracks, cells, steps = self._in_view(measurements)
        if gate is DopplerGate.NONE:
            return np.zeros(len(cells))
        dopplers_hz = np.array([m.doppler_hz for m in measurements])
        moving = gate is DopplerGate.MOVING
        return grid_kernels.doppler_residuals(cells, steps, tracks, dopplers_hz, self._mirror_hz, moving)
