"""A sweep's summary: reduced from each block on the device, then merged on the host in any order."""

import operator
from collections.abc import Callable, Mapping, Sequence
from functools import reduce
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxfilt.engine import devices
from jaxfilt.explore.sweep import pareto
from jaxfilt.explore.sweep.designs import Computed
from jaxfilt.explore.sweep.histograms import BINS, Bins
from jaxfilt.study.goal import FeasibilityTolerance, Objective, Requirement, violation

Summary = dict[str, np.ndarray]

IN_FLOAT64 = FeasibilityTolerance(equality=1e-3)  # a sweep's points rarely land on an equality
IN_FLOAT32 = IN_FLOAT64._replace(inequality=1e-5)  # float32 lets through what float64 may yet find to be on the limit
RANKING_BITS = 46  # costs that differ only in round-off tie, and the lower index wins
SHORTEST_ROW, LONGEST_ROW = 64, 512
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
    """The violation, by a sweep's tolerances. A kernel computes it with the model, as the output "_violation"."""
    return violation(spec.requirements, outputs, _tolerance(next(iter(outputs.values()))), xp)


def reduced(spec: SummarySpec, block: Computed, dominating: Array) -> dict[str, Array]:
    """One block's summary, with indices counted from the block's start."""
    summary = _histograms(spec, block)
    live = block.live(block.shape)[0]
    violations = _flat(jnp.where(live, _whole(block, "_violation"), jnp.inf))
    invalid = sum(summary[f"sum/bins/{name}"][-1] for name, _ in spec.bins) > 0
    summary["sum/invalid"] = jax.lax.cond(invalid, lambda: _count(live & (violations == jnp.inf)), lambda: np.int64(0))
    for name, _ in spec.bins:
        summary[f"min/ends/{name}"] = _ends(_flat(block.outputs[name]), invalid)
    summary |= designs_per_cell(spec, block)
    for name in spec.tallies:
        counted, weight = block.live(block.outputs[name].shape)
        summary[f"sum/tally/{name}"] = _count(counted & (_flat(block.outputs[name]) == 1)) * weight
    summary |= _lowest("closest", violations, 1)
    return summary | _if_feasible(spec, block, violations, summary["closest/cost"][0] == 0, dominating)


def of_survivors(spec: SummarySpec, block: Computed, dominating: Array) -> dict[str, Array]:
    """The part of a summary that the feasible designs alone decide."""
    violations = _flat(jnp.where(block.live(block.shape)[0], _whole(block, "_violation"), jnp.inf))
    return _if_feasible(spec, block, violations, (violations == 0).any(), dominating)


def _if_feasible(
    spec: SummarySpec, block: Computed, violations: Array, has_some: Array, dominating: Array
) -> dict[str, Array]:
    def among_feasible() -> dict[str, Array]:
        return _among_feasible(spec, block, violations == 0)

    def none() -> dict[str, Array]:
        shapes = jax.eval_shape(among_feasible).items()
        return {key: jnp.full_like(like, jnp.inf if like.dtype.kind == "f" else 0) for key, like in shapes}

    summary = jax.lax.cond(has_some, among_feasible, none)
    if spec.pareto:
        costs = [rounded(_cost(each, block, violations == 0)) for each in spec.pareto]
        left = (violations == 0) & ~pareto.dominated(costs, dominating)
        summary |= {"pareto/costs": jnp.stack(costs), "pareto/mask": left}
    return summary


def _whole(block: Computed, name: str) -> Array:
    """An output for each design of the block."""
    return _flat(jnp.broadcast_to(block.outputs[name], block.shape))


def _flat(values: Array) -> Array:
    """The barriers keep a reshape out of the loops on either side, which would not vectorise with it."""
    return jax.lax.optimization_barrier(jax.lax.optimization_barrier(values).ravel())


def _count(mask: Array) -> Array:
    return mask.sum(dtype=jnp.int32).astype(jnp.int64)


def _cost(objective: Objective | None, block: Computed, feasible: Array) -> Array:
    """The objective, signed so that less is better. Only an infeasible design's is infinite upward."""
    cost = objective.sign * _whole(block, objective.output) if objective else jnp.zeros(())
    largest = float(jnp.finfo(cost.dtype).max) / 2
    return _flat(jnp.where(feasible, jnp.where(cost > largest, largest, cost), jnp.inf))


def rounded(cost: Array) -> Array:
    """A cost as it is ranked."""
    return jax.lax.reduce_precision(cost, 11, RANKING_BITS) if cost.dtype == jnp.float64 else cost


def _among_feasible(spec: SummarySpec, block: Computed, feasible: Array) -> dict[str, Array]:
    """The best designs, the feasible count, and in each cell of each map the same count and the best cost."""
    score, ones = _cost(spec.objective, block, feasible), _flat(feasible.astype(jnp.float32))
    found = _lowest("best", score, min(spec.best, score.size)) | {"sum/feasible": ones.sum().astype(jnp.int64)}
    ones, score = ones.reshape(block.shape), score.reshape(block.shape)
    for number, sides in enumerate(spec.maps):
        cell, cells = _cell(sides, block)
        others = [axis for axis, length in enumerate(cell.shape) if length == 1]
        count = ones.sum(others, keepdims=True).astype(jnp.int64)
        found[f"sum/feasible/{number}"] = jnp.zeros(cells, jnp.int64).at[cell].add(count)
        least = score.min(others, keepdims=True)
        found[f"min/score/{number}"] = jnp.full(cells, jnp.inf, score.dtype).at[cell].min(least)
    return found


def _lowest(kind: str, costs: Array, count: int) -> dict[str, Array]:
    """The lowest costs and their indices. Only the rows that can hold them are sorted."""
    width = max(width for width in range(1, LONGEST_ROW) if costs.size % width == 0)
    width = width if width >= SHORTEST_ROW else LONGEST_ROW
    rows = jnp.pad(costs, (0, -costs.size % width), constant_values=jnp.inf).reshape(-1, width)
    chosen = jnp.sort(_first(rounded(rows.min(axis=1)), count))
    indices = (chosen[:, None] * width + jnp.arange(width)).ravel()
    candidates = rounded(rows[chosen]).ravel()
    order = _first(candidates, count)
    return {f"{kind}/cost": candidates[order].astype(jnp.float64), f"{kind}/index": indices[order].astype(jnp.int64)}


def _first(costs: Array, count: int) -> Array:
    return costs.argmin(keepdims=True) if count == 1 else jnp.argsort(costs, stable=True)[:count]


def _histograms(spec: SummarySpec, block: Computed) -> dict[str, Array]:
    """Each output's histogram. The same pass counts the designs that miss a requirement on it."""
    bins = dict(spec.bins)
    split = [_histogram(each.output, bins[each.output], block, each) for each in spec.requirements]
    histograms = {each.output: counts for each, counts in zip(spec.requirements, split, strict=True)}
    histograms |= {name: _histogram(name, bins[name], block, None) for name in bins if name not in histograms}
    failures = jnp.array([counts[1].sum() for counts in split], jnp.int64)
    return {"sum/failures": failures} | {f"sum/bins/{name}": counts.sum(axis=0) for name, counts in histograms.items()}


def _histogram(name: str, bins: Bins, block: Computed, requirement: Requirement | None) -> Array:
    """Counts of the designs that meet the requirement and of those that miss it, over the output's own axes."""
    values, (live, weight) = _flat(block.outputs[name]), block.live(block.outputs[name].shape)
    missed = requirement.missed(values, _tolerance(values)) if requirement else False
    numbers = _flat(jnp.where(live, bins.number(values) + jnp.where(missed, np.int32(SLOTS), 0), 2 * SLOTS))
    slots = jnp.zeros(2 * SLOTS + 1, jnp.int32).at[numbers]
    counts = slots.add(1, mode="promise_in_bounds", wrap_negative_indices=False)
    return counts[:-1].reshape(2, SLOTS).astype(jnp.int64) * weight


def _ends(values: Array, any_invalid: Array | bool) -> Array:
    """The least value, and the negative of the greatest."""
    return jax.lax.cond(
        any_invalid,
        lambda: jnp.stack([jnp.where(jnp.isnan(values), jnp.inf, signed).min() for signed in (values, -values)]),
        lambda: jnp.stack([values.min(), -values.max()]),
    )


def _cell(sides: Sequence[tuple[str, int]], block: Computed) -> tuple[Array, int]:
    """Each design's cell of a map, and how many cells there are."""
    (first, rows), (second, columns) = sides
    return block.cells[first] * columns + block.cells[second], rows * columns


def designs_per_cell(spec: SummarySpec, block: Computed) -> dict[str, Array]:
    """How many of a block's designs lie in each cell of each map."""
    return {f"sum/designs/{number}": _designs_per_cell(sides, block) for number, sides in enumerate(spec.maps)}


def _designs_per_cell(sides: Sequence[tuple[str, int]], block: Computed) -> Array:
    cell, cells = _cell(sides, block)
    live, weight = block.live(cell.shape)
    return jnp.zeros(cells, jnp.int64).at[cell.ravel()].add(live * weight)


def on_host(block: Mapping[str, Array], numbered: Callable[[np.ndarray], np.ndarray]) -> Summary:
    """A block's summary in NumPy, with the designs `numbered` as in the whole sweep."""
    summary = {key: np.asarray(value) for key, value in block.items() if not key.startswith("pareto/")}
    for kind in (kind for kind in ("best", "closest") if f"{kind}/cost" in summary):
        found = summary[f"{kind}/cost"] < np.inf
        summary[f"{kind}/cost"] = summary[f"{kind}/cost"][found]
        summary[f"{kind}/index"] = numbered(summary[f"{kind}/index"][found])
    if "pareto/mask" in block:
        left, costs = _candidates(block["pareto/costs"], block["pareto/mask"])
        kept = pareto.front(costs, left)
        summary |= {"pareto/cost": costs[kept], "pareto/index": numbered(left[kept])}
    return summary


def _candidates(costs: Array, mask: Array) -> tuple[np.ndarray, np.ndarray]:
    """The designs that may be on the front, and their costs. A whole block is copied only if too many may."""
    if not devices.on_cpu():
        count, left, few = jax.device_get(devices.run("shortlist", pareto.shortlist, (costs, mask), costs.device))
        if count <= len(left):
            return left[:count], few[:, :count].T.astype(float)
    left = np.flatnonzero(mask)
    return left, np.asarray(costs)[:, left].T.astype(float)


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
