"""The CPU's inner loops for `Baseband.sweep_symbols` and `Baseband.sweep_pooled`."""

import math

import numpy as np

from millifix.acquisition.backend import BIT_EDGE_PENALTY, SYMBOL_TILE
from millifix.numerics.arrays import Singles
from millifix.numerics.compiling import vectorised


@vectorised
def add_symbol_powers(
    correlations: Singles,
    interval_points: int,
    cycles_per_point: float,
    shift: int,
    has_one_edge: bool,
    out: Singles,
) -> None:
    """At each delay, add to `out` the coherent power of the code periods under their best signs.

    `correlations` is by component, and interleaves the real and imaginary parts of the linear
    correlation with one code period. A period that starts before the interval is at the far end.
    """
    components = len(correlations)
    size = correlations.shape[1] // 2
    period = len(out)
    most = components * (interval_points // period + 2)
    real = np.empty((most, SYMBOL_TILE), np.float32)
    imag = np.empty((most, SYMBOL_TILE), np.float32)
    work = np.empty((4, SYMBOL_TILE), np.float32)
    power = np.empty(SYMBOL_TILE, np.float32)
    for delay in range(0, period, SYMBOL_TILE):
        count = 0
        for start in range(delay - period, interval_points, period):
            middle = start + SYMBOL_TILE // 2
            angle = -math.pi * cycles_per_point * (max(middle, 0) + min(middle + period, interval_points))
            cosine = np.float32(math.cos(angle))
            sine = np.float32(math.sin(angle))
            for component in range(components):
                values = correlations[component, 2 * (start % size) :]
                x = real[count]
                y = imag[count]
                for k in range(SYMBOL_TILE):
                    x[k] = values[2 * k] * cosine - values[2 * k + 1] * sine
                    y[k] = values[2 * k] * sine + values[2 * k + 1] * cosine
                count += 1
        if has_one_edge:
            _best_edge(real, imag, count, work, power)
        else:
            _best_signs(real, imag, count, work, power)
        first = (delay - shift) % period
        head = out[first : first + SYMBOL_TILE]
        for k in range(len(head)):
            head[k] += power[k]
        for k in range(len(head), SYMBOL_TILE):
            out[k - len(head)] += power[k]


@vectorised
def _best_edge(real: Singles, imag: Singles, count: int, work: Singles, power: Singles) -> None:
    """No change of sign, or one. Flipping the periods before an edge subtracts them twice from the sum."""
    x = work[0]
    y = work[1]
    x[:] = 0
    y[:] = 0
    for period in range(count):
        for k in range(SYMBOL_TILE):
            x[k] += real[period, k]
            y[k] += imag[period, k]
    for k in range(SYMBOL_TILE):
        power[k] = x[k] * x[k] + y[k] * y[k]
    for period in range(count - 1):
        for k in range(SYMBOL_TILE):
            x[k] -= np.float32(2) * real[period, k]
            y[k] -= np.float32(2) * imag[period, k]
            power[k] = max(power[k], x[k] * x[k] + y[k] * y[k] - np.float32(BIT_EDGE_PENALTY))


@vectorised
def _best_signs(real: Singles, imag: Singles, count: int, work: Singles, power: Singles) -> None:
    """Any signs. The sum of squares shows the carrier's axis, and each period is turned to one end of it."""
    axis_x = work[0]
    axis_y = work[1]
    x = work[2]
    y = work[3]
    work[:] = 0
    for period in range(count):
        for k in range(SYMBOL_TILE):
            axis_x[k] += real[period, k] * real[period, k] - imag[period, k] * imag[period, k]
            axis_y[k] += np.float32(2) * real[period, k] * imag[period, k]
    for k in range(SYMBOL_TILE):  # adding its own length to a complex number halves its angle
        axis_x[k] += np.sqrt(axis_x[k] * axis_x[k] + axis_y[k] * axis_y[k])
    for period in range(count):
        for k in range(SYMBOL_TILE):
            along = real[period, k] * axis_x[k] + imag[period, k] * axis_y[k]
            sign = np.float32(-1) if along < 0 else np.float32(1)
            x[k] += sign * real[period, k]
            y[k] += sign * imag[period, k]
    for k in range(SYMBOL_TILE):
        power[k] = x[k] * x[k] + y[k] * y[k]


@vectorised
def pool(powers: Singles, out: Singles) -> None:
    """The highest power in each cell of each row, over the row's mean."""
    rows, cells = out.shape
    width = powers.shape[1] // cells
    for row in range(rows):
        values = powers[row]
        total = np.float32(0)
        for k in range(len(values)):
            total += values[k]
        scale = np.float32(len(values)) / max(total, np.float32(1e-30))
        for cell in range(cells):
            highest = np.float32(0)
            for k in range(cell * width, (cell + 1) * width):
                highest = max(highest, values[k])
            out[row, cell] = highest * scale
