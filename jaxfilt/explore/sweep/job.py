"""The work of one block, the same on a local thread and on a cluster's worker."""

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxfilt.engine import devices
from jaxfilt.engine.rewriting import BatchedModel
from jaxfilt.explore.sweep import summary
from jaxfilt.explore.sweep.designs import Designs
from jaxfilt.explore.sweep.export import compress_chunk
from jaxfilt.explore.sweep.screening import Screen
from jaxfilt.explore.sweep.summary import Summary, SummarySpec
from jaxfilt.study import batches
from jaxfilt.study.goal import status
from jaxfilt.study.program import Program

FEW = 6  # a block with so many times fewer survivors than fill a call gets a smaller kernel


class Done(NamedTuple):
    """A finished block: its summary and, if all is kept, each variable's chunk of the netCDF file."""

    summary: Summary
    chunks: dict[str, bytes]


class Job(NamedTuple):
    """All that a worker needs to compute any block of a sweep."""

    key: str  # tells this job from any other
    program: Program
    designs: Designs
    outputs: tuple[str, ...]
    spec: SummarySpec
    kept: tuple[str, ...]  # the outputs that are stored for every design, if any are
    screen: Screen | None = None

    @property
    def numbers(self) -> tuple[Any, ...]:
        """All that an edit of the study's numbers changes, which a kernel takes as its first argument."""
        return self.program.parameters, *self.spec.in_order().numbers(self.program.precision)

    @property
    def structure(self) -> tuple[Any, ...]:
        """All else, which tells this job's kernels from any other's."""
        own = *sorted(self.outputs), (*sorted(self.kept),)
        return self.program.structure, self.designs.structure, self.spec.in_order().structure, own

    def _given(self, numbers: Any) -> tuple[Program, SummarySpec]:
        return self.program.given(numbers[0]), self.spec.in_order().given(*numbers[1:])

    def _model(self, program: Program, spec: SummarySpec, on_cpu: bool) -> BatchedModel:
        names = sorted(self.outputs)

        def violation(_: Any, outputs: Any) -> dict[str, Any]:
            return {"_violation": summary.violation_of(spec, {name: outputs[name] for name in names})}

        return program.tuned((*names, *spec.tallies, *sorted({*self.kept} - {*names})), on_cpu).extended(violation)

    def kernel(self, on_cpu: bool) -> Callable[[Any, Any, Any], Any]:
        """The function that the device runs on a whole block."""

        def block(numbers: Any, arguments: Any, dominating: Any) -> Any:
            program, spec = self._given(numbers)
            computed = self.designs.compute(self._model(program, spec, on_cpu), arguments)
            reduced = summary.reduced(spec, computed, dominating)
            if not self.kept:
                return reduced, {}
            outputs = {name: computed.outputs[name] for name in self.kept if name not in self.designs.factors}
            return reduced, {**outputs, **computed.inputs, "status": status(computed.outputs["_violation"])}

        return block

    def _tested(self, outputs: tuple[str, ...], numbers: Any) -> BatchedModel:
        """Whether a design survives. Each comparison is made over its own output's axes."""
        program, spec = self._given(numbers)
        tested = [each for each in spec.requirements if each.output in outputs]
        model = program.tuned(outputs, devices.on_cpu())
        return model.extended(lambda _, found: {"_survives": summary.survives(tested, found)}).only(["_survives"])

    def _test(self, outputs: tuple[str, ...], numbers: Any, arguments: Any) -> Any:
        computed = self.designs.compute(self._tested(outputs, numbers), arguments)
        return computed.outputs["_survives"], summary.designs_per_cell(self.spec, computed)

    def _retest(self, outputs: tuple[str, ...], numbers: Any, arguments: Any, rows: Any, count: Any) -> Any:
        model = self._tested(outputs, numbers)
        return self.designs.among(model, arguments, rows, count).outputs["_survives"]

    def _finish(self, numbers: Any, arguments: Any, rows: Any, count: Any, dominating: Any) -> Any:
        """The summary of some survivors."""
        (program, spec), on_cpu = self._given(numbers), devices.on_cpu()
        computed = self.designs.among(self._model(program, spec, on_cpu), arguments, rows, count)
        return summary.of_survivors(spec, computed, dominating)

    def run(self, block: int, arguments: Any, dominating: np.ndarray) -> Done:
        """Compute a block."""
        if self.screen is not None:
            return Done(self._screened(self.screen, block, arguments, dominating), {})
        kernel, device = self.kernel(devices.on_cpu()), devices.device_for(block)
        reduced, kept = devices.run(self.structure, kernel, (self.numbers, arguments, dominating), device, "tuned")
        found = summary.on_host(reduced, lambda rows: rows + self.designs.start(block))
        places = [*map(self.spec.in_order().requirements.index, self.spec.requirements)]
        chunks = {name: compress_chunk(_per_design(values, self.designs.shape)) for name, values in kept.items()}
        return Done(found | {"sum/failures": found["sum/failures"][places]}, chunks)

    def _screened(self, screen: Screen, block: int, arguments: Any, dominating: np.ndarray) -> Summary:
        start, device, key, numbers = self.designs.start(block), devices.device_for(block), self.structure, self.numbers

        def call(name: Any, kernel: Callable[..., Any], *more: Any) -> Any:
            return devices.run((name, key), kernel, (numbers, arguments, *more), device, "tuned")

        survives, counts = call(("test", screen.first), partial(self._test, screen.first))
        rows = np.flatnonzero(np.broadcast_to(survives, self.designs.shape))
        rows, found = rows[rows < self.designs.start(block + 1) - start], Summary()
        if screen.second:
            retest = partial(call, ("retest", screen.second), partial(self._retest, screen.second))
            rows = np.concatenate([own[np.asarray(retest(*full))[: len(own)]] for own, full in self._parts(rows, 1)])
        for some, filled in self._parts(rows, screen.share):
            reduced = call("finish", self._finish, *filled, dominating)
            found = summary.merged(found, summary.on_host(reduced, (start + some).take), self.spec.best)
        return found | jax.device_get(counts)

    def _parts(self, rows: np.ndarray, share: float) -> Iterator[tuple[np.ndarray, tuple[Any, Any]]]:
        """Survivors in parts that suit their expected `share` of a block, each also as a kernel takes it."""
        block, size = math.prod(self.designs.shape), batches.survivors_at_once(self.program)
        size = min(block, size if share * block > size / FEW else size // FEW)
        for some in np.split(rows, range(size, len(rows), size)):
            yield some, (batches.padded(some if len(some) else np.zeros(1, int), size), np.int64(len(some)))


def _per_design(values: Any, block: tuple[int, ...]) -> np.ndarray:
    """Over the whole block, with a vector's own axis last."""
    whole = np.broadcast_to(values, values.shape[: -len(block)] + block)
    return np.moveaxis(whole, 0, -1) if whole.ndim > len(block) else whole
