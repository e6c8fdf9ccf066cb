"""Whether a peak is a satellite: thresholds from false-alarm rates, and cross-correlation."""

import math
from collections.abc import Iterable

from millifix.measurement import Measurement
from millifix.samples.conditioning import BLOCK_S, Layout
from millifix.signals.catalog import signal_of

# The chance that an absent satellite is reported, for each search of one satellite. A few false
# peaks cost little, since navigation drops them; a threshold that allowed none would cost fixes.
SEARCH_FALSE_ALARM_RATE = 1e-2
GUIDED_FALSE_ALARM_RATE = 1e-2

# One C/A code imitates another at up to -21 dB (van Diggelen 2009, chapter 6), and a search of every
# delay finds that worst case. A delay given beforehand seldom sees more than -25 dB.
_SEARCH_IMITATION = 10 ** (-21 / 10)
_GUIDED_IMITATION = 10 ** (-25 / 10)
_MOST_LOG_CELLS = 25.0  # a power further above its surprise was already discounted for clutter


def surprise(power: float, looks: int, cells: float) -> float:
    """Minus the log of the chance that noise reaches `power` in any of `cells` cells.

    Each cell adds `looks` powers of mean one, so it follows the gamma distribution, whose tail is
    exp(-x) times the first `looks` terms of exp(x).
    """
    log_power = math.log(max(power, 1e-9))
    terms = [k * log_power - math.lgamma(k + 1) for k in range(looks)]
    largest = max(terms)
    log_series = largest + math.log(sum(math.exp(term - largest) for term in terms))
    return power - log_series - math.log(cells)


def mirror_excess(doppler_hz: float, coherent_s: float, layout: Layout) -> float:
    """By how much noise peaks outgrow their mean near the mirror, where noise has one dimension."""
    if layout.mirror_hz is None:
        return 1.0
    angle = 2 * math.pi * (doppler_hz - layout.mirror_hz) * coherent_s
    return 1 + (abs(math.sin(angle) / angle) if angle else 1.0)


def genuine(peaks: Iterable[Measurement], layout: Layout, *, guided: bool = False) -> list[Measurement]:
    """Keep, strongest first, the peaks that noise and stronger satellites together cannot explain."""
    threshold = -math.log(GUIDED_FALSE_ALARM_RATE if guided else SEARCH_FALSE_ALARM_RATE)
    level = _GUIDED_IMITATION if guided else _SEARCH_IMITATION
    kept: list[Measurement] = []
    total = 0.0
    for peak in sorted((p for p in peaks if p.surprise > threshold), key=lambda peak: -peak.cn0_db_hz):
        snr = _snr(peak, layout)
        if _left(peak, snr, level * total) < threshold:
            imitation = level * sum(_snr(strong, layout) * _overlap(strong, peak, layout) for strong in kept)
            if _left(peak, snr, imitation) < threshold:
                continue
        kept.append(peak)
        total += snr
    return kept


def _snr(peak: Measurement, layout: Layout) -> float:
    return float(10 ** (peak.cn0_db_hz / 10)) * layout.duration_s


def _left(peak: Measurement, snr: float, imitation: float) -> float:
    """The surprise that remains if an imitation of this power added its amplitude to the peak."""
    share = max(1 - math.sqrt(imitation / snr), 0.0) ** 2
    return peak.surprise - min(snr, peak.surprise + _MOST_LOG_CELLS) * (1 - share)


def _overlap(strong: Measurement, weak: Measurement, layout: Layout) -> float:
    """How much of the worst cross-correlation these two can have, from 0 to 1."""
    period_s = max(signal_of(weak.satellite).period_s, signal_of(strong.satellite).period_s)
    if period_s > BLOCK_S:
        # A longer code has more and weaker lines, so some always meet, and none matters much.
        return min(BLOCK_S / period_s, 3 * BLOCK_S / layout.duration_s)
    dopplers_hz = [strong.doppler_hz]
    if layout.mirror_hz is not None:
        dopplers_hz.append(2 * layout.mirror_hz - strong.doppler_hz)
    # Two codes' lines meet when their Dopplers differ by a multiple of the repetition rate.
    miss_hz = min(abs(math.remainder(weak.doppler_hz - hz, 1 / period_s)) for hz in dopplers_hz)
    width_hz = max(1 / layout.duration_s, 50.0)
    return 1.0 if miss_hz < width_hz else (width_hz / miss_hz) ** 2 / 2
