"""An optimum checked apart from the solver, by finite differences of the model, and its shadow prices."""

from itertools import compress
from typing import NamedTuple

import numpy as np

from jaxfilt.engine import compiled
from jaxfilt.engine.compiled import DesignFunction
from jaxfilt.explore.optimize import solver
from jaxfilt.explore.optimize.problem import UNRESOLVED, Points, Problem, Scaling, Task
from jaxfilt.study import factors as factor_tools
from jaxfilt.study.derived import compared_with

STEP, LONGEST_STEP, NEARBY, ACTIVE = 1e-7, 1e-2, 2e-5, 1e-6
CONVERGED, MOST_NOISE = 1e-4, 2e-3  # the second is the most that round-off may add to a derivative
WIDER = 8  # a jump's slope falls in proportion as the step widens
LARGE = 1e6


class Optimality(NamedTuple):
    """How far a design is from the Karush–Kuhn–Tucker conditions, and what its limits and bounds cost."""

    residual: float
    shadow_prices: dict[str, float]
    bound_prices: dict[str, float]
    at_jumps: tuple[str, ...] = ()  # the factors in which the model jumps right beside the design
    is_noisy: bool = False  # whether round-off hides how the objective varies
    has_descent: bool = False  # whether the search around it was still finding better designs

    @property
    def converged(self) -> bool:
        """Whether it has passed every check."""
        return self.residual < CONVERGED and not (self.is_noisy or self.has_descent)


def checked(problem: Problem, task: Task, best: Points) -> Optimality:
    """The residual is the part of the cost's gradient that no active limit or bound accounts for.

    At a kink, gradients from all around the design may be mixed, as in gradient sampling (Burke, Lewis
    and Overton). Those from across a jump may not.
    """
    assert task.objective is not None
    point, value = best.unit[0], float(best.outputs[task.objective.output][0])
    if not np.isfinite(value):
        return Optimality(0.0, {each.output: 0.0 for each in problem.applying(task)}, {})
    scaling, free = problem.scaling(task, reference=value), problem.free(task)
    noise = problem.noise(scaling)
    step = float(np.clip(noise.max() / (CONVERGED / 10), STEP, LONGEST_STEP))
    (residuals,), gradients, jumps = _on_one_branch(problem, point[None], free, scaling, step)
    at_least, at_most = problem.sides(task)
    near = ACTIVE * np.minimum(np.abs(gradients[0, 1:]).max(axis=1, initial=0), 1) + noise[1:] + 100 * solver.INSIDE
    signs = np.array([at_least & (residuals[1:] < near), at_most & (residuals[1:] > -near)]) * [[1.0], [-1.0]]
    bounds = np.array([point < ACTIVE, point > 1 - ACTIVE]) * [[1.0], [-1.0]] * free

    residual, multipliers, bound_multipliers = _multipliers(gradients, signs, bounds)
    if residual > CONVERGED:
        shifts = NEARBY * free * np.random.default_rng(0).uniform(-1, 1, (4 * len(point) + 8, len(point)))
        values, around, _ = _on_one_branch(problem, np.clip(point + shifts, 0, 1), free, scaling, step)
        reach = 2 * NEARBY * np.maximum(np.abs(around), np.abs(gradients)).sum(axis=2) + 1e-8 + 4 * noise
        joined = (np.abs(values - residuals) <= reach)[:, np.append(True, signs.any(axis=0))].all(axis=1)
        sampled = _multipliers(np.vstack([gradients, around[joined]]), signs, bounds)
        if sampled[0] < residual:
            residual, multipliers, bound_multipliers = sampled
    gradient_noise = noise[0] / step
    is_noisy = gradient_noise > MOST_NOISE or _is_swamped(problem, task.objective.output, value)
    residual = max(residual - gradient_noise, 0.0) if step > STEP else residual
    prices = _prices(problem, task, best, scaling, multipliers, bound_multipliers)
    return Optimality(residual, *prices, (*compress(problem.factors, jumps[0]),), bool(free.any() and is_noisy))


def _is_swamped(problem: Problem, output: str, value: float) -> bool:
    """Whether a constant part is so large that the factors make no difference at all."""
    is_level = (np.abs(problem.sample.outputs[output] - value) <= UNRESOLVED * abs(value)).all()
    return bool(is_level and abs(value) > LARGE and problem.program.graph.outputs[output].sources)


def _prices(
    problem: Problem, task: Task, best: Points, scaling: Scaling, multipliers: np.ndarray, bound_multipliers: np.ndarray
) -> tuple[dict[str, float], dict[str, float]]:
    assert task.objective is not None
    point, value = best.unit[0], float(best.outputs[task.objective.output][0])
    # The cost's residual is 0 here, so it rises with the objective as it falls with its reference.
    per_limit = _per_limit(problem, best, scaling)
    per_objective = -per_limit[0] * value
    with np.errstate(divide="ignore", invalid="ignore"):
        # Where two names are compared, the second is the limit.
        others = compared_with(problem.study.model.schema.derived, {name: x[0] for name, x in best.outputs.items()})
        names = [problem.requirements[number].output for _, number in problem.constraints]
        limits = np.array([*map(others.get, names, scaling.limits[len(problem.objectives) :])])
        by_constraint = np.where(multipliers != 0, -multipliers * per_limit[1:] * limits / per_objective, 0)
        by_unit = bound_multipliers / per_objective
    prices = {each.output: 0.0 for each in problem.applying(task)}
    for (_, number), price in zip(problem.constraints, by_constraint, strict=True):
        if task.limits[number] is not None:
            prices[problem.requirements[number].output] += float(price)
    return prices, _bound_prices(problem, point, by_unit, bound_multipliers)


def residuals_at(problem: Problem, points: Points, scaling: Scaling) -> np.ndarray:
    """The cost and the constraints, in a row for each point."""
    task = DesignFunction(
        ("residuals", problem.key),
        lambda scaling, outputs: problem.residuals(outputs, scaling),
        is_tuned=False,
        stays_on_cpu=True,
    )
    return compiled.for_columns(task, scaling, {name: values.T for name, values in points.outputs.items()}).T


def _differences(
    problem: Problem, points: np.ndarray, free: np.ndarray, scaling: Scaling, step: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The residuals, their forward and backward differences, and those steps' lengths, which a bound cuts."""
    shifts = step * np.diag(free)
    up, down = (np.clip(points[:, None] + shift, 0, 1) for shift in (shifts, -shifts))
    values = residuals_at(problem, problem.evaluate(np.vstack([points, *up, *down])), scaling)
    here = values[: len(points)]
    above, below = values[len(points) :].reshape(2, len(points), len(free), -1).transpose(0, 1, 3, 2)
    lengths = np.array([up - points[:, None], points[:, None] - down]).sum(axis=3)[:, :, None]
    changes = np.array([above - here[..., None], here[..., None] - below])
    return here, np.nan_to_num(changes, nan=0.0), lengths * ~np.isnan(changes)


def _gradients(changes: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    return np.nan_to_num(changes.sum(axis=0) / np.maximum(lengths.sum(axis=0), 1e-300))


def linearised(
    problem: Problem, points: np.ndarray, free: np.ndarray, scaling: Scaling
) -> tuple[np.ndarray, np.ndarray]:
    """The residuals, and their central differences, one-sided at a bound. The axes are point, residual and factor."""
    values, changes, lengths = _differences(problem, points, free, scaling, STEP)
    return values, _gradients(changes, lengths)


def _on_one_branch(
    problem: Problem, points: np.ndarray, free: np.ndarray, scaling: Scaling, step: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """`linearised`, from the other side wherever a step crosses a jump; and in which factors one does."""
    values, changes, lengths = _differences(problem, points, free, scaling, step)
    _, wider, spans = _differences(problem, points, free, scaling, WIDER * step)
    rest = np.abs(wider - changes) * lengths / np.maximum(spans - lengths, 1e-300)  # the change at the slope beyond
    expected = 4 * np.maximum(rest, np.abs(changes[::-1])) + CONVERGED * step + 8 * problem.noise(scaling)[:, None]
    is_jump = np.abs(changes) > expected
    is_jump &= spans > 2 * lengths
    return values, _gradients(changes * ~is_jump, lengths * ~is_jump), is_jump.any(axis=(0, 2))


def _multipliers(jacobians: np.ndarray, signs: np.ndarray, bounds: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
    """The KKT residual, and the multipliers of the constraints and of the bounds that make it least."""
    from scipy.optimize import nnls

    count, _, size = jacobians.shape
    norm = max(float(np.abs(jacobians[0, 0]).max()), 1.0)
    by_constraints = (signs[:, None, :, None] * jacobians[:, 1:]).reshape(-1, size)
    by_bounds = (bounds[:, :, None] * np.eye(size)).reshape(-1, size)
    columns = np.vstack([-jacobians[:, 0], by_constraints, by_bounds]).T / norm
    # The last equation makes the shares of the cost's gradients add up to 1.
    shares = np.arange(columns.shape[1]) < count
    amounts, _ = nnls(np.vstack([columns, 100.0 * shares]), np.append(np.zeros(size), 100.0), maxiter=50 * len(shares))
    amounts /= amounts[shares].sum()
    of_constraints, of_bounds = np.split(amounts[count:], [len(by_constraints)])
    multipliers = (of_constraints.reshape(2, count, -1).sum(axis=1) * signs).sum(axis=0)
    return float(np.abs(columns @ amounts).max()), multipliers, (of_bounds.reshape(2, size) * bounds).sum(axis=0)


def _per_limit(problem: Problem, best: Points, scaling: Scaling) -> np.ndarray:
    """Each residual's derivative in its own limit."""
    step = STEP * scaling.scales
    shifted = (scaling._replace(limits=scaling.limits + shift) for shift in (step, -step))
    above, below = (residuals_at(problem, best, each)[0] for each in shifted)
    count = len(problem.objectives)
    return (above - below) / (2 * np.append(step[np.abs(scaling.weights[:count]).argmax()], step[count:]))


def _bound_prices(
    problem: Problem, point: np.ndarray, by_unit: np.ndarray, bound_multipliers: np.ndarray
) -> dict[str, float]:
    prices = {}
    for at, (name, factor) in enumerate(problem.factors.items()):
        if abs(bound_multipliers[at]) > ACTIVE:
            bound = float(factor_tools.within(factor, point[at]))
            prices[name] = float(by_unit[at] * bound / factor_tools.stretch(factor, bound)) if bound else 0.0
    return prices
