"""Accepting a place by its Bayes factor, and measuring each satellite there for the usual solver."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from millifix.acquisition.search import SpanAcquisition
from millifix.acquisition.search_grid import Window
from millifix.acquisition.windows import CERTAIN
from millifix.collective.geometry import BIAS, TIME, LocalGeometry, Tiles
from millifix.collective.likelihood import SatelliteMaps, bias_cells
from millifix.collective.posterior import Posterior, highest, joined
from millifix.collective.ranking import Dynamics, Hypothesis, Ranking
from millifix.collective.refinement import Neighbourhood
from millifix.collective.scans import PROMISING_LOG_ODDS, Scan, Scanner, every_bias, surroundings
from millifix.collective.twins import scanner_for
from millifix.effort import Allowance
from millifix.hints import Surface
from millifix.measurement import Measurement
from millifix.navigation.grid import Grid, Start
from millifix.navigation.integrity import REQUIRED_LOG_ODDS, CollectiveEvidence
from millifix.numerics.arrays import Floats
from millifix.signals.signal import Signal

_SEARCHES_LOG = math.log(3)  # a capture is searched over a guess, a prior and the world
_FEWEST_SATELLITES = 5  # one for each element of a state
_REFINED_LOG_RATIO = 14.0  # a rival's fine weight can be e^9 times its coarse one, and e^-5 still counts

# Judgements, checked by `python -m benchmarks.collective` on the park walk made faint.
_RIVAL_LOG_RATIO = 8.0  # a hypothesis ranked this far under the best is not worth its maps
_ABOVE_NOISE = 2.0  # a ranking score that noise seldom reaches, and that the costlier hypotheses need
_NARROW_CELLS = 100  # a region of more cells is wide, and all of its hypotheses are costly
_MOST_TILES = 600  # of a large cell, chosen by the ranking's scan
_MOST_MODES = 3  # of a posterior, that are refined
_MOST_MOVES = 5  # of the fine box, after a mode near its edge
_TRIES_AFTER_A_PLACE = 2  # that is too rough for a fix, in case a neighbouring offset is better
_DOPPLER_STEPS = 4  # to a bin. Hypotheses whose Dopplers round alike share their maps
_MOST_MAPS = 150  # satellites' that are kept, at up to 0.7 MB each with their ratios

# Measured on one core.
_DESCENT_WORK_S = 6e-3
_SURROUNDINGS_WORK_S = 16e-3


class CollectiveDetection(NamedTuple):
    measurements: list[Measurement]
    start: Start
    evidence: CollectiveEvidence


class _Mode(NamedTuple):
    """One peak of the posterior, refined."""

    neighbourhood: Neighbourhood
    posterior: Posterior
    coarse_log_odds: float


class _MapsKey(NamedTuple):
    satellite: str
    doppler_steps: int
    spread_hz: float
    signals: tuple[Signal, ...]


class CollectiveDetector:
    """Finds a place from all the satellites of one span together, and keeps their maps between calls."""

    def __init__(
        self, acquisition: SpanAcquisition, allowance: Allowance, surface: Surface | None = None
    ) -> None:
        self.allowance = allowance
        self._acquisition = acquisition
        self._surface = surface
        # Without profiles, a place is accepted on the maps alone, and refining only improves its position.
        self._accepts_on_maps = not acquisition.source.has_profiles
        self._known: dict[str, Measurement] = {}
        self._maps: dict[_MapsKey, SatelliteMaps] = {}
        self._long_codes = True

    def detect(
        self,
        grid: Grid,
        offsets: Window,
        dynamics: Sequence[Dynamics],
        *,
        work_s: float = math.inf,
        most_hypotheses: int | None = None,
        brief: bool = False,
        long_codes: bool = True,
    ) -> Iterator[CollectiveDetection]:
        """Yield each place of the region that the satellites together prove, for as long as more are asked.

        A hypothesis is a cell of the region, a time, an oscillator offset and a kind of motion. A cheap
        statistic ranks them all. Each in turn then gets a map of every delay for each satellite, and the
        product of those maps' likelihood ratios is integrated over position, time and clock bias.

        No hypothesis is begun after `work_s` has been spent on them, or after `most_hypotheses` were
        tried. A `brief` search goes beyond the best hypothesis only for those that stand out from noise.
        """
        acquisition = self._acquisition
        self._long_codes = long_codes
        self._known = {peak.satellite: peak for peak in acquisition.found if peak.significance > CERTAIN}
        ranked = Ranking(acquisition, grid, offsets, self._known, self.allowance).best(dynamics)
        hypotheses = _worth_trying(ranked, is_wide=len(grid.cells) > _NARROW_CELLS, brief=brief)
        if not brief:
            hypotheses = _spread_out(hypotheses, acquisition.bin_hz)
        tries_left = len(hypotheses) if most_hypotheses is None else most_hypotheses
        reserve_s = 0.0
        if work_s < self.allowance.left_s:
            reserve_s = self.allowance.left_s - work_s
        best_log_odds = -math.inf
        for hypothesis in hypotheses:
            if not tries_left or self.allowance.left_s < reserve_s:
                return
            tries_left -= 1
            before_s = self.allowance.left_s
            detection = self._try(hypothesis)
            # Stopping short of the allowance's end keeps a refusal for a region that got no fair trial.
            reserve_s = max(reserve_s, 2 * (before_s - self.allowance.left_s))
            if detection is None:
                continue
            tries_left = min(tries_left, _TRIES_AFTER_A_PLACE)
            # A poorer hypothesis must not get a second chance to make the same place seem certain.
            if detection.evidence.log_odds > best_log_odds + 1:
                best_log_odds = detection.evidence.log_odds
                yield detection

    def _signals(self, satellite: str) -> tuple[Signal, ...]:
        """The signals whose maps are made for a satellite."""
        if not self._acquisition.can_search(satellite):
            return ()
        return tuple(
            each
            for each in self._acquisition.signals(satellite)
            if self._long_codes or self._acquisition.band.is_shortest(each)
        )

    def _try(self, hypothesis: Hypothesis) -> CollectiveDetection | None:
        """Integrate one hypothesis over the maps, and then finely about its mode."""
        in_view = hypothesis.geometry.sky.satellites
        rows = [row for row, name in enumerate(in_view) if name in self._known or self._signals(name)]
        if len(rows) < _FEWEST_SATELLITES:
            return None
        geometry = hypothesis.geometry.take(np.array(rows))
        tiles, centre = _best_tiles(hypothesis)
        dopplers_hz = geometry.dopplers_hz(centre) + hypothesis.offset_hz
        satellites = self._maps_at(geometry, dopplers_hz, hypothesis.spread_hz)
        if satellites is None or not self.allowance.take(_DESCENT_WORK_S):
            return None

        baseband = self._acquisition.source.baseband
        scanner = scanner_for(baseband, geometry, list(satellites.values()), self._surface)
        cells = bias_cells(satellites.values())
        log_prior = hypothesis.log_prior - _SEARCHES_LOG
        tile_log_prior = log_prior - math.log(len(hypothesis.tiles.states))
        heights = hypothesis.heights._replace(surface=self._surface)
        scan = scanner.scan(every_bias(tiles, cells, heights, tile_log_prior))
        least_log_odds = PROMISING_LOG_ODDS
        if self._accepts_on_maps:
            least_log_odds = REQUIRED_LOG_ODDS
        if scan.posterior.log_odds < least_log_odds:
            return None

        refined = partial(self._refined, hypothesis, scanner, satellites)
        first = refined(scan)
        if not self._accepts_on_maps and first.posterior.log_odds < REQUIRED_LOG_ODDS:
            return None
        mode = scan.posterior.mode
        if not np.array_equal(first.neighbourhood.box.states[0], mode):  # refining moved far
            mode = first.posterior.mode
        self.allowance.charge(_SURROUNDINGS_WORK_S)  # never refused, as it is likely to end the search
        further = [scanner.scan(plan) for plan in surroundings(mode, cells, log_prior, self._surface)]
        best, whole = _with_rivals(refined, first, [scan, *further])
        return self._detection(geometry, best, whole)

    def _refined(
        self,
        hypothesis: Hypothesis,
        scanner: Scanner,
        satellites: Mapping[str, SatelliteMaps | Measurement],
        scan: Scan,
    ) -> _Mode:
        """About the scan's mode, and again about the fine one if that lies far out, as under a false hint."""
        state = scan.posterior.mode
        for _ in range(_MOST_MOVES):
            self.allowance.charge(_DESCENT_WORK_S)
            neighbourhood = Neighbourhood(
                self._acquisition, scanner, satellites, state, hypothesis, self._known
            )
            posterior = neighbourhood.posterior(scan.plan, hypothesis.clock)
            state = posterior.mode
            if posterior.log_odds < 0 or neighbourhood.is_central(state):
                break
        return _Mode(neighbourhood, posterior, scan.posterior.log_odds)

    def _detection(
        self, geometry: LocalGeometry, best: _Mode, whole: Posterior
    ) -> CollectiveDetection | None:
        if not best.neighbourhood.is_central(best.posterior.mode):  # it was still moving toward a better fit
            return None

        def wrong_probability(position_ecef_m: Floats) -> float:
            east_m, north_m, _ = (geometry.axes @ (position_ecef_m - geometry.origin_ecef_m)).tolist()
            return whole.wrong_probability(east_m, north_m)

        mean, covariance = best.posterior.moments()
        if self._accepts_on_maps:
            evidence = CollectiveEvidence(best.coarse_log_odds, wrong_probability, None)
        else:
            mean, covariance = whole.safest_state(mean, covariance)
            evidence = CollectiveEvidence(
                best.posterior.log_odds, wrong_probability, covariance[:BIAS, :BIAS]
            )
        start = Start(geometry.position_ecef_m(mean), geometry.sky.time.plus(float(mean[TIME])), 1.0)
        return CollectiveDetection(best.neighbourhood.peaks(mean, covariance), start, evidence)

    def _maps_at(
        self, geometry: LocalGeometry, dopplers_hz: Floats, spread_hz: float
    ) -> dict[str, SatelliteMaps | Measurement] | None:
        """Each satellite's maps, or its peak if it was found alone. None if the allowance is too small."""
        if len(self._maps) > _MOST_MAPS:
            self._maps.clear()
        source = self._acquisition.source
        names = geometry.sky.satellites
        step_hz = self._acquisition.bin_hz / _DOPPLER_STEPS
        steps = np.rint(dopplers_hz / step_hz).astype(int).tolist()
        keys = [
            _MapsKey(name, step, spread_hz, self._signals(name))
            for name, step in zip(names, steps, strict=True)
        ]
        missing = [key for key in keys if key not in self._maps and key.satellite not in self._known]
        if missing:
            wanted_hz = {
                (key.satellite, signal): key.doppler_steps * step_hz
                for key in missing
                for signal in key.signals
            }
            maps = source.delay_maps(wanted_hz, spread_hz, self.allowance)
            if maps is None:
                return None
            for key in missing:
                own = {signal: maps[key.satellite, signal] for signal in key.signals}
                elevation_rad = geometry.elevations_rad[names.index(key.satellite)]
                self._maps[key] = SatelliteMaps(own, elevation_rad)
        return {key.satellite: self._known.get(key.satellite) or self._maps[key] for key in keys}


def _best_tiles(hypothesis: Hypothesis) -> tuple[Tiles, Floats]:
    """The tiles to scan, and the state whose Dopplers the maps are made for."""
    tiles = hypothesis.tiles
    if len(tiles.states) <= _MOST_TILES:
        return tiles, np.zeros(5)
    # So large a cell's middle would not give the Dopplers well.
    best = Tiles(tiles.states[highest(hypothesis.tile_scores, _MOST_TILES)], tiles.halves)
    return best, tiles.states[hypothesis.tile_scores.argmax()]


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
        is_negligible = rival.posterior.log_odds < best.posterior.log_odds - _REFINED_LOG_RATIO
        if is_negligible or len(modes) == _MOST_MODES:
            return best, joined(*(mode.posterior for mode in modes), *(scan.posterior for scan in scans))
        modes.append(refined(rival))


def _worth_trying(ranked: Sequence[Hypothesis], *, is_wide: bool, brief: bool) -> list[Hypothesis]:
    """The hypotheses whose scores justify the cost of their maps, best first."""
    kept: list[Hypothesis] = []
    for each in ranked:
        if each.score <= ranked[0].score - _RIVAL_LOG_RATIO:
            break
        is_costly = is_wide or (brief and each.spread_hz > 0)
        if is_costly and each.score <= _ABOVE_NOISE:
            continue
        if brief and kept and each.score <= 0:
            continue
        kept.append(each)
    return kept


def _spread_out(hypotheses: Sequence[Hypothesis], bin_hz: float) -> list[Hypothesis]:
    """Put off weak hypotheses that are much like earlier ones, and try a moving receiver third at the latest.

    Refinement reaches most of a bin, so trying one oscillator offset nearly covers the offsets beside it.
    """
    best_moving = [each for each in hypotheses if each.spread_hz][:1]
    early: list[Hypothesis] = []
    for each in hypotheses:
        is_lesser_moving = each.spread_hz > 0 and each not in best_moving
        is_like_another = is_lesser_moving or any(each.is_beside(other, bin_hz) for other in early)
        if each.score > _ABOVE_NOISE or not is_like_another:
            early.append(each)
    return list(dict.fromkeys([*early[:2], *best_moving, *early, *hypotheses]))
