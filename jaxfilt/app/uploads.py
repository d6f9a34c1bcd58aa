"""Read an uploaded size distribution, catalogue or bench log with the user's options, and say how it was read.

The user's choices arrive as text. Their keys are like "read sheet" for an option of the reader, and like "holds 2" and
"unit 2" for what the second column is.
"""

import re
import tempfile
from collections.abc import Mapping
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

from markupsafe import Markup

from jaxfilt.app.files import StudyFiles
from jaxfilt.app.rendering import render_reworded
from jaxfilt.calibration.bench import LOGGED
from jaxfilt.calibration.study import list_known_columns
from jaxfilt.common.errors import InputError, quote_value
from jaxfilt.common.variables import Variable
from jaxfilt.io.catalogue_headings import LEFT_OUT, Meaning, join_unit_row, propose_meaning, write_catalogue
from jaxfilt.io.catalogue_table import list_catalogue_columns, read_catalogue
from jaxfilt.io.editing.typed import parse_typed
from jaxfilt.io.log import read_log
from jaxfilt.io.sizes.file import read_sizes
from jaxfilt.io.tables.files import read_rows
from jaxfilt.io.tables.inputs import find_header_index
from jaxfilt.io.tables.measured import ReadOptions, all_rows
from jaxfilt.models.labels import label_key
from jaxfilt.models.measurements import MEASURED
from jaxfilt.models.stack.catalogue import Catalogue
from jaxfilt.models.stack.spec import StackLayout
from jaxfilt.report import fits, tables
from jaxfilt.report.sections import Notes, Part
from jaxfilt.report.values import read_sentences
from jaxfilt.report.wording import Wording
from jaxfilt.study.study import Study

Choices = Mapping[str, str]
PREVIEW_ROWS, PREVIEW_COLUMNS, MOST_PARTS_SHOWN = 8, 40, 50
# The options of each kind of upload, each with its label, and with an example or else the labels of its values.
SHEET_OPTIONS: dict[str, tuple[str, Any]] = {"sheet": ("Sheet", "its name"), "encoding": ("Encoding", "such as cp1252")}
TABLE_OPTIONS: dict[str, tuple[str, Any]] = {
    "record": ("Sample or run", "its name or number"),
    "rows": ("Lines", "such as 2-8,12-"),
    "use_columns": ("Only these columns", "such as 1,3"),
    "decimal": ("Decimal mark", {"point": "point", "comma": "comma"}),
    **SHEET_OPTIONS,
}
SHARE_KINDS = {"passing": "passing, cumulative", "retained": "retained, cumulative", "class": "per class"}
SIZE_OPTIONS: dict[str, tuple[str, Any]] = {
    "unit": ("Unit", "such as um, mm or mesh"),
    "kind": ("Kind of share", SHARE_KINDS | {"particles": "none: a row per particle"}),
    "by": ("Counted by", {"volume": "volume", "mass": "mass", "number": "number"}),
    "edge": ("A listed size is", {"lower": "a class's lower edge", "upper": "its upper edge", "middle": "its middle"}),
    "size_column": ("Column of sizes", "its number"),
    "column": ("Column of shares", "its number"),
    "classes": ("Most classes", "20"),
}
LOG_OPTIONS = {"start": ("Run starts at", "such as 10 min"), "end": ("Run ends at", "such as 1 h")}
READ_OPTIONS = {"sizes": SIZE_OPTIONS | TABLE_OPTIONS, "catalogue": SHEET_OPTIONS, "log": LOG_OPTIONS | TABLE_OPTIONS}
# What the page calls the command line's options, which the readers' messages name.
FLAG_LABELS = {key: label for key, (label, _) in (SIZE_OPTIONS | TABLE_OPTIONS | LOG_OPTIONS).items()}
FLAG_LABELS |= {"test": "Conditions of the test", "set": "Conditions of the test", "free": "Inputs to fit"}
FLAG_LABELS |= {"sd": "Scatter (SD)", "at": "Profile taken at", "observed": "Calibrate on a change-out"}
# Matches an option and any value after it. A small word such as "or" is no value, but goes on with the sentence.
FLAG = re.compile(
    r"(?<![\w-])--(?P<key>[a-z]+(?:-[a-z]+)?)\b"
    r"(?: (?!(?:to|and|or|if|in|is|has|for|as|with|needs?|at|takes|goes|names)\b)"
    r'(?P<value>"[^"]*"|[\w=:,-]*[\w-]))?'
)
# A logged pressure drop is not that of the clean filter, so the study's labels won't do for a log's quantities.
LOGGED_LABELS = {name: name.replace("_", " ") for name in MEASURED}


class Upload(NamedTuple):
    """An uploaded file: its `kind`, which is a key of `READ_OPTIONS`, and its name in the tab's folder."""

    kind: str
    name: str


class UploadReading(NamedTuple):
    """How an upload was read, or the `error` that says why it couldn't be."""

    preview: list[list[str]]  # the file's first rows, each with its line number in front
    columns: Mapping[int, str]  # what each column of a log or a catalogue was found to hold, by its number
    html: Markup = Markup()
    error: str = ""
    file: str = ""  # the file for the study to name, which for a catalogue may be a copy with other headings

    @property
    def widest_row(self) -> list[str]:
        """The first of the preview's rows that has every column, which is usually the header."""
        return max(self.preview, key=len, default=[])


def select_choices(choices: Choices, group: str) -> dict[str, str]:
    """Return the choices of one group, such as "read", that aren't empty, without the group's word in their keys."""
    selected = {}
    for key, text in choices.items():
        if key.startswith(f"{group} ") and text.strip():
            selected[key.removeprefix(f"{group} ")] = text.strip()
    return selected


def name_options(message: str, kind: str) -> str:
    """Put the labels of the page's fields in place of the command line's options, in a message about an upload."""
    labels = FLAG_LABELS | ({"column": "Holds"} if kind == "log" else {})
    message = re.sub(r'Give it in the form --set "[^"]*"', "Type it under --set", message)
    if kind == "sizes":
        message = message.replace("--column size=", "--size-column ")

    def name_field(flag: re.Match[str]) -> str:
        label = labels.get(flag["key"].replace("-", "_"))
        if label is None:
            return flag[0]
        if flag["value"] is None:
            return f"“{label}”"
        quantity, _, value = flag["value"].strip('"').rpartition("=")
        return f"“{label}” = {value}" + (f" (for {quantity})" if quantity else "")

    return FLAG.sub(name_field, message)


def render_notes(parts: list[Part], kind: str, files: StudyFiles, wording: Wording, salt: str) -> Markup:
    """Render the parts that describe a file or a fit to it, with their notes in the page's terms."""
    wording = wording.with_labels(LOGGED_LABELS)
    shown = []
    for part in parts:
        if isinstance(part, Notes):
            texts = [wording.reword(files.hide_folder(text)) for text in part.texts]
            part = part._replace(texts=[name_options(text, kind) for text in texts])
        shown.append(part)
    return render_reworded(shown, wording, salt)


def parse_size_options(choices: Choices) -> dict[str, Any]:
    """Return the user's options for reading a size distribution, as a study file's `sizes` table holds them."""
    options = select_choices(choices, "read")
    return {key: parse_typed(text) if text.isdecimal() and key != "sheet" else text for key, text in options.items()}


def list_log_quantities(study: Study | None, fit_kind: str) -> dict[str, Variable]:
    """Return the quantities that a bench log's columns may hold, for a fit to the "study" or for any other."""
    if fit_kind != "study":
        return {name: MEASURED[name] for name in LOGGED}
    return dict(MEASURED) if study is None else list_known_columns(study)


def parse_log_options(choices: Choices) -> ReadOptions:
    """Return the user's options for reading a bench log."""
    holds = select_choices(choices, "holds")
    by_quantity: dict[str, dict[str, str]] = {"unit": {}, "sd": {}}
    for group, values in by_quantity.items():
        for column, text in select_choices(choices, group).items():
            if column not in holds:
                raise InputError(f"say what column {column} holds, so that {text} can apply to it.")
            values[holds[column]] = text
    if len(set(holds.values())) < len(holds):
        raise InputError("two columns are said to hold the same quantity. Choose one.")
    columns = {quantity: column for column, quantity in holds.items()}
    options: dict[str, Any] = select_choices(choices, "read")
    return ReadOptions(columns=columns, units=by_quantity["unit"], sd=by_quantity["sd"] or None, **options)


def read_upload(
    upload: Upload, files: StudyFiles, choices: Choices, study: Study | None, wording: Wording
) -> UploadReading:
    """Read an upload with the user's options, and describe how it was read or why it couldn't be."""
    path, options = files.folder / upload.name, select_choices(choices, "read")
    preview: list[list[str]] = []
    columns: dict[int, str] = {}
    file = upload.name
    try:
        with read_rows(path, [], options.get("encoding"), options.get("sheet")) as rows:
            preview = [[str(line), *cells[:PREVIEW_COLUMNS]] for line, cells in islice(rows, PREVIEW_ROWS)]
        if upload.kind == "sizes":
            parts = _describe_sizes(path, choices)
        elif upload.kind == "catalogue":
            file, parts = _describe_catalogue(path, choices, files, columns)
        else:
            parts = _describe_log(path, choices, study, columns)
    except InputError as error:
        message = re.sub(r'^catalogue "[^"]*": ', "", files.hide_folder(str(error)).removeprefix(f"{upload.name}: "))
        return UploadReading(preview, columns, error=name_options(message, upload.kind))
    return UploadReading(preview, columns, render_notes(parts, upload.kind, files, wording, "reading"), file=file)


def _describe_sizes(path: Path, choices: Choices) -> list[Part]:
    sizes = read_sizes(path, **parse_size_options(choices))
    return [
        Notes("Warnings", read_sentences(sizes), is_warning=True),
        Notes("How it was read", read_sentences(sizes, "notes")),
        tables.tabulate_values(sizes, "By volume", fits.SIZE_STATISTICS),
    ]


def _describe_log(path: Path, choices: Choices, study: Study | None, columns: dict[int, str]) -> list[Part]:
    """Describe a bench log, and add what each of its columns holds to `columns`."""
    quantities = list_log_quantities(study, choices.get("fit", "study"))
    log = read_log(path, quantities, parse_log_options(choices), one_run=False)
    assert log.file is not None
    columns |= {heading.at + 1: name for name, heading in log.file.headings.items()}
    return [Notes("How it was read", log.notes), fits.tabulate_readings(log.columns, quantities)]


def _describe_catalogue(
    path: Path, choices: Choices, files: StudyFiles, columns: dict[int, str]
) -> tuple[str, list[Part]]:
    """Read a list of parts, and return the name of its file as a catalogue, with a description.

    What each column's heading suggests is added to `columns`, even if the list can't be read.
    """
    layout, options = StackLayout(), select_choices(choices, "read")
    variables = list_catalogue_columns(layout)
    notes: list[str] = []
    rows = all_rows(path, ReadOptions(sheet=options.get("sheet"), encoding=options.get("encoding")), notes)
    if not rows:
        raise InputError("the file is empty. Give a header, then a row for each part.")
    rows = join_unit_row(rows[find_header_index(rows, variables) :], notes)
    meanings = []
    for number, heading in enumerate(rows[0].cells, 1):
        is_empty = not any(row.cell(number - 1) for row in rows)
        proposed = Meaning(LEFT_OUT) if is_empty else propose_meaning(heading, variables)
        columns[number] = proposed.key
        key = choices.get(f"holds {number}") or proposed.key
        unit = choices.get(f"unit {number}", "").strip() or proposed.unit
        meanings.append(Meaning(key, "" if key in ("name", "part_price") else unit))
    _check_meanings(meanings, rows[0].cells, variables)
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, f"{path.stem}-catalogue.csv")
        write_catalogue(rows, meanings, copy)
        catalogue = read_catalogue(copy.name, copy.parent, layout, notes)
        file = path.name if _reads_as(catalogue, path, layout) else files.add(copy, copy.name)
    table = fits.tabulate_parts(catalogue.names[:MOST_PARTS_SHOWN], catalogue.columns, variables)
    notes.insert(0, f"it has {len(catalogue.names):,} parts. Check above that each column holds what is shown.")
    header = ("part", *map(label_key, catalogue.columns))
    return file, [Notes("How it was read", notes), table._replace(header=header)]


def _reads_as(catalogue: Catalogue, path: Path, layout: StackLayout) -> bool:
    """Tell whether a file gives this catalogue as it stands, so that a study needs no copy with other headings."""
    try:
        return read_catalogue(path.name, path.parent, layout, []) == catalogue
    except InputError:
        return False


def _check_meanings(meanings: list[Meaning], headings: list[str], variables: Mapping[str, Variable]) -> None:
    """Ask, in one message, for all that is still unknown of a list's columns."""
    questions = []
    for number, ((key, unit), heading) in enumerate(zip(meanings, headings, strict=True), 1):
        if not key:
            questions.append(f"Say what column {number}, {quote_value(heading)}, holds, or leave it out.")
        elif key in variables and variables[key].unit not in ("", "1") and not unit:
            questions.append(f"Give the unit of column {number}, {quote_value(heading)}.")
    if "name" not in [key for key, _ in meanings]:
        questions.append("Say which column holds the part's name.")
    if questions:
        raise InputError(" ".join(questions))
