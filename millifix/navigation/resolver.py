"""From measurements to validated solutions: integer search, guided search, timing and integrity."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import compress, islice

import numpy as np

from millifix.effort import Allowance
from millifix.hints import Prior, Surface
from millifix.measurement import Measurement
from millifix.navigation import integrity
from millifix.navigation.geometry import View
from millifix.navigation.grid import DopplerGate, Grid, Region, Start
from millifix.navigation.integers import MILLISECOND_M
from millifix.navigation.prediction import Belief, Prediction, predict, predict_from_anchors
from millifix.navigation.solver import STATES, Solution, solve
from millifix.navigation.surface import solve_on
from millifix.navigation.timing import moved_to, with_decoded_time, with_exact_time, with_known_time
from millifix.navigation.velocity import Motion, solve_motion
from millifix.orbits.sky import Orbits, Sky
from millifix.orbits.time import GpsTime

GuidedSearcher = Callable[[Sequence[Prediction], Sequence[Measurement]], list[Measurement]]
"""Given predictions and trusted measurements, returns the satellites that are where predicted."""

_MOST_SEEDS = 10  # satellites in the integer search. More cost time, and likely include a false one
_FEW_SEEDS = 7  # the five states, and two to check them
_SURE = math.log(1e6)  # a Pfa of one in a million
_SHARP_S = 40 / 3e8  # a prediction this good would give the same window in another guided search
_WIDEST_ANCHORED_S = 300 / 3e8  # with a poorer prediction, a search of every delay costs less
_FAINT_ACCURACY_M = 16.0  # under this, least squares was the more accurate on real snapshots made faint
GUIDED_WORK_S = 0.01 / 3  # measured: one guided search of a snapshot
# A conclusive fix has one false-fix probability in 10^10, and no single fault could move it 200 m.
_CONCLUSIVE_LOG_ODDS = 2.5 * integrity.REQUIRED_LOG_ODDS
_CONCLUSIVE_PROTECTION_LEVEL_M = 200.0


@dataclass(frozen=True, kw_only=True, eq=False)
class Candidate:
    solution: Solution
    motion: Motion | None
    log_odds: float
    accuracy_m: float
    protection_level_m: float
    wrong_probability: float = 0.0  # that it is over 200 m out, by the posterior or by its doubtful peaks
    is_joint: bool = False

    @property
    def is_validated(self) -> bool:
        """Whether it is redundant and unlikely to be false. It may still be too inaccurate to report."""
        is_checked = self.solution.redundancy >= 1 or self.solution.decoded_within_s is not None
        return self.log_odds >= integrity.REQUIRED_LOG_ODDS and is_checked

    @cached_property
    def is_fix(self) -> bool:
        is_accurate = self.accuracy_m <= integrity.WORST_ACCURACY_M
        is_accurate &= self.wrong_probability <= integrity.LARGEST_WRONG_PROBABILITY
        is_protected = self.protection_level_m <= integrity.ALERT_LIMIT_M
        # A decoded message that agrees with its range to the millisecond rules out a false peak or integer.
        all_decoded = self.solution.decoded_count == self.solution.used_count >= STATES
        return self.is_validated and is_accurate and (is_protected or all_decoded)

    @property
    def is_conclusive(self) -> bool:
        """Whether further searching could not change it."""
        return (
            self.is_fix
            and self.log_odds >= _CONCLUSIVE_LOG_ODDS
            and self.protection_level_m < _CONCLUSIVE_PROTECTION_LEVEL_M
        )


class Resolver:
    """Tries sets of measurements over regions, never the same twice, and keeps what it finds."""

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
    ) -> None:
        """`sent_at` is when some satellites sent what arrived at the first sample, by their messages.

        `fine_time` is a clock good to microseconds, confirmed by finding satellites where it predicted.
        """
        self._orbits, self.prior, self._mirror_hz = orbits, prior, mirror_hz
        self._guided_search = guided_search
        self.allowance = allowance
        self._guided_work_s = guided_work_s
        self._sent_at = sent_at
        self._fine_time, self._ambiguity_m = fine_time, ambiguity_m
        self._grids: dict[Region, Grid] = {}
        self._tried: set[tuple[Region, DopplerGate, frozenset[str]]] = set()
        self._verified: list[tuple[frozenset[str], Start]] = []
        self.candidates: list[Candidate] = []  # the validated ones, best first
        self.surface = surface
        self.needed = STATES - bool(surface or (prior and prior.height_uncertainty_m is not None))

    @property
    def has_fix(self) -> bool:
        return bool(self.candidates) and self.candidates[0].is_fix

    @property
    def is_placed(self) -> bool:
        """Whether collective detection has proved a place, though perhaps too roughly for a fix."""
        return any(candidate.is_joint for candidate in self.candidates)

    @property
    def is_done(self) -> bool:
        return bool(self.candidates) and self.candidates[0].is_conclusive

    @property
    def is_ambiguous(self) -> bool:
        """Whether a distinct place is within odds of 100 of the best."""
        best, *others = self.candidates
        for other in others:
            apart_m = math.dist(other.solution.position_ecef_m, best.solution.position_ecef_m)
            is_distinct = apart_m > 500 + 10 * max(other.accuracy_m, best.accuracy_m)
            if is_distinct and other.log_odds > best.log_odds - integrity.REQUIRED_LOG_ODDS / 2:
                return True
        return False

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
        grid = self.grid(region)
        usable = sorted(grid.usable(measurements), key=lambda m: -m.significance)
        gates = [DopplerGate.STILL, DopplerGate.MOVING, DopplerGate.NONE] if thorough else [DopplerGate.STILL]
        if region.height_m:  # a balloon or a rocket
            gates = [DopplerGate.STILL, DopplerGate.NONE]
        if not all(m.has_doppler for m in usable):
            gates = [DopplerGate.NONE]
        # With no samples for a guided search, only the measurements in hand can confirm a start.
        others = [] if self._guided_search else usable
        for subset, subsets in islice(self._subsets(usable, thorough), 2 if region.height_m else None):
            names = frozenset(m.satellite for m in subset)
            for gate in gates:
                # With no Doppler gate, five satellites fit hundreds of cells, and nothing ranks them.
                if gate is not DopplerGate.STILL and len(subset) <= STATES and region.size > 100:
                    continue
                if (region, gate, names) in self._tried or region.work_s > self.allowance.left_s:
                    continue
                self._tried.add((region, gate, names))
                self.allowance.charge(region.work_s * (1 if gate is DopplerGate.STILL else 3))
                for start in grid.starts(subset, gate):
                    if self._is_new(names, start):
                        self._keep(self._judged(subset, others, start, start.hypothesis_count * subsets))
                    if self.is_done:
                        return
                if self.has_fix or self._explains(usable):
                    return

    def attempt_from(
        self, measurements: list[Measurement], start: Start, joint: integrity.JointEvidence | None = None
    ) -> None:
        """Judge a start that some other search has found."""
        self._keep(self._judged(measurements, [], start, start.hypothesis_count, joint))

    def attempt_anchored(self, belief: Belief, anchors: Sequence[Measurement], sky: Sky, view: View) -> None:
        """Seek the other satellites where a close belief and these few put them, with no integer search.

        Each peak's significance counts its whole window, and that the belief was borne out earns no odds.
        Even so only a conclusive fix is kept, and anything less is left to the searches that assume less.
        """
        predictions = predict_from_anchors(belief, anchors, sky, view, self._mirror_hz)
        close = {p.satellite: p for p in predictions if p.delay_sigma_s < _WIDEST_ANCHORED_S}
        if not self._guided_search or len(close) <= self.needed:
            return
        held = {m.satellite: self._signed(m, close[m.satellite]) for m in anchors if m.satellite in close}
        self.allowance.charge(self._guided_work_s)
        held |= {m.satellite: m for m in self._guided_search(list(close.values()), list(held.values()))}
        start = Start(belief.position_ecef_m, sky.time, 1)
        candidate = self._judged(list(held.values()), [], start, 1, sought=predictions)
        if candidate and candidate.is_conclusive:
            self._keep(candidate)

    def _signed(self, peak: Measurement, prediction: Prediction) -> Measurement:
        """The peak or its mirror image, whichever was predicted."""
        axis_hz = self._mirror_hz
        if axis_hz is None or (peak.doppler_hz - axis_hz) * (prediction.doppler_hz - axis_hz) >= 0:
            return peak
        return peak.with_doppler(2 * axis_hz - peak.doppler_hz)

    def _keep(self, candidate: Candidate | None) -> None:
        if candidate and candidate.is_validated:
            self.candidates.append(candidate)
            self.candidates.sort(key=lambda candidate: (not candidate.is_fix, -candidate.log_odds))

    def _explains(self, measurements: Sequence[Measurement]) -> bool:
        """Whether a solution uses them all, so that leaving some out could only make it poorer."""
        return any(
            {m.satellite for m in measurements}
            <= {m.satellite for m in compress(each.solution.measurements, each.solution.used)}
            for each in self.candidates
        )

    def _subsets(self, usable: list[Measurement], thorough: bool) -> Iterator[tuple[list[Measurement], int]]:
        """Each set of satellites to try, and how many such sets count as hypotheses."""
        every, usable = usable, usable[:_MOST_SEEDS]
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
                for left_out in range(len(group) if len(group) > self.needed else 0):
                    yield group[:left_out] + group[left_out + 1 :], len(group)

    def _is_new(self, names: frozenset[str], start: Start) -> bool:
        for other_names, other in self._verified:
            if other_names == names and math.dist(other.position_ecef_m, start.position_ecef_m) < 1_000:
                return False
        self._verified.append((names, start))
        return True

    def _judged(
        self,
        seeds: list[Measurement],
        others: list[Measurement],
        start: Start,
        hypothesis_count: float,
        joint: integrity.JointEvidence | None = None,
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
        solution = timed if joint else integrity.widened(timed)
        log_odds = integrity.log_odds(solution, hypothesis_count)
        protection_level_m = integrity.protection_level_m(solution)
        is_exposed = protection_level_m > integrity.WRONG_M / 2 and not joint
        wrong_probability = integrity.noise_peak_risk(solution) if is_exposed else 0.0
        if not (solution.decoded_within_s or self._fine_time):
            is_faint = joint and integrity.radius_m(solution.covariance, 0.68) > _FAINT_ACCURACY_M
            if is_faint and joint and joint.covariance is not None:
                # A faint satellite's own highest peak may be noise, and the posterior weighs every delay.
                solution = moved_to(solution, start.position_ecef_m, start.time, joint.covariance)
            solution = with_exact_time(solution)
        if joint:
            wrong_probability = joint.wrong_probability(solution.position_ecef_m)
            # The Bayes factor speaks only for a solution that stayed at the posterior's place.
            log_odds = joint.log_odds + math.log(max(1 - wrong_probability, 1e-300))
        return Candidate(
            solution=solution,
            motion=motion,
            log_odds=log_odds,
            accuracy_m=integrity.radius_m(solution.covariance, 0.68),
            protection_level_m=protection_level_m,
            wrong_probability=wrong_probability,
            is_joint=joint is not None,
        )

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
        """Add every satellite that is where the solution says, and again if that sharpened it."""
        settled: set[str] = set()
        for _ in range(3):
            # One that was dropped may have been on a side peak, and is sought again with the missing.
            used = {m.satellite for m in compress(solution.measurements, solution.used.tolist())}
            missed = [p for p in sought if p.satellite not in used]
            settled |= {p.satellite for p in missed if p.delay_sigma_s < _SHARP_S}
            if motion is None or (sought and all(p.satellite in settled for p in missed)):
                break
            held = {
                m.satellite: m if abs(m.doppler_hz - hz) < 1e-6 else m.with_doppler(hz)
                for m, hz in zip(solution.measurements, motion.dopplers_hz.tolist(), strict=True)
            }
            trusted = [m for m, used in zip(held.values(), solution.used.tolist(), strict=True) if used]
            sought = [p for p in predict(solution, motion, sky) if p.satellite not in settled]
            fresh = guided_search(sought, trusted)
            if not fresh and all(held[m.satellite] is m for m in solution.measurements):
                break
            held |= {m.satellite: m for m in fresh}
            better = self._solve(list(held.values()), sky, Start(solution.position_ecef_m, solution.time, 1))
            if better is None:
                break
            solution, motion = better, solve_motion(better, self._mirror_hz)
            if not fresh:
                break
        return solution, motion

    def _solve(self, measurements: Sequence[Measurement], sky: Sky, start: Start) -> Solution | None:
        healthy, rows = sky.healthy.tolist(), sky.rows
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
