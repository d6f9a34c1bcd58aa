"""The tables in a sheet: one below another, or one that is wrapped into blocks side by side."""

import re
from collections.abc import Sequence
from itertools import groupby, pairwise

from jaxfilt.io.tables.cells import NUMBER, Row
from jaxfilt.io.tables.layout import is_field
from jaxfilt.io.tables.numbers import is_reading


def tables_in(rows: list[Row]) -> list[list[Row]]:
    """Each with the rows above it. Words between two rows of numbers end a table, unless its first column goes on."""
    tables: list[list[Row]] = [[]]
    words: list[Row] = []
    for has_numbers, group in groupby(rows, _is_body):
        if not has_numbers:
            words = [*group]
            continue
        body = [*group]
        if len(body) > 1 and sum(map(_is_body, tables[-1][-2:])) > 1:
            tables += [] if _goes_on(tables[-1][-5:], body) else [[]]
        tables[-1] += words + body
        words = []
    tables[-1] += words
    return [*map(_unwrapped, tables)]


def _is_body(row: Row) -> bool:
    return any(map(is_reading, row.cells)) and not is_field(row)


def _goes_on(last: list[Row], body: list[Row]) -> bool:
    """In doubt it does, so that a damaged row is refused, and doesn't cut a table short."""
    last = [*filter(_is_body, last)]
    at = next(at for at, cell in enumerate(last[0].cells) if is_reading(cell))
    cells = [*filter(NUMBER.fullmatch, (row.cell(at) for row in last))][-2:]
    is_plain = len(cells) == 2 and NUMBER.fullmatch(body[0].cell(at))
    is_as_wide = len(body[0].cells) in (len(row.cells) for row in last)
    return is_as_wide and (not is_plain or is_monotonic([*cells, body[0].cell(at)]))


def is_monotonic(cells: Sequence[str]) -> bool:
    """Whether the numbers among the cells only rise or only fall, by either decimal mark."""
    texts = [cell.replace("−", "-") for cell in cells if NUMBER.fullmatch(cell)]
    for thousands in ",.":
        try:
            numbers = [float(re.sub(f"[{thousands} '%]", "", text).replace(",", ".")) for text in texts]
        except ValueError:
            continue
        if {(one > other) - (one < other) for one, other in pairwise(numbers)} in ({1}, {-1}):
            return True
    return False


def _unwrapped(rows: list[Row]) -> list[Row]:
    """Where the headings repeat across the page and the first column goes on in the next block, one long table."""
    for at, header in enumerate(rows[:-1]):
        cells, body = header.cells, rows[at + 1 :]
        if any(map(is_reading, cells)) or not any(map(is_reading, body[0].cells)):
            continue
        first = next(place for place, cell in enumerate(cells) if cell)
        starts = [place for place, cell in enumerate(cells) if cell == cells[first]]
        width = starts[1] - first if starts[1:] else 0
        if width > 1 and len({(*filter(None, cells[start : start + width]),) for start in starts}) == 1:
            parts = [Row(row.line, row.cells[start : start + width]) for start in starts for row in body]
            parts = [row for row in parts if any(row.cells)]
            if is_monotonic([row.cell(0) for row in parts]):
                above = (Row(row.line, row.cells[first : first + width]) for row in rows[: at + 1])
                return [row for row in above if any(row.cells)] + parts
    return rows
