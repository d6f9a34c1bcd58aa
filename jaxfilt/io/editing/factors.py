"""Edits to a study's factors and tolerances."""

from contextlib import suppress
from typing import Any

import numpy as np

from jaxfilt.common import units
from jaxfilt.common.errors import InputError, require_known
from jaxfilt.io.editing import inputs
from jaxfilt.io.editing.draft import Draft
from jaxfilt.io.editing.typed import parse_typed
from jaxfilt.io.factors import read_factor
from jaxfilt.io.study_writer import to_toml_value
from jaxfilt.study.unit_box import middle

FACTOR_KINDS = {"linear": "range", "log": "range, log scale", "values": "list"}
TOLERANCE_KINDS = {"sd": "standard deviation", "within": "within ±"}
FIRST_TOLERANCE = "5 %"
FIRST_TEMPERATURE_RANGE = 20  # in the degrees that the study uses, to either side
MOST_NARROWINGS = 8


def vary(draft: Draft, name: str) -> None:
    """Make an input a factor. Its range starts at about half to twice its value, as far as that is valid."""
    outline = draft.outline
    require_known(name, outline.paths, "input")
    variable, value = outline.variables[name], outline.given.get(name)
    if variable.options:
        chosen = outline.find_option(name, outline.defaults.get(name) if value is None else value)
        is_part = outline.paths[name][-1] == "material"
        draft.put(("factors", name), {"values": [chosen] if chosen and not is_part else list(variable.options)})
        return
    if value is None and name in outline.defaults:
        value = to_toml_value(outline.defaults[name], variable)
    meant_name = outline.rename_by_unit(name, value)
    if meant_name != name:  # [factors] has only the proper name, such as kinematic_viscosity
        draft.drop(*outline.paths[name])
        draft.put(outline.paths[meant_name], value)
    values = sorted(value, key=lambda typed: units.parts(typed)[0]) if isinstance(value, list) and value else [value]
    factor = {
        "from": _propose_end(draft, meant_name, values[0], -1),
        "to": _propose_end(draft, meant_name, values[-1], 1),
    }
    if variable.integer:
        factor["integer"] = True
    if len(values) > 1:
        factor["shape"] = len(values)
    draft.put(("factors", meant_name), factor)
    inputs.displace_others(draft, meant_name, meant_name)


def _propose_end(draft: Draft, name: str, value: object, direction: int) -> object:
    """Propose the end of a range above (1) or below (-1) a typed value, in the same unit, or "" for no number."""
    reader, variable = draft.outline.reader, draft.outline.variables[name]
    number, unit = units.parts(value)
    if not np.isfinite(2 * number):
        return ""
    step = abs(number) * (1 if direction > 0 else 0.5) or 1
    if variable.unit == "K":
        step = FIRST_TEMPERATURE_RANGE
    is_count = variable.integer or name in reader.count_inputs
    for _ in range(MOST_NARROWINGS):
        end = round(number + direction * step) if is_count else float(f"{number + direction * step:.3g}")
        typed = parse_typed(f"{end:.12g} {unit}")
        with suppress(InputError):
            reader.parse_scalar(name, name, typed)
            return typed
        step /= 2
    return value


def find_middle(draft: Draft, name: str) -> object:
    """Return the middle of a factor's range as a study file would write it, or None if the factor is invalid."""
    outline = draft.outline
    with suppress(InputError):
        value = np.ravel(middle(read_factor(outline.reader, name, outline.factors[name])))[0].item()
        return to_toml_value(value, outline.variables[name], digits=4)
    return None


def hold(draft: Draft, name: str) -> None:
    """Stop varying an input. If it has no value of its own, it keeps the middle of its range."""
    outline = draft.outline
    if name in outline.paths and name in outline.factors and name not in outline.given | outline.defaults:
        draft.put(outline.paths[name], find_middle(draft, name))
    with inputs.dropping_unused(draft):
        inputs.remove_factor(draft, name)


def set_factor(draft: Draft, name: str, key: str, value: str | list[str]) -> None:
    """Set one key of a factor from a field's text, or its `values` from a list of the chosen options."""
    typed: Any = value
    if isinstance(value, str):
        typed = parse_typed(value, is_list=key == "values")
        if typed == "" and key not in ("from", "to"):
            typed = None
    draft.put(("factors", name, key), typed)
    if name in draft.outline.given and isinstance(value, list) and value:
        chosen = draft.outline.find_option(name, draft.outline.given[name])
        if chosen not in value:  # the one design must be among the options
            draft.put(draft.outline.paths[name], value[0])


def set_factor_kind(draft: Draft, name: str, value: str) -> None:
    """Turn a factor into a range on a "linear" or a "log" scale, or into a list of "values"."""
    require_known(value, FACTOR_KINDS, "kind of factor")
    old = draft.get_table("factors", name)
    listed = old["values"] if isinstance(old.get("values"), list) and old["values"] else None
    ends = [listed[0], listed[-1]] if listed else [old.get("from", ""), old.get("to", "")]
    if value == "values":
        draft.put(("factors", name), {"values": listed or ends})
        return
    kept = {key: member for key, member in old.items() if key not in ("values", "scale")}
    scale = {"scale": "log"} if value == "log" else {}
    draft.put(("factors", name), {"from": ends[0], "to": ends[1]} | kept | scale)


def add_tolerance(draft: Draft, value: str) -> None:
    """Give the input named `value` a tolerance to start from."""
    require_known(value, draft.outline.variables, "input")
    is_temperature = draft.outline.variables[value].unit == "K"
    draft.put(("tolerances", value), {"sd": "2 K" if is_temperature else FIRST_TOLERANCE})


def set_tolerance_kind(draft: Draft, name: str, value: str) -> None:
    """Say whether an input's tolerance is a standard deviation ("sd") or a bound ("within")."""
    require_known(value, TOLERANCE_KINDS, "kind of tolerance")
    amount = next(iter(draft.get_table("tolerances", name).values()), FIRST_TOLERANCE)
    draft.put(("tolerances", name), {value: amount})
