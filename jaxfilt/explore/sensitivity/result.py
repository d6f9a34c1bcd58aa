"""Measures of sensitivity as a Dataset over output and factor."""

from collections import Counter
from collections.abc import Iterator, Mapping
from itertools import compress
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from jaxfilt.common.diagnostics import Diagnostic, as_attributes
from jaxfilt.explore.datasets import axis_of, unitless

Measures = Mapping[str, tuple[np.ndarray, str]]  # each with its meaning
WIDE_INTERVAL = 0.2


class Found(NamedTuple):
    """Measures with a row for each output, or for each element of a vector, and why any row has none."""

    rows: list[str]
    factors: list[str]
    measures: Measures
    explanations: list[str]
    notes: list[Diagnostic]
    of_factors: Measures = MappingProxyType({})  # that belong to no one output


def dataset(found: Found, attributes: Mapping[str, Any]) -> xr.Dataset:
    """With a vector among the outputs, the measures have its axis too, which a shorter output fills up with NaN."""
    blank, outputs = np.array(found.explanations) != "", [*dict.fromkeys(found.rows)]
    places = [np.flatnonzero(np.array(found.rows) == name) for name in outputs]
    vectors = [name for name, own in zip(outputs, places, strict=True) if len(own) > 1]
    axis = [axis_of(vectors[0]) if len(vectors) == 1 else "element"] if vectors else []
    padded = np.array([np.pad(own, (0, max(map(len, places)) - len(own)), constant_values=-1) for own in places])
    explanations = [found.explanations[own[0]] * bool(blank[own].all()) for own in places]
    variables = {"explanation": unitless("output", np.array(explanations, str), "why the output has no measures")}
    for key, (values, meaning) in found.measures.items():
        values[blank] = np.nan
        spread = np.moveaxis(np.concatenate([values, np.nan * values[:1]])[padded], 1, -1)
        dims = ("output", "factor", "other_factor")[: values.ndim]
        variables[key] = unitless((*dims, *axis), spread if axis else spread[..., 0], meaning)
    variables |= {key: unitless("factor", *measure) for key, measure in found.of_factors.items()}
    labels = {"output": outputs, "factor": found.factors} | (
        {"other_factor": found.factors} if "second" in variables else {}
    )
    coordinates = {dim: unitless(dim, np.array(values, str), dim.replace("_", " ")) for dim, values in labels.items()}
    warnings = [
        Diagnostic("no-index", name, whole or f"at {count} of its elements, {cause}")
        for name, own, whole in zip(outputs, places, explanations, strict=True)
        for cause, count in Counter(found.explanations[at] for at in (own[:1] if whole else own[blank[own]])).items()
    ]
    warnings += dict.fromkeys([*found.notes, *_cautions(found, blank)])
    return xr.Dataset(variables, coordinates, {**attributes, **as_attributes(warnings)})


def _cautions(found: Found, blank: np.ndarray) -> Iterator[Diagnostic]:
    measures = found.measures
    if kind := next((kind for kind in ("total", "first") if kind in measures), None):
        is_narrow = (measures[f"{kind}_high"][0] - measures[f"{kind}_low"][0]).max(axis=1) <= WIDE_INTERVAL
        short = "the table is short, or " * (kind == "first")
        cause = f"are rough, as {short}a few designs hold most of its variance. See their intervals."
        for name in compress(found.rows, ~blank & ~is_narrow):
            yield Diagnostic("rough", name, f"the indices of {name} {cause}")
        return
    cause = "takes listed or whole values, or has no derivative somewhere, so some of its measures are missing."
    for name in compress(found.factors, np.isnan(next(iter(measures.values()))[0][~blank]).any(axis=0)):
        yield Diagnostic("no-derivative", name, f"{name} {cause}")
