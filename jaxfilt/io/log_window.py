"""The start and the end of a run within its log, as the user gives them: durations, clock times or dates."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jaxfilt.common import units
from jaxfilt.common.errors import InputError, located, quoted
from jaxfilt.io.tables import clocks
from jaxfilt.io.tables.measured import ReadOptions
from jaxfilt.models.measurements import MEASURED

SLACK = 0.01  # of the time between readings, by which a typed time may miss the reading that it means

ClockReader = Callable[[str], float]  # from a clock time to seconds on the log's own axis


class RunWindow(NamedTuple):
    """The start and the end in seconds on the log's own axis, where they are given."""

    start: float | None = None
    end: float | None = None

    def holds(self, time: np.ndarray) -> np.ndarray:
        """Tell which readings lie in the window. One that has no time is left for the fit to count."""
        start = -np.inf if self.start is None else self.start
        end = np.inf if self.end is None else self.end
        slack = _slack(time)
        return ~((time < start - slack) | (time > end + slack))

    def since_start(self, time: np.ndarray) -> np.ndarray:
        """Count the times from the start, so that the reading at the start is at exactly 0."""
        if self.start is None:
            return time
        return np.where(np.abs(time - self.start) <= _slack(time), 0.0, time - self.start)

    def describe(self) -> str:
        """Say for a note where the run starts and ends."""
        ends = [f"{name}s at {seconds_text(time)}" for name, time in self._asdict().items() if time is not None]
        return "the run " + " and ".join(ends)


def _slack(time: np.ndarray) -> float:
    steps = np.diff(np.unique(time[~np.isnan(time)]))
    return float(SLACK * steps.min()) if len(steps) else 0.0


def seconds_text(seconds: float) -> str:
    """Write a time closely enough that --start or --end finds the same reading by it."""
    return f"{round(seconds, 3) + 0.0:.15g} s"


def read_window(read_options: ReadOptions, read_clock: ClockReader | None = None) -> RunWindow:
    """Turn the options `start` and `end` into seconds. A clock time needs a log that has a clock."""
    start = _read_moment("start", read_options.start, read_clock)
    end = _read_moment("end", read_options.end, read_clock)
    if start is not None and end is not None and end <= start:
        raise InputError(f"end = {quoted(read_options.end)} must be later than start = {quoted(read_options.start)}.")
    return RunWindow(start, end)


def _read_moment(name: str, moment: str | float | None, read_clock: ClockReader | None) -> float | None:
    if moment is None:
        return None
    if not isinstance(moment, str):
        return units.quantity(name, moment, MEASURED["time"], bare_is_si=True)
    if not clocks.stamp_in(moment.strip()):
        return 0.0 if moment.strip() == "0" else units.quantity(name, moment, MEASURED["time"])
    if read_clock is None:
        raise InputError(
            f'{name} = {quoted(moment)} is a clock time, and the log\'s times are numbers. Write it like "10 min".'
        )
    with located(name):
        return read_clock(moment.strip())
