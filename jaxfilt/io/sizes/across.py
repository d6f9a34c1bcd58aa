"""Exports with a record in each row, as a Mastersizer's or a counter's, turned to run down the page."""

import re
from collections.abc import Callable, Sequence
from typing import NamedTuple

from jaxfilt.common.errors import InputError, quoted
from jaxfilt.io.sizes import words
from jaxfilt.io.sizes.amounts import LENGTH, StatedFormat
from jaxfilt.io.sizes.ranges import is_size, unit_in
from jaxfilt.io.tables.cells import NO_ROW, NUMBER, OPENING, Row
from jaxfilt.io.tables.headings import Heading
from jaxfilt.io.tables.measured import RECORD_WORDS, chosen_record
from jaxfilt.io.tables.sheet import is_monotonic

FEWEST_SIZES, FEWEST_CHANNELS = 3, 16
NAME = re.compile("name|образ")
RESULT_TYPE = re.compile("(transform|result) type")  # the column that says "Volume" or "Number"


class Export(NamedTuple):
    """The row that lists the sizes, their places in it, and the rows around it."""

    above: list[Row]
    header: Row
    span: range
    below: list[Row]
    is_sure: bool  # or else it is the reading only where no table has a column of sizes
    group: int = 0  # where each record lists its own sizes: how many cells each size has
    of_percentiles: bool = False  # whether the header lists shares, and each record the sizes at them


class Record(NamedTuple):
    """One record as a table, with what its layout tells, and its other cells beside their headings."""

    rows: list[Row]
    told: StatedFormat
    fields: list[Row]


def _longest_run(row: Row, counts: Callable[[str], object]) -> range:
    marks = "".join("1" if counts(cell) else "0" for cell in row.cells)
    return range(*max(re.finditer("1*", marks), key=lambda run: len(run[0])).span())


def _names_size(cell: str) -> bool:
    heading = Heading(0, cell)
    return bool(heading.unit(LENGTH) or words.SIZE.search(heading.words))


def export_in(rows: list[Row]) -> Export | None:
    """Sizes run across where they rise or fall along a row, and no words above them head a column each."""
    for at, row in enumerate(rows[:OPENING]):
        span, above = _longest_run(row, is_size), rows[at - 1] if at else NO_ROW
        if len(cells := row.cells[span.start : span.stop]) < FEWEST_SIZES:
            continue
        if _lists_percentiles(row, span, rows[at + 1 : at + 2]):
            return Export(rows[:at], row, span, rows[at + 1 :], is_sure=False, of_percentiles=True)
        last = above.cells[-4:] if "%" in "".join(above.cells[-1:]) else []
        group = next((count for count in range(2, len(last) + 1) if _names_size(last[-count])), 0)
        if 0 < group <= len(span) / 5 and len(row.cells) > 2 * len(above.cells) and is_monotonic(cells[::group]):
            return Export(rows[: at - 1], above, span, rows[at:], is_sure=True, group=group)
        is_labelled = (span.start == 1 and _names_size(row.cells[0])) or all(map(unit_in, cells))
        first = next((each for each in rows[at + 1 :] if _has_numbers(each, span)), NO_ROW)
        # Then the headings are the names of samples, such as the aggregates "0-2 mm" and "2-8 mm".
        if span.start < 3 and any(_names_size(row.cell(x)) and is_size(first.cell(x)) for x in range(span.start)):
            return None
        is_headed = any(2 * sum(bool(each.cell(x)) for x in span) > len(span) for each in rows[max(at - 2, 0) : at])
        if is_headed and not is_labelled and (not span.start or _has_numbers(above, span)):
            return None
        is_long = len(span) >= FEWEST_CHANNELS
        if is_labelled or ((span.start or is_long) and is_monotonic(cells)):
            return Export(rows[:at], row, span, rows[at + 1 :], is_labelled or is_long)
    return None


def _lists_percentiles(header: Row, span: range, below: list[Row]) -> bool:
    """Tell whether a header is such as "% <, 10, 50, 90", whose numbers are shares and would pass for sizes."""
    label, cells = header.cell(span.start - 1) if span.start else "", header.cells[span.start : span.stop]
    if not words.PERCENT.search(label.lower()) or len(cells) >= FEWEST_CHANNELS or not all(map(str.isdecimal, cells)):
        return False
    heads_sizes = any(_names_size(row.cell(span.start - 1)) for row in below)
    return heads_sizes or ({"10", "50", "90"} <= set(cells) and max(map(float, cells)) <= 100)


def _has_numbers(row: Row, span: range) -> bool:
    return any(NUMBER.fullmatch(row.cell(place)) for place in span)


def _records(export: Export) -> list[tuple[Row, Row]]:
    """Each below its own row of sizes, as a header may come again."""
    header, span, found, is_after_words = export.header, export.span, [], False

    def beside(row: Row) -> list[str]:
        return row.cells[: span.start]

    for row in export.below:
        if beside(row) == beside(header) and (row.cells == header.cells or (is_after_words and not export.group)):
            header = row if _has_numbers(row, span) else header
        elif _has_numbers(row, span):
            found.append((header, row))
        is_after_words = not _has_numbers(row, span)
    if not found:
        raise InputError(f"line {header.line} lists sizes, but no row of shares follows it. Export a record.")
    return found


def record_of(export: Export, asked: str | int | None, notes: list[str]) -> Record:
    """Records go by a column of names, or else by the first that has a heading."""
    if export.of_percentiles:
        label, *percentages = export.header.cells[export.span.start - 1 : export.span.stop]
        raise InputError(
            f"line {export.header.line}: {', '.join(percentages)} follow {quoted(label)}, so they are percentages and "
            "not sizes. The file lists only percentiles. Export the whole distribution, with a share for each size."
        )
    span, records = export.span, _records(export)
    cells = (pair for row in (*export.above[-1:], export.header) for pair in enumerate(row.cells))
    titles = {place: cell for place, cell in cells if cell and place not in span}
    named = (
        place for pattern in (NAME, RECORD_WORDS) for place, title in titles.items() if pattern.search(title.lower())
    )
    place = next(named, min(titles, default=0))
    if export.group:  # its header may be out of step, as commas in it are not quoted
        place = max((place for place in range(span.start) if records[0][1].cell(place)), default=0)
    names = [record.cell(place) * (place not in span) for _, record in records]
    header, record = records[at := chosen_record(names, asked)]
    notes.append(f"record {at + 1} of {len(records)}, {quoted(names[at])}, runs across line {record.line}.")
    fields = [Row(record.line, [title, record.cell(place)]) for place, title in titles.items()]
    if export.group:
        groups = (record.cells[place : place + export.group] for place in span[:: export.group])
        rows = [Row(header.line, header.cells[-export.group :]), *(Row(record.line, each) for each in groups)]
        return Record(rows, StatedFormat(), fields)
    headings, told = _headings(export, record, fields)
    rows = [Row(header.line, headings), *(Row(record.line, [header.cell(at), record.cell(at)]) for at in span)]
    return Record(rows, told, fields)


def _headings(export: Export, record: Row, fields: Sequence[Row]) -> tuple[list[str], StatedFormat]:
    """A row's own label says what its numbers are. A sample's name doesn't, so there the title has to."""
    header, span, above = export.header, export.span, export.above[-1] if export.above else NO_ROW
    if span.start == 1 and _names_size(header.cells[0]):
        return [header.cells[0], record.cells[0]], StatedFormat()
    over = above.cell(span.start) if span.start else ""
    is_mastersizer = any(re.match(r"d ?\(0[.,]5\)|d[xv] ?\(50\)", row.cells[0], re.IGNORECASE) for row in fields)
    unit = Heading(0, over.replace(")", "")).unit(LENGTH) or "um" * is_mastersizer  # it has no other unit
    said = [row.cell(1) for row in fields if RESULT_TYPE.search(row.cells[0].lower())]
    said += [cell for row in export.above for cell in row.cells if len(row.cells) < 3 and re.search(r"[^\W\d]|%", cell)]
    # A record has one cell fewer than the edges, and the gap shows which edge its shares stand under.
    edge = "upper" if not record.cell(span[0]) else "lower" if is_mastersizer or not record.cell(span[-1]) else None
    by = words.basis_in(f"{' '.join(said)} {over}".casefold()) or ("volume" if is_mastersizer else None)
    title = "%" if is_mastersizer else " ".join(said) or "amount"
    return [f"size [{unit}]" if unit else "size", title], StatedFormat(by=by, edge=edge)
