"""The fast paths against the plain arithmetic that they stand for."""

import numpy as np
import pytest

from millifix import Capture, SampleFormat
from millifix.acquisition import correlator, cpu_kernels
from millifix.acquisition.cpu import CpuBaseband
from millifix.acquisition.peaks import refine_peak
from millifix.acquisition.replicas import untabled_replicas
from millifix.samples.conditioning import condition


def noise(*shape):
    return np.random.default_rng(0).normal(size=(*shape, 2)).astype(np.float32).view(np.complex64)[..., 0]


@pytest.mark.parametrize("periods", [1, 12])
def test_half_bins_are_differences_of_their_neighbours(periods):
    spectra = noise(2, 64 * periods)
    halves = (spectra - np.roll(spectra, -1, axis=1)) / 2**0.5
    expected = np.stack([spectra, halves], axis=-1).reshape(2, 64, 2 * periods).transpose(0, 2, 1)
    np.testing.assert_allclose(cpu_kernels.fold(spectra, periods), expected, atol=1e-6)


@pytest.mark.parametrize("shift", [0, 3, 8, 61, -5, 200])
def test_a_shifted_product_wraps(shift):
    (spectrum, code), out = np.ascontiguousarray(noise(2, 64)), np.empty(64, np.complex64)
    cpu_kernels.multiply_shifted(spectrum, shift, code, out)
    np.testing.assert_allclose(out, np.roll(spectrum, -shift) * code, atol=1e-5)


@pytest.mark.parametrize("components", [1, 2, 3])
def test_correlator(components):
    series = noise(3 * 4092 + 2 * correlator.MARGIN)
    codes = np.random.default_rng(1).choice(np.array([-1, 1], np.int8), (2, components, 2046))
    starts, cycles = np.array([[-1003, 3090, 7181]]), 0.5013
    out = np.empty((1, components, 3, 32), np.complex64)
    correlator.correlate(series, codes, 1023, np.array([1]), np.array([cycles]), np.array([1]), starts, out)
    for block, start in enumerate(starts[0]):
        at = start + 4 * np.arange(1023)[:, None] + np.arange(32)
        chips = codes[1, :, (block + 1) % 2 * 1023 :][:, :1023]
        expected = chips @ (series[correlator.MARGIN + at] * np.exp(-2j * np.pi * cycles * at))
        np.testing.assert_allclose(out[0, :, block], expected, atol=1e-3)


@pytest.mark.parametrize("encoding", ["cf32_le", "rf32_le"])
@pytest.mark.parametrize("case", ["plain", "short", "tone", "loud band", "mixed", "resampled"])
def test_the_series_is_the_spectrum_transformed_even_where_no_transform_is_made(encoding, case):
    count = 7000 if case == "short" else 8184
    samples = noise(count) + (case == "tone") * np.exp(2j * np.pi * np.arange(count) / 8)
    if case == "loud band":
        spectrum = np.fft.fft(samples)
        for part in (spectrum[1000:1200], spectrum[-1199:-999]):
            part *= 1.9 * np.abs(spectrum).mean() * 1.13 / np.abs(part)
        samples = np.fft.ifft(spectrum)
    values = samples.astype(np.complex64) if encoding == "cf32_le" else samples.real.astype(np.float32)
    radio = {"sample_rate_hz": 4.2e6 if case == "resampled" else 4.092e6, "if_hz": 5e3 * (case == "mixed")}
    capture = Capture(values.tobytes(), SampleFormat(encoding=encoding, **radio))
    baseband = CpuBaseband(capture)
    spectrum, _, plain_gain = condition(capture.samples(), baseband.layout)
    assert (plain_gain is not None) == (case in ("plain", "short"))
    exact = np.pad(np.fft.ifft(spectrum, norm="forward"), correlator.MARGIN)
    np.testing.assert_allclose(baseband._series, exact, atol=1e-4)


@pytest.mark.parametrize("edge", [1, 6, 12, 13])
def test_a_single_edge_is_found_as_by_trying_each(edge):
    replicas = untabled_replicas("G01")
    signs = np.where(np.arange(13) < edge, 1, -1) * np.exp(2j * np.pi * 0.04 * np.arange(13))
    sums = noise(1, 13, 16) + (3 * signs[:, None] * np.pad(replicas.template[0], (3, 1))).astype(np.complex64)
    shared = (sums, np.full(13, 6.3), replicas.lane_template, replicas.weights, np.array([0, 13]), np.ones(1))
    quick = refine_peak(*shared, (20, 0, 13), (1.5, 90.0))[:3]
    each = [refine_peak(*shared, (20, first, 1), (1.5, 90.0))[:3] for first in range(13)]
    assert quick == pytest.approx(max(each, key=lambda peak: peak[2]))
