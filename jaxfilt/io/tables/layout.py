"""The parts of a table of measurements: where its readings start and end, and the headings above them."""

import re

from jaxfilt.common.errors import InputError
from jaxfilt.common.spellings import UNIT_WORDS
from jaxfilt.io.tables.cells import NO_ROW, OPENING, Row
from jaxfilt.io.tables.headings import Heading, is_unit
from jaxfilt.io.tables.numbers import is_reading

SEARCHED_ROWS = 10 * OPENING
# Numbers in so many columns, through so many rows, start the readings. A title's numbers don't go on for long, so the
# longer blocks are looked for first. Sizes such as ">4" or "4-6" are no plain numbers, so one column may have to do.
BLOCKS = ((2, 4), (1, 4), (2, 2), (1, 2))
RANGE = re.compile(r'[<>≤≥+\-−–]?=? ?\d[\d.,/ +\-−–]*(?:[µμunmc]m|мк?м|in|")?(?: ?\(c\))?')  # such as ">4 µm" or "-2+1"
TOTALS = re.compile(
    r"total|sum\b|summe|gesamt|mean|average|mittel|loss|verlust|итого|всего|сумма|среднее", re.IGNORECASE
)


def start_of_readings(rows: list[Row]) -> int:
    """The place of the first row of readings."""
    numeric = [{at for at, cell in enumerate(row.cells) if is_reading(cell)} for row in rows[:SEARCHED_ROWS]]
    start, columns = _first_block(numeric)
    label = rows[start].cells[0]
    if _is_header([label], numeric[start]) and 0 in numeric[start + 1] and not re.search(r"\d", label):
        return start + 1  # the block began at the samples' numbers, as in "Size (mm), 1, 2, 3"
    while start:
        if _is_flawed_reading(rows, start - 1, numeric[start - 1], columns):
            start -= 1  # it is still a reading, and will be named
        elif (before_notes := _reading_before_notes(rows, start, numeric)) is not None:
            start = before_notes
        else:
            break
    return start


def _reading_before_notes(rows: list[Row], start: int, numeric: list[set[int]]) -> int | None:
    """Find a row like that at `start`, which only notes such as "pump on" part from it. A header would be wider."""

    def is_note(row: Row) -> bool:
        filled = sum(map(bool, row.cells))
        # A header may leave its first cell empty, above a column of row numbers.
        return filled < len(numeric[start]) and (filled == 1 or bool(row.cells[0]))

    above = start - 1
    while above > 0 and not numeric[above] and is_note(rows[above]):
        above -= 1
    starts_alike = min(numeric[above], default=-1) == min(numeric[start], default=-2)
    is_alike = starts_alike and numeric[above] <= numeric[start] and len(rows[above].cells) == len(rows[start].cells)
    return above if above < start - 1 and is_alike else None


def _is_flawed_reading(rows: list[Row], at: int, numeric: set[int], columns: set[int]) -> bool:
    """Whether a row has a number in the readings' columns, or starts with a range as the next row does."""
    is_range = at > 0 and all(RANGE.fullmatch(row.cells[0]) for row in rows[at : at + 2])
    return bool(numeric & columns or is_range) and not _is_header(rows[at].cells, numeric) and not is_field(rows[at])


def is_field(row: Row) -> bool:
    """Whether it is a line of a form, such as "Site:" and its value."""
    label, *rest = filter(None, row.cells)
    return label.endswith((":", "=")) and not any(cell.endswith(":") for cell in rest[:1])


def _first_block(numeric: list[set[int]]) -> tuple[int, set[int]]:
    """Its first row and its columns, from the places of each row's numbers."""
    for width, height in BLOCKS:
        for start in range(len(numeric) - height + 1):
            columns = set.intersection(*numeric[start : start + height])
            if len(columns) >= width:
                return start, columns
    raise InputError(
        "no table of numbers was found. Give a header, then rows of numbers parted by commas, semicolons or tabs."
    )


def _is_header(cells: list[str], numeric: set[int]) -> bool:
    """Headings may be numbers, such as those of samples, beside one with a unit in brackets."""
    return len(numeric) >= 2 and any(re.search(r"[\[(].*[\])]", cell) for cell in cells)


def end_of_readings(body: list[Row]) -> int:
    """The place after the last row of readings, where any totals and remarks start."""
    end = len(body)
    while end and _is_footer(body[end - 1]):
        end -= 1
    # Below a total there may be a loss or a check, with its own label.
    for at in range(end - 1, 0, -1):
        label = body[at].cells[0]
        if is_reading(label):
            break
        if TOTALS.match(label):
            end = at
    return end


def _is_footer(row: Row) -> bool:
    first = next(cell for cell in row.cells if cell)
    return not any(map(is_reading, row.cells)) or bool(TOTALS.match(first))


def uncommented(header: Row) -> Row:
    """A header without the "#" of one that is written as a comment."""
    first, *rest = header.cells
    if not first.startswith("#"):
        return header
    name = first.lstrip("# ")
    return header._replace(cells=[name, *rest] if name else rest)


def headings_in(above: list[Row], width: int) -> list[Heading]:
    """From the last rows above the readings: names in one row or several, perhaps over a row of units."""
    rows = [row for row in above if not _is_rule(row)]
    rows = [row for row in rows if not is_field(row)] or rows
    units = rows.pop() if _has_row_of_names_above(rows) and _is_row_of_units(rows[-1]) else NO_ROW
    if not rows:
        return [Heading(at, "") for at in range(width)]
    names = [rows[-1].cell(at) for at in range(max(width, len(rows[-1].cells)))]
    while _has_row_of_names_above(rows) and _are_unfinished(names, rows[-2], rows.pop()):
        names = _under_wider_headings(names, rows[-1])
    return [Heading(at, name, units.cell(at)) for at, name in enumerate(names)]


def _is_rule(row: Row) -> bool:
    return all(set(cell) <= set("-=_:") for cell in row.cells)


def _has_row_of_names_above(rows: list[Row]) -> bool:
    """Above the last row. A lone cell there is a title."""
    return len(rows) > 1 and len(rows[-2].cells) > 1


def _is_row_of_units(row: Row) -> bool:
    """Names such as "t" and "V" are units too, to pint, so one cell must be a unit that laboratories use."""
    is_usual = any(cell[:1] in "[(" or cell.lower().partition("/")[0] in UNIT_WORDS for cell in row.cells)
    return all(is_unit(cell) for cell in row.cells if cell) and is_usual


def _are_unfinished(names: list[str], upper: Row, lower: Row) -> bool:
    """Whether the upper row belongs to the header: it fills a gap, parts twins, or names a lone unit or bracket."""
    is_next = upper.line + 1 == lower.line and not any(map(is_reading, upper.cells))
    lone = (names.count(name) > 1 or name[:1] in "[(" or name.lower().partition("^")[0] in UNIT_WORDS for name in names)
    return any(upper.cell(at) and (not names[at] or (is_next and is_lone)) for at, is_lone in enumerate(lone))


def _under_wider_headings(names: list[str], upper: Row) -> list[str]:
    """The upper row's headings stand above the first of their columns."""
    joined, wider = [], ""
    for at, name in enumerate(names):
        if upper.cell(at) or not name:
            wider = upper.cell(at)
        joined.append(f"{wider} {name}".strip())
    return joined
