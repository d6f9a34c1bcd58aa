"""Subset simulation (Au and Beck, 2001): an even sample of a rare part of the unit box, and its share.

A population moves down through ever smaller sets, each the fifth of the last that misses by least. The share is the
product of those fifths. Between two sets, Metropolis steps spread the survivors' copies out again.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

Miss = Callable[[np.ndarray], np.ndarray]  # of points, one per row: 0 inside the region, and more the further off

KEPT, ACCEPTED = 0.2, 0.3  # the shares of a population that survive, and of the steps that are taken
LEAST_SHARE, MOST_STALLS = 1e-40, 8
SETTLED, SETTLING = 1e-3, 5  # a miss that varies by less than this share, and by less for so many sets, is the least
STEPS_PER_FACTOR, FEWEST_STEPS, MOST_STEPS = 3, 10, 120
LEAPS, FRESH = 0.1, 0.1  # the shares of the steps that may cross to another piece, and that draw one factor anew


class RegionSample(NamedTuple):
    """Points of the region, which may be none, and its share with a 95 % interval."""

    unit: np.ndarray
    share: float
    low: float
    high: float


class Population:
    """Points that are spread evenly over the set in which the miss is at most `level`."""

    def __init__(self, miss: Miss, unit: np.ndarray, random: np.random.Generator) -> None:
        self.miss, self.unit, self.random, self.misses = miss, unit, random, miss(unit)
        self.level, self.share, self.stride = np.inf, 1.0, 1.7 / np.sqrt(unit.shape[1])
        self.founders = np.arange(len(unit))  # the first point that each descends from

    def narrow(self) -> bool:
        """Go on to the next set. On a plateau that is all that lies below it, and there may be nothing."""
        level, worst = np.quantile(self.misses, KEPT, method="lower"), self.misses.max()
        if level == worst > 0:
            level = self.misses[self.misses < worst].max(initial=-1.0)
        if not len(kept := np.flatnonzero(self.misses <= level)):
            return False
        rows = np.resize(self.random.permutation(kept), len(self.unit))
        self.level, self.share = level, self.share * len(kept) / len(rows)
        self.unit, self.misses, self.founders = self.unit[rows], self.misses[rows], self.founders[rows]
        return True

    def spread(self) -> None:
        """Enough steps for copies to forget each other."""
        for _ in range(np.clip(STEPS_PER_FACTOR * self.unit.shape[1], FEWEST_STEPS, MOST_STEPS)):
            trial = self._trial()
            is_taken = (misses := self.miss(trial)) <= self.level
            self.unit[is_taken], self.misses[is_taken] = trial[is_taken], misses[is_taken]
            self.stride = min(self.stride * np.exp(is_taken.mean() - ACCEPTED), 2)

    def _trial(self) -> np.ndarray:
        """A step along the difference of two other points has the set's own shape.

        Half the steps move only some factors, which suits a set that lies against the box's walls.
        """
        random, (count, size) = self.random, self.unit.shape
        one, other = self.unit[random.integers(count, size=(2, count))]
        kind, is_whole = random.random((count,)), random.random((count, 1)) < 0.5
        moving = is_whole | (random.random((count, size)) < min(2 / size, 0.5))
        strides = self.stride * np.exp(random.normal(0, 0.5, count)) * np.sqrt(size / moving.sum(axis=1).clip(1))
        steps = np.where((kind < LEAPS)[:, None], one - other, strides[:, None] * moving * (one - other))
        # Copies of one point have no differences, so each step has a little of its own.
        steps += moving * (random.random((count, size)) - 0.5) * 10.0 ** random.uniform(-12, -1, (count, 1))
        rows = np.flatnonzero(kind > 1 - FRESH)
        steps[rows] = 0
        steps[rows, random.integers(size, size=len(rows))] = random.random(len(rows))
        return (self.unit + steps) % 1

    def interval(self) -> tuple[float, float]:
        """Of the share, at 95 %. Its variance follows from how few founders the points have."""
        from scipy.special import stdtrit

        count, alike = len(self.unit), np.sum((np.bincount(self.founders) / len(self.unit)) ** 2)
        if self.share == 1:
            return 0.025 ** (1 / count), 1.0
        half = min(stdtrit(max(1 / alike - 1, 1), 0.975) * np.sqrt(alike - 1 / count), 100)
        return self.share * np.exp(-half), min(self.share * np.exp(half), 1.0)


def sampled(
    miss: Miss, unit: np.ndarray, random: np.random.Generator, is_done: Callable[[np.ndarray], bool]
) -> RegionSample:
    """From points that are even over the whole box. The last set is spread a few more times, until `is_done`."""
    population, spreads, stalls = Population(miss, unit, random), [np.inf] * SETTLING, 0
    while population.level > 0:
        if population.narrow():
            spreads.append(1 - population.misses.min() / population.level if population.level else np.inf)
        else:
            stalls += 1
        recent = spreads[-SETTLING:]
        is_settled = recent[0] < SETTLED and recent == sorted(recent, reverse=True)
        if population.level and (is_settled or stalls > MOST_STALLS or population.share < LEAST_SHARE):
            return RegionSample(unit[:0], 0.0, 0.0, min(3 * population.share / len(unit), 1))
        population.spread()
    for _ in range(MOST_STALLS):
        if is_done(population.unit):
            break
        population.spread()
    return RegionSample(population.unit, population.share, *population.interval())
