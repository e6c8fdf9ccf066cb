"""SigMF recordings: a `.sigmf-meta` file that describes the samples in a `.sigmf-data` file."""

import json
import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any, TypeVar, cast

from millifix.constants import L1_HZ
from millifix.errors import InputError
from millifix.files import decode_text, map_file
from millifix.samples.capture import Capture
from millifix.samples.format import BitOrder, SampleFormat
from millifix.samples.tuning import carrier_near

META_SUFFIX = ".sigmf-meta"
DATA_SUFFIX = ".sigmf-data"

_TIME_STAMP_STEP = timedelta(milliseconds=1)  # to which recorders commonly round

_Object = dict[str, Any]
_Value = TypeVar("_Value")
_JSON_NAMES = {str: "a string", bool: "true or false", list: "a list", dict: "an object"}


@dataclass(frozen=True, kw_only=True)
class Metadata:
    """What a metadata file says of one unbroken run of samples."""

    format: SampleFormat
    captured_at: datetime | None
    first_byte: int = 0
    end_byte: int | None = None  # as in a slice: negative counts from the end of the data file
    dataset: str | None = None  # the data file's name, if it is not the usual one


@dataclass(frozen=True)
class Recording:
    """The contents of a SigMF file, as `read_sigmf` returns them.

    Despite its name, this holds a single capture. For a file of many snapshots, use `read_recording`.

    Attributes:
        capture: The samples and their format.
        captured_at: The time of the first sample, or None if the metadata gives no time.
    """

    capture: Capture
    captured_at: datetime | None


def parse_metadata(content: bytes) -> Metadata:
    """Read the text of a `.sigmf-meta` file, for its first unbroken run."""
    return parse_runs(content)[0]


def parse_runs(content: bytes) -> list[Metadata]:
    """Read the text of a `.sigmf-meta` file. A gap in time, retuning or a header starts another run."""
    try:
        document = json.loads(decode_text(content))
    except (ValueError, RecursionError) as error:
        raise InputError(f"The SigMF metadata is not JSON ({error}). Give the {META_SUFFIX} file.") from None
    header = _field(document, "global", dict) if isinstance(document, dict) else None
    if header is None:
        raise InputError(f"The SigMF metadata has no global object. Give the {META_SUFFIX} file.")
    segments = _field(document, "captures", list) or [{}]
    if not all(isinstance(segment, dict) for segment in segments):
        raise _malformed("captures", "a list of objects")
    if _count(header, "core:num_channels") > 1:
        raise InputError("The SigMF recording has several channels. Save the L1 channel on its own.")

    return _runs(header, segments)


def _runs(header: _Object, segments: list[_Object]) -> list[Metadata]:
    runs: list[Metadata] = []
    first = segments[0]  # of the latest run
    header_bytes = 0
    for segment in segments:
        if runs and _continues(first, segment, runs[-1]):
            continue
        format = _read_format(header, segment)
        samples = max(0, _count(segment, "core:sample_start") - _count(header, "core:offset"))
        start_byte = header_bytes + samples * format.bits_per_sample // 8
        header_bytes += _count(segment, "core:header_bytes")
        captured_at = _read_time(segment)
        if runs:
            runs[-1] = replace(runs[-1], end_byte=start_byte)
            captured_at = captured_at or _counted_time(first, segment, runs[-1])
            if segment.get("core:frequency") is None:
                format = runs[-1].format
        run = Metadata(
            format=format,
            captured_at=captured_at,
            first_byte=start_byte + _count(segment, "core:header_bytes"),
            end_byte=-_count(header, "core:trailing_bytes") or None,
            dataset=_field(header, "core:dataset", str),
        )
        runs.append(run)
        first = segment
    return runs


def read_sigmf(path: Path | str) -> Recording:
    """Open a SigMF file, and return its capture and the time of its first sample.

    SigMF keeps samples in a `.sigmf-data` file, and their format, tuning and time in a `.sigmf-meta` file
    beside it. The samples are mapped into memory and not loaded, so the file may be of any length.

    If the samples have gaps, only the part before the first gap is returned. `read_recording` yields every
    part, and also opens SigMF archives.

    Args:
        path: Either of the two files, or their common name without the extension.

    Examples:
        >>> recording = read_sigmf("capture.sigmf-meta")
        >>> recording.capture.format.encoding, recording.captured_at.year
        ('cu8', 2024)
    """
    meta_path, data_path = locate_pair(path)
    with _reporting_absence(), data_path.open("rb") as file:
        metadata = parse_metadata(meta_path.read_bytes())
        mapped = map_file(file)
    content = cast(bytes, mapped[metadata.first_byte : metadata.end_byte])
    return Recording(Capture(content, metadata.format), metadata.captured_at)


def locate_pair(path: Path | str) -> tuple[Path, Path]:
    """Return the paths of the metadata and of the samples that it describes."""
    meta_path, data_path = _pair(path)
    with _reporting_absence():
        if dataset := parse_metadata(meta_path.read_bytes()).dataset:
            data_path = meta_path.parent / Path(dataset).name
        data_path.stat()
    return meta_path, data_path


@contextmanager
def _reporting_absence() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(
            f"Cannot read {error.filename or 'the samples'}: {error.strerror}. "
            f"Keep the {META_SUFFIX} and {DATA_SUFFIX} files side by side, under one name."
        ) from None


def write_sigmf(
    stem: Path | str, capture: Capture, captured_at: datetime | None, description: str = ""
) -> Path:
    """Write a pair, and return the path of its metadata."""
    format = capture.format
    extras: _Object = {}
    if format.is_packed:
        extras |= {
            "millifix:encoding": format.encoding,
            "millifix:bit_order": format.bit_order,
            "millifix:levels": format.code_levels,
        }
    if format.conjugate:
        extras["millifix:conjugate"] = True
    tuned_hz = format.centre_frequency_hz - format.if_hz
    if _carrier_hz(tuned_hz, format.sample_rate_hz, format.encoding) != format.centre_frequency_hz:
        extras["millifix:centre_frequency_hz"] = format.centre_frequency_hz
    if format.signal:
        extras |= {"millifix:signal": format.signal, "millifix:combs": format.combs}
    header: _Object = {
        "core:version": "1.2.0",
        # SigMF has no type under a byte, so other tools see packed samples as plain bytes.
        "core:datatype": "ru8" if format.is_packed else format.encoding,
        "core:sample_rate": format.sample_rate_hz,
        "core:description": description,
        "core:recorder": "millifix",
    }
    if extras:
        header["core:extensions"] = [{"name": "millifix", "version": "1.0.0", "optional": False}]
    segment: _Object = {"core:sample_start": 0, "core:frequency": tuned_hz}
    if captured_at is not None:
        if captured_at.utcoffset() is None:
            raise InputError("captured_at has no time zone. Add one, such as Z.", field="captured_at")
        segment["core:datetime"] = f"{captured_at.astimezone(UTC):%Y-%m-%dT%H:%M:%S.%f}Z"

    meta_path, data_path = _pair(stem)
    # The content may be a map of the very file that it replaces.
    partial_path = data_path.with_name(f"{data_path.name}.partial")
    partial_path.write_bytes(capture.content)
    partial_path.replace(data_path)
    document = {"global": header | extras, "captures": [segment], "annotations": []}
    meta_path.write_text(json.dumps(document, indent=2) + "\n", encoding="utf-8")
    return meta_path


def _pair(path: Path | str) -> tuple[Path, Path]:
    stem = str(path).removesuffix(META_SUFFIX).removesuffix(DATA_SUFFIX)
    return Path(stem + META_SUFFIX), Path(stem + DATA_SUFFIX)


def _read_format(header: _Object, segment: _Object) -> SampleFormat:
    encoding = _name(header, "millifix:encoding") or _name(header, "core:datatype")
    if encoding is None:
        raise _malformed("core:datatype", "given, such as ci16_le")
    sample_rate_hz = _number(header, "core:sample_rate")
    if sample_rate_hz is None:
        raise _malformed("core:sample_rate", "given, in hertz")
    tuned_hz = _number(segment, "core:frequency")
    centre_hz = _number(header, "millifix:centre_frequency_hz") or _carrier_hz(
        tuned_hz, sample_rate_hz, encoding
    )
    levels, combs = (_field(header, f"millifix:{name}", list) for name in ("levels", "combs"))
    return SampleFormat(
        encoding=encoding,
        sample_rate_hz=sample_rate_hz,
        if_hz=0.0 if tuned_hz is None else centre_hz - tuned_hz,
        centre_frequency_hz=centre_hz,
        bit_order=cast(BitOrder, _name(header, "millifix:bit_order") or "little"),
        levels=None if levels is None else tuple(_finite(level, "millifix:levels") for level in levels),
        conjugate=bool(_field(header, "millifix:conjugate", bool)),
        signal=_name(header, "millifix:signal"),
        combs=None if combs is None else tuple(combs),
    )


def _carrier_hz(tuned_hz: float | None, sample_rate_hz: float, encoding: str) -> float:
    """The tuning chooses the band. One that is near no band may be a converter's, and is taken for L1."""
    if tuned_hz is None:
        return L1_HZ
    return carrier_near(tuned_hz, sample_rate_hz, is_complex=encoding.startswith("c")) or L1_HZ


def _read_time(segment: _Object) -> datetime | None:
    text = _field(segment, "core:datetime", str)
    if text is None:
        return None
    try:
        time = datetime.fromisoformat(text.strip().upper())
        # SigMF times are in UTC, so a missing zone leaves no doubt.
        return time.replace(tzinfo=UTC) - (time.utcoffset() or timedelta())
    except (ValueError, OverflowError):
        raise _malformed("core:datetime", "a time such as 2021-11-22T12:37:33.5Z") from None


def _continues(first: _Object, later: _Object, run: Metadata) -> bool:
    """Whether a later segment follows on with no retuning, header, dropped samples or gap in time."""
    tuned_hz = _number(later, "core:frequency")
    is_retuned = tuned_hz is not None and run.format.centre_frequency_hz - tuned_hz != run.format.if_hz
    if _count(later, "core:header_bytes") or is_retuned:
        return False
    if "core:global_index" in later:
        return _dropped(later) == _dropped(first)
    stated = _read_time(later)
    counted = _counted_time(first, later, run)
    return stated is None or (counted is not None and abs(stated - counted) <= _TIME_STAMP_STEP)


def _dropped(segment: _Object) -> int:
    if "core:global_index" not in segment:
        return 0
    return _count(segment, "core:global_index") - _count(segment, "core:sample_start")


def _counted_time(first: _Object, later: _Object, run: Metadata) -> datetime | None:
    """When a later segment starts, by the count of samples since the first of the run."""
    samples = _count(later, "core:sample_start") - _count(first, "core:sample_start")
    if "core:global_index" in later:
        samples += _dropped(later) - _dropped(first)
    try:
        return run.captured_at and run.captured_at + timedelta(seconds=samples / run.format.sample_rate_hz)
    except OverflowError:
        return None


def _field(owner: _Object, key: str, kind: type[_Value]) -> _Value | None:
    value = owner.get(key)
    if value is None or isinstance(value, kind):
        return value
    raise _malformed(key, _JSON_NAMES[kind])


def _name(owner: _Object, key: str) -> str | None:
    return (_field(owner, key, str) or "").strip().lower() or None


def _number(owner: _Object, key: str) -> float | None:
    return None if owner.get(key) is None else _finite(owner[key], key)


def _finite(value: Any, key: str) -> float:
    try:
        number = float(value)
    except (TypeError, ValueError, OverflowError):
        number = math.nan
    if not math.isfinite(number):
        raise _malformed(key, "numeric and finite")
    return number


def _count(owner: _Object, key: str) -> int:
    number = _number(owner, key) or 0.0
    if number < 0 or not number.is_integer():
        raise _malformed(key, "a whole number, zero or more")
    return int(number)


def _malformed(key: str, expected: str) -> InputError:
    return InputError(f"In SigMF metadata, {key} must be {expected}. Correct the file.", field=key)
