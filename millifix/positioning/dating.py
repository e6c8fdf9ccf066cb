"""The search over time, for samples and for a chip's measurements alike."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import datetime
from functools import partial
from itertools import compress

from millifix.effort import Allowance
from millifix.geodesy.wgs84 import ecef_from_geodetic
from millifix.hints import Hints
from millifix.measurement import Measurement
from millifix.navigation.geometry import view_from
from millifix.navigation.grid import Region
from millifix.navigation.resolver import Resolver
from millifix.navigation.time_search import FEWEST, GOOD_FIT_HZ, LikelyTime, likely_times
from millifix.orbits.sky import Orbits
from millifix.orbits.time import DAY_S, GpsTime
from millifix.outcome import Fix, NoFix, Reason
from millifix.positioning.regions import WIDENED_SPAN_S, has_no_date, time_reach_s

# At an effort of one.
_WORK_S = 10.0  # for the Dopplers, which covers a year either way
_SOLVING_WORK_S = 2.0  # for the code phases at the likely times

_SURELY_TRIED_S = 10.0 * DAY_S  # days this near to the true one fit the Dopplers almost as well as it does
_RIVALS_REACH_S = 4.0 * DAY_S
_SHORT_REACH_S = 8.0 * DAY_S  # five satellites fit some ten times in each day, and each costs a guided search
_HIDDEN_RAD = math.radians(-20)  # a likely place may be 1,500 km out
_MOST_REPORTED = 32  # likely times that lack orbits
# By judgement: a good fit of this many Dopplers is no chance, and is worth waiting for orbits.
_CONVINCING_COUNT = 7
_REPEAT_S = 43_082.0  # half a sidereal day, after which GPS's sky is over the opposite longitude
_SAME_SKY_S = 1_800.0  # by judgement, twice the widest bound on a likely time


class Dating:
    """Finds the times at which the Dopplers fit, and has the resolver test the code phases at each."""

    def __init__(self, request: Hints, orbits: Orbits, mirror_hz: float | None, effort: float) -> None:
        self._request = request
        self._stated = GpsTime.from_utc(request.captured_at)
        self._orbits = orbits
        self._mirror_hz = mirror_hz
        self._allowance = Allowance(effort * _WORK_S)
        self._solving = Allowance(effort * _SOLVING_WORK_S)
        self._searched_count = 0
        self._unserved: list[LikelyTime] = []  # those that lack orbits
        self._wanted: list[LikelyTime] = []  # those of them to ask for, likeliest first
        self.awaits_orbits = False  # little other search is worth making until they arrive
        self.rules_out_stated_time = False  # of a request with no date, since the Dopplers fit only others

    def search(
        self, measurements: Sequence[Measurement], resolver: Resolver, fewest: int = FEWEST
    ) -> Iterator[None]:
        """Pause after each time. It is searched again only if more satellites have been found.

        `fewest` may be five where a guided search can find others to check them. That is for short windows.
        """
        reach_s = time_reach_s(self._request)
        least = fewest if reach_s <= _SHORT_REACH_S else FEWEST
        if len(measurements) < max(least, self._searched_count + 1):
            return
        self._searched_count = len(measurements)
        yield from self._search_sets([measurements], resolver)

    def search_with_each(
        self, certain: Sequence[Measurement], doubtful: Sequence[Measurement], resolver: Resolver
    ) -> Iterator[None]:
        """Four Dopplers fit countless times, so try each doubtful peak in turn as a fifth."""
        yield from self._search_sets([[*certain, peak] for peak in doubtful], resolver)

    def _search_sets(self, sets: Sequence[Sequence[Measurement]], resolver: Resolver) -> Iterator[None]:
        middle = self._stated
        reach_s = time_reach_s(self._request)
        self._unserved = []
        for measurements in sets:
            times = self._likely_times(measurements, middle, reach_s)
            is_elsewhen = bool(times) and not any(map(self._is_near_stated, times))
            self.rules_out_stated_time = has_no_date(self._request) and is_elsewhen
            yield from self._test_times(times, measurements, resolver, len(sets) * len(times))
            if resolver.undated:
                break
        self._wanted = _likeliest(self._unserved)
        if not resolver.undated or resolver.candidates:
            return
        solved_at = resolver.best_undated.solution.time
        if reach_s < _RIVALS_REACH_S:
            # Too few satellites to prove the date by themselves may do so once the nearest days have failed.
            middle = solved_at
            reach_s = _RIVALS_REACH_S
            self._unserved = []
            times = self._likely_times(measurements, middle, reach_s)
            rivals = [each for each in times if _is_same_sky(each.time, solved_at)]
            yield from self._test_times(rivals, measurements, resolver, len(sets) * len(times))
        # Only the days that could be mistaken for the solution's are now worth getting orbits for.
        self._wanted = [each for each in self._unserved if _is_same_sky(each.time, solved_at)] or self._wanted
        if self._solving.left_s > 0 and not self._allowance.refusals:
            resolver.settle_date(partial(self._tested_days, middle, reach_s))

    def _likely_times(
        self, measurements: Sequence[Measurement], middle: GpsTime, reach_s: float
    ) -> list[LikelyTime]:
        return likely_times(
            measurements,
            self._orbits,
            middle,
            reach_s,
            mirror_hz=self._mirror_hz,
            offset_hz=self._request.frequency_offset_hz,
            allowance=self._allowance,
        )

    def _test_times(
        self,
        times: Sequence[LikelyTime],
        measurements: Sequence[Measurement],
        resolver: Resolver,
        rival_count: int,
    ) -> Iterator[None]:
        """Solve the code phases at each time that has orbits, and note those that have none."""
        served = [each for each in times if self._has_orbits(each)]
        unserved = [each for each in times if each not in served]
        self._unserved += unserved
        self.awaits_orbits = any(map(_is_convincing, unserved)) and not any(map(_is_convincing, served))
        for each in served:
            # Near the stated time the other stages search, and need not doubt the date.
            if has_no_date(self._request) or abs(each.time.seconds_since(self._stated)) > WIDENED_SPAN_S / 2:
                region = Region(each.place, each.time, each.span_s, rival_count=rival_count)
                with resolver.paid_from(self._solving):
                    resolver.attempt(self._in_view(measurements, each), region)
                yield

    def _is_near_stated(self, likely: LikelyTime) -> bool:
        return abs(likely.time.seconds_since(self._stated)) < WIDENED_SPAN_S + likely.span_s

    def _in_view(self, measurements: Sequence[Measurement], likely: LikelyTime) -> list[Measurement]:
        """Without any that the fit left out, or that a false orbit puts on the far side of the Earth."""
        sky = self._orbits.sky_at(likely.time)
        place = likely.place
        place_ecef_m = ecef_from_geodetic(
            math.radians(place.latitude_deg), math.radians(place.longitude_deg), 0.0
        )
        is_hidden = view_from(sky, place_ecef_m).elevation_rad < _HIDDEN_RAD
        hidden = likely.left_out.union(compress(sky.satellites, is_hidden.tolist()))
        return [peak for peak in measurements if peak.satellite not in hidden]

    def _tested_days(self, middle: GpsTime, reach_s: float, time: GpsTime) -> tuple[float, float]:
        """How far before and after a time every repeat of its sky was tried."""
        untried = [each.time for each in self._unserved if _is_same_sky(each.time, time)]
        edges = [middle.plus(-reach_s), middle.plus(reach_s), *untried]
        offsets_s = [edge.seconds_since(time) for edge in edges]
        before_s = min((-offset_s for offset_s in offsets_s if offset_s <= 0), default=0.0)
        after_s = min((offset_s for offset_s in offsets_s if offset_s > 0), default=0.0)
        return _whole_days(before_s), _whole_days(after_s)

    def _has_orbits(self, likely: LikelyTime) -> bool:
        sky = self._orbits.sky_at(likely.time)
        return (
            sum(name in sky.rows and sky.healthy[sky.rows[name]] for name in likely.satellites) >= FEWEST - 1
        )

    def noted_in(self, outcome: Fix | NoFix) -> Fix | NoFix:
        """Add to a failure the likely times that could not be tested."""
        if isinstance(outcome, Fix) or not self._wanted:
            return outcome
        times = tuple(each.time.to_utc() for each in self._wanted[:_MOST_REPORTED])
        if not (self.awaits_orbits or (has_no_date(self._request) and self._searched_count >= FEWEST)):
            return replace(outcome, likely_times=times)
        return replace(outcome, reason=Reason.NO_EPHEMERIS, message=_orbits_wanted(times), likely_times=times)


def _likeliest(times: Sequence[LikelyTime]) -> list[LikelyTime]:
    """Those that fit nearly as well as the best, in order."""
    ordered = sorted(times, key=lambda each: each.residual_hz)
    return [each for each in ordered if each.residual_hz < 2 * ordered[0].residual_hz + GOOD_FIT_HZ]


def _is_same_sky(first: GpsTime, second: GpsTime) -> bool:
    return abs(math.remainder(first.seconds_since(second), _REPEAT_S)) < _SAME_SKY_S


def _whole_days(span_s: float) -> float:
    """An hour is taken off, since the sky that repeats at the span's end was not tried."""
    return min(max(span_s - 3_600, 0.0), _SURELY_TRIED_S) / DAY_S


def _is_convincing(likely: LikelyTime) -> bool:
    return likely.residual_hz < GOOD_FIT_HZ and len(likely.satellites) >= _CONVINCING_COUNT


def _orbits_wanted(times: Sequence[datetime]) -> str:
    best, *others = times
    days = list(dict.fromkeys(str(time.date()) for time in others if time.date() != best.date()))[:3]
    rest = f" If that gives no fix, the next likeliest days are {', '.join(days)}." if days else ""
    return (
        f"The satellites' Dopplers fit {best:%Y-%m-%d %H:%M} UTC, and there are no orbits for that time. "
        f"Load a navigation file for {best.date()}.{rest}"
    )
