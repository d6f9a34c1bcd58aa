"""A laboratory's readings, by the quantities that their columns hold, in SI."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from jaxfilt.common.errors import InputError, located, quoted, require_known
from jaxfilt.common.variables import Variable
from jaxfilt.explore.columns import as_columns
from jaxfilt.io.log_columns import columns_of
from jaxfilt.io.tables import clocks, sheet
from jaxfilt.io.tables.cells import Row
from jaxfilt.io.tables.headings import Heading
from jaxfilt.io.tables.measured import MeasuredTable, ReadOptions, all_rows, in_si
from jaxfilt.io.tables.numbers import is_reading

SHARES = ("efficiency", "penetration", "retained", "deposit")
LARGEST_SHARE, LARGEST_READING = 1.5, 1e30  # scatter may take a share past 1, but not as far as per cent would


class Log(NamedTuple):
    """Columns of one length, with NaN where a cell was empty."""

    name: str
    columns: dict[str, np.ndarray]
    notes: list[str]
    from_start: bool = True  # whether time counts from the start of the run, and not from the first reading
    runs: np.ndarray | None = None  # each row's label, where the file sorts its rows into runs
    label: str = ""  # of the one run that it has been cut down to

    def complete(self, *names: str) -> "Log":
        """The rows that have all of these."""
        kept = ~np.isnan([self.columns[name] for name in names]).any(axis=0)
        if missing := np.count_nonzero(~kept):
            self.notes.append(f"{missing:,} rows lack {' or '.join(names)}, and are left out.")
        return self.rows(kept)

    def rows(self, kept: Any) -> "Log":
        """Those that a mask or a slice keeps. The notes stay shared."""
        columns = {name: values[kept] for name, values in self.columns.items()}
        return self._replace(columns=columns, runs=None if self.runs is None else self.runs[kept])


def read_log(source: Any, wanted: Mapping[str, Variable], read_options: ReadOptions, one_run: bool = True) -> Log:
    """The `wanted` quantities that a file has, or that a mapping of arrays in SI has."""
    if hasattr(source, "keys"):
        return _with_pressure_drop(_from_arrays(source, wanted))
    with located(str(source)):
        for name in (*read_options.columns, *read_options.units):
            require_known(name, [*wanted, "date"], "quantity")
        return _with_pressure_drop(_from_file(Path(source), wanted, read_options, one_run))


def _from_arrays(arrays: Any, wanted: Mapping[str, Variable]) -> Log:
    runs = np.asarray(arrays["run"]).astype(str) if "run" in arrays.keys() and "run" not in wanted else None  # noqa: SIM118
    columns = as_columns(arrays if runs is None else {key: arrays[key] for key in arrays if key != "run"}, wanted)
    if runs is not None and runs.shape != next(iter(columns.values())).shape:
        raise InputError("run must have a label for each reading.")
    for name, values in columns.items():
        require_known(name, wanted, "quantity")
        if values.dtype.kind != "f" or np.isinf(values).any():
            raise InputError(f"{name} must be finite numbers, in SI.")
    return Log("data", columns, [], runs=runs)


def _from_file(path: Path, wanted: Mapping[str, Variable], read_options: ReadOptions, one_run: bool) -> Log:
    notes: list[str] = []
    table = MeasuredTable(_table_of_readings(all_rows(path, read_options, notes), notes), read_options, notes)
    headings = columns_of(table, wanted)
    records, runs = table.record_column(taken=headings.values()), None
    if records and (one_run or read_options.record is not None):
        table.keep_record(records)
    elif records:
        runs = np.array([label for _, label in table.cells(records)])

    columns, from_start = {}, True
    if clock := _clock_columns(table, headings):
        columns["time"], from_start = _clock_times(table, clock)
    numeric = {name: heading for name, heading in headings.items() if name != "date" and name not in columns}
    columns |= _readings(table, numeric, wanted)
    return Log(path.name, columns, notes, from_start, runs)


def _table_of_readings(rows: list[Row], notes: list[str]) -> list[Row]:
    """Without the summaries around it, which have other columns and far fewer rows."""
    tables = sheet.tables_in(rows)
    longest = max(tables, key=len)
    width = max((len(row.cells) for row in longest[len(longest) // 2 :]), default=0)
    kept = [
        at
        for at, table in enumerate(tables)
        if 2 * len(table) >= len(longest)
        or (len(table[-1].cells) == width and _header(table) in (_header(longest), None))
    ]
    if len(kept) < len(tables):
        notes.append(f"of {len(tables)} tables, the readings are taken from that at line {tables[kept[0]][0].line}.")
    return [row for table in tables[kept[0] : kept[-1] + 1] for row in table]


def _header(table: list[Row]) -> list[str] | None:
    return next((row.cells for row in table[::-1] if row.cells[1:] and not any(map(is_reading, row.cells))), None)


def _clock_columns(table: MeasuredTable, headings: Mapping[str, Heading]) -> list[Heading]:
    """Those of a date and of a clock, unless the log has its time as plain numbers."""
    clock = [headings[name] for name in ("date", "time") if name in headings]
    clock = [heading for heading in clock if clocks.is_clock(table.cells(heading))]
    return [] if "time" in headings and headings["time"] not in clock else clock


def _clock_times(table: MeasuredTable, clock: list[Heading]) -> tuple[np.ndarray, bool]:
    """Seconds, and whether they count from the start of the run."""

    def stamp(row: Row) -> str:
        if len(clock) == 1:
            return row.cell(clock[0].at)
        return " ".join(row.cell(each.at).removesuffix("T00:00:00") for each in clock)  # a workbook's date has a time

    form = table.read_options.units.get("time", "").lower() or clocks.form_in(f"{clock[-1].text} {clock[-1].below}")
    times, from_start = clocks.seconds([(row.line, stamp(row)) for row in table.body], form)
    origin = "the start" if from_start else "the first reading"
    table.notes.append(f"time is in column {table.listed(clock)}, from {origin}.")
    return times, from_start


def _readings(
    table: MeasuredTable, headings: Mapping[str, Heading], wanted: Mapping[str, Variable]
) -> dict[str, np.ndarray]:
    """Columns of numbers, in SI."""
    columns, said = {}, []
    for name, unit in _units(table, headings, wanted).items():
        heading = headings[name]
        columns[name] = in_si(table.numbers(name, heading), unit or "1", wanted[name])
        _check_magnitude(table, name, heading, columns[name])
        said.append(f"{name} in {quoted(heading.text)}" + (f" as {unit}" if unit else ""))
    if said:
        table.notes.append(f"read {', '.join(said)}.")
    return columns


def _units(
    table: MeasuredTable, headings: Mapping[str, Heading], wanted: Mapping[str, Variable]
) -> dict[str, str | None]:
    """Each column's unit, which only a pure number may lack."""
    units = {name: table.unit(name, heading, wanted[name]) for name, heading in headings.items()}
    if lacking := [name for name, unit in units.items() if not unit and wanted[name].unit != "1"]:
        columns = table.listed([headings[name] for name in lacking])
        options = " ".join(f'--unit "{name}={wanted[name].shown or wanted[name].unit}"' for name in lacking)
        raise InputError(
            f"column {columns} has no unit that suits {' and '.join(lacking)}. "
            f"Put it in the heading, in brackets, or give it in the form {options}."
        )
    return units


def _check_magnitude(table: MeasuredTable, name: str, heading: Heading, values: np.ndarray) -> None:
    too_large = np.abs(values) > (LARGEST_SHARE if name in SHARES else LARGEST_READING)
    if too_large.any():
        line, cell = table.cells(heading)[int(too_large.argmax())]
        remedy = f"If it is in per cent, use --unit {name}=%." if name in SHARES else "Mend the cell."
        raise InputError(f"line {line}: {name} = {quoted(cell)} is too large. {remedy}")


def _with_pressure_drop(log: Log) -> Log:
    """The gauges on either side of the filter give way to the drop across it."""
    columns = dict(log.columns)
    upstream, downstream = columns.pop("upstream_pressure", None), columns.pop("downstream_pressure", None)
    if "pressure_drop" not in columns and upstream is not None:
        if downstream is None:
            columns["pressure_drop"] = upstream
            log.notes.append("pressure_drop is the upstream pressure.")
        else:
            columns["pressure_drop"] = upstream - downstream
            log.notes.append("pressure_drop is the upstream pressure less the downstream one.")
    return log._replace(columns=columns)
