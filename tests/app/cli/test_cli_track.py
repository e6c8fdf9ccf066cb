import csv
import json
from datetime import datetime
from pathlib import Path

import gpxpy
import pytest
from click.testing import CliRunner

from app.cli import main
from support.archives import FakeArchives
from support.commands import folder, run  # noqa: F401
from support.service import TIME, error_m, navigation_file
from support.walks import PLACES, STEPS, as_lines, dead, walk_requests

TRACK = "track walk.jsonl --nav day.rnx --backend cpu"
NEAR = "--prior-latitude-deg 59.9 --prior-longitude-deg 10.7"


def save(requests, name="walk.jsonl"):
    Path(name).write_bytes(as_lines(requests))


def solved(line):
    """Return the fixes, and the summary on one line."""
    result = CliRunner().invoke(main, [*line.split(), "--json"], catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return json.loads(result.stdout), " ".join(result.stderr.split())


def assert_whole_walk(fixes):
    assert max(error_m(fix, place) for fix, place in zip(fixes, PLACES, strict=True)) < 60
    times = [
        datetime.fromisoformat(fix["time" if fix["clock_correction_s"] else "captured_at"]) for fix in fixes
    ]
    assert all(abs((time - step.time).total_seconds()) < 0.1 for time, step in zip(times, STEPS, strict=True))


def test_several_files_in_any_order_become_one_track():
    requests = walk_requests()
    save(requests[:1:-1])
    save(requests[:3], "more.jsonl")

    fixes, summary = solved(f"{TRACK} more.jsonl --out maps/walk.GPX --out walk.movebank.csv --smooth")

    assert_whole_walk(fixes)
    assert "Fixed 6 of 6" in summary
    assert "more.jsonl, line 3: It repeats" in summary
    (track,) = gpxpy.parse(Path("maps/walk.GPX").read_text()).tracks
    assert (track.name, track.get_points_no()) == ("walk", 6)
    assert "algorithm-marked-outlier" in Path("walk.movebank.csv").read_text()


def test_failures_and_bad_entries_are_counted_by_their_cause():
    first, second, third, *_ = walk_requests()
    save([first, dead(second), dead(third), first | {"samples": "!"}])

    fixes, summary = solved(f"{TRACK} --out walk.csv --include-failed")

    assert [fix["status"] for fix in fixes] == ["fixed", "no_fix", "no_fix"]
    assert "No fix 2 samples_constant Every sample is the same." in summary
    assert "Rejected 1 line 4: samples" in summary
    rows = csv.DictReader(Path("walk.csv").read_text().splitlines())
    assert [row["reason"] for row in rows] == ["", "samples_constant", "samples_constant"]


def test_a_restarted_clock_is_named_and_then_rescued():
    save(walk_requests(clock_error_s=-732_000_000))
    Path("walk.csv").write_text("an earlier track")

    summary = " ".join(run(f"{TRACK} --out walk.csv", status=1).split())

    assert "clock restarted. If so, give --clock-offset-s" in summary
    assert Path("walk.csv").read_text() == "an earlier track"
    assert_whole_walk(solved(f"{TRACK} --clock-offset-s 732000000")[0])


def test_a_restarted_clock_is_dated_from_the_sky_and_listed_in_true_order():
    requests = walk_requests(clock_error_s=-732_000_000)[:3] + walk_requests(clock_error_s=-732_000_100)[3:]
    save(requests)

    fixes, summary = solved(f"{TRACK} --not-before 2023-03-02T00:00Z --not-after 2023-03-18T00:00Z")

    assert_whole_walk(fixes)
    assert [fix["captured_at"][:19] for fix in fixes] == [request["captured_at"][:19] for request in requests]
    assert [round(fix["clock_correction_s"]) for fix in fixes] == [732_000_000] * 3 + [732_000_100] * 3
    assert " ".join(summary.split()).count("8,472.2 days behind UTC for 3 of the snapshots") == 2


def test_a_clock_set_to_local_time_is_found_with_no_hint():
    save(walk_requests(clock_error_s=13 * 3600))

    fixes, summary = solved(TRACK)

    assert_whole_walk(fixes)
    assert "13 h ahead of UTC" in summary


def test_a_simulated_recording_is_fixed_where_it_was_made():
    scene = "--time 2024-06-01T23:00Z --latitude-deg -33 --longitude-deg 179.99 --velocity-east-m-per-s 1"
    made = json.loads(
        run(f"simulate {scene} --snapshots 3 --interval-s 9000 --profile rtl-sdr --out a --json")
    )
    places = [tuple(place.values()) for place in made["places"]]

    fixes, _ = solved("track a.jsonl --nav a.nav")

    assert max(error_m(fix, place) for fix, place in zip(fixes, places, strict=True)) < 60
    assert error_m(fixes[2], places[0]) == pytest.approx(18_000, rel=0.01)


def test_processes_share_the_stretches(monkeypatch):
    monkeypatch.setattr("app.standalone.solving.MOST_SNAPSHOTS", 2)
    monkeypatch.setattr("app.standalone.solving.start_here", None)
    save(walk_requests())
    assert_whole_walk(solved(f"{TRACK} --workers 2")[0])


def test_each_day_is_downloaded_once(monkeypatch):
    monkeypatch.setattr("app.standalone.solving.MOST_SNAPSHOTS", 2)
    save(walk_requests())
    with FakeArchives() as server:
        for name, value in server.settings("bkg").items():
            monkeypatch.setenv(f"MILLIFIX_{name.upper()}", value)
        path = server.put_day(TIME.date(), navigation_file(), product="BRDC00WRD_S")
        assert_whole_walk(solved("track walk.jsonl --backend cpu")[0])
        assert server.paths().count(path) == 1


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--out walk.shp", "--out: No format"),
        ("walk.csv --out walk.csv", "also an input"),
        ("--out day.rnx/walk.csv", "Check the path"),
        ("--smooth day.rnx", "'day.rnx': The file is"),
        ("--nav none/*.rnx", "does not exist"),
        ("--nav raw.*", "holds no RINEX"),
        ("--nav raw.bin", "not a RINEX file"),
        ("--since soon", "--since"),
        ("--clock-offset-s soon", "--clock-offset-s"),
    ],
)
def test_a_mistake_is_refused_before_any_solving(words, message, monkeypatch):
    monkeypatch.setattr("app.cli.resuming.solve_spool", None)
    save(walk_requests()[:1])
    save(walk_requests()[:1], "walk.csv")
    assert message in run(f"{TRACK} {words}", status=2)


def test_a_simulated_season_is_mostly_fixed_and_its_empty_snapshots_are_called_blocked():
    scene = "--time 2024-06-01T00:00Z --latitude-deg 47 --longitude-deg 16 --seed 3"
    places = json.loads(run(f"simulate {scene} --life bird --snapshots 24 --out bird --json"))["places"]

    fixes, summary = solved("track bird.jsonl --nav bird.nav --workers 1")

    pairs = zip(fixes, places, strict=True)
    errors_m = [error_m(fix, tuple(place.values())) for fix, place in pairs if fix["status"] == "fixed"]
    assert len(errors_m) >= 12
    assert max(errors_m) < 200
    assert "sky was probably blocked" in " ".join(summary.split())
    assert "bit-order" not in summary


def test_a_long_simulation_writes_its_orbits_as_a_folder(monkeypatch):
    monkeypatch.setattr("app.cli.simulate._MOST_DAYS_IN_A_FILE", 1)
    scene = "--time 2024-06-01T12:00Z --latitude-deg 47 --longitude-deg 16"
    run(f"simulate {scene} --snapshots 3 --interval-s 86400 --out long")

    fixes, _ = solved("track long.jsonl --nav long.nav --workers 1")

    assert [fix["status"] for fix in fixes] == ["fixed"] * 3
    assert "2024-06-02.rnx" in [path.name for path in Path("long.nav").iterdir()]
