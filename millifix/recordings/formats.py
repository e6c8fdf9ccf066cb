"""Unwrapping a recording and choosing its reader."""

import io
import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from itertools import chain
from pathlib import Path
from typing import NamedTuple

from millifix.errors import InputError
from millifix.files import (
    ZIP_MAGIC,
    Decompressor,
    decompressor_for,
    open_binary,
    read_whole,
    refuse_other_packing,
)
from millifix.orbits.rinex import LIMIT_BYTES
from millifix.recordings import (
    android,
    gnuradio,
    ion,
    json_requests,
    pocketsdr,
    raw,
    rinex_observations,
    rtcm_logs,
    sdrangel,
    sigmf_pairs,
    snappergps,
    ublox,
    wav,
)
from millifix.recordings.archives import Archive, open_tar, open_zip, path_in
from millifix.recordings.entries import Item, Rejected, Skipped
from millifix.recordings.sources import Damaged, Head, Limits, Source, TooLarge
from millifix.recordings.unreadable import refuse_known_format


class Reader(NamedTuple):
    recognises: Callable[[Head], bool]  # it must not be fooled by samples, which are random bytes
    read: Callable[[Source], Iterator[Item]]


# The first to recognise a file reads it.
READERS = (
    Reader(wav.recognises, wav.read),
    Reader(sigmf_pairs.recognises, sigmf_pairs.read),
    Reader(sdrangel.recognises, sdrangel.read),
    Reader(gnuradio.recognises, gnuradio.read),
    Reader(ion.recognises, ion.read),
    Reader(pocketsdr.recognises, pocketsdr.read),
    Reader(rinex_observations.recognises, rinex_observations.read),
    Reader(ublox.recognises, ublox.read),
    Reader(rtcm_logs.recognises, rtcm_logs.read),
    Reader(android.recognises, android.read),
    Reader(snappergps.is_json, snappergps.read_json),
    Reader(snappergps.is_listing, snappergps.read_listing),
    Reader(json_requests.is_array, json_requests.read_array),
    Reader(json_requests.is_indented, json_requests.read_indented),
    Reader(json_requests.is_lines, json_requests.read_lines),
)
# These describe the samples in a file beside them. Their `read` also takes that file, if it is known.
_SIDECARS = (pocketsdr, gnuradio, ion)
# Unix compress, in which RINEX 2 is kept, cannot be read as a stream. So it is not opened inside archives.
_UNIX_COMPRESS = Decompressor(
    re.compile(b"\x1f\x9d\x90"), ".z", lambda file: io.BytesIO(read_whole(file, limit_bytes=LIMIT_BYTES))
)
_REMEDY = (
    "Send the JSON file or zip of the SnapperGPS app, JSON Lines of fix requests (one whole object a line), "
    "a JSON array of them, a u-blox, Android, RINEX or RTCM 3 log, a WAV, SDRangel or GNU Radio file, "
    "or a tar or zip of samples with their SigMF, ION or PocketSDR metadata. "
    "Raw samples need their format and captured_at."
)
_TAR_MAGIC = slice(257, 262)
_MOST_NESTED = 2  # archives, as in a zip of zips


class Unrecognised(InputError):
    """A file is in no known format. It may be raw samples."""


class _Unknown(InputError):
    """A compressed file or an archive holds nothing known, and is certainly not raw samples itself."""


def read_source(source: Source, depth: int = 0) -> Iterator[Item]:
    """`depth` counts the archives around it."""
    head = source.head()
    decompressor = decompressor_for(head.content)
    if source.is_outermost and _UNIX_COMPRESS.magic.match(head.content):
        decompressor = _UNIX_COMPRESS
    if decompressor:
        source = source.unpacked(decompressor)
        head = source.head()
    is_zip = head.content.startswith(ZIP_MAGIC)
    if not is_zip and head.content[_TAR_MAGIC] != b"ustar":
        yield from _read_plain(source, head, _Unknown if decompressor else Unrecognised)
    elif depth >= _MOST_NESTED:
        raise InputError("It is an archive inside two others. Unpack them, and send it on its own.")
    else:
        with source.as_file() as file:
            if source.is_outermost:
                source.limits.spent_bytes = 0  # its members count afresh
            archive = open_zip(source, file) if is_zip else open_tar(source, file)
            yield from read_archive(archive, depth + 1, is_alone=source.is_alone)


def read_archive(archive: Archive, depth: int, *, is_alone: bool) -> Iterator[Item]:
    captures = [name for name in archive.members if not (sigmf_pairs.is_data(name) or _is_sidecar(name))]
    # A pair in a zip keeps its own time, as it did in 0.1.0.
    is_zipped_pair = archive.kind == "zip" and len(captures) < len(archive.members)
    is_alone = is_alone and len(captures) == 1 and not is_zipped_pair
    holds_recording = False
    unrecognised = []
    for name in sorted(archive.members, key=lambda name: (not _describes_others(name), name)):
        if name in archive.claimed:
            continue
        try:
            source = archive.source(name)
            source.is_alone = is_alone
            for item in read_source(source, depth):
                yield replace(item, name=f"{name}, {item.name}" if item.name else name)
        except TooLarge:
            raise
        except (Unrecognised, _Unknown):
            unrecognised.append(name)
            continue
        except InputError as error:
            yield Rejected(name, str(error))
        holds_recording = True
    if not holds_recording:
        if archive.cut:
            raise Damaged(archive.cut)
        raise _Unknown(f"The {archive.kind} holds no recording that Millifix knows. {_REMEDY}")
    yield from _left_out(archive, unrecognised)


def _left_out(archive: Archive, unrecognised: list[str]) -> Iterator[Item]:
    # A folder is where its owner keeps other things too, while an archive was made to be sent.
    kind = Skipped if archive.kind == "folder" else Rejected
    for name in unrecognised:
        if name not in archive.claimed:
            yield kind(name, "It is not a recording, and was left out. If it is one, send it on its own.")
    for name in archive.shadowed:
        yield Rejected(name, f"A later file in the {archive.kind} has the same name. Rename one of them.")
    if archive.cut:
        yield Rejected(f"the end of the {archive.kind}", archive.cut)


def described_files(path: Path) -> list[Path]:
    """Return samples and their sidecar, given either. Any other file gives nothing."""

    def opened(each: Path) -> Source:
        return Source(partial(open_binary, each), Limits(None, 0), path=each.name)

    for kind in _SIDECARS:
        for name in (path.name + kind.SUFFIX, path.stem + kind.SUFFIX):
            sidecar = path_in(path.parent, name)
            if sidecar and kind.recognises(opened(sidecar).head()):
                names = ion.file_names(opened(sidecar)) if kind is ion else [sidecar.stem]
                samples = [path] if path != sidecar else [path_in(path.parent, each) for each in names]
                return [sidecar, *filter(None, samples)]
    return []


def _is_sidecar(name: str) -> bool:
    return name.lower().endswith(tuple(kind.SUFFIX for kind in _SIDECARS))


def _describes_others(name: str) -> bool:
    return (
        sigmf_pairs.is_metadata(name) or name.lower().endswith(snappergps.LISTING_NAME) or _is_sidecar(name)
    )


def _read_described(source: Source) -> Iterator[Item] | None:
    """Read samples by the sidecar beside them, if there is one. In an archive, sidecars are read first."""
    if not source.is_outermost:
        return None
    for kind in _SIDECARS:
        for stem in dict.fromkeys([source.name, source.name.rpartition(".")[0] or source.name]):
            sidecar = source.beside(stem + kind.SUFFIX)
            if sidecar is None or not kind.recognises(sidecar.head()):
                continue
            sidecar.is_alone = source.is_alone
            items: Iterator[Item] = kind.read(sidecar, source)
            try:
                if first := next(items, None):
                    return chain([first], items)
            except InputError:
                # A format that the user states is enough, whatever is wrong with the sidecar.
                if not (source.given.keys() & {"profile", "encoding"}):
                    raise
    return None


def _read_plain(source: Source, head: Head, refusal: type[InputError]) -> Iterator[Item]:
    refuse_other_packing(head.content)
    refuse_known_format(head.content)
    read = next((reader.read for reader in READERS if reader.recognises(head)), None)
    items = read(source) if read else _read_described(source)
    if items is None and raw.recognises(source, head):
        items = raw.read(source)
    if items is None:
        if not source.given.keys() & {"profile", "encoding"}:
            sdrangel.refuse_damaged(head)
        raise refusal(f"The file {_what_it_is(head)}. {_REMEDY}")
    count = 0
    try:
        for item in items:
            count += 1
            yield item
    except Damaged as error:
        if not count:
            raise
        yield Rejected(f"after entry {count}", str(error))


def _what_it_is(head: Head) -> str:
    if "RINEX VERSION" in head.text[:200].upper():
        return "is RINEX with no observations. A navigation file is read for orbits, and not as a recording"
    return "is not a recording that Millifix knows" if head.text.strip() else "is empty"
