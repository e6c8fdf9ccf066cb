"""GeoJSON areas (RFC 7946), and a place's signed distance from an area's boundary."""

import math
from typing import Any, NamedTuple

import numpy as np

from millifix.geodesy.wgs84 import ecef_from_geodetic
from millifix.numerics.arrays import Floats

MOST_VERTICES = 2000  # a judgement, which bounds the work for each fix
_KINDS = {kind.lower(): kind for kind in ("Point", "Polygon", "MultiPolygon")}
_RADIUS_M = 6_371_000.0  # the Earth's mean radius
_M_PER_DEG = math.radians(_RADIUS_M)
_ELLIPSOID_MARGIN = 1.02  # WGS 84's radii of curvature are within 0.6 % of the mean radius

Geometry = dict[str, Any]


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
    """Return a bare geometry with two numbers a position and every ring closed."""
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
    parts = _several(coordinates, 1) if kind == "MultiPolygon" else [coordinates]
    polygons = [[_ring(ring) for ring in _several(part, 1)] for part in parts]
    if sum(len(ring) for rings in polygons for ring in rings) > MOST_VERTICES:
        raise ValueError(f"It has over {MOST_VERTICES} vertices. Simplify it.")
    return {"type": kind, "coordinates": polygons if kind == "MultiPolygon" else polygons[0]}


def _several(value: object, least: int) -> list[Any]:
    if not isinstance(value, list) or len(value) < least:
        raise ValueError("A polygon is a list of rings, each a list of three or more [longitude, latitude].")
    return value


def _position(value: Any) -> list[float]:
    is_pair = isinstance(value, list) and len(value) >= 2 and all(type(x) in (int, float) for x in value[:2])
    if not (is_pair and abs(value[0]) <= 360 and abs(value[1]) <= 90):
        raise ValueError(
            f"{value!r:.60} is no position. Give [longitude, latitude] as numbers, in degrees of WGS 84."
        )
    return [float(value[0]), float(value[1])]


def _ring(value: object) -> list[list[float]]:
    ring = [_position(position) for position in _several(value, 3)]
    ring += [] if ring[0] == ring[-1] else ring[:1]
    _several(ring, 4)
    if abs(_unwrapped(ring)[-1, 0] - ring[0][0]) > 180:
        raise ValueError("A ring goes round a pole. Use a circle there.")
    return ring


def _unwrapped(ring: list[list[float]]) -> Floats:
    """Each edge takes the short way round, so a ring may cross the date line."""
    vertices = np.array(ring)
    vertices[:, 0] = np.unwrap(vertices[:, 0], period=360)
    return vertices


def bounds(geometry: Geometry, radius_m: float | None) -> Bounds:
    """Return a box that holds every place whose `depth_m` is positive."""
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
        polygons = coordinates if geometry["type"] == "MultiPolygon" else [coordinates]
        # As one line, so that parts on either side of the date line stay side by side.
        vertices = _unwrapped([position for rings in polygons for ring in rings for position in ring])
        west_deg, south_deg = vertices.min(axis=0).tolist()
        east_deg, north_deg = vertices.max(axis=0).tolist()
        width_deg = east_deg - west_deg
    west_deg = (west_deg + 180) % 360 - 180
    return Bounds(south_deg, north_deg, west_deg, west_deg + min(width_deg, 360))


def depth_m(geometry: Geometry, radius_m: float | None, latitude_deg: float, longitude_deg: float) -> float:
    """The distance to the boundary: positive inside, negative outside."""
    coordinates = geometry["coordinates"]
    if radius_m is not None:
        ends = ((latitude_deg, longitude_deg), coordinates[::-1])
        here, centre = (ecef_from_geodetic(math.radians(a), math.radians(b), 0.0) for a, b in ends)
        return radius_m - 2 * _RADIUS_M * math.asin(min(math.dist(here, centre) / (2 * _RADIUS_M), 1))
    polygons = coordinates if geometry["type"] == "MultiPolygon" else [coordinates]
    return max(_polygon_depth_m(rings, latitude_deg, longitude_deg) for rings in polygons)


def _polygon_depth_m(rings: list[list[list[float]]], latitude_deg: float, longitude_deg: float) -> float:
    crossings = 0
    nearest_m = math.inf
    for ring in rings:
        vertices = _unwrapped(ring) - (longitude_deg, latitude_deg)
        vertices[:, 0] -= 360 * round((vertices[:, 0].min() + vertices[:, 0].max()) / 720)
        vertices *= (_M_PER_DEG * math.cos(math.radians(latitude_deg)), _M_PER_DEG)
        starts = vertices[:-1]
        edges = np.diff(vertices, axis=0)
        along = np.clip(-(starts * edges).sum(axis=1) / np.maximum((edges**2).sum(axis=1), 1e-12), 0, 1)
        nearest_m = min(nearest_m, float(np.hypot(*(starts + along[:, None] * edges).T).min()))
        # A ray to the east crosses an odd number of edges from inside.
        level = (starts[:, 1] > 0) != (vertices[1:, 1] > 0)
        east_m = starts[level, 0] - starts[level, 1] * edges[level, 0] / edges[level, 1]
        crossings += int((east_m > 0).sum())
    return nearest_m if crossings % 2 else -nearest_m
