"""A long capture as chunks of a tenth of a second, and where a satellite's code lies in each."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from millifix.acquisition.backend import LAG_GROUP, Backend, Channels, ChunkTrack, LongSpan, Sweep
from millifix.acquisition.cpu import CpuBaseband
from millifix.acquisition.replicas import TEMPLATE_TAPS, Replicas, untabled_replicas
from millifix.constants import L1_HZ
from millifix.numerics.arrays import Complexes, Floats
from millifix.samples.capture import Capture
from millifix.samples.conditioning import BLOCK_S, BLOCK_SAMPLES, SAMPLES_PER_CHIP, lay_out

CHUNK_BLOCKS = 100  # five data bits, and one period of Galileo's secondary code
CHUNK_S = CHUNK_BLOCKS * BLOCK_S
_LOADED_BLOCKS = CHUNK_BLOCKS + 4  # for the code periods that start in one chunk and end in the next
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


class ChunkPlan:
    """One chunk's place in its capture. It holds no samples, and says what a back end is to correlate."""

    def __init__(self, capture: Capture, index: int) -> None:
        self.index = index
        self.first_sample = round(index * CHUNK_S * capture.format.sample_rate_hz)
        self.layout = lay_out(capture, self.first_sample, _LOADED_BLOCKS)
        self.start_s = self.first_sample / capture.format.sample_rate_hz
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

    def track(self, model: SignalModel, delays: Floats, blocks: int = CHUNK_BLOCKS) -> ChunkTrack:
        """Place each millisecond of the satellite's code among the samples, following code Doppler."""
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
        carrier_hz = model.doppler_hz + model.tuner_hz + self.layout.residual_if_hz
        channels = Channels(
            replicas=model.replicas,
            numbers=np.array([model.number]),
            cycles_per_sample=np.array([carrier_hz / self.layout.rate_hz]),
            first_blocks=np.zeros(1, np.int64),
            starts=inside[None],
            lags=lags,
        )
        turn = complex(np.exp(-2j * np.pi * ((self._if_cycles + model.phase_cycles) % 1)))
        return ChunkTrack(
            channels=channels, starts=starts, chip_starts=starts - firsts, delays=delays, turn=turn
        )

    def whole_track(self, model: SignalModel) -> ChunkTrack:
        """Every code period that touches the chunk, which is what cancelling a satellite needs."""
        early = model._replace(start_s=self.start_s + (model.start_s - self.start_s) % BLOCK_S - BLOCK_S)
        return self.track(early, np.zeros(1), self.layout.blocks + 1)

    def shifts(self, sweep: Sweep) -> Floats:
        """By row: the points by which to slide the chunk's powers back to the capture's start."""
        late = self.start_s * self.layout.rate_hz / BLOCK_SAMPLES / sweep.periods  # in coherent intervals
        turned = (late * sweep.periods % 1) * sweep.replicas.period_points
        return sweep.slides * (late + 0.5) - turned


class Chunk(ChunkPlan):
    """A chunk with its samples, on the CPU, for work that must see one chunk before it plans the next."""

    def __init__(self, capture: Capture, index: int) -> None:
        super().__init__(capture, index)
        self.baseband = CpuBaseband(capture, self.first_sample, _LOADED_BLOCKS)

    def follow(self, model: SignalModel, delays: Floats, blocks: int = CHUNK_BLOCKS) -> Complexes:
        """Correlate the pilot, or the only component, millisecond by millisecond at each delay in samples.

        Phase runs on from chunk to chunk.
        """
        return self.baseband.follow(self.track(model, delays, blocks))

    def cancel(self, models: Sequence[SignalModel]) -> None:
        """Subtract strong satellites period by period, which removes their cross-correlation too."""
        self.baseband.cancel([self.whole_track(model) for model in models])


def load_span(backend: Backend, capture: Capture, plans: Sequence[ChunkPlan]) -> LongSpan:
    return backend.load_span(capture, [plan.first_sample for plan in plans], _LOADED_BLOCKS)


def chunks(capture: Capture, count: int | None = None) -> Iterator[Chunk]:
    return (Chunk(capture, index) for index in range(chunk_count(capture))[:count])


def reading_work_s(capture: Capture) -> float:
    """Return the cost of decoding and conditioning one chunk."""
    return _CHUNK_WORK_S + _SAMPLE_WORK_S * capture.format.sample_rate_hz * CHUNK_S


def chunk_count(capture: Capture) -> int:
    return int(capture.duration_s / CHUNK_S + 1e-6)
