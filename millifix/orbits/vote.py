"""A satellite's records vote against one that is false, as merged files have them, marked healthy.

Healthy records that agree on orbit and clock form a run, which has one vote for each reference time.
A record loses to a run with at least as many votes if that run holds the same time, or if the record
stands alone and no real event explains it. After a manoeuvre or a clock's reset one run follows
another, and both stay. Warnings neither vote nor lose.

An SBAS record also needs a neighbour that agrees. If two runs of them meet with a leap, nothing says
which is true, and the satellite loses them all.
"""

from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from millifix.constants import SPEED_OF_LIGHT_M_PER_S
from millifix.numerics.arrays import Floats, Integers, Mask
from millifix.orbits.ephemeris import Ephemeris
from millifix.orbits.propagation import Table, elements_table, propagate
from millifix.orbits.selection import HOUR_S, table_order, validity_table

REACH_S = 24 * HOUR_S  # records further apart say nothing of each other
_NEIGHBOURS = 32  # each record meets so many after it, which bounds the work
_EPOCH_S = 600  # reference times this close are one, as GPS's 03:59:44 and 04:00:00 are

# How far two records may differ, by the hours between them. Tuned: `benchmarks.false_records` gives
# the share of these that true neighbouring records use.
_AGREEMENT_M = 60.0
_ORBIT_GROWTH_M_PER_H2 = 20.0
_CLOCK_GROWTH_M_PER_H = 10.0
_STATED_SIGMAS = 4.0
_STATE_LOOK_S = 120  # how far ahead two state vectors are compared, since they hold only for minutes
_LEAP_M = 10_000.0  # more than any burn moves a satellite between two of them

# A burn along the track moves a satellite by three times its speed change each second (Hill's
# equations). The 5 m/s is a judgement, several times what keeping station takes.
_BURN_DRIFT_M_PER_S = 3 * 5.0
_SILENCE_S = 3 * HOUR_S  # longer than between GPS's records, so an outage may have gone unrecorded

_PERTURBATIONS = ("node_rate_rad_per_s", "cuc_rad", "cus_rad", "crc_m", "crs_m", "cic_rad", "cis_rad")


class Comparison(NamedTuple):
    """Pairs of rows, and how far each pair differs."""

    earlier: Integers
    later: Integers
    gap_s: Integers
    orbit_m: Floats
    orbit_misfit: Floats  # as a share of what is allowed
    clock_misfit: Floats

    @property
    def misfit(self) -> Floats:
        return np.maximum(self.orbit_misfit, self.clock_misfit)


def drop_outvoted(records: Iterable[Ephemeris]) -> list[Ephemeris]:
    """Return the others, in the order given."""
    records = list(records)
    ordered = sorted(records, key=table_order)
    lost = outvoted(elements_table(ordered), validity_table(ordered))
    losers = {ordered[row] for row in np.flatnonzero(lost)}
    return [record for record in records if record not in losers] if losers else records


def unconfirmed_satellites(records: Iterable[Ephemeris]) -> set[str]:
    """Name those whose vote more records could change: they disagree, or have one reference time."""
    ordered = sorted((record for record in records if record.is_healthy), key=table_order)
    pairs = compare(elements_table(ordered), validity_table(ordered), np.arange(len(ordered)), neighbours=1)
    disputed = {ordered[row].satellite for row in pairs.earlier[pairs.misfit > 1]}
    confirmed = {ordered[row].satellite for row in pairs.earlier[pairs.gap_s >= _EPOCH_S]}
    return disputed | ({record.satellite for record in ordered} - confirmed)


def outvoted(elements: Table, validity: Table) -> Mask:
    """Mark the rows that lose, in tables that are in `table_order`."""
    healthy = validity["is_healthy"] != 0
    lost: Mask = healthy & _made_up(elements)
    voters = healthy & ~lost
    pairs = compare(elements, validity, np.flatnonzero(voters), neighbours=1)
    lost |= voters & _unsound_sbas(validity, pairs)
    is_disputed = (pairs.misfit > 1) & ~_is_brief(elements)[pairs.earlier]
    for satellite in np.unique(validity["satellite"][pairs.earlier[is_disputed]]):
        own = validity["satellite"] == satellite
        its_pairs = compare(elements, validity, np.flatnonzero(own & voters), neighbours=_NEIGHBOURS)
        lost[_losers(its_pairs, validity["toe_s"], warnings_s=validity["toe_s"][own & ~healthy])] = True
    return lost


def compare(elements: Table, validity: Table, rows: Integers, *, neighbours: int) -> Comparison:
    """Compare each of these rows with the next few of its satellite."""
    steps = range(1, neighbours + 1)
    earlier = np.concatenate([rows[:-step] for step in steps])
    later = np.concatenate([rows[step:] for step in steps])
    gap_s = validity["toe_s"][later] - validity["toe_s"][earlier]
    near = (validity["satellite"][earlier] == validity["satellite"][later]) & (gap_s <= REACH_S)
    near &= ~_is_brief(elements)[earlier] | (gap_s <= validity["usable_s"][earlier])
    earlier = earlier[near]
    later = later[near]
    gap_s = gap_s[near]

    orbit_m = np.zeros(len(gap_s))
    clock_m = np.zeros(len(gap_s))
    middle_s = validity["toe_s"][earlier] + gap_s / 2
    # The second time shows a false rate, which has no effect at the reference time.
    ahead_s = np.where(_is_brief(elements)[earlier], _STATE_LOOK_S, HOUR_S)
    for time_s in (middle_s, middle_s + ahead_s) if len(gap_s) else ():
        position_m, _, clock_s, _ = propagate(elements.take(earlier), 0, time_s)
        other_position_m, _, other_clock_s, _ = propagate(elements.take(later), 0, time_s)
        orbit_m = np.maximum(orbit_m, np.linalg.norm(position_m - other_position_m, axis=1))
        clock_m = np.maximum(clock_m, np.abs(clock_s - other_clock_s) * SPEED_OF_LIGHT_M_PER_S)

    gap_h = gap_s / HOUR_S
    allowed_m = _AGREEMENT_M + _STATED_SIGMAS * (validity["fresh_m"][earlier] + validity["fresh_m"][later])
    orbit_misfit = orbit_m / (allowed_m + _ORBIT_GROWTH_M_PER_H2 * gap_h**2)
    clock_misfit = clock_m / (allowed_m + _CLOCK_GROWTH_M_PER_H * gap_h)
    return Comparison(earlier, later, gap_s, orbit_m, orbit_misfit, clock_misfit)


def _is_brief(elements: Table) -> Mask:
    """Mark the state vectors that are extrapolated. GLONASS's are integrated, and vote as ellipses do."""
    is_brief: Mask = elements["has_state"] > elements["is_integrated"]
    return is_brief


def _made_up(elements: Table) -> Mask:
    """Mark bare ellipses among real orbits, which all feel the Earth's bulge. These need no witness."""
    is_bare: Mask = np.all([elements[name] == 0 for name in _PERTURBATIONS], axis=0)
    is_ellipse = elements["has_state"] == 0
    made_up: Mask = is_ellipse & is_bare & ~is_bare[is_ellipse].all()
    return made_up


def _unsound_sbas(validity: Table, pairs: Comparison) -> Mask:
    """Mark the SBAS records that agree with neither neighbour, and all those of a satellite that leaps."""
    is_sbas: Mask = validity["satellite"] // 100 == ord("S")
    agree = pairs.misfit <= 1
    # Copies of one record are no witness to each other, but share any that they have.
    witnessed = np.concatenate([rows[agree & (pairs.gap_s > 0)] for rows in (pairs.earlier, pairs.later)])
    is_copy = np.zeros(len(validity), np.bool_)
    is_copy[pairs.later[agree & (pairs.gap_s == 0)]] = True
    groups = np.cumsum(~is_copy)
    has_witness = np.isin(groups, groups[witnessed])
    leaps = (pairs.orbit_m > _LEAP_M) & has_witness[pairs.earlier] & has_witness[pairs.later]
    return is_sbas & (
        ~has_witness | np.isin(validity["satellite"], validity["satellite"][pairs.earlier[leaps]])
    )


def _losers(pairs: Comparison, toe_s: Integers, *, warnings_s: Integers) -> list[int]:
    run_of = _runs(pairs)
    epochs: defaultdict[int, set[int]] = defaultdict(set)
    for row, run in run_of.items():
        epochs[run].add(round(toe_s[row] / _EPOCH_S))
    spans = {run: (min(held), max(held)) for run, held in epochs.items()}
    could_be_real = _could_be_real(pairs, toe_s, warnings_s)

    losers = []
    for pair in np.flatnonzero(pairs.misfit > 1):
        rows = int(pairs.earlier[pair]), int(pairs.later[pair])
        for row, other in (rows, rows[::-1]):
            run = run_of[row]
            rival = run_of[other]
            if run == rival or len(epochs[rival]) < len(epochs[run]):
                continue
            first, last = spans[rival]
            is_contested = first <= round(toe_s[row] / _EPOCH_S) <= last
            if is_contested or (len(epochs[run]) == 1 and not could_be_real[pair]):
                losers.append(row)
    return losers


def _runs(pairs: Comparison) -> dict[int, int]:
    """Give each row its run. Nearer pairs decide first, since distant ones would let much pass."""
    run_of = {row: row for row in np.union1d(pairs.earlier, pairs.later).tolist()}
    members = {run: [run] for run in run_of}
    rivals: dict[int, set[int]] = {run: set() for run in run_of}
    misfit = pairs.misfit
    for pair in np.lexsort((misfit, np.round(pairs.gap_s / HOUR_S))).tolist():
        kept = run_of[pairs.earlier[pair]]
        joining = run_of[pairs.later[pair]]
        if kept == joining or joining in rivals[kept]:
            continue
        if misfit[pair] > 1:
            rivals[kept].add(joining)
            rivals[joining].add(kept)
            continue
        if len(members[kept]) < len(members[joining]):
            kept, joining = joining, kept
        run_of.update(dict.fromkeys(members[joining], kept))
        members[kept] += members.pop(joining)
        for rival in rivals.pop(joining):
            rivals[rival].remove(joining)
            rivals[rival].add(kept)
            rivals[kept].add(rival)
    return run_of


def _could_be_real(pairs: Comparison, toe_s: Integers, warnings_s: Integers) -> Mask:
    """A burn leaves the clock alone, and a reset the orbit. After a warning, anything may have changed."""
    warnings_before = np.searchsorted(warnings_s, toe_s[pairs.earlier] - _EPOCH_S)
    was_announced = np.searchsorted(warnings_s, toe_s[pairs.later] + _EPOCH_S) > warnings_before
    is_burn = (pairs.clock_misfit <= 1) & (pairs.orbit_m <= _BURN_DRIFT_M_PER_S * (pairs.gap_s + HOUR_S))
    is_reset = (pairs.orbit_misfit <= 1) & (pairs.gap_s > _SILENCE_S)
    return was_announced | is_burn | is_reset
