"""The inner loops of collective detection."""

import math

import numpy as np
from numpy.typing import NDArray

from millifix.constants import L1_WAVELENGTH_M
from millifix.geodesy.wgs84 import EQUATORIAL_RADIUS_M
from millifix.numerics.arrays import Floats, Integers, Singles
from millifix.numerics.compiling import compiled, inlined, vectorised
from millifix.numerics.lanes import FLOATS, higher, highest_of, load, splat

Starts = NDArray[np.int32]
HIDDEN = np.iinfo(np.int32).min  # in place of a start, for a satellite that is out of view


@vectorised
def _add_rows(rows: Singles, starts: Starts, total: Singles) -> None:
    total[:] = 0
    for satellite in range(len(rows)):
        if starts[satellite] != HIDDEN:
            row = rows[satellite, starts[satellite] :]
            for k in range(len(total)):
                total[k] += row[k]


@vectorised
def shifted_sums(rows: Singles, starts: Starts, count: int) -> Singles:
    """For each row of `starts`: the sum of `count` values from each satellite's row, taken from its start."""
    sums = np.empty((len(starts), count), np.float32)
    for hypothesis in range(len(starts)):
        _add_rows(rows, starts[hypothesis], sums[hypothesis])
    return sums


@vectorised
def best_shifted_sums(rows: Singles, starts: Starts, count: int) -> Singles:
    """The highest of each row of `shifted_sums`, without keeping the rest."""
    best = np.empty(len(starts), np.float32)
    total = np.empty(count, np.float32)
    for hypothesis in range(len(starts)):
        if count >= FLOATS:
            best[hypothesis] = _best_in_lanes(rows, starts[hypothesis], count)
        else:
            _add_rows(rows, starts[hypothesis], total)
            best[hypothesis] = total.max()
    return best


@inlined
def _best_in_lanes(rows: Singles, starts: Starts, count: int) -> float:
    """Four sums at once stay in registers. Those that would pass the end repeat the last instead."""
    best = splat(-1e30)
    last = count - FLOATS
    for first in range(0, count, 4 * FLOATS):
        a = b = c = d = splat(0.0)
        for satellite in range(len(rows)):
            if starts[satellite] != HIDDEN:
                row = satellite * rows.shape[1] + starts[satellite]
                a = a + load(rows, row + min(first, last))
                b = b + load(rows, row + min(first + FLOATS, last))
                c = c + load(rows, row + min(first + 2 * FLOATS, last))
                d = d + load(rows, row + min(first + 3 * FLOATS, last))
        best = higher(best, higher(higher(a, b), higher(c, d)))
    return highest_of(best)


@vectorised
def doppler_bins(cells: Floats, tracks: Floats, bin_hz: float, shift_hz: float, mask_sine: float) -> Starts:
    """By cell and satellite: the bin of the Doppler at rest plus `shift_hz`, or `HIDDEN`.

    A cell is a unit vector, and a row of `tracks` starts with a satellite's position and velocity.
    """
    bins = np.full((len(cells), len(tracks)), HIDDEN, np.int32)
    for cell in range(len(cells)):
        x = cells[cell, 0]
        y = cells[cell, 1]
        z = cells[cell, 2]
        for k in range(len(tracks)):
            if x * tracks[k, 0] + y * tracks[k, 1] + z * tracks[k, 2] < EQUATORIAL_RADIUS_M:
                continue
            dx = tracks[k, 0] - x * EQUATORIAL_RADIUS_M
            dy = tracks[k, 1] - y * EQUATORIAL_RADIUS_M
            dz = tracks[k, 2] - z * EQUATORIAL_RADIUS_M * 0.9955  # the ellipsoid, at middle latitudes
            inverse = 1 / math.sqrt(dx * dx + dy * dy + dz * dz)
            if (dx * x + dy * y + dz * z) * inverse > mask_sine:
                rate_m_per_s = (dx * tracks[k, 3] + dy * tracks[k, 4] + dz * tracks[k, 5]) * inverse
                bins[cell, k] = math.floor((shift_hz - rate_m_per_s / L1_WAVELENGTH_M) / bin_hz + 0.5)
    return bins


@vectorised
def move_within(bins: Starts, first: int, last: int) -> None:
    """Count each bin from `first`, and keep it between zero and `last`, unless it is `HIDDEN`."""
    for k in range(len(bins)):
        if bins[k] != HIDDEN:
            bins[k] = min(max(bins[k] - first, 0), last)


@vectorised
def pseudoranges(model: Floats, common: Floats, states: Floats) -> Floats:
    """By state and satellite. See `LocalGeometry` for the arguments."""
    out = np.empty((len(states), model.shape[1]))
    for i in range(len(states)):
        east = states[i, 0]
        north = states[i, 1]
        up = states[i, 2]
        time = states[i, 3]
        bias = states[i, 4]
        bias -= common[0] * east + common[1] * north + common[2] * up + common[3] * time
        up -= (east * east + north * north) / (2 * EQUATORIAL_RADIUS_M)  # the ground falls away
        for k in range(model.shape[1]):
            x = model[0, k] + time * (model[3, k] + time * model[6, k] / 2) - east
            y = model[1, k] + time * (model[4, k] + time * model[7, k] / 2) - north
            z = model[2, k] + time * (model[5, k] + time * model[8, k] / 2) - up
            out[i, k] = math.sqrt(x * x + y * y + z * z) + model[9, k] + bias
    return out


@vectorised
def whole_cells(ranges_m: Floats, cell_m: float, cells: int) -> Starts:
    """Each range as the nearest whole number of cells, modulo `cells`."""
    out = np.empty(ranges_m.shape, np.int32)
    flat = ranges_m.reshape(-1)
    flat_out = out.reshape(-1)
    for k in range(len(flat)):
        whole = np.floor(flat[k] / cell_m + 0.5)
        flat_out[k] = np.int32(whole - np.floor((whole + 0.5) / cells) * cells)
    return out


@compiled
def integrate_twice(ratios: Singles, margin: int, out: Floats) -> None:
    """The second running sum of a periodic row, from `margin` points before its start to as many after."""
    source = len(ratios) - margin
    first = 0.0
    second = 0.0
    for k in range(len(out)):
        second += first
        out[k] = second
        first += ratios[source]
        source += 1
        if source == len(ratios):
            source = 0


@vectorised
def log_likelihoods(
    delays: Floats, widths: Floats, integrals: Floats, firsts: Integers, periods: Integers
) -> Floats:
    """By state: the log of the product of the satellites' ratios, each averaged about its delay.

    Delays and widths are in each satellite's points. A second difference of `integrate_twice` is the mean
    under a triangle of that half-width, so one table serves every width. Delay zero is at `firsts`.
    """
    out = np.zeros(len(delays))
    for i in range(len(delays)):
        product = 1.0
        for k in range(len(widths)):
            middle = firsts[k] + delays[i, k] - math.floor(delays[i, k] / periods[k]) * periods[k]
            sides = _between(integrals, middle - widths[k]) + _between(integrals, middle + widths[k])
            product *= max(sides - 2 * _between(integrals, middle), 1e-6) / (widths[k] * widths[k])
            if k % 32 == 31:  # before it can overflow
                out[i] += math.log(product)
                product = 1.0
        out[i] += math.log(product)
    return out


@vectorised
def _between(table: Floats, index: float) -> float:
    whole = np.uint64(index)
    return float(table[whole] + (index - whole) * (table[whole + np.uint64(1)] - table[whole]))
