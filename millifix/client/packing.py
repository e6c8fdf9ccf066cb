"""Making one file of a recording that is several, so that it can be a request's body."""

import tarfile
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from millifix.recordings.formats import described_files
from millifix.samples.sigmf import DATA_SUFFIX, META_SUFFIX, locate_pair


@contextmanager
def as_one_file(path: Path) -> Iterator[Path]:
    """A folder, or samples and their metadata, become a temporary tar. Any other file is left as it is."""
    if path.is_dir():
        files = {
            each.relative_to(path).as_posix(): each for each in sorted(path.rglob("*")) if each.is_file()
        }
    elif path.suffix in (META_SUFFIX, DATA_SUFFIX):
        files = {each.name: each for each in locate_pair(path)}
    elif described := described_files(path):
        files = {each.name: each for each in described}
    else:
        yield path
        return
    with tempfile.TemporaryDirectory() as folder:
        packed = Path(folder, "recording.tar")
        with tarfile.open(packed, "w", dereference=True) as archive:
            for name, file in files.items():
                archive.add(file, name)
        yield packed
