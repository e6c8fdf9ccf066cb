"""The posterior over place, time and bias, as boxes of which the best are halved again and again."""

import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from millifix.collective.geometry import BIAS, EAST, NORTH, TIME, UP, LocalGeometry, Tiles
from millifix.collective.heights import HeightPrior
from millifix.collective.likelihood import CollectiveLikelihood
from millifix.hints import SteadyClock
from millifix.navigation.integrity import LARGEST_WRONG_PROBABILITY, WRONG_M
from millifix.numerics.arrays import Floats, Integers, Mask, Singles

# Judgements, checked by `python -m benchmarks.collective` on the park walk made faint.
BEAM = 384  # boxes that are halved at each step
KEPT_LOG_RATIO = 14.0  # a box with a millionth of the best one's weight is not halved
_FINEST_M = 20.0  # the most that half a side moves a range at the end: under a third of a point of delay
_LEAST_SIGMAS = np.array([5.0, 5.0, 10.0, 0.01, 5.0])  # of a state within one of the finest boxes
_STEPS_M = (0.0, 15.0, 30.0, 45.0)
_DIRECTIONS = np.array([[math.cos(k * math.pi / 4), math.sin(k * math.pi / 4)] for k in range(8)])


class Posterior(NamedTuple):
    """Boxes in state space. A weight is the box's prior probability times its likelihood ratio."""

    states: Floats
    log_weights: Floats

    @property
    def log_odds(self) -> float:
        """The log of the Bayes factor."""
        if not len(self.log_weights):
            return -math.inf
        return log_sum(self.log_weights)

    @property
    def shares(self) -> Floats:
        weights: Floats = np.exp(self.log_weights - self.log_weights.max())
        weights /= weights.sum()
        return weights

    @property
    def mode(self) -> Floats:
        state: Floats = self.states[self.log_weights.argmax()]
        return state

    @property
    def beam(self) -> Mask:
        """The boxes that are worth halving."""
        is_kept = np.zeros(len(self.states), bool)
        is_kept[highest(self.log_weights, BEAM)] = True
        is_kept &= self.log_weights > self.log_weights.max() - KEPT_LOG_RATIO
        return is_kept

    def moments(self) -> tuple[Floats, Floats]:
        """The mean state and its covariance. Modes beyond a wrong fix's distance do not pull them."""
        is_near = self._distances_m(*self.mode[:UP]) < WRONG_M
        states = self.states[is_near]
        shares = self.shares[is_near]
        mean = np.average(states, axis=0, weights=shares)
        spread = (states - mean).T * shares @ (states - mean) / shares.sum()
        return mean, spread + np.diag(_LEAST_SIGMAS**2)

    def wrong_probability(self, east_m: float, north_m: float) -> float:
        """The probability that a fix at this place would be a wrong one."""
        # All that was never examined weighs about one, as each ratio has a mean of one.
        unexamined = math.exp(-max(self.log_odds, 0.0))
        return min(float(self.shares[self._distances_m(east_m, north_m) > WRONG_M].sum()) + unexamined, 1.0)

    def safest_state(self, mean: Floats, covariance: Floats) -> tuple[Floats, Floats]:
        """The state nearest the mean that would make a fix, and the covariance about it.

        A side peak's mode often lies just beyond a wrong fix's distance, and a short step brings it within.
        """
        for step_m in _STEPS_M:
            steps_m = step_m * _DIRECTIONS
            if not step_m:
                steps_m = steps_m[:1]
            risks = [self.wrong_probability(*place_m) for place_m in (mean[:UP] + steps_m).tolist()]
            if min(risks) <= LARGEST_WRONG_PROBABILITY:
                step = covariance[:, :UP] @ np.linalg.solve(covariance[:UP, :UP], steps_m[np.argmin(risks)])
                return mean + step, covariance + np.outer(step, step)
        return mean, covariance

    def outside(self, box: Tiles) -> "Posterior":
        """All but the part in one box, at any bias."""
        is_beyond = np.abs(self.states - box.states) > box.halves
        return self.where(np.logical_or.reduce(is_beyond[:, :BIAS], axis=1))

    def where(self, rows: Mask | slice) -> "Posterior":
        return Posterior(self.states[rows], self.log_weights[rows])

    def _distances_m(self, east_m: float, north_m: float) -> Floats:
        distances_m: Floats = np.hypot(self.states[:, EAST] - east_m, self.states[:, NORTH] - north_m)
        return distances_m


class Level(NamedTuple):
    """The boxes at one step of a descent."""

    halves: Floats
    steps: Floats  # two moves, each either way, from a box of the level before to its quarters
    log_prior: float  # of each box


def joined(*parts: Posterior) -> Posterior:
    return Posterior(
        np.vstack([part.states for part in parts]), np.hstack([part.log_weights for part in parts])
    )


def highest(values: Floats | Singles, count: int) -> Integers:
    """The indices of the `count` highest values, in no order."""
    if len(values) <= count:
        return np.arange(len(values))
    return np.argpartition(values, -count)[-count:]


def log_sum(log_values: Floats | Singles) -> float:
    most = float(log_values.max())
    return most + math.log(np.exp(log_values - most).sum())


def _log_timeliness(clock: SteadyClock, times_s: Floats, half_s: float, reach_s: float) -> Floats:
    """The mean density about each time, over that of one that is uniform within the reach."""
    shares = ndtr((times_s + half_s) / clock.sigma_s) - ndtr((times_s - half_s) / clock.sigma_s)
    logs: Floats = np.log(1 - clock.probability + clock.probability * shares * reach_s / half_s)
    return logs


def levels_of(
    geometry: LocalGeometry, halves: Floats, log_prior: float, finest_m: float = _FINEST_M
) -> list[Level]:
    """From boxes of this size and prior. Halving more sides at once would waste work on boxes that lose."""
    reaches = np.sqrt((geometry.slopes**2).mean(axis=0))  # metres of range for a unit of each
    levels = [Level(halves, np.zeros((2, 5)), log_prior)]
    while (halves * reaches).max() > finest_m:
        halves = halves.copy()
        steps = np.zeros((2, 5))
        for step in steps:
            side = (halves * reaches).argmax()
            halves[side] /= 2
            step[side] = halves[side]
        levels.append(Level(halves, steps, levels[-1].log_prior - math.log(4)))
    return levels


def gathered(stages: Iterable[Posterior], count: int, abandon_under: float) -> Posterior:
    """From the boxes of `count` levels. One that was not halved stays in the posterior as it is."""
    left: list[Posterior] = []
    for stage in stages:
        if len(left) == count - 1:
            break
        if stage.log_odds < abandon_under:
            return stage
        left.append(stage.where(~stage.beam))
    return joined(stage, *left)


def descend(
    likelihood: CollectiveLikelihood,
    heights: HeightPrior,
    boxes: Tiles,
    log_prior: float,
    *,
    finest_m: float = _FINEST_M,
    abandon_under: float = -math.inf,
    clock: SteadyClock | None = None,
) -> Posterior:
    """Integrate the posterior over these boxes of state space, by a beam search.

    Each box is weighed by its prior, `log_prior`, and by the mean likelihood ratio within it. The best are
    quartered and weighed again, until half a side moves no range by more than `finest_m`. The rest keep
    their coarse weights, so the result still sums to the Bayes factor. The descent stops early if that
    falls under `abandon_under`.
    """
    levels = levels_of(likelihood.geometry, boxes.halves, log_prior, finest_m)

    def stages() -> Iterator[Posterior]:
        states = boxes.states
        for level in levels:
            if level is not levels[0]:
                for step in level.steps:
                    states = np.concatenate([states - step, states + step])
            log_weights = likelihood.log_means(states, level.halves) + level.log_prior
            log_weights += heights.log_densities(
                Tiles(states, level.halves), likelihood.geometry.origin_ecef_m
            )
            if clock:
                log_weights += _log_timeliness(clock, states[:, TIME], level.halves[TIME], boxes.halves[TIME])
            stage = Posterior(states, log_weights)
            yield stage
            states = states[stage.beam]

    return gathered(stages(), len(levels), abandon_under)
