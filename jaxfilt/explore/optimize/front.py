"""A Pareto front by the ε-constraint method: each point optimises one output under limits on the others."""

from collections.abc import Sequence

import numpy as np

from jaxfilt.common.errors import InputError
from jaxfilt.explore.optimize.problem import Points, Problem, Task
from jaxfilt.explore.optimize.search import bests, improved, search, together
from jaxfilt.explore.sampling import sobol_points
from jaxfilt.study.goal import Objective

END_STARTS, TAIL_WEIGHT = 128, 0.05
SAME = 1e-6  # of an output's span along the front


class Front:
    """The front of a `problem` whose last requirements are one limit on each of the `objectives`."""

    def __init__(self, problem: Problem, objectives: Sequence[Objective]) -> None:
        self.problem, self.objectives, self.size = problem, objectives, len(objectives)
        self.limits = tuple(each.limit for each in problem.study.requirements)
        self.ceilings = np.full(self.size, np.nan)  # on the costs that are infinite in some designs

    def found(self, count: int, starts: int) -> Points:
        """Up to `count` feasible points, in order of the first cost."""
        ends = self._ends()
        if not len(ends.unit):
            return ends
        points = self._tightened(ends)
        inner = count - self.size
        if self.size == 3:
            return self._surface(points, count, starts)
        points = self._joined(points, self._across(points, -(-inner // 6)), starts)
        for total in (count // 2, count):
            points = self._joined(points, self._in_gaps(points, total - len(points.unit)), starts)
        return points

    def _ends(self) -> Points:
        """Return the best design for each output alone, or none if no design is feasible."""
        end_starts = self.problem.study.model.affordable(END_STARTS)
        alone = [self._task(turn, self.ceilings) for turn in range(self.size)]
        ends = bests(search(self.problem, alone, end_starts))
        if not self.problem.is_feasible(alone[0], ends):
            return ends.take(slice(0))
        # A model may mark a bad design by an infinite cost. The front is then that of the others.
        is_marked = (self._signed(ends) == np.inf).any(axis=0) & np.isnan(self.ceilings)
        sampled = self._signed(self.problem.sample.join(ends))
        worst_finite = np.where(np.isfinite(sampled), sampled, -np.inf).max(axis=0)
        if (is_marked & np.isfinite(worst_finite)).any():
            self.ceilings = np.where(is_marked & np.isfinite(worst_finite), worst_finite, self.ceilings)
            finite_ends = self._ends()
            if len(finite_ends.unit):
                return finite_ends
        return bests([self.problem.ranked(task, ends) for task in alone])

    def _surface(self, ends: Points, count: int, starts: int) -> Points:
        """Return a front of three outputs: its rim, then points within the rim's range, then its widest gaps filled.

        The rim is where two outputs trade and the third is left free. It may be far dearer there than at any end.
        """
        points = self._joined(ends, self._on_rim(ends, (count - self.size) // 3), starts)
        points = self._joined(points, self._across(points, (count - len(points.unit)) // 3), starts)
        for share in (0.5, 1, 1):
            far = self._farthest_candidates(points, int(share * (count - len(points.unit))))
            if len(far.unit):
                points = self._joined(points.join(self._tightened(far)), [], starts)
        return points

    def _on_rim(self, ends: Points, count: int) -> list[Task]:
        costs, tasks = self._costs(ends), []
        for turn in range(self.size):
            limited = (turn + 1) % self.size
            share = (count + turn) // self.size
            # The limits crowd towards the limited output's best, where the pair's front is steepest.
            along = np.linspace(0, 1, share + 2)[1:-1] ** 2
            for limit in costs[limited, limited] + along * (costs[turn, limited] - costs[limited, limited]):
                tasks.append(self._task(turn, np.where(np.arange(self.size) == limited, limit, self.ceilings)))
        return tasks

    def _farthest_candidates(self, points: Points, count: int) -> Points:
        """Return the feasible designs that the front covers worst, from the sample and from between its points."""
        pairs = np.random.default_rng(0).integers(len(points.unit), size=(2, len(self.problem.sample.unit)))
        between = self.problem.evaluate(self.problem.snapped(points.unit[pairs].mean(axis=0)))
        candidates = self._feasible(self.problem.sample.join(between))
        candidates = candidates.take(np.isfinite(self._signed(candidates)).all(axis=1))
        spans = np.ptp(self._costs(points), axis=0) + 1e-300
        costs = self._signed(candidates) / spans
        # A candidate's gap is by how much the nearest point of the front falls short of it in some output.
        gaps = np.full(len(costs), np.inf)
        for covering in self._costs(points) / spans:
            gaps = np.minimum(gaps, (covering - costs).max(axis=1))
        chosen: list[int] = []
        while len(chosen) < count and gaps.max(initial=0) > SAME:
            chosen.append(int(gaps.argmax()))
            gaps = np.minimum(gaps, (costs[chosen[-1]] - costs).max(axis=1))
        return candidates.take(chosen)

    def _feasible(self, points: Points) -> Points:
        return points.take(self.problem.judge(Task(None, self.limits + (None,) * self.size), points)[0] == 0)

    def _signed(self, points: Points) -> np.ndarray:
        """Return the outputs in a row for each point, signed so that less is better."""
        return np.stack([sign * points.outputs[name] for name, sign in self.objectives], axis=1)

    def _joined(self, points: Points, tasks: Sequence[Task], starts: int) -> Points:
        """The front of these points and of the tasks' answers, which are solved in one batch."""
        if tasks:
            points = points.join(self._tightened(together(self.problem, tasks, starts, points.unit)))
        points = self._feasible(points)
        return points.take(_nondominated(self._costs(points)))

    def _costs(self, points: Points) -> np.ndarray:
        costs = self._signed(points)
        for at in np.flatnonzero(np.isinf(costs).any(axis=0)).tolist():
            name = self.objectives[at].output
            raise InputError(
                f"{name} is infinite at an end of the front. Require a limit on it, or narrow the factors."
            )
        return costs

    def _task(self, turn: int, costs: np.ndarray) -> Task:
        """To improve one output while the others cost no more than this. A cost of NaN is no limit."""
        limits = []
        for at, objective in enumerate(self.objectives):
            is_free = at == turn or np.isnan(costs[at])
            limits.append(None if is_free else float(objective.sign * costs[at]))
        return Task(self.objectives[turn], (*self.limits, *limits))

    def _tightened(self, points: Points) -> Points:
        """The best design for one output may leave another needlessly poor. Improve each in turn."""
        for turn in range(self.size):
            tasks = [self._task(turn, costs) for costs in self._costs(points)]
            points = improved(self.problem, tasks, [points.take([at]) for at in range(len(tasks))])
        return points

    def _across(self, ends: Points, count: int) -> list[Task]:
        """Limits spread between the ends. The outputs take turns, so that steep and flat parts both get points."""
        along, costs = np.linspace(0, 1, count + 2)[1:-1], self._costs(ends)
        shares = np.stack([along, 1 - along], axis=1) if self.size == 2 else sobol_points(self.size, count, 0).T
        levels = costs.min(axis=0) + np.ptp(costs, axis=0) * shares
        return [self._task(number % self.size, level) for number, level in enumerate(levels)]

    def _in_gaps(self, points: Points, count: int) -> list[Task]:
        """More limits along a rough front of two outputs: most where both change, and few on a flat tail."""
        costs = self._costs(points)
        if len(costs) < 2:
            return []
        steps = np.abs(np.diff(costs, axis=0)) / np.ptp(costs, axis=0)
        needs, pieces = np.sqrt(steps.prod(axis=1)) + TAIL_WEIGHT * steps.sum(axis=1), np.ones(len(steps), int)
        for _ in range(count):
            pieces[np.argmax(needs / pieces)] += 1
        return [
            self._task(int(step.argmin()), level)
            for start, stop, step, number in zip(costs, costs[1:], steps, pieces, strict=False)
            for level in np.linspace(start, stop, number + 1)[1:-1]
        ]


def _nondominated(costs: np.ndarray) -> list[int]:
    """The rows on the front, in order of the first cost. Rows that differ by no more than the solver's error tie."""
    room = SAME * np.ptp(costs, axis=0) + 1e-9 * np.abs(costs).max(axis=0) + 1e-300
    kept: list[int] = []
    for row in np.argsort((costs / room).sum(axis=1), kind="stable").tolist():
        if not (costs[kept] <= costs[row] + room).all(axis=1).any():
            kept.append(row)
    return sorted(kept, key=lambda row: costs[row, 0])
