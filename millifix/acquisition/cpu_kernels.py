"""The CPU's inner loops. Each innermost one counts from zero over whole slices, so that it vectorises."""

import math

import numpy as np

from millifix.arrays import Chips, Complexes, Floats, Integers, Singles, vectorised
from millifix.samples.conditioning import BLOCK_CHIPS, SAMPLES_PER_CHIP

PLANE_MARGIN = 2 * BLOCK_CHIPS  # zeros either side, for blocks that overhang the capture
_SPAN = 1024  # a block's chips, padded to a whole number of vectors


@vectorised
def multiply_rows(
    folded: Complexes, codes: Complexes, numbers: Integers, bins: Integers, out: Complexes
) -> None:
    """Multiply each row's code spectra by the capture's, shifted to the row's frequency.

    `folded[stretch, r, k]` is bin `r + k * residues` of a stretch's transform. Taking every so-many
    bins folds the stretch into one period, and the choice of which bins removes the Doppler.
    """
    stretches, residues, points = folded.shape
    for row in range(len(bins)):
        shift = (bins[row] // residues) % points
        for stretch in range(stretches):
            spectrum = folded[stretch, bins[row] % residues]
            for component in range(codes.shape[1]):
                code, product = codes[numbers[row], component], out[row, stretch, component]
                _multiply(spectrum[shift:], code, product)
                _multiply(spectrum[:shift], code[points - shift :], product[points - shift :])


@vectorised
def _multiply(left: Complexes, right: Complexes, out: Complexes) -> None:
    for k in range(len(left)):
        out[k] = left[k] * right[k]


@vectorised
def find_peaks(rows: Complexes, slides: Floats, peaks: Floats, means: Floats, places: Integers) -> None:
    """Add the powers of each row's stretches and components, and find the highest."""
    _, stretches, components, points = rows.shape
    power = np.empty(points, np.float32)
    # Positive floats sort as their bits do, and a maximum of integers vectorises.
    bits = power.view(np.int32)
    for row in range(len(slides)):
        power[:] = 0
        total = 0.0
        for stretch in range(stretches):
            shift = round(slides[row] * stretch) % points
            for component in range(components):
                values = rows[row, stretch, component]
                total += _add_power(values[shift:], power)
                total += _add_power(values[:shift], power[points - shift :])
        highest = np.int32(0)
        for k in range(points):
            highest = max(highest, bits[k])
        place = np.int32(0)
        for k in range(points):
            place = max(place, np.int32(k) if bits[k] == highest else np.int32(0))
        peaks[row], means[row], places[row] = power[place], total / points, place


@vectorised
def _add_power(values: Complexes, power: Singles) -> float:
    total = np.float32(0)
    for k in range(len(values)):
        cell = values[k].real * values[k].real + values[k].imag * values[k].imag
        power[k] += cell
        total += cell
    return float(total)


@vectorised
def split_planes(samples: Complexes) -> Singles:
    """Arrange samples by their place in the chip, then real and imaginary part, then chip."""
    chips = len(samples) // SAMPLES_PER_CHIP
    planes = np.zeros((SAMPLES_PER_CHIP, 2, chips + 2 * PLANE_MARGIN), np.float32)
    for phase in range(SAMPLES_PER_CHIP):
        real, imag = planes[phase, 0, PLANE_MARGIN:], planes[phase, 1, PLANE_MARGIN:]
        for chip in range(chips):
            sample = samples[chip * SAMPLES_PER_CHIP + phase]
            real[chip], imag[chip] = sample.real, sample.imag
    return planes


@vectorised
def correlate(
    planes: Singles,
    codes: Chips,
    numbers: Integers,
    cycles_per_sample: Floats,
    first_blocks: Integers,
    starts: Integers,
    out: Complexes,
) -> None:
    """See `Baseband.correlate`. The carrier rides on the chips, so the samples are only read."""
    _, components, blocks, lags = out.shape
    carrier = np.zeros((2, _SPAN), np.float32)
    weights = np.zeros((2, _SPAN), np.float32)
    ramp = np.empty(lags, np.complex128)
    for channel in range(len(numbers)):
        angle = -2 * math.pi * cycles_per_sample[channel]
        step, phasor = _turn(angle * SAMPLES_PER_CHIP), 1 + 0j
        for chip in range(BLOCK_CHIPS):
            carrier[0, chip], carrier[1, chip] = phasor.real, phasor.imag
            phasor *= step
        for lag in range(lags):
            ramp[lag] = _turn(angle * lag)
        for block in range(blocks):
            start = starts[channel, block]
            first_chip = (first_blocks[channel] + block) * BLOCK_CHIPS % codes.shape[2]
            phasor = _turn(angle * start)
            for component in range(components):
                code, sums = codes[numbers[channel], component, first_chip:], out[channel, component, block]
                for part in range(2):
                    weight, wave = weights[part], carrier[part]
                    for chip in range(BLOCK_CHIPS):
                        weight[chip] = wave[chip] * np.float32(code[chip])
                for group in range(0, lags, 4 * SAMPLES_PER_CHIP):
                    for lag in range(group, group + SAMPLES_PER_CHIP):
                        plane = planes[(start + lag) % SAMPLES_PER_CHIP]
                        first = (start + lag) // SAMPLES_PER_CHIP + PLANE_MARGIN
                        four = _four_chips(plane[0, first:], plane[1, first:], weights[0], weights[1])
                        for k in range(4):
                            at = lag + k * SAMPLES_PER_CHIP
                            sums[at] = four[k] * phasor * ramp[at]


@vectorised
def _turn(angle_rad: float) -> complex:
    return complex(math.cos(angle_rad), math.sin(angle_rad))


@vectorised
def _four_chips(x: Singles, y: Singles, u: Singles, v: Singles) -> tuple[complex, complex, complex, complex]:
    """The sums of (x + jy)(u + jv) with the samples 0, 1, 2 and 3 chips on, in one pass."""
    re0 = im0 = re1 = im1 = re2 = im2 = re3 = im3 = np.float32(0)
    for k in range(len(u)):
        re0 += x[k] * u[k] - y[k] * v[k]
        im0 += x[k] * v[k] + y[k] * u[k]
        re1 += x[k + 1] * u[k] - y[k + 1] * v[k]
        im1 += x[k + 1] * v[k] + y[k + 1] * u[k]
        re2 += x[k + 2] * u[k] - y[k + 2] * v[k]
        im2 += x[k + 2] * v[k] + y[k + 2] * u[k]
        re3 += x[k + 3] * u[k] - y[k + 3] * v[k]
        im3 += x[k + 3] * v[k] + y[k + 3] * u[k]
    return complex(re0, im0), complex(re1, im1), complex(re2, im2), complex(re3, im3)
