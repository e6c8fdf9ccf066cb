"""Opening the capture that a command is given."""

import mmap
from collections.abc import Sequence
from itertools import islice, zip_longest
from pathlib import Path
from typing import Any, cast

from app.cli.display import warn
from app.cli.options import given
from millifix import Capture, InputError, Rejected, Skipped
from millifix.constants import L1_HZ
from millifix.recordings.entries import RawEntry
from millifix.recordings.fields import FormatFields, decode_base64
from millifix.recordings.formats import Unrecognised
from millifix.recordings.reading import read_entries
from millifix.recordings.sources import Limits
from millifix.samples.profiles import MESSAGE_PROFILES
from millifix.samples.sigmf import DATA_SUFFIX, META_SUFFIX
from millifix.validation import parse

_DESCRIBING = ("captured_at", *FormatFields.model_fields)
_ANY_SIZE_BYTES = 1 << 60  # a long capture is mapped, not read


def open_capture(path: Path, options: dict[str, Any]) -> tuple[bytes, dict[str, Any]]:
    """Return the samples of a file that holds one capture, and the fields that the file itself gives.

    Those are the format, the time, and any other for which the command has an option.
    """
    piped = None if path.is_file() else path.read_bytes()
    is_sigmf = path.suffix in (META_SUFFIX, DATA_SUFFIX)
    if is_sigmf and not path.with_suffix(META_SUFFIX).exists():
        return _bare_samples(path, piped), {}
    described = {name: options.get(name) for name in _DESCRIBING}
    entries = read_entries(
        path if piped is None else piped, described, Limits(None, _ANY_SIZE_BYTES), lambda entry: entry
    )
    try:
        found = list(islice((entry for entry in entries if not isinstance(entry, Skipped)), 2))
    except Unrecognised:
        return _bare_samples(path, piped), {}
    if not found:
        raise InputError(f"'{path}' holds no capture. `millifix track` says why its entries are skipped.")
    if len(found) > 1:
        several = f"'{path}' holds several snapshots. To solve them all, use `millifix track`."
        if not is_sigmf:  # of which 0.1.0 read the first unbroken run
            raise InputError(several)
        warn(f"{several} Only the first is read here.")
    if isinstance(entry := found[0], Rejected):
        raise InputError(f"'{path}': {entry.message}")
    recorded = {name: value for name, value in entry.fields.items() if name in _DESCRIBING or name in options}
    return _samples_of(entry, path), recorded


def open_other_bands(
    paths: Sequence[Path], differences: Sequence[str], options: dict[str, Any]
) -> tuple[Capture, ...]:
    """Each file's format is what its entry of `differences` says, then the file itself, then the options."""
    if len(differences) > len(paths):
        raise InputError(
            "It is given more often than there are OTHER_BAND files. Give it once for each, at most.",
            field="other_format",
        )
    shared = given({name: options.get(name) for name in FormatFields.model_fields})
    captures = []
    for path, text in zip_longest(paths, differences, fillvalue=""):
        pairs = (pair.partition("=") for pair in str(text).split())
        stated = {name.replace("-", "_"): value for name, _, value in pairs}
        content, recorded = open_capture(Path(path), shared)
        own = given({name: value for name, value in recorded.items() if name in FormatFields.model_fields})
        if "if_hz" in own:  # the file gives its tuning, and the first file's must not stand for it
            own.setdefault("centre_frequency_hz", L1_HZ)
        try:
            captures.append(Capture(content, parse(FormatFields, shared | own | stated).sample_format()))
        except InputError as error:
            raise InputError(f"For '{path}', {error.field}: {error}", field="other_format") from None
    return tuple(captures)


def _samples_of(entry: RawEntry, path: Path) -> bytes:
    if "measurements" in entry.fields or str(entry.fields.get("profile")).lower() in MESSAGE_PROFILES:
        raise InputError(
            f"'{path}' holds a chip's measurements, not samples. Solve it with `millifix track`."
        )
    try:
        return decode_base64(entry.fields.get("samples")) if entry.samples is None else entry.samples
    except ValueError as error:
        raise InputError(f"'{path}', {entry.name}: {error}") from None


def _bare_samples(path: Path, piped: bytes | None) -> bytes:
    if piped is not None or not path.stat().st_size:  # mmap refuses a pipe or an empty file
        return piped or b""
    with path.open("rb") as file:
        return cast(bytes, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ))
