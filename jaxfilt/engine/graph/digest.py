"""A hash of what a graph computes, which keys kernels and tells users' own models apart."""

import hashlib
import re
from collections.abc import Iterable, Sequence
from functools import partial
from types import CellType, CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend import core

from jaxfilt.engine.graph.terms import Graph, Node, from_jaxpr

DEEPEST_CALLBACK = 6  # objects within objects, which may refer to each other


def digest(graph: Graph, parameters: Sequence[Any] = ()) -> str:
    """A hash of what a graph computes, constants included. It is the same in every process.

    The constants that are among the `parameters` count by their places there, and not by their values.
    """
    places = {id(value): f"parameter {at}" for at, value in enumerate(parameters)}
    numbers = {node: number for number, node in enumerate(graph.inputs.values())}

    def name(node: Node) -> Any:
        if node.constant is None:
            return numbers[node]
        return places.get(id(node.constant)) or described(node.constant), node.shape, str(node.dtype)

    parts: list[Any] = [(key, str(node.dtype)) for key, node in graph.inputs.items()]
    for term in graph.terms:
        parts.append((term.primitive.name, described(term.params), *map(name, term.operands)))
        numbers |= {node: len(numbers) + offset for offset, node in enumerate(term.results)}
    parts += [(key, name(node)) for key, node in graph.outputs.items()]
    return hashlib.sha256(repr(parts).encode()).hexdigest()


def described(value: Any) -> Any:
    """A constant or a parameter as plain data."""
    if isinstance(value, core.ClosedJaxpr):
        return digest(from_jaxpr(value))
    if isinstance(value, core.Jaxpr):
        return digest(from_jaxpr(core.ClosedJaxpr(value, [0] * len(value.constvars))))
    if isinstance(value, dict):
        return sorted((key, described(item)) for key, item in value.items())
    if isinstance(value, list | tuple):
        return [described(item) for item in value]
    if isinstance(value, jax.Array) and jnp.issubdtype(value.dtype, jax.dtypes.prng_key):
        value = jax.random.key_data(value)
    if hasattr(value, "callback_func"):  # its repr is the same for any two lambdas
        return _contents(value.callback_func, DEEPEST_CALLBACK)
    if hasattr(value, "__array__") and not isinstance(value, type):
        return hashlib.sha256(np.asarray(value).tobytes()).hexdigest()
    return re.sub(r" at 0x[0-9a-f]+", "", repr(value))


def _contents(value: Any, depth: int) -> Any:
    """The code of a callback to Python, and the values that it holds. The globals that it reads are not followed."""
    parts: Iterable[Any]
    if isinstance(value, FunctionType):
        held = [cell.cell_contents for cell in value.__closure__ or () if cell != CellType()]  # an empty one raises
        parts = [value.__module__, value.__code__, value.__defaults__, value.__kwdefaults__, *held]
    elif isinstance(value, CodeType):
        parts = [value.co_code, *value.co_names, *value.co_consts]
    elif isinstance(value, MethodType):
        parts = [value.__func__, value.__self__]
    elif isinstance(value, partial):
        parts = [value.func, *value.args, value.keywords]
    elif isinstance(value, dict):
        parts = [*value, *value.values()]
    elif isinstance(value, list | tuple | set | frozenset):
        parts = value if isinstance(value, list | tuple) else sorted(value, key=repr)
    elif getattr(value, "__dict__", None) and not (isinstance(value, type | ModuleType) or hasattr(value, "__array__")):
        parts = [type(value), *vars(value).values()]
    else:
        return described(value)
    return [_contents(part, depth - 1) for part in parts] if depth else None
