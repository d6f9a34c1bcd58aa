"""What every law has."""

import inspect
from collections import ChainMap
from collections.abc import Callable, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import KW_ONLY, dataclass, field
from functools import cached_property
from itertools import combinations
from typing import Any, ClassVar, NamedTuple

import jax

from jaxfilt.common.variables import Values, Variable
from jaxfilt.engine.graph.terms import UNGUARDED

Formula = Callable[..., Any]
REQUIRED = inspect.Parameter.empty


def parameters(formula: Formula) -> dict[str, Any]:
    """A formula's parameters, each with its default or `REQUIRED`."""
    return {name: each.default for name, each in inspect.signature(formula).parameters.items()}


class Group(NamedTuple):
    """Inputs that say the same thing in different ways, and how many of them a study gives.

    The rule holds `when` one of certain other inputs is given. One that only goes `beside` others has no meaning alone.
    """

    keys: tuple[str, ...]
    least: int = 1
    most: int = 1
    beside: tuple[str, ...] = ()
    when: tuple[str, ...] = ()

    def applies(self, inputs: Values) -> bool:
        return not (others := self.beside + self.when) or not inputs.keys().isdisjoint(others)

    def given(self, inputs: Values) -> list[str]:
        return [key for key in self.keys if key in inputs]

    @property
    def exclusive(self) -> list[tuple[str, str]]:
        """The pairs that can't both be given."""
        return [*combinations(self.keys, 2)] if self.most == 1 else []


@dataclass(eq=False, repr=False)
class Law:
    """A named formula, whose parameters say what it takes: values that the stack supplies, and inputs of a study."""

    name: str
    formula: Formula
    _: KW_ONLY
    inputs: Mapping[str, Variable] = field(default_factory=dict)
    one_of: Sequence[tuple[str, str]] = ()
    ranges: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    warning: Callable[..., str | None] | None = None
    source: str = ""

    key: ClassVar[str]  # the input that names a law of this kind
    section: ClassVar[str]  # of a study file
    supplied: ClassVar[tuple[str, ...]]  # the parameters that the stack works out
    standard: ClassVar[tuple[str, ...]] = ()  # the glossary's inputs that have a meaning only if a law takes them
    returns: ClassVar[dict[str, Any]]  # the type that each of its formulas gives, by its field
    is_registered = False  # as a user's law is

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {self.name!r}>"

    @property
    def formulas(self) -> dict[str, Formula]:
        """Those that it has, by their fields."""
        return {name: getattr(self, name) for name in self.returns if getattr(self, name) is not None}

    @cached_property
    def reads(self) -> dict[str, Any]:
        """The parameters of all its formulas. Of two that share one, the first gives its default."""
        return dict(ChainMap(*map(parameters, self.formulas.values())))

    @cached_property
    def takes(self) -> dict[str, Any]:
        """Those that a study gives."""
        return {name: default for name, default in self.reads.items() if name not in self.supplied}

    @property
    def needs(self) -> list[Group]:
        """What a study must give."""
        required = [(name,) for name, default in self.takes.items() if default is REQUIRED]
        return [Group(tuple(keys)) for keys in (*self.one_of, *required)]

    def call(self, formula: Formula, values: Values) -> Any:
        """One of its formulas, given the values that it names."""
        with jax.named_scope(UNGUARDED) if self.is_registered else nullcontext():
            return formula(**{name: values[name] for name in parameters(formula) if name in values})
