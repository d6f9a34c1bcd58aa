"""The files that a study in the page names: where they are kept, which may be read, and how they are saved.

Each tab has a private, temporary folder, and its study is read from there and from nowhere else. Uploads go into that
folder, and so do copies of the files that an opened study names. In the page, the study names them by their plain
names. When the study is saved, the copies are named by their original paths again, and the uploads are saved beside it.
"""

import filecmp
import os
import re
import shutil
import tempfile
from collections.abc import Callable, Iterator
from contextlib import suppress
from itertools import count
from pathlib import Path
from typing import Any

from jaxfilt.common import storage
from jaxfilt.common.errors import InputError, quote_value
from jaxfilt.io.catalogue_table import list_packaged_catalogues
from jaxfilt.io.editing.draft import Draft
from jaxfilt.io.study_writer import find_path_keys
from jaxfilt.io.text import is_inside

UNSAFE_CHARACTERS = re.compile(r'[\x00-\x1f\x7f<>:"/\\|?*\ud800-\udfff]')  # in a file's name, on some system
LONGEST_NAME = 60
LOST_UPLOADS = "(upload this again)"


def make_safe_name(name: str) -> str:
    """Return a name that a file can have on any system, and that is neither hidden nor a path."""
    last_part = re.split(r"[/\\]", name)[-1]
    return UNSAFE_CHARACTERS.sub("_", last_part)[-LONGEST_NAME:].strip(". ") or "file"


def rewrite_paths(text: str, folder: Path, rewrite: Callable[[str], str]) -> str:
    """Return a study's text with each path of a file passed through `rewrite`. Text that is no study stays as it is."""
    # A study whose tables have the wrong types names no files here, and is refused when it is built.
    with suppress(InputError, TypeError, AttributeError):
        draft = Draft(text, folder)
        places: list[tuple[Any, Any]] = [*find_path_keys(draft.document)]
        fits = draft.document.get("calibration", {}).get("fits", [])
        places += [(fits, index) for index in range(len(fits))] if isinstance(fits, list) else []
        has_changed = False
        for table, key in places:
            old = table[key]
            is_path = isinstance(old, str) and not (key == "catalogue" and old in list_packaged_catalogues())
            if is_path and (new := rewrite(str(old))) != old:
                table[key], has_changed = new, True
        draft.forget()
        return draft.text if has_changed else text
    return text


def _list_names(name: str) -> Iterator[str]:
    """Yield a file's name, and then that name with the numbers 2, 3 and so on before its suffix."""
    yield name
    yield from (f"{Path(name).stem}-{number}{Path(name).suffix}" for number in count(2))


def _copy_beside(source: Path, name: str, folder: Path) -> str:
    """Copy a file into a folder without overwriting any, and return its name there. An equal file is used again."""
    for candidate in _list_names(name):
        target = folder / candidate
        if target.is_file() and filecmp.cmp(source, target, shallow=False):
            break
        with suppress(FileExistsError), source.open("rb") as original, target.open("xb") as copy:
            shutil.copyfileobj(original, copy)
            break
    return candidate


class StudyFiles:
    """One tab's private `folder`, which is made inside `scratch`, and the `home` folder in which its study is saved."""

    def __init__(self, home: Path, scratch: Path) -> None:
        self.home = home
        self.folder = Path(tempfile.mkdtemp(dir=scratch))
        self._origins: dict[str, Path] = {}  # where each copied file came from, by its name in the private folder

    def copy_from(self, other: "StudyFiles") -> None:
        """Take copies of another tab's files."""
        shutil.copytree(other.folder, self.folder, dirs_exist_ok=True)
        self._origins = dict(other._origins)

    def add(self, source: Path, name: str) -> str:
        """Copy a file, such as an upload, into the private folder, and return the name that it has there."""
        return _copy_beside(source, make_safe_name(name), self.folder)

    def gather(self, text: str, source: Path, is_trusted: bool = False, keep_own: bool = False) -> str:
        """Copy the files that a study names relative to the folder `source`, and return the text that names the copies.

        Files outside the home folder are copied only if the study `is_trusted`, as one that is named on the command
        line is. With `keep_own`, a name that the private folder already has is left to mean that file.
        """

        def copy(name: str) -> str:
            path = source / name
            is_own = keep_own and name in os.listdir(self.folder)
            if is_own or not (is_trusted or is_inside(path, self.home)) or not os.path.isfile(path):
                return name
            new_name = self.add(path, path.name)
            self._origins[new_name] = path.absolute()
            return new_name

        return rewrite_paths(text, self.folder, copy)

    def list_named(self, text: str) -> list[Path]:
        """List the files of the private folder that a study names."""
        names: list[str] = []

        def note(name: str) -> str:
            names.append(name)
            return name

        rewrite_paths(text, self.folder, note)
        return [self.folder / name for name in dict.fromkeys(names) if name in os.listdir(self.folder)]

    def detach(self, text: str) -> str:
        """Return a study's text as the browser should keep it, for a time when the private folder is gone.

        Copies are named by their origins. An upload gets a path that leads nowhere, so no other file passes for it.
        """

        def find_origin(name: str) -> str:
            if name in self._origins:
                return self._origins[name].as_posix()
            return f"{LOST_UPLOADS}/{name}" if name in os.listdir(self.folder) else name

        return rewrite_paths(text, self.folder, find_origin) if os.listdir(self.folder) else text

    def hide_folder(self, message: str) -> str:
        """Take the private folder's path out of a message, as it means nothing to the user."""
        return message.replace(f"{self.folder}{os.sep}", "")

    def save(self, text: str, name: str, replace: bool) -> Path:
        """Save a study and its uploads in the home folder, and return the study's path.

        If a file has that name, raise `FileExistsError` unless `replace` is true. No other file is ever replaced.
        """
        stem = re.sub(r"(?i)\.toml$", "", name.strip())
        if stem != make_safe_name(stem):
            raise InputError(
                f"{quote_value(name)} must be a plain name of up to {LONGEST_NAME} characters, with no folder or "
                'symbols such as / or :. Try "my-filter.toml".'
            )
        target = self.home / (name.strip() if stem != name.strip() else f"{stem}.toml")
        if os.path.lexists(target) and not replace:
            raise FileExistsError(target.name)
        saved = rewrite_paths(text, self.folder, self._save_named_file).encode()
        if replace:
            with storage.write_atomically(target) as temporary:
                temporary.write_bytes(saved)
        else:
            with target.open("xb") as file:
                file.write(saved)
        return target

    def _save_named_file(self, name: str) -> str:
        """Return the path by which a saved study finds one of its files, and save that file too if it has no other."""
        if name not in os.listdir(self.folder):
            return name
        origin = self._origins.get(name)
        if origin is None or not origin.is_file() or not filecmp.cmp(origin, self.folder / name, shallow=False):
            return _copy_beside(self.folder / name, name, self.home)
        with suppress(ValueError):  # on Windows, no relative path leads to another drive
            return Path(os.path.relpath(origin.resolve(), self.home.resolve())).as_posix()
        return origin.as_posix()
