"""Which satellites to search for, in what order, and over which Dopplers."""

import math
from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

from millifix.acquisition.search_grid import Window
from millifix.constants import L1_WAVELENGTH_M
from millifix.geodesy.wgs84 import EQUATORIAL_RADIUS_M, ecef_from_geodetic
from millifix.hints import Prior
from millifix.measurement import Measurement
from millifix.navigation.geometry import View, highest_first, view_from
from millifix.navigation.grid import lattice
from millifix.navigation.velocity import still_dopplers_hz
from millifix.orbits.sky import Sky

# Bounds from van Diggelen 2009, chapter 3.
_HZ_PER_M = 1e-3
_HZ_PER_S = 0.9
_RISE_RAD_PER_S = math.radians(0.5) / 60
_ROAD_SPEED_HZ = 150.0  # 29 m/s along the line of sight
AIR_SPEED_HZ = 600.0  # 114 m/s along it

# The significance at which a peak narrows other searches: by judgement, a Pfa of one in a million.
CERTAIN = math.log(1e6)


class Expected(NamedTuple):
    """A satellite's Doppler with a perfect oscillator, and how far from it the truth can be."""

    doppler_hz: float
    margin_hz: float


def expected_near(prior: Prior, sky: Sky, time_uncertainty_s: float) -> dict[str, Expected]:
    """The satellites that may be in view from near the prior, highest first."""
    place = ecef_from_geodetic(math.radians(prior.latitude_deg), math.radians(prior.longitude_deg), 0.0)
    return expected_in(view_from(sky, place), sky, prior.uncertainty_m, time_uncertainty_s)


def expected_in(view: View, sky: Sky, uncertainty_m: float, time_uncertainty_s: float) -> dict[str, Expected]:
    """As `expected_near`, given the view from the prior."""
    doubt_rad = uncertainty_m / EQUATORIAL_RADIUS_M + time_uncertainty_s * _RISE_RAD_PER_S
    rows = highest_first(view.elevation_rad, math.radians(5) - doubt_rad).tolist()
    margin_hz = uncertainty_m * _HZ_PER_M + time_uncertainty_s * _HZ_PER_S + _ROAD_SPEED_HZ
    dopplers_hz = still_dopplers_hz(view).tolist()
    return {sky.satellites[row]: Expected(dopplers_hz[row], margin_hz) for row in rows}


def expected_anywhere(sky: Sky) -> dict[str, Expected]:
    """Every satellite, with the largest Doppler that it shows anywhere on the ground."""
    states = sky.states()
    radii_m = np.linalg.norm(states.position_ecef_m, axis=1)
    climbs = np.abs((states.position_ecef_m * states.velocity_ecef_m_per_s).sum(axis=1)) / radii_m
    sideways = np.linalg.norm(states.velocity_ecef_m_per_s, axis=1) * EQUATORIAL_RADIUS_M / radii_m
    margins_hz = (climbs + sideways) / L1_WAVELENGTH_M + AIR_SPEED_HZ
    return {name: Expected(0.0, hz) for name, hz in zip(sky.satellites, margins_hz.tolist(), strict=True)}


def oscillator_windows(
    hinted: Window, expected: Mapping[str, Expected], found: Iterable[Measurement], mirror_hz: float | None
) -> list[Window]:
    """Return the windows of oscillator offset that are still possible, given the satellites found.

    A found satellite's Doppler, less the one expected of it, is the oscillator's offset to within that
    satellite's margin. Real samples near their mirror frequency leave two possibilities.
    """
    windows = [hinted]
    for peak in found:
        if peak.significance < CERTAIN or peak.satellite not in expected:
            continue
        doppler_hz, margin_hz = expected[peak.satellite]
        margin_hz += 2 * peak.doppler_sigma_hz
        readings_hz = [peak.doppler_hz]
        if mirror_hz is not None:
            readings_hz.append(2 * mirror_hz - peak.doppler_hz)
        narrowed = [
            (max(low_hz, hz - doppler_hz - margin_hz), min(high_hz, hz - doppler_hz + margin_hz))
            for low_hz, high_hz in windows
            for hz in readings_hz
        ]
        windows = _merged(window for window in narrowed if window[0] <= window[1]) or windows
    return windows


def _merged(windows: Iterable[Window]) -> list[Window]:
    merged: list[Window] = []
    for low_hz, high_hz in sorted(windows):
        if merged and low_hz <= merged[-1][1]:
            merged[-1] = (merged[-1][0], max(merged[-1][1], high_hz))
        else:
            merged.append((low_hz, high_hz))
    return merged


def doppler_windows(expected: Expected, offsets: Iterable[Window]) -> list[Window]:
    doppler_hz, margin_hz = expected
    return [
        (doppler_hz + low_hz - margin_hz, doppler_hz + high_hz + margin_hz) for low_hz, high_hz in offsets
    ]


class BlindOrder:
    """Names the satellite likeliest to be found next, given where each hit and miss puts the receiver."""

    def __init__(self, sky: Sky) -> None:
        self._rows = {name: row for row, name in enumerate(sky.satellites)}
        positions_m = sky.states().position_ecef_m
        heights = (positions_m @ lattice(200).T - EQUATORIAL_RADIUS_M) / 22e6  # nearly the elevation's sine
        # The probability of finding each satellite from each of 200 places; a judgement, used only for order.
        self._probabilities = np.clip(0.15 + 1.2 * heights, 0.01, 0.85)
        self._posterior = np.ones(heights.shape[1])

    def likeliest(self, satellites: Iterable[str]) -> str:
        probabilities = (self._probabilities @ self._posterior).tolist()
        return max(satellites, key=lambda name: probabilities[self._rows[name]])

    def note(self, satellite: str, found: bool) -> None:
        probabilities = self._probabilities[self._rows[satellite]]
        if found:
            self._posterior *= probabilities
        else:
            self._posterior *= 1 - probabilities
        self._posterior /= self._posterior.sum()
