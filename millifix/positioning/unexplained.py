"""The last test of a fix: that it explains most of the strong satellites in the samples.

Among many peaks that disagree, for whatever reason, a few can agree on a wrong place by chance. The search
stops once it has a fix, and so may never have looked for the rest.
"""

import math
from typing import NamedTuple

from millifix.acquisition.search import SpanAcquisition
from millifix.acquisition.search_grid import Depth
from millifix.acquisition.source import CorrelationSource
from millifix.acquisition.windows import CERTAIN
from millifix.constants import SPEED_OF_LIGHT_M_PER_S
from millifix.effort import Allowance
from millifix.measurement import Measurement
from millifix.navigation.candidate import Candidate
from millifix.navigation.prediction import Prediction, predict
from millifix.orbits.sky import Orbits
from millifix.samples.conditioning import BLOCK_S

# Judgements, checked by `python -m benchmarks.tears`.
_LONGEST_ECHO_M = 300.0  # a chip. A peak that is further from where a solution puts it is unexplained
_BEYOND_CHANCE = 15  # satellites in a solution. Wrong ones from torn real captures had up to 11
_FEWEST_UNEXPLAINED = 3  # one or two may be false orbits, or interference
_DOPPLER_REACH_HZ = 60.0  # covers a place that is wrong by tens of kilometres
_SEARCH_WORK_S = 0.1


class StrongCount(NamedTuple):
    """Of the satellites that are certainly in the samples and have healthy orbits."""

    explained: int
    unexplained: int

    @property
    def is_mostly_unexplained(self) -> bool:
        return self.unexplained > self.explained and self.unexplained >= _FEWEST_UNEXPLAINED


def count_strong(
    candidate: Candidate, certain: list[Measurement], source: CorrelationSource, orbits: Orbits
) -> StrongCount:
    """Count the strong satellites that a solution explains, and those that it does not.

    `certain` are those with healthy orbits that the search found. If the solution is small, and leaves out
    enough satellites in view to change the result, those are now sought at every delay.
    """
    solution = candidate.solution
    rows = zip(solution.measurements, solution.used.tolist(), solution.residuals_m.tolist(), strict=True)
    fitting = [peak for peak, is_used, miss_m in rows if is_used or abs(miss_m) < _LONGEST_ECHO_M]
    fitted = {peak.satellite for peak in fitting}
    strong = {peak.satellite for peak in (*certain, *fitting) if peak.significance > CERTAIN}
    count = StrongCount(len(strong & fitted), len(strong - fitted))
    if len(fitted) >= _BEYOND_CHANCE or candidate.motion is None:
        return count
    sky = orbits.sky_at(solution.time)
    known = fitted | strong
    missing = {p.satellite: p for p in predict(solution, candidate.motion, sky) if p.satellite not in known}
    if not StrongCount(count.explained, count.unexplained + len(missing)).is_mostly_unexplained:
        return count

    acquisition = SpanAcquisition(source, Allowance(_SEARCH_WORK_S))
    acquisition.go_by(sky)
    dopplers_hz = {name: missing[name].doppler_hz for name in acquisition.unfound_by(missing)}
    windows = {name: [(hz - _DOPPLER_REACH_HZ, hz + _DOPPLER_REACH_HZ)] for name, hz in dopplers_hz.items()}
    acquisition.search(windows, Depth.FULL)
    # With the known ones, so that their cross-correlation does not count.
    peaks = source.reject_cross_correlations([*fitting, *acquisition.found], threshold=CERTAIN)
    found = [peak for peak in peaks if peak.satellite in missing]
    astray = sum(_miss_m(peak, missing[peak.satellite]) > _LONGEST_ECHO_M for peak in found)
    return StrongCount(count.explained + len(found) - astray, count.unexplained + astray)


def _miss_m(peak: Measurement, prediction: Prediction) -> float:
    miss_s = math.remainder(peak.code_phase_s - prediction.code_phase_s(0, BLOCK_S), BLOCK_S)
    return abs(miss_s) * SPEED_OF_LIGHT_M_PER_S
