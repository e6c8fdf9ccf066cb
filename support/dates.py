"""A chip's measurements under the real orbits of two days in a row, for trials of the search over time."""

import math
from datetime import UTC, datetime, timedelta
from functools import cache
from typing import NamedTuple

import numpy as np

from millifix import GpsTime, Observation, Orbits
from millifix.constants import L1_WAVELENGTH_M, SPEED_OF_LIGHT_M_PER_S
from millifix.geodesy.wgs84 import ecef_from_geodetic
from millifix.navigation.geometry import view_from
from support.recordings import DATA, Snapshot, orbit_file, whole_sky

DAY_S = 86_400
SIDEREAL_REPEAT_S = 86_155
FIRST_DAY = datetime(2022, 12, 31, tzinfo=UTC)


class ObservedSky(NamedTuple):
    snapshot: Snapshot  # with the truth, and no samples
    observations: list


@cache
def two_real_days():
    return Orbits.from_files(
        *(DATA / "nav" / f"BRDC00IGS_R_{day}0000_01D_MN.rnx.gz" for day in (2022365, 2023001))
    )


@cache
def gps_of_the_walk():
    """The park walk's orbits, of GPS alone."""
    records, ionosphere = whole_sky(orbit_file("snappergps/park-walk.nav"))
    return Orbits((record for record in records if record.satellite[0] == "G"), ionosphere)


def observed(orbits, seed, *, count, systems="G", range_sigma_m=4.0, first=FIRST_DAY):
    """So many of the satellites in view, at a random place and time of the first day."""
    random = np.random.default_rng([seed, count])
    while True:
        time = first + timedelta(seconds=round(random.uniform(4, 20) * 3600))
        latitude_rad = math.asin(random.uniform(-0.95, 0.95))
        longitude_rad = random.uniform(-math.pi, math.pi)
        place_m = ecef_from_geodetic(latitude_rad, longitude_rad, random.exponential(300.0))
        sky = orbits.sky_at(GpsTime.from_utc(time))
        now = view_from(sky, place_m)
        soon = view_from(sky, place_m, 1.0)
        rows = [k for k, name in enumerate(sky.satellites) if name[0] in systems and sky.healthy[k]]
        rows = [k for k in rows if now.elevation_rad[k] > 0.15]
        if len(rows) >= count:
            break
    offset_hz = random.uniform(-1_500, 1_500)
    bias_m = random.uniform(0, 3e5)
    observations = []
    for k in random.choice(rows, count, replace=False):
        range_m = now.pseudorange_m[k] + bias_m + random.normal(0, range_sigma_m)
        doppler_hz = offset_hz - (soon.pseudorange_m[k] - now.pseudorange_m[k]) / L1_WAVELENGTH_M
        observations.append(
            Observation(
                satellite=sky.satellites[k],
                code_phase_s=range_m / SPEED_OF_LIGHT_M_PER_S % 1e-3,
                doppler_hz=doppler_hz + random.normal(0, 8),
                cn0_db_hz=40.0,
            )
        )
    return ObservedSky(
        Snapshot(None, time, math.degrees(latitude_rad), math.degrees(longitude_rad)), observations
    )
