"""The pieces of a form, as plain data, and the choice of the piece that an error message belongs beside."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from jaxfilt.common.errors import InputError

Action = Mapping[str, Any]  # an edit without its `value`, which the user supplies
Options = Mapping[str, Mapping[str, str]]  # for each heading in a menu ("" for none), the labels of the values below it


@dataclass
class Field:
    """One thing to type or to choose, and the edit (`action`) that a new value calls for."""

    label: str
    text: str | list[str]  # a list, if several options may be chosen at once
    action: Action
    help: str = ""
    hint: str = ""  # what an empty field shows, such as its default
    options: Options | None = None
    error: str = ""
    mention: str = ""  # a regular expression that matches where an error message speaks of this field
    is_needed: bool = False  # whether the study lacks this input, or one of several alternatives to it
    is_name: bool = False  # whether the text is a name, which takes effect only once it is typed in full
    remove: Action | None = None
    vary: Action | None = None  # the edit that makes the input a factor, or holds it again if it has a `factor`
    factor: "FieldRow | None" = None


@dataclass
class FieldRow:
    """Several short fields that state one thing together, such as a requirement or a factor's range."""

    label: str
    fields: list[Field]
    help: str = ""
    error: str = ""
    mention: str = ""
    remove: Action | None = None


@dataclass
class FormGroup:
    """A part of a form under one heading, such as the liquid or one stage.

    `menus` offer further things to add, and `buttons` has edits by their labels. A stage or a case has a `name`.
    """

    title: str
    items: list[Field | FieldRow] = field(default_factory=list)
    help: str = ""
    menus: list[Field] = field(default_factory=list)
    name: Field | None = None
    buttons: dict[str, Action] = field(default_factory=dict)
    groups: list["FormGroup"] = field(default_factory=list)


def walk(groups: Sequence[FormGroup]) -> Iterator[Field | FieldRow]:
    """Yield every field and row that can show an error, in the order of the form."""
    for group in groups:
        if group.name:
            yield group.name
        for item in group.items:
            yield item
            if isinstance(item, Field) and item.factor:
                yield item.factor
        yield from walk(group.groups)


def find_error(check: Callable[[], object], prefix: str = "") -> str:
    """Return the message of the `InputError` that a check raises, without a `prefix`, or "" if the check passes."""
    try:
        check()
    except InputError as error:
        return str(error).removeprefix(prefix)
    return ""


def mention_name(name: str) -> str:
    """Return a regular expression that matches a name only as a whole word."""
    return rf"(?<![\w-]){re.escape(name)}(?![\w-])"


def find_edited(groups: Sequence[FormGroup], edit: Action) -> Field | FieldRow | None:
    """Return the field or the row of a form that an edit came from, if it is still there."""
    action = {key: value for key, value in edit.items() if key != "value"}
    for item in walk(groups):
        if any(control.action == action for control in (item.fields if isinstance(item, FieldRow) else [item])):
            return item
    return None


def find_blamed(groups: Sequence[FormGroup], message: str, last_edit: Action) -> Field | FieldRow | None:
    """Return the field or the row that a message about the whole study belongs beside.

    That is the one last edited if the message names it, and else the first that the message names. If the message names
    none, the last edit is taken to be its cause.
    """
    edited = find_edited(groups, last_edit)
    mentions = []
    for item in walk(groups):
        if item.mention and (match := re.search(item.mention, message)):
            mentions.append((item is not edited, match.start(), item))
    return min(mentions, key=lambda mention: mention[:2])[2] if mentions else edited
