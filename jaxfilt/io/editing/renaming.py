"""Rename inputs and outputs wherever a study's text names them: in keys, requirements, formulas and lists."""

import re
import tomllib
from collections.abc import Mapping
from contextlib import suppress

import tomlkit

from jaxfilt.common.errors import InputError
from jaxfilt.io.editing.draft import Draft

WORD = re.compile(r"[\w-]+")
# What follows a name that is a key with no quotes: an equals sign, the dot of a dotted key, or the end of a heading.
AFTER_BARE_KEY = re.compile(r"[ \t]*(=(?!=)|\.\w|\])")
FILE_SUFFIX = re.compile(r"""\.\w+["']""")


def rename_everywhere(draft: Draft, renamed: Mapping[str, str]) -> None:
    """Replace each whole word in a study's text that is a key of `renamed`, except in the title or a file's name."""
    text, title = draft.text, draft.get("title")
    formulas = {}
    for name, entry in draft.get_table("outputs").items():
        path = ("outputs", name, "formula") if isinstance(entry, dict) else ("outputs", name)
        if isinstance(formula := draft.get(*path), str):
            formulas[path] = _rename_in_formula(formula, renamed)

    def rename(word: re.Match[str]) -> str:
        if word[0] not in renamed or FILE_SUFFIX.match(text, word.end()):
            return word[0]
        if AFTER_BARE_KEY.match(text, word.end()):
            return tomlkit.key(renamed[word[0]]).as_string()  # in quotes, if it has letters beyond ASCII
        return renamed[word[0]]

    draft.replace_text(WORD.sub(rename, text))
    for kept_path, value in (formulas | {("title",): title}).items():
        if draft.get(*kept_path) != value:
            draft.put(kept_path, value)


def _rename_in_formula(formula: str, renamed: Mapping[str, str]) -> str:
    """Rename the names in a formula, in which a hyphen is a minus sign and so can't be part of a name."""

    def rename(word: re.Match[str]) -> str:
        new_name = renamed.get(word[0], word[0])
        if new_name != word[0] and not new_name.isidentifier():
            raise InputError(f"a formula uses {word[0]}, so the new name must start with a letter and have no hyphen.")
        return new_name

    return re.sub(r"\w+", rename, formula)


def rename_key(draft: Draft, path: tuple[str, str], new_key: str) -> None:
    """Rename a key of one of a study's sections, such as a case in [cases], keeping its place and its comment."""
    section, old_key = path
    table = draft.get_table(section)
    expected = draft.values | {section: {new_key if key == old_key else key: value for key, value in table.items()}}
    key_pattern = rf"""(?m)(^|[.{{,])([ \t]*)(["']?){re.escape(old_key)}\3(?=[ \t]*[.=\]])"""
    text = re.sub(key_pattern, lambda match: match[1] + match[2] + tomlkit.key(new_key).as_string(), draft.text)
    with suppress(tomllib.TOMLDecodeError):
        if tomllib.loads(text) == expected:
            draft.replace_text(text)
            return
    # The old key also stands elsewhere in the text, so only this one is written anew, at the end of its section.
    draft.put((section, new_key), table[old_key])
    draft.drop(section, old_key)
