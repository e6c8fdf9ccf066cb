"""Whole pseudoranges once a second, from the trackers and the time that each satellite gave."""

import math
from collections.abc import Mapping, Sequence
from itertools import takewhile
from typing import NamedTuple

import numpy as np

from millifix.acquisition.chunks import CHUNK_S
from millifix.constants import L1_HZ, SPEED_OF_LIGHT_M_PER_S
from millifix.measurement import Measurement
from millifix.orbits.time import GpsTime
from millifix.receiver.tracking import Mark, Tracker
from millifix.samples.conditioning import BLOCK_S

_USUAL_FLIGHT_S = 0.075
_CHUNKS_AN_EPOCH = round(1 / CHUNK_S)
# Judgements, checked by `python -m benchmarks.receiver` on simulated signals.
_SETTLING_CHUNKS = 5
_SMOOTHING_CHUNKS = 80  # either side
_DOPPLER_SIGMA_HZ = 3.0
_TRACKED = 20.0  # the significance granted to a signal whose message passed its parity


class Pseudorange(NamedTuple):
    satellite: str
    flight_s: float  # the receiver's clock, less the satellite's when it sent what arrived then
    sigma_m: float
    doppler_hz: float
    cn0_db_hz: float

    @property
    def measurement(self) -> Measurement:
        return Measurement(
            signals=("gps-l1ca",),
            satellite=self.satellite,
            code_phase_s=self.flight_s % BLOCK_S / (1 + self.doppler_hz / L1_HZ),
            doppler_hz=self.doppler_hz,
            cn0_db_hz=self.cn0_db_hz,
            range_sigma_m=self.sigma_m,
            doppler_sigma_hz=_DOPPLER_SIGMA_HZ,
            significance=_TRACKED,
        )


class Epoch(NamedTuple):
    """What was measured at one reading of the receiver's clock, which is set from the message."""

    time: GpsTime
    elapsed_s: float  # since the first sample
    pseudoranges: list[Pseudorange]

    @property
    def sent_at(self) -> dict[str, GpsTime]:
        return {each.satellite: self.time.plus(-each.flight_s) for each in self.pseudoranges}


def epochs_of(trackers: Sequence[Tracker], sent_at: Mapping[str, GpsTime]) -> list[Epoch]:
    """`sent_at` is when each satellite sent the first code period that was tracked."""
    timed = [tracker for tracker in trackers if tracker.satellite in sent_at]
    if not timed:
        return []
    # The receiver's clock starts at a whole millisecond within some ten of the truth.
    clock = sorted(sent_at.values())[len(timed) // 2].plus(_USUAL_FLIGHT_S)
    epochs = []
    for index in range(0, len(timed[0].marks), _CHUNKS_AN_EPOCH):
        found = (_pseudorange(t, index, clock.seconds_since(sent_at[t.satellite])) for t in timed)
        if pseudoranges := [each for each in found if each]:
            epochs.append(Epoch(clock.plus(index * CHUNK_S), index * CHUNK_S, pseudoranges))
    return epochs


def _pseudorange(tracker: Tracker, index: int, lead_s: float) -> Pseudorange | None:
    """Carrier smoothing: nearby code readings are propagated to this instant by Doppler, and averaged.

    That removes noise, and much of any multipath whose phase turns. `lead_s` is the receiver's clock at
    the first sample, less the time at which period 0 was sent.
    """
    first, marks = _held_around(tracker.marks, max(index, _SETTLING_CHUNKS))
    if len(marks) < _CHUNKS_AN_EPOCH:
        return None
    periods, starts_s, _, levels_db_hz, *_ = np.array(marks, np.float64).T
    # Each Doppler is of its chunk's end, and as the code has it.
    low = min(first, index)
    dopplers_hz = np.array([m.doppler_hz - m.tuner_hz for m in tracker.marks[low : first + len(marks)]])
    steps_s = (dopplers_hz + np.append(dopplers_hz[0], dopplers_hz[:-1])) / 2 * CHUNK_S / L1_HZ
    gained_s = np.cumsum(steps_s) - steps_s  # by the start of each chunk
    within_s = starts_s - (first + np.arange(len(marks))) * CHUNK_S
    held = slice(first - low, None)
    carried_s = (gained_s - gained_s[index - low])[held] + within_s * dopplers_hz[held] / L1_HZ
    flights_s = lead_s + starts_s - periods * BLOCK_S + carried_s
    if not 0.03 < flights_s.mean() < 0.12:
        return None
    # Multipath changes slowly, so the readings' scatter averages down only a little.
    sigma_m = math.hypot(1.0, SPEED_OF_LIGHT_M_PER_S * float(flights_s.std()) / 2)
    doppler_hz = tracker.marks[index].doppler_hz
    cn0_db_hz = float(np.median(levels_db_hz))
    return Pseudorange(tracker.satellite, float(flights_s.mean()), sigma_m, doppler_hz, cn0_db_hz)


def _held_around(marks: Sequence[Mark], index: int) -> tuple[int, list[Mark]]:
    """The marks around this one with no loss of lock between, and the index of the first of them."""
    earlier = marks[max(index - _SMOOTHING_CHUNKS, _SETTLING_CHUNKS) : index]
    before = list(takewhile(lambda mark: mark.is_locked, reversed(earlier)))[::-1]
    after = list(takewhile(lambda mark: mark.is_locked, marks[index : index + _SMOOTHING_CHUNKS]))
    if not after:
        return index, []
    return index - len(before), before + after
