"""One verb's result, stored in a folder."""

import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import xarray as xr

from jaxfilt.common import monitor, storage
from jaxfilt.explore.optimize.driver import optimize
from jaxfilt.explore.sweep.driver import FILE, Execution, Sweep
from jaxfilt.study.fingerprints import fingerprint
from jaxfilt.study.study import Study


def folder_of(study: Study, out: str | os.PathLike[str] | None, force: bool) -> storage.Folder:
    """The folder asked for, or else ``results/<study>``."""
    return storage.Folder(Path("results", study.provenance.name) if out is None else out, force)


def with_study_fingerprint(dataset: xr.Dataset, study: Study) -> xr.Dataset:
    """A result with the mark by which a report tells the results of one study from the rest."""
    return dataset.assign_attrs(study_fingerprint=fingerprint(study))


def stored(
    study: Study, folder: storage.Folder, kind: str, compute: Callable[..., xr.Dataset], **settings: Any
) -> tuple[xr.Dataset, Path]:
    """A quick verb's result, and its file.

    Variations on a study, made with changed inputs, requirements or settings, lie side by side under
    their fingerprints. So trying one thing after another needs no `force`, and loses nothing.
    """
    settings = {key: value for key, value in settings.items() if value is not None}
    mark = fingerprint(study, kind, settings)
    name = f"{kind}-{mark[:8]}.nc" if study.provenance.changes or settings else f"{kind}.nc"
    folder.claim(name, mark)
    dataset = with_study_fingerprint(compute(study, **settings), study)
    return dataset, folder.keep(name, mark, dataset)


class StoppedEarly(Exception):
    """A search that was cancelled, with its best design. That must not take the place of a finished search's."""

    def __init__(self, design: xr.Dataset) -> None:
        super().__init__()
        self.design = design


def optimized(study: Study, **settings: Any) -> xr.Dataset:
    """Return the optimum as it is stored."""
    design = optimize(study, **settings).dataset
    if monitor.cancel_flag()[0]:
        raise StoppedEarly(design)
    return design


def swept(
    study: Study, folder: storage.Folder, asked: Mapping[str, Any], execution: Execution
) -> tuple[xr.Dataset, Path]:
    """A sweep's summary, and its file."""
    planned = Sweep(study, asked, execution, folder.path)
    with folder:
        summary, checkpoints = planned.run(folder)
        checkpoints.discard()
    return summary, folder.path / FILE
