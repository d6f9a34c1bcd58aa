"""Convert between a value in a study file and the text of a form's field."""

import re
from contextlib import suppress

NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)
# A comma parts a list only if a space follows it, so that a decimal comma is refused and not read as two values.
LIST_SEPARATOR = re.compile(r";|,\s")


def format_typed(value: object) -> str:
    """Write a study file's value as a field shows it: with no quotes, and with semicolons between a list's values."""
    if value is None:
        return ""
    if isinstance(value, list):
        return "; ".join(map(format_typed, value))
    return str(value).lower() if isinstance(value, bool) else str(value)


def parse_typed(text: str, is_list: bool = False) -> object:
    """Convert a field's text to the value that a study file would hold: a number, a list, or else the text itself.

    Text with a semicolon is always a list. If `is_list` is true, so is any other text.
    """
    text = text.strip()
    if is_list or ";" in text:
        return [parse_typed(part) for part in LIST_SEPARATOR.split(text) if part.strip()]
    if not NUMBER.fullmatch(text):
        return text
    if len(text) <= 18:  # TOML's integers have 64 bits
        with suppress(ValueError):
            return int(text)
    return float(text)
