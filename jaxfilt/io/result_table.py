"""A table of runs, with a column for each factor and each output, from netCDF, text or a workbook."""

from collections.abc import Collection, Iterator
from contextlib import contextmanager
from itertools import compress
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from jaxfilt.common.errors import InputError, quoted
from jaxfilt.common.storage import engine_for
from jaxfilt.io.tables.cells import NUMBER, Row
from jaxfilt.io.tables.measured import ReadOptions, all_rows
from jaxfilt.io.tables.numbers import Notation


@contextmanager
def opened_results(
    path: Path, outputs: Collection[str], factors: Collection[str] | None
) -> Iterator[tuple[Any, list[str]]]:
    """The table, and notes on how it was read. Among the `outputs`, a cell that is no number is a run that failed."""
    notes: list[str] = []
    if path.suffix.lower() != ".nc":
        yield _columns(all_rows(path, ReadOptions(), notes), outputs, factors, notes), notes
        return
    try:
        dataset = xr.open_dataset(path.absolute(), engine=engine_for(path), decode_timedelta=False)
    except (OSError, ValueError) as error:
        raise InputError(f"it can't be read ({getattr(error, 'strerror', None) or error}). Check the path.") from None
    with dataset:
        yield dataset, notes


def _columns(
    rows: list[Row], outputs: Collection[str], factors: Collection[str] | None, notes: list[str]
) -> dict[str, np.ndarray]:
    is_remark = [len(row.cells) == 1 and not NUMBER.fullmatch(row.cells[0]) for row in rows]
    if lines := [row.line for row in compress(rows, is_remark)]:
        notes.append(f"{len(lines):,} lines with only one text, from line {lines[0]}, are left out.")
    header, *body = [row for row, left in zip(rows, is_remark, strict=True) if not left] or [Row(0, [])]
    if len({*header.cells}) < len(header.cells) or any(len(row.cells) > len(header.cells) for row in body):
        raise InputError("each column needs a heading of its own, in the first row. Mend the header.")
    notation, columns = Notation(cell for row in body[:1000] for cell in row.cells), {}
    for at, name in ((at, name) for at, name in enumerate(header.cells) if name):
        cells = [(row.line, row.cell(at)) for row in body]
        words = [(line, cell) for line, cell in cells if not NUMBER.fullmatch(cell)]
        is_unused = factors is not None and name not in factors
        if name not in outputs and (is_unused or len(words) > len(cells) / 2):
            columns[name] = np.array([cell for _, cell in cells], str)
            continue
        for line, cell in words if name not in outputs else ():
            raise InputError(f"line {line}: {name} = {quoted(cell)} must be a number like the rest. Mend the cell.")
        columns[name] = np.array(
            [notation.number(name, *each) if NUMBER.fullmatch(each[1]) else np.nan for each in cells]
        )
    return columns
