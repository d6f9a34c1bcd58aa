"""The way from each of many starts to a local optimum in the unit box.

Adam on an augmented Lagrangian crosses kinks and poor scaling to a good neighbourhood. Sequential
quadratic programming, with an exact penalty and a trust region, then settles the digits.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxfilt.engine import derivatives
from jaxfilt.explore.optimize import quadratic

ADAM_STEPS, STEPS_PER_ROUND, FIRST_RATE, AUGMENTATION = 60, 10, 0.08, 16.0
MOST_STEPS, LARGEST_RADIUS = 200, 0.3
FIRST_PENALTY, PENALTY_GROWTH, LARGEST_PENALTY = 10.0, 4.0, 1e5
INSIDE = 1e-12  # an inequality is aimed this far inside its limit, so that round-off leaves it met
ROUND_OFF = 1e-15

Residuals = Callable[[Array, "Start", Any], Array]  # a point, with its start and its data, to its cost and constraints


class Start(NamedTuple):
    """A first point, and which of its coordinates may move and which constraints must be at least or at most 0."""

    point: Any
    free: Any
    at_least: Any
    at_most: Any
    warm: Any  # whether the point is near an optimum already, so that Adam would only disturb it
    noise: Any  # the round-off in the cost, then in each constraint


def solve(residuals: Residuals, starts: Start, data: Any) -> tuple[Array, Array]:
    """The points reached, and whether the steps had died away. The `starts` and the `data` have a row for each.

    Both methods share one loop, so that the model and its derivatives are compiled once.
    """

    def advance(state: tuple[Array, _Descent, _Iterate]) -> tuple[Array, _Descent, _Iterate]:
        number, descent, iterate = state
        trial = jnp.where(number < ADAM_STEPS, descent.point, jnp.clip(iterate.point + iterate.step, 0, 1))
        found = jax.vmap(lambda *own: _linearised(residuals, *own))(trial, starts, data)

        def by_adam() -> tuple[_Descent, _Iterate]:
            moved = jax.vmap(_adam_step, (None, 0, 0, 0, 0))(number, starts, descent, *found)
            return moved, iterate._replace(point=moved.valid)

        def by_sqp() -> tuple[_Descent, _Iterate]:
            return descent, jax.vmap(_unless_done)(iterate, jax.vmap(_sqp_step)(starts, iterate, trial, *found))

        moved, stepped = jax.lax.cond(number < ADAM_STEPS, by_adam, by_sqp)
        return number + 1, moved, stepped

    first = jnp.where(starts.warm.all(), ADAM_STEPS, 0), *jax.vmap(_at_first)(starts)
    last = jax.lax.while_loop(lambda state: ~_is_done(state[2]).all(), advance, first)[2]
    return jnp.where(starts.free, last.point, starts.point), last.settled


def _linearised(residuals: Residuals, point: Array, start: Start, data: Any) -> tuple[Array, Array]:
    """The Jacobian and the values of the cost and of the constraints that apply."""

    def active(at: Array) -> tuple[Array, Array]:
        values = residuals(jnp.where(start.free, at, start.point), start, data)
        constraints = values[1:] - INSIDE * (1.0 * start.at_least - start.at_most)
        values = jnp.concatenate([values[:1], jnp.where(start.at_least | start.at_most, constraints, 0)])
        return values, values

    return derivatives.jacobian(active, point, forward=True)


def _violations(constraints: Array, start: Start) -> Array:
    return jnp.maximum(-constraints, 0) * start.at_least + jnp.maximum(constraints, 0) * start.at_most


class _Descent(NamedTuple):
    point: Array
    valid: Array  # the last point at which the model had an answer
    multipliers: Array
    moments: Any


def _adam() -> Any:
    import optax  # only to compile: a kernel from the cache needs none of it

    return optax.adam(optax.cosine_decay_schedule(FIRST_RATE, ADAM_STEPS, alpha=0.05), b1=0.7, b2=0.9)


def _adam_step(number: Array, start: Start, state: _Descent, jacobian: Array, values: Array) -> _Descent:
    """Projected Adam on the augmented Lagrangian of Powell, Hestenes and Rockafellar."""
    point, valid, multipliers, moments = state
    moved = multipliers - AUGMENTATION * values[1:]
    updated = jnp.where(jnp.where(moved > 0, start.at_least, start.at_most), moved, 0)
    gradient = jacobian[0] - updated @ jnp.where(updated[:, None] == 0, 0, jacobian[1:])
    finite = jnp.isfinite(values).all() & jnp.isfinite(gradient).all()
    updates, moments = _adam().update(jnp.where(finite, gradient, 0), moments)
    # From an invalid region, go halfway back to the last valid point.
    following = jnp.where(finite, jnp.clip(point + updates, 0, 1), (point + valid) / 2)
    multipliers = jnp.where(finite & ((number + 1) % STEPS_PER_ROUND == 0), updated, multipliers)
    return _Descent(following, jnp.where(finite, point, valid), multipliers, moments)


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


def _at_first(start: Start) -> tuple[_Descent, _Iterate]:
    point, size, constraints = start.point, len(start.point), len(start.at_least)
    return _Descent(point, point, jnp.zeros(constraints), _adam().init(point)), _Iterate(
        point=point,
        values=jnp.zeros(constraints + 1),
        jacobian=jnp.zeros((constraints + 1, size)),
        hessian=jnp.eye(size),
        radius=jnp.array(0.1),
        step=jnp.zeros(size),
        multipliers=jnp.zeros(constraints),
        weights=jnp.zeros(constraints),
        penalty=jnp.array(FIRST_PENALTY),
        corrected=jnp.array(False),
        settled=jnp.array(False),
        tries=jnp.array(0),
    )


def _is_done(state: _Iterate) -> Array:
    return state.settled | (state.tries >= MOST_STEPS)


def _unless_done(before: _Iterate, after: _Iterate) -> _Iterate:
    return jax.tree.map(lambda old, new: jnp.where(_is_done(before), old, new), before, after)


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
