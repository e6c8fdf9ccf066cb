"""The description of a radio's output: what its bytes mean, and where L1 lies in its spectrum."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal

from millifix.errors import InputError, InputTypeError, require_number
from millifix.signals.multicarrier import COMB_COUNT, HALF_WIDTH_HZ, MULTICARRIERS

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
    """How to read a capture's bytes, and where L1 lies in its spectrum.

    `encoding` is a SigMF datatype such as `ci16_le`, or a packed one: `r1`, `r2`, `r4`, `c1`, `c2` or
    `c4`. Its first letter says whether a sample is real (one value) or complex (two, I then Q), and its
    number gives the bits of each value. `sample_rate_hz` is from 2 to 40 MHz. `if_hz` is 1575.42 MHz less
    the frequency to which the radio was tuned, so it is 0 for a radio tuned to L1. `conjugate` is true
    for a radio whose samples are I - jQ.

    In a packed encoding, `bit_order` is `little` if the earliest sample is in a byte's lowest bits, and
    `levels` gives the amplitude of each code, starting with code 0. Only the multicarrier signal needs
    `signal`, its name, and `combs`, the satellite on each comb. `resolve_format` knows common radios.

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
        """I and Q together: 16 for `ci8`."""
        return self.bits_per_value * self.values_per_sample

    @property
    def code_levels(self) -> tuple[float, ...]:
        """The amplitude of each packed code. By default, twice its two's complement value plus one."""
        if not self.is_packed:
            return ()
        half = 2 ** (self.bits_per_value - 1)
        return self.levels or tuple(2.0 * value + 1 for value in (*range(half), *range(-half, 0)))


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
