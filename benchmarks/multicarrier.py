"""The multicarrier signal beside C/A, as Wang, Fattouche and Ghannouchi (2012) compare them."""

import math
from pathlib import Path

import numpy as np
from scipy.stats import binom

from millifix import Capture, SampleFormat, locate
from millifix.acquisition.peak_statistics import range_bound_m
from millifix.acquisition.replicas import untabled_replicas
from millifix.constants import EARTH_ROTATION_RAD_PER_S, L1_WAVELENGTH_M, SPEED_OF_LIGHT_M_PER_S
from millifix.geodesy.wgs84 import ecef_from_geodetic
from millifix.multicarrier.acquisition import best_delay_s, rms_bandwidth_hz
from millifix.signals.multicarrier import COMB_COUNT, INTERLEAVED, SHUFFLED, SLOT_HZ, TONE_COUNT
from support.indoors import RADIO
from support.scenes import scene

PLOT = Path(__file__).parents[1] / "docs" / "laboratory" / "multicarrier.png"
SIGNALS = {"C/A": "gps-l1ca", "Comb": INTERLEAVED.name, "Shuffled comb (ours)": SHUFFLED.name}
SITES_DEG = [(51, -114), (39, -77), (51, 0), (-37, 144)]  # the paper's
FLOATS = SampleFormat(encoding="cf32_le", sample_rate_hz=RADIO.sample_rate_hz)


def line_spectra():
    """Each signal's frequencies, lines of unit energy, and spacing. C/A is cut to its main lobe."""
    harmonics = np.arange(-1022, 1023)
    chips = untabled_replicas("G01").chips(np.array([1]))[1, 0]
    lines = np.abs(np.fft.fft(chips)[harmonics] * np.sinc(harmonics / 1023))
    return {
        "C/A": (harmonics * 1e3, lines / np.linalg.norm(lines), 1e3),
        "Comb": (
            INTERLEAVED.frequencies_hz(1),
            np.full(TONE_COUNT, TONE_COUNT**-0.5),
            INTERLEAVED.spacing_hz,
        ),
    }


def ranging_error_m(frequencies_hz, lines, spacing_hz, level_db, trials):
    """The rms error of the receiver's own estimator, for one satellite in white noise at this E/N0."""
    random, errors_s = np.random.default_rng(level_db), []
    for delay_s in random.random(trials) / spacing_hz:
        noise = random.standard_normal(2 * len(lines)).view(complex) * math.sqrt(0.5) / 10 ** (level_db / 20)
        heard = lines * np.exp(2j * np.pi * (random.random() - frequencies_hz * delay_s)) + noise
        found_s = best_delay_s(heard * lines, frequencies_hz, spacing_hz)
        errors_s.append(math.remainder(found_s - delay_s, 1 / spacing_hz))
    return SPEED_OF_LIGHT_M_PER_S * math.sqrt(np.mean(np.square(errors_s)))


def ranging(axes, trials=3000):
    levels_db, last_m, bandwidths_hz = np.arange(10, 31, 2), {}, {}
    for name, (frequencies_hz, lines, spacing_hz) in line_spectra().items():
        errors_m = [ranging_error_m(frequencies_hz, lines, spacing_hz, level, trials) for level in levels_db]
        bandwidths_hz[name], last_m[name] = (
            rms_bandwidth_hz(frequencies_hz, lines**2),
            np.array(errors_m[-5:]),
        )
        (dots,) = axes.semilogy(levels_db, errors_m, "o", markersize=4, label=name)
        bounds_m = [range_bound_m(bandwidths_hz[name], 10 ** (level / 10)) for level in levels_db]
        axes.semilogy(levels_db, bounds_m, color=dots.get_color(), linewidth=1, label=f"{name}, bound")
    axes.set(title="Ranging", xlabel="E/N0 (dB)", ylabel="Rms error (m)")
    print(f"Bandwidths {bandwidths_hz}")
    print(f"Gain by the bounds {20 * math.log10(bandwidths_hz['Comb'] / bandwidths_hz['C/A']):.2f} dB")
    print(f"Gain from 22 to 30 dB {20 * np.log10(last_m['C/A'] / last_m['Comb']).mean():.2f} dB")


def error_m(signal, seed, cn0_db_hz, tones=0, tone_db_hz=70.0):
    """A whole fix from 20 ms, with a prior within 1 km and 0.5 s, under tones at random frequencies."""
    snapshot, orbits, _ = scene(seed, format=FLOATS, duration_s=0.02, signals=[signal], cn0_db_hz=cn0_db_hz)
    samples, random = snapshot.capture.samples(), np.random.default_rng([seed, tones])
    cycles = np.outer(np.arange(len(samples)), random.uniform(-0.5, 0.5, tones)) + random.random(tones)
    noise_power = np.var(samples) / (1 + 10 * 10 ** (cn0_db_hz / 10) / FLOATS.sample_rate_hz)
    height = math.sqrt(noise_power * 10 ** (tone_db_hz / 10) / FLOATS.sample_rate_hz)
    jammed = (samples + height * np.exp(2j * np.pi * cycles).sum(axis=1)).astype(np.complex64)
    hints = snapshot.hints(0.45, prior=snapshot.prior(0.9, 1), time_uncertainty_s=0.5)
    return snapshot.error_m(
        locate(Capture(jammed.tobytes(), snapshot.capture.format), hints, orbits, effort=0.1)
    )


def papers_success(tones):
    """That four of eight satellites have no tone hit."""
    return binom.sf(3, 8, (1 - TONE_COUNT * 2 / 2048) ** tones)


def interference(axes, trials=30):
    counts = np.array([0, 2, 4, 8, 16, 32, 64])
    for name, signal in SIGNALS.items():
        shares = [
            100 * np.mean([error_m(signal, seed, 45.0, n) < 50 for seed in range(trials)]) for n in counts
        ]
        axes.plot(counts, shares, "o-", markersize=4, label=name)
        print(f"{name}: % fixed under {counts} tones: {np.round(shares)}")
    axes.plot(np.arange(65), 100 * papers_success(np.arange(65)), "k--", label="The paper's count")
    axes.set(title="Narrowband interference", xlabel="Tones, each 25 dB over a satellite", ylabel="Fixed (%)")


def comb_gaps_hz(random):
    """For each satellite in view, how near another's comb is, over 12 hours at the paper's sites.

    Six planes of four, evenly spaced within a plane. The paper gives no phasing between planes.
    """
    radius_m, times_s = 26_578e3, np.arange(0, 43_200, 120.0)[:, None]
    planes, places = np.divmod(np.arange(COMB_COUNT), 4)

    def positions_m(times_s):
        along = math.tau * (places / 4 + phases[planes]) + times_s * math.sqrt(3.986e14 / radius_m**3)
        node = np.exp(1j * (math.tau * planes / 6 - EARTH_ROTATION_RAD_PER_S * times_s))
        level = (np.cos(along) + 1j * np.sin(along) * math.cos(math.radians(55))) * node
        return radius_m * np.stack([level.real, level.imag, np.sin(along) * math.sin(math.radians(55))], -1)

    phases, gaps_hz = random.random(6), []
    for place_deg in SITES_DEG:
        site = ecef_from_geodetic(*np.radians(place_deg), 0.0)
        now, soon = (np.linalg.norm(positions_m(times_s + step) - site, axis=-1) for step in (0, 1))
        combs_hz = np.arange(COMB_COUNT) * SLOT_HZ + (now - soon) / L1_WAVELENGTH_M
        for own_hz, is_up in zip(combs_hz, (positions_m(times_s) - site) @ site > 0, strict=True):
            apart_hz = (own_hz[is_up, None] - own_hz[is_up]) % INTERLEAVED.spacing_hz
            np.fill_diagonal(apart_hz, math.nan)
            gaps_hz += np.nanmin(np.minimum(apart_hz, INTERLEAVED.spacing_hz - apart_hz), axis=1).tolist()
    return np.array(gaps_hz)


def collisions(axes, constellations=20):
    lengths_ms = np.array([1, 2, 5, 10, 20])
    gaps_hz = [comb_gaps_hz(np.random.default_rng(seed)) for seed in range(constellations)]
    shares = 100 * np.array([(own[:, None] < 1e3 / lengths_ms).mean(axis=0) for own in gaps_hz])
    axes.loglog(lengths_ms, shares.mean(axis=0), "C1o-", markersize=4, label="Comb")
    axes.fill_between(
        lengths_ms, shares.min(axis=0), shares.max(axis=0), color="C1", alpha=0.2, label="Range"
    )
    axes.loglog([1, 20], [16.1, 0.89], "k^", label="The paper's bound")
    axes.set(
        title="Doppler collisions", xlabel="Observation (ms)", ylabel="Satellites hit (%)", ylim=(0.1, 30)
    )
    axes.set_xticks(lengths_ms, lengths_ms)
    print(f"% hit at {lengths_ms} ms: {shares.mean(axis=0).round(2)}")


def position(axes, trials=100):
    for name, signal in SIGNALS.items():
        errors_m = np.sort([error_m(signal, seed, 45.0) for seed in range(trials)])
        axes.plot(errors_m, 100 * np.arange(1, trials + 1) / trials, label=name)
        fixed_m = errors_m[np.isfinite(errors_m)]
        print(f"{name}: {len(fixed_m)} fixed, median {np.median(fixed_m):.1f} m, worst {fixed_m[-1]:.1f} m")
    axes.set(
        title="Position at 45 dB-Hz",
        xlabel="Horizontal error (m)",
        ylabel="Trials within it (%)",
        xlim=(0, 20),
    )


def main():
    from matplotlib.figure import Figure

    figure = Figure(figsize=(9, 6.5), dpi=100, layout="constrained")
    for part, axes in zip(
        (ranging, interference, collisions, position), figure.subplots(2, 2).flat, strict=True
    ):
        part(axes)
        axes.grid(alpha=0.3)
        axes.legend(fontsize=8, loc="lower left" if part is interference else "best")
    figure.savefig(PLOT)


if __name__ == "__main__":
    main()
