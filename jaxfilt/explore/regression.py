"""Least squares by gradients, with confidence intervals, and a look at what the data can tell apart."""

from collections.abc import Callable, Collection, Hashable, Iterator, Mapping, Sequence
from itertools import starmap
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxfilt.common import monitor
from jaxfilt.common.diagnostics import Diagnostic
from jaxfilt.common.errors import InputError
from jaxfilt.common.variables import Variable
from jaxfilt.engine import compiled, derivatives
from jaxfilt.engine.compiled import DesignFunction
from jaxfilt.explore.sampling import sobol_points

CONFIDENCE = 0.95
DECADES, STARTS, REWEIGHTINGS = 3, 3, 3
NARROW = 0.1  # an interval's width, over its value
COLLINEAR = 0.999  # the correlation beyond which two parameters count as one
NOISE_FLOOR = 1e-7  # of a series' size, so that one which is met exactly can't take all the weight
SYSTEMATIC = 3  # times the noise
SHORTEST_FIRST_STEP = 1e-6
COLLAPSED = 100  # half an interval over its value, from which a parameter that must be positive counts as 0
STIFFNESS = 1e4  # of a limit: the residual that a unit beyond it counts as

NOT_CONVERGED = Diagnostic("not-converged", "", "the fit has not converged. Start nearer, with --set.")
DRIFT = "the residuals drift instead of scattering, so the model misses something."
Predict = Callable[[dict[str, Array]], Sequence[Array]]  # parameters to one array per series


class Parameter(NamedTuple):
    """What may be fitted. One that must be positive moves in its logarithm, unless a `unit` step is given."""

    start: float
    variable: Variable
    unit: float = 0.0
    may_vanish: bool = False  # whether 0 is an ordinary answer, although it has a `unit`

    @property
    def is_logarithmic(self) -> bool:
        return not self.unit and self.variable.low >= 0 and self.start > 0

    @property
    def step(self) -> float:
        """Return how far its value moves for each unit of its place, on a linear scale."""
        return self.unit or abs(self.start) or 1

    def value(self, place: Any, xp: Any = jnp) -> Any:
        """Its value at a place on the scale that it moves on, where the start is 0."""
        return self.start * xp.exp(place) if self.is_logarithmic else self.start + place * self.step

    def bounds(self) -> np.ndarray:
        """The places between which it is valid. An open end is kept clear of."""
        ends = np.array([self.variable.low, self.variable.high], float)
        with np.errstate(divide="ignore"):
            step = self.value(1.0) - self.start
            places = np.log(ends / self.start) if self.is_logarithmic else (ends - self.start) / step
        places += [1e-9 * (self.variable.ends[0] == "("), -1e-9 * (self.variable.ends[1] == ")")]
        return places.clip(-60, 60) if self.is_logarithmic else places


class Estimate(NamedTuple):
    """A value, and its 95 % confidence interval."""

    value: float
    low: float
    high: float


class Solution(NamedTuple):
    """A finished fit. `covariance` is that of the parameters' places."""

    parameters: dict[str, Parameter]
    places: np.ndarray
    covariance: np.ndarray
    quantile: float
    fitted: list[np.ndarray]
    criterion: float  # Akaike's, corrected for a small sample
    warnings: list[Diagnostic]
    worth: float = 1.0  # of a reading, which is less where the residuals drift
    excess: float = -np.inf  # the largest of the limits, which the fit keeps at or below 0

    def values(self, places: np.ndarray | None = None) -> dict[str, float]:
        pairs = zip(self.parameters.items(), self.places if places is None else places, strict=True)
        return {name: float(each.value(place, np)) for (name, each), place in pairs}

    def estimates(self) -> dict[str, Estimate]:
        found = {}
        for at, (name, each) in enumerate(self.parameters.items()):
            with np.errstate(over="ignore"):
                half = self.quantile * np.sqrt(self.covariance[at, at])
                ends = each.value(self.places[at] + half * np.array([0, -1, 1]), np)
            found[name] = Estimate(*np.clip(ends, each.variable.low, each.variable.high).tolist())
        return found

    def without(self, names: Collection[str]) -> "Solution":
        """Hide these parameters and their warnings. The others' intervals still allow for them."""
        kept = np.array([name not in names for name in self.parameters])
        return self._replace(
            parameters={name: parameter for name, parameter in self.parameters.items() if name not in names},
            places=self.places[kept],
            covariance=self.covariance[np.ix_(kept, kept)],
            warnings=[warning for warning in self.warnings if warning.subject not in names],
        )

    def derived(self, function: Callable[[dict[str, float]], float]) -> Estimate:
        """A positive function of the parameters, with its interval by the delta method on its logarithm."""
        value = function(self.values())
        shifted = [function(self.values(self.places + step)) for step in 1e-6 * np.eye(len(self.places))]
        slopes = np.log(np.divide(shifted, value)) / 1e-6
        spread = np.exp(min(self.quantile * np.sqrt(max(slopes @ self.covariance @ slopes, 0)), 700))
        return Estimate(value, float(value / spread), float(value * spread))


def least_squares(
    predict: Predict,
    parameters: Mapping[str, Parameter],
    measured: Sequence[np.ndarray],
    far: bool = False,
    quantities: Sequence[Hashable] = (),
) -> Solution:
    """Fit `predict` to some series, each with a scatter of its own that is estimated too.

    If the start may be `far` from the answer, where the model is flat, a sample around it offers better ones.
    Any arrays that `predict` gives after the series are limits, which the fit keeps at or below 0.
    `quantities` says what each series measures.
    """
    count, data = sum(map(len, measured)), np.concatenate(measured)
    if count <= len(parameters):
        raise InputError(
            f"{count} readings are too few for {len(parameters)} parameters. Give more readings than parameters."
        )
    series = np.repeat(np.arange(len(measured)), [*map(len, measured)])
    sizes = np.array([np.sqrt(np.mean(each**2)) or 1.0 for each in measured])
    with jax.enable_x64():
        problem = _LeastSquares(predict, parameters, data)
        scatter, starts = sizes, problem.starts(sizes[series]) if far else [np.zeros(len(parameters))]
        for _ in range(REWEIGHTINGS if len(measured) > 1 else 1):
            best = min((problem.descend(start, scatter[series]) for start in starts), key=lambda each: each.cost)
            jacobian, predicted = (each[:count] for each in problem.evaluate(best.x))
            excess = problem.evaluate(best.x)[1][count:].max(initial=-np.inf)
            squares = np.bincount(series, (predicted - data) ** 2) / np.bincount(series)
            starts, scatter = [best.x], _scatter(measured, squares, sizes, quantities)
    residuals = np.split((data - predicted) / scatter[series], np.cumsum([*map(len, measured)])[:-1])
    jacobian = jacobian / scatter[series, None]
    solution = _judged(dict(parameters), best.x, jacobian, residuals)
    solution = _linearise_near_zero(solution, jacobian, residuals)
    free = len(parameters) + len(measured)
    criterion = 2 * np.log(scatter[series]).sum() + 2 * free * count / max(count - free - 1, 0.5)
    warnings = solution.warnings + [NOT_CONVERGED] * (best.status <= 0)
    fitted = [predicted[series == at] for at in range(len(measured))]
    return solution._replace(fitted=fitted, criterion=float(criterion), warnings=warnings, excess=float(excess))


def _scatter(
    measured: Sequence[np.ndarray], squares: np.ndarray, sizes: np.ndarray, quantities: Sequence[Hashable]
) -> np.ndarray:
    """Each series' own, but not far below that of others of its quantity, nor below what their rounding hides.

    Or a fit could meet one series exactly, and give it all the weight.
    """
    scatter = np.maximum(np.sqrt(squares), NOISE_FLOOR * sizes)
    for quantity in dict.fromkeys(quantities):
        if len(alike := [at for at, each in enumerate(quantities) if each == quantity]) > 1:
            pooled = sizes[alike] * np.sqrt(np.mean(squares[alike] / sizes[alike] ** 2))
            rounding = _last_digit(np.concatenate([measured[at] for at in alike])) / np.sqrt(12)
            scatter[alike] = np.maximum(scatter[alike], np.maximum(pooled / 2, rounding))
    return scatter


def _last_digit(values: np.ndarray) -> float:
    """The largest power of ten that they are all multiples of, or 0."""
    powers = 10.0 ** (np.floor(np.log10(np.abs(values).max() or 1)) - np.arange(6))
    return next((each for each in powers if np.allclose(values / each, np.round(values / each), 0, 1e-6)), 0.0)


class _LeastSquares:
    def __init__(self, predict: Predict, parameters: Mapping[str, Parameter], data: np.ndarray) -> None:
        def predicted(places: Array) -> tuple[Array, Array]:
            values = {name: each.value(place) for (name, each), place in zip(parameters.items(), places, strict=True)}
            return (joined := jnp.concatenate([*predict(values)])), joined

        self.parameters, self.data = list(parameters.values()), data
        self.bounds = np.array([each.bounds() for each in self.parameters]).T
        # No other fit shares this kernel, as the readings are part of it.
        self._both = DesignFunction(object(), lambda places: derivatives.jacobian(predicted, places, forward=True))
        self.evaluations = 0
        self._last: tuple[bytes, Any] = (b"", None)

    def evaluate(self, places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The Jacobian and the prediction. SciPy asks for them in turn."""
        if self._last[0] != places.tobytes():
            jacobian, predicted = compiled.for_one(self._both, places)
            self.evaluations += 1
            monitor.report("Fitting", self.evaluations)
            self._last = places.tobytes(), (np.nan_to_num(jacobian, posinf=0, neginf=0), predicted)
        return self._last[1]

    def _residuals(self, places: np.ndarray, scatter: np.ndarray) -> np.ndarray:
        predicted, limits = np.split(self.evaluate(places)[1], [len(scatter)])
        return np.clip(np.append((predicted - self.data) / scatter, STIFFNESS * np.maximum(limits, 0)), -1e30, 1e30)

    def _jacobian(self, places: np.ndarray, scatter: np.ndarray) -> np.ndarray:
        jacobian, predicted = self.evaluate(places)
        return jacobian * np.append(1 / scatter, STIFFNESS * (predicted[len(scatter) :] > 0))[:, None]

    def starts(self, scatter: np.ndarray) -> list[np.ndarray]:
        reach = np.array([DECADES * np.log(10) if each.is_logarithmic else 1 for each in self.parameters])
        low, high = np.maximum(self.bounds[0], -reach), np.minimum(self.bounds[1], reach)
        sample = low + (high - low) * sobol_points(len(reach), 2 ** min(3 + len(reach), 6), 0).T
        sample = np.vstack([np.zeros(len(reach)), sample])
        costs = np.array([np.sum(self._residuals(each, scatter) ** 2) for each in sample])
        return [sample[at] for at in np.argsort(costs, kind="stable")[:STARTS] if np.isfinite(costs[at])] or [sample[0]]

    def descend(self, start: np.ndarray, scatter: np.ndarray) -> Any:
        from scipy import optimize

        start = start.clip(self.bounds[0] + 1e-9, self.bounds[1] - 1e-9)
        if not np.isfinite(self._residuals(start, scatter)).all():
            raise InputError(
                "the model gives no number for some readings at its starting values. Start nearer, with --set."
            )
        # SciPy's first step is as long as the start is far from 0, or else 1. A tiny one would pass for convergence.
        origin = start * (np.abs(start).max() < SHORTEST_FIRST_STEP)
        with np.errstate(all="ignore"):
            found = optimize.least_squares(
                lambda moves: self._residuals(origin + moves, scatter),
                start - origin,
                lambda moves: self._jacobian(origin + moves, scatter),
                self.bounds - origin,
                ftol=1e-10,
                gtol=1e-14,
                max_nfev=200,
            )
        found.x = origin + found.x
        return found


def _judged(
    parameters: dict[str, Parameter], places: np.ndarray, jacobian: np.ndarray, residuals: list[np.ndarray]
) -> Solution:
    """Intervals from the Jacobian, whose rows are scaled like the residuals."""
    from scipy import stats

    count, warnings = len(jacobian), []
    worth = np.repeat([_independent_share(each) for each in residuals], [*map(len, residuals)])
    if worth.min() < 1:
        warnings.append(Diagnostic("drift", "", f"{DRIFT} The intervals are widened for that, but are rough."))
    _, singular, directions = np.linalg.svd(jacobian * np.sqrt(worth)[:, None], full_matrices=False)
    variances = 1 / np.maximum(singular, 1e-12 * singular[0] + 1e-100) ** 2
    covariance = (directions.T * variances) @ directions * count / (count - len(places))
    quantile = float(stats.t.ppf((1 + CONFIDENCE) / 2, max(worth.sum() - len(places), 1)))
    solution = Solution(parameters, places, covariance, quantile, [], 0.0, warnings, float(worth.mean()))
    return solution._replace(warnings=[*warnings, *starmap(Diagnostic, _identifiability(solution, jacobian))])


def _linearise_near_zero(solution: Solution, jacobian: np.ndarray, residuals: list[np.ndarray]) -> Solution:
    """Work out the intervals again, on a linear scale for any logarithmic parameter that the data put at 0.

    In logarithms such a parameter has no effect and an endless interval, however closely the data confine it.
    """
    parameters, places = dict(solution.parameters), solution.places.copy()
    linear_jacobian, sinking = jacobian.copy(), []
    for index, (name, parameter) in enumerate(solution.parameters.items()):
        may_be_zero = bool(parameter.variable.holds(0.0))
        relative_half_width = solution.quantile * np.sqrt(solution.covariance[index, index])
        reaches_zero = relative_half_width > (1 if may_be_zero else COLLAPSED)
        if parameter.is_logarithmic and parameter.variable.low == 0 and places[index] < 0 and reaches_zero:
            share_of_start = np.exp(places[index])
            parameters[name] = parameter._replace(unit=parameter.start, may_vanish=True)
            places[index] = max(share_of_start - 1, parameters[name].bounds()[0])
            linear_jacobian[:, index] /= share_of_start
            sinking.append(name)
    if not sinking:
        return solution
    linear = _judged(parameters, places, linear_jacobian, residuals)
    estimates = linear.estimates()
    # A parameter that the data merely don't fix keeps its logarithmic interval, and its warning.
    if all(estimates[name].high < parameters[name].start for name in sinking):
        return linear
    return solution


def _independent_share(residuals: np.ndarray) -> float:
    """What a reading is worth if each residual follows the last, as in a first-order autoregression."""
    following = residuals[1:] @ residuals[:-1] / max(residuals @ residuals, 1e-300)
    is_noise = following < 2.5 / np.sqrt(len(residuals)) and not is_systematic(residuals)
    if is_noise or residuals @ residuals < 0.5 * len(residuals):
        return 1.0
    return max((1 - following) / (1 + following), 3 / len(residuals))


def is_systematic(residuals: np.ndarray) -> bool:
    """Whether they are far larger than the noise, which the steps from one to the next show."""
    return len(residuals) > 3 and np.mean(residuals**2) > SYSTEMATIC**2 * np.mean(np.diff(residuals) ** 2) / 2


def _identifiability(solution: Solution, jacobian: np.ndarray) -> Iterator[tuple[str, str, str]]:
    names, lengths = np.array([*solution.parameters]), np.linalg.norm(jacobian, axis=0)
    is_sensitive = lengths > 1e-8 * max(lengths.max(), 1)
    for name in names[~is_sensitive].tolist():
        yield "unidentifiable", name, f"the readings don't depend on {name} here, so its value means nothing."
    # The share of each parameter's effect that the others can't imitate.
    columns = jacobian[:, is_sensitive] / lengths[is_sensitive]
    own = 1 / np.diag(np.linalg.inv(columns.T @ columns + 1e-12 * np.eye(is_sensitive.sum())))
    collinear = names[is_sensitive][own < 1 - COLLINEAR**2].tolist()
    estimates = solution.estimates()
    widths = {name: _relative_width(solution.parameters[name], estimate) for name, estimate in estimates.items()}
    if all(widths[name] < NARROW for name in collinear):
        collinear = []  # the readings are good enough to part them even so
    if len(collinear) > 1:
        listed = f"{', '.join(collinear[:-1])} and {collinear[-1]}"
        text = f"the data can't tell {listed} apart. Fix one, or add another kind of reading."
        yield "unidentifiable", collinear[0], text
    for at, name in enumerate(estimates):
        if np.abs(solution.parameters[name].bounds() - solution.places[at]).min() < 1e-6:
            yield "at-bound", name, f"{name} is at the end of its range, so the model may not suit the data."
        elif is_sensitive[at] and name not in collinear and widths[name] > 2:
            yield "unidentifiable", name, f"the data hardly fix {name}: its interval is over twice its value."


def _relative_width(parameter: Parameter, estimate: Estimate) -> float:
    """Return the width of an interval over the size of its parameter.

    Every interval is wide beside a value of 0. So where 0 is an ordinary answer and lies in the interval, the size is
    at least half the starting value, which is the only scale that the user has given.
    """
    size = abs(estimate.value)
    is_zero_ordinary = parameter.may_vanish or not (parameter.unit or parameter.is_logarithmic)
    if is_zero_ordinary and estimate.low <= 0 <= estimate.high:
        size = max(size, parameter.step / 2)
    return (estimate.high - estimate.low) / size if size else np.inf
