"""Families of optima, solved together: a Pareto front, and the optimum as an input changes."""

import json
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from jaxfilt.common import monitor
from jaxfilt.common.diagnostics import Diagnostic, as_attributes
from jaxfilt.common.errors import InputError, located, quoted, whole_number
from jaxfilt.common.names import normalised
from jaxfilt.explore import datasets
from jaxfilt.explore.columns import suited_column
from jaxfilt.explore.datasets import unitless
from jaxfilt.explore.directions import Direction, traded
from jaxfilt.explore.optimize.answer import factor_values
from jaxfilt.explore.optimize.driver import need_goal, posed
from jaxfilt.explore.optimize.front import Front
from jaxfilt.explore.optimize.local_search import refined
from jaxfilt.explore.optimize.problem import SAMPLE, Points, Problem
from jaxfilt.explore.optimize.search import bests, together
from jaxfilt.study import factors as factor_tools
from jaxfilt.study.factors import Factor
from jaxfilt.study.goal import Requirement
from jaxfilt.study.study import Study, altered, check_given, need_factors, with_outputs, with_requirements

SCAN_STARTS = 64
MOST_POINTS = 2000


@monitor.verb
def pareto(
    study: Study,
    outputs: Sequence[str] | Mapping[str, Direction | None],
    *,
    points: int = 40,
    require: Sequence[str] = (),
    starts: int = 8,
    seed: int = 0,
) -> xr.Dataset:
    """Find the feasible designs in which one output can improve only if another worsens.

    Each point optimises one output under limits on the others.

    Parameters
    ----------
    study
        The study, from `load` or `Study`.
    outputs
        Two or three outputs, with "min" or "max" where the goal doesn't give a direction.
    points
        The most points on the front.
    require
        Requirements, such as ``"life >= 80 h"``, that replace the study's on the same outputs or add to them.
    starts
        How many starts each point gets.
    seed
        Fixes the random choices, and so the answer.

    Returns
    -------
    xarray.Dataset
        The designs along `point`, in order of the first output. It is empty if none is feasible.

    Examples
    --------
    >>> from jaxfilt import Factor, Goal
    >>> def can(x):
    ...     return {"steel": x["r"] ** 2 + x["r"] * x["h"], "capacity": x["r"] ** 2 * x["h"]}
    >>> goal = Goal(minimize="steel", require=["capacity >= 2"])
    >>> study = Study(can, {"r": Factor(0.5, 2.5), "h": Factor(1, 4)}, goal)
    >>> pareto(study, ["steel", "capacity"], points=2)["capacity"].values.round(3)
    array([ 2., 25.])
    """
    study = with_outputs(with_requirements(study, require), outputs)
    need_factors(study, "trade")
    with located("outputs"):
        if len(objectives := traded(study, outputs)) not in (2, 3):
            raise InputError(f"a front has two or three outputs, and there are {len(objectives)}.")
    points = whole_number("points", points, len(objectives), MOST_POINTS)
    starts = whole_number("starts", starts, 1, SAMPLE)
    limited = [Requirement(name, "<=" if sign > 0 else ">=", 0.0, name) for name, sign in objectives]
    problem = Problem(study, [], [*study.requirements, *limited], whole_number("seed", seed, 0, 2**63 - 1))
    front = Front(problem, objectives).found(points, starts)
    attributes = _attributes(study, "pareto", traded=json.dumps([each.output for each in objectives]))
    return xr.Dataset(_described(problem, front, "point"), attrs=attributes)


@monitor.verb
def scan(
    study: Study,
    name: str,
    values: Sequence[Any],
    *,
    require: Sequence[str] = (),
    starts: int | None = None,
    seed: int = 0,
) -> xr.Dataset:
    """Find the optimum for each of some values of an input.

    Parameters
    ----------
    study
        The study, from `load` or `Study`.
    name
        The input.
    values
        Its values, in SI or in your own model's units, or the names of its options.
    require
        Requirements, such as ``"life >= 80 h"``, that replace the study's on the same outputs or add to them.
    starts
        How many starts each optimum gets. By default, 64.
    seed
        Fixes the random choices, and so the answer.

    Returns
    -------
    xarray.Dataset
        The designs along that input. Where `feasible` is false, the design is the one that violates the requirements
        least.

    Examples
    --------
    >>> from jaxfilt import Factor, Goal
    >>> def can(x):
    ...     return {"steel": x["r"] ** 2 + x["r"] * x["h"], "capacity": x["r"] ** 2 * x["h"]}
    >>> goal = Goal(minimize="steel", require=["capacity >= 2"])
    >>> study = Study(can, {"r": Factor(0.5, 2.5), "h": Factor(1, 4)}, goal)
    >>> scan(study, "r", [1, 2], starts=4)["h"].values.round(3)
    array([2., 1.])
    """
    need_goal(study := with_requirements(study, require))
    with located(f"values of {quoted(name := normalised(name))}"):
        if np.ndim(values) != 1 or not 0 < len(values) <= MOST_POINTS:
            raise InputError(f"give a list of 1 to {MOST_POINTS:,} values.")
        scanned = Factor(values=suited_column(study, name, values).tolist())
    check_given(study, {name: scanned.values[0]})
    problem, task = posed(altered(study, f"scan of {name}", factors=study.factors | {name: scanned}), seed)
    places = factor_tools.to_unit(problem.factors[name], factor_tools.listed(scanned), np)
    tasks = [task._replace(pinned={name: place}) for place in places.tolist()]
    starts = whole_number("starts", study.model.affordable(SCAN_STARTS) if starts is None else starts, 1, SAMPLE)
    found = together(problem, tasks, starts)
    feasible, ends, converged = problem.judge(task, found)[0] == 0, [], []
    for at, each in enumerate(tasks):
        end, status = refined(problem, each, found.take([at]), starts) if feasible[at] else (found.take([at]), None)
        ends.append(end)
        converged.append(bool(status and status.converged))
    flags = {
        "feasible": unitless(name, feasible, "whether the design meets every requirement"),
        "converged": unitless(name, np.array(converged), "whether it has passed the checks for an optimum too"),
    }
    variables = datasets.beside(_described(problem, bests(ends), name), flags)
    return xr.Dataset(variables, attrs=_attributes(problem.study, "scan", scanned=name))


def _described(problem: Problem, points: Points, dim: str) -> dict[str, Any]:
    outputs = {name: points.outputs[name] for name in problem.study.outputs}
    return datasets.described(problem.study, outputs | factor_values(problem, points), dim)


def _attributes(study: Study, kind: str, **more: Any) -> dict[str, Any]:
    nominal = Diagnostic("nominal", "min_yield", "these designs are nominal: only optimize and run hold min_yield.")
    warnings = as_attributes([nominal] * bool(study.goal.min_yield))
    return datasets.attributes(study, kind, outputs=json.dumps(study.outputs), **warnings, **more)
