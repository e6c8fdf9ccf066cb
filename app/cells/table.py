"""Reading a table of cells or of access points, as it is downloaded or as a spreadsheet saves it."""

import csv
import io
import re
import unicodedata
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple

from millifix import InputError
from millifix.recordings.access_points import mac_address
from millifix.recordings.tables import column_key

_OPENCELLID_COLUMNS = ("radio", "mcc", "net", "area", "cell", "unit", "lon", "lat", "range")
_CELL_IDENTITY = ("mcc", "net", "area", "cell")
# Each column's names, best first. The API gives `cellid` and `lac`, and may add a shorter `cid` or a `tac`.
_CELL_NAMES = {
    "mcc": ("mcc", "mobilecountrycode"),
    "net": ("net", "mnc", "mobilenetworkcode"),
    "area": ("area", "lac", "tac", "locationareacode"),
    "cell": ("cell", "cellid", "eci", "ci", "cid"),
}
_PLACE_NAMES = {
    "lon": ("lon", "lng", "long", "longitude", "longitudedeg"),
    "lat": ("lat", "latitude", "latitudedeg"),
    "range": ("range", "rangem", "radius", "radiusm", "accuracy"),
}
# What scanners give when they may not tell, or do not know, the true address.
_PLACEHOLDER_MACS = ("00:00:00:00:00:00", "02:00:00:00:00:00", "ff:ff:ff:ff:ff:ff")
_LONGEST_WIFI_RANGE_M = 5000  # a judgement
_WHOLE = re.compile(r"(\d{1,15})(?:[.,]0{1,2})?|(\d{1,3}(?:[., ']\d{3}){1,4})", re.ASCII)
_NEGATIVE = re.compile(r"\((.*)\)|(.*)-")


class Transmitter(NamedTuple):
    id: str
    latitude_deg: float
    longitude_deg: float
    range_m: float  # 0 if it is not given


@dataclass(frozen=True, kw_only=True)
class TableKind:
    """What differs between the two kinds of table."""

    row_is: str
    remedy: str
    identity_names: Mapping[str, tuple[str, ...]]
    unnamed_columns: tuple[str, ...]  # of a file with no header; empty if one is required
    read_row: Callable[[dict[str, str]], Transmitter]


def read_table(text: str, kind: TableKind) -> Iterator[Transmitter | str]:
    """Give each row's transmitter, or what is wrong with it."""
    lines = csv.reader(io.StringIO(text), delimiter=_delimiter(text[:4096], kind), skipinitialspace=True)
    columns = kind.unnamed_columns
    try:
        for values in filter(any, lines):
            names = [unicodedata.normalize("NFKC", value).strip().lower() for value in values]
            if header := _header(names, kind):
                columns = header
            elif columns:  # else it is a title
                try:
                    yield _read_row(columns, names, kind)
                except ValueError as fault:
                    yield f"Line {lines.line_num}: {fault}"
    except csv.Error as error:
        raise InputError(
            f"Line {lines.line_num} is not CSV ({error}). Mend it, and send the file again."
        ) from None


def _delimiter(start: str, kind: TableKind) -> str:
    """The header's, or else the commonest, since decimal commas may outnumber the semicolons."""
    for line in start.splitlines():
        delimiter = max(",;\t|", key=line.count)
        if _header(line.split(delimiter), kind):
            return delimiter
    return max(",;\t", key=start.count)


def _header(names: list[str], kind: TableKind) -> tuple[str, ...] | None:
    """Return what each column holds, if this row names them."""
    if any(name.isdecimal() for name in names):  # as in every row of cells, which need no closer look
        return None
    keys = [column_key(name) for name in names]
    columns = [""] * len(keys)
    for column, spellings in {**kind.identity_names, **_PLACE_NAMES}.items():
        if key := next((key for key in spellings if key in keys), None):
            columns[keys.index(key)] = column
    return tuple(columns) if {*kind.identity_names, "lon", "lat"} <= set(columns) else None


def _read_row(columns: tuple[str, ...], values: list[str], kind: TableKind) -> Transmitter:
    if not kind.unnamed_columns and any(values[len(columns) :]):
        raise ValueError("It has more values than the header. Put quotes round any that has a comma.")
    return kind.read_row(dict(zip(columns, values, strict=False)))


def _cell(row: dict[str, str]) -> Transmitter:
    parts = (_value(row, name, _whole, 1e15, "a whole number in plain digits") for name in _CELL_IDENTITY)
    return _placed("-".join(map(str, parts)), row, longest_range_m=10**8)


def _access_point(row: dict[str, str]) -> Transmitter:
    text = row.get("mac", "")
    try:
        mac = mac_address(text)
    except ValueError:
        raise ValueError(f"mac is {text!r:.40}. Give six bytes, such as 00:00:5e:00:53:01.") from None
    if mac in _PLACEHOLDER_MACS:
        raise ValueError(f"mac is {mac}, which is a placeholder. Give the access point's own BSSID.")
    access_point = _placed(mac, row, longest_range_m=_LONGEST_WIFI_RANGE_M)
    if access_point.latitude_deg == access_point.longitude_deg == 0:
        raise ValueError("lat and lon are both 0, which is a placeholder. Give its true place.")
    return access_point


def _placed(name: str, row: dict[str, str], *, longest_range_m: int) -> Transmitter:
    return Transmitter(
        id=name,
        latitude_deg=_value(row, "lat", _decimal, 90, "degrees from -90 to 90"),
        longitude_deg=_value(row, "lon", _decimal, 180, "degrees from -180 to 180"),
        range_m=abs(_value(row, "range", _range_m, longest_range_m, f"metres, up to {longest_range_m:,}")),
    )


def _value(row: dict[str, str], name: str, read: Callable[[str], float], most: float, kind: str) -> float:
    try:
        if abs(number := read(row.get(name, ""))) <= most:
            return number
    except ValueError:
        pass
    raise ValueError(f"{name} is {row.get(name, '')!r:.40}. Give {kind}.")


def _whole(text: str) -> int:
    """234.000 is refused, since it may be 234 or 234,000."""
    if not (found := _WHOLE.fullmatch(text)) or re.fullmatch(r"\d+[.,]000", text):
        raise ValueError(text)
    return int(found[1] or re.sub(r"\D", "", found[2]))


def _decimal(text: str) -> float:
    if negative := _NEGATIVE.fullmatch(text):
        text = f"-{negative[1] or negative[2]}"
    return float(text.replace("\N{MINUS SIGN}", "-").replace(",", "."))


def _range_m(text: str) -> float:
    """12.000 may be 12 or 12,000. Take the larger, since too wide a prior is harmless."""
    grouped = (found := _WHOLE.fullmatch(text)) and found[2]
    return _decimal(re.sub(r"\D", "", text) if grouped else text or "0")


CELLS = TableKind(
    row_is="a cell",
    remedy=f"Send CSV with OpenCelliD's columns: {', '.join(_OPENCELLID_COLUMNS)}.",
    identity_names=_CELL_NAMES,
    unnamed_columns=_OPENCELLID_COLUMNS,  # a country's export has no header
    read_row=_cell,
)
ACCESS_POINTS = TableKind(
    row_is="an access point",
    remedy="Send CSV under a header that names mac, lat, lon and, if you know it, range.",
    identity_names={"mac": ("bssid", "mac", "macaddress")},  # a box's own MAC may differ from what it sends
    unnamed_columns=(),  # nothing would tell latitude from longitude
    read_row=_access_point,
)
