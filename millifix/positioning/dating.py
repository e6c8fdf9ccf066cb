"""The search over time, for samples and for a chip's measurements alike."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import datetime

from millifix.effort import Allowance
from millifix.hints import Hints
from millifix.measurement import Measurement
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
_MOST_REPORTED = 32  # likely times that lack orbits
# By judgement: a good fit of this many Dopplers is no chance, and is worth waiting for orbits.
_CONVINCING_COUNT = 7


class Dating:
    """Finds the times at which the Dopplers fit, and has the resolver test the code phases at each."""

    def __init__(self, request: Hints, orbits: Orbits, mirror_hz: float | None, effort: float) -> None:
        self._request = request
        self._orbits = orbits
        self._mirror_hz = mirror_hz
        self._allowance = Allowance(effort * _WORK_S)
        self._solving = Allowance(effort * _SOLVING_WORK_S)
        self._searched_count = FEWEST - 1
        self._unserved: list[LikelyTime] = []  # those that lack orbits, likeliest first
        self.awaits_orbits = False  # no other search is worth making until they arrive

    def search(self, measurements: Sequence[Measurement], resolver: Resolver) -> Iterator[None]:
        """Pause after each time. It is searched again only if more satellites have been found."""
        if len(measurements) <= self._searched_count:
            return
        self._searched_count = len(measurements)
        stated = GpsTime.from_utc(self._request.captured_at)
        times = likely_times(
            measurements,
            self._orbits,
            stated,
            time_reach_s(self._request),
            mirror_hz=self._mirror_hz,
            offset_hz=self._request.frequency_offset_hz,
            allowance=self._allowance,
        )
        served = [each for each in times if self._has_orbits(each)]
        self._unserved = [each for each in times if each not in served]
        self.awaits_orbits = any(map(_is_convincing, self._unserved)) and not any(map(_is_convincing, served))
        for each in served:
            # Near the stated time the other stages search, and need not doubt the date.
            if has_no_date(self._request) or abs(each.time.seconds_since(stated)) > WIDENED_SPAN_S / 2:
                region = Region(each.place, each.time, each.span_s, rival_count=len(times))
                with resolver.paid_from(self._solving):
                    resolver.attempt([m for m in measurements if m.satellite not in each.left_out], region)
                yield
        if resolver.undated and self._solving.left_s > 0 and not self._allowance.refusals:
            resolver.settle_date(*self._tested_around(resolver.undated[0].solution.time, stated))

    def _tested_around(self, time: GpsTime, stated: GpsTime) -> tuple[GpsTime, GpsTime]:
        """The span in which every likely time had orbits. Further away, some may have been passed over."""
        reach_s = time_reach_s(self._request)
        edges = [stated.plus(-reach_s), stated.plus(reach_s), *(each.time for each in self._unserved)]
        offsets_s = [edge.seconds_since(time) for edge in edges]
        before_s = max([-_SURELY_TRIED_S, *(offset_s + 3600 for offset_s in offsets_s if offset_s <= 0)])
        after_s = min([_SURELY_TRIED_S, *(offset_s - 3600 for offset_s in offsets_s if offset_s > 0)])
        return time.plus(before_s), time.plus(after_s)

    def _has_orbits(self, likely: LikelyTime) -> bool:
        sky = self._orbits.sky_at(likely.time)
        return (
            sum(name in sky.rows and sky.healthy[sky.rows[name]] for name in likely.satellites) >= FEWEST - 1
        )

    def noted_in(self, outcome: Fix | NoFix) -> Fix | NoFix:
        """Add to a failure the likely times that could not be tested."""
        if isinstance(outcome, Fix) or not self._unserved:
            return outcome
        times = tuple(each.time.to_utc() for each in self._unserved[:_MOST_REPORTED])
        if not (self.awaits_orbits or has_no_date(self._request)):
            return replace(outcome, likely_times=times)
        return replace(outcome, reason=Reason.NO_EPHEMERIS, message=_orbits_wanted(times), likely_times=times)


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
