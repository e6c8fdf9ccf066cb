"""The CPU's arithmetic for a `LongSpan`: subtracting a satellite, and integrating one."""

import math

import numpy as np
import scipy.fft

from millifix.acquisition.backend import BIT_BLOCKS, HighestCell, Integral
from millifix.acquisition.correlator import MARGIN
from millifix.acquisition.replicas import TEMPLATE_LEAD, TEMPLATE_PHASES, TEMPLATE_TAPS
from millifix.numerics.arrays import Chips, Complexes, Floats, Singles
from millifix.numerics.compiling import vectorised
from millifix.samples.conditioning import BLOCK_SAMPLES, SAMPLES_PER_CHIP


class Integrator:
    """Adds a chunk at a time along each linear drift in frequency, so it does not grow with the span."""

    def __init__(self, integral: Integral) -> None:
        self._integral = integral
        self._totals = np.zeros(integral.shape, np.float32)
        delays = integral.shape[1]
        self._unfinished = np.zeros((delays, BIT_BLOCKS - 1), np.complex64)  # bits that end in the next chunk

    def add(self, index: int, sums: Complexes) -> None:
        """`sums` is one chunk's, by delay and millisecond."""
        integral = self._integral
        cycles = integral.steps.astype(np.float64) * integral.step_cycles
        if integral.patterns is not None:
            powers = _by_pattern(sums, cycles, integral.patterns, integral.coherent_blocks)
        elif integral.signs is None:
            powers = _by_bit(np.hstack([self._unfinished, sums]), cycles)
            self._unfinished = sums[:, 1 - BIT_BLOCKS :]
        else:
            blocks = sums.shape[1]
            wiped = sums * integral.signs[index * blocks :][:blocks]
            spectra = scipy.fft.fft(wiped, round(1 / integral.step_cycles))
            powers = np.ascontiguousarray(np.abs(spectra[:, integral.steps, None]) ** 2)
        _add_along_courses(self._totals, powers, integral.latenesses[index], integral.slides[index])

    def highest(self) -> HighestCell:
        inner = self._totals[:, 1:-1, 1:-1]
        drift, i, j, choice = map(int, np.unravel_index(inner.argmax(), inner.shape))
        around = self._totals[drift, i : i + 3, j : j + 3, choice].astype(np.float64)
        return HighestCell(drift, i + 1, j + 1, around)


@vectorised
def _by_pattern(sums: Complexes, cycles: Floats, patterns: Singles, coherent: int) -> Singles:
    """Powers of `coherent` milliseconds, added by delay, frequency and pattern of signs."""
    (delays, blocks) = sums.shape
    (count, periods) = patterns.shape
    powers = np.zeros((delays, len(cycles), count), np.float32)
    by_period = np.empty(periods, np.complex128)
    period_blocks = blocks // periods
    for j in range(len(cycles)):
        phasors = np.exp(-2j * np.pi * cycles[j] * np.arange(blocks))
        for i in range(delays):
            by_period[:] = 0
            for k in range(blocks):
                by_period[k // period_blocks] += sums[i, k] * phasors[k]
            for pattern in range(count):
                for first in range(0, periods, coherent // period_blocks):
                    total = 0j
                    for k in range(first, first + coherent // period_blocks):
                        total += by_period[k] * patterns[pattern, k]
                    powers[i, j, pattern] += total.real**2 + total.imag**2
    return powers


@vectorised
def _by_bit(sums: Complexes, cycles: Floats) -> Singles:
    """Powers of 20 ms, added by delay, frequency and bit edge."""
    delays, blocks = sums.shape
    powers = np.zeros((delays, len(cycles), BIT_BLOCKS), np.float32)
    running = np.zeros(blocks + 1, np.complex128)
    for j in range(len(cycles)):
        phasors = np.exp(-2j * np.pi * cycles[j] * np.arange(blocks))
        for i in range(delays):
            for k in range(blocks):
                running[k + 1] = running[k] + sums[i, k] * phasors[k]
            for first in range(0, blocks - BIT_BLOCKS + 1, BIT_BLOCKS):
                for edge in range(BIT_BLOCKS):
                    bit = running[first + edge + BIT_BLOCKS] - running[first + edge]
                    powers[i, j, edge] += bit.real**2 + bit.imag**2
    return powers


@vectorised
def _add_along_courses(totals: Singles, powers: Singles, lateness: float, slide: float) -> None:
    """`lateness` runs from -1 at the span's start to 1 at its end."""
    courses, delays, frequencies, edges = totals.shape
    for course in range(courses):
        drifted = courses // 2 + round((course - courses // 2) * lateness)
        for j in range(frequencies):
            shift = round(slide * (j - frequencies // 2))
            for i in range(delays):
                row = min(max(i + shift, 0), delays - 1)
                for edge in range(edges):
                    totals[course, i, j, edge] += powers[row, j + drifted, edge]


@vectorised
def subtract(
    series: Complexes, code: Chips, template: Singles, starts: Floats, sums: Complexes, cycles: float
) -> None:
    """Subtract one period of the code at each of `starts`, with the amplitude that `sums` measured."""
    wave = np.empty(BLOCK_SAMPLES + TEMPLATE_TAPS, np.float32)
    step = np.exp(2j * math.pi * cycles)
    for block in range(len(starts)):
        whole = math.floor(starts[block])
        taps = template[int((starts[block] - whole) * TEMPLATE_PHASES + 0.5)]
        wave[:] = 0
        for chip in range(len(code)):
            for tap in range(TEMPLATE_TAPS):
                wave[chip * SAMPLES_PER_CHIP + tap] += code[chip] * taps[tap]
        first = whole - TEMPLATE_LEAD
        energy = 0.0
        for k in range(len(wave)):
            energy += wave[k] ** 2
        phasor = sums[block] / energy * np.exp(2j * math.pi * cycles * first)
        for k in range(len(wave)):
            series[MARGIN + first + k] -= phasor * wave[k]
            phasor *= step
