"""The designs of a sweep, in blocks: a grid, a sample, or a user's table. None is ever held whole."""

import hashlib
import math
import operator
from abc import ABC, abstractmethod
from collections.abc import Collection, Hashable, Mapping, Sequence
from dataclasses import replace
from functools import reduce
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxfilt.common.errors import InputError, located
from jaxfilt.engine import compiled, devices
from jaxfilt.engine.compiled import DesignFunction
from jaxfilt.explore.columns import coded, design_columns
from jaxfilt.explore.sampling import LatinHypercube, Sobol, fraction
from jaxfilt.explore.sweep.settings import MOST_DESIGNS, Settings
from jaxfilt.study import factors as factor_tools
from jaxfilt.study.factors import Factor
from jaxfilt.study.study import Study, check_values, need_factors

MOST_GRID_CELLS, MOST_SAMPLE_CELLS = 512, 64  # along one side of a map
MOST_AXES = 52  # as many as can have two values each
SHORTEST_SOBOL_ROW, LONGEST_SOBOL_ROW = 2**6, 2**9
BLOCK_OVERHEAD = 30_000  # what starting a block costs, in designs


class DesignTable(NamedTuple):
    """A user's designs as numbers in SI. A choice's column holds indices into its options."""

    columns: Mapping[str, np.ndarray]
    options: Mapping[str, tuple[str, ...]]


class Design(NamedTuple):
    """One design inside a kernel."""

    inputs: Mapping[str, Array]
    cells: Mapping[str, Array]  # its place along each factor's side of a map


class Designs(ABC):
    """Numbered designs, cut into blocks of one shape.

    A block goes to its kernel as one tree of arrays for each of its axes, and `design` reads one design out of those.
    """

    factors: dict[str, Factor]
    count: int
    identity: Any  # all that decides which designs these are
    shape: tuple[int, ...]
    blocks: int
    columns: Mapping[str, np.ndarray] | None = None  # if they are given as a table
    stores_inputs = True  # whether a sweep that keeps every design needs a column for each factor
    most_cells = MOST_SAMPLE_CELLS
    cpu_block = 2**16  # larger arrays would be mapped afresh from the system for each block

    def cut(self, size: int) -> None:
        """Settle on blocks of at most `size` designs."""
        self.blocks = -(-self.count // size)
        self.shape = (-(-self.count // self.blocks),)
        self.blocks = -(-self.count // self.shape[0])

    def start(self, block: int) -> int:
        """The number of a block's first design. The block after the last starts at the count."""
        return min(block * self.shape[0], self.count)

    def sides(self, name: str) -> int:
        """How many cells a map has along this factor."""
        factor = self.factors[name]
        return min(factor.points, MOST_GRID_CELLS if factor.values else self.most_cells)

    def cells(self, name: str, places: np.ndarray) -> np.ndarray:
        """The cells that these of a factor's points lie in. Listed numbers that share cells go in rising order."""
        factor, sides = self.factors[name], self.sides(name)
        if factor.values and sides < factor.points:
            places = np.argsort(np.argsort(factor_tools.listed(factor)))[places]
        return (places * sides // factor.points).astype(np.int32)

    def side_values(self, name: str) -> np.ndarray:
        """The factor's value in the middle of each of those cells."""
        factor, sides = self.factors[name], self.sides(name)
        if factor.integer and not factor.values:
            return factor_tools.grid_values(replace(factor, points=sides), np.arange(sides))
        ordered = factor_tools.in_order(factor) if sides < factor.points else factor
        return factor_tools.tidy(ordered, (np.arange(sides) + 0.5) / sides)

    @property
    @abstractmethod
    def structure(self) -> Any:
        """All that `design` knows beside its arguments, as plain data."""

    @abstractmethod
    def at(self, indices: np.ndarray) -> dict[str, np.ndarray]:
        """The factors' values in these designs."""

    @property
    def shared(self) -> Any:
        """What `design` needs to know of every block alike, and may change without a new kernel."""
        return ()

    @abstractmethod
    def arguments(self, block: int) -> Any:
        """Return what a worker needs to know of one block."""

    def axes(self, arguments: Any) -> list[Any]:
        """Return a block's axes."""
        return arguments

    def screening_axes(self, arguments: Any) -> tuple[list[Any], tuple[int, ...]]:
        """Return a block's axes for a kernel that stores nothing of its designs, and the shape of a full block."""
        return self.axes(arguments), self.shape

    @abstractmethod
    def design(self, shared: Any, along_axes: Sequence[Any]) -> Design:
        """Inside a kernel, return the design that has these values along the axes."""

    def share_of(self, names: Collection[Hashable]) -> float:
        """The share of a block's designs for which something that depends on these factors must be computed."""
        return 1.0

    def _cell_at(self, name: str, unit: Array, values: Array) -> Array:
        factor, sides = self.factors[name], self.sides(name)
        if factor.integer and not factor.values:
            middles = self.side_values(name)
            return jnp.searchsorted((middles[1:] + middles[:-1]) / 2, values, method="compare_all").astype(jnp.int32)
        parts = factor.points if factor.values else sides
        place = jnp.clip((unit * parts).astype(jnp.int32), 0, parts - 1)
        return place if parts == sides else jnp.asarray(self.cells(name, np.arange(parts)))[place]

    def _place_on_maps(self, inputs: Mapping[str, Array], unit: Mapping[str, Array]) -> Design:
        return Design(inputs, {name: self._cell_at(name, unit[name], inputs[name]) for name in unit})


class Grid(Designs):
    """Every combination of the factors' values, numbered with the last factor changing fastest.

    A block takes one value of each leading factor, a run of the next, and all of the rest.
    """

    most_cells, cpu_block = MOST_GRID_CELLS, 2**19
    stores_inputs = False

    def __init__(self, factors: Mapping[str, Factor], points: int | None) -> None:
        for name in (name for name, factor in factors.items() if not factor_tools.is_bounded(factor)):
            raise InputError(
                f'factor "{name}" has a distribution with no finite range, which a grid needs. Give it bounds, or use '
                'design "sobol".'
            )
        ranges = [name for name, each in factors.items() if points and not each.values]
        self.factors = {**factors, **{name: replace(factors[name], points=points or 0) for name in ranges}}
        self.lengths = tuple(factor.points for factor in self.factors.values())
        self.count, self.identity = math.prod(self.lengths), ("grid", self.lengths)
        self._last: dict[str, Any] = {}
        if self.count > MOST_DESIGNS:
            size = f"1e{int(math.log10(self.count))}"
            raise InputError(f'the grid has over {size} designs, too many. Use fewer points, or design "sobol".')
        if len(self.lengths) > MOST_AXES:
            raise InputError(f'a grid may have {MOST_AXES} factors. Fix those with one value, or use design "sobol".')

    def cut(self, size: int) -> None:
        self.axis = next(at for at in range(len(self.lengths)) if math.prod(self.lengths[at + 1 :]) <= size)
        length, rest = self.lengths[self.axis], math.prod(self.lengths[self.axis + 1 :])
        fewest = -(-length // (size // rest))
        runs = {-(-length // parts) for parts in range(fewest, min(fewest + 16, length + 1))}
        run = min(sorted(runs), key=lambda run: -(-length // run) * (run * rest + BLOCK_OVERHEAD))
        self.shape = (*[1] * self.axis, run, *self.lengths[self.axis + 1 :])
        self.tiling = tuple(-(-whole // part) for whole, part in zip(self.lengths, self.shape, strict=True))
        self.blocks = math.prod(self.tiling)

    @property
    def structure(self) -> Any:
        return "grid", (*self.factors,)

    def corner(self, block: int) -> tuple[int, ...]:
        """A block's first place along each factor."""
        return tuple(int(at) * part for at, part in zip(np.unravel_index(block, self.tiling), self.shape, strict=True))

    def start(self, block: int) -> int:
        return int(np.ravel_multi_index(self.corner(block), self.lengths)) if block < self.blocks else self.count

    def side_values(self, name: str) -> np.ndarray:
        factor = self.factors[name]
        if self.sides(name) < factor.points:
            return super().side_values(name)
        return factor_tools.grid_values(factor, np.arange(factor.points))

    def at(self, indices: np.ndarray) -> dict[str, np.ndarray]:
        places = zip(self.factors.items(), np.unravel_index(indices, self.lengths), strict=True)
        return {name: factor_tools.grid_values(factor, place) for (name, factor), place in places}

    def arguments(self, block: int) -> Any:
        axes = []
        for (name, factor), first, part in zip(self.factors.items(), self.corner(block), self.shape, strict=True):
            if self._last.get(name, [None])[0] != (first, part):  # most axes are those of the block before
                places = np.arange(first, min(first + part, factor.points))
                self._last[name] = (first, part), (factor_tools.grid_values(factor, places), self.cells(name, places))
            axes.append(self._last[name][1])
        return axes

    def design(self, shared: Any, along_axes: Sequence[Any]) -> Design:
        values, cells = zip(*along_axes, strict=True)
        return Design(dict(zip(self.factors, values, strict=True)), dict(zip(self.factors, cells, strict=True)))

    def share_of(self, names: Collection[Hashable]) -> float:
        return 1 / math.prod(length for name, length in zip(self.factors, self.shape, strict=True) if name not in names)


class Sample(Designs):
    """Sobol or Latin hypercube points.

    A kernel makes each point from its index. But a CPU is slow at the look-ups that a Sobol point takes, and NumPy
    makes the bits of a whole run of them sooner.
    """

    def __init__(self, factors: Mapping[str, Factor], design: str, count: int, seed: int) -> None:
        self.factors, self.count, self.identity = dict(factors), count, (design, count, seed, repr(factors))
        self.points = (Sobol if design == "sobol" else LatinHypercube)(len(factors), count, seed)
        self._points_key = design, len(factors), count, seed

    @property
    def _takes_bits(self) -> bool:
        return isinstance(self.points, Sobol) and devices.on_cpu()

    @property
    def structure(self) -> Any:
        scales = ((name, factor_tools.structure(factor), factor.points) for name, factor in self.factors.items())
        return "bits" if self._takes_bits else self._points_key, *scales

    @property
    def shared(self) -> Any:
        return factor_tools.extents(self.factors)

    def at(self, indices: np.ndarray) -> dict[str, np.ndarray]:
        if isinstance(self.points, Sobol):
            unit = self.points(indices, np)
        else:
            task = DesignFunction(self._points_key, lambda _, index: self.points(index), is_tuned=False)
            unit = compiled.for_columns(task, (), indices)
        return {
            name: factor_tools.from_unit(factor, row, np)
            for (name, factor), row in zip(self.factors.items(), unit, strict=True)
        }

    def arguments(self, block: int) -> Any:
        return self.start(block), self.start(block + 1)

    def axes(self, arguments: Any) -> list[Any]:
        first, stop = arguments
        if isinstance(self.points, Sobol) and self._takes_bits:
            return [list(self.points.bits_of_run(first, stop - first))]
        with jax.enable_x64():  # a card counts for itself, which spares copying the indices to it
            return [np.arange(first, stop) if devices.on_cpu() else jnp.arange(stop - first) + first]

    def screening_axes(self, arguments: Any) -> tuple[list[Any], tuple[int, ...]]:
        """Split a Sobol block into rows if it can be. Making every point's bits takes as long as a cheap test."""
        row_length = math.gcd(self.shape[0], self.count, LONGEST_SOBOL_ROW)
        if not (isinstance(self.points, Sobol) and self._takes_bits) or row_length < SHORTEST_SOBOL_ROW:
            return super().screening_axes(arguments)
        first, stop = arguments
        of_rows, of_columns = self.points.bits_of_rows(np.arange(first, stop, row_length), row_length)
        return [list(of_rows), list(of_columns)], (self.shape[0] // row_length, row_length)

    def design(self, shared: Any, along_axes: Sequence[Any]) -> Design:
        if self._takes_bits:
            coordinates = [fraction(reduce(operator.xor, bits)) for bits in zip(*along_axes, strict=True)]
        else:
            coordinates = self.points(*along_axes)
        unit = dict(zip(self.factors, coordinates, strict=True))
        inputs = {}
        for (name, factor), extent in zip(self.factors.items(), shared, strict=True):
            inputs[name] = factor_tools.from_unit(factor, unit[name], given=extent)
        return self._place_on_maps(inputs, unit)


class Listed(Designs):
    """The rows of a user's table. Its columns take the place of the study's factors."""

    columns: Mapping[str, np.ndarray]

    def __init__(self, study: Study, table: DesignTable) -> None:
        self.columns, self.count = table.columns, len(next(iter(table.columns.values())))
        if not self.count:
            raise InputError("it has no designs. Give at least one.")
        self.factors, contents = {}, hashlib.sha256()
        for name, column in table.columns.items():
            low, high = float(column.min()), float(column.max())
            check_values(study.model, name, table.options[name] or (low, high))
            self.factors[name] = _spanning(study.factors.get(name), table.options[name], low, high)
            for at in range(0, self.count, 2**20):
                contents.update(column[at : at + 2**20].tobytes())
        self.identity = ("table", contents.hexdigest(), repr(self.factors))

    @property
    def structure(self) -> Any:
        return "table", repr(self.factors)

    def at(self, indices: np.ndarray) -> dict[str, np.ndarray]:
        return {name: np.asarray(column[indices]) for name, column in self.columns.items()}

    def arguments(self, block: int) -> Any:
        first, stop = self.start(block), self.start(block + 1)
        return [{name: np.asarray(column[first:stop]) for name, column in self.columns.items()}]

    def design(self, shared: Any, along_axes: Sequence[Any]) -> Design:
        (row,) = along_axes
        return self._place_on_maps(
            row, {name: factor_tools.to_unit(factor, row[name]) for name, factor in self.factors.items()}
        )

    def __getstate__(self) -> dict[str, Any]:
        """A worker in another process gets each block's rows with the block."""
        return self.__dict__ | {"columns": {}}


def _spanning(like: Factor | None, options: Sequence[str], low: float, high: float) -> Factor:
    """A factor that covers a table's column, for maps to be drawn along."""
    if options or low == high:
        return Factor(values=options or [low])
    like = like if like and not like.values else Factor(low, high)
    return Factor(low, high, like.scale if low > 0 else "linear", like.points)


def designs_of(study: Study, settings: Settings) -> Designs:
    """The designs that these settings ask for."""
    if settings.design == "table":
        table = settings.table(study.model) if callable(settings.table) else None
        with located("table"):
            return Listed(study, table or DesignTable(*coded(design_columns(study, settings.table))))
    need_factors(study, "sweep")
    if settings.design == "grid":
        return Grid(study.factors, settings.points)
    return Sample(study.factors, settings.design, settings.designs, settings.seed)
