"""Bytes to samples and back."""

import math
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from millifix.numerics.arrays import Complexes, Floats, Singles
from millifix.samples.format import SampleFormat

Bytes = NDArray[np.uint8]

# The outermost level, in deviations of Gaussian noise, that loses least with so few bits
# (the uniform quantisers of Max, "Quantizing for minimum distortion", 1960).
_OUTER_LEVEL_DEVIATIONS = {1: 0.8, 2: 1.5, 4: 2.5}
_FULL_SCALE_DEVIATIONS = 6.0
_LARGEST_VALUE = 2.0**32  # to which a spike is cut, so that its square fits a float32


def value_type(format: SampleFormat) -> np.dtype[Any]:
    """The NumPy type of one I or Q value, for encodings that are not packed."""
    order = ">" if format.encoding.endswith("_be") else "<"
    return np.dtype(f"{order}{format.encoding[1]}{format.bits_per_value // 8}")


def safe_exponent(peak: float) -> int:
    """The power of two by which values up to `peak` can be summed and squared in float32."""
    return 0 if 2.0**-8 <= peak <= 2.0**16 else -math.frexp(peak)[1]


def decode(
    content: Bytes, format: SampleFormat, *, start: int, count: int, exponent: int = 0
) -> Singles | Complexes:
    """Return `count` samples from `start` in a new array. Types wider than a byte gain 2**exponent."""
    first_byte, skipped_bits = divmod(start * format.bits_per_sample, 8)
    chunk = content[first_byte : -(-(start + count) * format.bits_per_sample // 8)]
    if format.bits_per_value <= 8:
        skipped = skipped_bits // format.bits_per_value
        values = _values_by_byte(format).take(chunk, axis=0).reshape(-1)
        values = values[skipped : skipped + count * format.values_per_sample]
    else:
        values = _widen(chunk.view(value_type(format)), exponent)
    if not format.is_complex:
        return values
    samples = values.view(np.complex64)
    if format.conjugate:
        np.conjugate(samples, out=samples)
    return samples


def encode(samples: Singles | Complexes, format: SampleFormat, *, deviation: float | None = None) -> bytes:
    """Quantise as a radio with automatic gain would; floats keep their scale. Zeros pad the last byte.

    `deviation` is that of one I or Q value. It is measured unless given: give it to keep one gain
    across the blocks of a long capture.
    """
    if format.is_complex:
        ordered = np.conjugate(samples) if format.conjugate else samples
        values = np.ascontiguousarray(ordered, dtype=np.complex128).view(np.float64)
    else:
        values = samples.real.astype(np.float64)
    if not format.is_packed and value_type(format).kind == "f":
        return values.astype(value_type(format)).tobytes()

    if deviation is None:
        deviation = math.sqrt(np.mean(values**2)) or 1.0
    if format.is_packed:
        levels = np.array(format.code_levels)
        levels *= _OUTER_LEVEL_DEVIATIONS[format.bits_per_value] * deviation / np.abs(levels).max()
        rising = np.argsort(levels)
        thresholds = (levels[rising[1:]] + levels[rising[:-1]]) / 2
        return _pack(rising.astype(np.uint8)[np.searchsorted(thresholds, values)], format)

    dtype = value_type(format)
    rails = np.iinfo(dtype)
    gain = 2 ** (rails.bits - 1) / (_FULL_SCALE_DEVIATIONS * deviation)
    counts: Floats = np.rint(values * gain + _centre(dtype)).clip(rails.min, rails.max)
    return counts.astype(dtype).tobytes()


def _centre(dtype: np.dtype[Any]) -> float:
    return float(np.iinfo(dtype).max / 2) if dtype.kind == "u" else 0.0


def _shifts(format: SampleFormat) -> Bytes:
    """Where each value of a packed byte lies, earliest first."""
    shifts = np.arange(0, 8, format.bits_per_value, dtype=np.uint8)
    return shifts if format.bit_order == "little" else shifts[::-1]


@lru_cache(maxsize=64)
def _values_by_byte(format: SampleFormat) -> Singles:
    every_byte = np.arange(256, dtype=np.uint8)[:, np.newaxis]
    if not format.is_packed:
        return _widen(every_byte.view(value_type(format)), 0)
    levels = np.array(format.code_levels)
    codes = (every_byte >> _shifts(format)) & (len(levels) - 1)
    return _widen(levels[codes], safe_exponent(np.abs(levels).max()))


def _widen(values: NDArray[Any], exponent: int) -> Singles:
    if values.dtype.kind == "u":
        values = values - _centre(values.dtype)
    if exponent:
        # Unlike a product, ldexp needs no factor that may itself be out of range.
        with np.errstate(over="ignore"):
            values = np.ldexp(values, exponent)
    if values.dtype.kind == "f":
        values = np.clip(values, -_LARGEST_VALUE, _LARGEST_VALUE)
    return values.astype(np.float32)


def _pack(codes: Bytes, format: SampleFormat) -> bytes:
    shifts = _shifts(format)
    rows = np.pad(codes, (0, -len(codes) % len(shifts))).reshape(-1, len(shifts))
    packed = np.zeros(len(rows), dtype=np.uint8)
    for column, shift in zip(rows.T, shifts, strict=True):
        packed |= column << shift
    return packed.tobytes()
