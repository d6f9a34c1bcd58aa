"""Searches of the whole box that need no gradients: every design if there are few, and else an evolving population."""

import math
from collections.abc import Sequence

import numpy as np

from jaxfilt.explore.optimize.problem import Points, Problem, Task
from jaxfilt.study import factors as factor_tools

MOST_WORK = 2**28  # designs × the model's size, which is a few seconds of evaluating
AT_ONCE = 2**16
ISLANDS, MEMBERS, FEWEST_MEMBERS = 8, 128, 8
GENERATIONS_PER_FACTOR, MOST_GENERATIONS = 80, 2000
RENEWAL = 0.1  # how often a member tries another step length and crossover rate
LENIENT = 0.5  # the share of the generations in which designs that nearly meet the limits compete on cost


def _counts(problem: Problem, task: Task) -> list[int]:
    return [1 if name in task.pinned else factor_tools.levels(factor) for name, factor in problem.factors.items()]


def are_few(problem: Problem, tasks: Sequence[Task]) -> bool:
    """Whether the factors are all discrete, and every combination of them can be tried for each task."""
    combinations = math.prod(_counts(problem, tasks[0])) * len(tasks)
    if not combinations:  # a factor is continuous
        return False
    graph = problem.program.graph
    return combinations <= problem.study.model.affordable(MOST_WORK // (max(len(graph.terms), 32) * graph.width))


def best_of_all(problem: Problem, task: Task) -> Points:
    """The best design, where they `are_few`."""
    total = math.prod(counts := _counts(problem, task))
    bests = []
    for first in range(0, total, AT_ONCE):
        numbers, columns = np.arange(first, min(first + AT_ONCE, total)), []
        for factor, count in zip(problem.factors.values(), counts, strict=True):
            numbers, level = np.divmod(numbers, count)
            columns.append(factor_tools.unit_at(factor, level))
        bests.append(problem.best(task, problem.evaluate(problem.pinned(task, np.transpose(columns)), settled=True)))
    return problem.best(task, Points.join(*bests))


def evolved(problem: Problem, task: Task, effort: float, seed: int) -> np.ndarray:
    """The best design of each of several populations that never mix, after `effort` times the usual generations.

    This is differential evolution (rand/1/bin), in which each member carries its own step length and crossover rate.
    """
    random, size = np.random.default_rng(seed), len(problem.factors)
    shape = ISLANDS, int(np.clip(problem.program.lanes // ISLANDS, FEWEST_MEMBERS, MEMBERS))
    generations = math.ceil(effort * min(GENERATIONS_PER_FACTOR * size, MOST_GENERATIONS))

    def judged(unit: np.ndarray) -> np.ndarray:
        return np.reshape(problem.judge(task, problem.evaluate(unit.reshape(-1, size))), (2, *shape))

    unit, settings = random.random((*shape, size)), random.random((*shape, 2))
    scores = judged(unit)
    leniency = np.nan_to_num(np.quantile(scores[0], 0.2, method="lower"), posinf=0)
    for generation in range(generations):
        tried = np.where(random.random(settings.shape) < RENEWAL, random.random(settings.shape), settings)
        trial = _offspring(unit, 0.1 + 0.9 * tried[..., :1], tried[..., 1:], random)
        new = judged(trial)
        allowed = leniency * max(1 - generation / (LENIENT * generations), 0) ** 5
        missed, before = (np.maximum(each[0], allowed) for each in (new, scores))
        wins = (missed < before) | ((missed == before) & (new[1] <= scores[1]))
        unit, settings = np.where(wins[..., None], trial, unit), np.where(wins[..., None], tried, settings)
        scores = np.where(wins, new, scores)
    return problem.snapped(unit[np.arange(ISLANDS), np.lexsort(scores[::-1])[:, 0]])


def _offspring(unit: np.ndarray, lengths: np.ndarray, rates: np.ndarray, random: np.random.Generator) -> np.ndarray:
    islands, members, size = unit.shape
    base, one, other = unit[np.arange(islands)[:, None], random.integers(members, size=(3, islands, members))]
    crossed = random.random(unit.shape) < rates
    crossed |= np.arange(size) == random.integers(size, size=(islands, members, 1))
    trial = np.where(crossed, base + lengths * (one - other), unit)
    return np.where(trial < 0, unit / 2, np.where(trial > 1, (unit + 1) / 2, trial))  # halfway to a bound it passes
