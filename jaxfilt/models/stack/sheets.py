"""A stage that is known by its data sheet: its resistance, its removal over size, and the dirt that plugs it."""

from functools import lru_cache
from itertools import pairwise
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from jaxfilt.common.errors import InputError
from jaxfilt.common.variables import Values
from jaxfilt.engine.graph.choices import options_of
from jaxfilt.models import counting
from jaxfilt.models.glossary import SHEET_LISTS
from jaxfilt.numerics.functions import Real

TEST_DUST = "A3"
POWER = 1.0  # of the size, that the transfer units go with where the sheet doesn't say
BEND = 0.1  # the stretch of ln size over which the curve turns from one power to the next
LEAST_POWER, MOST_POWER = 0.01, 30.0
LEAST_RESISTANCE = 1.0  # in 1/m. It stands for none, and keeps the clean flow finite


class RemovalCurve(NamedTuple):
    """Transfer units over size: powers of the size, which join smoothly at the `knots`."""

    level: Any
    knots: Any  # ln size
    powers: Any  # below the first knot, between the knots, and above the last

    def transfer_units(self, size: Any, xp: Any = jnp) -> Any:
        along = xp.log(size)
        logarithm = self.level + self.powers[0] * (along - self.knots[0])
        for at in range(1, len(self.powers)):
            ramp = BEND * xp.logaddexp((along - self.knots[at - 1]) / BEND, 0)
            logarithm = logarithm + (self.powers[at] - self.powers[at - 1]) * ramp
        return xp.exp(xp.minimum(logarithm, 6.0))  # nothing passes 400 units


class Sheet(NamedTuple):
    """What a rated stage does with dirt."""

    curve: RemovalCurve | None
    room: Real | None  # the mass per area of the fed face that would plug it. With none, what it stops is a cake


def clean_drop(inputs: Values, area: Real) -> Real:
    """The drop in the sheet's test, for a stage of this area."""
    return inputs["rated_drop"] if "rated_drop" in inputs else _stress(inputs, area) * inputs["resistance"]


def _stress(inputs: Values, area: Real) -> Real:
    """``μV`` in the sheet's test."""
    viscosity = inputs.get("rated_viscosity")
    if viscosity is None:
        viscosity = inputs["rated_kinematic_viscosity"] * inputs["rated_density"]
    return viscosity * inputs["rated_flow"] / area


def resistance(inputs: Values, area: Real) -> Real:
    """To the flow per area of the stage itself."""
    if "rated_drop" in inputs:
        return inputs["rated_drop"] / _stress(inputs, area)
    return jnp.maximum(inputs["resistance"], LEAST_RESISTANCE)


def sheet_of(inputs: Values, area: Real, face: Real) -> Sheet:
    """The room m* makes ``R / R0 = (1 - m / m*)^-2`` pass through the sheet's capacity."""
    room = None
    if "capacity" in inputs:
        room = inputs["capacity"] / face / (1 - jnp.sqrt(clean_drop(inputs, area) / inputs["capacity_pressure"]))
    return Sheet(_curve(inputs) if "beta_ratios" in inputs else None, room)


def rows(inputs: Values) -> list[Any]:
    """The sheet's sizes and ratios, or those of each row of a catalogue."""
    lists = [options_of(inputs[key]) for key in SHEET_LISTS]
    count = max(map(len, lists))
    return [*zip(*(each * (count // len(each)) for each in lists), strict=True)]


def _curve(inputs: Values) -> RemovalCurve:
    curves = [fitted(*row) for row in rows(inputs)]
    if len(curves) == 1:
        return RemovalCurve(*(np.asarray(part).tolist() for part in curves[0]))
    index = next(inputs[key].index for key in SHEET_LISTS if len(options_of(inputs[key])) > 1)
    most = max(len(curve.knots) for curve in curves)
    padded = [
        (level, *(np.pad(x, (0, most - len(knots)), "edge") for x in (knots, powers)))
        for level, knots, powers in curves
    ]
    levels, knots, powers = map(np.array, zip(*padded, strict=True))
    return RemovalCurve(
        jnp.array(levels)[index], *([jnp.array(x)[index] for x in table.T] for table in (knots, powers))
    )


def check_ratios(sizes: tuple[float, ...], ratios: tuple[float, ...]) -> None:
    """Refuse ratios that no filter has."""
    if len(sizes) != len(ratios):
        raise InputError(f"beta_sizes has {len(sizes)} values and beta_ratios {len(ratios)}. Give one ratio per size.")
    if len({*sizes}) < len(sizes):
        raise InputError("beta_sizes has a size twice. List each once.")
    pairs = sorted(zip(sizes, ratios, strict=True))
    for (small, first), (large, second) in pairwise(pairs):
        if second < first:
            raise InputError(
                f"beta_ratios falls from {first:g} at {small * 1e6:g} µm to {second:g} at {large * 1e6:g} µm, but a "
                "filter stops larger particles better. Check that the two lists are in the same order."
            )


def log_ratios(curve: RemovalCurve, sizes: Any) -> np.ndarray:
    """ln β from each size up, in the test dust, as the output `beta` counts it."""
    test_dust = counting.curve_for({"sizes_dust": TEST_DUST})
    logarithms = []
    for size in sizes:
        bins = counting.count_curve(test_dust, size, np)
        if bins.counts.any():
            passing = bins.counts @ np.exp(-curve.transfer_units(bins.diameters, np)) / bins.counts.sum()
            logarithms.append(-np.log(passing))
        else:
            logarithms.append(curve.transfer_units(size, np))
    return np.array(logarithms)


@lru_cache(maxsize=4096)
def fitted(sizes: tuple[float, ...], ratios: tuple[float, ...]) -> RemovalCurve:
    """The rising curve that comes nearest to giving a sheet's ratios back."""
    from scipy.optimize import least_squares

    ordered, wanted = np.sort(sizes), np.log(np.sort(ratios))
    knots = np.log(ordered)

    def curve(unknowns: np.ndarray) -> RemovalCurve:
        between = [*unknowns[1:]] or [POWER]
        return RemovalCurve(unknowns[0], knots, np.array([max(between[0], POWER), *unknowns[1:], between[-1]]))

    start = np.r_[np.log(wanted[0]), np.clip(np.diff(np.log(wanted)) / np.diff(knots), 0.1, 10)]
    bounds = [np.r_[end, np.full(len(knots) - 1, power)] for end, power in ((-np.inf, LEAST_POWER), (6, MOST_POWER))]
    return curve(least_squares(lambda x: log_ratios(curve(x), ordered) - wanted, start, bounds=bounds, xtol=1e-12).x)
