"""The interleaved comb of Wang, Fattouche and Ghannouchi (2012). No satellite sends it."""

from dataclasses import dataclass
from functools import cached_property
from random import Random

import numpy as np

from millifix.constants import L1_HZ
from millifix.numerics.arrays import Complexes, Floats, Integers
from millifix.signals.signal import CodeTables, Component, Signal

COMB_COUNT = 24
TONE_COUNT = 42
SLOT_HZ = 2_000.0
HALF_WIDTH_HZ = (COMB_COUNT * TONE_COUNT + 1) * SLOT_HZ / 2

_FIRST_SLOT = 8
_MIDDLE_SLOT = 511.5
_POINTS = 4096  # in a millisecond of the waveform, which the simulator interpolates as it does chips


@dataclass(frozen=True, kw_only=True, eq=False)
class Multicarrier:
    """A way of dealing the 1008 slots among the combs, which are numbered from 1."""

    name: str
    slots: Integers  # by comb, less one, and tone

    def frequencies_hz(self, number: int) -> Floats:
        """Odd multiples of a kilohertz, so that the waveform repeats every millisecond."""
        return np.asarray((self.slots[number - 1] - _MIDDLE_SLOT) * SLOT_HZ, np.float64)

    @cached_property
    def spacing_hz(self) -> float:
        """All of a comb's tones are multiples of this apart. Range repeats at its inverse."""
        return float(np.gcd.reduce(np.diff(self.slots).ravel())) * SLOT_HZ

    @cached_property
    def signal(self) -> Signal:
        return Signal(
            name=self.name,
            system="G",
            carrier_hz=L1_HZ,
            chip_rate_hz=_POINTS * 1e3,
            code_length=_POINTS,
            subchips=(1,),
            components=(Component(name="comb", primary_code=self._wave, amplitude=1, periods_per_symbol=20),),
            numbers=range(1, COMB_COUNT + 1),
            is_band_limited=True,
        )

    def _wave(self, number: int, tables: CodeTables) -> Complexes:
        """Each point is held for a chip, so the tones are raised by what that takes from them."""
        cycles = self.frequencies_hz(number) / (_POINTS * 1e3)
        tones = np.exp(2j * np.pi * np.multiply.outer(np.arange(_POINTS) + 0.5, cycles)) / np.sinc(cycles)
        return np.asarray(tones.sum(axis=1) / TONE_COUNT**0.5, np.complex64)


def _slots(shuffled: bool) -> Integers:
    # Python promises that `random()` repeats for a seed, and makes no such promise of `shuffle`.
    random = Random(2012)
    groups = [
        sorted(range(COMB_COUNT), key=lambda place: random.random() if shuffled else place)
        for _ in range(TONE_COUNT)
    ]
    return np.asarray(_FIRST_SLOT + np.array(groups).T + COMB_COUNT * np.arange(TONE_COUNT), np.int64)


INTERLEAVED = Multicarrier(name="multicarrier", slots=_slots(shuffled=False))
# Our variant, not the paper's: each group of 24 slots is dealt in another order.
SHUFFLED = Multicarrier(name="multicarrier-shuffled", slots=_slots(shuffled=True))
MULTICARRIERS = {each.name: each for each in (INTERLEAVED, SHUFFLED)}
