"""Follow a verb's progress, and stop it.

A `Monitor` is in force for the code inside its `with`, and for the threads that the verbs start from there. Long work
calls `report` as it goes and `check` between its steps. A native kernel reads the same flag from inside its loops.
"""

import contextvars
import functools
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any, NamedTuple, ParamSpec, Self, TypeVar

import numpy as np

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


class Cancelled(BaseException):
    """What a verb raises once its `Monitor` has been cancelled. Like Ctrl-C, it passes ``except Exception``.

    Examples
    --------
    >>> from jaxfilt import Factor, Study, sweep
    >>> with Monitor() as monitor:
    ...     monitor.cancel()
    ...     try:
    ...         sweep(Study(lambda x: {"y": x["a"]}, {"a": Factor(0, 1)}))
    ...     except Cancelled:
    ...         print("stopped")
    stopped
    """


class Progress(NamedTuple):
    """An event: a stage of the work has begun, or has come so far. A `total` of None is not known."""

    stage: str
    done: int = 0
    total: int | None = None


class Monitor:
    """Receives the progress of the verbs that are called inside its ``with``, and can stop them from any thread.

    Parameters
    ----------
    on_progress
        A function that is called with each event, perhaps from another thread. An event has a `stage`, such as
        "Sweeping", how much of it is `done`, and its `total`, which is None if that is not known.

    Examples
    --------
    >>> from jaxfilt import Factor, Study, sweep
    >>> events = []
    >>> with Monitor(events.append):
    ...     summary = sweep(Study(lambda x: {"y": x["a"]}, {"a": Factor(0, 1, points=50)}))
    >>> events[-1]
    Progress(stage='Sweeping', done=50, total=50)
    """

    def __init__(self, on_progress: Callable[[Progress], object] | None = None) -> None:
        self._on_progress = on_progress
        self._flag = np.zeros(1, np.uint8)
        self._outer: Monitor | None = None
        self._inner: list[Monitor] = []
        self._backends: set[str] = set()
        self._is_of_verb = False

    def cancel(self) -> None:
        """Make the verbs raise `Cancelled` as soon as they can. `optimize` returns its best design so far instead."""
        self._flag[0] = 1
        for inner in list(self._inner):
            inner.cancel()

    def __enter__(self) -> Self:
        self._outer = _current.get()
        self._token = _current.set(self)
        if self._outer is not None:
            self._outer._inner.append(self)
            if self._outer._flag[0]:
                self.cancel()
        return self

    def __exit__(self, *_: object) -> None:
        _current.reset(self._token)
        if self._outer is not None:
            self._outer._inner.remove(self)


_current: contextvars.ContextVar[Monitor | None] = contextvars.ContextVar("monitor", default=None)
_NEVER_SET = np.zeros(1, np.uint8)


def _in_force() -> Iterator[Monitor]:
    monitor = _current.get()
    while monitor is not None:
        yield monitor
        monitor = monitor._outer


def report(stage: str, done: int = 0, total: int | None = None) -> None:
    """Tell every monitor in force how far a stage has come."""
    for monitor in _in_force():
        if monitor._on_progress is not None:
            monitor._on_progress(Progress(stage, done, total))


def cancel_flag() -> np.ndarray:
    """Return the byte that is set once the work in hand is cancelled."""
    monitor = _current.get()
    return _NEVER_SET if monitor is None else monitor._flag


def check() -> None:
    """Raise `Cancelled` if the work in hand is no longer wanted."""
    if cancel_flag()[0]:
        raise Cancelled


def note_backend(name: str) -> None:
    """Record that a back end has computed part of the work in hand."""
    for monitor in _in_force():
        monitor._backends.add(name)


def backends_used() -> set[str]:
    """Return the back ends that have computed something in the innermost verb."""
    return next((set(monitor._backends) for monitor in _in_force() if monitor._is_of_verb), set())


@contextmanager
def cancelled_on_exit() -> Iterator[Monitor]:
    """Run work that starts threads. If it fails or is interrupted, they stop too."""
    with Monitor() as inner:
        try:
            yield inner
        except BaseException:
            inner.cancel()
            raise


def verb(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Give each call of a public verb a monitor of its own, so that nothing that it starts outlives a failure."""

    @functools.wraps(function)
    def call_with_monitor(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Result:
        with cancelled_on_exit() as of_verb:
            of_verb._is_of_verb = True
            check()
            return function(*arguments, **keywords)

    return call_with_monitor


@contextmanager
def time_limit(seconds: float) -> Iterator[None]:
    """Cancel the work inside after so many seconds, which may be infinite."""
    with Monitor() as timed:
        timer = threading.Timer(seconds, timed.cancel)
        if seconds <= 0:
            timed.cancel()
        elif seconds < threading.TIMEOUT_MAX:
            timer.start()
        try:
            yield
        finally:
            timer.cancel()


class _Uncancellable(Monitor):
    def cancel(self) -> None:
        """Carry on."""


def uncancellable() -> Monitor:
    """Let a short piece of work finish after a cancellation, such as describing the best design so far."""
    return _Uncancellable()


def submit(pool: ThreadPoolExecutor, function: Callable[..., Result], *arguments: Any) -> Future[Result]:
    """Start a call on a pool's thread, under the monitors that are in force here."""
    return pool.submit(contextvars.copy_context().run, function, *arguments)
