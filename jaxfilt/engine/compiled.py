"""The one way to compute a function on designs: for one design, for columns of them, or for a block of a grid.

A function takes the arguments that all designs share, and then one design's values from each axis. Any of them, and its
result, may be a tree of arrays. Its `key`, with the arguments' shapes, must tell it from every other function. That is
how a kernel is found again in this process, and on disk if the key is plain data. All that may change without a new
key, such as a model's numbers, goes into the shared arguments. A Jacobian is just another such function.

The back end is `native` on a CPU and `accelerator` on a GPU, unless `JAXFILT_BACKEND` names one. What it can't do goes
to `reference`: in silence if it is known not to suit, as a callback to Python is, and with a warning after any failure.
"""

import os
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np

from jaxfilt.common import monitor
from jaxfilt.common.errors import InputError, located, require_known
from jaxfilt.engine import devices, xla_kernels
from jaxfilt.engine.blocks import Advance, DesignFunction, block_shape
from jaxfilt.engine.native import machine_code, running

__all__ = ["Advance", "DesignFunction", "block_shape", "chosen_backend", "for_block", "for_columns", "for_one"]

BACKENDS = ("native", "accelerator", "reference")


def chosen_backend() -> str:
    """Return the back end that is tried first."""
    if named := os.environ.get("JAXFILT_BACKEND"):
        with located("JAXFILT_BACKEND"):
            require_known(named, BACKENDS, "back end")
        if named == "native" and not machine_code.is_available():
            raise InputError('JAXFILT_BACKEND = "native" needs llvmlite. Run: pip install llvmlite')
        return named
    if not devices.on_cpu():
        return "accelerator"
    return "native" if machine_code.is_available() else "reference"


def _is_for_native(task: DesignFunction) -> bool:
    backend = chosen_backend()
    return backend == "native" or (backend == "accelerator" and task.stays_on_cpu and machine_code.is_available())


def for_one(task: DesignFunction, arguments: Any) -> Any:
    """Compute a function of shared arguments alone, and return NumPy arrays."""
    return jax.device_get(for_block(task._replace(stays_on_cpu=True), arguments, []))


def for_block(
    task: DesignFunction, shared: Any, axes: Sequence[Any], shape: tuple[int, ...] = (), turn: int = 0
) -> Any:
    """Compute a function for every combination of the axes' values, and sum up any reductions in its result.

    The values of an axis lie along the last axis of its arrays. So do the block's axes in the result, where an array
    may have length 1 along one that it doesn't change with. On a GPU the card whose `turn` it is computes the block,
    and keeps all but the reductions. `shape` is that of a full block: one that is shorter along its first long axis
    then needs no kernel of its own.
    """
    monitor.check()
    lengths = block_shape(axes)
    call = running.prepare_call(task, shared, axes, shape or lengths) if _is_for_native(task) else None
    if call is None:
        return xla_kernels.compute_block(task, shared, axes, shape or lengths, turn, chosen_backend() == "accelerator")
    with devices.room_for(call.kernel.compiled.scratch_bytes + sum(array.nbytes for array in call.outputs), None):
        running.compute_in_parts(call, [(0, call.columns)], None)
    return call.result()


def for_columns(task: DesignFunction, shared: Any, columns: Any, advance: Advance | None = None) -> Any:
    """Compute a function for any number of designs on every core or card, and return NumPy arrays.

    The designs lie along the last axis of the columns and of the results.
    """
    monitor.check()
    count = jax.tree.leaves(columns)[0].shape[-1]
    if not count:
        stand_in = jax.tree.map(lambda values: np.zeros((*values.shape[:-1], 1), values.dtype), columns)
        return jax.tree.map(lambda values: values[..., :0], for_columns(task, shared, stand_in))
    call = running.prepare_call(task, shared, [columns], (count,)) if _is_for_native(task) else None
    if call is None:
        return xla_kernels.compute_columns(task, shared, columns, count, advance, chosen_backend() == "accelerator")
    with devices.room_for(call.kernel.compiled.scratch_bytes * devices.core_count(), None):
        running.compute_in_parts(call, running.split_columns(call), advance)
    return jax.tree.map(lambda values: values if values.shape[-1] == count else values.repeat(count, -1), call.result())
