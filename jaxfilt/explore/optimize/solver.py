"""The way from each of many starts to a local optimum in the unit box.

Adam on an augmented Lagrangian crosses kinks and poor scaling to a good neighbourhood. Sequential quadratic programming
(SQP), with an exact penalty and a trust region, then settles the digits.

Both loop on the host. Each pass asks for the model's values and Jacobian at every start that is still moving, and then
takes a step that knows nothing of the model. Adam's is a few lines of NumPy. That of SQP is a compiled function of one
start, which serves every problem with the same numbers of factors and constraints.
"""

import math
from collections.abc import Callable
from functools import cache, partial
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxfilt.engine import compiled
from jaxfilt.engine.compiled import DesignFunction
from jaxfilt.explore.optimize import quadratic

ADAM_STEPS, STEPS_PER_ROUND, AUGMENTATION = 60, 10, 16.0
FIRST_RATE, LAST_RATE, GRADIENT_MEMORY, SQUARE_MEMORY = 0.08, 0.004, 0.7, 0.9
MOST_STEPS, LARGEST_RADIUS = 200, 0.3
FIRST_PENALTY, PENALTY_GROWTH, LARGEST_PENALTY = 10.0, 4.0, 1e5
INSIDE = 1e-12  # an inequality is aimed this far inside its limit, so that round-off leaves it met
ROUND_OFF = 1e-15
STEP_BLOCK = 32

# Takes a point for each of some starts, and their numbers. Gives a table over residual, column and start, in which the
# first residual is the cost and the rest are the constraints. Its last column has their values, and the others their
# derivatives.
Linearise = Callable[[np.ndarray, np.ndarray], np.ndarray]


class Start(NamedTuple):
    """A first point, and which of its coordinates may move and which constraints must be at least or at most 0.

    On the host, each field has the starts along its last axis.
    """

    point: Any
    free: Any
    at_least: Any
    at_most: Any
    noise: Any  # the round-off in the cost, then in each constraint


def active_residuals(values: Array, at_least: Array, at_most: Array) -> Array:
    """Return the cost and the constraints as the solver aims at them. A constraint that doesn't apply is 0."""
    constraints = values[1:] - INSIDE * (1.0 * at_least - at_most)
    return jnp.concatenate([values[:1], jnp.where(at_least | at_most, constraints, 0)])


def solve(linearise: Linearise, starts: Start, is_warm: bool, reached: np.ndarray) -> np.ndarray:
    """Move each start to a local optimum, and return whether its steps had died away.

    The points go into `reached`, which is up to date even if the solver is cancelled. A start that `is_warm` is near an
    optimum already, so that Adam would only disturb it.
    """
    reached[:] = starts.point
    if not is_warm:
        _descend_by_adam(linearise, starts, reached)
    return _settle_by_sqp(linearise, starts, reached)


def _descend_by_adam(linearise: Linearise, starts: Start, valid: np.ndarray) -> None:
    """Run projected Adam on the augmented Lagrangian of Powell, Hestenes and Rockafellar.

    `valid` is kept at the last point at which the model had an answer.
    """
    point, every_start = starts.point, np.arange(starts.point.shape[-1])
    multipliers, mean_gradient, mean_square = (
        np.zeros(starts.at_least.shape),
        np.zeros(point.shape),
        np.zeros(point.shape),
    )
    for number in range(ADAM_STEPS):
        table = linearise(point, every_start)
        jacobian, values = table[:, :-1], table[:, -1]
        with np.errstate(all="ignore"):
            moved = multipliers - AUGMENTATION * values[1:]
            updated = np.where(np.where(moved > 0, starts.at_least, starts.at_most), moved, 0)
            gradient = jacobian[0] - np.where(updated[:, None] == 0, 0, updated[:, None] * jacobian[1:]).sum(axis=0)
            is_finite = np.isfinite(values).all(axis=0) & np.isfinite(gradient).all(axis=0)
            gradient = np.where(is_finite, gradient, 0)
            mean_gradient = GRADIENT_MEMORY * mean_gradient + (1 - GRADIENT_MEMORY) * gradient
            mean_square = SQUARE_MEMORY * mean_square + (1 - SQUARE_MEMORY) * gradient**2
            size = np.sqrt(mean_square / (1 - SQUARE_MEMORY ** (number + 1))) + 1e-8
            direction = mean_gradient / (1 - GRADIENT_MEMORY ** (number + 1)) / size
        rate = LAST_RATE + (FIRST_RATE - LAST_RATE) * (1 + math.cos(math.pi * number / ADAM_STEPS)) / 2
        # From an invalid region, go halfway back to the last valid point.
        following = np.where(is_finite, np.clip(point - rate * direction, 0, 1), (point + valid) / 2)
        np.copyto(valid, point, where=is_finite)
        if (number + 1) % STEPS_PER_ROUND == 0:
            multipliers = np.where(is_finite, updated, multipliers)
        point = following


def _settle_by_sqp(linearise: Linearise, starts: Start, reached: np.ndarray) -> np.ndarray:
    """Take SQP steps from the points in `reached` until each start has settled or run out of steps."""
    (size, count), constraints = reached.shape, len(starts.at_least)
    packing = _packing(size, constraints)
    task = DesignFunction(("sqp step", size, constraints), partial(_packed_step, packing), STEP_BLOCK, False, True)
    state = np.repeat(packing.pack(_first_iterate(size, constraints), np)[:, None], count, axis=1)
    state[packing.places["point"]] = reached
    settings = np.vstack(starts[1:]).astype(float)
    moving, settled = np.arange(count), np.zeros(count, bool)
    for _ in range(MOST_STEPS):
        trial = np.clip(state[packing.places["point"]] + state[packing.places["step"]], 0, 1)
        state = compiled.for_columns(task, (), (state, settings, trial, linearise(trial, moving)))
        reached[:, moving] = np.where(settings[:size], state[packing.places["point"]], reached[:, moving])
        (is_settled,) = state[packing.places["settled"]] != 0
        if is_settled.any():
            settled[moving[is_settled]] = True
            moving, state, settings = moving[~is_settled], state[:, ~is_settled], settings[:, ~is_settled]
        if not len(moving):
            break
    return settled


def _violations(constraints: Array, start: Start) -> Array:
    return jnp.maximum(-constraints, 0) * start.at_least + jnp.maximum(constraints, 0) * start.at_most


class _Iterate(NamedTuple):
    point: Array
    values: Array
    jacobian: Array
    hessian: Array
    radius: Array
    step: Array  # to be tried next
    multipliers: Array
    weights: Array  # of the constraints in the merit function
    penalty: Array  # the most that a multiplier may be. It grows for as long as a constraint stays out of reach
    corrected: Array  # whether the step has had its second-order correction
    settled: Array
    tries: Array


def _first_iterate(size: int, constraints: int) -> _Iterate:
    blank = _Iterate._make([0.0] * len(_Iterate._fields))
    fields: dict[str, Any] = {
        "point": np.zeros(size),
        "values": np.zeros(constraints + 1),
        "jacobian": np.zeros((constraints + 1, size)),
        "hessian": np.eye(size),
        "radius": 0.1,
        "step": np.zeros(size),
        "multipliers": np.zeros(constraints),
        "weights": np.zeros(constraints),
        "penalty": FIRST_PENALTY,
    }
    return blank._replace(**fields)


class _Packing(NamedTuple):
    """Where each field of an `_Iterate` lies in one flat array, which passes between host and kernel far sooner."""

    shapes: dict[str, tuple[int, ...]]
    places: dict[str, slice]

    def pack(self, state: _Iterate, xp: Any) -> Any:
        return xp.concatenate([xp.ravel(xp.asarray(field, float)) for field in state])

    def unpack(self, packed: Array) -> _Iterate:
        fields = {name: packed[place].reshape(self.shapes[name]) for name, place in self.places.items()}
        return _Iterate(**fields | {name: fields[name] != 0 for name in ("corrected", "settled")})


@cache
def _packing(size: int, constraints: int) -> _Packing:
    shapes = {name: np.shape(field) for name, field in _first_iterate(size, constraints)._asdict().items()}
    places, start = {}, 0
    for name, shape in shapes.items():
        places[name] = slice(start, start + math.prod(shape))
        start = places[name].stop
    return _Packing(shapes, places)


def _packed_step(packing: _Packing, _: Any, arguments: tuple[Array, Array, Array, Array]) -> Array:
    packed, settings, trial, table = arguments
    size, constraints = len(trial), len(table) - 1
    free, at_least, at_most, noise = jnp.split(settings, np.cumsum([size, constraints, constraints]))
    start = Start(None, free != 0, at_least != 0, at_most != 0, noise)
    return packing.pack(_sqp_step(start, packing.unpack(packed), trial, table[:, :-1], table[:, -1]), jnp)


def _sqp_step(start: Start, state: _Iterate, trial: Array, jacobian: Array, values: Array) -> _Iterate:
    """Take the step to the `trial` point or not, and work out the next."""
    # An infinite gradient, as of a root at its bound, must not hide a point that is otherwise finite.
    finite, jacobian = jnp.isfinite(values).all(), jnp.nan_to_num(jacobian, nan=0.0, posinf=1e6, neginf=-1e6)

    def merit(values: Array) -> Array:
        return values[0] + state.weights @ _violations(values[1:], start)

    linear = merit(state.values) - merit(state.values + state.jacobian @ state.step)
    predicted = linear - state.step @ state.hessian @ state.step / 2
    actual, noise = merit(state.values) - merit(values), start.noise[0] + state.weights @ start.noise[1:]
    first, length = state.tries == 0, jnp.abs(state.step).max()
    accepted = first | (finite & (actual > 0.01 * jnp.maximum(predicted, 0) - noise))
    # A good step along a curved limit can look bad. Aim it once more, at where the constraints turned out to be.
    violates_more = merit(values) - values[0] > merit(state.values) - state.values[0] + noise
    correct = ~accepted & finite & ~state.corrected & violates_more
    grown = jnp.where(actual > 0.5 * predicted, jnp.clip(2 * length, state.radius, LARGEST_RADIUS), state.radius)
    change = jnp.concatenate([jnp.ones(1), -state.multipliers]) @ (jacobian - state.jacobian)
    state = state._replace(
        point=jnp.where(accepted, trial, state.point),
        values=jnp.where(accepted, values, state.values),
        jacobian=jnp.where(accepted, jacobian, state.jacobian),
        hessian=jnp.where(finite & ~first & ~correct, _bfgs(state.hessian, state.step, change), state.hessian),
        radius=jnp.where(accepted, grown, jnp.where(correct, state.radius, length / 3)),
        corrected=correct,
        tries=state.tries + 1,
    )
    constraints = jnp.where(correct, values[1:] - state.jacobian[1:] @ state.step, state.values[1:])
    planned = _with_next_step(state, start, constraints)
    violation, stuck = _violations(state.values[1:], start).sum(), planned.penalty >= LARGEST_PENALTY
    # Where a constraint is out of reach, the last digits aren't worth the steps.
    slight = 30 * ROUND_OFF * (1 + state.weights.sum()) + 1e-5 * stuck * (merit(values) - values[0])
    stalled = accepted & ~first & (jnp.abs(actual) < slight + noise) & (predicted < slight)
    still = ~(jnp.abs(planned.step).max() > 1e-13) | (stuck & (state.radius < 1e-5) & (violation > 1e-3))
    may_improve = ~stuck & (planned.penalty > state.penalty) & (violation > 0)  # under the higher penalty
    return planned._replace(settled=((stalled | still) & ~may_improve) | (first & ~finite))


def _with_next_step(state: _Iterate, start: Start, constraints: Array) -> _Iterate:
    """The state with its next step, from the quadratic subproblem."""
    box = jnp.maximum(-state.point, -state.radius), jnp.minimum(1 - state.point, state.radius)
    unused = ~(start.at_least | start.at_most)
    bounds = -(state.penalty * start.at_most + unused), state.penalty * start.at_least + unused
    step, multipliers = quadratic.solve(state.hessian, state.jacobian[0], constraints, state.jacobian[1:], box, bounds)
    # Powell's weights follow the multipliers down, so that a large early one doesn't hobble every later step.
    # Modest ones follow slowly, or steps could swing for ever across a constraint that levels off on both sides.
    kept = jnp.where(state.weights > FIRST_PENALTY, 0.25, 0.95)
    weights = jnp.maximum(1.5 * jnp.abs(multipliers), kept * state.weights + (1 - kept) * jnp.abs(multipliers))
    # A constraint that is out of reach takes the whole penalty, which says nothing of the Hessian at an optimum.
    largest = jnp.abs(multipliers).max(initial=0)
    limited = jnp.where(largest < state.penalty / 2, multipliers, multipliers / state.penalty * FIRST_PENALTY)
    penalty = jnp.clip(PENALTY_GROWTH * largest, jnp.maximum(FIRST_PENALTY, state.penalty / 2), LARGEST_PENALTY)
    return state._replace(step=jnp.where(start.free, step, 0), multipliers=limited, weights=weights, penalty=penalty)


def _bfgs(hessian: Array, step: Array, change: Array) -> Array:
    """The BFGS update with Powell's damping, which keeps the Hessian positive definite."""
    stretched = hessian @ step
    expected, seen = step @ stretched, step @ change
    share = jnp.where(seen >= 0.2 * expected, 1, 0.8 * expected / (expected - seen))
    change = share * change + (1 - share) * stretched
    updated = hessian - jnp.outer(stretched, stretched) / expected + jnp.outer(change, change) / (step @ change)
    healthy = jnp.isfinite(updated).all() & (jnp.diag(updated).min() > 0) & (jnp.abs(step).max() > 1e-10)
    return jnp.where(healthy, updated, hessian)
