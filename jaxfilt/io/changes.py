"""Values that are set over a study's file, which often come from the study's own results.

Results hold plain numbers in SI. Python takes a plain number as SI, and the command line refuses one, as its unit
would be a guess. No guess is needed where the number is one that the study itself gives that input.
"""

import math
import tomllib
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any

import numpy as np

from jaxfilt.common import units
from jaxfilt.common.errors import InputError, refuse_masked
from jaxfilt.models import glossary
from jaxfilt.models.stack.model import StackModel
from jaxfilt.study.factors import Factor, extremes
from jaxfilt.study.model import Model

SAME = 1e-5  # relative, so that a number printed to six digits is still recognised


class Concentration(float):
    """A concentration in SI that remembers its `basis`, for use where that is not the basis of the study's file."""

    basis: str

    @classmethod
    def on_basis(cls, value: float, basis: str) -> "Concentration":
        """Return the value, marked as being by "volume", by "mass" or as "mass per volume"."""
        concentration = cls(value)
        concentration.basis = basis
        return concentration


def plain_value(name: str, value: Any) -> Any:
    """Convert an array, a variable of a stored result, or a list typed as text, to Python's own numbers and lists."""
    if isinstance(value, str) and value.lstrip().startswith("["):
        try:
            return tomllib.loads(f"list = {value}")["list"]
        except (ValueError, RecursionError):
            return value
    if isinstance(value, tuple):
        return list(value)
    if hasattr(value, "magnitude") or getattr(value, "ndim", None) not in (0, 1):  # NumPy would drop pint's unit
        return value
    refuse_masked(name, value)
    plain = np.asarray(value).tolist()
    for basis, variable in glossary.CONCENTRATIONS.items():
        if isinstance(plain, float) and getattr(value, "attrs", {}).get("long_name") == variable.description:
            return Concentration.on_basis(plain, basis)
    return plain


def bare_numbers(value: Any) -> list[float] | None:
    """Return the numbers in a value or a list, or None if any has a unit. A stored result's unit "1" is none."""
    numbers = []
    for element in value if isinstance(value, list) else [value]:
        number, unit = units.parts(element)
        if math.isnan(number) or unit not in ("", "1"):
            return None
        numbers.append(number)
    return numbers


class OwnValues:
    """The values that a study's unchanged file gives its inputs: fixed, by default, by a catalogue or as factors."""

    def __init__(self, read_unchanged: Callable[[], tuple[Model, Mapping[str, Factor]]] | None = None) -> None:
        self._read_unchanged = read_unchanged

    @cached_property
    def _study(self) -> tuple[Model | None, Mapping[str, Factor]]:
        try:
            return self._read_unchanged() if self._read_unchanged else (None, {})
        except InputError:  # a file may be whole only with its changes
            return None, {}

    def includes(self, name: str, value: Any) -> bool:
        """Tell whether an option, an SI number, or every number of a list is among the study's own for this input."""
        listed = self._list_values(name)
        for element in np.ravel(value).tolist():
            is_listed = any(_are_same(element, own_value) for own_value in listed)
            if not is_listed and not self._is_in_range(name, element):
                return False
        return True

    def _list_values(self, name: str) -> list[Any]:
        model, factors = self._study
        if model is None:
            return []
        values = [model.inputs[name]] if name in model.inputs else []
        if name in factors:
            values += extremes(factors[name])
        if isinstance(model, StackModel) and name in model.layout.owners:
            stage, key = model.layout.owners[name]
            if stage in model.catalogues:
                values += model.catalogues[stage].columns.get(key, ())
        return [element for value in values for element in np.ravel(value).tolist()]

    def _is_in_range(self, name: str, number: Any) -> bool:
        """Tell whether a number lies in a factor's range in SI, and doesn't in the unit that the study writes."""
        model, factors = self._study
        if model is None or name not in factors or factors[name].values or isinstance(number, str):
            return False
        low, high = extremes(factors[name])
        variable = model.schema.variable(name)
        shown_low, shown_high = variable.to_shown([low, high])
        has_second_reading = variable.unit != "1" and shown_low != low and shown_low <= number <= shown_high
        return low <= number <= high and not has_second_reading


def _are_same(one: Any, other: Any) -> bool:
    if isinstance(one, str) or isinstance(other, str):
        return one == other
    return math.isclose(one, other, rel_tol=SAME)
