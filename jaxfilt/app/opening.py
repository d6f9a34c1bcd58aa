"""Find the studies that a user can start from, and turn an example, a study file or a stored result into text."""

import tomllib
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from jaxfilt.app.files import StudyFiles
from jaxfilt.common.errors import InputError, prefix_errors
from jaxfilt.io import stored_study
from jaxfilt.io.editing.draft import Draft
from jaxfilt.io.editing.edits import write_changes
from jaxfilt.io.editing.goal import SENSES
from jaxfilt.io.examples import examples
from jaxfilt.io.recorded_changes import parse_changes
from jaxfilt.io.study_file import Changes, build_study, find_study_file, read_study_text
from jaxfilt.io.text import confine_reading, is_inside
from jaxfilt.models.labels import OPTION_LABELS, label_key
from jaxfilt.study.fingerprints import fingerprint
from jaxfilt.study.study import Study, with_requirements

# The gallery starts with these examples, which are the commonest jobs in the trade.
COMMON_JOBS = ["pleated-cartridge", "felt-bag", "return-line", "cheapest-element", "strainer", "diesel-transfer"]
COMMON_JOBS += ["sand-filter", "dual-media-run", "filter-press", "membrane-train", "kidney-loop", "pleat-count"]
MOST_OWN = 24  # the most of the user's own files that the gallery lists


class Opened(NamedTuple):
    """A study's text, the name to save it under, and what the user should know of how it was read."""

    text: str
    name: str
    notes: tuple[str, ...] = ()


class Card(NamedTuple):
    """An entry of the gallery: the `source` to open, its title, and a line that sums it up."""

    source: str
    title: str
    summary: str


def list_examples() -> dict[str, list[Card]]:
    """Return the gallery's cards for the packaged examples, under their headings."""
    cards = {name: _describe_example(name, path) for name, path in examples().items()}
    others = [card for name, card in cards.items() if name not in COMMON_JOBS]
    return {"Common jobs": [cards[name] for name in COMMON_JOBS], "More examples": others}


def _describe_example(name: str, path: Path) -> Card:
    """Build an example's card, which names its liquid, its media and its objective."""
    document = tomllib.loads(path.read_text(encoding="utf-8"))
    media = [
        OPTION_LABELS.get(stage["medium"], stage["medium"]) for stage in document.get("stage", ()) if "medium" in stage
    ]
    words = [document.get("fluid", {}).get("name"), *dict.fromkeys(media)]
    for sense, word in SENSES.items():
        if objective := document.get("goal", {}).get(sense):
            words.append(f"{word} {label_key(objective)}")
    return Card(name, document["title"], " · ".join(filter(None, words)))


def list_own_files(home: Path) -> list[str]:
    """List the study files and the stored results in a folder, by their paths from it, the newest first."""
    paths = [path for path in home.glob("*.toml") if path.name != "pyproject.toml"]
    for pattern in ("*.nc", "results/*/optimum*.nc", "results/*/simulation*.nc", "results/*/calibrated*.toml"):
        paths += home.glob(pattern)
    files = [path for path in paths if path.is_file() and is_inside(path, home)]
    files.sort(key=lambda path: -path.stat().st_mtime)
    return [path.relative_to(home).as_posix() for path in files[:MOST_OWN]]


def open_source(source: str | Path, files: StudyFiles, is_trusted: bool, name: str = "") -> Opened:
    """Read an example, a study file or a stored result, and gather the files that its study names.

    Only a source that `is_trusted` may name files outside the home folder. If the source is an upload, `name` is the
    name that it had, and its files are looked for in the home folder.
    """
    path = find_study_file(source)
    if (name or path.name).lower().endswith(".py"):
        raise InputError("this is a Python file, and the page never runs code. Open a study (.toml) or a result (.nc).")
    if stored_study.is_stored_result(path.with_name(name) if name else path):
        return _open_result(path, files, is_trusted)
    notes: list[str] = []
    with prefix_errors(name or path.name):
        text = read_study_text(path, notes)
    text = files.gather(text, files.home if name else path.parent, is_trusted)
    return Opened(text, Path(name or path.name).stem, tuple(notes))


def _open_result(path: Path, files: StudyFiles, is_trusted: bool) -> Opened:
    """Return the study that a stored result was computed from, with the changes that it records written into it."""
    record = stored_study.choose_record(path) if path.is_dir() else stored_study.read_record(path)
    if record is None:
        raise InputError(f"{path.name} is not a result of jaxfilt's, so it holds no study. Open a study file.")
    with prefix_errors(record.path.name):
        stored_study.require_toml_text(record)
        changes = parse_changes(stored_study.list_changes(record))
        text = files.gather(record.text, _find_source_folder(record, files, is_trusted), is_trusted)
        inputs = dict(changes.inputs)
        for name in inputs:
            # A catalogue that was set on the command line has a path from the folder in which the command ran.
            if name.endswith("_catalogue") and is_inside(catalogue := files.home / str(inputs[name]), files.home):
                inputs[name] = files.add(catalogue, catalogue.name) if catalogue.is_file() else inputs[name]
        changes = changes._replace(inputs=inputs)
        with confine_reading(files.folder):
            has_changed = _have_files_changed(record, text, changes, files)
            draft = Draft(text, files.folder)
            write_changes(draft, changes)
            text = draft.text
    notes = ["This is the study that the result was computed from. Its answers are computed again."]
    if has_changed:
        names = ", ".join(path.name for path in files.list_named(text))
        notes = [f"This study no longer gives the result that was stored, as {names} may have changed since."]
    if record.kind == "fit":
        notes = ["This is the study as it was before the fit. For the fitted values, open calibrated.toml."]
    return Opened(text, Path(record.file).stem or "study", tuple(notes))


def _have_files_changed(record: stored_study.StudyRecord, text: str, changes: Changes, files: StudyFiles) -> bool:
    """Tell whether the files that a stored result's study names, now gathered for `text`, give another study."""
    inputs = dict(changes.inputs)
    for name, value in changes.inputs.items():
        if name.endswith("_catalogue") and (files.folder / str(value)).is_file():
            inputs[name] = str(files.folder / str(value))
    has_files = files.list_named(text) or inputs != changes.inputs
    if not has_files or not record.fingerprint or record.kind == "fit":  # a fit's hash is of the fitted study
        return False
    with suppress(InputError):  # the page reports this error when it reads the study
        study = build_study(files.folder / "study.toml", text, changes._replace(inputs=inputs, require=()), [])
        return fingerprint(with_requirements(study, changes.require)) != record.fingerprint
    return False


def _find_source_folder(record: stored_study.StudyRecord, files: StudyFiles, is_trusted: bool) -> Path:
    """Return the folder from which the files that a stored study names are found, or else the home folder."""
    with suppress(InputError):
        for folder in stored_study.find_folders(record):
            if is_trusted or is_inside(folder, files.home):
                return folder
    return files.home


def open_loaded(study: Study, files: StudyFiles) -> Opened:
    """Return the text of a study that a Python file has loaded, and refuse one that its text doesn't describe."""
    provenance = study.provenance
    if not provenance.text or provenance.changes:
        raise InputError(
            "the page edits a study file, so a Python file may only register laws and set "
            'study = jaxfilt.load("mine.toml"). Use the other commands for a study that is built or changed in Python.'
        )
    return Opened(files.gather(provenance.text, provenance.folder, is_trusted=True), provenance.name)
