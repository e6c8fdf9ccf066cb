"""The orbits and code tables that go with each stretch."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from datetime import timedelta
from functools import lru_cache

from app.standalone.spool import Slot, Spool
from millifix import Hints, Orbits, RecordedSnapshot
from millifix.deployment.clocks import Period
from millifix.orbits.time import DAY_S, GpsTime
from millifix.positioning.more_orbits import WantedOrbits
from millifix.positioning.regions import LONGEST_SPAN_S

_ANY_TIME_S = 2e9
_INSTANT_S = 1_800.0  # either side of a time that a search over time asks for


@dataclass(frozen=True)
class Supply:
    orbits_for: Callable[[Sequence[Hints]], Orbits]
    codes: dict[str, bytes]  # fetching orbits may add to them
    at_hand: Callable[[WantedOrbits], Orbits | None] = lambda _: None  # those that need no download

    def near(self, wanted: WantedOrbits) -> Orbits | None:
        """The few records for one time that a search over time asks for."""
        if (orbits := self.at_hand(wanted)) or not wanted.is_worth_downloading:
            return orbits
        return nearest_orbits(self.orbits_for([Hints(captured_at=wanted.time)]), wanted)


class OrbitStore:
    """Keeps each stretch's orbits in the spool, so that later rounds need not read their files again."""

    def __init__(self, supply: Supply, spool: Spool) -> None:
        self._supply = supply
        self._spool = spool
        self._offsets: dict[Hashable, int] = {}
        self._near = lru_cache(64)(supply.near)

    def of_stretch(self, key: Hashable, slots: Sequence[Slot], moved: timedelta, period: Period) -> Orbits:
        """`moved` is added to their stamps."""
        if key in self._offsets:
            return Orbits.from_bytes(self._spool.read(self._offsets[key]))
        hints = [_reach(self._spool.snapshot(slot), moved) for slot in slots]
        if period.is_given:
            hints = [each for each in hints if period.allows(each.captured_at.timestamp())]
        orbits = self._supply.orbits_for(hints) if hints else Orbits([])
        self._offsets[key] = self._spool.append(orbits.to_bytes())
        return orbits

    def near(self, wanted: WantedOrbits) -> Orbits | None:
        """Times are rounded, so that a recording's next snapshots find the same orbits."""
        time = wanted.time
        return self._near(
            wanted._replace(time=time.replace(minute=time.minute // 10 * 10, second=0, microsecond=0))
        )


def _reach(snapshot: RecordedSnapshot, moved: timedelta) -> Hints:
    """The samples of an untimed snapshot may tell any time at all."""
    hints = snapshot.hints
    reach_s = _ANY_TIME_S if snapshot.untimed else min(hints.time_uncertainty_s, LONGEST_SPAN_S)
    return replace(hints, captured_at=hints.captured_at + moved, time_uncertainty_s=reach_s)


def orbits_near(orbits: Orbits, every: Sequence[Hints]) -> Orbits:
    """Keep what a search could reach, with a day to spare, so that a year's orbits are not sent each time."""
    times_s = [GpsTime.from_utc(hints.captured_at).whole_s for hints in every]
    reach_s = max(hints.time_uncertainty_s for hints in every) + DAY_S
    return orbits.around(
        GpsTime((min(times_s) + max(times_s)) // 2), (max(times_s) - min(times_s)) / 2 + reach_s
    )


def nearest_orbits(orbits: Orbits, wanted: WantedOrbits) -> Orbits | None:
    time = GpsTime.from_utc(wanted.time)
    nearest = orbits.nearest_time(time)
    if nearest and abs(nearest.seconds_since(time)) <= wanted.tolerance_s:
        return orbits.around(nearest, LONGEST_SPAN_S)  # the edge of a file has few satellites
    return orbits.around(time, _INSTANT_S) or None
