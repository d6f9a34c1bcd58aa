"""A factor: an input that may vary, over a range or among listed values."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from numbers import Real
from typing import Any, Literal

import jax.numpy as jnp
import numpy as np

from jaxfilt.common.errors import InputError, quoted, refuse_masked, require_known, whole_number
from jaxfilt.common.variables import Variable, rounded
from jaxfilt.study.distributions import Quantiles, quantiles_of

MOST_POINTS, MOST_NAMED = 10**12, 8
ROUND_DIGITS = 12


@dataclass(frozen=True)
class Factor:
    """An input that may vary: over a range, or among listed values.

    Parameters
    ----------
    low
        The lower bound of a range, in SI or in your model's own unit.
    high
        Its upper bound.
    scale
        The scale on which the range is sampled evenly.
    points
        How many values a grid takes of the range, both ends included.
    values
        In place of a range, the numbers or the names of options to choose among.
    integer
        Whether the range holds whole numbers only.
    distribution
        In place of a scale, one of SciPy's continuous distributions, which samples then follow. Any bounds cut it off.

    Examples
    --------
    >>> Factor(10e-6, 100e-6, "log", points=25).points
    25
    >>> Factor(values=["fibre", "powder"]).values
    ('fibre', 'powder')
    """

    low: float = math.nan
    high: float = math.nan
    scale: Literal["linear", "log"] = "linear"
    points: int = 10
    _: KW_ONLY
    values: Sequence[Any] = ()
    integer: bool = False
    distribution: Any = None
    quantiles: Quantiles | None = field(default=None, init=False, compare=False)

    def __post_init__(self) -> None:
        if not isinstance(self.integer, bool | np.bool_):
            raise InputError(f"integer = {quoted(self.integer)} must be true or false.")
        if self.distribution is not None:
            self._take_distribution()
        elif isinstance(self.values, str) or len(self.values):
            self._take_values()
        else:
            self._take_range()

    def _take_distribution(self) -> None:
        if len(self.values) or self.integer or self.scale != "linear":
            raise InputError("a distribution takes the place of values, integer and scale. Leave those out.")
        if not all(isinstance(bound, Real) for bound in (self.low, self.high)) or self.low >= self.high:
            raise InputError("the bounds must be numbers, the lower below the upper. Mend them, or leave them out.")
        found = quantiles_of(self.distribution, np.fmax(self.low, -np.inf), np.fmin(self.high, np.inf))
        self._set(quantiles=found, low=found.low, high=found.high)
        self._set(points=whole_number("points", self.points, 2, MOST_POINTS))

    def _take_range(self) -> None:
        require_known(self.scale, ("linear", "log"), "scale")
        if not all(_is_number(bound) for bound in (self.low, self.high)):
            raise InputError("a factor needs two finite bounds, or a list of values.")
        if self.low >= self.high:
            raise InputError("the lower bound must be below the upper one. Swap them, or fix the input instead.")
        if self.scale == "log" and self.low <= 0:
            raise InputError('scale = "log" needs bounds above 0. Raise the lower bound, or use "linear".')
        self._set(
            low=float(self.low), high=float(self.high), points=whole_number("points", self.points, 2, MOST_POINTS)
        )
        if self.integer:
            if any(bound % 1 or abs(bound) > MOST_POINTS for bound in (self.low, self.high)):
                raise InputError(f"integer needs bounds that are whole numbers, of at most {MOST_POINTS:.0e} in size.")
            self._set(points=min(self.points, levels(self)))

    def _take_values(self) -> None:
        if not (math.isnan(self.low) and math.isnan(self.high)):
            raise InputError("a factor has either bounds or values. Keep one.")
        refuse_masked("the list", self.values)
        if not isinstance(self.values, str) and all(isinstance(value, str) for value in self.values):
            values: tuple[Any, ...] = tuple(map(str, self.values))
        elif all(_is_number(value) or isinstance(value, bool | np.bool_) for value in self.values):
            values = tuple(map(float, self.values))
        else:
            raise InputError(f"values = {quoted(self.values)} must list finite numbers, or else names.")
        if len(set(values)) < len(values):
            raise InputError(f"values = {quoted(list(values))} has a value twice. List each once.")
        if self.integer and any(isinstance(value, str) or value % 1 for value in values):
            raise InputError(f"values = {quoted(list(values))} are not all whole numbers. Leave integer out.")
        self._set(values=values, points=len(values))

    def __repr__(self) -> str:
        """Stored results' fingerprints hash this text."""
        shown = ["low", "high", "scale", "points", "values", *["integer"] * bool(self.integer)]
        shown += ["quantiles"] * bool(self.quantiles)
        return f"Factor({', '.join(f'{name}={getattr(self, name)!r}' for name in shown)})"

    def _set(self, **fields: Any) -> None:
        for name, value in fields.items():
            object.__setattr__(self, name, value)


def _is_number(value: Any) -> bool:
    value = value.item() if getattr(value, "shape", None) == () else value
    return isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)


def options(factor: Factor) -> tuple[str, ...]:
    """The names that a factor chooses among, if it is a choice. Kernels see a choice as its index."""
    return tuple(factor.values) if factor.values and isinstance(factor.values[0], str) else ()


def levels(factor: Factor) -> int:
    """How many values a listed or whole-number factor can take. It is 0 for a continuous one."""
    return len(factor.values) or (int(factor.high - factor.low) + 1 if factor.integer else 0)


def extremes(factor: Factor) -> Sequence[Any]:
    """Its listed values, or the least and the greatest that a design can get."""
    return factor.values or (
        (*factor.quantiles.values[[0, -1]].tolist(),) if factor.quantiles else (factor.low, factor.high)
    )


def is_bounded(factor: Factor) -> bool:
    """A distribution may have no finite range."""
    return not (math.isinf(factor.low) or math.isinf(factor.high))


def in_order(factor: Factor) -> Factor:
    """The factor with any listed numbers rising, so that neighbours in the list are neighbours in value."""
    return replace(factor, values=sorted(factor.values)) if factor.values and not options(factor) else factor


def as_choice(factor: Factor) -> Factor:
    """What an optimiser may choose from. A distribution's own scale has no useful slope in its tails."""
    if not factor.quantiles:
        return in_order(factor)
    low, high = extremes(factor)
    return Factor(low, high, "log" if high > 10 * low > 0 else "linear", factor.points)


def span(factor: Factor, variable: Variable, value: Any) -> str:
    """What a factor may be, as an engineer would write it beside this `value`."""
    variable = variable if options(factor) else variable.suited(abs(value))
    if not factor.values:
        kind = ", whole" * bool(factor.integer) + ", by its distribution" * bool(factor.quantiles)
        return f"{variable.text(factor.low)} to {variable.text(factor.high)}{kind}"
    texts = [variable.text(value) for value in factor.values[:MOST_NAMED]]
    return ", ".join(texts if factor.points <= MOST_NAMED else [*texts, f"… {factor.points:,} in all"])


def listed(factor: Factor) -> np.ndarray:
    """A listed factor's values as a kernel sees them."""
    return np.arange(factor.points, dtype=float) if options(factor) else np.array(factor.values)


def _ends(factor: Factor) -> tuple[float, float]:
    """Of a range. Each whole number gets the stretch that rounds to it, the first and the last too."""
    return (factor.low - 0.5, factor.high + 0.5) if factor.integer else (factor.low, factor.high)


def extent(factor: Factor) -> tuple[float, float]:
    """The two numbers that place a range on its scale. A kernel takes them as an argument."""
    if factor.values or factor.quantiles:
        return 0.0, 0.0
    low, high = _ends(factor)
    return low, math.log(high / low) if factor.scale == "log" else high


def extents(factors: Mapping[str, Factor]) -> np.ndarray:
    """A row of `extent` for each factor."""
    return np.array([*map(extent, factors.values())], float)


def structure(factor: Factor) -> str:
    """All else that a kernel knows of a factor."""
    return repr(factor) if levels(factor) or factor.quantiles else factor.scale


def _along(factor: Factor, unit: Any, xp: Any, given: Any = None) -> Any:
    if factor.quantiles:
        return factor.quantiles.at(unit, xp)
    low, other = extent(factor) if given is None else given
    return low * xp.exp(unit * other) if factor.scale == "log" else low * (1 - unit) + other * unit


def from_unit(factor: Factor, unit: Any, xp: Any = jnp, given: Any = None) -> Any:
    """Values for positions from 0 to 1. Listed values take equal parts of that span. A kernel is `given` the extent."""
    if factor.values:
        return xp.asarray(listed(factor))[xp.minimum((unit * factor.points).astype(int), factor.points - 1)]
    values = _along(factor, unit, xp, given)
    return xp.clip(xp.floor(values + 0.5), factor.low, factor.high) if factor.integer else values


def relaxed(factor: Factor, unit: Any) -> Any:
    """`from_unit` with no steps: numbers, listed in order or whole, are joined by straight lines."""
    if factor.values:
        values, place = listed(factor), jnp.clip(unit * factor.points - 0.5, 0, factor.points - 1)
        below = jnp.minimum(
            place.astype(int), factor.points - 2
        )  # `jnp.interp` would search for it, and compile slowly
        start, step = jnp.asarray([values[:-1], np.diff(values)])[:, below]
        return start + step * (place - below)
    return jnp.clip(_along(factor, unit, jnp), factor.low, factor.high)


def to_unit(factor: Factor, values: Any, xp: Any = jnp) -> Any:
    """The inverse of `from_unit`. A listed value goes to the middle of its part."""
    if factor.values:
        order = np.argsort(listed(factor))
        between = (listed(factor)[order][1:] + listed(factor)[order][:-1]) / 2
        return (xp.asarray(order)[xp.searchsorted(between, values)] + 0.5) / factor.points
    if factor.quantiles:
        return factor.quantiles.share_below(values, xp)
    low, high = _ends(factor)
    return xp.log(values / low) / math.log(high / low) if factor.scale == "log" else (values - low) / (high - low)


def level_at(factor: Factor, unit: np.ndarray) -> np.ndarray:
    """Which of a listed or whole-number factor's values lies at each position, counted from 0."""
    if factor.values:
        return np.minimum((unit * factor.points).astype(int), factor.points - 1)
    return (from_unit(factor, unit, np) - factor.low).astype(int)


def unit_at(factor: Factor, level: np.ndarray) -> np.ndarray:
    """The inverse of `level_at`."""
    return (level + 0.5) / factor.points if factor.values else to_unit(factor, factor.low + level, np)


def stretch(factor: Factor, values: Any) -> Any:
    """The slope of `from_unit` where a range has these values."""
    return (
        values * math.log(factor.high / factor.low) if factor.scale == "log" else 0 * values + factor.high - factor.low
    )


def within(factor: Factor, unit: np.ndarray) -> np.ndarray:
    """`from_unit` in NumPy, with the bounds themselves at the ends and nothing beyond them."""
    values = from_unit(factor, unit, np)
    if factor.values or factor.quantiles:
        return values
    return np.where(unit >= 1, factor.high, np.clip(values, factor.low, factor.high))


def designs_at(factors: Mapping[str, Factor], unit: np.ndarray) -> dict[str, np.ndarray]:
    """`within` for several factors, with a row of `unit` for each."""
    return {name: within(factor, row) for (name, factor), row in zip(factors.items(), unit, strict=True)}


def points_of(factors: Mapping[str, Factor], designs: Mapping[str, Any]) -> np.ndarray:
    """One design or several, given by their factors' values or names, as rows in the unit box."""
    columns = []
    for name, factor in factors.items():
        values = np.atleast_1d(designs[name])
        if names := options(factor):
            values = np.array([names.index(value) if value in names else 0 for value in values])
        columns.append(to_unit(factor, values if factor.values else values.clip(factor.low, factor.high), np))
    return np.array(columns).T.clip(0, 1)


def tidy(factor: Factor, unit: np.ndarray) -> np.ndarray:
    """`within`, where a value that is round but for round-off, such as 3 or 0.3, is exactly so."""
    values = within(factor, unit)
    if levels(factor) or factor.quantiles:
        return values
    if factor.scale == "log":
        sizes, ulps = values, 4 + 2 * math.log(factor.high / factor.low)
    else:
        sizes, ulps = np.full_like(values, max(abs(factor.low), abs(factor.high))), 2
    short = rounded(np.atleast_1d(values), np.atleast_1d(sizes), ROUND_DIGITS).reshape(values.shape)
    inside = (factor.low < values) & (values < factor.high)
    return np.where(inside & (abs(short - values) <= ulps * np.finfo(float).eps * sizes), short, values)


def grid_values(factor: Factor, indices: np.ndarray) -> np.ndarray:
    """A factor's values at these places on its grid."""
    if factor.values:
        return listed(factor)[indices]
    if not is_bounded(factor):  # for a figure's axis. A sweep refuses it
        return within(factor, (indices + 0.5) / factor.points)
    values = tidy(replace(factor, integer=False) if factor.integer else factor, indices / (factor.points - 1))
    # The first steps of a log scale may be shorter than 1.
    return np.maximum(np.floor(values + 0.5), factor.low + indices) if factor.integer else values


def coded(factor: Factor, value: Any) -> float:
    """One value as a kernel sees it."""
    return float(options(factor).index(value) if options(factor) else value)


def named(factor: Factor, values: np.ndarray) -> np.ndarray:
    """A kernel's values as users know them: a choice's indices become its names, and whole numbers integers."""
    values = np.asarray(values, int if options(factor) or factor.integer else None)
    return np.array(options(factor))[values] if options(factor) else values
