"""The satellites as a receiver would see them, and the whole milliseconds that a code phase leaves out."""

import math
from typing import NamedTuple

import numpy as np

from millifix.constants import EARTH_ROTATION_RAD_PER_S, L1_HZ, SPEED_OF_LIGHT_M_PER_S
from millifix.geodesy.wgs84 import enu_axes, geodetic_from_ecef
from millifix.navigation.atmosphere import TYPICAL_IONOSPHERE, ionosphere_delay_m, troposphere_delay_m
from millifix.numerics.arrays import Floats, Integers
from millifix.numerics.compiling import compiled
from millifix.orbits.sky import Sky

MILLISECOND_M = SPEED_OF_LIGHT_M_PER_S * 1e-3
USUAL_FLIGHT_S = 0.078  # from a GPS satellite at a middling elevation


class View(NamedTuple):
    """One row a satellite, for a still receiver with a perfect clock."""

    pseudorange_m: Floats  # range and atmosphere, less the satellite's clock
    rate_m_per_s: Floats  # of the pseudorange: positive while the satellite recedes
    direction_enu: Floats
    azimuth_rad: Floats
    elevation_rad: Floats
    ionosphere_m: Floats


def view_from(sky: Sky, position_ecef_m: Floats, offset_s: float = 0.0) -> View:
    """Predict what arrives at this place at `sky.time + offset_s`.

    Each satellite is taken back to the instant at which it sent, and the Earth's rotation during the
    flight, the satellite's clock and the atmosphere are allowed for. A measured pseudorange then differs
    from the predicted one only by the receiver's clock bias and by errors.
    """
    model = sky.ionosphere
    coefficients = np.array(model.alpha + model.beta) if model else TYPICAL_IONOSPHERE
    states = sky.states(offset_s - USUAL_FLIGHT_S)
    scale = (L1_HZ / sky.carrier_hz) ** 2  # of the ionosphere's delay
    return View(*_view(*states, position_ecef_m, coefficients, scale, sky.time.seconds_of_week + offset_s))


@compiled
def whole_periods(fractions: Floats, predictions: Floats, reference: int) -> Floats:
    """Return each satellite's integer, everything being in periods (van Diggelen 2009, 4.4).

    Rounding against one satellite cancels the common bias, so no bias can split the integers. They
    are right while each prediction's error is within half a period of the reference's.
    """
    integers = np.empty(len(fractions))
    reference_gap = predictions[reference] - fractions[reference]
    for k in range(len(integers)):
        integers[k] = np.rint(predictions[k] - fractions[k] - reference_gap) + np.rint(reference_gap)
    return integers


@compiled
def highest_first(elevations_rad: Floats, mask_rad: float) -> Integers:
    """The rows that are above the mask."""
    rows = np.empty(len(elevations_rad), np.int64)
    count = 0
    for row in range(len(rows)):
        if elevations_rad[row] > mask_rad:
            place = count
            while place and elevations_rad[rows[place - 1]] < elevations_rad[row]:
                rows[place] = rows[place - 1]
                place -= 1
            rows[place] = row
            count += 1
    return rows[:count]


@compiled
def moved_by(position_ecef_m: Floats, step: Floats) -> Floats:
    """The position after a step that begins with east, north and up."""
    latitude_rad, longitude_rad, _ = geodetic_from_ecef(position_ecef_m)
    axes = enu_axes(latitude_rad, longitude_rad)
    moved_m = position_ecef_m.copy()
    for axis in range(3):
        for i in range(3):
            moved_m[i] += step[axis] * axes[axis, i]
    return moved_m


@compiled
def _view(
    positions_m: Floats,
    velocities_m_per_s: Floats,
    clocks_s: Floats,
    clock_rates: Floats,
    receiver_m: Floats,
    coefficients: Floats,
    ionosphere_scale: float,
    seconds_of_week: float,
) -> tuple[Floats, Floats, Floats, Floats, Floats, Floats]:
    count = len(clocks_s)
    pseudorange_m = np.empty(count)
    rate = np.empty(count)
    directions = np.zeros((count, 3))
    azimuth = np.empty(count)
    elevation = np.empty(count)
    ionosphere_m = np.empty(count)
    latitude, longitude, height_m = geodetic_from_ecef(receiver_m)
    axes = enu_axes(latitude, longitude)
    line = np.empty(3)
    for k in range(count):
        flight_s = USUAL_FLIGHT_S
        range_m = 0.0
        for _ in range(3):
            for i in range(3):
                line[i] = positions_m[k, i] + velocities_m_per_s[k, i] * (USUAL_FLIGHT_S - flight_s)
            # The Earth turns under the signal while it flies (IS-GPS-200, 20.3.3.4.3.4).
            turn = EARTH_ROTATION_RAD_PER_S * flight_s
            x_m = line[0]
            line[0] += turn * line[1]
            line[1] -= turn * x_m
            for i in range(3):
                line[i] -= receiver_m[i]
            range_m = math.sqrt(line[0] ** 2 + line[1] ** 2 + line[2] ** 2)
            flight_s = range_m / SPEED_OF_LIGHT_M_PER_S
        rate[k] = -SPEED_OF_LIGHT_M_PER_S * clock_rates[k]
        for i in range(3):
            rate[k] += velocities_m_per_s[k, i] * line[i] / range_m
            for axis in range(3):
                directions[k, axis] += axes[axis, i] * line[i] / range_m
        east = directions[k, 0]
        north = directions[k, 1]
        up = directions[k, 2]
        azimuth[k] = math.atan2(east, north) % (2 * math.pi)
        elevation[k] = math.atan2(up, math.sqrt(east**2 + north**2))
        ionosphere_m[k] = ionosphere_scale * ionosphere_delay_m(
            coefficients, latitude, longitude, azimuth[k], elevation[k], seconds_of_week
        )
        delay_m = ionosphere_m[k] + troposphere_delay_m(height_m, elevation[k])
        pseudorange_m[k] = range_m + delay_m - SPEED_OF_LIGHT_M_PER_S * clocks_s[k]
    return pseudorange_m, rate, directions, azimuth, elevation, ionosphere_m
