"""Whole pseudoranges once a second, from the trackers and the time that each satellite gave."""

import statistics
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from millifix.acquisition.pieces import PIECE_S
from millifix.constants import L1_HZ
from millifix.observations import Observation
from millifix.orbits.time import GpsTime
from millifix.receiver.tracking import Tracker
from millifix.samples.conditioning import BLOCK_S

_USUAL_FLIGHT_S = 0.075
_PIECES_AN_EPOCH = round(1 / PIECE_S)


class Epoch(NamedTuple):
    """What was measured at one reading of the receiver's clock, which is set from the message."""

    time: GpsTime
    elapsed_s: float  # since the first sample
    observations: list[Observation]

    @property
    def sent_at(self) -> dict[str, GpsTime]:
        return {each.satellite: self.time.plus(-each.code_phase_s) for each in self.observations}


def epochs_of(trackers: Sequence[Tracker], sent_at: Mapping[str, GpsTime]) -> list[Epoch]:
    """`sent_at` is when each satellite sent the first code period that was tracked."""
    timed = [tracker for tracker in trackers if tracker.satellite in sent_at]
    if not timed:
        return []
    # The receiver's clock starts at a whole millisecond within some ten of the truth.
    clock = sorted(sent_at.values())[len(timed) // 2].plus(_USUAL_FLIGHT_S)
    epochs = []
    for index in range(0, len(timed[0].marks), _PIECES_AN_EPOCH):
        found = (_observe(t, index, clock.seconds_since(sent_at[t.satellite])) for t in timed)
        if observations := [each for each in found if each]:
            epochs.append(Epoch(clock.plus(index * PIECE_S), index * PIECE_S, observations))
    return epochs


def _observe(tracker: Tracker, index: int, lead_s: float) -> Observation | None:
    """`lead_s` is the receiver's clock at the first sample, less the time at which period 0 was sent."""
    # The code loop takes a second to settle, so the carrier carries that second's reading back to the start.
    settled = min(max(index, _PIECES_AN_EPOCH), len(tracker.marks) - 1)
    recent, mark = tracker.marks[max(settled - _PIECES_AN_EPOCH, 0) : settled + 1], tracker.marks[settled]
    doppler_hz = statistics.mean(each.doppler_hz for each in tracker.marks[index : settled + 1])
    since_s = mark.start_s - index * PIECE_S
    flight_s = lead_s + mark.start_s - mark.period * BLOCK_S + since_s * doppler_hz / L1_HZ
    if not (mark.is_locked and 0.03 < flight_s < 0.12):
        return None
    return Observation(
        satellite=tracker.satellite,
        code_phase_s=flight_s,
        doppler_hz=tracker.marks[index].doppler_hz,
        cn0_db_hz=statistics.median(each.cn0_db_hz for each in recent),
        ambiguity_s=1.0,
    )
