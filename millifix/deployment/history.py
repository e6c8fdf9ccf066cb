"""What is kept of a device's fixes, to learn from."""

import base64
import math
import zlib
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol, Self

import numpy as np

from millifix.constants import L1_HZ
from millifix.geodesy.wgs84 import EQUATORIAL_RADIUS_M
from millifix.navigation.timing import EXACT_TIME_S
from millifix.numerics.arrays import Floats, Mask
from millifix.outcome import Fix
from millifix.samples.format import SampleFormat

# A tuning-fork crystal is fastest near this temperature, and slows by the square of the difference from it.
_TURNOVER_C = 25.0


class DeviceReading(NamedTuple):
    """What a device noted beside a snapshot."""

    read_at_s: float  # its clock, in Unix time
    temperature_c: float | None = None
    # The integral over its readings so far of (temperature - turnover)², by which a watch crystal loses time.
    exposure_c2_s: float = 0.0

    def followed_by(self, read_at_s: float, temperature_c: float | None) -> "DeviceReading":
        squares = [(c - _TURNOVER_C) ** 2 for c in (self.temperature_c, temperature_c) if c is not None]
        elapsed_s = max(read_at_s - self.read_at_s, 0.0)
        gained_c2_s = elapsed_s * sum(squares) / len(squares) if squares else 0.0
        return DeviceReading(read_at_s, temperature_c, self.exposure_c2_s + gained_c2_s)


class PastFix(NamedTuple):
    """The service stores these as rows of numbers, so the fields must keep their order."""

    time_s: float  # the true time, in Unix time
    clock_error_s: float  # the true time less the device's
    time_sigma_s: float
    latitude_deg: float
    longitude_deg: float
    height_m: float
    accuracy_m: float
    vertical_accuracy_m: float
    speed_m_per_s: float
    offset_hz: float | None
    temperature_c: float | None
    exposure_c2_s: float

    @classmethod
    def of(cls, fix: Fix, reading: DeviceReading) -> Self:
        return cls(
            time_s=fix.time.timestamp(),
            clock_error_s=fix.time.timestamp() - reading.read_at_s,
            time_sigma_s=fix.time_accuracy_s,
            latitude_deg=fix.latitude_deg,
            longitude_deg=fix.longitude_deg,
            height_m=fix.height_m,
            accuracy_m=fix.accuracy_m,
            vertical_accuracy_m=fix.vertical_accuracy_m,
            speed_m_per_s=math.hypot(*fix.velocity_enu_m_per_s or ()),
            offset_hz=fix.frequency_offset_hz,
            temperature_c=reading.temperature_c,
            exposure_c2_s=reading.exposure_c2_s,
        )

    @property
    def read_at_s(self) -> float:
        return self.time_s - self.clock_error_s


class FixHistory:
    """Fixes as a table, with a row for each and NaN for None."""

    def __init__(self, table: Floats) -> None:
        self.table = table

    @classmethod
    def of(cls, fixes: Iterable[PastFix]) -> Self:
        return cls(np.array(list(fixes), float).reshape(-1, len(PastFix._fields)))

    @classmethod
    def from_text(cls, text: str) -> Self:
        return cls(np.frombuffer(base64.b64decode(text), "<f8").reshape(-1, len(PastFix._fields)))

    def to_text(self) -> str:
        return base64.b64encode(self.table.astype("<f8").tobytes()).decode()

    def __len__(self) -> int:
        return len(self.table)

    def __getitem__(self, row: int) -> PastFix:
        values: list[Any] = [None if math.isnan(value) else value for value in self.table[row].tolist()]
        return PastFix(*values)

    def column(self, name: str) -> Floats:
        return self.table[:, PastFix._fields.index(name)]

    def in_order(self) -> "FixHistory":
        return FixHistory(self.table[np.argsort(self.column("time_s"), kind="stable")])

    def exactly_timed(self) -> Mask:
        """The others' times were solved from their ranges, and are good to tens of milliseconds."""
        return self.column("time_sigma_s") < EXACT_TIME_S

    def places_m(self) -> Floats:
        """As points on a sphere, which is near enough for comparing distances."""
        latitudes_rad = np.radians(self.column("latitude_deg"))
        longitudes_rad = np.radians(self.column("longitude_deg"))
        across = np.cos(latitudes_rad)
        units = (across * np.cos(longitudes_rad), across * np.sin(longitudes_rad), np.sin(latitudes_rad))
        places_m: Floats = EQUATORIAL_RADIUS_M * np.column_stack(units)
        return places_m


class Place(Protocol):
    @property
    def latitude_deg(self) -> float: ...

    @property
    def longitude_deg(self) -> float: ...


def distance_m(first: Place, second: Place) -> float:
    """On a flat map, which is good for nearby places and shows distant ones to be distant."""
    east_deg = math.remainder(second.longitude_deg - first.longitude_deg, 360)
    east_deg *= math.cos(math.radians((first.latitude_deg + second.latitude_deg) / 2))
    return EQUATORIAL_RADIUS_M * math.radians(math.hypot(second.latitude_deg - first.latitude_deg, east_deg))


@dataclass(frozen=True, kw_only=True)
class ProvenFormat:
    """A format that has given a fix, with any fields that the signal showed to be misstated."""

    digest: int | None = None  # of the format as it was stated
    misstated: dict[str, Any] = field(default_factory=dict, hash=False)
    corrections: dict[str, Any] = field(default_factory=dict, hash=False)

    @classmethod
    def of(cls, stated: SampleFormat, corrections: dict[str, Any]) -> Self:
        misstated = {name: getattr(stated, name) for name in corrections}
        return cls(digest=_digest(stated), misstated=misstated, corrections=corrections)

    def proves(self, stated: SampleFormat) -> bool:
        return self.digest == _digest(stated)

    def corrects(self, stated: SampleFormat) -> bool:
        is_alike = all(getattr(stated, name) == value for name, value in self.misstated.items())
        return bool(self.corrections) and is_alike


def _digest(format: SampleFormat) -> int:
    """Those that are stored were made before a format had a centre frequency."""
    return zlib.crc32(repr(format).replace(f", centre_frequency_hz={L1_HZ}", "").encode())
