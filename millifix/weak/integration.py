"""The peak of a weak satellite's correlations: coherent within a bit, across known bits, or on a pilot."""

from typing import NamedTuple

import numpy as np
import scipy.fft

from millifix.acquisition.chunks import CHUNK_BLOCKS, CHUNK_S
from millifix.acquisition.peak_statistics import vertex
from millifix.acquisition.replicas import Replicas
from millifix.constants import L1_HZ
from millifix.numerics.arrays import Complexes, Floats, Singles
from millifix.numerics.compiling import vectorised
from millifix.samples.conditioning import BLOCK_S, BLOCK_SAMPLES

BIT_BLOCKS = 20
DELAY_STEP = 1.0  # samples
_DRIFT_STEPS = 4  # a judgement: frequency steps by which either end of the span may differ from its middle


class IntegratedPeak(NamedTuple):
    delay: float  # in samples; this and the frequency are at the middle of the span
    frequency_hz: float
    drift_hz_per_s: float
    power: float  # the sum of `noncoherent_sums` powers, each of mean one in noise
    noncoherent_sums: int
    coherent_s: float
    choices: float  # of bit edge and drift, for the count of false alarms


class Integrator:
    """Adds a chunk at a time along each linear drift in frequency, so it does not grow with the span."""

    def __init__(
        self, replicas: Replicas, delays: int, chunks: int, reach_hz: float, signs: Singles | None
    ) -> None:
        """The middle delay is zero. `signs` wipes the bits off."""
        self._chunks = chunks
        self._signs = signs
        self._patterns = None
        if replicas.pilot is not None:
            self._coherent, self._patterns = _pilot_patterns(replicas)
            edges = len(self._patterns)
            self._choices = float(edges)
        elif signs is None:
            self._coherent = BIT_BLOCKS
            edges = BIT_BLOCKS
            self._choices = BIT_BLOCKS**0.75  # neighbouring edges share most of their noise
        else:
            self._coherent = CHUNK_BLOCKS
            edges = 1
            self._choices = 1
        self._step_hz = 1 / (4 * self._coherent * BLOCK_S)
        self._drifts = _DRIFT_STEPS if chunks > 2 else 0
        half = round(reach_hz / self._step_hz) + 1
        self._steps = np.arange(-half - self._drifts, half + self._drifts + 1)
        self._totals = np.zeros((2 * self._drifts + 1, delays, 2 * half + 1, edges), np.float32)
        self._unfinished = np.zeros((delays, BIT_BLOCKS - 1), np.complex64)  # bits that end in the next chunk

    def add(self, index: int, sums: Complexes) -> None:
        """`sums` is by delay and millisecond."""
        cycles = self._steps.astype(np.float64) * (self._step_hz * BLOCK_S)
        if self._patterns is not None:
            powers = _by_pattern(sums, cycles, self._patterns, self._coherent)
        elif self._signs is None:
            powers = _by_bit(np.hstack([self._unfinished, sums]), cycles)
            self._unfinished = sums[:, 1 - BIT_BLOCKS :]
        else:
            wiped = sums * self._signs[index * CHUNK_BLOCKS :][:CHUNK_BLOCKS]
            powers = np.ascontiguousarray(
                np.abs(scipy.fft.fft(wiped, 4 * CHUNK_BLOCKS)[:, self._steps, None]) ** 2
            )
        late = index + 0.5 - self._chunks / 2
        # A frequency that is out by a step has by now slid the code by so many delay steps.
        slide = -self._step_hz / L1_HZ * late * CHUNK_S * BLOCK_SAMPLES / BLOCK_S / DELAY_STEP
        _add_along_courses(self._totals, powers, 2 * late / self._chunks, slide)

    def peak(self, noise: float) -> IntegratedPeak:
        """`noise` is the power of one millisecond's."""
        inner = self._totals[:, 1:-1, 1:-1]
        drift, i, j, edge = np.unravel_index(inner.argmax(), inner.shape)
        around = self._totals[drift, i : i + 3, j : j + 3, edge].astype(np.float64) / (noise * self._coherent)
        return IntegratedPeak(
            delay=float(i - inner.shape[1] // 2 + vertex(around[:, 1])) * DELAY_STEP,
            frequency_hz=float(j - inner.shape[2] // 2 + vertex(around[1])) * self._step_hz,
            drift_hz_per_s=2 * float(drift - self._drifts) * self._step_hz / (self._chunks * CHUNK_S),
            power=float(around[1, 1]),
            noncoherent_sums=self._chunks * CHUNK_BLOCKS // self._coherent,
            coherent_s=self._coherent * BLOCK_S,
            choices=self._choices * (1 + self._drifts),
        )


def _pilot_patterns(replicas: Replicas) -> tuple[int, Singles]:
    """The milliseconds to sum coherently, and each set of signs that a chunk's code periods may have.

    Galileo's secondary code lasts one chunk, so its 25 phases are tried as a bit's 20 edges are. A longer
    one has too many phases, and its code periods are summed apart.
    """
    secondary_code = replicas.signal.components[replicas.pilot or 0].secondary_code
    assert secondary_code
    chips = secondary_code(replicas.signal.numbers[0], {})
    periods = CHUNK_BLOCKS // replicas.period_blocks
    if len(chips) == periods:
        return BIT_BLOCKS, np.array([np.roll(chips, -phase) for phase in range(periods)], np.float32)
    return replicas.period_blocks, np.ones((1, periods), np.float32)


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
            for first in range(0, CHUNK_BLOCKS, BIT_BLOCKS):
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
