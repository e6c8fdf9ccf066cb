"""Examples from van Diggelen, A-GPS (2009), chapter 4, and Othieno's thesis (2012)."""

import math

import numpy as np
import pytest
from scipy.spatial import cKDTree

from millifix.navigation.geometry import MILLISECOND_M, whole_periods
from millifix.navigation.grid import WORLD_CELLS, lattice
from millifix.navigation.integrity import radius_m
from millifix.navigation.least_squares import robust_fit, weighted_fit

# Satellites on the horizon to the north, east, south and west, and one overhead. The columns are
# north, east, down, bias and time, and the prior is 1 km south and 1 s early.
DESIGN = np.array(
    [[-1, 0, 0, 1, 100], [0, -1, 0, 1, 0], [1, 0, 0, 1, 0], [0, 1, 0, 1, 0], [0, 0, 1, 1, 0]], float
)
RANGES_M = np.array([86, 86, 86, 86, 66]) * MILLISECOND_M
PREDICTED_M = RANGES_M + np.array([900, 0, -1000, 0, 0])
MIXED_ERRORS_M = np.array([1, -1, 1, -1, -1]) * 1e-3


def fit(prefit_residuals_m):
    return weighted_fit(DESIGN, prefit_residuals_m, np.ones(5), np.zeros(5))[0]


def resolved(errors_m, bias_m=0.0):
    fractions = (RANGES_M + errors_m + bias_m) / MILLISECOND_M % 1
    integers = whole_periods(fractions, PREDICTED_M / MILLISECOND_M, 0)
    return integers.tolist(), fit((integers + fractions) * MILLISECOND_M - PREDICTED_M)


def test_wrapping_each_residual_alone_goes_300_km_wrong():
    states = fit((RANGES_M + MIXED_ERRORS_M - PREDICTED_M) % MILLISECOND_M)
    assert (states[0], states[4]) == (pytest.approx(-298_792, abs=1), pytest.approx(-2_996.9, abs=0.1))


@pytest.mark.parametrize(
    ("errors_m", "integers"),
    [(MIXED_ERRORS_M, [86, 85, 86, 85, 65]), (np.full(5, -1e-3), [85, 85, 85, 85, 65])],
)
def test_a_reference_satellite_gets_the_integers_right(errors_m, integers):
    found, states = resolved(errors_m)
    assert found == integers
    assert (states[0], states[4]) == (pytest.approx(1000, abs=0.01), pytest.approx(1, abs=1e-3))


@pytest.mark.parametrize("bias_ms", [0.1, 0.4999, 0.5, 0.5001, 0.9999])
def test_no_bias_splits_the_integers(bias_ms):
    _, states = resolved(MIXED_ERRORS_M, bias_ms * MILLISECOND_M)
    assert (states[0], states[4]) == (pytest.approx(1000, abs=0.01), pytest.approx(1, abs=1e-3))
    assert math.remainder(states[3] / MILLISECOND_M - bias_ms, 1) == pytest.approx(0, abs=1e-6)


def test_a_residual_wraps_by_a_light_millisecond_and_not_by_300_km():
    residuals = np.array([148_723.570, 448_592.408]) / MILLISECOND_M
    integers = whole_periods(residuals, np.zeros(2), 0)
    assert (residuals[1] + integers[1]) * MILLISECOND_M == pytest.approx(148_799.950, abs=1e-3)


def test_no_place_is_further_from_a_cell_than_the_integers_bear():
    places = np.random.default_rng(0).normal(size=(200_000, 3))
    distances, _ = cKDTree(lattice(WORLD_CELLS)).query(places / np.linalg.norm(places, axis=1, keepdims=True))
    assert distances.max() * 6_378_137 < MILLISECOND_M / 4


@pytest.mark.parametrize(("minor", "radius"), [(1.0, math.sqrt(-2 * math.log(0.32))), (1e-3, 0.99446)])
def test_the_68_percent_radius_of_a_circle_and_of_a_line(minor, radius):
    assert radius_m(np.diag([1.0, minor**2]), 0.68) == pytest.approx(radius, rel=2e-3)


@pytest.mark.parametrize(("count", "consistent"), [(2, False), (3, True), (9, True)])
def test_one_spare_row_detects_a_fault_and_two_exclude_it(count, consistent):
    prefit_residuals = np.array([50.0] + [1.0] * (count - 1))
    result = robust_fit(np.ones((count, 1)), prefit_residuals, np.ones(count), np.zeros(1), 1)
    assert result.consistent == consistent
    if consistent:
        assert result.used.tolist() == [False] + [True] * (count - 1)
        assert result.step[0] == pytest.approx(1.0)
