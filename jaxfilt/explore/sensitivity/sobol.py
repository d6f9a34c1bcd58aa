"""Sobol indices, by the estimators of Saltelli et al. (2010), Jansen (1999) and Saltelli (2002).

The sample is several independently scrambled Sobol sequences, and the intervals come from a jackknife
over them. A bootstrap over the points would ignore how evenly they lie, and be far too wide.
"""

from collections.abc import Collection, Sequence
from functools import partial, reduce
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxfilt.common.errors import OutOfMemory
from jaxfilt.engine import compiled, devices
from jaxfilt.explore import progress
from jaxfilt.explore.sampling import Sobol
from jaxfilt.explore.sensitivity.evaluator import Evaluator, Seen
from jaxfilt.study import batches, factors as factor_tools

REPLICATES, CONFIDENCE = 16, 0.95
STUDENT = 2.131449545559776  # the t that gives that confidence, with one degree of freedom fewer than the replicates
CPU_PART, MOST_VALUES = 4096, 2**23  # in a part: of samples, and of all its designs' inputs
ACCELERATOR_PARTS = 16  # times as large
MEANINGS = {
    "first": "first-order Sobol index: the share of the variance that the factor explains alone",
    "total": "total Sobol index: the share of the variance that involves the factor",
    "second": "second-order Sobol index: the share of the variance that the pair explains only together",
}


def evaluations(factors: int, samples: int, second_order: bool) -> int:
    """How many designs the analysis takes."""
    return samples * (2 + factors * (2 if second_order else 1))


class _Frame(NamedTuple):
    """How each output is taken. Sums of values near 0, and near 1 in size, neither cancel nor overflow."""

    is_logarithm: Any
    centre: Any
    size: Any


def indices(
    evaluator: Evaluator, groups: Sequence[Collection[str]], samples: int, second_order: bool, seed: int
) -> dict[str, tuple[np.ndarray, str]]:
    """Each kind of index and its interval's ends, over output and group of factors, with their meanings."""
    size, each = len(evaluator.study.factors), -(-samples // REPLICATES)
    sequences = [Sobol(2 * size, each, own) for own in np.random.default_rng(seed).integers(2**62, size=REPLICATES)]
    length = max(
        min(CPU_PART, MOST_VALUES // (max(size, len(evaluator.rows)) * evaluations(len(groups), 1, second_order))), 1
    )
    length = min(length * (1 if devices.on_cpu() else ACCELERATOR_PARTS), each)
    while True:
        try:
            stacked = _Parts(evaluator, groups, sequences, each, length, second_order).means()
            break
        except OutOfMemory as lack:
            length = lack.smaller(length)
    whole = _estimates({key: means.mean(axis=0) for key, means in stacked.items()})
    but_one = _estimates({key: (means.sum(axis=0) - means) / (REPLICATES - 1) for key, means in stacked.items()})

    results = {}
    for kind, estimate in whole.items():
        error = np.sqrt((REPLICATES - 1) * but_one[kind].var(axis=0))
        half = STUDENT * error
        results[kind] = estimate, MEANINGS[kind]
        for end, value in (("low", estimate - half), ("high", estimate + half)):
            results[f"{kind}_{end}"] = value, f"{end} end of the {CONFIDENCE:.0%} confidence interval of {kind}"
    return results


class _Parts(NamedTuple):
    """The `each` points of every sequence, `length` at a time."""

    evaluator: Evaluator
    groups: Sequence[Collection[str]]
    sequences: list[Sobol]
    each: int
    length: int
    second_order: bool

    def means(self) -> dict[str, np.ndarray]:
        """The sums over the count, with a row for each sequence."""
        frame, count = self._frame(), -(-self.each // self.length)
        work, numbers = partial(self._part, frame), REPLICATES * count
        with progress.counting("Sampling for Sobol indices", numbers) as advance:
            parts = devices.on_every_core(work, numbers, advance)
        sums, seen = zip(*parts, strict=True)
        self.evaluator.seen, self.evaluator.is_logarithm = reduce(Seen.joined, seen), frame.is_logarithm
        stacked = jax.tree.map(lambda *each: np.reshape(each, (REPLICATES, count, *each[0].shape)), *sums)
        return {key: values.sum(axis=1) / self.each for key, values in stacked.items()}

    def _frame(self) -> _Frame:
        """From the first part. A ratio that passes what can be measured goes in logarithms.

        A few designs of such a ratio would hold all its variance.
        """
        ceilings = np.array([self.evaluator.study.model.schema.variable(name).ceiling for name in self.evaluator.rows])
        frame = _Frame(np.zeros(len(ceilings), bool), np.zeros(len(ceilings)), np.ones(len(ceilings)))
        sums, seen = self._part(frame, 0)
        if (is_logarithm := (ceilings > 1) & (seen.most > ceilings)).any():
            sums, _ = self._part(frame._replace(is_logarithm=is_logarithm), 0)
        ends = np.where(is_logarithm, np.log([seen.least, seen.most]), [seen.least, seen.most])
        return _Frame(is_logarithm, sums["mean"][:, 0] / self.length, np.abs(ends).max(axis=0) + 1e-300)

    def _part(self, frame: _Frame, number: int) -> tuple[dict[str, np.ndarray], Seen]:
        """Return the sums of one part of a sequence, and what its designs gave."""
        (replicate, part), evaluator = divmod(number, -(-self.each // self.length)), self.evaluator
        sequence, span = self.sequences[replicate], np.array([part * self.length, self.each])
        if evaluator.is_tuned and not devices.on_cpu():
            return self._part_on_device(sequence, span, frame, number)
        columns = self._columns(evaluator.inputs, sequence, span, np)
        return self._sum_terms(evaluator.compute(columns), span, frame, np)

    def _part_on_device(self, sequence: Sobol, span: np.ndarray, frame: _Frame, turn: int) -> Any:
        """Draw the points, compute them and sum their outputs on one card, so that little leaves it."""
        evaluator, device = self.evaluator, devices.device_for(turn)
        factors = evaluator.study.factors

        def draw(extents: Any, shift: Any, tables: Any, span: Any) -> dict[str, Any]:
            def inputs(unit: Any) -> dict[str, Any]:
                rows = zip(factors.items(), unit, extents, strict=True)
                return {name: factor_tools.from_unit(factor, row, given=extent) for (name, factor), row, extent in rows}

            return self._columns(inputs, sequence.given(shift, tables), span, jnp)

        def add_up(outputs: dict[str, Any], span: Any, frame: _Frame) -> Any:
            count = evaluations(len(self.groups), self.length, self.second_order)
            rows = [jnp.broadcast_to(outputs[name], (*outputs[name].shape[:-1], count)) for name in evaluator.outputs]
            return self._sum_terms(jnp.vstack(rows), span, frame, jnp)

        plan = repr(self.groups), self.length, self.second_order
        key = "sobol points", *factors, *map(factor_tools.structure, factors.values()), plan
        columns = devices.run(key, draw, (factor_tools.extents(factors), sequence.shift, sequence.tables, span), device)
        task = batches.tuned_function(evaluator.program, evaluator.outputs)
        outputs = compiled.for_block(task, evaluator.program.parameters, [columns], turn=turn)
        return jax.device_get(
            devices.run(("sobol sums", *evaluator.outputs, plan), add_up, (outputs, span, frame), device)
        )

    def _columns(self, inputs: Any, sequence: Sobol, span: Any, xp: Any) -> dict[str, Any]:
        """Return the designs of a part: the samples A and B, and then their mixtures."""
        places = xp.minimum(span[0] + xp.arange(self.length), span[1] - 1)
        a, b = map(inputs, xp.stack(sequence(places, xp)).reshape(2, -1, self.length))
        return {name: xp.where(self._from_b(name)[:, None], b[name], a[name]).ravel() for name in a}

    def _sum_terms(self, rows: Any, span: Any, frame: _Frame, xp: Any) -> Any:
        values = rows.reshape(len(self.evaluator.rows), -1, self.length)
        live = span[0] + xp.arange(self.length) < span[1]
        is_logarithm, centre, size = (each[:, None, None] for each in frame)
        if xp is not np:
            taken = xp.where(is_logarithm, xp.log(values), values)
        else:
            taken = values.copy()
            taken[frame.is_logarithm] = np.log(values[frame.is_logarithm])
        return _sums((taken - centre) * (live / size), len(self.groups)), Seen.among(values, live, xp)

    def _from_b(self, name: str) -> np.ndarray:
        """Where a factor comes from B: not in A, in B, in A with one group from B, and in B with one from A."""
        is_own = np.array([name in group for group in self.groups])
        return np.concatenate([[False, True], is_own, *[~is_own] * self.second_order])


def _sums(values: Any, size: int) -> dict[str, Any]:
    a, b = values[:, :1], values[:, 1:2]
    from_a = values[:, 2 : 2 + size] - a

    def dot(one: Any, other: Any) -> Any:
        return (one * other).sum(axis=-1)

    sums = {"mean": (a + b).sum(axis=2) / 2, "square": (dot(a, a) + dot(b, b)) / 2}
    sums |= {"first": dot(b, from_a), "total": dot(from_a, from_a) / 2}
    if values.shape[1] > 2 + size:
        # The mirrored sample estimates everything once more. And the mean product of two changes, one
        # from each side, leaves just the variance that the pair has only together.
        from_b = values[:, 2 + size :] - b
        sums["first"] = (sums["first"] + dot(a, from_b)) / 2
        sums["total"] = (sums["total"] + dot(from_b, from_b) / 2) / 2
        sums["second"] = from_a @ from_b.swapaxes(1, 2)
    return sums


def _estimates(means: dict[str, Any]) -> dict[str, np.ndarray]:
    variance = means["square"] - means["mean"] ** 2
    estimates = {"first": means["first"] / variance, "total": means["total"] / variance}
    if "second" in means:
        pairs = (means["second"] + means["second"].swapaxes(-1, -2)) / 2 / variance[..., None]
        estimates["second"] = np.where(np.eye(pairs.shape[-1]), np.nan, pairs)
    return estimates
