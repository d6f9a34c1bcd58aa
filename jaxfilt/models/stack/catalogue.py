"""Real materials: a table that a stage chooses one row of."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import jax.numpy as jnp

from jaxfilt.common.names import flat_name
from jaxfilt.common.variables import Values, Variable
from jaxfilt.engine.graph.choices import Choice


class Catalogue(NamedTuple):
    """The materials' names, and for some of a stage's keys one value per material, in SI."""

    names: tuple[str, ...]
    columns: Mapping[str, tuple[Any, ...]]


def variables(catalogues: Mapping[str, Catalogue]) -> dict[str, Variable]:
    """The choice that each stage with a catalogue has."""
    return {
        flat_name(stage, "material"): Variable(f"{stage}: material from the catalogue", unit="", options=each.names)
        for stage, each in catalogues.items()
    }


def options(catalogues: Mapping[str, Catalogue]) -> dict[str, Choice]:
    """Every name that the catalogues may give each input that is a choice."""
    named = [(flat_name(stage, key), each) for stage in catalogues for key, each in catalogues[stage].columns.items()]
    return {name: Choice(None, (*dict.fromkeys(column),)) for name, column in named if isinstance(column[0], str)}


def supplied(catalogues: Mapping[str, Catalogue], inputs: Values) -> dict[str, Any]:
    """The inputs that follow from the materials among `inputs`."""
    return {
        flat_name(stage, key): _entry(dict(zip(each.names, column, strict=True)), inputs[flat_name(stage, "material")])
        for stage, each in catalogues.items()
        if flat_name(stage, "material") in inputs
        for key, column in each.columns.items()
    }


def _entry(column: Mapping[str, Any], material: str | Choice) -> Any:
    if isinstance(material, str):
        return column[material]
    values = [column[name] for name in material.options]
    distinct = tuple(dict.fromkeys(values))
    if len(distinct) == 1:
        return values[0]
    if isinstance(values[0], tuple):  # a row's lists belong together, so each keeps its row's index
        return Choice(material.index, tuple(values))
    if isinstance(values[0], str):
        return Choice(jnp.array([distinct.index(value) for value in values])[material.index], distinct)
    return jnp.array(values)[material.index]
