"""One snapshot of a recording, ready to be solved."""

from dataclasses import dataclass

from millifix.hints import DataBits, Hints
from millifix.positioning.observations import Observation
from millifix.positioning.reception import TIMED_S
from millifix.positioning.regions import LONGEST_SPAN_S
from millifix.samples.capture import Capture


@dataclass(frozen=True, kw_only=True)
class RecordedSnapshot:
    """Samples, or a chip's observations, with what the device noted beside them.

    Snapshots with the same `device_id`, or with none, are taken to come from one device.

        snapshot = RecordedSnapshot(content=capture, hints=Hints(captured_at=time), temperature_c=21.5)
    """

    content: Capture | tuple[Observation, ...]
    hints: Hints  # `captured_at` is what the device's clock showed
    device_id: str | None = None
    temperature_c: float | None = None
    battery_v: float | None = None
    search_effort: float | None = None  # None leaves it to whoever solves it
    data_bits: DataBits | None = None
    untimed: bool = False  # the hints' time is too rough to search, and must be decoded from the samples
    undated: bool = False  # no time was given, so that of the hints is only when the snapshot was read
    cell: str | None = None  # the serving cell, as MCC-MNC-AREA-CELL
    access_points: dict[str, float | None] | None = None  # the Wi-Fi heard: dBm, if known, by MAC address
    name: str = ""  # its place in the file, such as "line 12"


def needs_decoding(capture: Capture | None, time_uncertainty_s: float) -> bool:
    """Whether the time is too uncertain to search, and the capture long enough to hold a time of week."""
    return capture is not None and capture.duration_s >= TIMED_S and time_uncertainty_s > LONGEST_SPAN_S
