"""Results that a kernel sums up over a block's designs, in place of returning a value for each.

A function of one design returns one of these wherever it would return an array. Every back end gives the same results
for them. `reduce_on_device` is how those that run on XLA do.
"""

import math
from dataclasses import dataclass, field
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

ROW = 256  # values that `_lowest` compares as one
# On a GPU, additions to one counter take turns. So a short histogram is kept in many copies, which are summed last.
DEVICE_COUNTERS = 2**17


@jax.tree_util.register_dataclass
@dataclass
class Total:
    """The number of designs for which something is true."""

    is_true: Any


@jax.tree_util.register_dataclass
@dataclass
class Least:
    """The least of the designs' values, none of which may be NaN."""

    value: Any


@jax.tree_util.register_dataclass
@dataclass
class CountBySlot:
    """The number of designs in each of `slots` slots, among those that count."""

    slot: Any
    counts: Any
    slots: int = field(metadata={"static": True})


@jax.tree_util.register_dataclass
@dataclass
class LeastBySlot:
    """The least value in each of `slots` slots, or infinity in an empty one."""

    slot: Any
    value: Any
    slots: int = field(metadata={"static": True})


@jax.tree_util.register_dataclass
@dataclass
class Lowest:
    """The `count` lowest values and their designs' places in the block, as a pair. Equal ones keep their order.

    A value of infinity stands for no design, and may be left out.
    """

    value: Any
    count: int = field(metadata={"static": True})


Reduction = Total | Least | CountBySlot | LeastBySlot | Lowest


def is_reduction(result: Any) -> bool:
    """Say whether part of a function's result is one of these."""
    return isinstance(result, Reduction)


def _lowest(values: Array, count: int) -> tuple[Array, Array]:
    """Return the lowest of a flat array's values, and their indices. Only the rows that can hold them are sorted."""
    if count == 1:
        first = values.argmin(keepdims=True)
        return values[first], first.astype(np.int64)
    if len(values) % ROW:
        values = jnp.concatenate([values, jnp.full(-len(values) % ROW, np.inf, values.dtype)])
    rows = values.reshape(-1, ROW)
    chosen = jnp.sort(jnp.argsort(rows.min(axis=1), stable=True)[:count])
    indices = (chosen[:, None] * ROW + jnp.arange(ROW)).ravel()
    order = jnp.argsort(values[indices], stable=True)[:count]
    return values[indices[order]], indices[order].astype(np.int64)


def reduce_on_device(result: Any, shape: tuple[int, ...], length: Array) -> Any:
    """Sum up one result inside an XLA kernel.

    Each array in it has the block's shape, or length 1 along the axes that it doesn't change with. Along the block's
    first long axis only the first `length` designs are real, and copies fill up the rest.
    """
    if isinstance(result, Least):
        return result.value.min()
    cut = next((axis for axis, size in enumerate(shape) if size > 1), 0)
    own_shape = shape if isinstance(result, Lowest) else jnp.broadcast_shapes(*map(jnp.shape, jax.tree.leaves(result)))
    is_real = jax.lax.broadcasted_iota(np.int32, own_shape, cut) < length
    if isinstance(result, Lowest):
        return _lowest(jnp.where(is_real, result.value, jnp.inf).ravel(), result.count)
    if isinstance(result, LeastBySlot):
        return _by_slot(result.slot, result.value, result.slots, own_shape, is_sum=False)
    # Each value stands for all the designs that differ from it only along the other axes.
    weight: Any = math.prod(shape) // math.prod(own_shape)
    weight = weight // shape[cut] * length.astype(np.int64) if own_shape[cut] == 1 else weight
    if isinstance(result, Total):
        return (result.is_true & is_real).sum(dtype=np.int32).astype(np.int64) * weight
    ones = (result.counts & is_real).astype(np.int32)
    return _by_slot(result.slot, ones, result.slots, own_shape, is_sum=True).astype(np.int64) * weight


def _by_slot(slot: Array, values: Array, slots: int, shape: tuple[int, ...], is_sum: bool) -> Array:
    """Sum the values in each slot, or take their least. Axes that the slot doesn't change with are reduced first."""
    other_axes = [axis for axis, size in enumerate(slot.shape) if size == 1]
    values = jnp.broadcast_to(values, shape)
    values = values.sum(other_axes, values.dtype, keepdims=True) if is_sum else values.min(other_axes, keepdims=True)
    copies = max(min(DEVICE_COUNTERS // slots, slot.size // slots), 1)
    places = slot.ravel().astype(np.int32) + slots * (jnp.arange(slot.size, dtype=np.int32) % copies)
    counters = jnp.full(copies * slots, 0 if is_sum else jnp.inf, values.dtype).at[places]
    combine = counters.add if is_sum else counters.min
    combined = combine(values.ravel(), mode="promise_in_bounds", wrap_negative_indices=False).reshape(copies, slots)
    return combined.sum(axis=0, dtype=values.dtype) if is_sum else combined.min(axis=0)
