"""Read a table whose headings name known inputs, such as a table of designs or a catalogue of materials."""

import re
from collections.abc import Callable, Collection, Iterator
from itertools import chain, islice

import numpy as np

from jaxfilt.common import units
from jaxfilt.common.errors import InputError, prefix_errors, quote_value, require_known
from jaxfilt.common.names import normalise_name
from jaxfilt.common.variables import Variable
from jaxfilt.io.tables.cells import NO_ROW, OPENING, Cells, Row
from jaxfilt.io.tables.headings import BRACKETED, LONGEST, Heading, is_unit
from jaxfilt.io.tables.numbers import Notation, is_reading

SAMPLED_ROWS = 1000  # the header and the decimal mark are detected from this many of the first rows
# Matches the heading of a column of notes or row numbers, which is ignored.
REMARK = re.compile(
    r"(note|remark|comment|label|id|no\.?|nr\.?|bemerkung(en)?|kommentar|примечание|№)s?", re.IGNORECASE
)


def name_in(title: str, known: Collection[str]) -> str | None:
    """Return the known name that a heading spells before any unit, or None.

    Letter case is ignored, and spaces or hyphens may stand for underscores.
    """
    title = normalise_name(title)
    name_by_key = {name.lower().replace("-", "_"): name for name in known}
    bracketed = BRACKETED.fullmatch(title[:LONGEST])
    for name in (title, bracketed["name"] if bracketed else "", title.partition(",")[0], title.partition("/")[0]):
        if name in known:
            return name
        key = "_".join(name.lower().replace("-", " ").split())
        if key in name_by_key:
            return name_by_key[key]
    return None


def read(
    rows: Iterator[Row], known: Collection[str], variable_of: Callable[[str], Variable], decimal: str | None = None
) -> tuple[list["Column"], Iterator[Row]]:
    """Return a table's input columns and an iterator over the rows below its header. Any title is skipped."""
    sample = list(islice(rows, SAMPLED_ROWS))
    if not sample:
        return [], iter(())
    header, *sample = sample[find_header_index(sample, known) :]
    has_units = sample and all(is_unit(cell) and cell != "1" for cell in sample[0].cells if cell)
    below = sample.pop(0) if has_units else NO_ROW
    notation = Notation((cell for row in sample for cell in row.cells), decimal)
    headings = [Heading(index, title, below.cell(index)) for index, title in enumerate(header.cells) if title]
    remarks = [heading for heading in headings if REMARK.fullmatch(heading.text) and not name_in(heading.text, known)]
    with prefix_errors(f"the header on line {header.line}"):
        columns = [Column(heading, known, variable_of, notation) for heading in headings if heading not in remarks]
    if len({column.name for column in columns}) < len(columns):
        raise InputError("two columns have the same name. Keep one.")
    if remarks:
        return columns, (_blank_remarks(row, remarks) for row in chain(sample, rows))
    return columns, chain(sample, rows)


def find_header_index(rows: list[Row], known: Collection[str]) -> int:
    """Return the index of a table's header row.

    Among the rows that have no numbers, the header is the one with the most `known` names, or the first in a tie.

    A row with no known name can still be the header, since every name may be misspelt.
    """
    text_rows = [index for index, row in enumerate(rows[:OPENING]) if not any(map(is_reading, row.cells))]
    return max(text_rows, key=lambda index: sum(1 for cell in rows[index].cells if name_in(cell, known)), default=0)


def _blank_remarks(row: Row, remarks: list[Heading]) -> Row:
    """Return a row with its cells in the columns of remarks emptied."""
    remark_indices = {heading.at for heading in remarks}
    return row._replace(cells=["" if index in remark_indices else cell for index, cell in enumerate(row.cells)])


def by_column(rows: list[Row], columns: list["Column"]) -> list[Cells]:
    """Regroup the cells of rows by column, and refuse a row that has a value outside the columns."""
    column_indices = {column.heading.at for column in columns}
    for line, cells in rows:
        if any(cell for index, cell in enumerate(cells) if index not in column_indices):
            raise InputError(
                f"line {line} has {sum(map(bool, cells))} values for {len(columns)} columns. Give one per column."
            )
    return [[(row.line, row.cell(column.heading.at)) for row in rows] for column in columns]


class Column:
    """The column of one input in a table, which converts its cells to SI numbers or to indices of options."""

    def __init__(
        self, heading: Heading, known: Collection[str], variable_of: Callable[[str], Variable], notation: Notation
    ) -> None:
        bracketed = BRACKETED.fullmatch(heading.text[:LONGEST])
        self.name = name_in(heading.text, known) or (bracketed["name"] if bracketed else heading.text)
        require_known(self.name, known, "input")
        self.heading, self.variable, self.notation = heading, variable_of(self.name), notation
        self.options = self.variable.options
        self.to_si: Callable[[np.ndarray], np.ndarray] = np.asarray
        self.unit = self._unit(bracketed) if self.variable.unit else ""
        if self.unit not in ("", "1"):
            self.to_si = units.converter(self.name, self.unit, self.variable, heading.text)
        elif self.variable.unit not in ("", "1") or self.variable.basis == "mass":
            example = f"{self.name} [{self.variable.shown}]"
            raise InputError(f"column {quote_value(heading.text)} needs a unit, as in {quote_value(example)}.")

    def _unit(self, bracketed: re.Match[str] | None) -> str:
        """Return the heading's unit if it suits the input, or else whatever was typed as one, for an error to quote."""
        # Replace the input's name with "x", so that the end of the name can't be mistaken for a unit.
        nameless = self.heading._replace(text="x" + self.heading.text[len(self.name) :])
        in_brackets = bracketed and (bracketed["square"] or bracketed["round"])
        return nameless.unit(self.variable) or self.heading.below.strip("-–") or in_brackets or ""

    def values(self, cells: Cells) -> np.ndarray:
        """Convert a column's cells to numbers in SI, or to the indices of the options that they name."""
        if self.options:
            return np.array([self._index(line, cell) for line, cell in cells], float)
        values = np.array(self.to_si(np.array([self._number(line, cell) for line, cell in cells])))
        for index in np.flatnonzero(~self.variable.holds(values)).tolist():
            with prefix_errors(f"line {cells[index][0]}"):
                self.variable.check(self.name, values[index], cells[index][1])
        return values

    def _number(self, line: int, cell: str) -> float:
        """Parse a cell as a number in its column's unit. A percentage among pure numbers becomes a fraction."""
        if not cell or (cell.endswith("%") and self.unit not in ("", "1") and "%" not in self.unit):
            raise InputError(
                f"line {line}: {self.name} = {quote_value(cell)} must be a plain number. Give every row one."
            )
        number = self.notation.number(self.name, line, cell)
        return number / 100 if cell.endswith("%") and "%" not in self.unit else number

    def _index(self, line: int, cell: str) -> int:
        """Return the index of the option that a cell names, in any letter case."""
        lower_options = [option.lower() for option in self.options]
        if cell.lower() not in lower_options:
            with prefix_errors(f"line {line}"):
                require_known(cell, self.options, self.name)
        return lower_options.index(cell.lower())
