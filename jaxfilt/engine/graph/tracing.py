"""A function traced in the precision that is asked for.

JAX remembers a NumPy array in the precision that it first met it in, for as long as any trace holds on to it. A table
that a model reads would then keep float32's digits in float64, or not be accepted at all.
"""

import gc
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import jax
import numpy as np
from jax.extend import core
from jax.interpreters import partial_eval

from jaxfilt.engine.graph.terms import is_plain, primitives_in

Function = Callable[..., Mapping[str, jax.Array]]


def jaxpr_of(function: Function, *arguments: Any) -> tuple[core.ClosedJaxpr, list[str]]:
    """The jaxpr of a function, and the names of its outputs, in the function's own order."""
    names: list[str] = []

    def flat(*values: Any) -> list[jax.Array]:
        outputs = function(*values)
        names.extend(outputs)
        return list(outputs.values())

    return jax.make_jaxpr(flat)(*arguments), names


def in_precision(function: Function, count: int, precision: str, afresh: bool) -> tuple[core.ClosedJaxpr, list[str]]:
    """The same for `count` scalars, with arrays of its own that JAX doesn't know as the function's.

    JAX's memory is cleared if the trace shows the need, or beforehand with `afresh`.
    """
    scalars = [jax.ShapeDtypeStruct((), np.dtype(precision))] * count
    with jax.core.eval_context(), jax.enable_x64(precision == "float64"):  # a kernel may be being traced around this
        if afresh:
            jax.clear_caches()
            gc.collect()
        jaxpr, names = jaxpr_of(function, *scalars)
    if afresh or all(each.dtype.kind != "f" or each.dtype == precision for each in _arrays(jaxpr)):
        return _detached(jaxpr), names
    del jaxpr
    return in_precision(function, count, precision, afresh=True)


def _inner(closed: core.ClosedJaxpr) -> Iterator[core.ClosedJaxpr]:
    values = (value for equation in closed.eqns for value in equation.params.values())
    return (value for value in values if isinstance(value, core.ClosedJaxpr))


def _arrays(closed: core.ClosedJaxpr) -> Iterator[np.ndarray]:
    yield from (each for each in closed.consts if isinstance(each, np.ndarray))
    for inner in _inner(closed):
        yield from _arrays(inner)


def _detached(value: Any) -> Any:
    if not isinstance(value, core.ClosedJaxpr) or next(_arrays(value), None) is None:
        return value
    equations = [each.replace(params={key: _detached(own) for key, own in each.params.items()}) for each in value.eqns]
    consts = [np.array(each) if isinstance(each, np.ndarray) else each for each in value.consts]
    return core.ClosedJaxpr(value.jaxpr.replace(eqns=equations), consts)


Jaxpr = core.ClosedJaxpr  # a traced function with its constants, which other packages only pass around


def prune(jaxpr: Jaxpr, is_kept: Sequence[bool]) -> Jaxpr:
    """Return the part of a jaxpr that some of its outputs need. It takes the same inputs."""
    kept, _ = partial_eval.dce_jaxpr(jaxpr.jaxpr, list(is_kept), instantiate=True)
    return core.ClosedJaxpr(kept, jaxpr.consts)


def evaluate(jaxpr: Jaxpr, *arguments: Any) -> list[jax.Array]:
    """Apply a jaxpr to arguments, which may themselves be traced."""
    return core.jaxpr_as_fun(jaxpr)(*arguments)


def has_own_derivatives(jaxpr: Jaxpr) -> bool:
    """Say whether any part has a rule for its derivative, which its values don't show."""
    return any("custom" in primitive.name or not is_plain(primitive) for primitive in primitives_in(jaxpr.jaxpr))


def is_traced(value: Any) -> bool:
    """Say whether a value is one that JAX is tracing, and so has no number yet."""
    return isinstance(value, jax.core.Tracer)
