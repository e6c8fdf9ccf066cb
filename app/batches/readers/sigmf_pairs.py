"""SigMF pairs among the files of an archive."""

import posixpath
from collections.abc import Iterator
from dataclasses import asdict

from app.batches.readers.archive import Archive
from app.batches.readers.entries import Entry, Item, Rejected, TooLarge, oversize
from millifix import InputError
from millifix.samples.sigmf import DATA_SUFFIX, META_SUFFIX, parse_metadata

_MAX_METADATA_BYTES = 4 << 20


def read(archive: Archive, unread: set[str]) -> Iterator[Item]:
    """Give an entry for each pair, and take the names of its files out of `unread`."""
    for name in sorted(name for name in unread if name.endswith(META_SUFFIX)):
        unread.discard(name)
        try:
            yield _pair(archive, name, unread)
        except TooLarge:
            raise
        except InputError as error:
            yield Rejected(name, str(error))
    for name in sorted(name for name in unread if name.endswith(DATA_SUFFIX)):
        unread.discard(name)
        yield Rejected(name, f"It has no {META_SUFFIX} file. Put the two side by side, under one name.")


def _pair(archive: Archive, name: str, unread: set[str]) -> Item:
    data_name = name.removesuffix(META_SUFFIX) + DATA_SUFFIX
    unread.discard(data_name)
    if archive.size(name) > _MAX_METADATA_BYTES:
        raise InputError(f"The metadata is over {_MAX_METADATA_BYTES:,} bytes. Remove its annotations.")
    metadata = parse_metadata(archive.read(name))
    if metadata.dataset:
        data_name = posixpath.join(posixpath.dirname(name), posixpath.basename(metadata.dataset))
        unread.discard(data_name)
    if data_name not in archive.members:
        raise InputError(f"The zip has no {data_name}. Put it beside its metadata.")
    if archive.size(data_name) > archive.limits.max_capture_bytes:
        return oversize(name, archive.limits.max_capture_bytes)
    fields = asdict(metadata.format) | {"captured_at": metadata.captured_at}
    fields["conjugate"] = fields["conjugate"] or None  # plain SigMF cannot say, so a profile may
    return Entry(name, fields, archive.read(data_name)[metadata.first_byte : metadata.end_byte])
