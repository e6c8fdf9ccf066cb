"""The download of test data, from a loopback server that holds the same files at their published paths."""

import gzip
import os
import subprocess
import sys
from pathlib import Path

import pytest

from app.core.settings import Settings
from support.archives import FakeArchives
from support.data import shared_file
from support.recordings import BROADCAST_DAYS, broadcast_name
from support.service import navigation_file
from tools.fetch_test_data import CODE_FILES, FILES, SHORT_RECORDING, fetch_all

ROOT = Path(__file__).parents[1]
WALK = "snappergps/park-walk.json"
TESTS_OF_A_DOWNLOAD = """
from millifix import locate
from support.recordings import front_end, galileo_codes, park_walk

def test_real_signals():
    walk, orbits = park_walk()
    for snapshot, orbits in [(walk[0], orbits), front_end("pocketsdr-4mhz-iq", 10)]:
        hints = snapshot.hints(prior=snapshot.prior(1, 10))
        assert snapshot.error_m(locate(snapshot.capture, hints, orbits, codes=galileo_codes())) < 50

def test_what_is_not_published():
    front_end("sxnsr-flight")
"""


@pytest.fixture
def server():
    with FakeArchives() as archives:
        yield archives


def fetch(folder, server):
    return fetch_all(folder, Settings(**server.settings("bkg", "codes")), f"{server.url}/github")


def publish_all(server):
    for name, file in FILES.items():
        content = shared_file(name).read_bytes()
        was_gzipped = name.endswith(".gz") and not file["source"].endswith(".gz")
        server.put(f"/github/{file['source']}", gzip.decompress(content) if was_gzipped else content)
    server.put("/codes", b"".join(shared_file(name).read_bytes() for name in CODE_FILES.values()))
    for name, day in BROADCAST_DAYS.items():
        server.put_day(day, shared_file(name).read_bytes())


def test_a_download_serves_the_tests_of_real_signals_and_the_others_skip(server, tmp_path):
    publish_all(server)
    folder = tmp_path / "data"

    assert fetch(folder, server) == []

    for name in (WALK, SHORT_RECORDING, *CODE_FILES.values()):
        assert (folder / name).read_bytes() == shared_file(name).read_bytes(), name
    log = "measurements/android-2016-06-30/gnss_log.txt.gz"
    assert gzip.decompress((folder / log).read_bytes()) == gzip.decompress(shared_file(log).read_bytes())
    asked = len(server.requests)
    assert fetch(folder, server) == []
    assert len(server.requests) == asked

    (tmp_path / "test_it.py").write_text(TESTS_OF_A_DOWNLOAD)
    command = [sys.executable, "-m", "pytest", "-q", "-p", "tests.conftest", tmp_path / "test_it.py"]
    variables = os.environ | {"MILLIFIX_TEST_DATA": str(folder), "CI": ""}
    printed = subprocess.run(command, cwd=ROOT, env=variables, capture_output=True, text=True).stdout
    assert "1 passed, 1 skipped" in printed, printed


def test_an_altered_file_is_not_kept_and_does_not_stop_the_rest(server, tmp_path):
    day = next(iter(BROADCAST_DAYS.values()))
    server.put(f"/github/{FILES[WALK]['source']}", b"{}")
    server.put_day(day, navigation_file())

    failures = fetch(tmp_path, server)

    assert failures[0].startswith(f"{WALK}: SHA256 hash")
    assert len(failures) == len(FILES) + len(BROADCAST_DAYS)  # the codes too, less the one day
    assert [path for path in tmp_path.rglob("*") if path.is_file()] == [tmp_path / broadcast_name(day)]
