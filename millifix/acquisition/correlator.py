"""The CPU's direct correlator, for `Baseband.correlate`."""

import math

import numpy as np

from millifix.acquisition.backend import LAG_GROUP
from millifix.numerics.arrays import Chips, Complexes, Floats, Integers, Singles
from millifix.numerics.compiling import inlined, internal, vectorised
from millifix.numerics.lanes import WIDTH, Lanes, load, product, splat, store, straddle, times_j, turned
from millifix.samples.conditioning import BLOCK_SAMPLES, SAMPLES_PER_CHIP

MARGIN_BLOCKS = 2  # for blocks that overhang the capture
MARGIN = MARGIN_BLOCKS * BLOCK_SAMPLES  # at L1


@vectorised
def correlate(
    series: Complexes,
    codes: Chips,
    block_chips: int,
    numbers: Integers,
    cycles_per_sample: Floats,
    first_blocks: Integers,
    starts: Integers,
    out: Complexes,
) -> None:
    """See `Baseband.correlate`. `series` has `MARGIN_BLOCKS` of zeros either side of the samples."""
    _, components, blocks, lags = out.shape
    margin = MARGIN_BLOCKS * block_chips * SAMPLES_PER_CHIP
    steps = (block_chips + 1) // 2  # in a block, each of two chips, whose samples fill the lanes
    carrier = np.empty(steps + 2, np.complex64)
    ramp = np.empty(WIDTH, np.complex64)
    chips = np.zeros((2, 2 * steps), np.float32)
    for channel in range(len(numbers)):
        angle = -2 * math.pi * cycles_per_sample[channel]
        _fill_phasors(angle * WIDTH, carrier)
        _fill_phasors(angle, ramp)
        for first in range(0, components, 2):
            last = min(first + 1, components - 1)
            for block in range(blocks):
                if block == 0 or codes.shape[2] > block_chips:
                    chip = (first_blocks[channel] + block) * block_chips % codes.shape[2]
                    _widen(codes[numbers[channel], first, chip : chip + block_chips], chips[0])
                    _widen(codes[numbers[channel], last, chip : chip + block_chips], chips[1])
                for lag in range(0, lags, LAG_GROUP):
                    start = starts[channel, block] + lag
                    samples = series[margin + start :]
                    rest = turned(load(ramp, 0), math.cos(angle * start), math.sin(angle * start))
                    a_out = out[channel, first, block, lag:]
                    b_out = out[channel, last, block, lag:]
                    if first == last:  # with a constant, the compiler leaves out the second code
                        _mean_chips(samples, carrier, rest, chips, a_out, b_out, False)
                    else:
                        _mean_chips(samples, carrier, rest, chips, a_out, b_out, True)


@internal
def _fill_phasors(step_rad: float, out: Complexes) -> None:
    step = complex(math.cos(step_rad), math.sin(step_rad))
    phasor = 1 + 0j
    for k in range(len(out)):
        out[k] = phasor
        phasor *= step


@inlined
def _widen(chips: Chips, out: Singles) -> None:
    for k in range(len(chips)):
        out[k] = chips[k]


@inlined
def _mixed(samples: Complexes, carrier: Complexes, step: int) -> Lanes:
    values = load(samples, WIDTH * step)
    phasor = carrier[np.uintp(step)]
    return values * splat(phasor.real) + times_j(values, 1.0) * splat(phasor.imag)


@inlined
def _mean_chips(
    samples: Complexes,
    carrier: Complexes,
    ramp: Lanes,
    chips: Singles,
    a_out: Complexes,
    b_out: Complexes,
    has_b: bool,
) -> None:
    """Sum a block at sixteen lags for two codes, a and b, reading and turning each sample once.

    The carrier is held through a step, and `ramp` then turns each lane's sum by the rest. An odd chip's
    samples straddle two steps, so they have sums of their own, and the ramp's halves change places.
    """
    near = _mixed(samples, carrier, 0)
    far = _mixed(samples, carrier, 1)
    odd_near = straddle(near, far)
    a0 = a1 = a2 = a3 = b0 = b1 = b2 = b3 = splat(0.0)
    for k in range(len(carrier) - 2):
        ahead = _mixed(samples, carrier, k + 2)
        odd_far = straddle(far, ahead)
        a = splat(chips[0, 2 * k])
        b = splat(chips[1, 2 * k])
        a0 = a0 + a * near
        a1 = a1 + a * far
        b0 = b0 + b * near
        b1 = b1 + b * far
        a = splat(chips[0, 2 * k + 1])
        b = splat(chips[1, 2 * k + 1])
        a2 = a2 + a * odd_near
        a3 = a3 + a * odd_far
        b2 = b2 + b * odd_near
        b3 = b3 + b * odd_far
        near = far
        far = ahead
        odd_near = odd_far
    odd_ramp = straddle(ramp, ramp)
    store(a_out, 0, product(a0, ramp) + product(a2, odd_ramp))
    store(a_out, WIDTH, product(a1, ramp) + product(a3, odd_ramp))
    if has_b:
        store(b_out, 0, product(b0, ramp) + product(b2, odd_ramp))
        store(b_out, WIDTH, product(b1, ramp) + product(b3, odd_ramp))
