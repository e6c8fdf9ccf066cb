"""Download the openly licensed test data, about 20 MB, to where the tests look for it.

    python -m tools.fetch_test_data [FOLDER]

`test_data.toml` lists the files, with their licences and checksums. Galileo's code tables and the
recordings' orbits come through the service's own downloader, so the archives' MILLIFIX_ settings apply.
What is already there is kept. This has run only against a loopback server, not against the real hosts.
"""

import gzip
import sys
import tomllib
from contextlib import closing
from datetime import UTC, datetime
from pathlib import Path

import pooch

from app.core.settings import Settings
from app.feed.archives import Archives
from app.feed.errors import ArchiveError
from support.recordings import BROADCAST_DAYS, DOWNLOADED, broadcast_name

GITHUB = "https://raw.githubusercontent.com"
FILES = tomllib.loads(Path(__file__).with_name("test_data.toml").read_text("utf-8"))
CODE_FILES = {"E1-B": "codes/galileo_e1b.csv", "E1-C": "codes/galileo_e1c.csv"}
CODE_DIGITS = 1023
# Most tests read only the first 100 ms of this recording.
WHOLE_RECORDING = "iq/pocketsdr-4mhz-iq/samples-500ms.bin"
SHORT_RECORDING = "iq/pocketsdr-4mhz-iq/samples.bin"
SHORT_RECORDING_BYTES = 800_000


def save(path, content):
    """An interrupted run leaves no half file for the next one to keep."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f"{path.name}.partial")
    partial.write_bytes(content)
    partial.replace(path)


def fetch_file(folder, name, host):
    source = FILES[name]["source"]
    needs_gzip = name.endswith(".gz") and not source.endswith(".gz")
    path = folder / (name.removesuffix(".gz") if needs_gzip else name)
    pooch.retrieve(f"{host}/{source}", f"sha256:{FILES[name]['sha256']}", path.name, path.parent)
    if needs_gzip:
        save(folder / name, gzip.compress(path.read_bytes()))
    if name == WHOLE_RECORDING:
        save(folder / SHORT_RECORDING, path.read_bytes()[:SHORT_RECORDING_BYTES])


def fetch_codes(folder, archives):
    if all((folder / name).exists() for name in CODE_FILES.values()):
        return
    for table, content in archives.codes().items():
        digits = content.hex().upper()
        codes = [digits[start : start + CODE_DIGITS] for start in range(0, len(digits), CODE_DIGITS)]
        rows = [f"{prn},{code}\n" for prn, code in enumerate(codes, start=1)]
        save(folder / CODE_FILES[table], "".join(["prn,hex\n", *rows]).encode())


def fetch_orbits(folder, archives, day):
    """An archive may reissue a day's file, so it is checked by parsing it and not by a checksum."""
    path = folder / broadcast_name(day)
    if path.exists():
        return
    answers = [answer for _, answer in archives.ask_in_turn(day, now=datetime.now(UTC), validators={})]
    files = [file for answer in answers if not isinstance(answer, ArchiveError) for file in answer.changed]
    if not files:
        raise ArchiveError("refused", " ".join(map(str, answers)) or "No archive of orbits is turned on.")
    save(path, max(files, key=lambda file: len(file.navigation.records)).content)


def fetch_all(folder, settings, host=GITHUB):
    """Return a line for each thing that could not be had. One failure does not stop the rest."""
    failures = []

    def attempt(what, fetch, *arguments):
        try:
            fetch(folder, *arguments)
        except (ArchiveError, OSError, ValueError) as error:  # pooch's ValueError is a wrong checksum
            failures.append(f"{what}: {error}")

    for name in FILES:
        attempt(name, fetch_file, name, host)
    with closing(Archives(settings)) as archives:
        attempt("Galileo's codes", fetch_codes, archives)
        for day in BROADCAST_DAYS.values():
            attempt(f"The orbits of {day}", fetch_orbits, archives, day)
    return failures


def main(folder=DOWNLOADED):
    if str(folder).startswith("-"):
        sys.exit(__doc__)
    if failures := fetch_all(Path(folder), Settings()):
        sys.exit("\n".join([*failures, "The tests that need these will skip. Run this again to retry them."]))
    print(f"The test data is in {folder}.")


if __name__ == "__main__":
    main(*sys.argv[1:])
