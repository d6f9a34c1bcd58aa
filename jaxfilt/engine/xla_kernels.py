"""Run the two back ends that XLA compiles, `accelerator` and `reference`, on blocks of a fixed shape."""

from collections.abc import Callable, Hashable, Sequence
from functools import partial
from typing import Any

import jax
import numpy as np

from jaxfilt.common import monitor
from jaxfilt.common.errors import InputError, OutOfMemory
from jaxfilt.engine import accelerator, devices, packing, reductions, reference
from jaxfilt.engine.blocks import Advance, DesignFunction, block_shape, filled_up, leading_part

ACCELERATOR_COLUMNS = 2**20


def compute_block(
    task: DesignFunction, shared: Any, axes: Sequence[Any], shape: tuple[int, ...], turn: int, by_graph: bool
) -> Any:
    """Compute one block: `by_graph` as the accelerator's back end does, and else as the reference does."""
    is_graph = by_graph and bool(axes)

    def kernel(shared: Any, axes: Sequence[Any], length: jax.Array) -> Any:
        result = _by_graph(task, shared, axes, shape) if is_graph else None
        if result is None:
            result = reference.on_block(task.function, shared, axes, shape)
        # None is an empty tree, so each of the two has its own kind of result in the right places.
        reduced = _map_results(lambda part: reductions.reduce_on_device(part, shape, length), lambda _: None, result)
        return packing.pack(reduced), _map_results(lambda _: None, lambda values: values, result)

    lengths = block_shape(axes)
    filled = [jax.tree.map(partial(filled_up, length=full), axis) for axis, full in zip(axes, shape, strict=True)]
    length = next((actual for actual, full in zip(lengths, shape, strict=True) if full > 1), 1)
    arguments = shared, filled, np.int32(length)
    packed, arrays = devices.run((task.key, is_graph), kernel, arguments, devices.device_for(turn))
    monitor.note_backend("accelerator" if is_graph and task.key not in _run_whole else "reference")
    reduced = packing.unpack(packed)
    if lengths != shape:
        arrays = jax.tree.map(lambda values: leading_part(np.asarray(values), lengths), arrays)
    return jax.tree.map(
        lambda values, summed: summed if values is None else values, arrays, reduced, is_leaf=lambda part: part is None
    )


def _map_results(of_reduction: Callable[[Any], Any], of_array: Callable[[Any], Any], result: Any) -> Any:
    def apply(part: Any) -> Any:
        return of_reduction(part) if reductions.is_reduction(part) else of_array(part)

    return jax.tree.map(apply, result, is_leaf=reductions.is_reduction)


_run_whole: set[Hashable] = set()  # the keys of the functions that the accelerator's back end has passed on


def _by_graph(task: DesignFunction, shared: Any, axes: Sequence[Any], shape: tuple[int, ...]) -> Any:
    try:
        result = accelerator.on_block(task.function, shared, axes, shape)
    except InputError:
        raise
    except Exception as error:
        result = None
        reference.on_block(task.function, shared, axes, shape)  # a fault of the function's own is raised again here
        reference.warn_of_fallback(error)
    if result is None:
        _run_whole.add(task.key)
    return result


def compute_columns(
    task: DesignFunction, shared: Any, columns: Any, count: int, advance: Advance | None, by_graph: bool
) -> Any:
    """Compute columns in blocks of one size. A block that doesn't fit in memory is halved until it does."""
    size = task.block if devices.on_cpu() else max(min(2 ** (count - 1).bit_length(), ACCELERATOR_COLUMNS), task.block)

    def compute(number: int) -> Any:
        monitor.check()
        part = jax.tree.map(lambda values: values[..., number * size : (number + 1) * size], columns)
        length = min(size, count - number * size)
        result = compute_block(task, shared, [part], (size,), number, by_graph)
        if advance:
            advance(length)
        return jax.tree.map(lambda values: np.broadcast_to(values, (*values.shape[:-1], length)), result)

    while True:
        try:
            parts = devices.on_every_core(compute, -(-count // size))
        except OutOfMemory as error:
            size = error.smaller(size)
        else:
            return jax.tree.map(lambda *values: np.concatenate(values, axis=-1), *parts)
