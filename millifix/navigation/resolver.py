"""From measurements to validated solutions: integer search, guided search, timing and integrity."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from itertools import islice

import numpy as np

from millifix.effort import Allowance
from millifix.hints import Prior, Surface
from millifix.measurement import Measurement
from millifix.navigation import integrity
from millifix.navigation.candidate import Candidate, judge, judge_collective
from millifix.navigation.dates import DatePrior, date_log_odds, dated_log_odds
from millifix.navigation.geometry import MILLISECOND_M, View
from millifix.navigation.grid import DopplerGate, Grid, Region, Start, gates_for
from millifix.navigation.prediction import ExpectedState, Prediction, predict, predict_from_anchors
from millifix.navigation.solver import STATES, Solution, solve
from millifix.navigation.surface import solve_on
from millifix.navigation.timing import with_decoded_time, with_known_time
from millifix.navigation.velocity import Motion, solve_motion
from millifix.orbits.sky import Orbits, Sky
from millifix.orbits.time import GpsTime

GuidedSearcher = Callable[[Sequence[Prediction], Sequence[Measurement]], list[Measurement]]
"""Given predictions and trusted measurements, returns the satellites that are where predicted."""

# The next five are judgements.
_MOST_SEEDS = 10  # satellites in the integer search. More cost time, and likely include a false one
_FEW_SEEDS = 7  # the five states, and two to check them
_SURE = math.log(1e6)  # a Pfa of one in a million
_SHARP_S = 40 / 3e8  # a prediction this good would give the same window in another guided search
_WIDEST_ANCHORED_S = 300 / 3e8  # with a poorer prediction, a search of every delay costs less
_MOST_UNGATED_CELLS = 100  # with no Doppler gate, five satellites fit hundreds of the world's cells
_MOVING_WORK = 3  # times the work at rest, as a wider Doppler gate passes more cells on to the code phases
_SAME_START_M = 1_000.0  # a judgement: starts this close lead to one solution
_SAME_TIME_S = 1_800.0  # more than any region's starts differ by, and less than any two dates do
GUIDED_WORK_S = 0.01 / 3  # measured: one guided search of a snapshot


class Resolver:
    """Tries sets of measurements over regions, never the same twice, and keeps what it finds.

    A code phase gives a range only modulo 300 km, so the solver needs a start near the truth. For each set
    of satellites the region's grid proposes starts. Each start is solved, a guided search adds the
    satellites that the solution predicts, and `integrity` judges the result against the number of places
    and sets that were tried. Those that it validates are the `candidates`.
    """

    def __init__(
        self,
        orbits: Orbits,
        *,
        prior: Prior | None,
        mirror_hz: float | None,
        guided_search: GuidedSearcher | None,
        allowance: Allowance,
        guided_work_s: float = GUIDED_WORK_S,
        sent_at: Mapping[str, GpsTime] | None = None,
        fine_time: GpsTime | None = None,
        ambiguity_m: float = MILLISECOND_M,
        surface: Surface | None = None,
        date_prior: Callable[[GpsTime], DatePrior] = lambda _: DatePrior.STATED,
        learned: Prior | None = None,
    ) -> None:
        """`sent_at` is when some satellites sent what arrived at the first sample, by their messages.

        `fine_time` is a clock good to microseconds, confirmed by finding satellites where it predicted.
        `date_prior` says how far the hints vouch for the date of a solution at that time.
        `learned` is where earlier fixes put the device. Its height sharpens a fix, and vouches for none.
        """
        self._orbits = orbits
        self.prior = prior
        self._mirror_hz = mirror_hz
        self._guided_search = guided_search
        self.allowance = allowance
        self._guided_work_s = guided_work_s
        self._sent_at = sent_at
        self._fine_time = fine_time
        self._ambiguity_m = ambiguity_m
        self._grids: dict[Region, Grid] = {}
        self._tried: set[tuple[Region, DopplerGate, frozenset[str]]] = set()
        self._verified: list[tuple[frozenset[str], bool, Start]] = []
        self.candidates: list[Candidate] = []  # the validated ones, best first
        self.surface = surface
        self._date_prior = date_prior
        self.undated: list[Candidate] = []  # those that are sound, but might fit another day as well
        self.learned = learned
        self.needed = STATES  # the satellites that give a solution, with none to check it
        if surface or (prior and prior.height_uncertainty_m is not None):
            self.needed = STATES - 1
            self.learned = None  # a height that was given takes its place

    @property
    def has_fix(self) -> bool:
        return bool(self.candidates) and self.candidates[0].is_fix

    @property
    def is_placed(self) -> bool:
        """Whether collective detection has proved a place, though perhaps too roughly for a fix."""
        return any(candidate.is_collective for candidate in self.candidates)

    @property
    def is_done(self) -> bool:
        return bool(self.candidates) and self.candidates[0].is_conclusive

    @property
    def best_undated(self) -> Candidate:
        return max(self.undated, key=lambda each: date_log_odds(each.solution))

    @property
    def is_ambiguous(self) -> bool:
        """Whether a distinct place or time is within odds of 100 of the best."""
        best, *others = self.candidates
        for other in others:
            apart_m = math.dist(other.solution.position_ecef_m, best.solution.position_ecef_m)
            is_distinct = apart_m > 500 + 10 * max(other.accuracy_m, best.accuracy_m)
            is_distinct |= abs(other.solution.time.seconds_since(best.solution.time)) > _SAME_TIME_S
            if is_distinct and other.log_odds > best.log_odds - integrity.REQUIRED_LOG_ODDS / 2:
                return True
        return False

    @contextmanager
    def paid_from(self, allowance: Allowance) -> Iterator[None]:
        """For a stage that has an allowance of its own."""
        usual = self.allowance
        self.allowance = allowance
        try:
            yield
        finally:
            self.allowance = usual

    def grid(self, region: Region) -> Grid:
        if region not in self._grids:
            self._grids[region] = Grid(region, self._orbits, self._mirror_hz)
        return self._grids[region]

    def usable(self, measurements: Sequence[Measurement]) -> list[Measurement]:
        """Those with a healthy orbit at some time that was tried."""
        return [m for m in measurements if any(grid.usable([m]) for grid in self._grids.values())]

    def attempt(self, measurements: Sequence[Measurement], region: Region, *, thorough: bool = False) -> None:
        """Seek solutions in a region. A thorough attempt also frees Doppler and omits each satellite."""
        if len(measurements) < self.needed:
            return
        usable = sorted(self.grid(region).usable(measurements), key=lambda m: -m.significance)
        subsets = self._subsets(usable, thorough)
        if region.height_m:  # a balloon or a rocket, for which there are many regions to try
            subsets = islice(subsets, 2)
        for subset, subset_count in subsets:
            for gate in gates_for(usable, region, thorough):
                if not self._may_try(subset, region, gate):
                    continue
                self._try(subset, subset_count, usable, region, gate)
                if self.has_fix or self._explains(usable):
                    return

    def _may_try(self, subset: list[Measurement], region: Region, gate: DopplerGate) -> bool:
        if gate is not DopplerGate.STILL and len(subset) <= STATES and region.size > _MOST_UNGATED_CELLS:
            return False
        return (region, gate, _names(subset)) not in self._tried and region.work_s <= self.allowance.left_s

    def _try(
        self,
        subset: list[Measurement],
        subset_count: int,
        usable: list[Measurement],
        region: Region,
        gate: DopplerGate,
    ) -> None:
        """Judge each start that the grid gives for one set of satellites, until one is conclusive."""
        names = _names(subset)
        self._tried.add((region, gate, names))
        self.allowance.charge(region.work_s if gate is DopplerGate.STILL else region.work_s * _MOVING_WORK)
        # With no samples for a guided search, only the measurements in hand can confirm a start.
        others = [] if self._guided_search else usable
        sure = _names(peak for peak in usable if peak.significance >= _SURE)
        for start in self.grid(region).starts(subset, gate):
            if self._is_new(names, start, is_proposed=region.rival_count > 0):
                count = start.hypothesis_count * subset_count * max(region.rival_count, 1)
                if candidate := self._judged(subset, others, start, count):
                    left_out = sure - _names(candidate.solution.measurements)
                    self._keep(candidate, DatePrior.UNKNOWN if region.rival_count else None, len(left_out))
            if self.is_done:
                return

    def attempt_from(
        self,
        measurements: list[Measurement],
        start: Start,
        collective: integrity.CollectiveEvidence | None = None,
    ) -> None:
        """Judge a start that some other search has found."""
        self._keep(self._judged(measurements, [], start, start.hypothesis_count, collective))

    def attempt_anchored(
        self, expected: ExpectedState, anchors: Sequence[Measurement], sky: Sky, view: View
    ) -> None:
        """Seek the other satellites where a close guess and these few put them, with no integer search.

        Each peak's significance counts its whole window, and that the guess was borne out earns no odds.
        Even so only a conclusive fix is kept, and anything less is left to the searches that assume less.
        """
        predictions = predict_from_anchors(expected, anchors, sky, view, self._mirror_hz)
        close = {p.satellite: p for p in predictions if p.delay_sigma_s < _WIDEST_ANCHORED_S}
        if not self._guided_search or len(close) <= self.needed:
            return
        held = {m.satellite: self._signed(m, close[m.satellite]) for m in anchors if m.satellite in close}
        self.allowance.charge(self._guided_work_s)
        held |= {m.satellite: m for m in self._guided_search(list(close.values()), list(held.values()))}
        start = Start(expected.position_ecef_m, sky.time, 1)
        candidate = self._judged(list(held.values()), [], start, 1, sought=predictions)
        if candidate and candidate.is_conclusive:
            self._keep(candidate)

    def _signed(self, peak: Measurement, prediction: Prediction) -> Measurement:
        """The peak or its mirror image, whichever was predicted."""
        axis_hz = self._mirror_hz
        if axis_hz is None or (peak.doppler_hz - axis_hz) * (prediction.doppler_hz - axis_hz) >= 0:
            return peak
        return peak.with_doppler(2 * axis_hz - peak.doppler_hz)

    def _keep(self, candidate: Candidate | None, prior: DatePrior | None = None, left_out: int = 0) -> None:
        """`left_out` counts the sure peaks that the solution does not hold."""
        if candidate is None or not candidate.is_validated:
            return
        if not (candidate.is_collective or self._knows_time(candidate.solution)):
            prior = prior or self._date_prior(candidate.solution.time)
            log_odds = dated_log_odds(candidate.solution, prior, left_out)
            if log_odds < integrity.REQUIRED_LOG_ODDS:
                self.undated.append(candidate)
                return
            if prior is DatePrior.UNKNOWN:  # so that other dates are tried unless it is beyond doubt
                candidate = replace(candidate, log_odds=min(candidate.log_odds, log_odds))
        self.candidates.append(candidate)
        self.candidates.sort(key=lambda candidate: (not candidate.is_fix, -candidate.log_odds))

    def settle_date(self, tested_days: Callable[[GpsTime], tuple[float, float]]) -> None:
        """Judge the best undated solution again, knowing how many days before and after it were tried."""
        if not self.undated or self.candidates:
            return
        best = self.best_undated
        time = best.solution.time
        for other in self.undated:
            is_rival = abs(other.solution.time.seconds_since(time)) > _SAME_TIME_S
            if (
                is_rival
                and date_log_odds(other.solution) > date_log_odds(best.solution) - integrity.REQUIRED_LOG_ODDS
            ):
                return
        dated = replace(best, log_odds=min(best.log_odds, date_log_odds(best.solution, tested_days(time))))
        if dated.is_validated:
            self.candidates.append(dated)

    def _explains(self, measurements: Sequence[Measurement]) -> bool:
        """Whether a solution uses them all, so that leaving some out could only make it poorer."""
        return any(_names(measurements) <= _names(each.solution.in_use) for each in self.candidates)

    def _subsets(self, usable: list[Measurement], thorough: bool) -> Iterator[tuple[list[Measurement], int]]:
        """Each set of satellites to try, and how many such sets count as hypotheses."""
        every = usable
        usable = every[:_MOST_SEEDS]
        sure = [m for m in usable if m.significance >= _SURE]
        if self.needed < len(sure) < len(usable):
            yield sure, 1
        for count in range(len(usable), max(len(sure), self.needed) - 1, -1):
            yield usable[:count], 1
        if thorough:
            # Weaker groups of seven, in case several of the strongest are faulty.
            for first in range(3, len(every) - _FEW_SEEDS + 1, 3):
                yield every[first : first + _FEW_SEEDS], len(every)
            for group in (usable, sure):
                if len(group) <= self.needed:
                    continue
                for left_out in range(len(group)):
                    yield group[:left_out] + group[left_out + 1 :], len(group)

    def _is_new(self, names: frozenset[str], start: Start, *, is_proposed: bool) -> bool:
        """A start that a search over time proposed is judged more strictly, so it stands for no other."""
        for other_names, was_proposed, other in self._verified:
            if (
                (other_names, was_proposed) == (names, is_proposed)
                and math.dist(other.position_ecef_m, start.position_ecef_m) < _SAME_START_M
                and abs(other.time.seconds_since(start.time)) < _SAME_TIME_S
            ):
                return False
        self._verified.append((names, is_proposed, start))
        return True

    def _judged(
        self,
        seeds: list[Measurement],
        others: list[Measurement],
        start: Start,
        hypothesis_count: float,
        collective: integrity.CollectiveEvidence | None = None,
        sought: Sequence[Prediction] = (),
    ) -> Candidate | None:
        """Solve from a start, and add the satellites that the solution leads to.

        `sought` are the predictions of any guided search that has already been made.
        """
        sky = self._orbits.sky_at(start.time)
        solution = self._solve(seeds, sky, start)
        if solution is None or not integrity.is_possible(solution):
            return None
        if len(others) > len(seeds):
            solution = self._solve(others, sky, Start(solution.position_ecef_m, solution.time, 1)) or solution
        motion = solve_motion(solution, self._mirror_hz)
        if self._guided_search and self.allowance.left_s > 0:
            self.allowance.charge(self._guided_work_s)
            solution, motion = self._confirm(solution, motion, sky, self._guided_search, sought)
        if (timed := self._timed(solution)) is None:
            return None
        has_time = self._knows_time(timed)
        if collective:
            return judge_collective(timed, motion, start, collective, has_time=has_time, learned=self.learned)
        return judge(timed, motion, hypothesis_count, has_time=has_time, learned=self.learned)

    def _knows_time(self, solution: Solution) -> bool:
        return bool(solution.decoded_within_s or self._fine_time)

    def _timed(self, solution: Solution) -> Solution | None:
        if self._sent_at:
            return with_decoded_time(solution, self._sent_at)
        return with_known_time(solution, self._fine_time) if self._fine_time else solution

    def _confirm(
        self,
        solution: Solution,
        motion: Motion | None,
        sky: Sky,
        guided_search: GuidedSearcher,
        sought: Sequence[Prediction],
    ) -> tuple[Solution, Motion | None]:
        """Add every satellite that is where the solution says, and again if that sharpened it.

        A satellite is settled, and not sought again, once a sharp prediction has failed to find it.
        """
        settled: set[str] = set()
        for _ in range(3):
            # One that was dropped may have been on a side peak, and is sought again with the missing.
            used = _names(solution.in_use)
            missed = [p for p in sought if p.satellite not in used]
            settled |= {p.satellite for p in missed if p.delay_sigma_s < _SHARP_S}
            if motion is None or (sought and all(p.satellite in settled for p in missed)):
                break
            held = _with_true_dopplers(solution, motion)
            trusted = [m for m in held.values() if m.satellite in used]
            sought = [p for p in predict(solution, motion, sky) if p.satellite not in settled]
            fresh = guided_search(sought, trusted)
            if not fresh and all(held[m.satellite] is m for m in solution.measurements):
                break
            held |= {m.satellite: m for m in fresh}
            better = self._solve(list(held.values()), sky, Start(solution.position_ecef_m, solution.time, 1))
            if better is None:
                break
            solution = better
            motion = solve_motion(better, self._mirror_hz)
            if not fresh:
                break
        return solution, motion

    def _solve(self, measurements: Sequence[Measurement], sky: Sky, start: Start) -> Solution | None:
        healthy = sky.healthy.tolist()
        rows = sky.rows
        measurements = [m for m in measurements if m.satellite in rows and healthy[rows[m.satellite]]]
        if len(measurements) < self.needed:
            return None
        own = sky.take(np.array([rows[m.satellite] for m in measurements]))
        offset_s = start.time.seconds_since(sky.time)
        solve_with = partial(
            solve, measurements, own, start.position_ecef_m, offset_s, ambiguity_m=self._ambiguity_m
        )
        if self.surface:
            return solve_on(self.surface, start.position_ecef_m, solve_with)
        return solve_with(self.prior)


def _names(measurements: Iterable[Measurement]) -> frozenset[str]:
    return frozenset(m.satellite for m in measurements)


def _with_true_dopplers(solution: Solution, motion: Motion) -> dict[str, Measurement]:
    """The solution's measurements by satellite, each on the side of the mirror that the motion found."""
    measurements = {}
    for peak, doppler_hz in zip(solution.measurements, motion.dopplers_hz.tolist(), strict=True):
        is_as_measured = abs(peak.doppler_hz - doppler_hz) < 1e-6
        measurements[peak.satellite] = peak if is_as_measured else peak.with_doppler(doppler_hz)
    return measurements
