"""The report of a folder's stored results. Nothing is computed, so JAX isn't even imported."""

import os
from collections.abc import Mapping
from pathlib import Path

import xarray as xr

from jaxfilt.common import storage
from jaxfilt.common.errors import InputError

REPORT = "report.html"
OUR_MARK = '<meta name="generator" content="jaxfilt'


def claim_report(path: Path, force: bool) -> None:
    """Refuse to replace a file that is not one of our reports, which can always be made again."""
    if path.is_dir():
        raise InputError(f"{path} is a folder, where the report should go. Move it.")
    if path.exists() and not force:
        with path.open(encoding="utf-8", errors="replace") as page:
            if OUR_MARK not in page.read(4096):
                raise InputError(f"{path} is not a report of jaxfilt's. Move it, or use --force to replace it.")


def write_report(results: str | os.PathLike[str], *, force: bool = False) -> Path:
    """Write the report of stored results, without computing again.

    Parameters
    ----------
    results
        A folder, whose report is ``report.html``. Or one result's file, for a report of that variation on the study
        under the file's name.
    force
        Whether to replace a file that is not a report.

    Returns
    -------
    pathlib.Path
        That of the report.

    Examples
    --------
    >>> from jaxfilt import Factor, Study, sweep
    >>> _ = sweep(Study(lambda x: {"y": x["a"] ** 2}, {"a": Factor(0, 1)}), out="square")
    >>> write_report("square").name
    'report.html'
    """
    return report_of(Path(results).absolute(), force, {})


def report_of(given: Path, force: bool, at_hand: Mapping[str, xr.Dataset]) -> Path:
    """The same, where some of the files need not be read again."""
    from jaxfilt.report.folder import read_results
    from jaxfilt.report.page import page

    found = read_results(given, at_hand)
    path = given / REPORT if given.is_dir() else given.with_suffix(".html")
    claim_report(path, force)
    with storage.replacing(path, f".{os.getpid()}") as temporary:
        temporary.write_text(page(found), encoding="utf-8", errors="replace")
    return path
