"""Turn Natural Earth's maps (public domain; npm's world-atlas has them) into the outline under our maps.

python tools/make_outline.py world-atlas/

Mainlands and borders are at 1:50 million. Islands, where seabirds and turtles breed, are at 1:10 million.
app/dashboard/outline.py describes the file, and reads it.
"""

import json
import sys
from collections import Counter
from pathlib import Path

import numpy as np
import shapely

STEPS_PER_DEGREE = 200
ISLAND_DEG = 1.0  # the widest that counts as an island


def load(name):
    topology = json.loads(Path(sys.argv[1], f"{name}.json").read_text())
    transform = topology["transform"]
    arcs = [np.cumsum(arc, axis=0) * transform["scale"] + transform["translate"] for arc in topology["arcs"]]
    shapes = topology["objects"][name.partition("-")[0]]["geometries"]
    polygons = [p for s in shapes for p in (s["arcs"] if s["type"] == "MultiPolygon" else [s["arcs"]])]
    return arcs, [numbers for polygon in polygons for numbers in polygon]


def rings(name):
    arcs, listed = load(name)
    for numbers in listed:
        points = np.concatenate([arcs[n] if n >= 0 else arcs[~n][::-1] for n in numbers])
        points[:, 0] = np.unwrap(points[:, 0], period=360)
        points[:, 0] -= 360 * round(points[:, 0].mean() / 360)
        if (
            abs(points[0, 0] - points[-1, 0]) > 180
        ):  # Antarctica goes right round, and closes through the pole
            if points[:, 1].max() < -89:
                continue
            points = np.vstack([points, [points[-1, 0], -90], [points[0, 0], -90], points[0]])
        yield points


def encoded(points):
    simpler = shapely.get_coordinates(shapely.LineString(points).simplify(1 / STEPS_PER_DEGREE))
    text = ""
    for step in np.diff(np.rint(simpler * STEPS_PER_DEGREE).astype(int), axis=0, prepend=[[0, 0]]).flat:
        value = 2 * step if step >= 0 else -2 * step - 1
        while value >= 32:
            text += chr(63 + 32 + value % 32)
            value //= 32
        text += chr(63 + value)
    return text


land = [ring for ring in rings("land-50m") if np.ptp(ring, axis=0).max() > ISLAND_DEG]
mainlands = shapely.STRtree([shapely.make_valid(shapely.Polygon(ring)) for ring in land])
for ring in rings("land-10m"):
    # The coarser coast may already have taken an island in.
    is_island = np.ptp(ring, axis=0).max() <= 1.2 * ISLAND_DEG and len(ring) > 3
    if is_island and not len(mainlands.query(shapely.LineString(ring), "within")):
        land.append(ring)
arcs, listed = load("countries-50m")
uses = Counter(n if n >= 0 else ~n for numbers in listed for n in numbers)
borders = [arcs[n] for n, count in uses.items() if count > 1 and np.ptp(arcs[n][:, 0]) < 180]
outline = {
    "credit": "Natural Earth, public domain",
    "steps_per_degree": STEPS_PER_DEGREE,
    "land": list(map(encoded, land)),
    "borders": list(map(encoded, borders)),
}
Path("app/dashboard/static/world.json").write_text(json.dumps(outline, separators=(",", ":")) + "\n")
