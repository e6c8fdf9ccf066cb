"""Where each satellite in view will be in frequency and code (van Diggelen 2009, chapter 3)."""

import math
from dataclasses import dataclass

import numpy as np

from millifix.constants import L1_WAVELENGTH_M, SPEED_OF_LIGHT_M_PER_S
from millifix.geodesy.wgs84 import EQUATORIAL_RADIUS_M, ecef_from_geodetic
from millifix.hints import Hints, Prior
from millifix.navigation.geometry import view_from
from millifix.navigation.velocity import still_dopplers_hz
from millifix.orbits.sky import Sky
from millifix.signals.catalog import usual_signal

# Bounds that follow from a GPS orbit: Doppler's change with the user's position and with time, and how fast
# a satellite rises (it circles the Earth in 12 hours).
_HZ_PER_M = 1e-3
_HZ_PER_S = 0.95
_RISE_RAD_PER_S = math.radians(0.5) / 60
_MODEL_M = 60.0  # an allowance for the atmosphere and multipath; a judgement
_UNKNOWN_HEIGHT_M = 3_000.0  # the height uncertainty when none is given; a judgement


@dataclass(frozen=True, kw_only=True)
class Acquisition:
    """One satellite. Each window is how far to search either side."""

    satellite: str
    azimuth_deg: float
    elevation_deg: float
    doppler_hz: float
    doppler_rate_hz_per_s: float
    doppler_window_hz: float
    code_phase_s: float
    code_window_s: float  # half the code's period, unless the time is known to a fraction of it
    relative_code_window_s: float  # once another satellite has shown the clock's error


def acquisition_assistance(sky: Sky, prior: Prior, hints: Hints, speed_m_per_s: float) -> list[Acquisition]:
    """The healthy satellites that may be above the horizon at `sky.time`, highest first."""
    place = ecef_from_geodetic(
        math.radians(prior.latitude_deg), math.radians(prior.longitude_deg), float(prior.height_m)
    )
    view = view_from(sky, place)
    time_error_s = hints.time_uncertainty_s
    dopplers_hz = still_dopplers_hz(view)
    rates = still_dopplers_hz(view_from(sky, place, 1.0)) - dopplers_hz
    elevation_margin_rad = prior.uncertainty_m / EQUATORIAL_RADIUS_M + time_error_s * _RISE_RAD_PER_S
    rows = np.flatnonzero(sky.healthy & (view.elevation_rad > -elevation_margin_rad))
    height_m = _UNKNOWN_HEIGHT_M if prior.height_uncertainty_m is None else prior.height_uncertainty_m
    ranges_m = (
        prior.uncertainty_m * np.minimum(np.cos(view.elevation_rad) + elevation_margin_rad, 1) + _MODEL_M
    )
    ranges_m += height_m * np.abs(np.sin(view.elevation_rad)) + 4 * sky.range_error_m
    ranges_m += (np.abs(view.rate_m_per_s) + _HZ_PER_S * L1_WAVELENGTH_M * time_error_s / 2) * time_error_s
    window_hz = hints.frequency_uncertainty_hz + speed_m_per_s / L1_WAVELENGTH_M
    window_hz += (prior.uncertainty_m + height_m) * _HZ_PER_M + time_error_s * _HZ_PER_S
    found = []
    for row in rows[np.argsort(-view.elevation_rad[rows])].tolist():
        period_s = usual_signal(sky.satellites[row]).period_s
        own_s = float(ranges_m[row]) / SPEED_OF_LIGHT_M_PER_S
        found.append(
            Acquisition(
                satellite=sky.satellites[row],
                azimuth_deg=math.degrees(view.azimuth_rad[row]),
                elevation_deg=math.degrees(view.elevation_rad[row]),
                doppler_hz=float(dopplers_hz[row]),
                doppler_rate_hz_per_s=float(rates[row]),
                doppler_window_hz=window_hz,
                # Every system's codes start on the whole second.
                code_phase_s=float(view.pseudorange_m[row] / SPEED_OF_LIGHT_M_PER_S - sky.time.fraction_s)
                % period_s,
                code_window_s=min(own_s + time_error_s, period_s / 2),
                relative_code_window_s=min(
                    own_s + float(ranges_m[rows].max()) / SPEED_OF_LIGHT_M_PER_S, period_s / 2
                ),
            )
        )
    return found
