"""Synthetic twins of laboratories' files. Each gives the right value at once, or with the option that is named."""

import csv
import re
import shlex
import shutil
from pathlib import Path

import pytest

FILES = Path(__file__).with_name("laboratory_files")
CASES = list(csv.DictReader((FILES / "cases.csv").read_text(encoding="utf-8").splitlines()))
BY_NUMBER = {re.search(r" (\d\w*?)_", case["command"])[1]: case for case in CASES}
# The option that a refusal must offer first. The other files need none.
OFFERS = {
    "01": '--start "600 s"',
    "02b": "--rows 3-121",
    "04": "--rows 2-8",
    "06": '--start "34560 s"',
    "07": "--rows 21-27",
    "12b": "--kind particles",
}


@pytest.fixture
def run_case(command, tmp_path):
    """Run a case as it is typed, and again with the option that its refusal offers."""
    shutil.copytree(FILES, tmp_path, dirs_exist_ok=True)

    def run(number):
        arguments = [*shlex.split(BY_NUMBER[number]["command"])[1:], "--json"]
        finished = command(*arguments)
        if number in OFFERS:
            assert finished.status == 2
            offer = re.search(r'--[\w-]+ ("[^"]*"|[\w,-]*\w)', finished.err)[0]
            assert offer == OFFERS[number]
            finished = command(*arguments, *shlex.split(offer))
        return finished

    return run


@pytest.mark.parametrize(
    "number",
    [
        # Each of these fits compiles nine laws.
        pytest.param(number, marks=[] if number in ("01", "02") else pytest.mark.slow)
        for number, case in BY_NUMBER.items()
        if " fit " in case["command"]
    ],
)
def test_a_log_gives_its_law(run_case, number):
    pairs = re.findall(r"(initial_\w+|cake_rate) ([\de.-]+)", BY_NUMBER[number]["right answer"])
    result = run_case(number).json
    fitted = {name: estimate["value"] for name, estimate in result["parameters"].items()}
    assert fitted == pytest.approx({name: float(value) for name, value in pairs}, rel=0.01)
    assert [warning for warning in result["warnings"] if "can't tell cake from" not in warning] == []


@pytest.mark.parametrize("number", [number for number, case in BY_NUMBER.items() if " sizes " in case["command"]])
def test_a_size_file_gives_its_median(run_case, number):
    finished = run_case(number)
    if number == "09":
        assert finished.status == 2
        assert "percentages and not sizes" in finished.err
        return
    median = float(re.search(r"d50 ([\d.]+) um", BY_NUMBER[number]["right answer"])[1])
    assert 1e6 * finished.json["d50"] == pytest.approx(median, rel=1e-3)
    assert finished.json["warnings"] == []
