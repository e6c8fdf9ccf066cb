"""From a device's last fix to a guess at its next.

A guess is only tried first, so it aims at the likely case rather than at every possible one. The
state follows whichever fix was solved last, and so cannot stick after a flight or a reset.
"""

import math
from collections.abc import Iterable
from dataclasses import replace
from datetime import datetime

from pydantic import BaseModel

from millifix import Fix, Hints, Prior
from workers.learning.clock import Clock
from workers.learning.oscillator import Oscillator

UNSEEN_SPEED_M_PER_S = 40.0  # a device seen at rest may since have been driven off
LEAST_PLACE_BOUND_M = 100.0
WIDEST_PLACE_BOUND_M = 100_000.0  # wider is hardly a prior, and most silent devices have stayed near
WIDEST_TIME_BOUND_S = 60.0


class Learned(BaseModel):
    """Stored as JSON, so any new field needs a default."""

    latitude_deg: float
    longitude_deg: float
    height_m: float
    accuracy_m: float
    speed_m_per_s: float
    clock: Clock
    oscillator: Oscillator | None

    def gap_s(self, read_at: datetime) -> float:
        return abs((read_at - self.clock.read_at).total_seconds())


def nearest(lenders: Iterable[Learned | None], read_at: datetime) -> Learned | None:
    """Return the state nearest in time, earlier or later."""
    return min(filter(None, lenders), key=lambda lender: lender.gap_s(read_at), default=None)


def guess(learned: Learned, hints: Hints, temperature_c: float | None) -> Hints:
    """Narrow the request's hints with what is known of its device."""
    elapsed_s = (hints.captured_at - learned.clock.read_at).total_seconds()
    time, time_bound_s = learned.clock.predict(hints.captured_at)
    offset_hz, offset_bound_hz = hints.frequency_offset_hz, hints.frequency_uncertainty_hz
    if learned.oscillator:
        offset_hz, bound_hz = learned.oscillator.predict(temperature_c, elapsed_s)
        offset_bound_hz = min(bound_hz, offset_bound_hz)
    return Hints(
        captured_at=time,
        time_uncertainty_s=min(time_bound_s, max(hints.time_uncertainty_s, WIDEST_TIME_BOUND_S)),
        frequency_offset_hz=offset_hz,
        frequency_uncertainty_hz=offset_bound_hz,
        prior=_place(learned, hints.prior, elapsed_s),
    )


def learn(before: Learned | None, fix: Fix, hints: Hints, temperature_c: float | None) -> Learned:
    read_at = hints.captured_at
    if before:
        clock = before.clock.after(read_at, fix.time)
    else:
        clock = Clock.start(read_at, (fix.time - read_at).total_seconds())
    oscillator = before.oscillator if before else None
    if fix.frequency_offset_hz is not None:
        if before and oscillator:
            elapsed_s = (read_at - before.clock.read_at).total_seconds()
            oscillator = oscillator.after(fix.frequency_offset_hz, temperature_c, elapsed_s)
        else:
            oscillator = Oscillator(offset_hz=fix.frequency_offset_hz, temperature_c=temperature_c)
    return Learned(
        latitude_deg=fix.latitude_deg,
        longitude_deg=fix.longitude_deg,
        height_m=fix.height_m,
        accuracy_m=fix.accuracy_m,
        speed_m_per_s=math.hypot(*fix.velocity_enu_m_per_s or ()),
        clock=clock,
        oscillator=oscillator,
    )


def _place(learned: Learned, stated: Prior | None, elapsed_s: float) -> Prior:
    travel_m = (UNSEEN_SPEED_M_PER_S + learned.speed_m_per_s) * abs(elapsed_s)
    bound_m = LEAST_PLACE_BOUND_M + 3 * learned.accuracy_m + travel_m
    if stated and stated.uncertainty_m <= bound_m:
        return replace(stated, height_uncertainty_m=None)
    return Prior(
        latitude_deg=learned.latitude_deg,
        longitude_deg=learned.longitude_deg,
        height_m=learned.height_m,
        uncertainty_m=min(bound_m, WIDEST_PLACE_BOUND_M),
    )
