"""The places, times and oscillator offsets that hints allow, and those beyond them."""

import math
from collections.abc import Sequence
from dataclasses import replace

from millifix.acquisition.search_grid import Window
from millifix.geodesy.wgs84 import ecef_from_geodetic
from millifix.hints import Guess, Hints, Prior
from millifix.navigation.grid import STEP_S, WORLD_CELLS, Region
from millifix.navigation.prediction import ExpectedState
from millifix.orbits.time import GpsTime

LONGEST_SPAN_S = 3 * 3600.0  # about as long as a broadcast orbit lasts
WIDENED_SPAN_S = 300.0  # how far out a clock may be with no prior, whatever its hint says
SOLVING_WORK_S = 1.0  # for the grid and the guided searches, at an effort of one
_LARGEST_REGION = 61 * WORLD_CELLS  # half an hour either way, anywhere
# Within these, a range is linear in place and time to 3 m.
_CLOSE_M = 10_000.0
_CLOSE_S = 5.0
_CLOSE_HZ = 500.0  # beyond it, too many Dopplers could be on either side of a mirror
_BOUND_SIGMAS = 3.0
_SPEED_SIGMA_M_PER_S = 10.0  # so that a road's speeds are within the bound


def region_of(hints: Hints, prior: Prior | None, span_s: float) -> Region:
    region = Region(prior, GpsTime.from_utc(hints.captured_at), min(span_s, LONGEST_SPAN_S))
    if isinstance(hints, Guess) and span_s == hints.time_uncertainty_s and not region.steps_each_way:
        region = replace(region, clock=hints.clock)
    return replace(region, span_s=min(region.span_s, _LARGEST_REGION / region.cell_count * STEP_S / 2))


def every_region(hint_sets: Sequence[Hints]) -> list[Region]:
    """What the hints say, and what lies beyond them within reason, smallest first."""
    regions = [region_of(hints, hints.prior, hints.time_uncertainty_s) for hints in hint_sets]
    regions.append(region_of(hint_sets[-1], None, min(hint_sets[-1].time_uncertainty_s, WIDENED_SPAN_S)))
    for hints in hint_sets:
        regions.append(region_of(hints, None, max(hints.time_uncertainty_s, WIDENED_SPAN_S)))
        if hints.prior:
            regions.append(region_of(hints, hints.prior, LONGEST_SPAN_S))
    return sorted(dict.fromkeys(regions), key=lambda region: region.size)


def belief_of(hints: Hints) -> ExpectedState | None:
    """What a guess expects, if it is so close that a few satellites will place all the others."""
    if not (isinstance(hints, Guess) and hints.prior and hints.clock):
        return None
    prior, clock, reach_hz = hints.prior, hints.clock, hints.frequency_uncertainty_hz
    if prior.uncertainty_m > _CLOSE_M or hints.time_uncertainty_s > _CLOSE_S or reach_hz > _CLOSE_HZ:
        return None
    latitude_rad, longitude_rad = math.radians(prior.latitude_deg), math.radians(prior.longitude_deg)
    time_sigma_s = clock.sigma_s if clock.probability > 0.5 else hints.time_uncertainty_s / _BOUND_SIGMAS
    return ExpectedState(
        position_ecef_m=ecef_from_geodetic(latitude_rad, longitude_rad, float(prior.height_m)),
        position_sigma_m=max(prior.uncertainty_m / _BOUND_SIGMAS, 1.0),
        time_sigma_s=float(time_sigma_s),
        speed_sigma_m_per_s=_SPEED_SIGMA_M_PER_S,
        frequency_offset_hz=float(hints.frequency_offset_hz),
        frequency_sigma_hz=max(reach_hz / _BOUND_SIGMAS, 1.0),
    )


def offsets_of(hints: Hints) -> Window:
    reach_hz = hints.frequency_uncertainty_hz
    return hints.frequency_offset_hz - reach_hz, hints.frequency_offset_hz + reach_hz
