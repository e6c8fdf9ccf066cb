"""Rice's and Loo's distributions of an envelope, and fitting them. The unobstructed amplitude is one."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize
from scipy.special import i0e

from millifix.numerics.arrays import Floats

# Loo's integral over the shadowing, in standard deviations.
_NODES = np.linspace(-4, 4, 81)
_WEIGHTS = np.exp(-(_NODES**2) / 2) / np.exp(-(_NODES**2) / 2).sum()
_QUANTILES = 200  # a longer series is fitted through this many quantiles, for speed; a judgement


@dataclass(frozen=True, kw_only=True)
class Envelope:
    """A lognormal direct ray and Gaussian diffuse power (Loo 1985). With no shadowing it is Rice's."""

    direct_db: float
    direct_to_diffuse_db: float
    shadowing_db: float = 0.0

    def density(self, amplitudes: Floats, noise_power: float = 0.0) -> Floats:
        """The receiver's noise adds to the diffuse power."""
        diffuse = 10 ** ((self.direct_db - self.direct_to_diffuse_db) / 10) + noise_power
        nodes = np.zeros(1)
        weights = np.ones(1)
        if self.shadowing_db:
            nodes = _NODES
            weights = _WEIGHTS
        direct = 10 ** ((self.direct_db + self.shadowing_db * nodes) / 20)
        # Between nodes further apart than the diffuse part is wide, the sum would ripple.
        diffuse = diffuse + (direct * self.shadowing_db * (_NODES[1] - _NODES[0]) * math.log(10) / 20) ** 2
        z = amplitudes[:, None]
        rice = 2 * z / diffuse * np.exp(-((z - direct) ** 2) / diffuse) * i0e(2 * z * direct / diffuse)
        densities: Floats = rice @ weights
        return densities


def fit_envelope(amplitudes: Floats, noise_power: float, *, is_shadowed: bool) -> Envelope:
    """By maximum likelihood. Noise is part of the model, so epochs under the threshold count too."""
    if len(amplitudes) > _QUANTILES:
        shares = (np.arange(_QUANTILES) + 0.5) / _QUANTILES
        amplitudes = np.quantile(amplitudes, shares).astype(np.float64)

    def model(terms: Floats) -> Envelope:
        direct_db, ratio_db, *shadowing_db = terms.tolist()
        return Envelope(direct_db=direct_db, direct_to_diffuse_db=ratio_db, shadowing_db=sum(shadowing_db))

    def cost(terms: Floats) -> float:
        return -float(np.log(model(terms).density(amplitudes, noise_power) + 1e-300).mean())

    level_db = 10 * math.log10(np.mean(amplitudes**2))
    bounds = [(level_db - 30, level_db + 3), (-20, 40)]
    if is_shadowed:
        bounds.append((0, 12))
    starts = ([level_db - 3, 0, 1][: len(bounds)], [level_db - 1, 12, 3][: len(bounds)])
    return model(min((minimize(cost, start, bounds=bounds) for start in starts), key=lambda fit: fit.fun).x)
