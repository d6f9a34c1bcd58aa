"""The two kernels: for scattered designs, and for a block of a grid."""

import math
from collections.abc import Collection, Hashable, Mapping, Sequence
from functools import partial

import jax
import jax.numpy as jnp
from jax import Array

from jaxfilt.engine import tables
from jaxfilt.engine.batching import Batch
from jaxfilt.engine.graph import Graph, Node, needed

# Designs per pass of a CPU's loops. Not a power of two, whose arrays would all fight for one cache set.
TILE = 2056
CACHED_VALUES = 40_000  # of one array in a tile


def tile_of(graph: Graph) -> int:
    """Fewer designs go in a tile where each has long arrays of its own."""
    return min(TILE, max(CACHED_VALUES // graph.width // 16 * 16 + 8, tables.SHORTEST_ROW))


def scattered(graph: Graph, columns: Mapping[str, Array], on_cpu: bool) -> dict[str, Array]:
    """The outputs of designs given as columns of equal length. The designs lie along the last axis."""
    (count,) = {len(column) for column in columns.values()}
    known = {graph.inputs[name]: column for name, column in columns.items()}
    wanted = list(graph.outputs.values())
    if on_cpu:
        values = _in_tiles(graph, wanted, known, (count,), tile_of(graph))
    else:
        values = Batch(known, 1, on_cpu).run(graph.terms, wanted)
    pairs = zip(graph.outputs.items(), values, strict=True)
    return {name: jnp.broadcast_to(value, (*node.shape, count)) for (name, node), value in pairs}


def gridded(graph: Graph, axes: Mapping[str, Array], on_cpu: bool) -> dict[str, Array]:
    """The outputs over every combination of the axes' values, with length 1 where an output doesn't vary."""
    lengths = {name: len(axis) for name, axis in axes.items()}
    alone = {graph.inputs[name]: axis.reshape(_shape(lengths, {name})) for name, axis in axes.items()}
    batch = Batch(alone, len(axes), on_cpu)
    _compute(graph, batch, list(graph.outputs.values()), lengths)
    return {name: batch[node] for name, node in graph.outputs.items()}


def _shape(lengths: Mapping[str, int], sources: Collection[Hashable]) -> tuple[int, ...]:
    return tuple(length if name in sources else 1 for name, length in lengths.items())


def _compute(graph: Graph, batch: Batch, nodes: Sequence[Node], lengths: Mapping[str, int]) -> None:
    """Put these nodes in the batch, each over the axes that it depends on: at once if few, else in tiles."""
    tile = tile_of(graph)
    groups: dict[tuple[int, ...], list[Node]] = {}
    for node in dict.fromkeys(nodes):
        groups.setdefault(_shape(lengths, node.sources), []).append(node)
    for shape in sorted(groups, key=math.prod):
        group = [node for node in groups[shape] if node not in batch.values]
        if not batch.on_cpu or math.prod(shape) <= 4 * tile:
            batch.run(needed(graph.terms, group, batch.values), group)
        elif group:
            split, fed = tables.layout(graph, group, dict(zip(lengths, shape, strict=True)), tile)
            _compute(graph, batch, fed, lengths)
            known = {node: _as_table(batch[node], shape, split) for node in fed}
            table = math.prod(shape[:split]), math.prod(shape[split:])
            filled = _in_tiles(graph, group, known, table, max(round(tile / table[1]), 1))
            batch.values |= {node: value.reshape(node.shape + shape) for node, value in zip(group, filled, strict=True)}


def _as_table(value: Array, shape: tuple[int, ...], split: int) -> Array:
    """A value over a block's axes, over rows and columns instead. A side that it doesn't vary along has length 1."""
    own, batch = value.shape[: -len(shape)], value.shape[-len(shape) :]
    rows, columns = (
        shape[side] if math.prod(batch[side]) > 1 else batch[side] for side in (slice(split), slice(split, None))
    )
    table = jnp.broadcast_to(value, own + rows + columns).reshape(*own, math.prod(rows), math.prod(columns))
    return jax.lax.optimization_barrier(table)


def _in_tiles(
    graph: Graph, wanted: Sequence[Node], known: Mapping[Node, Array], shape: tuple[int, ...], rows: int
) -> list[Array]:
    """The wanted nodes over a batch of this shape, `rows` of its first axis at a time."""
    rank, rows = len(shape), min(rows, shape[0])
    terms = needed(graph.terms, wanted, known)
    # Each slice costs a call, so the many values that are one number per row share theirs.
    by_row = [node for node, value in known.items() if value.shape == (shape[0], 1) and value.dtype == jnp.float64]
    by_row = by_row if rank == 2 and shape[1] > 1 else []
    stacked = jax.lax.optimization_barrier(jnp.array([known[node] for node in by_row]))

    def tile(number: Array, results: list[Array]) -> list[Array]:
        start = jnp.minimum(number * rows, shape[0] - rows)  # the last tile overlaps the one before

        def part(value: Array) -> Array:
            if value.shape[-rank] == 1:
                return value
            return jax.lax.optimization_barrier(
                jax.lax.dynamic_slice_in_dim(value, start, rows, value.ndim - rank, allow_negative_indices=False)
            )

        parts = {node: part(value) for node, value in known.items() if node not in by_row}
        if by_row:
            parts |= dict(zip(by_row, part(stacked), strict=True))
        values = Batch(parts, rank, on_cpu=True).run(terms, wanted)
        update = partial(jax.lax.dynamic_update_slice_in_dim, start_index=start, allow_negative_indices=False)
        return [
            update(result, jnp.broadcast_to(value, (*node.shape, rows, *shape[1:])), axis=len(node.shape))
            for node, result, value in zip(wanted, results, values, strict=True)
        ]

    return jax.lax.fori_loop(
        0, -(-shape[0] // rows), tile, [jnp.empty(node.shape + shape, node.dtype) for node in wanted]
    )
