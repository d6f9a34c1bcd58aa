"""A table of measurements: its readings found below any title, and its columns found by what their headings say."""

import os
import re
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path

import numpy as np

from jaxfilt.common import units
from jaxfilt.common.errors import InputError, OptionNeeded, quoted, suggestion
from jaxfilt.common.variables import Variable
from jaxfilt.io import text
from jaxfilt.io.tables import layout, selection
from jaxfilt.io.tables.cells import NO_ROW, OPENING, Cells, Row
from jaxfilt.io.tables.files import rows_of
from jaxfilt.io.tables.headings import Heading, fitting
from jaxfilt.io.tables.numbers import Notation, is_reading, unit_after

MOST_BYTES, MOST_ROWS = 50_000_000, 1_000_000
LISTED_RECORDS, LISTED_COLUMNS = 6, 12  # in a message
MISSING = ("", "-", "–", "—", "na", "n/a", "nan", "#n/a", "#nv", "#н/д", "null")
RECORD_WORDS = re.compile(r"^(mode|grade|run|test|sample|series|record|name|probe|versuch|образец|проба|опыт|режим)\b")
NUMBERED = re.compile(r"^(data|exp\w*|trial|batch|filter|specimen|lot)?\b ?(no|nr|id|number)?(?<=\w)$")


@dataclass(frozen=True)
class ReadOptions:
    """What a user says of a file that it doesn't say itself. `columns` and `units` go by the quantity's name."""

    record: str | int | None = None
    columns: Mapping[str, str | int] = field(default_factory=dict)
    units: Mapping[str, str] = field(default_factory=dict)
    sheet: str | None = None
    encoding: str | None = None
    decimal: str | None = None
    rows: str | int | None = None  # lines of the file, such as "2-8,12-"
    use_columns: selection.ColumnList | None = None  # the only ones to read, beside those in `columns`
    start: str | float | None = None  # of a run, on its log's own clock
    end: str | float | None = None


def all_rows(path: Path, read_options: ReadOptions, notes: list[str]) -> list[Row]:
    """A file's rows, within the limits on size."""
    if text.first_bytes(path) and os.path.getsize(path) > MOST_BYTES:
        raise InputError(f"the file has over {MOST_BYTES // 10**6} MB. Thin the readings out.")
    with rows_of(path, notes, read_options.encoding, read_options.sheet) as rows:
        listed = list(islice(rows, MOST_ROWS + 1))
    if len(listed) > MOST_ROWS:
        raise InputError(f"the file has over {MOST_ROWS:,} rows. Thin the readings out.")
    return listed


def chosen_record(names: Sequence[str], asked: str | int | None) -> int:
    """The place of the record that is asked for, by its name or its number from 1."""
    if asked is None and len(names) == 1:
        return 0
    named = [at for at, name in enumerate(names) if name.casefold() == str(asked).casefold()]
    if asked is not None and len(named) == 1:
        return named[0]
    if re.fullmatch(r"[0-9]{1,7}", str(asked)) and 1 <= int(str(asked)) <= len(names):
        return int(str(asked)) - 1
    listed = ", ".join(f"{at} {quoted(name)}" for at, name in enumerate(names[:LISTED_RECORDS], 1))
    if len(names) > LISTED_RECORDS:
        listed += ", …"
    wrong = "" if asked is None else f"record {quoted(asked)} is not one record's name or number. "
    count = "one record" if len(names) == 1 else f"{len(names)} records"
    raise OptionNeeded(f"{wrong}the file has {count}: {listed}. Choose one with --record, as in --record 1.")


class MeasuredTable:
    """The `body` of readings under its `headings`, and the `title` lines above."""

    def __init__(self, rows: list[Row], read_options: ReadOptions, notes: list[str]) -> None:
        self.read_options, self.notes = read_options, notes
        rows = [Row(line, [*cells]) for line, cells in rows]
        start = layout.start_of_readings(rows)
        above, self.body = rows[:start], rows[start:]
        if above:
            above[-1] = layout.uncommented(above[-1])
        self.title = " ".join(cell for row in above for cell in row.cells).casefold()
        headings = layout.headings_in(above, width=max(len(row.cells) for row in self.body[:OPENING]))
        self._drop_repeats(header=above[-2:])
        self._drop_footer()
        self.headings = [self._lift_unit(heading) for heading in headings]
        self.notation = Notation(
            (cell for row in self.body[: layout.SEARCHED_ROWS] for cell in row.cells), read_options.decimal
        )
        self.lines = [row.line for row in self.body]  # of every record
        self._check_widths()
        self._all_headings = self.headings
        if read_options.use_columns is not None:
            self._keep_columns(read_options.use_columns)

    def _keep_columns(self, columns: selection.ColumnList) -> None:
        """Forget every column but these, and those that the user has named for a quantity."""
        names = selection.split_columns(columns, [heading.text for heading in self.headings])
        kept = [self._find_column("--use-columns", name) for name in names]
        kept += filter(None, map(self.asked, self.read_options.columns))
        self.headings = [heading for heading in self.headings if heading in kept]
        numbers = ", ".join(str(heading.at + 1) for heading in self.headings)
        self.notes.append(f"only columns {numbers} are read.")

    def _drop_repeats(self, header: list[Row]) -> None:
        """A header comes again on each printed page, and a comment may stand anywhere."""
        repeats = [row.cells for row in header]
        self.body = [row for row in self.body if row.cells not in repeats and not re.match(r"# \D", row.cells[0])]

    def _drop_footer(self) -> None:
        end = layout.end_of_readings(self.body)
        if end < len(self.body):
            self.notes.append(f"line {self.body[end].line} and any below are no readings, and are left out.")
        self.body = self.body[:end]
        if not self.body:
            raise InputError("the table has no readings. Give a header, then rows of numbers.")

    def _lift_unit(self, heading: Heading) -> Heading:
        """A unit that every cell of a column repeats becomes its heading's."""
        at = heading.at
        filled = (row for row in self.body if row.cell(at))
        unit = unit_after(next(filled, NO_ROW).cell(at))
        if not unit or any(unit_after(row.cells[at]) != unit for row in filled):
            return heading
        for row in self.body:
            row.cells[at : at + 1] = [row.cell(at).removesuffix(unit).strip()]
        return heading._replace(below=unit)

    def _check_widths(self) -> None:
        """More numbers than headings are most likely decimal commas that were taken for delimiters."""
        named = max((each.at + 1 for each in self.headings if each.text), default=len(self.headings))
        too_wide = [row for row in self.body if len(row.cells) > named > 1 and all(map(is_reading, row.cells))]
        if not too_wide:
            return
        line, cells = too_wide[0]
        with self.offering_rows(lambda: too_wide + [row for row in self.body if not any(map(is_reading, row.cells))]):
            raise InputError(
                f"line {line} has {len(cells)} numbers for {named} headings. Give each column a heading. "
                "With decimal commas, part the cells by semicolons."
            )

    def is_numeric(self, heading: Heading) -> bool:
        return any(is_reading(row.cell(heading.at)) for row in self.body[:OPENING])

    def asked(self, name: str) -> Heading | None:
        """The column that the user has given for a quantity: by its number from 1, or by words of its heading."""
        asked = self.read_options.columns.get(name)
        return None if asked is None else self._find_column(f"--column {name}", asked)

    def _find_column(self, option: str, asked: str | int) -> Heading:
        """Find the one column with this number, this heading, or these words in its heading."""
        wanted, headings = str(asked).casefold(), self._all_headings
        numbered = [heading for heading in headings if wanted == str(heading.at + 1)]
        exact = [heading for heading in headings if wanted == heading.text.casefold()]
        matches = numbered or exact or [heading for heading in headings if wanted in heading.text.casefold()]
        if len(matches) != 1:
            known = [heading.text for heading in headings if heading.text]
            raise OptionNeeded(
                f"{option}: {quoted(asked)} is no one column's heading or number. " + suggestion(asked, known)
            )
        return matches[0]

    def listed(self, headings: Sequence[Heading]) -> str:
        """These columns, for a message, or all if there are none."""
        shown = (headings or self.headings)[:LISTED_COLUMNS]
        return ", ".join(f"{each.at + 1} {quoted(each.text)}" for each in shown)

    def record_column(self, taken: Collection[Heading]) -> Heading | None:
        """One that isn't `taken`, and that sorts the rows into records of two or more."""
        # A record that is asked for must be found, even in a column that --use-columns leaves out.
        for heading in self.headings if self.read_options.record is None else self._all_headings:
            if heading not in taken and (RECORD_WORDS.match(heading.words) or NUMBERED.search(heading.words)):
                labels = [row.cell(heading.at) for row in self.body]
                fewest = 1 if RECORD_WORDS.match(heading.words) else 2
                if all(labels) and fewest <= len(set(labels)) <= len(labels) / 2:
                    return heading
        return None

    def keep_record(self, labels: Heading) -> None:
        """Keep only the rows of the record that is asked for."""
        names = list(dict.fromkeys(row.cell(labels.at) for row in self.body))
        name = names[chosen_record(names, self.read_options.record)]
        self.body = [row for row in self.body if row.cell(labels.at) == name]
        self.notes.append(f"record {quoted(name)} is taken.")

    def cells(self, heading: Heading) -> Cells:
        return [(row.line, row.cell(heading.at)) for row in self.body]

    def numbers(self, name: str, heading: Heading) -> np.ndarray:
        """A column as it is written, with NaN where a cell is empty."""

        def find_strays() -> list[Row]:
            filled = (row for row in self.body if row.cell(heading.at).lower() not in MISSING)
            return [row for row in filled if not is_reading(row.cell(heading.at))]

        cells = self.cells(heading)
        with self.offering_rows(find_strays):
            return np.array(
                [np.nan if cell.lower() in MISSING else self.notation.number(name, line, cell) for line, cell in cells]
            )

    @contextmanager
    def offering_rows(self, find_strays: Callable[[], list[Row]]) -> Iterator[None]:
        """Add to the refusal of a cell the --rows that leaves out the rows which seem to be no readings."""
        try:
            yield
        except OptionNeeded:
            raise
        except InputError as error:
            strays = find_strays()
            option = self.rows_without(strays)
            if not option or not 0 < len(strays) < len(self.body) - 1:
                raise
            raise OptionNeeded(f"{error} If such rows are no readings, leave them out with {option}.") from None

    def rows_without(self, strays: Sequence[Row]) -> str | None:
        """Write the --rows that leaves these rows out, if each has a line of its own and the option is short."""
        if len(set(self.lines)) < len(self.lines):  # as in an export that is turned to run down the page
            return None
        return selection.rows_option(self.lines, [row.line for row in strays])

    def _shows_percent(self, heading: Heading) -> bool:
        """Whether a column's cells carry a percent sign. Then all must, but for those that are 0."""
        last_line_by_sign = {cell.endswith("%"): line for line, cell in self.cells(heading) if re.search("[1-9]", cell)}
        if len(last_line_by_sign) > 1:
            line = last_line_by_sign[False]
            raise InputError(f"line {line}: column {quoted(heading.text)} has % in only some cells. Write all alike.")
        return True in last_line_by_sign

    def unit(self, name: str, heading: Heading, variable: Variable) -> str | None:
        """A column's unit: the user's, or else its own."""
        given = self.read_options.units.get(name)
        if given is None:
            return "%" if variable.unit == "1" and self._shows_percent(heading) else heading.unit(variable)
        unit = fitting(given, variable)
        if unit is None:
            raise OptionNeeded(
                f"--unit {name}: {quoted(given)} is no unit of {name}. "
                f"Use one such as {quoted(variable.shown or variable.unit)}."
            )
        return unit


def in_si(values: np.ndarray, unit: str, variable: Variable) -> np.ndarray:
    """Numbers in a unit that is known to fit."""
    with np.errstate(over="ignore"):
        return values if unit == "1" else np.asarray(units.converter("", unit, variable, unit)(values))
