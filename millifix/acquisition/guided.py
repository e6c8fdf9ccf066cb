"""The guided search: correlating directly where a solution predicts each satellite.

The windows are small, so the threshold is low. It also tests the solution: at a wrong place the
predicted satellites are not there.
"""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import lru_cache

from millifix.acquisition.combining import joined, one_for_each_satellite
from millifix.acquisition.detection import NOISE_SIGNIFICANCE
from millifix.acquisition.peak_statistics import WIDEST_CODE_REACH_S, WIDEST_DOPPLER_REACH_HZ
from millifix.acquisition.refinement import Target
from millifix.acquisition.search import Searcher
from millifix.constants import SPEED_OF_LIGHT_M_PER_S
from millifix.measurement import Measurement
from millifix.navigation.prediction import Prediction
from millifix.signals.catalog import signal_in
from millifix.signals.signal import Signal

_MARGIN_S = 30 / SPEED_OF_LIGHT_M_PER_S  # about one deviation of a range at the threshold
_DECISIVE = math.log(1e5)  # the significance that settles a long code's epoch; a judgement
_GEOSYNCHRONOUS_S = 0.11  # a longer flight time than any satellite in medium orbit has
_EPOCH_TRIES = 8  # satellites of a system on which to try the possible epochs
_EPOCH_TRIES_IN_ONE_CALL = 2


class GuidedSearch:
    """Searches one capture around predictions, and does not search an empty window twice."""

    def __init__(self, searcher: Searcher) -> None:
        self._searcher = searcher
        self._empty: dict[tuple[str, Signal | None], Target] = {}
        self._unfound: set[Signal] = set()

    def __call__(
        self, predictions: Sequence[Prediction], anchors: Sequence[Measurement]
    ) -> list[Measurement]:
        """Return the satellites that are where they are predicted, and the anchors that gained a signal.

        `anchors` are trusted measurements. Any with a long code saves the search for that code's epoch.
        """
        searcher, known = self._searcher, {anchor.satellite: anchor for anchor in anchors}
        steps: Iterable[tuple[list[Measurement], list[Target]]] = self._steps(predictions, known)
        if searcher.baseband.prefers_few_calls:  # every epoch is found first, and then all are correlated
            steps = list(steps)
            searcher.anticipate([each for _, own in steps for each in own if not self._is_ruled_out(each)])
        peaks = [peak for tried, targets in steps for peak in tried + self._measure(targets)]

        fresh = {peak.satellite: peak for peak in one_for_each_satellite(peaks)}
        for name in fresh.keys() & known.keys():
            fresh[name] = joined(known[name], fresh[name])
            if fresh[name] is known[name]:
                del fresh[name]
        if not fresh:
            return []
        # Unhealthy satellites cause cross-correlation too, so all that were found count.
        others = {peak.satellite: peak for peak in searcher.found} | known
        every = [*(peak for name, peak in others.items() if name not in fresh), *fresh.values()]
        return [peak for peak in searcher.genuine(every, guided=True) if peak.satellite in fresh]

    def _steps(
        self, predictions: Sequence[Prediction], known: Mapping[str, Measurement]
    ) -> Iterator[tuple[list[Measurement], list[Target]]]:
        """For each signal whose epoch is found: what was measured to find it, and what is left to measure."""
        epochs = _anchored_epochs(predictions, known)
        groups = self._by_signal(predictions, known)
        for signal in sorted(groups, key=lambda signal: (signal.period_s, signal.records_may_miss_it)):
            # Some geosynchronous satellites are of an older kind that lacks the signal, so they go last.
            group = sorted(groups[signal], key=lambda p: p.delay_s > _GEOSYNCHRONOUS_S)
            choices = _possible_epochs(signal, epochs)
            epoch: int | None
            tried: list[Measurement]
            if len(choices) == 1:
                epoch, tried = choices[0], []
            else:
                expected = [p for p in group if signal in self._searcher.signals(p.satellite)]
                epoch, tried = self._find_epoch(signal, expected, choices)
            if epoch is not None:
                epochs[round(signal.period_s * 1e3)] = epoch
                done = {peak.satellite for peak in tried}
                yield tried, [_target(p, epoch, signal) for p in group if p.satellite not in done]

    def _by_signal(
        self, predictions: Sequence[Prediction], known: Mapping[str, Measurement]
    ) -> dict[Signal, list[Prediction]]:
        """Those of which each signal has yet to be measured."""
        searcher = self._searcher
        # A doubted signal is worth its cost if no record tells of it, or if it was all that a satellite gave.
        alone = {signal_in(anchor) for anchor in known.values() if len(anchor.signals) == 1}
        probed = {signal for signal in searcher.repertoire.untold | alone if signal.records_may_miss_it}
        groups: dict[Signal, list[Prediction]] = {}
        for prediction in predictions:
            if prediction.delay_sigma_s >= WIDEST_CODE_REACH_S:
                continue
            name = prediction.satellite
            signals = searcher.signals(name)
            if probed:
                signals += tuple(each for each in searcher.doubted_signals(name) if each in probed)
            held = (known[name].signals or (signal_in(known[name]).name,)) if name in known else ()
            for signal in signals:
                if signal.name not in held:
                    groups.setdefault(signal, []).append(prediction)
        return groups

    def _find_epoch(
        self, signal: Signal, predictions: Sequence[Prediction], choices: Sequence[int]
    ) -> tuple[int | None, list[Measurement]]:
        """Try every epoch on one satellite after another, until one epoch is decisive."""
        trials = [(p, epoch) for p in predictions[:_EPOCH_TRIES] for epoch in choices]
        at_once = _EPOCH_TRIES_IN_ONE_CALL * len(choices) if self._searcher.baseband.prefers_few_calls else 1
        if self._searcher.satellites_at_once > 1:  # each call reads the capture again, so there is only one
            at_once = _EPOCH_TRIES_IN_ONE_CALL * len(choices)
            trials = [] if signal in self._unfound else trials[:at_once]
        peaks: dict[int, list[Measurement]] = {epoch: [] for epoch in choices}
        for first in range(0, len(trials), at_once):
            some = trials[first : first + at_once]
            measured = self._searcher.measure([_target(p, epoch, signal) for p, epoch in some])
            for (_, epoch), peak in zip(some, measured, strict=False):
                peaks[epoch].append(peak)
                if sum(max(each.significance - NOISE_SIGNIFICANCE, 0.0) for each in peaks[epoch]) > _DECISIVE:
                    return epoch, peaks[epoch]
        self._unfound.add(signal)
        return None, []

    def _measure(self, targets: Sequence[Target]) -> list[Measurement]:
        wanted = {target.satellite: target for target in targets if not self._is_ruled_out(target)}
        peaks = self._searcher.measure(list(wanted.values()))
        for peak in peaks:
            if peak.significance < NOISE_SIGNIFICANCE:
                target = wanted[peak.satellite]
                self._empty[target.satellite, target.signal] = target
        return peaks

    def _is_ruled_out(self, target: Target) -> bool:
        empty = self._empty.get((target.satellite, target.signal))
        return (
            empty is not None
            and abs(target.code_phase_s - empty.code_phase_s)
            < min(empty.code_reach_s, WIDEST_CODE_REACH_S) - _MARGIN_S
            and abs(target.doppler_hz - empty.doppler_hz)
            < min(empty.doppler_reach_hz, WIDEST_DOPPLER_REACH_HZ)
        )


def _anchored_epochs(predictions: Sequence[Prediction], known: Mapping[str, Measurement]) -> dict[int, int]:
    """The epoch that each period's surest anchor shows, both in milliseconds."""
    epochs = {}
    anchored = [p for p in predictions if p.satellite in known]
    for prediction in sorted(anchored, key=lambda p: known[p.satellite].significance):
        anchor = known[prediction.satellite]
        if not (signal := signal_in(anchor)).is_short:
            epochs[round(signal.period_s * 1e3)] = prediction.epoch_ms(anchor.code_phase_s, signal.period_s)
    return epochs


def _possible_epochs(signal: Signal, epochs: Mapping[int, int]) -> Sequence[int]:
    """Nearest to zero first, which is the epoch if the predictions came from a clock that is right."""
    period_ms = round(signal.period_s * 1e3)
    return (epochs[period_ms],) if period_ms in epochs else _agreeing_epochs(period_ms, tuple(epochs.items()))


@lru_cache(maxsize=256)
def _agreeing_epochs(period_ms: int, epochs: tuple[tuple[int, int], ...]) -> tuple[int, ...]:
    """Every system's codes start on the same second, so the periods' common factors must agree."""
    return tuple(
        epoch
        for epoch in sorted(range(period_ms), key=lambda epoch: min(epoch, period_ms - epoch))
        if all((epoch - other) % math.gcd(period_ms, period) == 0 for period, other in epochs)
    )


def _target(prediction: Prediction, epoch_ms: int, signal: Signal) -> Target:
    return Target(
        satellite=prediction.satellite,
        code_phase_s=prediction.code_phase_s(epoch_ms, signal.period_s),
        doppler_hz=prediction.doppler_hz,
        code_reach_s=2.5 * prediction.delay_sigma_s + _MARGIN_S,
        doppler_reach_hz=2.5 * prediction.doppler_sigma_hz + 5,
        signal=signal,
    )
