"""The files of a zip, by name. Nothing is extracted to disk."""

import zipfile
from typing import Any, BinaryIO, cast

from app.batches.readers.entries import Damaged, TooLarge
from app.batches.readers.sources import Limits, Source
from millifix.files import DAMAGE, files_in

_MAX_DIRECTORY_BYTES = 16 << 20  # zipfile keeps a record of every member in memory


class Archive:
    def __init__(self, file: BinaryIO, limits: Limits) -> None:
        self.limits = limits
        try:
            self._zip = zipfile.ZipFile(cast(BinaryIO, _ModestReads(file)))
        except TooLarge:
            raise
        except (*DAMAGE, OverflowError) as error:
            raise Damaged(f"The zip is cut short or damaged ({error}). Copy it again.") from error
        files = files_in(self._zip)
        self.members = {member.filename: member for member in files}
        self.shadowed = [each.filename for each in files if self.members[each.filename] is not each]

    def size(self, name: str) -> int:
        """As declared, beyond which zipfile reads nothing."""
        return self.members[name].file_size

    def source(self, name: str) -> Source:
        member = self.members[name]
        if member.flag_bits & 1:
            raise Damaged("It is encrypted. Make the zip again without a password.")
        # zipfile puts no bound on what one read of bzip2 or LZMA unpacks.
        if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise Damaged("It is compressed by an unusual method. Make the zip again with Deflate.")
        return Source(lambda: self._zip.open(member), self.limits)

    def read(self, name: str) -> bytes:
        return b"".join(self.source(name).chunks())


class _ModestReads:
    """Refuses a huge directory, which zipfile asks for in one read."""

    def __init__(self, file: BinaryIO) -> None:
        self._file = file

    def read(self, count: int = -1) -> bytes:
        if count > _MAX_DIRECTORY_BYTES:
            raise TooLarge("The zip holds too many files. Split it, or send JSON Lines.")
        return self._file.read(count)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._file, name)
