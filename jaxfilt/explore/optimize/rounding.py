"""Round an optimum to numbers that an engineer would write down, without breaking a requirement.

An optimum lies on its limits, so rounding each value to the nearest would miss one about half the time. Instead, many
combinations of rounding up and down are evaluated, and the best feasible one is kept. If none will do, the search is
repeated with one more digit.
"""

import math
from collections.abc import Collection
from typing import Any

import numpy as np

from jaxfilt.common import units
from jaxfilt.common.variables import Values, Variable
from jaxfilt.explore.reliability import reliability
from jaxfilt.study import batches, unit_box
from jaxfilt.study.factors import Factor, extremes, levels
from jaxfilt.study.goal import FeasibilityTolerance, violation
from jaxfilt.study.study import Study, goal_outputs, program

DIGITS = range(3, 10)
COMBINATIONS = 256  # how many ways of rounding up or down are tried for each number of digits
MOST_LOSS = 1e-3  # the share of the objective that rounding may cost


def round_design(study: Study, design: Values, names: Collection[str] | None = None) -> dict[str, Any]:
    """Return a design's factors with as few digits as keep it feasible and all but as good. Values are in SI.

    The digits are those in the study's own units. A design that misses a requirement is simply rounded. If
    `names` is given, only those factors are rounded.
    """
    exact = {name: design[name] for name in study.factors}
    random = np.random.default_rng(0)
    count = max(study.model.affordable(COMBINATIONS), 2)
    for digits in DIGITS:
        columns = {}
        for name, factor in study.factors.items():
            value = unit_box.encode_value(factor, exact[name])
            below = above = value
            if not levels(factor) and (names is None or name in names):
                below, above = _find_round_neighbours(factor, study.model.schema.variable(name), value, digits)
            columns[name] = np.where(random.random((count, *factor.shape)) < 0.5, below, above)
            columns[name][0] = value  # the first row is the design itself, to compare the others with
        row = _choose_row(study, columns)
        if row is None:
            continue
        rounded = {}
        for name, factor in study.factors.items():
            rounded[name] = unit_box.decode_values(factor, columns[name][row]).tolist()
        if _keeps_yield(study, exact, rounded):
            return rounded
    return exact


def _find_round_neighbours(factor: Factor, variable: Variable, value: Any, digits: int) -> tuple[Any, Any]:
    """Return the numbers of so many digits just below and just above each element of a value, within its bounds."""
    neighbours = []
    for shown in np.ravel(variable.to_shown(value)).tolist():
        step = 10.0 ** (math.floor(math.log10(abs(shown) or 1)) + 1 - digits)
        steps = round(shown / step, 6)  # so that a value which is round already stays as it is
        neighbours.append([math.floor(steps) * step, math.ceil(steps) * step])
    in_si = np.array(neighbours)
    if variable.shown:
        in_si = units.converter("", variable.shown, variable, variable.shown)(in_si)
    low, high = (factor.low, factor.high) if factor.shape else extremes(factor)
    below, above = (np.clip(column.reshape(factor.shape), low, high) for column in in_si.T)
    return below, above


def _choose_row(study: Study, columns: dict[str, np.ndarray]) -> int | None:
    """Return the row of the best rounded design, or None if each is infeasible or clearly worse than that in row 0."""
    outputs = batches.evaluate_few(program(study), columns, goal_outputs(study))
    count = len(next(iter(columns.values())))
    with np.errstate(all="ignore"):
        violations = np.broadcast_to(violation(study.requirements, outputs, FeasibilityTolerance(), np), count)
    if violations[0] > 0:
        return 1 + int(violations[1:].argmin())
    costs = study.objective.sign * outputs[study.objective.output] if study.objective else np.zeros(count)
    is_allowed = (violations == 0) & ((costs == costs[0]) | (costs <= costs[0] + MOST_LOSS * abs(costs[0])))
    rows = 1 + np.flatnonzero(is_allowed[1:])
    if not len(rows):
        return None
    # Under a least yield, a design that beats the optimum does so by taking more risk. So the nearest one is chosen.
    with np.errstate(invalid="ignore"):
        scores = np.abs(costs[rows] - costs[0]) if study.goal.min_yield else costs[rows]
    return int(rows[scores.argmin()])


def _keeps_yield(study: Study, exact: Values, rounded: Values) -> bool:
    """Tell whether a rounded design reaches the goal's least yield, if there is one and the exact design does."""
    least = study.goal.min_yield
    return not least or reliability(study, rounded).overall >= least or reliability(study, exact).overall < least
