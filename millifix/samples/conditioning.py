"""Any radio's samples as one clean baseband spectrum: centred on a carrier, and free of tones.

One transform does the mixing, filtering, resampling and excision. The result has four samples to a
chip, which is what makes the correlators cheap. So it is 4.092 MHz wide at L1, and ten times that at L5.
"""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from millifix.constants import L1_HZ
from millifix.numerics.arrays import Complexes, Floats, Singles
from millifix.numerics.compiling import inner, vectorised
from millifix.numerics.lanes import WIDTH, backwards, load, pair, store
from millifix.numerics.transforms import aligned, real_transform, transform
from millifix.samples.capture import Capture
from millifix.samples.spikes import blank_spikes
from millifix.signals.gps_l1ca import GPS_L1CA
from millifix.signals.signal import Signal

BLOCK_S = 1e-3
BLOCK_CHIPS = 1023  # at L1
SAMPLES_PER_CHIP = 4
BLOCK_SAMPLES = BLOCK_CHIPS * SAMPLES_PER_CHIP
BANDS = 132  # of 31 kHz each at L1, in which noise is measured
LONGEST_BLOCKS = 120
_MOST_CHIPS = 40 * 10_230  # of a faster code, which bounds the memory

_MAIN_LOBE_HZ = 1e6
_MIRROR_REACH_HZ = 250e3  # an image further off than this is in no Doppler window
TONE_RATIO = 14.0  # noise exceeds this many times its mean in one bin of a million
LOUD_BAND_RATIO = 2.5  # a judgement: more than the ripple of an ordinary filter
LEAKY_RATIO = 3000.0  # beyond this, a tone's spectral leakage costs more than a window's 0.2 dB
TAPER_SHARE = 0.04  # of the samples at each end, which gives that 0.2 dB


@dataclass(frozen=True, kw_only=True)
class Layout:
    """How a capture maps onto baseband. It follows from the format, the length and the carrier.

    Throughout acquisition a Doppler is as it would be at L1, and so are the two frequencies here that are
    compared with one: `residual_if_hz` and `mirror_hz`. Times `doppler_scale`, it is that in the samples.
    """

    blocks: int  # whole milliseconds, the last perhaps part empty
    sample_count: int  # of the capture's samples in use
    transform_size: int
    centre_bin: int
    low_bin: int  # bins from low up to high, counted from the centre, are kept
    high_bin: int
    duration_s: float
    rate_hz: float  # four times the chip rate, give or take half a sample in the whole capture
    residual_if_hz: float  # where zero Doppler lands, under half a bin from zero
    mirror_hz: float | None  # with real sampling, each Doppler has an image mirrored about this one
    block_chips: int = BLOCK_CHIPS
    doppler_scale: float = 1.0  # the carrier, over L1

    @property
    def block_samples(self) -> int:
        return self.block_chips * SAMPLES_PER_CHIP

    @property
    def sample_s(self) -> float:
        return BLOCK_S / self.block_samples

    @property
    def size(self) -> int:
        return self.blocks * self.block_samples

    @property
    def mirror_or_inf_hz(self) -> float:
        """For kernels, which take no None."""
        return math.inf if self.mirror_hz is None else float(self.mirror_hz)

    @property
    def is_baseband(self) -> bool:
        """Whether the capture needs no mixing, filtering or resampling."""
        return self.centre_bin == 0 and self.transform_size == self.size == self.high_bin - self.low_bin


class Conditioned(NamedTuple):
    spectrum: Complexes  # lowest frequency first. Its unscaled inverse transform gives baseband's samples
    band_powers: Floats  # each band's share of a sample's power
    plain_gain: float | None  # if the samples were baseband already and nothing was cut, all that they lack


def lay_out(
    capture: Capture, first: int = 0, most_blocks: int = LONGEST_BLOCKS, signal: Signal = GPS_L1CA
) -> Layout:
    """The layout of as much as fits, from sample `first`, for the signal and any that share its carrier."""
    most_blocks = min(most_blocks, _MOST_CHIPS // signal.block_chips)
    rate_hz = capture.format.sample_rate_hz
    blocks = min(math.ceil((capture.sample_count - first) / rate_hz / BLOCK_S - 0.01), most_blocks)
    size = round(blocks * BLOCK_S * rate_hz)
    bin_hz = rate_hz / size
    if_hz = math.remainder(capture.format.if_of(signal.carrier_hz), rate_hz)
    centre_bin = round(if_hz / bin_hz)

    # The band ends at the edges of its Nyquist zone. Beyond one lies only noise, unless the main
    # lobe itself was aliased.
    if capture.format.is_complex:
        below_hz = rate_hz / 2 + if_hz
        above_hz = rate_hz / 2 - if_hz
    else:
        below_hz = if_hz % (rate_hz / 2)
        above_hz = rate_hz / 2 - below_hz
    mirror_hz = -below_hz if below_hz < above_hz else above_hz
    if min(below_hz, above_hz) < min(_MAIN_LOBE_HZ, signal.chip_rate_hz):
        below_hz = rate_hz / 2
        above_hz = rate_hz / 2
    half = blocks * signal.block_chips * SAMPLES_PER_CHIP // 2
    spare = 2 * half % BANDS  # bins at the top that would be in no band
    scale = signal.carrier_hz / L1_HZ
    has_mirror = not capture.format.is_complex and abs(mirror_hz) <= _MIRROR_REACH_HZ
    sample_count = min(capture.sample_count - first, size)
    return Layout(
        blocks=blocks,
        sample_count=sample_count,
        transform_size=size,
        centre_bin=centre_bin,
        low_bin=-min(int(below_hz / bin_hz), half),
        high_bin=min(int(above_hz / bin_hz), half - spare),
        duration_s=sample_count / rate_hz,
        rate_hz=bin_hz * 2 * half,
        residual_if_hz=(if_hz - centre_bin * bin_hz) / scale,
        mirror_hz=mirror_hz / scale if has_mirror else None,
        block_chips=signal.block_chips,
        doppler_scale=scale,
    )


def read_samples(capture: Capture, layout: Layout, first: int = 0) -> Singles | Complexes:
    """Decode the samples of a layout that starts at sample `first`, with any huge ones blanked."""
    samples = capture.samples(first, layout.sample_count)
    if not capture.format.is_packed:  # four bits or fewer leave no room for a huge value
        blank_spikes(samples)
    return samples


def condition(samples: Singles | Complexes, layout: Layout) -> Conditioned:
    """Return the baseband spectrum of these samples, with interference removed and noise of unit power.

    Bins that stand far above the noise floor hold tones, and are zeroed. Bands that are louder than the
    floor are weighted down. A very strong tone would leak into every bin, so the ends of the samples are
    then tapered first. `samples` are overwritten.
    """
    _remove_mean(samples.view(np.float32), samples.itemsize // 4)
    spectrum, outside = baseband_spectrum(samples, layout)
    means, highest = _band_powers(spectrum, 0.0)
    floor = _noise_floor(means, layout.size, layout.low_bin, layout.high_bin)
    if max(highest, outside) > LEAKY_RATIO * floor:
        edge = int(len(samples) * TAPER_SHARE)
        ramp = np.sin(np.linspace(0, math.pi / 2, edge, dtype=np.float32)) ** 2
        samples[:edge] *= ramp
        samples[-edge:] *= ramp[::-1]
        spectrum, _ = baseband_spectrum(samples, layout)
        means, highest = _band_powers(spectrum, 0.0)
        floor = _noise_floor(means, layout.size, layout.low_bin, layout.high_bin)
    has_tones = highest > TONE_RATIO * floor
    if has_tones:
        means, _ = _band_powers(spectrum, TONE_RATIO * floor)
    filled = layout.sample_count / layout.transform_size
    band_powers, has_loud_band = _whiten(spectrum.view(np.float32), means, floor, filled)
    plain_gain = None
    if layout.is_baseband and not has_tones and not has_loud_band:
        plain_gain = math.sqrt(layout.size / floor)
    return Conditioned(spectrum, band_powers, plain_gain)


@vectorised
def _remove_mean(values: Singles, values_per_sample: int) -> None:
    first = 0.0
    second = 0.0
    for k in range(len(values) // 2):
        first += values[2 * k]
        second += values[2 * k + 1]
    if values_per_sample == 1:
        total = first + second
        if len(values) % 2:
            total += values[-1]
        first = total / 2
        second = first
    first_mean = np.float32(2 * first / len(values))
    second_mean = np.float32(2 * second / len(values))
    for k in range(len(values) // 2):
        values[2 * k] -= first_mean
        values[2 * k + 1] -= second_mean
    if len(values) % 2:
        values[-1] -= first_mean


@vectorised
def _whiten(spectrum: Singles, means: Floats, floor: float, filled: float) -> tuple[Floats, bool]:
    """Scale the spectrum's parts. Returns `Conditioned.band_powers`, and whether any band was lowered.

    A matched filter weights each band by the inverse of its noise. Bands within the ripple of an
    ordinary filter are left alone.
    """
    width = len(spectrum) // (2 * BANDS) * 2
    band_powers = np.empty(BANDS)
    has_loud_band = False
    for band in range(BANDS):
        level = means[band] / floor
        gain = 1.0
        if level > LOUD_BAND_RATIO:
            gain = 1 / level
            has_loud_band = True
        band_powers[band] = level * gain**2 / (BANDS * filled)
        scale = np.float32(gain / math.sqrt(len(spectrum) // 2 * floor))
        values = spectrum[band * width :]
        for k in range(width):
            values[k] *= scale
    return band_powers, has_loud_band


def baseband_spectrum(samples: Singles | Complexes, layout: Layout) -> tuple[Complexes, float]:
    """The bins that are kept, and a bound on the power of any tone among the others."""
    size = layout.transform_size
    padded: NDArray[Any] = samples
    if len(samples) < size:
        padded = np.pad(samples, (0, size - len(samples)))
    if samples.dtype == np.complex64:
        whole = transform(padded.view(np.complex64), aligned(size))
    else:
        whole = real_transform(padded.view(np.float32))
    spectrum = aligned(layout.size)
    middle = layout.size // 2
    low = middle + layout.low_bin
    high = middle + layout.high_bin
    spectrum[:low] = 0
    spectrum[high:] = 0
    _gather(whole, size, (layout.centre_bin + layout.low_bin) % size, spectrum[low:high])
    if high - low == size:
        return spectrum, 0.0
    return spectrum, _largest_part(whole.view(np.float32)) ** 2


@inner
def _largest_part(parts: Singles) -> float:
    largest = np.float32(0)
    for k in range(len(parts)):
        largest = max(largest, abs(parts[k]))
    return float(largest)


@inner
def _gather(whole: Complexes, size: int, first: int, out: Complexes) -> None:
    """Copy bins from `first` on, wrapping at the end. Those that a real transform omits are conjugates."""
    done = 0
    while done < len(out):
        source = (first + done) % size
        is_held = source < len(whole)
        count = min((len(whole) if is_held else size) - source, len(out) - done)
        lanes = count // WIDTH * WIDTH
        for k in range(0, lanes, WIDTH):
            if is_held:
                store(out, done + k, load(whole, source + k))
            else:
                store(out, done + k, backwards(load(whole, size - source - k - WIDTH + 1)) * pair(1.0, -1.0))
        for k in range(lanes, count):
            out[done + k] = whole[source + k] if is_held else np.conj(whole[size - source - k])
        done += count


@vectorised
def _band_powers(spectrum: Complexes, limit: float) -> tuple[Floats, float]:
    """Zero the bins whose power passes a limit, if not 0. Return each band's mean power, and the highest."""
    width = len(spectrum) // BANDS
    means = np.empty(BANDS)
    power = np.empty(width, np.float32)
    bits = power.view(np.int32)  # positive floats sort as their bits do
    highest = np.zeros(1, np.int32)
    for band in range(BANDS):
        values = spectrum[band * width : (band + 1) * width]
        total = np.float32(0)
        top = np.int32(0)
        for k in range(width):
            power[k] = values[k].real * values[k].real + values[k].imag * values[k].imag
        if limit > 0:
            for k in range(width):
                if power[k] > limit:
                    values[k] = 0
                    power[k] = 0
        for k in range(width):
            total += power[k]
            top = max(top, bits[k])
        means[band] = total / width
        highest[0] = max(highest[0], top)
    return means, float(highest.view(np.float32)[0])


def _noise_floor(means: Floats, size: int, low_bin: int, high_bin: int) -> float:
    """A bin's mean power in the pass band: above the filter's skirts, below any interference."""
    width = size // BANDS
    levels = np.sort(means[-(-(size // 2 + low_bin) // width) : (size // 2 + high_bin) // width])
    # Samples that are all tone have no floor, and any small one will do.
    return max(float(levels[len(levels) * 3 // 4]), 1e-12 * float(levels[-1]), 1e-30)
