"""GLONASS's orbits, which are integrated from a state vector (GLONASS ICD 5.1, A.3.1.2).

Its frame, PZ-90.11, is within a centimetre of WGS 84. Before 2014 it was some 0.4 m away.
"""

import math

from millifix.numerics.arrays import Floats
from millifix.numerics.compiling import compiled

GM_M3_PER_S2 = 3.986004418e14
EARTH_RATE_RAD_PER_S = 7.292115e-5
_J2 = 1.08262575e-3
_RADIUS_M = 6_378_136.0
_LONGEST_STEP_S = 180.0  # errs by under a centimetre a step

_Vector = tuple[float, float, float]


@compiled
def integrate(state: Floats, t: float, position: Floats, velocity: Floats) -> None:
    """Fill in the state `t` seconds after the record's, by fourth-order Runge-Kutta."""
    steps = int(abs(t) / _LONGEST_STEP_S) + 1
    h = t / steps
    r = (state[0], state[1], state[2])
    v = (state[3], state[4], state[5])
    for _ in range(steps):
        a1 = _acceleration(r, v, state)
        v2 = _moved(v, a1, h / 2)
        a2 = _acceleration(_moved(r, v, h / 2), v2, state)
        v3 = _moved(v, a2, h / 2)
        a3 = _acceleration(_moved(r, v2, h / 2), v3, state)
        v4 = _moved(v, a3, h)
        a4 = _acceleration(_moved(r, v3, h), v4, state)
        r = _moved(_moved(_moved(_moved(r, v, h / 6), v2, h / 3), v3, h / 3), v4, h / 6)
        v = _moved(_moved(_moved(_moved(v, a1, h / 6), a2, h / 3), a3, h / 3), a4, h / 6)
    position[0], position[1], position[2] = r
    velocity[0], velocity[1], velocity[2] = v


@compiled
def _moved(start: _Vector, rate: _Vector, t: float) -> _Vector:
    return start[0] + rate[0] * t, start[1] + rate[1] * t, start[2] + rate[2] * t


@compiled
def _acceleration(r: _Vector, v: _Vector, state: Floats) -> _Vector:
    """Gravity with the Earth's bulge, the turning frame, and the record's own term for the Sun and Moon."""
    squared = r[0] ** 2 + r[1] ** 2 + r[2] ** 2
    central = GM_M3_PER_S2 / (squared * math.sqrt(squared))
    bulge = 1.5 * _J2 * central * _RADIUS_M**2 / squared
    inward = central + bulge * (1 - 5 * r[2] ** 2 / squared)
    w = EARTH_RATE_RAD_PER_S
    return (
        (w * w - inward) * r[0] + 2 * w * v[1] + state[6],
        (w * w - inward) * r[1] - 2 * w * v[0] + state[7],
        -(inward + 2 * bulge) * r[2] + state[8],
    )
