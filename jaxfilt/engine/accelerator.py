"""The back end for GPUs: run a traced graph under XLA, with each term computed over its own axes of the block.

`jax.vmap` puts the designs first, so that a model's own short axis, such as its size classes, ends up innermost, and
neighbouring threads read memory far apart. Here a value has its own shape, then one axis for each of the block's,
of length 1 where the value doesn't change. Short arrays become separate scalars, which lets XLA fuse a whole model
into few launches. Uncommon primitives still go through `vmap`.
"""

import operator
from collections.abc import Callable, Collection, Hashable, Iterable, Mapping, Sequence
from functools import reduce
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxfilt.engine.graph import simplify, terms
from jaxfilt.engine.graph.exactness import marked
from jaxfilt.engine.graph.terms import ELEMENTWISE, Graph, Node, Term, body_of, condition_of, scan_parts

LONGEST_UNROLLED_SUM = 16


def on_block(function: Callable[..., Any], shared: Any, axes: Sequence[Any], shape: tuple[int, ...]) -> Any:
    """Compute a function for every combination of the axes' values, inside a kernel. Those axes come last.

    Return None for a function that calls Python or has another library's primitives.
    """
    one_design = jax.tree.map(lambda values: jax.ShapeDtypeStruct(values.shape[:-1], values.dtype), list(axes))
    graph, result = terms.trace(lambda design: function(shared, *design), one_design)
    if not terms.is_all_plain(graph):
        return None
    graph = simplify.unrolled(marked(simplify.folded(graph)))
    placed = []
    for axis, tree in enumerate(axes):
        block_axes = [length if other == axis else 1 for other, length in enumerate(shape)]
        placed += [values.reshape(*values.shape[:-1], *block_axes) for values in jax.tree.leaves(tree)]
    batch = Batch(dict(zip(graph.inputs.values(), placed, strict=True)), len(shape))
    return jax.tree.unflatten(jax.tree.structure(result), batch.run(graph.terms, graph.outputs.values()))


class Batch:
    """The values of a graph's nodes, over `rank` batch axes."""

    def __init__(self, values: Mapping[Node, Array], rank: int) -> None:
        self.values, self.rank = dict(values), rank

    def __getitem__(self, node: Node) -> Array:
        if node.constant is not None:
            return self._unvarying(node.array())
        return self.values[node]

    def run(self, terms: Sequence[Term], wanted: Collection[Node]) -> list[Array]:
        """The `wanted` nodes, from the terms that compute them."""
        for term in terms:
            operands = [self[node] for node in term.operands]
            name = term.primitive.name
            rule = self._elementwise if name in ELEMENTWISE else getattr(self, f"_rule_{name}", self._mapped)
            self.values.update(zip(term.results, rule(term, operands), strict=True))
        return [self[node] for node in wanted]

    def _unvarying(self, value: Array) -> Array:
        return value.reshape(value.shape + (1,) * self.rank)

    def _batch_shape(self, values: Iterable[Array]) -> tuple[int, ...]:
        return jnp.broadcast_shapes((1,) * self.rank, *(value.shape[value.ndim - self.rank :] for value in values))

    def _elementwise(self, term: Term, operands: Sequence[Array]) -> list[Array]:
        return term.bind(*jnp.broadcast_arrays(*(self._spread(term, operands) if term.is_exact else operands)))

    def _spread(self, term: Term, operands: Sequence[Array]) -> list[Array]:
        """Over the same designs, as under `vmap`. XLA would divide by a grid's axis by multiplying by its inverse."""
        batch = self._batch_shape(operands)
        return [
            jax.lax.optimization_barrier(jnp.broadcast_to(value, node.shape + batch))
            if node.sources and value.shape != node.shape + batch
            else value
            for node, value in zip(term.operands, operands, strict=True)
        ]

    def _rule_broadcast_in_dim(self, term: Term, operands: Sequence[Array]) -> list[Array]:
        own, batch = term.results[0].shape, self._batch_shape(operands)
        kept = (*term.params["broadcast_dimensions"], *range(len(own), len(own) + self.rank))
        return [jax.lax.broadcast_in_dim(operands[0], own + batch, kept)]

    def _rule_reduce_sum(self, term: Term, operands: Sequence[Array]) -> list[Array]:
        if term.is_exact:
            return self._mapped(term, operands)
        (value,) = operands
        for axis in sorted(term.params["axes"], reverse=True):
            value = _sum_of_slices(value, axis) if value.shape[axis] else value.sum(axis, value.dtype)
        return [value]

    def _rule_while(self, term: Term, operands: Sequence[Array]) -> list[Array]:
        """Loop until every design is done. Those that finish early keep their state."""
        test, body = marked(simplify.merged(condition_of(term))), marked(simplify.merged(body_of(term)), term.needs)
        first_body = term.params["cond_nconsts"]
        first_state = first_body + term.params["body_nconsts"]

        def tested(state: list[Array]) -> tuple[Array, list[Array]]:
            return self._call(test, [*operands[:first_body], *state])[0], state

        def advance(carried: tuple[Array, list[Array]]) -> tuple[Array, list[Array]]:
            going, state = carried
            new = self._call(body, [*operands[first_body:first_state], *state])
            return tested([jnp.where(going, after, before) for after, before in zip(new, state, strict=True)])

        batch = self._batch_shape(operands)
        pairs = zip(operands[first_state:], term.results, strict=True)
        start = [jnp.broadcast_to(value, node.shape + batch) for value, node in pairs]
        return jax.lax.while_loop(lambda carried: carried[0].any(), advance, tested(start))[1]

    def _rule_scan(self, term: Term, operands: Sequence[Array]) -> list[Array]:
        """Loop with the designs last in the body too, where `vmap` would put them first."""
        body = marked(simplify.merged(body_of(term)), term.needs)
        fixed, carried = scan_parts(term)
        batches = self._settled(body, operands, range(fixed, fixed + carried))

        def widened(state: Sequence[Array]) -> list[Array]:
            pairs = zip(state, term.results, batches, strict=False)
            return [jnp.broadcast_to(value, node.shape + batch) for value, node, batch in pairs]

        def advance(state: list[Array], slices: Sequence[Array]) -> tuple[list[Array], list[Array]]:
            results = self._call(body, [*operands[:fixed], *state, *slices])
            return widened(results), results[carried:]

        start, sliced = widened(operands[fixed:]), operands[fixed + carried :]
        state, stacked = jax.lax.scan(advance, start, sliced, term.params["length"], term.params["reverse"])
        return [*state, *stacked]

    def _settled(self, body: Graph, operands: Sequence[Array], carried: range) -> list[tuple[int, ...]]:
        """The batch axes that each part of a loop's state comes to vary along. A counter stays one number."""
        batches: dict[Hashable, tuple[int, ...]] = {at: self._batch_shape([each]) for at, each in enumerate(operands)}
        for _ in carried:  # each pass hands a variation on by one part at least
            for at, node in zip(carried, body.outputs.values(), strict=False):
                batches[at] = jnp.broadcast_shapes(batches[at], *(batches[source] for source in node.sources))
        return [batches[at] for at in carried]

    def _call(self, graph: Graph, arguments: Sequence[Array]) -> list[Array]:
        inner = Batch(dict(zip(graph.inputs.values(), arguments, strict=True)), self.rank)
        return inner.run(graph.terms, graph.outputs.values())

    def _mapped(self, term: Term, operands: Sequence[Array]) -> list[Array]:
        return _over_last_axes(term.bind, operands, self.rank)


def _over_last_axes(function: Callable[..., list[Array]], operands: Sequence[Array], rank: int) -> list[Array]:
    if rank == 0:
        return function(*operands)

    def inner(*values: Array) -> list[Array]:
        return _over_last_axes(function, values, rank - 1)

    axes: list[Any] = [None if operand.shape[-1] == 1 else -1 for operand in operands]
    values = [value.squeeze(-1) if axis is None else value for value, axis in zip(operands, axes, strict=True)]
    if not any(axes):
        return [result[..., None] for result in inner(*values)]
    return jax.vmap(inner, axes, -1)(*values)


def _sum_of_slices(value: Array, axis: int) -> Array:
    """A sum as plain additions, which fuse with their neighbours where a reduction takes a launch of its own."""
    length = value.shape[axis]
    if length <= LONGEST_UNROLLED_SUM:
        return reduce(operator.add, (jax.lax.index_in_dim(value, at, axis, keepdims=False) for at in range(length)))
    width = -(-length // LONGEST_UNROLLED_SUM)
    whole = length // width * width
    groups = reduce(
        operator.add, (jax.lax.slice_in_dim(value, at, at + width, axis=axis) for at in range(0, whole, width))
    )
    total = _sum_of_slices(groups, axis)
    if whole == length:
        return total
    return total + _sum_of_slices(jax.lax.slice_in_dim(value, whole, length, axis=axis), axis)
