"""How much a quantity changes in a given time, measured from a device's fixes. This is a variogram."""

import math
from bisect import bisect
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from millifix.numerics.arrays import Floats, Integers

FEWEST_FIXES = 6  # which give 11 pairs
_FEWEST_PAIRS = 11  # in a group, so that its 90th percentile is not its largest
_GROUP_RATIO = 2.0  # of the longest gap in a group to the shortest, where there are pairs enough
_MOST_PAIRS = 2_000  # for each lag, which bounds the work on a long recording


class ChangeSize(NamedTuple):
    """The size of the change over one gap in time."""

    gap_s: float
    median: float
    large: float  # the 90th percentile


Changes = tuple[ChangeSize, ...]
"""By increasing gap. Empty if too little is known."""


def measure_changes(times_s: Floats, values: Floats) -> Changes:
    """Group pairs of fixes by the gap between them, and give each group's usual and large change.

    `times_s` ascend. `values` has a row for each time: a number, or a vector whose change is a distance.
    Percentiles are used so that one bad fix, or one flight, leaves the result as it was.
    """
    if len(times_s) < FEWEST_FIXES:
        return ()
    earlier, later = _pairs(len(times_s))
    gaps_s = np.maximum(times_s[later] - times_s[earlier], 1e-3)
    steps = (values[later] - values[earlier]).reshape(len(gaps_s), -1)
    order = np.argsort(gaps_s)
    gaps_s = gaps_s[order]
    sizes = np.sqrt((steps**2).sum(axis=1))[order]
    changes = [ChangeSize(0.0, 0.0, 0.0)]
    start = 0
    while start < len(gaps_s):
        end = max(int(gaps_s.searchsorted(gaps_s[start] * _GROUP_RATIO * 0.99)), start + _FEWEST_PAIRS)
        if len(gaps_s) - end < _FEWEST_PAIRS:
            end = len(gaps_s)
        group = np.sort(sizes[start:end])
        # A longer gap is never taken to allow a smaller change.
        median = max(float(group[len(group) // 2]), changes[-1].median)
        large = max(float(group[(len(group) - 1) * 9 // 10]), changes[-1].large)
        changes.append(ChangeSize(float(gaps_s[(start + end) // 2]), median, large))
        start = end
    return tuple(changes[1:])


def _pairs(count: int) -> tuple[Integers, Integers]:
    """Each fix with those 1, 2, 4, 8 and so on after it, which samples every scale of time alike."""
    lags = [1 << power for power in range((count - 1).bit_length())]
    firsts = [np.arange(0, count - lag, count // _MOST_PAIRS + 1) for lag in lags]
    seconds = [first + lag for first, lag in zip(firsts, lags, strict=True)]
    return np.concatenate(firsts), np.concatenate(seconds)


def size_after(
    changes: Changes,
    gap_s: float,
    size_of: Callable[[ChangeSize], float],
    unlearned: Callable[[float], float],
) -> float:
    """Interpolate `size_of` a change to this gap. `unlearned` gives the size for a device that is unknown.

    Outside the gaps that were measured, the change may be anything from noise, which does not depend on
    the gap, to steady travel, which is in proportion to it. The larger is taken, as far as is plausible.
    """
    if not changes:
        return unlearned(gap_s)
    index = bisect(changes, gap_s, key=lambda change: change.gap_s)
    if index == 0:
        size = size_of(changes[0])
        return min(size, max(size * math.sqrt(2 * gap_s / changes[0].gap_s), unlearned(gap_s)))
    if index == len(changes):
        size = size_of(changes[-1])
        return min(size * gap_s / changes[-1].gap_s, max(size, unlearned(gap_s)))
    shorter = changes[index - 1]
    longer = changes[index]
    share = math.log(gap_s / shorter.gap_s) / math.log(longer.gap_s / shorter.gap_s)
    return float(max(size_of(shorter), 1e-9) ** (1 - share) * max(size_of(longer), 1e-9) ** share)


class Blend(NamedTuple):
    """How to estimate a value from its neighbours in time."""

    later_share: float  # the weight of the later neighbour. The earlier one has the rest
    size: float  # of the estimate's error, in the measure of the sizes that it was made from


def blend(before_s: float | None, after_s: float | None, size: Callable[[float], float]) -> Blend:
    """Weigh the fixes `before_s` earlier and `after_s` later. `size` gives the change over a gap.

    This is ordinary kriging from two points. For a random walk it is linear interpolation, and for white
    noise it is their mean.
    """
    if before_s is None or after_s is None:
        return Blend(float(before_s is None), size(before_s or after_s or 0.0))
    before = size(before_s) ** 2
    after = size(after_s) ** 2
    across = max(size(before_s + after_s) ** 2, 1e-18)
    share = min(max((before - after + across) / (2 * across), 0.0), 1.0)
    variance = (1 - share) * before + share * after - share * (1 - share) * across
    # Steady travel would give no error at all, but the device may turn or stop.
    return Blend(share, math.sqrt(max(variance, min(before, after) / 4)))
