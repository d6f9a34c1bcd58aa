"""What every back end is given: a function of one design, and a block of designs along some axes."""

from collections.abc import Callable, Hashable, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

Advance = Callable[[int], None]  # is told how many more designs are done


class DesignFunction(NamedTuple):
    """A function of one design, and what a back end needs to know of it."""

    key: Hashable
    function: Callable[..., Any]
    block: int = 1024  # how many columns XLA takes at once on a CPU, where each new length would compile again
    is_tuned: bool = True  # whether it will see so many designs that a longer compilation pays
    stays_on_cpu: bool = False  # whether it is too small a job for a GPU


def block_shape(axes: Sequence[Any]) -> tuple[int, ...]:
    """Return the shape of the block that has these axes."""
    return tuple(jax.tree.leaves(axis)[0].shape[-1] for axis in axes)


def filled_up(values: Any, length: int) -> Any:
    """Return an array whose last axis is filled up to a length with copies of its end."""
    if values.shape[-1] == length:
        return values
    return np.asarray(values)[..., np.minimum(np.arange(length), values.shape[-1] - 1)]


def leading_part(values: np.ndarray, lengths: Sequence[int]) -> np.ndarray:
    """Return an array without what lies beyond these lengths along its last axes."""
    own_axes = [slice(None)] * (values.ndim - len(lengths))
    return values[tuple(own_axes + [slice(length) for length in lengths])]
