"""What the codes' drift says of a radio's clocks: the Dopplers' sign, the IF and the sample rate."""

import math
from collections.abc import Sequence

import numpy as np

from millifix.receiver.code_drift import CodeDrift, common_excess_hz

# Judgements.
_SURE_LOG_ODDS = math.log(1e4)
_SURE_SIGMAS = 5.0
# A synthesiser's step leaves some hundred hertz, and 2 kHz slides a code 0.13 chips in 100 ms.
_USUAL_EXCESS_HZ = 500.0
_HARMLESS_EXCESS_HZ = 2_000.0


def reversed_drifts(drifts: Sequence[CodeDrift]) -> list[CodeDrift]:
    """As they would be with the spectrum mirrored, which reverses the carriers and not the codes."""
    return [
        CodeDrift(-each.doppler_hz, each.excess_hz - 2 * each.doppler_hz, each.sigma_hz) for each in drifts
    ]


def is_mirrored(drifts: Sequence[CodeDrift]) -> bool | None:
    """Whether the codes drift against their Dopplers, or None if there is no telling."""
    if len(drifts) < 2:
        return None
    others = reversed_drifts(drifts)
    stated = _chi_square(drifts)
    mirrored = _chi_square(others)
    # Multipath scatters the drifts more than noise does, so the better fit sets the scale.
    scale = max(min(stated, mirrored) / (len(drifts) - 1), 1.0)
    if abs(stated - mirrored) / (2 * scale) > _SURE_LOG_ODDS:
        return stated > mirrored
    # A large offset of the oscillator shows in the codes under one sign only.
    for own, other, answer in ((drifts, others, False), (others, drifts, True)):
        excess_hz, sigma_hz = common_excess_hz(own)
        if abs(excess_hz) < 3 * sigma_hz + _USUAL_EXCESS_HZ and harmful_excess_hz(other):
            return answer
    return None


def harmful_excess_hz(drifts: Sequence[CodeDrift], allowed_hz: float = _HARMLESS_EXCESS_HZ) -> float:
    """By how much the carriers outrun the codes, or 0 if that is slight or in doubt."""
    excess_hz, sigma_hz = common_excess_hz(drifts)
    if len(drifts) > 1 and abs(excess_hz) > max(_SURE_SIGMAS * sigma_hz, allowed_hz):
        return excess_hz
    return 0.0


def rounded(value: float, sigma: float) -> float:
    """The number of fewest digits within three deviations, since radios are set to round numbers."""
    digits = (round(value, places) for places in range(-7, 1))
    return 0.0 + next((each for each in digits if abs(each - value) <= 3 * sigma), round(value))


def _chi_square(drifts: Sequence[CodeDrift]) -> float:
    """About their mean, which an error in the IF or the rate shifts."""
    _, excesses_hz, sigmas_hz = np.array(drifts).T
    mean_hz = np.average(excesses_hz, weights=sigmas_hz**-2)
    return float((((excesses_hz - mean_hz) / sigmas_hz) ** 2).sum())
