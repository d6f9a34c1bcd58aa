"""Checks that a log holds one run from its start to its end, and that its columns are of one stream.

Nothing here changes a log. What is plainly wrong and large is refused, and what is small or in doubt is a warning.
Either names the option that mends it. Once the user has given that start or end, there are only warnings about it.
"""

from collections.abc import Iterable
from itertools import combinations
from typing import NamedTuple

import numpy as np

from jaxfilt.calibration import idle
from jaxfilt.calibration.tare import shows_tare
from jaxfilt.common.diagnostics import Diagnostic
from jaxfilt.common.errors import OptionNeeded, quoted
from jaxfilt.io.log import Log
from jaxfilt.io.log_window import seconds_text
from jaxfilt.io.tables.selection import rows_option

LONG_IDLE = 0.05  # of a log's length, from which idle time of three readings or more is refused
LATE_STEPS, LATE_SHARE = 10, 0.1  # a first reading is late after so many steps, and this share of the log's length
FAR_TOO_LATE = 3  # times the log's length
EARLY_JUMP = 0.2  # of the filtrate that follows a jump: if less came before it, the readings before are the ones to go
STILL_RISING = 1.1  # of the pressure after a step. Less may be a valve that has opened
ABOVE_STATIC_HEAD = 1.3  # the least ratio of a step in pressure, from a gauge that reads a head while it is idle
PARTS = 12  # of a run, over which two columns' flows are compared
UNLIKE_SHAPE, UNLIKE_SIZE = 0.1, 1.5  # the difference and the ratio from which two flows are not the same stream

TOTALS = ("filtrate", "filtrate_mass")


class _Readings(NamedTuple):
    """One column's readings without its gaps, in a log that is cut down to them."""

    log: Log
    name: str
    time: np.ndarray
    values: np.ndarray


def _select_readings(log: Log, name: str) -> _Readings | None:
    """Return a column's readings, unless they are too few or out of order to be judged."""
    if "time" not in log.columns or name not in log.columns:
        return None
    known = log.rows(~np.isnan(log.columns["time"] + log.columns[name]))
    time = known.columns["time"]
    if len(time) < 3 or (np.diff(time) < 0).any() or time[-1] == time[0]:
        return None
    return _Readings(known, name, time, known.columns[name])


def _report(log: Log, text: str, is_refused: bool) -> None:
    if log.label:
        text = f"in run {quoted(log.label)}, {text} The option holds for every run, so fit runs that differ alone."
    if is_refused:
        raise OptionNeeded(f"{log.name}: {text}")
    log.notes.append(Diagnostic("idle-time", "time", text))


def _own_time(log: Log, time: float) -> str:
    """Write a time as the log's own axis has it, which is what --start and --end take."""
    return seconds_text(log.origin + time)


def _leave_out_first(log: Log, count: int) -> str:
    """Write how to leave out the first readings without moving time 0."""
    if log.file is None or log.lines is None:
        return "from the arrays"
    return f"with {rows_option(log.file.lines, log.lines[:count].tolist()) or '--rows'}"


def check_span(log: Log, names: Iterable[str], check_start: bool = True) -> None:
    """Refuse or warn of idle time at either end of these columns, and of a time that doesn't count from the start."""
    is_start_reported = is_end_reported = False
    for name in names:
        readings = _select_readings(log, name)
        if readings is None or (name == "filtrate" and _report_jump(readings)):
            continue
        start = _find_start(readings) if check_start and not is_start_reported else None
        last = None if is_end_reported else _find_last(readings, start)
        if start is not None or last is not None:
            _report_idle(readings, start, last)
        elif name == "filtrate":
            _report_pause(readings)
        is_start_reported |= start is not None
        is_end_reported |= last is not None
    if not is_start_reported and log.window.start is None:
        _report_late_start(log)


def _report_jump(readings: _Readings) -> bool:
    """Report a lasting jump in the filtrate, and tell whether there is one."""
    log, _, time, volume = readings
    after = idle.find_jump(time, volume)
    if after is None:
        return False
    text = f"the filtrate jumps at {_own_time(log, time[after])}, as if something was put on the balance."
    passed_before = np.median(np.diff(volume[:after])) * after if after > idle.NEIGHBOURS else 0.0
    if passed_before < EARLY_JUMP * (volume[-1] - volume[after]):
        _report(log, f"{text} Leave out the readings before that {_leave_out_first(log, after)}.", is_refused=True)
    else:
        # The jump may have taken two readings.
        remedy = f'End the run before that with --end "{_own_time(log, time[max(after - 2, 0)])}".'
        _report(log, f"{text} {remedy}", is_refused=log.window.end is None)
    return True


class _Start(NamedTuple):
    time: float
    is_sure: bool = True


def _find_start(readings: _Readings) -> _Start | None:
    log, name, time, values = readings
    if name == "filtrate":
        start = idle.find_start_of_rise(time, values)
        return None if start is None else _Start(start)
    if name == "pressure_drop" and log.columns.keys() & {"flow", "flux"}:  # which tell better when the run starts
        return None
    settled = idle.find_step_up(time, values)
    if settled is not None:
        return _Start(time[settled], name != "pressure_drop" or values.max() > STILL_RISING * values[settled])
    if name == "pressure_drop":
        settled = idle.find_step_up(time, values, ratio=ABOVE_STATIC_HEAD)
        if settled is not None and settled >= idle.NEIGHBOURS:
            return _Start(time[settled], is_sure=False)
        start = idle.find_rise_from_zero(time, values)
        return None if start is None else _Start(start, is_sure=False)
    return None


def _find_last(readings: _Readings, start: _Start | None) -> float | None:
    """Return the time of the last reading before the run stops."""
    running = slice(int(np.searchsorted(readings.time, start.time)) if start else 0, None)
    time, values = readings.time[running], readings.values[running]
    find = idle.find_end_of_rise if readings.name == "filtrate" else idle.find_step_down
    last = find(time, values)
    return None if last is None else float(time[last])


def _report_idle(readings: _Readings, start: _Start | None, last: float | None) -> None:
    log, name, time, _ = readings
    least_refused = LONG_IDLE * (time[-1] - time[0])
    causes, options, is_refused = [], [], False
    if start and name != "filtrate" and time[0] == 0 and start.time == time[1]:
        # Such a row is typed in, or worked out from a balance, and time 0 is still the start.
        text = f"the {name} at time 0 is far below the next reading. If it is no measurement, leave it out"
        _report(log, f"{text} {_leave_out_first(log, 1)}.", is_refused=False)
    elif start:
        causes.append(f"until {_own_time(log, start.time)}")
        options.append(f'--start "{_own_time(log, start.time)}"')
        is_long = start.time - time[0] > least_refused and start.time > time[2]
        is_refused = is_long and start.is_sure and log.window.start is None
    if last is not None:
        causes.append(f"after {_own_time(log, last)}")
        options.append(f'--end "{_own_time(log, last)}"')
        is_long = time[-1] - last > least_refused and last < time[-3]
        is_refused |= is_long and log.window.end is None
    if causes:
        text = f"by its {name}, the test seems idle {' and '.join(causes)}, and idle time spoils the fit."
        _report(log, f"{text} Fit the run alone with {' '.join(options)}.", is_refused)


def _report_pause(readings: _Readings) -> None:
    """Warn of a filtrate that stands still in the middle of its run."""
    last = idle.find_pause(readings.time, readings.values)
    if last is not None:
        end = _own_time(readings.log, readings.time[last])
        text = f'the flow seems to pause after {end}, and idle time spoils the fit. End the run with --end "{end}".'
        _report(readings.log, text, is_refused=False)


def _report_late_start(log: Log) -> None:
    """Report a first time so far from 0 that the log may count from midnight, or from an earlier event."""
    times = np.unique(log.columns["time"][~np.isnan(log.columns["time"])])
    if len(times) < 3:
        return
    first, length = times[0], times[-1] - times[0]
    if first < max(LATE_STEPS * np.median(np.diff(times)), LATE_SHARE * length):
        return
    filtrate = _select_readings(log, "filtrate")
    if filtrate and not shows_tare(filtrate.time, filtrate.values):  # which confirms that the flow began at time 0
        return
    own_time = _own_time(log, first)
    text = (
        f"the first reading is at {own_time}, and the readings last {seconds_text(length)}, so time may not count from "
        f'the start of the run. If the run starts at the first reading, use --start "{own_time}". '
        "If it started at time 0, confirm that with --start 0."
    )
    _report(log, text + log.column_advice(), is_refused=first > FAR_TOO_LATE * length)


def check_same_stream(log: Log) -> None:
    """Warn of two columns that should tell the same flow and don't, as one may be of another stream or a tank."""
    if log.file is None:
        return
    # The filtrate may be worked out from the mass, and then has no heading.
    names = [name for name in (*TOTALS, "flow", "flux") if name in log.file.headings and name in log.columns]
    for pair in combinations(names, 2):
        if _disagree(log, *pair):
            headings = [log.file.headings[name] for name in pair]
            one, other = (f"{heading.at + 1} {quoted(heading.text)}" for heading in headings)
            text = (
                f"columns {one} and {other} are read as {' and '.join(pair)}, but tell different flows. "
                f"If {one} is something else, use {log.file.columns_without(pair[:1])}. "
                f"If {other} is, use {log.file.columns_without(pair[1:])}."
            )
            log.notes.append(Diagnostic("reading", pair[0], text))
            return


def _disagree(log: Log, one: str, other: str) -> bool:
    both = log.rows(~np.isnan(log.columns["time"] + log.columns[one] + log.columns[other]))
    time = both.columns["time"]
    if len(time) < PARTS or not (np.diff(time) > 0).all():
        return False
    flows = np.array([_mean_flows(both, name) for name in (one, other)])
    # A part in which a vessel was emptied tells nothing. If most parts fall, it is a tank that drains.
    is_usable = (flows >= 0).all(axis=0)
    if is_usable.mean() < 0.25:
        return True
    flows = flows[:, is_usable]
    means = flows.mean(axis=1)
    if not means.all():
        return bool(means.any())
    has_same_unit = (one, other) == ("filtrate", "flow")
    if has_same_unit and means.max() > UNLIKE_SIZE * means.min():
        return True
    return bool(np.median(np.abs(flows[0] / means[0] - flows[1] / means[1])) > UNLIKE_SHAPE)


def _mean_flows(log: Log, name: str) -> np.ndarray:
    """Return a column's mean rate in each part of the run."""
    from scipy.integrate import cumulative_trapezoid

    time, values = log.columns["time"], log.columns[name]
    totals = values if name in TOTALS else cumulative_trapezoid(values, time, initial=0)
    ends = np.linspace(0, len(time) - 1, min(PARTS, len(time) // 3) + 1).astype(int)
    return np.diff(totals[ends]) / np.diff(time[ends])
