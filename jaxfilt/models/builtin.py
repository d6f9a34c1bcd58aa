"""What the built-in models share: checked inputs, and one compilation for studies that differ only in numbers."""

from collections.abc import Callable, Hashable, Mapping
from functools import partial
from types import FunctionType
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_derivatives import SymbolicZero

from jaxfilt.common.errors import require_known
from jaxfilt.common.variables import Values, Variable
from jaxfilt.engine.compiled import DesignFunction, for_one
from jaxfilt.engine.graph.choices import Choice
from jaxfilt.engine.graph.terms import GUARDED
from jaxfilt.engine.graph.tracing import is_traced
from jaxfilt.models import dirt
from jaxfilt.study.model import Curve, Model

Function = Callable[..., Any]  # of one design's inputs, and of any hashable arguments after them


class BuiltIn(Model):
    """A model whose inputs and outputs are all in the glossary."""

    is_built_in = True

    def with_inputs(self, inputs: Values) -> Model:
        for name, value in inputs.items():
            require_known(name, self.schema.inputs or (), "input")
            if not isinstance(value, tuple):
                self.schema.check(name, value if isinstance(value, str) else float(value))
        return super().with_inputs(inputs)

    def with_auxiliaries(self, inputs: Values) -> dict[str, Any]:
        computed = super().with_auxiliaries(inputs)
        return {name: computed[name] for name in [*self.schema.variables, *computed] if name in computed}


def compiled(function: Function, inputs: Values, *static: Hashable, adaptive: bool = False) -> Any:
    """A function of designs that may be arrays. One that takes `adaptive` steps needs help with reverse mode."""
    names, lists, numbers = _partitioned(inputs)
    leaves = [*jax.tree.leaves(numbers), jnp.zeros(())]  # the last is traced inside any `jit`
    if not any(is_traced(leaf) or leaf.ndim for leaf in leaves):
        return jax.device_put(_of_one_design((function, *static), adaptive, names, (lists, numbers)))
    with jax.named_scope(GUARDED):
        return _of_designs((function, *static), adaptive, names, lists, numbers)


def once(function: Function, inputs: Values, *static: Hashable) -> Any:
    """Compute a function of one design, and return NumPy arrays."""
    names, *arguments = _partitioned(inputs)
    return _of_one_design((function, *static), False, names, arguments)


def _of_one_design(call: tuple[Any, ...], adaptive: bool, names: Any, arguments: Any) -> Any:
    """Our own functions go by their names in the cache, whose entries are for this very source."""
    named = [(each.__module__, each.__qualname__) if isinstance(each, FunctionType) else each for each in call]
    is_double = jax.config.values["jax_enable_x64"]
    key = (*(getattr(each, "identity", each) for each in named), adaptive, names, is_double)

    def function(arguments: Any) -> Any:
        with jax.enable_x64(is_double), jax.named_scope(GUARDED):
            return _of_designs(call, adaptive, names, *arguments)

    return for_one(DesignFunction(key, function), jax.device_get((*arguments,)))


def without_gradients(inputs: Values) -> dict[str, Any]:
    """For an estimate of the error, whose gradient means nothing and would double the cost of every gradient."""
    return {name: jax.lax.stop_gradient(x) if isinstance(x, jax.Array) else x for name, x in inputs.items()}


def labelled(arrays: Values, kinds: Mapping[str, tuple[Variable, tuple[str, ...]]]) -> dict[str, Curve]:
    """Curves with their dimensions and units. A life of no length has the clean state alone."""
    present = {name: kind for name, kind in kinds.items() if name in arrays}
    curves = {name: Curve(dims or (name,), np.asarray(arrays[name]), kind) for name, (kind, dims) in present.items()}
    for name, curve in curves.items():
        if curve.dims[-1] == "time" and not arrays["time"][-1] > 0:
            curves[name] = curve._replace(values=curve.values[..., :1])
    return curves


def _partitioned(inputs: Values) -> tuple[Any, ...]:
    """The names and counts, which shape the code; the lists, which have a value per size class; and the numbers."""
    names, lists, precision = {}, {}, jax.dtypes.canonicalize_dtype(float)
    numbers: dict[str, Any] = {}
    for name, value in inputs.items():
        if isinstance(value, str) or name in ("sizes_classes", "cells"):
            names[name] = value
        elif isinstance(value, tuple) or name in dirt.LISTS:
            lists[name] = np.array(value, precision)
        elif isinstance(value, int | float):  # as it is, so that a trace shows it going into the call
            numbers[name] = np.array(value, precision)
        else:
            numbers[name] = value if isinstance(value, Choice) else jnp.asarray(value, float)
    return tuple(sorted(names.items())), lists, numbers


@partial(jax.jit, static_argnums=(0, 1, 2))
def _of_designs(call: tuple[Any, ...], adaptive: bool, names: Any, lists: Values, numbers: Values) -> Any:
    def one_design(lists: Values, design: Values) -> Any:
        return call[0]({**dict(names), **lists, **design}, *call[1:])

    mapped = _by_forward_mode(one_design) if adaptive else one_design
    # The size classes are an array axis inside, so arrays of designs have to be mapped from outside.
    shape = jnp.broadcast_shapes(*(leaf.shape for leaf in jax.tree.leaves(numbers)))
    for _ in shape:
        mapped = jax.vmap(mapped, (None, 0))
    return mapped(lists, jax.tree.map(lambda leaf: jnp.broadcast_to(leaf, shape), numbers))


def _by_forward_mode(function: Callable[..., Any]) -> Callable[..., Any]:
    """A function of scalars whose derivatives, in either mode, come from its forward-mode Jacobian.

    A loop of unknown length has no reverse mode. This costs a pass per input that is differentiated, and
    stores no steps.
    """
    wrapped = jax.custom_jvp(function)

    def derivative(primals: Any, tangents: Any) -> tuple[Any, Any]:
        values, tree = jax.tree.flatten(primals)
        moving = {at: each for at, each in enumerate(jax.tree.leaves(tangents)) if not isinstance(each, SymbolicZero)}

        def of_moving(some: jax.Array) -> tuple[Any, Any]:
            moved = dict(zip(moving, some, strict=True))
            results = function(*jax.tree.unflatten(tree, [moved.get(at, value) for at, value in enumerate(values)]))
            return results, results

        slopes, results = jax.jacfwd(of_moving, has_aux=True)(jnp.stack([values[at] for at in moving]))
        return results, jax.tree.map(lambda slope: slope @ jnp.stack([*moving.values()]), slopes)

    wrapped.defjvp(derivative, symbolic_zeros=True)
    return wrapped


def transfer_units_for(efficiency: Any) -> jax.Array:
    """``-ln(1 - efficiency)``, which the optimiser works on since it doesn't level off at 100 %."""
    return -jnp.log1p(-jnp.clip(efficiency, 1e-12, 1 - 1e-15))
