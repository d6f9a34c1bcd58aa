"""Rewrites of a graph that leave its values as they are: fold the constants, unroll the short arrays."""

import math
from collections.abc import Callable, Iterable
from functools import reduce
from typing import Any

import jax
import numpy as np
from jax.extend.core import primitives

from jaxfilt.engine.graph.terms import ELEMENTWISE, Graph, Node, Term, needed

# Compile time grows with the terms, so a graph that would unroll to more keeps its arrays.
MOST_UNROLLED_TERMS = 3000


def _spread(cells: np.ndarray, shape: tuple[int, ...], params: dict[str, Any]) -> np.ndarray:
    new = [axis for axis in range(len(shape)) if axis not in params["broadcast_dimensions"]]
    return np.broadcast_to(np.expand_dims(cells, new), shape)


def _slice(cells: np.ndarray, _: tuple[int, ...], params: dict[str, Any]) -> np.ndarray:
    strides = params["strides"] or [1] * cells.ndim
    return cells[tuple(map(slice, params["start_indices"], params["limit_indices"], strides))]


# Primitives that only move elements, as NumPy operations on an array of nodes.
MOVES: dict[str, Callable[[np.ndarray, tuple[int, ...], dict[str, Any]], np.ndarray]] = {
    "broadcast_in_dim": _spread,
    "slice": _slice,
    "squeeze": lambda cells, shape, _: cells.reshape(shape),
}
PLAIN = ELEMENTWISE | {*MOVES, "reduce_sum"}  # whose parameters' text says all of them


def folded(graph: Graph) -> Graph:
    """The graph with all that depends on no input worked out: now, or ahead of the kernel's loops if it must wait."""
    waiting: set[Node] = set()
    for term in graph.terms:
        if any(node in waiting or (node.constant is not None and not node.is_known) for node in term.operands):
            waiting.update(term.results)
    graph = _worked_out(graph, lambda node: bool(node.sources) or node in waiting, _now)
    return _worked_out(graph, lambda node: bool(node.sources), _ahead) if waiting else graph


def _now(compute: Callable[[], list[Any]]) -> list[Any]:
    with jax.core.eval_context():  # the kernel that asks for this may itself be being traced
        return jax.jit(compute)()


def _ahead(compute: Callable[[], list[Any]]) -> list[Any]:
    return jax.lax.optimization_barrier(compute())


def _worked_out(graph: Graph, stays: Callable[[Node], bool], run: Callable[[Any], list[Any]]) -> Graph:
    varying = [term for term in graph.terms if any(map(stays, term.results))]
    used = [*(node for term in varying for node in term.operands), *graph.outputs.values()]
    fixed = list(dict.fromkeys(node for node in used if not stays(node) and node.constant is None))

    def compute() -> list[Any]:
        values: dict[Node, Any] = {}
        for term in needed(graph.terms, fixed):
            operands = [values[node] if node.constant is None else node.array() for node in term.operands]
            values.update(zip(term.results, term.bind(*operands), strict=True))
        return [values[node] for node in fixed]

    known = zip(fixed, run(compute) if fixed else [], strict=True)
    return merged(
        graph._replace(terms=varying), {old: Node(old.shape, old.dtype, old.sources, value) for old, value in known}
    )


def merged(graph: Graph, swapped: dict[Node, Node] | None = None) -> Graph:
    """The graph with these nodes swapped in, and with each term that repeats an earlier one left out."""
    new = dict(swapped or {})
    seen: dict[Any, Term] = {}
    for term in graph.terms:
        term = term._replace(operands=tuple(new.get(node, node) for node in term.operands))
        same = (term.primitive, repr(term.params), term.guarded, term.needs, *map(_identity, term.operands))
        first = seen.setdefault(same if term.primitive.name in PLAIN else id(term), term)
        new.update(zip(term.results, first.results, strict=True))
    outputs = {name: new.get(node, node) for name, node in graph.outputs.items()}
    return Graph(graph.inputs, needed(list(seen.values()), outputs.values()), outputs)


def _identity(node: Node) -> Any:
    if not node.is_known or node.shape or _is_key(node):
        return node
    return np.asarray(node.constant, node.dtype).tobytes(), node.dtype


def _is_key(node: Node) -> bool:
    """Whether this is a random key, which NumPy can't hold."""
    return jax.dtypes.issubdtype(node.dtype, jax.dtypes.prng_key)


def unrolled(graph: Graph) -> Graph:
    """The graph with its short arrays, such as size classes, as separate scalars, if it can all be done."""
    with_arrays = [term for term in graph.terms if any(node.shape for node in (*term.operands, *term.results))]
    possible = all(map(_can_unroll, with_arrays))
    sizes = (math.prod(term.results[0].shape) for term in graph.terms if term.primitive.name in ELEMENTWISE)
    possible = possible and not any(node.shape for node in graph.outputs.values())
    if not with_arrays or not possible or sum(sizes) > MOST_UNROLLED_TERMS:
        return graph
    operands = (node for term in with_arrays for node in term.operands)
    if any(_is_key(node) or not 0 < math.prod(node.shape) <= MOST_UNROLLED_TERMS for node in operands):
        return graph
    scalars = _Scalars()
    for term in graph.terms:
        scalars.add(term)
    outputs = {name: scalars.cells(node).item() for name, node in graph.outputs.items()}
    return folded(Graph(graph.inputs, scalars.terms, outputs))


def _can_unroll(term: Term) -> bool:
    """The order of a sum shows in its last place."""
    name = term.primitive.name
    return name in ELEMENTWISE or name in MOVES or (name == "reduce_sum" and not term.is_exact)


class _Scalars:
    """Scalar terms, and for each node of the old graph an array of the nodes that hold its elements."""

    def __init__(self) -> None:
        self.terms: list[Term] = []
        self._cells: dict[Node, np.ndarray] = {}

    def cells(self, node: Node) -> np.ndarray:
        if node.shape and node.constant is not None and node not in self._cells:
            values = np.ravel(node.constant) if node.is_known else node.constant.ravel()
            self._cells[node] = _grid((Node((), node.dtype, node.sources, value) for value in values), node.shape)
        return self._cells.get(node, _grid([node], ()))

    def add(self, term: Term) -> None:
        name, result, operands = term.primitive.name, term.results[0], [self.cells(node) for node in term.operands]
        if name in MOVES:
            self._cells[result] = MOVES[name](operands[0], result.shape, term.params)
        elif name == "reduce_sum":
            axes = term.params["axes"]
            rows = np.moveaxis(operands[0], axes, range(-len(axes), 0)).reshape(math.prod(result.shape), -1)
            plus = term._replace(primitive=primitives.add_p, params={})
            self._cells[result] = _grid(
                (reduce(lambda *pair: self._scalar(plus, pair), row) for row in rows), result.shape
            )
        elif name in ELEMENTWISE:
            each = zip(*(np.broadcast_to(cells, result.shape).flat for cells in operands), strict=True)
            self._cells[result] = _grid((self._scalar(term, nodes) for nodes in each), result.shape)
        else:
            self.terms.append(term._replace(operands=tuple(cells.item() for cells in operands)))

    def _scalar(self, term: Term, operands: tuple[Node, ...]) -> Node:
        result = Node((), term.results[0].dtype, frozenset().union(*(node.sources for node in operands)))
        self.terms.append(term._replace(operands=operands, results=(result,)))
        return result


def _grid(nodes: Iterable[Node], shape: tuple[int, ...]) -> np.ndarray:
    return np.fromiter(nodes, object).reshape(shape)
