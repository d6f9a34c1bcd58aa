"""Export a result as one table, in CSV or in an Excel workbook. A user's text never becomes a formula."""

import csv
import math
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import BinaryIO, NamedTuple

import numpy as np
import xarray as xr

from jaxfilt.common.errors import InputError
from jaxfilt.report import summaries
from jaxfilt.report.values import choose_display, get_meaning, read_list

Cell = str | float | None
MAX_ROWS = 1_000_000  # just under the number of rows that an Excel sheet can hold
MAX_COLUMNS = 16_384  # the number of columns that an Excel sheet can hold
FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
# A workbook is XML, which can't hold these characters.
CONTROL_CHARACTERS = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


class Spreadsheet(NamedTuple):
    """A header, and rows of cells."""

    header: list[str]
    rows: list[list[Cell]]

    @property
    def lines(self) -> list[Sequence[Cell]]:
        """The header, followed by the rows."""
        return [self.header, *self.rows]


def tabulate_result(result: xr.Dataset) -> Spreadsheet:
    """Return a result's main table. Numbers are in the units that its report shows, which the header names."""
    kind = result.attrs.get("kind")
    if kind in ("simulation", "optimum"):
        return _tabulate_design(result)
    if kind == "sensitivity":
        return _tabulate_sensitivities(result)
    return _tabulate_many_designs(result)


def _tabulate_many_designs(result: xr.Dataset) -> Spreadsheet:
    """Return a row for each design in a result, with the factors and the goal's outputs in the first columns.

    An array has a column for each element, after all the single values.
    """
    kind = result.attrs.get("kind")
    dims = {"sweep": "best_rank", "pareto": "point", "region": "design"}
    dim = str(result.attrs.get("scanned") or dims.get(str(kind)))
    if dim not in result.dims:
        raise InputError("this result has no table to export. Give a design, a ranking, a scan, a front or a sweep.")
    if result.sizes[dim] > MAX_ROWS:
        raise InputError(f"the table has over {MAX_ROWS:,} rows, more than a spreadsheet holds. Use the netCDF file.")
    columns: dict[str, list[Cell]] = {}
    if kind == "ranking":
        columns["rank"] = [rank if is_met else None for rank, is_met in enumerate(result["feasible"].values, 1)]
    first_names = (dim, *read_list(result, "factors"), *read_list(result, "goal_outputs"))
    leading = [name for name in first_names if name in result.variables]
    element_columns: dict[str, list[Cell]] = {}
    for name in dict.fromkeys([*leading, *map(str, result.variables)]):
        shown_name = name.removeprefix("best_") if kind == "sweep" else name
        if result[name].dims == (dim,):
            columns[_format_heading(shown_name, result[name])] = _to_cells(result[name])
        elif result[name].dims[:2] == (dim, f"{shown_name}_index"):
            element_columns |= _split_into_elements(shown_name, result[name])
        if kind == "ranking" and name == dim:
            columns["verdict"] = list(summaries.list_verdicts(result))
    columns |= element_columns
    return Spreadsheet(list(columns), [list(row) for row in zip(*columns.values(), strict=True)])


def _split_into_elements(name: str, values: xr.DataArray) -> dict[str, list[Cell]]:
    """Return a spreadsheet column for each element of an array input or output, keyed by the column's heading.

    The first axis of `values` runs over the designs, so each column has one cell for each design.
    """
    labels, cells = _label_elements(name, values.shape[1:]), _to_cells(values)
    unit = _format_heading("", values)
    return {label + unit: cells[index :: len(labels)] for index, label in enumerate(labels)}


def _label_elements(name: str, shape: tuple[int, ...]) -> list[str]:
    """Name each element of an array, counting from 1, as in "stress 2" or "stress 2 3". A scalar keeps its name."""
    labels = []
    for element in np.ndindex(shape):
        labels.append(" ".join([name, *(str(index + 1) for index in element)]))
    return labels


def _format_heading(name: str, values: xr.DataArray) -> str:
    """Return a column's heading: its name, and any unit in square brackets."""
    unit = choose_display(values).shown
    return f"{name} [{unit}]" if unit else name


def _to_cells(values: xr.DataArray) -> list[Cell]:
    """Convert an array to cells: "yes" or "no", text, or numbers in the display unit, rounded to 12 digits."""
    if values.dtype.kind == "b":
        return ["yes" if value else "no" for value in np.ravel(values)]
    if values.dtype.kind not in "iuf":
        return [str(value) for value in np.ravel(values)]
    return [float(f"{value:.12g}") for value in np.ravel(choose_display(values).to_shown(values.values))]


def _tabulate_design(design: xr.Dataset) -> Spreadsheet:
    """Return a row for each input, output and warning of one design, with the range of any uncertain value."""
    rows: list[list[Cell]] = []
    for role in ("input", "output"):
        for name in read_list(design, f"{role}s"):
            values, factor = design[name], design[name].attrs.get("uncertainty_factor")
            for label, cell in zip(_label_elements(name, values.shape), _to_cells(values), strict=True):
                ends = [cell / factor, cell * factor] if factor and isinstance(cell, float) else [None, None]
                rows.append([role, label, cell, choose_display(values).shown, *ends, get_meaning(values)])
    for warning in dict.fromkeys([*read_list(design, "warnings"), *read_list(design, "caveats")]):
        rows.append(["warning", "", None, "", None, None, warning])
    return Spreadsheet(["role", "name", "value", "unit", "low", "high", "meaning"], rows)


def _tabulate_sensitivities(indices: xr.Dataset) -> Spreadsheet:
    """Return a row of sensitivity indices for each pair of an output and a factor."""
    indices = summaries.reduce_vector_outputs(indices)
    measures = [str(name) for name, values in indices.items() if {*values.dims} == {"output", "factor"}]
    table = indices[measures].to_dataframe(["output", "factor"]).reset_index()
    return Spreadsheet(["output", "factor", *measures], table[["output", "factor", *measures]].values.tolist())


def _sanitise(cell: Cell) -> Cell:
    """Return a cell that any spreadsheet can hold.

    NaN and infinity become text, and control characters are replaced.
    """
    if isinstance(cell, float) and not math.isfinite(cell):
        return str(cell)
    return CONTROL_CHARACTERS.sub("\ufffd", cell) if isinstance(cell, str) else cell


def write_csv(sheet: Spreadsheet, path: Path) -> None:
    """Write a sheet as UTF-8 text. Text that a spreadsheet would take for a formula gets an apostrophe before it."""
    with path.open("w", encoding="utf-8-sig", newline="") as file:
        writer = csv.writer(file)
        for row in sheet.lines:
            cells = []
            for cell in row:
                looks_like_formula = isinstance(cell, str) and cell.lstrip(" ").startswith(FORMULA_STARTS)
                cells.append(f"'{_sanitise(cell)}" if looks_like_formula else _sanitise(cell))
            writer.writerow(cells)


def write_workbook(sheet: Spreadsheet, path: Path) -> None:
    """Write one sheet as an Excel workbook."""
    write_sheets({"jaxfilt": sheet}, path)


def write_sheets(sheets: Mapping[str, Spreadsheet], target: Path | BinaryIO) -> None:
    """Write an Excel workbook with the given sheets, by their titles. Every text is stored as text."""
    import openpyxl
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.styles import Font
    from openpyxl.utils import get_column_letter

    if any(len(sheet.header) > MAX_COLUMNS for sheet in sheets.values()):
        raise InputError(f"the table has over {MAX_COLUMNS:,} columns, more than a workbook holds. Export it as .csv.")
    workbook = openpyxl.Workbook(write_only=True)
    for title, sheet in sheets.items():
        worksheet = workbook.create_sheet(title)
        worksheet.freeze_panes = "A2"
        for number, column in enumerate(zip(sheet.header, *sheet.rows[:100], strict=True), 1):
            longest = max(len(cell) for cell in column if isinstance(cell, str))
            worksheet.column_dimensions[get_column_letter(number)].width = min(max(longest, 12), 60) + 2
        for row in sheet.lines:
            cells = [WriteOnlyCell(worksheet, _sanitise(cell)) for cell in row]
            for cell in cells:
                if isinstance(cell.value, str):
                    cell.data_type = "s"  # store it as a string, or openpyxl would treat a leading = as a formula
                if row is sheet.header:
                    cell.font = Font(bold=True)
            worksheet.append(cells)
    workbook.save(target)
