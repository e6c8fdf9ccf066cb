import numpy as np
import pytest

from millifix.numerics.transforms import aligned, real_transform, transform

# Every radix, first passes that overlap, odd and even counts of passes, and sizes that go to SciPy.
SIZES = [64, 72, 128, 2048, 4096, 8 * 7 * 13 * 29, 24_552, 40_960, 400_000, 56, 4092, 8 * 37, 65_537]


def noise(size):
    return np.random.default_rng(size).normal(size=2 * size).astype(np.float32)


@pytest.mark.parametrize("size", SIZES)
@pytest.mark.parametrize("inverse", [False, True])
def test_a_transform_agrees_with_numpys_and_writes_nowhere_else(size, inverse):
    values, out = noise(size).view(np.complex64), np.zeros(size + 16, np.complex64)
    exact = np.fft.ifft(values.astype(complex)) * size if inverse else np.fft.fft(values.astype(complex))
    assert np.abs(transform(values, out[8:-8], inverse=inverse) - exact).max() < 1e-5 * size**0.5
    assert not out[:8].any()
    assert not out[-8:].any()
    assert np.array_equal(values.view(np.float32), noise(size))


@pytest.mark.parametrize("size", [*(2 * size for size in SIZES), 4095])
def test_a_real_transform_agrees_with_numpys(size):
    values = noise(size)[:size]
    assert np.abs(real_transform(values) - np.fft.rfft(values.astype(float))).max() < 1e-5 * size**0.5


def test_aligned_arrays_start_on_a_cache_line():
    arrays = [aligned(size) for size in range(1, 20)]
    assert [(len(each), each.ctypes.data % 64) for each in arrays] == [(size, 0) for size in range(1, 20)]
