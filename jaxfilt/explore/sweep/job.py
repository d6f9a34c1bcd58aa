"""The work of one block, the same on a local thread and on a cluster's worker."""

import math
from collections.abc import Collection, Sequence
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxfilt.engine import compiled, devices
from jaxfilt.engine.blocks import filled_up
from jaxfilt.engine.compiled import DesignFunction
from jaxfilt.explore.sweep import summary
from jaxfilt.explore.sweep.designs import Design, Designs
from jaxfilt.explore.sweep.export import compress_chunk
from jaxfilt.explore.sweep.screening import Screen
from jaxfilt.explore.sweep.summary import Summary, SummarySpec
from jaxfilt.study.goal import status
from jaxfilt.study.program import Program

# How many of a block's survivors go into one call. XLA computes that many however few there are.
CPU_SURVIVORS, COSTLY_SURVIVORS, ACCELERATOR_SURVIVORS = 2**15, 256, 2**16
FEW_SURVIVE = 1 / 32  # below this share, reordering the survivors' places is quicker than reordering the whole mask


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

    def _retest(self, names: tuple[str, ...], shared: tuple[Numbers, Sequence[Any]], place: Any) -> Any:
        """Return whether the survivor at a place in its block survives the limits on further outputs."""
        numbers, axes = shared
        return self._test(names, numbers, *_values_at(axes, place))[0]

    def _finish(self, shared: tuple[Numbers, Sequence[Any]], place: Any) -> dict[str, Any]:
        """Return the share of the summary of the survivor at a place in its block."""
        numbers, axes = shared
        design, outputs, spec = self._evaluate(numbers, _values_at(axes, place), self.outputs)
        is_feasible = self._violation(spec, outputs) == 0
        return summary.of_feasible_design(spec, outputs, is_feasible, design.cells, numbers.dominating)

    # On the host.

    def run(self, block: int, arguments: Any, dominating: np.ndarray) -> Done:
        """Compute a block."""
        numbers, start = self.numbers(dominating), self.designs.start(block)
        if self.screen is not None:
            return Done(self._screen(self.screen, numbers, block, arguments), {})
        axes = self.designs.axes(arguments)
        shape = compiled.block_shape(axes)
        task = DesignFunction(("whole", self.structure), self.whole_design)
        parts, stored = compiled.for_block(task, numbers, axes, self.designs.shape, block)
        chunks = {name: compress_chunk(_as_chunk(values, shape, self.designs.shape)) for name, values in stored.items()}
        return Done(summary.on_host(self.spec, parts, shape, lambda places: places + start), chunks)

    def _screen(self, screen: Screen, numbers: Numbers, block: int, arguments: Any) -> Summary:
        """Test every design of a block, and compute the rest for those that survive."""
        axes, full_shape = self.designs.screening_axes(arguments)
        structure, start, at_once = self.structure, self.designs.start(block), self._survivors_at_once()
        test = DesignFunction(("test", screen.first, structure), partial(self._test, screen.first))
        survives, counts = compiled.for_block(test, numbers, axes, full_shape, block)
        places = _true_places(np.asarray(survives), compiled.block_shape(axes))

        # The later kernels look a survivor's values up by its place. A short block is filled up, so that they serve it.
        full_axes = [
            jax.tree.map(partial(filled_up, length=length), axis) for axis, length in zip(axes, full_shape, strict=True)
        ]

        def for_survivors(task: DesignFunction, survivors: np.ndarray) -> Any:
            return compiled.for_block(task, (numbers, full_axes), [survivors.astype(np.uint32)], (at_once,), block)

        if screen.second:
            retest = DesignFunction(("retest", screen.second, structure), partial(self._retest, screen.second))
            kept = []
            for survivors in _in_parts(places, at_once):
                kept.append(survivors.compress(np.broadcast_to(for_survivors(retest, survivors), survivors.shape)))
            places = np.concatenate(kept)
        finish, total = DesignFunction(("finish", structure), self._finish), Summary()
        for survivors in _in_parts(places, at_once):
            part = summary.on_host(
                self.spec, for_survivors(finish, survivors), survivors.shape, (start + survivors).take
            )
            total = summary.merged(total, part, self.spec.best)
        return total | counts

    def _survivors_at_once(self) -> int:
        if not devices.on_cpu():
            most = ACCELERATOR_SURVIVORS
        else:
            most = COSTLY_SURVIVORS if self.program.model.is_costly else CPU_SURVIVORS
        return min(most, math.prod(self.designs.shape))


def _true_places(mask: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Return the places in a block where a mask is true. If they are few, it is searched as it lies in memory."""
    if mask.shape != shape or mask.flags.c_contiguous or np.count_nonzero(mask) > FEW_SURVIVE * mask.size:
        return np.flatnonzero(np.broadcast_to(mask, shape))
    order = np.argsort(mask.strides)[::-1]
    as_stored = mask.transpose(order)
    indices = np.unravel_index(np.flatnonzero(as_stored), as_stored.shape)
    return np.sort(np.ravel_multi_index([indices[place] for place in np.argsort(order)], shape))


def _in_parts(places: np.ndarray, size: int) -> list[np.ndarray]:
    """Split the survivors' places into parts of at most this size.

    With no survivor, the block's first design stands in. It is not feasible, so it gives a summary of nothing.
    """
    return np.split(places, range(size, len(places), size)) if len(places) else [np.zeros(1, int)]


def _values_at(axes: Sequence[Any], place: jax.Array) -> list[Any]:
    """Inside a kernel, return the values along each axis of the design at a place in its block."""
    along_axes = []
    for axis, length in reversed([*zip(axes, compiled.block_shape(axes), strict=True)]):
        place, index = jax.lax.div(place, np.uint32(length)), jax.lax.rem(place, np.uint32(length))
        along_axes.append(jax.tree.map(partial(jax.lax.dynamic_index_in_dim, index=index, keepdims=False), axis))
    return along_axes[::-1]


def _as_chunk(values: Any, shape: tuple[int, ...], full_shape: tuple[int, ...]) -> np.ndarray:
    """Return values for every design of a block, with a vector's own axis last. Copies fill up a short last block."""
    whole = np.broadcast_to(values, values.shape[: -len(shape)] + shape)
    if shape != full_shape:
        missing = [(0, full - length) for full, length in zip(full_shape, shape, strict=True)]
        whole = np.pad(whole, [(0, 0)] * (whole.ndim - len(shape)) + missing, "edge")
    return np.moveaxis(whole, 0, -1) if whole.ndim > len(shape) else whole
