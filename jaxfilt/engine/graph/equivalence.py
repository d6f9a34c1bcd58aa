"""Whether a function does the same with a traced number as with Python's own.

It need not. Python adds two truths up to 2 and JAX to true, and a function may ask what type it was given.
"""

from collections.abc import Iterator, Sequence
from itertools import zip_longest
from typing import Any

import jax
import numpy as np
from jax.extend import core

from jaxfilt.engine.graph.digest import described
from jaxfilt.engine.graph.terms import Node, Term, from_jaxpr, scan_parts

COPIES = ("broadcast_in_dim", "convert_element_type", "copy")
ROUND_OFF = 1e-14

Operands = Sequence[Any]  # each is None if it varies from one design, or one pass of a loop, to the next


def are_equivalent(one: core.ClosedJaxpr, other: core.ClosedJaxpr) -> bool:
    """Whether two traces apply the same operations to their arguments, with the same numbers."""
    with jax.core.eval_context(), jax.enable_x64():
        pairs: Any = zip_longest(_operations(one, []), _operations(other, []), fillvalue=(None, []))
        return all(name == its and all(map(_is_close, values, others)) for (name, values), (its, others) in pairs)


def _is_close(one: Any, other: Any) -> bool:
    if one is None or other is None:
        return one is other
    if not all(jax.dtypes.issubdtype(each.dtype, np.inexact) for each in (one, other)):
        return described(one) == described(other)
    is_alike = one.shape == other.shape or not (one.ndim and other.ndim)
    return is_alike and np.allclose(one, other, ROUND_OFF, 0, equal_nan=True)


def _operations(jaxpr: core.ClosedJaxpr, first_arguments: Operands) -> Iterator[tuple[Any, Operands]]:
    """Each operation on something that varies, with its operands. All others are worked out on the way."""
    graph = from_jaxpr(jaxpr)
    known: dict[Node, Any] = dict(zip(graph.inputs.values(), first_arguments, strict=False))

    def value(node: Node) -> Any:
        return known.get(node) if node.constant is None else node.array()

    for term in graph.terms:
        operands = [*map(value, term.operands)]
        if all(each is not None for each in operands):
            known.update(zip(term.results, term.bind(*operands), strict=True))
        elif term.primitive.name not in COPIES:
            yield from _opened(term, operands)
    yield "outputs", [*map(value, graph.outputs.values())]


def _opened(term: Term, operands: Operands) -> Iterator[tuple[Any, Operands]]:
    """A loop or a branch has Python's numbers in its body, and traced ones among its operands."""
    name, params = term.primitive.name, term.params
    if name == "cond":
        yield name, operands[:1]
        for branch in params["branches"]:
            yield from _operations(branch, operands[1:])
    elif name == "scan":
        fixed, _ = scan_parts(term)
        yield (name, params["length"], params["reverse"], len(operands) - fixed), operands[fixed:]
        yield from _operations(params["jaxpr"], operands[:fixed])
    elif name == "while":
        first, second = np.cumsum([params["cond_nconsts"], params["body_nconsts"]])
        yield (name, len(operands) - second), operands[second:]
        yield from _operations(params["cond_jaxpr"], operands[:first])
        yield from _operations(params["body_jaxpr"], operands[first:second])
    else:
        yield (name, described(params), len(operands)), operands
