"""The search for each task's best design: many starts, then the neighbours among listed values and whole numbers."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from jaxfilt.common.errors import InputError
from jaxfilt.explore.optimize import discrete, population
from jaxfilt.explore.optimize.problem import Points, Problem, Task

BORROWED, STARTS_PER_DESCENT, MOST_CAREFUL = 3, 64, 16
RELAXED_WORK, FEWEST_RELAXED = 2**20, 16  # starts × factors³, which is how a step's cost grows
SAME_PLACE, MOST_OPTIMA = 1e-2, 20


def search(problem: Problem, tasks: Sequence[Task], starts: int, known: np.ndarray | None = None) -> list[Points]:
    """For each task, the designs reached, best first. The best seed is among them, so the answer is never worse."""
    if population.are_few(problem, tasks):
        return [population.best_of_all(problem, task) for task in tasks]
    seeds = [problem.seeds(task, starts, known) for task in tasks]
    # Adam follows the gradient, even up a jump. So a few seeds go without it too, and count if that is better.
    careful = problem.solve(tasks, [each[: min(starts // 4, MOST_CAREFUL)] for each in seeds], warm=True)
    solved, found = problem.solve(tasks, _relaxed(problem, tasks, seeds)), []
    for task, ends, first, more in zip(tasks, solved, seeds, careful, strict=True):
        if problem.improves(task, more, problem.best(task, ends)):
            ends = ends.join(more)
        best_seed = problem.best(task, problem.evaluate(first))
        if problem.order(task, ends.join(best_seed))[0] == len(ends.unit):
            ends = ends.join(best_seed)
        found.append(descended(problem, task, ends, -(-starts // STARTS_PER_DESCENT), starts))
    return found


def _relaxed(problem: Problem, tasks: Sequence[Task], seeds: Sequence[np.ndarray]) -> list[np.ndarray]:
    """Every other seed gives way to the optimum that it reaches if listed and whole numbers may be any, rounded."""
    seeds, most = [each.copy() for each in seeds], max(RELAXED_WORK // len(problem.factors) ** 3, FEWEST_RELAXED)
    if (problem.discrete(tasks[0]) & problem.numeric).any() and len(seeds[0]) > 1:
        with suppress(InputError):  # the model may have no derivative, or no meaning between its values
            solved = problem.solve(tasks, [each[1::2][:most] for each in seeds], relaxed=True)
            for own, ends in zip(seeds, solved, strict=True):
                own[1::2][:most] = ends.unit
    return seeds


def descended(problem: Problem, task: Task, points: Points, count: int, solves: int) -> Points:
    """The points, ranked, once the best few with different discrete values have each gone as far as moves take them."""
    ranked, discrete_columns = problem.ranked(task, points), problem.discrete(task)
    if not count or not discrete_columns.any():
        return ranked
    rows = np.sort(np.unique(ranked.unit[:, discrete_columns], axis=0, return_index=True)[1])[:count]
    ends = [discrete.descended(problem, task, ranked.take([row]), solves)[0] for row in rows]
    settled = [each._replace(settled=np.array([True])) for each in ends]
    rest = ranked.take(np.delete(np.arange(len(ranked.unit)), rows))
    return problem.ranked(task, Points.join(*settled, rest))


def reaching(problem: Problem, task: Task, ranked: Points) -> int:
    """How many of the points are as good as the first."""
    violation, cost = problem.judge(task, ranked)
    return int(((violation == 0) & (cost <= cost[0] + problem.tie(task, cost[0]))).sum())


def bests(ranked: Sequence[Points]) -> Points:
    """The first point of each."""
    return Points.join(*(each.take([0]) for each in ranked))


def improved(problem: Problem, tasks: Sequence[Task], starts: Sequence[Points]) -> Points:
    """Each task's best design, from starts that are near an optimum already. It is never worse than they are."""
    if population.are_few(problem, tasks):
        return bests([population.best_of_all(problem, task) for task in tasks])
    ends = problem.solve(tasks, [each.unit for each in starts], warm=True)
    count = int(not problem.continuous.any())  # with nothing to solve again, moves cost little
    both = map(Points.join, starts, ends)
    return bests([descended(problem, task, points, count, 0) for task, points in zip(tasks, both, strict=True)])


def together(problem: Problem, tasks: Sequence[Task], starts: int, known: np.ndarray | None = None) -> Points:
    """Each of some related tasks' best design. Starting again from one another's answers mends local optima."""
    pool = bests(search(problem, tasks, starts, known))
    offers = [problem.evaluate(problem.pinned(task, pool.unit)) if task.pinned else pool for task in tasks]
    ranked = [problem.ranked(task, each).take(slice(BORROWED)) for task, each in zip(tasks, offers, strict=True)]
    return improved(problem, tasks, ranked)


def distinct(problem: Problem, task: Task, ranked: Points) -> list[tuple[Points, int]]:
    """The different optima among the points, best first, each with the number of starts that reached it.

    Two points of equal cost are one optimum if they are near, or if the point between them is as good.
    """
    violation, cost = problem.judge(task, ranked)
    left = np.flatnonzero((violation == 0) & ranked.settled)
    optima: list[tuple[Points, int]] = []
    while len(left) and len(optima) < MOST_OPTIMA:
        first = left[0]
        worst = cost[first] + problem.tie(task, cost[first])
        level = left[cost[left] <= worst]
        between = problem.evaluate((ranked.unit[level] + ranked.unit[first]) / 2)
        between_violation, between_cost = problem.judge(task, between)
        near = np.abs(ranked.unit[level] - ranked.unit[first]).max(axis=1) < SAME_PLACE
        allowed = worst + 10 * abs(worst - cost[first] if np.isfinite(worst) else 0)
        same = level[near | ((between_violation < SAME_PLACE) & (between_cost <= allowed))]
        optima.append((ranked.take([first]), len(same)))
        left = np.setdiff1d(left, same)
    return optima
