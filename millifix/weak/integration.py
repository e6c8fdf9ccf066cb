"""The peak of a weak satellite's correlations: coherent within a bit, or across known bits."""

from typing import NamedTuple

import numpy as np
import scipy.fft

from millifix.acquisition.pieces import PIECE_BLOCKS, PIECE_S
from millifix.arrays import Complexes, Floats, Singles, vectorised
from millifix.constants import L1_HZ
from millifix.samples.conditioning import BLOCK_S, BLOCK_SAMPLES

BIT_BLOCKS = 20
DELAY_STEP = 1.0  # samples
_DRIFT_STEPS = 4  # frequency steps by which either end of the capture may differ from its middle


class Peak(NamedTuple):
    delay: float  # in samples; this and the frequency are at the middle of the span
    frequency_hz: float
    drift_hz_per_s: float
    power: float  # the sum of `looks` powers, each of mean one in noise
    looks: int
    coherent_s: float
    choices: float  # of bit edge and drift, for the count of false alarms


def integrate(sums: Complexes, noise: float, reach_hz: float, signs: Singles | None) -> Peak:
    """`sums` is by delay and code period, the middle delay being zero. `signs` wipes the bits off."""
    groups = sums.shape[1] // PIECE_BLOCKS
    coherent = BIT_BLOCKS if signs is None else PIECE_BLOCKS
    step_hz = 1 / (4 * coherent * BLOCK_S)
    drifts = _DRIFT_STEPS if groups > 2 else 0
    steps = np.arange(-(half := round(reach_hz / step_hz) + drifts + 1), half + 1)
    if signs is None:
        cube = _by_bit(sums, steps.astype(np.float64) * (step_hz * BLOCK_S))
    else:
        wiped = (sums * signs).reshape(len(sums), groups, -1)
        cube = np.array(
            [np.abs(scipy.fft.fft(row, 4 * coherent)[:, steps].T[..., None]) ** 2 for row in wiped]
        )
    # A frequency that is out by this step slides the code by so many delay steps a group.
    slide = -step_hz / L1_HZ * PIECE_S * BLOCK_SAMPLES / BLOCK_S / DELAY_STEP
    totals = _along_courses(cube, drifts, slide) / (noise * coherent)
    drift, i, j, edge = np.unravel_index(totals[:, 1:-1, 1:-1].argmax(), totals[:, 1:-1, 1:-1].shape)
    around = totals[drift, i : i + 3, j : j + 3, edge]
    return Peak(
        delay=float(i + 1 - len(sums) // 2 + _vertex(around[:, 1])) * DELAY_STEP,
        frequency_hz=float(steps[j + 1 + drifts] + _vertex(around[1])) * step_hz,
        drift_hz_per_s=2 * float(drift - drifts) * step_hz / (groups * PIECE_S),
        power=float(around[1, 1]),
        looks=sums.shape[1] // coherent,
        coherent_s=coherent * BLOCK_S,
        choices=cube.shape[3] ** 0.75 * (1 + drifts),
    )


def _vertex(three: Floats) -> float:
    bend = 2 * three[1] - three[0] - three[2]
    return float(np.clip((three[2] - three[0]) / (2 * bend), -1, 1)) if bend > 0 else 0.0


@vectorised
def _by_bit(sums: Complexes, cycles: Floats) -> Singles:
    """Powers of 20 ms by delay, frequency, group and bit edge. The last bit wraps round."""
    delays, blocks = sums.shape
    cube = np.zeros((delays, len(cycles), blocks // PIECE_BLOCKS, BIT_BLOCKS), np.float32)
    running = np.zeros(blocks + BIT_BLOCKS + 1, np.complex128)
    for i in range(delays):
        for j in range(len(cycles)):
            step, phasor = np.exp(-2j * np.pi * cycles[j]), 1 + 0j
            for k in range(blocks + BIT_BLOCKS):
                running[k + 1] = running[k] + sums[i, k if k < blocks else k - blocks] * phasor
                phasor *= step
            for k in range(blocks):
                bit = running[k + BIT_BLOCKS] - running[k]
                cube[i, j, k // PIECE_BLOCKS, k % BIT_BLOCKS] += bit.real**2 + bit.imag**2
    return cube


@vectorised
def _along_courses(cube: Singles, drifts: int, slide: float) -> Floats:
    """Add the groups along each straight course in frequency, the code sliding with it."""
    delays, frequencies, groups, edges = cube.shape
    totals = np.zeros((2 * drifts + 1, delays, frequencies - 2 * drifts, edges))
    for drift in range(2 * drifts + 1):
        for j in range(drifts, frequencies - drifts):
            for group in range(groups):
                late = group + 0.5 - groups / 2
                at = j + round((drift - drifts) * 2 * late / groups)
                shift = round(slide * (j - frequencies // 2) * late)
                for i in range(delays):
                    row = min(max(i + shift, 0), delays - 1)
                    for edge in range(edges):
                        totals[drift, i, j - drifts, edge] += cube[row, at, group, edge]
    return totals
