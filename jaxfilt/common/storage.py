"""A results folder: one sweep at a time, files that appear whole or not at all, and none lost by accident."""

import os
import re
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import netCDF4
import xarray as xr

from jaxfilt.common.errors import NO_ROOM, InputError
from jaxfilt.common.locking import lock_folder
from jaxfilt.common.results import FORMAT_VERSION

NETCDF = threading.RLock()  # netCDF crashes if two threads use it at once, even on different files
PLAIN_PATH = re.compile(r"[ -\[\]-~]*")  # printable ASCII, with no backslash
HAS_H5PY = find_spec("h5py") is not None  # it has no wheels yet for the newest Python
CELLS = " cell"  # ends the dimension of a map's side, where a kept grid has more points than the map has cells


class Folder:
    """A results folder, locked while this is entered."""

    def __init__(self, path: str | os.PathLike[str], force: bool = False) -> None:
        self.path, self.force = Path(path).absolute(), force

    def __enter__(self) -> "Folder":
        self._make()
        self._lock = lock_folder(self.path)
        return self

    def _make(self) -> None:
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=self.path).close()
        except (OSError, ValueError) as error:
            if getattr(error, "errno", None) in NO_ROOM:
                raise
            cause = getattr(error, "strerror", error)
            raise InputError(f"{self.path}: results can't go here ({cause}). Use another --out.") from None

    def __exit__(self, *_: object) -> None:
        self._lock.release()

    def claim(self, name: str, fingerprint: str) -> Path:
        """The path for a result, unless a different one lies there and `force` is off."""
        self._make()
        path = self.path / name
        if path.is_dir():
            raise InputError(f"{path} is a folder, where a result should go. Move it, or use another --out.")
        if path.exists() and not self.force and fingerprint_in(path) != fingerprint:
            raise InputError(f"{path} holds a different result. Use another --out folder, or --force to replace it.")
        return path

    def keep(self, name: str, fingerprint: str, dataset: xr.Dataset) -> Path:
        """Store a small result. It needs no lock, so quick commands can share a folder."""
        path = self.claim(name, fingerprint)
        save(dataset.assign_attrs(fingerprint=fingerprint), path)
        return path


def engine_for(path: Path) -> Any:
    """netCDF's own library is the faster, but it garbles some paths, and on Windows any that is not ASCII."""
    text = Path(path).absolute().as_posix()
    if PLAIN_PATH.fullmatch(text):
        return "netcdf4"
    if HAS_H5PY:
        return "h5netcdf"
    if os.name == "nt" or "\\" in text or not text.isprintable():
        raise InputError(
            f"{path}: netCDF can't reach this path without h5py. Use a path of plain ASCII with no backslash, or run: "
            "pip install h5py h5netcdf"
        )
    return "netcdf4"


def netcdf_file(path: Path, mode: str = "r") -> Any:
    """A file, opened by whichever library can reach it."""
    if engine_for(path) == "netcdf4":
        return netCDF4.Dataset(Path(path).absolute(), mode)  # type: ignore[arg-type]
    from h5netcdf import legacyapi

    return legacyapi.Dataset(str(Path(path).absolute()), mode)


def fingerprint_in(path: Path) -> str | None:
    """That of the result which lies here, if one does."""
    try:
        with NETCDF, netcdf_file(path) as file:
            return getattr(file, "fingerprint", None)
    except OSError:
        return None


@contextmanager
def replacing(path: Path, writer: str = "") -> Iterator[Path]:
    """A temporary path to write, which takes the place of `path` once it is safely on the disk."""
    temporary = path.with_name(f".{path.name}{writer}.partial")
    try:
        yield temporary
        with temporary.open("rb+") as file:
            os.fsync(file.fileno())
        temporary.replace(path)
    except (OSError, RuntimeError) as error:
        if code := _lack_of_room(temporary, error):
            raise OSError(code, os.strerror(code), str(path)) from error
        if isinstance(error, RuntimeError) and re.search("NetCDF|HDF|errno", str(error)):
            raise OSError(f"{path} could not be written ({error}). The disk may be full.") from error
        raise
    finally:
        temporary.unlink(missing_ok=True)


def _lack_of_room(temporary: Path, error: Exception) -> int | None:
    """netCDF calls a full disk "Permission denied" or "HDF error", so we write a little more and see."""
    try:
        if getattr(error, "errno", None) not in NO_ROOM:
            with temporary.open("ab", buffering=0) as file:
                for _ in range(16):
                    file.write(bytes(2**16))
                os.fsync(file.fileno())
    except OSError as found:
        error = found
    return code if (code := getattr(error, "errno", None)) in NO_ROOM else None


def write_netcdf(dataset: xr.Dataset, path: Path, group: str | None = None) -> None:
    """Start a file, or add a `group` to it.

    Text goes in as characters. netCDF crashes on reading variable-length strings twice from a file that is held open.
    """
    texts = {name: {"dtype": "S1"} for name, each in dataset.variables.items() if each.dtype.kind == "U"}
    with NETCDF:
        dataset.to_netcdf(path, mode="a" if group else "w", group=group, engine=engine_for(path), encoding=texts)


def as_group_of(parent: xr.Dataset, summary: xr.Dataset) -> xr.Dataset:
    """A group's dimension must be as long as its parent's of the same name, or the file is no DataTree."""
    coarser = [dim for dim, size in summary.sizes.items() if parent.sizes.get(dim, size) != size]
    return summary.drop_indexes(coarser).rename_dims({dim: f"{dim}{CELLS}" for dim in coarser})


def save(dataset: xr.Dataset, path: Path) -> None:
    """Write a result as netCDF4."""
    with replacing(path, f".{os.getpid()}") as temporary:
        write_netcdf(dataset, temporary)


def read_result(path: Path) -> xr.Dataset:
    """A stored result, in memory. Of a sweep that kept every design, it is the summary."""
    path = Path(path)
    try:
        with NETCDF, netcdf_file(path) as file:
            version, group = getattr(file, "format_version", None), "summary" if "summary" in file.groups else None
        if version is None:
            raise InputError(f"{path} is not a result of jaxfilt's. Move it out of the folder.")
        if version != FORMAT_VERSION:
            raise InputError(f"{path} has format {version}, and this jaxfilt reads {FORMAT_VERSION}. Upgrade jaxfilt.")
        with NETCDF:
            result = xr.load_dataset(path.absolute(), engine=engine_for(path), decode_timedelta=False, group=group)
    except (OSError, RuntimeError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"{path} can't be read ({cause}). Move it away, or compute it again with --force.") from None
    sides = {f"{name}{CELLS}": name for name, each in result.variables.items() if each.dims == (f"{name}{CELLS}",)}
    result = result.swap_dims(sides)
    return result.assign({name: each.astype(str) for name, each in result.variables.items() if each.dtype == object})
