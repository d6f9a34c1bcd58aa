"""Points in the unit box, each from its index alone, so that a sample never has to be held whole."""

import copy
import math
import operator
from contextlib import suppress
from functools import cached_property, reduce
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxfilt.common import cache
from jaxfilt.common.errors import InputError

INDEX_BITS = 11  # looked up at a time
CHECKED_BITS, DRAWN_AT_ONCE, MOST_DRAWN = 4, 2**12, 2**36


class Sobol:
    """SciPy's scrambled Sobol sequence, from any place in it."""

    def __init__(self, dimensions: int, count: int, seed: int) -> None:
        self.shift, directions = _scrambled(dimensions, max(count - 1, 1).bit_length(), int(seed))
        self.tables = []
        for low in range(0, max(count - 1, 1).bit_length(), INDEX_BITS):
            table = np.zeros((dimensions, 1), np.uint64)
            for direction in directions[low : low + INDEX_BITS]:
                table = np.hstack([table, table ^ direction[:, None]])
            self.tables.append(table)

    def __call__(self, indices: Any, xp: Any = jnp) -> list[Any]:
        """One array per dimension."""
        return [fraction(bits ^ shift) for bits, shift in zip(self._bits(indices, xp), self.shift, strict=True)]

    def given(self, shift: Array, tables: list[Array]) -> "Sobol":
        """Inside a kernel: another scramble of the sequence, whose arrays are the kernel's arguments."""
        other = copy.copy(self)
        vars(other).update(shift=shift, tables=tables)
        return other

    def bits_of_run(self, first: int, count: int) -> np.ndarray:
        """Return the bits of consecutive points, in a row for each dimension. `fraction` turns them into numbers."""
        row = 2**INDEX_BITS
        of_rows, of_columns = self.bits_of_rows(np.arange(first - first % row, first + count, row), row)
        bits = of_rows[:, :, None] ^ of_columns[:, None, :]
        return bits.reshape(len(bits), -1)[:, first % row :][:, :count]

    def bits_of_rows(self, starts: np.ndarray, length: int) -> tuple[np.ndarray, np.ndarray]:
        """Return bits for each of some runs of points, and for each place in a run. A point's are their exclusive or.

        That holds because the bits are linear in the index. The runs' `length` is a power of 2 that divides their
        `starts`, and is at most that of a table.
        """
        return np.array(self._bits(starts, np)), self._first_row[:, :length]

    @cached_property
    def _first_row(self) -> np.ndarray:
        return np.array(self._bits(np.arange(2**INDEX_BITS), np)) ^ self.shift[:, None]

    def _bits(self, indices: Any, xp: Any) -> list[Any]:
        gray = indices ^ (indices >> 1)
        parts = [((gray >> (INDEX_BITS * at)) & (2**INDEX_BITS - 1)).astype(np.int32) for at in range(len(self.tables))]
        return [
            reduce(operator.xor, (xp.take(table, part, mode="clip") for table, part in zip(own, parts, strict=True)))
            for own in zip(*self.tables, strict=True)
        ]


@cache.sparing("scipy")
def _scrambled(dimensions: int, bits: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """The first point's bits, and a row for each bit of the index's Gray code, to be flipped in them.

    SciPy has no public way to these but to draw every point, so its own arrays serve while they match its points.
    """
    from scipy.stats import qmc

    if dimensions > qmc.Sobol.MAXDIM:
        raise InputError(f"a Sobol sample may have {qmc.Sobol.MAXDIM:,} dimensions. Use fewer factors.")
    engine = qmc.Sobol(dimensions, bits=64, rng=seed)
    with suppress(AttributeError, IndexError, TypeError, ValueError):
        shift, directions = _private(engine)
        drawn = np.vstack(_drawn(engine, CHECKED_BITS))
        if np.allclose(np.vstack([shift, directions[:CHECKED_BITS]]) * 2.0**-64, drawn * 2.0**-64, 0, 1e-9):
            return shift, directions[: -(-bits // INDEX_BITS) * INDEX_BITS].copy()
    if dimensions << bits > MOST_DRAWN:
        raise InputError('with this version of SciPy, so large a Sobol sample takes too long. Use design "latin".')
    return _drawn(engine.reset(), max(bits, INDEX_BITS))


def _private(engine: Any) -> tuple[np.ndarray, np.ndarray]:
    return engine._shift, engine._sv.T


def _drawn(engine: Any, bits: int) -> tuple[np.ndarray, np.ndarray]:
    """Point number 2ᵏ differs from the one before it by the k-th direction."""

    def draw(count: int) -> np.ndarray:
        return (engine.random(count)[-1] * 2.0**64).astype(np.uint64)

    first = last = draw(1)
    directions = []
    for bit in range(bits):
        for start in range(engine.num_generated, 2**bit, DRAWN_AT_ONCE):
            last = draw(min(DRAWN_AT_ONCE, 2**bit - start))
        last, before = draw(1), last
        directions.append(last ^ before)
    return first, np.array(directions)


def fraction(bits: Any) -> Any:
    """Return the leading bits as the mantissa of a number from 1 to 2, less 1."""
    return ((bits >> 12) | np.float64(1).view(np.uint64)).view(np.float64) - 1


class LatinHypercube:
    """One point in each of `count` equal slices of every dimension.

    Each dimension's slices are shuffled by a keyed Feistel network, which is a permutation that needs no table.
    """

    ROUNDS = 4

    def __init__(self, dimensions: int, count: int, seed: int) -> None:
        self.count, self.side = count, math.isqrt(count - 1) + 1
        self.keys = np.random.default_rng(seed).integers(2**32, size=(dimensions, self.ROUNDS + 1), dtype=np.uint32)

    def __call__(self, indices: Array) -> list[Array]:
        """Return the coordinates of one point or of several, by dimension."""
        keys = self.keys.T.reshape(self.keys.T.shape + (1,) * indices.ndim)
        # The network permutes a square just above the count. What lands beyond goes round again.
        slices = jax.lax.while_loop(
            lambda slices: (slices >= self.count).any(),
            lambda slices: jnp.where(slices >= self.count, self._shuffled(slices, keys), slices),
            self._shuffled(indices, keys),
        )
        inside = (_mixed(indices.astype(jnp.uint32) ^ keys[-1]) + 0.5) * 2.0**-32
        return list((slices + inside) / self.count)

    def _shuffled(self, indices: Array, keys: np.ndarray) -> Array:
        left, right = (half.astype(jnp.uint32) for half in jnp.divmod(indices, self.side))
        for key in keys[:-1]:
            moved = left + ((_mixed(right ^ key).astype(jnp.uint64) * self.side) >> 32).astype(jnp.uint32)
            left, right = right, jnp.where(moved >= self.side, moved - self.side, moved)
        return left.astype(jnp.int64) * self.side + right


def _mixed(bits: Array) -> Array:
    """The final mix of MurmurHash3, in which every bit stirs every other."""
    bits = (bits ^ (bits >> 16)) * np.uint32(0x85EBCA6B)
    bits = (bits ^ (bits >> 13)) * np.uint32(0xC2B2AE35)
    return bits ^ (bits >> 16)


def sobol_points(dimensions: int, count: int, seed: int) -> np.ndarray:
    """The first `count` points of the sequence, one row per dimension."""
    return np.array(Sobol(dimensions, count, seed)(np.arange(count), np))
