"""A long capture as chunks of a tenth of a second, of which only one is in memory. On the CPU only."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from millifix.acquisition import cpu_kernels
from millifix.acquisition.backend import LAG_GROUP, Channels, Sweep
from millifix.acquisition.correlator import MARGIN
from millifix.acquisition.cpu import CpuBaseband
from millifix.acquisition.peaks import match_delays
from millifix.acquisition.replicas import (
    TEMPLATE_LEAD,
    TEMPLATE_PHASES,
    TEMPLATE_TAPS,
    Replicas,
    untabled_replicas,
)
from millifix.constants import L1_HZ
from millifix.numerics.arrays import Chips, Complexes, Floats, Singles
from millifix.numerics.compiling import vectorised
from millifix.numerics.transforms import transform
from millifix.samples.capture import Capture
from millifix.samples.conditioning import BLOCK_S, BLOCK_SAMPLES, SAMPLES_PER_CHIP

CHUNK_BLOCKS = 100  # five data bits, and one period of Galileo's secondary code
CHUNK_S = CHUNK_BLOCKS * BLOCK_S
_OVERLAP_BLOCKS = 4  # for the code periods that start in one chunk and end in the next
# Measured on one core, at sample rates of 2 to 40 MHz.
_CHUNK_WORK_S = 8e-3
_SAMPLE_WORK_S = 1.68e-8
FOLLOWING_WORK_S = 8e-4  # one satellite through one chunk


class Detection(Protocol):
    """A satellite's signal at the capture's first sample."""

    @property
    def satellite(self) -> str: ...
    @property
    def code_phase_s(self) -> float: ...
    @property
    def doppler_hz(self) -> float: ...


class SignalModel(NamedTuple):
    """A satellite's signal through one chunk."""

    replicas: Replicas
    number: int
    start_s: float  # of a code period, counted from the capture's first sample
    doppler_hz: float
    phase_cycles: float = 0.0  # that the Doppler has added by the chunk's first sample
    tuner_hz: float = 0.0  # by which the carrier is above `doppler_hz`, while the code is not


class Chunk(CpuBaseband):
    def __init__(self, capture: Capture, index: int) -> None:
        first = round(index * CHUNK_S * capture.format.sample_rate_hz)
        super().__init__(capture, first, CHUNK_BLOCKS + _OVERLAP_BLOCKS)
        self.index = index
        self.start_s = first / capture.format.sample_rate_hz
        self._if_cycles = (
            math.remainder(capture.format.if_of(L1_HZ), capture.format.sample_rate_hz) * self.start_s
        )

    def model_of(
        self, signal: Detection, rate_hz_per_s: float, replicas: Replicas | None = None
    ) -> SignalModel:
        """Code and carrier follow one quadratic, from the Doppler at the first sample and its rate."""

        def cycles(seconds: float) -> float:
            return seconds * (signal.doppler_hz + rate_hz_per_s * seconds / 2)

        nominal_s = signal.code_phase_s + self.index * CHUNK_S
        return SignalModel(
            replicas=replicas or untabled_replicas(signal.satellite),
            number=int(signal.satellite[1:]),
            start_s=nominal_s - cycles(nominal_s) / (L1_HZ + signal.doppler_hz),
            doppler_hz=signal.doppler_hz + rate_hz_per_s * (self.start_s + CHUNK_S / 2),
            phase_cycles=cycles(self.start_s),
        )

    def follow(self, model: SignalModel, delays: Floats, blocks: int = CHUNK_BLOCKS) -> Complexes:
        """Correlate the pilot, or the only component, millisecond by millisecond at each delay in samples.

        Phase runs on from chunk to chunk.
        """
        sums, _ = self._matched(model, delays, blocks)
        sums *= np.complex64(np.exp(-2j * np.pi * ((self._if_cycles + model.phase_cycles) % 1)))
        return sums

    def cancel(self, models: Sequence[SignalModel]) -> None:
        """Subtract strong satellites period by period, which removes their cross-correlation too."""
        for model in models:
            early = model._replace(start_s=self.start_s + (model.start_s - self.start_s) % BLOCK_S - BLOCK_S)
            sums, starts = self._matched(early, np.zeros(1), self.layout.blocks + 1)
            replicas = model.replicas
            cycles = self._cycles_per_sample(model) + 0.5
            code = replicas.chips(np.array([model.number]))[model.number, 0]
            _subtract(self._series, code, replicas.template, starts, sums[0], cycles)
        if models:
            self._series[:MARGIN] = 0
            self._series[-MARGIN:] = 0
            transform(self._series[MARGIN:-MARGIN], self._spectrum)
            self._spectrum /= np.float32(self.layout.size)

    def add_powers(self, sweep: Sweep, powers: Singles) -> None:
        """Add every delay of each row to `powers`, slid back to the capture's start."""
        late = self.start_s * self.layout.rate_hz / BLOCK_SAMPLES / sweep.periods  # in coherent intervals
        turned = (late * sweep.periods % 1) * sweep.replicas.period_points
        shifts = sweep.slides * (late + 0.5) - turned
        cpu_kernels.add_powers(*self._spectra(sweep), sweep.numbers, sweep.bins, sweep.slides, shifts, powers)

    def _cycles_per_sample(self, model: SignalModel) -> float:
        return (model.doppler_hz + model.tuner_hz + self.layout.residual_if_hz) / self.layout.rate_hz

    def _matched(self, model: SignalModel, delays: Floats, blocks: int) -> tuple[Complexes, Floats]:
        lags = LAG_GROUP * math.ceil((2 * np.abs(delays).max() + TEMPLATE_TAPS) / LAG_GROUP - 1e-9)
        middles_s = (
            model.start_s
            - self.start_s
            + (np.arange(blocks) + 0.5) * BLOCK_S / (1 + model.doppler_hz / L1_HZ)
        )
        starts: Floats = np.asarray(middles_s * self.layout.rate_hz - BLOCK_SAMPLES / 2, np.float64)
        # Periods beyond the capture's end read the zeros of the margin.
        firsts = np.ceil(starts).astype(np.int64) - (lags - SAMPLES_PER_CHIP) // 2
        inside = np.clip(firsts, -BLOCK_SAMPLES - lags, self.layout.size)
        channels = Channels(
            replicas=model.replicas,
            numbers=np.array([model.number]),
            cycles_per_sample=np.array([self._cycles_per_sample(model)]),
            first_blocks=np.zeros(1, np.int64),
            starts=inside[None],
            lags=lags,
        )
        replicas = model.replicas
        followed = slice(replicas.pilot or 0, (replicas.pilot or 0) + 1)
        sums = self.correlate(channels)[0, followed]
        weights = replicas.weights[followed]
        return match_delays(sums, starts - firsts, delays, replicas.lane_template, weights), starts


def chunks(capture: Capture, count: int | None = None) -> Iterator[Chunk]:
    return (Chunk(capture, index) for index in range(chunk_count(capture))[:count])


def reading_work_s(capture: Capture) -> float:
    """Return the cost of decoding and conditioning one chunk."""
    return _CHUNK_WORK_S + _SAMPLE_WORK_S * capture.format.sample_rate_hz * CHUNK_S


def chunk_count(capture: Capture) -> int:
    return int(capture.duration_s / CHUNK_S + 1e-6)


@vectorised
def _subtract(
    series: Complexes, code: Chips, template: Singles, starts: Floats, sums: Complexes, cycles: float
) -> None:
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
