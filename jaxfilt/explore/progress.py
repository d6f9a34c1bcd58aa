"""Report progress as events, and show it on standard error."""

import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from jaxfilt.common import monitor
from jaxfilt.common.monitor import Monitor, Progress

SECONDS_PER_LINE = 5.0


def say(text: str, shown: bool | None) -> None:
    """Print a line of progress, under the same rule as the bar."""
    if shown or (shown is None and sys.stderr.isatty()):
        print(text, file=sys.stderr, flush=True)


@contextmanager
def counting(stage: str, total: int, done: int = 0) -> Iterator[Callable[[int], None]]:
    """Yield a function to call, from any thread, with each further count that a stage has done."""
    lock = threading.Lock()

    def advance(count: int) -> None:
        nonlocal done
        with lock:
            done += count
            monitor.report(stage, done, total)

    advance(0)
    yield advance


@contextmanager
def display(stage: str, unit: str, shown: bool | None) -> Iterator[None]:
    """Show one stage's events, which count in this unit.

    A terminal gets a bar unless `shown` is False. A log file gets a line now and then if it is True.
    """
    if shown is False or not sys.stderr.isatty():
        with Monitor(_line_printer(stage, unit) if shown else None):
            yield
        return
    from rich import progress as bars
    from rich.console import Console

    columns = (
        bars.TextColumn("{task.description}"),
        bars.BarColumn(),
        bars.TimeElapsedColumn(),
        bars.TimeRemainingColumn(),
    )
    with bars.Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        task = bar.add_task(stage, total=None)

        def show(event: Progress) -> None:
            if event.stage == stage:
                bar.update(task, description=_text(event, unit), total=event.total, completed=event.done)

        with Monitor(show):
            yield


def _text(event: Progress, unit: str) -> str:
    if not event.total:
        return f"{event.stage}: {event.done:,} {unit}"
    return f"{event.stage}: {event.done:,} of {event.total:,} {unit} ({event.done / event.total:.0%})"


def _line_printer(stage: str, unit: str) -> Callable[[Progress], None]:
    last = time.monotonic()

    def show(event: Progress) -> None:
        nonlocal last
        if event.stage == stage and time.monotonic() - last > SECONDS_PER_LINE:
            last = time.monotonic()
            say(_text(event, unit), True)

    return show
