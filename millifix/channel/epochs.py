"""Coherent integration over a grid of code and frequency, an epoch at a time."""

import math
from bisect import bisect_left
from typing import NamedTuple

import numpy as np

from millifix.acquisition.peak_statistics import vertex
from millifix.channel.sums import DELAY_STEP_CHIPS, STEP_S
from millifix.numerics.arrays import Complexes, Floats, Mask, Phasors

THRESHOLD_DB = 11.6  # noise power is exponential, so Pfa = exp(-10^1.16), one cell in two million
SHAPE_CHIPS = np.arange(-4, 5) / 10
SHAPE_CYCLES = np.arange(-4, 5) / 4  # frequency offsets, times the integration
SPACINGS_CHIPS = (0.1, 0.5)

_PHASE_STEPS = 10
# Captures longer than these also fit Doppler rate, and then its rate. Both lengths are judgements.
_SECONDS_FOR_MORE_TERMS = (0.15, 15.0)


class EpochPeaks(NamedTuple):
    """One satellite in one capture, with a row for each epoch. Powers are over that of the noise."""

    power: Floats
    is_detected: Mask
    steady: Phasors  # in the one cell that is best over all the epochs
    phase_rad: Floats  # at the peak's delay and the predicted frequency
    frequency_hz: Floats
    delays_chips: Floats  # by peak picking, then by a discriminator of each spacing
    code_cut: Floats  # at `SHAPE_CHIPS` from the peak, as a share of its power
    frequency_cut: Floats  # likewise at `SHAPE_CYCLES`

    @property
    def signal_power(self) -> Floats:
        """Power less the noise (1), and for a peak less the bias of picking the largest cell (about 1)."""
        return np.where(self.is_detected, self.power - 2, np.abs(self.steady) ** 2 - 1)


def smooth_phase_rad(prompts: Complexes) -> Floats:
    """The reference's residual carrier phase, as a polynomial of too low a degree to fit phase noise."""
    coarse = prompts.reshape(-1, _PHASE_STEPS // 2).sum(axis=1)
    degree = 1 + bisect_left(_SECONDS_FOR_MORE_TERMS, len(prompts) * STEP_S)
    middles = (np.arange(len(coarse)) + 0.5) * (_PHASE_STEPS // 2) - 0.5
    curve = np.polynomial.Polynomial.fit(middles, np.unwrap(np.angle(coarse)), degree)
    return np.asarray(curve(np.arange(len(prompts))), np.float64)


def coherence_loss_db(prompts: Complexes, steps: int) -> float:
    """By how much integrations of this many steps fall short of linear growth from 100 ms."""

    def power_a_step(count: int) -> float:
        sums = prompts[: len(prompts) // count * count].reshape(-1, count).sum(axis=1)
        return max(float(np.mean(np.abs(sums) ** 2)) / count - 1, 1e-9) / count

    return 10 * math.log10(power_a_step(min(steps, _PHASE_STEPS)) / power_a_step(steps))


def find_peaks(sums: Complexes, delays_chips: Floats, steps: int, reach_hz: float) -> EpochPeaks:
    """`sums` is by delay and step, and each epoch takes `steps` of them."""
    epochs = sums[:, : sums.shape[1] // steps * steps].reshape(len(sums), -1, steps).transpose(1, 0, 2)
    cell_hz = 1 / (4 * steps * STEP_S)
    half = max(math.ceil(reach_hz / cell_hz), 1)
    margin = len(SHAPE_CYCLES) // 2
    frequencies_hz = np.arange(-half - margin, half + margin + 1, dtype=np.float64) * cell_hz
    times_s = (np.arange(steps) - (steps - 1) / 2) * STEP_S
    rotations = np.exp(-2j * np.pi * np.outer(times_s, frequencies_hz)) / math.sqrt(steps)
    grid = epochs @ rotations.astype(np.complex64)  # by epoch, delay and frequency
    powers = np.abs(grid) ** 2

    # The grids reach further than the search, so that every peak has its flanks.
    flank = round(SHAPE_CHIPS[-1] / DELAY_STEP_CHIPS)
    searched = powers[:, flank:-flank, margin:-margin]
    rows, columns = np.unravel_index(searched.reshape(len(grid), -1).argmax(axis=1), searched.shape[1:])
    rows = rows + flank
    columns = columns + margin
    each = np.arange(len(grid))
    row, column = np.unravel_index(searched.sum(axis=0).argmax(), searched.shape[1:])
    cuts = powers[each, :, columns]
    power = powers[each, rows, columns].astype(np.float64)
    delays = np.array([_delays_chips(cut, delays_chips, at) for cut, at in zip(cuts, rows, strict=True)])
    shapes = [
        np.interp(at + SHAPE_CHIPS, delays_chips, cut) for cut, at in zip(cuts, delays[:, 0], strict=True)
    ]
    around = powers[each[:, None], rows[:, None], columns[:, None] + np.arange(-margin, margin + 1)]
    height = np.maximum(power[:, None] - 1, 1e-9)
    return EpochPeaks(
        power=power,
        is_detected=power >= 10 ** (THRESHOLD_DB / 10),
        steady=grid[:, row + flank, column + margin].astype(np.complex128),
        phase_rad=np.angle(grid[each, rows, half + margin]).astype(np.float64),
        frequency_hz=frequencies_hz[columns],
        delays_chips=delays,
        code_cut=(np.array(shapes) - 1) / height,
        frequency_cut=(around - 1) / height,
    )


def _delays_chips(cut: Floats, delays_chips: Floats, top: int) -> list[float]:
    """The delay by a parabola through the peak, then by an early-minus-late discriminator of each spacing."""
    found = [float(delays_chips[top] + vertex(cut[top - 1 : top + 2]) * DELAY_STEP_CHIPS)]
    for spacing_chips in SPACINGS_CHIPS:
        half = round(spacing_chips / 2 / DELAY_STEP_CHIPS)
        balance = cut[2 * half :] - cut[: -2 * half]
        middles = delays_chips[half:-half]
        falls = np.flatnonzero((balance[:-1] > 0) & (balance[1:] <= 0))
        zeros = middles[falls] + DELAY_STEP_CHIPS * balance[falls] / (balance[falls] - balance[falls + 1])
        found.append(min(zeros.tolist(), key=lambda zero: abs(zero - found[0]), default=math.nan))
    return found
