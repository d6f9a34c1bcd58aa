"""A model as a kernel runs it: as a rewritten graph if that can be done, and else whole, under `vmap`."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import cache
from typing import NamedTuple

import jax
from jax import Array
from jax.extend import core

from jaxfilt.engine import exactness, kernels, reference, simplify
from jaxfilt.engine.graph import Graph, expand_composites, named

Arrays = Mapping[str, Array]


class BatchedModel(NamedTuple):
    """A model's outputs for many designs, inside a kernel. Any failure of the rewritten form falls back to `vmap`."""

    function: reference.DesignFunction
    build_graph: Callable[[], Graph | None]  # gives None for a model that is known not to suit rewriting
    precision: str
    on_cpu: bool

    def extended(self, add_outputs: Callable[[Arrays, Arrays], Arrays]) -> "BatchedModel":
        """Return the model with more outputs, which `add_outputs` makes from one design's inputs and outputs."""

        def function(design: dict[str, Array]) -> dict[str, Array]:
            outputs = self.function(design)
            return {**outputs, **add_outputs(design, outputs)}

        return self._changed(function, lambda graph: graph.extended(add_outputs))

    def only(self, names: Sequence[str]) -> "BatchedModel":
        """Return the model with these outputs alone."""

        def function(design: dict[str, Array]) -> dict[str, Array]:
            outputs = self.function(design)
            return {name: outputs[name] for name in names}

        return self._changed(function, lambda graph: graph.only(names))

    def on_columns(self, columns: Arrays) -> dict[str, Array]:
        """Compute the outputs of designs given as columns. The designs lie along the last axis."""
        return self._compute(kernels.scattered, reference.on_columns, columns)

    def on_grid(self, axes: Arrays) -> dict[str, Array]:
        """Compute the outputs over a grid. An output may have length 1 along an axis that it doesn't vary with."""
        return self._compute(kernels.gridded, reference.on_grid, axes)

    def _changed(self, function: reference.DesignFunction, change: Callable[[Graph], Graph]) -> "BatchedModel":
        def build_graph() -> Graph | None:
            graph = self.build_graph()
            return None if graph is None else change(graph)

        return self._replace(function=function, build_graph=build_graph)

    def _compute(
        self, tuned: Callable[..., dict[str, Array]], plain: Callable[..., dict[str, Array]], inputs: Arrays
    ) -> dict[str, Array]:
        inputs = {name: values.astype(self.precision) for name, values in inputs.items()}
        try:
            graph = self.build_graph()
            if graph is not None:
                return tuned(graph, inputs, self.on_cpu)
        except Exception as error:  # the rewriting leans on JAX's internals, which may change in any way
            reference.warn_of_fallback(error)
        with jax.enable_x64(self.precision == "float64"):
            return plain(self.function, inputs)


def rewritten(jaxpr: core.ClosedJaxpr, inputs: Iterable[str], outputs: Sequence[str], on_cpu: bool) -> Graph | None:
    """Return the graph for a kernel, or None if the model calls Python or has another library's primitives."""
    jaxpr = expand_composites(jaxpr)
    if not all(map(_is_plain, _primitives(jaxpr.jaxpr))):
        return None
    graph = simplify.folded(named(jaxpr, list(inputs), outputs))
    return simplify.unrolled(exactness.marked(graph)) if on_cpu else graph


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
