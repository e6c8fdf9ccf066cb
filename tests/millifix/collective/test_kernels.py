import numpy as np
import pytest

from millifix.collective import kernels


@pytest.mark.parametrize("count", [1, 15, 16, 17, 64, 87, 128])
def test_the_best_shifted_sum_is_the_highest_of_them_all(count):
    random = np.random.default_rng(count)
    rows = random.normal(-1, size=(9, 2 * count)).astype(np.float32)
    starts = random.integers(0, count + 1, (200, 9), np.int32)
    starts[random.random(starts.shape) < 0.2] = kernels.HIDDEN
    sums = [
        sum(row[start:][:count] for row, start in zip(rows, own, strict=True) if start != kernels.HIDDEN)
        for own in starts
    ]
    np.testing.assert_allclose(kernels.shifted_sums(rows, starts, count), sums, atol=1e-5)
    np.testing.assert_allclose(
        kernels.best_shifted_sums(rows, starts, count), np.max(sums, axis=1), atol=1e-5
    )
