"""The user's cache on disk, which spares a later process its compiling and its slowest imports.

An entry is a pickle followed by a SHA-256 of its own name and its contents. The name is a hash of all that went into
it, so a stale entry is never looked for, and a damaged or misplaced one is made again.
"""

import hashlib
import os
import pickle
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from functools import cache, lru_cache, wraps
from importlib import metadata
from itertools import accumulate
from pathlib import Path
from typing import Any

import platformdirs

from jaxfilt.common.storage import replacing

MOST_BYTES, CHECKSUM_BYTES = 2**30, 32
ENTRIES = f"*{'[0-9a-f]' * 64}.*"  # with any that a killed process left half written

version = cache(metadata.version)


def path_for(key: Any, kind: str) -> Path | None:
    """Return where an entry is kept, or None if there is no cache."""
    folder = _folder()
    if folder is None:
        return None
    name = hashlib.sha256(repr((key, _code())).encode()).hexdigest()
    return folder / f"{name}.{kind}"


def _folder() -> Path | None:
    """Return the cache's folder. `JAXFILT_CACHE` names one, or switches the cache off if it is empty."""
    named = os.environ.get("JAXFILT_CACHE")
    if named is not None:
        return Path(named) if named else None
    # A container's user may have no home. platformdirs then raises, or in older versions leaves the ~ in the path.
    try:
        usual = Path(platformdirs.user_cache_dir("jaxfilt"))
    except (KeyError, OSError, RuntimeError):
        return None
    return usual if usual.is_absolute() else None


@cache
def _code() -> str:
    """Our own source, and the versions that its pickles need."""
    whole = hashlib.sha256(repr((sys.version, version("numpy"))).encode())
    for path in sorted(Path(__file__).parents[1].rglob("*.py")):
        whole.update(path.read_bytes())
    return whole.hexdigest()


def _checksum(path: Path, contents: bytes) -> bytes:
    return hashlib.sha256(path.name.encode() + contents).digest()


def load(path: Path) -> Any:
    """An entry if it is there and whole, and else None."""
    with suppress(OSError):
        data = path.read_bytes()
        if _checksum(path, data[:-CHECKSUM_BYTES]) == data[-CHECKSUM_BYTES:]:
            with suppress(OSError):  # the folder may be read-only
                os.utime(path)
            return pickle.loads(data[:-CHECKSUM_BYTES])
    return None


def store(path: Path, value: Any) -> None:
    """Keep an entry if that can be done. A full disk only means making it again."""
    with suppress(OSError, pickle.PicklingError):
        contents = pickle.dumps(value)
        path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)  # what is cached there gets run
        with replacing(path, f".{os.getpid()}.{threading.get_ident()}") as temporary:
            temporary.write_bytes(contents + _checksum(path, contents))
        if path.suffix == ".kernel":  # the rest are too small to fill it
            _trim(path.parent)


def _trim(folder: Path) -> None:
    """The least recently used go first."""
    paths = [path for path in folder.glob(ENTRIES) if path.suffix in (".kernel", ".answer", ".partial")]
    entries = sorted(((path.stat(), path) for path in paths), key=lambda pair: -pair[0].st_mtime)
    for (_, path), total in zip(entries, accumulate(status.st_size for status, _ in entries), strict=True):
        if total > MOST_BYTES:
            path.unlink(missing_ok=True)


def sparing(library: str) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """Keep a function's answers, other than None, so that a later process need not load a slow library to get them."""

    def decorate(function: Callable[..., Any]) -> Callable[..., Any]:
        @lru_cache(maxsize=1024)
        @wraps(function)
        def kept(*arguments: Any) -> Any:
            path = path_for((function.__qualname__, arguments, library, version(library)), "answer")
            answer = path and load(path)
            if answer is None and (answer := function(*arguments)) is not None and path:
                store(path, answer)
            return answer

        return kept

    return decorate
