"""A recording as a stream of entries, each completed by the fields that came with the file."""

import math
import os
import shutil
import tempfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import replace
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import Annotated, Any, BinaryIO, TypeVar, cast

from pydantic import TypeAdapter, ValidationError

from millifix.errors import InputError, require_within
from millifix.files import FileSource, is_undecoded, open_binary
from millifix.orbits.time import GpsTime
from millifix.recordings.archives import file_beside, open_folder
from millifix.recordings.clock_offset import ClockOffsetField, corrected_time
from millifix.recordings.entries import Item, RawEntry, Rejected, Skipped
from millifix.recordings.fields import FixQuery, FormatFields
from millifix.recordings.formats import read_archive, read_source
from millifix.recordings.names import FileNameField
from millifix.recordings.requests import CaptureTooLarge, read_request
from millifix.recordings.snapshot import RecordedSnapshot
from millifix.recordings.sources import Limits, Source
from millifix.samples.profiles import MESSAGE_PROFILES, resolve_format
from millifix.validation import describe, parse

Built = TypeVar("Built")

# These describe the device, not one moment, so a value given with the file overrides the recorded one.
_DEVICE_FIELDS = {"device_id", "frequency_uncertainty_hz", *FormatFields.model_fields}
_SENSOR_FIELDS: dict[str, TypeAdapter[float]] = {
    name: TypeAdapter(Annotated[float, *FixQuery.model_fields[name].metadata])
    for name in ("temperature_c", "battery_v")
}
_NO_READING = ("na", "n/a", "null", "none", "undefined")


def read_recording(
    source: FileSource, *, max_capture_bytes: int = 64 << 20, max_bytes: int | None = None, **fields: Any
) -> Iterator[RecordedSnapshot | Rejected | Skipped]:
    """Yield each entry of a recording in order, holding only one in memory at a time.

    A recording is a file of snapshots, as a tag, a radio or a GNSS chip saved it. The format is recognised
    from the content, and the file may be compressed by gzip or bzip2. These formats are read:

    - SnapperGPS's files, and fix requests as JSON.
    - A u-blox, Android, RINEX or RTCM 3 log.
    - Samples described by WAV, SigMF, SDRangel, GNU Radio, ION or PocketSDR.
    - Raw samples. Their format and time must come from `fields` or from the file's name.
    - A folder, zip or tar of any of those.

    A capture of over 4 MiB is mapped into memory, and not copied.

    Args:
        source: A path, bytes or a binary file, which is read from its start.
        max_capture_bytes: A capture that is larger than this is yielded as `Rejected`.
        max_bytes: A limit on the size of the whole recording after unpacking.
        **fields: The fields of a fix request. `device_id`, `frequency_uncertainty_hz` and the sample format
            override what is recorded, and the others fill in what an entry lacks. `clock_offset_s` is added
            to every time. `file_name` supplies the name when `source` has none.

    Yields:
        A `RecordedSnapshot` for each usable entry, `Skipped` for an entry with nothing to solve, and
            `Rejected` for a bad entry, after which reading continues. `locate_many` accepts all three.

    Raises:
        InputError: At once for a bad argument, before the first entry if the file is not a recording, and
            whenever the unpacked size passes `max_bytes`.

    Examples:
        >>> line = b'{"captured_at": "2024-06-01T12:00:00Z", "samples": "%s"}\\n' % (b"AQID" * 200)
        >>> good, bad = read_recording(line + b'{"samples": 1}', profile="snappergps", device_id="gull")
        >>> good.device_id, good.content.sample_count, good.hints.captured_at.year
        ('gull', 4800, 2024)
        >>> bad.name, bad.message[:33]
        ('line 2', 'samples: This is not base64 text.')
    """
    require_within("max_capture_bytes", max_capture_bytes, 0, math.inf)
    if max_bytes is not None:
        require_within("max_bytes", max_bytes, 0, math.inf)

    def build(raw: RawEntry) -> RecordedSnapshot:
        return read_request(raw.fields, raw.samples, max_capture_bytes=max_capture_bytes, name=raw.name)

    return read_entries(source, fields, Limits(max_bytes, max_capture_bytes), build)


def read_entries(
    source: FileSource, fields: Mapping[str, Any], limits: Limits, build: Callable[[RawEntry], Built]
) -> Iterator[Built | Rejected | Skipped]:
    """As `read_recording`, with `build` to validate each completed entry or raise `InputError`."""
    offset_s = parse(ClockOffsetField, {"clock_offset_s": fields.get("clock_offset_s")}).clock_offset_s
    file_name = parse(FileNameField, {"file_name": fields.get("file_name")}).file_name
    given = _check(
        {name: value for name, value in fields.items() if name not in ("clock_offset_s", "file_name")}
    )
    overrides = {name: value for name, value in given.items() if name in _DEVICE_FIELDS}
    defaults = {name: value for name, value in given.items() if name not in _DEVICE_FIELDS}

    def outcome(raw: RawEntry) -> Built | Rejected:
        try:
            values = _overridden(defaults | _recorded(raw.fields), overrides)
            _require_decoded(values)
            if raw.is_alone and "captured_at" in given:
                values["captured_at"] = given["captured_at"]
            if raw.elapsed_s is not None:
                values["captured_at"] = _counted(raw.elapsed_s, values.get("captured_at"))
            if offset_s and "captured_at" in values:
                values["captured_at"] = corrected_time(values["captured_at"], offset_s)
            if raw.seconds_of_week is not None:
                values["captured_at"] = _dated(raw.seconds_of_week, values.get("captured_at"))
            named = raw.fields.get("device_id")
            return build(
                replace(raw, fields=values, seconds_of_week=None, elapsed_s=None, recorded_device_id=named)
            )
        except CaptureTooLarge:
            return limits.oversize(raw.name)
        except InputError as error:
            return Rejected(raw.name, describe(error))

    items = _items(source, file_name, given, limits)
    return (outcome(item) if isinstance(item, RawEntry) else item for item in items)


def _items(
    source: FileSource, file_name: str | None, given: Mapping[str, Any], limits: Limits
) -> Iterator[Item]:
    path = Path(source).absolute() if isinstance(source, str | os.PathLike) else None
    if path and source and os.path.isdir(path):  # noqa: PTH112, since Path.is_dir raises for a bad name
        folder = Source(nullcontext, limits, given, path.name)
        yield from read_archive(open_folder(folder, path), 0, is_alone=True)
        return
    with _seekable(source) as file:

        def rewound() -> nullcontext[BinaryIO]:
            file.seek(0)
            return nullcontext(file)

        own_name = f"{path.parent.name}/{path.name}" if path else getattr(source, "name", "")
        outermost = Source(
            rewound, limits, given, file_name or (own_name if isinstance(own_name, str) else "")
        )
        if path:
            outermost.beside = partial(file_beside, outermost, path.parent)
        for item in read_source(outermost):
            yield item if item.name else replace(item, name=outermost.name or "the capture")


@contextmanager
def _seekable(source: FileSource) -> Iterator[BinaryIO]:
    """Some formats are read in two passes, so a pipe is first copied to a temporary file."""
    with open_binary(source) as file:
        if file.seekable():
            yield file
        else:
            with tempfile.TemporaryFile() as copy:
                shutil.copyfileobj(file, copy)
                yield cast(BinaryIO, copy)


def _recorded(fields: Mapping[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in _stated(fields).items() if not _is_sensor_fault(name, value)}


def _is_sensor_fault(name: str, value: Any) -> bool:
    """A NaN or impossible reading is left out, since a fix does not need it. Other text is still an error."""
    if name not in _SENSOR_FIELDS or isinstance(value, bool):
        return False
    with suppress(TypeError, ValueError, OverflowError):
        reading = float(value)
        try:
            _SENSOR_FIELDS[name].validate_python(reading)
        except ValidationError:
            return True
        return not math.isfinite(reading)
    return isinstance(value, str) and value.strip().lower() in _NO_READING


def _require_decoded(values: Mapping[str, Any]) -> None:
    if isinstance(device_id := values.get("device_id"), str) and is_undecoded(device_id):
        raise InputError(
            "It is not in UTF-8, and the file does not say which code page it is in. "
            "Save the file as UTF-8, or give device_id with it.",
            field="device_id",
        )


def _counted(elapsed_s: float, start: Any) -> datetime:
    if start is None:
        raise InputError(
            "The device did not know the time. Give the time of the log's first entry.", field="captured_at"
        )
    return corrected_time(start, elapsed_s)


def _dated(seconds_of_week: float, near: Any) -> datetime:
    if near is None:
        raise InputError(
            "The log does not say which week it was made in. Give its time, to within three days.",
            field="captured_at",
        )
    time = parse(FixQuery, {"captured_at": near}).captured_at
    return GpsTime.from_utc(time).nearest_with(seconds_of_week).to_utc()


def _check(given: Mapping[str, Any]) -> dict[str, Any]:
    """Validate with placeholders for what the recording may yet supply, and return what was given."""
    fields = parse(FixQuery, {"captured_at": "2000-01-01T00:00:00Z"} | _stated(given))
    resolve_format(
        None if fields.profile in MESSAGE_PROFILES else fields.profile,
        encoding=fields.encoding or "r1",
        sample_rate_hz=fields.sample_rate_hz or 4e6,
        bit_order=fields.bit_order,  # type: ignore[arg-type]
        levels=fields.levels if fields.encoding else None,
    )
    return {name: getattr(fields, name) for name in _stated(given)}


def _stated(fields: Mapping[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in fields.items() if value not in (None, "")}


def _overridden(recorded: dict[str, Any], overrides: dict[str, Any]) -> dict[str, Any]:
    values = recorded | overrides
    if recorded.get("encoding") not in (None, values.get("encoding")) and "levels" not in overrides:
        values.pop("levels", None)  # they belong to the other encoding
    return values
