"""Sending captures to the GPU in their own encoding, and decoding them there."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import groupby, islice
from typing import NamedTuple

import numpy as np

from millifix.acquisition.cuda.device import Device, DeviceArray
from millifix.numerics.arrays import Singles
from millifix.samples.capture import Capture
from millifix.samples.conditioning import LONGEST_BLOCKS, Layout, lay_out
from millifix.samples.encodings import decode, safe_exponent, value_type
from millifix.samples.format import SampleFormat
from millifix.samples.spikes import blank_spikes
from millifix.signals.gps_l1ca import GPS_L1CA
from millifix.signals.signal import Signal


class Packed(NamedTuple):
    """The part of a capture that is used. Those of one format and layout can share launches."""

    format: SampleFormat
    layout: Layout
    content: bytes
    skipped: int = 0  # samples in the first byte that come before the part


def packed_part(
    capture: Capture, first: int = 0, most_blocks: int = LONGEST_BLOCKS, signal: Signal = GPS_L1CA
) -> Packed:
    """Return the bytes to upload. Huge samples are blanked on the host, and the rest then go as floats."""
    layout = lay_out(capture, first, most_blocks, signal)
    if not capture.format.is_packed:
        samples = capture.samples(first, layout.sample_count)
        if blank_spikes(samples):
            encoding = "cf32_le" if capture.format.is_complex else "rf32_le"
            return Packed(
                replace(capture.format, encoding=encoding, conjugate=False), layout, samples.tobytes()
            )
    bits = capture.format.bits_per_sample
    start, skipped_bits = divmod(first * bits, 8)
    size = -(-(skipped_bits + layout.sample_count * bits) // 8)
    content = np.frombuffer(capture.content, np.uint8, size, start).tobytes()
    return Packed(capture.format, layout, content, skipped_bits // bits)


def unpack(device: Device, captures: Sequence[Packed]) -> DeviceArray:
    """Return complex samples by capture."""
    format = captures[0].format
    layout = captures[0].layout
    size = max(len(capture.content) for capture in captures)
    content = b"".join(capture.content.ljust(size, b"\0") for capture in captures)
    samples = device.empty((len(captures), layout.sample_count), np.complex64)
    device.launch(
        "unpack",
        samples.size,
        device.upload(np.frombuffer(content, np.uint8), np.uint8),
        device.upload(_values_by_byte(format), np.float32),
        device.upload(np.array([(_exponent(each), each.skipped) for each in captures]), np.int64),
        samples,
        layout.sample_count,
        size,
        format.bits_per_value,
        format.values_per_sample,
        0 if format.is_packed else ord(value_type(format).kind),
        format.encoding.endswith("_be"),
        format.is_complex and format.conjugate,
    )
    return samples


def tiles(parts: Iterable[Packed], tile_points: int) -> Iterator[list[Packed]]:
    """Yield the parts in order, in runs of one format and layout that each fit in a tile."""
    for (_, layout), alike in groupby(parts, key=lambda part: (part.format, part.layout)):
        room = max(tile_points // max(layout.size, layout.transform_size), 1)
        while tile := list(islice(alike, room)):
            yield tile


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
