"""Run one kind of computation in the background, so that a newer request cancels an older one."""

import logging
import threading
import time
from collections.abc import Callable, Hashable
from functools import partial
from typing import Generic, TypeVar

from jaxfilt.common import monitor
from jaxfilt.common.errors import InputError, OutOfMemory
from jaxfilt.common.monitor import Cancelled, Monitor, Progress

Result = TypeVar("Result")
Post = Callable[[Callable[[], object]], object]  # runs a function on the thread that owns a job

SECONDS_BETWEEN_REPORTS = 0.2
STARTING = Progress("Starting")


def explain_failure(error: Exception) -> str:
    """Return the message to show for an error. One that isn't the user's is also logged, with its traceback."""
    if isinstance(error, InputError | OSError):
        return str(error)
    if out_of_memory := OutOfMemory.from_error(error):
        return str(out_of_memory)
    logging.getLogger(__name__).error("jaxfilt failed unexpectedly.", exc_info=error)
    return (
        f"jaxfilt failed unexpectedly ({type(error).__name__}), and its terminal has the details. Your edits are kept."
    )


class BackgroundJob(Generic[Result]):
    """One kind of computation, such as finding the optimum, and its last good result.

    Every request has a key, which holds all that its result depends on, such as the study's text. The result is current
    only while its key is the one that is wanted. Only the owner's thread may use a job, and the worker threads report
    back to it through `post`.
    """

    def __init__(self, post: Post) -> None:
        self._post = post
        self._turn = threading.Lock()  # cancelled work that is still compiling holds this, so that work can't pile up
        self._monitor: Monitor | None = None
        self._result_key: Hashable = None
        self._started_key: Hashable = None
        self.wanted: Hashable = None
        self.result: Result | None = None
        self.error = ""
        self.progress = STARTING

    @property
    def is_running(self) -> bool:
        """Whether the wanted result is being computed."""
        return self._monitor is not None

    @property
    def current(self) -> Result | None:
        """The result if it is the wanted one, and else None."""
        return self.result if self.has_result_for(self.wanted) else None

    def has_result_for(self, key: Hashable) -> bool:
        """Tell whether the last good result is the one that a key stands for."""
        return key is not None and self._result_key == key

    @property
    def is_due(self) -> bool:
        """Whether a result is wanted that has not been computed, started or refused."""
        return self.wanted is not None and self.wanted not in (self._result_key, self._started_key)

    @property
    def is_stopped(self) -> bool:
        """Whether the user has cancelled the computation of the wanted result."""
        return self.wanted is not None and not (
            self.is_due or self.is_running or self.error or self.has_result_for(self.wanted)
        )

    def want(self, key: Hashable) -> None:
        """Say which result is wanted, or None for none. Work on any other result is cancelled."""
        if key != self.wanted:
            self.cancel()
            self.wanted, self._started_key, self.error = key, None, ""

    def cancel(self) -> None:
        """Stop the work in progress, if there is any."""
        if self._monitor is not None:
            self._monitor.cancel()
            self._monitor = None

    def start(self, work: Callable[[], Result], pause: float = 0.0) -> None:
        """Start computing the wanted result by calling `work` in a new thread, after a `pause` in seconds."""
        self.cancel()
        self._started_key, self.error, self.progress = self.wanted, "", STARTING
        last_report = 0.0

        def relay(event: Progress) -> None:
            nonlocal last_report
            is_new_stage = event.stage != self.progress.stage
            if is_new_stage or time.monotonic() - last_report > SECONDS_BETWEEN_REPORTS:
                last_report = time.monotonic()
                self._post(partial(self._note_progress, watcher, event))

        self._monitor = watcher = Monitor(relay)
        thread = threading.Timer(pause, self._run, (work, watcher))
        thread.daemon = True
        thread.start()

    def retry(self) -> None:
        """Make the wanted result due again, after it was cancelled or failed."""
        if not self.is_running:
            self._started_key, self.error = None, ""

    def forget(self) -> None:
        """Cancel any work, and drop the last result."""
        self.want(None)
        self.result = self._result_key = None

    def wait(self) -> None:
        """Wait until no thread is at work for this job."""
        with self._turn:
            pass

    def _run(self, work: Callable[[], Result], watcher: Monitor) -> None:
        result, message = None, ""
        with self._turn, watcher:
            try:
                monitor.check()
                result = work()
            except Cancelled:
                return
            except Exception as error:
                if monitor.cancel_flag()[0]:  # the files that cancelled work reads may be gone
                    return
                message = explain_failure(error)
        self._post(partial(self._finish, watcher, result, message))

    def _note_progress(self, watcher: Monitor, event: Progress) -> None:
        if watcher is self._monitor:
            self.progress = event

    def _finish(self, watcher: Monitor, result: Result | None, error: str) -> None:
        if watcher is not self._monitor:
            return  # the work was cancelled, but finished before it noticed
        self._monitor, self.error = None, error
        if not error:
            self.result, self._result_key = result, self.wanted
