"""Cells as numbers, with either decimal mark."""

import math
import re
from collections.abc import Iterable

import numpy as np

from jaxfilt.common.errors import InputError, OptionNeeded, quoted, require_known
from jaxfilt.common.spellings import UNIT_WORDS
from jaxfilt.io.tables.cells import NUMBER, Cells, Stored
from jaxfilt.io.tables.clocks import CLOCK, stamp_in

MARKS = {"point": (".", ","), "comma": (",", ".")}  # the decimal mark, and the one that parts thousands
GROUPED = {
    mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}(?:[{thousands} ']\d{{3}})+(?:\{decimal}\d*)?")
    for mark, (decimal, thousands) in MARKS.items()
}
DOUBTFUL = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")  # its mark may be either
WITH_UNIT = re.compile(r"[+\-−]?[\d.,]+ ?(?P<unit>(?P<word>[^\W\d]+)[\w/^²³]*)")
RANGE_SIGNS = re.compile(r"^[<>≤≥–] ?|(?<=\d) ?[-–—…+] ?(?=\d)")


def is_reading(cell: str) -> bool:
    """Whether a cell looks like a number, a time or a date."""
    return bool(cell) and bool(NUMBER.fullmatch(cell) or stamp_in(cell) or unit_after(cell))


def unit_after(cell: str) -> str:
    """The unit in a cell such as "4.4 s", or else nothing."""
    found = WITH_UNIT.fullmatch(cell)
    return found["unit"] if found and found["word"].lower() in UNIT_WORDS else ""


class Notation:
    """How a table writes its numbers: as the user says, or as its own cells show."""

    def __init__(self, cells: Iterable[str], decimal: str | None = None) -> None:
        if decimal is None:
            telling = _telling_numbers(cells)
            grouping = _mark_by_thousands(telling)
            self.mark, self.parts_thousands = grouping or _commoner_mark(telling), grouping is not None
        else:
            self.mark, self.parts_thousands = {".": "point", ",": "comma"}.get(decimal, decimal), True
            require_known(self.mark, MARKS, "decimal mark")

    def number(self, name: str, line: int, cell: str) -> float:
        """A cell's value. A percent sign is left to the caller."""
        text = _plain(cell)
        try:
            value = float(text if isinstance(cell, Stored) else self._with_point(text))
        except ValueError:
            value = math.nan
        if math.isfinite(value):
            return value
        if DOUBTFUL.fullmatch(text):
            raise OptionNeeded(
                f"line {line}: {name} = {quoted(cell)} may have a decimal comma or a decimal point. "
                "Write numbers with a decimal point alone, or say which with --decimal comma or --decimal point."
            )
        raise InputError(
            f"line {line}: {name} = {quoted(cell)} must be a number, with a decimal {self.mark} like the rest. "
            "Mend or empty the cell."
        )

    def numbers(self, name: str, cells: Cells) -> np.ndarray:
        return np.array([self.number(name, line, cell) for line, cell in cells], float)

    def _with_point(self, text: str) -> str:
        """As Python writes it, or nothing if it is no number in this notation."""
        decimal, thousands = MARKS[self.mark]
        if GROUPED[self.mark].fullmatch(text) and (self.parts_thousands or thousands not in text):
            text = re.sub(f"[{thousands} ']", "", text)
        return text.replace(decimal, ".") if thousands not in text and NUMBER.fullmatch(text) else ""


def _plain(cell: str) -> str:
    return cell.replace("−", "-").removesuffix("%").strip()


def _telling_numbers(cells: Iterable[str]) -> list[str]:
    """The typed numbers, a range's two ends among them, whose marks can be read in only one way."""
    parts = (part for cell in cells if not isinstance(cell, Stored) for part in RANGE_SIGNS.split(cell))
    typed = (_plain(part) for part in parts if NUMBER.fullmatch(part))
    return [number for number in typed if not DOUBTFUL.fullmatch(number) and not CLOCK.fullmatch(number)]


def _mark_by_thousands(numbers: list[str]) -> str | None:
    """The decimal mark that a number such as 1,250.5 or 1.250.000 gives away."""
    for mark, (_, thousands) in MARKS.items():
        if any(thousands in number and GROUPED[mark].fullmatch(number) for number in numbers):
            return mark
    return None


def _commoner_mark(numbers: list[str]) -> str:
    """In a tie, the point."""

    def uses(mark: str) -> int:
        decimal, thousands = MARKS[mark]
        return sum(number.count(decimal) == 1 and thousands not in number for number in numbers)

    return max(MARKS, key=uses)
