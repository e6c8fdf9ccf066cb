"""SigMF metadata and the samples beside it. Each unbroken run of samples is an entry."""

import re
from collections.abc import Iterator
from dataclasses import asdict
from functools import cache

from millifix.errors import InputError
from millifix.recordings.entries import Item, RawEntry, Skipped
from millifix.recordings.sources import Head, Source, base_name, detached
from millifix.samples.sigmf import DATA_SUFFIX, META_SUFFIX, parse_runs

_MAX_METADATA_BYTES = 4 << 20  # where the recording is limited. Parsed, it takes many times that
_WIDEST_IF_HZ = 100e6  # past any front end's, and short of the next GNSS band
_METADATA = re.compile(r'\s*\{.*"core:(datatype|sample_start)"\s*:', re.DOTALL)


def is_metadata(name: str) -> bool:
    return name.lower().endswith(META_SUFFIX)


def is_data(name: str) -> bool:
    return name.lower().endswith(DATA_SUFFIX)


def recognises(head: Head) -> bool:
    return is_metadata(head.name) or is_data(head.name) or bool(_METADATA.match(head.text))


def read(source: Source) -> Iterator[Item]:
    stem = source.name.rpartition(".")[0]
    if is_data(source.name):
        metadata = source.beside(stem + META_SUFFIX)
        if metadata is None:
            raise InputError(f"It has no {META_SUFFIX} file. Put the two side by side, under one name.")
        metadata.is_alone = source.is_alone
        source = metadata
    data = source.beside(stem + DATA_SUFFIX)  # claimed now, so that bad metadata is the pair's only fault
    runs = parse_runs(_metadata(source))
    data_name = base_name(runs[0].dataset) if runs[0].dataset else stem + DATA_SUFFIX
    if runs[0].dataset:
        data = source.beside(data_name)
    if data is None:
        raise InputError(
            f"This is SigMF metadata, and its samples ({data_name}) are not with it. "
            "Keep the two side by side, and send them in one tar or zip."
        )
    content = cache(data.mapped)
    for number, run in enumerate(runs, 1):
        name = f"capture {number}" if len(runs) > 1 else ""
        span = slice(run.first_byte, run.end_byte)
        if len(runs) > 1 and abs(run.format.if_hz) > _WIDEST_IF_HZ and "if_hz" not in source.given:
            yield Skipped(name, "The radio was tuned far from every band.")
        elif len(range(data.size_bytes or 0)[span]) > source.limits.max_capture_bytes:
            yield source.limits.oversize(name)
        else:
            fields = asdict(run.format) | {"captured_at": run.captured_at}
            fields["conjugate"] = fields["conjugate"] or None  # plain SigMF lacks it, so a profile may say
            is_alone = source.is_alone and len(runs) == 1
            yield RawEntry(name, fields, detached(content()[span]), is_alone=is_alone)


def _metadata(source: Source) -> bytes:
    content = bytearray()
    for chunk in source.chunks():
        content += chunk
        if source.limits.max_bytes is not None and len(content) > _MAX_METADATA_BYTES:
            raise InputError(f"The metadata is over {_MAX_METADATA_BYTES:,} bytes. Remove its annotations.")
    return bytes(content)
