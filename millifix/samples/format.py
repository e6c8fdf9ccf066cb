"""The description of a radio's output: what its bytes mean, and which signals lie in its spectrum."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache
from typing import Literal

from millifix.constants import L1_HZ
from millifix.errors import InputError, InputTypeError, require_number
from millifix.signals.catalog import BANDS, Band
from millifix.signals.multicarrier import COMB_COUNT, HALF_WIDTH_HZ, MULTICARRIERS
from millifix.signals.signal import Signal

BitOrder = Literal["little", "big"]

MIN_SAMPLE_RATE_HZ = 2e6
MAX_SAMPLE_RATE_HZ = 40e6

_PACKED_BITS = {f"{kind}{bits}": bits for bits in (1, 2, 4) for kind in "rc"}
_SIGMF_BITS = {f"{kind}{number}8": 8 for number in "iu" for kind in "rc"} | {
    f"{kind}{number}{bits}_{order}": bits
    for number, bits in (("i", 16), ("u", 16), ("i", 32), ("u", 32), ("f", 32), ("f", 64))
    for kind in "rc"
    for order in ("le", "be")
}
_BITS_PER_VALUE = _PACKED_BITS | _SIGMF_BITS
ENCODINGS = tuple(_BITS_PER_VALUE)


@dataclass(frozen=True, kw_only=True)
class SampleFormat:
    """How to read a capture's bytes, and where the signals lie in its spectrum.

    For a common radio, `resolve_format` fills this in for you. Every signal in the sampled band is searched
    for.

    Attributes:
        encoding: A SigMF datatype such as `ci16_le`, or a packed encoding: `r1`, `r2`, `r4`, `c1`, `c2` or
            `c4`. The first letter says whether a sample is real (one value) or complex (two, I then Q). The
            number gives the bits of each value.
        sample_rate_hz: From 2 to 40 MHz.
        if_hz: 1575.42 MHz minus the frequency to which the radio was tuned, so 0 for a radio tuned to L1.
        bit_order: For a packed encoding, `little` if the earliest sample is in a byte's lowest bits, and
            otherwise `big`.
        levels: For a packed encoding, the amplitude of each code, starting with code 0.
        conjugate: True for a radio whose samples are I - jQ.
        signal: Only for the multicarrier signal: its name.
        combs: Only for the multicarrier signal: the satellite on each comb.
        centre_frequency_hz: For a band other than L1, the radio frequency that lies at `if_hz`, such as
            1176.45e6 for L5.

    Examples:
        >>> radio = SampleFormat(encoding="ci16_le", sample_rate_hz=4e6, if_hz=1575.42e6 - 1575e6)
        >>> radio.is_complex, radio.bits_per_sample, radio.if_hz
        (True, 32, 420000.0)
    """

    encoding: str
    sample_rate_hz: float
    if_hz: float = 0.0
    bit_order: BitOrder = "little"
    levels: tuple[float, ...] | None = None
    conjugate: bool = False
    signal: str | None = None
    combs: tuple[str, ...] | None = None
    centre_frequency_hz: float = L1_HZ

    def __post_init__(self) -> None:
        if self.encoding not in ENCODINGS:
            raise InputError(_explain_unknown(self.encoding), field="encoding")
        require_number("sample_rate_hz", self.sample_rate_hz)
        require_number("if_hz", self.if_hz)
        if not MIN_SAMPLE_RATE_HZ <= self.sample_rate_hz <= MAX_SAMPLE_RATE_HZ:
            raise InputError(
                f"sample_rate_hz is {self.sample_rate_hz:.10g}, outside 2 to 40 MHz. "
                "Give it in hertz, such as 4092000, or resample the capture.",
                field="sample_rate_hz",
            )
        if not math.isfinite(self.if_hz):
            raise InputError(
                "if_hz is not a finite number. Give L1 minus the tuned frequency in hertz, or leave it out.",
                field="if_hz",
            )
        if self.centre_frequency_hz != L1_HZ:
            self._check_centre()
        if self.bit_order not in ("little", "big"):
            raise InputError(
                f"bit_order is {self.bit_order!r}. "
                "Use 'little' if the earliest sample is in the lowest bits, else 'big'.",
                field="bit_order",
            )
        if self.levels is not None:
            # Levels often come from JSON as a list, and a format has to be hashable.
            object.__setattr__(self, "levels", _as_levels(self.levels))
            self._check_levels(self.levels)
        if self.signal is not None or self.combs is not None:
            object.__setattr__(self, "combs", _as_combs(self.combs))
            self._check_combs(self.combs or ())

    def _check_centre(self) -> None:
        require_number("centre_frequency_hz", self.centre_frequency_hz)
        if self.signal is not None:
            raise InputError(
                "The multicarrier signal is only at L1. Leave this field out.", field="centre_frequency_hz"
            )

    def require_a_band(self) -> None:
        """Raise `InputError` if no signal lies in what was sampled."""
        if not self.bands:
            carriers = ", ".join(f"{band.carrier_hz:.0f} for {band.name}" for band in BANDS)
            raise InputError(
                f"centre_frequency_hz is {self.centre_frequency_hz:.10g}, and no signal lies in the sampled "
                f"band. Give the radio frequency at if_hz, in hertz: {carriers}.",
                field="centre_frequency_hz",
            )

    @property
    def bands(self) -> tuple[Band, ...]:
        """The bands that were sampled, cheapest first, each with only those of its signals that were."""
        return _bands(self.centre_frequency_hz, self.if_hz, self.sample_rate_hz, self.is_complex)

    @property
    def doppler_scale(self) -> float:
        """The carrier frequency of the first of `bands`, divided by that of L1."""
        return self.bands[0].carrier_hz / L1_HZ

    def if_of(self, carrier_hz: float) -> float:
        """Where a radio frequency lies in the samples, before any aliasing."""
        return self.if_hz + (carrier_hz - self.centre_frequency_hz)

    def _check_combs(self, combs: tuple[str, ...]) -> None:
        if not isinstance(self.signal, str) or self.signal not in MULTICARRIERS:
            error = InputError if isinstance(self.signal, str | None) else InputTypeError
            raise error(
                f"signal is {self.signal!r:.40}. With combs, use {' or '.join(MULTICARRIERS)}. "
                "For real satellites leave both out, and every signal is searched for.",
                field="signal",
            )
        are_names = all(isinstance(name, str) and re.fullmatch("G[0-9]{2}", name) for name in combs)
        if not are_names or not 0 < len(set(combs)) == len(combs) <= COMB_COUNT:
            raise InputError(
                f"combs must name up to {COMB_COUNT} different GPS satellites in the order of their combs, "
                "such as G05,G12. A simulated capture has them in its SigMF metadata.",
                field="combs",
            )
        fold_hz = self.sample_rate_hz / 2
        clear_hz = fold_hz if self.is_complex else abs(math.remainder(self.if_hz, fold_hz))
        if clear_hz < HALF_WIDTH_HZ:
            raise InputError(
                "sample_rate_hz and if_hz fold the combs onto each other. Take complex samples at "
                "2.048 MHz or more, or real ones at 4.096 MHz or more with an IF of a quarter of that.",
                field="sample_rate_hz",
            )

    def _check_levels(self, levels: tuple[float, ...]) -> None:
        if not self.is_packed:
            raise InputError(
                f"levels apply only to packed encodings such as r2. Leave them out with {self.encoding}.",
                field="levels",
            )
        needed = 2**self.bits_per_value
        if len(levels) != needed:
            raise InputError(
                f"levels has {len(levels)} entries, but {self.encoding} has {needed} codes. "
                "Give one amplitude a code, starting with code 0.",
                field="levels",
            )
        if not all(map(math.isfinite, levels)) or len(set(levels)) == 1:
            raise InputError(
                "levels must be finite and not all alike. Give each code's amplitude, as in [1, 3, -3, -1].",
                field="levels",
            )

    @property
    def is_complex(self) -> bool:
        return self.encoding.startswith("c")

    @property
    def is_packed(self) -> bool:
        return self.encoding in _PACKED_BITS

    @property
    def values_per_sample(self) -> int:
        return 2 if self.is_complex else 1

    @property
    def bits_per_value(self) -> int:
        return _BITS_PER_VALUE[self.encoding]

    @property
    def bits_per_sample(self) -> int:
        """The bits of one sample, I and Q together: 16 for `ci8`."""
        return self.bits_per_value * self.values_per_sample

    @property
    def code_levels(self) -> tuple[float, ...]:
        """The amplitude of each packed code. By default, twice its two's complement value plus one."""
        if not self.is_packed:
            return ()
        half = 2 ** (self.bits_per_value - 1)
        return self.levels or tuple(2.0 * value + 1 for value in (*range(half), *range(-half, 0)))


@lru_cache(maxsize=64)
def _bands(centre_hz: float, if_hz: float, rate_hz: float, is_complex: bool) -> tuple[Band, ...]:
    """What was sampled is the centre frequency's Nyquist zone, or both if it lies between two."""
    if is_complex:
        below_hz = rate_hz / 2 + math.remainder(if_hz, rate_hz)
        above_hz = rate_hz - below_hz
    else:
        below_hz = if_hz % (rate_hz / 2) or rate_hz / 2
        above_hz = -if_hz % (rate_hz / 2) or rate_hz / 2

    def is_sampled(signal: Signal) -> bool:
        margin_hz = min(signal.chip_rate_hz / 2, rate_hz / 8)  # so that most of its power is inside
        offset_hz = signal.carrier_hz - centre_hz
        return not offset_hz or margin_hz - below_hz <= offset_hz <= above_hz - margin_hz

    bands = (band._replace(signals=tuple(filter(is_sampled, band.signals))) for band in BANDS)
    return tuple(band for band in bands if band.signals)


def _as_levels(levels: Iterable[float]) -> tuple[float, ...]:
    try:
        return tuple(float(level) for level in levels)
    except (TypeError, ValueError):
        raise InputTypeError("levels must be numbers, as in [1, 3, -3, -1].", field="levels") from None


def _as_combs(combs: Iterable[str] | None) -> tuple[str, ...]:
    try:
        return () if combs is None else tuple(combs)
    except TypeError:
        raise InputTypeError("combs must be names, as in ['G05', 'G12'].", field="combs") from None


def _explain_unknown(encoding: str) -> str:
    if f"{encoding}_le" in ENCODINGS:
        return f"encoding {encoding!r} lacks a byte order. Use {encoding}_le or {encoding}_be."
    return (
        f"encoding {encoding!r:.40} is unknown. Use a SigMF datatype (ri8, ci8, cu8, ci16_le, cf32_le, ...) "
        f"or a packed one ({', '.join(_PACKED_BITS)})."
    )
