"""How likely each range is to carry an echo, and how long that echo is.

A signal that arrives by a wall or through a canopy has come further than the direct one, and is weaker. So
a range's excess is never negative, and its likely length grows with the satellite's *shortfall*: how far its
C/N0 lies under that of the best satellites, allowing for elevation. Only differences of C/N0 count, because
a poor antenna weakens every satellite and delays none.
"""

import math
from typing import NamedTuple

import numpy as np

from millifix.numerics.arrays import Floats
from millifix.numerics.compiling import compiled


class EchoModel(NamedTuple):
    """The excess has a log-logistic distribution. The first four terms add up to the log of its median."""

    log_median_m: float  # of a satellite overhead with no shortfall, in a place with none
    by_shortfall: float  # times ln(1 + shortfall / 10 dB)
    by_lowness: float  # times 1 - sin(elevation)
    by_place: float  # times the satellites' mean shortfall over 10 dB
    shape: float  # the logistic's scale: how much the logs of like satellites' excesses differ
    severity: float  # the deviation of a term that all of one instant's satellites share
    two_sided_share: float  # of echoes that mix with the direct signal, and so may shorten a range too
    # Satellites on one side of a street share a wall, so they say less than independent ones would. The
    # covariance is multiplied by one plus this times the share of ranges that are echoes.
    correlation: float


# Fitted by `python -m tools.fit_echoes` to real receivers' range errors in three parts of Hong Kong, in
# Beijing, and in a forest and a clearing in Austria. `--hold-out` scores each place left out of the fit.
FITTED = EchoModel(
    log_median_m=-5.68,
    by_shortfall=3.77,
    by_lowness=4.91,
    by_place=2.67,
    shape=1.42,
    severity=0.97,
    two_sided_share=0.03,
    correlation=2.15,
)

# The distribution is cut at these lengths, and each piece is one normal component. They were chosen with
# those places' errors in view. The first is the direct signal. After the echoes come a two-sided error, and
# a stray one, such as a false peak or a false orbit gives.
_CUTS_M = np.array([1.5, 5.0, 13.0, 30.0, 70.0])
MEANS_M = np.array([0.0, 2.0, 8.0, 20.0, 45.0, 110.0, 0.0, 0.0])
SPREADS_M = np.array([0.0, 3.0, 6.0, 11.0, 22.0, 60.0, 30.0, 150.0])
FIRST_ECHO = 2  # the component before it is the ordinary multipath of open ground
TWO_SIDED = 6
STRAY = 7
_STRAY_SHARE = 2e-3  # a judgement

# The shared term, in its deviations: Gauss and Hermite's three points, after one for a receiver with nothing
# near it, whose weak satellites are its antenna's doing. That one's probability is a judgement.
_SEVERITIES = np.array([-6.0, -math.sqrt(3), 0.0, math.sqrt(3)])
SEVERITY_ODDS = np.array([0.1, 0.15, 0.6, 0.15])

_ELEVATION_GAIN_DB = 10.0  # from horizon to zenith, as is usual for a patch antenna


@compiled
def echo_shares(model: EchoModel, cn0s_db_hz: Floats, elevations_rad: Floats) -> Floats:
    """The probabilities of the components of error, by satellite, severity and component."""
    count = len(cn0s_db_hz)
    shortfalls_db = _shortfalls_db(cn0s_db_hz, elevations_rad)
    place = model.log_median_m
    for k in range(count):
        place += model.by_place * shortfalls_db[k] / 10 / count
    cut_odds = np.empty(len(_CUTS_M))
    for piece in range(len(_CUTS_M)):
        cut_odds[piece] = _CUTS_M[piece] ** (1 / model.shape)
    shares = np.zeros((count, len(_SEVERITIES), len(MEANS_M)))
    for k in range(count):
        log_median_m = place + model.by_shortfall * math.log1p(shortfalls_db[k] / 10)
        log_median_m += model.by_lowness * (1 - math.sin(max(elevations_rad[k], 0.0)))
        for severity in range(len(_SEVERITIES)):
            odds = math.exp((log_median_m + model.severity * _SEVERITIES[severity]) / model.shape)
            left = 1 - _STRAY_SHARE
            for piece in range(TWO_SIDED):
                longer = 0.0
                if piece < len(_CUTS_M):
                    longer = (1 - _STRAY_SHARE) / (1 + cut_odds[piece] / odds)
                two_sided = model.two_sided_share if piece >= FIRST_ECHO else 0.0
                shares[k, severity, piece] = (left - longer) * (1 - two_sided)
                shares[k, severity, TWO_SIDED] += (left - longer) * two_sided
                left = longer
            shares[k, severity, STRAY] = _STRAY_SHARE
    return shares


@compiled
def _shortfalls_db(cn0s_db_hz: Floats, elevations_rad: Floats) -> Floats:
    """How far each satellite lies under the mean of the best three, once elevation is allowed for."""
    levels_db = np.empty(len(cn0s_db_hz))
    first = -math.inf
    second = -math.inf
    third = -math.inf
    for k in range(len(levels_db)):
        levels_db[k] = cn0s_db_hz[k] - _ELEVATION_GAIN_DB * math.sin(max(elevations_rad[k], 0.0))
        third = max(third, min(second, levels_db[k]))
        second = max(second, min(first, levels_db[k]))
        first = max(first, levels_db[k])
    for k in range(len(levels_db)):
        levels_db[k] = max((first + second + third) / 3 - levels_db[k], 0.0)
    return levels_db


@compiled
def correlation_factor(model: EchoModel, posteriors: Floats) -> float:
    """What to multiply a covariance by, given each row's posterior probability of each component."""
    echoes = 0.0
    for k in range(len(posteriors)):
        for component in range(FIRST_ECHO, STRAY):
            echoes += posteriors[k, component]
    return 1 + model.correlation * echoes / len(posteriors)
