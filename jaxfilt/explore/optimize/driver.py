"""The best design of a study."""

import math
import time
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import xarray as xr

from jaxfilt.common import monitor, units
from jaxfilt.common.errors import InputError, located, whole_number
from jaxfilt.common.variables import Variable
from jaxfilt.explore.optimize import conflict, population, robust, search
from jaxfilt.explore.optimize.answer import answer, best_so_far
from jaxfilt.explore.optimize.conflict import Conflict
from jaxfilt.explore.optimize.optimum import Optimum
from jaxfilt.explore.optimize.problem import SAMPLE, Incumbent, Points, Problem, Task
from jaxfilt.explore.optimize.seeds import seed_points
from jaxfilt.explore.progress import display
from jaxfilt.explore.reliability import reliability
from jaxfilt.explore.simulation import simulate
from jaxfilt.study.study import Study, need_factors, with_requirements

STARTS, FEWEST_FOR_POPULATION, AGREEING = 256, 32, 0.03
TIME_LIMIT = Variable("", "s", "s", low=0)


@monitor.verb
def optimize(
    study: Study,
    *,
    require: Sequence[str] = (),
    starts: int | None = None,
    seed: int = 0,
    seeds: xr.Dataset | None = None,
    max_time: float | str | None = None,
    progress: bool | None = None,
) -> Optimum:
    """Find the design that best meets the study's goal.

    If the goal has a `min_yield`, the design reaches it under the study's tolerances.

    Parameters
    ----------
    study
        The study, from `load` or `Study`.
    require
        Requirements, such as ``"life >= 80 h"``, that replace the study's on the same outputs or add to them.
    starts
        How many starts the solver takes at once. By default 256, or 16 for a model that steps through time.
    seed
        Fixes the random choices, and so the answer.
    seeds
        A sweep, or another result with designs in it. Its best designs join the starts, as the study's own design does,
        and the answer is never worse than they are.
    max_time
        Stop after so many seconds, which may be text such as "2 min", and return the best design so far with a warning.
        Compiling is not cut short.
    progress
        Whether to show progress on standard error. By default, a terminal shows it.

    Returns
    -------
    Optimum
        The best design or, if none is feasible, the one that violates the requirements least.

    Examples
    --------
    >>> from jaxfilt import Factor, Goal
    >>> def can(x):
    ...     return {"steel": x["r"] ** 2 + x["r"] * x["h"], "capacity": x["r"] ** 2 * x["h"]}
    >>> goal = Goal(minimize="steel", require=["capacity >= 2"])
    >>> study = Study(can, {"r": Factor(0.5, 2.5), "h": Factor(1, 4)}, goal)
    >>> best = optimize(study, starts=8)
    >>> round(best.inputs["r"], 6), round(best.inputs["h"], 6), best.converged
    (1.0, 2.0, True)
    """
    started, study = time.monotonic(), with_requirements(study, require)
    seconds = math.inf if max_time is None else units.quantity("max_time", max_time, TIME_LIMIT, bare_is_si=True)
    starts = whole_number("starts", study.model.affordable(STARTS) if starts is None else starts, 1, SAMPLE)
    with display("Optimising", "steps", progress):
        problem, task = posed(study, seed)
        known, incumbent = seed_points(study, seeds), Incumbent(problem, task)
        problem.seeds(task, 1, known)  # shows it the given designs
        try:
            with monitor.time_limit(seconds - (time.monotonic() - started)):
                return _optimum(problem, task, starts, known, seed)._of(study)
        except monitor.Cancelled:
            with monitor.uncancellable():
                return best_so_far(problem, task, incumbent.best())._of(study)


def _optimum(problem: Problem, task: Task, starts: int, known: np.ndarray | None, seed: int) -> Optimum:
    study, reached = problem.study, _searched(problem, task, starts, known, seed)
    if problem.judge(task, reached)[0][0] == np.inf:
        with located("every design tried is invalid, as the study's own is"):
            simulate(study)  # which names the cause, if the model knows it
        raise InputError("every design tried is invalid: the model gives NaN there. Check the factors' bounds.")
    conflicts: list[Conflict] = []
    if not problem.is_feasible(task, reached):
        conflicts, reached = conflict.explain(problem, task, reached)
        if problem.is_feasible(task, reached):  # the explanation can stumble on a feasible design
            reached = reached.join(*search.search(problem, [task], starts, problem.ranked(task, reached).unit))
    reached = problem.ranked(task, reached)
    if study.goal.min_yield and problem.is_feasible(task, reached):
        return robust.optimum(problem, task, reached, seed)
    best = answer(problem, task, reached, conflicts, starts, is_global=population.are_few(problem, [task]))
    if study.tolerances:
        best = replace(best, reliability=reliability(study, {name: best.inputs[name] for name in study.factors}))
    return best


def _searched(problem: Problem, task: Task, starts: int, known: np.ndarray | None, seed: int) -> Points:
    """Where few starts agree on the best value, there are many optima, and a population looks for better ones."""
    (reached,) = search.search(problem, [task], starts, known)
    is_agreed = search.reaching(problem, task, reached) > max(AGREEING * starts, 2)
    if is_agreed or starts < FEWEST_FOR_POPULATION or population.are_few(problem, [task]):
        return reached
    (ends,) = problem.solve([task], [unit := population.evolved(problem, task, starts / STARTS, seed)], warm=True)
    pairs = (ends.take([at]).join(problem.evaluate(unit[[at]])) for at in range(len(unit)))
    evolved = search.bests([problem.ranked(task, pair) for pair in pairs])
    return problem.ranked(task, reached.join(search.descended(problem, task, evolved, len(unit), starts)))


def need_goal(study: Study) -> None:
    """Refuse a study that has nothing to optimise."""
    need_factors(study, "optimise")
    if study.objective is None:
        raise InputError("the goal has no objective. Give it an output to minimize or to maximize.")


def posed(study: Study, seed: int) -> tuple[Problem, Task]:
    """The study's own goal as a problem and its one task."""
    need_goal(study)
    assert study.objective is not None
    problem = Problem(study, [study.objective.output], study.requirements, whole_number("seed", seed, 0, 2**63 - 1))
    return problem, Task(study.objective, tuple(each.limit for each in study.requirements))


def compile_solver(study: Study) -> None:
    """Get the solver ready for `optimize`, by running one start."""
    problem, task = posed(study, 0)
    problem.solve([task], [problem.seeds(task, 1)], warm=True)
