"""Sea level: the EGM96 geoid of NASA and NGA (public domain), every half degree, to a decimetre."""

from functools import cache
from importlib.resources import files

import numpy as np
from numpy.typing import NDArray

_STEP_DEG = 0.5


@cache
def _grid_dm() -> NDArray[np.int16]:
    with files("millifix.geodesy").joinpath("egm96.npz").open("rb") as file:
        grid: NDArray[np.int16] = np.load(file)["steps_dm"].cumsum(axis=1, dtype=np.int16)
    return grid


def geoid_height_m(latitude_deg: float, longitude_deg: float) -> float:
    """How far mean sea level is above the WGS 84 ellipsoid."""
    grid = _grid_dm()
    y = (latitude_deg + 90) / _STEP_DEG
    x = (longitude_deg + 180) % 360 / _STEP_DEG
    row = min(int(y), len(grid) - 2)
    column = int(x)
    total_dm = 0.0
    for i, weight in ((row, row + 1 - y), (row + 1, y - row)):
        west = grid.item(i, column % grid.shape[1])
        east = grid.item(i, (column + 1) % grid.shape[1])
        total_dm += weight * (west + (east - west) * (x - column))
    return total_dm / 10
