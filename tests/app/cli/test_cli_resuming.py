"""`millifix track` keeps its work, and uses it again only while it holds."""

import csv
import json
import os
import signal
import stat
from pathlib import Path

import pytest

from app.standalone import journal
from millifix import InputError
from support.archives import FakeArchives
from support.commands import folder, run  # noqa: F401
from support.data import shared_file
from support.service import TIME, navigation_file
from support.walks import as_lines, dead, walk_requests
from workers import stretches

TRACK = "track walk.jsonl --nav day.rnx --workers 1"


class Searches:
    """Counts them, and can disturb the fourth."""

    def __init__(self, monkeypatch):
        self.count = 0
        self.disturb = lambda: None
        self._attempt = stretches.attempt_to_the_end
        monkeypatch.setattr(stretches, "attempt_to_the_end", self._counted)

    def _counted(self, *args, **options):
        self.count += 1
        if self.count == 4:
            self.disturb()
        return self._attempt(*args, **options)

    def of(self, line):
        before = self.count
        run(line)
        return self.count - before


@pytest.fixture
def searches(folder, monkeypatch):  # noqa: F811
    monkeypatch.setattr("app.standalone.solving.MOST_SNAPSHOTS", 2)
    *fixed, last = walk_requests()
    Path("walk.jsonl").write_bytes(as_lines([*fixed, dead(last)]))
    return Searches(monkeypatch)


def rows(name):
    return list(csv.DictReader(Path(name).read_text().splitlines()))


def fail():
    raise InputError("A worker process died.")


@pytest.mark.parametrize(
    ("disturb", "status"),
    [(lambda: signal.raise_signal(signal.SIGTERM), 143), (fail, 2)],
    ids=["signal", "fault"],
)
def test_a_stopped_run_writes_what_it_has_and_the_next_goes_on(disturb, status, searches):
    searches.disturb = disturb

    assert "4 snapshots were not reached" in run(f"{TRACK} --out a.csv", status=status)

    first = rows("a.csv")
    assert len(first) == 2
    assert not json.loads(Path("a.csv.provenance.json").read_text())["complete"]
    assert searches.of(f"{TRACK} --out a.csv") == 4
    assert (len(rows("a.csv")), rows("a.csv")[:2]) == (5, first)


def test_other_outputs_search_nothing_and_give_the_same_fixes(searches):
    first, _ = run(f"{TRACK} --json").split("\n]")

    assert searches.of(f"{TRACK} --out a.gpx --smooth --animal-id Ada --since 2023-03-14") == 0
    assert run(f"{TRACK} --json").startswith(first)
    if os.name == "posix":
        assert stat.S_IMODE(Path("cache", journal.FILE_NAME).stat().st_mode) == 0o600


@pytest.mark.parametrize(
    "more",
    ["--solve-again", "--search-effort 0.5", "--time-uncertainty-s 30", "--not-after 2023-04-01T00:00Z"],
)
def test_an_option_that_changes_the_search_solves_again(more, searches):
    run(TRACK)
    assert searches.of(f"{TRACK} {more}") >= 6


def test_other_orbits_codes_samples_or_code_solve_again(searches, monkeypatch):
    run(TRACK)
    Path("day.rnx").write_bytes(navigation_file() + b"\n")
    assert searches.of(TRACK) >= 6
    Path("walk.jsonl").write_bytes(as_lines(walk_requests()))
    assert searches.of(TRACK) == 1
    monkeypatch.setattr(journal, "_library_digest", lambda: "of another version")
    assert searches.of(TRACK) >= 6
    assert searches.of(f"{TRACK} --codes {shared_file('codes/galileo_e1b.csv')}") >= 6


def test_orbits_that_were_missing_are_looked_for_again(searches, monkeypatch):
    with FakeArchives() as server:
        for name, value in server.settings("bkg").items():
            monkeypatch.setenv(f"MILLIFIX_{name.upper()}", value)
        run("track walk.jsonl --workers 1", status=1)
        server.put_day(TIME.date(), navigation_file())
        assert "Fixed      5 of 6" in run("track walk.jsonl --workers 1")
    # The dead snapshot was kept from before there were orbits, so it alone is searched once more.
    assert [searches.of("track walk.jsonl --workers 1 --offline") for _ in range(2)] == [1, 0]


def test_old_outcomes_are_deleted(searches, monkeypatch):
    run(TRACK)
    monkeypatch.setattr(journal, "KEPT_DAYS", 0)
    assert searches.of(TRACK) >= 6


def test_a_damaged_journal_is_a_warning(searches):
    Path("cache").mkdir()
    Path("cache", journal.FILE_NAME).write_bytes(b"not a database" * 100)
    output = run(TRACK)
    assert "cannot be kept" in output
    assert "Fixed      5 of 6" in output
