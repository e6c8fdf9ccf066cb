"""Fit the echo model to real receivers' range errors: python -m tools.fit_echoes [--hold-out]

The range errors are fitted by maximum likelihood, with each place counting equally. That takes satellites
to be independent, and so is too sure of itself. The drives' positions then settle two things: how much to
widen the shape for the least mean error, and the correlation with which `accuracy_m` holds 68 % of errors.
With --hold-out, each place is also scored under a model that was fitted without it.
"""

import argparse
from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq, minimize
from scipy.special import logsumexp

from millifix.geodesy.wgs84 import ecef_from_geodetic, geodetic_from_ecef
from millifix.navigation import echoes
from millifix.navigation.echoes import EchoModel
from millifix.navigation.estimate import CHIP_NOISE_ODDS, chip_noise_m2, with_echoes
from millifix.navigation.integrity import radius_m
from millifix.navigation.solver import Solution, solve
from millifix.orbits.time import GpsTime
from millifix.positioning.observations import measurement_of
from support.skies import PLACES, Epoch, real_sky

_START = EchoModel(-5.0, 3.0, 3.0, 3.0, 1.0, 1.0, 0.05, 0.0)
_BOUNDS = [(None, None)] * 4 + [(0.2, 3.0), (0.1, 3.0), (0.0, 0.5)]
_WIDENINGS = (1.0, 1.2, 1.4, 1.6, 1.8)
_DRIVES = ("hong-kong-tst-2019", "hong-kong-whampoa", "beijing-streets")
# Tables from the same streets, or the same day and site, are left out together.
_FOLDS = (
    ("hong-kong-tst-2019", "hong-kong-tst-2020"),
    ("hong-kong-whampoa",),
    ("beijing-streets",),
    ("forest-rosalia", "open-rosalia"),
)


@dataclass(frozen=True)
class Case:
    epoch: Epoch
    solution: Solution  # by least squares
    cn0s_db_hz: np.ndarray
    densities: np.ndarray  # of each true error, by satellite, component and level of noise


def cases_of(name):
    epochs, orbits = real_sky(name)
    cases = []
    for epoch in epochs:
        time = GpsTime.from_utc(epoch.truth.time)
        sky = orbits.sky_at(time)
        peaks = [measurement_of(each, 0) for each in epoch.observations if each.satellite in sky.rows]
        own = sky.take(np.array([sky.rows[peak.satellite] for peak in peaks]))
        angles_rad = np.radians([epoch.truth.latitude_deg, epoch.truth.longitude_deg])
        solution = solve(
            peaks, own, ecef_from_geodetic(*angles_rad, epoch.height_m), time.seconds_since(sky.time)
        )
        if solution and solution.redundancy >= 1:
            errors_m = np.array([epoch.range_errors_m[peak.satellite] for peak in peaks])
            cn0s_db_hz = np.array([peak.cn0_db_hz for peak in peaks], float)
            cases.append(Case(epoch, solution, cn0s_db_hz, _densities(errors_m, solution)))
    return cases


def _densities(errors_m, solution):
    variances_m2 = chip_noise_m2(solution)[:, None] + echoes.SPREADS_M[:, None] ** 2
    misses_m = errors_m[:, None, None] - echoes.MEANS_M[:, None]
    densities = np.exp(-(misses_m**2) / variances_m2 / 2) / np.sqrt(variances_m2)
    densities[np.abs(errors_m).argmin()] = 1.0  # it set the epoch's clock, so its error is unknown
    return densities


def log_likelihood(model, cases):
    """For one range on average. Severity and noise are summed out for each epoch as a whole."""
    shares = [echoes.echo_shares(model, each.cn0s_db_hz, each.solution.view.elevation_rad) for each in cases]
    logs = np.log(np.concatenate(shares) @ np.concatenate([each.densities for each in cases]))
    firsts = np.cumsum([0, *map(len, shares[:-1])])
    by_epoch = np.add.reduceat(logs, firsts) + np.log(np.outer(echoes.SEVERITY_ODDS, CHIP_NOISE_ODDS))
    return logsumexp(by_epoch, axis=(1, 2)).sum() / len(logs)


def errors_and_accuracies_m(model, cases):
    rows = []
    for case in cases:
        estimate = with_echoes(case.solution, model)
        angles_deg = np.degrees(geodetic_from_ecef(estimate.position_ecef_m)[:2])
        rows.append((case.epoch.truth.distance_m(*angles_deg), radius_m(estimate.covariance, 0.68)))
    return np.array(rows).T


def fit(places, start=_START):
    def cost(values):
        return -np.mean([log_likelihood(EchoModel(*values, 0.0), cases) for cases in places.values()])

    model = EchoModel(*minimize(cost, start[:-1], bounds=_BOUNDS, options={"ftol": 1e-6}).x.tolist(), 0.0)
    drives = [case for name in _DRIVES for case in places.get(name, ())]
    widened = [model._replace(shape=model.shape * widening) for widening in _WIDENINGS]
    model = min(widened, key=lambda each: errors_and_accuracies_m(each, drives)[0].mean())

    def excess_share(correlation):
        errors_m, accuracies_m = errors_and_accuracies_m(model._replace(correlation=correlation), drives)
        return np.mean(errors_m <= accuracies_m) - 0.68

    if excess_share(0.0) >= 0:
        return model
    return model._replace(correlation=brentq(excess_share, 0.0, 20.0, xtol=0.1))


def print_score(name, model, cases):
    errors_m, accuracies_m = errors_and_accuracies_m(model, cases)
    median_m, high_m = np.quantile(errors_m, [0.5, 0.95])
    print(f"| {PLACES[name]} | {median_m:.1f} m | {high_m:.1f} m | {np.mean(errors_m <= accuracies_m):.0%} |")


def _rounded(model):
    return EchoModel(*(round(value, 2) for value in model))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--hold-out", action="store_true")
    arguments = parser.parse_args()
    places = {name: cases_of(name) for name in PLACES}
    model = fit(places)
    print(_rounded(model))
    for name, cases in places.items():
        print_score(name, model, cases)
    for fold in _FOLDS if arguments.hold_out else ():
        without = fit({name: cases for name, cases in places.items() if name not in fold}, model)
        print("Held out:", _rounded(without))
        for name in fold:
            print_score(name, without, places[name])


if __name__ == "__main__":
    main()
