"""Fourier transforms in Stockham's form (Van Loan 1992, 1.7), eight values to an instruction.

Most of a search is transforms, and these are several times quicker than SciPy's, which uses narrow SIMD
and only across a batch. `benchmarks/speed.py` compares the two. Sizes that they do not suit go to SciPy.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import scipy.fft

from millifix.numerics.arrays import Complexes, Integers, Singles
from millifix.numerics.compiling import inlined, inner, internal, vectorised
from millifix.numerics.lanes import (
    WIDTH,
    Lanes,
    backwards,
    load,
    pair,
    product,
    splat,
    store,
    times_j,
    turned,
    zip_high,
    zip_low,
)

_LARGEST_RADIX = 31  # a factor of 1,023, and so of every rate that is a multiple of the chip rate
_ROOT_HALF = math.sqrt(0.5)
_LINE_BYTES = 64


class Plan(NamedTuple):
    """The passes of one size and direction."""

    radices: Integers
    twiddles: Complexes  # each pass's in turn, and before those of an odd radix its own roots of unity
    sign: float  # of the exponent


def transform(values: Complexes, out: Complexes, *, inverse: bool = False) -> Complexes:
    """Write the unscaled transform of `values` into `out`, and return that. The two must not overlap."""
    if _radices(len(values)):
        run_plan(
            np.ascontiguousarray(values), out, aligned(work_size(len(values))), *plan(len(values), inverse)
        )
    else:
        out[:] = scipy.fft.ifft(values, norm="forward") if inverse else scipy.fft.fft(values)
    return out


def real_transform(values: Singles) -> Complexes:
    """The bins from zero to half the rate, by a complex transform of half the size."""
    half, is_odd = divmod(len(values), 2)
    if is_odd or not _radices(half):
        spectrum: Complexes = scipy.fft.rfft(values)
        return spectrum
    packed = aligned(half + 1)
    out = aligned(half + 1)
    transform(values.view(np.complex64), packed[:half])
    _unpack(packed, _half_turn(half), out)
    return out


@vectorised
def aligned(size: int) -> Complexes:
    """An empty array on a cache line's edge, since a load that crosses one takes twice as long."""
    spare = np.empty(size + WIDTH, np.complex64)
    first = (_LINE_BYTES - np.int64(spare.ctypes.data) % _LINE_BYTES) % _LINE_BYTES // spare.itemsize
    return spare[first : first + size]


@vectorised
def work_size(size: int) -> int:
    return size + WIDTH * _LARGEST_RADIX


@lru_cache(maxsize=256)
def _radices(size: int) -> tuple[int, ...]:
    """Eight first, which makes every later pass's stride whole lanes. Empty if the size does not suit."""
    if size % WIDTH or size < WIDTH * WIDTH:
        return ()
    radices = [WIDTH]
    rest = size // WIDTH
    for radix in (*range(3, _LARGEST_RADIX + 1, 2), 8, 4, 2):
        while rest % radix == 0:
            radices.append(radix)
            rest //= radix
    return tuple(radices) if rest == 1 else ()


@lru_cache(maxsize=24)  # each a quarter of its transform's memory at most
def plan(size: int, inverse: bool) -> Plan:
    """For a size whose factors are small, one of them eight."""
    sign = 1.0 if inverse else -1.0
    radices = _radices(size)
    length = size // WIDTH
    tables = [(length, 1, 0, size)]  # the arguments of `_fill_twiddles`
    for radix in radices[1:]:
        if radix % 2:
            tables.append((radix // 2, radix // 2, 1, radix))
        tables.append((length // radix, radix - 1, 0, length))
        length //= radix
    twiddles = aligned(sum(rows * columns for rows, columns, *_ in tables))
    used = 0
    for table in tables:
        _fill_twiddles(*table, sign, twiddles[used:])
        used += table[0] * table[1]
    return Plan(np.array(radices), twiddles, sign)


@inner
def _fill_twiddles(rows: int, columns: int, first_row: int, period: int, sign: float, out: Complexes) -> None:
    """A row's number times a column's, counted from one, as a turn of so many `period`ths of a cycle."""
    for row in range(rows):
        for column in range(columns):
            angle = sign * 2 * math.pi * (first_row + row) * (column + 1) / period
            out[row * columns + column] = complex(math.cos(angle), math.sin(angle))


@lru_cache(maxsize=2)
def _half_turn(half: int) -> Complexes:
    twiddles = aligned(half)
    _fill_twiddles(half, 1, 0, 2 * half, -1.0, twiddles)
    return twiddles


@inner
def run_plan(
    values: Complexes, out: Complexes, work: Complexes, radices: Integers, twiddles: Complexes, sign: float
) -> None:
    """`transform` for a kernel. `work` has `work_size`."""
    size = len(values)
    # The passes alternate between two arrays, and the last must write to `out`.
    source, target = (out, work) if len(radices) % 2 else (work, out)
    _first_pass(values, source, twiddles, sign)
    stride = WIDTH
    used = size // WIDTH
    for index in range(1, len(radices)):
        radix = radices[index]
        count = size // stride // radix
        if radix == 8:
            _pass_of_eight(source, target, twiddles[used:], count, stride, sign)
        elif radix == 4:
            _pass_of_four(source, target, twiddles[used:], count, stride, sign)
        elif radix == 2:
            _last_pass_of_two(source, target, stride)
        else:
            roots = twiddles[used:]
            used += (radix // 2) ** 2
            if radix == 3:  # as a constant, so that the compiler unrolls the pass
                _odd_pass(source, target, twiddles[used:], count, stride, 3, roots, work[size:])
            elif radix == 5:
                _odd_pass(source, target, twiddles[used:], count, stride, 5, roots, work[size:])
            else:
                _odd_pass(source, target, twiddles[used:], count, stride, radix, roots, work[size:])
        source, target = target, source
        stride *= radix
        used += count * (radix - 1)


@inlined
def _four(a: Lanes, b: Lanes, c: Lanes, d: Lanes, sign: float) -> tuple[Lanes, ...]:
    across = times_j(b - d, sign)
    return (a + c) + (b + d), (a - c) + across, (a + c) - (b + d), (a - c) - across


@inlined
def _eight(values: Complexes, at: int, gap: int, sign: float) -> tuple[Lanes, ...]:
    a, b, c, d = _every(values, at, 2 * gap)
    e0, e1, e2, e3 = _four(a, b, c, d, sign)
    a, b, c, d = _every(values, at + gap, 2 * gap)
    o0, o1, o2, o3 = _four(a, b, c, d, sign)
    o1 = turned(o1, _ROOT_HALF, sign * _ROOT_HALF)
    o2 = times_j(o2, sign)
    o3 = turned(o3, -_ROOT_HALF, sign * _ROOT_HALF)
    return e0 + o0, e1 + o1, e2 + o2, e3 + o3, e0 - o0, e1 - o1, e2 - o2, e3 - o3


@inlined
def _every(values: Complexes, at: int, gap: int) -> tuple[Lanes, ...]:
    return load(values, at), load(values, at + gap), load(values, at + 2 * gap), load(values, at + 3 * gap)


@inlined
def _interleaved(v: tuple[Lanes, ...]) -> tuple[Lanes, ...]:
    """Three of these transpose eight by eight."""
    return (
        zip_low(v[0], v[4]),
        zip_high(v[0], v[4]),
        zip_low(v[1], v[5]),
        zip_high(v[1], v[5]),
        zip_low(v[2], v[6]),
        zip_high(v[2], v[6]),
        zip_low(v[3], v[7]),
        zip_high(v[3], v[7]),
    )


@inlined
def _twiddled(values: Lanes, twiddles: Complexes, index: int) -> Lanes:
    twiddle = twiddles[np.uintp(index)]
    return turned(values, twiddle.real, twiddle.imag)


@internal
def _first_pass(source: Complexes, target: Complexes, twiddles: Complexes, sign: float) -> None:
    """The stride is one, so the lanes hold eight butterflies, and a transposition puts them in order."""
    count = len(source) // WIDTH
    for start in range(0, count, WIDTH):
        first = min(start, count - WIDTH)  # the last may overlap the one before
        v = _eight(source, first, count, sign)
        w1 = load(twiddles, first)
        w2 = product(w1, w1)
        w3 = product(w2, w1)
        w4 = product(w2, w2)
        v = (
            v[0],
            product(v[1], w1),
            product(v[2], w2),
            product(v[3], w3),
            product(v[4], w4),
            product(v[5], product(w4, w1)),
            product(v[6], product(w4, w2)),
            product(v[7], product(w4, w3)),
        )
        v = _interleaved(_interleaved(_interleaved(v)))
        for k in range(WIDTH):
            store(target, WIDTH * (first + k), v[k])


@internal
def _pass_of_eight(
    source: Complexes, target: Complexes, twiddles: Complexes, count: int, stride: int, sign: float
) -> None:
    for group in range(count):
        for lane in range(0, stride, WIDTH):
            v = _eight(source, group * stride + lane, count * stride, sign)
            at = 8 * group * stride + lane
            store(target, at, v[0])
            for k in range(1, 8):
                store(
                    target, at + k * stride, _twiddled(v[k], twiddles, 7 * group + k - 1) if group else v[k]
                )


@internal
def _pass_of_four(
    source: Complexes, target: Complexes, twiddles: Complexes, count: int, stride: int, sign: float
) -> None:
    for group in range(count):
        for lane in range(0, stride, WIDTH):
            a, b, c, d = _every(source, group * stride + lane, count * stride)
            v = _four(a, b, c, d, sign)
            at = 4 * group * stride + lane
            store(target, at, v[0])
            for k in range(1, 4):
                store(
                    target, at + k * stride, _twiddled(v[k], twiddles, 3 * group + k - 1) if group else v[k]
                )


@internal
def _last_pass_of_two(source: Complexes, target: Complexes, stride: int) -> None:
    for lane in range(0, stride, WIDTH):
        first = load(source, lane)
        second = load(source, lane + stride)
        store(target, lane, first + second)
        store(target, lane + stride, first - second)


@inlined
def _odd_pass(
    source: Complexes,
    target: Complexes,
    twiddles: Complexes,
    count: int,
    stride: int,
    radix: int,
    roots: Complexes,
    pairs: Complexes,
) -> None:
    """Outputs k and -k share their cosines and negate their sines, which saves three products in four."""
    half = radix // 2
    gap = count * stride
    for group in range(count):
        for lane in range(0, stride, WIDTH):
            at = group * stride + lane
            total = first = load(source, at)
            for j in range(half):
                low = load(source, at + (j + 1) * gap)
                high = load(source, at + (radix - 1 - j) * gap)
                store(pairs, 2 * WIDTH * j, low + high)
                store(pairs, 2 * WIDTH * j + WIDTH, times_j(low - high, 1.0))
                total = total + low + high
            at = radix * group * stride + lane
            own = (radix - 1) * group
            store(target, at, total)
            for k in range(half):
                even = first
                odd = splat(0.0)
                for j in range(half):
                    root = roots[np.uintp(k * half + j)]
                    even = even + load(pairs, 2 * WIDTH * j) * splat(root.real)
                    odd = odd + load(pairs, 2 * WIDTH * j + WIDTH) * splat(root.imag)
                mirror = radix - 2 - k
                store(target, at + (k + 1) * stride, _twiddled(even + odd, twiddles, own + k))
                store(target, at + (mirror + 1) * stride, _twiddled(even - odd, twiddles, own + mirror))


@inner
def _unpack(packed: Complexes, half_turn: Complexes, out: Complexes) -> None:
    """Part the even samples' spectrum from the odd ones', and join them (Van Loan 1992, 4.3)."""
    half = len(half_turn)
    packed[half] = packed[0]
    for k in range(0, half, WIDTH):
        ahead = load(packed, k) * splat(0.5)
        behind = backwards(load(packed, half - k - (WIDTH - 1))) * pair(0.5, -0.5)
        store(out, k, ahead + behind + product(times_j(ahead - behind, -1.0), load(half_turn, k)))
    out[half] = packed[0].real - packed[0].imag
