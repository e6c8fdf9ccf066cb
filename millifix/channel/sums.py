"""Correlations of 10 ms with the data bits wiped off. Longer integrations are sums of these."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from millifix.acquisition.chunks import CHUNK_BLOCKS, Chunk, chunks
from millifix.acquisition.refinement import FineEstimator
from millifix.acquisition.replicas import BAND_CENTRES, chip_spectrum, untabled_replicas
from millifix.channel.guides import Guide
from millifix.numerics.arrays import Complexes, Floats
from millifix.outcome import SatelliteReport
from millifix.samples.capture import Capture
from millifix.samples.conditioning import BANDS, BLOCK_CHIPS, BLOCK_S, BLOCK_SAMPLES, SAMPLES_PER_CHIP
from millifix.signals.catalog import signal_of

STEP_BLOCKS = 10
STEP_S = STEP_BLOCKS * BLOCK_S
DELAY_STEP_CHIPS = 0.05

_CANCELLED_SNR = 2.0  # satellites stronger than this in 1 ms (33 dB-Hz) are cancelled; a judgement
_FLOOR_DELAYS = np.arange(-60.0, 61.0, SAMPLES_PER_CHIP, dtype=np.float64)


class Sums(NamedTuple):
    """Scaled so that the noise in one has unit power, whatever the radio's gain."""

    values: Complexes  # by satellite, delay and step
    passed: float  # the share of a signal's power within the radio's band


def correlate(
    capture: Capture, guides: Sequence[Guide], delays_chips: Floats, count: int, progress: Callable[[], None]
) -> Sums:
    """Strong satellites are subtracted before the weak ones and the noise are measured."""
    per_chunk = CHUNK_BLOCKS // STEP_BLOCKS
    passed = 1.0
    values = np.empty((len(guides), len(delays_chips), count * per_chunk), np.complex64)
    floors = []
    absent = min(set(range(1, 33)) - {int(guide.satellite[1:]) for guide in guides})
    for chunk in chunks(capture, count):
        models = [guide.model(chunk) for guide in guides]
        estimator = FineEstimator(chunk.baseband, untabled_replicas("G01"))
        powers = [np.mean(np.abs(chunk.follow(model, np.zeros(1))) ** 2) for model in models]
        is_strong = np.array(powers) > (1 + _CANCELLED_SNR) * estimator.block_noise
        steps = slice(chunk.index * per_chunk, (chunk.index + 1) * per_chunk)
        for row in np.flatnonzero(is_strong).tolist():
            values[row, :, steps] = _wiped(chunk, guides[row], delays_chips)
        chunk.cancel([models[row] for row in np.flatnonzero(is_strong)])
        for row in np.flatnonzero(~is_strong).tolist():
            values[row, :, steps] = _wiped(chunk, guides[row], delays_chips)
        # Measure noise with an absent satellite's code over 1 ms, since longer sums build cross-correlation.
        noise = chunk.follow(models[0]._replace(number=absent), _FLOOR_DELAYS)[:, :-1]
        floors.append(float(np.mean(np.abs(noise) ** 2)))
        passed = estimator.passed
        progress()
    values /= np.float32(np.sqrt(max(float(np.mean(floors)), 1e-30) * STEP_BLOCKS))
    return Sums(values, passed)


def _wiped(chunk: Chunk, guide: Guide, delays_chips: Floats) -> Complexes:
    signs = guide.signs[chunk.index * CHUNK_BLOCKS :][:CHUNK_BLOCKS]
    sums = chunk.follow(guide.model(chunk), delays_chips * SAMPLES_PER_CHIP) * signs
    steps: Complexes = sums.reshape(len(delays_chips), -1, STEP_BLOCKS).sum(axis=2)
    return steps


def intersystem_share(others: Sequence[SatelliteReport]) -> float:
    """The share of a C/A correlator's floor that these signals make, by the overlap of the spectra."""

    def density(satellite: str) -> Floats:
        powers: Floats = np.abs(chip_spectrum(signal_of(satellite), BAND_CENTRES)) ** 2
        return powers * BLOCK_S / BLOCK_CHIPS

    band_hz = BLOCK_SAMPLES / BLOCK_S / BANDS
    return sum(
        10 ** ((each.cn0_db_hz or 0.0) / 10) * float(density("G") @ density(each.satellite)) * band_hz
        for each in others
    )
