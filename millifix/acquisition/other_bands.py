"""The guided search across bands: the band that gave a solution says where to look in the others.

Each band takes its own path through the radio, and so has its own delay and tuning error. Those are
measured here and taken out, as is the difference between a satellite's group delays. A satellite that is in
two bands then gives the solver one range, since the two share most errors and cannot check each other.
"""

import math
import statistics
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property

from millifix.acquisition.guided import GuidedAcquisition
from millifix.acquisition.search import SpanAcquisition
from millifix.acquisition.search_grid import Depth
from millifix.acquisition.windows import CERTAIN
from millifix.constants import L1_HZ, SPEED_OF_LIGHT_M_PER_S
from millifix.measurement import Measurement
from millifix.navigation.prediction import Prediction
from millifix.navigation.resolver import GuidedSearcher
from millifix.orbits.sky import Sky
from millifix.samples.conditioning import BLOCK_S
from millifix.signals.catalog import MEASURABLE, Band, signal_in

# These are judgements. Real radios' bands have been up to 0.35 µs apart.
_LONGEST_DELAY_S = 20e-6
_MOST_PROBES = 8  # satellites that are sought at every delay, to find the band's
_TUNER_REACH_HZ = 100.0  # between two bands, as each synthesiser rounds its frequency
_AGREEING_SIGMAS = 3.0
_MULTIPATH_S = 30 / SPEED_OF_LIGHT_M_PER_S  # by which two bands may differ beyond their noise
_FLOOR_M = 2.0  # of a range's error, however sharp its peak: what the ionosphere and group delays leave


class GuidedAcrossBands:
    """A guided search of the leading band, and then of each other one."""

    def __init__(self, leading: GuidedSearcher, others: Sequence["OtherBand"]) -> None:
        self._leading = leading
        self._others = others

    def __call__(
        self, predictions: Sequence[Prediction], anchors: Sequence[Measurement]
    ) -> list[Measurement]:
        """As `GuidedAcquisition`."""
        known = {anchor.satellite: anchor for anchor in anchors}
        fresh = {peak.satellite: peak for peak in self._leading(predictions, anchors)}
        for other in self._others:
            fresh |= {peak.satellite: peak for peak in other.measure(predictions, known | fresh)}
        return list(fresh.values())


class OtherBand:
    """One band that another guides. Its samples are not read until there is something to predict."""

    def __init__(
        self, band: Band, acquire: Callable[[], SpanAcquisition], sky: Sky, leading_sky: Sky
    ) -> None:
        """`sky` is at this band's carrier, and `leading_sky` is the same at the leading band's."""
        self._band = band
        self._acquire = acquire
        self._sky = sky
        self._ionosphere_excess = (leading_sky.carrier_hz / band.carrier_hz) ** 2 - 1
        later_s = sky.elements["group_delay_s"] - leading_sky.elements["group_delay_s"]
        self._group_delays_s = dict(zip(sky.satellites, later_s.tolist(), strict=True))
        self._names = {signal.name for signal in band.signals}
        self._peaks: dict[str, Measurement] = {}  # as they were measured
        self._gaps: dict[str, tuple[float, float]] = {}  # from the leading band's peak: seconds, and a weight

    @cached_property
    def _acquisition(self) -> SpanAcquisition:
        acquisition = self._acquire()
        acquisition.go_by(self._sky)
        return acquisition

    @cached_property
    def _guided(self) -> GuidedAcquisition:
        return GuidedAcquisition(self._acquisition)

    def measure(
        self, predictions: Sequence[Prediction], held: Mapping[str, Measurement]
    ) -> list[Measurement]:
        """Return the held measurements that gained a signal of this band, and the satellites that are new."""
        expected = {
            each.satellite: self._expected(each, held.get(each.satellite))
            for each in predictions
            if each.satellite in self._group_delays_s and self._acquisition.can_search(each.satellite)
        }
        rough_s = self._rough_delay_s(expected)
        if rough_s is None:
            return []
        anchors = [self._peaks[name] for name in self._agreeing(expected, rough_s)]
        tuner_hz = statistics.median(
            each.doppler_hz - expected[each.satellite].doppler_hz for each in anchors
        )
        shifted = [
            each._replace(delay_s=each.delay_s + rough_s, doppler_hz=each.doppler_hz + tuner_hz)
            for each in expected.values()
        ]
        self._peaks |= {peak.satellite: peak for peak in self._guided(shifted, anchors)}
        wanted = [name for name in self._agreeing(expected, rough_s) if not self._is_in(held.get(name))]
        for name in held.keys() & wanted:
            weight = 1 / (_variance_m2(self._peaks[name]) + _variance_m2(held[name]))
            self._gaps[name] = (_miss_s(self._peaks[name], expected[name]), weight)

        delay_s = rough_s
        if self._gaps:
            delay_s = statistics.fmean(*zip(*self._gaps.values(), strict=True))
        measured = []
        for name in wanted:
            peak = self._peaks[name]
            if name in held:
                measured.append(_combined(held[name], peak, _miss_s(peak, expected[name]) - delay_s))
            elif self._gaps or peak.signals[0] in MEASURABLE:  # the solver frees only those signals' delays
                peak = peak._replace(doppler_hz=peak.doppler_hz - tuner_hz)
                measured.append(_shifted(peak, -delay_s - self._group_delays_s[name]))
        return measured

    def _is_in(self, peak: Measurement | None) -> bool:
        return peak is not None and not self._names.isdisjoint(peak.signals)

    def _expected(self, prediction: Prediction, leading: Measurement | None) -> Prediction:
        """In this band, but for its delay. The leading band's own peak is a better guide than a solution."""
        delay_s = prediction.delay_s + self._group_delays_s[prediction.satellite]
        delay_s += self._ionosphere_excess * prediction.ionosphere_m / SPEED_OF_LIGHT_M_PER_S
        if leading is None:
            return prediction._replace(delay_s=delay_s)
        sigma_s = math.sqrt(_variance_m2(leading)) / SPEED_OF_LIGHT_M_PER_S
        return prediction._replace(delay_s=delay_s + _miss_s(leading, prediction), delay_sigma_s=sigma_s)

    def _rough_delay_s(self, expected: Mapping[str, Prediction]) -> float | None:
        """The band's delay, once two satellites that were sought at every delay agree on it."""
        acquisition = self._acquisition
        probes = iter(list(expected.values())[:_MOST_PROBES])
        while (delay_s := self._agreed_delay_s(expected)) is None and (probe := next(probes, None)):
            window = (probe.doppler_hz - _TUNER_REACH_HZ, probe.doppler_hz + _TUNER_REACH_HZ)
            acquisition.search({probe.satellite: [window]}, Depth.FULL)
            self._peaks |= {peak.satellite: peak for peak in acquisition.found if peak.significance > CERTAIN}
        return delay_s

    def _agreed_delay_s(self, expected: Mapping[str, Prediction]) -> float | None:
        names = [name for name in self._peaks if name in expected]
        for name in sorted(names, key=lambda name: expected[name].delay_sigma_s):
            miss_s = _miss_s(self._peaks[name], expected[name])
            if abs(miss_s) < _LONGEST_DELAY_S and len(self._agreeing(expected, miss_s)) > 1:
                return miss_s
        return None

    def _agreeing(self, expected: Mapping[str, Prediction], delay_s: float) -> list[str]:
        """The satellites whose peaks are where they are expected, if the band has this delay."""
        agreeing = []
        for name, peak in self._peaks.items():
            if name in expected:
                sigma_s = math.hypot(
                    expected[name].delay_sigma_s, peak.range_sigma_m / SPEED_OF_LIGHT_M_PER_S
                )
                if abs(_miss_s(peak, expected[name]) - delay_s) < _AGREEING_SIGMAS * sigma_s + _MULTIPATH_S:
                    agreeing.append(name)
        return agreeing


def _variance_m2(peak: Measurement) -> float:
    return peak.range_sigma_m**2 + _FLOOR_M**2


def _miss_s(peak: Measurement, prediction: Prediction) -> float:
    """How much later than predicted the peak is."""
    return math.remainder(peak.code_phase_s * (1 + peak.doppler_hz / L1_HZ) - prediction.delay_s, BLOCK_S)


def _shifted(peak: Measurement, later_s: float) -> Measurement:
    """The code phase may then lie just outside its period, which keeps it with its pilot's signs."""
    return peak._replace(code_phase_s=peak.code_phase_s + later_s)


def _combined(leading: Measurement, other: Measurement, gap_s: float) -> Measurement:
    """One range from two bands. `gap_s` is how much later the other is, once every known delay is out."""
    share = _variance_m2(leading) / (_variance_m2(leading) + _variance_m2(other))
    combined = _shifted(leading, share * gap_s)._replace(
        range_sigma_m=math.hypot((1 - share) * leading.range_sigma_m, share * other.range_sigma_m),
        signals=leading.signals + other.signals,
    )
    starts_together = abs(other.code_phase_s - leading.code_phase_s) < BLOCK_S / 2
    if leading.secondary_code_llr or not (starts_together and signal_in(leading).is_short):
        return combined
    return combined._replace(
        secondary_code_llr=other.secondary_code_llr, secondary_code_holds=other.secondary_code_holds
    )
