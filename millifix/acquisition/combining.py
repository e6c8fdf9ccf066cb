"""One range from a satellite's several signals, which share its delay and its Doppler."""

import math
from collections.abc import Iterable

from millifix.acquisition.detection import GUIDED_FALSE_ALARM_RATE, NOISE_SIGNIFICANCE
from millifix.constants import L1_HZ, SPEED_OF_LIGHT_M_PER_S
from millifix.measurement import Measurement
from millifix.signals.catalog import signal_in

_FOUND = -math.log(GUIDED_FALSE_ALARM_RATE)
_AGREEING_SIGMAS = 3.0  # a judgement
_MULTIPATH_M = 30.0  # by which two shapes of chip may differ beyond their noise; a judgement


def one_for_each_satellite(peaks: Iterable[Measurement]) -> list[Measurement]:
    """Combine the peaks of windows that were all chosen beforehand."""
    by_satellite: dict[str, list[Measurement]] = {}
    for peak in peaks:
        by_satellite.setdefault(peak.satellite, []).append(peak)
    return [_best_of(own) for own in by_satellite.values()]


def _best_of(peaks: list[Measurement]) -> Measurement:
    if len(peaks) == 1:
        return peaks[0]
    best, *others = sorted(peaks, key=lambda peak: -peak.significance)
    for other in others:
        best = joined(best, other)
    # Each window was another chance for noise.
    return best._replace(significance=best.significance - math.log(len(peaks)))


def joined(held: Measurement, other: Measurement) -> Measurement:
    """Return both as one, or `held` itself if the other is likely noise or lies elsewhere."""
    needed = NOISE_SIGNIFICANCE
    if held.significance > _FOUND:  # it needs no help, so only a sure peak may move it
        needed = _FOUND
    if other.significance < needed:
        return held
    short, long = sorted((held, other), key=lambda peak: signal_in(peak).period_s)
    gap_s = math.remainder(_delay_s(short) - _delay_s(long), signal_in(short).period_s)
    spread_m = math.hypot(short.range_sigma_m, long.range_sigma_m)
    if abs(gap_s) * SPEED_OF_LIGHT_M_PER_S > _AGREEING_SIGMAS * spread_m + _MULTIPATH_M:
        return held

    doppler_hz, doppler_sigma_hz = _doppler(held, other)
    delay_s = _delay_s(long) + gap_s * (long.range_sigma_m / spread_m) ** 2
    # Fisher's method: the chance that two independent Pfas have so small a product.
    total = held.significance + other.significance
    stronger = max(held, other, key=lambda peak: peak.significance)
    return long._replace(
        signals=(long.signals or (signal_in(long).name,)) + (short.signals or (signal_in(short).name,)),
        code_phase_s=delay_s % signal_in(long).period_s / (1 + doppler_hz / L1_HZ),
        doppler_hz=doppler_hz,
        cn0_db_hz=short.cn0_db_hz,
        range_sigma_m=short.range_sigma_m * long.range_sigma_m / spread_m,
        doppler_sigma_hz=doppler_sigma_hz,
        part_gain=stronger.part_gain,
        part_edge_s=stronger.part_edge_s,
        is_part_early=stronger.is_part_early,
        significance=max(held.significance, total - math.log1p(total)),
    )


def _delay_s(peak: Measurement) -> float:
    """By the satellite's clock, in which both codes start together."""
    return peak.code_phase_s * (1 + peak.doppler_hz / L1_HZ)


def _doppler(first: Measurement, second: Measurement) -> tuple[float, float]:
    """The weighted mean and its deviation. A misread sign moves a Doppler far, and then the surer stands."""
    spread_hz = math.hypot(first.doppler_sigma_hz, second.doppler_sigma_hz)
    gap_hz = second.doppler_hz - first.doppler_hz
    if abs(gap_hz) > _AGREEING_SIGMAS * spread_hz:
        surer = min(first, second, key=lambda peak: peak.doppler_sigma_hz)
        return surer.doppler_hz, surer.doppler_sigma_hz
    mean_hz = first.doppler_hz + gap_hz * (first.doppler_sigma_hz / spread_hz) ** 2
    return mean_hz, first.doppler_sigma_hz * second.doppler_sigma_hz / spread_hz
