"""Stored geofences' shapes, read and indexed once in each process."""

import hashlib
import threading
from typing import Any

from pydantic_core import to_json
from sqlalchemy import Connection, Row, select

from app.geofences.models import geofences
from app.geofences.shapes import Area, Geometry, area_of, bounds, vertex_count

# Of all geofences together, so that all can stay indexed. It is 1,000 geofences of 2,000 vertices.
MOST_VERTICES_IN_ALL = 2_000_000


def shape_columns(geometry: Geometry, radius_m: float | None) -> dict[str, Any]:
    """Return all that is stored of a shape. Write them together, since the digest is the cache's key."""
    return bounds(geometry, radius_m)._asdict() | {
        "geometry": geometry,
        "radius_m": radius_m,
        "vertices": vertex_count(geometry),
        "shape_digest": hashlib.sha256(to_json([geometry, radius_m])).hexdigest(),
    }


class _AreaCache:
    def __init__(self) -> None:
        self._areas: dict[str, Area] = {}
        self._vertices = 0
        self._lock = threading.Lock()

    def get(self, db: Connection, fence: Row[Any]) -> Area:
        """`fence` needs its `id` and `shape_digest`, which is null if an earlier release stored it."""
        if area := self._areas.get(fence.shape_digest or fence.id):
            return area
        shape = select(*geofences.c["geometry", "radius_m", "shape_digest"]).where(geofences.c.id == fence.id)
        stored = db.execute(shape).one()
        area = area_of(stored.geometry, stored.radius_m)
        with self._lock:
            if self._vertices > MOST_VERTICES_IN_ALL:  # so some are of deleted geofences
                self._areas.clear()
                self._vertices = 0
            self._areas[stored.shape_digest or fence.id] = area
            self._vertices += vertex_count(stored.geometry)
        return area


stored_area = _AreaCache().get
