"""One snapshot of a recording, ready to be solved."""

from dataclasses import dataclass

from millifix.hints import DataBits, Hints
from millifix.positioning.observations import Observation
from millifix.positioning.reception import TIMED_S
from millifix.positioning.regions import LONGEST_SPAN_S
from millifix.samples.capture import Capture


@dataclass(frozen=True, kw_only=True)
class RecordedSnapshot:
    """One snapshot of a recording: samples or a chip's measurements, with what the device noted beside them.

    `read_recording` yields these. To pass your own file format to `locate_many`, create them yourself:

    ```python
    snapshot = RecordedSnapshot(content=capture, hints=Hints(captured_at=time), temperature_c=21.5)
    ```

    Attributes:
        content: The samples, or a GNSS chip's measurements.
        hints: Their `captured_at` is the time that the device's clock showed.
        device_id: Snapshots with the same id, or with none, are treated as coming from one device.
        temperature_c: The temperature that the device reported.
        battery_v: The battery voltage that the device reported.
        search_effort: The `effort` for this snapshot. If it is None, the solver's own `effort` applies.
        data_bits: Navigation bits that are known in advance.
        untimed: True if the hints' time is too rough to search, and must be decoded from the samples.
        undated: True if no time was given, so that the hints' time is only when the snapshot was read.
        cell: The serving mobile cell, as `MCC-MNC-AREA-CELL`.
        access_points: The Wi-Fi access points that were heard, by MAC address, with their levels in dBm if
            known.
        name: The snapshot's place in the file, such as `line 12`.
    """

    content: Capture | tuple[Observation, ...]
    hints: Hints
    device_id: str | None = None
    temperature_c: float | None = None
    battery_v: float | None = None
    search_effort: float | None = None
    data_bits: DataBits | None = None
    untimed: bool = False
    undated: bool = False
    cell: str | None = None
    access_points: dict[str, float | None] | None = None
    name: str = ""


def needs_decoding(capture: Capture | None, time_uncertainty_s: float) -> bool:
    """Whether the time is too uncertain to search, and the capture long enough to hold a time of week."""
    return capture is not None and capture.duration_s >= TIMED_S and time_uncertainty_s > LONGEST_SPAN_S
