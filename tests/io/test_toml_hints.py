"""The hint for a TOML syntax error fits its cause."""

import sys

import pytest

import jaxfilt
from jaxfilt import InputError

pytestmark = pytest.mark.quick

# A wrong line, words of the rule that it breaks, and the line that was meant.
MENDED = [
    ("porosity = 0,8", "with a point", "porosity = 0.8"),
    ("porosity = 0,8  # open, I think", "with a point", "porosity = 0.8  # open, I think"),
    ('sizes = { median = "1,5 um", spread = 1,9 }', "with a point", 'sizes = { median = "1,5 um", spread = 1.9 }'),
    ("flow = 3 L/min", "A quantity needs quotes", 'flow = "3 L/min"'),
    ("flow = 3,5 L/min", "with a point", 'flow = "3.5 L/min"'),
    ("porosity = 80 %", "A quantity needs quotes", 'porosity = "80 %"'),
    ("grain = 15um  # fine", "A quantity needs quotes", 'grain = "15um"  # fine'),
    ("area = { from = 1 m^2, to = 2 m^2 }", "A quantity needs quotes", 'area = { from = "1 m^2", to = "2 m^2" }'),
    ("beta_sizes = [10 um, 12.7 um]", "A quantity needs quotes", 'beta_sizes = ["10 um", "12.7 um"]'),
    ('flow = "3" L/min', "inside its quotes", 'flow = "3 L/min"'),
    ("medium = nonwoven", "Text needs quotes", 'medium = "nonwoven"'),
    ("name = ISO VG 46", "Text needs quotes", 'name = "ISO VG 46"'),
    ("cleanliness = 21/19/16", "Text needs quotes", 'cleanliness = "21/19/16"'),
    ("require = [life >= 50 h]", "Text needs quotes", 'require = ["life >= 50 h"]'),
    (r'sizes = { file = "C:\Users\me\dust.csv" }', "backslashes", r"sizes = { file = 'C:\Users\me\dust.csv' }"),
    (r'catalogue = "data\media.csv"', "backslashes", r"catalogue = 'data\media.csv'"),
    ("medium = `mesh`", "straight quotes", 'medium = "mesh"'),
    ('thickness = "2""', "inch mark", 'thickness = "2 in"'),
    ('flow = "3 L/min', "must end with the quote", 'flow = "3 L/min"'),
    ("flow = \"3 L/min'", "must end with the quote", 'flow = "3 L/min"'),
    ('flow = 3 L/min"', "at its start", 'flow = "3 L/min"'),
    ("porosity = .8", "digit on each side", "porosity = 0.8"),
    ("sticking = 1.", "digit on each side", "sticking = 1.0"),
    ("pleats = 064", "leading zeros", "pleats = 64"),
    ("concentration = 1 x 10^-4", "with e", "concentration = 1e-4"),
    ("pleats = { from = 3, to = 9, integer = True }", "lower case", "pleats = { from = 3, to = 9, integer = true }"),
    ("porosity: 0.8", "one =", "porosity = 0.8"),
    ('end pressure = "2 bar"', "underscore", 'end_pressure = "2 bar"'),
    ('größe_pore = "2 um"', "beyond A to Z", '"größe_pore" = "2 um"'),
    ("porosity = 0.8 // open", "starts with #", "porosity = 0.8 # open"),
    ("porosity = 0.8,", "ends with its value", "porosity = 0.8"),
    ("shares = [1 2 3]", "commas between", "shares = [1, 2, 3]"),
    ("pleats = { from = 3 to = 9 }", "commas between", "pleats = { from = 3, to = 9 }"),
    ("[fluid", "closing bracket", "[fluid]"),
    ("[[stage]", "closing brackets", "[[stage]]"),
]
EXPLAINED = [
    ("elements = 1,200", "no separator"),
    ("porosity = 0.8\nporosity = 0.7", "key is given twice"),
    ("pleats = { from = 3, from = 9 }", "key is given twice"),
    ("[fluid]\n[goal]\n[fluid]", "table is given twice"),
    ("[stage]\n[stage]", "double brackets"),
    ("porosity =", "has no value"),
    ('require = [\n"a >= 1"\n"b >= 1"\n]', "lacks a comma"),
    ("shares = [1, 2\nby = 3", "closing ]"),
    ("my own remark", "comment that starts with #"),
]
if sys.version_info < (3, 15):  # which reads TOML 1.1, where these are valid
    MENDED.append(("pleats = { from = 3, to = 9, }", "No comma follows", "pleats = { from = 3, to = 9 }"))
    EXPLAINED.append(("pleats = { from = 3,\nto = 9 }", "on the same line"))


def error_for(tmp_path, text):
    (tmp_path / "study.toml").write_text(text, encoding="utf-8")
    with pytest.raises(InputError, match="not valid TOML") as raised:
        jaxfilt.load(tmp_path / "study.toml")
    return str(raised.value)


@pytest.mark.parametrize("ending", ["", "\nformat = 1\n"])
@pytest.mark.parametrize(("line", "rule", "meant"), MENDED)
def test_a_slip_is_named_and_mended(tmp_path, line, rule, meant, ending):
    message = error_for(tmp_path, f'title = "A"\n{line}{ending}')
    assert rule in message
    assert message.endswith(f"Did you mean: {meant}")
    assert ("A quantity needs quotes" in message) == (rule.startswith("A quantity") or "3,5" in line)


@pytest.mark.parametrize(("text", "rule"), EXPLAINED)
def test_a_fault_beyond_one_line_is_explained(tmp_path, text, rule):
    message = error_for(tmp_path, f"{text}\n")
    assert rule in message
    assert "quotes" not in message


def test_a_windows_path_that_is_valid_toml_is_explained_too(edited):
    path = edited('{ dust = "A4" }', r'{ file = "data\new.csv" }', example="felt-bag")
    with pytest.raises(InputError, match="backslash"):
        jaxfilt.load(path)
