"""GeoJSON areas (RFC 7946), and the side of an area's boundary that a place is on."""

import math
import threading
from typing import Any, NamedTuple

import numpy as np
import shapely

from millifix.geodesy.wgs84 import ecef_from_geodetic
from millifix.numerics.arrays import Floats

MOST_VERTICES = 100_000  # a judgement, which admits a county's or a park's published boundary
_KINDS = {kind.lower(): kind for kind in ("Point", "Polygon", "MultiPolygon")}
_RADIUS_M = 6_371_000.0  # the Earth's mean radius
_M_PER_DEG = math.radians(_RADIUS_M)
_ELLIPSOID_MARGIN = 1.02  # WGS 84's radii of curvature are within 0.6 % of the mean radius

_UNIT_CIRCLE = shapely.get_coordinates(shapely.Point(0, 0).buffer(1))
_RINGS = "A polygon is a list of rings, each a list of three or more different [longitude, latitude]."

Geometry = dict[str, Any]
Ring = list[list[float]]


class Bounds(NamedTuple):
    """A box around an area. The west is from -180 to 180, and the east is past 180 across the date line."""

    south_deg: float
    north_deg: float
    west_deg: float
    east_deg: float

    def holds(self, latitude_deg: float, longitude_deg: float) -> bool:
        is_level = self.south_deg <= latitude_deg <= self.north_deg
        return is_level and (longitude_deg - self.west_deg) % 360 <= self.east_deg - self.west_deg


def only_feature(value: object) -> dict[str, Any]:
    """Unwrap a GeoJSON collection that has exactly one member."""
    if isinstance(value, dict) and isinstance(features := value.get("features"), list) and len(features) == 1:
        value = features[0]
    return value if isinstance(value, dict) else {}


def _type(value: dict[str, Any]) -> str:
    return str(value.get("type")).strip().lower()


def checked(value: object) -> Geometry:
    """Return a bare geometry with two numbers a position, every ring closed and none collapsed."""
    value = only_feature(value)
    if _type(value) == "featurecollection":
        raise ValueError("The collection must hold one feature. Send each area as a geofence of its own.")
    value = value.get("geometry") if _type(value) == "feature" else value
    if not isinstance(value, dict) or _type(value) not in _KINDS:
        raise ValueError("Give one GeoJSON Point, Polygon or MultiPolygon.")
    kind = _KINDS[_type(value)]
    coordinates = value.get("coordinates")
    if kind == "Point":
        return {"type": kind, "coordinates": _position(coordinates)}
    parts = _list(coordinates) if kind == "MultiPolygon" else [coordinates]
    polygons = [rings for part in parts if (rings := _polygon(part))]
    if not polygons:
        raise ValueError(_RINGS)
    geometry = {"type": kind, "coordinates": polygons if kind == "MultiPolygon" else polygons[0]}
    if (count := vertex_count(geometry)) > MOST_VERTICES:
        raise ValueError(f"It has {count:,} vertices, and the limit is {MOST_VERTICES:,}. Simplify it.")
    return geometry


def vertex_count(geometry: Geometry) -> int:
    """The position that closes a ring is not counted."""
    if geometry["type"] == "Point":
        return 1
    return sum(len(ring) - 1 for rings in _polygons(geometry) for ring in rings)


def _polygons(geometry: Geometry) -> list[list[Ring]]:
    coordinates: list[Any] = geometry["coordinates"]
    return coordinates if geometry["type"] == "MultiPolygon" else [coordinates]


def _list(value: object) -> list[Any]:
    if not isinstance(value, list):
        raise ValueError(_RINGS)
    return value


def _polygon(value: object) -> list[Ring]:
    """A ring that has collapsed encloses nothing, so it is dropped, along with any holes in it."""
    rings = [_ring(ring) for ring in _list(value)]
    return [ring for ring in rings if ring] if rings and rings[0] else []


def _position(value: Any) -> list[float]:
    is_pair = isinstance(value, list) and len(value) >= 2 and all(type(x) in (int, float) for x in value[:2])
    if not (is_pair and abs(value[0]) <= 360 and abs(value[1]) <= 90):
        raise ValueError(
            f"{value!r:.60} is no position. Give [longitude, latitude] as numbers, in degrees of WGS 84."
        )
    return [float(value[0]), float(value[1])]


def _ring(value: object) -> Ring:
    """Empty if it has collapsed to a point or a line, as simplifying does to islets."""
    ring = [_position(position) for position in _list(value)]
    if len(set(map(tuple, ring))) < 3:
        return []
    if ring[0] != ring[-1]:
        ring.append(ring[0])
    if abs(_unwrapped(ring)[-1, 0] - ring[0][0]) > 180:
        raise ValueError("A ring goes round a pole. Use a circle there.")
    return ring


def _unwrapped(ring: Ring) -> Floats:
    """Each edge takes the short way round, so a ring may cross the date line."""
    vertices = np.array(ring)
    vertices[:, 0] = np.unwrap(vertices[:, 0], period=360)
    return vertices


def bounds(geometry: Geometry, radius_m: float | None) -> Bounds:
    """Return a box that holds every place inside the area."""
    coordinates = geometry["coordinates"]
    if radius_m is not None:
        longitude_deg, latitude_deg = coordinates
        reach_deg = _ELLIPSOID_MARGIN * radius_m / _M_PER_DEG
        south_deg = latitude_deg - reach_deg
        north_deg = latitude_deg + reach_deg
        half_width_deg = 180.0
        if abs(latitude_deg) + reach_deg < 90:  # no pole is within it
            sine = math.sin(math.radians(reach_deg)) / math.cos(math.radians(latitude_deg))
            half_width_deg = math.degrees(math.asin(sine))
        west_deg = longitude_deg - half_width_deg
        width_deg = 2 * half_width_deg
    else:
        # As one line, so that parts on either side of the date line stay side by side.
        vertices = _unwrapped(
            [position for rings in _polygons(geometry) for ring in rings for position in ring]
        )
        west_deg, south_deg = vertices.min(axis=0).tolist()
        east_deg, north_deg = vertices.max(axis=0).tolist()
        width_deg = east_deg - west_deg
    west_deg = (west_deg + 180) % 360 - 180
    return Bounds(south_deg, north_deg, west_deg, west_deg + min(width_deg, 360))


class Circle:
    def __init__(self, geometry: Geometry, radius_m: float) -> None:
        longitude_deg, latitude_deg = geometry["coordinates"]
        self._centre_ecef_m = _ecef_m(latitude_deg, longitude_deg)
        self._radius_m = radius_m

    def is_inside(self, latitude_deg: float, longitude_deg: float, *, margin_m: float) -> bool | None:
        """Return None for a place within `margin_m` of the boundary."""
        chord_m = math.dist(_ecef_m(latitude_deg, longitude_deg), self._centre_ecef_m)
        depth_m = self._radius_m - 2 * _RADIUS_M * math.asin(min(chord_m / (2 * _RADIUS_M), 1))
        return None if abs(depth_m) <= margin_m else depth_m > 0


class Polygons:
    """Indexed, so that testing a place takes about as long with 100,000 vertices as with four.

    The tests count a ray's crossings and look for edges nearby. Neither needs a valid polygon, so rings may
    touch or cross, and parts may overlap.
    """

    def __init__(self, geometry: Geometry) -> None:
        self._parts = [_planar(rings) for rings in _polygons(geometry)]
        self._edges = shapely.boundary(self._parts)
        self._tree = shapely.STRtree(self._edges)
        shapely.prepare(self._parts)
        shapely.prepare(self._edges)
        self._lock = threading.Lock()  # GEOS builds its indexes on first use, which is not thread-safe

    def is_inside(self, latitude_deg: float, longitude_deg: float, *, margin_m: float) -> bool | None:
        """Return None for a place within `margin_m` of the boundary."""
        margin_deg = margin_m / _M_PER_DEG
        outline_deg = _UNIT_CIRCLE * (margin_deg / math.cos(math.radians(latitude_deg)), margin_deg)
        is_near = False
        with self._lock:
            for turned_deg in (longitude_deg, longitude_deg - 360, longitude_deg + 360):
                disc = shapely.polygons(np.add(outline_deg, (turned_deg, latitude_deg)))
                for index in self._tree.query(disc):
                    if self._edges[index].intersects(disc):
                        is_near = True
                    elif shapely.contains_xy(self._parts[index], turned_deg, latitude_deg):
                        return True
        return None if is_near else False


Area = Circle | Polygons


def area_of(geometry: Geometry, radius_m: float | None) -> Area:
    return Polygons(geometry) if radius_m is None else Circle(geometry, radius_m)


def _ecef_m(latitude_deg: float, longitude_deg: float) -> Floats:
    return ecef_from_geodetic(math.radians(latitude_deg), math.radians(longitude_deg), 0.0)


def _planar(rings: list[Ring]) -> shapely.Polygon:
    """In degrees, with the outer ring's middle between -180 and 180, and its holes on the same turn."""
    shell = _centred(rings[0], 0.0)
    return shapely.Polygon(shell, [_centred(hole, _middle_deg(shell)) for hole in rings[1:]])


def _centred(ring: Ring, near_deg: float) -> Floats:
    vertices = _unwrapped(ring)
    vertices[:, 0] -= 360 * round((_middle_deg(vertices) - near_deg) / 360)
    vertices[-1] = vertices[0]  # whatever the rounding
    return vertices


def _middle_deg(vertices: Floats) -> float:
    return float(vertices[:, 0].min() + vertices[:, 0].max()) / 2
