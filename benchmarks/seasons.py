"""Simulated seasons of several kinds of life, solved as `millifix track` solves them, with no hints.

python -m benchmarks.seasons [SNAPSHOTS]    each life at three intervals
python -m benchmarks.seasons memory         the peak memory of `millifix track`, up to 50,000 snapshots
"""

import base64
import io
import json
import math
import os
import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from functools import partial
from pathlib import Path

import numpy as np

from app import cli
from app.standalone.solving import solve_spool
from app.standalone.spool import Spool
from app.standalone.supply import Supply, orbits_near
from millifix import Fix, Hints, Prior, RecordedSnapshot, locate, resolve_format, simulate, simulate_orbits
from millifix.deployment.clocks import Period
from millifix.orbits.rinex_writer import write_navigation
from millifix.simulation.constellation import constellation
from millifix.simulation.lives import LIVES, live, weakened
from millifix.simulation.rays import open_sky
from support.recordings import Snapshot
from support.scenes import CODES

START = datetime(2024, 3, 1, tzinfo=UTC)
RADIO = resolve_format("snappergps")
HOMES = {"diver": (-21, 114), "forest": (3, 17), "bird": (12, -5), "parcel": (35, -100), "pallet": (64, 25)}
INTERVALS_S = {"1 min": 60, "1 h": 3600, "6 h": 6 * 3600}


def recorded(step, orbits, seed):
    is_empty = step.loss_db == math.inf
    capture = simulate(
        orbits,
        time=step.time,
        latitude_deg=step.latitude_deg,
        longitude_deg=step.longitude_deg,
        height_m=200 + step.rise_m,
        format=RADIO,
        duration_s=0.012,
        velocity_enu_m_per_s=step.velocity_enu_m_per_s,
        frequency_offset_hz=step.offset_hz,
        channel=weakened(open_sky, step.loss_db),
        satellites=() if is_empty else None,
        codes=CODES,
        seed=seed,
    ).capture
    hints = Hints(captured_at=step.stamp, frequency_uncertainty_hz=1800)
    return RecordedSnapshot(content=capture, hints=hints, temperature_c=step.temperature_c)


def season(name, interval_s, count):
    """Return the steps, their outcomes, and the CPU time of each snapshot over that of an empty one alone."""
    steps = list(live(LIVES[name], START, *HOMES[name], count=count, interval_s=interval_s, seed=interval_s))
    orbits = simulate_orbits(START, steps[-1].time)
    spool = Spool(io.BytesIO())
    for seed, step in enumerate(steps):
        spool.add(recorded(step, orbits, seed))
    empty = spool.snapshot(spool.slots[[step.loss_db for step in steps].index(math.inf)])
    began_s = time.process_time()
    locate(empty.content, empty.hints, orbits, codes=CODES)
    alone_s = time.process_time() - began_s
    solve_spool(
        spool, Supply(partial(orbits_near, orbits), CODES), "cpu", 1, lambda _: None, Period.of(None, None)
    )
    each_s = (time.process_time() - began_s - alone_s) / count
    return steps, [spool.outcome(slot)[1] for slot in spool.slots], each_s, alone_s


def main(count):
    season("forest", 60, 20)  # compiles
    print("| Life | Interval | Good | 10 or 11 dB | 13 dB | Empty | Worst | Within `accuracy_m` | CPU each |")
    for name in LIVES:
        for label, interval_s in INTERVALS_S.items():
            steps, outcomes, each_s, alone_s = season(name, interval_s, count)
            losses_db = np.array([step.loss_db for step in steps])
            truths = (Snapshot(None, step.time, step.latitude_deg, step.longitude_deg) for step in steps)
            errors_m = np.array([truth.error_m(each) for truth, each in zip(truths, outcomes, strict=True)])
            is_fixed = np.isfinite(errors_m)
            kinds = [
                (low_db <= losses_db) & (losses_db <= high_db)
                for low_db, high_db in ((0, 6), (10, 11), (13, 13))
            ]
            shares = [
                f"{is_fixed[kind].sum()} of {kind.sum()}" if kind.any() else ""
                for kind in [*kinds, np.isinf(losses_db)]
            ]
            within = np.mean(
                errors_m[is_fixed] <= [each.accuracy_m for each in outcomes if isinstance(each, Fix)]
            )
            cost = f"{each_s * 1e3:.0f} ms, 1/{alone_s / each_s:.0f} of a full search"
            cells = [
                name,
                label,
                *shares,
                f"{errors_m[is_fixed].max(initial=0):.0f} m",
                f"{within:.0%}",
                cost,
            ]
            print("|", " | ".join(cells), "|", flush=True)


def memory():
    """Tags that share one minute's samples, one in fifty of them empty. Simulating each is too slow."""
    steps = list(live(LIVES["pallet"], START, *HOMES["pallet"], count=50, interval_s=1, seed=0))
    orbits = simulate_orbits(START, START + timedelta(hours=1))
    requests = []
    for seed, step in enumerate(steps):
        step = type(step)(**vars(step) | {"loss_db": math.inf if seed == 25 else 0.0})
        samples = base64.b64encode(recorded(step, orbits, seed).content.content).decode()
        requests.append({"profile": "snappergps", "captured_at": step.stamp.isoformat(), "samples": samples})
    with tempfile.TemporaryDirectory() as folder:
        nav = Path(folder, "day.nav")
        nav.write_text(write_navigation(constellation(START)))
        for count in (500, 5_000, 50_000):  # the first also compiles, which takes memory of its own
            path = Path(folder, f"{count}.jsonl")
            with path.open("w") as file:
                for number in range(count):
                    file.write(json.dumps(requests[number % 50] | {"device_id": f"tag{number // 50}"}) + "\n")
            words = [
                "track",
                path,
                "--nav",
                nav,
                "--workers",
                1,
                "--offline",
                "--out",
                path.with_suffix(".csv"),
            ]
            words += ["--cache-dir", Path(folder, "cache")]
            process = subprocess.Popen(
                [sys.executable, "-m", "benchmarks.seasons", *map(str, words)],
                stdout=subprocess.PIPE,
                text=True,
            )
            summary = process.stdout.read().splitlines()[0]
            usage = os.wait4(process.pid, 0)[2]
            spent_s = usage.ru_utime + usage.ru_stime
            print(
                f"{count:,}: {usage.ru_maxrss / 1024:.0f} MB, {spent_s:.0f} s. {summary}",
                flush=True,
            )


def track_with_full_caches(words):
    """The widest searches fill bounded caches of codes. Left to chance, that would pass for growth."""
    orbits = simulate_orbits(START, START + timedelta(hours=1))
    for latitude_deg, longitude_deg in HOMES.values():
        (step,) = live(LIVES["pallet"], START, latitude_deg, longitude_deg, count=1, interval_s=1, seed=0)
        empty = recorded(replace(step, loss_db=math.inf), orbits, 0)
        prior = Prior(latitude_deg=latitude_deg, longitude_deg=longitude_deg, uncertainty_m=1_000)
        locate(empty.content, replace(empty.hints, prior=prior), orbits)
    cli.main(words)


if __name__ == "__main__":
    if sys.argv[1:] == ["memory"]:
        memory()
    elif sys.argv[1:2] == ["track"]:
        track_with_full_caches(sys.argv[1:])
    else:
        main(int(sys.argv[1]) if len(sys.argv) > 1 else 240)
