"""A sweep's summary: reduced from each block on the device, then merged on the host in any order."""

import operator
from collections.abc import Callable, Mapping, Sequence
from functools import reduce
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxfilt.common.variables import Values
from jaxfilt.engine import devices
from jaxfilt.engine.reductions import CountBySlot, Least, LeastBySlot, Lowest, Reduction, Total
from jaxfilt.explore.sweep import pareto
from jaxfilt.explore.sweep.histograms import BINS, Bins
from jaxfilt.study.goal import FeasibilityTolerance, Objective, Requirement, violation

Summary = dict[str, np.ndarray]

IN_FLOAT64 = FeasibilityTolerance(equality=1e-3)  # a sweep's points rarely land on an equality
IN_FLOAT32 = IN_FLOAT64._replace(inequality=1e-5)  # float32 lets through what float64 may yet find to be on the limit
RANKING_BITS = 46  # costs that differ only in round-off tie, and the lower index wins
SLOTS = BINS + 3


class SummarySpec(NamedTuple):
    """What a summary answers."""

    requirements: tuple[Requirement, ...]
    objective: Objective | None
    best: int
    pareto: tuple[Objective, ...]
    maps: tuple[tuple[tuple[str, int], tuple[str, int]], ...]  # each side's factor, and its number of cells
    bins: tuple[tuple[str, Bins], ...]
    tallies: tuple[str, ...] = ()  # the auxiliary outputs, each 0 or 1, whose ones are counted

    def in_order(self) -> "SummarySpec":
        """The same by its outputs' names, so that one kernel serves however a goal lists them."""
        return self._replace(requirements=(*sorted(self.requirements),), bins=(*sorted(self.bins),))

    def numbers(self, precision: str) -> tuple[np.ndarray, np.ndarray]:
        """The limits, and the places of the bins. A kernel takes them as arguments."""
        limits = np.array([(each.limit, each.zero_size) for each in self.requirements], precision)
        return limits.reshape(-1, 2), np.array([bins for _, bins in self.bins], np.int64).reshape(-1, 3)

    def given(self, limits: Any, places: Any) -> "SummarySpec":
        """The spec with these in place of its own `numbers`."""
        required = zip(self.requirements, limits, strict=True)
        binned = zip(self.bins, places, strict=True)
        return self._replace(
            requirements=tuple(each._replace(limit=own[0], zero_size=own[1], text="") for each, own in required),
            bins=tuple((name, Bins(*own)) for (name, _), own in binned),
        )

    @property
    def structure(self) -> str:
        """All but those numbers."""
        return repr(self.given(*(np.zeros_like(each).tolist() for each in self.numbers("float64"))))


def survives(requirements: Sequence[Requirement], outputs: Mapping[str, Any]) -> Any:
    """Whether a design may meet these. There is room for the round-off by which two kernels differ."""
    tests = []
    for each in requirements:
        tolerance = _tolerance(outputs[each.output])
        tests.append(each.margin(outputs[each.output]) >= -tolerance.of(each) - 10 * tolerance.inequality)
    return reduce(operator.and_, tests, True)


def _tolerance(values: Any) -> FeasibilityTolerance:
    return IN_FLOAT64 if values.dtype == np.float64 else IN_FLOAT32


def violation_of(spec: SummarySpec, outputs: Mapping[str, Any], xp: Any = jnp) -> Any:
    """Return a design's violation, by a sweep's tolerances."""
    return violation(spec.requirements, outputs, _tolerance(next(iter(outputs.values()))), xp)


def of_every_design(spec: SummarySpec, outputs: Values, violations: Array) -> dict[str, Reduction]:
    """Inside a kernel, return what one design adds to the parts of a summary that every design has a share in."""
    parts: dict[str, Reduction] = {
        "sum/invalid": Total(violations == jnp.inf),
        "closest": Lowest(rounded(violations), 1),
    }
    for name, bins in spec.bins:
        value = outputs[name]
        parts[f"sum/bins/{name}"] = CountBySlot(bins.number(value), np.True_, SLOTS)
        for end, signed in (("least", value), ("greatest", -value)):
            parts[f"{end}/{name}"] = Least(jnp.where(jnp.isnan(value), jnp.inf, signed))
    for number, requirement in enumerate(spec.requirements):
        value = outputs[requirement.output]
        parts[f"failures/{number}"] = Total(requirement.missed(value, _tolerance(value)))
    return parts | {f"sum/tally/{name}": Total(outputs[name] == 1) for name in spec.tallies}


def of_feasible_design(
    spec: SummarySpec, outputs: Values, is_feasible: Array, cells: Mapping[str, Array], dominating: Array
) -> dict[str, Any]:
    """Inside a kernel, return what one design adds to the parts of a summary that the feasible designs decide."""
    score = _cost(spec.objective, outputs, is_feasible)
    parts: dict[str, Any] = {"sum/feasible": Total(is_feasible), "best": Lowest(rounded(score), spec.best)}
    for number, sides in enumerate(spec.maps):
        cell, count = _cell(sides, cells)
        parts[f"sum/feasible/{number}"] = CountBySlot(cell, is_feasible, count)
        parts[f"min/score/{number}"] = LeastBySlot(cell, score, count)
    if spec.pareto:
        costs = [rounded(_cost(objective, outputs, is_feasible)) for objective in spec.pareto]
        parts |= {"pareto/costs": jnp.stack(costs), "pareto/mask": is_feasible & ~pareto.dominated(costs, dominating)}
    return parts


def designs_per_cell(spec: SummarySpec, cells: Mapping[str, Array]) -> dict[str, Reduction]:
    """Inside a kernel, count one design in its cell of each map."""
    counts: dict[str, Reduction] = {}
    for number, sides in enumerate(spec.maps):
        cell, count = _cell(sides, cells)
        counts[f"sum/designs/{number}"] = CountBySlot(cell, np.True_, count)
    return counts


def _cost(objective: Objective | None, outputs: Values, is_feasible: Array) -> Array:
    """Return the objective, signed so that less is better. Only an infeasible design's is infinite upward."""
    cost = objective.sign * outputs[objective.output] if objective else jnp.zeros(())
    largest = float(jnp.finfo(cost.dtype).max) / 2
    return jnp.where(is_feasible, jnp.where(cost > largest, largest, cost), jnp.inf)


def rounded(cost: Array) -> Array:
    """Return a cost as it is ranked."""
    return jax.lax.reduce_precision(cost, 11, RANKING_BITS) if cost.dtype == jnp.float64 else cost


def _cell(sides: Sequence[tuple[str, int]], cells: Mapping[str, Array]) -> tuple[Array, int]:
    """Return a design's cell of a map, and how many cells there are."""
    (first, rows), (second, columns) = sides
    return cells[first] * columns + cells[second], rows * columns


def on_host(
    spec: SummarySpec, parts: Mapping[str, Any], shape: tuple[int, ...], numbered: Callable[[np.ndarray], np.ndarray]
) -> Summary:
    """Return a block's summary from its kernel's results, with the designs `numbered` as in the sweep."""
    small = {key: value for key, value in parts.items() if not key.startswith("pareto/")}
    summary = {key: np.asarray(value) for key, value in small.items() if key.startswith(("sum/", "min/"))}
    for kind in ("best", "closest"):
        if kind in small:
            costs, places = small[kind]
            summary[f"{kind}/cost"] = costs[costs < np.inf].astype(float)
            summary[f"{kind}/index"] = numbered(places[costs < np.inf])
    if "closest" in small:
        places = map(spec.in_order().requirements.index, spec.requirements)
        summary["sum/failures"] = np.array([small[f"failures/{place}"] for place in places], np.int64)
        summary |= {
            f"min/ends/{name}": np.array([small[f"least/{name}"], small[f"greatest/{name}"]]) for name, _ in spec.bins
        }
    if "pareto/mask" in parts:
        left, costs = _candidates(parts["pareto/costs"], parts["pareto/mask"], shape)
        kept = pareto.front(costs, left)
        summary |= {"pareto/cost": costs[kept], "pareto/index": numbered(left[kept])}
    return summary


def _candidates(costs: Any, mask: Any, shape: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
    """Return the designs that may be on the front, and their costs. Only if many may is the whole block copied."""

    def flat(costs: Any, mask: Any, xp: Any = jnp) -> tuple[Any, Any]:
        return xp.broadcast_to(costs, (len(costs), *shape)).reshape(len(costs), -1), xp.broadcast_to(
            mask, shape
        ).ravel()

    if isinstance(mask, jax.Array) and not devices.on_cpu():
        shortlist = devices.run(
            ("shortlist", shape), lambda *both: pareto.shortlist(*flat(*both)), (costs, mask), mask.device
        )
        count, left, few = jax.device_get(shortlist)
        if count <= len(left):
            return left[:count], few[:, :count].T.astype(float)
    costs, mask = flat(np.asarray(costs), np.asarray(mask), np)
    left = np.flatnonzero(mask)
    return left, costs[:, left].T.astype(float)


def merged(one: Summary, other: Summary, best: int) -> Summary:
    """The summary of two sets of designs together. Either may be empty, and a count that one lacks is unknown."""
    if not one or not other:
        return one or other
    combine: dict[str, Any] = {"sum": np.add, "min": np.minimum}
    shared = [key for key in one if key in other]
    both = {key: combine.get(key[:3], lambda *pair: np.concatenate(pair))(one[key], other[key]) for key in shared}
    for kind, count in (("best", best), ("closest", 1), ("pareto", None)):
        if f"{kind}/cost" in both:
            costs, indices = both[f"{kind}/cost"], both[f"{kind}/index"]
            kept = np.lexsort((indices, costs))[:count] if count else pareto.front(costs, indices)
            both |= {f"{kind}/cost": costs[kept], f"{kind}/index": indices[kept]}
    return both
