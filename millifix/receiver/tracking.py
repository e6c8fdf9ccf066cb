"""Following one satellite through a capture (Tsui 2000, chapter 8)."""

import math
from array import array
from typing import Literal, NamedTuple

import numpy as np

from millifix.acquisition.chunks import CHUNK_BLOCKS, CHUNK_S, Chunk, Detection, SignalModel
from millifix.acquisition.replicas import untabled_replicas
from millifix.constants import L1_HZ
from millifix.numerics.arrays import Complexes, Floats, Integers, Mask
from millifix.numerics.compiling import compiled
from millifix.samples.conditioning import BLOCK_S, SAMPLES_PER_CHIP

Method = Literal["loops", "bass"]

BIT_PERIODS = 20

# Judgements, checked by `python -m benchmarks.receiver` on simulated signals.
HOLD_CHUNKS = 5  # over which a satellite is judged to be held or lost
_SPACING = 2.0  # samples to early and to late: half a chip
_DELAYS = np.array([-_SPACING, 0.0, _SPACING])
_DAMPING = 0.707
_CARRIER_BANDWIDTH_HZ = 20.0
_CODE_GAIN = 0.2  # per chunk. The code loop is carrier-aided, so it need only remove what is left
_LOCKED = 0.5  # of the prompt's power in phase, less that in quadrature
_LONGEST_GAP_S = 1800.0  # the Dopplers at its ends count the periods in a gap of about twice this
_JUMP_S = 7e-6  # the window in which a lost satellite is sought again
_JUMP_S_PER_S = 2e-7  # 60 m/s


class Mark(NamedTuple):
    """A tracker's state in one chunk."""

    period: int  # the first code period that starts in it, counted from the first that was tracked
    start_s: float  # of that period, counted from the capture's first sample
    doppler_hz: float
    cn0_db_hz: float
    is_locked: bool
    tuner_hz: float = 0.0


def code_offset_chips(early: float, late: float, spacing_chips: float) -> float:
    """How late the peak is, from two amplitudes on its triangle (Tsui, chapter 8)."""
    if not late + early:
        return 0.0
    return (late - early) / (late + early) * (1 - spacing_chips)


class Tracker:
    """With `loops`, a Costas loop and a delay lock loop. With `bass`, each block is measured afresh and
    the input is slid to suit: Tsui's block adjustment of the synchronising signal."""

    def __init__(self, found: Detection, method: Method = "loops", chunk: Chunk | None = None) -> None:
        """It was `found` at the start of `chunk`, or of the capture. Earlier chunks count as out of lock."""
        self.satellite = found.satellite
        self._method = method
        self._replicas = untabled_replicas(found.satellite)
        missed = 0
        start_s = found.code_phase_s
        if chunk:
            missed = chunk.index
            start_s += chunk.start_s
        self.prompts = array("f", [0.0]) * (missed * CHUNK_BLOCKS)  # in phase, one for each code period
        self.marks = [
            Mark(k * CHUNK_BLOCKS, k * CHUNK_S, found.doppler_hz, 0.0, False) for k in range(missed)
        ]
        self._begin(start_s, found.doppler_hz)
        self._held = Mark(len(self.prompts), self._start_s, found.doppler_hz, 0.0, False)  # last sure state

    def _begin(self, start_s: float, doppler_hz: float) -> None:
        self._start_s = start_s
        self.doppler_hz = doppler_hz
        self._phase_cycles = 0.0
        self._loop = np.zeros(2)  # the carrier's phase beyond the model's, and its rate a period
        self._chunks_followed = 0
        self.is_lost = False

    def expected(self, chunk: Chunk, tuner_hz: float) -> tuple[float, float]:
        """The code phase at the start of the next chunk, and the Doppler."""
        return (self._start_s - chunk.start_s) % _period_s(self.doppler_hz - tuner_hz), self.doppler_hz

    def resume(self, found: Detection, chunk: Chunk, tuner_hz: float) -> None:
        """Go on from where it was `found` in the next chunk. The count of periods carries over the gap,
        and with it the bits' edges and the time."""
        held = self._held
        found_s = chunk.start_s + found.code_phase_s
        gap_s = found_s - held.start_s
        periods = gap_s / _period_s((held.doppler_hz + found.doppler_hz) / 2 - tuner_hz)
        # A jump that no motion explains means dropped samples, and then the count is lost.
        jump_s = abs(periods - round(periods)) * BLOCK_S
        if gap_s > _LONGEST_GAP_S or jump_s > _JUMP_S + _JUMP_S_PER_S * gap_s:
            return
        period = held.period + round(periods)
        del self.prompts[period:]
        self.prompts.extend([0.0] * (period - len(self.prompts)))
        self._begin(found_s, found.doppler_hz)

    def track(self, chunk: Chunk, tuner_hz: float = 0.0) -> float | None:
        """Return how much later the code came than was expected, or None if it is not in lock.

        `tuner_hz` is the part of the carrier's Doppler that the code does not share.
        """
        code_doppler_hz = self.doppler_hz - tuner_hz
        period_s = _period_s(code_doppler_hz)
        count = min(math.ceil((chunk.start_s + CHUNK_S - self._start_s) / period_s), CHUNK_BLOCKS + 1)
        if self.is_lost:
            self.marks.append(Mark(len(self.prompts), self._start_s, self.doppler_hz, 0.0, False, tuner_hz))
            self.prompts.extend([0.0] * count)
            self._start_s += count * period_s
            return None
        number = int(self.satellite[1:])
        model = SignalModel(
            self._replicas, number, self._start_s, code_doppler_hz, self._phase_cycles, tuner_hz
        )
        early, prompt, late = chunk.follow(model, _DELAYS, count)
        if self._method == "loops":
            turned = _costas(prompt, self._loop)
            change_hz = self._loop[1] / (2 * math.pi * BLOCK_S)
            self._loop[1] = 0
        else:
            turned, change_hz = self._adjust(prompt)
        powers = np.abs(turned) ** 2
        # The second and fourth moments separate signal from noise, whatever the phase.
        signal = math.sqrt(max(2 * powers.mean() ** 2 - (powers**2).mean(), 1e-12))
        noise = max(float(powers.mean()) - signal, 1e-4 * signal)
        sides = (math.sqrt(max(float(np.mean(np.abs(side) ** 2)) - noise, 0)) for side in (early, late))
        offset_s = (
            code_offset_chips(next(sides), next(sides), _SPACING / SAMPLES_PER_CHIP)
            / self._replicas.signal.chip_rate_hz
        )
        self._chunks_followed += 1
        gain = 1.0
        if self._method == "loops":
            gain = max(_CODE_GAIN, 1 / (self._chunks_followed + 1))
        self._start_s += gain * offset_s
        is_locked = bool((turned**2).real.mean() > _LOCKED * signal > 0.1 * noise)
        cn0_db_hz = 10 * math.log10(signal / noise / BLOCK_S)
        doppler_hz = float(self.doppler_hz + change_hz)
        self.marks.append(Mark(len(self.prompts), self._start_s, doppler_hz, cn0_db_hz, is_locked, tuner_hz))
        self.prompts.extend(turned.real.tolist())

        self._start_s += count * period_s
        self._phase_cycles = (self._phase_cycles + self.doppler_hz * CHUNK_S) % 1
        self.doppler_hz += float(np.clip(change_hz, -50, 50))
        self._check_hold(tuner_hz)
        return offset_s if is_locked else None

    def _check_hold(self, tuner_hz: float) -> None:
        """Loops wander in noise, so a lost tracker coasts from its last sure state."""
        if self._chunks_followed < HOLD_CHUNKS:
            return
        recent = self.marks[-HOLD_CHUNKS:]
        locked = sum(mark.is_locked for mark in recent)
        if locked == HOLD_CHUNKS:
            self._held = recent[HOLD_CHUNKS // 2]
        elif locked <= 1:  # noise passes for lock now and then
            self.is_lost = True
            self.doppler_hz = self._held.doppler_hz
            periods = len(self.prompts) - self._held.period
            self._start_s = self._held.start_s + periods * _period_s(self.doppler_hz - tuner_hz)

    def _adjust(self, prompt: Complexes) -> tuple[Complexes, float]:
        """Squaring hides the bits. The squares' spectrum gives the frequency, and their sum the phase."""
        squares = prompt.astype(complex) ** 2
        periods = np.arange(len(prompt))
        spectrum = np.abs(np.fft.fft(squares, 2048))
        step = math.pi * np.fft.fftfreq(2048)[spectrum.argmax()]
        phase = np.angle((squares * np.exp(-2j * step * periods)).sum()) / 2
        phase += math.pi * round((self._loop[0] - phase) / math.pi)  # the half turn that follows on
        self._loop[0] = phase + step * len(prompt)
        turned = prompt * np.exp(-1j * (phase + step * periods))
        return turned.astype(np.complex64), step / (2 * math.pi * BLOCK_S)

    def bits(self) -> tuple[int, Integers]:
        """The period at which the first whole bit starts, and the bits, in either polarity."""
        prompts = np.frombuffer(self.prompts, np.float32)
        count = max(len(prompts) // BIT_PERIODS - 1, 0)
        sums = [
            prompts[edge:][: count * BIT_PERIODS].reshape(count, BIT_PERIODS).sum(axis=1)
            for edge in range(BIT_PERIODS)
        ]
        edge = int(np.abs(sums).sum(axis=1).argmax())
        return edge, (sums[edge] < 0).astype(np.int64)

    def unlocked_periods(self) -> Mask:
        """Which prompts say nothing. A chunk of pull-in still shows its bits, and so is not among them."""
        is_out = np.array([not mark.is_locked for mark in self.marks])
        is_out[0] &= is_out[1:2].all()
        periods = np.maximum.accumulate([mark.period for mark in self.marks])
        return is_out[np.searchsorted(periods, np.arange(len(self.prompts)), side="right") - 1]


def _period_s(code_doppler_hz: float) -> float:
    return BLOCK_S / (1 + code_doppler_hz / L1_HZ)


@compiled
def _costas(prompt: Complexes, loop: Floats) -> Complexes:
    """A loop of the second order (Tsui, chapter 8), whose arctangent ignores the bits."""
    natural = 2 * _CARRIER_BANDWIDTH_HZ / (_DAMPING + 1 / (4 * _DAMPING)) * BLOCK_S
    turned = np.empty_like(prompt)
    for k in range(len(prompt)):
        turned[k] = prompt[k] * complex(math.cos(loop[0]), -math.sin(loop[0]))
        error = math.atan(turned[k].imag / turned[k].real) if turned[k].real else 0.0
        loop[1] += natural**2 * error
        loop[0] += loop[1] + 2 * _DAMPING * natural * error
    return turned
