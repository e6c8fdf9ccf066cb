"""The best delay, frequency and signs for a channel's block-by-block correlations.

Blocks are summed coherently within a segment, trying the signs that symbols and secondary codes
could have, and the segments' powers are added.
"""

import math

import numpy as np

from millifix.acquisition.backend import BIT_EDGE_PENALTY
from millifix.acquisition.replicas import TEMPLATE_LEAD, TEMPLATE_PHASES, TEMPLATE_TAPS
from millifix.numerics.arrays import Complexes, Floats, Integers, Phasors
from millifix.numerics.compiling import inlined, internal, vectorised
from millifix.numerics.lanes import WIDTH, load, splat, sum_of
from millifix.samples.conditioning import BLOCK_S

# Both are judgements.
_DELAY_STEP = 0.5  # samples between the delays that are tried, before interpolating
_FLANK = 0.75  # samples either side of a peak at which its shape is read


@vectorised
def refine_peak(
    sums: Complexes,
    chip_starts: Floats,
    template: Complexes,
    weights: Phasors,
    bounds: Integers,
    spreads: Floats,
    signs: tuple[int, int, int],
    reach: tuple[float, float],
) -> tuple[float, float, float, int, Floats, tuple[float, float], tuple[float, int, bool]]:
    """Return the peak's delay in samples, its frequency, its power, how many signs were chosen, by component
    the log-likelihood ratio that the sign held at each symbol edge of the first segment, `_shape` and
    `_best_part`.

    `template` is `Replicas.lane_template`. `sums` is by component, block and lag, and `chip_starts` is the
    lag at which each block's chip was expected. Segment `s` runs from `bounds[s]` to `bounds[s + 1]`, and
    its noise has power `spreads[s]`. `signs` is the blocks that a sign lasts, the first block where one may
    change, and how many such blocks to try. `reach` bounds the delay and the frequency.
    """
    span, first_edge, edge_choices = signs
    matched = np.empty(sums.shape[:2], np.complex128)
    running = np.zeros((sums.shape[0], sums.shape[1] + 1), np.complex128)
    chosen = np.ones(sums.shape[:2])
    step_hz = 1 / (3 * BLOCK_S * max(bounds[1] - bounds[0] - 1, 1))
    delays = round(reach[0] / _DELAY_STEP)
    frequencies = round(reach[1] / step_hz)
    # A capture no longer than a bit holds one edge at most, and the best is then quickly found.
    has_one_edge = len(sums) == len(spreads) == 1 and edge_choices > 1 and sums.shape[1] <= span + 1

    turns = np.empty(2 * frequencies + 1, np.complex128)
    for j in range(len(turns)):
        turns[j] = _block_turn((j - frequencies) * step_hz)

    best = -1.0
    delay = 0.0
    frequency_hz = 0.0
    edge = first_edge
    for i in range(-delays, delays + 1):
        _match(sums, chip_starts, i * _DELAY_STEP, template, weights, matched)
        for j in range(-frequencies, frequencies + 1):
            _accumulate(matched, turns[j + frequencies], running)
            if has_one_edge:
                power, candidate = _best_single_edge(running)
                if power > best:
                    best = power
                    delay = i * _DELAY_STEP
                    frequency_hz = j * step_hz
                    edge = candidate
                continue
            for candidate in range(first_edge, first_edge + edge_choices):
                power, _ = _best_signs(running, bounds, spreads, span, candidate, chosen, False)
                if power > best:
                    best = power
                    delay = i * _DELAY_STEP
                    frequency_hz = j * step_hz
                    edge = candidate

    symbols = 0
    powers = np.empty(3)
    for scale in (0.6, 0.15):
        _match(sums, chip_starts, delay, template, weights, matched)
        _accumulate(matched, _block_turn(frequency_hz), running)
        _, symbols = _best_signs(running, bounds, spreads, span, edge, chosen, True)
        for k in range(3):
            powers[k] = _power(matched, chosen, frequency_hz + (k - 1) * scale * step_hz, bounds, spreads)
        frequency_hz += scale * step_hz * _vertex(powers)
        for k in range(3):
            _match(sums, chip_starts, delay + (k - 1) * scale * _DELAY_STEP, template, weights, matched)
            powers[k] = _power(matched, chosen, frequency_hz, bounds, spreads)
        delay += scale * _DELAY_STEP * _vertex(powers)
    _match(sums, chip_starts, delay, template, weights, matched)
    _accumulate(matched, _block_turn(frequency_hz), running)
    early = np.empty_like(matched)
    late = np.empty_like(matched)
    _match(sums, chip_starts, delay - _FLANK, template, weights, early)
    _match(sums, chip_starts, delay + _FLANK, template, weights, late)
    return (
        delay,
        frequency_hz,
        powers[1],
        symbols,
        _sign_llrs(running, chosen, bounds[1], spreads[0], span, edge),
        _shape(matched, early, late, chosen, frequency_hz, bounds),
        _best_part(matched, chosen, frequency_hz, bounds, spreads),
    )


@inlined
def _best_single_edge(running: Phasors) -> tuple[float, int]:
    """The first component's unscaled power with its best change of sign or with none, and that edge."""
    whole = running[0, -1]
    best = _squared(whole)
    edge = 1
    for candidate in range(1, running.shape[1] - 1):
        total = whole - running[0, candidate] - running[0, candidate]
        power = _squared(total)
        if power > best:
            best = power
            edge = candidate
    return best, edge


@internal
def _shape(
    prompt: Phasors, early: Phasors, late: Phasors, chosen: Floats, frequency_hz: float, bounds: Integers
) -> tuple[float, float]:
    """The samples by which the peak slides in a block, and the radians that its phase turns in a sample."""
    step = _block_turn(frequency_hz)
    phasor = 1 + 0j
    blocks = int(bounds[-1])
    slide = 0.0
    bend = 0.0
    turn = 0.0
    power = 0.0
    for segment in range(len(bounds) - 1):
        total = 0j
        slope = 0j
        moment = 0j
        flanks = 0j
        for block in range(bounds[segment], bounds[segment + 1]):
            for component in range(len(prompt)):
                turned = chosen[component, block] * phasor
                difference = (late[component, block] - early[component, block]) * turned
                total += prompt[component, block] * turned
                flanks += (late[component, block] + early[component, block]) * turned
                slope += difference
                moment += difference * (block - (blocks - 1) / 2)
            phasor *= step
        slide += (moment * np.conj(total)).real
        bend += ((2 * total - flanks) * np.conj(total)).real
        turn += (slope * np.conj(total)).imag
        power += _squared(total)
    # A parabola's vertex, regressed on time. The two end blocks are part empty, and count as one.
    spread = max((blocks - 1) ** 2 / 12, 0.25)
    slide_samples = _FLANK * slide / (2 * max(bend, 0.02 * power, 1e-30) * spread)
    turn_rad = turn / (2 * _FLANK * max(power, 1e-30))
    return slide_samples, turn_rad


@vectorised
def _best_part(
    matched: Phasors, chosen: Floats, frequency_hz: float, bounds: Integers, spreads: Floats
) -> tuple[float, int, bool]:
    """The most SNR gained by leaving out all the blocks on one side of some block's start.

    Also returns that block, and whether the blocks that are kept come before it. A steady signal gains
    nothing. One that is in only half of the capture doubles its SNR.
    """
    blocks = int(bounds[-1])
    turned = np.zeros(blocks, np.complex128)
    amplitudes = np.empty(blocks)
    step = _block_turn(frequency_hz)
    phasor = 1 + 0j
    for segment in range(len(spreads)):
        total = 0j
        for block in range(bounds[segment], bounds[segment + 1]):
            for component in range(len(matched)):
                turned[block] += matched[component, block] * chosen[component, block] * phasor
            total += turned[block]
            phasor *= step
        for block in range(bounds[segment], bounds[segment + 1]):
            amplitudes[block] = (turned[block] * np.conj(total)).real / max(math.sqrt(_squared(total)), 1e-30)

    count = blocks - 2  # the first block and the last are part empty, and are left out
    whole = 0.0
    for block in range(1, blocks - 1):
        whole += amplitudes[block]
    block_noise = 0.0
    for spread in spreads:
        block_noise += spread / (blocks - 1)
    best = (0.0, 0, False)
    before = 0.0
    for kept in range(1, count):
        before += amplitudes[kept]
        early_power = max(before, 0.0) ** 2 / kept
        late_power = max(whole - before, 0.0) ** 2 / (count - kept)
        gain = (max(early_power, late_power) - whole**2 / count) / block_noise
        if gain > best[0]:
            best = (gain, kept + 1, early_power > late_power)
    return best


@vectorised
def power_profile(
    sums: Complexes,
    chip_starts: Floats,
    template: Complexes,
    weights: Phasors,
    bounds: Integers,
    spreads: Floats,
    signs: tuple[int, int, int],
    delays: Floats,
    frequencies_hz: Floats,
) -> Floats:
    """The power under the best signs, by frequency and delay. The arguments are those of `refine_peak`."""
    span, edge, edge_choices = signs
    matched = np.empty(sums.shape[:2], np.complex128)
    running = np.zeros((sums.shape[0], sums.shape[1] + 1), np.complex128)
    chosen = np.ones(sums.shape[:2])
    powers = np.zeros((len(frequencies_hz), len(delays)))
    turns = [_block_turn(frequency_hz) for frequency_hz in frequencies_hz]
    for i in range(len(delays)):
        _match(sums, chip_starts, delays[i], template, weights, matched)
        for j in range(len(frequencies_hz)):
            _accumulate(matched, turns[j], running)
            if edge_choices > 1:
                powers[j, i] = _best_edges(running[0], bounds, spreads)
            else:
                powers[j, i], _ = _best_signs(running, bounds, spreads, span, edge, chosen, False)
    return powers


@internal
def _best_edges(running: Phasors, bounds: Integers, spreads: Floats) -> float:
    """In each segment no change of sign, or one, as `Baseband.sweep_symbols` chooses."""
    power = 0.0
    for segment in range(len(spreads)):
        first = running[bounds[segment]]
        last = running[bounds[segment + 1]]
        flipped = 0.0
        for edge in range(bounds[segment] + 1, bounds[segment + 1]):
            total = first + last - 2 * running[edge]
            flipped = max(flipped, _squared(total))
        power += max(_squared(last - first) / spreads[segment], flipped / spreads[segment] - BIT_EDGE_PENALTY)
    return power


@internal
def _match(
    sums: Complexes, chip_starts: Floats, delay: float, template: Complexes, weights: Phasors, out: Phasors
) -> None:
    """Match the mean chip of each block to the template at this delay, and put components in phase."""
    components, blocks, lags = sums.shape
    for block in range(blocks):
        whole = math.floor(chip_starts[block] + delay)
        phase = int((chip_starts[block] + delay - whole) * TEMPLATE_PHASES + 0.5)
        first = whole - TEMPLATE_LEAD
        taps_at_lag_zero = phase * template.shape[1] + WIDTH - first
        for component in range(components):
            total = splat(0.0)
            row = (component * blocks + block) * lags
            for lag in range(max(first, 0) & -WIDTH, min(first + TEMPLATE_TAPS, lags), WIDTH):
                total = total + load(sums, row + lag) * load(template, taps_at_lag_zero + lag)
            out[component, block] = sum_of(total) * weights[component]


@vectorised
def match_delays(
    sums: Complexes, chip_starts: Floats, delays: Floats, template: Complexes, weights: Phasors
) -> Complexes:
    """The first component's correlations, by delay and block."""
    out = np.empty((len(delays), sums.shape[1]), np.complex64)
    matched = np.empty(sums.shape[:2], np.complex128)
    for i in range(len(delays)):
        _match(sums, chip_starts, delays[i], template, weights, matched)
        for block in range(out.shape[1]):
            out[i, block] = matched[0, block]
    return out


@inlined
def _block_turn(frequency_hz: float) -> complex:
    """What removes this frequency from one block to the next."""
    angle = -2 * math.pi * frequency_hz * BLOCK_S
    return complex(math.cos(angle), math.sin(angle))


@inlined
def _accumulate(matched: Phasors, turn: complex, running: Phasors) -> None:
    """Running sums with a frequency removed, so that any run of blocks is one subtraction."""
    for component in range(matched.shape[0]):
        total = 0j
        phasor = 1 + 0j
        for block in range(matched.shape[1]):
            total += matched[component, block] * phasor
            running[component, block + 1] = total
            phasor *= turn


@internal
def _best_signs(
    running: Phasors, bounds: Integers, spreads: Floats, span: int, edge: int, chosen: Floats, keep: bool
) -> tuple[float, int]:
    """Squaring a symbol removes its sign, so the sum of squares shows the carrier's axis. Each symbol
    is then turned to the same end of that axis."""
    power = 0.0
    symbols = 0
    for segment in range(len(spreads)):
        first = bounds[segment]
        last = bounds[segment + 1]
        while edge > first:
            edge -= span
        while edge + span <= first:
            edge += span
        squares = 0j
        for component in range(len(running)):
            for start in range(edge, last, span):
                symbol = running[component, min(start + span, last)] - running[component, max(start, first)]
                squares += symbol * symbol
        size = math.sqrt(_squared(squares))
        axis = squares + size if squares.real > 0 else 1j * (size - squares)
        total = 0j
        for component in range(len(running)):
            for start in range(edge, last, span):
                low = max(start, first)
                high = min(start + span, last)
                symbol = running[component, high] - running[component, low]
                sign = math.copysign(1.0, symbol.real * axis.real + symbol.imag * axis.imag)
                total += complex(sign * symbol.real, sign * symbol.imag)
                symbols += 1
                if keep:
                    for block in range(low, high):
                        chosen[component, block] = sign
        power += _squared(total) / spreads[segment]
    return power, symbols


@vectorised
def _sign_llrs(running: Phasors, chosen: Floats, last: int, spread: float, span: int, edge: int) -> Floats:
    first = edge if edge > 0 else span
    sign_llrs = np.zeros((len(running), max((last - first + span - 1) // span, 0)))
    for component in range(len(running)):
        for k in range(sign_llrs.shape[1]):
            at = first + k * span
            low = max(at - span, 0)
            high = min(at + span, last)
            before = _squared(running[component, at] - running[component, low]) / (at - low)
            after = _squared(running[component, high] - running[component, at]) / (high - at)
            # Noise alone gives a symbol a power near one, and the weaker symbol limits the two.
            odds = 2 * max(min(before, after) * last / spread - 0.5, 0.0)
            sign_llrs[component, k] = odds * chosen[component, at - 1] * chosen[component, at]
    return sign_llrs


@internal
def _power(matched: Phasors, chosen: Floats, frequency_hz: float, bounds: Integers, spreads: Floats) -> float:
    step = _block_turn(frequency_hz)
    phasor = 1 + 0j
    power = 0.0
    for segment in range(len(spreads)):
        total = 0j
        for block in range(bounds[segment], bounds[segment + 1]):
            for component in range(len(matched)):
                total += matched[component, block] * chosen[component, block] * phasor
            phasor *= step
        power += _squared(total) / spreads[segment]
    return power


@inlined
def _squared(value: complex) -> float:
    return value.real**2 + value.imag**2


@inlined
def _vertex(powers: Floats) -> float:
    """Where the parabola through three points peaks, in steps from the middle one."""
    bend = 2 * powers[1] - powers[0] - powers[2]
    rise = (powers[2] - powers[0]) / 2
    if bend > abs(rise):
        return float(rise / bend)
    return math.copysign(1.0, rise)
