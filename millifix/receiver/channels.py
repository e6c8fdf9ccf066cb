"""A tracker for each satellite: what they share, and finding those that are lost or new."""

import math
import statistics
from collections.abc import Callable, Sequence

from millifix.acquisition.chunks import CHUNK_S, Chunk, chunks
from millifix.acquisition.cpu import CpuBaseband
from millifix.acquisition.detection import reject_cross_correlations
from millifix.acquisition.peak_statistics import WIDEST_CODE_REACH_S, WIDEST_DOPPLER_REACH_HZ
from millifix.acquisition.refinement import FineEstimator, Target
from millifix.acquisition.replicas import untabled_replicas
from millifix.acquisition.search import search_unaided
from millifix.acquisition.search_grid import Depth
from millifix.acquisition.source import ShortSource
from millifix.acquisition.windows import CERTAIN
from millifix.constants import L1_HZ
from millifix.measurement import Measurement
from millifix.receiver.code_drift import code_drifts, common_excess_hz
from millifix.receiver.tracking import HOLD_CHUNKS, Method, Tracker
from millifix.samples.capture import Capture
from millifix.signals.catalog import signal_in
from millifix.signals.gps_l1ca import GPS_L1CA

# Judgements, checked by `python -m benchmarks.receiver` on simulated signals.
_DOPPLER_HZ = 6_000.0  # either side, of the satellites' own
_SEARCH_BLOCKS = 40
_WEAKEST_DB_HZ = 30.0  # below this, a Costas loop on 1 ms sums slips cycles
_SEARCH_EVERY_CHUNKS = 100  # a whole search costs about as much as tracking for three seconds
_TUNER_SPAN_S = 1.0  # shows the tuner's error to some 30 Hz
_TUNER_GAIN = 0.01  # per chunk: with the trackers' code gain, a critically damped loop of the second order


def acquire(capture: Capture, frequency_uncertainty_hz: float, first: int = 0) -> list[Measurement]:
    baseband = CpuBaseband(capture, first, _SEARCH_BLOCKS)
    return search_unaided(ShortSource(baseband, {}), _DOPPLER_HZ + frequency_uncertainty_hz, Depth.DEEP)


def track(
    capture: Capture,
    found: Sequence[Measurement],
    method: Method = "loops",
    progress: Callable[[], None] = lambda: None,
    count: int | None = None,
    *,
    search_hz: float | None = None,
) -> list[Tracker]:
    """Follow those that are strong enough through `count` chunks, calling `progress` after each.

    One that is lost is sought where it should be. With `search_hz`, the oscillator's uncertainty,
    every satellite is also sought everywhere now and then.
    """
    found = _trackable(found)
    if not found and search_hz is None:
        return []
    tuner_hz = _tuner_hz(capture, found)
    trackers = {peak.satellite: Tracker(_at_start(peak, tuner_hz), method) for peak in found}
    for chunk in chunks(capture, count):
        first = round(chunk.start_s * capture.format.sample_rate_hz)
        if search_hz is not None and chunk.index and chunk.index % _SEARCH_EVERY_CHUNKS == 0:
            found = [p for p in _trackable(acquire(capture, search_hz, first)) if p.significance > CERTAIN]
            if found and all(tracker.is_lost for tracker in trackers.values()):
                tuner_hz = _tuner_hz(_from_sample(capture, first), found)
            for peak in (_at_start(peak, tuner_hz) for peak in found):
                if peak.satellite not in trackers:
                    trackers[peak.satellite] = Tracker(peak, method, chunk)
                elif trackers[peak.satellite].is_lost:
                    trackers[peak.satellite].resume(peak, chunk, tuner_hz)
        elif chunk.index % HOLD_CHUNKS == 0 and any(tracker.is_lost for tracker in trackers.values()):
            _reacquire(CpuBaseband(capture, first, _SEARCH_BLOCKS), chunk, list(trackers.values()), tuner_hz)
        lags_s = [tracker.track(chunk, tuner_hz) for tracker in trackers.values()]
        if locked_s := [lag_s for lag_s in lags_s if lag_s is not None]:
            tuner_hz += _TUNER_GAIN * statistics.median(locked_s) / CHUNK_S * L1_HZ
        progress()
    return list(trackers.values())


def _trackable(found: Sequence[Measurement]) -> list[Measurement]:
    return [peak for peak in found if signal_in(peak) is GPS_L1CA and peak.cn0_db_hz >= _WEAKEST_DB_HZ]


def _tuner_hz(capture: Capture, found: Sequence[Measurement]) -> float:
    """The part of every Doppler that the codes do not share. The loops could not pull in a large one."""
    excess_hz, sigma_hz = common_excess_hz(code_drifts(capture, found, _TUNER_SPAN_S))
    if abs(excess_hz) > 3 * sigma_hz:
        return excess_hz
    return 0.0


def _from_sample(capture: Capture, first: int) -> Capture:
    bits = capture.format.bits_per_sample
    whole_bytes = math.lcm(bits, 8) // 8  # that hold a whole number of samples
    start = first * bits // 8 // whole_bytes * whole_bytes
    end = start + round(_TUNER_SPAN_S * capture.format.sample_rate_hz) * bits // 8
    return Capture(bytes(memoryview(capture.content).cast("B")[start:end]), capture.format)


def _at_start(peak: Measurement, tuner_hz: float) -> Measurement:
    """A search refers its peak to the first sample by the carrier's Doppler, and the code's is wanted."""
    return peak._replace(code_phase_s=peak.code_phase_s - tuner_hz / L1_HZ * peak.midpoint_s)


def _reacquire(baseband: CpuBaseband, chunk: Chunk, trackers: Sequence[Tracker], tuner_hz: float) -> None:
    """Those still held are measured too, so that their cross-correlation is not taken for a lost one."""
    targets = [
        Target(t.satellite, *t.expected(chunk, tuner_hz), WIDEST_CODE_REACH_S, WIDEST_DOPPLER_REACH_HZ)
        for t in trackers
    ]
    peaks = FineEstimator(baseband, untabled_replicas("G01")).measure(targets)
    kept = reject_cross_correlations(peaks, baseband.layout)
    found = {peak.satellite: peak for peak in _trackable(kept) if peak.significance > CERTAIN}
    for tracker in trackers:
        if tracker.is_lost and tracker.satellite in found:
            tracker.resume(_at_start(found[tracker.satellite], tuner_hz), chunk, tuner_hz)
