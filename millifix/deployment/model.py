"""From a device's habits and its fixes on both sides of a snapshot, to guesses of that snapshot.

A guess is only where to look first, so it aims at the likely case and not at every possible one. The
search tests whatever it finds against the signal, and against the places around the guess.
"""

import math
from collections.abc import Callable
from datetime import UTC, datetime
from enum import StrEnum, auto
from functools import partial
from typing import NamedTuple

import numpy as np

from millifix.deployment.attempt import UNKNOWN_OFFSET_HZ
from millifix.deployment.changes import Blend, Changes, ChangeSize, blend, size_after
from millifix.deployment.habits import CRYSTAL_DRIFT, STAMP_JITTER_S, Habits, is_same_clock
from millifix.deployment.history import DeviceReading, FixHistory, PastFix
from millifix.hints import Guess, Prior, SteadyClock
from millifix.numerics.arrays import Floats

# What is assumed of a device until its fixes say otherwise. They are judgements, from typical hardware.
_UNKNOWN_SPEED_M_PER_S = 40.0  # one that was seen at rest may since have been driven off
_UNKNOWN_CLIMB_M_PER_S = 3.0  # as a deviation: a soaring bird, or a car on a steep road
_UNKNOWN_WANDER_HZ_PER_ROOT_S = 8.0
_COMPENSATED_WANDER_HZ_PER_ROOT_S = 0.5  # where the temperature is known
_MOST_WANDER_HZ = 800.0
_UNSEEN_SLOPE_HZ_PER_C = 25.0  # at temperatures beyond those of its fixes

# No guess claims to be closer than these, since a device's few fixes may have agreed by chance.
_LEAST_PLACE_M = 100.0
_LEAST_HEIGHT_SIGMA_M = 15.0
_LEAST_TIME_S = 0.2
_LEAST_TIME_SIGMA_S = 0.01
_LEAST_OFFSET_HZ = 40.0
_UNLEARNED_OFFSET_HZ = 60.0
_STEADY = 0.97  # the probability that a clock keeps to its ways

_FIRST_TIME_S = datetime(1980, 1, 6, tzinfo=UTC).timestamp()
_LAST_TIME_S = datetime(9000, 1, 1, tzinfo=UTC).timestamp()
_WIDEST_PLACE_M = 100_000.0  # any wider is hardly a prior
_WIDEST_TIME_S = 60.0
_BOUND_MEDIANS = 2.3  # a random walk in a plane stays within this many times its median step 97 % of the time
_WIDENING = 4.0
_NEARBY_FIXES = 100  # either side in time, among which heights are sought
_FEWEST_HEIGHTS = 5
_MOST_HEIGHTS = 15


class Area(StrEnum):
    """The places that are worth searching for a snapshot, likeliest first."""

    LIKELY = auto()  # between the fixes before and after it
    BEFORE = auto()  # where it was before, if it then went far
    AFTER = auto()
    HAUNT = auto()  # a place that it returns to
    WIDE = auto()  # as far as it ever goes in that time, with looser bounds on its height and clocks


class _Circle(NamedTuple):
    centre_m: Floats
    radius_m: float

    def covers(self, other: "_Circle") -> bool:
        """Whether a search of this leaves little of the other, at much the same sensitivity."""
        is_inside = math.dist(self.centre_m, other.centre_m) + other.radius_m / 2 <= self.radius_m
        return is_inside and self.radius_m < 2 * _WIDENING * other.radius_m


class _Neighbours(NamedTuple):
    """The fixes just before and just after a time. At least one is there."""

    time_s: float
    before: PastFix | None
    after: PastFix | None

    def only(self, is_usable: Callable[[PastFix], bool]) -> "_Neighbours | None":
        before = self.before if self.before and is_usable(self.before) else None
        after = self.after if self.after and is_usable(self.after) else None
        return _Neighbours(self.time_s, before, after) if before or after else None

    @property
    def ends(self) -> tuple[PastFix, PastFix]:
        first = self.before or self.after
        assert first
        return first, self.after or first

    def blend(self, size: Callable[[float], float]) -> Blend:
        before_s = self.time_s - self.before.time_s if self.before else None
        after_s = self.after.time_s - self.time_s if self.after else None
        return blend(before_s, after_s, size)

    def between(self, value_of: Callable[[PastFix], float], later_share: float) -> float:
        first, last = self.ends
        return (1 - later_share) * value_of(first) + later_share * value_of(last)


class DeviceModel:
    """Guesses where and when a device's snapshots were taken. `history` is in order of time."""

    def __init__(self, history: FixHistory, habits: Habits) -> None:
        self._history = history
        self._habits = habits
        self._times_s = history.column("time_s")
        self._places_m = history.places_m()
        self._exact_rows = np.flatnonzero(history.exactly_timed())

    def __len__(self) -> int:
        return len(self._history)

    def gap_s(self, time_s: float) -> float:
        """How far in time the nearest fix is."""
        row = int(self._times_s.searchsorted(time_s))
        near_s: list[float] = self._times_s[max(row - 1, 0) : row + 1].tolist()
        return min(abs(each - time_s) for each in near_s)

    def guess(self, reading: DeviceReading, reference: PastFix, area: Area = Area.LIKELY) -> Guess | None:
        """`reference` is a fix that was stamped by the same clock, with no restart in between.

        There is no guess at an impossible time, nor in an area that would add nothing to the likely one.
        """
        time_s = reading.read_at_s + reference.clock_error_s
        if not _FIRST_TIME_S < time_s < _LAST_TIME_S:
            return None
        row = int(self._times_s.searchsorted(time_s))
        near = _Neighbours(
            time_s,
            self._history[row - 1] if row else None,
            self._history[row] if row < len(self._history) else None,
        )
        circle = self._circle(near, row, area)
        if circle is None:
            return None
        widening = _WIDENING if area is Area.WIDE else 1.0
        height_m, height_sigma_m = self._height(near, row, circle, area)
        error_s, bound_s, clock = self._clock(near, row, reading, reference)
        offset_hz, bound_hz = self._oscillator(near, reading.temperature_c)
        x_m, y_m, z_m = circle.centre_m.tolist()
        return Guess(
            captured_at=datetime.fromtimestamp(reading.read_at_s + error_s, UTC),
            time_uncertainty_s=min(bound_s * widening, _WIDEST_TIME_S),
            clock=SteadyClock(clock.sigma_s * widening, clock.probability),
            frequency_offset_hz=offset_hz,
            frequency_uncertainty_hz=bound_hz * math.sqrt(widening),
            prior=Prior(
                latitude_deg=math.degrees(math.atan2(z_m, math.hypot(x_m, y_m))),
                longitude_deg=math.degrees(math.atan2(y_m, x_m)),
                uncertainty_m=min(circle.radius_m, _WIDEST_PLACE_M),
                # A guess's height weighs collective detection's modes and sharpens a fix, but checks none.
                height_m=height_m,
                height_uncertainty_m=height_sigma_m * widening,
            ),
        )

    def _circle(self, near: _Neighbours, row: int, area: Area) -> _Circle | None:
        likely = self._likely_circle(near, row)
        if area is Area.LIKELY:
            return likely
        if area is Area.WIDE:
            rare_m = near.blend(partial(self._travel_m, near, lambda change: 2 * change.large)).size
            radius_m = max(rare_m, _WIDENING * likely.radius_m)
            return _Circle(likely.centre_m, radius_m) if likely.radius_m < _WIDEST_PLACE_M else None
        if area is Area.HAUNT:
            haunts = self._habits.haunts
            others = [_Circle(np.array(each.place_m), each.radius_m + _LEAST_PLACE_M) for each in haunts]
        elif near.before and near.after:
            fix = near.before if area is Area.BEFORE else near.after
            radius_m = self._travel_m(near, _usual_bound, abs(fix.time_s - near.time_s)) + _slack_m(fix)
            others = [_Circle(self._places_m[row - 1 if area is Area.BEFORE else row], radius_m)]
        else:
            others = []
        others = [other for other in others if not likely.covers(other)]
        return min(others, key=lambda other: math.dist(other.centre_m, likely.centre_m), default=None)

    def _likely_circle(self, near: _Neighbours, row: int) -> _Circle:
        share, radius_m = near.blend(partial(self._travel_m, near, _usual_bound))
        first_m = self._places_m[max(row - 1, 0)]
        last_m = self._places_m[min(row, len(self._places_m) - 1)]
        radius_m = radius_m * self._activity(near, row) + near.between(_slack_m, share)
        return _Circle((1 - share) * first_m + share * last_m, radius_m)

    def _activity(self, near: _Neighbours, row: int) -> float:
        """How many times further than usual the device is moving, by the nearest step, as in a migration."""
        if len(self._history) < 2:
            return 1.0
        later = min(max(row, 1), len(self._history) - 1)
        step_m = math.dist(self._places_m[later - 1], self._places_m[later])
        gap_s = float(self._times_s[later] - self._times_s[later - 1])
        bound_m = self._travel_m(near, _usual_bound, gap_s) + _LEAST_PLACE_M
        if step_m > _UNKNOWN_SPEED_M_PER_S * 10 * gap_s + bound_m:  # faster than an airliner, so not travel
            return 1.0
        return max(1.3 * step_m / bound_m, 1.0)

    def _travel_m(self, near: _Neighbours, size_of: Callable[[ChangeSize], float], gap_s: float) -> float:
        speed_m_per_s = max(fix.speed_m_per_s for fix in near.ends)
        return size_after(
            self._habits.travel_m,
            gap_s,
            size_of,
            lambda gap_s: (_UNKNOWN_SPEED_M_PER_S + speed_m_per_s) * gap_s,
        )

    def _height(self, near: _Neighbours, row: int, circle: _Circle, area: Area) -> tuple[float, float]:
        """From its neighbours in time, or from the heights that it has had nearby if those say more."""
        noise_m = max(fix.vertical_accuracy_m for fix in near.ends)

        def climb_m(gap_s: float) -> float:
            return size_after(
                self._habits.climb_m, gap_s, _sigma, lambda gap_s: noise_m + _UNKNOWN_CLIMB_M_PER_S * gap_s
            )

        share, sigma_m = near.blend(climb_m)
        first, last = near.ends
        by_time = (
            near.between(lambda fix: fix.height_m, share),
            max(sigma_m, abs(last.height_m - first.height_m) * math.sqrt(share * (1 - share)) / 2),
        )
        by_place = self._height_nearby(row, circle)
        is_elsewhere = area not in (Area.LIKELY, Area.WIDE)
        height_m, sigma_m = by_place if by_place and (is_elsewhere or by_place[1] < by_time[1]) else by_time
        return height_m, max(sigma_m, _LEAST_HEIGHT_SIGMA_M)

    def _height_nearby(self, row: int, circle: _Circle) -> tuple[float, float] | None:
        rows = slice(max(row - _NEARBY_FIXES, 0), row + _NEARBY_FIXES)
        apart_m2 = ((self._places_m[rows] - circle.centre_m) ** 2).sum(axis=1)
        inside = np.flatnonzero(apart_m2 < circle.radius_m**2)
        if len(inside) < _FEWEST_HEIGHTS or not self._habits.climb_m:
            return None
        # Spread over the whole circle, since the snapshot may be anywhere in it.
        heights_m = sorted(self._history.column("height_m")[rows][inside].tolist())
        count = len(heights_m)
        quartiles_m = heights_m[count * 3 // 4] - heights_m[count // 4]
        deciles_m = heights_m[count * 9 // 10] - heights_m[count // 10]
        # The factors turn each range into a normal distribution's deviation.
        sigma_m = max(quartiles_m / 1.35, deciles_m / 2.56) * (1 + 2 / min(count, _MOST_HEIGHTS))
        return heights_m[count // 2], sigma_m

    def _clock(
        self, near: _Neighbours, row: int, reading: DeviceReading, reference: PastFix
    ) -> tuple[float, float, SteadyClock]:
        """Return the clock's error, a bound on that, and its deviation if the clock is steady."""
        habits = self._habits

        def shares_clock(fix: PastFix) -> bool:
            step_s = fix.clock_error_s - reference.clock_error_s
            return bool(is_same_clock(step_s, fix.time_s - reference.time_s))

        near = near.only(shares_clock) or _alone(near.time_s, reference)
        error_s, sigma_s = self._clock_error_s(near, reading, habits.clock_s)
        if not habits.clock_s:
            # Some devices record on their clock's tick, and others stamp when they can.
            return error_s, STAMP_JITTER_S + 3 * sigma_s, SteadyClock(sigma_s, 0.5)
        bound_s = max(4 * sigma_s, _LEAST_TIME_S)
        if habits.exact_clock_s and (exact := self._exactly_timed(near.time_s, row).only(shares_clock)):
            exact_s, exact_sigma_s = self._clock_error_s(exact, reading, habits.exact_clock_s)
            # Those fixes are further away, so the nearest ones must bear them out.
            if exact_sigma_s < sigma_s and abs(exact_s - error_s) < 2 * sigma_s:
                return exact_s, bound_s + abs(exact_s - error_s), SteadyClock(exact_sigma_s, _STEADY)
        return error_s, bound_s, SteadyClock(sigma_s, _STEADY)

    def _exactly_timed(self, time_s: float, row: int) -> _Neighbours:
        rows = self._exact_rows
        later = int(rows.searchsorted(row))
        before = self._history[rows[later - 1]] if later else None
        return _Neighbours(time_s, before, self._history[rows[later]] if later < len(rows) else None)

    def _clock_error_s(
        self, near: _Neighbours, reading: DeviceReading, changes: Changes
    ) -> tuple[float, float]:
        """Carry these fixes' clock errors to the reading. Return the result and its deviation."""

        def carried_s(fix: PastFix) -> float:
            elapsed_s = near.time_s - fix.time_s
            exposure_c2_s = reading.exposure_c2_s - fix.exposure_c2_s
            return fix.clock_error_s + self._habits.clock_gain_s(elapsed_s, exposure_c2_s)

        def drift_s(gap_s: float) -> float:
            return size_after(changes, gap_s, _sigma, lambda gap_s: CRYSTAL_DRIFT / 3 * gap_s)

        share, sigma_s = near.blend(drift_s)
        measured_s = near.between(lambda fix: fix.time_sigma_s, share)
        sigma_s = math.hypot(sigma_s, measured_s, _LEAST_TIME_SIGMA_S)
        if changes and min(abs(fix.time_s - near.time_s) for fix in near.ends) < changes[0].gap_s:
            sigma_s = max(sigma_s, min(_sigma(changes[0]), STAMP_JITTER_S) / 2)  # it may be jitter
        return near.between(carried_s, share), sigma_s

    def _oscillator(self, near: _Neighbours, temperature_c: float | None) -> tuple[float, float]:
        """Return the offset and a bound on its error, which is `UNKNOWN_OFFSET_HZ` if nothing is known."""
        habits = self._habits
        measured = near.only(lambda fix: fix.offset_hz is not None)
        if measured is None:
            return 0.0, UNKNOWN_OFFSET_HZ
        is_compensated = temperature_c is not None and habits.temperatures_c is not None
        wander = _COMPENSATED_WANDER_HZ_PER_ROOT_S if is_compensated else _UNKNOWN_WANDER_HZ_PER_ROOT_S

        def carried_hz(fix: PastFix) -> float:
            assert fix.offset_hz is not None
            if temperature_c is None or fix.temperature_c is None:
                return fix.offset_hz
            trend_hz = habits.oscillator_trend_hz
            return fix.offset_hz + trend_hz(temperature_c) - trend_hz(fix.temperature_c)

        def unlearned_hz(gap_s: float) -> float:
            return _UNLEARNED_OFFSET_HZ + min(wander * math.sqrt(gap_s), _MOST_WANDER_HZ)

        # What was learned at known temperatures does not hold at an unknown one.
        changes = habits.oscillator_hz if is_compensated or habits.temperatures_c is None else ()
        share, bound_hz = measured.blend(
            lambda gap_s: size_after(changes, gap_s, lambda change: 2 * _sigma(change), unlearned_hz)
        )
        if temperature_c is not None and habits.temperatures_c:
            lowest_c, highest_c = habits.temperatures_c
            unseen_c = max(lowest_c - temperature_c, temperature_c - highest_c, 0.0)
            bound_hz += _UNSEEN_SLOPE_HZ_PER_C * unseen_c / (2 if changes else 1)
        return measured.between(carried_hz, share), max(bound_hz, _LEAST_OFFSET_HZ)


def _alone(time_s: float, fix: PastFix) -> _Neighbours:
    return _Neighbours(time_s, fix, None) if fix.time_s <= time_s else _Neighbours(time_s, None, fix)


def _usual_bound(change: ChangeSize) -> float:
    return _BOUND_MEDIANS * change.median


def _sigma(change: ChangeSize) -> float:
    """A normal distribution's deviation from its median size or its 90th percentile, whichever is more."""
    return max(change.median / 0.674, change.large / 1.645)


def _slack_m(fix: PastFix) -> float:
    return _LEAST_PLACE_M + 3 * fix.accuracy_m
