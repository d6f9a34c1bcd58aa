"""The best objective for other limits on a requirement. The optimiser's compiled solver serves as it is."""

import math
from typing import Any

import numpy as np

from jaxfilt.explore import datasets
from jaxfilt.explore.optimize import search
from jaxfilt.explore.optimize.answer import factor_values
from jaxfilt.explore.optimize.driver import posed
from jaxfilt.explore.optimize.optimum import Optimum
from jaxfilt.explore.optimize.problem import Problem, Task, unit_points
from jaxfilt.study.goal import Requirement
from jaxfilt.study.study import Study, goal_outputs

MOST_FRONTS, POINTS, STARTS = 2, 9, 4
COSTLY_POINTS, COSTLY_STARTS = 5, 1
BINDING = 1e-4


def fronts(study: Study, optimum: Optimum) -> list[dict[str, Any]]:
    """Each front's variables, for the requirements that cost most."""
    chosen = _costliest(study, optimum)[: 1 if study.model.is_costly else MOST_FRONTS]
    if not chosen:
        return []
    problem, task = posed(study, 0)
    known = unit_points(study, optimum.inputs)
    return [_front(problem, task, known, number, *each) for number, each in enumerate(chosen, 1)]


def _costliest(study: Study, optimum: Optimum) -> list[tuple[Requirement, float]]:
    """Requirements, each with a limit to look around: those in conflict, or that bind, or else the nearest."""
    assert study.objective is not None
    others = [each for each in study.requirements if each.output != study.objective.output]
    if not optimum.feasible:
        reach = {each.requirement: each.attainable for each in optimum.conflicts}
        return [(each, reach[each.text]) for each in others if math.isfinite(reach.get(each.text, math.nan))]
    if math.isinf(optimum.outputs[study.objective.output]):
        return []
    margins = {each: each.margin(optimum.outputs[each.output]) for each in others}
    prices = {each: abs(optimum.shadow_prices.get(each.output, 0.0)) for each in others}
    binding = [each for each in others if margins[each] < BINDING]
    binding = [each for each in binding if prices[each] > BINDING] or binding
    if binding:
        return [(each, each.limit) for each in sorted(binding, key=lambda each: -prices[each])]
    # A limit that doesn't bind begins to at the design's own value.
    nearest = [each for each in sorted(others, key=margins.__getitem__) if math.isfinite(margins[each])][:1]
    return [(each, optimum.outputs[each.output]) for each in nearest]


def _limits(problem: Problem, output: str, centre: float) -> np.ndarray:
    """Limits on either side of `centre`, by steps that suit the kind of output."""
    count = COSTLY_POINTS if problem.study.model.is_costly else POINTS
    steps, seen = np.linspace(-1, 1, count), problem.sample.outputs[output]
    seen = seen[np.isfinite(seen)]
    if problem.study.model.schema.variable(output).high == 1 and 0 < centre < 1:
        odds = centre / (1 - centre) * 4**steps
        return odds / (1 + odds)
    if len(seen) and (seen == seen.round()).all() and abs(centre) < 100:
        return centre + steps * (count // 2)
    if centre and (seen * centre >= 0).all():
        return np.sort(centre * 1.5**steps)
    return centre + steps * ((np.median(np.abs(seen - centre)) if len(seen) else 0.0) or 1.0) / 2


def _front(
    problem: Problem, task: Task, known: np.ndarray, number: int, varied: Requirement, centre: float
) -> dict[str, Any]:
    study, dim = problem.study, f"front{number}"
    limits, at = _limits(problem, varied.output, centre), study.requirements.index(varied)
    tasks = [task._replace(limits=(*task.limits[:at], limit, *task.limits[at + 1 :])) for limit in limits.tolist()]
    if study.model.is_costly:
        bests = search.bests(search.search(problem, tasks, COSTLY_STARTS, known))
    else:
        bests = search.together(problem, tasks, STARTS, known)
    # A design that meets a stricter limit meets this one too.
    pool = bests.join(problem.evaluate(known))
    bests = search.bests([problem.ranked(each, pool) for each in tasks])
    missed = np.array([problem.judge(each, bests)[0][row] for row, each in enumerate(tasks)])
    values = {name: bests.outputs[name] for name in goal_outputs(study)} | factor_values(problem, bests)
    attributes = study.model.schema.variable(varied.output).attributes() | {"requirement": varied.text}
    own = {dim: ((dim,), limits, attributes), f"{dim}_status": datasets.status((dim,), missed)}
    return datasets.described(study, values, dim, prefix=f"{dim}_") | own
