"""Whether a peak is a satellite: constant false-alarm rate (CFAR) thresholds, and cross-correlation."""

import math
from collections.abc import Iterable
from operator import attrgetter

import numpy as np

from millifix.measurement import Measurement
from millifix.numerics.arrays import Floats, Integers
from millifix.numerics.compiling import compiled
from millifix.samples.conditioning import BLOCK_S, Layout
from millifix.signals.catalog import signal_in

# The false-alarm probability (Pfa) of one search for one satellite. A judgement: RAIM excludes a few
# false peaks cheaply, while a threshold that allowed none would cost fixes.
SEARCH_FALSE_ALARM_RATE = 1e-2
GUIDED_FALSE_ALARM_RATE = 1e-2
NOISE_SIGNIFICANCE = 1.5  # noise averages 1, and no narrower window lifts less than this to the threshold

# C/A codes cross-correlate at up to -21 dB (van Diggelen 2009, chapter 6), and a search of every delay
# finds that worst case. At one delay given beforehand it is seldom over -25 dB.
_SEARCH_CROSS_CORRELATION = 10 ** (-21 / 10)
_GUIDED_CROSS_CORRELATION = 10 ** (-25 / 10)
# No search has e^25 cells, so a larger gap between power and significance is a discount for interference.
_MOST_LOG_CELLS = 25.0

_SIGNIFICANCE, _CN0_DB_HZ, _DOPPLER_HZ, _PERIOD_S = range(4)  # the columns of a table of peaks
_STRENGTH = attrgetter("cn0_db_hz")


@compiled
def significance(power: float, noncoherent_sums: int, cells: float) -> float:
    """-ln Pfa, where Pfa is the probability that noise reaches `power` in any of `cells` cells.

    Each cell is a non-coherent sum of powers of mean one, so it follows the gamma distribution, whose
    tail is exp(-x) times the first `noncoherent_sums` terms of exp(x).
    """
    if noncoherent_sums == 1:
        return power - math.log(cells)
    log_power = math.log(max(power, 1e-9))
    largest = min(int(max(power, 0.0)), noncoherent_sums - 1)  # which term
    log_largest = largest * log_power - math.lgamma(largest + 1)
    series = 0.0
    for k in range(noncoherent_sums):
        series += math.exp(k * log_power - math.lgamma(k + 1) - log_largest)
    return power - log_largest - math.log(series) - math.log(cells)


@compiled
def mirror_excess(doppler_hz: float, coherent_s: float, mirror_hz: float) -> float:
    """How much higher noise peaks are near the mirror frequency, where noise is real and not complex."""
    if math.isinf(mirror_hz):
        return 1.0
    angle = 2 * math.pi * (doppler_hz - mirror_hz) * coherent_s
    if angle == 0:
        return 2.0
    return 1 + abs(math.sin(angle) / angle)


def mirror_excesses(dopplers_hz: Floats, coherent_s: float, layout: Layout) -> Floats:
    """`mirror_excess` at each of many Dopplers."""
    return _excesses(dopplers_hz.ravel(), coherent_s, layout.mirror_or_inf_hz).reshape(dopplers_hz.shape)


@compiled
def _excesses(dopplers_hz: Floats, coherent_s: float, mirror_hz: float) -> Floats:
    excesses = np.empty(len(dopplers_hz))
    for k in range(len(excesses)):
        excesses[k] = mirror_excess(dopplers_hz[k], coherent_s, mirror_hz)
    return excesses


def reject_cross_correlations(
    peaks: Iterable[Measurement], layout: Layout, *, guided: bool = False, threshold: float | None = None
) -> list[Measurement]:
    """Keep, strongest first, the peaks that noise and stronger satellites together cannot explain.

    A strong satellite also correlates weakly with other satellites' codes. Each peak loses the power that
    the stronger ones could have put there, and must then still pass `threshold`, a significance. `guided`
    peaks were sought at delays chosen beforehand, where cross-correlation is seldom at its worst.
    """
    if guided:
        level = _GUIDED_CROSS_CORRELATION
        false_alarm_rate = GUIDED_FALSE_ALARM_RATE
    else:
        level = _SEARCH_CROSS_CORRELATION
        false_alarm_rate = SEARCH_FALSE_ALARM_RATE
    if threshold is None:
        threshold = -math.log(false_alarm_rate)
    ranked = sorted([p for p in peaks if p.significance > threshold], key=_STRENGTH, reverse=True)
    if len(ranked) < 2:
        return ranked
    scale = layout.doppler_scale
    if scale != 1:
        level *= signal_in(ranked[0]).cross_correlation
    table = np.array(
        [(p.significance, p.cn0_db_hz, p.doppler_hz * scale, signal_in(p).period_s) for p in ranked]
    )
    kept = _unexplained(table, float(threshold), level, layout.duration_s, layout.mirror_or_inf_hz * scale)
    return [ranked[row] for row in kept.tolist()]


@compiled
def _unexplained(
    peaks: Floats, threshold: float, level: float, duration_s: float, mirror_hz: float
) -> Integers:
    kept = np.empty(len(peaks), np.int64)
    snrs = np.empty(len(peaks))
    count = 0
    for row in range(len(peaks)):
        snr = 10 ** (peaks[row, _CN0_DB_HZ] / 10) * duration_s
        cross_correlation = 0.0
        for k in range(count):
            cross_correlation += level * snrs[k] * _share(peaks[kept[k]], peaks[row], duration_s, mirror_hz)
        if _net_significance(peaks[row, _SIGNIFICANCE], snr, cross_correlation) >= threshold:
            kept[count] = row
            snrs[count] = snr
            count += 1
    return kept[:count]


@compiled
def _net_significance(significance: float, snr: float, cross_correlation: float) -> float:
    """The significance left if cross-correlation of this SNR had added in phase to the peak."""
    share = max(1 - math.sqrt(cross_correlation / snr), 0.0) ** 2
    return significance - min(snr, significance + _MOST_LOG_CELLS) * (1 - share)


@compiled
def _share(strong: Floats, weak: Floats, duration_s: float, mirror_hz: float) -> float:
    """Of the worst cross-correlation, that which one peak can leave at another's Doppler."""
    period_s = max(weak[_PERIOD_S], strong[_PERIOD_S])
    if period_s > BLOCK_S:
        # A longer code has more and weaker lines, so some always meet, and none matters much.
        return float(BLOCK_S / max(period_s, duration_s / 3))
    # Two codes' lines meet when their Dopplers differ by a multiple of the repetition rate.
    miss_hz = _from_a_line_hz(weak[_DOPPLER_HZ] - strong[_DOPPLER_HZ], period_s)
    if not math.isinf(mirror_hz):
        image_hz = 2 * mirror_hz - strong[_DOPPLER_HZ]
        miss_hz = min(miss_hz, _from_a_line_hz(weak[_DOPPLER_HZ] - image_hz, period_s))
    width_hz = max(1 / duration_s, 50.0)
    if miss_hz < width_hz:
        return 1.0
    return (width_hz / miss_hz) ** 2 / 2


@compiled
def _from_a_line_hz(gap_hz: float, period_s: float) -> float:
    return abs(gap_hz - round(gap_hz * period_s) / period_s)
