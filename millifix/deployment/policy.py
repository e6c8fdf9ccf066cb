"""The one policy for solving a recording: what to search next, and with which hints.

Every snapshot first gets `state.first_plan`, which fixes the strong ones. After that the caller asks
`next_round` for searches, makes them in any order, notes each in its snapshot's `Progress`, and asks again
until there are none. A round depends only on that progress, so it is the same with any number of workers.
"""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime
from functools import cached_property, partial
from typing import NamedTuple

from millifix.deployment.attempt import SearchPlan
from millifix.deployment.clocks import DeviceClock, Period, device_clocks, time_slices
from millifix.deployment.habits import learn_habits
from millifix.deployment.history import DeviceReading, FixHistory, ProvenFormat, distance_m
from millifix.deployment.model import Area, DeviceModel
from millifix.deployment.progress import Entry, LikelySearch, Planned, Purpose
from millifix.hints import Guess
from millifix.positioning.regions import WIDENED_SPAN_S
from millifix.positioning.search import Scope

Round = dict[int, Planned]
"""By each snapshot's place in the recording."""


class Quota(NamedTuple):
    """How many searches of one purpose may fail. Every one that gives a fix pays for more."""

    at_first: int
    for_each_failure: float  # in the recording
    for_each_fix: int


# Each is set by its cost. A search of one area costs about as much as the likely area's, and a full search
# about 25 times as much. Together they add about a quarter to the cost of a recording of empty snapshots.
_AREA = Quota(3, 1 / 50, 8)
_QUOTAS = {
    Purpose.SIGNAL: Quota(3, 1 / 50, 2),
    Purpose.BEFORE: _AREA,
    Purpose.AFTER: _AREA,
    Purpose.HAUNT: _AREA,
    Purpose.WIDE: _AREA,
    Purpose.MOVED: Quota(0, 1 / 300, 8),
    Purpose.DATE: Quota(8, 1 / 500, 4),
}
_FIRST_ROUND = 16
_SHRINKAGE = math.log(6)  # of a guess's volume. By judgement, any less is not worth a second search
_MOST_LIKELY_SEARCHES = 12
_MOST_UNSERVED = 3  # searches over time that ended for want of orbits, in one series
# Satellites that a coarse search found. On the park walk, a snapshot with four could be dated.
_DATABLE = 4
_MISDATED = 6  # so many that failed to agree are likelier to have a wrong date than a poor sky


@dataclass
class Tally:
    """What has been spent on a recording's failures, and what it gained."""

    failures: int = 0
    spent: Counter[Purpose] = field(default_factory=Counter)
    gained: Counter[Purpose] = field(default_factory=Counter)

    def plus(self, entries: Iterable[Entry]) -> "Tally":
        tally = Tally(self.failures, self.spent.copy(), self.gained.copy())
        for entry in entries:
            progress = entry.progress
            tally.failures += progress.may_retry
            tally.spent.update(progress.tried)
            if progress.fix and progress.tried:
                tally.gained[progress.tried[-1]] += 1
        return tally

    def left(self, purpose: Purpose) -> int:
        quota = _QUOTAS[purpose]
        earned = quota.for_each_failure * self.failures + quota.for_each_fix * self.gained[purpose]
        return max(quota.at_first + int(earned) - self.spent[purpose], 0)


def next_round(entries: Sequence[Entry], period: Period, earlier: Tally | None = None) -> Round:
    """`entries` are in the order of the recording. `earlier` counts any that the caller no longer holds."""
    devices = [_Device(clock, entries) for clock in device_clocks(entries, period)]
    tally = (earlier or Tally()).plus(entries)
    steps: list[Callable[[], Round]] = [
        partial(_first_likely, devices),
        partial(_likely_again, devices),
        partial(_dating, devices, period, tally),
        *(
            partial(_within_quota, devices, purpose, tally)
            for purpose in _QUOTAS
            if purpose is not Purpose.DATE
        ),
    ]
    return next(filter(None, (step() for step in steps)), {})


class _Device:
    def __init__(self, clock: DeviceClock, entries: Sequence[Entry]) -> None:
        self.clock = clock
        self.entries = entries
        self.failures = [index for index in clock.indexes if self._is_open(index)]

    def _is_open(self, index: int) -> bool:
        """A snapshot that lacked orbits at its stamp may have them at its true time."""
        progress = self.entries[index].progress
        return progress.may_retry or (progress.lacks_orbits and Purpose.LIKELY not in progress.tried)

    @cached_property
    def _readings(self) -> dict[int, DeviceReading]:
        readings = {}
        reading = DeviceReading(math.inf)
        for index in self.clock.indexes:
            entry = self.entries[index]
            reading = readings[index] = reading.followed_by(entry.read_at_s, entry.temperature_c)
        return readings

    @cached_property
    def model(self) -> DeviceModel:
        history = FixHistory.of(
            fix._replace(exposure_c2_s=self._readings[index].exposure_c2_s)
            for index in self.clock.indexes
            if (fix := self.entries[index].progress.fix)
        ).in_order()
        return DeviceModel(history, learn_habits(history))

    @cached_property
    def _formats(self) -> dict[int, ProvenFormat]:
        """For each snapshot, that of the last fix before it, or else of the first."""
        proven = (self.entries[index].progress.format for index in self.clock.indexes)
        latest = next(filter(None, proven), None)
        formats = {}
        for index in self.clock.indexes:
            if latest := self.entries[index].progress.format or latest:
                formats[index] = latest
        return formats

    def is_misdated(self, index: int) -> bool:
        """Whether its stamp is known to be further out than a search allows for."""
        return abs(self.clock.true_time_s(index) - self.entries[index].read_at_s) > WIDENED_SPAN_S / 2

    def gap_s(self, index: int) -> float:
        return self.model.gap_s(self.clock.true_time_s(index)) if self.clock.reference(index) else math.inf

    def guess(self, index: int, area: Area = Area.LIKELY) -> Guess | None:
        reference = self.clock.reference(index)
        return self.model.guess(self._readings[index], reference, area) if reference else None

    def plan(self, index: int, scope: Scope, guess: Guess | None) -> SearchPlan:
        entry = self.entries[index]
        time = None
        if guess and self.is_misdated(index):
            time = guess.captured_at
        elif entry.progress.time_doubt_s:  # searching over all of that time is for `_dating` to decide
            time = datetime.fromtimestamp(entry.read_at_s, UTC)
        # The outcome replaces the last one, so it should report the satellites that that one found.
        if scope is Scope.GUESS and (entry.progress.satellites or self.is_misdated(index)):
            scope = Scope.CHEAP
        return SearchPlan(scope=scope, guess=guess, time=time, format=self._formats.get(index))

    def likely(self, index: int) -> Planned:
        guess = self.guess(index)
        search = _likely_search(guess, len(self.model), self.gap_s(index)) if guess else None
        return Planned(plan=self.plan(index, Scope.GUESS, guess), purpose=Purpose.LIKELY, likely=search)

    def awaits_likely(self, index: int) -> bool:
        progress = self.entries[index].progress
        if self.clock.reference(index):
            is_untried = progress.likely is None and progress.tried.count(Purpose.LIKELY) < 2
            return is_untried and (progress.may_retry or self.is_misdated(index))
        return progress.may_retry and progress.has_prior and progress.has_scopes and not progress.tried


def _first_likely(devices: Sequence[_Device]) -> Round:
    """Rounds double in size and are spread evenly, so that most snapshots get a model that knows much."""
    chosen: Round = {}
    for device in devices:
        waiting = [index for index in device.failures if device.awaits_likely(index)]
        tried = sum(Purpose.LIKELY in device.entries[index].progress.tried for index in device.clock.indexes)
        chosen |= {index: device.likely(index) for index in _spread(waiting, max(tried, _FIRST_ROUND))}
    return chosen


def _likely_again(devices: Sequence[_Device]) -> Round:
    """Search again where later fixes have moved the guess, or made it much smaller."""
    chosen = {}
    for device in devices:
        for index in device.failures:
            progress = device.entries[index].progress
            last = progress.likely
            if (
                last is None
                or len(progress.tried) >= _MOST_LIKELY_SEARCHES
                or len(device.model) == last.fix_count
            ):
                continue
            is_redated = abs(device.clock.true_time_s(index) - last.time_s) > 30.0
            if is_redated or device.gap_s(index) <= last.gap_s / 2 or len(device.model) >= 2 * last.fix_count:
                planned = device.likely(index)
                if planned.likely and (is_redated or _is_worth_repeating(last, planned.likely)):
                    chosen[index] = planned
    return chosen


def _likely_search(guess: Guess, fix_count: int, gap_s: float) -> LikelySearch:
    assert guess.prior and guess.prior.height_uncertainty_m and guess.clock
    prior = guess.prior
    # The least sizes are about those of a faint fix's own errors, under which a guess can gain nothing.
    volume = max(prior.uncertainty_m, 200.0) ** 2 * max(guess.prior.height_uncertainty_m, 30.0)
    volume *= max(guess.clock.sigma_s, 0.05) * min(max(guess.frequency_uncertainty_hz, 60.0), 5_000.0)
    place = (prior.latitude_deg, prior.longitude_deg, prior.uncertainty_m)
    return LikelySearch(fix_count, gap_s, guess.captured_at.timestamp(), *place, math.log(volume))


def _is_worth_repeating(last: LikelySearch, new: LikelySearch) -> bool:
    return distance_m(last, new) > last.radius_m or new.log_volume < last.log_volume - _SHRINKAGE


def _dating(devices: Sequence[_Device], period: Period, tally: Tally) -> Round:
    """Search over time for the strongest snapshot of each series of failures whose clock is in doubt."""
    chosen: Round = {}
    for device in devices:
        for series, window_s in device.clock.unfixed_series():
            if len(chosen) < tally.left(Purpose.DATE):
                chosen |= _date_series(device, series, window_s, period)
    return chosen


def _date_series(
    device: _Device, series: list[int], window_s: tuple[float, float] | None, period: Period
) -> Round:
    progress = {index: device.entries[index].progress for index in series}
    tried = [each for each in progress.values() if {Purpose.LISTEN, Purpose.DATE}.intersection(each.tried)]
    dated = [each for each in tried if Purpose.DATE in each.tried]
    is_unserved = any(each.lacks_orbits and not each.satellites for each in tried)
    if is_unserved or sum(each.lacks_orbits for each in dated) >= _MOST_UNSERVED:
        return {}  # what is missing is orbits, and not a stronger snapshot
    suspects = _with_doubtful_dates(device, series, period)
    if heard := [index for index in suspects if progress[index].satellites >= _DATABLE]:
        purpose = Purpose.DATE
        chosen = [max(heard, key=lambda index: progress[index].strength)]
    else:
        purpose = Purpose.LISTEN
        unheard = [index for index in suspects if Purpose.LISTEN not in progress[index].tried]
        chosen = _spread(unheard, max(len(tried), _FIRST_ROUND))
    plans = {
        index: _over_time(device.entries[index], purpose, window_s, period, len(dated)) for index in chosen
    }
    return {index: Planned(plan=plan, purpose=purpose) for index, plan in plans.items() if plan}


def _over_time(
    entry: Entry, purpose: Purpose, window_s: tuple[float, float] | None, period: Period, turn: int
) -> SearchPlan | None:
    """A window that is too long for one search is taken a part at each turn."""
    if (doubt_s := entry.progress.time_doubt_s) and not period.is_given:
        window_s = (entry.read_at_s - doubt_s, entry.read_at_s + doubt_s)
    if window_s is None:
        return None
    slices = time_slices(window_s)
    middle_s, half_s = slices[turn % len(slices)]
    return SearchPlan(
        scope=Scope(purpose.value), time=datetime.fromtimestamp(middle_s, UTC), time_uncertainty_s=half_s
    )


def _with_doubtful_dates(device: _Device, series: list[int], period: Period) -> list[int]:
    """Those of a series of failures that a search over time might fix, and that have not had one."""
    clock = device.clock
    first = device.entries[series[0]]
    run = clock.run_of(series[0])
    is_doubted = period.is_given or bool(first.progress.time_doubt_s) or not period.allows(first.read_at_s)
    is_undated = not run.fixes and (is_doubted or run is not clock.runs[0])
    suspects = []
    for index in series:
        progress = device.entries[index].progress
        if Purpose.DATE in progress.tried or not (progress.lacks_orbits or progress.may_retry):
            continue
        is_misplaced = is_undated or not period.allows(clock.true_time_s(index))
        is_heard = progress.satellites >= (_DATABLE if is_misplaced else _MISDATED)
        if is_heard or (is_misplaced and progress.lacks_orbits):
            suspects.append(index)
    return suspects


def _within_quota(devices: Sequence[_Device], purpose: Purpose, tally: Tally) -> Round:
    """Rounds start small and grow, so that what one finds can guide the rest cheaply."""
    count = min(tally.left(purpose), max(tally.spent[purpose], 1 if purpose is Purpose.SIGNAL else 4))
    if not count:
        return {}
    candidates = [
        (device, index)
        for device in devices
        for index in device.failures
        if _may_serve(device, index, purpose)
    ]
    chosen = {}
    for device, index in _best_first(candidates):
        if purpose in (Purpose.SIGNAL, Purpose.MOVED):
            chosen[index] = Planned(plan=device.plan(index, Scope.FULL, device.guess(index)), purpose=purpose)
        elif guess := device.guess(index, Area(purpose.value)):
            chosen[index] = Planned(plan=device.plan(index, Scope.GUESS, guess), purpose=purpose)
        if len(chosen) == count:
            break
    return chosen


def _may_serve(device: _Device, index: int, purpose: Purpose) -> bool:
    progress = device.entries[index].progress
    if not (progress.may_retry and progress.has_scopes):
        return False
    if {purpose, Purpose.SIGNAL, Purpose.MOVED, Purpose.DATE}.intersection(progress.tried) - _spared(
        device, index
    ):
        return False
    if purpose is Purpose.SIGNAL:
        return progress.satellites > 0 or progress.likely is None
    return progress.likely is not None


def _spared(device: _Device, index: int) -> set[Purpose]:
    """A failed search over time rules out others only for as long as the snapshot has no date."""
    return {Purpose.DATE} if device.clock.reference(index) else set()


def _best_first(candidates: list[tuple[_Device, int]]) -> Iterator[tuple[_Device, int]]:
    """The strongest first. Those in which nothing was heard follow in an order that spreads them evenly."""

    def rank(place: int) -> tuple[float, float]:
        device, index = candidates[place]
        return -device.entries[index].progress.strength, _scattered(index)

    return (candidates[place] for place in sorted(range(len(candidates)), key=rank))


def _scattered(index: int) -> float:
    """Multiples of the golden ratio, whose smallest fractions belong to evenly spaced numbers."""
    return (index * 0.618_033_988_75 + 0.5) % 1


def _spread(indexes: list[int], count: int) -> list[int]:
    if len(indexes) <= count:
        return indexes
    return [indexes[(2 * k + 1) * len(indexes) // (2 * count)] for k in range(count)]
