"""The rows of a text file or a workbook."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from jaxfilt.common.diagnostics import Diagnostic
from jaxfilt.common.errors import InputError
from jaxfilt.io import text
from jaxfilt.io.tables import delimited, workbook
from jaxfilt.io.tables.cells import RawRows, Row, Stored

MOST_COLUMNS = 4096
FULL_WIDTH = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}
WORKBOOK, OLD_WORKBOOK = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"  # their first bytes


@contextmanager
def rows_of(
    path: Path, notes: list[str], encoding: str | None = None, sheet: str | int | None = None
) -> Iterator[Iterator[Row]]:
    """A file's rows, read as they are needed. What had to be assumed is added to `notes`."""
    start = text.first_bytes(path)
    if start.startswith((WORKBOOK, OLD_WORKBOOK)):
        notes += [Diagnostic("reading", "", "--encoding has no meaning for a workbook.")] * bool(encoding)
        with workbook.opened(path) as sheets:
            yield _tidied(workbook.rows(sheets, sheet))
    elif sheet is not None:
        raise InputError("sheet has no meaning for a text file. Leave it out.")
    else:
        with text.opened(path, notes, encoding) as file:
            yield _tidied(delimited.rows(file))


def _tidied(rows: RawRows) -> Iterator[Row]:
    for line, raw in rows:
        cells = [cell if isinstance(cell, Stored) else _trimmed(cell) for cell in raw]
        while cells and not cells[-1]:
            cells.pop()
        if len(cells) > MOST_COLUMNS:
            raise InputError(f"line {line} has over {MOST_COLUMNS:,} columns. Keep those that matter.")
        if cells:
            yield Row(line, cells)


def _trimmed(cell: str) -> str:
    """With single blanks, and with the full-width digits and signs of East Asian keyboards as plain ones."""
    plain = cell if cell.isascii() else cell.translate(FULL_WIDTH)
    return " ".join(plain.strip("\x00\x1a\ufeff").split())
