"""Editing a study's text through its form."""

import re
import tomllib
from pathlib import Path

import pytest
from hypothesis import given, strategies as st

import jaxfilt
from jaxfilt.io.editing import fields
from jaxfilt.io.editing.draft import Draft
from jaxfilt.io.editing.edits import apply_edit
from jaxfilt.io.editing.form import build_form
from jaxfilt.io.editing.typed import format_typed, parse_typed
from jaxfilt.io.examples import examples
from jaxfilt.io.study_file import read_model

TEXTS = {name: path.read_text(encoding="utf-8") for name, path in examples().items()}
CARTRIDGE = TEXTS["pleated-cartridge"]
# The same study in the other spellings that TOML allows, with a comment in every place.
SPELT_OTHERWISE = """# top
fluid.name = "water"  # dotted
fluid.temperature = "20 degC"
operation = { drive = "constant-flow", flow = "10 L/min", area = "1 m^2", end_pressure = "1 bar" }  # inline

[contaminant]
concentration = "5 mg/L"  # dirt

# above the first stage
[[stage]]  # first
name = "a"
medium = "nonwoven"
grain = "20 um"  # fibre
porosity = 0.9
thickness = "1 mm"

[[stage]]  # second
name = "b"
medium = "nonwoven"
grain = "10 um"
porosity = 0.9
thickness = "2 mm"

# above the sizes
[contaminant.sizes]
dust = "A3"  # the dust

[factors.b_thickness]  # a table
from = "1 mm"  # low
to = "3 mm"

[goal]
minimize = "b_thickness"  # least
require = "life >= 1 h"
# the end"""


def edit(text, name, /, **arguments):
    return apply_edit(text, Path(), {"edit": name, **arguments}).text


def form(text, shown=()):
    return build_form(Draft(text, Path()), shown, None)


def find_group(text, title):
    return next(inner for group in form(text) for inner in (group, *group.groups) if inner.title == title)


def read_inputs(text):
    return read_model(tomllib.loads(text), Path())[0].inputs


def list_comments(text):
    return sorted(re.findall(r"# .*", text))


def list_controls(groups):
    """Yield each action that a form offers, with the values that a user could send with it."""
    typed = ["", "1", "0.5", "2 mm", "3 L/min; 4 L/min", "nan", "-1e999", '"]# \\', "ä b"]
    for group in groups:
        yield from ((action, None) for action in group.buttons.values())
        controls = [control for control in (*group.menus, group.name) if control]
        for item in group.items:
            for part in filter(None, (item, getattr(item, "factor", None))):
                controls += part.fields if isinstance(part, fields.FieldRow) else [part]
                yield from ((action, None) for action in (part.remove, getattr(part, "vary", None)) if action)
        for control in (control for control in controls if "edit" in control.action):
            values = [value for labels in (control.options or {}).values() for value in labels]
            values = [[value] for value in values] if isinstance(control.text, list) else values
            if values or control.options is None:
                yield control.action, values or typed
        yield from list_controls(group.groups)


@pytest.mark.parametrize("name", TEXTS)
def test_an_examples_form_has_no_error_and_entering_its_values_again_changes_no_input(name):
    text = TEXTS[name]
    items = list(fields.walk(form(text)))
    assert [item.error for item in items if item.error] == []
    edited = text
    for item in items:
        if isinstance(item, fields.Field) and item.action["edit"] == "set_input" and item.text:
            edited = apply_edit(edited, Path(), {**item.action, "value": item.text}).text
    assert read_inputs(edited) == read_inputs(text)
    assert list_comments(edited) == list_comments(text)


@pytest.mark.parametrize("name", ["pleated-cartridge", "cheapest-element", "graded-profile", "fractal-medium", ""])
@given(data=st.data())
def test_any_edits_leave_a_text_that_the_form_can_show(name, data):
    text = TEXTS.get(name, SPELT_OTHERWISE)
    for _ in range(4):
        action, values = data.draw(st.sampled_from(list(list_controls(form(text)))))
        try:
            text = apply_edit(
                text, Path(), action | ({"value": data.draw(st.sampled_from(values))} if values else {})
            ).text
        except jaxfilt.InputError:
            assert action["edit"].startswith("rename_")
    assert form(text)


@pytest.mark.parametrize(
    ("name", "arguments", "change"),
    [
        ("set_input", {"name": "temperature", "value": "300 K"}, {"temperature": 300}),
        ("set_input", {"name": "flow", "value": "60 L/min"}, {"flow": 1e-3}),
        ("set_input", {"name": "rating", "value": "1 mm"}, {"rating": 1e-3}),
        ("set_input", {"name": "a_grain", "value": "1 mm"}, {"a_grain": 1e-3}),
        ("set_input", {"name": "particle_density", "value": "3 kg/L"}, {"particle_density": 3000}),
        ("set_input", {"name": "sizes_dust", "value": "A4"}, {"sizes_dust": "A4"}),
        ("set_factor", {"name": "b_thickness", "key": "from", "value": "0.5 mm"}, {}),
        ("set_requirement", {"index": 0, "part": "limit", "value": "2 h"}, {}),
        ("move_stage", {"stage": "b", "step": -1}, {}),
        ("vary", {"name": "flow"}, {}),
        ("set_sense", {"value": "maximize"}, {}),
        ("set_factor_kind", {"name": "b_thickness", "value": "log"}, {}),
    ],
)
def test_an_edit_keeps_the_comments_in_any_spelling_of_toml(name, arguments, change):
    edited = edit(SPELT_OTHERWISE, name, **arguments)
    assert edited.strip() != SPELT_OTHERWISE
    assert read_inputs(edited) == read_inputs(SPELT_OTHERWISE) | change
    assert list_comments(edited) == list_comments(SPELT_OTHERWISE)


def test_the_form_offers_an_input_if_and_only_if_the_reader_accepts_it():
    draft = Draft(TEXTS["felt-bag"], Path())
    outline = draft.outline
    checked = 0
    for name, variable in outline.variables.items():
        if name in outline.given or not variable.unit or name.startswith("sizes_") or name == "time_share":
            continue
        trial = Draft(draft.text, Path())
        number = next(
            number for number in (0.5, 2, 10, 1e-5) if variable.holds(number) and not (variable.integer and number < 1)
        )
        trial.put(
            outline.paths[name], number if variable.unit == "1" and not variable.basis else f"{number} {variable.unit}"
        )
        error = fields.find_error(lambda trial=trial: read_inputs(trial.text))
        if name != "glycol_fraction":  # its number needs a basis, which is refused first
            is_refused = re.search(rf"(^|: )({name}|{outline.paths[name][-1]}) has no meaning", error) is not None
            is_shared = name == "felt_end_pressure"  # it is the one in [operation] that then has no meaning
            assert is_refused != (name in outline.applicable) or is_shared, (name, error)
            checked += 1
    assert checked > 80


def test_a_new_laws_input_appears_in_the_form():
    strength = jaxfilt.Variable("chance of capture in one pore", "1/m", "1/mm", low=0)
    jaxfilt.register(
        jaxfilt.CaptureLaw(
            "mine", lambda grip_strength, aspect: grip_strength * aspect, inputs={"grip_strength": strength}
        )
    )
    assert "Grip strength" not in [item.label for item in find_group(CARTRIDGE, "fine").items]
    stage = find_group(edit(CARTRIDGE, "set_input", name="fine_capture", value="mine"), "fine")
    (field,) = [item for item in stage.items if item.is_needed]
    assert (field.label, field.help, field.hint) == ("Grip strength", strength.description, "number and unit (1/mm)")


def test_switching_an_option_swaps_the_inputs_and_says_so():
    draft = apply_edit(CARTRIDGE, Path(), {"edit": "set_input", "name": "geometry", "value": "flat"})
    assert "pleat_height" in draft.notes[0]
    assert [item.label for item in fields.walk(form(draft.text)) if item.error] == ["Area"]
    inputs = read_inputs(edit(draft.text, "set_input", name="area", value="1 m^2"))
    assert inputs["area"] == 1
    assert "pleats" not in inputs
    assert tomllib.loads(draft.text)["sweep"]["maps"] == [["coarse_grain", "fine_grain"]]


def test_an_input_replaces_another_that_states_the_same_thing():
    assert "flow" not in read_inputs(edit(CARTRIDGE, "set_input", name="velocity", value="3 mm/s"))
    text = edit(
        edit(CARTRIDGE, "set_input", name="kinematic_viscosity", value="3 cSt"),
        "set_input",
        name="viscosity",
        value="4 cSt",
    )
    assert read_inputs(text)["kinematic_viscosity"] == 4e-6


def test_a_stage_is_renamed_and_removed_with_all_that_names_it():
    text = edit(CARTRIDGE, "add_case_input", case="cold", value="fine_thickness")
    text = edit(
        edit(text, "add_requirement", value="fine_thickness"), "set_requirement", index=4, part="limit", value="1 mm"
    )
    renamed = edit(text, "rename_stage", stage="fine", value="fein-ä")
    assert "fine" not in renamed
    assert tomllib.loads(edit(renamed, "rename_stage", stage="fein-ä", value="fine")) == tomllib.loads(text)
    assert "fine" not in edit(text, "remove_stage", stage="fine")
    for name in ("coarse", "cake", "a/b"):
        with pytest.raises(jaxfilt.InputError):
            edit(text, "rename_stage", stage="fine", value=name)


def test_a_case_is_renamed_and_removed_with_its_requirements():
    goal = tomllib.loads(edit(CARTRIDGE, "rename_case", case="cold", value="winter"))["goal"]
    assert "winter_pressure_drop <= 1.5 bar" in goal["require"]
    assert "cold" not in edit(CARTRIDGE, "remove_case", case="cold")


@pytest.mark.parametrize(
    ("name", "factor"),
    [
        ("flow", {"from": "50 L/min", "to": "200 L/min"}),
        ("temperature", {"from": "30 degC", "to": "70 degC"}),
        ("fine_porosity", {"from": 0.44, "to": 0.99}),
        ("sizes_dust", {"values": ["A3"]}),
    ],
)
def test_any_input_becomes_a_valid_factor_and_is_held_again(name, factor):
    varied = edit(CARTRIDGE, "vary", name=name)
    assert tomllib.loads(varied)["factors"][name] == factor
    assert name in read_model(tomllib.loads(varied), Path())[1]
    assert edit(varied, "hold", name=name) == CARTRIDGE


@given(st.floats(allow_nan=False, allow_infinity=False) | st.integers(-(10**15), 10**15))
def test_a_number_survives_its_field(number):
    assert parse_typed(format_typed(number)) == number
    assert parse_typed(format_typed([number, "1 mm"])) == [number, "1 mm"]


def test_a_decimal_comma_is_not_taken_for_a_list():
    assert parse_typed("1,5 mm", is_list=True) == ["1,5 mm"]
    assert parse_typed("1 mm, 5 mm", is_list=True) == ["1 mm", "5 mm"]


def test_a_comment_above_a_heading_outlasts_the_table_before_it():
    assert "# above the sizes\n[contaminant.sizes]" in edit(SPELT_OTHERWISE, "remove_stage", stage="b")
    assert "# above the first stage" not in edit(SPELT_OTHERWISE, "remove_stage", stage="a")
    text = SPELT_OTHERWISE.replace("[goal]", "# above the goal\n[goal]")
    assert "# above the goal\n[goal]" in edit(text, "hold", name="b_thickness")


@pytest.mark.parametrize(
    "cases",
    ['cases.cold.flow = "1 L/min"\n{}', '{}\n[cases.cold]\nflow = "1 L/min"\n[sweep]\n[cases.hot]\narea = "2 m^2"'],
)
def test_a_case_is_renamed_in_any_spelling(cases):
    text = cases.replace("{}", SPELT_OTHERWISE)
    assert edit(text, "rename_case", case="cold", value="cold start").strip() == text.replace("cold", "cold-start")


def test_renaming_a_stage_follows_it_into_a_formula_and_leaves_the_title():
    text = f'title = "a_thickness"\n{SPELT_OTHERWISE}\n[outputs]\ngap = "b_thickness-a_thickness"'
    renamed = tomllib.loads(edit(text, "rename_stage", stage="a", value="pre"))
    assert (renamed["title"], renamed["outputs"]["gap"]) == ("a_thickness", "b_thickness-pre_thickness")
    with pytest.raises(jaxfilt.InputError, match="a formula uses a_thickness"):
        edit(text, "rename_stage", stage="a", value="pre-1")


def test_another_output_does_not_inherit_a_requirements_limit():
    def change(output):
        text = edit(CARTRIDGE, "set_requirement", index=1, part="output", value=output)
        return tomllib.loads(text)["goal"]["require"][1]

    assert change("cold_pressure_drop") == "cold_pressure_drop <= 0.4 bar"
    assert change("life") == "life >="


def test_a_catalogue_replaces_the_inputs_that_its_columns_state_in_another_way(tmp_path):
    header = "name,drop_per_flow [bar/(L/min)],rated_kinematic_viscosity [cSt],rated_density [kg/L],capacity [g]"
    (tmp_path / "parts.csv").write_text(f"{header}\nA,0.001,30,0.9,50")
    action = {"edit": "set_catalogue", "stage": "element", "value": "parts.csv"}
    text = apply_edit(TEXTS["cheapest-element"], tmp_path, action).text
    assert read_model(tomllib.loads(text), tmp_path)[0].inputs["element_rated_kinematic_viscosity"] == 3e-5
