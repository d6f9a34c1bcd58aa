"""The work of one block, the same on a local thread and on a cluster's worker."""

import math
from collections.abc import Callable, Collection, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxfilt.engine import compiled, devices
from jaxfilt.engine.compiled import DesignFunction
from jaxfilt.explore.sweep import summary
from jaxfilt.explore.sweep.designs import Design, Designs
from jaxfilt.explore.sweep.export import compress_chunk
from jaxfilt.explore.sweep.screening import Screen
from jaxfilt.explore.sweep.summary import Summary, SummarySpec
from jaxfilt.study.goal import status
from jaxfilt.study.program import Program

# How many of a block's survivors go into one call. XLA computes that many however few there are.
CPU_SURVIVORS, COSTLY_SURVIVORS, ACCELERATOR_SURVIVORS = 2**14, 256, 2**16


class Numbers(NamedTuple):
    """All that an edit of the study's numbers changes, or that changes as a sweep goes on. Every design shares it."""

    parameters: Any
    of_spec: Any
    of_designs: Any
    dominating: Any  # a few points of the Pareto front so far


class Done(NamedTuple):
    """A finished block: its summary and, if all is kept, each variable's chunk of the netCDF file."""

    summary: Summary
    chunks: dict[str, bytes]
    backends: Collection[str] = ()  # that a worker in another process computed it with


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
    def structure(self) -> tuple[Any, ...]:
        """All but the `Numbers` that tells this job's kernels from any other's."""
        own = *sorted(self.outputs), (*sorted(self.kept),)
        return self.program.structure, self.designs.structure, self.spec.in_order().structure, own

    def numbers(self, dominating: np.ndarray) -> Numbers:
        """Return the argument that its kernels share."""
        of_spec = self.spec.in_order().numbers(self.program.precision)
        return Numbers(self.program.parameters, of_spec, self.designs.shared, dominating)

    # Inside the kernels.

    def _evaluate(
        self, numbers: Numbers, along_axes: Sequence[Any], names: Sequence[str]
    ) -> tuple[Design, dict[str, Any], SummarySpec]:
        design = self.designs.design(numbers.of_designs, along_axes)
        outputs = self.program.given(numbers.parameters).only(names)(design.inputs)
        return design, outputs, self.spec.in_order().given(*numbers.of_spec)

    def _violation(self, spec: SummarySpec, outputs: dict[str, Any]) -> Any:
        return summary.violation_of(spec, {name: outputs[name] for name in sorted(self.outputs)})

    def whole_design(self, numbers: Numbers, *along_axes: Any) -> tuple[dict[str, Any], dict[str, Any]]:
        """Return one design's share of the summary, and whatever is stored of it."""
        design, outputs, spec = self._evaluate(numbers, along_axes, [*self.outputs, *self.spec.tallies, *self.kept])
        violation = self._violation(spec, outputs)
        parts = summary.of_every_design(spec, outputs, violation) | summary.designs_per_cell(spec, design.cells)
        parts |= summary.of_feasible_design(spec, outputs, violation == 0, design.cells, numbers.dominating)
        if not self.kept:
            return parts, {}
        stored = {name: outputs[name] for name in self.kept if name not in self.designs.factors}
        return parts, {**stored, **(design.inputs if self.designs.stores_inputs else {}), "status": status(violation)}

    def _test(self, names: tuple[str, ...], numbers: Numbers, *along_axes: Any) -> tuple[Any, dict[str, Any]]:
        """Return whether a design survives the limits on these outputs, and count it in the maps."""
        design, outputs, spec = self._evaluate(numbers, along_axes, names)
        tested = [requirement for requirement in spec.requirements if requirement.output in names]
        return summary.survives(tested, outputs), summary.designs_per_cell(spec, design.cells)

    def _retest(self, names: tuple[str, ...], numbers: Numbers, along_axes: Sequence[Any]) -> Any:
        return self._test(names, numbers, *along_axes)[0]

    def _finish(self, numbers: Numbers, along_axes: Sequence[Any]) -> dict[str, Any]:
        """Return a survivor's share of the summary."""
        design, outputs, spec = self._evaluate(numbers, along_axes, self.outputs)
        is_feasible = self._violation(spec, outputs) == 0
        return summary.of_feasible_design(spec, outputs, is_feasible, design.cells, numbers.dominating)

    # On the host.

    def run(self, block: int, arguments: Any, dominating: np.ndarray) -> Done:
        """Compute a block."""
        axes, numbers, structure = self.designs.axes(arguments), self.numbers(dominating), self.structure
        shape, start = compiled.block_shape(axes), self.designs.start(block)

        def call(name: Any, function: Callable[..., Any], axes: Sequence[Any], full_shape: tuple[int, ...]) -> Any:
            return compiled.for_block(DesignFunction((name, structure), function), numbers, axes, full_shape, block)

        if self.screen is not None:
            return Done(self._screen(self.screen, call, axes, start), {})
        parts, stored = call("whole", self.whole_design, axes, self.designs.shape)
        chunks = {name: compress_chunk(_as_chunk(values, shape, self.designs.shape)) for name, values in stored.items()}
        return Done(summary.on_host(self.spec, parts, shape, lambda places: places + start), chunks)

    def _screen(self, screen: Screen, call: Callable[..., Any], axes: Sequence[Any], start: int) -> Summary:
        """Test every design of a block, and compute the rest for those that survive."""
        shape, at_once = compiled.block_shape(axes), self._survivors_at_once()
        survives, counts = call(("test", screen.first), partial(self._test, screen.first), axes, self.designs.shape)
        places = np.flatnonzero(np.broadcast_to(survives, shape))
        if screen.second:
            kept = []
            for some, columns in _in_parts(axes, places, at_once):
                passes = call(("retest", screen.second), partial(self._retest, screen.second), [columns], (at_once,))
                kept.append(some[np.broadcast_to(passes, some.shape)])
            places = np.concatenate(kept)
        total = Summary()
        for some, columns in _in_parts(axes, places, at_once):
            parts = call("finish", self._finish, [columns], (at_once,))
            total = summary.merged(
                total, summary.on_host(self.spec, parts, some.shape, (start + some).take), self.spec.best
            )
        return total | jax.device_get(counts)

    def _survivors_at_once(self) -> int:
        if not devices.on_cpu():
            most = ACCELERATOR_SURVIVORS
        else:
            most = COSTLY_SURVIVORS if self.program.model.is_costly else CPU_SURVIVORS
        return min(most, math.prod(self.designs.shape))


def _in_parts(axes: Sequence[Any], places: np.ndarray, size: int) -> Iterator[tuple[np.ndarray, list[Any]]]:
    """Yield some of a block's designs at a time: their places in it, and their values along each axis as columns.

    With no survivor, the block's first design stands in. It is not feasible, so it gives a summary of nothing.
    """
    axes = jax.device_get(axes)
    places = places if len(places) else np.zeros(1, int)
    for some in np.split(places, range(size, len(places), size)):
        indices = np.unravel_index(some, compiled.block_shape(axes)) if len(axes) > 1 else [some]
        yield (
            some,
            [jax.tree.map(partial(np.take, indices=index), axis) for axis, index in zip(axes, indices, strict=True)],
        )


def _as_chunk(values: Any, shape: tuple[int, ...], full_shape: tuple[int, ...]) -> np.ndarray:
    """Return values for every design of a block, with a vector's own axis last. Copies fill up a short last block."""
    whole = np.broadcast_to(values, values.shape[: -len(shape)] + shape)
    if shape != full_shape:
        missing = [(0, full - length) for full, length in zip(full_shape, shape, strict=True)]
        whole = np.pad(whole, [(0, 0)] * (whole.ndim - len(shape)) + missing, "edge")
    return np.moveaxis(whole, 0, -1) if whole.ndim > len(shape) else whole
