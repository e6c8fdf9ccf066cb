"""The ground's height above sea level, from SRTM `.hgt` tiles (NASA's SRTM Collection User Guide).

A tile is a degree square, and is named for its south-west corner. It holds big-endian 16-bit metres above
the EGM96 geoid, in rows from north to south. Its edges repeat those of its neighbours.
"""

import os
import re
from functools import lru_cache
from pathlib import Path

import numpy as np

from millifix.errors import InputError
from millifix.numerics.arrays import Floats

_NAME = re.compile(r"([NS])(\d\d)([EW])(\d\d\d)(\..*)?\.hgt", re.IGNORECASE)
_POSTS_BY_SIZE = {2 * posts**2: posts for posts in (1201, 3601)}  # three seconds of arc apart, or one
_VOID = -32768


class Terrain:
    """The tiles in a folder and under it. Only the posts that are asked for are read."""

    def __init__(self, folder: str | os.PathLike[str]) -> None:
        self._paths: dict[tuple[int, int], Path] = {}
        if not Path(folder).is_dir():
            raise _refusal(f"'{folder}' is not a folder. Name the one that holds the SRTM .hgt tiles.")
        for path in sorted(Path(folder).rglob("*")):
            if name := _NAME.fullmatch(path.name):
                if not path.is_file() or path.stat().st_size not in _POSTS_BY_SIZE:
                    raise _refusal(
                        f"'{path}' is not a whole tile of 1201 or 3601 posts a side. "
                        "Download it again, or remove it."
                    )
                south = int(name[2]) * (1 if name[1] in "Nn" else -1)
                west = int(name[4]) * (1 if name[3] in "Ee" else -1)
                self._paths[south, west] = path
        if not self._paths:
            raise _refusal(f"'{folder}' holds no tile with a name like N51W002.hgt. Unzip them there.")

    def heights_m(self, latitudes_deg: Floats, longitudes_deg: Floats) -> Floats:
        """Interpolated between posts. NaN where there is no tile, or beside a void."""
        longitudes_deg = (longitudes_deg + 180) % 360 - 180
        souths = np.floor(latitudes_deg)
        wests = np.floor(longitudes_deg)
        heights_m = np.full(latitudes_deg.shape, np.nan)
        for corner in np.unique(souths + 1j * wests).tolist():
            if path := self._paths.get((int(corner.real), int(corner.imag))):
                own = (souths == corner.real) & (wests == corner.imag)
                heights_m[own] = _interpolate(
                    path, corner.real + 1 - latitudes_deg[own], longitudes_deg[own] - corner.imag
                )
        return heights_m


@lru_cache(maxsize=8)
def terrain_in(folder: str | os.PathLike[str]) -> Terrain:
    """A folder is listed once in a process. Raises `InputError` if it has no tiles, or a damaged one."""
    return Terrain(folder)


def _interpolate(path: Path, down: Floats, across: Floats) -> Floats | float:
    """`down` and `across` are shares of the tile's side, from its north-west corner."""
    try:
        side = _POSTS_BY_SIZE[path.stat().st_size]
        posts = np.asarray(np.memmap(path, ">i2", "r", shape=(side, side)))
    except (OSError, KeyError):  # it has gone or changed since it was listed, which must not cost a fix
        return np.nan
    y = down * (side - 1)
    x = across * (side - 1)
    row = np.minimum(y.astype(np.int64), side - 2)
    column = np.minimum(x.astype(np.int64), side - 2)
    corners = posts[np.add.outer([0, 0, 1, 1], row), np.add.outer([0, 1, 0, 1], column)]
    y = y - row
    x = x - column
    weights = np.array([(1 - y) * (1 - x), (1 - y) * x, y * (1 - x), y * x])
    heights_m: Floats = (weights * np.where(corners == _VOID, np.nan, corners)).sum(axis=0)
    return heights_m


def _refusal(message: str) -> InputError:
    return InputError(message, field="terrain_dir")
