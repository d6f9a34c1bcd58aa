"""Rebuild the study that a stored result holds, from a .nc file or from a folder of results.

A result holds its study's TOML text, the changes that were made to it, the path of its file, and a hash of the study.
The text is read again with those changes, and the hash shows whether that gave the same study. A result is only ever
data: no Python file that it names is opened.
"""

import json
import os
import re
import tomllib
import warnings
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from jaxfilt.common.errors import InputError, prefix_errors, quote_value
from jaxfilt.common.results import FORMAT_VERSION
from jaxfilt.common.storage import NETCDF, netcdf_file
from jaxfilt.io.catalogue_table import list_packaged_catalogues
from jaxfilt.io.changes import RecordedText, parse_bare_numbers
from jaxfilt.io.python_file import REFERENCE
from jaxfilt.io.recorded_changes import combine_changes, parse_changes
from jaxfilt.io.study_file import Changes, add_requirements, build_study
from jaxfilt.io.study_writer import find_path_keys
from jaxfilt.io.text import first_bytes
from jaxfilt.study.fingerprints import fingerprint
from jaxfilt.study.study import Study, with_requirements

VARIATION = re.compile(r".*-[0-9a-f]{8}(-\d+)?")  # the stem of a result's file that has a hash in its name
MOST_LISTED = 8  # the most files that a message lists


class StudyRecord(NamedTuple):
    """The information about its study that the result at `path` stores. A missing text attribute is held as ""."""

    path: Path
    kind: str
    text: str
    changes: str  # a list, as JSON
    file: str
    fingerprint: str


def is_stored_result(path: Path) -> bool:
    """Tell whether a path is a folder or a netCDF file, and so can only be meant as a stored result."""
    return path.suffix.lower() == ".nc" or path.is_dir()


def read_stored_study(path: Path, changes: Changes) -> Study:
    """Rebuild the study in a result's file or folder, with its recorded changes and then the user's new `changes`."""
    record = choose_record(path) if path.is_dir() else read_record(path)
    if record is None:
        raise InputError(f"{path} is not a result of jaxfilt's, so it holds no study. Give a study file.")
    with prefix_errors(str(record.path)):
        require_toml_text(record)
        study, recorded = _rebuild(record)
        if changes.describe() or changes.ranges:
            study = _build(record, study.provenance.folder, combine_changes(recorded, changes))
            study = with_requirements(study, recorded.require)
        study = add_requirements(study, changes)
    study.provenance = study.provenance._replace(name=_choose_name(record.path))
    if record.kind == "fit":
        message = (
            f"{record.path} holds the study as it was before the fit. For the fitted values, give calibrated.toml."
        )
        warnings.warn(message, stacklevel=4)
    return study


def read_record(path: Path) -> StudyRecord | None:
    """Read what a netCDF file records of its study, without its data. Return None if jaxfilt didn't write the file."""
    with prefix_errors(str(path)):
        first_bytes(path)  # refuses a missing or unreadable file
    try:
        with NETCDF, netcdf_file(path) as file:
            attributes = {key: file.getncattr(key) for key in file.ncattrs()}
    except (OSError, RuntimeError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(
            f"{path} can't be read as a result ({cause}). Give another, or the study's own file."
        ) from None
    version = attributes.get("format_version")
    if version is None or "jaxfilt_version" not in attributes:
        return None
    if str(version) != str(FORMAT_VERSION):
        raise InputError(f"{path} has format {version}, and this jaxfilt reads {FORMAT_VERSION}. Upgrade jaxfilt.")
    texts = []
    for key in ("kind", "study", "study_changes", "study_file", "study_fingerprint"):
        value = attributes.get(key)
        texts.append(value if isinstance(value, str) else "")
    return StudyRecord(path, *texts)


def choose_record(folder: Path) -> StudyRecord:
    """Return the record of the study that a folder's main results share. Refuse a folder with several such studies.

    The main results are the files with no hash in their names, such as optimum.nc. If there are none, the files with a
    hash are used. Results of fits are used only if the folder has no other results.
    """
    records = [record for record in map(read_record, sorted(folder.glob("*.nc"))) if record and record.changes]
    if not records:
        inner = sorted({file.parent for file in folder.glob("*/*.nc")})
        remedy = f"Give a folder in it, such as {inner[0]}" if inner else "Give a study file, or a folder of results"
        raise InputError(f"{folder} is a folder with no result of a study. {remedy}.")

    def rank(record: StudyRecord) -> tuple[bool, bool]:
        return record.kind == "fit", bool(VARIATION.fullmatch(record.path.stem))

    best_rank = min(map(rank, records))
    main = [record for record in records if rank(record) == best_rank]
    if len({record.fingerprint or (record.text, record.changes) for record in main}) > 1:
        names = ", ".join(record.path.name for record in main[:MOST_LISTED])
        raise InputError(f"{folder} holds results of different studies: {names}. Name one file, as in {main[0].path}")
    return main[0]


def require_toml_text(record: StudyRecord) -> None:
    """Refuse a result whose study was built in Python, or that holds no study."""
    if REFERENCE.fullmatch(record.file):
        raise InputError(
            f"its study is in the Python file {record.file!r}, and jaxfilt never runs code that a result names. "
            f"If you trust that file, give it in place of the result{_describe_changes(record)}."
        )
    if not record.changes:
        raise InputError("this result comes from no study. Give a study file, or a result of one.")
    if not record.text:
        raise InputError(
            "its study was built in Python, and a result holds no code to run. "
            "Give the Python file that defines the study, as in mine.py or mine.py:name."
        )


def _describe_changes(record: StudyRecord) -> str:
    """Return a clause that lists a result's recorded changes, or an empty text if it has none."""
    texts = list_changes(record)
    return f", with the changes {', '.join(map(repr, texts))}" if texts else ""


def list_changes(record: StudyRecord) -> list[str]:
    """Return the texts of a result's recorded changes."""
    with suppress(ValueError, RecursionError):
        texts = json.loads(record.changes or "[]")
        if isinstance(texts, list) and all(isinstance(text, str) for text in texts):
            return texts
    raise InputError("its attribute study_changes is damaged. Give the study's own file.")


def _rebuild(record: StudyRecord) -> tuple[Study, Changes]:
    """Build the study that a result was computed from, and return it with the user's changes that the result records.

    The files that the study names may be in several folders, and a recorded concentration may have two meanings. Each
    combination is tried until the study's hash matches the one in the result.
    """
    files = _list_named_files(record.text)
    # Don't check the hash of a fit. A stored fit may have the study's text from before the fit but the hash from after
    # it, so the two needn't match.
    expected = "" if record.kind == "fit" else record.fingerprint
    readings = _list_readings(parse_changes(list_changes(record)), can_check=bool(expected))
    errors = []
    for folder in find_folders(record):
        for recorded in readings:
            try:
                study = _build(record, folder, recorded._replace(require=()))
                study = with_requirements(study, recorded.require)
            except InputError as error:
                errors.append(error)
                continue
            if not expected or fingerprint(study) == expected:
                return study, recorded
            if not files and not list_changes(record):
                message = f"{record.path}: this jaxfilt reads its study's text differently, so answers may differ."
                warnings.warn(message, stacklevel=5)
                return study, recorded
    if errors:
        raise InputError(f"its study can't be built again{_describe_changes(record)}: {errors[0]}")
    cause = f"{', '.join(files)} may have changed since. Restore that, or give" if files else "Give"
    raise InputError(
        f"its study's text{_describe_changes(record)} no longer gives the study that was computed. "
        f"{cause} the study's own file."
    )


def _list_readings(recorded: Changes, can_check: bool) -> list[Changes]:
    """List the possible interpretations of the changes that a result records.

    There are two if the changes set a concentration with no unit. Set from Python, it is by volume, by mass or a mass
    per volume, whichever the study's file uses. Typed on the command line, it is a fraction. `can_check` says whether
    the study's hash is available to tell which was meant. If it isn't, such a concentration is refused.
    """
    concentration = recorded.inputs.get("concentration")
    if not isinstance(concentration, RecordedText) or not parse_bare_numbers(concentration):
        return [recorded]
    if not can_check:
        raise InputError(
            f"its change concentration={concentration} has no unit, so it can't be made again. "
            "Give the study's own file, and set the concentration."
        )
    as_typed = RecordedText(concentration)
    as_typed.bare_is_si = False
    return [recorded, recorded._replace(inputs={**recorded.inputs, "concentration": as_typed})]


def _build(record: StudyRecord, folder: Path, changes: Changes) -> Study:
    """Build a study from a result's text and the given `changes`, with the files that it names taken from `folder`."""
    notes = []
    files = _list_named_files(record.text)
    if files and (not record.file or folder != Path(record.file).parent):
        notes.append(f"the study's files ({', '.join(files)}) are looked up from {folder}.")
    return build_study(folder / (Path(record.file).name or "study.toml"), record.text, changes, notes)


def _list_named_files(text: str) -> list[str]:
    """List the paths of the catalogues, the sizes and the table of designs that a study's text names."""
    # Text that is no valid study names no files here, and is refused when the study is built.
    with suppress(ValueError, RecursionError, TypeError, AttributeError):
        names = []
        for table, key in find_path_keys(tomllib.loads(text)):
            if key != "catalogue" or table[key] not in list_packaged_catalogues():
                names.append(str(table[key]))
        return list(dict.fromkeys(names))
    return []


def find_folders(record: StudyRecord) -> Iterator[Path]:
    """Yield each likely folder from which all of a study's files are found, or raise `InputError` if there is none.

    The study file's own folder comes first. The results may have moved with the files, as to another machine, so the
    result's folder, the two above it and the current folder follow.
    """
    files = _list_named_files(record.text)
    own_folder = [Path(record.file).parent] if record.file else []
    candidates = list(dict.fromkeys([*own_folder, *record.path.resolve().parents[:3], Path.cwd()]))
    if not files:
        yield candidates[0]
        return
    missing_by_folder = {}
    for folder in candidates:
        missing_by_folder[folder] = [name for name in files if not os.path.isfile(folder / name)]
    if all(missing_by_folder.values()):
        missing = min(missing_by_folder.values(), key=len)
        raise InputError(
            f"its study needs {', '.join(map(quote_value, missing))}, which is not found from "
            f"{', '.join(map(str, candidates))}. Put the study's files in one of those folders, or give its own file."
        )
    yield from (folder for folder in candidates if not missing_by_folder[folder])


def _choose_name(path: Path) -> str:
    """Name a stored study after the folder of its result.

    If that folder is under ./results, the name is its path from there, so that new results are saved beside the old
    ones.
    """
    folder, results = path.resolve().parent, Path("results").resolve()
    if results in folder.parents:
        return folder.relative_to(results).as_posix()
    return folder.name or path.stem
