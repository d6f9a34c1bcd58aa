"""Check and normalise the names of inputs and outputs."""

import re
import unicodedata
from collections.abc import Mapping
from typing import Any, TypeVar

from jaxfilt.common.errors import InputError, quote_value

NAME = re.compile(r"[^\W_][\w.\- ]{0,99}(?<! )")  # matches the input and output names that netCDF can store
# Results use these names for their own variables and dimensions.
RESERVED: tuple[str, ...] = ("design", "status", "valid", "requirement", "failures", "best_rank", "pareto_point")
RESERVED += ("optimum", "starts", "conflict", "attainable", "shadow_price", "bound_price", "summary")
# A depth stage may give any of these inputs as a profile, which is an array with a value for each layer.
PROFILE_KEYS = ("grain", "pore", "effective_size", "porosity")

Value = TypeVar("Value")


def normalise_name(name: Any) -> Any:
    """Return a name in Unicode's NFC form, which is how netCDF stores it. For example, an ohm sign becomes an omega.

    A value that is not a string is returned unchanged.
    """
    return unicodedata.normalize("NFC", name) if isinstance(name, str) else name


def by_name(values: Mapping[Any, Value]) -> dict[str, Value]:
    """Return a mapping with its keys in Unicode's NFC form. Raise `InputError` if two keys become equal."""
    result = {normalise_name(name): value for name, value in values.items()}
    if len(result) < len(values):
        names = [normalise_name(name) for name in values]
        raise InputError(f"{max(names, key=names.count)} is given twice, in spellings that look the same. Keep one.")
    return result


def check_name(name: object) -> None:
    """Raise `InputError` if a name is reserved, or can't be stored in a netCDF file."""
    # Refuse a name that is not in Unicode's NFC form, the only form that netCDF stores. Converting the name silently
    # would break a user's function, which looks its inputs up by the name as typed.
    nfc_name = normalise_name(name)
    if name != nfc_name:
        raise InputError(f"the name {name!a} can't be stored as it is. Write {nfc_name!a}, which looks the same.")
    if not isinstance(name, str) or not NAME.fullmatch(name):
        raise InputError(
            f"the name {quote_value(name)} must start with a letter or digit, and hold no symbols but _ . -"
        )
    if name in RESERVED:
        raise InputError(f'the name "{name}" is one that results use for themselves. Choose another.')


def flat_name(stage: str, key: str) -> str:
    """Join a filter stage's name and the name of one of its inputs, so that "fine" and "pore" give "fine_pore".

    Factors, Python code and results all refer to the input by this joined name.
    """
    return f"{stage}_{key}"


def capitalise(text: str) -> str:
    """Start a text with a capital, unless it starts with a symbol, such as β or m1, or with a file's name."""
    is_word = re.match(r"a |[a-z]{2}", text) and not re.match(r"\S*\.[a-z]", text)
    return text[:1].upper() + text[1:] if is_word else text
