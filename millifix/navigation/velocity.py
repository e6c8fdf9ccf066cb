"""Velocity and oscillator offset from the Dopplers, once the place is known."""

import math
from dataclasses import dataclass

import numpy as np

from millifix.constants import L1_WAVELENGTH_M
from millifix.navigation.geometry import View
from millifix.navigation.least_squares import robust_fit, variance_factor, variances, weighted_fit
from millifix.navigation.solver import Solution
from millifix.numerics.arrays import Floats
from millifix.numerics.compiling import compiled

_STATES = 4
# These three are judgements.
_PRIOR_WEIGHTS = np.array([200.0**-2, 200.0**-2, 50.0**-2, 0.0])  # an airliner is within these
_DOPPLER_FLOOR_HZ = 2.0  # a swinging antenna and a drifting oscillator
_ALIAS_HZ = 20.0  # a misread symbol shifts a weak Doppler, and must not upset the choice of signs
_SIGNS = 1.0 - 2 * (np.arange(256)[:, None] >> np.arange(8) & 1)


@dataclass(frozen=True, kw_only=True, eq=False)
class Motion:
    states: Floats  # east, north and up in m/s, then the oscillator's offset in Hz
    covariance: Floats
    dopplers_hz: Floats  # as measured, each on its true side of the mirror
    redundancy: int

    @property
    def frequency_offset_hz(self) -> float:
        return float(self.states[3])

    def predict(self, view: View) -> tuple[Floats, Floats]:
        """Return these satellites' Dopplers and their deviations."""
        design = doppler_design(view)
        return still_dopplers_hz(view) + design @ self.states, np.sqrt(variances(design, self.covariance))


def still_dopplers_hz(view: View) -> Floats:
    return view.rate_m_per_s / -L1_WAVELENGTH_M


@compiled
def doppler_design(view: View) -> Floats:
    design = np.ones((len(view.rate_m_per_s), _STATES))
    for k in range(len(design)):
        for axis in range(3):
            design[k, axis] = view.direction_enu[k, axis] / L1_WAVELENGTH_M
    return design


def solve_motion(solution: Solution, mirror_hz: float | None) -> Motion | None:
    """Return None if the Dopplers fit no velocity. With a mirror, their signs are found as well.

    Once the satellite's own motion is taken out, a Doppler is the receiver's velocity along the line of
    sight, in wavelengths a second, plus the oscillator's offset. That is linear, so one fit solves it.
    Real samples cannot tell a frequency from its image about `mirror_hz`.
    """
    if not any(m.has_doppler for m in solution.measurements):
        return None
    rows = list(zip(solution.measurements, solution.used.tolist(), strict=True))
    dopplers_hz = np.array([m.doppler_hz for m, _ in rows], float)
    sigmas_hz = np.array(
        [math.hypot(m.doppler_sigma_hz, _DOPPLER_FLOOR_HZ) if used else 1e6 for m, used in rows]
    )
    design = doppler_design(solution.view)
    still_hz = still_dopplers_hz(solution.view)
    needed = _STATES + len(rows) - solution.used_count

    fit = robust_fit(design, dopplers_hz - still_hz, sigmas_hz, _PRIOR_WEIGHTS, needed)
    # Many Dopplers that nearly all agree as they stand already have their signs.
    agreed = fit.consistent and fit.used_count >= max(needed + 6, 0.85 * len(dopplers_hz))
    if mirror_hz is not None and not agreed:
        sizes_hz = np.abs(dopplers_hz - mirror_hz)
        dopplers_hz = mirror_hz + _signed(sizes_hz, still_hz - mirror_hz, design, sigmas_hz)
        fit = robust_fit(design, dopplers_hz - still_hz, sigmas_hz, _PRIOR_WEIGHTS, needed)
    if not fit.consistent:
        return None
    return Motion(
        states=fit.step,
        covariance=fit.covariance * variance_factor(fit, needed),
        dopplers_hz=dopplers_hz,
        redundancy=fit.used_count - needed,
    )


def _signed(sizes_hz: Floats, still_hz: Floats, design: Floats, sigmas_hz: Floats) -> Floats:
    """Try every set of signs on the most precise Dopplers, and let the best set sign the others."""
    best = np.argsort(sigmas_hz)[: _SIGNS.shape[1]]
    rows = design[best]
    weights = 1 / (sigmas_hz[best] ** 2 + _ALIAS_HZ**2)
    prefit_residuals_hz = _SIGNS[: 2 ** len(best), : len(best)] * sizes_hz[best] - still_hz[best]
    covariance = weighted_fit(rows, prefit_residuals_hz[0], weights, _PRIOR_WEIGHTS)[1]
    states = prefit_residuals_hz @ (rows * weights[:, None] @ covariance)
    costs = (prefit_residuals_hz - states @ rows.T) ** 2 @ weights
    costs += 4 * np.log1p(states**2 @ _PRIOR_WEIGHTS * 1000)  # a heavy-tailed prior on speed
    signed_hz: Floats = np.copysign(sizes_hz, still_hz + design @ states[costs.argmin()])
    return signed_hz
