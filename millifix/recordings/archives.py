"""The files of a zip, a tar or a folder. Nothing is extracted under its own name."""

import os
import posixpath
import tarfile
import zipfile
from collections.abc import Callable
from functools import lru_cache, partial
from pathlib import Path
from typing import Any, BinaryIO, cast

from millifix.files import DAMAGE, files_in, is_system_file, map_file, open_binary
from millifix.recordings.sources import Damaged, Source, TooLarge

_MAX_DIRECTORY_BYTES = 16 << 20  # zipfile keeps a record of every member in memory
_MAX_TAR_HEADERS = 200_000  # as does tarfile. This is about as many as that zip directory lists


class Archive:
    """Files by name. One that another file has asked for, as metadata does its samples, is `claimed`."""

    def __init__(self, kind: str, members: list[tuple[str, Callable[[], Source]]], cut: str = "") -> None:
        self.kind = kind
        self.cut = cut  # why the list of files ends early, if it does
        self.members = dict(members)
        self.shadowed = [name for name, member in members if self.members[name] is not member]
        self.claimed: set[str] = set()
        self._by_lower_case = {name.lower(): name for name in self.members}

    def source(self, name: str) -> Source:
        source = self.members[name]()
        source.beside = partial(self._claim, posixpath.dirname(name))
        return source

    def _claim(self, folder: str, file_name: str) -> Source | None:
        wanted = posixpath.join(folder, file_name)
        name = wanted if wanted in self.members else self._by_lower_case.get(wanted.lower())
        if name is None:
            return None
        self.claimed.add(name)
        return self.source(name)


def open_zip(outer: Source, file: BinaryIO) -> Archive:
    try:
        archive = zipfile.ZipFile(cast(BinaryIO, _BoundedReads(file)))
    except TooLarge:
        raise
    except (*DAMAGE, OverflowError) as error:
        raise Damaged(f"The zip is cut short or damaged ({error}). Copy it again.") from error

    def source(member: zipfile.ZipInfo) -> Source:
        if member.flag_bits & 1:
            raise Damaged("It is encrypted. Make the zip again without a password.")
        # zipfile puts no bound on what one read of bzip2 or LZMA unpacks.
        if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise Damaged("It is compressed by an unusual method. Make the zip again with Deflate.")
        return outer.member(member.filename, lambda: archive.open(member), member.file_size)

    return Archive(
        "zip", [(_with_slashes(each.filename), partial(source, each)) for each in files_in(archive)]
    )


def open_tar(outer: Source, file: BinaryIO) -> Archive:
    listed: list[tarfile.TarInfo] = []
    cut = ""
    try:
        archive = tarfile.TarFile(fileobj=cast(BinaryIO, _BoundedReads(file)))
        for member in archive:
            listed.append(member)
            if len(listed) > _MAX_TAR_HEADERS:
                raise TooLarge("The tar holds too many files. Split it, or send JSON Lines.")
    except TooLarge:
        raise
    except (*DAMAGE, OverflowError) as error:
        cut = f"The tar is cut short or damaged ({error}). Copy it again."
        if not listed:
            raise Damaged(cut) from error
    whole = map_file(file)
    # tarfile takes a damaged header, or a cut between two files, for the end.
    if not cut and whole[archive.offset : archive.offset + tarfile.BLOCKSIZE] != bytes(tarfile.BLOCKSIZE):
        cut = "The tar is cut short or damaged after its last whole file. Copy it again."

    def source(member: tarfile.TarInfo) -> Source:
        content = whole[member.offset_data : member.offset_data + member.size]
        if member.issparse():
            raise Damaged("It is stored as a sparse file. Make the tar again without that option.")
        if len(content) != member.size:
            raise Damaged("It is cut short. Copy the tar again.")
        return outer.member(member.name, lambda: cast(Any, archive.extractfile(member)), member.size, content)

    files = [each for each in listed if each.isfile() and not is_system_file(each.name)]
    return Archive("tar", [(each.name, partial(source, each)) for each in files], cut)


def open_folder(outer: Source, folder: Path) -> Archive:
    def source(name: str) -> Source:
        path = folder / name
        return outer.member(name, lambda: open_binary(path), path.stat().st_size)

    paths = (Path(parent, name) for parent, _, names in os.walk(folder) for name in names)
    names = (path.relative_to(folder).as_posix() for path in paths if path.is_file())
    return Archive("folder", [(name, partial(source, name)) for name in names if not is_system_file(name)])


def path_in(folder: Path, file_name: str) -> Path | None:
    """The file of that name, in any letter case."""
    path = folder / file_name
    if os.path.isfile(path):  # noqa: PTH113, since Path.is_file raises for a name that is too long
        return path
    try:
        path = folder / _names_in(folder, folder.stat().st_mtime_ns)[file_name.lower()]
    except (KeyError, OSError):
        return None
    return path if path.is_file() else None


def file_beside(source: Source, folder: Path, file_name: str) -> Source | None:
    """The file of that name in the folder that holds `source`."""
    path = path_in(folder, file_name)
    if path is None:
        return None
    other = Source(lambda: open_binary(path), source.limits, source.given, path.as_posix())
    other.size_bytes = path.stat().st_size
    other.beside = source.beside
    return other


@lru_cache(maxsize=4)
def _names_in(folder: Path, _modified_ns: int) -> dict[str, str]:
    """By their lower case. It is cached because each of a folder's thousands of files asks for a sidecar."""
    return {each.name.lower(): each.name for each in folder.iterdir()}


def _with_slashes(name: str) -> str:
    return name.replace("\\", "/")  # as some zips made on Windows need


class _BoundedReads:
    """Refuses a huge directory or header, which zipfile and tarfile ask for in one read."""

    def __init__(self, file: BinaryIO) -> None:
        self._file = file

    def read(self, count: int = -1) -> bytes:
        if count > _MAX_DIRECTORY_BYTES:
            raise TooLarge("The archive holds too many files. Split it, or send JSON Lines.")
        return self._file.read(count)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._file, name)
