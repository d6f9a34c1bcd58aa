"""Rename inputs and outputs wherever a study's text names them: in keys, requirements, formulas and lists."""

import re
from collections.abc import Mapping

import tomlkit

from jaxfilt.io.editing.draft import Draft

WORD = re.compile(r"[\w-]+")
# What follows a name that is a key with no quotes: an equals sign, the dot of a dotted key, or the end of a heading.
AFTER_BARE_KEY = re.compile(r"[ \t]*(=(?!=)|\.\w|\])")
FILE_SUFFIX = re.compile(r"""\.\w+["']""")


def rename_everywhere(draft: Draft, renamed: Mapping[str, str]) -> None:
    """Replace each whole word in a study's text that is a key of `renamed`, unless it is the name of a file."""
    text = draft.text

    def rename(word: re.Match[str]) -> str:
        if word[0] not in renamed or FILE_SUFFIX.match(text, word.end()):
            return word[0]
        if AFTER_BARE_KEY.match(text, word.end()):
            return tomlkit.key(renamed[word[0]]).as_string()  # in quotes, if it has letters beyond ASCII
        return renamed[word[0]]

    draft.replace_text(WORD.sub(rename, text))
