"""A program's outputs for columns of designs, a block at a time on every core."""

import operator
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial, reduce
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxfilt.common.errors import OutOfMemory
from jaxfilt.common.variables import Values, Variable
from jaxfilt.engine import devices, kernels
from jaxfilt.engine.options import Compilation
from jaxfilt.study.program import Program

Columns = Mapping[str, np.ndarray]
VALID = "_sound"  # whether a design's inputs are in range and its outputs numbers, which a kernel can tell cheaply

ALIGNMENT = 64
WORTH_TUNING, WORTH_TUNING_IF_COSTLY = 2**15, 2**12
CPU_BLOCK, ACCELERATOR_BLOCK = 32 * kernels.TILE, 2**20
COSTLY_CPU_BLOCK = 1056  # about a second's work, so that a few thousand designs keep every core busy


class _Kernel(NamedTuple):
    """A function of the `parameters` and of a block of `size` designs. `key` tells it from any other."""

    key: tuple[str, ...]
    function: Callable[[Any, Columns], Any]
    parameters: np.ndarray
    size: int
    how: Compilation


def _ranges(program: Program) -> dict[str, Variable]:
    return {name: program.model.schema.variable(name) for name, options in program.varying.items() if not options}


def _judged(program: Program, inputs: Values, results: Values) -> dict[str, Any]:
    """`VALID`, by operators alone, so that it serves inside a kernel and on NumPy's arrays."""
    inside = (variable.holds(inputs[name]) for name, variable in _ranges(program).items())
    are_numbers = ((x == x).all(-1) if program.graph.outputs[name].shape else x == x for name, x in results.items())
    return {VALID: reduce(operator.and_, [*are_numbers, *inside])}


def is_worth_tuning(program: Program, count: int) -> bool:
    """Whether so many designs repay the tuned kernel's longer compilation. Far fewer do if each is costly."""
    return count > (WORTH_TUNING_IF_COSTLY if program.model.is_costly and devices.on_cpu() else WORTH_TUNING)


def survivors_at_once(program: Program) -> int:
    """How many designs a screening sweep finishes in one call. A block may have far fewer."""
    if not devices.on_cpu():
        return ACCELERATOR_BLOCK // 16
    return COSTLY_CPU_BLOCK // 4 if program.model.is_costly else 2 * kernels.TILE


def tuned(
    program: Program,
    columns: Columns,
    outputs: Sequence[str],
    advance: Callable[[int], None] | None = None,
    most: int = CPU_BLOCK,
) -> dict[str, np.ndarray]:
    """On the tuned kernel, which takes longer to compile and far less to run. `VALID` may be among the outputs.

    A verb that calls it again and again with few designs says how many a CPU's block should hold at `most`.
    """
    on_cpu = devices.on_cpu()

    def function(parameters: jax.Array, some: Any) -> dict[str, jax.Array]:
        model = program.given(parameters).tuned([name for name in outputs if name != VALID], on_cpu)
        found = model.extended(partial(_judged, program)).only(outputs).on_columns(some)
        return {name: values.T for name, values in found.items()}

    key = (
        "tuned",
        program.structure,
        repr([(each.low, each.high, each.ends) for each in _ranges(program).values()]),
        *outputs,
    )
    cpu_block = min(most, COSTLY_CPU_BLOCK if program.model.is_costly else CPU_BLOCK)
    fitting = 2 ** (len(next(iter(columns.values()))) - 1).bit_length()
    kernel = _Kernel(
        key, function, program.parameters, cpu_block if on_cpu else min(fitting, ACCELERATOR_BLOCK), "tuned"
    )
    return _in_blocks(kernel, columns, outputs, program, advance)


def plain(program: Program, columns: Columns, outputs: Sequence[str]) -> dict[str, np.ndarray]:
    """By `jax.vmap` alone, for a few designs. One compilation serves every choice of outputs, `VALID` included."""

    def function(parameters: jax.Array, block: Any) -> dict[str, jax.Array]:
        with jax.enable_x64(program.precision == "float64"):
            return jax.vmap(program.given(parameters).only([*program.graph.outputs]))(block)

    program.require(outputs)
    how: Compilation = "quick" if program.model.is_built_in else "plain"
    kernel = _Kernel(("plain", program.structure), function, program.parameters, program.lanes, how)
    results = _in_blocks(kernel, columns, [name for name in outputs if name != VALID], program)
    return results | _judged(program, columns, results) if VALID in outputs else results


def _in_blocks(
    kernel: _Kernel,
    columns: Columns,
    outputs: Sequence[str],
    program: Program,
    advance: Callable[[int], None] | None = None,
) -> dict[str, np.ndarray]:
    """Blocks that don't fit in memory are halved until they do."""
    while True:
        try:
            return _in_whole_blocks(kernel, columns, outputs, program, advance)
        except OutOfMemory as error:
            kernel = kernel._replace(size=error.smaller(kernel.size))


def _in_whole_blocks(
    kernel: _Kernel, columns: Columns, outputs: Sequence[str], program: Program, advance: Callable[[int], None] | None
) -> dict[str, np.ndarray]:
    first = next(iter(columns.values()))
    count, size, precision, nodes = len(first), kernel.size, program.precision, program.graph.outputs
    results = {
        name: np.empty(count, bool) if name == VALID else np.empty((count, *nodes[name].shape), precision)
        for name in outputs
    }
    # JAX reads an aligned array in place, and copies any other. Large columns tend to be misaligned alike.
    lead = first.ctypes.data % ALIGNMENT // first.itemsize if count > size > ALIGNMENT else 0

    def work(number: int) -> None:
        part = slice(max(number * size - lead, 0), min((number + 1) * size - lead, count))
        start = max(min(part.start, count - size), 0)  # the last block overlaps the one before
        block = {name: padded(column[start : start + size], size) for name, column in columns.items()}
        typed = {name: column.astype(precision, copy=False) for name, column in block.items()}
        values = devices.run(
            kernel.key, kernel.function, (kernel.parameters, typed), devices.device_for(number), kernel.how
        )
        for name, result in results.items():
            result[part] = np.asarray(values[name])[part.start - start : part.stop - start]
        if advance:
            advance(part.stop - part.start)

    devices.on_every_core(work, -(-(count + lead) // size))
    return results


def padded_blocks(columns: Mapping[str, np.ndarray], size: int) -> Iterator[dict[str, np.ndarray]]:
    """The columns in blocks that all have this size, so that one kernel serves them."""
    for first in range(0, len(next(iter(columns.values()))), size):
        yield {name: padded(column[first : first + size], size) for name, column in columns.items()}


def padded(values: np.ndarray, size: int) -> np.ndarray:
    """A short last block, filled up with its last value so that it needs no kernel of its own."""
    return values if len(values) == size else np.concatenate([values, np.repeat(values[-1:], size - len(values), 0)])
