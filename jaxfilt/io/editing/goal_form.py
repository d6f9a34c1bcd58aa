"""Build the groups of a form for a study's goal, its other operating conditions and its tolerances."""

import re
from collections.abc import Iterable
from functools import partial

from jaxfilt.common.errors import quote_value
from jaxfilt.common.names import capitalise
from jaxfilt.io.editing import goal
from jaxfilt.io.editing.draft import Draft
from jaxfilt.io.editing.factors import TOLERANCE_KINDS
from jaxfilt.io.editing.fields import Action, Field, FieldRow, FormGroup, Options, find_error
from jaxfilt.io.editing.input_fields import build_value_field
from jaxfilt.io.editing.typed import format_typed
from jaxfilt.io.factors import read_tolerance
from jaxfilt.models import glossary
from jaxfilt.study.cases import name_in_case, split
from jaxfilt.study.goal import YIELD
from jaxfilt.study.requirements import parse_requirement
from jaxfilt.study.study import Study


def build_groups(draft: Draft, study: Study | None) -> list[FormGroup]:
    """Return the groups for the goal, the cases and the tolerances. `study` is the draft's last valid version."""
    outputs = _offer_outputs(draft, study)
    cases = FormGroup("Cases", help="other conditions for the same filter, such as a cold start")
    cases.groups = [_build_case(draft, case, outputs) for case in draft.get_table("cases")]
    cases.buttons["Add a case"] = {"edit": "add_case"}
    return [_build_goal(draft, study, outputs), cases, _build_tolerances(draft)]


def _label(draft: Draft, names: Iterable[str]) -> dict[str, str]:
    """Return the labels of some inputs or outputs by their names, in alphabetical order."""
    labels = {name: capitalise(draft.outline.labels.get(name, name.replace("_", " "))) for name in names}
    return dict(sorted(labels.items(), key=lambda pair: pair[1]))


def _list_numeric_inputs(draft: Draft) -> list[str]:
    """List the inputs that the study states as one number or as a factor with a range."""
    outline = draft.outline
    stated = [name for name in outline.variables if name in outline.given or name in outline.factors]
    return [name for name in stated if outline.variables[name].unit and outline.can_vary(name)]


def _offer_outputs(draft: Draft, study: Study | None) -> dict[str, dict[str, str]]:
    """Return a menu of what the goal can name: the outputs, those of each case, and the inputs that vary."""
    outline = draft.outline
    known = [name for name in outline.reader.outputs if name in glossary.OUTPUTS or name not in outline.variables]
    outputs = known
    if study is not None:
        derived = {output.name for output in study.model.schema.derived} - draft.get_table("outputs").keys()
        left_out = {*derived, *study.model.passed_on}
        outputs = [name for name in study.outputs if name not in left_out and not split(name, study.model.cases)[0]]
    menu = {"Results": _label(draft, outputs)}
    menu["Factors"] = _label(draft, [name for name in _list_numeric_inputs(draft) if name in outline.factors])
    for case in draft.get_table("cases"):
        menu[f"In the case {case}"] = _label(draft, [name_in_case(case, name) for name in outputs])
    menu["Results that need more inputs"] = _label(draft, [name for name in known if name not in outputs])
    return {heading: labels for heading, labels in menu.items() if labels}


def _with_choice(draft: Draft, menu: Options, name: str) -> Options:
    """Return a menu that has the named choice, even if it is none of the usual ones."""
    is_listed = not name or any(name in labels for labels in menu.values())
    return menu if is_listed else {**menu, "Other": _label(draft, [name])}


def _build_goal(draft: Draft, study: Study | None, outputs: Options) -> FormGroup:
    """Build the group for the objective and the requirements."""
    sense, objective = goal.get_objective(draft)
    no_objective = "the closest match to the target" if draft.get("goal", "match") else "nothing: only check my design"
    choices = _with_choice(draft, {"": {"": no_objective}, **outputs}, objective)
    fields = [Field("Objective", objective, {"edit": "set_objective"}, options=choices)]
    if objective:
        fields.insert(0, Field("Lowest or highest", sense, {"edit": "set_sense"}, options={"": goal.SENSES}))
    group = FormGroup("Goal", [FieldRow("Find the design with the", fields, mention=r"\b(min|max)imize\b")])
    if "iso_4" in draft.outline.reader.outputs:
        outputs = {**outputs, "Results": {**outputs["Results"], "cleanliness": "ISO 4406 code"}}
    for index, text in enumerate(goal.list_requirements(draft)):
        group.items.append(_build_requirement(draft, study, outputs, index, text))
    group.menus.append(Field("Add a requirement", "", {"edit": "add_requirement"}, options=outputs))
    return group


def _build_requirement(draft: Draft, study: Study | None, outputs: Options, index: int, text: str) -> FieldRow:
    """Build one requirement's row. It is checked here if the last valid study has its output, and else later."""
    output, relation, limit = goal.split_loosely(text)
    actions = [{"edit": "set_requirement", "index": index, "part": part} for part in goal.REQUIREMENT_PARTS]
    label = draft.outline.labels.get(output, output)
    fields = [
        Field(f"Requirement {index + 1}", output, actions[0], options=_with_choice(draft, outputs, output)),
        Field(f"Relation for {label}", relation, actions[1], options={"": goal.RELATIONS}),
        Field(f"Limit on {label}", limit, actions[2]),
    ]
    place = f"requirement {quote_value(text)}"
    row = FieldRow("Require" if index == 0 else "", fields, mention=re.escape(place))
    row.remove = {"edit": "remove_requirement", "index": index}
    is_known = study is not None and output in study.outputs
    if study is not None and is_known:
        variable = study.model.schema.variable(output)
        fields[2].hint = variable.shown
        row.help = variable.description
        if "rating" in draft.outline.given:
            row.help = row.help.replace("the rating size", format_typed(draft.outline.given["rating"]))
    if not limit:
        row.error = "Type the limit, with its unit." if fields[2].hint or not is_known else "Type the limit."
    elif study is not None and is_known and not limit[0].isalpha():
        row.error = find_error(lambda: parse_requirement(study, text, bare_is_si=False), f"{place}: ")
    return row


def _build_case(draft: Draft, case: str, outputs: Options) -> FormGroup:
    """Build the group for one operating case, with a field for each input that it changes."""
    outline, changes = draft.outline, draft.get_table("cases", case)
    group = FormGroup(case, name=Field("Case's name", case, {"edit": "rename_case", "case": case}, is_name=True))
    assert group.name is not None
    group.name.mention = re.escape(f"case {quote_value(case)}") + "|" + re.escape(f"[cases]: {case}")
    for name, value in changes.items():
        if name in outline.variables:
            field = build_value_field(draft, name, value, {"edit": "set_case_input", "case": case, "name": name})
            field.label = capitalise(outline.labels[name])
            field.error = "Needed." if value == "" else field.error
            field.remove = {"edit": "set_key", "path": ["cases", case, name], "value": ""}
            group.items.append(field)
    usual = [name for name in outline.applicable if name in outline.given or name in outline.factors]
    usual += [name for name in ("temperature", "time_share") if name in outline.variables]
    conditions = [name for name in outline.applicable if name in outline.paths and outline.paths[name][0] != "stage"]
    menu = {"In this study": usual, "Others": [name for name in conditions if name not in usual]}
    options = {}
    for heading, names in menu.items():
        options[heading] = _label(draft, [name for name in names if name not in changes and outline.can_vary(name)])
    group.menus.append(Field("Add what differs", "", {"edit": "add_case_input", "case": case}, options=options))
    if own_outputs := outputs.get(f"In the case {case}"):
        action = {"edit": "add_requirement", "case": case}
        group.menus.append(Field("Add a requirement in this case", "", action, options={"": own_outputs}))
    group.buttons["Remove"] = {"edit": "remove_case", "case": case}
    return group


def _build_tolerances(draft: Draft) -> FormGroup:
    """Build the group for the inputs' tolerances, and for the yield that the best design must reach under them."""
    outline, tolerances = draft.outline, draft.get_table("tolerances")
    group = FormGroup("Tolerances", help="how inputs scatter in production or in service")
    for name in tolerances:
        label, table = outline.labels.get(name, name), draft.get_table("tolerances", name)
        row = FieldRow(capitalise(label), [], mention=re.escape(f"[tolerances]: {name}"))
        row.error = find_error(partial(read_tolerance, outline.variables, name, tolerances[name]), f"{name}: ")
        row.remove = {"edit": "remove_tolerance", "name": name}
        for key, value in table.items():
            field_label = f"Tolerance of {label}" if len(table) == 1 else f"{capitalise(key)} of {label}"
            if len(table) == 1 and key in TOLERANCE_KINDS:
                choose = {"edit": "set_tolerance_kind", "name": name}
                row.fields.append(Field(f"Kind of tolerance of {label}", key, choose, options={"": TOLERANCE_KINDS}))
            row.fields.append(
                Field(field_label, format_typed(value), {"edit": "set_key", "path": ["tolerances", name, key]})
            )
        group.items.append(row)
    min_yield = draft.get("goal", "min_yield")
    if tolerances or min_yield:
        action: Action = {"edit": "set_key", "path": ["goal", "min_yield"]}
        group.items.append(
            Field(
                "Least yield", format_typed(min_yield), action, YIELD.description, "such as 99 %", mention="min_yield"
            )
        )
    offered = [name for name in _list_numeric_inputs(draft) if name not in tolerances]
    group.menus.append(Field("Add a tolerance", "", {"edit": "add_tolerance"}, options={"": _label(draft, offered)}))
    return group
