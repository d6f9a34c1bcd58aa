"""Where a study came from, for its results to record."""

from collections.abc import Mapping
from pathlib import Path
from types import MappingProxyType
from typing import Any, NamedTuple


class Provenance(NamedTuple):
    """A study's file, and what has been done to it since."""

    name: str = "study"
    text: str = ""
    changes: tuple[str, ...] = ()  # inputs and requirements that were set over the text
    notes: tuple[str, ...] = ()  # what reading it had to assume
    sweep: Mapping[str, Any] = MappingProxyType({})  # its own settings for `sweep`
    folder: Path = Path()  # that its text's paths start from
    calibrated: tuple[str, ...] = ()  # the inputs that were fitted to measurements
    fits: tuple[Any, ...] = ()  # the Datasets of those fits
    unset: tuple[str, ...] = ()  # the factors that the text gives no value of their own
    generated: tuple[str, ...] = ()  # the factors whose ranges jaxfilt chose, and not the user

    def after(self, *changes: str) -> "Provenance":
        """With these changes on record too."""
        return self._replace(changes=(*self.changes, *changes))
