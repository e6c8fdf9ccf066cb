"""A recording in its own encoding, decoded a slice at a time."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from types import NoneType
from typing import Any

import numpy as np
from numpy.typing import NDArray

from millifix.errors import InputError, InputTypeError, require_type
from millifix.numerics.arrays import Complexes, Singles
from millifix.samples.encodings import Bytes, decode, safe_exponent, value_type
from millifix.samples.format import SampleFormat
from millifix.samples.spikes import usual_magnitude

MIN_DURATION_S = 1e-3
MOST_OTHER_BANDS = 3
_HEADROOM = 256  # times the usual magnitude, above which a value has no say in the scale
_BLOCK_SAMPLES = 1 << 16  # bounds the memory of a pass over a long capture


@dataclass(frozen=True)
class Capture:
    """A radio's raw samples, with the format that says how to read them.

    Attributes:
        content: The bytes as the radio stored them. Any buffer will do, such as a memory-mapped file, and it
            is decoded only a slice at a time. An incomplete last sample is ignored.
        format: How to read the bytes. `resolve_format` knows the formats of common radios.
        other_bands: Up to three more captures that start at the same instant, from the same oscillator.

    Raises:
        InputError: The samples hold NaN or infinity, or last under 1 ms, which is one period of the GPS code.

    Examples:
        >>> capture = Capture(bytes(6138), resolve_format("snappergps"))
        >>> capture.sample_count, capture.duration_s
        (49104, 0.012)
    """

    content: bytes = field(repr=False)
    format: SampleFormat
    other_bands: tuple["Capture", ...] = ()

    def __post_init__(self) -> None:
        require_type("format", self.format, SampleFormat, "a SampleFormat, as resolve_format returns")
        self.format.require_a_band()
        try:
            memoryview(self.content)
        except TypeError:
            raise InputTypeError(
                f"samples are of type {type(self.content).__name__}. Give bytes, as Path.read_bytes returns.",
                field="samples",
            ) from None
        needed = int(self.format.sample_rate_hz * MIN_DURATION_S)
        if self.sample_count < needed:
            raise InputError(
                f"samples last {self.duration_s * 1e3:.3g} ms as {self.format.encoding} at "
                f"{self.format.sample_rate_hz / 1e6:g} MHz, and a capture needs 1 ms "
                f"({math.ceil(needed * self.format.bits_per_sample / 8)} bytes). "
                "Send a longer one, or check encoding and sample_rate_hz.",
                field="samples",
            )
        if self.format.bits_per_value > 16 and not math.isfinite(self._peak):
            raise InputError(
                f"samples hold NaN or infinity when read as {self.format.encoding}. "
                "Check the encoding and its byte order, or replace those values with zeros.",
                field="samples",
            )
        if self.other_bands:
            self._check_other_bands()

    def _check_other_bands(self) -> None:
        require_type("other_bands", self.other_bands, (tuple, list), "a tuple of Capture")
        object.__setattr__(self, "other_bands", tuple(self.other_bands))
        if len(self.other_bands) > MOST_OTHER_BANDS:
            raise InputError(f"Give at most {MOST_OTHER_BANDS} other bands.", field="other_bands")
        held = {band.name for band in self.format.bands}
        for other in self.other_bands:
            require_type("other_bands", other, Capture, "a tuple of Capture")
            if other.other_bands or other.format.signal or self.format.signal:
                raise InputError(
                    "Give each other band as a plain capture, with no combs and no other bands of its own.",
                    field="other_bands",
                )
            own = {band.name for band in other.format.bands}
            if own <= held:
                raise InputError(
                    f"Two of the captures are of {min(own)}. Give each its own centre_frequency_hz.",
                    field="other_bands",
                )
            held |= own

    @cached_property
    def sample_count(self) -> int:
        """The number of samples. An I and Q pair counts as one."""
        return len(self._bytes) * 8 // self.format.bits_per_sample

    @property
    def duration_s(self) -> float:
        """The length of the capture."""
        return self.sample_count / self.format.sample_rate_hz

    def samples(self, start: int = 0, count: int | None = None) -> Singles | Complexes:
        """Return up to `count` samples from `start` in a new array, fewer where the capture ends.

        Complex samples are I + jQ whatever the radio's convention. A capture of extreme values is
        scaled by a power of two, the same for every slice.
        """
        require_type("start", start, (int, np.integer), "a whole number of samples")
        require_type("count", count, (int, np.integer, NoneType), "a whole number of samples")
        if start < 0 or (count is not None and count < 0):
            raise InputError(f"start and count must not be negative, but are {start} and {count}.")
        start = min(start, self.sample_count)
        remaining = self.sample_count - start
        return decode(
            self._bytes,
            self.format,
            start=start,
            count=remaining if count is None else min(count, remaining),
            exponent=self._exponent,
        )

    @cached_property
    def is_constant(self) -> bool:
        head = self.samples(0, 64).tolist()
        if head.count(head[0]) < len(head):  # as with any working radio
            return False
        starts = range(0, self.sample_count, _BLOCK_SAMPLES)
        return all((self.samples(start, _BLOCK_SAMPLES) == head[0]).all() for start in starts)

    @cached_property
    def clipped_share(self) -> float:
        """The share of samples with I or Q at full scale; 0 for packed ones, which saturate by design."""
        if self.format.is_packed:
            return 0.0
        low, high = self._rails()
        clipped = sum(((block <= low) | (block >= high)).any(axis=1).sum() for block in self._raw_blocks())
        return int(clipped) / self.sample_count

    @cached_property
    def _exponent(self) -> int:
        """The power of two by which every slice is scaled. A few huge values must not shrink the rest."""
        if self.format.bits_per_value <= 16:
            return 0
        usual = usual_magnitude(self._values)
        if usual:
            return safe_exponent(min(self._peak, _HEADROOM * usual))
        return safe_exponent(self._peak)

    def _rails(self) -> tuple[float, float]:
        dtype = value_type(self.format)
        if dtype.kind == "f":
            # Floats have no rails of their own, but a clipped converter piles values up at the extreme.
            return -self._peak, self._peak
        highest = np.iinfo(dtype).max
        return (0 if dtype.kind == "u" else -highest), highest

    @cached_property
    def _peak(self) -> float:
        """The largest stored magnitude, or NaN if any value is."""
        with np.errstate(invalid="ignore"):
            extremes = [(float(block.min()), float(block.max())) for block in self._raw_blocks()]
            return float(np.abs(extremes).max())

    @property
    def _bytes(self) -> Bytes:
        return np.frombuffer(self.content, dtype=np.uint8)

    @property
    def _values(self) -> NDArray[Any]:
        """The stored values of an encoding that is not packed."""
        whole = self._bytes[: self.sample_count * self.format.bits_per_sample // 8]
        return whole.view(value_type(self.format))

    def _raw_blocks(self) -> Iterator[NDArray[Any]]:
        """The stored values, a row a sample."""
        rows = self._values.reshape(self.sample_count, -1)
        return (rows[start : start + _BLOCK_SAMPLES] for start in range(0, len(rows), _BLOCK_SAMPLES))
