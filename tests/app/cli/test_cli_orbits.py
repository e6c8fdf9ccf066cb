"""The commands that download or store orbits, against archives on loopback."""

import json
import subprocess
import sys
from dataclasses import replace
from datetime import UTC, date, datetime, timedelta
from pathlib import Path

import pytest

from app.cli.cache import days_needed
from app.cli.options import read_orbits
from millifix import Hints, Orbits
from millifix.orbits.rinex_writer import write_navigation
from millifix.orbits.time import GpsTime
from support.archives import FakeArchives
from support.commands import folder, run  # noqa: F401
from support.data import shared_file
from support.service import OSLO, TIME, error_m, navigation_file, records

FIX = "fix raw.bin --profile rtl-sdr --captured-at 2023-03-14T09:30:10Z"
STATUS = "ephemeris status --since 2023-03-13 --until 2023-03-15"


@pytest.fixture(autouse=True)
def server(monkeypatch):
    with FakeArchives() as running:
        for name, value in running.settings("bkg", "cddis").items():
            monkeypatch.setenv(f"MILLIFIX_{name.upper()}", value)
        yield running


def test_fix_downloads_a_past_day_once(server):
    server.put_day(TIME.date(), navigation_file(), source="cddis")

    assert error_m(json.loads(run(f"{FIX} --json")), OSLO) < 50
    server.requests.clear()
    assert error_m(json.loads(run(f"{FIX} --json")), OSLO) < 50
    assert not server.requests


def test_fix_asks_again_for_a_growing_file_and_manages_without_an_answer(server):
    stream = server.put_day(TIME.date(), navigation_file(), product="BRDC00WRD_S")
    run(FIX)
    run(FIX)
    assert server.paths(status=304) == [stream]

    server.faults["/"] = 503
    assert "503" in run(FIX)
    server.requests.clear()
    run(f"{FIX} --offline")
    assert not server.requests


def test_fix_keeps_both_of_a_day_s_files(server):
    for product, is_gps in (("BRDC00WRD_S", True), ("BRDC00WRD_R", False)):
        part = [record for record in records() if (record.system == "G") == is_gps]
        server.put_day(TIME.date(), write_navigation(part).encode(), product=product)

    for line in (FIX, f"{FIX} --offline"):
        assert {each["satellite"][0] for each in json.loads(run(f"{line} --json"))["satellites"]} >= {
            "G",
            "C",
        }


def test_fix_replaces_a_damaged_cache(server):
    path = server.put_day(TIME.date(), navigation_file())
    run(FIX)
    Path("cache/2023-03-14.nav").write_bytes(b"\x1f\x8b")

    run(FIX)

    assert server.paths(status=200) == [path, path]


def test_fix_keeps_galileos_tables(server, monkeypatch):
    monkeypatch.setenv("MILLIFIX_CODES_URL", f"{server.url}/codes")
    server.put_day(TIME.date(), navigation_file())
    assert "without Galileo" in run(FIX)
    server.put("/codes", b"".join(shared_file(f"codes/galileo_e1{x}.csv").read_bytes() for x in "bc"))

    assert "without Galileo" not in run(FIX) + run(FIX)
    assert server.paths("/codes", status=200) == ["/codes"]


def test_fix_makes_no_request_when_offline_or_given_orbits(server, monkeypatch):
    monkeypatch.setenv("MILLIFIX_CODES_URL", f"{server.url}/codes")

    run(f"{FIX} --nav day.rnx")
    assert "no orbits for 2023-03-14" in run(f"{FIX} --offline", status=1)
    assert not server.requests


def test_a_downloading_fix_needs_neither_the_web_stack_nor_a_database():
    script = (
        "import sys, app.cli, app.cli.cache; print({'fastapi', 'sqlalchemy', 'uvicorn'} & sys.modules.keys())"
    )

    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "set()\n"


@pytest.mark.parametrize(
    ("time", "days"),
    [
        ("2023-03-14T12:00Z", [14]),
        ("2023-03-14T00:30Z", [13, 14]),
        ("2023-03-14T18:30-05:00", [14, 15]),
        ("2023-03-20T23:00Z", [20]),
        ("1970-01-01T00:00Z", []),
        ("9999-12-31T23:59Z", []),
    ],
)
def test_the_adjacent_day_is_needed_near_midnight(time, days):
    needed = days_needed(
        Hints(captured_at=datetime.fromisoformat(time)), datetime(2023, 3, 20, 23, tzinfo=UTC)
    )

    assert needed == [date(2023, 3, day) for day in days]


def test_import_loads_the_good_files_and_names_the_bad():
    output = run("ephemeris import raw.bin day.rnx day.rnx", status=2)

    assert "'raw.bin': This is not a RINEX file" in output
    assert f"day.rnx: {len(records())} records added" in output
    assert "day.rnx: 0 records added" in output
    assert sum(row["records"] for row in json.loads(run(f"{STATUS} --json"))["coverage"]) == len(records())


def test_a_file_is_listed_and_withdrawn():
    run("ephemeris import day.rnx")
    assert run("ephemeris files --day 2023-03-14").startswith("1: import day.rnx, loaded ")
    assert "No navigation files" in run("ephemeris files --day 2023-03-15")

    assert f"{len(records())} records removed" in run("ephemeris withdraw 1")

    assert "withdrawn" in run("ephemeris files")
    assert "no file 2" in run("ephemeris withdraw 2", status=2)


def test_sync_tells_of_each_day_and_status_remembers(server):
    server.put_day(TIME.date(), navigation_file())
    server.faults[server.put_day(TIME.date() + timedelta(days=1), navigation_file())] = "half"

    output = run("ephemeris sync --from 2023-03-13 --to 2023-03-15", status=1)

    assert "2023-03-13: in no archive" in output
    assert f"2023-03-14: {len(records())} records added from bkg" in output
    assert "2023-03-15: failed" in output
    assert "unchanged" in run("ephemeris sync --from 2023-03-14 --to 2023-03-14")
    shown = run(STATUS)
    assert "2023-03-14" in shown
    assert "bkg (damaged)" in shown


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("sync --from 2023-03-15 --to 2023-03-14", "no later than --to"),
        ("sync --from 1970-01-01", "1980-01-06"),
        ("sync --from yesterday", "--from"),
        ("status --since 03/04/2023", "--since: "),
        ("status --data-dir mistyped", "no store in 'mistyped'"),
    ],
)
def test_bad_input_is_refused_before_any_request(server, line, words):
    assert words in run(f"ephemeris {line}", status=2)
    assert not server.requests


def test_sync_honours_offline(server, monkeypatch):
    monkeypatch.setenv("MILLIFIX_OFFLINE", "true")

    assert "MILLIFIX_OFFLINE" in run("ephemeris sync --from 2023-03-14", status=2)
    assert not server.requests


def test_an_orbit_cloned_in_another_file_is_dropped_as_the_library_drops_it():
    originals = [record for record in records() if record.satellite == "G07"]
    Path("true.rnx").write_text(write_navigation(originals))
    Path("clone.rnx").write_text(write_navigation([replace(originals[1], satellite="G08")]))
    paths = [Path("true.rnx"), Path("clone.rnx")]

    assert len(Orbits.from_files("clone.rnx")) == 1
    assert read_orbits(paths).sky_at(GpsTime.from_utc(TIME)).satellites == ("G07",)
    assert read_orbits(paths).to_bytes() == Orbits.from_files(*paths).to_bytes()
