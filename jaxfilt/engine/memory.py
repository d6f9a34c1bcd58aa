"""How much memory this process can still have. Linux grants more than it has, and then kills, so we ask first."""

import os
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from jaxfilt.engine import cgroups

UNKNOWN = 2**33
# For each version of control groups: the controller, and the files that hold the limit and the bytes in use.
CGROUPS = (
    (cgroups.UNIFIED, "memory.max", "memory.current"),
    ("memory", "memory.limit_in_bytes", "memory.usage_in_bytes"),
)


def room() -> int:
    """The least that the machine, a container or a scheduler's job, and `ulimit -v` leave, in bytes."""
    known: list[int] = []
    for source in (_machine, _address_space, _cgroups):
        with suppress(AttributeError, ImportError, OSError, ValueError):  # each is particular to some systems
            known += source()
    return max(min(known, default=UNKNOWN), 0)


def _figure(path: Path, key: str) -> int:
    match = re.search(rf"^{key}:?\s+(\d+)( kB)?", path.read_text(), re.MULTILINE)
    return int(match[1]) * (1024 if match[2] else 1) if match else 0


def _machine() -> Iterator[int]:
    yield os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    yield _figure(Path("/proc/meminfo"), "MemAvailable") or UNKNOWN


def _address_space() -> Iterator[int]:
    import resource

    for kind, key in ((resource.RLIMIT_AS, "VmSize"), (resource.RLIMIT_DATA, "VmData")):
        if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
            yield limit - _figure(Path("/proc/self/status"), key)


def _cgroups() -> Iterator[int]:
    """Those of this process and above it. The cache of files counts as used, but is given back on demand."""
    for controller, limit, used in CGROUPS:
        for folder in cgroups.folders(controller):
            with suppress(OSError, ValueError):  # there is no such limit, or it is "max"
                free = int((folder / limit).read_text()) - int((folder / used).read_text())
                yield free + sum(_figure(folder / "memory.stat", f"{age}_file") for age in ("active", "inactive"))
