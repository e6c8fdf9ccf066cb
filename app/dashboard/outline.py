"""The coasts and borders under the maps, from Natural Earth. tools/make_outline.py makes the file.

Each line is text, in the manner of an encoded polyline: the steps from point to point in longitude and
latitude, with the sign in the lowest bit, and five bits to a character. static/outline.js reads it too.
"""

import json
from functools import cache
from typing import NamedTuple

import numpy as np

from app.dashboard.libraries import STATIC
from millifix.numerics.arrays import Floats


class Outline(NamedTuple):
    """Each ring or line has a row for each point: its longitude and latitude in degrees."""

    land: list[Floats]
    borders: list[Floats]


@cache
def read_outline() -> Outline:
    world = json.loads((STATIC / "world.json").read_text(encoding="utf-8"))
    scale = world["steps_per_degree"]
    return Outline(*([_decoded(text) / scale for text in world[kind]] for kind in Outline._fields))


def _decoded(text: str) -> Floats:
    steps = []
    value = 0
    shift = 0
    for character in text:
        has_more, digit = divmod(ord(character) - 63, 32)
        value |= digit << shift
        shift += 5
        if not has_more:
            steps.append(~(value >> 1) if value & 1 else value >> 1)
            value = 0
            shift = 0
    return np.array(steps, dtype=np.float64).reshape(-1, 2).cumsum(axis=0)
