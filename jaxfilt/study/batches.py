"""A program's outputs, and their derivatives, for columns of designs."""

import operator
from collections.abc import Mapping, Sequence
from functools import reduce
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxfilt.common.variables import Values, Variable
from jaxfilt.engine import compiled, derivatives
from jaxfilt.engine.compiled import Advance, DesignFunction
from jaxfilt.study.program import Program

Columns = Mapping[str, np.ndarray]
VALID = "_sound"  # whether a design's inputs are in range and its outputs numbers, which a kernel can tell cheaply

WORTH_TUNING, WORTH_TUNING_IF_COSTLY = 2**15, 2**10
DERIVATIVE_BLOCK = 256


def _ranges(program: Program) -> dict[str, Variable]:
    return {name: program.model.schema.variable(name) for name, options in program.varying.items() if not options}


def _is_valid(program: Program, inputs: Values, results: Values) -> Any:
    """Compute `VALID` by operators alone, so that it serves inside a kernel and on NumPy's arrays."""
    checks = [variable.holds(inputs[name]) for name, variable in _ranges(program).items()]
    for name, values in results.items():
        is_number = values == values
        checks.append(is_number.all(-1) if program.graph.outputs[name].shape else is_number)
    return reduce(operator.and_, checks)


def is_worth_tuning(program: Program, count: int) -> bool:
    """Say whether so many designs repay a kernel of their own. Far fewer do if each is costly."""
    return count > (WORTH_TUNING_IF_COSTLY if program.model.is_costly else WORTH_TUNING)


def _compute(
    task: DesignFunction, program: Program, columns: Columns, advance: Advance | None = None
) -> dict[str, Any]:
    """Run a function of the parameters and a design. The results have the designs first, and a vector's axis second."""
    typed = {name: np.asarray(columns[name], program.precision) for name in program.varying}
    results = compiled.for_columns(task, program.parameters, typed, advance)
    return {name: values.T for name, values in results.items()}


def tuned_function(program: Program, outputs: Sequence[str]) -> DesignFunction:
    """Return the function of the parameters and a design that gives these outputs alone. `VALID` may be among them."""
    own = [name for name in outputs if name != VALID]

    def function(parameters: jax.Array, design: Values) -> dict[str, jax.Array]:
        results = program.given(parameters).only(own)(design)
        return results | {VALID: _is_valid(program, design, results)} if VALID in outputs else results

    program.require(outputs)
    ranges = repr([(variable.low, variable.high, variable.ends) for variable in _ranges(program).values()])
    return DesignFunction(("tuned", program.structure, ranges, *sorted(outputs)), function, program.lanes)


def tuned(
    program: Program, columns: Columns, outputs: Sequence[str], advance: Advance | None = None
) -> dict[str, np.ndarray]:
    """Compute outputs with a kernel for these alone, which suits many designs."""
    results = _compute(tuned_function(program, outputs), program, columns, advance)
    return {name: results[name] for name in outputs}


def plain(
    program: Program, columns: Columns, outputs: Sequence[str], advance: Advance | None = None
) -> dict[str, np.ndarray]:
    """Compute outputs for a few designs. One kernel serves every choice of outputs, `VALID` included."""

    def function(parameters: jax.Array, design: Values) -> dict[str, jax.Array]:
        return program.given(parameters).only([*program.graph.outputs])(design)

    program.require(outputs)
    task = DesignFunction(("plain", program.structure), function, program.lanes, is_tuned=False)
    every_output = _compute(task, program, columns, advance)
    results = {name: every_output[name] for name in outputs if name != VALID}
    return results | {VALID: _is_valid(program, columns, results)} if VALID in outputs else results


def jacobians(program: Program, columns: Columns, outputs: Sequence[str]) -> np.ndarray:
    """Return the derivatives over output or element, input and design. A choice's are 0."""

    def function(parameters: jax.Array, point: jax.Array) -> jax.Array:
        model = program.given(parameters).only(outputs)

        def rows(values: jax.Array) -> tuple[jax.Array, tuple[()]]:
            results = model(dict(zip(columns, values, strict=True)))
            return jnp.hstack([results[name] for name in outputs]), ()

        return derivatives.jacobian(rows, point, forward=True)[0]

    key = ("jacobians", program.derivative_digest(outputs), (*outputs,), (*columns,))
    task = DesignFunction(key, function, DERIVATIVE_BLOCK, is_tuned=False)
    return compiled.for_columns(task, program.parameters, np.array([*columns.values()], float))
