"""The designs that no other design beats in every cost."""

import operator
from collections.abc import Sequence
from functools import reduce

import jax.numpy as jnp
import numpy as np
from jax import Array

DOMINATING_POINTS, SHORTLIST = 16, 2**13


def front(costs: np.ndarray, indices: np.ndarray) -> np.ndarray:
    """The rows of `costs` on the front, in order of the first cost. Of equal rows, the lowest index stays."""
    order = np.lexsort((indices, *costs.T[::-1]))
    if costs.shape[1] == 2:
        second = costs[order, 1]
        return order[np.append(True, second[1:] < np.minimum.accumulate(second)[:-1])[: len(order)]]
    # In this order, the first row left is beaten by none, and it can beat only later ones.
    kept, rest = [], costs[order, 1:].T
    while len(order):
        kept.append(order[0])
        unbeaten = (rest < rest[:, :1]).any(axis=0)
        order, rest = order[unbeaten], rest[:, unbeaten]
    return np.array(kept, int)


def dominating_points(costs: np.ndarray) -> np.ndarray:
    """A few points spread along a front. A kernel drops what they beat, which is nearly everything."""
    if not len(costs):
        return np.full((DOMINATING_POINTS, costs.shape[1]), np.inf)
    return costs[np.linspace(0, len(costs) - 1, DOMINATING_POINTS).astype(int)]


def dominated(costs: Sequence[Array], dominating: Array) -> Array:
    """Inside a kernel: which designs one of those points beats."""

    def by(point: Array) -> Array:
        no_worse = reduce(operator.and_, (point[at] <= cost for at, cost in enumerate(costs)))
        return no_worse & reduce(operator.or_, (point[at] < cost for at, cost in enumerate(costs)))

    return reduce(operator.or_, map(by, dominating))


def shortlist(costs: Array, left: Array) -> tuple[Array, Array, Array]:
    """Inside a kernel: how many designs are left once a block's own best have beaten the rest, and the first of them.

    Its best are those nearest to its least costs along each of several directions.
    """
    counted = left & jnp.isfinite(costs).all(axis=0)
    least = jnp.where(counted, costs, jnp.inf).min(axis=1, keepdims=True)
    spread = jnp.where(counted, costs - least, 0).mean(axis=1, keepdims=True) / counted.mean() + 1e-30
    weights = np.random.default_rng(0).exponential(size=(DOMINATING_POINTS, len(costs), 1)) ** 2
    best = jnp.stack(
        [jnp.where(counted, (own * (costs - least) / spread).max(axis=0), jnp.inf).argmin() for own in weights]
    )
    left &= ~dominated([*costs], jnp.where(left[best, None], costs[:, best].T, jnp.inf))
    (rows,) = jnp.nonzero(left, size=min(SHORTLIST, len(left)))
    return left.sum(), rows, costs[:, rows]
