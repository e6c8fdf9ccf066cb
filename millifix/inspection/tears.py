"""Finding a tear: a point in a capture across which the signal does not continue.

The usual cause is a radio or its USB link losing or repeating samples. Each satellite then has two peaks,
one from each part of the capture. A search may take some from each, and those can agree on a wrong place.
The sign is that the peaks are strong in only part of the capture, and that all the parts end together.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from statistics import median
from typing import NamedTuple

from millifix.acquisition.cpu import CpuBaseband
from millifix.acquisition.search import SpanAcquisition, search_unaided
from millifix.acquisition.search_grid import Depth
from millifix.acquisition.source import ShortSource, first_band_source
from millifix.acquisition.windows import CERTAIN
from millifix.effort import Allowance
from millifix.measurement import Measurement
from millifix.receiver.code_drift import PRESENT, measured_later
from millifix.samples.capture import Capture
from millifix.samples.conditioning import BLOCK_CHIPS, BLOCK_S
from millifix.signals.catalog import signal_of

# Tuned on the park walk, plain and faint, and on the PocketSDR recordings. Leaving out part of a whole
# capture gained its peaks at most 5 % of their SNR. With samples lost near the middle, they gained 10 % or
# more. The gain is summed over the peaks, after `_NOISE_GAIN` is taken from each.
_LEAST_GAIN_SHARE = 0.08
_LEAST_GAIN = 8.0
_NOISE_GAIN = 1.0

# Judgements.
_EDGE_SHARE = 1 / 12  # of the capture, or a millisecond if that is more, within which peaks' edges agree
_COMPARED_SATELLITES = 6  # that are sought on both sides, to count the lost samples
_SIDE_BLOCKS = 10  # milliseconds in which they are sought
_DOPPLER_REACH_HZ = 200.0  # a peak that lasts a few milliseconds gives its Doppler poorly
_SKY_HZ = 7_000.0  # any satellite's Doppler, with an ordinary oscillator's offset
_AGREEING_S = 0.5 * BLOCK_S / BLOCK_CHIPS  # half a chip
_SHORTEST_PART_S = 0.002


class Edge(NamedTuple):
    """A time at which peaks end or begin, and the SNR gained by those that lie before it and after it."""

    at_s: float
    early_gain: float
    late_gain: float

    @property
    def is_mixed(self) -> bool:
        """Whether peaks came from both sides, so that a solution from them all cannot be trusted."""
        return min(self.early_gain, self.late_gain) > _LEAST_GAIN / 2

    @property
    def is_late(self) -> bool:
        """Whether the peaks all begin here."""
        return not self.is_mixed and self.late_gain > self.early_gain


class Part(NamedTuple):
    from_s: float
    until_s: float


@dataclass(frozen=True, kw_only=True)
class Tear:
    edge: Edge
    # Give or take whole milliseconds, and negative if samples were repeated. None if the two sides do not
    # show the same satellites with a common jump.
    lost_samples: int | None
    has_two_skies: bool = False  # the peaks are all of the later part, and the earlier has others of its own

    def parts(self, duration_s: float) -> list[Part]:
        """Return the sides that are long enough to solve, the more promising first."""
        edge = self.edge
        parts = [Part(0.0, edge.at_s), Part(edge.at_s, duration_s)]
        if self.lost_samples is not None:  # both parts are of one sky
            prefers_late = edge.at_s < duration_s / 2
        else:  # the later part may be of another place or time altogether
            prefers_late = edge.is_late and not self.has_two_skies
        if prefers_late:
            parts.reverse()
        return [part for part in parts if part.until_s - part.from_s >= _SHORTEST_PART_S]

    @property
    def description(self) -> str:
        where = f"{self.edge.at_s * 1e3:.1f} ms into the capture"
        if not self.lost_samples:
            return f"The signal breaks {where}, as when the radio is retuned or two captures are joined."
        fate = "lost" if self.lost_samples > 0 else "repeated"
        return (
            f"Samples were {fate} {where}: about {abs(self.lost_samples)}, give or take whole milliseconds. "
            "Check the radio's link and buffers, or lower its sample rate."
        )


def find_edge(peaks: Sequence[Measurement], duration_s: float) -> Edge | None:
    """Return the time at which the peaks end or begin together, if there is one.

    This reads only what fine estimation has measured, so a whole capture pays almost nothing.
    """
    partial = [peak for peak in peaks if peak.part_gain > _NOISE_GAIN]
    snr = sum(10 ** (peak.cn0_db_hz / 10) for peak in peaks) * duration_s
    least_gain = max(_LEAST_GAIN, _LEAST_GAIN_SHARE * snr)
    if _gain(partial) < least_gain:
        return None
    reach_s = max(BLOCK_S, _EDGE_SHARE * duration_s)
    groups = ([p for p in partial if abs(p.part_edge_s - peak.part_edge_s) <= reach_s] for peak in partial)
    group = max(groups, key=_gain)
    if _gain(group) < least_gain:
        return None
    return Edge(
        at_s=sum(_gain([peak]) * peak.part_edge_s for peak in group) / _gain(group),
        early_gain=_gain([peak for peak in partial if peak.is_part_early]),
        late_gain=_gain([peak for peak in partial if not peak.is_part_early]),
    )


def find_tear(capture: Capture, peaks: Sequence[Measurement], duration_s: float) -> Tear | None:
    """Return the tear that these peaks show. They were measured over the capture's first `duration_s`."""
    edge = find_edge(peaks, duration_s)
    if edge is None:
        return None
    lost_samples = _lost_samples(capture, peaks, edge.at_s)
    has_two_skies = lost_samples is None and edge.is_late and _shows_satellites(capture, edge.at_s)
    return Tear(edge=edge, lost_samples=lost_samples, has_two_skies=has_two_skies)


def first_tear(capture: Capture, found: Sequence[Measurement]) -> Tear | None:
    """Follow satellites found at the start through the whole capture, until they jump.

    Each window overlaps half of the last, so that any tear is well inside one of them.
    """
    if not capture.format.bands[0].signals[0].is_short:
        return None
    rate_hz = capture.format.sample_rate_hz
    step = round(_SIDE_BLOCKS * BLOCK_S * rate_hz)
    peaks = list(found)
    for first in range(0, max(capture.sample_count - step, 1), step):
        source = first_band_source(capture, first, 2 * _SIDE_BLOCKS)
        gap_s = min(first, step) / rate_hz
        peaks = [peak for peak in measured_later(source, peaks, gap_s) if peak.significance > PRESENT]
        if edge := find_edge(peaks, source.layout.duration_s):
            edge = edge._replace(at_s=first / rate_hz + edge.at_s)
            lost_samples = _lost_samples(capture, peaks, edge.at_s)
            if lost_samples or edge.is_mixed:
                return Tear(edge=edge, lost_samples=lost_samples)
        if not peaks:
            break
    return None


def _gain(peaks: Sequence[Measurement]) -> float:
    return sum(peak.part_gain - _NOISE_GAIN for peak in peaks)


def _shows_satellites(capture: Capture, until_s: float) -> bool:
    if until_s < _SHORTEST_PART_S:
        return False
    source = first_band_source(capture, 0, min(int(until_s / BLOCK_S), _SIDE_BLOCKS))
    return sum(peak.significance > CERTAIN for peak in search_unaided(source, _SKY_HZ, Depth.COARSE)) > 1


def _lost_samples(capture: Capture, peaks: Sequence[Measurement], at_s: float) -> int | None:
    """Search for the strongest satellites on each side of the edge, and return how far their codes jump."""
    rate_hz = capture.format.sample_rate_hz
    blocks_before = min(int(at_s / BLOCK_S), _SIDE_BLOCKS)
    if not blocks_before or capture.duration_s - at_s < BLOCK_S:
        return None
    short = [peak for peak in peaks if peak.is_at_l1 and signal_of(peak.satellite).is_short]
    strongest = sorted(short, key=lambda peak: -peak.cn0_db_hz)[:_COMPARED_SATELLITES]
    first_before = round((at_s - blocks_before * BLOCK_S) * rate_hz)
    first_after = round(at_s * rate_hz)
    before = _code_phases_s(CpuBaseband(capture, first_before, blocks_before), strongest)
    after = _code_phases_s(CpuBaseband(capture, first_after, _SIDE_BLOCKS), strongest)
    gap_s = (first_after - first_before) / rate_hz
    jumps_s = [before[name] - gap_s - after[name] for name in sorted(before.keys() & after.keys())]
    for jump_s in jumps_s:
        misses_s = [math.remainder(other_s - jump_s, BLOCK_S) for other_s in jumps_s]
        agreeing_s = [miss_s for miss_s in misses_s if abs(miss_s) < _AGREEING_S]
        if len(agreeing_s) > max(len(jumps_s) / 2, 1):
            common_s = math.remainder(jump_s + median(agreeing_s), BLOCK_S)
            if abs(common_s) < _AGREEING_S / 2:  # within the peaks' noise
                return 0
            return round(common_s * rate_hz)
    return None


def _code_phases_s(baseband: CpuBaseband, peaks: Sequence[Measurement]) -> dict[str, float]:
    """By a search of every delay, near each peak's Doppler."""
    acquisition = SpanAcquisition(ShortSource(baseband, {}), Allowance(math.inf))
    windows = {
        peak.satellite: [(peak.doppler_hz - _DOPPLER_REACH_HZ, peak.doppler_hz + _DOPPLER_REACH_HZ)]
        for peak in peaks
    }
    acquisition.search(windows, Depth.FULL)
    return {peak.satellite: peak.code_phase_s for peak in acquisition.found}
