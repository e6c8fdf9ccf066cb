"""The navigation message that each simulated GPS satellite sends."""

from collections.abc import Sequence
from datetime import datetime
from functools import partial

import numpy as np

from millifix.navigation.atmosphere import TYPICAL_IONOSPHERE
from millifix.numerics.arrays import Integers
from millifix.orbits.ephemeris import Ephemeris, Klobuchar
from millifix.orbits.selection import best_records
from millifix.orbits.time import GpsTime, last_leap
from millifix.receiver.message import write_subframe
from millifix.receiver.words import SUBFRAME_BITS, SUBFRAME_S, encode_subframe
from millifix.simulation.waveform import Message


def navigation_messages(
    records: Sequence[Ephemeris], ionosphere: Klobuchar | None, time: datetime
) -> dict[str, Message]:
    start = GpsTime.from_utc(time)
    typical = tuple(TYPICAL_IONOSPHERE.tolist())
    model = ionosphere or Klobuchar(typical[:4], typical[4:])
    return {
        r.satellite: partial(_bits, r, model, start) for r in best_records(records, start) if r.system == "G"
    }


def _bits(record: Ephemeris, ionosphere: Klobuchar, time: GpsTime, first: int, count: int) -> Integers:
    numbers = range(first // SUBFRAME_BITS, (first + count) // SUBFRAME_BITS + 1)
    starts = (GpsTime.from_week(time.week, number * SUBFRAME_S) for number in numbers)
    subframes = [
        encode_subframe(write_subframe(record, ionosphere, last_leap(time)[0], start)) for start in starts
    ]
    return np.concatenate(subframes)[first % SUBFRAME_BITS :][:count]
