"""How weak a signal gives a fix. Run as `python -m benchmarks.sensitivity PART [TRIALS]`."""

import json
import math
import sys
import time
from pathlib import Path

import numpy as np

from millifix import Fix, locate
from millifix.simulation.rays import DIRECT, GAIN_STEP_S, Ray
from support.indoors import COARSE_TIME_S, FINE_TIME_S, indoors, with_noise
from support.recordings import FRONT_ENDS, described, front_end, galileo_codes

SIMULATOR_DB = 172  # C/N0 less dBm, for a simulator at 290 K and a noise figure of 2 dB
PLOT = Path(__file__).parents[1] / "docs" / "explanation" / "sensitivity.png"


def echoes(seed):
    """Three satellites get an echo: half a chip late, 6 dB down and 0.1 Hz off."""
    random, count = np.random.default_rng([seed, 3]), iter(range(99))

    def channel(_, duration_s):
        cycles = random.random() - 0.1 * np.arange(0, duration_s, GAIN_STEP_S)
        echo = Ray((0.5 * np.exp(2j * np.pi * cycles)).astype(np.complex64), 0.5 / 1.023e6)
        return [DIRECT, echo] if next(count) < 3 else [DIRECT]

    return {"channel": channel}


def moving(seed):
    """In turn a straight at 100 km/h, braking over 250 m, and a corner of 20 m radius at 25 km/h."""
    speed, along, across = [(27.8, 0, 0), (17.4, -1.45, 0), (6.9, 0, 2.4)][seed % 3]
    heading = np.exp(2j * np.pi * np.random.default_rng([seed, 3]).random())
    velocity, acceleration = speed * heading, complex(along, across) * heading
    return {
        "velocity_enu_m_per_s": (velocity.real, velocity.imag, 0.0),
        "acceleration_enu_m_per_s2": (acceleration.real, acceleration.imag, 0.0),
    }


def still(_):
    return {}


# Levels in dBm, seconds recorded, the clock's uncertainty, the limit in metres, and the surroundings.
SCENARIOS = {
    "Sensitivity, coarse time": ([-142] + [-147] * 7, 3.0, COARSE_TIME_S, 100, still),
    "Sensitivity, fine time": ([-147] * 8, 3.0, FINE_TIME_S, 100, still),
    "Nominal accuracy": ([-130] * 8, 1.0, COARSE_TIME_S, 30, still),
    "Dynamic range": ([-129, -135, -141, -147, -147, -147], 8.0, COARSE_TIME_S, 100, still),
    "Multipath": ([-130] * 5, 8.0, COARSE_TIME_S, 100, echoes),
    "Moving": ([-130] * 5, 8.0, COARSE_TIME_S, 100, moving),
}


def report(name, cases, limit_m, *time_uncertainty_s, wipe=False):
    errors_m, spent_s, heard, sent = [], [], 0, 0
    for case in cases:
        began_s = time.process_time()
        outcome = case.locate(*time_uncertainty_s, wipe=wipe)
        spent_s.append(time.process_time() - began_s)
        errors_m.append(case.snapshot.error_m(outcome))
        sent += len(case.truths)
        heard += sum(is_genuine(each, case.truths) for each in outcome.satellites)
    fixed = [error_m for error_m in errors_m if error_m < math.inf]
    print(
        f"| {name} | {heard / sent:.0%} | {sum(e <= limit_m for e in errors_m)} of {len(errors_m)} "
        f"| {np.quantile(errors_m, 0.95, method='higher'):.0f} m | {max(fixed, default=math.nan):.0f} m "
        f"| {np.median(spent_s):.1f} s | {max(spent_s):.1f} s |",
        flush=True,
    )
    if len(fixed) < len(errors_m):
        print("  no fix from seeds", [k for k, e in enumerate(errors_m) if e == math.inf], file=sys.stderr)


def is_genuine(found, truths):
    truth = truths.get(found.satellite)
    return bool(truth) and abs(math.remainder(found.code_phase_s - truth.code_phase_s, 1e-3)) < 5e-7


HEADING = "| Case | Satellites found | Within the limit | 95 % | Worst fix | Median CPU | Most CPU |"


def headline(trials=30):
    print(HEADING)
    drifting = {"drift_hz_per_s": 1.0}
    report("24 dB-Hz, 1 s", (indoors(s, [24] * 8, 1.0, **drifting) for s in range(trials)), 100)
    cases = (indoors(seed, [14] * 8, 10.0, drift_hz_per_s=0.1) for seed in range(trials))
    report("14 dB-Hz, 10 s", cases, 100, FINE_TIME_S, wipe=True)


def standard(trials=60, *only):
    print(HEADING)
    for name, (levels_dbm, duration_s, time_uncertainty_s, limit_m, surroundings) in SCENARIOS.items():
        if not only or name.startswith(only):
            levels = [level + SIMULATOR_DB for level in levels_dbm]
            cases = (indoors(seed, levels, duration_s, **surroundings(seed)) for seed in range(trials))
            report(name, cases, limit_m, time_uncertainty_s)


def real(trials=10):
    print("| Recording | Fixed | Median | Worst |")
    for name in (name for name in FRONT_ENDS if described(name)["duration_ms"] >= 100):
        clean, orbits = front_end(name)
        hints = clean.hints(1.5, prior=clean.prior(2, 3), time_uncertainty_s=2.0)
        noisy = (with_noise(clean, 15, seed).capture for seed in range(trials))
        errors_m = [clean.error_m(locate(each, hints, orbits, codes=galileo_codes())) for each in noisy]
        count = sum(error_m < math.inf for error_m in errors_m)
        print(f"| {name} | {count} of {trials} | {np.median(errors_m):.0f} m | {max(errors_m):.0f} m |")


def noise(trials=1000):
    """Every search gets its share, and collective detection most: it is the likeliest to be fooled."""
    kinds = [(0.1, COARSE_TIME_S), (0.3, COARSE_TIME_S)] * 4 + [(1.0, COARSE_TIME_S), (1.0, FINE_TIME_S)]
    fixes = 0
    for seed in range(trials):
        duration_s, time_uncertainty_s = kinds[seed % len(kinds)]
        fixes += isinstance(indoors(seed, [], duration_s).locate(time_uncertainty_s), Fix)
    print(f"{fixes} fixes from {trials} captures of noise")


def lengths(trials=20):
    """Step down in level until nothing is fixed, from where everything is."""
    shares = {}
    for duration_s, level in {0.012: 36, 0.04: 32, 0.1: 28, 0.3: 24, 1.0: 21, 3.0: 19}.items():
        own = shares[duration_s] = {}
        while not own or own[level + 1] > 0.1:
            cases = (indoors(seed, [level] * 8, duration_s) for seed in range(trials))
            own[level] = np.mean([case.snapshot.error_m(case.locate()) < 200 for case in cases])
            level -= 1
        print(json.dumps({duration_s: own}), flush=True)
    plot(shares, trials)


def plot(shares, trials):
    from matplotlib.figure import Figure

    figure = Figure(figsize=(7.5, 3.6), dpi=110, layout="constrained")
    axes = figure.subplots()
    for duration_s, own in shares.items():
        label = f"{duration_s * 1e3:g} ms" if duration_s < 1 else f"{duration_s:g} s"
        axes.plot(list(own), [100 * share for share in own.values()], "o-", markersize=3, label=label)
    axes.set(xlabel="C/N0 of each of eight GPS satellites (dB-Hz)", ylabel=f"Fixed (% of {trials} trials)")
    axes.grid(alpha=0.3)
    figure.legend(title="Capture", loc="outside right center")
    figure.savefig(PLOT)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (headline, standard, real, noise, lengths)}
    if len(sys.argv) < 2 or sys.argv[1] not in parts:
        sys.exit(f"Name one of {', '.join(parts)}.")
    indoors(0, [24] * 8, 1.0).locate()  # so that no trial pays for loading the kernels
    parts[sys.argv[1]](*map(int, sys.argv[2:3]), *sys.argv[3:])
