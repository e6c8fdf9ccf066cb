"""What recording programs write in their files' names. No name gives a zone, so each time is taken as UTC."""

import re
from datetime import UTC, datetime

from pydantic import Field

from millifix.validation import Fields

# As in SDRSharp_20211202_084909Z, gqrx_20211202_084909 and 20211122_124000_000.bin.
_YEAR_FIRST = re.compile(
    r"(?<!\d)(?P<year>(?:19|20)\d\d)[-_]?(?P<month>\d\d)[-_]?(?P<day>\d\d)[-_ T]"
    r"(?P<hour>\d\d)[-_:.]?(?P<minute>\d\d)[-_:.]?(?P<second>\d\d)(?!\d)"
    r"(?:[-_.](?P<millisecond>\d{3})(?=[-_ Z]|\.\D|$))?",
    re.IGNORECASE | re.ASCII,
)
# SDR++: baseband_1575420000Hz_08-49-09_02-12-2021.wav.
_YEAR_LAST = re.compile(
    r"(?<!\d)(?P<hour>\d\d?)-(?P<minute>\d\d?)-(?P<second>\d\d?)_"
    r"(?P<day>\d\d?)-(?P<month>\d\d?)-(?P<year>(?:19|20)\d\d)(?!\d)",
    re.ASCII,
)
# Whole megahertz are left out: 4MHz is a rate, and 1575MHz is rounded.
_FREQUENCY = re.compile(
    r"(?<![\d.,])(?:(\d{8,11}) ?Hz|(\d{5,8}(?:\.\d+)?) ?kHz|(\d{3,5}[.,]\d+) ?MHz)", re.IGNORECASE | re.ASCII
)
_GQRX = re.compile(r"gqrx_\d{8}_\d{6}_(\d{1,11})_(\d{1,9})_fc", re.IGNORECASE | re.ASCII)
# The SnapperGPS app names a download after the device and the time.
_SNAPPERGPS = re.compile(r"(?<![0-9A-Z])([0-9A-F]{16})_\d{8}_\d{6}", re.IGNORECASE | re.ASCII)


class FileNameField(Fields):
    file_name: str | None = Field(
        None,
        max_length=1000,
        description="The file's original name. Some recording programs put the time, the tuned frequency or "
        "the device's id in the name.",
    )


def time_in(name: str) -> datetime | None:
    found = _YEAR_LAST.search(name) or _YEAR_FIRST.search(name)
    if found is None:
        return None
    year, month, day, hour, minute, second = (
        int(found[part]) for part in ("year", "month", "day", "hour", "minute", "second")
    )
    microsecond = 1000 * int(found.groupdict().get("millisecond") or 0)
    try:
        return datetime(year, month, day, hour, minute, second, microsecond, UTC)
    except ValueError:
        return None


def tuned_hz_in(name: str) -> float | None:
    found = _FREQUENCY.search(name)
    if found is None or found.lastindex is None:
        return None
    return float(round(float(found[found.lastindex].replace(",", ".")) * 1000 ** (found.lastindex - 1)))


def gqrx_tuning_in(name: str) -> tuple[float, float] | None:
    """Return the tuned frequency and the sample rate, in hertz."""
    found = _GQRX.search(name)
    return (float(found[1]), float(found[2])) if found else None


def snappergps_device_in(path: str) -> str | None:
    """The innermost archive or folder that names a device counts."""
    devices = _SNAPPERGPS.findall(path)
    return devices[-1].upper() if devices else None
