"""Any radio's samples as one clean baseband spectrum: centred on L1, 4.092 MHz wide, free of tones.

One transform does the mixing, filtering, resampling and excision. The result has four samples to a
chip, which is what makes the correlators cheap.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.fft

from millifix.arrays import Complexes, Floats, Singles
from millifix.samples.capture import Capture

BLOCK_S = 1e-3
BLOCK_CHIPS = 1023
SAMPLES_PER_CHIP = 4
BLOCK_SAMPLES = BLOCK_CHIPS * SAMPLES_PER_CHIP
BANDS = 132  # of 31 kHz each, in which noise is measured
LONGEST_BLOCKS = 120

_MAIN_LOBE_HZ = 1e6
_MIRROR_REACH_HZ = 250e3  # an image further off than this is in no Doppler window
_TONE_RATIO = 14.0  # noise exceeds this many times its mean in one bin of a million
_LOUD_BAND_RATIO = 2.5
_LEAKY_RATIO = 3000.0  # beyond this, a tone's skirts are worth the 0.2 dB that a taper costs
_TAPER_SHARE = 0.04


@dataclass(frozen=True, kw_only=True)
class Layout:
    """How a capture maps onto baseband. It follows from the format and the length alone."""

    blocks: int  # whole milliseconds, the last perhaps part empty
    sample_count: int  # of the capture's samples in use
    transform_size: int
    centre_bin: int
    low_bin: int  # bins from low up to high, counted from the centre, are kept
    high_bin: int
    duration_s: float
    rate_hz: float  # 4.092 MHz, give or take half a sample in the whole capture
    carrier_hz: float  # where zero Doppler lands, under half a bin from zero
    mirror_hz: float | None  # real samples show every Doppler again, reflected about this one

    @property
    def size(self) -> int:
        return self.blocks * BLOCK_SAMPLES


def lay_out(capture: Capture) -> Layout:
    rate_hz = capture.format.sample_rate_hz
    blocks = min(math.ceil(capture.duration_s / BLOCK_S - 0.01), LONGEST_BLOCKS)
    size = round(blocks * BLOCK_S * rate_hz)
    bin_hz = rate_hz / size
    if_hz = math.remainder(capture.format.if_hz, rate_hz)
    centre_bin = round(if_hz / bin_hz)

    # The band ends at the folds of its Nyquist zone. Beyond one lies only noise, unless the main
    # lobe itself was folded.
    if capture.format.is_complex:
        below_hz, above_hz = rate_hz / 2 + if_hz, rate_hz / 2 - if_hz
    else:
        below_hz = if_hz % (rate_hz / 2)
        above_hz = rate_hz / 2 - below_hz
    mirror_hz = -below_hz if below_hz < above_hz else above_hz
    if min(below_hz, above_hz) < _MAIN_LOBE_HZ:
        below_hz = above_hz = rate_hz / 2
    half = blocks * BLOCK_SAMPLES // 2
    sample_count = min(capture.sample_count, size)
    return Layout(
        blocks=blocks,
        sample_count=sample_count,
        transform_size=size,
        centre_bin=centre_bin,
        low_bin=-min(int(below_hz / bin_hz), half),
        high_bin=min(int(above_hz / bin_hz), half),
        duration_s=sample_count / rate_hz,
        rate_hz=bin_hz * 2 * half,
        carrier_hz=if_hz - centre_bin * bin_hz,
        mirror_hz=None if capture.format.is_complex or abs(mirror_hz) > _MIRROR_REACH_HZ else mirror_hz,
    )


def condition(
    samples: Singles | Complexes, layout: Layout, xp: Any = np, fft: Any = scipy.fft
) -> tuple[Complexes, Floats]:
    """Return the spectrum, lowest frequency first, and each band's share of a sample's power.

    `xp` and `fft` are the array and transform modules that hold `samples`, which are overwritten.
    """
    samples -= samples.mean()
    spectrum, outside = _baseband(samples, layout, xp, fft)
    power = _power(spectrum, xp)
    floor = _noise_floor(power, layout, xp)
    if max(float(power.max()), outside) > _LEAKY_RATIO * floor:
        edge = int(len(samples) * _TAPER_SHARE)
        ramp = xp.sin(xp.linspace(0, math.pi / 2, edge, dtype=xp.float32)) ** 2
        samples[:edge] *= ramp
        samples[-edge:] *= ramp[::-1]
        spectrum, _ = _baseband(samples, layout, xp, fft)
        power = _power(spectrum, xp)
        floor = _noise_floor(power, layout, xp)

    tones = power > _TONE_RATIO * floor
    spectrum[tones] = 0
    power[tones] = 0
    levels = power.reshape(BANDS, -1).mean(axis=1) / floor
    # A matched filter weights each band by the inverse of its noise. Bands within the ripple of an
    # ordinary filter are left alone.
    gains = xp.where(levels > _LOUD_BAND_RATIO, 1 / xp.maximum(levels, 1), 1).astype(xp.float32)
    bands = spectrum.reshape(BANDS, -1).view(xp.float32)
    bands *= (gains * math.sqrt(layout.size / floor))[:, None]
    filled = layout.sample_count / layout.transform_size
    return spectrum, (levels * gains**2).astype(xp.float64) / (BANDS * filled)


def _baseband(samples: Singles | Complexes, layout: Layout, xp: Any, fft: Any) -> tuple[Complexes, float]:
    """The bins that are kept, and a bound on the power of any tone among the others."""
    whole = fft.fft(samples, layout.transform_size)
    spectrum = xp.zeros(layout.size, xp.complex64)
    kept = spectrum[layout.size // 2 + layout.low_bin : layout.size // 2 + layout.high_bin]
    first = (layout.centre_bin + layout.low_bin) % layout.transform_size
    head = whole[first : first + len(kept)]
    kept[: len(head)] = head
    kept[len(head) :] = whole[: len(kept) - len(head)]
    if len(kept) == len(whole):
        return spectrum, 0.0
    parts = whole.view(xp.float32)
    return spectrum, max(float(parts.max()), -float(parts.min())) ** 2


def _power(spectrum: Complexes, xp: Any) -> Singles:
    power: Singles = xp.square(spectrum.real)
    power += xp.square(spectrum.imag)
    return power


def _noise_floor(power: Singles, layout: Layout, xp: Any) -> float:
    """A bin's mean power in the pass band: above the filter's skirts, below any interference."""
    width = layout.size // BANDS
    first = -(-(layout.size // 2 + layout.low_bin) // width)
    last = (layout.size // 2 + layout.high_bin) // width
    levels = xp.sort(power.reshape(BANDS, -1)[first:last].mean(axis=1))
    # Samples that are all tone have no floor, and any small one will do.
    return max(float(levels[len(levels) * 3 // 4]), 1e-12 * float(levels[-1]), 1e-30)
