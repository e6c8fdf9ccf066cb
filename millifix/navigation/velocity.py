"""Velocity and oscillator offset from the Dopplers, once the place is known."""

from dataclasses import dataclass

import numpy as np

from millifix.arrays import Floats
from millifix.constants import L1_WAVELENGTH_M
from millifix.navigation.geometry import View
from millifix.navigation.least_squares import Fit, robust_fit, variance_factor, variances
from millifix.navigation.solver import Solution

_STATES = 4
_PRIOR_WEIGHTS = np.array([200.0**-2, 200.0**-2, 50.0**-2, 0.0])  # an airliner is within these
_DOPPLER_FLOOR_HZ = 2.0  # a swinging antenna and a drifting oscillator


@dataclass(frozen=True, kw_only=True, eq=False)
class Motion:
    states: Floats  # east, north and up in m/s, then the oscillator's offset in Hz
    covariance: Floats
    dopplers_hz: Floats  # as measured, each on its true side of the mirror
    spare: int

    @property
    def frequency_offset_hz(self) -> float:
        return float(self.states[3])

    def predict(self, view: View) -> tuple[Floats, Floats]:
        """Return these satellites' Dopplers and their deviations."""
        design = _design(view)
        return still_dopplers_hz(view) + design @ self.states, np.sqrt(variances(design, self.covariance))


def still_dopplers_hz(view: View) -> Floats:
    return view.rate_m_per_s / -L1_WAVELENGTH_M


def _design(view: View) -> Floats:
    design = np.ones((len(view.rate_m_per_s), _STATES))
    design[:, :3] = view.direction_enu / L1_WAVELENGTH_M
    return design


def solve_motion(solution: Solution, mirror_hz: float | None) -> Motion | None:
    """Return None if the Dopplers fit no velocity. With a mirror, their signs are found as well."""
    measured_hz = np.array([m.doppler_hz for m in solution.measurements])
    sigmas_hz = np.hypot([m.doppler_sigma_hz for m in solution.measurements], _DOPPLER_FLOOR_HZ)
    sigmas_hz[~solution.used] = 1e6
    design, still_hz = _design(solution.view), still_dopplers_hz(solution.view)
    needed = _STATES + int((~solution.used).sum())

    def fit_to(dopplers_hz: Floats) -> Fit:
        return robust_fit(design, dopplers_hz - still_hz, sigmas_hz, _PRIOR_WEIGHTS, needed)

    def cost(fit: Fit) -> float:
        speeds = float(fit.step**2 @ _PRIOR_WEIGHTS) * 25  # most things are far slower than an airliner
        return fit.chi_square + speeds + 15.0 * int((~fit.used).sum())

    if mirror_hz is None:
        dopplers_hz, fit = measured_hz, fit_to(measured_hz)
    else:
        sizes_hz = np.abs(measured_hz - mirror_hz)
        anchor = int(sigmas_hz.argmin())
        trials = []
        for side in (1, -1):
            from_mirror_hz = still_hz - still_hz[anchor] + side * sizes_hz[anchor]
            signed_hz = mirror_hz + np.copysign(sizes_hz, from_mirror_hz)
            trials.append((signed_hz, fit_to(signed_hz)))
            # Motion can carry a satellite across the mirror.
            again_hz = mirror_hz + np.copysign(sizes_hz, still_hz + design @ trials[-1][1].step - mirror_hz)
            if (again_hz != signed_hz).any():
                trials.append((again_hz, fit_to(again_hz)))
        dopplers_hz, fit = min(trials, key=lambda trial: cost(trial[1]))
    if not fit.consistent:
        return None
    return Motion(
        states=fit.step,
        covariance=fit.covariance * variance_factor(fit, needed),
        dopplers_hz=dopplers_hz,
        spare=int(fit.used.sum()) - needed,
    )
