"""The numerically delicate helpers: each keeps its value and its gradient finite at an edge."""

from collections.abc import Iterable
from functools import reduce

import jax
import jax.numpy as jnp
import numpy as np

Real = jax.Array | float


def gauss(count: int) -> tuple[jax.Array, jax.Array]:
    """The nodes and weights of Gauss's rule for the mean from 0 to 1.

    They are made anew each time, as JAX remembers a NumPy array in the precision that it first met it in.
    """
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return jnp.asarray((nodes + 1) / 2), jnp.asarray(weights / 2)


def epsilon(like: Real) -> float:
    """The round-off of the precision that `like` is computed in."""
    return float(jnp.finfo(jnp.result_type(like, float)).eps)


def series_limit(like: Real) -> float:
    """Below this, three terms of a series beat a closed form that cancels."""
    return epsilon(like) ** 0.25


def _least(like: Real) -> float:
    """So small that it counts as nothing, but its cube doesn't underflow."""
    return float(jnp.finfo(jnp.result_type(like, float)).tiny) ** (1 / 3)


def is_some(amount: Real) -> jax.Array:
    """Whether `amount` is large enough to divide by, in a gradient too."""
    return jnp.asarray(amount) > _least(amount)


def at_least_some(amount: Real) -> jax.Array:
    """`amount`, kept large enough for a logarithm or a power to have a gradient."""
    return jnp.maximum(amount, _least(amount))


def quotient(numerator: Real, denominator: Real, otherwise: Real) -> jax.Array:
    """`numerator / denominator`, or `otherwise` with no gradient where there is nothing to divide by."""
    some = is_some(denominator)
    return jnp.where(some, numerator / jnp.where(some, denominator, 1), otherwise)


def reciprocal(amount: Real) -> jax.Array:
    """Return ``1 / amount``, or infinity beyond about 1e102 or beyond the range of single precision.

    Unlike `quotient`, it uses all of that range. Only where the gradient would overflow is there none.
    """
    limits = jnp.finfo(jnp.result_type(amount, float))
    if limits.bits == 64:
        return quotient(1.0, amount, jnp.inf)
    fixed = jax.lax.stop_gradient(amount)
    return quotient(1.0, amount, jnp.where(fixed >= limits.tiny, 1 / fixed, jnp.inf))


def times(factor: Real, amount: Real) -> jax.Array:
    """A positive `factor` times an `amount` that may be infinite, in which case there is no gradient."""
    endless = jnp.isinf(amount)
    return jnp.where(endless, amount, factor * jnp.where(endless, 0, amount))


def relative_gap(one: Real, other: Real) -> jax.Array:
    """How far the smaller of two amounts lies below the larger, from 0 to 1. Either may be infinite."""
    return jnp.where(one == other, 0, 1 - jnp.minimum(one, other) / jnp.maximum(one, other))


def root_or_zero(square: Real) -> jax.Array:
    """A square root whose gradient at 0 is 0."""
    positive = square > 0
    return jnp.where(positive, jnp.sqrt(jnp.where(positive, square, 1)), 0)


def one_minus_exp(exponent: Real) -> jax.Array:
    """``1 - exp(-exponent)``. Unlike `expm1`, this shares its exponential with the caller's."""
    small = exponent < series_limit(exponent)
    return jnp.where(small, exponent * (1 - exponent * (1 / 2 - exponent / 6)), 1 - jnp.exp(-exponent))


def mean_decay(exponent: Real) -> jax.Array:
    """``(1 - exp(-exponent)) / exponent``, for either sign: the mean of ``exp(-x)`` from 0 to `exponent`."""
    small = jnp.abs(exponent) < 10 * series_limit(exponent)
    series = 1 - exponent * (1 / 2 - exponent * (1 / 6 - exponent * (1 / 24 - exponent / 120)))
    return jnp.where(small, series, (1 - jnp.exp(-exponent)) / jnp.where(small, 1, exponent))


def interpolated(at: Real, points: jax.Array, values: jax.Array, span: int = 4) -> jax.Array:
    """The value `at` one place of the polynomial through the `span` nearest of the rising `points`."""
    span = min(span, len(points))
    first = jnp.clip(jnp.sum(points < at) - span // 2, 0, len(points) - span)
    near, known = (jax.lax.dynamic_slice_in_dim(each, first, span) for each in (points, values))
    own = jnp.eye(span, dtype=bool)
    factors = jnp.where(own, 1, (at - near) / jnp.where(own, 1, near[:, None] - near))
    return reduce(jnp.multiply, factors.T) @ known


def largest(values: Iterable[Real], at_least: Real = 0.0) -> Real:
    """The largest of any number of values."""
    return reduce(jnp.maximum, values, at_least)
