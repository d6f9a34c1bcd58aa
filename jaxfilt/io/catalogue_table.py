"""Read a catalogue: a table with a row for each filter material, giving its name and properties such as pore size."""

import re
from itertools import islice
from pathlib import Path

import numpy as np

from jaxfilt.common.errors import InputError, prefix_errors, quote_value, suggestion
from jaxfilt.common.variables import Variable
from jaxfilt.io.tables import inputs as table
from jaxfilt.io.tables.cells import Cells
from jaxfilt.io.tables.files import read_rows
from jaxfilt.io.text import PACKAGED_CATALOGUES
from jaxfilt.models.glossary import SHEET_LISTS
from jaxfilt.models.stack.catalogue import Catalogue
from jaxfilt.models.stack.spec import StackLayout

MOST_MATERIALS = 1000
TOTAL = re.compile(r"(total|sum|summe|gesamt|итого):?", re.IGNORECASE)  # labels a row of totals
TEXT = Variable("", unit="")  # describes a column that holds free text


def list_packaged_catalogues() -> dict[str, Path]:
    """Return the path of each catalogue that comes with the package, by its name."""
    return {path.stem: path for path in PACKAGED_CATALOGUES.glob("*.csv")}


def list_catalogue_columns(layout: StackLayout) -> dict[str, Variable]:
    """Return what a catalogue's columns may hold, apart from notes: a part's name, and a stage's inputs."""
    return {"name": TEXT} | {key: variable for key, variable in layout.sections["stage"].items() if key != "kind"}


def read_catalogue(source: object, folder: Path, layout: StackLayout, notes: list[str]) -> Catalogue:
    """Read a catalogue, given the name of one that comes with the package or a file's path relative to `folder`."""
    known = list_catalogue_columns(layout) | {"note": TEXT}
    packaged = list_packaged_catalogues()
    path = folder / str(source)
    if not isinstance(source, str) or not (source in packaged or path.suffix or path.exists()):
        raise InputError(f"catalogue = {quote_value(source)} is no CSV file's path. {suggestion(source, packaged)}")
    with prefix_errors(f"catalogue {quote_value(source)}"), read_rows(packaged.get(source, path), notes) as file_rows:
        columns, rows = table.read(file_rows, known, known.__getitem__)
        column_names = [column.name for column in columns]
        materials = list(islice(rows, MOST_MATERIALS + 1))
        if "name" not in column_names or not 0 < len(materials) <= MOST_MATERIALS:
            raise InputError(f'it needs a column "name", and from 1 to {MOST_MATERIALS:,} rows below the header.')
        cells = dict(zip(column_names, table.by_column(materials, columns), strict=True))
        values = {}
        for column in columns:
            if column.name not in ("name", "note"):
                values[column.name] = _read_column(column, cells[column.name])
        names = _read_names(cells["name"])
        if TOTAL.fullmatch(names[-1]):
            notes.append(
                f"the catalogue's last row, {quote_value(names[-1])}, is read as a part. Remove it if it is none."
            )
        return Catalogue(names, values)


def _read_column(column: table.Column, cells: Cells) -> tuple[str | float | tuple[float, ...], ...]:
    """Convert a catalogue's column to one value per material: an option's name, an SI number, or a tuple of numbers."""
    if column.name in SHEET_LISTS:
        lists = []
        for line, cell in cells:
            parts = [(line, part) for part in re.split(r"[;/\s]+", cell)]
            lists.append(_drop_round_off(column.values(parts)))
        return tuple(lists)
    values = column.values(cells)
    if column.options:
        return tuple(column.options[int(index)] for index in values)
    return _drop_round_off(values)


def _drop_round_off(values: np.ndarray) -> tuple[float, ...]:
    """Round numbers to 15 digits, which removes the round-off error of converting their unit."""
    return tuple(float(f"{value:.15g}") for value in values)


def _read_names(cells: Cells) -> tuple[str, ...]:
    """Return the materials' names, and refuse one that is empty or that repeats another in any letter case."""
    names: dict[str, str] = {}
    for line, name in cells:
        if not name or name.lower() in names:
            raise InputError(
                f"line {line}: name = {quote_value(name)} is empty or taken. Give each material its own name."
            )
        names[name.lower()] = name
    return tuple(names.values())
