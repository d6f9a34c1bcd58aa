"""A supplier's headings, turned into a catalogue's."""

import pytest

from jaxfilt.io.catalogue_headings import LEFT_OUT, Meaning, join_unit_row, propose_meaning, write_catalogue
from jaxfilt.io.catalogue_table import list_catalogue_columns, read_catalogue
from jaxfilt.io.tables.cells import Row
from jaxfilt.models.stack.spec import StackLayout

VARIABLES = list_catalogue_columns(StackLayout())


@pytest.mark.parametrize(
    ("heading", "meaning"),
    [
        ("Part no.", ("name", "")),
        ("Pressure drop (bar)", ("rated_drop", "bar")),
        ("Pressure drop [psi/gpm]", ("drop_per_flow", "psi/gpm")),
        ("Beta size (µm)", ("beta_sizes", "µm")),
        ("Beta ratio", ("beta_ratios", "")),
        ("Dirt capacity (g)", ("capacity", "g")),
        ("Price (EUR)", ("part_price", "")),
        ("price [1/L]", ("price", "1/L")),
        ("Rated flow", ("rated_flow", "")),
        ("Remarks", (LEFT_OUT, "")),
        ("Pressure drop (kg)", ("", "kg")),
        ("In stock", ("", "")),
    ],
)
def test_a_heading_is_understood_by_its_words_and_its_unit(heading, meaning):
    assert propose_meaning(heading, VARIABLES) == meaning


def test_a_list_with_a_row_of_units_and_a_total_becomes_a_catalogue(tmp_path):
    cells = [["Model", "Stock", "Capacity"], ["", "-", "g"], ["A, small", "yes", "1,5"], ["Total", "", "1,5"]]
    notes = []
    rows = join_unit_row([Row(line, row) for line, row in enumerate(cells, 3)], notes)
    meanings = [propose_meaning(heading, VARIABLES) for heading in rows[0].cells]
    write_catalogue(rows, [meanings[0], Meaning(LEFT_OUT), meanings[2]], tmp_path / "parts.csv")
    catalogue = read_catalogue("parts.csv", tmp_path, StackLayout(), notes)
    assert catalogue == (("A, small", "Total"), {"capacity": (0.0015, 0.0015)})
    assert [note[:20] for note in notes] == ["line 4 is taken to h", "the catalogue's last"]
    assert (tmp_path / "parts.csv").read_text().splitlines()[4].startswith('"A, small"')
