"""Text files as editors and spreadsheets save them."""

import codecs
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TextIO

from jaxfilt.common.errors import InputError, quoted

# UTF-32's marks begin with UTF-16's, so they come first.
MARKS = {codecs.BOM_UTF32_LE: "utf-32", codecs.BOM_UTF32_BE: "utf-32", codecs.BOM_UTF8: "utf-8-sig"}
MARKS |= {codecs.BOM_UTF16_LE: "utf-16", codecs.BOM_UTF16_BE: "utf-16"}
# A table has too few letters for a statistical detector, but its words and signs are foreseeable.
CODE_PAGES = ("cp1252", "cp1251", "koi8-r", "cp866", "cp850", "mac-roman")
LIKELY = re.compile(
    r"µ(?=m)|°(?=[CF])|(?<=m)[²³]|(?<=[a-zA-Z])[äöüßé]+|\xa0|мкм|мин|мл|[рР]азмер|[вВ]рем|[оО]бъ|[а-я][аеио](?=[а-я])"
)
SAMPLE = 2**20


def first_bytes(path: Path) -> bytes:
    """The start of a file."""
    try:
        if path.is_file() or not path.exists():
            with path.open("rb") as raw:
                return raw.read(SAMPLE)
    except (FileNotFoundError, ValueError):  # the latter for a name that no file can have
        raise InputError(f"there is no such file. {_path_remedy(path)}") from None
    except OSError as error:
        raise InputError(f"the file can't be read ({error.strerror}). Check the path.") from None
    raise InputError("this is a folder or a device, not a file. Check the path.")


def _path_remedy(path: Path) -> str:
    """Say how to mend a path. In TOML's double quotes, a backslash before n, t and the like is a control character."""
    if re.search(r"[\b\t\n\f\r]", str(path)):
        return "A backslash in double quotes changes the letter after it. Use single quotes, or forward slashes."
    return "Check the path."


def _encoding(start: bytes, notes: list[str]) -> str:
    for mark, encoding in MARKS.items():
        if start.startswith(mark):
            return encoding
    # In UTF-16 without a mark, every other byte of a digit or a Latin letter is 0.
    opening = start[:2000]
    even, odd = opening[::2].count(0), opening[1::2].count(0)
    if 8 * max(even, odd) > len(opening):
        return "utf-16-le" if odd > even else "utf-16-be"
    if _is_utf8(start):
        return "utf-8"
    page = max(CODE_PAGES, key=lambda page: len("".join(LIKELY.findall(start.decode(page, "replace")))))
    notes.append(f"the file is not Unicode, and is read as {page}.")
    return page


def _is_utf8(start: bytes) -> bool:
    """It is even with a few damaged bytes, which reading it will report."""
    try:
        codecs.getincrementaldecoder("utf-8")().decode(start, final=len(start) < SAMPLE)
    except UnicodeError:
        lenient = start.decode("utf-8", "replace")
        return 2 * lenient.count("\ufffd") < sum(not letter.isascii() for letter in lenient)
    return True


@contextmanager
def opened(path: Path, notes: list[str], encoding: str | None = None) -> Iterator[TextIO]:
    """A file with any line ends: in Unicode, or in a Western or Cyrillic code page, which is added to `notes`."""
    start = first_bytes(path)
    try:
        file = path.open(encoding=encoding or _encoding(start, notes))
    except (LookupError, TypeError, ValueError):
        raise InputError(f'encoding {quoted(encoding)} is not known. Use one such as "utf-8" or "cp1251".') from None
    try:
        with file:
            yield file
    except UnicodeError:
        raise InputError(f"the file is not text in {file.encoding}. Save it as UTF-8.") from None
