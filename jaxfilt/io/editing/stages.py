"""Edits to a study's stages: adding, removing, reordering and renaming them, and giving them catalogues."""

import re
from itertools import count
from typing import Any

import tomlkit

from jaxfilt.common.errors import InputError, require_known
from jaxfilt.common.names import flat_name, normalise_name
from jaxfilt.io.catalogue_table import read_catalogue
from jaxfilt.io.editing import factors, goal, inputs
from jaxfilt.io.editing.draft import Draft, format_toml
from jaxfilt.io.editing.renaming import rename_everywhere
from jaxfilt.io.stack_inputs import check_stage_name
from jaxfilt.models import glossary
from jaxfilt.models.stack.spec import StackLayout
from jaxfilt.study.cases import name_in_case

# Matches a table's heading, with the comments directly above it. A line of a nested list has commas, and doesn't match.
HEADING = re.compile(r"^(?:[ \t]*#.*\n)*[ \t]*(?P<heading>\[[^,=#\n]*\])[ \t]*(?:#.*)?$", re.MULTILINE)


def _find_stage(draft: Draft, stage: str) -> int:
    """Return the position of a stage in the direction of flow."""
    require_known(stage, draft.outline.stage_names, "stage")
    return draft.outline.stage_names.index(stage)


def _get_layout(draft: Draft) -> StackLayout:
    return draft.outline.spec.layout


def _name_keys(draft: Draft, stage: str) -> dict[str, str]:
    """Return the name of every input and output that a stage or its fractal layers may have, each with its key."""
    layout = _get_layout(draft)
    layers = [stage]
    if "fractal" in draft.get_table("stage", _find_stage(draft, stage)):
        layers = [name for name in layout.stages if name.removeprefix(stage).isdigit()]
    names = {name: key for name, (owner, key) in layout.owners.items() if owner in layers}
    for layer in layers:
        outputs = {flat_name(layer, key): key for key in glossary.HOUSING_OUTPUTS}
        names |= {name: key for name, key in outputs.items() if name not in glossary.OUTPUTS}
    return names


def _arrange(draft: Draft, order: list[int | dict[str, Any]]) -> None:
    """Rewrite the list of stages. Each entry of `order` is the position of a present stage, or a new stage's keys."""
    spans = _locate_stages(draft.text)
    if len(spans) != len(draft.outline.stage_names):  # the stages are inline tables, which hold no comments
        stages = draft.get("stage")
        draft.put(("stage",), [stages[entry] if isinstance(entry, int) else entry for entry in order])
        return
    text, blocks = draft.text, []
    for entry in order:
        if isinstance(entry, int):
            blocks.append(text[slice(*spans[entry])].rstrip("\n"))
        else:
            keys = [f"{tomlkit.key(key).as_string()} = {format_toml(value)}" for key, value in entry.items()]
            blocks.append("\n".join(["[[stage]]", *keys]))
    # All the stages go where the first one was. Any other tables between them follow.
    ends = [end for _, end in spans]
    starts = [*(start for start, _ in spans[1:]), len(text)]
    rest = "".join(text[end:start] for end, start in zip(ends, starts, strict=True))
    draft.replace_text(text[: spans[0][0]] + "\n\n".join(blocks) + ("\n\n" if rest else "\n") + rest)


def _locate_stages(text: str) -> list[tuple[int, int]]:
    """Return where each [[stage]] starts and ends in a study's text. It includes the comments directly above it."""
    headings = [match for match in HEADING.finditer(text) if not re.match(r"\[\s*stage\s*\.", match["heading"])]
    ends = [*(heading.start() for heading in headings[1:]), len(text)]
    is_stage = re.compile(r"""\[\[\s*(["']?)stage\1\s*\]\]""").match
    return [
        (heading.start(), end) for heading, end in zip(headings, ends, strict=False) if is_stage(heading["heading"])
    ]


def add_stage(draft: Draft) -> None:
    """Add a stage behind the last one, as a copy of it."""
    names = draft.outline.stage_names
    table = dict(draft.get_table("stage", len(names) - 1))
    for name, key in _name_keys(draft, names[-1]).items():
        if name in draft.outline.factors and key not in table and (value := factors.find_middle(draft, name)):
            table[key] = value
    table["name"] = next(name for number in count(len(names) + 1) if (name := f"stage{number}") not in names)
    _arrange(draft, [*range(len(names)), table])


def move_stage(draft: Draft, stage: str, step: int) -> None:
    """Move a stage upstream (-1) or downstream (1) by one place."""
    position = _find_stage(draft, stage)
    order: list[Any] = [index for index in range(len(draft.outline.stage_names)) if index != position]
    order.insert(max(position + step, 0), position)
    _arrange(draft, order)


def remove_stage(draft: Draft, stage: str) -> None:
    """Remove a stage, and every factor, tolerance, requirement and change in a case that names it."""
    position, stage_count = _find_stage(draft, stage), len(draft.outline.stage_names)
    if stage_count == 1:
        raise InputError("a filter needs a stage. Add another before you remove this one.")
    names = _name_keys(draft, stage)
    cases = draft.get_table("cases")
    with inputs.dropping_unused(draft):
        for name in names:
            inputs.remove_factor(draft, name)
            inputs.remove_tolerance(draft, name)
            for case in cases:
                draft.drop("cases", case, name)
        goal.remove_requirements_on(draft, [*names, *(name_in_case(case, name) for case in cases for name in names)])
        _arrange(draft, [index for index in range(stage_count) if index != position])


def rename_stage(draft: Draft, stage: str, value: str) -> None:
    """Give a stage another name, in its own table and in every name that starts with it. Spaces become hyphens."""
    position, new_stage = _find_stage(draft, stage), normalise_name("-".join(value.split()))
    if new_stage == stage:
        return
    check_stage_name(new_stage, _get_layout(draft))
    renamed = {name: new_stage + name.removeprefix(stage) for name in _name_keys(draft, stage)}
    for case in draft.get_table("cases"):
        renamed |= {name_in_case(case, old): name_in_case(case, new) for old, new in renamed.items()}
    draft.put(("stage", position, "name"), new_stage)
    rename_everywhere(draft, renamed)
    draft.outline  # noqa: B018  # refuses a name that would make one input's name mean two things


def set_catalogue(draft: Draft, stage: str, value: str) -> None:
    """Take a stage's parts from the named catalogue, in place of its own values. An empty name ends that."""
    position, material = _find_stage(draft, stage), flat_name(stage, "material")
    columns = read_catalogue(value, draft.folder, _get_layout(draft), []).columns if value else {}
    draft.drop("stage", position, "material")
    inputs.remove_factor(draft, material)
    draft.drop("stage", position, "catalogue")
    names = [flat_name(stage, key) for key in columns]
    if "medium" not in columns and not columns.keys().isdisjoint(glossary.SHEET):
        inputs.set_input(draft, flat_name(stage, "medium"), "rated")
    replaced = {*names, *draft.outline.find_displaced(names)}
    replaced |= {
        name for name, typed in draft.outline.given.items() if draft.outline.rename_by_unit(name, typed) in names
    }
    with inputs.dropping_unused(draft):
        inputs.remove_inputs(draft, replaced, "as the catalogue has its own")
        draft.put(("stage", position, "catalogue"), value or None)
        # Some inputs exclude each other only beside a third, which may be one of the catalogue's.
        inputs.remove_inputs(draft, draft.outline.find_displaced(names), "as the catalogue has its own")
