"""From a capture of combs to a fix, or the reason for none."""

from dataclasses import replace

import numpy as np

from millifix.acquisition.windows import expected_near
from millifix.constants import SPEED_OF_LIGHT_M_PER_S
from millifix.effort import Allowance
from millifix.hints import Hints
from millifix.multicarrier.acquisition import Combs
from millifix.multicarrier.integers import Lattice
from millifix.navigation.resolver import Resolver
from millifix.orbits.sky import Orbits
from millifix.orbits.time import GpsTime
from millifix.outcome import Fix, NoFix, Reason
from millifix.positioning.outcomes import build_outcome
from millifix.positioning.regions import offsets_of, region_of
from millifix.samples.capture import Capture
from millifix.signals.multicarrier import MULTICARRIERS

_WORK_S = 3.0  # at an effort of one, which covers a prior of 50 km and a minute
_CELLS_PER_S = 2e6  # of the lattice; a rough figure
# Beyond these, Doppler no longer tells combs apart.
_WIDEST_PRIOR_M = 200_000.0
_WIDEST_SPAN_S = 300.0


def locate_combs(capture: Capture, hints: Hints, orbits: Orbits, effort: float) -> Fix | NoFix:
    assert capture.format.signal
    ambiguity_m = SPEED_OF_LIGHT_M_PER_S / MULTICARRIERS[capture.format.signal].spacing_hz
    repeats = f"This signal's ranges repeat every {ambiguity_m / 1e3:.2f} km"
    remedy = "Give a prior within 1 km and a time within 0.5 s, or as near to that as you can."
    prior = hints.prior
    span_s = hints.time_uncertainty_s
    if prior is None or prior.uncertainty_m > _WIDEST_PRIOR_M or span_s > _WIDEST_SPAN_S:
        return NoFix(reason=Reason.AMBIGUOUS, message=f"{repeats}, and Doppler renames its combs. {remedy}")

    sky = orbits.sky_at(GpsTime.from_utc(hints.captured_at))
    found = Combs(capture).search(expected_near(prior, sky, span_s), offsets_of(hints))
    resolver = Resolver(
        orbits,
        prior=prior,
        mirror_hz=None,
        guided_search=None,
        allowance=Allowance(0.0),
        ambiguity_m=ambiguity_m,
    )
    usable = resolver.grid(region_of(hints, prior, 0.0)).usable(found)
    lattice = Lattice(prior, span_s, ambiguity_m)
    allowance = Allowance(effort * _WORK_S)
    # All of them first, and then all but one, which may be false.
    for subset in (usable, *(usable[:k] + usable[k + 1 :] for k in reversed(range(len(usable))))):
        if (
            resolver.has_fix
            or len(subset) <= resolver.needed
            or not allowance.take(lattice.cost / _CELLS_PER_S)
        ):
            break
        own = sky.take(np.array([sky.satellites.index(peak.satellite) for peak in subset]))
        for start in lattice.starts(subset, own):
            resolver.attempt_from(
                subset,
                start._replace(
                    hypothesis_count=start.hypothesis_count * (1 if subset is usable else len(usable))
                ),
            )

    outcome = build_outcome(resolver, found)
    if isinstance(outcome, NoFix) and outcome.reason is Reason.INCONSISTENT:
        cause = f"{repeats}, and {len(usable)} satellites single out no place within these hints."
        return replace(outcome, reason=Reason.AMBIGUOUS, message=f"{cause} {remedy}")
    return outcome
