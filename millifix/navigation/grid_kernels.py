"""The tests of one cell of place and time: do the Dopplers fit there, and do the code phases?

`tracks` is by time step and satellite, and holds position, velocity and acceleration (three columns
each) and the clock in metres. A cell is the ellipsoid's unit normal at its centre.
"""

import math

import numpy as np

from millifix.constants import L1_WAVELENGTH_M
from millifix.geodesy.wgs84 import ECCENTRICITY_SQUARED, EQUATORIAL_RADIUS_M
from millifix.navigation.geometry import MILLISECOND_M
from millifix.navigation.least_squares import add_row, cholesky, substitute
from millifix.numerics.arrays import Floats, Integers
from millifix.numerics.compiling import compiled

VELOCITY = 3
ACCELERATION = 6
CLOCK = 9
TRACK_COLUMNS = 10

_HORIZON_M = EQUATORIAL_RADIUS_M - 2.3e6  # about 5° below it, which covers an aircraft and a cell's size
_SLANT_M = 26e6  # to a satellite on the horizon
_SPEED_WEIGHT = 0.05**2  # 150 m/s costs as much as one Doppler that is 40 Hz out

# Loose enough for this rough model and a faulty clock, and still a thousandth of the ambiguity.
_RANGE_SIGMA_M = 150.0
_HEIGHT_SIGMA_M = 5_000.0
_TIME_SIGMA_S = 60.0


@compiled
def _surface(normal: Floats, out: Floats) -> None:
    radius_m = EQUATORIAL_RADIUS_M / math.sqrt(1 - ECCENTRICITY_SQUARED * normal[2] ** 2)
    out[0] = radius_m * normal[0]
    out[1] = radius_m * normal[1]
    out[2] = radius_m * (1 - ECCENTRICITY_SQUARED) * normal[2]


@compiled
def _sight(track: Floats, place: Floats, offset_s: float, row: Floats) -> float:
    """Fill a row of the five-state design, in Earth-fixed axes, and return the pseudorange."""
    for i in range(3):
        row[i] = (
            place[i] - track[i] - offset_s * (track[VELOCITY + i] + offset_s * track[ACCELERATION + i] / 2)
        )
    range_m = math.sqrt(row[0] ** 2 + row[1] ** 2 + row[2] ** 2)
    inverse = 1 / range_m
    row[3] = 1.0
    row[4] = 0.0
    for i in range(3):
        row[i] *= inverse
        row[4] -= row[i] * (track[VELOCITY + i] + offset_s * track[ACCELERATION + i])
    return range_m - float(track[CLOCK])


@compiled
def visible_cells(cells: Floats, tracks: Floats, height_m: float) -> tuple[Integers, Integers]:
    """Return the time step and cell of every pair that has all the satellites in view."""
    steps = np.empty(len(cells) * len(tracks), np.int64)
    found = np.empty(len(cells) * len(tracks), np.int64)
    horizon_m = _HORIZON_M - _SLANT_M * math.sqrt(2 * max(height_m - 15_000, 0) / EQUATORIAL_RADIUS_M)
    count = 0
    for step in range(len(tracks)):
        sky = tracks[step]
        for cell in range(len(cells)):
            x = cells[cell, 0]
            y = cells[cell, 1]
            z = cells[cell, 2]
            for k in range(len(sky)):
                if not x * sky[k, 0] + y * sky[k, 1] + z * sky[k, 2] > horizon_m:
                    break
            else:
                steps[count] = step
                found[count] = cell
                count += 1
    return steps[:count].copy(), found[:count].copy()


@compiled
def doppler_residuals(
    cells: Floats, steps: Integers, tracks: Floats, dopplers_hz: Floats, mirror_hz: float, moving: bool
) -> Floats:
    """The rms Doppler left at each cell by the best oscillator offset and, if moving, velocity.

    With a mirror that is not NaN, each Doppler takes the side that suits the cell.
    """
    count = len(dopplers_hz)
    residuals_hz = np.empty(len(cells))
    place = np.empty(3)
    rows = np.empty((count, 5))
    normal = np.empty((4, 4))
    vector = np.empty(4)
    saved = np.empty(4)
    mirrored = not math.isnan(mirror_hz)
    for cell in range(len(cells)):
        _surface(cells[cell], place)
        for k in range(count):
            _sight(tracks[steps[cell], k], place, 0.0, rows[k])
            rows[k, 4] /= -L1_WAVELENGTH_M
        best = math.inf
        for side in range(-1 if mirrored else 1, 2, 2):
            total = squares = 0.0
            if moving:
                normal[:] = 0.0
                vector[:] = 0.0
            for k in range(count):
                doppler_hz = dopplers_hz[k]
                if mirrored:
                    from_mirror_hz = rows[k, 4] - rows[0, 4] + side * (dopplers_hz[0] - mirror_hz)
                    doppler_hz = mirror_hz + math.copysign(doppler_hz - mirror_hz, from_mirror_hz)
                gap_hz = doppler_hz - rows[k, 4]
                total += gap_hz
                squares += gap_hz**2
                if moving:
                    add_row(normal, vector, rows[k], gap_hz, 1.0)
            explained = total**2 / count
            if moving:
                for i in range(4):
                    normal[i, i] += _SPEED_WEIGHT if i < 3 else 0.0
                    saved[i] = vector[i]
                cholesky(normal)
                substitute(normal, vector)
                explained = 0.0
                for i in range(4):
                    explained += vector[i] * saved[i]
            best = min(best, squares - explained)
        residuals_hz[cell] = math.sqrt(max(best, 0.0) / count)
    return residuals_hz


@compiled
def fit_code_phases(
    cells: Floats, steps: Integers, tracks: Floats, fractions_m: Floats, height_m: float, limit: float
) -> Floats:
    """Resolve the integers at each cell and solve, with height and time held loosely.

    Returns a row a cell: position, time offset and chi-square. The last is infinite past `limit`.
    """
    count = len(fractions_m)
    out = np.full((len(cells), 5), np.inf)
    place = np.empty(3)
    ground = np.empty(3)
    up = np.zeros(5)
    rows = np.empty((count, 5))
    gaps_m = np.empty(count)
    pseudoranges_m = np.empty(count)
    normal = np.empty((5, 5))
    vector = np.empty(5)
    saved = np.empty(5)
    for cell in range(len(cells)):
        _surface(cells[cell], ground)
        for i in range(3):
            place[i] = ground[i] + height_m * cells[cell, i]
            up[i] = cells[cell, i]
        offset_s = 0.0
        chi_square = 0.0
        for attempt in range(3):
            for k in range(count):
                gaps_m[k] = _sight(tracks[steps[cell], k], place, offset_s, rows[k])
            if attempt == 0:
                _resolve_integers(rows, up, gaps_m, fractions_m, pseudoranges_m)
            chi_square = _hold_height_and_time(normal, vector, up, height_m, place, ground, offset_s)
            for k in range(count):
                add_row(normal, vector, rows[k], pseudoranges_m[k] - gaps_m[k], _RANGE_SIGMA_M**-2)
                chi_square += ((pseudoranges_m[k] - gaps_m[k]) / _RANGE_SIGMA_M) ** 2
            chi_square = _solve_step(normal, vector, saved, chi_square)
            if chi_square > limit + (50.0 if attempt == 0 else 0.0):
                break
            for i in range(3):
                place[i] += vector[i]
            offset_s += vector[4]
        if chi_square <= limit:
            for i in range(3):
                out[cell, i] = place[i]
            out[cell, 3] = offset_s
            out[cell, 4] = chi_square
    return out


@compiled
def _resolve_integers(rows: Floats, up: Floats, gaps_m: Floats, fractions_m: Floats, out_m: Floats) -> None:
    """Count whole milliseconds from the highest satellite, whose range a wrong place changes least."""
    highest = 0
    highest_sine = -2.0
    for k in range(len(gaps_m)):
        sine = -(rows[k, 0] * up[0] + rows[k, 1] * up[1] + rows[k, 2] * up[2])
        if sine > highest_sine:
            highest = k
            highest_sine = sine
    bias_m = fractions_m[highest] - gaps_m[highest]
    for k in range(len(gaps_m)):
        periods = np.rint((gaps_m[k] + bias_m - fractions_m[k]) / MILLISECOND_M)
        out_m[k] = fractions_m[k] - bias_m + periods * MILLISECOND_M


@compiled
def _hold_height_and_time(
    normal: Floats,
    vector: Floats,
    up: Floats,
    height_m: float,
    place: Floats,
    ground: Floats,
    offset_s: float,
) -> float:
    """Start the normal equations with the loose priors, and return their chi-square."""
    rise_m = 0.0
    across_m2 = 0.0
    for i in range(3):
        rise_m += (place[i] - ground[i]) * up[i]
        across_m2 += (place[i] - ground[i]) ** 2
    low_m = height_m - rise_m - across_m2 / (2 * EQUATORIAL_RADIUS_M)  # the ground falls away
    normal[:] = 0.0
    vector[:] = 0.0
    add_row(normal, vector, up, low_m, _HEIGHT_SIGMA_M**-2)
    normal[4, 4] += _TIME_SIGMA_S**-2
    vector[4] -= offset_s / _TIME_SIGMA_S**2
    return (low_m / _HEIGHT_SIGMA_M) ** 2 + (offset_s / _TIME_SIGMA_S) ** 2


@compiled
def _solve_step(normal: Floats, vector: Floats, saved: Floats, chi_square: float) -> float:
    """Leave the step in `vector`, and return the chi-square that is left after it."""
    for i in range(5):
        saved[i] = vector[i]
    if not cholesky(normal):
        return math.inf
    substitute(normal, vector)
    for i in range(5):
        chi_square -= vector[i] * saved[i]
    return chi_square
