"""The places, times and oscillator offsets that hints allow, and those beyond them."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

from millifix.acquisition.search_grid import Window
from millifix.geodesy.wgs84 import ecef_from_geodetic
from millifix.hints import Guess, Hints, Prior
from millifix.navigation.dates import DatePrior
from millifix.navigation.grid import STEP_S, WORLD_CELLS, Region
from millifix.navigation.prediction import ExpectedState
from millifix.orbits.time import GpsTime

LONGEST_SPAN_S = 3 * 3600.0  # about as long as a broadcast orbit lasts
WIDENED_SPAN_S = 300.0  # how far out a clock may be for the grid of the whole Earth, whatever its hint says
ZONE_SPAN_S = 15 * 3600.0  # the search over time covers at least this, which is more than any time zone
WIDEST_TIME_S = 366 * 86_400.0  # and at most this
# GPS's orbits repeat about 245 s earlier each day, so a clock that is 12 or 24 hours out seems this far out.
_DAY_ALIASES_S = ((112.0, 130.0), (225.0, 260.0))
SOLVING_WORK_S = 1.0  # for the grid and the guided searches, at an effort of one
_LARGEST_REGION = 61 * WORLD_CELLS  # half an hour either way, anywhere
# Beyond these, a satellite's window of Doppler is no narrower than with no prior.
_USEFUL_PRIOR_M = 2_000_000.0
_USEFUL_SPAN_S = 2_400.0
# Within these, a range is linear in place and time to 3 m.
_CLOSE_M = 10_000.0
_CLOSE_S = 5.0
_CLOSE_HZ = 500.0  # beyond it, too many Dopplers could be on either side of a mirror
_BOUND_SIGMAS = 3.0
_SPEED_SIGMA_M_PER_S = 10.0  # so that a road's speeds are within the bound


@dataclass(frozen=True)
class SearchHints:
    """What the request said, and any narrower guess, which is tried first but is never relied on."""

    request: Hints
    guess: Hints | None = None

    @property
    def narrowest(self) -> Hints:
        return self.guess or self.request

    @property
    def each(self) -> list[Hints]:
        return [self.guess, self.request] if self.guess else [self.request]

    @cached_property
    def aided(self) -> list[Hints]:
        """Those with a prior that narrows the search, the guess first."""
        return [hints for hints in self.each if _is_aided(hints)]

    @property
    def has_aided_guess(self) -> bool:
        return self.guess is not None and _is_aided(self.guess)

    def date_prior(self, time: GpsTime) -> DatePrior:
        """How far the hints vouch for the date of a solution at this time."""
        dated = [hints for hints in self.each if not has_no_date(hints)]
        if not dated:
            return DatePrior.UNKNOWN
        misses_s = [abs(time.seconds_since(GpsTime.from_utc(hints.captured_at))) for hints in dated]
        if any(miss_s <= hints.time_uncertainty_s + 1 for miss_s, hints in zip(misses_s, dated, strict=True)):
            return DatePrior.STATED
        if any(least_s < misses_s[-1] < most_s for least_s, most_s in _DAY_ALIASES_S):
            return DatePrior.UNKNOWN
        return DatePrior.DOUBTFUL if misses_s[-1] < 2 * WIDENED_SPAN_S else DatePrior.STATED


def has_no_date(hints: Hints) -> bool:
    """Whether the time is too uncertain for any stage but the search over time to cover it."""
    return hints.time_uncertainty_s > LONGEST_SPAN_S


def time_reach_s(hints: Hints) -> float:
    """How far either way the search over time goes."""
    return min(max(hints.time_uncertainty_s, ZONE_SPAN_S), WIDEST_TIME_S)


def _is_aided(hints: Hints) -> bool:
    if hints.prior is None:
        return False
    return hints.prior.uncertainty_m <= _USEFUL_PRIOR_M and hints.time_uncertainty_s <= _USEFUL_SPAN_S


def region_of(hints: Hints, prior: Prior | None, span_s: float) -> Region:
    region = Region(prior, GpsTime.from_utc(hints.captured_at), min(span_s, LONGEST_SPAN_S))
    if isinstance(hints, Guess) and span_s == hints.time_uncertainty_s and not region.steps_each_way:
        region = replace(region, clock=hints.clock)
    return replace(region, span_s=min(region.span_s, _LARGEST_REGION / region.cell_count * STEP_S / 2))


def hinted_region(hints: Hints) -> Region:
    return region_of(hints, hints.prior, hints.time_uncertainty_s)


def world_region(hints: Hints) -> Region:
    return region_of(hints, None, min(hints.time_uncertainty_s, WIDENED_SPAN_S))


def every_region(hints: SearchHints) -> list[Region]:
    """What the hints say, and what lies beyond them within reason, smallest first."""
    regions = [*map(hinted_region, hints.each), world_region(hints.request)]
    for each in hints.each:
        regions.append(region_of(each, None, max(each.time_uncertainty_s, WIDENED_SPAN_S)))
        if each.prior:
            regions.append(region_of(each, each.prior, LONGEST_SPAN_S))
    return sorted(dict.fromkeys(regions), key=lambda region: region.size)


def expected_state(hints: Hints) -> ExpectedState | None:
    """What a guess expects, if it is so close that a few satellites will place all the others."""
    prior = hints.prior
    reach_hz = hints.frequency_uncertainty_hz
    if prior is None:
        return None
    if prior.uncertainty_m > _CLOSE_M or hints.time_uncertainty_s > _CLOSE_S or reach_hz > _CLOSE_HZ:
        return None
    latitude_rad = math.radians(prior.latitude_deg)
    longitude_rad = math.radians(prior.longitude_deg)
    time_sigma_s = max(hints.time_uncertainty_s / _BOUND_SIGMAS, 1e-3)
    if isinstance(hints, Guess) and hints.clock and hints.clock.probability > 0.5:
        time_sigma_s = hints.clock.sigma_s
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
