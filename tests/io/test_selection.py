"""Reading a part of a file: its rows, its columns, and a run's start and end."""

import json
import re

import numpy as np
import pytest

import jaxfilt
from jaxfilt import InputError
from jaxfilt.io.log import read_log
from jaxfilt.io.tables.measured import ReadOptions
from jaxfilt.models.measurements import MEASURED

pytestmark = pytest.mark.quick

LOG = "Run 7\nt [s],V [L],Pump rate [L/h]\n" + "".join(f"{60 * minute},{minute},40\n" for minute in range(10))
HEADER, SIEVES = "Sieve (µm),Retained (g)\n", "1000,2\n500,8\n250,20\n125,60\n63,6\npan,4\n"
# Of 100 g, 10 pass 125 µm and 70 pass 250 µm.
MEDIAN = 125e-6 * 2 ** (40 / 60)


@pytest.fixture
def file(tmp_path):
    def write(text):
        (tmp_path / "table.csv").write_text(text, encoding="utf-8")
        return tmp_path / "table.csv"

    return write


def read(path, **options):
    return read_log(path, MEASURED, ReadOptions(**options))


def offer_in(message, flag):
    return re.search(rf"{flag} ([\d,-]*\d)", str(message))[1]


@pytest.mark.parametrize(
    ("rows", "litres"),
    [("5-7", [2, 3, 4]), ("10-", [7, 8, 9]), ("-5", [0, 1, 2]), ("2,4,9 - 10", [1, 6, 7]), ("3:4,4-5", [0, 1, 2])],
)
def test_rows_are_the_files_own_lines_under_their_header(file, rows, litres):
    assert 1e3 * read(file(LOG), rows=rows).columns["filtrate"] == pytest.approx(litres)


def test_rows_of_a_second_table_get_that_tables_header(file):
    second = "\nt [min],V [mL],Note\n0,0\n1,5\n2,8\n3,9\n"
    assert read(file(LOG + second), rows="16-18").columns["time"] == pytest.approx([60, 120, 180])


@pytest.mark.parametrize("columns", ["1,2", [1, 2], ["t [s]", "V"], ["1", "v [l]"]])
def test_columns_go_by_their_numbers_or_headings(file, columns):
    assert read(file(LOG), use_columns=columns).columns.keys() == {"time", "filtrate"}


def test_a_column_that_is_named_for_a_quantity_is_used_too(file):
    assert read(file(LOG), use_columns=1, columns={"flow": 3}).columns.keys() == {"time", "flow"}


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"rows": "8-3"}, "must be lines of the file"),
        ({"rows": "0-3"}, "must be lines of the file"),
        ({"rows": "first"}, "must be lines of the file"),
        ({"rows": "50-"}, "holds no readings.*line 1 to 12"),
        ({"use_columns": "1,9"}, '--use-columns: "9" is no one column'),
        ({"use_columns": []}, "must list numbers or headings"),
        ({"start": "5"}, "needs a unit"),
        ({"start": "2 kg"}, "start"),
        ({"start": "09:00:00"}, "is a clock time"),
        ({"start": "1 h"}, "within 0 s to 540 s"),
        ({"start": 100, "end": 50}, "must be later"),
    ],
)
def test_a_bad_selection_is_refused(file, options, words):
    with pytest.raises(InputError, match=words):
        read(file(LOG), **options)


@pytest.mark.parametrize(
    ("stamp", "start", "end"),
    [
        ("09:{:02}:00", "09:02:00", "09:05"),
        ("09:{:02}:00 25", "2 min", 300),
        ("0:{:02}:00", "0:02:00", "5 min"),
        ("2031-03-04 23:{:02}:00", "23:02", "2031-03-04 23:05:00"),
        ("04.03.2031 09:{:02}:00", "2031-03-04 09:02", "04.03.2031 09:05"),
        ("2031-03-04T09:{:02}:00+02:00", "09:02", "2031-03-04T07:05:00Z"),
        ("3/14/2031 1:{:02}:00 PM", "1:02 pm", "13:05"),
    ],
)
@pytest.mark.parametrize("order", [1, -1])
def test_a_start_and_an_end_are_durations_or_times_on_the_logs_clock(file, stamp, start, end, order):
    rows = [f"{stamp.format(minute)},{minute}.0\n" for minute in range(10)][::order]
    log = read(file("time,V [L]\n" + "".join(rows)), start=start, end=end)
    assert log.columns["time"][::order] == pytest.approx([0, 60, 120, 180])
    assert 1e3 * log.columns["filtrate"][::order] == pytest.approx([2, 3, 4, 5])


def test_a_start_may_lie_past_midnight(file):
    text = "time,V [L]\n23:58:00,0\n23:59:00,1\n00:00:00,2\n00:01:00,3\n00:02:00,4\n"
    assert 1e3 * read(file(text), start="00:01:00").columns["filtrate"] == pytest.approx([3, 4])


@pytest.mark.parametrize("line", [3, 4, 5, 8])
def test_a_remark_among_the_readings_loses_none_of_them(file, line):
    lines = LOG.splitlines()
    log = read(file("\n".join([*lines[:line], "pump on", *lines[line:]])))
    assert log.columns["time"] == pytest.approx(60 * np.arange(10))
    assert f'"pump on" on line {line + 1}' in " ".join(log.notes)


def test_a_remark_after_a_first_reading_with_a_gap_leaves_the_header_in_place(file):
    text = LOG.replace("0,0,40\n", "0,n/a,40\npump on\n", 1)
    assert read(file(text)).columns["time"] == pytest.approx(60 * np.arange(10))


def test_statistics_below_a_log_are_refused_with_the_rows_to_keep(file):
    path = file(LOG + "Min,0,40\nMax,9,40\n")
    with pytest.raises(InputError, match="--rows 3-12"):
        read(path)
    assert len(read(path, rows="3-12").columns["time"]) == 10


def test_columns_without_a_unit_are_refused_with_the_columns_to_keep(file):
    rows = (f"2031-03-04 09:0{minute}:00,{1 + minute},4.2,{5 + minute}\n" for minute in range(5))
    path = file("Stamp,TMP [bar],Blower rate,Lamp timer\n" + "".join(rows))
    with pytest.raises(InputError, match="--use-columns 1,2"):
        read(path)
    assert read(path, use_columns="1,2").columns["time"] == pytest.approx([0, 60, 120, 180, 240])


@pytest.mark.parametrize(
    "text",
    [
        HEADER + SIEVES + "d50,198\nCu,2.1\n",
        HEADER + "Sample mass,100\n" + SIEVES,
        HEADER + SIEVES.replace("125,", "changed balance,3\n125,"),
        HEADER + SIEVES + "910,100\nchecked,1\n",
        HEADER + SIEVES + "d10,d50,d90\n125,198,500\n",
        HEADER + SIEVES + SIEVES.replace("60", "6"),
    ],
    ids=["below", "above", "inside", "with a number for a label", "a wider summary", "a second record"],
)
def test_rows_that_are_no_sizes_are_refused_with_the_rows_to_keep(file, text):
    with pytest.raises(InputError, match="--rows") as refusal:
        jaxfilt.read_sizes(file(text))
    sizes = jaxfilt.read_sizes(file(text), rows=offer_in(refusal.value, "--rows"))
    assert sizes["d50"].item() == pytest.approx(MEDIAN)


def test_a_number_that_breaks_the_order_of_the_sizes_is_a_warning(file):
    (warning,) = json.loads(jaxfilt.read_sizes(file(HEADER + SIEVES + "910,100\n")).attrs["warnings"])
    assert offer_in(warning, "--rows") == "2-7"


def test_a_study_takes_rows_and_columns_beside_its_file(file, edited):
    file("Sieve (µm),Retained (g),Lost (g)\n" + SIEVES.replace("\n", ",1\n") + "Cu,2.1,0\n")
    law = 'law = "log-normal", median = "150 um", spread = 1.8, classes = 12'
    study = jaxfilt.load(edited(law, 'file = "table.csv", rows = "2-7", use_columns = [1, 2]', example="molten-iron"))
    assert "d50 of 198" in study.provenance.notes[0]
    assert "Only lines 2-7" in study.provenance.notes[0]


def test_rows_choose_among_the_records_of_an_export(file):
    path = file("Size (um),10,20,40\n" + "Passing (%),0,50,100\nPassing (%),0,0,100\n")
    assert jaxfilt.read_sizes(path, rows=3)["d50"].item() == pytest.approx(np.sqrt(20 * 40) * 1e-6)
    with pytest.raises(InputError, match="--use-columns has no meaning"):
        jaxfilt.read_sizes(path, record=1, use_columns=[1, 2, 3])


def test_a_long_table_is_sorted_into_records_by_any_column_of_labels(file):
    rows = (f"{pit},{line}\n" for pit in "AB" for line in SIEVES.replace("60", "6" * (1 + (pit == "A"))).split())
    path = file("Pit," + HEADER + "".join(rows).replace("B,125,6", "B,125,60"))
    assert jaxfilt.read_sizes(path, record="B")["d50"].item() == pytest.approx(MEDIAN)


@pytest.mark.parametrize(("count", "digits"), [(300, 1), (12_000, 5)])
def test_a_list_of_particles_is_refused_as_one_and_then_weighed(file, count, digits):
    diameters = np.random.default_rng(0).lognormal(np.log(20), 0.4, count).round(digits)
    rows = (f"{number},{diameter},{diameter / 3}\n" for number, diameter in enumerate(diameters, 1))
    path = file("No,Diameter (um),Roundness\n" + "".join(rows))
    with pytest.raises(InputError, match=r"list of particles.*--kind particles"):
        jaxfilt.read_sizes(path)
    sizes = jaxfilt.read_sizes(path, kind="particles")
    ordered = np.sort(diameters)
    median = np.interp(0.5, np.cumsum(ordered**3) / np.sum(ordered**3), ordered)
    assert 1e6 * sizes["d50"].item() == pytest.approx(median, rel=5e-3)
    assert 1e6 * sizes["sauter"].item() == pytest.approx(np.sum(diameters**3) / np.sum(diameters**2), rel=1e-3)
