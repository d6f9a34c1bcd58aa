"""The best design that a search has found: refined, checked and priced."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from jaxfilt.common.diagnostics import Diagnostic
from jaxfilt.explore import datasets, simulation
from jaxfilt.explore.optimize import local_search, search
from jaxfilt.explore.optimize.conflict import Conflict
from jaxfilt.explore.optimize.optimality import Optimality
from jaxfilt.explore.optimize.optimum import LocalOptimum, Optimum
from jaxfilt.explore.optimize.problem import Points, Problem, Task
from jaxfilt.explore.reliability import reliability
from jaxfilt.study import factors as factor_tools


def factor_values(problem: Problem, points: Points) -> dict[str, np.ndarray]:
    """The points' factors, as users know them."""
    factors = problem.study.factors
    return {name: factor_tools.named(factors[name], values) for name, values in problem.inputs(points.unit).items()}


def _design(problem: Problem, point: Points) -> dict[str, Any]:
    return {name: values.item() for name, values in factor_values(problem, point).items()}


def _describe_design(problem: Problem, point: Points) -> dict[str, Any]:
    """Return the fields of an `Optimum` that describe one design."""
    study, design = problem.study, _design(problem, point)
    computed = {name: datasets.plain(values[0]) for name, values in point.outputs.items()}
    return {
        "inputs": study.model.design(design),
        "outputs": {name: computed[name] for name in study.outputs},
        "warnings": simulation.warnings_at(study, design, computed),
    }


def best_so_far(problem: Problem, task: Task, best: Points) -> Optimum:
    """Return the best design of a search that was stopped. It is neither refined nor priced."""
    assert task.objective is not None
    study, fields = problem.study, _describe_design(problem, best)
    text = "the search was stopped early, so this is the best design so far, and a better one may well exist."
    fields["warnings"].append(Diagnostic("stopped", task.objective.output, text))
    scatter = reliability(study, _design(problem, best)) if study.tolerances else None
    has_yield = scatter is None or scatter.overall >= (study.goal.min_yield or 0)
    return Optimum(**fields, feasible=problem.is_feasible(task, best) and has_yield, reliability=scatter)


def answer(
    problem: Problem, task: Task, ranked: Points, conflicts: list[Conflict], starts: int, is_global: bool = False
) -> Optimum:
    """The best of the ranked points, refined, checked and priced. They come from this many `starts`."""
    assert task.objective is not None
    best = ranked.take([0])
    if not problem.is_feasible(task, best):
        return Optimum(**_describe_design(problem, best), feasible=False, conflicts=conflicts)
    best, optimality = local_search.refined(problem, task, best, starts)
    ranked = best._replace(settled=np.array([True])).join(ranked.take(slice(1, None)))
    said = _describe_design(problem, best)
    said["warnings"] += _convergence_warnings(task.objective.output, said["outputs"][task.objective.output], optimality)
    if not is_global and starts > 1 and search.reaching(problem, task, ranked) == 1:
        text = "only one start reached the best value, so a better design may exist. Use more starts."
        said["warnings"].append(Diagnostic("one-start", task.objective.output, text))
    return Optimum(
        **said,
        feasible=True,
        shadow_prices=optimality.shadow_prices,
        bound_prices=optimality.bound_prices,
        converged=optimality.converged,
        kkt_residual=optimality.residual,
        optima=[
            LocalOptimum(_design(problem, point), point.outputs[task.objective.output].item(), count)
            for point, count in search.distinct(problem, task, ranked)
        ],
    )


def _convergence_warnings(objective: str, value: float, optimality: Optimality) -> Iterator[Diagnostic]:
    cause = f"the KKT residual is {optimality.residual:.1e}"
    remark = "The design meets the requirements, but a better one may lie near it. Its prices are rough."
    if optimality.is_noisy:
        cause = f"{objective} varies only in its last digits, so round-off hides the best design"
        remark = "Take its constant part out of the model."
    elif optimality.has_descent:
        cause = "it was still finding better designs"
    elif optimality.at_jumps:
        cause = f"the model jumps beside this design, in {', '.join(optimality.at_jumps)}"
    if not optimality.converged:
        yield Diagnostic("not-converged", objective, f"the optimiser has not converged: {cause}. {remark}")
    if math.isinf(value):
        text = f"{objective} is infinite here, so many designs may tie. Narrow the factors' bounds."
        yield Diagnostic("infinite", objective, text)
