"""Which further orbits are worth getting for a snapshot that failed, when its clock may be wrong.

A year's orbits are too many to download, or to send to a worker. A few days spread over the window are
enough to find the likely dates, and only those dates then need their own orbits.
"""

import math
from collections.abc import Callable, Sequence
from datetime import UTC, datetime, timedelta
from typing import NamedTuple, TypeVar

from millifix.hints import Hints
from millifix.navigation.time_search import CARRIED_S, FEWEST
from millifix.outcome import Fix, NoFix, Reason
from millifix.positioning.regions import LONGEST_SPAN_S, has_no_date, time_reach_s

FIRST_ORBITS = datetime(1992, 1, 1, tzinfo=UTC)  # where the archives' daily broadcast files begin
MOST_LIKELY_DAYS = (
    12  # that one snapshot may have downloaded, beside at most 25 that are spread over its window
)

Result = TypeVar("Result")


class WantedOrbits(NamedTuple):
    time: datetime
    tolerance_s: float  # the orbits of any time this near will do
    is_worth_downloading: bool


def spread_orbits(outcome: object, request: Hints, now: datetime) -> list[WantedOrbits]:
    """Those from which to find the likely times."""
    if not isinstance(outcome, NoFix):
        return []
    is_unsearched = outcome.reason is Reason.NO_EPHEMERIS and not outcome.satellites
    if outcome.likely_times and time_reach_s(request) <= CARRIED_S / 2:
        return []  # the orbits that gave those times serve all of so short a window
    if has_no_date(request) and (is_unsearched or len(outcome.satellites) >= FEWEST):
        reach_s = time_reach_s(request)
        first_s = max(request.captured_at.timestamp() - reach_s, FIRST_ORBITS.timestamp())
        span_s = min(request.captured_at.timestamp() + reach_s, now.timestamp()) - first_s
        count = math.ceil(span_s / (2 * CARRIED_S))
        times_s = [first_s + (k + 0.5) * span_s / count for k in range(count)]
        return [WantedOrbits(datetime.fromtimestamp(time_s, UTC), CARRIED_S, True) for time_s in times_s]
    if is_unsearched and FIRST_ORBITS < request.captured_at < now + timedelta(days=1):
        # The clock may be in another zone. That is too slight a hope to download for.
        times = [request.captured_at + timedelta(hours=hours) for hours in (-9, 9)]
        return [WantedOrbits(time, 2 * LONGEST_SPAN_S, False) for time in times]
    return []


def likely_orbits(outcome: object, now: datetime) -> list[WantedOrbits]:
    """Those with which to test the likely times."""
    if not isinstance(outcome, NoFix):
        return []
    times = [time for time in outcome.likely_times if FIRST_ORBITS <= time <= now]
    days = list(dict.fromkeys(time.date() for time in times))[:MOST_LIKELY_DAYS]
    is_awaited = outcome.reason is Reason.NO_EPHEMERIS
    return [WantedOrbits(time, 0.0, is_awaited and time.date() in days) for time in times]


def with_more_orbits(
    result: Result,
    outcome_of: Callable[[Result], Fix | NoFix | object],
    request: Hints,
    now: datetime,
    solve_with: Callable[[Sequence[WantedOrbits]], Result | None],
) -> Result:
    """Solve again up to three times. `solve_with` adds those orbits, or gives None if it can add none."""
    if wanted := spread_orbits(outcome_of(result), request, now):
        result = solve_with(wanted) or result
    if wanted := likely_orbits(outcome_of(result), now):
        result = solve_with(wanted) or result
    # A solution from few satellites is dated only once the days that repeat its sky have failed.
    outcome = outcome_of(result)
    is_undated = isinstance(outcome, NoFix) and outcome.reason is Reason.AMBIGUOUS
    if is_undated and (repeats := likely_orbits(outcome, now)) and repeats != wanted:
        result = solve_with(repeats) or result
    return result
