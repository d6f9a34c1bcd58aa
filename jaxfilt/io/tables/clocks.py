"""Cells as durations, clock times and dates.

A `form` settles what the cells leave open. It is "h:mm", "m:ss", "dmy" or "mdy", or else says nothing.
"""

import datetime
import re
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from jaxfilt.common.errors import InputError, OptionNeeded, quoted
from jaxfilt.io.tables.cells import Cells

CLOCK = re.compile(
    r"""
    (?:
        (?P<date1>\d{1,4}) (?P<separator>[-./]) (?P<date2>\d{1,2}) (?P=separator) (?P<date3>\d{1,4}) ,? (?:[ T]|$)
    )?
    (?:
        (?P<time1>\d{1,5}) : (?P<time2>\d\d(?:[.,]\d+)?)
        (?: : (?P<time3>\d\d(?:[.,]\d+|[ :]\d{2,3})?) )?  # some loggers set the second's fraction off by " " or ":"
        [ ]? (?: (?P<meridiem>[ap]) \.?m\.? )?
        [ ]? (?: Z | UTC | (?P<zone_sign>[+-]) (?P<zone_hours>\d\d) :? (?P<zone_minutes>\d\d) )?
    )?
    """,
    re.IGNORECASE | re.VERBOSE,
)
MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
NAMED_MONTH = re.compile(r"(?:(\d\d?)[ -]([A-Za-z]{3})[a-z]*|([A-Za-z]{3})[a-z]* (\d\d?),?)[ -](\d{4})")
MINUTE, HOUR, DAY = 60, 3600, 86400.0

Stamp = re.Match[str]  # of CLOCK


def stamp_in(cell: str) -> Stamp | None:
    """The time or the date that a cell is, if it is one."""
    return CLOCK.fullmatch(_with_month_as_number(cell)) if cell else None


def _with_month_as_number(cell: str) -> str:
    """From "3 Feb 2024" or "February 3, 2024" to "2024-2-3"."""
    named = NAMED_MONTH.match(cell)
    if not named:
        return cell
    day, month, year = named[1] or named[4], (named[2] or named[3]).lower(), named[5]
    return f"{year}-{MONTHS.index(month) + 1}-{day}{cell[named.end() :]}" if month in MONTHS else cell


def is_clock(cells: Cells) -> bool:
    """Whether a column holds times or dates."""
    first = next((cell for _, cell in cells if cell), "")
    return bool(stamp_in(first))


def form_in(heading: str) -> str:
    """The form that a heading such as "Time (mm:ss)" gives."""
    pattern = "".join(re.findall(r"[hm]+:[ms:]+", heading.lower()))
    return re.sub(r"h+:m+.*", "h:mm", re.sub(r"^m+:s+", "m:ss", pattern))


def seconds(cells: Cells, form: str) -> tuple[np.ndarray, bool]:
    """Times in seconds, and whether they count from the run's start. Those of a wall clock count from the first."""
    stamps = [_required_stamp(line, cell) for line, cell in cells]
    dated = [bool(stamp["date1"]) for stamp in stamps]
    if any(dated) and not all(dated):
        raise InputError("only some of the times have a date. Give every one its date, or none.")
    is_wall_clock = any(dated) or any(stamp["meridiem"] for stamp in stamps)
    time_form = "h:mm" if is_wall_clock else form
    times = np.array([_time_of_day(stamp, line, time_form) for stamp, (line, _) in zip(stamps, cells, strict=True)])
    if any(dated):
        times += DAY * _days(stamps, _date_order(stamps, form))
    elif times.max() < DAY:
        midnights = np.cumsum(np.diff(times, prepend=times[0]) < -DAY / 2)
        times += DAY * midnights
    from_start = not is_wall_clock and times[0] < HOUR
    return (times if from_start else times - times[0]), from_start


def seconds_after_first(moment: str, cells: Cells, form: str) -> float:
    """Return how long after the first cell a clock time or a date comes. A time with no date is the nearest such."""
    line, first_cell = cells[0]
    first, stamp = _required_stamp(line, first_cell), _required_stamp(line, moment)
    if stamp["date1"] and not first["date1"]:
        raise InputError(f"{quoted(moment)} has a date, and the log's times have none. Leave the date out.")
    # Two parts, as in 09:10, are hours and minutes unless the log itself is in minutes and seconds.
    is_wall_clock = first["date1"] or first["meridiem"]
    is_in_minutes = form == "m:ss" or not (first["time2"] or "0").isdigit()
    time_form = "m:ss" if is_in_minutes and not is_wall_clock else "h:mm"
    gap = _time_of_day(stamp, line, time_form) - _time_of_day(first, line, time_form)
    if not (stamp["zone_sign"] or moment.upper().endswith(("Z", "UTC"))):  # then it is in the log's own zone
        gap -= _ahead_of_utc(first)
    if stamp["date1"]:
        stamps = [_required_stamp(*cell) for cell in cells]
        order = _date_order(stamps, form)
        try:
            return gap + DAY * (_date(stamp, order) - _date(first, order)).days
        except ValueError:
            raise InputError(f"{quoted(moment)} is not in the calendar. Write dates like 2024-01-31.") from None
    times = seconds(cells, form)[0]
    earliest, latest = times.min() - times[0], times.max() - times[0]
    days = DAY * np.array([0, 1, -1])
    misses = np.abs(np.clip(gap + days, earliest, latest) - (gap + days))
    return float(gap + days[misses.argmin()])


def _required_stamp(line: int, cell: str) -> Stamp:
    if stamp := stamp_in(cell):
        return stamp
    raise InputError(f"line {line}: time = {quoted(cell)} must be a time like the others. Mend the cell.")


def _time_of_day(stamp: Stamp, line: int, form: str) -> float:
    first, second, third = (float(re.sub("[, :]", ".", part or "0")) for part in stamp.group("time1", "time2", "time3"))
    if max(second, third) >= 61:
        raise InputError(f"line {line}: time = {quoted(stamp[0])} has over 60 minutes or seconds. Mend the cell.")
    if form == "m:ss" and stamp["time3"] and not third:  # a spreadsheet stores a typed 1:02 as hours and minutes
        return MINUTE * first + second
    if stamp["time1"] and not stamp["time3"]:
        if form == "m:ss" or not stamp["time2"].isdigit():  # only seconds have decimals
            return MINUTE * first + second
        if form != "h:mm":
            raise OptionNeeded(
                f"line {line}: time = {quoted(stamp[0])} may be hours and minutes, or minutes and seconds. "
                "Say which, with --unit time=h:mm or --unit time=m:ss."
            )
    return HOUR * _hours_of_24(first, stamp["meridiem"]) + MINUTE * second + third - _ahead_of_utc(stamp)


def _hours_of_24(hours: float, meridiem: str | None) -> float:
    if not meridiem:
        return hours
    return hours % 12 + (12 if meridiem.lower() == "p" else 0)


def _ahead_of_utc(stamp: Stamp) -> int:
    if not stamp["zone_sign"]:
        return 0
    offset = HOUR * int(stamp["zone_hours"]) + MINUTE * int(stamp["zone_minutes"])
    return offset if stamp["zone_sign"] == "+" else -offset


def _days(stamps: Sequence[Stamp], order: str) -> np.ndarray:
    """Count the days from the first date."""
    days = np.array([_date(stamp, order).toordinal() for stamp in stamps])
    return days - days[0]


def _date_order(stamps: Sequence[Stamp], form: str) -> str:
    """Find the order of day, month and year. The calendar may rule one out, and so may time running back."""
    possible = {}
    for order in _date_orders(stamps[0], form):
        with suppress(ValueError):
            possible[order] = _days(stamps, order)
    if not possible:
        raise InputError("a date is not in the calendar. Write dates like 2024-01-31.")
    rising = [order for order, days in possible.items() if (np.diff(days) >= 0).all()] or list(possible)
    if not np.array_equal(possible[rising[0]], possible[rising[-1]]):
        raise OptionNeeded(
            "the dates may have the day or the month first. Say which, with --unit time=dmy or time=mdy."
        )
    return rising[0]


def _date_orders(stamp: Stamp, form: str) -> list[str]:
    if len(stamp["date1"]) == 4:
        return ["ymd"]
    if form in ("dmy", "mdy"):
        return [form]
    return ["dmy"] if stamp["separator"] == "." else ["dmy", "mdy"]


def _date(stamp: Stamp, order: str) -> datetime.date:
    order = "ymd" if len(stamp["date1"]) == 4 else order
    parts = dict(zip(order, map(int, stamp.group("date1", "date2", "date3")), strict=True))
    year = parts["y"] + 2000 if parts["y"] < 100 else parts["y"]
    return datetime.date(year, parts["m"], parts["d"])
