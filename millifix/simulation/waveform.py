"""One satellite's signal as a radio's filter passes it, a block of samples at a time."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import lru_cache

import numpy as np

from millifix.numerics.arrays import Complexes, Floats, Integers, Singles
from millifix.numerics.compiling import vectorised
from millifix.orbits.time import WEEK_S, GpsTime
from millifix.signals.signal import CodeTables, Signal
from millifix.simulation.rays import GAIN_STEP_S, Ray

Message = Callable[[int, int], Integers]
"""Given the number of a symbol in the week and a count, returns that many bits."""

# A filtered chip is tabulated over this many chips, at this many phases of each (7 cm apart at L1).
_TAPS = 16
_PHASES = 4096
_KAISER_BETA = 5.0
# Kaiser's estimate of the filter's transition band at that beta and length, as a share of the chip rate.
_TRANSITION = 0.22


@dataclass(frozen=True, kw_only=True, eq=False)
class Transmission:
    """What a satellite sends during a run of code periods."""

    signal: Signal
    codes: Complexes  # component by chip
    weights: Complexes  # period by component: amplitude times data symbol times secondary chip
    start_s: float  # of the first period, counted from the epoch given to `transmit`

    def along(self, ray: Ray, first_s: float) -> "Transmission":
        """Apply a ray's gains. `first_s` is when the first sample's signal was sent."""
        middles_s = self.start_s - first_s + (np.arange(len(self.weights)) + 0.5) * self.signal.period_s
        gains = ray.gains.take((middles_s / GAIN_STEP_S).astype(np.int64), mode="clip")
        return replace(self, weights=self.weights * gains[:, None])


def transmit(
    signal: Signal,
    number: int,
    tables: CodeTables,
    *,
    epoch: GpsTime,
    first_s: float,
    last_s: float,
    random: np.random.Generator,
    message: Message | None = None,
) -> Transmission:
    """Modulate the message, or random data, from `first_s` to `last_s` after `epoch` by its clock."""
    # Exact fractions, because a float of seconds into the week is centimetres coarse.
    epoch_of_week_s = (epoch.whole_s - signal.time_lag_s) % WEEK_S + Fraction(epoch.fraction_s)
    period_s = signal.code_length / Fraction(signal.chip_rate_hz)
    first, last = ((epoch_of_week_s + Fraction(time_s)) // period_s for time_s in (first_s, last_s))
    periods = np.arange(first - 1, last + 2)  # the filter reaches a few chips either way

    weights = np.empty((len(periods), len(signal.components)), dtype=np.complex64)
    for column, component in zip(weights.T, signal.components, strict=True):
        column[:] = component.amplitude / math.sqrt(signal.duty)
        if component.periods_per_symbol is not None:
            symbols = periods // component.periods_per_symbol
            count = int(symbols[-1] - symbols[0]) + 1
            bits = message(int(symbols[0]), count) if message else random.integers(2, size=count)
            column *= (1 - 2 * bits)[symbols - symbols[0]]
        if component.secondary_code is not None:
            secondary = component.secondary_code(number, tables)
            column *= secondary[periods % len(secondary)]
    return Transmission(
        signal=signal,
        codes=np.array([c.primary_code(number, tables) for c in signal.components], dtype=np.complex64),
        weights=weights,
        start_s=float((first - 1) * period_s - epoch_of_week_s),
    )


def add_signal(
    block: Complexes,
    transmission: Transmission,
    *,
    amplitude: float,
    sent_s: Floats,
    carrier_cycles: Floats,
    bandwidth_hz: float,
) -> None:
    """Add a signal to a block of samples.

    `sent_s`, from the transmission's epoch, and `carrier_cycles` each hold two values: at the block's
    first sample, and one sample past its last.
    """
    signal = transmission.signal
    first_chip, last_chip = (sent_s - transmission.start_s) * signal.chip_rate_hz
    first_period = int((first_chip - _TAPS) // signal.code_length)
    end_period = int((last_chip + _TAPS) // signal.code_length) + 1
    if not 0 <= first_period < end_period <= len(transmission.weights):
        raise ValueError("The block reaches outside the transmission. Transmit for longer.")
    weights = transmission.weights[first_period:end_period] * np.float32(amplitude)
    chips = np.einsum("pc,cn->pn", weights, transmission.codes).ravel()
    bandwidth = 1 + _TRANSITION if signal.is_band_limited else bandwidth_hz / signal.chip_rate_hz
    _modulate(
        block,
        chips.real.copy(),
        chips.imag.copy(),
        _filtered_chip(signal.subchips, bandwidth),
        first_chip - first_period * signal.code_length,
        (last_chip - first_chip) / len(block),
        carrier_cycles[0] % 1,
        (carrier_cycles[1] - carrier_cycles[0]) / len(block) % 1,
    )


@lru_cache(maxsize=16)
def _filtered_chip(subchips: tuple[int, ...], bandwidth: float) -> Singles:
    """A chip after a low-pass filter with no delay, that stops all beyond +-bandwidth / 2 chip rates.

    Row r, column k weighs chip `n - _TAPS // 2 + k` at the instant r / _PHASES into chip n. Square chips
    would not do: at a whole number of samples a chip they hide any delay under a sample.
    """
    half_span = (_TAPS // 2 - 1) * _PHASES
    cutoff = (bandwidth - _TRANSITION) / 2
    # The response is sampled midway between table points, so its running sum falls on them.
    time = (np.arange(-half_span, half_span) + 0.5) / _PHASES
    response = np.sinc(2 * cutoff * time) * np.kaiser(len(time), _KAISER_BETA)
    step = np.concatenate(([0.0], np.cumsum(response) / response.sum()))

    since_start = np.arange(_PHASES)[:, np.newaxis] + (_TAPS // 2 - np.arange(_TAPS)) * _PHASES
    table = np.zeros((_PHASES, _TAPS))
    for edge, jump in enumerate(np.diff((0, *subchips, 0))):
        table += jump * step.take(since_start - edge * _PHASES // len(subchips) + half_span, mode="clip")
    return table.astype(np.float32)


@vectorised
def _modulate(
    block: Complexes,
    in_phase: Singles,
    quadrature: Singles,
    filtered_chip: Singles,
    first_chip: float,
    chips_per_sample: float,
    first_cycles: float,
    cycles_per_sample: float,
) -> None:
    carrier = np.exp(2j * math.pi * first_cycles)
    turn = np.exp(2j * math.pi * cycles_per_sample)
    for n in range(len(block)):
        # Unsigned indices spare the check for negative ones, which would stop the taps being vectorised.
        position = np.uint64((first_chip - _TAPS // 2 + n * chips_per_sample) * _PHASES + 0.5)
        chip = position // np.uint64(_PHASES)
        phase = position % np.uint64(_PHASES)
        real = imaginary = np.float32(0)
        for tap in range(filtered_chip.shape[1]):
            weight = filtered_chip[phase, tap]
            real += weight * in_phase[chip + np.uint64(tap)]
            imaginary += weight * quadrature[chip + np.uint64(tap)]
        block[n] += complex(real, imaginary) * carrier
        carrier *= turn
