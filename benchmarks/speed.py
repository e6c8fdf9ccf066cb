"""Time for one fix on one core: by stage in the library, and as a round trip through the service."""

import base64
import os
import statistics
import tempfile
import time
import timeit
from dataclasses import asdict
from functools import partial
from operator import itemgetter
from pathlib import Path

import numpy as np
import scipy.fft

from millifix import Fix, RecordedSnapshot, locate
from millifix.deployment.attempt import attempt
from millifix.deployment.state import after, first_plan
from millifix.numerics.transforms import aligned, plan, run_plan, work_size
from millifix.orbits.rinex_writer import write_navigation
from millifix.signals.gps_l1ca import GPS_L1CA
from support.recordings import DATA, front_end, galileo_codes, park_walk, whole_sky
from support.service import KEY, Service
from workers.bench import fft_s
from workers.warmup import warm_up

STAGES = ("conditioning", "search", "second_look", "navigation", "planning")
ROUNDS = 5  # each snapshot's quickest counts, since other machines may share this one's cores


def timed(function, *arguments, **keywords):
    start = time.perf_counter()
    result = function(*arguments, **keywords)
    return time.perf_counter() - start, result


def transforms():
    """SciPy's transform, in a batch where that helps it, over ours."""
    print("\n| Points | SciPy's time over ours |")
    for size, count in ((2048, 64), (4096, 64), (16_384, 16), (49_104, 1), (400_000, 1)):
        rows, out = aligned(count * size).reshape(count, size), aligned(size)
        rows[:] = 1
        theirs_s = min(timed(scipy.fft.fft, rows)[0] for _ in range(30)) / count
        ours = partial(run_plan, rows[0], out, aligned(work_size(size)), *plan(size, False))
        ours_s = min(timeit.repeat(ours, number=count, repeat=30)) / count
        print(f"| {size:,} | {theirs_s / ours_s:.1f} |")


def textbook_search(capture):
    """GPS alone, as the textbooks give it: each code at each 500 Hz, a millisecond at a time."""
    samples, rate_hz = capture.samples(), capture.format.sample_rate_hz
    points = round(rate_hz / 1000)
    chips = np.arange(points) * 1023 // points
    codes = [GPS_L1CA.components[0].primary_code(number, {})[chips] for number in range(1, 33)]
    spectra, peaks = np.conj(np.fft.fft(codes)), []
    for doppler_hz in range(-7000, 7001, 500):
        mixed = samples * np.exp(-2j * np.pi * doppler_hz / rate_hz * np.arange(len(samples)))
        blocks = np.fft.fft(mixed.reshape(-1, points))
        peaks.append([(np.abs(np.fft.ifft(blocks * code)) ** 2).sum(axis=0).max() for code in spectra])
    return peaks


def with_guesses(snapshots, orbits, fields):
    """Each snapshot, its hints, and what the fixes before it suggest."""
    state, codes = None, galileo_codes()
    for snapshot in snapshots:
        hints = snapshot.hints(**fields)
        plan = first_plan(state, hints, None)
        yield snapshot, hints, plan.guess_within(hints)
        recorded = RecordedSnapshot(content=snapshot.capture, hints=hints)
        state = after(state, hints, None, attempt(recorded, orbits, plan, codes=codes))


def library_cases():
    """Each case's name, its snapshots with their hints and guesses, and its orbits."""
    walk, walk_orbits = park_walk()
    usual = {"time_uncertainty_s": 30, "frequency_uncertainty_hz": 1800}
    yield "12 ms, known device", list(with_guesses(walk[:100], walk_orbits, usual))[1:], walk_orbits
    yield "12 ms, prior", [(s, s.hints(prior=s.prior(8, 10), **usual), None) for s in walk[::3]], walk_orbits
    yield "12 ms, no prior", [(s, s.hints(**usual), None) for s in walk[::3]], walk_orbits
    for duration_ms, starts_ms in ((10, range(0, 91, 5)), (100, [0] * 5)):
        slices = [front_end("pocketsdr-4mhz-iq", duration_ms, start_ms) for start_ms in starts_ms]
        yield f"{duration_ms} ms complex, no prior", [(s, s.hints(), None) for s, _ in slices], slices[0][1]


def library():
    codes = galileo_codes()
    print("| `locate`, median ms | " + " | ".join(STAGES) + " | Total | In FFTs |")
    for name, cases, orbits in library_cases():
        rounds = [
            [timed(locate, s.capture, hints, orbits, codes=codes, guess=own) for s, hints, own in cases]
            for _ in range(ROUNDS)
        ]
        runs = [min(tries, key=itemgetter(0)) for tries in zip(*rounds, strict=True)]
        assert all(isinstance(fix, Fix) for _, fix in runs)
        stages_s = [statistics.median(fix.stage_times_s[stage] for _, fix in runs) for stage in STAGES]
        total_s = statistics.median(seconds for seconds, _ in runs)
        cells = " | ".join(f"{seconds * 1e3:.1f}" for seconds in [*stages_s, total_s])
        print(f"| {name} | {cells} | {total_s / fft_s():,.0f} |")
    textbook_s = min(timed(textbook_search, park_walk()[0][0].capture)[0] for _ in range(3))
    print(
        f"| 12 ms, textbook NumPy search | | {textbook_s * 1e3:.0f} | | | | | {textbook_s / fft_s():,.0f} |"
    )


def round_trips():
    walk, _ = park_walk()
    prior = asdict(walk[0].prior(8, 10))
    near = {f"prior_{name}": prior[name] for name in ("latitude_deg", "longitude_deg", "uncertainty_m")}
    print("\n| `POST /v1/fixes`, 12 ms | Median ms | In FFTs |")
    with tempfile.TemporaryDirectory() as folder, Service(Path(folder), admin_key=KEY) as service:
        service.await_ready()
        for table in (DATA / "codes").glob("galileo_*.csv"):
            service.client.post("/v1/codes", content=table.read_bytes()).raise_for_status()
        navigation = write_navigation(*whole_sky(DATA / "snappergps" / "park-walk.nav"))
        service.client.post("/v1/ephemerides", content=navigation).raise_for_status()
        for name, fields in {"Known device": {"device_id": "a"}, "Prior": near, "No prior": {}}.items():
            requests = [
                {
                    "profile": "snappergps",
                    "samples": base64.b64encode(snapshot.capture.content).decode(),
                    "captured_at": snapshot.time.isoformat(),
                    "time_uncertainty_s": 30,
                    **fields,
                }
                for snapshot in walk[:150]
            ]
            runs = [timed(service.post, request) for request in requests]
            assert all(reply.json()["status"] == "fixed" for _, reply in runs)
            median_s = statistics.median(seconds for seconds, _ in runs)
            print(f"| {name} | {median_s * 1e3:.1f} | {median_s / fft_s():,.0f} |")
        status = Path(f"/proc/{service.worker_pids[0]}/status").read_text()
        print(f"\nThe worker's peak memory: {int(status.split('VmHWM:')[1].split()[0]) / 1024:.0f} MB")


def main():
    os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})  # the service inherits this
    warm_up()
    print(f"One FFT takes {fft_s() * 1e6:.1f} µs.\n")
    library()
    transforms()
    round_trips()


if __name__ == "__main__":
    main()
