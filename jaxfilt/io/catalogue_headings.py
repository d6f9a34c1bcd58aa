"""Turn a supplier's list of parts, whose headings are in the supplier's own words, into a catalogue.

A catalogue's headings must be the keys of a stage, such as "rated_drop [bar]". This module proposes a key for each of
the supplier's headings, for the user to confirm, and writes a copy of the table under the confirmed keys.
"""

import csv
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from jaxfilt.common import units
from jaxfilt.common.variables import Variable
from jaxfilt.io.tables.cells import Row
from jaxfilt.io.tables.headings import BRACKETED, LONGEST, is_unit
from jaxfilt.io.tables.inputs import REMARK, name_in
from jaxfilt.io.tables.numbers import is_reading
from jaxfilt.models.labels import label_key

LEFT_OUT = "left out"  # stands in place of a key for a column that isn't used
# For a heading that has one of these words, the keys that it may mean. The first whose unit suits is proposed.
TRADE_WORDS = {
    r"^(part|model|type|element|article|item|product)( (no|number|code|name))?\.?$": ("name",),
    r"price|cost": ("price", "part_price"),
    r"drop|δp|\bdp\b|delta p": ("rated_drop", "drop_per_flow"),
    r"beta|β": ("beta_sizes", "beta_ratios"),
    r"capacity|dirt hold|\bdhc\b": ("capacity", "capacity_pressure", "capacity_flow"),
    r"flow": ("rated_flow",),
    r"viscosity": ("rated_viscosity", "rated_kinematic_viscosity"),
    r"efficiency": ("nominal_efficiency",),
    r"rating": ("nominal_rating",),
    r"^(at )?(particle )?size$": ("beta_sizes",),
    r"fib(re|er)": ("grain",),
    r"weight": ("grammage",),
}


class Meaning(NamedTuple):
    """What a column holds: a stage's key, "name", `LEFT_OUT`, or "" if that isn't known. `unit` may be empty."""

    key: str
    unit: str = ""


def join_unit_row(rows: list[Row], notes: list[str]) -> list[Row]:
    """Return a table whose header is its first row, with any row of units below the header moved into the headings."""
    if len(rows) < 3:
        return rows
    header, below, *body = rows
    unit_by_column = {index: cell for index, cell in enumerate(below.cells) if cell.strip("-–") and is_unit(cell)}
    if not unit_by_column or any(map(is_reading, below.cells)) or not any(map(is_reading, body[0].cells)):
        return rows
    headings = list(header.cells)
    for index, heading in enumerate(header.cells):
        if index in unit_by_column and not BRACKETED.fullmatch(heading[:LONGEST]):
            headings[index] = f"{heading} [{unit_by_column[index].strip('[]()')}]"
    notes.append(f"line {below.line} is taken to hold the units.")
    return [header._replace(cells=headings), *body]


def propose_meaning(heading: str, variables: Mapping[str, Variable]) -> Meaning:
    """Propose what a column holds, from its heading's words and unit. `variables` has the keys that it may hold."""
    bracketed = BRACKETED.fullmatch(heading[:LONGEST])
    words = (bracketed["name"] if bracketed else heading).strip().lower()
    unit = (bracketed["square"] or bracketed["round"] or "") if bracketed else ""
    exact = name_in(heading, variables)
    if exact is None and REMARK.fullmatch(heading):
        return Meaning(LEFT_OUT)
    candidates = [key for key in variables if key == exact or label_key(key).lower() == words]
    for pattern, keys in TRADE_WORDS.items():
        if re.search(pattern, words.replace("_", " ")):
            candidates += keys
    for key in candidates:
        if key == "part_price":
            return Meaning(key)  # money has no unit, so a currency is dropped
        if key in variables and _suits(unit, variables[key]):
            return Meaning(key, unit)
    return Meaning(exact or "", unit)


def _suits(unit: str, variable: Variable) -> bool:
    """Tell whether a heading's unit, which may be empty, can be that of a variable."""
    if not unit:
        return variable.unit in ("", "1")
    return bool(variable.unit) and units.has_dimension(unit, variable.unit)


def write_catalogue(rows: Sequence[Row], meanings: Sequence[Meaning], path: Path) -> None:
    """Write a table, whose first row is its header, as a CSV file that has the given meanings as its headings.

    Each row stays on its line, so that a message about the copy holds for the original too.
    """
    kept = [index for index, meaning in enumerate(meanings) if meaning.key != LEFT_OUT]
    header = [f"{key} [{unit}]" if unit else key for key, unit in meanings]
    with path.open("w", encoding="utf-8", newline="") as file:
        writer, written_lines = csv.writer(file), 0
        for row in (rows[0]._replace(cells=header), *rows[1:]):
            file.write("\r\n" * (row.line - written_lines - 1))
            writer.writerow([*(row.cell(index) for index in kept), *row.cells[len(meanings) :]])
            written_lines = row.line
