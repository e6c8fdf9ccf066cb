"""Measuring a satellite whose code phase and Doppler are roughly known."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from millifix.acquisition.backend import LAG_GROUP, Baseband, Channels
from millifix.acquisition.detection import mirror_excesses
from millifix.acquisition.peak_statistics import (
    CODE_PHASE_S,
    DOPPLER_HZ,
    WIDEST_CODE_REACH_SAMPLES,
    WIDEST_DOPPLER_REACH_HZ,
    PeakScales,
    measure_peaks,
)
from millifix.acquisition.peaks import power_profile
from millifix.acquisition.replicas import BAND_CENTRES, TEMPLATE_TAPS, Replicas
from millifix.constants import L1_HZ
from millifix.measurement import Measurement
from millifix.numerics.arrays import Floats, Integers
from millifix.numerics.compiling import compiled
from millifix.samples.conditioning import BLOCK_CHIPS, BLOCK_S, SAMPLES_PER_CHIP, Layout
from millifix.signals.signal import Signal

PROFILE_DELAYS = np.arange(-40, 41) / 4  # in L1's samples: 18 m apart, and out to five side peaks

# Beyond about 20 ms, a moving antenna or a plain oscillator loses coherence (van Diggelen 2009, 6.7).
_LONGEST_SEGMENT_BLOCKS = 22
_NEEDED_TAPS = TEMPLATE_TAPS - 2  # at a window's very edge. The outermost hold under 0.01 % of the power

# Where each millisecond may have its own sign, a frequency this far from the true one fits as well.
_ALIAS_HZ = 1 / (2 * BLOCK_S)
_ALIAS_REACH_HZ = 20.0  # a judgement: more than a first estimate's error
_ALIASED_SIGNIFICANCE = -5.0  # a judgement: no peak that is weaker at an alias is found at its true frequency


class Target(NamedTuple):
    """Where to search for one satellite, and how far either side."""

    satellite: str
    code_phase_s: float
    doppler_hz: float
    code_reach_s: float
    doppler_reach_hz: float
    searched: tuple[float, float] | None = None  # the seconds and hertz of a wider search that led here
    interference_power: float = 0.0  # mean power of interference at this Doppler, that of noise being one
    signal: Signal | None = None  # by default the first that the satellite sends


class DelayProfile(NamedTuple):
    """Powers about a target, by Doppler and each of `PROFILE_DELAYS`."""

    powers: Floats
    dopplers_hz: Floats


class _Schedule(NamedTuple):
    """The correlations to make, and by target what `refine_peak` must know of them."""

    channels: Channels
    targets: Floats
    chip_starts: Floats
    spreads: Floats
    signs: Integers


def widest_code_reach_s(signal: Signal) -> float:
    """How far either side of a target one measurement can look."""
    return WIDEST_CODE_REACH_SAMPLES * (BLOCK_S / (signal.block_chips * SAMPLES_PER_CHIP))


def segment_count(layout: Layout) -> int:
    """How many coherent sums a capture is cut into."""
    return math.ceil((layout.blocks + 1) / _LONGEST_SEGMENT_BLOCKS)


class FineEstimator:
    """Estimates code phase, Doppler and C/N0 of one signal's satellites in one capture."""

    def __init__(self, baseband: Baseband, replicas: Replicas) -> None:
        self.baseband = baseband
        self.replicas = replicas
        self.layout = baseband.layout
        layout = self.layout
        signal = replicas.signal
        segments = segment_count(self.layout)
        blocks = layout.blocks + 1  # the code's milliseconds straddle the capture's
        self._bounds = np.array([segment * blocks // segments for segment in range(segments + 1)])
        self._segment_s = layout.duration_s / segments
        self._profile_delays = PROFILE_DELAYS * (signal.block_chips / BLOCK_CHIPS)
        self._sign_blocks = replicas.periods_per_sign * replicas.period_blocks

        own_chips = float(signal.block_chips * signal.duty)
        self.block_noise, bandwidth, self.passed = _filter_effects(
            baseband.band_powers,
            _quantiser_floor(baseband.band_powers),
            replicas.template_gains,
            replicas.band_shares,
            own_chips,
        )
        self.bandwidth_hz = signal.chip_rate_hz * bandwidth
        self._scales = PeakScales(
            period_s=signal.period_s,
            doppler_scale=layout.doppler_scale,
            block_samples=layout.block_samples,
            rate_hz=layout.rate_hz,
            duration_s=layout.duration_s,
            mirror_hz=layout.mirror_or_inf_hz,
            symbol_s=min(replicas.periods_per_sign * signal.period_s, self._segment_s),
            bandwidth_hz=self.bandwidth_hz,
            signal_share=self.passed * replicas.power,
            pilot=-1 if replicas.pilot is None else replicas.pilot,
        )

    def measure(self, targets: Sequence[Target]) -> list[Measurement]:
        """Return the best peak in each window, whether or not it is more than noise.

        The back end correlates each millisecond at a few lags. Those sums are matched to a band-limited
        chip at fractions of a sample, and added under each frequency and each pattern of signs. The best
        combination is interpolated, and its power gives the C/N0, the deviations and the significance.
        """
        peaks = self._measure(targets)
        if self.replicas.is_padded:
            peaks = [self._unaliased(target, peak) for target, peak in zip(targets, peaks, strict=True)]
        if delay_m := self.replicas.signal.unmodelled_delay_m:
            peaks = [peak._replace(range_sigma_m=math.hypot(peak.range_sigma_m, delay_m)) for peak in peaks]
        return peaks

    def _unaliased(self, target: Target, peak: Measurement) -> Measurement:
        """Measure a peak again at its Doppler and either side. A block's sum is highest at the true one."""
        alias_hz = _ALIAS_HZ / self.layout.doppler_scale
        if target.doppler_reach_hz < alias_hz / 2 or peak.significance < _ALIASED_SIGNIFICANCE:
            return peak
        searched = target.searched or (2 * target.code_reach_s, 2 * target.doppler_reach_hz)
        narrow = target._replace(doppler_reach_hz=_ALIAS_REACH_HZ, searched=searched)
        dopplers_hz = [peak.doppler_hz + k * alias_hz for k in (-1, 0, 1)]
        again = self._measure([narrow._replace(doppler_hz=hz) for hz in dopplers_hz])
        return max(again, key=lambda each: each.significance)

    def _measure(self, targets: Sequence[Target]) -> list[Measurement]:
        if not targets:
            return []
        channels, table, chip_starts, spreads, signs = self._schedule(targets, for_profiles=False)
        sums = self.baseband.correlate(channels)
        replicas = self.replicas
        shared = (replicas.lane_template, replicas.weights, self._bounds)
        rows, llrs = measure_peaks(sums, chip_starts, *shared, spreads, signs, table, self._scales)
        midpoint_s = self.layout.duration_s / 2
        signals = (replicas.signal.name,)
        scale = self.layout.doppler_scale
        peaks = []
        for target, row, (count, *own) in zip(targets, rows.tolist(), llrs.tolist(), strict=True):
            row[-1] = bool(row[-1])
            row += [midpoint_s, tuple(own[: int(count)]), 1, signals, False]
            row += [replicas.pilot_holds(target.satellite), scale]
            peaks.append(Measurement(target.satellite, *row))
        return peaks

    def profiles(self, targets: Sequence[Target]) -> list[DelayProfile]:
        """Every power around each target, in steps of frequency that lose under a quarter of a decibel."""
        channels, _, chip_starts, spreads, signs = self._schedule(targets, for_profiles=True)
        sums = self.baseband.correlate(channels)
        step_hz = 1 / (4 * self._segment_s)
        scale = self.layout.doppler_scale
        profiles = []
        shared = (self.replicas.lane_template, self.replicas.weights, self._bounds)
        for k, (target, own_signs) in enumerate(zip(targets, signs.tolist(), strict=True)):
            reach_hz = min(target.doppler_reach_hz * scale, WIDEST_DOPPLER_REACH_HZ)
            shifts_hz = np.linspace(-reach_hz, reach_hz, 2 * max(round(reach_hz / step_hz), 3) + 1)
            powers = power_profile(
                sums[k],
                chip_starts[k],
                *shared,
                spreads[k],
                tuple(own_signs),
                self._profile_delays,
                shifts_hz,
            )
            dopplers_hz = target.doppler_hz + shifts_hz / scale
            powers /= mirror_excesses(dopplers_hz, self._scales.symbol_s * scale, self.layout)[:, None]
            profiles.append(DelayProfile(powers, dopplers_hz))
        return profiles

    def _schedule(self, targets: Sequence[Target], *, for_profiles: bool) -> _Schedule:
        replicas = self.replicas
        table = np.array([(*t[1:5], t.interference_power, *(t.searched or (0, 0))) for t in targets], float)
        reach_s = min(max([target.code_reach_s for target in targets]), widest_code_reach_s(replicas.signal))
        reach_samples = self._profile_delays[-1] if for_profiles else reach_s / self.layout.sample_s
        lags = LAG_GROUP * math.ceil((2 * reach_samples + _NEEDED_TAPS) / LAG_GROUP - 1e-9)
        cycles_per_sample, first_blocks, starts, chip_starts, spreads, signs = _place_blocks(
            table,
            self._scales,
            self.layout.residual_if_hz,
            self.block_noise,
            (replicas.period_blocks, self._sign_blocks, lags),
            self._bounds,
        )
        channels = Channels(
            replicas=replicas,
            numbers=np.array([int(target.satellite[1:]) for target in targets]),
            cycles_per_sample=cycles_per_sample,
            first_blocks=first_blocks,
            starts=starts,
            lags=lags,
        )
        return _Schedule(channels, table, chip_starts, spreads, signs)


@compiled
def _filter_effects(
    band_powers: Floats, floor: float, template_gains: Floats, shares: Floats, block_chips: float
) -> tuple[float, float, float]:
    """A block's noise, the peak's rms bandwidth in chip rates, and the share of the signal that passed.

    The radio's filter shapes noise and signal alike, so the noise shows how sharp the peak is.
    """
    noise = 0.0
    noise_moment = 0.0
    peak = 0.0
    peak_moment = 0.0
    passed = 0.0
    for band, power in enumerate(band_powers):
        height = math.sqrt(max(power - floor, 0.0) * template_gains[band] * shares[band])
        noise += power * template_gains[band]
        noise_moment += power * template_gains[band] * BAND_CENTRES[band] ** 2
        peak += height
        peak_moment += height * BAND_CENTRES[band] ** 2
        if power > 0:
            passed += shares[band]
    block_noise = max(block_chips * noise, 1e-12)
    if not noise:
        return block_noise, 1.0, 1.0
    return block_noise, peak_moment / peak / math.sqrt(noise_moment / noise), passed


def _quantiser_floor(band_powers: Floats) -> float:
    """The flat part of the noise, which did not pass the radio's filter. Zero if the filter does not show."""
    levels = np.sort(band_powers[band_powers > 0])
    if not len(levels):
        return 0.0
    floor = levels[len(levels) // 10]
    top = levels[len(levels) * 3 // 4]
    if floor < top / 2:
        return float(floor)
    return 0.0


@compiled
def _place_blocks(
    targets: Floats,
    scales: PeakScales,
    residual_if_hz: float,
    block_noise: float,
    sizes: tuple[int, int, int],
    bounds: Integers,
) -> tuple[Floats, Integers, Integers, Floats, Floats, Integers]:
    """Place every millisecond of each code among the samples, following code Doppler.

    `sizes` are the blocks of a code period, the blocks that a sign lasts, and the lags. Returns the last
    arrays of `Channels`, and then those of `_Schedule`.
    """
    period_blocks, sign_blocks, lags = sizes
    count = len(targets)
    blocks = bounds[-1]
    lead = (lags - SAMPLES_PER_CHIP) // 2
    cycles_per_sample = np.empty(count)
    first_blocks = np.empty(count, np.int64)
    starts = np.empty((count, blocks), np.int64)
    chip_starts = np.empty((count, blocks))
    spreads = np.zeros((count, len(bounds) - 1))
    signs = np.empty((count, 3), np.int64)
    # Where a sign lasts several periods, nothing yet says which period starts it.
    choices = 1
    if sign_blocks > period_blocks:
        choices = min(sign_blocks, blocks)
    for k in range(count):
        code_phase_s = targets[k, CODE_PHASE_S] % scales.period_s
        doppler_hz = targets[k, DOPPLER_HZ]
        first = math.floor(-code_phase_s / BLOCK_S)  # counted from the next code start
        cycles_per_sample[k] = (doppler_hz + residual_if_hz) * scales.doppler_scale / scales.rate_hz
        first_blocks[k] = first % period_blocks
        signs[k, 0] = sign_blocks
        signs[k, 1] = 0
        if choices == 1:
            signs[k, 1] = -first % period_blocks
        signs[k, 2] = choices
        block_s = BLOCK_S / (1 + doppler_hz / L1_HZ)
        for segment in range(len(bounds) - 1):
            for block in range(bounds[segment], bounds[segment + 1]):
                start_s = code_phase_s + (first + block) * block_s
                start = (start_s + block_s / 2) * scales.rate_hz - scales.block_samples / 2
                starts[k, block] = math.ceil(start) - lead
                chip_starts[k, block] = start - starts[k, block]
                inside_s = min(start_s + block_s, scales.duration_s) - max(start_s, 0.0)
                spreads[k, segment] += max(inside_s, 0.0) / BLOCK_S * block_noise
    return cycles_per_sample, first_blocks, starts, chip_starts, spreads, signs
