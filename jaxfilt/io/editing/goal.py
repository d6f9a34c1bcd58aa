"""Edits to a study's goal, and to the other operating conditions (cases) that its requirements may concern."""

import re
from collections.abc import Collection
from itertools import count

from jaxfilt.common.errors import InputError, quote_value, require_known
from jaxfilt.common.names import normalise_name
from jaxfilt.io.editing import factors, inputs
from jaxfilt.io.editing.draft import Draft
from jaxfilt.io.editing.renaming import WORD, rename_everywhere, rename_key
from jaxfilt.io.stack_inputs import STAGE_NAME
from jaxfilt.io.study_writer import to_toml_value
from jaxfilt.models.labels import MORE_IS_BETTER
from jaxfilt.study.cases import name_in_case
from jaxfilt.study.goal import SIGNS

SENSES = {"minimize": "lowest", "maximize": "highest"}
RELATIONS = {">=": "≥", "<=": "≤", "==": "="}
REQUIREMENT_PARTS = ("output", "relation", "limit")
RELATION = re.compile(r"\s*(>=|<=|==|≥|≤)\s*")


def get_objective(draft: Draft) -> tuple[str, str]:
    """Return the goal's sense, "minimize" or "maximize", and its output, which is "" if there is no objective."""
    table = draft.get_table("goal")
    return next(((sense, str(table[sense])) for sense in SENSES if sense in table), ("minimize", ""))


def set_objective(draft: Draft, value: str) -> None:
    """Make the named output the objective, in the direction that it usually improves. An empty name removes it."""
    _write_objective(draft, "maximize" if value.endswith(MORE_IS_BETTER) else "minimize", value)


def set_sense(draft: Draft, value: str) -> None:
    """Say whether to "minimize" or to "maximize" the objective."""
    require_known(value, SENSES, "sense")
    _write_objective(draft, value, get_objective(draft)[1])


def _write_objective(draft: Draft, sense: str, output: str) -> None:
    old_sense, old_output = get_objective(draft)
    if old_output and old_sense != sense:
        rename_key(draft, ("goal", old_sense), sense)
    draft.put(("goal", sense), output or None)


def list_requirements(draft: Draft) -> list[str]:
    """List the goal's requirements as they were typed."""
    require = draft.get("goal", "require")
    if require is None:
        return []
    return [str(text) for text in require] if isinstance(require, list) else [str(require)]


def split_loosely(requirement: str) -> list[str]:
    """Split a requirement into its output, relation and limit, even if the limit is missing or malformed."""
    parts = RELATION.split(requirement.strip(), maxsplit=1)
    if len(parts) == 1:
        return [parts[0], ">=", ""]
    return [parts[0], SIGNS.get(parts[1], parts[1]), parts[2]]


def put_requirement(draft: Draft, index: int, text: str | None) -> None:
    """Replace, append or (for None) remove one of the goal's requirements."""
    requirements = list_requirements(draft)
    if not 0 <= index < len(requirements) + (text is not None):
        raise InputError("that requirement is no longer in the study.")
    if not isinstance(draft.get("goal", "require"), list):
        draft.put(("goal", "require"), requirements)
    draft.put(("goal", "require", index), text)


def add_requirement(draft: Draft, value: str, case: str = "") -> None:
    """Add a requirement on the named output, with its limit still to be typed. `case` only tells menus apart."""
    put_requirement(draft, len(list_requirements(draft)), f"{value} {_choose_relation(value)}")


def _choose_relation(output: str) -> str:
    """Return the relation that a requirement on an output usually has."""
    return ">=" if output.endswith(MORE_IS_BETTER) else "<="


def set_requirement(draft: Draft, index: int, part: str, value: str) -> None:
    """Set the "output", the "relation" or the "limit" of a requirement."""
    old = dict(enumerate(list_requirements(draft))).get(index, "")
    parts = split_loosely(old)
    # A limit such as "99.9 %" would pass as a number for another output, so it stays only for a case's copy of its own.
    if part == "output" and not (value.endswith(f"_{parts[0]}") or f"_{parts[0]}".endswith(f"_{value}")):
        parts[1:] = _choose_relation(value), ""
    parts[REQUIREMENT_PARTS.index(part)] = value.strip()
    put_requirement(draft, index, " ".join(parts).strip())


def remove_requirement(draft: Draft, index: int) -> None:
    """Remove one of the goal's requirements."""
    put_requirement(draft, index, None)


def remove_requirements_on(draft: Draft, names: Collection[str]) -> None:
    """Remove the requirements that name any of these inputs or outputs, and tell the user."""
    for index, text in reversed(list(enumerate(list_requirements(draft)))):
        if any(word in names for word in WORD.findall(text)):
            put_requirement(draft, index, None)
            draft.notes.append(f"Removed the requirement {text}.")


def add_case(draft: Draft) -> None:
    """Add an operating case that doesn't differ from the normal conditions yet."""
    cases = draft.get_table("cases")
    draft.put(("cases", next(name for number in count(1) if (name := f"case{number}") not in cases)), {})


def _list_outputs(draft: Draft, case: str) -> list[str]:
    """List the outputs that the study may name with a case's prefix, without that prefix."""
    require_known(case, draft.get_table("cases"), "case")
    names = [*draft.outline.labels, *draft.get_table("outputs"), "cleanliness"]
    return [name for name in names if name_in_case(case, name) not in draft.outline.variables]


def remove_case(draft: Draft, case: str) -> None:
    """Remove an operating case, and the requirements on its outputs."""
    remove_requirements_on(draft, {name_in_case(case, name) for name in _list_outputs(draft, case)})
    draft.drop("cases", case)


def rename_case(draft: Draft, case: str, value: str) -> None:
    """Give an operating case another name, also in the names of its outputs."""
    new_case, outputs = normalise_name("-".join(value.split())), _list_outputs(draft, case)
    if new_case == case:
        return
    if not STAGE_NAME.fullmatch(new_case) or new_case in draft.get_table("cases"):
        raise InputError(f"{quote_value(value)} must be a new name of up to 40 letters, digits, - or _, such as cold.")
    rename_key(draft, ("cases", case), new_case)
    rename_everywhere(draft, {name_in_case(case, name): name_in_case(new_case, name) for name in outputs})


def add_case_input(draft: Draft, case: str, value: str) -> None:
    """Let a case change the input named `value`, starting from the value that the input has under normal conditions."""
    outline = draft.outline
    require_known(value, outline.variables, "input")
    start = outline.given.get(value)
    if start is None and value in outline.factors:
        start = factors.find_middle(draft, value)
    if start is None and isinstance(outline.defaults.get(value), float | str):
        start = to_toml_value(outline.defaults[value], outline.variables[value])
    draft.put(("cases", case, value), "" if start is None else start)


def set_case_input(draft: Draft, case: str, name: str, value: str) -> None:
    """Set the value that an input has in a case, from a field's text."""
    draft.put(("cases", case, name), inputs.parse_input(draft, name, value))
