"""The guided search: correlating directly where a solution predicts each satellite.

The windows are small, so the threshold is low. It also tests the solution: at a wrong place the
predicted satellites are not there.
"""

import math
from collections.abc import Mapping, Sequence
from functools import lru_cache

from millifix.acquisition.combining import joined, one_for_each_satellite
from millifix.acquisition.detection import NOISE_SIGNIFICANCE
from millifix.acquisition.peak_statistics import WIDEST_CODE_REACH_S, WIDEST_DOPPLER_REACH_HZ
from millifix.acquisition.refinement import Target, widest_code_reach_s
from millifix.acquisition.search import SpanAcquisition
from millifix.constants import SPEED_OF_LIGHT_M_PER_S
from millifix.measurement import Measurement
from millifix.navigation.prediction import Prediction
from millifix.signals.catalog import signal_in
from millifix.signals.signal import Signal

_MARGIN_S = 30 / SPEED_OF_LIGHT_M_PER_S  # about one deviation of a range at the threshold
_DECISIVE = math.log(1e5)  # the significance that settles a long code's epoch; a judgement
_GEOSYNCHRONOUS_S = 0.11  # a longer flight time than any satellite in medium orbit has
_EPOCH_TRIES = 8  # satellites of a system on which to try the possible epochs; a judgement
_EPOCH_TRIES_IN_ONE_CALL = 2  # the same, where each call reads the capture again


class GuidedAcquisition:
    """Searches one span around predictions, and does not search an empty window twice."""

    def __init__(self, acquisition: SpanAcquisition) -> None:
        self._acquisition = acquisition
        self._empty: dict[tuple[str, Signal | None], Target] = {}
        self._without_epoch: set[Signal] = set()

    def __call__(
        self, predictions: Sequence[Prediction], anchors: Sequence[Measurement]
    ) -> list[Measurement]:
        """Return the satellites that are where they are predicted, and the anchors that gained a signal.

        `anchors` are trusted measurements. Any with a long code saves the search for that code's epoch.
        """
        known = {anchor.satellite: anchor for anchor in anchors}
        peaks = one_for_each_satellite(self._measure_every_signal(predictions, known))
        fresh = {peak.satellite: peak for peak in peaks}
        for name in fresh.keys() & known.keys():
            fresh[name] = joined(known[name], fresh[name])
            if fresh[name] is known[name]:
                del fresh[name]
        if not fresh:
            return []
        # Unhealthy satellites cause cross-correlation too, so all that were found count.
        others = {peak.satellite: peak for peak in self._acquisition.found} | known
        every = [*(peak for name, peak in others.items() if name not in fresh), *fresh.values()]
        kept = self._acquisition.source.reject_cross_correlations(every, guided=True)
        return [peak for peak in kept if peak.satellite in fresh]

    def _measure_every_signal(
        self, predictions: Sequence[Prediction], known: Mapping[str, Measurement]
    ) -> list[Measurement]:
        """Measure one signal after another, shortest code first.

        A prediction gives the delay only within a millisecond. A longer code also needs its epoch: the
        millisecond in which it starts. All of a signal's satellites share that.
        """
        epochs = _anchored_epochs(predictions, known)
        groups = self._by_signal(predictions, known)
        peaks = []
        for signal in sorted(groups, key=lambda signal: (signal.period_s, signal.records_may_miss_it)):
            # Some geosynchronous satellites are of an older kind that lacks the signal, so they go last.
            group = sorted(groups[signal], key=lambda p: p.delay_s > _GEOSYNCHRONOUS_S)
            epoch, tried = self._find_epoch(signal, group, _possible_epochs(signal, epochs))
            if epoch is None:
                continue
            epochs[round(signal.period_s * 1e3)] = epoch
            done = {peak.satellite for peak in tried}
            peaks += tried
            peaks += self._measure([_target(p, epoch, signal) for p in group if p.satellite not in done])
        return peaks

    def _by_signal(
        self, predictions: Sequence[Prediction], known: Mapping[str, Measurement]
    ) -> dict[Signal, list[Prediction]]:
        """By signal, the predictions of the satellites for which it has yet to be measured."""
        acquisition = self._acquisition
        # An extra signal is worth its cost if no record tells of it, or if it was all that a satellite gave.
        alone = {signal_in(anchor) for anchor in known.values() if len(anchor.signals) == 1}
        probed = {signal for signal in acquisition.sent.unrecorded | alone if signal.records_may_miss_it}
        groups: dict[Signal, list[Prediction]] = {}
        for prediction in predictions:
            if prediction.delay_sigma_s >= WIDEST_CODE_REACH_S:
                continue
            name = prediction.satellite
            signals = acquisition.signals(name)
            if probed:
                signals += tuple(each for each in acquisition.extra_signals(name) if each in probed)
            measured: tuple[str, ...] = ()
            if name in known:
                measured = known[name].signals or (signal_in(known[name]).name,)
            for signal in signals:
                if signal.name not in measured:
                    groups.setdefault(signal, []).append(prediction)
        return groups

    def _find_epoch(
        self, signal: Signal, predictions: Sequence[Prediction], choices: Sequence[int]
    ) -> tuple[int | None, list[Measurement]]:
        """Try every epoch on one satellite after another. Return the decisive one, and the peaks there."""
        if len(choices) == 1:
            return choices[0], []
        peaks: dict[int, list[Measurement]] = {epoch: [] for epoch in choices}
        for trials in self._epoch_trials(signal, predictions, choices):
            measured = self._acquisition.measure([_target(p, epoch, signal) for p, epoch in trials])
            for (_, epoch), peak in zip(trials, measured, strict=False):
                peaks[epoch].append(peak)
                if sum(max(each.significance - NOISE_SIGNIFICANCE, 0.0) for each in peaks[epoch]) > _DECISIVE:
                    return epoch, peaks[epoch]
        self._without_epoch.add(signal)
        return None, []

    def _epoch_trials(
        self, signal: Signal, predictions: Sequence[Prediction], choices: Sequence[int]
    ) -> list[list[tuple[Prediction, int]]]:
        """The pairs of a satellite and an epoch to try, grouped into calls."""
        senders = [p for p in predictions if signal in self._acquisition.signals(p.satellite)]
        if self._acquisition.source.satellites_at_once == 1:
            return [[(p, epoch)] for p in senders[:_EPOCH_TRIES] for epoch in choices]
        # Each call is costly, so there is only one for a signal.
        if signal in self._without_epoch or not senders:
            return []
        return [[(p, epoch) for p in senders[:_EPOCH_TRIES_IN_ONE_CALL] for epoch in choices]]

    def _measure(self, targets: Sequence[Target]) -> list[Measurement]:
        wanted = {target.satellite: target for target in targets if not self._is_ruled_out(target)}
        peaks = self._acquisition.measure(list(wanted.values()))
        for peak in peaks:
            if peak.significance < NOISE_SIGNIFICANCE:
                target = wanted[peak.satellite]
                self._empty[target.satellite, target.signal] = target
        return peaks

    def _is_ruled_out(self, target: Target) -> bool:
        empty = self._empty.get((target.satellite, target.signal))
        return (
            empty is not None
            and empty.signal is not None
            and abs(target.code_phase_s - empty.code_phase_s)
            < min(empty.code_reach_s, widest_code_reach_s(empty.signal)) - _MARGIN_S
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
    if period_ms in epochs:
        return (epochs[period_ms],)
    return _agreeing_epochs(period_ms, tuple(epochs.items()))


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
