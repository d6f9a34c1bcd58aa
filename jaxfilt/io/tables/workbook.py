"""The rows of one sheet of a workbook: xlsx, xls or ods."""

import datetime
import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

from jaxfilt.common.errors import InputError, OptionNeeded, require_known
from jaxfilt.io.tables.cells import OPENING, RawRows, Stored

MOST_UNPACKED, MOST_SHEET_ROWS = 200_000_000, 1_048_576
LITERALS = re.compile(r'"[^"]*"|\\.')  # in a number format, where a percent sign is mere text


Sheets = dict[str, Callable[[], Iterator[list[str]]]]  # by title, each with a way to go through its rows


@contextmanager
def opened(path: Path) -> Iterator[Sheets]:
    """With the formulas' values. Only openpyxl tells which cells are shown in per cent, so it tries first."""
    import openpyxl
    from python_calamine import load_workbook

    with path.open("rb") as file, warnings.catch_warnings(), ExitStack() as stack:
        warnings.simplefilter("ignore", UserWarning)  # of styles and extensions that it doesn't keep
        with _refusing_damage():
            is_packed = zipfile.is_zipfile(file) and path.read_bytes()[:2] == b"PK"
            parts = zipfile.ZipFile(file).infolist() if is_packed else []
            if sum(part.file_size for part in parts) > MOST_UNPACKED:
                raise InputError(f"the workbook unpacks to over {MOST_UNPACKED // 10**6} MB. Save the sheet as CSV.")
            try:
                book = stack.enter_context(closing(openpyxl.load_workbook(file, read_only=True, data_only=True)))
                sheets: Sheets = {sheet.title: partial(_formatted_rows, sheet) for sheet in book.worksheets}
            except Exception:  # it is of another kind, or has styles that openpyxl can't read
                other = load_workbook(io.BytesIO(path.read_bytes()))
                sheets = {title: partial(_plain_rows, other, title) for title in other.sheet_names}
        yield sheets


def _formatted_rows(sheet: Any) -> Iterator[list[str]]:
    sheet.reset_dimensions()  # what a file says of its own size may be wrong
    return ([_text(cell.value, cell.number_format) for cell in row] for row in sheet.iter_rows(max_row=None))


def _plain_rows(book: Any, title: str) -> Iterator[list[str]]:
    return ([*map(_text, row)] for row in book.get_sheet_by_name(title).to_python(skip_empty_area=False))


def rows(sheets: Sheets, asked: str | int | None) -> RawRows:
    """Those of the sheet that is asked for, or of the only one with a table."""
    with _refusing_damage():
        opening = {title: [cell for row in islice(each(), OPENING) for cell in row] for title, each in sheets.items()}
        used = [title for title, cells in opening.items() if any(isinstance(cell, Stored) for cell in cells)]
        used = used or [title for title, cells in opening.items() if any(cells)]
        if asked is not None:
            require_known(str(asked), used, "sheet")
        elif len(used) > 1:
            raise OptionNeeded(
                f"the workbook has tables on several sheets: {', '.join(used)}. Keep one, or choose it with --sheet."
            )
        for line, row in enumerate(sheets[used[0] if asked is None else str(asked)]() if used else (), 1):
            if line > MOST_SHEET_ROWS:
                raise InputError(f"the sheet has over {MOST_SHEET_ROWS:,} rows. Save it as CSV.")
            yield line, row


@contextmanager
def _refusing_damage() -> Iterator[None]:
    try:
        yield
    except (InputError, GeneratorExit, KeyboardInterrupt):
        raise
    except BaseException:  # a damaged archive fails in many ways, and calamine's panics are no Exception
        raise InputError(
            "this is no xlsx workbook that can be read, nor xls or ods. Save it again, or as CSV."
        ) from None


def _text(value: Any, number_format: str | None = None) -> str:
    if value is None:
        return ""
    if type(value) in (int, float):  # which a bool is not
        shows_percent = "%" in LITERALS.sub("", number_format or "")
        return Stored(f"{100 * value:.15g}%" if shows_percent else repr(value).removesuffix(".0"))
    if isinstance(value, datetime.timedelta):
        hours, seconds = divmod(value.total_seconds(), 3600)
        return f"{hours:.0f}:{seconds // 60:02.0f}:{seconds % 60:09.6f}"
    return value.isoformat() if hasattr(value, "isoformat") else str(value)
