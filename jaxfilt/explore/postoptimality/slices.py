"""Compute slices: the goal's outputs over each pair of factors, with the other factors held at one design."""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np
import xarray as xr

from jaxfilt.common.variables import Values
from jaxfilt.explore import datasets
from jaxfilt.explore.datasets import DatasetVariable
from jaxfilt.study import batches, unit_box
from jaxfilt.study.factors import Factor
from jaxfilt.study.goal import FeasibilityTolerance, violation
from jaxfilt.study.study import Study, goal_outputs, inequalities, program

DESIGNS = 2**15  # how many designs may be evaluated for all the grids over pairs of factors together
MOST_FACTORS = 8
FEWEST_POINTS, MOST_POINTS = 13, 81  # the limits on the number of values along each factor of a grid


def compute_slices(study: Study, design: Values, indices: xr.Dataset) -> list[dict[str, DatasetVariable]]:
    """Evaluate the goal's outputs on a grid over each pair of important factors, with the rest held at `design`.

    Return the Dataset variables of each such grid, or slice. A study with one factor has one slice, along that factor.
    An array factor is never varied, and keeps its value in `design`.
    """
    names = _choose_factors(study, indices)
    if not names:
        return []
    pairs = list(combinations(names, min(len(names), 2)))
    return compute_grids(study, design, pairs)


def compute_grids(study: Study, design: Values, pairs: Sequence[Sequence[str]]) -> list[dict[str, DatasetVariable]]:
    """Evaluate the goal's outputs on a grid over each of `pairs`, which name one or two factors that aren't arrays."""
    names = {name for pair in pairs for name in pair}
    points = int(np.clip((study.model.affordable(DESIGNS) / len(pairs)) ** 0.5, FEWEST_POINTS, MOST_POINTS))
    centre = {name: unit_box.encode_value(factor, design[name]) for name, factor in study.factors.items()}
    axes = {name: _choose_axis_values(study.factors[name], centre[name], points) for name in names}
    slices = []
    for number, pair in enumerate(pairs, 1):
        slices.append(_compute_slice(study, number, centre, {name: axes[name] for name in pair}))
    return slices


def _choose_factors(study: Study, indices: xr.Dataset) -> list[str]:
    """Return the scalar factors with the largest total Sobol index for any goal output, in the study's order."""
    importance = indices["total"].reindex(output=goal_outputs(study)).fillna(0).max("output")
    names = [name for name, factor in study.factors.items() if factor.points > 1 and not factor.shape]
    kept = sorted(names, key=lambda name: -importance.sel(factor=name).item())[:MOST_FACTORS]
    return [name for name in names if name in kept]


def _choose_axis_values(factor: Factor, centre: float, points: int) -> np.ndarray:
    """Return evenly spaced values of a factor, with the one nearest to `centre` replaced by `centre` itself."""
    if factor.values:
        count = min(points, factor.points)
        values = unit_box.from_unit_clipped(factor, (np.arange(count) + 0.5) / count)
    else:
        finer = replace(factor, points=points)
        values = unit_box.grid_values(finer, np.arange(finer.points))
    unit = unit_box.to_unit(factor, values, np)
    nearest = np.abs(unit - unit_box.to_unit(factor, centre, np)).argmin()
    values[nearest] = centre
    return values


def _compute_slice(
    study: Study, number: int, centre: Values, axes: dict[str, np.ndarray]
) -> dict[str, DatasetVariable]:
    """Evaluate the goal's outputs on the grid of `axes`, with the other factors at `centre`."""
    grids = dict(zip(axes, np.meshgrid(*axes.values(), indexing="ij"), strict=True))
    shape = tuple(map(len, axes.values()))
    columns = {name: np.broadcast_to(value, (math.prod(shape), *np.shape(value))) for name, value in centre.items()}
    columns |= {name: grid.ravel() for name, grid in grids.items()}
    flat_outputs = batches.evaluate_few(program(study), columns, goal_outputs(study))
    outputs = {name: values.reshape(shape) for name, values in flat_outputs.items()}
    # Ignore equality requirements when marking grid points as feasible. Each holds only along a line, which the grid
    # would almost never hit.
    with np.errstate(over="ignore"):
        violations = violation(inequalities(study), outputs, FeasibilityTolerance(), np)
    variables = datasets.describe_variables(study, outputs, *axes, prefix=f"slice{number}_")
    variables[f"slice{number}_status"] = datasets.describe_status(tuple(axes), violations)
    for name, values in axes.items():
        variables[name] = datasets.describe_map_axis(study, name, study.factors[name], values)
    return variables
