"""Adaptive steps through a stiff process, as far as the first of some limits or through given stops.

Step lengths carry no derivative, so forward-mode derivatives are those of the steps taken.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.lax import stop_gradient

from jaxfilt.numerics.functions import Real, epsilon, quotient

State = Any  # a tree of arrays
Step = Callable[[State, Real], tuple[State, Real]]  # to the next state, and its error over the error allowed

SUBSTEPS = (1, 2, 3, 4)
MOST_STEPS = 5000
LEAST_CHANGE, MOST_CHANGE = 0.1, 10.0  # from one step's length to the next


def least_tolerance(like: Real) -> float:
    """Below this relative error, a step's estimate of its own error is round-off."""
    return 300 * epsilon(like)


def _weights(counts: tuple[int, ...]) -> dict[int, float]:
    """Those that take results from these counts of substeps to the limit of infinitely many."""
    return {count: math.prod(count / (count - other) for other in counts if other != count) for count in counts}


def _schedule(is_proportional: bool) -> list[tuple[float, ...]]:
    """A row for each substep: its share of the step, its weights in the result and the error, and what comes next.

    That is a share of its own run so far, and a share of the very first substep, which then spares a run its first.
    """
    fourth, third = _weights(SUBSTEPS), _weights(SUBSTEPS[1:])
    rows: list[tuple[float, ...]] = []
    for count in SUBSTEPS:
        rows += [(1 / count, 0.0, 0.0, 1.0, 0.0)] * (count - 1 - is_proportional)
        rows.append((1 / count, fourth[count], fourth[count] - third.get(count, 0), 0.0, is_proportional / (count + 1)))
    return rows


def extrapolated(
    change: Callable[[State, Real], State], error: Callable[[State, State], Real], is_proportional: bool = False
) -> Step:
    """A fourth-order step from the `change` that one first-order step makes, which may be proportional to its length.

    It is a linear blend of first-order steps, so it conserves what they conserve, and damps the stiff modes
    that they damp. `error` judges the new state and its difference from a third-order one.
    """

    def step(state: State, length: Real) -> tuple[State, Real]:
        def substep(sums: tuple[State, ...], row: Array) -> tuple[tuple[State, ...], None]:
            so_far, first, blend, difference = sums
            so_far = _plus(so_far, change(_plus(state, so_far), length * row[0]))
            kept = jax.tree.map(lambda value: value * row[3], so_far)
            if is_proportional:
                first = _either(row[0] == 1, so_far, first)
                kept = _plus(kept, first, row[4])
            return (kept, first, _plus(blend, so_far, row[1]), _plus(difference, so_far, row[2])), None

        none, rows = jax.tree.map(jnp.zeros_like, state), jnp.array(_schedule(is_proportional), float)
        (*_, blend, difference), _ = jax.lax.scan(substep, (none, none if is_proportional else (), none, none), rows)
        after = _plus(state, blend)
        return after, stop_gradient(error(after, difference))

    return step


def exact(change: Callable[[State, Real], State]) -> Step:
    """The step of a process whose `change` is right for any length."""
    return lambda state, length: (_plus(state, change(state, length)), 0.0)


def _plus(state: State, change: State, weight: Real = 1.0) -> State:
    return jax.tree.map(lambda one, other: one + weight * other, state, change)


def _either(condition: Array | bool, one: State, other: State) -> State:
    return jax.tree.map(lambda *pair: jnp.where(condition, *pair), one, other)


class _StepSize(NamedTuple):
    """The length of the next step, and the length that would have just suited the last one taken."""

    length: Array
    suited: Array

    def after(self, taken: Array, error: Real) -> "_StepSize":
        """Where the suitable length is falling, as before a plug, it is expected to fall again (Gustafsson)."""
        change = jnp.clip(1 / jnp.sqrt(jnp.sqrt(error + 1e-12)), LEAST_CHANGE, MOST_CHANGE)
        suited, accepted = taken * jnp.where(jnp.isnan(error), LEAST_CHANGE, change), error <= 1
        trend = jnp.where(accepted, jnp.clip(suited / self.suited, 0.3, 1), 1)
        step_size = _StepSize(0.8 * trend * suited, jnp.where(accepted, suited, self.suited))
        # A step that was cut short for another reason says nothing against the one wanted.
        return _either(accepted & (taken < self.length), self, step_size)


class Termination(NamedTuple):
    """Where an integration to an event ended."""

    state: State
    reached: Array  # whether each limit was
    readings: Array  # the clock as each limit was reached
    settled: Array  # the position after which nothing changed but in proportion
    lost: Array  # whether the steps ran out, or the state was not a number


class _Bracket(NamedTuple):
    """Where a step has been seen to pass a limit, and the margins that a secant is drawn between."""

    end: Array  # 0 while there is none
    before: Array
    after: Array
    side: Array  # of the last step: 1 if it passed a limit


class _Integration(NamedTuple):
    termination: Termination
    margins: Array
    bracket: _Bracket
    position: Array
    step_size: _StepSize
    steps: Array


def to_event(
    step: Step,
    start: State,
    margins: Callable[[State], Array],
    clock: Callable[[State], Real],
    is_done: Callable[[Array], Array],
    span: tuple[Real, Real],
) -> Termination:
    """Step until the limits reached satisfy `is_done`. A limit is reached where its margin rises to 0.

    `span` is the first step to try, and the position at which a limit counts as never reached. A limit is
    closed in on until one very short step passes it. Interpolating within that step gives the derivative of
    an implicit function. If it passes several limits, the first in the list places them all.
    """
    first, horizon = stop_gradient(jnp.asarray(span, float))
    at_start, zero = margins(start), jnp.zeros(())
    termination = Termination(start, at_start >= 0, jnp.zeros_like(at_start), zero, jnp.isnan(at_start).any())
    bracket = _Bracket(zero, termination.readings, termination.readings, zero)

    def going(now: _Integration) -> Array:
        return ~(is_done(now.termination.reached) | now.termination.lost | (now.position > horizon))

    def advance(now: _Integration) -> _Integration:
        after = _tried(now, step, margins, clock)
        stuck = ~(after.step_size.length > epsilon(first) * (after.position + epsilon(first) * first))
        return after._replace(termination=after.termination._replace(lost=stuck | (after.steps >= MOST_STEPS)))

    outset = _Integration(termination, at_start, bracket, position=zero, step_size=_StepSize(first, zero), steps=zero)
    return jax.lax.while_loop(going, advance, outset).termination


def _tried(now: _Integration, step: Step, margins_of: Callable[[State], Array], clock: Callable[[State], Real]) -> Any:
    """The progress after one more step: taken, refused for its error, or found to pass a limit."""
    state, reached, readings, settled, lost = now.termination
    shortest = epsilon(now.position) ** 0.45 * now.position
    length = jnp.minimum(now.step_size.length, jnp.maximum(_way_to_limit(now) - shortest / 2, shortest))
    trial, error = step(state, length)
    margins = margins_of(trial)
    error = jnp.where(jnp.isnan(margins).any(), jnp.nan, error)
    accepted, passed = error <= 1, (margins >= 0) & ~reached
    is_event = accepted & passed.any() & (length <= shortest)
    moves = is_event | (accepted & ~passed.any())

    share = jnp.where(is_event, _share_to_limit(now.margins, margins, passed), 1.0)
    between = jax.tree.map(lambda old, new: new + (share - 1) * (new - old), state, trial)
    position = now.position + jnp.where(moves, stop_gradient(share) * length, 0)
    termination = Termination(
        _either(moves, between, state),
        reached | (is_event & passed),
        jnp.where(is_event & passed, clock(between), readings),
        jnp.where(moves & (error > 0.01), position, settled),
        lost,
    )
    bracket = _either(accepted, _narrowed(now, stop_gradient(margins), passed.any(), length), now.bracket)
    return _Integration(
        termination,
        jnp.where(moves, margins + (share - 1) * (margins - now.margins), now.margins),
        bracket._replace(end=jnp.where(is_event, 0, bracket.end)),
        position,
        now.step_size.after(length, error),
        now.steps + 1,
    )


def _share_to_limit(before: Array, after: Array, passed: Array) -> Array:
    """The share of a step at which the margin of the first limit that it `passed` is 0."""
    leading = passed & (jnp.cumsum(passed) == 1)
    return jnp.sum(jnp.where(leading, before / jnp.where(leading, before - after, 1), 0))


def _way_to_limit(now: _Integration) -> Array:
    """By the secant of each limit that is known to lie ahead."""
    end, before, after, _ = now.bracket
    ahead = (end > now.position) & (after >= 0) & ~now.termination.reached
    return jnp.where(ahead, (end - now.position) * quotient(-before, after - before, 0.5), jnp.inf).min()


def _narrowed(now: _Integration, margins: Array, passes: Array, length: Array) -> _Bracket:
    """Regula falsi, with an end that stays put weighed down as by Anderson and Björck, but by half at most."""
    end, before, after, side = now.bracket
    current, known = stop_gradient(now.margins), end > now.position
    gain = 1 - quotient(jnp.abs(margins), jnp.abs(jnp.where(passes, after, current)), 1.0)
    weight = jnp.where(known & (side == passes), jnp.maximum(gain, 0.5), 1)
    beyond = _Bracket(now.position + length, jnp.where(known, before, current) * weight, margins, jnp.ones(()))
    return _either(passes, beyond, _Bracket(end, margins, after * weight, jnp.zeros(())))


class _Segment(NamedTuple):
    """The way to the next stop."""

    state: State
    left: Array
    step_size: _StepSize
    steps: Array | int


def through_stops(step: Step, start: State, stops: Array) -> State:
    """The states at these rising positions, stacked. Where the steps run out they are NaN."""

    def going(now: _Segment) -> Array:
        return (now.left > 0) & (now.steps < MOST_STEPS)

    def advance(now: _Segment) -> _Segment:
        last = now.step_size.length >= now.left
        length = jnp.where(last, now.left, now.step_size.length)  # the last step carries the derivative of the stop
        trial, error = step(now.state, length)
        state, left = _either(error <= 1, (trial, jnp.where(last, 0, now.left - length)), (now.state, now.left))
        return _Segment(state, left, now.step_size.after(stop_gradient(length), error), now.steps + 1)

    def to_stop(carried: tuple[State, _StepSize], way: Array) -> tuple[tuple[State, _StepSize], State]:
        state, step_size = carried
        end = jax.lax.while_loop(going, advance, _Segment(state, way, step_size, 0))
        state = jax.tree.map(lambda value: jnp.where(end.left > 0, jnp.nan, value), end.state)
        return (state, end.step_size), state

    step_size = _StepSize(stop_gradient(stops[-1]), jnp.zeros(()))
    _, states = jax.lax.scan(to_stop, (start, step_size), jnp.diff(stops, prepend=0.0))
    return states
