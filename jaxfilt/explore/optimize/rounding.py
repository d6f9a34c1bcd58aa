"""Round an optimum to numbers that an engineer would write down, without breaking a requirement.

An optimum lies on its limits, so rounding each value to the nearest would miss one about half the time. Instead, many
combinations of rounding up and down are evaluated, and the nearest feasible one is kept. If none will do, the search is
repeated with one more digit.
"""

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
MOST_STEPS = 6  # how far from the design a value may be taken, in units of its last digit
COMBINATIONS = 1024  # how many ways of rounding up or down are tried for each number of digits
MOST_LOSS = 1e-3  # the share of the objective that rounding may cost


def round_design(study: Study, design: Values, names: Collection[str] | None = None) -> dict[str, Any]:
    """Return a design's factors with as few digits as keep it feasible and almost as good. Values are in SI.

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
            columns[name] = np.full((count, *factor.shape), value)
            if not levels(factor) and (names is None or name in names):
                # Half the designs take the nearest round numbers. The rest go further, to get into a narrow wedge.
                offsets = random.integers(-MOST_STEPS, MOST_STEPS + 2, (count, *factor.shape))
                offsets[: count // 2 + 1] %= 2
                columns[name] = _step_from(factor, study.model.schema.variable(name), value, digits, offsets)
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


def _step_from(factor: Factor, variable: Variable, value: Any, digits: int, offsets: np.ndarray) -> np.ndarray:
    """Return numbers of so many digits near a value, within a factor's bounds.

    An offset of 0 gives the value rounded down, 1 gives it rounded up, and each other offset is one last digit further.
    """
    shown = variable.to_shown(value)
    step = 10.0 ** (np.floor(np.log10(np.where(shown == 0, 1, abs(shown)))) + 1 - digits)
    steps = np.round(shown / step, 6)  # so that a value which is round already stays as it is
    numbers = np.where(offsets == 1, np.ceil(steps), np.floor(steps) + offsets) * step
    if variable.shown:
        numbers = units.converter("", variable.shown, variable, variable.shown)(numbers)
    low, high = (factor.low, factor.high) if factor.shape else extremes(factor)
    return np.clip(numbers, low, high)


def _choose_row(study: Study, columns: dict[str, np.ndarray]) -> int | None:
    """Return the row of the design nearest to row 0 that is feasible and almost as good, or None if none is.

    If the design in row 0 is infeasible, any other will do.
    """
    outputs = batches.evaluate_few(program(study), columns, goal_outputs(study))
    count = len(next(iter(columns.values())))
    with np.errstate(all="ignore"):
        violations = np.broadcast_to(violation(study.requirements, outputs, FeasibilityTolerance(), np), count)
    distances = np.zeros(count)
    for column in columns.values():
        changes = abs(column - column[0]) / np.where(column[0] == 0, 1, abs(column[0]))
        distances += changes.reshape(count, -1).sum(axis=1)
    is_allowed = np.ones(count, bool)
    if violations[0] == 0:
        costs = study.objective.sign * outputs[study.objective.output] if study.objective else np.zeros(count)
        is_as_good = (costs == costs[0]) | (costs <= costs[0] + MOST_LOSS * abs(costs[0]))
        is_allowed = (violations == 0) & is_as_good
    rows = 1 + np.flatnonzero(is_allowed[1:])
    return int(rows[distances[rows].argmin()]) if len(rows) else None


def _keeps_yield(study: Study, exact: Values, rounded: Values) -> bool:
    """Tell whether a rounded design reaches the goal's least yield, if there is one and the exact design does."""
    least = study.goal.min_yield
    return not least or reliability(study, rounded).overall >= least or reliability(study, exact).overall < least
