"""The state of one browser tab: its study's text, the user's choices, its pinned designs and its results."""

import secrets
from collections.abc import Callable, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import xarray as xr

from jaxfilt.app.analyses import Answer
from jaxfilt.app.files import StudyFiles
from jaxfilt.app.fitting import Calibrated
from jaxfilt.app.jobs import BackgroundJob
from jaxfilt.app.opening import Opened
from jaxfilt.app.rendering import PHRASES
from jaxfilt.app.uploads import Upload, UploadReading
from jaxfilt.common.errors import InputError
from jaxfilt.io.editing.draft import Draft
from jaxfilt.io.editing.fields import Action
from jaxfilt.io.text import confine_reading
from jaxfilt.models.labels import OPTION_LABELS
from jaxfilt.report.wording import Wording
from jaxfilt.study.study import Study

Result = TypeVar("Result")
MOST_UNDO_STEPS = 200


class Version(NamedTuple):
    """A study's text at one moment, and the name to save it under."""

    text: str = ""
    name: str = "study"


class Pin(NamedTuple):
    """A design that the user keeps for comparison, with the version of the study that it came from."""

    label: str
    version: Version
    answer: Answer


class Notice(NamedTuple):
    """What the user is told of their last action, such as an input that it removed."""

    text: str
    is_error: bool = False


class SaveOutcome(NamedTuple):
    """How the user's last attempt to save ended. At most one field is not empty."""

    saved_name: str = ""
    taken_name: str = ""  # the name of a file that the user may now choose to replace
    error: str = ""


class Parsed:
    """A study's text, parsed for the form. If it can't be, `draft` is None, and `error` says why."""

    def __init__(self, text: str, folder: Path) -> None:
        self.draft: Draft | None = None
        self.error = ""
        labels: Mapping[str, str] = {}
        kept: list[str] = []
        try:
            draft = Draft(text, folder)
            labels, kept = draft.outline.labels, draft.outline.list_users_names()
            self.draft = draft
        except InputError as error:
            self.error = str(error)
        self.wording = Wording(labels, kept, PHRASES, OPTION_LABELS)


class Workbench:
    """One tab's state, which outlives the tab's connection so that a reload loses nothing.

    All changes are made on the workbench's own thread, through `post`. After each one, `after_change` is called there.
    """

    def __init__(self, files: StudyFiles, after_change: Callable[["Workbench"], None]) -> None:
        self.id = secrets.token_urlsafe(12)
        self.files = files
        self._after_change = after_change
        self._thread = ThreadPoolExecutor(1, "workbench")
        self.listener: Callable[[Any], None] | None = None  # receives the screen after every change
        self.last_serial = 0  # the serial number of the last action that was carried out

        self.version = self.saved = Version()
        self.is_open = False  # whether there is a study yet
        self.open_count = 0  # the page leaves the gallery when this grows
        self.undo_steps: list[Version] = []
        self.redo_steps: list[Version] = []
        self.last_edit: Action = {}
        self.refusal = ""  # why the last edit couldn't be made, if it couldn't
        self.notice: Notice | None = None
        self.save_outcome = SaveOutcome()
        self.shown_inputs: set[str] = set()  # the inputs that the user has added to the form, and not yet given a value
        self.choices: dict[str, str] = {"tab": "design"}
        self.measurement_choices: dict[str, str] = {}
        self.upload: Upload | None = None
        self.pins: list[Pin] = []
        self.pin_count = 0
        # For each job that runs only on request, the key of the result that was asked for.
        self.requested_keys: dict[str, object] = {}

        self.study: BackgroundJob[Study] = BackgroundJob(self.post)
        self.design: BackgroundJob[Answer] = BackgroundJob(self.post)
        self.optimum: BackgroundJob[Answer] = BackgroundJob(self.post)
        self.map: BackgroundJob[Answer] = BackgroundJob(self.post)
        self.sensitivity: BackgroundJob[Answer] = BackgroundJob(self.post)
        self.ranking: BackgroundJob[Answer] = BackgroundJob(self.post)
        self.sweep: BackgroundJob[Answer] = BackgroundJob(self.post)
        self.report: BackgroundJob[bytes] = BackgroundJob(self.post)
        self.reading: BackgroundJob[UploadReading] = BackgroundJob(self.post)
        self.fit: BackgroundJob[Calibrated] = BackgroundJob(self.post)
        self.change_out: BackgroundJob[Calibrated] = BackgroundJob(self.post)
        self.jobs: dict[str, BackgroundJob[Any]] = {
            name: job for name, job in vars(self).items() if isinstance(job, BackgroundJob)
        }
        # The parts of the screen that are slow to make, each with what it was made from.
        self.screen_cache: dict[str, tuple[object, Any]] = {}

    def post(self, change: Callable[[], Result]) -> Future[Result]:
        """Call a function on the workbench's thread, and return its future, which is cancelled if the tab is closed."""

        def change_and_follow() -> Result:
            with confine_reading(self.files.folder):
                try:
                    return change()
                finally:
                    self._after_change(self)

        with suppress(RuntimeError):  # raised once the thread is shut down
            return self._thread.submit(change_and_follow)
        cancelled: Future[Result] = Future()
        cancelled.cancel()
        return cancelled

    @cached_property
    def parsed(self) -> Parsed:
        """The study's text, parsed for the form."""
        return Parsed(self.version.text, self.files.folder)

    @property
    def current_design(self) -> xr.Dataset | None:
        """The user's design, if it is up to date."""
        return None if self.design.current is None else self.design.current.dataset

    def go_to(self, version: Version) -> None:
        """Show another version of the study, without recording a step to undo."""
        self.version, self.is_open = version, True
        vars(self).pop("parsed", None)

    def read_again(self) -> None:
        """Try again to read a study that has an error, as a file that it lacked may have arrived."""
        self.go_to(self.version)
        if self.study.error:
            self.study.retry()

    def change_to(self, version: Version) -> None:
        """Make a step to another version of the study, which can be undone."""
        if self.is_open and version != self.version:
            self.undo_steps = [*self.undo_steps, self.version][-MOST_UNDO_STEPS:]
            self.redo_steps = []
        self.go_to(version)

    def change_text(self, text: str) -> None:
        """Make a step to another text of the same study."""
        self.change_to(self.version._replace(text=text))

    def open(self, opened: Opened) -> None:
        """Start on another study. The former one's results are dropped, but its pinned designs stay."""
        self.change_to(Version(opened.text, opened.name))
        self.saved, self.shown_inputs, self.choices = self.version, set(), {"tab": "design"}
        self.open_count += 1
        self.notice = Notice(" ".join(opened.notes)) if opened.notes else None
        for job in self.jobs.values():
            job.forget()

    def copy_from(self, other: "Workbench") -> None:
        """Continue from another tab's study, files and pinned designs, without sharing any of them."""
        self.files.copy_from(other.files)
        self.last_serial, self.saved = other.last_serial, other.saved
        self.pins, self.pin_count = list(other.pins), other.pin_count
        if other.is_open:
            self.go_to(other.version)

    def close(self, wait: bool = False) -> None:
        """Cancel all work and end the workbench's thread. With `wait`, return only when the work has stopped."""
        self._thread.shutdown(wait=wait, cancel_futures=True)
        for job in self.jobs.values():
            job.cancel()
        for job in self.jobs.values() if wait else ():
            job.wait()
