"""A study's TOML text while it is being edited, whose values are addressed by their paths of keys."""

import re
import tomllib
from collections.abc import Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import tomlkit
from tomlkit.container import OutOfOrderTableProxy
from tomlkit.exceptions import TOMLKitError
from tomlkit.items import AoT, Array, Table

from jaxfilt.common.errors import InputError
from jaxfilt.io.editing.outline import Outline
from jaxfilt.io.study_file import parse_document

KeyPath = Sequence[Any]  # the keys and list indices that lead to a value, such as ("stage", 0, "grain")
# The containers that can be changed in place with their comments kept. An inline table is written anew instead.
EDITABLE = (Table, OutOfOrderTableProxy, AoT, Array)
COMMENTED_HEADING = re.compile(r"^((?:[ \t]*#.*\n)+)([ \t]*\[.*\n)", re.MULTILINE)


class Draft:
    """A study's text, with the `folder` that holds the files it names. `notes` tells the user of an edit's effects."""

    def __init__(self, text: str, folder: Path) -> None:
        self.folder = folder
        self.notes: list[str] = []
        self.replace_text(text)

    def replace_text(self, text: str) -> None:
        """Take another text in place of the present one. Raise `InputError` if it can't be a study's."""
        parse_document(text)
        try:
            self.document = tomlkit.parse(text if text.endswith("\n") else f"{text}\n")
        except TOMLKitError as error:
            raise InputError(f"this text can't be edited in a form: {error}. Simplify that line.") from None
        self.forget()

    def forget(self) -> None:
        """Drop what was worked out from the document. Call this after changing `document` directly."""
        for name in ("text", "values", "outline"):
            vars(self).pop(name, None)

    @cached_property
    def text(self) -> str:
        """The study's text, with the edits so far."""
        return tomlkit.dumps(self.document)

    @cached_property
    def values(self) -> dict[str, Any]:
        """The study's tables, as plain dicts and lists."""
        return tomllib.loads(self.text)

    @cached_property
    def outline(self) -> Outline:
        """Which inputs the study gives, lacks and could have."""
        return Outline(self.values, self.folder)

    def get(self, *path: Any) -> Any:
        """Return the value at a path, or None if there is none."""
        value: Any = self.values
        for key in path:
            if not _holds(value, key):
                return None
            value = value[key]
        return value

    def get_table(self, *path: Any) -> dict[str, Any]:
        """Return the table at a path, or an empty one if there is none or the value there is no table."""
        value = self.get(*path)
        return value if isinstance(value, dict) else {}

    def put(self, path: KeyPath, value: object) -> None:
        """Set the value at a path, and add any tables that lead to it. A `value` of None removes the key."""
        if value is None and self.get(*path) is None:
            return
        if isinstance(value, dict) and self._has_own_heading(path):
            # Change the table key by key, which keeps its comments.
            for key in [*value, *(old_key for old_key in self.get(*path) if old_key not in value)]:
                if self.get(*path, key) != value.get(key):
                    self.put((*path, key), value.get(key))
            return
        text_before = self.text
        if len(path) > 1 and path[0] not in self.document:
            self.document[path[0]] = tomlkit.table()
        container: Any = self.document
        depth = 0
        while depth < len(path) - 1 and _can_descend(container, path[depth], path[depth + 1]):
            container = container[path[depth]]
            depth += 1
        key = path[depth]
        if isinstance(container, Table) and container.is_super_table():
            # A table that is only implied by a heading such as [factors.area] would get a copy of that one's comment.
            container.trivia.comment = container.trivia.comment_ws = ""
        new_value = _nest(self.get(*path[: depth + 1]), path[depth + 1 :], value)
        if new_value is None:
            del container[key]
        elif isinstance(container, Array) and key == len(container):
            container.append(_to_item(new_value))
        else:
            container[key] = _to_item(new_value)
        self.forget()
        if new_value is None:
            self._restore_comments(text_before)

    def _has_own_heading(self, path: KeyPath) -> bool:
        """Tell whether a path leads to a table that is written over several lines, and not as an inline table."""
        item: Any = self.document
        for key in path:
            if not _holds(item, key):
                return False
            item = item[key]
        return isinstance(item, Table | OutOfOrderTableProxy)

    def _restore_comments(self, text_before: str) -> None:
        """Put back the comments above a heading, which tomlkit removes together with the table before them."""
        for comments, heading in COMMENTED_HEADING.findall(text_before):
            if comments not in self.text and self.text.count(f"\n{heading}") == text_before.count(f"\n{heading}"):
                # Several stages have the same heading, so the one that is meant is found by counting.
                rank = text_before[: text_before.index(comments + heading)].count(f"\n{heading}")
                start = [match.start() + 1 for match in re.finditer(re.escape(f"\n{heading}"), self.text)][rank]
                self.replace_text(self.text[:start] + comments + self.text[start:])

    def drop(self, *path: Any) -> None:
        """Remove the value at a path, if there is one."""
        self.put(path, None)


def _holds(container: object, key: object) -> bool:
    """Tell whether a table has a key, or a list has an index."""
    if isinstance(container, list):
        return isinstance(key, int) and 0 <= key < len(container)
    return isinstance(container, dict) and key in container


def _can_descend(container: Any, key: object, next_key: object) -> bool:
    """Tell whether `container[key]` can be changed in place at `next_key`."""
    if not _holds(container, key) or not isinstance(container[key], EDITABLE):
        return False
    return isinstance(container[key], list) == isinstance(next_key, int)


def _nest(old: Any, path: KeyPath, value: object) -> Any:
    """Return a copy of plain data in which `path` leads to `value`, or to nothing if `value` is None."""
    if not path:
        return value
    key = path[0]
    inner = _nest(old[key] if _holds(old, key) else None, path[1:], value)
    if isinstance(key, int):
        items = old if isinstance(old, list) else []
        return [*items[:key], *([] if inner is None else [inner]), *items[key + 1 :]]
    table = (old if isinstance(old, dict) else {}) | {key: inner}
    return {name: member for name, member in table.items() if member is not None}


def _to_item(value: object) -> object:
    """Convert plain data to a TOML value that stands on one line."""
    return tomlkit.value(format_toml(value))


def format_toml(value: Any) -> str:
    """Write plain data as a TOML value on one line, spaced as in the examples."""
    if isinstance(value, dict):
        pairs = [f"{tomlkit.key(key).as_string()} = {format_toml(member)}" for key, member in value.items()]
        return f"{{ {', '.join(pairs)} }}" if pairs else "{}"
    if isinstance(value, list):
        return f"[{', '.join(map(format_toml, value))}]"
    return tomlkit.item(value).as_string()
