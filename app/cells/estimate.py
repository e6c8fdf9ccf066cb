"""Where a device is, from the known cell and access points that it heard."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from millifix import Prior
from millifix.geodesy.wgs84 import ecef_from_geodetic, geodetic_from_ecef

# These are judgements, and none was fitted to real scans.
# A table gives where phones heard the cell, which may be far from its edge.
_LEAST_LONE_BOUND_M = 10_000.0  # also for one access point, since nothing shows that it has not moved
_LEAST_BOUND_M = 1000.0
_LEAST_CELL_ACCURACY_M = 1000.0
_USUAL_CELL_RANGE_M = 3000.0
_USUAL_WIFI_RANGE_M = 100.0
_LEAST_REACH_M = 20.0  # for the error of the table's own places
_USUAL_RSSI_DBM = -80.0
_SAME_PLACE_M = 3.0

_STRONGEST_AT_1_M_DBM = -20.0  # 100 mW, less the 40 dB that free space takes in a metre at 2.4 GHz
_SHARE_OF_RADIUS = math.sqrt(0.68)  # within which 68 % of a disc lies


@dataclass(frozen=True, kw_only=True)
class Heard:
    """A row of the table that a request named."""

    latitude_deg: float
    longitude_deg: float
    range_m: float  # 0 if the table gave none
    rssi_dbm: float | None = None


@dataclass(frozen=True, kw_only=True)
class Estimate:
    source: Literal["wifi", "cell"]
    latitude_deg: float
    longitude_deg: float
    accuracy_m: float  # holds 68 % of errors
    bound_m: float  # how far the search for satellites should allow it to be wrong

    def prior(self) -> Prior:
        return Prior(
            latitude_deg=self.latitude_deg, longitude_deg=self.longitude_deg, uncertainty_m=self.bound_m
        )


def estimate(access_points: Sequence[Heard], cell: Heard | None) -> Estimate | None:
    """Use the access points, unless they leave more doubt than the cell.

    A lone access point far from the cell is taken to have moved. Two that agree outvote the cell.
    """
    by_cell = _from_cell(cell) if cell else None
    if not access_points:
        return by_cell
    groups, places = _largest_groups(access_points)
    if by_cell:
        near = [group for group in groups if _distance_m(group[0], by_cell) <= by_cell.bound_m]
        if not near and places == 1:
            return by_cell
        groups = near or groups
    by_wifi = _from_groups(groups, is_lone=places == 1)
    if by_cell and by_cell.accuracy_m < by_wifi.accuracy_m:
        return by_cell
    return by_wifi


def _from_cell(cell: Heard) -> Estimate:
    return Estimate(
        source="cell",
        latitude_deg=cell.latitude_deg,
        longitude_deg=cell.longitude_deg,
        accuracy_m=max(cell.range_m or _USUAL_CELL_RANGE_M, _LEAST_CELL_ACCURACY_M),
        bound_m=max(2 * cell.range_m, _LEAST_LONE_BOUND_M),
    )


def _largest_groups(access_points: Sequence[Heard]) -> tuple[list[list[Heard]], int]:
    """Return the groups that have the most places, and that number.

    Each access point's group is those whose ranges overlap its own. Places are counted, and not addresses,
    since one box has an address for each network and band, and they all move together.
    """
    positions_m = np.array([_ecef_m(each) for each in access_points])
    ranges_m = np.array([_range_m(each) for each in access_points])
    apart_m = np.linalg.norm(positions_m[:, None] - positions_m, axis=2)
    overlaps = apart_m <= ranges_m[:, None] + ranges_m
    repeats_a_place = np.tril(apart_m <= _SAME_PLACE_M, -1).any(axis=1)
    places = np.maximum((overlaps & ~repeats_a_place).sum(axis=1), 1)
    largest = np.unique(overlaps[places == places.max()], axis=0)
    return [[access_points[index] for index in np.flatnonzero(row).tolist()] for row in largest], int(
        places.max()
    )


def _from_groups(groups: list[list[Heard]], *, is_lone: bool) -> Estimate:
    """Take the weighted centre of the strongest group. Its accuracy covers every group that is as large.

    The accuracy does not shrink with their number: from outside a building, all are heard on one side.
    """
    strongest = max(groups, key=lambda group: sum(map(_weight, group)))
    centre_m = np.average(
        [_ecef_m(each) for each in strongest], axis=0, weights=[_weight(each) for each in strongest]
    )
    accuracy_m = max(_accuracy_m(centre_m, group) for group in groups)
    latitude_rad, longitude_rad, _ = geodetic_from_ecef(centre_m)
    return Estimate(
        source="wifi",
        latitude_deg=math.degrees(latitude_rad),
        longitude_deg=math.degrees(longitude_rad),
        accuracy_m=accuracy_m,
        bound_m=max(3 * accuracy_m, _LEAST_LONE_BOUND_M if is_lone else _LEAST_BOUND_M),
    )


def _accuracy_m(centre_m: NDArray[np.float64], group: list[Heard]) -> float:
    errors_m = [
        math.hypot(math.dist(centre_m, _ecef_m(each)), _SHARE_OF_RADIUS * _reach_m(each)) for each in group
    ]
    return float(np.average(errors_m, weights=[_weight(each) for each in group]))


def _weight(access_point: Heard) -> float:
    """The inverse of distance, if power falls with its fourth power, as it roughly does through walls."""
    return math.pow(10, (access_point.rssi_dbm or _USUAL_RSSI_DBM) / 40)


def _reach_m(access_point: Heard) -> float:
    """How far away it can be: within its range, and no further than free space allows so strong a signal."""
    reach_m = _range_m(access_point)
    if access_point.rssi_dbm is not None:
        reach_m = min(reach_m, 10 ** ((_STRONGEST_AT_1_M_DBM - access_point.rssi_dbm) / 20))
    return max(reach_m, _LEAST_REACH_M)


def _range_m(access_point: Heard) -> float:
    return max(access_point.range_m or _USUAL_WIFI_RANGE_M, _LEAST_REACH_M)


def _distance_m(one: Heard, other: Estimate) -> float:
    return math.dist(_ecef_m(one), _ecef_m(other))


def _ecef_m(place: Heard | Estimate) -> NDArray[np.float64]:
    return ecef_from_geodetic(math.radians(place.latitude_deg), math.radians(place.longitude_deg), 0.0)
