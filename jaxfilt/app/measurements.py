"""Read an uploaded size distribution, catalogue or bench log, say how it was read, and calibrate the study on it.

The user's choices arrive as text, under keys such as "read sheet" (how to read the file), "holds 2" and "unit 2" (what
the second column is), "test area" (a condition of the test) and "free fine_sticking" (an input to fit).
"""

import re
from collections.abc import Mapping
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

from markupsafe import Markup

from jaxfilt.app import analyses
from jaxfilt.app.files import StudyFiles
from jaxfilt.app.rendering import render, render_reworded
from jaxfilt.calibration import bench, blocking, cake, leaf_study, rig, saving
from jaxfilt.calibration.observed import read_observations
from jaxfilt.calibration.result import Fit
from jaxfilt.calibration.study import fit_study, list_known_columns
from jaxfilt.common.errors import InputError
from jaxfilt.common.variables import Variable
from jaxfilt.io.catalogue_table import read_catalogue
from jaxfilt.io.editing.draft import Draft
from jaxfilt.io.editing.typed import parse_typed
from jaxfilt.io.log import read_log
from jaxfilt.io.sizes.file import read_sizes
from jaxfilt.io.tables.files import read_rows
from jaxfilt.io.tables.measured import ReadOptions
from jaxfilt.models.labels import label_key
from jaxfilt.models.measurements import MEASURED
from jaxfilt.models.stack.spec import StackLayout
from jaxfilt.report import fits, tables
from jaxfilt.report.figures import readings
from jaxfilt.report.sections import Chart, Notes, Part
from jaxfilt.report.values import read_sentences
from jaxfilt.report.wording import Wording
from jaxfilt.study.study import Study

Choices = Mapping[str, str]
PREVIEW_ROWS, PREVIEW_COLUMNS, MOST_PARTS_SHOWN = 8, 12, 50
# The options of each kind of upload, each with its label and with its values or else an example.
TABLE_OPTIONS: dict[str, tuple[str, Any]] = {
    "record": ("Sample or run", "its name or number"),
    "sheet": ("Sheet", "its name"),
    "rows": ("Lines", "such as 2-8,12-"),
    "use_columns": ("Only these columns", "such as 1,3"),
    "decimal": ("Decimal mark", ("point", "comma")),
    "encoding": ("Encoding", "such as cp1252"),
}
SIZE_OPTIONS: dict[str, tuple[str, Any]] = {
    "unit": ("Unit", "such as um, mm or mesh"),
    "kind": ("Shares are", ("passing", "retained", "class", "particles")),
    "by": ("Counted by", ("volume", "mass", "number")),
    "edge": ("Size is the class's", ("lower", "upper", "middle")),
    "size_column": ("Column of sizes", "its number"),
    "column": ("Column of shares", "its number"),
    "classes": ("Most classes", "20"),
}
LOG_OPTIONS = {"start": ("Run starts at", "such as 10 min"), "end": ("Run ends at", "such as 1 h")}
READ_OPTIONS = {"sizes": SIZE_OPTIONS | TABLE_OPTIONS, "catalogue": {}, "log": LOG_OPTIONS | TABLE_OPTIONS}
# What the page calls the command line's options, which the readers' messages name.
FLAG_LABELS = {key: label for key, (label, _) in (SIZE_OPTIONS | TABLE_OPTIONS | LOG_OPTIONS).items()}
FLAG_LABELS |= {"test": "Conditions of the test", "set": "Conditions of the test", "free": "Inputs to fit"}
FLAG_LABELS |= {"sd": "Scatter (SD)", "at": "Profile taken at", "observed": "A change-out"}
FIT_KINDS = {"study": "the study's inputs", "cake": "a cake and its cloth", "blocking": "the blocking laws"}
BENCH_CONDITIONS = {"cake": cake.CONDITIONS, "blocking": blocking.CONDITIONS}
# A logged pressure drop is not that of the clean filter, so the study's labels won't do for a log's quantities.
LOGGED_LABELS = {name: name.replace("_", " ") for name in MEASURED}
# These parts of a study concern the design job. They may name outputs that a flat test sample doesn't have.
JOB_SECTIONS = ("goal", "cases", "tolerances", "correlations", "sweep", "outputs")


class Upload(NamedTuple):
    """An uploaded file: its `kind`, which is a key of `READ_OPTIONS`, and its name in the tab's folder."""

    kind: str
    name: str


class Reading(NamedTuple):
    """How an upload was read. `error` says why it couldn't be, and `columns` what each column of a log holds."""

    preview: list[list[str]]  # the file's first rows, each with its line number in front
    html: Markup = Markup()
    error: str = ""
    columns: Mapping[int, str] = {}


class Calibrated(NamedTuple):
    """A fit, how the page shows it, and the study's `text` with the fitted values, or "" if the fit gives none."""

    fit: Fit
    html: Markup
    text: str


def select_choices(choices: Choices, group: str) -> dict[str, str]:
    """Return the choices of one group, such as "test", that aren't empty, without the group's word in their keys."""
    prefix = f"{group} "
    return {
        key.removeprefix(prefix): text.strip()
        for key, text in choices.items()
        if key.startswith(prefix) and text.strip()
    }


def name_options(message: str, kind: str) -> str:
    """Put the labels of the page's fields in place of the command line's options in a message."""
    labels = FLAG_LABELS | ({"column": "Holds"} if kind == "log" else {})
    message = message.replace("--column size=", "--size-column ") if kind == "sizes" else message

    def name_field(flag: re.Match[str]) -> str:
        label = labels.get(flag[1].replace("-", "_"))
        return f"“{label}”" if label else flag[0]

    return re.sub(r"(?<![\w-])--([a-z]+(?:-[a-z]+)?)\b", name_field, message)


def parse_size_options(choices: Choices) -> dict[str, Any]:
    """Return the user's options for reading a size distribution, as a study file's `sizes` table holds them."""
    options = select_choices(choices, "read")
    return {key: parse_typed(text) if text.isdecimal() and key != "sheet" else text for key, text in options.items()}


def list_log_quantities(study: Study | None, fit_kind: str) -> dict[str, Variable]:
    """Return the quantities that the columns of a bench log may hold, for one of the `FIT_KINDS`."""
    if fit_kind != "study":
        return {name: MEASURED[name] for name in bench.LOGGED}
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


def read_upload(upload: Upload, files: StudyFiles, choices: Choices, study: Study | None, wording: Wording) -> Reading:
    """Read an upload with the user's options, and describe how it was read or why it couldn't be."""
    path, options = files.folder / upload.name, select_choices(choices, "read")
    preview: list[list[str]] = []
    columns: dict[int, str] = {}
    try:
        with read_rows(path, [], options.get("encoding"), options.get("sheet")) as rows:
            preview = [[str(line), *cells[:PREVIEW_COLUMNS]] for line, cells in islice(rows, PREVIEW_ROWS)]
        if upload.kind == "sizes":
            parts = _describe_sizes(path, choices)
        elif upload.kind == "catalogue":
            parts = _describe_catalogue(path)
        else:
            parts, columns = _describe_log(path, choices, study)
    except InputError as error:
        message = files.hide_folder(str(error)).removeprefix(f"{upload.name}: ")
        return Reading(preview, error=name_options(message, upload.kind))
    return Reading(preview, _render(parts, upload.kind, files, wording, "reading"), columns=columns)


def _render(parts: list[Part], kind: str, files: StudyFiles, wording: Wording, salt: str) -> Markup:
    """Render the parts that describe a file or a fit, with their notes in the page's terms."""
    wording, shown = wording.with_labels(LOGGED_LABELS), []
    for part in parts:
        if isinstance(part, Notes):
            part = part._replace(
                texts=[name_options(wording.reword(files.hide_folder(text)), kind) for text in part.texts]
            )
        shown.append(part)
    return render_reworded(shown, wording, salt)


def _describe_sizes(path: Path, choices: Choices) -> list[Part]:
    sizes = read_sizes(path, **parse_size_options(choices))
    return [
        Notes("Warnings", read_sentences(sizes), is_warning=True),
        Notes("How it was read", read_sentences(sizes, "notes")),
        tables.tabulate_values(sizes, "By volume", fits.SIZE_STATISTICS),
    ]


def _describe_catalogue(path: Path) -> list[Part]:
    layout = StackLayout()
    notes: list[str] = []
    catalogue = read_catalogue(path.name, path.parent, layout, notes)
    table = fits.tabulate_parts(catalogue.names[:MOST_PARTS_SHOWN], catalogue.columns, layout.sections["stage"])
    header = ("part", *(label_key(key) for key in catalogue.columns))
    return [
        Notes("How it was read", [f"It has {len(catalogue.names):,} parts.", *notes]),
        table._replace(header=header),
    ]


def _describe_log(path: Path, choices: Choices, study: Study | None) -> tuple[list[Part], dict[int, str]]:
    """Describe a bench log's columns, and return the quantity in each column too, by the column's number."""
    quantities = list_log_quantities(study, choices.get("fit", "study"))
    log = read_log(path, quantities, parse_log_options(choices), one_run=False)
    assert log.file is not None
    columns = {heading.at + 1: name for name, heading in log.file.headings.items()}
    table = fits.tabulate_readings(log.columns, quantities)
    return [Notes("How it was read", log.notes), table], columns


def fit_log(upload: Upload, files: StudyFiles, choices: Choices, study: Study, wording: Wording) -> Calibrated:
    """Fit the study's inputs, a cake or the blocking laws to a bench log, under the test's own conditions."""
    kind, path = choices.get("fit", "study"), files.folder / upload.name
    conditions, options = select_choices(choices, f"test {kind}"), parse_log_options(choices)
    calibration = None
    if kind == "study":
        if not select_choices(choices, "free"):
            raise InputError("tick the inputs to fit, under “Inputs to fit”.")
        test_study = _build_test_study(study, files, conditions)
        fit = fit_study(test_study, [path], [*select_choices(choices, "free")], options, choices.get("at") or None)
        fit.warnings.extend(rig.warn_of_differences(study, test_study, conditions, fit))
        calibration = saving.Calibration(
            study, rig.collect_fitted_values(test_study, fit), [*fit.parameters], [path.name]
        )
    elif kind == "cake":
        fit = cake.cake_fit(path, conditions, options, bare_is_si=False)
        calibration = leaf_study.with_cake(study, fit, [path.name])
    else:
        fit = blocking.blocking_fit(path, conditions, options, bare_is_si=False)
    return _describe_fit("fit", fit, calibration, files, wording)


def fit_change_out(files: StudyFiles, choices: Choices, study: Study, wording: Wording) -> Calibrated:
    """Calibrate the study on what was observed when filters of its own design were changed."""
    observed = {name: text.split(";") for name, text in select_choices(choices, "observed").items()}
    if not observed:
        raise InputError("type the life that the filter reached, or the dirt that it held.")
    fit = fit_study(study, [read_observations(study, observed, bare_is_si=False)], [], ReadOptions())
    return _describe_fit(
        "change_out",
        fit,
        saving.Calibration(study, rig.collect_fitted_values(study, fit), [*fit.parameters], []),
        files,
        wording,
    )


def _build_test_study(study: Study, files: StudyFiles, conditions: Mapping[str, str]) -> Study:
    """Return the study of a bench test, which is the design's with the test's `conditions` and with no goal."""
    draft = Draft(study.provenance.text, files.folder)
    for section in JOB_SECTIONS:
        draft.drop(section)
    return analyses.read_study(draft.text, study.provenance.name, files, conditions)


def _describe_fit(
    job: str, fit: Fit, calibration: saving.Calibration | None, files: StudyFiles, wording: Wording
) -> Calibrated:
    """Render the fit of the named `job`. If it calibrates the study, store it among the study's files."""
    text = ""
    if calibration is not None:
        text = saving.save(fit, calibration, files.folder, force=False)["study"].read_text(encoding="utf-8")
    summary: list[Part] = [*fits.tabulate_fit(fit.dataset), Notes("Warnings", fit.warnings, is_warning=True)]
    caption = "Readings, fitted curves and residuals. A trend in the residuals means that the model doesn't suit."
    figure: list[Part] = [Chart(caption, readings.make_panels(fit.dataset)), Notes("Notes", fit.notes)]
    html = render(
        "fit_result",
        job=job if text else "",
        tables=_render(summary, "log", files, wording, job),
        figure=_render(figure, "log", files, wording, job),
    )
    return Calibrated(fit, html, text)
