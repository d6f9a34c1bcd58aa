"""Edits to a study's fixed inputs, which also remove whatever a new value replaces or makes meaningless."""

from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np

from jaxfilt.common.errors import require_known
from jaxfilt.io.editing.draft import Draft, KeyPath
from jaxfilt.io.editing.typed import parse_typed
from jaxfilt.io.inputs import InputValue
from jaxfilt.io.study_writer import to_toml_value
from jaxfilt.models import dirt, glossary
from jaxfilt.models.stack import schema
from jaxfilt.study.study import Study

# The table that each way of describing the dirt's sizes starts from.
SIZE_TABLES = {"": None, "dust": {"dust": "A3"}, "law": {"law": "log-normal"}, "table": {"by": "volume"}}
WRITTEN_DIGITS = 12  # enough that writing a design can't move it past a limit, and few enough to hide round-off


def parse_input(draft: Draft, name: str, text: str) -> object:
    """Convert a field's text to the value that a study file would hold for an input."""
    require_known(name, draft.outline.variables, "input")
    if not draft.outline.variables[name].unit:
        return text.strip()
    # A data sheet's list may be a single value, which is then written without brackets.
    is_list = name in dirt.LISTS or (name in draft.outline.reader.list_inputs and ", " in text)
    return parse_typed(text, is_list)


def set_input(draft: Draft, name: str, value: str) -> None:
    """Give an input the value in a field's text, or take its value away if the text is empty."""
    outline = draft.outline
    require_known(name, outline.paths, "input")
    if name in glossary.SIZE_INPUTS and not isinstance(draft.get(*outline.sizes_path), dict | None):
        draft.put(outline.sizes_path, outline.sizes)  # a dust that is only named becomes a table, to take more keys
    if name == "sizes_dust" and "file" in outline.sizes:
        replace_sizes(draft, {})
    typed = parse_input(draft, name, value) if value.strip() else None
    if outline.variables[name].options:
        _switch_option(draft, name, typed)
        return
    draft.put(outline.paths[name], typed)
    if typed is not None:
        displace_others(draft, name, outline.rename_by_unit(name, typed))


def displace_others(draft: Draft, name: str, meant_name: str) -> None:
    """Remove the inputs that state the same quantity as the input `name`, as `flow` does for `velocity`.

    `meant_name` is `name`, unless the value's unit shows that another input is meant. For example, a `viscosity` in cSt
    means `kinematic_viscosity`.
    """
    displaced = {meant_name, *draft.outline.find_displaced([meant_name])} - {name}
    remove_inputs(draft, displaced, f"as {name} states the same thing")


def _switch_option(draft: Draft, name: str, option: object) -> None:
    """Choose an option, such as a medium or a drive, and remove the inputs that belonged to the former one."""
    path = draft.outline.paths[name]
    with dropping_unused(draft):
        draft.put(path, option)
        if path[-1] == "medium" and "kind" in draft.get_table(*path[:-1]):
            stage = next(stage for stage in draft.outline.spec.stages if stage.flat("medium") == name)
            if all("kind" in medium.defaults for medium in stage.media.values()):
                draft.drop(*path[:-1], "kind")
        if path == ("fluid", "name") and option is not None:
            properties = schema.properties_of_named_liquid(draft.outline.spec)
            remove_inputs(draft, properties, "as the liquid has its own")


@contextmanager
def dropping_unused(draft: Draft) -> Iterator[None]:
    """Remove, after the `with` block, the inputs that have lost their meaning through the edits in it."""
    before = draft.outline.ignored
    yield
    remove_inputs(draft, draft.outline.ignored.keys() - before.keys(), "with no meaning now")


def remove_input(draft: Draft, name: str) -> None:
    """Take an input out of a study, together with the inputs that have a meaning only beside it."""
    with dropping_unused(draft):
        remove_inputs(draft, [name])


def remove_inputs(draft: Draft, names: Collection[str], reason: str = "") -> None:
    """Remove inputs from a study, with their factors and tolerances. If there is a `reason`, tell the user of it."""
    outline = draft.outline
    stated = [name for name in outline.variables if name in names and name in outline.given.keys() | outline.factors]
    for name in stated:
        if name in outline.given:
            draft.drop(*outline.paths[name])
        remove_factor(draft, name)
        remove_tolerance(draft, name)
    if stated and reason:
        draft.notes.append(f"Removed, {reason}: {', '.join(stated)}.")


def remove_factor(draft: Draft, name: str) -> None:
    """Remove a line of [factors], and any of the sweep's maps that has that factor as an axis."""
    draft.drop("factors", name)
    maps = draft.get("sweep", "maps")
    if isinstance(maps, list):
        kept = [pair for pair in maps if not isinstance(pair, list) or name not in pair]
        if kept != maps:
            draft.put(("sweep", "maps"), kept or None)


def remove_tolerance(draft: Draft, name: str) -> None:
    """Remove an input's tolerance and its correlations. With the last tolerance, the goal's least yield goes too."""
    if name not in draft.get_table("tolerances"):
        return
    draft.drop("tolerances", name)
    draft.drop("correlations", name)
    for other in draft.get_table("correlations"):
        draft.drop("correlations", other, name)
    if not draft.get("tolerances") and draft.get("goal", "min_yield"):
        draft.drop("goal", "min_yield")
        draft.notes.append("Removed min_yield, as no tolerance is left.")


def choose_sizes(draft: Draft, value: str) -> None:
    """Describe the dirt's sizes in another way: not at all (""), by a "dust", by a "law" or by a "table"."""
    require_known(value, SIZE_TABLES, "way to give sizes")
    replace_sizes(draft, SIZE_TABLES[value])


def replace_sizes(draft: Draft, table: Mapping[str, object] | None) -> None:
    """Put a new table of the dirt's sizes in place of the old one, whose factors and tolerances are removed."""
    path = draft.outline.sizes_path
    with dropping_unused(draft):
        for name in glossary.SIZE_INPUTS:
            remove_factor(draft, name)
            remove_tolerance(draft, name)
        draft.put(path, table)


def set_key(draft: Draft, path: KeyPath, value: str, is_text: bool = False) -> None:
    """Set a key that is no input, such as the title, from a field's text. An empty text removes the key."""
    typed = value.strip() if is_text else parse_typed(value)
    draft.put(path, None if typed == "" else typed)


def write_design(draft: Draft, study: Study, design: Mapping[str, Any]) -> None:
    """Write values of a study's factors, given in SI, as the inputs of its one design. The factors still vary."""
    outline = draft.outline
    for name, value in design.items():
        if name not in outline.paths:
            draft.notes.append(f"{name} is left as it was, since a layer of a fractal stage has no value of its own.")
            continue
        if name not in outline.factors:
            # A catalogue's parts are a factor without being listed, but only as long as the stage names no part.
            draft.put(("factors", name), {"values": list(study.factors[name].values)})
        plain: InputValue = tuple(np.ravel(value).tolist()) if np.ndim(value) else np.asarray(value).item()
        if isinstance(plain, float) and study.factors[name].integer:
            plain = round(plain)
        draft.put(outline.paths[name], to_toml_value(plain, study.model.schema.variable(name), WRITTEN_DIGITS))
    for name in design.keys() - outline.given.keys():
        displace_others(draft, name, name)
