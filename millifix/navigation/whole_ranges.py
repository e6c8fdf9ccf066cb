"""A fix from four satellites or more whose messages gave the time, so that their pseudoranges are whole."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from millifix.constants import SPEED_OF_LIGHT_M_PER_S
from millifix.geodesy.wgs84 import geodetic_from_ecef
from millifix.measurement import Measurement
from millifix.navigation import integrity
from millifix.navigation.candidate import Candidate
from millifix.navigation.solver import solve
from millifix.navigation.velocity import solve_motion
from millifix.numerics.arrays import Floats
from millifix.orbits.sky import Sky
from millifix.orbits.time import GpsTime

FEWEST = 4
_MINKOWSKI = np.array([1.0, 1.0, 1.0, -1.0])


def solve_whole(
    measurements: Sequence[Measurement], sent_at: Mapping[str, GpsTime], sky: Sky
) -> Candidate | None:
    """`sent_at` is when each satellite sent what arrived at one instant, within a second of `sky.time`.

    Four ranges cannot check each other. Parity vouches for each satellite and its millisecond, and the
    place must be the only one that is near the ground with all of them in view.
    """
    rows = {name: row for row, name in enumerate(sky.satellites) if sky.healthy[row]}
    measurements = [m for m in measurements if m.satellite in rows and m.satellite in sent_at]
    if len(measurements) < FEWEST:
        return None
    sky = sky.take(np.array([rows[m.satellite] for m in measurements]))
    sent_s = np.array([sent_at[name].seconds_since(sky.time) for name in sky.satellites])
    sent_s -= sky.states(sent_s).clock_s
    starts = _bancroft(sky.states(sent_s).position_ecef_m, -sent_s * SPEED_OF_LIGHT_M_PER_S)
    solutions = [
        solution
        for start in starts
        if abs(geodetic_from_ecef(start[:3])[2]) < 2e6
        and (
            solution := solve(measurements, sky, start[:3], -start[3] / SPEED_OF_LIGHT_M_PER_S, is_timed=True)
        )
        and integrity.log_odds(solution, 1) > -math.inf
    ]
    if len(solutions) != 1:
        return None
    accuracy_m = integrity.radius_m(solutions[0].covariance, 0.68)
    if accuracy_m > integrity.WORST_ACCURACY_M:
        return None
    return Candidate(
        solution=solutions[0],
        estimate=solutions[0],
        motion=solve_motion(solutions[0], None),
        log_odds=0.0,
        accuracy_m=accuracy_m,
        protection_level_m=math.inf,
    )


def _bancroft(positions_ecef_m: Floats, pseudoranges_m: Floats) -> list[Floats]:
    """Up to two places, each with its clock bias, in closed form (Bancroft 1985). They are starts only,
    as they leave out the atmosphere and the Earth's rotation."""
    rows = np.column_stack([positions_ecef_m, pseudoranges_m])
    sides = np.column_stack([np.ones(len(rows)), rows**2 @ _MINKOWSKI / 2])
    u, v = np.linalg.lstsq(rows, sides, rcond=None)[0].T
    roots = np.roots([u * u @ _MINKOWSKI, 2 * (u * v @ _MINKOWSKI - 1), v * v @ _MINKOWSKI])
    return [(root.real * u + v) * _MINKOWSKI for root in roots if not root.imag]
