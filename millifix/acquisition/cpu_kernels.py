"""The CPU's inner loops for a sweep. Each innermost one runs over whole slices, so that it vectorises."""

import math

import numpy as np

from millifix.numerics.arrays import Complexes, Floats, Integers, Singles
from millifix.numerics.compiling import inlined, inner, internal, vectorised
from millifix.numerics.lanes import WIDTH, load, product, store
from millifix.numerics.transforms import Plan, aligned, run_plan, work_size


@inner
def alternate(samples: Singles | Complexes, gain: float, out: Complexes) -> None:
    """Scale real or complex samples, and change the sign of every other."""
    for k in range(len(samples)):
        scale = np.float32(-gain if k & 1 else gain)
        out[k] = np.complex64(complex(samples[k].real * scale, samples[k].imag * scale))


@vectorised
def fold(spectra: Complexes, periods: int) -> Complexes:
    """Arrange each coherent interval's bins by residue and harmonic, with a half bin between each two.

    The difference of two bins is the half bin between them, at a loss of 0.9 dB and no further transform.
    """
    intervals, size = spectra.shape
    folded = np.empty((intervals, 2 * periods, size // periods), np.complex64)
    weight = np.float32(math.sqrt(0.5))
    for interval in range(intervals):
        spectrum = spectra[interval]
        rows = folded[interval]
        for residue in range(periods):
            whole = rows[2 * residue]
            for k in range(len(whole)):
                whole[k] = spectrum[residue + k * periods]
        for residue in range(periods):
            below = rows[2 * residue]
            half = rows[2 * residue + 1]
            above = rows[2 * residue + 2] if residue + 1 < periods else rows[0, 1:]
            half[-1] = (below[-1] - spectrum[0]) * weight
            for k in range(len(above)):
                gap = below[k] - above[k]
                half[k] = complex(gap.real * weight, gap.imag * weight)
    return folded


@vectorised
def add_powers(
    folded: Complexes,
    codes: Complexes,
    plan: Plan,
    numbers: Integers,
    bins: Integers,
    slides: Floats,
    shifts: Floats,
    powers: Singles,
) -> None:
    """Add each row's coherent intervals to its powers, turned back by its shift and its slide so far."""
    scratch = _scratch(folded.shape[2])
    for row in range(len(bins)):
        _add_row(folded, codes[numbers[row]], plan, bins[row], slides[row], shifts[row], scratch, powers[row])


@vectorised
def find_peaks(
    folded: Complexes,
    codes: Complexes,
    plan: Plan,
    numbers: Integers,
    bins: Integers,
    slides: Floats,
    points: int,
) -> tuple[Floats, Floats, Integers]:
    """Each row's highest power, its mean power, and where among a period's `points` the highest stands."""
    count = len(bins)
    peaks = np.empty(count)
    means = np.empty(count)
    places = np.empty(count, np.int64)
    scratch = _scratch(folded.shape[2])
    power = np.empty(points, np.float32)
    # Positive floats sort as their bits do, and a maximum of integers vectorises.
    bits = power.view(np.int32)
    for row in range(count):
        power[:] = 0
        total = _add_row(folded, codes[numbers[row]], plan, bins[row], slides[row], 0.0, scratch, power)
        highest = np.int32(0)
        place = np.int32(0)
        for k in range(points):
            highest = max(highest, bits[k])
        for k in range(points):
            place = max(place, np.int32(k) if bits[k] == highest else np.int32(0))
        peaks[row] = power[place]
        means[row] = total / points
        places[row] = place
    return peaks, means, places


@vectorised
def _scratch(points: int) -> tuple[Complexes, Complexes]:
    return aligned(work_size(points)), aligned(work_size(points))


@internal
def _add_row(
    folded: Complexes,
    code: Complexes,
    plan: Plan,
    bin_: int,
    slide: float,
    shift: float,
    scratch: tuple[Complexes, Complexes],
    power: Singles,
) -> float:
    """Add one satellite's powers at one frequency to `power`, and return their sum.

    `folded[interval, r, k]` is half bin `r + k * residues` of a coherent interval's transform. Taking
    every n-th bin folds n code periods into one, and the choice of the first bin removes the Doppler.
    A padded transform is longer than `power`, and only its first period is of use.
    """
    period = len(power)
    intervals, residues, points = folded.shape
    radices, twiddles, sign = plan
    correlation, work = scratch
    # The transform's first pass does not write to this one, so two arrays serve, and stay in the cache.
    spectrum = correlation[:points]
    if len(radices) % 2:
        spectrum = work[:points]
    total = 0.0
    for interval in range(intervals):
        turn = round(shift + slide * interval) % period
        for component in range(len(code)):
            multiply_shifted(folded[interval, bin_ % residues], bin_ // residues, code[component], spectrum)
            run_plan(spectrum, correlation, work, radices, twiddles, sign)
            total += _add_power(correlation[turn:period], power)
            total += _add_power(correlation[:turn], power[period - turn :])
    return total


@inner
def multiply_shifted(spectrum: Complexes, shift: int, code: Complexes, out: Complexes) -> None:
    """Multiply a code's spectrum by the capture's, moved down by `shift` bins. The size is whole lanes."""
    size = len(out)
    source = shift % size
    for k in range(0, size, WIDTH):
        if source + WIDTH <= size:
            store(out, k, product(load(spectrum, source), load(code, k)))
        else:
            for lane in range(WIDTH):
                out[k + lane] = spectrum[(source + lane) % size] * code[k + lane]
        source += WIDTH
        if source >= size:
            source -= size


@inlined
def _add_power(values: Complexes, power: Singles) -> float:
    total = np.float32(0)
    for k in range(len(values)):
        cell = values[k].real * values[k].real + values[k].imag * values[k].imag
        power[k] += cell
        total += cell
    return float(total)
