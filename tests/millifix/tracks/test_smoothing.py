from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from millifix import Fix, locate, locate_observed
from millifix.geodesy.wgs84 import ecef_from_geodetic, enu_axes, geodetic_from_ecef
from millifix.tracks.smoothing import TrackPoint, smooth
from support.data import shared_file
from support.recordings import park_walk
from support.skies import real_sky

START = datetime(2024, 1, 1, tzinfo=UTC)
SIGMA_M = 6.0


def smoothed(seconds, path_m, *, origin_deg=(50.0, 8.0), sigmas_m=SIGMA_M, faults_m=0.0, velocities=None):
    """Return the results, and the raw and smoothed horizontal errors, for a path east and north."""
    origin, axes = ecef_from_geodetic(*np.radians(origin_deg), 0.0), enu_axes(*np.radians(origin_deg))[:2]
    sigmas_m = np.broadcast_to(sigmas_m, len(seconds))
    noise_m = np.random.default_rng(0).normal(size=(len(seconds), 2)) * sigmas_m[:, None] + faults_m
    points = []
    for k, second in enumerate(seconds):
        *angles, height_m = geodetic_from_ecef(origin + (path_m[k] + noise_m[k]) @ axes)
        motion = () if velocities is None else ((*velocities[k], 0.0), 0.3)
        covariance = (sigmas_m[k] ** 2, 0.0, sigmas_m[k] ** 2)
        points.append(
            TrackPoint(
                START + timedelta(seconds=float(second)),
                *np.degrees(angles),
                height_m,
                covariance,
                10.0,
                *motion,
            )
        )
    results = list(smooth(points))
    places = [ecef_from_geodetic(*np.radians([r.latitude_deg, r.longitude_deg]), r.height_m) for r in results]
    return results, np.hypot(*noise_m.T), np.hypot(*((places - origin) @ axes.T - path_m).T)


def circle(seconds, speed_m_per_s, radius_m):
    angles = seconds * speed_m_per_s / radius_m
    return radius_m * np.column_stack([np.sin(angles), 1 - np.cos(angles)])


@pytest.mark.parametrize("origin_deg", [(50.0, 8.0), (90.0, 0.0), (-20.0, 180.0)])
def test_a_walk_longer_than_a_chunk_is_smoothed_evenly_anywhere(origin_deg):
    seconds = np.arange(2050.0)
    results, raw_m, errors_m = smoothed(seconds, circle(seconds, 1.4, 100), origin_deg=origin_deg)
    assert np.median(errors_m) < 0.35 * np.median(raw_m)
    assert errors_m[20:-20].max() < 8
    assert [k for k, result in enumerate(results) if result.starts_segment] == [0]


def test_it_stiffens_for_a_rest_and_yields_for_a_drive_in_one_track():
    seconds = np.arange(600.0)
    moving_s = np.maximum(seconds - 300, 0)
    _, raw_m, errors_m = smoothed(seconds, circle(moving_s - 10 * (1 - np.exp(-moving_s / 10)), 20, 150))
    assert np.median(errors_m[:280]) < 0.3 * np.median(raw_m)
    assert np.median(errors_m[320:]) < 0.8 * np.median(raw_m)


def test_doppler_velocity_helps_on_a_drive():
    seconds = np.arange(300.0)
    path_m, velocities = (
        circle(seconds, 20, 150),
        (circle(seconds + 0.01, 20, 150) - circle(seconds, 20, 150)) * 100,
    )
    assert np.median(smoothed(seconds, path_m, velocities=velocities)[2]) < 0.7 * np.median(
        smoothed(seconds, path_m)[2]
    )


def test_poor_fixes_count_for_less():
    seconds = np.arange(300.0)
    assert (
        np.median(smoothed(seconds, circle(seconds, 1.4, 100), sigmas_m=np.resize([3.0, 60.0], 300))[2]) < 2
    )


def test_a_parked_device_gets_one_precise_place_for_each_stay():
    path_m = np.zeros((90, 2))
    path_m[30] = 5000
    path_m[60:, 0] = 50
    results, raw_m, errors_m = smoothed(np.arange(90) * 3600.0, path_m)
    places = [(round(result.latitude_deg, 8), round(result.longitude_deg, 8)) for result in results]
    assert [len(set(places[first:last])) for first, last in ((0, 30), (31, 60), (60, 90))] == [1, 1, 1]
    assert np.delete(errors_m, 30).max() < 3
    assert errors_m[30] == pytest.approx(raw_m[30], abs=0.5)
    assert results[10].accuracy_m < 0.4 * results[30].accuracy_m
    assert not any(result.outlier or result.starts_segment for result in results[1:])


@pytest.mark.parametrize("stride_m", [3.0, 10.0, 30.0, 1_000.0, 100_000.0])
def test_hourly_fixes_of_a_wanderer_are_made_no_worse(stride_m):
    path_m = np.random.default_rng(1).normal(0, stride_m, (200, 2)).cumsum(axis=0)
    path_m /= max(np.abs(path_m).max() / 50_000, 1)  # the truth is laid out on a plane
    results, raw_m, errors_m = smoothed(np.arange(200) * 3600.0, path_m)
    assert errors_m.mean() < 1.03 * raw_m.mean() + np.abs(path_m).max() ** 3 / 6.4e6**2
    assert 0.5 < np.mean(errors_m < [result.accuracy_m for result in results]) < 0.9


def test_dopplers_tell_a_slow_walk_from_a_rest():
    seconds = np.arange(12.0)
    path_m = np.column_stack([seconds, np.zeros(12)])
    for speed_m_per_s, place_count in ((0.0, 1), (1.0, 12)):
        results = smoothed(seconds, path_m * speed_m_per_s, velocities=[(speed_m_per_s, 0.0)] * 12)[0]
        assert len({round(result.longitude_deg, 8) for result in results}) == place_count


def test_a_steady_height_is_learned_while_the_place_is_not():
    draw = np.random.default_rng(0)
    points = [
        TrackPoint(
            START + timedelta(hours=k), *draw.normal(50, 0.01, 2), draw.normal(80, 20), (36.0, 0, 36.0), 20.0
        )
        for k in range(100)
    ]
    assert all(abs(result.height_m - 80) < 6 for result in smooth(points))


def test_ranges_make_a_drive_among_towers_better_than_finished_fixes_can():
    shared_file("skies/hong-kong-tst-2019.json")
    epochs, orbits = real_sky("hong-kong-tst-2019")
    solved = [(epoch.truth, locate_observed(epoch.observations, epoch.hints(), orbits)) for epoch in epochs]
    truths, fixes = zip(*((truth, fix) for truth, fix in solved if isinstance(fix, Fix)), strict=True)

    def mean_error_m(track):
        return np.mean(
            [t.distance_m(p.latitude_deg, p.longitude_deg) for t, p in zip(truths, track, strict=True)]
        )

    points = [TrackPoint(*(getattr(fix, name) for name in TrackPoint._fields)) for fix in fixes]
    assert mean_error_m(smooth(fixes)) < 0.9 * mean_error_m(smooth(points)) < 0.8 * mean_error_m(fixes)


def test_outliers_are_marked_and_ignored():
    seconds, faults_m = np.arange(200.0), np.zeros((200, 2))
    faults_m[[50, 120, 121], 0] = 90, 20_000, -300
    results, _, errors_m = smoothed(seconds, circle(seconds, 1.4, 100), faults_m=faults_m)
    assert [k for k, result in enumerate(results) if result.outlier] == [50, 120, 121]
    assert errors_m.max() < 8


def test_a_wild_first_fix_does_not_condemn_the_rest():
    seconds, faults_m = np.arange(100.0), np.zeros((100, 2))
    faults_m[0] = 5000
    assert smoothed(seconds, circle(seconds, 1.4, 100), faults_m=faults_m)[2][1:].max() < 10


def test_nothing_crosses_a_gap():
    seconds, path_m = np.r_[0:50, 400:450].astype(float), np.repeat([[0.0, 0.0], [30.0, 0.0]], 50, axis=0)
    results = smoothed(seconds, path_m)[0]
    alone = smoothed(seconds[:50], path_m[:50])[0]
    assert [r.longitude_deg for r in results[:50]] == pytest.approx(
        [r.longitude_deg for r in alone], abs=1e-9
    )
    assert [k for k, result in enumerate(results) if result.starts_segment] == [0, 50]


def test_no_points_and_simultaneous_points():
    assert list(smooth([])) == []
    assert smoothed(np.zeros(9), np.zeros((9, 2)))[2].max() < SIGMA_M


def test_park_walk(galileo):
    walk, orbits = park_walk()
    prior = walk[0].prior(0, 2)
    fixes = [
        locate(s.capture, s.hints(prior=prior, frequency_uncertainty_hz=1800), orbits, codes=galileo)
        for s in walk
    ]
    results = list(smooth(fixes))
    errors_m = np.array(
        [s.distance_m(r.latitude_deg, r.longitude_deg) for s, r in zip(walk, results, strict=True)]
    )
    assert np.median(errors_m) <= 3
    assert 0.5 < np.mean(errors_m <= [result.accuracy_m for result in results]) < 0.9
