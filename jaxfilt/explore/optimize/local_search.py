"""The search for a better design close to one at which the solver has come to rest.

Gradients can't see a saddle, a jump or a change that the objective's scale hides, so this also tries designs outright.
"""

import numpy as np

from jaxfilt.explore.optimize import bundle, discrete, optimality
from jaxfilt.explore.optimize.problem import Points, Problem, Task

MOST_ROUNDS = 8
RADII = 10.0 ** -np.arange(1.5, 7)
DIRECTIONS, RESTARTS, LINE_POINTS = 16, 16, 128
TAIL_LENGTH = 0.25  # the share of a factor's range that must be flat, if only one side of the design is


def refined(problem: Problem, task: Task, best: Points, solves: int) -> tuple[Points, optimality.Optimality]:
    """A feasible design's best neighbour, and so on from there. The status is on the design that this ends at."""
    has_ridges, is_stable = True, True
    for _ in range(MOST_ROUNDS):
        if problem.discrete(task).any():
            best, is_stable = discrete.descended(problem, task, best, solves)
        status = optimality.checked(problem, task, best)
        if not problem.free(task).any():
            return best, status._replace(has_descent=not is_stable)
        near = _around(problem, task, best).join(*_off_plateaus(problem, task, best))
        if not status.converged:
            near = near.join(_past_obstacles(problem, task, best, status))
        if has_ridges and not status.converged and not status.at_jumps:
            near, has_ridges = near.join(bundle.followed(problem, task, best)), False
        if not problem.improves(task, near, best):
            return _more_exact(problem, task, best, status._replace(has_descent=not is_stable), near)
        best = problem.best(task, near)._replace(settled=np.array([True]))
    return best, optimality.checked(problem, task, best)._replace(has_descent=True)


def _around(problem: Problem, task: Task, best: Points) -> Points:
    """Designs at several distances, and where the solver goes from some of them: it can return to an equality."""
    random, free = np.random.default_rng(0), problem.free(task)
    axes = np.eye(len(free))[free]
    directions = np.vstack([axes, -axes, random.uniform(-1, 1, (DIRECTIONS, len(free))) * free])
    polled = problem.evaluate(np.clip(best.unit + RADII[:, None, None] * directions, 0, 1).reshape(-1, len(free)))
    count = RESTARTS // 8 if problem.study.model.is_costly else RESTARTS
    shifts = np.geomspace(RADII[0], RADII[-2], count // 2)[:, None] * directions[-(count // 2) :]
    starts = np.clip(best.unit + np.vstack([shifts, -shifts]), 0, 1)
    if problem.improves(task, polled, best):
        starts[0] = problem.best(task, polled).unit[0]
    return polled.join(*problem.solve([task], [starts], warm=True))


def _off_plateaus(problem: Problem, task: Task, best: Points) -> list[Points]:
    """Deep in an exponential's tail a factor has no gradient, so the solver restarts where it begins to matter."""
    centre, axes = best.unit[0], np.eye(best.unit.size, dtype=bool)
    places = np.linspace(0, 1, problem.study.model.affordable(LINE_POINTS))
    lines = problem.evaluate(np.where(axes[:, None], places[:, None], centre).reshape(-1, len(centre)))
    values = optimality.residuals_at(problem, best.join(lines), problem.scaling(task))
    changes = np.abs(values[1:] - values[0]).max(axis=1).reshape(len(centre), -1)
    distances = np.abs(places - centre[:, None])
    flat_for, edges = np.where(changes < 1e-6, 1, distances).min(axis=1), np.where(changes > 1e-3, distances, 2)
    is_flat = flat_for > RADII[0] + places[1]
    # Near the end of the plateau, only the side that leads further into the tail is flat.
    for side in (places < centre[:, None], places > centre[:, None]):
        is_flat |= (side.mean(axis=1) > TAIL_LENGTH) & (np.where(side, changes, 0).max(axis=1) < 1e-3)
    on_plateau = problem.free(task) & is_flat & (edges.min(axis=1) < 2)
    moved = np.vstack([axes[on_plateau], on_plateau])
    return problem.solve([task], [np.where(moved, places[edges.argmin(axis=1)], centre)], True) if moved.any() else []


def _past_obstacles(problem: Problem, task: Task, best: Points, status: optimality.Optimality) -> Points:
    """Along a jump, with the factors that would cross it held, and on the scale of the designs nearby."""
    held = {name: best.unit[0, at] for at, name in enumerate(problem.factors) if name in status.at_jumps}
    along = task._replace(pinned={**task.pinned, **held})
    return problem.near(task, best).solve([along], [best.unit], warm=True)[0]


def _more_exact(
    problem: Problem, task: Task, best: Points, status: optimality.Optimality, near: Points
) -> tuple[Points, optimality.Optimality]:
    """A design that is no better to speak of may yet lie nearer to the optimum."""
    if not status.converged and not status.has_descent:
        other = problem.best(task, near.take(near.settled).join(best))
        if (other.unit != best.unit).any() and (again := optimality.checked(problem, task, other)).converged:
            return other, again
    return best, status
