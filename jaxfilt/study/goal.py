"""What a design must achieve, and what makes one design better than another."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, NamedTuple

import jax.numpy as jnp

from jaxfilt.common import units
from jaxfilt.common.errors import InputError, quoted
from jaxfilt.common.names import normalised
from jaxfilt.common.results import FEASIBLE, INFEASIBLE, INVALID
from jaxfilt.common.variables import Variable

REQUIREMENT = re.compile(r"\s*([^<>=≥≤]*[^<>=≥≤\s])\s*(>=|<=|==|≥|≤)\s*([^<>=≥≤\s][^<>=≥≤]*)")
YIELD = Variable("share of scattered designs that meet every requirement", "1", "%", low=0.5, high=0.9999, ends="[]")
SIGNS = {"≥": ">=", "≤": "<="}


@dataclass(frozen=True)
class Goal:
    """What a design must achieve, and what makes one design better than another.

    Parameters
    ----------
    minimize
        The output to make least.
    maximize
        The output to make greatest, in place of one to minimise.
    require
        Limits on outputs, each a name, then ``>=``, ``<=`` or ``==``, then a value or another name. One on a vector
        holds for every element.
    min_yield
        The share of designs that must meet the limits once inputs scatter within their tolerances, from 0.5 to 0.9999.

    Examples
    --------
    >>> Goal(minimize="volume", require=["life >= 50 h"]).require
    ('life >= 50 h',)
    """

    _: KW_ONLY
    minimize: str | None = None
    maximize: str | None = None
    require: Sequence[str] = ()
    min_yield: float | None = None

    def __post_init__(self) -> None:
        if self.minimize is not None and self.maximize is not None:
            raise InputError("minimize and maximize are both given. Keep one, and require a limit on the other.")
        require = [self.require] if isinstance(self.require, str) else self.require
        if not isinstance(require, Sequence):
            raise InputError(f'require = {quoted(require)} must be a list, such as ["life >= 50 h"].')
        object.__setattr__(self, "require", tuple(require))
        for text in self.require:
            parts(text)
        if self.min_yield is not None:
            object.__setattr__(self, "min_yield", units.quantity("min_yield", self.min_yield, YIELD))


def parts(text: object) -> tuple[str, str, str]:
    """A requirement's output, relation and limit, as text."""
    match = REQUIREMENT.fullmatch(text[:1000]) if isinstance(text, str) else None
    if not match:
        raise InputError(f'requirement {quoted(text)} must be a name, then >=, <= or ==, then a value: "life >= 50 h".')
    return normalised(match[1]), SIGNS.get(match[2], match[2]), match[3].strip()


def requiring(goal: Goal, require: Sequence[str]) -> Goal:
    """The goal with these requirements in place of any that it has on the same outputs."""
    new = Goal(require=require).require
    kept = [text for text in goal.require if parts(text)[0] not in {parts(other)[0] for other in new}]
    return replace(goal, require=[*kept, *new])


class Requirement(NamedTuple):
    """A limit on an output, in SI."""

    output: str
    relation: str
    limit: float
    text: str
    zero_size: float = 1.0  # what stands for the limit's size if the limit is 0

    def excess(self, value: Any) -> Any:
        """How far a value lies above the limit, over the limit's size."""
        return (value - self.limit) * (1 / (abs(self.limit) + (self.limit == 0) * self.zero_size))

    def allowed(self, tolerance: "FeasibilityTolerance") -> tuple[float, float]:
        """The least and the greatest excess that meet the limit."""
        room = tolerance.of(self)
        return -math.inf if self.relation == "<=" else -room, math.inf if self.relation == ">=" else room

    def margin(self, value: Any) -> Any:
        """The room left, over the limit's size: negative where the limit is missed."""
        above = self.excess(value)
        return above if self.relation == ">=" else -above if self.relation == "<=" else -abs(above)

    def missed(self, value: Any, tolerance: "FeasibilityTolerance") -> Any:
        """Whether a value misses the limit by more than the tolerance. NaN doesn't: it is invalid instead."""
        return self.margin(value) < -tolerance.of(self)


class FeasibilityTolerance(NamedTuple):
    """How near a limit, relative, counts as meeting it."""

    equality: float = 1e-6
    inequality: float = 1e-9

    def of(self, requirement: Requirement) -> float:
        """The one that applies."""
        return self.equality if requirement.relation == "==" else self.inequality


class Objective(NamedTuple):
    """An output, and the sign that makes smaller better."""

    output: str
    sign: float


def violation(
    requirements: Sequence[Requirement], outputs: Mapping[str, Any], tolerance: FeasibilityTolerance, xp: Any = jnp
) -> Any:
    """The sum of the relative amounts by which the requirements are missed.

    It is 0 for a feasible design. It is infinite for an invalid one, with NaN among `outputs`, and for no other.
    """
    total: Any = 0.0
    for name in outputs:
        if all(each.output != name for each in requirements):
            total += xp.where(xp.isnan(outputs[name]), outputs[name], 0)
    for each in requirements:
        margin = each.margin(outputs[each.output])
        total += xp.where(margin >= -tolerance.of(each), 0, -margin)
    largest = float(xp.finfo(total.dtype).max) / 2
    return xp.where(total < largest, total, xp.where(xp.isnan(total), xp.inf, largest))


def status(violations: Any, xp: Any = jnp) -> Any:
    """Each design's status, as it is stored."""
    return xp.where(violations == 0, FEASIBLE, xp.where(violations < xp.inf, INFEASIBLE, INVALID)).astype(xp.int8)
