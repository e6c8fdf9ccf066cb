"""The posterior near one place, from powers at a quarter of a sample and at the best oscillator offset.

The maps of every delay are too coarse to place a BOC peak, or to tell it from its side peaks.
"""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from millifix.acquisition.combining import one_for_each_satellite
from millifix.acquisition.refinement import DelayProfile, Target
from millifix.acquisition.search import SpanAcquisition
from millifix.collective.geometry import Tiles
from millifix.collective.likelihood import (
    PROFILE_OFFSETS_M,
    CollectiveLikelihood,
    SatelliteMaps,
    excesses_of_peak,
    log_excesses,
    refined,
    total_powers,
)
from millifix.collective.posterior import Posterior, descend
from millifix.collective.ranking import Hypothesis
from millifix.collective.scans import Scanner, ScanPlan
from millifix.constants import L1_HZ, SPEED_OF_LIGHT_M_PER_S
from millifix.hints import SteadyClock
from millifix.measurement import Measurement
from millifix.numerics.arrays import Floats

# Half of each side of the box that is examined. Side peaks give modes within about half of this.
_HALVES = np.array([800.0, 800.0, 1600.0, 1.6, 400.0])

# Judgements, checked by `python -m benchmarks.collective` on the park walk made faint.
_FINEST_M = 10.0  # about half a point of a profile
_WALKING_HZ = 6.0  # the deviation of a Doppler from that at rest
_COARSE_SIGMA_M = 60.0  # of a range at the coarse mode: nearly a point of a map
_GATHERED_M = 220.0  # a map's peak is this wide
_MARGIN_M = 30.0  # about one deviation of a faint satellite's range
_LEAST_SIGNIFICANCE = 1.5  # of a satellite's own peak at the place: above what noise averages


class Neighbourhood:
    """The satellites' ratios in a `box` about one state, on the scale of the maps that led there."""

    def __init__(
        self,
        acquisition: SpanAcquisition,
        scanner: Scanner,
        satellites: Mapping[str, SatelliteMaps | Measurement],
        state: Floats,
        hypothesis: Hypothesis,
        known: Mapping[str, Measurement],
    ) -> None:
        """`satellites` are the scanner's, and `known` are all that were found alone."""
        geometry = scanner.geometry
        names = geometry.sky.satellites
        self.box = Tiles(state[None], _HALVES)
        self._acquisition = acquisition
        self._geometry = geometry
        self._known = known
        self._spread_hz = hypothesis.spread_hz
        self._reach_hz = hypothesis.spread_hz + 0.75 * acquisition.bin_hz
        self._maps = {name: own for name, own in satellites.items() if isinstance(own, SatelliteMaps)}
        self._ranges_m = _by_name(names, geometry.pseudoranges_m(state[None])[0])
        self._dopplers_hz = _by_name(names, geometry.dopplers_hz(state) + hypothesis.offset_hz)
        targets = []
        for name in self._maps:
            range_m = self._ranges_m[name]
            targets += self._targets(name, range_m, _COARSE_SIGMA_M, self._dopplers_hz[name], self._reach_hz)
        self._profiles = self._total_profiles(targets)
        self._coarse = dict(zip(names, scanner.nearby(state), strict=True))
        self._logs = {
            name: log_excesses(self._coarse[name], own.powers) for name, own in self._profiles.items()
        }
        self._peaks = dict(known)
        if not self._profiles:
            self._peaks |= {peak.satellite: peak for peak in self._measure(targets)}
        elif not self._spread_hz:
            self._weigh_dopplers()

    def posterior(self, plan: ScanPlan, clock: SteadyClock | None) -> Posterior:
        """Under the prior of the scan that led here, spread over the whole box if its hints were narrower."""
        ratios = [refined(own, self._excesses(name)) for name, own in self._coarse.items()]
        log_prior = plan.box_log_prior + float(np.log(np.minimum(_HALVES / plan.tiles.halves, 1)).sum())
        return descend(
            CollectiveLikelihood(self._geometry, ratios),
            plan.heights,
            self.box,
            log_prior,
            finest_m=_FINEST_M,
            clock=clock,
        )

    def is_central(self, state: Floats) -> bool:
        """Whether the box and the profiles reach well beyond this state on every side."""
        step = state - self.box.states[0]
        is_in_profiles = np.abs(self._geometry.slopes @ step).max() < PROFILE_OFFSETS_M[-1] / 2
        return bool(is_in_profiles and (np.abs(step) < _HALVES / 2).all())

    def peaks(self, state: Floats, covariance: Floats) -> list[Measurement]:
        """Each satellite's own peak near a state of this covariance."""
        if not self._profiles:
            return list(self._peaks.values())
        geometry = self._geometry
        targets = []
        names = geometry.sky.satellites
        ranges_m = _by_name(names, geometry.pseudoranges_m(state[None])[0])
        sigmas_m = _by_name(names, np.sqrt((geometry.slopes @ covariance * geometry.slopes).sum(axis=1)))
        for name, profile in self._profiles.items():
            misses_m = PROFILE_OFFSETS_M + self._ranges_m[name] - ranges_m[name]
            logs = self._logs[name] + _log_bell(misses_m, math.hypot(sigmas_m[name], _FINEST_M))
            doppler_hz = float(profile.dopplers_hz[logs.max(axis=1).argmax()])
            targets += self._targets(
                name, ranges_m[name], sigmas_m[name], doppler_hz, self._acquisition.bin_hz / 2
            )
        return [*(peak for name, peak in self._known.items() if name in names), *self._measure(targets)]

    def _targets(
        self, satellite: str, pseudorange_m: float, sigma_m: float, doppler_hz: float, reach_hz: float
    ) -> list[Target]:
        """One for each signal in the satellite's ratios."""
        delay_s = pseudorange_m / SPEED_OF_LIGHT_M_PER_S
        code_rate = 1 + doppler_hz / L1_HZ
        reach_s = (2.5 * sigma_m + _MARGIN_M) / SPEED_OF_LIGHT_M_PER_S
        return [
            Target(satellite, delay_s % each.period_s / code_rate, doppler_hz, reach_s, reach_hz, signal=each)
            for each in self._maps[satellite].maps
        ]

    def _total_profiles(self, targets: Sequence[Target]) -> dict[str, DelayProfile]:
        """Each satellite's signals added together. Empty if the source makes no profiles."""
        profiles = self._acquisition.source.delay_profiles(targets, self._acquisition.allowance)
        if not profiles:
            return {}
        totals = {}
        for name, satellite in self._maps.items():
            own = [profiles[name, signal] for signal in satellite.maps]
            powers = total_powers([profile.powers for profile in own], satellite.first.noncoherent_sums)
            totals[name] = own[0]._replace(powers=powers)
        return totals

    def _excesses(self, name: str) -> Floats:
        if name not in self._logs:
            return excesses_of_peak(self._coarse[name], self._peaks.get(name), _GATHERED_M)
        # A moving receiver's map holds the best Doppler at each delay, so its profile must too.
        by_doppler = np.exp(self._logs[name])
        excesses: Floats = by_doppler.sum(axis=0)
        if self._spread_hz:
            excesses = by_doppler.max(axis=0)
        return excesses

    def _weigh_dopplers(self) -> None:
        """For a receiver at rest, favour the Dopplers that one oscillator offset predicts."""
        shift_hz = self._best_shift_hz()
        for name, own in self._profiles.items():
            sigma_hz = math.hypot(_WALKING_HZ, (own.dopplers_hz[1] - own.dopplers_hz[0]) / 2)
            misses_hz = own.dopplers_hz - self._dopplers_hz[name] - shift_hz
            self._logs[name] += _log_bell(misses_hz, sigma_hz)[:, None]

    def _best_shift_hz(self) -> float:
        """The change of oscillator offset that suits the satellites best."""
        shifts_hz = np.linspace(-self._reach_hz, self._reach_hz, 13)
        scores = np.zeros(len(shifts_hz))
        near = np.exp(_log_bell(PROFILE_OFFSETS_M, _COARSE_SIGMA_M))
        for name, profile in self._profiles.items():
            by_doppler = np.log(np.exp(self._logs[name]) @ near + self._coarse[name].floor)
            scores += np.interp(self._dopplers_hz[name] + shifts_hz, profile.dopplers_hz, by_doppler)
        for name, peak in self._known.items():
            if name in self._dopplers_hz:  # Cauchy's tails, for a misread bit or a mirror image
                misses_hz = self._dopplers_hz[name] + shifts_hz - peak.doppler_hz
                scores -= 4 * np.log1p((misses_hz / math.hypot(peak.doppler_sigma_hz, _WALKING_HZ)) ** 2 / 7)
        return float(np.average(shifts_hz, weights=np.exp(scores - scores.max())))

    def _measure(self, targets: Sequence[Target]) -> list[Measurement]:
        """The place is proved, so a peak need only be likelier a satellite than noise."""
        measured = one_for_each_satellite(self._acquisition.measure(targets))
        peaks = [peak for peak in measured if peak.significance > _LEAST_SIGNIFICANCE]
        names = {peak.satellite for peak in peaks}
        kept = self._acquisition.source.reject_cross_correlations(
            [*self._known.values(), *peaks], guided=True, threshold=_LEAST_SIGNIFICANCE
        )
        return [peak for peak in kept if peak.satellite in names]


def _by_name(names: Sequence[str], values: Floats) -> dict[str, float]:
    return dict(zip(names, values.tolist(), strict=True))


def _log_bell(misses: Floats, sigma: float) -> Floats:
    """The logs of normal weights that sum to one."""
    logs = -0.5 * (misses / sigma) ** 2
    normalised: Floats = logs - np.logaddexp.reduce(logs)
    return normalised
