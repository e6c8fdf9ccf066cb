"""Which record to use at a given time, and how far to trust it."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from millifix.numerics.arrays import Floats, Integers, Mask
from millifix.numerics.compiling import compiled
from millifix.orbits.ephemeris import Ephemeris
from millifix.orbits.propagation import Table
from millifix.orbits.time import GpsTime

HOUR_S = 3_600
MAX_AGE_S = 4 * HOUR_S  # either side of toe; an old orbit, weighted as such, beats none
# In the comparison below, every Keplerian record's error grows with the square of the time outside its fit.
_GROWTH_M_PER_H2 = 4.0


class _Trust(NamedTuple):
    fresh_m: float  # one sigma of range error inside the fit interval
    handicap_s: int = 0  # how much older a record of the preferred message may be, and still win
    growth_m_per_h2: float = _GROWTH_M_PER_H2
    usable_s: int = MAX_AGE_S  # either side of toe, beyond which it counts as unhealthy


# Against CODE's final orbits and clocks for 2023-01-01, fresh records err by 0.6 m (GPS), 0.2 m
# (Galileo), 0.7 m (BeiDou-3) and 1.0 m (QZSS). The margin is for errors in the group delays.
_TRUST = {
    ("G", "LNAV"): _Trust(0.8),
    ("J", "LNAV"): _Trust(1.0),
    ("E", "INAV"): _Trust(0.6),
    ("E", "FNAV"): _Trust(0.6, handicap_s=HOUR_S),  # it says nothing of E1's health
    ("C", "CNV1"): _Trust(0.8),
    ("C", "D1"): _Trust(1.0, handicap_s=HOUR_S),  # it has no group delay for B1C
    ("C", "D2"): _Trust(2.0, handicap_s=HOUR_S),
    # Nine in ten WAAS records are within 3 m of the one 13 minutes later, and 11 m of that after 26. Its
    # signal is narrower than GPS's, which a radio's filter turns into a bias; the 3 m is a judgement.
    ("S", "SBAS"): _Trust(3.0, growth_m_per_h2=80.0, usable_s=1_200),
    ("R", "FDMA"): _Trust(3.0, growth_m_per_h2=10.0, usable_s=2 * HOUR_S),
}
# Fit intervals, as ages. GPS and QZSS centre theirs on toe; Galileo's and BeiDou's lie mostly after it.
_FORWARD_FITS_S = {"E": (-HOUR_S // 2, 3 * HOUR_S), "C": (-HOUR_S, 2 * HOUR_S)}
_GALILEO_EARLY_WEIGHT = 6
# Broadcast accuracies are cautious bounds. Up to here they say nothing about the real error.
_ORDINARY_ACCURACY_M = 4.0
_UNPREDICTED_ACCURACY_M = 100.0
_GLONASS = ord("R")

VALIDITY = np.dtype(
    [(name, "<i8") for name in ("satellite", "toe_s", "is_healthy", "handicap_s", "early_weight", "usable_s")]
    + [(name, "<f8") for name in ("first_age_s", "last_age_s", "fresh_m", "growth_m_per_h2")]
)


def satellite_key(name: str) -> int:
    return ord(name[0]) * 100 + int(name[1:])


def satellite_name(key: int) -> str:
    """Undo the packing of a name into VALIDITY's `satellite`."""
    return f"{chr(key // 100)}{key % 100:02d}"


def table_order(record: Ephemeris) -> tuple[str, int, int, bool]:
    """The order that the kernels need. Of equal choices the last wins: the latest sent, or a warning."""
    return record.satellite, record.toe_s, record.transmitted_s or 0, not record.is_healthy


def best_records(records: Sequence[Ephemeris], time: GpsTime) -> list[Ephemeris]:
    """Each satellite's record for that time, as `Orbits.sky_at` would choose it."""
    ordered = sorted(records, key=table_order)
    validity = validity_table(ordered)
    validity.flags.writeable = False  # as an `Orbits` holds it, so that one compiled kernel serves both
    return [ordered[row] for row in choose(validity, time.whole_s, time.fraction_s, True)[0]]


def validity_table(records: Sequence[Ephemeris]) -> Table:
    """Return one row of VALIDITY for each record."""
    return np.array([_validity(record) for record in records], VALIDITY)


def _validity(record: Ephemeris) -> tuple[float, ...]:
    trust = _TRUST[record.system, record.message]
    accuracy_m = record.accuracy_m if record.accuracy_m >= 0 else _UNPREDICTED_ACCURACY_M
    return (
        satellite_key(record.satellite),
        record.toe_s,
        record.is_healthy,
        trust.handicap_s,
        _GALILEO_EARLY_WEIGHT if record.system == "E" else 1,
        trust.usable_s,
        *_FORWARD_FITS_S.get(record.system, (-record.fit_interval_s / 2, record.fit_interval_s / 2)),
        math.hypot(trust.fresh_m, max(accuracy_m - _ORDINARY_ACCURACY_M, 0.0)),
        trust.growth_m_per_h2,
    )


@compiled
def choose(
    validity: Table, whole_s: int, fraction_s: float, with_glonass: bool
) -> tuple[Integers, Integers, Mask, Floats, Floats]:
    """Return each satellite's best row, and that row's satellite, health, age and range error."""
    rows = np.empty(len(validity), np.int64)
    count = 0
    start = 0
    while start < len(validity):
        end = _end_of_satellite(validity, start)
        if with_glonass or validity[start]["satellite"] // 100 != _GLONASS:
            rows[count] = _best_row(validity, start, end, whole_s)
            if rows[count] >= 0:
                count += 1
        start = end

    satellites = np.empty(count, np.int64)
    healthy = np.empty(count, np.bool_)
    age_s = np.empty(count)
    range_error_m = np.empty(count)
    for index in range(count):
        record = validity[rows[index]]
        satellites[index] = record["satellite"]
        age_s[index] = (whole_s - record["toe_s"]) + fraction_s
        healthy[index] = record["is_healthy"] != 0 and abs(whole_s - record["toe_s"]) <= record["usable_s"]
        outside_h = (
            max(record["first_age_s"] - age_s[index], age_s[index] - record["last_age_s"], 0.0) / HOUR_S
        )
        range_error_m[index] = record["fresh_m"] + record["growth_m_per_h2"] * outside_h * outside_h
    return rows[:count], satellites, healthy, age_s, range_error_m


@compiled
def choosable(validity: Table, first_s: int, last_s: int) -> Mask:
    """Mark the rows that `choose` picks at some time from `first_s` to `last_s`.

    Between one toe or expiry and the next the choice changes at most once, so those times suffice.
    """
    marked = np.zeros(len(validity), np.bool_)
    start = 0
    while start < len(validity):
        end = _end_of_satellite(validity, start)
        low = start
        high = end
        while low < high and validity[low]["toe_s"] < first_s - MAX_AGE_S:
            low += 1
        while low < high and validity[high - 1]["toe_s"] > last_s + MAX_AGE_S:
            high -= 1
        _mark_best(marked, validity, low, high, first_s)
        _mark_best(marked, validity, low, high, last_s)
        for row in range(low, high):
            toe_s = validity[row]["toe_s"]
            if row > low and toe_s == validity[row - 1]["toe_s"]:
                continue
            for age_s in (-MAX_AGE_S - 1, -MAX_AGE_S, 0, MAX_AGE_S, MAX_AGE_S + 1):
                if first_s < toe_s + age_s < last_s:
                    _mark_best(marked, validity, low, high, toe_s + age_s)
        start = end
    return marked


@compiled
def _mark_best(marked: Mask, validity: Table, start: int, end: int, time_s: int) -> None:
    row = _best_row(validity, start, end, time_s)
    if row >= 0:
        marked[row] = True


@compiled
def _end_of_satellite(validity: Table, start: int) -> int:
    end = start + 1
    while end < len(validity) and validity[end]["satellite"] == validity[start]["satellite"]:
        end += 1
    return end


@compiled
def _best_row(validity: Table, start: int, end: int, time_s: int) -> int:
    """Return -1 if none is near enough. Health plays no part, or an old record would hide a warning."""
    best_row = -1
    least_cost_s = 0
    for row in range(start, end):
        record = validity[row]
        age_s = time_s - record["toe_s"]
        cost_s = max(age_s, -age_s * record["early_weight"]) + record["handicap_s"]
        if abs(age_s) <= MAX_AGE_S and (best_row < 0 or cost_s <= least_cost_s):
            best_row = row
            least_cost_s = cost_s
    return best_row
