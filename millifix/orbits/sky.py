"""The solver's view of the orbits: a store of records, and the satellites at one instant."""

import math
import struct
from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np

from millifix.constants import L1_HZ, L2_HZ, L5_HZ
from millifix.errors import InputError, require_finite, require_within
from millifix.files import FileSource
from millifix.numerics.arrays import Floats, Integers, Mask
from millifix.orbits.clones import drop_clones
from millifix.orbits.ephemeris import TOLD_SIGNALS, Ephemeris, Klobuchar
from millifix.orbits.nanu import Outage
from millifix.orbits.propagation import ELEMENTS, Table, elements_table, propagate
from millifix.orbits.rinex import Navigation, read_navigation
from millifix.orbits.selection import (
    VALIDITY,
    choosable,
    choose,
    satellite_key,
    satellite_name,
    table_order,
    validity_table,
)
from millifix.orbits.time import GpsTime
from millifix.orbits.vote import outvoted

_FORMAT = b"MFXORB07"  # change it with ELEMENTS or VALIDITY
_HEADER = struct.Struct("<8sIII8d")  # format, records, outages, whether an ionosphere follows, its terms
_OUTAGE = struct.Struct("<3sqq")

_KEPT_SKIES = 4  # one snapshot asks for its hinted and its guessed time again and again


@lru_cache(maxsize=32)
def _names(keys: tuple[int, ...]) -> tuple[str, ...]:
    return tuple(map(satellite_name, keys))


@lru_cache(maxsize=32)
def _rows(satellites: tuple[str, ...]) -> Mapping[str, int]:
    return {name: row for row, name in enumerate(satellites)}


@cache
def unsent_signals(bits: int) -> frozenset[str]:
    return frozenset(name for bit, name in enumerate(TOLD_SIGNALS) if bits >> bit & 1)


class States(NamedTuple):
    """One row a satellite. Each is in the Earth-fixed frame of its own instant."""

    position_ecef_m: Floats
    velocity_ecef_m_per_s: Floats
    clock_s: Floats  # ahead of system time, with relativity, less the group delay
    clock_rate: Floats


@dataclass(frozen=True, eq=False, slots=True)
class Sky:
    """Every satellite that has an orbit at `time`, healthy or not, above the horizon or not."""

    time: GpsTime
    satellites: tuple[str, ...]
    healthy: Mask
    age_s: Floats  # time minus toe
    range_error_m: Floats  # one sigma, of orbit and clock together
    ionosphere: Klobuchar | None
    elements: Table = field(repr=False)
    carrier_hz: float = L1_HZ  # whose group delays and ionosphere its ranges have

    def __len__(self) -> int:
        return len(self.satellites)

    @property
    def rows(self) -> Mapping[str, int]:
        return _rows(self.satellites)

    @property
    def unsent(self) -> dict[str, frozenset[str]]:
        """By satellite: the signals that its record flags, or of which it shows no sign."""
        return dict(zip(self.satellites, map(unsent_signals, self.elements["unsent"].tolist()), strict=True))

    def take(self, rows: Integers) -> "Sky":
        """Return these rows, in this order."""
        rows = np.asarray(rows, np.int64)
        return Sky(
            self.time,
            tuple([self.satellites[row] for row in rows.tolist()]),
            self.healthy[rows],
            self.age_s[rows],
            self.range_error_m[rows],
            self.ionosphere,
            self.elements.take(rows),
            self.carrier_hz,
        )

    def on_carrier(self, carrier_hz: float) -> "Sky":
        """Return L1's sky as it is at another carrier. B1I and G1 keep the records' own group delays."""
        if carrier_hz == self.carrier_hz:
            return self
        elements = self.elements.copy()
        if carrier_hz == L5_HZ:
            elements["group_delay_s"] = elements["l5_group_delay_s"]
        elif carrier_hz == L2_HZ:  # IS-GPS-200, 20.3.3.3.3.2
            elements["group_delay_s"] *= (L1_HZ / L2_HZ) ** 2
        return replace(self, elements=elements, carrier_hz=carrier_hz)

    def states(self, offset_s: float | Floats = 0.0) -> States:
        """Propagate the same records to `time + offset_s`, given one offset or one for each row."""
        offsets_s = np.empty(len(self.satellites))
        offsets_s[:] = offset_s + self.time.fraction_s
        return States(*propagate(self.elements, self.time.whole_s, offsets_s))


def merge_navigation(files: Sequence[Navigation]) -> tuple[list[Ephemeris], Klobuchar | None]:
    """Return the arguments of `Orbits`. A cloned record may show only beside another file's original."""
    ionosphere = next((file.ionosphere for file in reversed(files) if file.ionosphere), None)
    return drop_clones(record for file in files for record in file.records), ionosphere


class Orbits:
    """The satellites' orbits, as an immutable set of broadcast ephemeris records.

    A capture is too short to hold the satellites' own messages, so every fix needs the orbits of its day from
    elsewhere. `Orbits.from_files` reads them from RINEX navigation files, which archives publish daily. One
    `Orbits` may cover many days. Each fix uses the best record of each satellite, which must be within four
    hours of the time of the fix.

    Args:
        records: The records that `read_navigation` returns. A record is left out if its satellite's other
            records show it to be false.
        ionosphere: The model that `read_navigation` returns. Without it, fixes are less accurate.
        outages: Periods during which a satellite counts as unhealthy.

    Examples:
        >>> navigation = read_navigation("brdc.rnx.gz")
        >>> orbits = Orbits(navigation.records, navigation.ionosphere)
        >>> 0 < len(orbits) <= len(navigation.records)
        True
    """

    __slots__ = (
        "_carrier_hz",
        "_elements",
        "_ionosphere",
        "_outages",
        "_skies",
        "_validity",
        "_with_glonass",
    )

    def __init__(
        self,
        records: Iterable[Ephemeris],
        ionosphere: Klobuchar | None = None,
        outages: Iterable[Outage] = (),
    ) -> None:
        ordered = sorted(dict.fromkeys(records), key=table_order)
        elements = elements_table(ordered)
        validity = validity_table(ordered)
        kept = ~outvoted(elements, validity)
        self._fill(elements[kept], validity[kept], ionosphere, outages)

    def _fill(
        self, elements: Table, validity: Table, ionosphere: Klobuchar | None, outages: Iterable[Outage]
    ) -> None:
        elements.flags.writeable = False
        validity.flags.writeable = False
        self._elements = elements
        self._validity = validity
        self._ionosphere = ionosphere
        self._outages = tuple(outages)
        self._with_glonass = False
        self._carrier_hz = L1_HZ
        self._skies: dict[GpsTime, Sky] = {}

    @classmethod
    def _from_tables(
        cls, elements: Table, validity: Table, ionosphere: Klobuchar | None, outages: Iterable[Outage]
    ) -> "Orbits":
        orbits = cls.__new__(cls)
        orbits._fill(elements, validity, ionosphere, outages)
        return orbits

    @classmethod
    def from_files(cls, *contents: FileSource) -> "Orbits":
        """Read and merge RINEX navigation files, compressed or not.

        Each argument is a path, bytes or a binary file. If several files have a model of the ionosphere, the
        last file's model is used.

        Examples:
            >>> orbits = Orbits.from_files("brdc.rnx.gz")
            >>> len(orbits) > 0
            True
        """
        return cls(*merge_navigation([read_navigation(content) for content in contents]))

    @classmethod
    def from_bytes(cls, content: bytes) -> "Orbits":
        """Unpack orbits that `to_bytes` packed in the same release of Millifix."""
        if len(content) >= _HEADER.size:
            layout, count, outage_count, has_ionosphere, *terms = _HEADER.unpack_from(content)
            middle = _HEADER.size + count * ELEMENTS.itemsize
            end = middle + count * VALIDITY.itemsize
            if layout == _FORMAT and len(content) == end + outage_count * _OUTAGE.size:
                return cls._from_tables(
                    np.frombuffer(content, ELEMENTS, count, _HEADER.size),
                    np.frombuffer(content, VALIDITY, count, middle),
                    Klobuchar(tuple(terms[:4]), tuple(terms[4:])) if has_ionosphere else None,
                    (Outage(name.decode(), *span) for name, *span in _OUTAGE.iter_unpack(content[end:])),
                )
        raise InputError("These orbits are damaged or from another release. Run the same release throughout.")

    def to_bytes(self) -> bytes:
        """Pack the orbits to send to another process. Do not store the bytes: their layout may change."""
        model = self._ionosphere
        terms = (*model.alpha, *model.beta) if model else (0.0,) * 8
        header = _HEADER.pack(_FORMAT, len(self), len(self._outages), model is not None, *terms)
        outages = (_OUTAGE.pack(name.encode(), start_s, end_s) for name, start_s, end_s in self._outages)
        return b"".join([header, self._elements.tobytes(), self._validity.tobytes(), *outages])

    def __len__(self) -> int:
        return len(self._elements)

    @property
    def ionosphere(self) -> Klobuchar | None:
        return self._ionosphere

    def overlaid(self, other: "Orbits") -> "Orbits":
        """Return these orbits, with `other` replacing each satellite that it has, and the ionosphere."""
        kept = ~np.isin(self._validity["satellite"], other._validity["satellite"])
        validity = np.concatenate([self._validity[kept], other._validity])
        elements = np.concatenate([self._elements[kept], other._elements])
        rows = np.argsort(validity["satellite"], kind="stable")
        ionosphere = other._ionosphere or self._ionosphere
        return self._from_tables(elements[rows], validity[rows], ionosphere, self._outages + other._outages)

    def joined(self, others: Sequence["Orbits"]) -> "Orbits":
        """Return these records together with those of `others`, and the first ionosphere among them."""
        parts = [self, *others]
        validity = np.concatenate([each._validity for each in parts])
        elements = np.concatenate([each._elements for each in parts])
        rows = np.lexsort((validity["toe_s"], validity["satellite"]))
        ionosphere = next(filter(None, (each._ionosphere for each in parts)), None)
        outages = dict.fromkeys(outage for each in parts for outage in each._outages)
        return self._from_tables(elements[rows], validity[rows], ionosphere, outages)

    def around(self, time: GpsTime, span_s: float) -> "Orbits":
        """Return only the records that a fix within `span_s` either side of `time` could use."""
        require_finite("span_s", span_s)
        require_within("span_s", span_s, 0, math.inf)
        first_s = time.whole_s - math.ceil(span_s)
        last_s = time.whole_s + math.ceil(span_s)
        rows = np.flatnonzero(choosable(self._validity, first_s, last_s))
        outages = (outage for outage in self._outages if outage.start_s <= last_s and outage.end_s >= first_s)
        return self._from_tables(
            self._elements.take(rows), self._validity.take(rows), self._ionosphere, outages
        )

    def with_glonass(self) -> "Orbits":
        """Return a copy in which `sky_at` includes GLONASS, which has no signal at 1575.42 MHz."""
        orbits = self.on_carrier(self._carrier_hz)
        orbits._with_glonass = True
        return orbits

    def on_carrier(self, carrier_hz: float) -> "Orbits":
        """Return a copy in which `sky_at` gives the group and ionospheric delays of this carrier."""
        orbits = self._from_tables(self._elements, self._validity, self._ionosphere, self._outages)
        orbits._with_glonass = self._with_glonass
        orbits._carrier_hz = carrier_hz
        return orbits

    def sky_at(self, time: GpsTime) -> Sky:
        """Choose each satellite's best record for this time. The satellites are sorted by name."""
        if (sky := self._skies.get(time)) is None:
            if len(self._skies) >= _KEPT_SKIES:
                self._skies = {}
            sky = self._choose_sky(time).on_carrier(self._carrier_hz)
            self._skies[time] = sky
        return sky

    def nearest_time(self, time: GpsTime) -> GpsTime | None:
        """Return the reference time of the nearest record, however far off, or None if there is none."""
        toes_s = self._validity["toe_s"]
        return GpsTime(int(toes_s[np.abs(toes_s - time.whole_s).argmin()])) if len(toes_s) else None

    def carried_to(self, time: GpsTime, satellites: Sequence[str]) -> Sky:
        """Each satellite's nearest record however old, which is good for Dopplers and not for ranges.

        The rows are in the order given. A satellite with no record is left out.
        """
        keys = self._validity["satellite"]
        toes_s = self._validity["toe_s"]
        rows = {}
        for name in satellites:
            key = satellite_key(name)
            first = bisect_left(keys, key)
            end = bisect_right(keys, key)
            later = bisect_left(toes_s, time.whole_s, first, end)
            if near := range(max(later - 1, first), min(later + 1, end)):
                rows[name] = min(near, key=lambda row: abs(toes_s[row] - time.whole_s))
        chosen = np.array(list(rows.values()), np.int64)
        age_s = (time.whole_s - toes_s[chosen]).astype(float)
        unfit = np.zeros(len(chosen), bool)
        errors_m = np.full(len(chosen), math.inf)
        return Sky(time, tuple(rows), unfit, age_s, errors_m, self._ionosphere, self._elements.take(chosen))

    def _choose_sky(self, time: GpsTime) -> Sky:
        rows, keys, healthy, age_s, range_error_m = choose(
            self._validity, time.whole_s, time.fraction_s, self._with_glonass
        )
        satellites = _names(tuple(keys.tolist()))
        for satellite, start_s, end_s in self._outages:
            if start_s <= time.whole_s <= end_s and satellite in satellites:
                healthy[satellites.index(satellite)] = False
        return Sky(
            time, satellites, healthy, age_s, range_error_m, self._ionosphere, self._elements.take(rows)
        )
