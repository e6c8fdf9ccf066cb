"""Each signal in the forms that the correlators use, made once and kept."""

from functools import cache, cached_property, lru_cache

import numpy as np
import scipy.fft
from numpy.typing import NDArray

from millifix.numerics.arrays import Chips, Complexes, Floats, Integers, Singles
from millifix.numerics.lanes import WIDTH
from millifix.samples.conditioning import BANDS, SAMPLES_PER_CHIP
from millifix.signals.catalog import signal_of
from millifix.signals.signal import CodeTables, Signal

MAP_BLOCK_POINTS = 4096  # delays to a millisecond in a map: 73 m of range each
# The template of one chip. Its size is a judgement.
TEMPLATE_PHASES = 256  # steps to a sample
TEMPLATE_TAPS = 12
TEMPLATE_LEAD = 3  # taps before the sample in which the chip starts

BAND_CENTRES = ((np.arange(BANDS) + 0.5) / BANDS - 0.5) * SAMPLES_PER_CHIP  # in cycles a chip


def chip_spectrum(signal: Signal, cycles_per_chip: Floats) -> NDArray[np.complex128]:
    """The Fourier transform of one chip that starts at time zero."""
    count = len(signal.subchips)
    turns = np.multiply.outer(cycles_per_chip, (np.arange(count) + 0.5) / count)
    phasors: NDArray[np.complex128] = (np.exp(-2j * np.pi * turns) * signal.subchips).mean(axis=1)
    return phasors * np.sinc(cycles_per_chip / count)


class Replicas:
    """The codes of every satellite of one signal. A row is filled when it is first asked for."""

    def __init__(self, signal: Signal, tables: CodeTables) -> None:
        self.signal = signal
        self._tables = tables
        self.period_blocks = signal.code_length // signal.block_chips
        powers = [abs(component.amplitude) ** 2 for component in signal.components]
        self.power = sum(powers)
        self.weights = np.conj([c.amplitude / self.power**0.5 for c in signal.components]).astype(complex)
        # A sign holds for one period under a secondary code, and otherwise for a symbol.
        self.periods_per_sign = min(
            1 if c.secondary_code else c.periods_per_symbol or 1 for c in signal.components
        )
        self.pilot = signal.pilot
        # Enough for the main lobes, and a fast size.
        self.block_points = 1024 * round(2 * signal.block_chips / 1023) * len(signal.subchips)
        self.period_points = self.block_points * self.period_blocks
        self.map_block_points = max(self.block_points, MAP_BLOCK_POINTS)
        # Where the sign can change every millisecond, a circular correlation of one period can cancel its
        # own peak. So a sweep takes two periods of samples at a time, against one of the code and zeros.
        self.is_padded = self.periods_per_sign * self.period_blocks == 1
        self._swept_periods = 2 if self.is_padded else 1
        self.transform_points = self._swept_periods * self.period_points
        # A much weaker component would add more noise than signal to a sum of powers.
        self.swept = [index for index, power in enumerate(powers) if power > max(powers) / 2]

        rows = max(signal.numbers) + 1
        self._chips = np.zeros((rows, len(powers), signal.code_length), np.int8)
        self._spectra = np.zeros((rows, len(self.swept), self.transform_points), np.complex64)
        self._have_chips: set[int] = set()
        self._have_spectra: set[int] = set()
        self.pilot_holds = cache(self._pilot_holds)

    def _pilot_holds(self, satellite: str) -> bytes:
        """For each chip of the pilot's secondary code, whether it is as the one before."""
        if self.pilot is None:
            return b""
        secondary_code = self.signal.components[self.pilot].secondary_code
        assert secondary_code
        chips = secondary_code(int(satellite[1:]), self._tables)
        holds: bytes = (chips == np.roll(chips, 1)).tobytes()
        return holds

    def chips(self, numbers: Integers) -> Chips:
        """Return chips by satellite number and component, with at least these satellites filled."""
        for number in set(numbers.tolist()) - self._have_chips:
            self._chips[number] = [c.primary_code(number, self._tables) for c in self.signal.components]
            self._have_chips.add(number)
        return self._chips

    def spectra(self, numbers: Integers) -> Complexes:
        """Likewise the conjugate spectra of the swept components, lowest frequency first."""
        missing = set(numbers.tolist()) - self._have_spectra
        if missing:
            length = self._swept_periods * self.signal.code_length
            chips = self.chips(numbers)
            harmonics = np.arange(self.transform_points) - self.transform_points // 2
            for number in missing:
                lines = scipy.fft.fft(chips[number, self.swept].astype(np.float32), length)[
                    :, harmonics % length
                ]
                self._spectra[number] = np.conj(lines * self._envelope)
                self._have_spectra.add(number)
        return self._spectra

    @cached_property
    def _envelope(self) -> NDArray[np.complex128]:
        harmonics = np.arange(self.transform_points) - self.transform_points // 2
        return chip_spectrum(self.signal, harmonics / (self._swept_periods * self.signal.code_length))

    @cached_property
    def template(self) -> Singles:
        """One band-limited chip, by the fraction of a sample at which it starts and by tap.

        Matching this, and not three points of a triangle, is what leaves code phase unbiased.
        """
        step = 1 / 32
        cycles = np.arange(-2.25, 2.25, step) + step / 2
        roll_off = np.cos(np.pi / 2 * np.clip((np.abs(cycles) - 1.4) / 0.85, 0, 1)) ** 2
        fractions = np.arange(TEMPLATE_PHASES + 1) / TEMPLATE_PHASES
        chips = (np.arange(TEMPLATE_TAPS) - TEMPLATE_LEAD - fractions[:, None]) / SAMPLES_PER_CHIP
        waves = np.exp(2j * np.pi * np.multiply.outer(chips, cycles))
        shape = (waves * (chip_spectrum(self.signal, cycles) * roll_off * step)).sum(axis=-1).real
        fade = np.cos(np.pi / 2 * np.clip((np.abs(chips - 0.5) - 0.9) / 0.6, 0, 1)) ** 2
        return np.ascontiguousarray(shape * fade, np.float32)

    @cached_property
    def lane_template(self) -> Complexes:
        """For correlations in lanes: each tap in both parts, and a lane's width of zeros either side."""
        return np.pad(self.template, ((0, 0), (WIDTH, WIDTH))) * np.complex64(1 + 1j)

    @cached_property
    def template_gains(self) -> Floats:
        """The template's power gain in each band."""
        turns = np.multiply.outer(BAND_CENTRES / SAMPLES_PER_CHIP, np.arange(TEMPLATE_TAPS))
        gains: Floats = np.abs((np.exp(-2j * np.pi * turns) * self.template[0]).sum(axis=1)) ** 2
        return gains

    @cached_property
    def band_shares(self) -> Floats:
        """The share of the signal's power in each band."""
        shares: Floats = np.abs(chip_spectrum(self.signal, BAND_CENTRES)) ** 2 * SAMPLES_PER_CHIP / BANDS
        return shares


def padded_spectra(replicas: Replicas, number: int, blocks: int) -> Complexes:
    """By component: the weighted conjugate spectrum of one code period padded to `blocks`, lowest first."""
    if replicas.map_block_points > MAP_BLOCK_POINTS:  # too large to keep
        return _padded_spectra(replicas, number, blocks)
    return _kept_padded_spectra(replicas, number, blocks)


def _padded_spectra(replicas: Replicas, number: int, blocks: int) -> Complexes:
    chips = replicas.chips(np.array([number]))[number].astype(np.float32)
    harmonics, envelope = padded_envelope(replicas, blocks)
    lines = scipy.fft.fft(chips, blocks * replicas.signal.block_chips).take(harmonics, axis=1)
    spectra: Complexes = np.conj(lines * envelope) * replicas.weights.astype(np.complex64)[:, None]
    return spectra


_kept_padded_spectra = lru_cache(maxsize=40)(_padded_spectra)  # the satellites of one sky, at up to 2 MB each


@lru_cache(maxsize=8)
def padded_envelope(replicas: Replicas, blocks: int) -> tuple[Integers, Complexes]:
    """For each harmonic of a padded period, lowest first: its line of the code, and the chip's spectrum."""
    points = replicas.map_block_points
    chips = replicas.signal.block_chips
    harmonics = np.arange(blocks * points) - blocks * points // 2
    envelope = chip_spectrum(replicas.signal, harmonics / (blocks * chips)) * points / chips
    return harmonics % (blocks * chips), envelope.astype(np.complex64)


def untabled_replicas(satellite: str) -> Replicas:
    """Those of a satellite whose codes need no table."""
    return replicas_of(signal_of(satellite), {})


def replicas_of(signal: Signal, tables: CodeTables) -> Replicas:
    return _replicas(signal, tuple((c.table, tables[c.table]) for c in signal.components if c.table))


@lru_cache(maxsize=40)  # every signal, and every channel of GLONASS
def _replicas(signal: Signal, tables: tuple[tuple[str, bytes], ...]) -> Replicas:
    return Replicas(signal, dict(tables))
