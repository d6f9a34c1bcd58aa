import pytest

from jaxfilt.report.values import Table
from jaxfilt.report.wording import Wording

LABELS = {"fine_grain": "fine fibre diameter", "life": "service life", "name": "liquid", "fibre": "fibre diameter"}
WORDING = Wording(LABELS, kept=["fibre"], phrases={"[fluid]": "Liquid"}, options={})


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("life >= 50 h", "Service life ≥ 50 h"),
        ("1 % more fine_grain costs life.", "1 % more fine fibre diameter costs life."),
        ("life is short. Add it to [fluid].", "life is short. Add it to Liquid."),
        ("fine_grain.csv and my_fine_grain are the user's", "fine_grain.csv and my_fine_grain are the user's"),
        ("fibre", "fibre"),
        ("The largest life is 3 h.", "The largest service life is 3 h."),
        ("fine_gr…", "Fine fibre diameter"),
    ],
)
def test_names_become_labels_and_other_words_stay(text, expected):
    assert WORDING.reword(text) == expected


def test_a_tables_headings_and_options_are_not_taken_for_inputs():
    table = Table("", ("name", "life"), [("name", "life")])
    assert WORDING.reword_table(table) == Table("", ("name", "Service life"), [("Liquid", "life")])
