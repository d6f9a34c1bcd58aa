"""The designs that a user hands to the optimiser as starts, from any result that holds designs."""

import math
from collections.abc import Iterator

import numpy as np
import xarray as xr

from jaxfilt.common.errors import InputError, located
from jaxfilt.explore.columns import design_columns
from jaxfilt.explore.optimize.problem import unit_points
from jaxfilt.study.goal import FeasibilityTolerance, violation
from jaxfilt.study.study import Study, goal_outputs

SUMMARY_LISTS = ("best_", "feasible_", "pareto_", "closest_")  # the prefixes of the designs that a summary names
MOST_EVALUATED = 2**14  # of a larger table, only the best by its stored outputs are computed again
ROWS_AT_ONCE = 2**22


def seed_points(study: Study, seeds: xr.Dataset | None) -> np.ndarray | None:
    """Return a result's designs as rows in the unit box. A factor that it lacks keeps the study's value."""
    if seeds is None:
        return None
    if not isinstance(seeds, xr.Dataset):
        raise InputError("seeds must be the Dataset that sweep returns. For a random seed, use seed.")
    is_summary = "best_design" in seeds
    with located("seeds"):
        tables = list(_summary_lists(study, seeds)) if is_summary else [_leading_designs(study, seeds)]
        points = [_in_unit_box(study, table) for table in tables]
    return np.concatenate(points)


def _summary_lists(study: Study, summary: xr.Dataset) -> Iterator[dict[str, np.ndarray]]:
    for prefix in SUMMARY_LISTS:
        if f"{prefix}design" in summary:
            names = [name for name in study.factors if prefix + name in summary]
            yield {name: np.atleast_1d(summary[prefix + name].values) for name in names}


def _leading_designs(study: Study, table: xr.Dataset) -> dict[str, np.ndarray]:
    """Return the factors' columns in a table with a value for each design, such as a sweep that kept all of them."""
    names = [name for name in study.factors if name in table.variables]
    if not names:
        return {}
    dims = [str(dim) for dim in table.dims if any(dim in table[name].dims for name in names)]
    shape = [table.sizes[dim] for dim in dims]
    if math.prod(shape) > MOST_EVALUATED:
        rows = np.unravel_index(_best_rows(study, table, dims), shape)
        chosen = {dim: xr.Variable("seed", places) for dim, places in zip(dims, rows, strict=True)}
        # Reading by such scattered rows is slow on a file, and the factors' columns are the small part of it.
        table = table[names].load().isel(chosen)
    variables = {name: table[name].variable.to_base_variable() for name in names}
    coordinates = {name: variable for name, variable in variables.items() if name in dims}
    factors_alone = xr.Dataset({name: variables[name] for name in names if name not in coordinates}, coordinates)
    return design_columns(study, factors_alone)


def _best_rows(study: Study, table: xr.Dataset, dims: list[str]) -> np.ndarray:
    """Rank a long table by its stored outputs, a part at a time, and return the flat indices of its best designs."""
    assert study.objective is not None
    outputs = goal_outputs(study)
    if missing := [name for name in outputs if name not in table.variables]:
        raise InputError(
            f"it has over {MOST_EVALUATED:,} designs, and no {missing[0]} to rank them by. Select fewer designs, or "
            "sweep this study again."
        )
    per_slice = math.prod(table.sizes[dim] for dim in dims[1:])
    step = max(ROWS_AT_ONCE // per_slice, 1)
    rows, scores = np.empty(0, int), np.empty((2, 0))
    for first in range(0, table.sizes[dims[0]], step):
        part = table.isel({dims[0]: slice(first, first + step)})
        sizes = {dim: part.sizes[dim] for dim in dims}
        stored = {name: part[name].variable.set_dims(sizes).values.ravel() for name in outputs}
        cost = study.objective.sign * stored[study.objective.output]
        with np.errstate(all="ignore"):
            missed = violation(study.requirements, stored, FeasibilityTolerance(), np)
        rows = np.append(rows, first * per_slice + np.arange(len(cost)))
        scores = np.hstack([scores, [cost, missed]])
        best = np.lexsort(scores)[:MOST_EVALUATED]
        rows, scores = rows[best], scores[:, best]
    return rows


def _in_unit_box(study: Study, columns: dict[str, np.ndarray]) -> np.ndarray:
    if not columns:
        raise InputError(
            f"it has none of the study's factors ({', '.join(study.factors)}). Give a sweep of this study."
        )
    count = len(next(iter(columns.values())))
    designs = {name: columns.get(name, np.full(count, study.inputs[name])) for name in study.factors}
    points = unit_points(study, designs)
    return points[np.isfinite(points).all(axis=1)]
