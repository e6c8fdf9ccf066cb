"""The peak of a weak satellite's correlations: coherent within a bit, across known bits, or on a pilot."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from millifix.acquisition.backend import BIT_BLOCKS, ChunkTrack, HighestCell, Integral
from millifix.acquisition.chunks import CHUNK_BLOCKS, CHUNK_S
from millifix.acquisition.peak_statistics import vertex
from millifix.acquisition.replicas import Replicas
from millifix.constants import L1_HZ
from millifix.numerics.arrays import Singles
from millifix.samples.conditioning import BLOCK_S, BLOCK_SAMPLES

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


def plan_integral(tracks: Sequence[ChunkTrack], reach_hz: float, signs: Singles | None) -> Integral:
    """Cover `reach_hz` either side of a satellite's track in each chunk. `signs` wipes the bits off."""
    replicas = tracks[0].channels.replicas
    chunks = len(tracks)
    patterns = None
    if replicas.pilot is not None:
        coherent_blocks, patterns = _pilot_patterns(replicas)
    elif signs is None:
        coherent_blocks = BIT_BLOCKS
    else:
        coherent_blocks = CHUNK_BLOCKS
    step_hz = _step_hz(coherent_blocks)
    drifts = _DRIFT_STEPS if chunks > 2 else 0
    half = round(reach_hz / step_hz) + 1
    lates = np.arange(chunks) + 0.5 - chunks / 2  # in chunks after the middle of the span
    return Integral(
        tracks=tracks,
        coherent_blocks=coherent_blocks,
        steps=np.arange(-half - drifts, half + drifts + 1),
        step_cycles=step_hz * BLOCK_S,
        drifts=drifts,
        slides=-step_hz / L1_HZ * lates * CHUNK_S * BLOCK_SAMPLES / BLOCK_S / DELAY_STEP,
        latenesses=2 * lates / chunks,
        patterns=patterns,
        signs=signs,
    )


def peak_of(integral: Integral, cell: HighestCell, noise: float) -> IntegratedPeak:
    """Interpolate about the highest cell. The middle delay is zero, and `noise` is one millisecond's."""
    _, delays, frequencies, sign_choices = integral.shape
    chunks = len(integral.tracks)
    step_hz = _step_hz(integral.coherent_blocks)
    around = cell.around / (noise * integral.coherent_blocks)
    choices = float(sign_choices)
    if integral.patterns is None:  # neighbouring bit edges share most of their noise
        choices **= 0.75
    return IntegratedPeak(
        delay=float(cell.delay - delays // 2 + vertex(around[:, 1])) * DELAY_STEP,
        frequency_hz=float(cell.frequency - frequencies // 2 + vertex(around[1])) * step_hz,
        drift_hz_per_s=2 * float(cell.drift - integral.drifts) * step_hz / (chunks * CHUNK_S),
        power=float(around[1, 1]),
        noncoherent_sums=chunks * CHUNK_BLOCKS // integral.coherent_blocks,
        coherent_s=integral.coherent_blocks * BLOCK_S,
        choices=choices * (1 + integral.drifts),
    )


def _step_hz(coherent_blocks: int) -> float:
    return 1 / (4 * coherent_blocks * BLOCK_S)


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
