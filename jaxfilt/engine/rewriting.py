"""A traced model as the graph that a tuned kernel runs: rewritten if that is safe, and else whole, under `vmap`."""

from collections.abc import Iterator, Sequence
from functools import cache

import jax
from jax.extend import core

from jaxfilt.engine import exactness, simplify
from jaxfilt.engine.batching import Batch
from jaxfilt.engine.graph import Graph, as_one_term, expand_composites, named


def rewritten(
    jaxpr: core.ClosedJaxpr, inputs: Sequence[str], outputs: Sequence[str], on_cpu: bool, rehearse: bool
) -> Graph:
    """The graph for a kernel. With `rehearse` it is traced once in advance, as JAX may refuse what we make of it."""
    jaxpr = expand_composites(jaxpr)
    if all(map(_is_plain, _primitives(jaxpr.jaxpr))):
        try:
            graph = simplify.folded(named(jaxpr, inputs, outputs))
            graph = simplify.unrolled(exactness.marked(graph)) if on_cpu else graph
            if rehearse:
                _rehearse(graph, on_cpu)
            return graph
        except (NotImplementedError, TypeError, ValueError):
            if not rehearse:
                raise
    return as_one_term(jaxpr, inputs, outputs)


def _rehearse(graph: Graph, on_cpu: bool) -> None:
    def run(*columns: jax.Array) -> list[jax.Array]:
        batch = Batch(dict(zip(graph.inputs.values(), columns, strict=True)), 1, on_cpu)
        return batch.run(graph.terms, graph.outputs.values())

    jax.eval_shape(run, *(jax.ShapeDtypeStruct((3,), node.dtype) for node in graph.inputs.values()))


def _primitives(jaxpr: core.Jaxpr) -> Iterator[core.Primitive]:
    for equation in jaxpr.eqns:
        yield equation.primitive
        for inner in core.jaxprs_in_params(equation.params):
            yield from _primitives(inner)


def has_own_derivatives(jaxpr: core.ClosedJaxpr) -> bool:
    """Whether any part has a rule for its derivative, which its values don't show."""
    return any("custom" in each.name or not _is_plain(each) for each in _primitives(jaxpr.jaxpr))


def _is_plain(primitive: core.Primitive) -> bool:
    """Whether it is one of JAX's own operations on arrays.

    Others may call back into Python, or know that they are under `vmap`, as those in diffrax and optimistix do.
    """
    return primitive in _own_primitives() or primitive.name.startswith("random_")


@cache
def _own_primitives() -> set[core.Primitive]:
    modules = core.primitives, jax.lax, jax.lax.linalg
    return {each for module in modules for each in vars(module).values() if isinstance(each, core.Primitive)}
