"""Accepting a place by its Bayes factor, and measuring each satellite there for the usual solver."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from millifix.acquisition.cuda.baseband import CudaBaseband
from millifix.acquisition.search import Searcher
from millifix.acquisition.search_grid import Window
from millifix.acquisition.windows import CERTAIN
from millifix.collective.geometry import BIAS, TIME, LocalGeometry, Tiles
from millifix.collective.gpu_scans import GpuScanner
from millifix.collective.likelihood import SatelliteMaps, bias_cells
from millifix.collective.posterior import Posterior, highest, joined
from millifix.collective.ranking import Dynamics, Hypothesis, Ranking
from millifix.collective.refinement import Neighbourhood
from millifix.collective.scans import PROMISING_LOG_ODDS, HostScanner, Scan, Scanner, every_bias, surroundings
from millifix.effort import POINTS_PER_S, Allowance
from millifix.hints import Surface
from millifix.measurement import Measurement
from millifix.navigation.grid import Grid, Start
from millifix.navigation.integrity import REQUIRED_LOG_ODDS, CollectiveEvidence
from millifix.numerics.arrays import Floats
from millifix.signals.signal import Signal

_SEARCHES_LOG = math.log(3)  # a capture is searched over a guess, a prior and the world
_RIVAL_LOG_RATIO = 8.0  # a hypothesis ranked this far under the best is not worth its maps
# Noise seldom gets a ranking score over this. The dearer hypotheses, a wide region's and in a brief search a
# moving receiver's, need one.
_ABOVE_NOISE = 2.0
_NARROW_CELLS = 100
_BRIEF_S = 0.1
_MOST_TILES = 600  # of a large cell, chosen by the ranking's scan
_FEWEST_SATELLITES = 5
_MOST_MODES = 3
_MOST_MOVES = 5
_REFINED_LOG_RATIO = 14.0  # a rival's fine weight can be e^9 times its coarse one, and e^-5 still counts
_TRIES_AFTER_A_PLACE = 2  # that is too rough for a fix, in case a neighbouring offset is better
_DOPPLER_STEPS = 4  # to a bin. Hypotheses whose Dopplers round alike share their maps
_MOST_MAPS = 150  # satellites' that are kept, at up to 0.7 MB each with their ratios
# Measured, against points of transform.
_POINTS_PER_DESCENT = 1.5e6
_POINTS_PER_SURROUNDINGS = 4e6


class JointDetection(NamedTuple):
    measurements: list[Measurement]
    start: Start
    evidence: CollectiveEvidence


class _Mode(NamedTuple):
    neighbourhood: Neighbourhood
    posterior: Posterior
    coarse_log_odds: float


class CollectiveDetector:
    def __init__(self, searcher: Searcher, allowance: Allowance, surface: Surface | None = None) -> None:
        self._searcher, self.allowance, self._surface = searcher, allowance, surface
        self._known: dict[str, Measurement] = {}
        # By satellite, Doppler step, spread and signals.
        self._maps: dict[tuple[str, int, float, tuple[Signal, ...]], SatelliteMaps] = {}
        self._long_codes = True
        # A surface's heights are looked up for each box, which only the host can do.
        baseband = searcher.baseband
        self._gpu = baseband if isinstance(baseband, CudaBaseband) and not surface else None

    def detect(
        self, grid: Grid, offsets: Window, dynamics: Sequence[Dynamics], *, most_s: float, long_codes: bool
    ) -> Iterator[JointDetection]:
        """Yield each place of the region that the satellites together prove, for as long as more are asked.

        The ranked hypotheses are tried in turn, and none is begun after work worth `most_s` of one core.
        """
        self._long_codes = long_codes
        self._known = {peak.satellite: peak for peak in self._searcher.found if peak.significance > CERTAIN}
        ranking = Ranking(self._searcher, grid, offsets, list(self._known.values()), self.allowance)
        hypotheses = _in_turn(
            ranking.best(dynamics),
            self._searcher.bin_hz,
            is_wide=len(grid.cells) > _NARROW_CELLS,
            is_brief=most_s < _BRIEF_S,
        )
        least_s = max(self.allowance.left_s - most_s, 0.0)
        best_log_odds, left = -math.inf, len(hypotheses)
        for hypothesis in hypotheses:
            rows = self._rows(hypothesis)
            left -= 1
            if left < 0 or self.allowance.left_s < least_s:
                return
            before = self.allowance.left_s
            detection = self._try(hypothesis, rows) if len(rows) >= _FEWEST_SATELLITES else None
            # Stopping short of the allowance's end keeps a refusal for a region that got no fair trial.
            least_s = max(least_s, 2 * (before - self.allowance.left_s))
            if detection:
                left = min(left, _TRIES_AFTER_A_PLACE)
                # A poorer hypothesis must not get a second chance to make the same place seem certain.
                if detection.evidence.log_odds > best_log_odds + 1:
                    best_log_odds = detection.evidence.log_odds
                    yield detection

    def _rows(self, hypothesis: Hypothesis) -> list[int]:
        """Which of the satellites in view take part."""
        return [
            row
            for row, name in enumerate(hypothesis.geometry.sky.satellites)
            if name in self._known or self._signals(name)
        ]

    def _signals(self, satellite: str) -> tuple[Signal, ...]:
        signals = self._searcher.signals(satellite) if self._searcher.can_search(satellite) else ()
        return tuple(signal for signal in signals if self._long_codes or signal.is_short)

    def _try(self, hypothesis: Hypothesis, rows: list[int]) -> JointDetection | None:
        """Integrate one hypothesis over the maps, and then finely about its mode."""
        geometry, tiles, near = hypothesis.geometry.take(np.array(rows)), hypothesis.tiles, np.zeros(5)
        log_prior = hypothesis.log_prior - _SEARCHES_LOG
        tile_log_prior = log_prior - math.log(len(tiles.states))
        if len(tiles.states) > _MOST_TILES:  # so large a cell's middle would not give the Dopplers well
            near = tiles.states[hypothesis.tile_scores.argmax()]
            tiles = Tiles(tiles.states[highest(hypothesis.tile_scores, _MOST_TILES)], tiles.halves)
        satellites = self._maps_at(
            geometry, geometry.dopplers_hz(near) + hypothesis.offset_hz, hypothesis.spread_hz
        )
        if satellites is None or not self.allowance.take(_POINTS_PER_DESCENT / POINTS_PER_S):
            return None
        each, cells = list(satellites.values()), bias_cells(satellites.values())
        scanner: Scanner = GpuScanner(self._gpu, geometry, each) if self._gpu else HostScanner(geometry, each)
        heights = hypothesis.heights._replace(surface=self._surface)
        scan = scanner.scan(every_bias(tiles, cells, heights, tile_log_prior))()
        if scan.posterior.log_odds < (
            PROMISING_LOG_ODDS if self._searcher.has_profiles else REQUIRED_LOG_ODDS
        ):
            return None

        def around(mode: Floats) -> list[Callable[[], Scan]]:
            return [scanner.scan(plan) for plan in surroundings(mode, cells, log_prior, self._surface)]

        refined = partial(self._refined, hypothesis, scanner, satellites)
        further, first = around(scan.posterior.mode), refined(scan)
        if self._searcher.has_profiles and first.posterior.log_odds < REQUIRED_LOG_ODDS:
            return None
        if not np.array_equal(first.neighbourhood.box.states[0], scan.posterior.mode):  # it moved far
            further = around(first.posterior.mode)
        # Never refused, as it is likely to end the search.
        self.allowance.charge(_POINTS_PER_SURROUNDINGS / POINTS_PER_S)
        return self._detection(geometry, *_with_rivals(refined, first, [scan, *(read() for read in further)]))

    def _refined(
        self,
        hypothesis: Hypothesis,
        scanner: Scanner,
        satellites: Mapping[str, SatelliteMaps | Measurement],
        scan: Scan,
    ) -> _Mode:
        """About the scan's mode, and again about the fine one if that lies far out, as under a false hint."""
        motion, state = (hypothesis.offset_hz, hypothesis.spread_hz), scan.posterior.mode
        for _ in range(_MOST_MOVES):
            self.allowance.charge(_POINTS_PER_DESCENT / POINTS_PER_S)
            neighbourhood = Neighbourhood(self._searcher, scanner, satellites, state, *motion, self._known)
            posterior = neighbourhood.posterior(scan.plan, hypothesis.clock)
            state = posterior.mode
            if posterior.log_odds < 0 or neighbourhood.is_central(state):
                break
        return _Mode(neighbourhood, posterior, scan.posterior.log_odds)

    def _detection(self, geometry: LocalGeometry, best: _Mode, whole: Posterior) -> JointDetection | None:
        if not best.neighbourhood.is_central(best.posterior.mode):  # it was still moving toward a better fit
            return None
        is_fine = self._searcher.has_profiles
        mean, covariance = best.posterior.moments()
        if is_fine:
            mean, covariance = whole.safest_state(mean, covariance)

        def wrong_probability(position_ecef_m: Floats) -> float:
            east_m, north_m, _ = (geometry.axes @ (position_ecef_m - geometry.origin_ecef_m)).tolist()
            return whole.wrong_probability(east_m, north_m)

        start = Start(geometry.position_ecef_m(mean), geometry.sky.time.plus(float(mean[TIME])), 1.0)
        log_odds = best.posterior.log_odds if is_fine else best.coarse_log_odds
        evidence = CollectiveEvidence(
            log_odds, wrong_probability, covariance[:BIAS, :BIAS] if is_fine else None
        )
        return JointDetection(best.neighbourhood.peaks(mean, covariance), start, evidence)

    def _maps_at(
        self, geometry: LocalGeometry, dopplers_hz: Floats, spread_hz: float
    ) -> dict[str, SatelliteMaps | Measurement] | None:
        """Each satellite's maps, or its peak if it was found alone."""
        if len(self._maps) > _MOST_MAPS:
            self._maps.clear()
        names, step_hz = geometry.sky.satellites, self._searcher.bin_hz / _DOPPLER_STEPS
        steps = np.rint(dopplers_hz / step_hz).astype(int).tolist()
        keys = {
            name: (name, step, spread_hz, self._signals(name))
            for name, step in zip(names, steps, strict=True)
        }
        missing = [name for name in names if keys[name] not in self._maps and name not in self._known]
        wanted_hz = {
            (name, signal): keys[name][1] * step_hz for name in missing for signal in self._signals(name)
        }
        keep = self._gpu.symbol_powers if self._gpu else None
        maps = self._searcher.delay_maps(wanted_hz, spread_hz, self.allowance, keep) if missing else {}
        if maps is None:
            return None
        for name in missing:
            own = {signal: maps[name, signal] for signal in self._signals(name)}
            self._maps[keys[name]] = SatelliteMaps(own, geometry.elevations_rad[names.index(name)])
        return {name: self._known.get(name) or self._maps[keys[name]] for name in names}


def _with_rivals(
    refined: Callable[[Scan], _Mode], first: _Mode, scans: list[Scan]
) -> tuple[_Mode, Posterior]:
    """The best mode and the whole posterior, with each rival that could matter refined as well."""
    modes = [first]
    while True:
        box = modes[-1].neighbourhood.box
        scans = [scan._replace(posterior=scan.posterior.outside(box)) for scan in scans]
        rival = max(scans, key=lambda scan: scan.posterior.log_odds)
        best = max(modes, key=lambda mode: mode.posterior.log_odds)
        if (
            len(modes) == _MOST_MODES
            or rival.posterior.log_odds < best.posterior.log_odds - _REFINED_LOG_RATIO
        ):
            return best, joined(*(mode.posterior for mode in modes), *(scan.posterior for scan in scans))
        modes.append(refined(rival))


def _in_turn(
    ranked: Sequence[Hypothesis], bin_hz: float, *, is_wide: bool, is_brief: bool
) -> list[Hypothesis]:
    """Those that are worth their maps. The best for a moving receiver comes no later than third."""
    kept = [
        each
        for each in ranked
        if each.score > ranked[0].score - _RIVAL_LOG_RATIO
        and (each.score > _ABOVE_NOISE or not (is_wide or (is_brief and each.spread_hz)))
    ]
    if is_brief:
        return kept[:1] + [each for each in kept[1:] if each.score > 0]
    moving = [each for each in kept if each.spread_hz]
    dear = {each for each in moving[1:] if each.score <= _ABOVE_NOISE}
    # Refinement reaches most of a bin, so an offset beside one that comes earlier can wait.
    spaced: list[Hypothesis] = []
    for each in (each for each in kept if each not in dear):
        is_beside = any(each.is_beside(other, bin_hz) for other in spaced)
        if each.score > _ABOVE_NOISE or not is_beside:
            spaced.append(each)
    return list(dict.fromkeys([*spaced[:2], *moving[:1], *spaced, *kept]))
