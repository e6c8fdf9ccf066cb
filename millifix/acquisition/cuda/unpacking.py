"""Sending captures to the GPU in their own encoding, and decoding them there."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from millifix.acquisition.cuda.device import Device, DeviceArray
from millifix.numerics.arrays import Singles
from millifix.samples.capture import Capture
from millifix.samples.conditioning import Layout, lay_out
from millifix.samples.encodings import decode, safe_exponent, value_type
from millifix.samples.format import SampleFormat
from millifix.samples.spikes import blank_spikes


class Packed(NamedTuple):
    """The part of a capture that is used. Those of one format and layout can share launches."""

    format: SampleFormat
    layout: Layout
    content: bytes


def packed_part(capture: Capture) -> Packed:
    """Return the bytes to upload. Huge samples are blanked on the host, and the rest then go as floats."""
    layout = lay_out(capture)
    if not capture.format.is_packed:
        samples = capture.samples(0, layout.sample_count)
        if blank_spikes(samples):
            encoding = "cf32_le" if capture.format.is_complex else "rf32_le"
            return Packed(
                replace(capture.format, encoding=encoding, conjugate=False), layout, samples.tobytes()
            )
    size = -(-layout.sample_count * capture.format.bits_per_sample // 8)
    return Packed(capture.format, layout, np.frombuffer(capture.content, np.uint8, size).tobytes())


def unpack(device: Device, captures: Sequence[Packed]) -> DeviceArray:
    """Return complex samples by capture."""
    format, layout, content = captures[0]
    samples = device.empty((len(captures), layout.sample_count), np.complex64)
    device.launch(
        "unpack",
        samples.size,
        device.upload(np.frombuffer(b"".join(capture.content for capture in captures), np.uint8), np.uint8),
        device.upload(_values_by_byte(format), np.float32),
        device.upload(np.array([_exponent(capture) for capture in captures]), np.int64),
        samples,
        layout.sample_count,
        len(content),
        format.bits_per_value,
        format.values_per_sample,
        0 if format.is_packed else ord(value_type(format).kind),
        format.encoding.endswith("_be"),
        format.is_complex and format.conjugate,
    )
    return samples


def _values_by_byte(format: SampleFormat) -> Singles:
    if format.bits_per_value > 8:
        return np.zeros(1, np.float32)
    every_byte = np.arange(256, dtype=np.uint8)
    count = 256 * 8 // format.bits_per_sample
    return decode(every_byte, replace(format, conjugate=False), start=0, count=count).view(np.float32)


def _exponent(capture: Packed) -> int:
    if capture.format.bits_per_value <= 16:
        return 0
    values = np.frombuffer(capture.content, value_type(capture.format))
    return safe_exponent(max(float(values.max()), -float(values.min())))
