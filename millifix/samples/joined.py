"""A capture and its other bands as one run of bytes, which is how they are stored and sent to a worker."""

from collections.abc import Sequence
from dataclasses import dataclass

from millifix.samples.capture import Capture
from millifix.samples.format import SampleFormat


@dataclass(frozen=True)
class JoinedBand:
    """One of the other bands, whose samples follow those of the one before."""

    format: SampleFormat
    size_bytes: int


def joined_samples(capture: Capture) -> bytes:
    if not capture.other_bands:
        return capture.content
    return b"".join(each.content for each in (capture, *capture.other_bands))


def joined_bands(capture: Capture) -> tuple[JoinedBand, ...]:
    return tuple(JoinedBand(each.format, len(each.content)) for each in capture.other_bands)


def split_capture(samples: bytes, format: SampleFormat, bands: Sequence[JoinedBand]) -> Capture:
    """Undo `joined_samples`."""
    if not bands:
        return Capture(samples, format)
    first_size = len(samples) - sum(band.size_bytes for band in bands)
    start = first_size
    others = []
    for band in bands:
        others.append(Capture(samples[start : start + band.size_bytes], band.format))
        start += band.size_bytes
    return Capture(samples[:first_size], format, tuple(others))
