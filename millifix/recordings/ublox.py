"""u-blox logs of RXM-MEASX, RXM-RAWX or RXM-RAW. Other messages supply only the week, never a position."""

from collections.abc import Callable, Container, Iterable, Iterator
from contextlib import suppress
from datetime import UTC, datetime
from itertools import chain, islice
from typing import Any, NamedTuple

from millifix.assistance.ublox import checksum
from millifix.constants import SPEED_OF_LIGHT_M_PER_S
from millifix.orbits.time import WEEK_S, GpsTime
from millifix.recordings import rtcm_logs
from millifix.recordings.chips import measurement, one_a_satellite
from millifix.recordings.entries import Item, RawEntry, Rejected, Skipped
from millifix.recordings.sources import Damaged, Head, Source
from millifix.recordings.unreadable import COMPACT_UBLOX, compact_ublox_advice
from millifix.signals.other_carriers import BEIDOU_B1I, GLONASS_G1

_SYNC = b"\xb5\x62"
_MEASX = b"\x02\x14"
_RAWX = b"\x02\x15"
_RAW = b"\x02\x10"  # of the sixth generation and before
_DATED = (_RAWX, _RAW, b"\x01\x20", b"\x01\x07")  # and NAV-TIMEGPS and NAV-PVT
_SYSTEMS = {0: "G", 2: "E", 3: "C", 5: "J", 6: "R"}  # by gnssId
# By gnssId and sigId. L1 C/A, E1-C, E1-B, B1C's pilot and data, and QZSS's L1 C/A need no name.
_SIGNALS: dict[tuple[int, int], str | None] = {
    **dict.fromkeys([(0, 0), (2, 0), (2, 1), (3, 5), (3, 6), (5, 0)]),
    (3, 0): BEIDOU_B1I.name,
    (3, 1): BEIDOU_B1I.name,
    (6, 0): GLONASS_G1.name,
}
# A Doppler in hertz over the same in metres a second is 5.2 or more near L1, and 4.3 or less on other bands.
_LEAST_CYCLES_PER_M = 4.7
_SLOWEST_TOLD_M_PER_S = 1.0  # below this, the two fields are too coarse to give that ratio
_LONGEST_FRAME = 8192
_MOST_TRIED = 500  # frames in which to find one of NAV or RXM, before a file is taken for something else
_WORST_TIME_MS = 4000  # the field saturates just above this, while the chip has no time
_MOST_HELD = 600  # epochs that wait for the chip to learn the time: minutes, where a cold start takes one


class _Epoch(NamedTuple):
    name: str
    clock_s: float  # GPS time of week, or since the chip started if it has no time
    is_timed: bool
    measurements: list[dict[str, Any]]


def recognises(head: Head) -> bool:
    if head.content.startswith((_SYNC + _MEASX, _SYNC + _RAWX)):
        return True
    frames = islice(_frames([head.content]), _MOST_TRIED)
    return any(frame[2] in (1, 2) and _is_sound(frame) for frame in frames)


def read(source: Source) -> Iterator[Item]:
    """A base station may log its observations as RTCM 3, among other messages of UBX."""
    if not any(sound_frames(source.chunks(), (_MEASX, _RAWX, _RAW))) and rtcm_logs.recognises(source.head()):
        return rtcm_logs.read(source)
    return read_frames(source.chunks)


def first_time(chunks: Iterable[bytes]) -> GpsTime | None:
    return next((time for message in _messages(chunks, _DATED) if (time := _time_of(message))), None)


def sound_frames(chunks: Iterable[bytes], kinds: Container[bytes]) -> Iterator[bytes]:
    return (frame for frame in _frames(chunks) if frame[2:4] in kinds and _is_sound(frame))


def read_frames(chunks: Callable[[], Iterable[bytes]]) -> Iterator[Item]:
    """Give an entry for each epoch. `chunks` gives the bytes afresh for each pass."""
    known = first_time(chunks())
    for kind in (_MEASX, _RAWX, _RAW):
        is_found = False
        for item in _dated(_epochs(chunks(), kind), known):
            is_found = True
            yield item
        if is_found:
            return
    if frame := next(sound_frames(chunks(), COMPACT_UBLOX), None):
        name = COMPACT_UBLOX[frame[2:4]]
        raise Damaged(f"This u-blox log has RXM-{name} and no RXM-MEASX. {compact_ublox_advice(name)}")
    raise Damaged(
        "This u-blox log has no RXM-MEASX message, nor RXM-RAWX, or ends within the first. "
        "Enable one on the receiver, and record again."
    )


def _epochs(chunks: Iterable[bytes], kind: bytes) -> Iterator[_Epoch | Rejected]:
    readers = {_MEASX: ("MEASX", _measx_epoch), _RAWX: ("RAWX", _rawx_epoch), _RAW: ("RAW", _raw_epoch)}
    label, read_epoch = readers[kind]
    for number, message in enumerate(_messages(chunks, (kind,)), 1):
        name = f"{label} {number}"
        epoch = None if message is None else read_epoch(name, message)
        is_sound = epoch is not None and 0 <= epoch.clock_s <= 8 * WEEK_S  # all that MEASX's counter holds
        yield epoch if epoch and is_sound else Rejected(name, "It is damaged. Copy the log again.")


def _dated(epochs: Iterable[_Epoch | Rejected], known: GpsTime | None) -> Iterator[Item]:
    timeline = _Timeline(known)
    for epoch in epochs:
        if isinstance(epoch, Rejected):
            yield epoch
        elif epoch.is_timed:
            yield from timeline.add_timed(epoch)
        else:
            yield from timeline.add_untimed(epoch)
    yield from timeline.count_forwards()


class _Timeline:
    """An epoch with no time is counted back from when the chip learned it, or else on from the first."""

    def __init__(self, known: GpsTime | None) -> None:
        self._known = known  # any time in the log, which gives the week
        self._held: list[_Epoch] = []
        self._elapsed_s = 0.0  # from the first epoch, or the last with a time, to the last given out
        self._timed_s: float | None = None
        self._previous: _Epoch | None = None

    def add_timed(self, epoch: _Epoch) -> Iterator[Item]:
        held = self._held
        # The clock jumps as it is set, so the step between the last two epochs stands for that one.
        step_s = held[-1].clock_s - held[-2].clock_s if len(held) > 1 else 1.0
        for each in held:
            yield self._entry(each, epoch.clock_s - step_s - (held[-1].clock_s - each.clock_s))
        held.clear()
        self._timed_s = epoch.clock_s
        self._elapsed_s = 0.0
        self._previous = epoch
        yield self._entry(epoch, epoch.clock_s)

    def add_untimed(self, epoch: _Epoch) -> Iterator[Item]:
        if len(self._held) >= _MOST_HELD or (self._held and epoch.clock_s < self._held[-1].clock_s):
            yield from self.count_forwards()
        self._held.append(epoch)

    def count_forwards(self) -> Iterator[Item]:
        for epoch in self._held:
            if self._previous and not self._previous.is_timed:
                # A restart sets the clock back.
                self._elapsed_s += max(epoch.clock_s - self._previous.clock_s, 0.0)
            self._previous = epoch
            yield self._entry(epoch, None if self._timed_s is None else self._timed_s + self._elapsed_s)
        self._held.clear()

    def _entry(self, epoch: _Epoch, seconds_of_week: float | None) -> Item:
        fields: dict[str, Any] = {"measurements": epoch.measurements}
        if not epoch.measurements:
            return Skipped(epoch.name, "The chip had locked on no signal that can be used.")
        if seconds_of_week is None:
            return RawEntry(epoch.name, fields, elapsed_s=self._elapsed_s)
        if self._known is None:
            return RawEntry(epoch.name, fields, seconds_of_week=seconds_of_week)
        self._known = self._known.nearest_with(seconds_of_week)
        return RawEntry(epoch.name, {"captured_at": self._known.to_utc()} | fields)


def _messages(chunks: Iterable[bytes], kinds: tuple[bytes, ...]) -> Iterator[Any]:
    """Give None for a damaged one. Only the wanted frames are parsed, which is most of the cost."""
    import pyubx2  # slow to load, and few recordings need it

    for frame in _frames(chunks):
        if frame[2:4] in kinds and len(frame) != 8:  # with no payload, it only asks for the message
            try:
                yield pyubx2.UBXReader.parse(frame) if _is_sound(frame) else None
            except (pyubx2.UBXParseError, pyubx2.UBXMessageError, pyubx2.UBXTypeError):
                yield None


def _is_sound(frame: bytes) -> bool:
    return checksum(frame[2:-2]) == frame[-2:]


def _frames(chunks: Iterable[bytes]) -> Iterator[bytes]:
    held = b""
    for chunk in chain(chunks, [None]):
        held = held + (chunk or b"")
        at = 0
        while (at := held.find(_SYNC, at)) >= 0 and at + 6 <= len(held):
            end = at + 8 + int.from_bytes(held[at + 4 : at + 6], "little")
            if end - at <= _LONGEST_FRAME:
                if end <= len(held):
                    yield held[at:end]
                elif chunk is not None:  # at the file's end, whole frames may follow a false start
                    break
            at += 2  # not to its end, in case its length was damaged
        held = held[at:] if at >= 0 else held[-1:]


def _time_of(message: Any) -> GpsTime | None:
    with suppress(ValueError, OverflowError):
        if getattr(message, "week", 0) > 0 and getattr(message, "weekValid", 1):
            is_rawx = message.identity == "RXM-RAWX"
            return GpsTime.from_week(
                message.week, (message.rcvTow if is_rawx else message.iTOW / 1e3) % WEEK_S
            )
        if getattr(message, "validDate", 0):
            return GpsTime.from_utc(datetime(message.year, message.month, message.day, tzinfo=UTC))
    return None


def _measx_epoch(name: str, message: Any) -> _Epoch:
    fields = ("gnssId", "svId", "cNo", "dopplerHz", "dopplerMS", "codePhase")
    rows = list(_repeated(message, message.numSv, fields))
    # A dual-band receiver lists a satellite once for each band, and does not say which is which.
    on_l1 = [_is_near_l1(doppler_hz, doppler_m_per_s) for *_, doppler_hz, doppler_m_per_s, _ in rows]
    is_dual_band = False in on_l1
    found = []
    for (system, number, cn0_db_hz, doppler_hz, _, phase_ms), is_on_l1 in zip(rows, on_l1, strict=True):
        if (is_on_l1 or not is_dual_band) and (system, 0) in _SIGNALS and 0 < number < 64:
            found.append(_measurement(system, 0, number, phase_ms % 1 / 1e3, 1e-3, doppler_hz, cn0_db_hz))
    is_timed = message.towSet != 0 and message.gpsTOWacc <= _WORST_TIME_MS
    return _Epoch(name, message.gpsTOW / 1e3, is_timed, one_a_satellite(found))


def _is_near_l1(doppler_hz: float, doppler_m_per_s: float) -> bool | None:
    """None if the Doppler is too small to tell."""
    if abs(doppler_m_per_s) < _SLOWEST_TOLD_M_PER_S:
        return None
    return abs(doppler_hz / doppler_m_per_s) > _LEAST_CYCLES_PER_M


def _rawx_epoch(name: str, message: Any) -> _Epoch:
    is_timed = message.week > 0
    ambiguity_s = 1.0 if is_timed else 1e-3
    found = []
    for system, signal, number, is_valid, cn0_db_hz, doppler_hz, pseudorange_m in _repeated(
        message, message.numMeas, ("gnssId", "sigId", "svId", "prValid", "cno", "doMes", "prMes")
    ):
        if is_valid and (system, signal) in _SIGNALS and 0 < number < 64:  # GLONASS's unknown slot is 255
            range_s = pseudorange_m / SPEED_OF_LIGHT_M_PER_S
            found.append(_measurement(system, signal, number, range_s, ambiguity_s, doppler_hz, cn0_db_hz))
    return _Epoch(name, message.rcvTow, is_timed, one_a_satellite(found))


def _raw_epoch(name: str, message: Any) -> _Epoch:
    is_timed = message.week > 0
    ambiguity_s = 1.0 if is_timed else 1e-3
    found = []
    for number, quality, cn0_db_hz, doppler_hz, pseudorange_m in _repeated(
        message, message.numSV, ("sv", "mesQI", "cno", "doMes", "prMes")
    ):
        if quality >= 4 and 0 < number <= 32:  # from 4, the pseudorange and Doppler are good
            range_s = pseudorange_m / SPEED_OF_LIGHT_M_PER_S
            found.append(_measurement(0, 0, number, range_s, ambiguity_s, doppler_hz, cn0_db_hz))
    return _Epoch(name, message.iTOW / 1e3, is_timed, one_a_satellite(found))


def _repeated(message: Any, count: int, names: tuple[str, ...]) -> Iterator[list[Any]]:
    return ([getattr(message, f"{name}_{k:02}") for name in names] for k in range(1, count + 1))


def _measurement(
    system: int,
    signal: int,
    number: int,
    pseudorange_s: float,
    ambiguity_s: float,
    doppler_hz: float,
    cn0_db_hz: float,
) -> dict[str, Any]:
    satellite = f"{_SYSTEMS[system]}{number:02}"
    return measurement(satellite, _SIGNALS[system, signal], pseudorange_s, ambiguity_s, doppler_hz, cn0_db_hz)
