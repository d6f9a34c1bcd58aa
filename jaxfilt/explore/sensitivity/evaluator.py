"""Whether an output's sample can carry an index at all."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxfilt.common.diagnostics import Diagnostic
from jaxfilt.engine import devices
from jaxfilt.study import batches, factors as factor_tools
from jaxfilt.study.distributions import correlated
from jaxfilt.study.study import Study, program

ROUND_OFF = 1e-13
WORTH_TUNING = 2**22  # evaluations that repay the tuned kernel's longer compilation


class Seen(NamedTuple):
    """What some designs gave for each output."""

    count: Any
    invalid: Any
    infinite: Any
    least: Any
    most: Any

    @classmethod
    def among(cls, values: Any, live: Any = True, xp: Any = np) -> "Seen":
        """From an array whose first axis is the output. Those that aren't `live` are copies."""
        axes = (*range(1, values.ndim),)
        counts = ((mask & live).sum(axes) for mask in (xp.ones(values.shape, bool), xp.isnan(values), xp.isinf(values)))
        return cls._make([*counts, values.min(axes), values.max(axes)])

    def joined(self, other: "Seen") -> "Seen":
        """With other designs."""
        ways: Any = np.add, np.add, np.add, np.minimum, np.maximum
        return Seen._make(way(*pair) for way, *pair in zip(ways, self, other, strict=True))


class Evaluator:
    """Evaluates points of the unit box, and keeps count of what would make an index meaningless.

    Its values have a row for each output, or for each element of one that is a vector. `rows` names their outputs.
    """

    def __init__(self, study: Study, outputs: Sequence[str], total: int, correlations: np.ndarray | None) -> None:
        self.study, self.outputs, self.program, self.correlations = study, outputs, program(study), correlations
        self.rows = rows_of(study, outputs)
        is_long = total >= WORTH_TUNING if devices.on_cpu() else batches.is_worth_tuning(self.program, total)
        self.is_tuned = is_long and correlations is None
        self.is_logarithm = np.zeros(len(self.rows), bool)
        self.seen = Seen(0, 0, 0, np.inf, -np.inf)
        self.notes: list[Diagnostic] = []

    def inputs(self, unit: np.ndarray) -> dict[str, np.ndarray]:
        """The factors' values at points of the unit box, which has one row per factor."""
        return factor_tools.designs_at(self.study.factors, correlated(unit, self.correlations))

    def plain(self, inputs: Mapping[str, np.ndarray]) -> np.ndarray:
        """The rows, by the kernel that is at hand."""
        return np.vstack([each.T for each in batches.plain(self.program, inputs, self.outputs).values()])

    def compute(self, inputs: Mapping[str, np.ndarray]) -> np.ndarray:
        """Return the rows, by the kernel that suits the whole job."""
        if not self.is_tuned:
            return self.plain(inputs)
        return np.vstack([values.T for values in batches.tuned(self.program, inputs, self.outputs).values()])

    def evaluate(self, inputs: Mapping[str, np.ndarray]) -> np.ndarray:
        """Return the rows, and count them."""
        values = self.compute(inputs)
        self.seen = self.seen.joined(Seen.among(values))
        return values

    def explanations(self) -> list[str]:
        """For each row, why it has no index, or "" if it has one."""
        return [self._explanation(at, name) for at, name in enumerate(self.rows)]

    def _explanation(self, at: int, name: str) -> str:
        seen = Seen._make(each[at] for each in self.seen)
        for kind, count in (("invalid (NaN)", seen.invalid), ("infinite", seen.infinite)):
            if count:
                cause = f"{name} is {kind} in {count:,} of {seen.count:,} designs"
                return f"{cause}, so it has no indices. Narrow the factors' bounds."
        return steady(name) if seen.most - seen.least <= ROUND_OFF * abs(seen.most) else ""


def rows_of(study: Study, outputs: Sequence[str]) -> list[str]:
    """Each output's name, once for each of its elements."""
    return [name for name in outputs for _ in range(study.lengths.get(name, 1))]


def steady(name: str) -> str:
    """Why an output that never changes has no indices."""
    return f"{name} is the same in every design, so no factor matters to it and it has no indices."
