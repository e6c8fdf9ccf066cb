"""Android's raw measurements: logs of GnssLogger or GPSTest, or a CSV of their columns. No fix is read."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from itertools import groupby, islice
from typing import Any, NamedTuple

from millifix.constants import L1_HZ, SPEED_OF_LIGHT_M_PER_S
from millifix.errors import InputError
from millifix.orbits.ephemeris import is_beidou_geostationary
from millifix.orbits.time import WEEK_S, GpsTime
from millifix.recordings.chips import one_a_satellite
from millifix.recordings.entries import Item, RawEntry, Rejected, Skipped
from millifix.recordings.sources import Damaged, Head, Source
from millifix.recordings.tables import Row, has_header, read_rows
from millifix.signals.other_carriers import BEIDOU_B1I, GLONASS_G1

_COLUMNS = {"receivedsvtimenanos", "svid"}
_KIND_COLUMNS = ("raw", "messagetype")  # in a log, the first column says what each row is
_SYSTEMS = {
    1: ("G", 0),
    3: ("R", 0),
    4: ("J", 192),
    5: ("C", 0),
    6: ("E", 0),
}  # and the base of their numbers
_BESIDE_L1 = {"C": BEIDOU_B1I, "R": GLONASS_G1}  # which a row that gives no frequency means
_BAND_HZ = 5e6  # either side of a carrier. GLONASS's channels span 4 MHz each way

# Android's GnssMeasurement states.
_CODE_LOCK = 1
_BIT_SYNC = 2
_MSEC_AMBIGUOUS = 16
_TOW_KNOWN = 8 | 16384  # decoded, or known otherwise
_GLONASS_STRING_SYNC = 64 | 128 | 32768  # or its time of day, decoded or known
_D2_BIT_SYNC = 256
_E1BC_CODE_LOCK = 1024
_E1C_SECOND_CODE_LOCK = 2048

_MS_NS = 10**6
_SECOND_NS = 10**9
_WEEK_NS = WEEK_S * _SECOND_NS
_USUAL_FLIGHT_NS = 75 * _MS_NS
_WORST_UNCERTAINTY_NS = 500
_COARSEST_STEP_NS = 10  # 3 m of range
_MOST_ROWS = 500  # of one epoch
_LONGEST_EPOCH_MS = 50  # a logger may stamp each row as it writes it. A judgement
_SIGNAL_COLUMNS = ("ConstellationType", "Svid", "CarrierFrequencyHz", "CodeType")
_UNSET_BIASES_NS = range(-(2**63) - 1024, -(2**63) + 1024)  # with room for having been a float
_UNIX_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


class _Tracked(NamedTuple):
    satellite: str
    sent_ns: int  # by the satellite's clock
    ambiguity_ns: int
    signal: str | None  # None on L1
    carrier_hz: float
    row: Row


def recognises(head: Head) -> bool:
    return has_header(head.text, _COLUMNS) or "# Raw," in head.text


def read(source: Source) -> Iterator[Item]:
    rows = filter(_is_measurement, read_rows(source, _COLUMNS))
    first_counts_ns: dict[str, int] = {}
    is_empty = True
    for epoch in _epochs(rows):
        name = f"line {epoch[0].line}"
        is_empty = False
        _require_columns(epoch[0])
        try:
            for column, reading_ns in _counters_ns(epoch[0]).items():
                first_counts_ns.setdefault(column, reading_ns)
            yield _entry(name, epoch, first_counts_ns)
        except InputError as error:
            yield Rejected(name, str(error))
        except OverflowError:
            yield Rejected(name, "Its time is outside the calendar. Send the log as it was saved.")
    if is_empty:
        raise Damaged(
            "This Android log has no raw measurements under a line that names their columns. "
            "Turn on the logging of measurements, and send the whole log."
        )


def _epochs(rows: Iterator[Row]) -> Iterator[list[Row]]:
    """Rows of one epoch share `TimeNanos`. While that is 0, a repeated signal starts the next."""
    for clock, group in groupby(rows, key=lambda row: row.text("TimeNanos") or row.text("utcTimeMillis")):
        if clock.strip("0.,"):
            yield list(islice(group, _MOST_ROWS))
            continue
        epoch: dict[tuple[str, ...], Row] = {}
        for row in group:
            signal = tuple(row.text(column) for column in _SIGNAL_COLUMNS)
            if epoch and (signal in epoch or len(epoch) == _MOST_ROWS or _is_later(row, epoch.values())):
                yield list(epoch.values())
                epoch = {}
            epoch[signal] = row
        yield list(epoch.values())


def _is_later(row: Row, epoch: Iterable[Row]) -> bool:
    first = next(iter(epoch))
    with suppress(InputError):
        for column in ("utcTimeMillis", "ElapsedRealtimeMillis"):
            if (now_ms := row.number(column)) and (then_ms := first.number(column)):
                return abs(now_ms - then_ms) > _LONGEST_EPOCH_MS
    return False


def _counters_ns(row: Row) -> dict[str, int]:
    """The running clocks that the row gives, best first."""
    units_ns = {"TimeNanos": 1, "ChipsetElapsedRealtimeNanos": 1, "ElapsedRealtimeMillis": _MS_NS}
    counts_ns = {}
    for column, unit_ns in units_ns.items():
        with suppress(InputError):
            if count := _exact(row, column, _MS_NS // unit_ns):
                counts_ns[column] = count * unit_ns
    return counts_ns


def _require_columns(row: Row) -> None:
    for column in ("ConstellationType", "State"):
        if column.lower() not in row.header.columns:
            raise Damaged(f"The log has no column {column}. Send it with every column that the phone saved.")


def _is_measurement(row: Row) -> bool:
    kind = next((column for column in _KIND_COLUMNS if column in row.by_column), None)
    return row.text(kind).lower() == "raw" if kind else not row.values[0].startswith("#")


def _entry(name: str, rows: list[Row], first_counts_ns: dict[str, int]) -> RawEntry | Skipped:
    tracked = [found for row in rows if (found := _tracked(row))]
    if not tracked:
        return Skipped(name, "The phone had locked on no signal that can be used.")
    clock_ns = _exact(rows[0], "TimeNanos", _MS_NS)
    # Until the chip knows the time, FullBiasNanos is blank, 0 or -2**63.
    bias_ns = _exact(rows[0], "FullBiasNanos", _MS_NS)
    if clock_ns is not None and bias_ns and bias_ns not in _UNSET_BIASES_NS:
        return _dated(name, tracked, clock_ns - bias_ns)

    whole = [
        each.sent_ns for each in tracked if each.ambiguity_ns == _SECOND_NS and each.satellite[0] not in "CR"
    ]
    of_week_ns = whole[0] + _USUAL_FLIGHT_NS if whole else None
    if unix_ms := _exact(rows[0], "utcTimeMillis", 1000):
        time = GpsTime.from_utc(_UNIX_EPOCH + timedelta(milliseconds=unix_ms))
        received_ns = time.whole_s * _SECOND_NS + round(time.fraction_s * 1e9)
        if of_week_ns is not None:
            error_ns = (received_ns - of_week_ns + _WEEK_NS // 2) % _WEEK_NS - _WEEK_NS // 2
            if abs(error_ns) > _USUAL_FLIGHT_NS:  # the phone's clock is wrong, and the satellites' is not
                received_ns -= error_ns
        return _dated(name, tracked, received_ns)
    if of_week_ns is not None:
        return RawEntry(name, _measured(tracked, of_week_ns), seconds_of_week=of_week_ns / 1e9)
    counted_ns = (count_ns - first_counts_ns[column] for column, count_ns in _counters_ns(rows[0]).items())
    elapsed_s = next(counted_ns, 0) / 1e9
    return RawEntry(name, _measured(tracked, clock_ns or 0), elapsed_s=elapsed_s)


def _dated(name: str, tracked: list[_Tracked], received_ns: int) -> RawEntry:
    captured_at = GpsTime(received_ns // _SECOND_NS, received_ns % _SECOND_NS / 1e9).to_utc()
    return RawEntry(name, {"captured_at": captured_at} | _measured(tracked, received_ns))


def _tracked(row: Row) -> _Tracked | None:
    """None unless the row is of a signal that can be used. Only then is the rest of it looked at."""
    system, base = _SYSTEMS.get(int(row.number("ConstellationType") or 0), ("", 0))
    if not system:
        return None
    other = _BESIDE_L1.get(system)
    carrier_hz = float(row.number("CarrierFrequencyHz") or (other.carrier_hz if other else L1_HZ))
    if abs(carrier_hz - L1_HZ) < _BAND_HZ and system != "R":
        signal = None
        carrier_hz = L1_HZ
    elif other and abs(carrier_hz - other.carrier_hz) < _BAND_HZ:
        signal = other.name
    else:
        return None
    # A GLONASS satellite known only by its channel is numbered from 93, and so is left out below.
    number = int(row.number("Svid") or 0) - base
    ambiguity_ns = _ambiguity_ns(system, number, int(row.number("State") or 0))
    is_precise = (row.number("ReceivedSvTimeUncertaintyNanos") or 0) <= _WORST_UNCERTAINTY_NS
    if not (ambiguity_ns and is_precise and 0 < number < 64) or row.number("ReceivedSvTimeNanos") is None:
        return None
    sent_ns = _exact(row, "ReceivedSvTimeNanos", _COARSEST_STEP_NS)
    if sent_ns is None:
        raise InputError(
            f"On line {row.line}, ReceivedSvTimeNanos is {row.text('ReceivedSvTimeNanos')!r:.40}, which has "
            "lost digits, as in a spreadsheet. Send the log as the phone saved it."
        )
    return _Tracked(f"{system}{number:02}", sent_ns, ambiguity_ns, signal, carrier_hz, row)


def _ambiguity_ns(system: str, number: int, state: int) -> int | None:
    """To what span the state resolves the satellite's time (GnssMeasurement.getReceivedSvTimeNanos)."""
    bit_ms = 8 if system == "E" else 2 if is_beidou_geostationary(f"{system}{number}") else 20
    spans_ms = (
        (_GLONASS_STRING_SYNC if system == "R" else _TOW_KNOWN, 1000),
        (_E1C_SECOND_CODE_LOCK, 100),
        (_BIT_SYNC, bit_ms),
        (_E1BC_CODE_LOCK, 4),
        (_D2_BIT_SYNC, 2),
        (_CODE_LOCK, 1),
    )
    span_ms = next((span_ms for flags, span_ms in spans_ms if state & flags), None)
    if span_ms is None:
        return None
    return _MS_NS if state & _MSEC_AMBIGUOUS else span_ms * _MS_NS


def _exact(row: Row, column: str, coarsest_step: int) -> int | None:
    """None if it is blank, or was rounded to steps coarser than that, as 4.26944E+14 is."""
    number = row.number(column)
    if number is None or 10 ** int(number.as_tuple().exponent) > coarsest_step:
        return None
    return round(number)


def _measured(tracked: list[_Tracked], received_ns: int) -> dict[str, Any]:
    return {"measurements": one_a_satellite([_measurement(each, received_ns) for each in tracked])}


def _measurement(tracked: _Tracked, received_ns: int) -> dict[str, Any]:
    satellite, sent_ns, ambiguity_ns, signal, carrier_hz, row = tracked
    wavelength_m = SPEED_OF_LIGHT_M_PER_S / carrier_hz
    rate_m_per_s = row.number("PseudorangeRateMetersPerSecond")
    cn0_db_hz = row.number("Cn0DbHz")
    # Every system's seconds coincide, so a pseudorange modulo one needs neither week nor time scale.
    flight_ns = (received_ns - sent_ns) % ambiguity_ns + float(row.number("TimeOffsetNanos") or 0)
    return {
        "satellite": satellite,
        "signal": signal,
        "code_phase_s": flight_ns % ambiguity_ns / 1e9,
        "doppler_hz": None if rate_m_per_s is None else -float(rate_m_per_s) / wavelength_m,
        "cn0_db_hz": None if cn0_db_hz is None else float(cn0_db_hz),
        "ambiguity_s": ambiguity_ns / 1e9,
    }
