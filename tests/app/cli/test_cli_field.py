"""A season's work with `millifix track`: many orbit files, advice, and what is written."""

import csv
import gzip
import hashlib
import json
import re
import time
from datetime import date, timedelta
from pathlib import Path

import numpy as np
import pytest
from matplotlib.path import Path as Ring

from app.cli import display, downloads
from app.dashboard.outline import read_outline
from app.standalone import outputs
from app.standalone.figure import draw_figure
from app.standalone.summary import name_days
from millifix import __version__
from millifix.orbits.rinex_writer import write_navigation
from millifix.recordings.orbit_files import days_listed, is_navigation_file, main_days
from millifix.simulation.constellation import constellation
from millifix.tracks.points import LabelledFix, SnapshotLabels, export_rows
from millifix.tracks.smoothing import TrackPoint
from support.archives import FakeArchives
from support.commands import folder, run  # noqa: F401
from support.data import shared_file
from support.service import TIME, navigation_file
from support.walks import STEPS, as_lines, walk_requests

TRACK = "track walk.jsonl --nav day.rnx"


@pytest.fixture(autouse=True)
def walk(folder):  # noqa: F811
    Path("walk.jsonl").write_bytes(as_lines(walk_requests()))


def said(line, status=0):
    return " ".join(run(line, status=status).split())


def rows(name):
    return list(csv.DictReader(Path(name).read_text().splitlines()))


@pytest.mark.parametrize(
    "words",
    ["walk.jsonl --nav orbits", "--nav orbits/*/* walk.jsonl", "--nav orbits/a.rnx orbits/b/c.gz walk.jsonl"],
)
def test_orbits_come_as_a_folder_or_a_pattern_and_only_the_days_needed_are_read(words, monkeypatch):
    Path("orbits/b").mkdir(parents=True)
    Path("orbits/a.rnx").write_text(write_navigation(constellation(TIME + timedelta(days=9))))
    Path("orbits/b/c.gz").write_bytes(gzip.compress(navigation_file()))
    Path("orbits/b/README").write_text("Orbits for the trip")
    read = []
    read_named = downloads.read_named
    monkeypatch.setattr(downloads, "read_named", lambda path: read.append(path.name) or read_named(path))

    assert "Fixed 6 of 6" in said(f"track {words}")
    assert read == ["c.gz"]


@pytest.mark.parametrize(
    ("name", "day"),
    [
        ("brdc2800.15n.Z", date(2015, 10, 7)),
        ("p1462100.18g.Z", date(2018, 7, 29)),
        ("BRDC00IGS_R_20230010000_01D_MN.rnx.zip", date(2023, 1, 1)),
        ("BRD400DLR_S_20230710000_01D_MN.rnx.gz", date(2023, 3, 12)),
    ],
)
def test_the_day_of_a_real_file_is_found_without_reading_its_records(name, day):
    assert main_days(days_listed(shared_file(f"nav/{name}"))) == {day}


def test_observations_after_nav_stay_a_recording():
    assert not is_navigation_file(shared_file("field/observations/station.05o"))


def test_missing_orbits_are_named_and_the_clock_is_not_blamed():
    for line in ("track walk.jsonl", f"fix raw.bin --profile rtl-sdr --captured-at {TIME:%FT%TZ}"):
        advice = said(f"{line} --offline", status=1)
        assert "no orbits for 2023-03-14" in advice
        assert "2023/073/BRDC00IGS_R_2023073" in advice
        assert "clock" not in advice


def test_days_are_named_as_ranges():
    days = [date(2024, 2, 28) + timedelta(days=k) for k in (0, 1, 2, 5)]
    assert name_days(days) == "2024-02-28 to 2024-03-01, 2024-03-04"


def test_what_is_downloaded_serves_with_no_network(monkeypatch):
    with FakeArchives() as server:
        for name, value in server.settings("bkg").items():
            monkeypatch.setenv(f"MILLIFIX_{name.upper()}", value)
        path = server.put_day(TIME.date(), navigation_file())
        for _ in range(2):
            report = said("download --from 2023-03-14 --to 2023-03-16", status=1)
        assert server.paths().count(path) == 1

    assert "Orbits 1 of 3 days Missing 2023-03-15 to 2023-03-16" in report
    assert "Fixed 6 of 6" in said("track walk.jsonl --offline --out a.csv")
    assert "Fixed 6 of 6" in said("track walk.jsonl --nav cache")
    (used,) = json.loads(Path("a.csv.provenance.json").read_text())["orbit_files"]
    assert path.endswith(used["name"])


def test_archives_that_do_not_answer_are_not_asked_for_every_day(monkeypatch):
    with FakeArchives() as server:
        for name, value in server.settings("bkg").items():
            monkeypatch.setenv(f"MILLIFIX_{name.upper()}", value)
        server.faults["/"] = 503
        assert "do not answer" in said("download --from 2023-03-01 --to 2023-03-30", status=1)
        assert len({re.search(r"2023/\d+", path)[0] for path in server.paths()}) == 3


def test_a_deployment_is_trimmed_labelled_and_recorded():
    since = f"{STEPS[2].time - timedelta(seconds=2):%FT%TZ}"
    until = f"{STEPS[4].time + timedelta(seconds=2):%FT%TZ}"

    summary = said(f"{TRACK} --since {since} --until {until} --animal-id Ada --covariance --out a.csv")

    assert "Fixed 3 of 3" in summary
    assert "Left out 3" in summary
    assert [row["animal_id"] for row in rows("a.csv")] == ["Ada"] * 3
    record = json.loads(Path("a.csv.provenance.json").read_text())
    assert record["version"] == __version__
    assert record["options"].items() >= {"--since": since, "--animal-id": "Ada", "--covariance": True}.items()
    for each in (*record["recordings"], *record["orbit_files"], record["output"]):
        assert each["sha256"] == hashlib.sha256(Path(each["name"]).read_bytes()).hexdigest()


def test_an_output_that_cannot_be_replaced_stops_no_other_and_is_not_lost(monkeypatch):
    Path("open.csv").touch()
    check = outputs.check_outputs

    def check_then_block(*paths):
        check(*paths)
        Path("open.csv").unlink()
        Path("open.csv/in the way").mkdir(parents=True)

    monkeypatch.setattr(outputs, "check_outputs", check_then_block)

    report = said(f"{TRACK} --out open.csv --out other.csv", status=2)

    assert "Wrote 'open-2.csv'" in report
    assert len(rows("open-2.csv")) == len(rows("other.csv")) == 6


def test_a_file_that_another_program_has_locked_is_refused_before_solving(monkeypatch):
    Path("open.csv").touch()
    opened = Path.open

    def open_as_on_windows(path, *args, **options):
        if path.name == "open.csv":
            raise PermissionError(13, "Permission denied")
        return opened(path, *args, **options)

    monkeypatch.setattr(Path, "open", open_as_on_windows)
    assert "open in another program. Close it" in said(f"{TRACK} --out open.csv", status=2)


def test_redirected_progress_comes_as_a_line_now_and_then(monkeypatch, capsys):
    seconds = iter([0, 1, 6, 7, 13])
    monkeypatch.setattr(time, "monotonic", lambda: next(seconds))
    with display.counting("Solving", 4) as advance:
        for _ in range(4):
            advance()
    monkeypatch.undo()
    assert capsys.readouterr().err == "Solving: 2 of 4 after 0:00:06\nSolving: 4 of 4 after 0:00:13\n"


def test_figures_are_written_in_each_format():
    run(f"{TRACK} --out a.png --out a.pdf --out a.SVG")
    openings = [Path(name).read_bytes()[:4] for name in ("a.png", "a.pdf", "a.SVG")]
    assert openings == [b"\x89PNG", b"%PDF", b"<?xm"]


def figure_text(*tracks):
    def fix(day, place):
        moment = TIME + timedelta(days=day)
        labels = SnapshotLabels("", None, moment, None, None, False)
        return LabelledFix(labels, TrackPoint(moment, *place, 0.0, (9.0, 0.0, 9.0), 5.0), 5.0, 1.0, 8)

    found = [
        row
        for name, places in tracks
        for row in export_rows(name, [fix(*each) for each in enumerate(places)], [], smoothed=False)
    ]
    return re.findall(r">([^<>]+)</text>", draw_figure(found, "svg").decode())


def test_a_figure_crosses_the_date_line_and_shows_names_as_they_are():
    texts = figure_text(("_a$b$", [(-17.0, 179.0), (-18.0, -179.0)]), ("c", [(-17.5, -179.5)]))
    assert {"179.0° E", "180.0°", "179.0° W", "17.0° S", "50 km", " _a$b$"} <= set(texts)


@pytest.mark.parametrize("place", [(0.0, 0.0), (90.0, 0.0)])
def test_a_lone_fix_has_a_figure(place):
    assert "a: 1 fix" in figure_text(("a", [place]))


@pytest.mark.parametrize(
    ("place", "is_land"),
    [((-23.15, 15.22), True), ((-14.36, -7.94), True), ((2.0, 47.0), True), ((-23.0, 15.7), False)],
    ids=["Maio", "Ascension", "France", "at sea"],
)
def test_the_outline_has_small_islands(place, is_land):
    assert np.any([Ring(ring).contains_point(place) for ring in read_outline().land]) == is_land


def test_a_log_of_ranges_with_too_few_orbits_is_a_failure_and_no_fault():
    log = shared_file("field/streams/ntrip-USCL00CHL0.rtcm3")
    assert "Fixed 0 of 2" in said(f"track {log} --nav {log}", status=1)
