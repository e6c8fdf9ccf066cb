"""Turn Natural Earth's countries (public domain; npm's world-atlas has them) into the dashboard's outline.

python tools/make_outline.py countries-110m.json
"""

import json
import sys
from pathlib import Path

import numpy as np

topology = json.loads(Path(sys.argv[1]).read_text())
scale, shift = topology["transform"]["scale"], topology["transform"]["translate"]
arcs = [np.cumsum(arc, axis=0) * scale + shift for arc in topology["arcs"]]


def ring(numbers):
    points = np.concatenate([arcs[n] if n >= 0 else arcs[~n][::-1] for n in numbers])
    points[:, 0] = np.unwrap(points[:, 0], period=360)
    points[:, 0] -= 360 * round(points[:, 0].mean() / 360)
    if abs(points[0, 0] - points[-1, 0]) > 180:  # Antarctica goes right round, and closes through the pole
        points = np.vstack([points, [points[-1, 0], -90], [points[0, 0], -90], points[0]])
    return points.round(1).tolist()


countries = topology["objects"]["countries"]["geometries"]
polygons = [p for c in countries for p in (c["arcs"] if c["type"] == "MultiPolygon" else [c["arcs"]])]
outline = {"type": "MultiPolygon", "coordinates": [[ring(numbers) for numbers in p] for p in polygons]}
Path("app/dashboard/static/world.json").write_text(json.dumps(outline, separators=(",", ":")) + "\n")
