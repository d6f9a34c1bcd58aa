"""A model traced as a function of its varying inputs, ready to be compiled.

JAX traces the model once, which records its operations as a jaxpr, JAX's intermediate representation. Where possible,
the model's fixed numbers are then moved out of the jaxpr into an array of parameters, which the compiled code (a
kernel) takes as an argument. Studies that differ only in those numbers have the same `structure`, which is the kernels'
cache key, so they share one compilation.

If jaxfilt can't read the jaxpr, the program is called opaque. It then has no parameters, and kernels call the model
itself.
"""

import hashlib
import math
import uuid
from collections import OrderedDict
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import cached_property, lru_cache, partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxfilt.common.errors import InputError, quote_value, suggestion
from jaxfilt.common.trees import PyTree
from jaxfilt.common.variables import Values
from jaxfilt.engine import derivatives, reference
from jaxfilt.engine.graph import choices, parameters, tracing
from jaxfilt.engine.graph.choices import Choice
from jaxfilt.engine.graph.digest import describe_constant, digest
from jaxfilt.engine.graph.equivalence import are_equivalent
from jaxfilt.engine.graph.terms import Graph, build_named_graph, from_jaxpr, opaque, tolerating_round_off
from jaxfilt.study.derived import select_users_outputs
from jaxfilt.study.model import Model

Options = Mapping[str, tuple[str, ...]]  # each varying input, with its options if it is a choice

# `jax.vmap` takes at most `MOST_LANES` designs at once, and fewer if an array would exceed `MAPPED_VALUES` values.
MOST_LANES = 1024
MAPPED_VALUES = 2**17
# If a user's function can't take all its fixed inputs as run-time arguments at once, up to this many of them are tested
# one at a time.
MOST_TRIED = 32
FEW_COMBINATIONS = 256  # Up to this many combinations of options are all traced, whether or not a design uses them.


class Traced(NamedTuple):
    """A model's operations as JAX recorded them (a jaxpr), with the names of its outputs.

    The first `parameters` constants of the jaxpr are fixed numbers that compiled code takes as an argument.
    """

    jaxpr: tracing.Jaxpr
    outputs: list[str]
    parameters: int


class Program:
    """A model in the form that is compiled: a function from one design's varying inputs to its outputs.

    An input with named options is given as the option's index. If only some designs will be asked for, `occurring`
    holds the option indices of those designs, so that JAX need not trace other combinations of options.
    """

    def __init__(
        self,
        model: Model,
        varying: Options,
        precision: str = "float64",
        occurring: Mapping[str, np.ndarray] | None = None,
    ) -> None:
        self.model = model
        self.varying = dict(varying)
        self.precision = precision
        self.occurring = occurring

    @property
    def shapes(self) -> dict[str, tuple[int, ...]]:
        """The shape of each varying input in one design, which is ``()`` for a single number."""
        return {name: self.model.shapes.get(name, ()) for name in self.varying}

    def _compute_outputs(self, model: Model, *values: jax.Array) -> dict[str, jax.Array]:
        """Compute the outputs from one value for each varying input, where a choice is given as an option's index."""
        inputs: Values = {
            name: Choice(value.astype(jnp.int32), options) if options else value
            for (name, options), value in zip(self.varying.items(), values, strict=True)
        }
        if not has_many_options(self.model, self.varying):
            return self._call_and_check(model, inputs)
        branching = {name: inputs[name] for name in _find_branching_choices(self.model, self.varying)}
        return choices.trace_with_choices(
            lambda chosen: self._call_and_check(model, {**inputs, **chosen}), branching, self.occurring
        )

    def _call_and_check(self, model: Model, inputs: Values) -> dict[str, jax.Array]:
        """Call the model, check its outputs' shapes, and turn common mistakes in a user's function into advice."""
        try:
            outputs = model.with_auxiliaries(inputs)
        except KeyError as error:
            name = error.args[0]
            hint = suggestion(name, [*self.varying, *self.model.inputs])
            raise InputError(f"the model reads {quote_value(name)}, which is no factor or input. {hint}") from error
        except (jax.errors.ConcretizationTypeError, jax.errors.TracerArrayConversionError) as error:
            raise InputError(
                "JAX can't trace the model. Use jax.numpy for math and numpy, and jnp.where for if."
            ) from error
        except TypeError as error:
            if "Indexer must have integer" not in str(error):
                raise
            raise InputError(
                "the model indexes with an input, which is a float. Index with x[name].astype(int)."
            ) from error
        outputs = {name: jnp.asarray(value) for name, value in outputs.items()}
        for name, value in outputs.items():
            if not jnp.size(value) or jnp.iscomplexobj(value):
                raise InputError(f'the model\'s output "{name}" must be one real number, or an array of them.')
        return {name: value.astype(self.precision) for name, value in outputs.items()}

    def _call_model(self, design: Values) -> dict[str, jax.Array]:
        """Compute one design's outputs by calling the model itself, which needs none of JAX's internals."""
        return self._compute_outputs(self.model, *(design[name] for name in self.varying))

    @cached_property
    def _analysis(self) -> tuple[Traced | None, Graph]:
        """The model's operations as JAX traced them, paired with jaxfilt's own graph of those operations.

        If jaxfilt can't read the trace, the first item is None, and the graph holds only the names and shapes of the
        inputs and outputs.
        """
        try:
            traced = self._first_trace
            graph = build_named_graph(traced.jaxpr, [*self.varying], traced.outputs)
            self._written_structure = digest(graph, traced.jaxpr.consts[: traced.parameters])
            return traced, graph
        except InputError:
            raise
        except Exception as error:
            failure = error
        with jax.enable_x64(self.precision == "float64"):
            # Call the model once more, without analysing it. If the failure was the model's own, it is raised here, and
            # the user isn't given the warning below, which blames jaxfilt.
            shapes = jax.eval_shape(lambda design: OrderedDict(self._call_model(design)), self._blank_design)
        reference.warn_of_fallback(failure)
        return None, opaque([*self.varying], shapes)

    @property
    def _blank_design(self) -> dict[str, jax.ShapeDtypeStruct]:
        """The shape and type of each varying input, for tracing without values."""
        return {name: jax.ShapeDtypeStruct(shape, np.dtype(self.precision)) for name, shape in self.shapes.items()}

    @property
    def is_opaque(self) -> bool:
        """Whether jaxfilt failed to read JAX's record of the model's operations, and so can only call the model."""
        return self._analysis[0] is None

    @property
    def _as_written(self) -> Traced:
        """JAX's first record of the model's operations, with the fixed numbers of a user's function still built in."""
        traced = self._analysis[0]
        assert traced is not None
        return traced

    @property
    def output_shapes(self) -> dict[str, tuple[int, ...]]:
        """The shape of each output. For a built-in model this needs only the trace, and not the slower graph."""
        if self.model.is_built_in:
            with suppress(Exception):  # `graph` traces again, and then raises the error or falls back
                jaxpr, names, _ = self._first_trace
                return {name: tuple(value.shape) for name, value in zip(names, jaxpr.out_avals, strict=True)}
        return {name: node.shape for name, node in self.graph.outputs.items()}

    @cached_property
    def _first_trace(self) -> Traced:
        """JAX's record of the model's operations, before jaxfilt has read it.

        For a built-in model, the fixed numbers are also turned into run-time arguments, so that changing them needs no
        new compilation.
        """
        function = partial(self._compute_outputs, self.model)
        # In float32, force a new trace of a user's function. The study has already traced it in float64, and JAX must
        # not reuse that trace.
        afresh = self.precision != "float64" and not self.model.is_built_in
        jaxpr, names = tracing.in_precision(function, [*self.shapes.values()], self.precision, afresh)
        jaxpr, count = parameters.lift_parameters(jaxpr) if self.model.is_built_in else (jaxpr, 0)
        return Traced(jaxpr, names, count)

    @cached_property
    def _traced(self) -> Traced:
        """The record of the model's operations that is compiled, with fixed numbers turned into run-time arguments.

        Changing a number that is an argument needs no new compilation, so as many as possible become arguments. In
        float32, the fixed numbers of a user's function stay Python floats, because their products could underflow.
        """
        if type(self.model) is not Model or self.precision != "float64":
            return self._as_written
        fixed = {name: value for name, value in self.model.inputs.items() if name not in self.varying}
        floats = [name for name, value in fixed.items() if isinstance(value, float)]
        exact_integers = [name for name, value in fixed.items() if type(value) is int and abs(value) < 2**53]
        numbers = [name for name in fixed if name in floats or name in exact_integers]

        # First try to make all the fixed numbers run-time arguments. An integer may be a loop count, which must be
        # known when compiling, so the second attempt takes only the floats.
        if exact_integers and (traced := self._trace_with_parameters(numbers)):
            return traced
        if floats and (traced := self._trace_with_parameters(floats)):
            return traced
        usable = [name for name in floats[:MOST_TRIED] if self._trace_with_parameters([name])]
        if usable and (traced := self._trace_with_parameters(usable)):
            return traced
        return self._as_written

    def _trace_with_parameters(self, names: Sequence[str]) -> Traced | None:
        """Trace a user's function with the fixed inputs in `names` as run-time arguments, and not as constants.

        Return None if the function needs one of them as a Python number, or computes something else when given an
        array in its place.
        """

        def compute_outputs(*values: jax.Array) -> dict[str, jax.Array]:
            # `values` holds the fixed inputs in `names` first, and then the varying inputs.
            model = self.model.with_inputs(dict(zip(names, values, strict=False)))
            return self._compute_outputs(model, *values[len(names) :])

        try:
            fixed_values = [self.model.inputs[name] for name in names]
            jaxpr, outputs = parameters.of_arguments(compute_outputs, fixed_values, [*self.shapes.values()])
            is_same = outputs == self._as_written.outputs and are_equivalent(jaxpr, self._as_written.jaxpr)
        except Exception:  # A user's code may raise any error when it gets an array in place of a number.
            return None
        return Traced(jaxpr, outputs, len(names)) if is_same else None

    @cached_property
    def parameters(self) -> np.ndarray:
        """The model's fixed numbers, packed into the array that its compiled code takes as an argument."""
        if self.is_opaque:
            return np.empty(0, self.precision)
        return parameters.pack_parameters(self._traced.jaxpr, self._traced.parameters, self.precision)

    def given(self, values: jax.Array) -> "Program":
        """Return a copy of the program that reads the model's fixed numbers from the array `values`.

        Compiled code calls this with its own argument, so that the numbers are not compiled in.
        """
        if self.is_opaque:
            return self
        jaxpr, _, count = self._traced
        # Copy the attributes by hand, because `copy.copy` would call `__getstate__`, which drops the cached traces.
        changed = object.__new__(Program)
        vars(changed).update(
            vars(self), _traced=self._traced._replace(jaxpr=parameters.with_packed(jaxpr, count, values))
        )
        return changed

    @property
    def graph(self) -> Graph:
        """The model's operations, as a graph from its varying inputs to its outputs."""
        return self._analysis[1]

    @cached_property
    def lanes(self) -> int:
        """The number of designs that `jax.vmap` should take at once, which is lower if the model has long arrays."""
        return min(2 ** max(int(math.log2(MAPPED_VALUES / self.graph.width)), 0), MOST_LANES)

    @cached_property
    def structure(self) -> str:
        """A hash of the model's operations, which is the cache key of its compiled code.

        It leaves out the values of the fixed numbers that the compiled code takes as an argument.
        """
        if self.is_opaque:
            return self._hash_lowered_code(self._call_model)
        if self._traced is self._as_written:
            return self._written_structure
        jaxpr, names, count = self._traced
        return digest(build_named_graph(jaxpr, [*self.varying], names), jaxpr.consts[:count])

    def _hash_lowered_code(self, function: Callable[[Values], PyTree]) -> str:
        """Return a hash of the compiler input that JAX generates for a function of one design, constants included."""
        with jax.enable_x64(self.precision == "float64"):
            code = jax.jit(function).lower(self._blank_design).as_text()
        # The compiled code doesn't show what a Python callback does, so code that has one gets a unique hash.
        unique = uuid.uuid4().hex if "callback" in code else ""
        return hashlib.sha256(repr((code, [*self.varying], unique)).encode()).hexdigest()

    @property
    def digest(self) -> str:
        """A hash of both the model's operations and the values of its fixed numbers."""
        if self.is_opaque:
            return self.structure
        if not self.model.is_built_in:
            return digest(self.graph)
        return self.structure + describe_constant(self.parameters)

    def derivative_digest(self, outputs: Sequence[str]) -> str:
        """Return a cache key for compiled code that differentiates `outputs`.

        A hash of the model's operations is not enough, because two functions with the same operations can have
        different custom derivative rules.
        """
        if self.model.is_built_in or not (self.is_opaque or tracing.has_own_derivatives(self._traced.jaxpr)):
            return self.structure

        def differentiate(values: PyTree, design: Values) -> PyTree:
            return derivatives.jacobian(
                lambda point: (self.given(values).only(outputs)(point), ()), design, forward=True
            )

        if self.is_opaque:
            return self.structure + self._hash_lowered_code(partial(differentiate, self.parameters))
        with jax.enable_x64():
            zeros = {name: np.zeros(shape) for name, shape in self.shapes.items()}
            jaxpr = jax.make_jaxpr(differentiate)(self.parameters, zeros)
            return self.structure + digest(from_jaxpr(jaxpr))

    @property
    def identity(self) -> object:
        """The data that identifies the program in stored results.

        For a built-in model, it stays the same when the model's code is rewritten.
        """
        model_identity = self.model.identity(self.varying)
        formulas = [(output.name, output.formula) for output in select_users_outputs(self.model.schema.derived)]
        if model_identity is None or not all(formula for _, formula in formulas):
            return self.digest
        return [model_identity, self.varying, self.precision, *formulas]

    def require(self, outputs: Sequence[str]) -> None:
        """Refuse any of `outputs` that the model lacks for some of the options, such as media, that the designs use."""
        if missing := [name for name in outputs if name not in self.graph.outputs and not name.startswith("_")]:
            raise InputError(f'the model has no output "{missing[0]}" for some of these designs. Leave it out.')

    def _prune(self, outputs: Sequence[str]) -> tuple[tracing.Jaxpr, list[str]]:
        """Return only those traced operations that are needed to compute `outputs`, and the names of their results.

        If the pruning fails, warn and return all of the model's operations.
        """
        closed, names, _ = self._traced
        try:
            pruned = tracing.prune(closed, [name in outputs for name in names])
            return pruned, [name for name in names if name in outputs]
        except Exception as error:
            reference.warn_of_fallback(error)
            return closed, names

    def only(self, outputs: Sequence[str]) -> Callable[[Values], dict[str, jax.Array]]:
        """Return a function that computes only `outputs`, so that differentiating it spends no time on the others."""
        self.require(outputs)

        def function(design: Values) -> dict[str, jax.Array]:
            typed = {name: design[name].astype(self.precision) for name in self.varying}
            with jax.enable_x64(self.precision == "float64"):
                if self.is_opaque:
                    computed = self._call_model(typed)
                else:
                    jaxpr, names = self._prune(outputs)
                    computed = dict(zip(names, tracing.evaluate(jaxpr, *typed.values()), strict=True))
            return {name: tolerating_round_off(value) for name, value in computed.items() if name in outputs}

        return function

    def __getstate__(self) -> dict[str, object]:
        """Return the state to pickle, without the traces. A worker in another process traces the model again."""
        return {key: getattr(self, key) for key in ("model", "varying", "precision", "occurring")}


def _find_branching_choices(model: Model, varying: Options) -> dict[str, tuple[str, ...]]:
    """Return the varying inputs with named options for which JAX must trace the model once for each option."""
    return {name: options for name, options in varying.items() if options and name not in model.selects}


def has_many_options(model: Model, varying: Options) -> bool:
    """Tell whether tracing the model for every combination of options would take too long."""
    return math.prod(map(len, _find_branching_choices(model, varying).values())) > FEW_COMBINATIONS


def build_program(
    model: Model, varying: Options, precision: str = "float64", occurring: Mapping[str, np.ndarray] | None = None
) -> Program:
    """Return the model as a `Program` of the `varying` inputs.

    A built-in model's program is cached. A user's function is traced again each time, because data that it reads from
    outside its arguments may have changed.
    """
    if has_many_options(model, varying):
        indices = occurring and {name: occurring[name] for name in _find_branching_choices(model, varying)}
        return Program(model, varying, precision, indices)
    if not model.is_built_in:
        return Program(model, varying, precision)
    return _kept_program(model, tuple(varying.items()), precision)


def build_outline(model: Model, varying: Options) -> Program:
    """Return a `Program` of the model that is quick to trace, for reading its output names and hashing it.

    If inputs with named options have many combinations, only a few are traced: the one with every such input at its
    first option, and those that differ from that one in a single input.
    """
    indices = {name: [0] for name in varying}
    for choice, options in _find_branching_choices(model, varying).items():
        for index in range(1, len(options)):
            for name in varying:
                indices[name].append(index if name == choice else 0)
    occurring = {name: np.array(column) for name, column in indices.items()}
    return build_program(model, varying, occurring=occurring)


@lru_cache(maxsize=32)
def _kept_program(model: Model, varying: tuple[tuple[str, tuple[str, ...]], ...], precision: str) -> Program:
    """Return the cached program of a built-in model, so that the model is traced only once."""
    return Program(model, dict(varying), precision)
