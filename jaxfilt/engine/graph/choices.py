"""A model with many named factors, traced without going through every combination of their options.

A name that the model only compares, as in ``jnp.where(x["lid"] == "on", …)``, is traced once. One that steers Python
itself, through `if` or a dict, has to be given each option in turn. Traces that differ only in their constants then
share one graph, which looks the constants up.
"""

import itertools
import math
import operator
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache, partial
from typing import Any, NoReturn, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend import core

from jaxfilt.common.errors import InputError
from jaxfilt.common.variables import Values
from jaxfilt.engine.graph.digest import described
from jaxfilt.engine.graph.terms import Term
from jaxfilt.engine.graph.tracing import jaxpr_of

MOST_TRACES = 2**13
Outputs = dict[str, jax.Array]
Result = TypeVar("Result")


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Choice:
    """One of several named options, picked by an index that JAX may trace."""

    index: Any
    options: tuple[str, ...] = field(metadata={"static": True})


def options_of(value: Any) -> tuple[str, ...]:
    """The options that a choice may take."""
    return value.options if isinstance(value, Choice) else () if value is None else (value,)


def choose(choice: str | Choice, compute: Callable[[str], Result]) -> Result:
    """`compute` of the option chosen. A traced choice computes every option and selects."""
    if isinstance(choice, str):
        return compute(choice)
    picked = [choice.index == index for index in range(len(choice.options) - 1)]

    def select(*values: Any) -> Any:
        result = values[-1]
        for is_picked, value in zip(picked, values, strict=False):
            result = result if value is result else jnp.where(is_picked, value, result)
        return result

    return jax.tree.map(select, *map(compute, choice.options))


class _OptionNeeded(BaseException):
    """The model can't go on without this factor's option itself. A model's own `except Exception` lets it through."""


class _Undecided:
    """Stands for a value that depends on a factor's option. Any use that it doesn't define asks for the option."""

    def __init__(self, factor: str, value: Any) -> None:
        self._factor, self._value = factor, value
        self._is_asked, self._is_used = False, False
        self._truths: list[_Truth] = []

    def _ask(self, *_: Any) -> NoReturn:
        self._is_asked = True
        raise _OptionNeeded(self._factor)

    __bool__ = __hash__ = __repr__ = __format__ = __eq__ = __ne__ = __lt__ = __le__ = __gt__ = __ge__ = _ask
    __float__ = __index__ = __len__ = __iter__ = __getitem__ = __contains__ = __array__ = __mod__ = _ask
    __add__ = __radd__ = __sub__ = __rsub__ = __mul__ = __rmul__ = __neg__ = __invert__ = _ask


class _Name(_Undecided):
    """A named factor's value."""

    __getattr__ = __hash__ = _Undecided._ask
    __class__ = property(lambda _: str)  # which `isinstance` reads

    def __eq__(self, other: Any) -> Any:
        return self._compared(operator.eq, other)

    def __ne__(self, other: Any) -> Any:
        return self._compared(operator.ne, other)

    def _compared(self, relation: Callable[[Any, Any], Any], other: Any) -> "_Truth":
        if not isinstance(other, str):
            self._ask()
        options = self._value.options
        index = options.index(other) if other in options else -1
        self._truths.append(_Truth(self._factor, relation(self._value.index, index)))
        return self._truths[-1]


def _as_number(operation: Callable[[Any, Any], Any]) -> Callable[["_Truth", Any], Any]:
    """Python counts True as 1, where JAX would add two of them by `or`."""
    return lambda self, other: operation(jnp.where(self.__jax_array__(), 1.0, 0.0), other)


class _Truth(_Undecided):
    """Whether a name is some option. JAX takes it for an array."""

    ndim, dtype = 0, np.dtype(bool)
    __add__ = __radd__ = _as_number(operator.add)
    __mul__ = __rmul__ = _as_number(operator.mul)
    __sub__, __rsub__ = _as_number(operator.sub), _as_number(lambda own, other: other - own)

    def __jax_array__(self) -> jax.Array:
        self._is_used = True
        return self._value


jax.tree_util.register_pytree_node(
    _Truth, lambda own: ([own.__jax_array__()], own._factor), lambda name, held: _Truth(name, *held)
)


def traced(
    function: Callable[[Values], Outputs], choices: Mapping[str, Choice], occurring: Mapping[str, np.ndarray] | None
) -> Outputs:
    """`function` of the `choices`. `occurring` has columns of their indices, if only those combinations are wanted."""
    given: list[str] = []

    def with_options(options: Values) -> Outputs:
        undecided = {name: _Name(name, choice) for name, choice in choices.items() if name not in options}
        outputs = function({**undecided, **options})
        for name in undecided.values():  # a bare `except` swallows the question, and `is True` asks none
            if name._is_asked or any(truth._is_asked or not truth._is_used for truth in name._truths):
                name._ask()
        return outputs

    while True:
        try:
            return _over_options(with_options, {name: choices[name] for name in given}, occurring)
        except _OptionNeeded as needed:
            given.append(needed.args[0])
        except Exception:  # which the stand-ins may have caused
            if len(given) == len(choices):
                raise
            given = list(choices)


def _over_options(
    function: Callable[[Values], Outputs],
    choices: Mapping[str, Choice],
    occurring: Mapping[str, np.ndarray] | None,
) -> Outputs:
    if not choices:
        return function({})
    rows = _combinations(choices, occurring)
    describe = cache(described)  # JAX gives each call of `jnp.where` and its like the same inner jaxpr
    groups: dict[str, list[tuple[int, core.ClosedJaxpr, list[str]]]] = {}
    for number, row in enumerate(rows):
        options = {name: choice.options[at] for (name, choice), at in zip(choices.items(), row, strict=True)}
        jaxpr, names = jaxpr_of(partial(function, options))
        groups.setdefault(repr([names, *_structure(jaxpr, describe)]), []).append((number, jaxpr, names))
    row_number = _row_number(rows, [choice.index for choice in choices.values()])
    outputs: Outputs = {}
    for members in groups.values():
        numbers, jaxprs, (names, *_) = zip(*members, strict=True)
        place = jnp.asarray(np.searchsorted(numbers, np.arange(len(rows))).clip(max=len(numbers) - 1))[row_number]
        own = dict(zip(names, _looked_up(jaxprs, place), strict=True))
        is_member = jnp.asarray(np.isin(np.arange(len(rows)), numbers))[row_number]
        outputs = {name: jnp.where(is_member, own[name], outputs[name]) for name in outputs if name in own} or own
    return outputs


def _combinations(choices: Mapping[str, Choice], occurring: Mapping[str, np.ndarray] | None) -> np.ndarray:
    counts = [len(choice.options) for choice in choices.values()]
    rows = None if occurring is None else np.unique(np.array([occurring[name] for name in choices], int).T, axis=0)
    if (math.prod(counts) if rows is None else len(rows)) > MOST_TRACES:
        raise InputError(
            f"the model branches on {', '.join(choices)}, whose options make over {MOST_TRACES:,} combinations, and "
            'it would be traced for each. Write jnp.where(x[name] == "on", …) for if, or use numbers for the names.'
        )
    return np.array([*itertools.product(*map(range, counts))]) if rows is None else rows


def _row_number(rows: np.ndarray, indices: Sequence[jax.Array]) -> jax.Array:
    """Which row has these indices, by a hash under which no two rows collide."""
    for seed in itertools.count():
        weights = np.random.default_rng(seed).integers(2**32, size=len(indices), dtype=np.uint32)
        hashes, numbers = np.unique(rows.astype(np.uint32) @ weights, return_index=True)
        if len(hashes) == len(rows):
            break
    own = sum(index.astype(jnp.uint32) * weight for index, weight in zip(indices, weights, strict=True))
    return jnp.asarray(numbers)[jnp.searchsorted(hashes, own)]


def _constants(closed: core.ClosedJaxpr) -> list[Any]:
    read = [*(var for equation in closed.eqns for var in equation.invars), *closed.jaxpr.outvars]
    return [*closed.consts, *(var.val for var in read if isinstance(var, core.Literal))]


def _structure(closed: core.ClosedJaxpr, describe: Callable[[Any], Any]) -> Iterator[Any]:
    """All of a jaxpr but the values of its constants."""
    numbers = {var: number for number, var in enumerate(closed.jaxpr.constvars)}

    def name(var: Any) -> Any:
        return var.aval if isinstance(var, core.Literal) else numbers[var]

    yield [var.aval for var in numbers]
    for equation in closed.eqns:
        params = {
            key: describe(each) if isinstance(each, core.ClosedJaxpr) else described(each)
            for key, each in equation.params.items()
        }
        yield equation.primitive.name, params, *map(name, equation.invars)
        numbers |= {var: len(numbers) + offset for offset, var in enumerate(equation.outvars)}
    yield [*map(name, closed.jaxpr.outvars)]


def _looked_up(alike: Sequence[core.ClosedJaxpr], place: jax.Array) -> list[jax.Array]:
    """The outputs of the jaxpr at this place among several of one structure."""

    def entry(column: Sequence[Any]) -> Any:
        if all(value is column[0] for value in column):
            return column[0]
        if any(isinstance(value, jax.Array) for value in column):  # such as the numeric factors
            return jnp.stack(column)[place]
        table = np.array(column)
        return column[0] if (table == table[0]).all() else jnp.asarray(table)[place]

    jaxpr, constants = alike[0].jaxpr, map(entry, zip(*map(_constants, alike), strict=True))
    values = {var: next(constants) for var in jaxpr.constvars}

    def read(var: Any) -> Any:
        return next(constants) if isinstance(var, core.Literal) else values[var]

    for equation in jaxpr.eqns:
        results = Term(equation.primitive, equation.params, (), ()).bind(*map(read, equation.invars))
        values.update(zip(equation.outvars, results, strict=True))
    return [*map(read, jaxpr.outvars)]
