"""Apply an edit to a study's text by the edit's name, and write a user's overrides into a study's text."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from jaxfilt.common.errors import require_known
from jaxfilt.io.changes import RecordedText, parse_bare_numbers, to_plain_value
from jaxfilt.io.editing import factors, goal, inputs, stages
from jaxfilt.io.editing.draft import Draft
from jaxfilt.io.editing.typed import format_typed, parse_typed
from jaxfilt.io.ranges import SEPARATOR
from jaxfilt.io.study_file import Changes
from jaxfilt.io.study_writer import to_toml_value

# An edit as plain data. The key "edit" names one of the functions below, and the other keys are its arguments. A field
# adds its text as the argument `value`.
Edit = Mapping[str, Any]

_FUNCTIONS: tuple[Callable[..., None], ...] = (
    *(inputs.set_input, inputs.remove_input, inputs.choose_sizes, inputs.set_key, inputs.remove_tolerance),
    *(factors.vary, factors.hold, factors.set_factor, factors.set_factor_kind),
    *(factors.add_tolerance, factors.set_tolerance_kind),
    *(stages.add_stage, stages.move_stage, stages.remove_stage, stages.rename_stage, stages.set_catalogue),
    *(goal.set_objective, goal.set_sense, goal.add_requirement, goal.set_requirement, goal.remove_requirement),
    *(goal.add_case, goal.remove_case, goal.rename_case, goal.add_case_input, goal.set_case_input),
)
EDITS = {function.__name__: function for function in _FUNCTIONS}


def apply_edit(text: str, folder: Path, edit: Edit) -> Draft:
    """Apply one edit to a study's text, and return the draft, which has the new text and any notes for the user."""
    arguments = dict(edit)
    name = arguments.pop("edit")
    require_known(name, EDITS, "edit")
    draft = Draft(text, folder)
    EDITS[name](draft, **arguments)
    return draft


def write_changes(draft: Draft, changes: Changes) -> None:
    """Write the overrides that a stored result records, such as those from --set, into its study's text."""
    for name, value in changes.inputs.items():
        stage = name.removesuffix("_catalogue")
        if stage != name and stage in draft.outline.stage_names:
            stages.set_catalogue(draft, stage, str(value))
            continue
        if name in draft.outline.variables and name not in draft.outline.paths:
            # A layer of a fractal stage has no table, so its value is stated as a factor's only one.
            draft.put(("factors", name), {"values": [_add_unit(draft, name, value)]})
            continue
        inputs.remove_factor(draft, name)
        inputs.set_input(draft, name, format_typed(_add_unit(draft, name, value)))
    for name, text in changes.ranges.items():
        low, high = (_add_unit(draft, name, RecordedText(end.strip())) for end in SEPARATOR.split(text))
        _write_range(draft, name, low, high)
    for name, tolerance in changes.tolerances.items():
        draft.put(("tolerances", name), tolerance)
    if changes.min_yield:
        draft.put(("goal", "min_yield"), parse_typed(str(changes.min_yield)))
    replaced = {goal.split_loosely(text)[0] for text in changes.require}
    for index, text in reversed(list(enumerate(goal.list_requirements(draft)))):
        if goal.split_loosely(text)[0] in replaced:
            goal.remove_requirement(draft, index)
    for text in changes.require:
        output, relation, limit = goal.split_loosely(text)
        limit = format_typed(_add_unit(draft, output, RecordedText(limit)))
        goal.put_requirement(draft, len(goal.list_requirements(draft)), f"{output} {relation} {limit}")


def _add_unit(draft: Draft, name: str, value: object) -> object:
    """Give a recorded value its unit if it has none, as it is then in SI. `name` is that of an input or an output."""
    outline = draft.outline
    variables = {**outline.reader.outputs, **outline.variables}
    # The name of an output may start with that of a case or a stage, so the longest known ending is looked up.
    endings = [known for known in variables if f"_{name}".endswith(f"_{known}")]
    value = to_plain_value(name, value)
    numbers = parse_bare_numbers(value)
    if not endings or not numbers:
        return parse_typed(value) if isinstance(value, str) else value
    variable = variables[max(endings, key=len)]
    if not variable.unit:
        return value
    typed = [to_toml_value(number, variable, inputs.WRITTEN_DIGITS) for number in numbers]
    typed = [parse_typed(f"{member:.12g}") if isinstance(member, float) else member for member in typed]
    return typed if isinstance(value, list) else typed[0]


def _write_range(draft: Draft, name: str, low: object, high: object) -> None:
    """Give a factor another range, as --range does. A list keeps only those of its values that lie in the range."""
    old, parse = draft.get_table("factors", name), draft.outline.reader.parse_scalar
    if isinstance(old.get("values"), list):
        least, greatest = parse(name, name, low), parse(name, name, high)
        kept = [value for value in old["values"] if least <= parse(name, name, value) <= greatest]
        draft.put(("factors", name, "values"), kept)
        return
    draft.put(("factors", name), old | {"from": low, "to": high})
    inputs.displace_others(draft, name, name)
