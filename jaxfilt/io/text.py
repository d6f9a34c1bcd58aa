"""Open text files in whichever encoding an editor or a spreadsheet saved them.

A byte order mark decides the encoding if there is one. Otherwise many zero bytes mean UTF-16, and text that decodes as
UTF-8 is UTF-8. Any other file is decoded with several legacy code pages, such as cp1252. The code page that yields the
most text typical of tables, such as "µm" and "°C", is chosen.
"""

import codecs
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import TextIO

from jaxfilt.common.errors import InputError, quote_value

# The encoding for each byte order mark. UTF-32 comes first, as its little-endian mark begins with that of UTF-16.
BYTE_ORDER_MARKS = {codecs.BOM_UTF32_LE: "utf-32", codecs.BOM_UTF32_BE: "utf-32", codecs.BOM_UTF8: "utf-8-sig"}
BYTE_ORDER_MARKS |= {codecs.BOM_UTF16_LE: "utf-16", codecs.BOM_UTF16_BE: "utf-16"}
# The legacy encodings that are tried for a file which isn't Unicode.
CODE_PAGES = ("cp1252", "cp1251", "koi8-r", "cp866", "cp850", "mac-roman")
# Matches non-ASCII text that is usual in tables, such as "µm" and "°C". A table has too few letters for a statistical
# detector, so the code page that yields the most of this text is chosen.
LIKELY_TEXT = re.compile(
    r"µ(?=m)|°(?=[CF])|(?<=m)[²³]|(?<=[a-zA-Z])[äöüßé]+|\xa0|мкм|мин|мл|[рР]азмер|[вВ]рем|[оО]бъ|[а-я][аеио](?=[а-я])"
)
SAMPLE_BYTES = 2**20  # a file's encoding is detected from this many of its first bytes
PACKAGED_CATALOGUES = Path(__file__).resolve().with_name("catalogues")

_readable_folder: ContextVar[Path | None] = ContextVar("readable_folder", default=None)


@contextmanager
def confine_reading(folder: Path | None) -> Iterator[None]:
    """Refuse, inside the `with` block, to read any file but those in `folder` and the packaged catalogues.

    A `folder` of None lifts the limit of an enclosing block.
    """
    token = _readable_folder.set(folder)
    try:
        yield
    finally:
        _readable_folder.reset(token)


def is_inside(path: Path, folder: Path) -> bool:
    """Tell whether a path lies in a folder or below it, once links and ".." are followed."""
    try:
        return Path(os.path.realpath(path)).is_relative_to(os.path.realpath(folder))
    except ValueError:  # a name that no file can have
        return False


def first_bytes(path: Path) -> bytes:
    """Return up to the first MiB of a file, and raise `InputError` if the path is not a readable file.

    Every reader calls this before it opens a file, so this is also where `confine_reading` takes effect.
    """
    folder = _readable_folder.get()
    if folder is not None and not is_inside(path, folder) and not is_inside(path, PACKAGED_CATALOGUES):
        raise InputError("the file is outside the study's folder, so it is not read. Upload it, or move it there.")
    try:
        if path.is_file() or not path.exists():
            with path.open("rb") as raw:
                return raw.read(SAMPLE_BYTES)
    except (FileNotFoundError, ValueError):  # ValueError means a name that no file can have
        raise InputError(f"there is no such file. {_path_remedy(path)}") from None
    except OSError as error:
        raise InputError(f"the file can't be read ({error.strerror}). Check the path.") from None
    raise InputError("this is a folder or a device, not a file. Check the path.")


def _path_remedy(path: Path) -> str:
    """Return advice on mending a path that doesn't exist.

    A newline or a tab in the path suggests a Windows path in TOML's double quotes, where a backslash before a letter
    such as n or t is read as an escape sequence.
    """
    if re.search(r"[\b\t\n\f\r]", str(path)):
        return "A backslash in double quotes changes the letter after it. Use single quotes, or forward slashes."
    return "Check the path."


def _detect_encoding(start: bytes, notes: list[str]) -> str:
    """Detect a file's encoding from its first bytes, and add a note if a code page had to be guessed."""
    for mark, encoding in BYTE_ORDER_MARKS.items():
        if start.startswith(mark):
            return encoding
    # In UTF-16 without a byte order mark, every other byte of a digit or a Latin letter is 0.
    opening = start[:2000]
    even, odd = opening[::2].count(0), opening[1::2].count(0)
    if 8 * max(even, odd) > len(opening):
        return "utf-16-le" if odd > even else "utf-16-be"
    if _is_utf8(start):
        return "utf-8"
    page = max(CODE_PAGES, key=lambda page: len("".join(LIKELY_TEXT.findall(start.decode(page, "replace")))))
    notes.append(f"the file is not Unicode, and is read as {page}.")
    return page


def _is_utf8(start: bytes) -> bool:
    """Tell whether a file's first bytes are UTF-8. A few damaged bytes are allowed, as reading will report them."""
    try:
        codecs.getincrementaldecoder("utf-8")().decode(start, final=len(start) < SAMPLE_BYTES)
    except UnicodeError:
        lenient = start.decode("utf-8", "replace")
        return 2 * lenient.count("\ufffd") < sum(not letter.isascii() for letter in lenient)
    return True


@contextmanager
def open_text(path: Path, notes: list[str], encoding: str | None = None) -> Iterator[TextIO]:
    """Open a text file in the given or the detected encoding. If a code page is guessed, say so in `notes`."""
    start = first_bytes(path)
    try:
        file = path.open(encoding=encoding or _detect_encoding(start, notes))
    except (LookupError, TypeError, ValueError):
        raise InputError(
            f'encoding {quote_value(encoding)} is not known. Use one such as "utf-8" or "cp1251".'
        ) from None
    try:
        with file:
            yield file
    except UnicodeError:
        raise InputError(f"the file is not text in {file.encoding}. Save it as UTF-8.") from None
