"""What moves a navigation satellite (Montenbruck and Gill, Satellite Orbits, chapter 3)."""

import math

import erfa
import numpy as np
from numpy.typing import NDArray
from scipy.interpolate import CubicSpline

from millifix.numerics.arrays import Floats
from millifix.numerics.compiling import compiled
from millifix.orbits.time import DAY_S, GpsTime

# Solar radiation pressure as in CODE's empirical model (ECOM): constants along D (away from the Sun), Y (the
# panels' axis) and B, and a once-per-revolution cosine and sine in B.
RADIATION_TERMS = 5
_EARTH_GM = 3.986004415e14
_SUN_GM = 1.32712440018e20
_MOON_GM = 4.902800066e12
_RADIUS_M = 6_378_136.3
_LOVE_NUMBER = 0.3
_SHADOW_EDGE_M = 4e5  # blurred well beyond the penumbra, so that the integrator need not stop at it
_GPS_EPOCH_JD = 2_444_244.5
_TT_AHEAD_S = 51.184

# EGM96, normalised, in millionths, by degree and order: C + jS.
_EGM96 = {
    (0, 0): 1e6,
    (2, 0): -484.165371736, (2, 2): 2.43914352398 - 1.40016683654j,
    (3, 0): 0.957254174, (3, 1): 2.029988822 + 0.248513159j, (3, 2): 0.904627769 - 0.619025944j,
    (3, 3): 0.721072657 + 1.414356270j,
    (4, 0): 0.539873864, (4, 1): -0.536321617 - 0.473440266j, (4, 2): 0.350694106 + 0.662671573j,
    (4, 3): 0.990771804 - 0.200928369j, (4, 4): -0.188560803 + 0.308853169j,
}  # fmt: skip
_DEGREE = 4
_FIELD = np.zeros((_DEGREE + 1, _DEGREE + 1), complex)
for (_n, _m), _value in _EGM96.items():
    _order_factor = 1 if _m == 0 else 2
    _FIELD[_n, _m] = _value * 1e-6 * math.sqrt(_order_factor * (2 * _n + 1) / math.perm(_n + _m, 2 * _m))


class SunMoonEarth:
    """The Sun, the Moon and the Earth's attitude, by seconds from `start`.

    UT1 is taken as UTC and the pole as still. The fit estimates the rotation that this omits.
    """

    def __init__(self, start: GpsTime, span_s: float) -> None:
        seconds = np.arange(-2 * 3600, span_s + 3 * 3600, 3600.0)
        tt_days = (start.whole_s + _TT_AHEAD_S + seconds) / DAY_S
        sun_m = -erfa.epv00(_GPS_EPOCH_JD, tt_days)[0]["p"] * erfa.DAU
        moon_m = erfa.moon98(_GPS_EPOCH_JD, tt_days)["p"] * erfa.DAU
        axis = erfa.c2i06a(_GPS_EPOCH_JD, tt_days).reshape(-1, 9)
        angle_rad = np.unwrap(erfa.era00(2_440_587.5, (start.to_utc().timestamp() + seconds) / DAY_S))
        self._spline = CubicSpline(seconds, np.column_stack([sun_m, moon_m, axis, angle_rad]))

    def at(self, seconds: float | Floats) -> tuple[Floats, Floats, Floats]:
        """Return the Sun, the Moon, and the rotation from celestial axes to the Earth's."""
        values = self._spline(seconds)
        axis = values[..., 6:15].reshape(*values.shape[:-1], 3, 3)
        return values[..., :3], values[..., 3:6], erfa.rz(values[..., 15], axis)


@compiled
def rates(states: Floats, radiation: Floats, sun_m: Floats, moon_m: Floats, to_earth: Floats) -> Floats:
    """Velocity and acceleration in celestial axes, for rows of position and velocity."""
    out = np.zeros_like(states)
    harmonics = np.zeros((_DEGREE + 2, _DEGREE + 2), np.complex128)
    fixed = np.empty(3)
    for k in range(len(states)):
        state = states[k]
        acceleration = out[k, 3:]
        for i in range(3):
            out[k, i] = state[i + 3]
            fixed[i] = _dot(to_earth[i], state)
        across, along_axis = _gravity(fixed, harmonics)
        for i in range(3):
            acceleration[i] = (
                to_earth[0, i] * across.real + to_earth[1, i] * across.imag + to_earth[2, i] * along_axis
            )
        _add_body(state, sun_m, _SUN_GM, acceleration)
        _add_body(state, moon_m, _MOON_GM, acceleration)
        _add_radiation(state, sun_m, radiation[k], acceleration)
    return out


@compiled
def _dot(a: Floats, b: Floats) -> float:
    return float(a[0] * b[0] + a[1] * b[1] + a[2] * b[2])


@compiled
def _gravity(position_m: Floats, terms: NDArray[np.complex128]) -> tuple[complex, float]:
    """Cunningham's recursion (3.2.4 and 3.2.5) with V + jW as one number. Returns x + jy, and z."""
    squared = _dot(position_m, position_m)
    scale = _RADIUS_M / squared
    terms[0, 0] = _RADIUS_M / math.sqrt(squared)
    for m in range(_DEGREE + 2):
        if m:
            terms[m, m] = terms[m - 1, m - 1] * complex(position_m[0], position_m[1]) * ((2 * m - 1) * scale)
        for n in range(m + 1, _DEGREE + 2):
            terms[n, m] = terms[n - 1, m] * ((2 * n - 1) * position_m[2] * scale / (n - m))
            if n > m + 1:
                terms[n, m] -= terms[n - 2, m] * ((n + m - 1) * _RADIUS_M * scale / (n - m))
    across = 0j
    along_axis = 0.0
    for n in range(_DEGREE + 1):
        across -= _FIELD[n, 0] * terms[n + 1, 1]
        for m in range(n + 1):
            along_axis -= (n - m + 1) * (np.conj(_FIELD[n, m]) * terms[n + 1, m]).real
            if m:
                across -= np.conj(_FIELD[n, m]) * terms[n + 1, m + 1] * 0.5
                across += _FIELD[n, m] * np.conj(terms[n + 1, m - 1]) * ((n - m + 2) * (n - m + 1) / 2)
    return across * (_EARTH_GM / _RADIUS_M**2), along_axis * _EARTH_GM / _RADIUS_M**2


@compiled
def _add_body(state: Floats, body_m: Floats, gm: float, acceleration: Floats) -> None:
    """A third body's attraction less that on the Earth, plus that of the solid tide that it raises."""
    radius_m = math.sqrt(_dot(state, state))
    distance_m = math.sqrt(_dot(body_m, body_m))
    cosine = _dot(state, body_m) / (radius_m * distance_m)
    gap_m = math.sqrt(radius_m**2 + distance_m**2 - 2 * radius_m * distance_m * cosine)
    tide = 1.5 * _LOVE_NUMBER * gm * (_RADIUS_M / distance_m) ** 3 * _RADIUS_M**2 / radius_m**4
    for i in range(3):
        acceleration[i] += gm * ((body_m[i] - state[i]) / gap_m**3 - body_m[i] / distance_m**3)
        acceleration[i] += tide * (
            (1 - 5 * cosine**2) * state[i] / radius_m + 2 * cosine * body_m[i] / distance_m
        )


@compiled
def _add_radiation(state: Floats, sun_m: Floats, terms: Floats, acceleration: Floats) -> None:
    """`terms` are in nm/s² at one astronomical unit."""
    distance_m = math.sqrt(_dot(sun_m, sun_m))
    radius_m = math.sqrt(_dot(state, state))
    sunward_m = _dot(state, sun_m) / distance_m
    off_axis_m = math.sqrt(radius_m**2 - sunward_m**2)
    lit = 1.0 if sunward_m > 0 else (1 + math.tanh((off_axis_m - _RADIUS_M) / _SHADOW_EDGE_M)) / 2
    scale = 1e-9 * (1.495978707e11 / distance_m) ** 2
    # The phase of the orbit from its noon, each part scaled by the cosine of the Sun's angle to the plane.
    cosine = sunward_m / radius_m
    sine = -_dot(state[3:], sun_m) / (distance_m * math.sqrt(_dot(state[3:], state[3:])))
    sideways = terms[2] + terms[3] * cosine + terms[4] * sine
    for i in range(3):
        j = (i + 1) % 3
        k = (i + 2) % 3
        panel = (sun_m[j] * state[k] - sun_m[k] * state[j]) / (distance_m * off_axis_m)
        third = (sunward_m * sun_m[i] / distance_m - state[i]) / off_axis_m
        away = (state[i] - sun_m[i]) / (distance_m - sunward_m)
        acceleration[i] += scale * (lit * terms[0] * away + terms[1] * panel + sideways * third)
