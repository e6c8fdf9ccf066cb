import json
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest

from support.commands import folder, run  # noqa: F401
from support.data import shared_file
from support.service import OSLO, SYDNEY, TIME, error_m
from support.uplinks import measured_message


def test_a_simulated_pair_is_fixed_where_it_was_made():
    where = f"--latitude-deg {SYDNEY[0]} --longitude-deg {SYDNEY[1]}"
    run(f"simulate --nav day.rnx --time {TIME.isoformat()} {where} --signal gps-l1ca --out a/b")

    fix = json.loads(run("fix a/b.sigmf-meta --nav day.rnx --json"))

    assert error_m(fix, SYDNEY) < 50
    assert fix["captured_at"] == "2023-03-14T09:30:00Z"
    assert {satellite["satellite"][0] for satellite in fix["satellites"] if satellite["used"]} == {"G"}


def test_a_raw_file_is_laid_out_for_a_person():
    output = run("fix raw.bin --nav day.rnx --profile rtl-sdr --captured-at 2023-03-14T09:30:10Z")

    latitude_deg, longitude_deg = output.splitlines()[0].removeprefix("Position").split(",")
    assert (float(latitude_deg), float(longitude_deg)) == pytest.approx(OSLO, abs=1e-3)
    assert output.splitlines()[-1] in ("Back end    cpu", "Back end    cuda", "Back end    cpu+cuda")


def test_no_fix_is_exit_status_1():
    output = run("fix raw.bin --nav day.rnx --profile rtl-sdr --captured-at 2020-01-01T00:00Z", status=1)

    assert output.startswith("No fix (no_ephemeris)")


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("fix raw.bin --nav day.rnx --profile rtl-sdr", "--captured-at: It is required"),
        (
            "fix raw.bin --nav day.rnx --profile usrp --captured-at 2023-03-14T09:30Z",
            "--sample-rate-hz is missing",
        ),
        ("fix raw.bin --nav raw.bin --profile rtl-sdr --captured-at 2023-03-14T09:30Z", "'raw.bin': "),
        (
            "simulate --nav day.rnx --out a --time 2020-01-01T00:00Z --latitude-deg 1 --longitude-deg 1",
            "--time",
        ),
        ("serve --offline --workers 0", "--workers: "),
        ("serve --offline --backend tpu", "--backend: "),
    ],
)
def test_bad_input_is_exit_status_2_and_names_the_option(line, words):
    assert words in run(line, status=2)


@pytest.mark.parametrize("line", ["serve --offline", "worker", "fix raw.bin --nav day.rnx", "bench"])
def test_cuda_without_cupy_is_refused_at_once(line, monkeypatch):
    monkeypatch.setattr("millifix.acquisition.choice._has_cupy", lambda: False)
    monkeypatch.setattr("app.core.logs.configure", lambda *_: None)
    if line == "worker":
        monkeypatch.setenv("MILLIFIX_BROKER_URL", "redis://127.0.0.1/0")  # refused before it is used

    assert "needs CuPy" in run(f"{line} --backend cuda", status=2)


def test_a_worker_refuses_to_start_on_windows(monkeypatch):
    monkeypatch.setattr("app.cli.worker.sys", SimpleNamespace(platform="win32"))
    assert "does not run on Windows" in run("worker", status=2)


def test_bench_times_each_case_with_no_data():
    timings = json.loads(run("bench --backend cpu --snapshots 2 --json"))["timings"]

    assert [(t["case"], t["fixed"]) for t in timings] == [("known_device", 2), ("prior", 2), ("no_prior", 2)]
    assert all(0 < sum(t["stage_times_s"].values()) <= t["time_s"] for t in timings)
    assert "Fixes a second" in run("bench --backend cpu --snapshots 1")


def test_code_tables_are_imported_into_the_store():
    first = run("codes import --data-dir store", shared_file("codes/galileo_e1b.csv"))
    second = run("codes import --data-dir store", shared_file("codes/galileo_e1c.csv"))

    assert (first, second) == ("Stored E1-B. Still missing: E1-C.\n", "Stored E1-C. Galileo is in use.\n")


def test_the_commands_do_not_wait_for_the_web_stack():
    script = (
        "import sys; from app.cli import main; main(['--help'], standalone_mode=False); "
        "print({'cupy', 'fastapi', 'sqlalchemy', 'uvicorn'} & sys.modules.keys())"
    )

    assert subprocess.check_output([sys.executable, "-c", script], text=True).endswith("\nset()\n")


def test_fix_takes_a_compact_message():
    Path("message.bin").write_bytes(measured_message())
    fix = json.loads(run("fix message.bin --nav day.rnx --profile compact --json"))
    assert (error_m(fix, OSLO) < 5, fix["captured_at"]) == (True, "2023-03-14T09:30:00Z")
    assert "not a whole compact message" in run("fix raw.bin --nav day.rnx --profile compact", status=2)
