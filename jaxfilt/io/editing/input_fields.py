"""The field for one value of an input, and the row for its range as a factor."""

import re

from jaxfilt.common.names import capitalise
from jaxfilt.io.editing.draft import Draft
from jaxfilt.io.editing.factors import FACTOR_KINDS
from jaxfilt.io.editing.fields import Action, Field, FieldRow, find_error
from jaxfilt.io.editing.typed import format_typed
from jaxfilt.io.factors import read_factor
from jaxfilt.models.labels import OPTION_LABELS

# The label of each key of a factor that gets a field. The others are seldom changed, and stay in the study's text.
FACTOR_LABELS = {"from": "from", "to": "to", "values": "values", "shape": "layers"}
FACTOR_LABELS |= {"mean": "mean", "sd": "standard deviation", "median": "median", "spread": "spread", "peak": "peak"}


def label_input(draft: Draft, name: str) -> str:
    """Return an input's label within its own group, so without the name of its stage."""
    outline = draft.outline
    path = outline.paths.get(name, ("",))
    stage = f"{outline.stage_names[path[1]]} " if path[0] == "stage" else ""
    return outline.labels.get(name, name).removeprefix(stage)


def _label_options(draft: Draft, name: str) -> dict[str, str]:
    """Return the label of each of an input's options. The names of a catalogue's parts are the user's, and stay."""
    is_part = name.endswith("_material")
    options = draft.outline.variables[name].options
    return {option: option if is_part else OPTION_LABELS.get(option, option) for option in options}


def build_value_field(draft: Draft, name: str, value: object, action: Action) -> Field:
    """Build the field for a typed `value` of an input, which is None if there is none, and check that value."""
    outline = draft.outline
    variable = outline.variables[name]
    description = variable.description
    if outline.paths.get(name, ("",))[0] == "stage":
        description = description.partition(": ")[2]
    field = Field(capitalise(label_input(draft, name)), format_typed(value), action, description)
    if value is not None:
        field.error = find_error(lambda: outline.check(name, value))
    default = outline.defaults.get(name)
    if variable.options:
        options = _label_options(draft, name)
        field.text = outline.find_option(name, value) or field.text
        blank = "choose…" if name != "name" else "another liquid"
        if default in tuple(options):
            blank = f"({options[str(default)]})"
        elif name in outline.factors or name.endswith("_material"):
            blank = "any"
        field.options = {"": {"": blank} | options}
    elif isinstance(default, float | int):
        field.hint = f"default: {variable.text(default)}"
    elif name == "elements":
        field.hint = "default: 1"
    elif name == "concentration" and value is None:
        field.help, field.hint = "dirt in the feed, by mass or by volume", "such as 10 mg/L"
    elif variable.shown:
        field.hint = f"number and unit ({variable.shown})"
    if name in outline.reader.list_inputs:
        field.help += ". Put semicolons between the values"
    return field


def build_factor_row(draft: Draft, name: str) -> FieldRow:
    """Build the row for a factor's range, list of values or distribution, and check it."""
    outline, table = draft.outline, draft.get_table("factors", name)
    row = FieldRow(outline.labels.get(name, name), [], mention=re.escape(f"[factors]: {name}"))
    if name not in outline.paths:
        row.remove = {"edit": "hold", "name": name}
    if name not in outline.variables:
        return row
    row.error = find_error(lambda: read_factor(outline.reader, name, outline.factors[name]), f"{name}: ")
    if outline.variables[name].options:
        listed = table["values"] if isinstance(table.get("values"), list) else []
        chosen = [outline.find_option(name, value) or "" for value in listed]
        action = {"edit": "set_factor", "name": name, "key": "values"}
        row.fields.append(Field("among", chosen, action, options={"": _label_options(draft, name)}))
        return row
    keys = ["values"] if "values" in table else ["from", "to"]
    for key in dict.fromkeys([*keys, *table]):
        if key in FACTOR_LABELS:
            action = {"edit": "set_factor", "name": name, "key": key}
            row.fields.append(Field(FACTOR_LABELS[key], format_typed(table.get(key)), action))
    if "distribution" not in table:
        kind = "values" if "values" in table else str(table.get("scale", "linear"))
        row.fields.append(Field("as a", kind, {"edit": "set_factor_kind", "name": name}, options={"": FACTOR_KINDS}))
    return row
