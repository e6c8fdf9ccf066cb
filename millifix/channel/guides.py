"""What the reference shows of each satellite: its bits, Doppler and code phase."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from millifix.acquisition.chunks import CHUNK_BLOCKS, CHUNK_S, Chunk, SignalModel
from millifix.constants import L1_HZ
from millifix.measurement import Measurement
from millifix.numerics.arrays import Singles
from millifix.outcome import Fix, SatelliteReport
from millifix.receiver.channels import track
from millifix.receiver.tracking import BIT_PERIODS, Tracker
from millifix.samples.capture import Capture
from millifix.samples.conditioning import BLOCK_S

_LEAST_LOCKED_SHARE = 0.9  # of the capture, for a satellite to be used; a judgement
_MARKS_FOR_A_SLOPE = 10  # tracked chunks needed to fit a code drift; a judgement


@dataclass(frozen=True, kw_only=True, eq=False)
class Guide:
    """Aiding for one satellite: a smooth fit to its tracking results, free of the loops' jitter."""

    satellite: str
    azimuth_deg: float
    elevation_deg: float
    code_phase_s: float
    doppler_hz: float
    rate_hz_per_s: float
    code_drift: float  # beyond the Doppler's, as when the stated IF is not quite the radio's
    signs: Singles  # of each code period

    def model(self, chunk: Chunk) -> SignalModel:
        model = chunk.model_of(self, self.rate_hz_per_s)
        return model._replace(start_s=model.start_s + self.code_drift * chunk.start_s)


def read_guides(reference: Capture, fix: Fix, count: int, progress: Callable[[], None]) -> list[Guide]:
    """For each GPS satellite of the fix that can be tracked through `count` chunks."""
    reports = {report.satellite: report for report in fix.satellites if report.used}
    trackers = track(reference, list(map(_as_measurement, reports.values())), "bass", progress, count)
    locked = (t for t in trackers if np.mean([mark.is_locked for mark in t.marks]) >= _LEAST_LOCKED_SHARE)
    return [_guide(tracker, reports[tracker.satellite]) for tracker in locked]


def _as_measurement(report: SatelliteReport) -> Measurement:
    return Measurement(
        satellite=report.satellite,
        code_phase_s=report.code_phase_s,
        doppler_hz=report.doppler_hz or 0.0,
        cn0_db_hz=report.cn0_db_hz or 0.0,
        range_sigma_m=0.0,
        doppler_sigma_hz=0.0,
        significance=0.0,
    )


def _guide(tracker: Tracker, report: SatelliteReport) -> Guide:
    periods, starts_s, dopplers_hz, *_ = np.array(tracker.marks, np.float64).T
    rate_hz_per_s = 0.0
    doppler_hz = float(dopplers_hz[0])
    code_drift = 0.0
    if len(periods) > 1:
        rate_hz_per_s, doppler_hz = np.polyfit((np.arange(len(periods)) + 0.5) * CHUNK_S, dopplers_hz, 1)
    if len(periods) >= _MARKS_FOR_A_SLOPE:
        gained_s = starts_s * (doppler_hz + rate_hz_per_s * starts_s / 2) / L1_HZ
        code_drift = np.polyfit(starts_s, starts_s + gained_s - periods * BLOCK_S, 1)[0]

    bits = (np.arange(len(tracker.prompts)) - tracker.bits()[0]) // BIT_PERIODS + 1
    signs = np.where(np.bincount(bits, tracker.prompts) < 0, -1, 1)[bits]
    return Guide(
        satellite=report.satellite,
        azimuth_deg=report.azimuth_deg or 0.0,
        elevation_deg=report.elevation_deg or 0.0,
        code_phase_s=report.code_phase_s,
        doppler_hz=float(doppler_hz),
        rate_hz_per_s=float(rate_hz_per_s),
        code_drift=float(code_drift),
        signs=signs.take(np.arange(len(periods) * CHUNK_BLOCKS), mode="clip").astype(np.float32),
    )
