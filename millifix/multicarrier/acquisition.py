"""Finding the combs. A comb shifted by one slot looks like its neighbour, so the oscillator's offset
is found from all of them together."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
import scipy.fft

from millifix.acquisition.detection import SEARCH_FALSE_ALARM_RATE, significance
from millifix.acquisition.peak_statistics import range_bound_m
from millifix.acquisition.search_grid import Window
from millifix.acquisition.windows import Expected
from millifix.constants import L1_HZ
from millifix.measurement import Measurement
from millifix.numerics.arrays import Floats, Integers, Mask, Phasors
from millifix.samples.capture import Capture
from millifix.samples.conditioning import BLOCK_S, BLOCK_SAMPLES, baseband_spectrum, lay_out, read_samples
from millifix.signals.multicarrier import HALF_WIDTH_HZ, MULTICARRIERS, SLOT_HZ, TONE_COUNT

LONGEST_BLOCKS = 20  # one bit, and so at most one edge

# Judgements, but for the last.
_OVERSAMPLING = 3  # of a delay profile
_LOUD_TONE = 6.0  # times the median power of a comb's tones, beyond which one holds interference
_SPLIT_BINS = 2  # by which a bit's edge can move a peak
_ROWS_AT_ONCE = 256  # which bounds the memory
_WIDEST_OFFSET_HZ = 24_000.0  # a further 48 kHz brings the same combs round again


class Combs:
    """One capture's first 20 ms."""

    def __init__(self, capture: Capture) -> None:
        format = capture.format
        assert format.signal and format.combs
        self._kind = MULTICARRIERS[format.signal]
        self._tones_hz = {name: self._kind.frequencies_hz(k) for k, name in enumerate(format.combs, 1)}
        layout = lay_out(capture, 0, LONGEST_BLOCKS)
        self._layout = layout
        # Not `condition`, which would take the combs for interference and cut them out.
        samples = read_samples(capture, layout)
        spectrum, _ = baseband_spectrum(samples - samples.mean(), layout)
        self._series = scipy.fft.ifft(scipy.fft.ifftshift(spectrum))
        self._bin_hz = layout.rate_hz / (2 * layout.size)
        self._spectrum = scipy.fft.fft(self._series, 2 * layout.size)
        # The tones fill few of the bins, so the lower ones hold noise alone, which is exponential.
        reach = int(HALF_WIDTH_HZ / self._bin_hz)
        powers = np.abs(self._spectrum[np.arange(-reach, reach)]) ** 2
        self._noise = max(float(np.quantile(powers, 0.25)) / -math.log(0.75), 1e-30)

    def search(self, expected: Mapping[str, Expected], offsets: Window) -> list[Measurement]:
        """Return those of the expected satellites that are there and collide with no other."""
        from scipy.ndimage import maximum_filter1d  # which would add 50 ms to every start

        names = [name for name in expected if name in self._tones_hz]
        if not names:
            return []
        slack = math.ceil(max(expected[name].margin_hz for name in names) / self._bin_hz)
        low, high = (
            round(hz / self._bin_hz) for hz in np.clip(offsets, -_WIDEST_OFFSET_HZ, _WIDEST_OFFSET_HZ)
        )
        offsets_hz = np.arange(low - slack, high + slack + 1, dtype=np.float64) * self._bin_hz
        peaks = np.array([self._peaks(name, expected[name].doppler_hz + offsets_hz) for name in names])
        scores = np.log(maximum_filter1d(peaks, 2 * slack + 1, axis=1) + 1e-30).sum(axis=0)
        # Every offset within the margin of the true one scores alike, so the middle of them is taken.
        best = np.flatnonzero(scores >= scores.max() - 1e-6)
        middle = int(best[len(best) // 2])
        own = _highest_near(peaks, middle, slack)
        # Offsets that agree show a slow receiver. A narrower search then keeps each comb off its neighbour.
        middle = int(np.median(own))
        reach = min(max(4 * int(np.median(np.abs(own - middle))), _SPLIT_BINS), slack)
        found = [
            self._measure(name, expected[name].doppler_hz + float(offsets_hz[column]), slack)
            for name, column in zip(names, _highest_near(peaks, middle, reach), strict=True)
        ]
        found = [peak for peak in found if peak.significance > -math.log(SEARCH_FALSE_ALARM_RATE)]
        return [peak for peak in found if not self._collides(peak, found)]

    def _peaks(self, satellite: str, dopplers_hz: Floats) -> Floats:
        tones_hz = self._tones_hz[satellite]
        highest = []
        for part in np.array_split(dopplers_hz, math.ceil(len(dopplers_hz) / _ROWS_AT_ONCE)):
            bins = np.rint((part[:, None] + tones_hz + self._layout.residual_if_hz) / self._bin_hz)
            lines = self._spectrum[bins.astype(np.int64)]
            highest.append(delay_profiles(lines * _quiet(lines), tones_hz, self._kind.spacing_hz).max(axis=1))
        return np.concatenate(highest)

    def _measure(self, satellite: str, doppler_hz: float, slack: int) -> Measurement:
        layout = self._layout
        tones_hz = self._tones_hz[satellite]
        spacing_hz = self._kind.spacing_hz
        blocks = self._by_block(tones_hz, doppler_hz)
        kept = _quiet(np.sqrt((np.abs(blocks) ** 2).sum(axis=0))) & _quiet(blocks.sum(axis=0))
        blocks = blocks[:, kept]
        tones_hz = tones_hz[kept]
        delay_s = best_delay_s(blocks.sum(axis=0), tones_hz, spacing_hz)
        shift_hz, wipe = _carrier(blocks @ np.exp(2j * np.pi * tones_hz * delay_s), 3 * self._bin_hz)
        lines = wipe @ blocks
        delay_s = best_delay_s(lines, tones_hz, spacing_hz)
        power = float(abs(lines @ np.exp(2j * np.pi * tones_hz * delay_s)) ** 2) / (self._noise * len(lines))
        snr = max(power - 1, 1.0)
        cells = 4 * HALF_WIDTH_HZ / spacing_hz * (2 * slack + 1) * layout.blocks
        return Measurement(
            satellite=satellite,
            code_phase_s=delay_s,
            doppler_hz=doppler_hz + shift_hz,
            cn0_db_hz=10 * math.log10(snr / layout.duration_s * TONE_COUNT / len(lines)),
            range_sigma_m=range_bound_m(rms_bandwidth_hz(tones_hz), snr),
            doppler_sigma_hz=math.sqrt(6 / snr) / (2 * math.pi * layout.duration_s),
            significance=significance(power, 1, cells),
        )

    def _by_block(self, tones_hz: Floats, doppler_hz: float) -> Phasors:
        """Each tone in each millisecond, with the phase that it had at the first sample."""
        layout = self._layout
        times_s = np.arange(layout.size) / layout.rate_hz
        mixed = self._series * np.exp(-2j * np.pi * (doppler_hz + layout.residual_if_hz) * times_s)
        spectra = scipy.fft.fft(mixed.reshape(-1, BLOCK_SAMPLES))[:, np.rint(tones_hz * BLOCK_S).astype(int)]
        # Doppler stretches the comb too, and baseband's clock may be a little out.
        drifts_hz = tones_hz * (1 + doppler_hz / L1_HZ - layout.rate_hz * BLOCK_S / BLOCK_SAMPLES)
        middles_s = (np.arange(layout.blocks) + 0.5) * BLOCK_S
        tones: Phasors = spectra * np.exp(-2j * np.pi * np.outer(middles_s, drifts_hz))
        return tones

    def _collides(self, peak: Measurement, found: Sequence[Measurement]) -> bool:
        """Whether Doppler has slid another's comb onto most of its tones."""
        own_hz = self._tones_hz[peak.satellite] + peak.doppler_hz
        width_hz = min(1 / self._layout.duration_s, SLOT_HZ / 4)
        return any(
            (np.abs(own_hz[:, None] - self._tones_hz[other.satellite] - other.doppler_hz) < width_hz).sum()
            > TONE_COUNT / 2
            for other in found
            if other is not peak
        )


def delay_profiles(lines: Phasors, frequencies_hz: Floats, spacing_hz: float) -> Floats:
    """The power at evenly spaced delays up to `1 / spacing_hz`. The last axis of `lines` is by frequency."""
    places = np.rint((frequencies_hz - frequencies_hz.min()) / spacing_hz).astype(np.int64)
    size = scipy.fft.next_fast_len(_OVERSAMPLING * int(places.max()))
    spectra = np.zeros((*lines.shape[:-1], size), np.complex64)
    spectra[..., places] = lines
    powers: Floats = np.abs(scipy.fft.ifft(spectra, norm="forward", overwrite_x=True)) ** 2
    return powers


def best_delay_s(lines: Phasors, frequencies_hz: Floats, spacing_hz: float) -> float:
    """The matched filter's peak: the profile's highest point, then Newton's method."""
    profile = delay_profiles(lines, frequencies_hz, spacing_hz)
    step_s = 1 / (spacing_hz * len(profile))
    rates = 2j * np.pi * frequencies_hz
    delay_s = int(profile.argmax()) * step_s
    for _ in range(3):
        turned = lines * np.exp(rates * delay_s)
        height, slope, bend = (turned @ rates**order for order in range(3))
        curvature = abs(slope) ** 2 + (height.conjugate() * bend).real
        if curvature < 0:
            delay_s -= float(np.clip((height.conjugate() * slope).real / curvature, -step_s, step_s))
    return delay_s % (1 / spacing_hz)


def rms_bandwidth_hz(frequencies_hz: Floats, powers: Floats | None = None) -> float:
    """About the spectrum's own centre, since the carrier's phase is unknown."""
    centre_hz = np.average(frequencies_hz, weights=powers)
    return math.sqrt(np.average((frequencies_hz - centre_hz) ** 2, weights=powers))


def _highest_near(peaks: Floats, middle: int, reach: int) -> Integers:
    first = max(middle - reach, 0)
    return np.asarray(first + peaks[:, first : middle + reach + 1].argmax(axis=1), np.int64)


def _quiet(lines: Phasors | Floats) -> Mask:
    """Dropping one tone of 42 costs 0.1 dB, where keeping a jammed one could cost the satellite."""
    powers = np.abs(lines) ** 2
    quiet: Mask = powers <= _LOUD_TONE * np.median(powers, axis=-1, keepdims=True)
    return quiet


def _carrier(sums: Phasors, reach_hz: float) -> tuple[float, Phasors]:
    """Return the frequency left in these milliseconds, and the factors that remove it and a bit's edge."""
    blocks = np.arange(len(sums))
    shifts_hz = np.linspace(-reach_hz, reach_hz, 151)
    phasors = np.exp(-2j * np.pi * BLOCK_S * np.outer(shifts_hz, blocks))
    running = np.cumsum(sums * phasors, axis=1)
    heights = np.abs(2 * running - running[:, -1:])
    row, last = np.unravel_index(heights.argmax(), heights.shape)
    return float(shifts_hz[row]), phasors[row] * np.where(blocks <= last, 1, -1)
