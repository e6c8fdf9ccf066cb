"""From two simultaneous captures to the findings."""

import math
import statistics
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from millifix.acquisition.chunks import chunk_count
from millifix.channel import epochs
from millifix.channel.epochs import SHAPE_CHIPS, SHAPE_CYCLES, SPACINGS_CHIPS, THRESHOLD_DB, EpochPeaks
from millifix.channel.findings import (
    Findings,
    OscillatorCoherence,
    SatelliteFindings,
    SectorFade,
    Series,
    Shape,
)
from millifix.channel.guides import Guide, read_guides
from millifix.channel.models import fit_envelope
from millifix.channel.positions import design_of, range_errors_m, solve_positions
from millifix.channel.series import Spread, autocorrelation, coherence_lag, correlation
from millifix.channel.sums import DELAY_STEP_CHIPS, STEP_S, correlate, intersystem_share
from millifix.constants import L1_HZ, SPEED_OF_LIGHT_M_PER_S
from millifix.errors import InputError
from millifix.numerics.arrays import Complexes, Floats
from millifix.outcome import Fix
from millifix.samples.capture import Capture
from millifix.signals.gps_l1ca import GPS_L1CA

PASSES = 3  # over a capture's chunks, each of which is reported as progress
METHODS = ("peak", *(f"discriminator_{spacing:g}" for spacing in SPACINGS_CHIPS))

_CHIP_M = SPEED_OF_LIGHT_M_PER_S / GPS_L1CA.chip_rate_hz
_TOLERABLE_LOSS_DB = 1.0  # of coherence, above which the user is warned; a judgement
# Of carrier phase that an oscillator may wander in one integration. A steady drift of 0.3 cycles loses 1.3 dB
# (sinc squared).
_TOLERABLE_CYCLES = 0.3
_EPOCHS_FOR_A_FIT = 20  # detected epochs needed to fit a fading model; a judgement


@dataclass(frozen=True, kw_only=True)
class AnalysisSettings:
    integration_s: float | None = None  # by default a second, or the whole of a shorter capture
    code_reach_chips: float = 0.75
    frequency_reach_hz: float = 0.6
    allan_deviation: float | None = None  # of the rover's oscillator, over the integration


@dataclass(frozen=True, eq=False)
class _Observed:
    """One satellite in one capture."""

    peaks: EpochPeaks
    hz_per_power: float  # the C/N0 of a signal as strong as the noise

    @property
    def cn0_hz(self) -> Floats:
        return self.peaks.signal_power * self.hz_per_power

    @property
    def cn0_db_hz(self) -> Floats:
        levels_db_hz: Floats = 10 * np.log10(self.where_detected(self.cn0_hz))
        return levels_db_hz

    @property
    def threshold_db_hz(self) -> float:
        return THRESHOLD_DB + 10 * math.log10(self.hz_per_power)

    def where_detected(self, values: Floats) -> Floats:
        return np.where(self.peaks.is_detected, values, math.nan)


def analyse(
    reference: Capture,
    rover: Capture,
    fix: Fix,
    settings: AnalysisSettings,
    progress: Callable[[], None] = lambda: None,
) -> Findings:
    """`fix` is the reference's. The two radios share an oscillator and their first sample's instant."""
    count = min(chunk_count(reference), chunk_count(rover))
    steps = _steps(settings.integration_s, count)
    guides = read_guides(reference, fix, count, progress)
    if not guides:
        raise InputError("No GPS satellite stays in lock in the reference. Record it under open sky.")
    half = round((settings.code_reach_chips + SHAPE_CHIPS[-1]) / DELAY_STEP_CHIPS)
    delays_chips = np.arange(-half, half + 1, dtype=np.float64) * DELAY_STEP_CHIPS
    both = [correlate(capture, guides, delays_chips, count, progress) for capture in (reference, rover)]
    phases_rad = np.array([epochs.smooth_phase_rad(own[half]) for own in both[0].values])
    for sums in both:
        sums.values[...] *= np.exp(-1j * phases_rad)[:, None]
    peaks = [
        [epochs.find_peaks(own, delays_chips, steps, settings.frequency_reach_hz) for own in sums.values]
        for sums in both
    ]

    # Other systems' signals are not cancelled, so their share of each noise floor is computed and removed.
    integration_s = steps * STEP_S
    guided = {guide.satellite for guide in guides}
    share = intersystem_share([each for each in fix.satellites if each.satellite not in guided])
    totals = [sum(float(each.signal_power.mean()) for each in own) for own in peaks]
    shares = (share, share * np.clip(totals[1] / totals[0], 0, 1))
    clear, faded = (
        [_Observed(each, 1 / (integration_s * sums.passed * (1 - min(own_share, 0.5)))) for each in own]
        for own, sums, own_share in zip(peaks, both, shares, strict=True)
    )

    design = design_of(guides)
    ranges_m = np.array(list(map(_ranges_m, clear, faded)))
    positions = {name: solve_positions(design, ranges_m[:, k]) for k, name in enumerate(METHODS)}
    errors_m = range_errors_m(design, ranges_m[:, 0], positions[METHODS[0]])
    series = dict(
        zip((guide.satellite for guide in guides), map(_series, clear, faded, errors_m), strict=True)
    )
    satellites = [_findings(*each, series, integration_s) for each in zip(guides, clear, faded, strict=True)]
    oscillator = _oscillator(both[0].values[:, half], steps)
    return Findings(
        reference=fix,
        integration_s=integration_s,
        threshold_cn0_db_hz=faded[0].threshold_db_hz,
        times_s=(np.arange(len(errors_m[0]), dtype=np.float64) + 0.5) * integration_s,
        warnings=_warnings(oscillator, integration_s, settings, satellites),
        oscillator=oscillator,
        satellites=satellites,
        by_azimuth=_bands(satellites, [each.azimuth_deg for each in satellites], 45, 360),
        by_elevation=_bands(satellites, [each.elevation_deg for each in satellites], 15, 90),
        positions=positions,
        shape_offsets_chips=SHAPE_CHIPS,
        shape_offsets_hz=SHAPE_CYCLES / integration_s,
    )


def _steps(integration_s: float | None, chunks: int) -> int:
    available = chunks * 10
    if not available:
        raise InputError("A capture lasts under 100 ms. Record both for at least that long.")
    if integration_s is None:
        return min(round(1 / STEP_S), available)
    steps = round(integration_s / STEP_S)
    if not 1 <= steps <= available:
        raise InputError(
            f"integration_s is {integration_s:g}. Give {STEP_S:g} up to the {available * STEP_S:g} s "
            "that both captures last.",
            field="integration_s",
        )
    return steps


def _ranges_m(clear: _Observed, faded: _Observed) -> Floats:
    """By method and epoch. A single difference, which cancels orbit, atmosphere and filter delays."""
    return (
        clear.where_detected(faded.where_detected((faded.peaks.delays_chips - clear.peaks.delays_chips).T))
        * _CHIP_M
    )


def _series(clear: _Observed, faded: _Observed, errors_m: Floats) -> Series:
    steps_rad = np.diff(faded.where_detected(faded.peaks.phase_rad), prepend=math.nan)
    return Series(
        reference_cn0_db_hz=clear.cn0_db_hz,
        rover_cn0_db_hz=faded.cn0_db_hz,
        fade_db=clear.cn0_db_hz - faded.cn0_db_hz,
        least_fade_db=np.where(faded.peaks.is_detected, math.nan, clear.cn0_db_hz - faded.threshold_db_hz),
        range_error_m=errors_m,
        frequency_hz=faded.where_detected(faded.peaks.frequency_hz),
        phase_step_deg=(np.degrees(steps_rad) + 180) % 360 - 180,
    )


def _findings(
    guide: Guide, clear: _Observed, faded: _Observed, every: dict[str, Series], integration_s: float
) -> SatelliteFindings:
    series = every[guide.satellite]
    detected = faded.peaks.is_detected
    clear_hz = float(clear.cn0_hz.mean())
    faded_hz = float(faded.cn0_hz.mean())
    noise_power = faded.hz_per_power / clear_hz
    amplitudes = np.abs(faded.peaks.steady) * math.sqrt(noise_power)
    can_fit = detected.sum() >= _EPOCHS_FOR_A_FIT
    correlations = autocorrelation(series.fade_db)
    return SatelliteFindings(
        satellite=guide.satellite,
        azimuth_deg=guide.azimuth_deg,
        elevation_deg=guide.elevation_deg,
        availability=float(detected.mean()),
        mean_fade_db=10 * math.log10(clear_hz / faded_hz) if detected.any() and faded_hz > 0 else math.nan,
        detected_fade_db=Spread.of(series.fade_db),
        range_error_m=Spread.of(series.range_error_m),
        autocorrelation=correlations,
        coherence_time_s=coherence_lag(correlations) * integration_s,
        correlations={
            name: correlation(series.fade_db, other.fade_db)
            for name, other in every.items()
            if other is not series
        },
        rice=fit_envelope(amplitudes, noise_power, is_shadowed=False) if can_fit else None,
        loo=fit_envelope(amplitudes, noise_power, is_shadowed=True) if can_fit else None,
        code_shape=_shape(clear.peaks, faded.peaks) if detected.any() else None,
        frequency_shape=faded.peaks.frequency_cut[detected].mean(axis=0) if detected.any() else None,
        series=series,
        amplitudes=amplitudes,
        noise_power=noise_power,
    )


def _shape(clear: EpochPeaks, faded: EpochPeaks) -> Shape:
    ideal = (1 - np.abs(SHAPE_CHIPS)) ** 2
    ratios = faded.code_cut[faded.is_detected] / ideal
    return Shape(
        rover_mean=ratios.mean(axis=0),
        rover_deviation=ratios.std(axis=0, ddof=1) if len(ratios) > 1 else ideal * math.nan,
        reference_mean=clear.code_cut.mean(axis=0) / ideal,
    )


def _bands(
    satellites: Sequence[SatelliteFindings], angles_deg: list[float], width: int, end: int
) -> list[SectorFade]:
    bands = []
    for start in range(0, end, width):
        within = [
            s for s, angle in zip(satellites, angles_deg, strict=True) if start <= angle < start + width
        ]
        fades = Spread.of(np.array([each.mean_fade_db for each in within]))
        names = [each.satellite for each in within]
        mean_db = fades.mean if fades else math.nan
        bands.append(SectorFade(from_deg=start, to_deg=start + width, satellites=names, mean_fade_db=mean_db))
    return bands


def _oscillator(prompts: Complexes, steps: int) -> OscillatorCoherence:
    def loss_db(count: int) -> float:
        return statistics.median(epochs.coherence_loss_db(own, count) for own in prompts)

    longest = steps
    while loss_db(longest) > _TOLERABLE_LOSS_DB:
        longest = int(longest * 0.8)
    return OscillatorCoherence(loss_db=loss_db(steps), longest_integration_s=longest * STEP_S)


def _warnings(
    oscillator: OscillatorCoherence,
    integration_s: float,
    settings: AnalysisSettings,
    satellites: Sequence[SatelliteFindings],
) -> list[str]:
    warnings = []
    if oscillator.loss_db > _TOLERABLE_LOSS_DB:
        warnings.append(
            f"The oscillator cannot bear {integration_s:g} s: the reference's own peaks lose "
            f"{oscillator.loss_db:.1f} dB. Integrate for {oscillator.longest_integration_s:g} s or less."
        )
    if (
        settings.allan_deviation
        and (longest_s := _TOLERABLE_CYCLES / (settings.allan_deviation * L1_HZ)) < integration_s
    ):
        warnings.append(
            f"An oscillator with an Allan deviation of {settings.allan_deviation:g} cannot bear "
            f"{integration_s:g} s, and its loss will pass for fade. Integrate for {longest_s:.2g} s or less."
        )
    if not any(each.availability for each in satellites):
        warnings.append(
            "No satellite was detected in the rover. Integrate for longer, and check that the two radios "
            "share an oscillator and start together."
        )
    return warnings
