"""A few huge samples hide no satellite, and ordinary samples are left alone."""

from dataclasses import replace

import numpy as np
import pytest

from millifix import Capture, locate
from millifix.samples.encodings import value_type
from millifix.samples.spikes import blank_spikes
from support.recordings import front_end

RANDOM = np.random.default_rng(0)
NOISE = RANDOM.normal(size=100_000).astype(np.float32)


def header(values, huge):
    values[:256] = huge * RANDOM.choice([-1, 1], 256)


def start_up(values, huge):
    values[:4000] = huge * np.exp(-np.arange(4000) / 600)


def scattered(values, huge):
    values[RANDOM.choice(len(values), 500)] = huge


@pytest.mark.parametrize("harm", [header, start_up, scattered])
@pytest.mark.parametrize(
    ("encoding", "gain", "huge"),
    [("ci8", 1, 127), ("ci16_be", 4, 32_767), ("cf32_le", 1e-4, 3e38), ("cf64_le", 1e-9, 1e300)],
)
def test_a_real_capture_is_fixed_through_huge_samples(harm, encoding, gain, huge):
    snapshot, orbits = front_end("pocketsdr-4mhz-iq", 12)
    format = replace(snapshot.capture.format, encoding=encoding, conjugate=False, levels=None)
    values = snapshot.capture.samples().view(np.float32).astype(np.float64) * gain
    clean = locate(Capture(values.astype(value_type(format)).tobytes(), format), snapshot.hints(), orbits)
    harm(values, huge)

    fix = locate(Capture(values.astype(value_type(format)).tobytes(), format), snapshot.hints(), orbits)

    assert snapshot.error_m(fix) < 30
    strongest_db_hz = [max(each.cn0_db_hz for each in outcome.satellites) for outcome in (fix, clean)]
    assert strongest_db_hz[0] > strongest_db_hz[1] - 1


@pytest.mark.parametrize(
    "values",
    [
        NOISE,
        NOISE + np.resize(np.float32([40, -25]), len(NOISE)),
        NOISE + 30 * np.cos(np.arange(len(NOISE), dtype=np.float32)),
        NOISE * np.where(np.arange(len(NOISE)) < 30_000, np.float32(100), np.float32(1)),
        np.rint(NOISE / 5),
        0 * NOISE,
    ],
    ids=["noise", "DC offsets", "a tone", "a step in gain", "mostly zeros", "silence"],
)
def test_ordinary_samples_are_not_blanked(values):
    samples = values.copy().view(np.complex64)
    assert blank_spikes(samples) == 0
    np.testing.assert_array_equal(samples.view(np.float32), values)


def test_a_spike_becomes_the_dc_offset():
    samples = NOISE + 100
    samples[7] = -1e6
    assert blank_spikes(samples) == 1
    assert samples[7] == pytest.approx(100, abs=0.2)
