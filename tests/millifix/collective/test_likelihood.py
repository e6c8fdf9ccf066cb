"""Why a collective score cannot be inflated."""

import math
from types import SimpleNamespace

import numpy as np
import pytest

from millifix.acquisition.cpu import CpuBaseband
from millifix.acquisition.delay_maps import DelayMap
from millifix.acquisition.refinement import PROFILE_DELAYS, Target
from millifix.acquisition.search import SpanAcquisition
from millifix.acquisition.source import ShortSource
from millifix.collective.heights import height_prior
from millifix.collective.likelihood import PROFILE_OFFSETS_M, SatelliteMaps, nearby, refined
from millifix.constants import L1_HZ
from millifix.effort import Allowance
from millifix.hints import Prior
from millifix.signals.catalog import signal_of
from millifix.signals.gps_l1ca import GPS_L1CA
from support.scenes import CODES, scene


def ratios(peak_power):
    powers = np.random.default_rng(0).exponential(size=4096).astype(np.float32)
    powers[1000] += peak_power
    return SatelliteMaps({GPS_L1CA: DelayMap(powers, 1, 0.0)}, math.radians(45)).ratios(
        SimpleNamespace(to_host=np.asarray)
    )


@pytest.mark.parametrize("peak_power", [0, 12, 1e4])
def test_ratios_have_a_mean_of_one_so_no_satellite_counts_for_more_than_its_cells(peak_power):
    values = ratios(peak_power).values
    assert values.mean() == pytest.approx(1, abs=1e-3)
    assert values.max() <= len(values)


def test_a_strong_satellite_counts_against_every_other_delay():
    assert np.median(ratios(1e4).values) < 0.02 < 0.2 < np.median(ratios(0).values)


def test_finer_powers_cannot_lift_a_satellite_past_its_cells_either():
    coarse, excesses = ratios(0), np.zeros(len(PROFILE_OFFSETS_M))
    excesses[40] = 1e15
    fine = refined(nearby(coarse, 1000 * coarse.point_m), excesses)
    assert fine.values.sum() * fine.point_m <= 1.01 * len(coarse.values) * coarse.point_m


@pytest.mark.parametrize("duration_s", [0.001, 0.012, 0.03])
@pytest.mark.parametrize("satellite", ["G01", "E01", "C21"])
def test_noise_is_as_loud_in_a_profile_as_in_a_map(satellite, duration_s):
    """A profile is read on its map's scale, so a louder one would make evidence out of noise."""
    capture = scene(0, satellites=[], duration_s=duration_s)[0].capture
    acquisition = SpanAcquisition(ShortSource(CpuBaseband(capture), CODES), Allowance(math.inf))
    (delay_map,) = acquisition.source.delay_maps(
        {(satellite, signal_of(satellite)): 1700.0}, 0.0, acquisition.allowance
    ).values()
    points, fine = np.arange(50, len(delay_map.powers), len(delay_map.powers) // 150), []
    for point in points:
        code_phase_s = (point / 4096e3 - delay_map.offset_s) / (1 + 1700 / L1_HZ)
        (profile,) = acquisition.source.delay_profiles(
            [Target(satellite, code_phase_s, 1700.0, 0.0, 1.0, signal=signal_of(satellite))],
            acquisition.allowance,
        ).values()
        fine.append(profile.powers[3, len(PROFILE_DELAYS) // 2])
    assert np.mean(fine) == pytest.approx(delay_map.powers[points].mean(), rel=0.08)


@pytest.mark.parametrize(
    "prior", [None, Prior(latitude_deg=0, longitude_deg=0, height_m=900, height_uncertainty_m=30)]
)
def test_the_prior_of_height_is_a_distribution(prior):
    heights = height_prior(prior, 45.0, 6_000.0)
    assert (heights.shares[0], heights.shares[-1]) == (0, pytest.approx(1))
    assert (np.diff(heights.shares) >= 0).all()
