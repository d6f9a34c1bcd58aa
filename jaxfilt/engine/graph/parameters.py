"""A model's fixed numbers as an argument of its kernels, so that an edit of one compiles nothing.

A built-in model's are the numbers that go into a `GUARDED` call, and a user's function's are its inputs. The constants
of the formulas stay constants.
"""

from collections.abc import Sequence, Sized
from typing import Any

import jax
import numpy as np
from jax.extend import core

from jaxfilt.engine.graph import tracing
from jaxfilt.engine.graph.terms import GUARDED


def lifted(closed: core.ClosedJaxpr) -> tuple[core.ClosedJaxpr, int]:
    """The same jaxpr with those numbers as its first constants, and how many there are.

    Two calls that have the same number in the same place share it, and with it whatever follows from it.
    """
    known = dict(zip(closed.jaxpr.constvars, closed.consts, strict=True))
    found: dict[Any, tuple[core.Var, np.ndarray]] = {}

    def parameter(at: int, var: Any) -> Any:
        value = var.val if isinstance(var, core.Literal) else known.get(var)
        if value is None or var.aval.dtype.kind != "f":
            return var
        value = np.array(value, var.aval.dtype)
        return found.setdefault((at, value.shape, value.tobytes()), (core.Var(var.aval), value))[0]

    equations = [
        each.replace(invars=[parameter(*pair) for pair in enumerate(each.invars)])
        if each.primitive.name == "jit" and GUARDED in str(each.source_info.name_stack)
        else each
        for each in closed.eqns
    ]
    constants = dict(found.values()) | known
    return core.ClosedJaxpr(closed.jaxpr.replace(constvars=[*constants], eqns=equations), [*constants.values()]), len(
        found
    )


def of_arguments(
    function: tracing.Function, values: Sequence[float], others: Sized
) -> tuple[core.ClosedJaxpr, list[str]]:
    """The jaxpr of a function of scalars whose first arguments are constants of these values, and its outputs."""
    closed, names = tracing.in_precision(function, len(values) + len(others), "float64", afresh=False)
    own, count = closed.jaxpr, len(values)
    info = own.debug_info.with_unknown_names()
    jaxpr = own.replace(constvars=[*own.invars[:count], *own.constvars], invars=own.invars[count:], debug_info=info)
    return core.ClosedJaxpr(jaxpr, [*(np.array(each, float) for each in values), *closed.consts]), names


def packed(closed: core.ClosedJaxpr, count: int, precision: str) -> np.ndarray:
    """The first constants, end to end."""
    return np.concatenate([np.empty(0, precision), *map(np.ravel, closed.consts[:count])])


def with_packed(closed: core.ClosedJaxpr, count: int, values: jax.Array) -> core.ClosedJaxpr:
    """The jaxpr with a kernel's argument in their place."""
    old = closed.consts[:count]
    ends = np.cumsum([each.size for each in old]).tolist()
    new = [values[end - each.size : end].reshape(each.shape) for each, end in zip(old, ends, strict=True)]
    return core.ClosedJaxpr(closed.jaxpr, [*new, *closed.consts[count:]])
