"""The files that the page offers: the study, the report, the sizing sheet, the tables and the netCDF results."""

import io
import tempfile
import zipfile
from pathlib import Path
from typing import NamedTuple

from jaxfilt.app.analyses import Answer
from jaxfilt.app.rendering import PHRASES_ON_PAPER
from jaxfilt.app.workbench import Workbench
from jaxfilt.common import storage
from jaxfilt.common.errors import InputError
from jaxfilt.report import spreadsheets
from jaxfilt.report.folder import Results
from jaxfilt.report.page import render_page
from jaxfilt.report.sizing_sheet import render_sizing_sheet

# The jobs whose results can be downloaded, with what the page calls them.
RESULTS = {
    "design": "Your design",
    "optimum": "Best design",
    "sensitivity": "What matters",
    "sweep": "Sweep",
    "ranking": "Ranking",
}


class Download(NamedTuple):
    """A file's name and contents."""

    name: str
    data: bytes


def list_answers(bench: Workbench) -> dict[str, Answer]:
    """Return the results that are up to date, by their jobs' names."""
    return {name: answer for name in RESULTS if (answer := bench.jobs[name].current) is not None}


def make_download(bench: Workbench, kind: str, job: str) -> Download:
    """Make one `kind` of file from a job's result, and refuse if that result is out of date."""
    name, answers = bench.version.name, list_answers(bench)
    if kind == "study":
        return _pack_study(bench)
    if kind == "tables" and answers:
        return Download(f"{name}.xlsx", _write_tables(bench, answers))
    if kind == "report" and job == "report" and bench.report.current:
        return Download(f"{name}-report.html", bench.report.current)
    if job not in answers:
        raise InputError("That result is out of date. Wait for the new one, and try again.")
    dataset = answers[job].stored
    if kind == "sheet" and job in ("design", "optimum"):
        return Download(
            f"{name}-{job}-sheet.html",
            render_sizing_sheet(dataset, bench.parsed.wording.with_phrases(PHRASES_ON_PAPER)).encode(),
        )
    if kind == "report" and job == "design":
        fits = {"fit": list(answers[job].study.provenance.fits)}
        return Download(
            f"{name}-design-report.html", render_page(Results(dataset, {"simulation": [dataset]} | fits, [])).encode()
        )
    if kind == "netcdf":
        with tempfile.TemporaryDirectory() as folder:
            storage.save(dataset, Path(folder, "result.nc"))
            return Download(f"{name}-{job}.nc", Path(folder, "result.nc").read_bytes())
    raise InputError("There is no such download.")


def _pack_study(bench: Workbench) -> Download:
    """Return the study's file, or a zip archive of it and of the files that it names, if there are any."""
    text, name = bench.version
    named_files = bench.files.list_named(text)
    if not named_files:
        return Download(f"{name}.toml", text.encode())
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr(f"{name}.toml", text)
        for path in named_files:
            archive.write(path, path.name)
    return Download(f"{name}.zip", packed.getvalue())


def _write_tables(bench: Workbench, answers: dict[str, Answer]) -> bytes:
    """Return a workbook with a sheet for each result that is up to date, and for each pinned design."""
    results = {RESULTS[job]: answer.dataset for job, answer in answers.items()}
    results |= {pinned.label: pinned.answer.dataset for pinned in bench.pins}
    workbook = io.BytesIO()
    spreadsheets.write_sheets(
        {title: spreadsheets.tabulate_result(result) for title, result in results.items()}, workbook
    )
    return workbook.getvalue()
