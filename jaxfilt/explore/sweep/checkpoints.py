"""The finished blocks of an unfinished sweep, on disk.

A checkpoint is a NumPy archive followed by its SHA-256. It names its sweep and the blocks that it
covers, so that a damaged, foreign or overlapping one is seen and its blocks are computed again.
"""

import hashlib
import io
import shutil
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from jaxfilt.common.storage import replacing
from jaxfilt.explore.sweep.job import Done
from jaxfilt.explore.sweep.summary import Summary, merged

FORMAT_VERSION = 1
SECONDS_BETWEEN, MOST_BYTES = 0.5, 32 * 2**20
MOST_FILES = 128  # of a summary, before they are merged into one
CHECKSUM_BYTES = 32
ROUND_OFF = {"float64": 1e-9, "float32": 1e-4}  # by which another release or machine may differ, relative

BlockRange = tuple[int, int]  # blocks from the first up to the second


class PilotChecksum(NamedTuple):
    """What a pilot sample gave. Stored blocks can be used for as long as it gives the same."""

    outputs: np.ndarray  # a row for each
    bins: np.ndarray
    zero_sizes: np.ndarray  # of the limits that are 0, which set their tolerances

    def agrees(self, stored: Any) -> bool:
        """Whether a checkpoint's is the same but for round-off, which a value near 0 has at the scale of its row."""
        share = ROUND_OFF[self.outputs.dtype.name]
        typical = np.median(np.abs(np.nan_to_num(self.outputs, posinf=0, neginf=0)), axis=1, keepdims=True)
        close = np.allclose(stored["witness/outputs"], self.outputs, share, share * typical, equal_nan=True)
        sizes = stored.get("witness/zero_sizes", np.full_like(self.zero_sizes, np.nan))
        same_bins = np.array_equal(stored["witness/bins"], self.bins)
        return close and same_bins and np.allclose(sizes, self.zero_sizes, atol=0)


def folder_for(results: Path, fingerprint: str) -> Path:
    """Where a sweep's checkpoints lie."""
    return results / "unfinished" / fingerprint[:16]


class Checkpoints:
    """The running summary of a sweep and, if it has a folder, the files that it can be rebuilt from."""

    def __init__(
        self,
        folder: Path | None,
        fingerprint: str,
        pilot_checksum: PilotChecksum,
        best: int,
        size: int,
        size_is_fixed: bool,
        migrated: Callable[[Summary], Summary],
    ) -> None:
        self.folder = folder and folder_for(folder, fingerprint)
        self.fingerprint, self.pilot_checksum, self.best, self.size = fingerprint, pilot_checksum, best, size
        self.outdated = ""  # why any that were stored are of no use
        self.summary: Summary = {}
        self.runs: list[BlockRange] = []
        self.files: list[Path] = []
        self._start_afresh()
        if self.folder and self.folder.is_dir():
            self._resume(self.folder, size_is_fixed, migrated)

    def _start_afresh(self) -> None:
        self._new_summary: Summary = {}
        self._new_runs: list[BlockRange] = []
        self._new_chunks: dict[str, np.ndarray] = {}
        self._saved = time.monotonic()

    def _resume(self, folder: Path, size_is_fixed: bool, migrated: Callable[[Summary], Summary]) -> None:
        """A merged file sorts first, so that any that it replaced, and a crash left behind, overlap it."""
        for path in sorted(folder.iterdir()):
            stored = self._read(path)
            if stored is not None and not self.pilot_checksum.agrees(stored):
                stored, self.outdated = None, "the model's answers have changed"
            if stored is not None and not self.files and not size_is_fixed:
                self.size = int(stored["size"])
            if stored is not None and not self.files and stored["size"] != self.size:
                self.outdated = "the size of its blocks has changed"
            runs = [] if stored is None else [(first, stop) for first, stop in stored["runs"].tolist()]
            if stored is None or stored["size"] != self.size or _overlap(runs, self.runs):
                path.unlink()
                continue
            summary = {key.removeprefix("summary/"): stored[key] for key in stored.files if key.startswith("summary/")}
            self.summary, self.runs = merged(self.summary, migrated(summary), self.best), _joined([*self.runs, *runs])
            self.files.append(path)

    def _read(self, path: Path) -> Any:
        try:
            data = path.read_bytes()
        except OSError:
            return None
        archive, checksum = data[:-CHECKSUM_BYTES], data[-CHECKSUM_BYTES:]
        if hashlib.sha256(archive).digest() != checksum:
            return None
        stored = np.load(io.BytesIO(archive))
        is_ours = stored["format_version"] == FORMAT_VERSION and stored["fingerprint"] == self.fingerprint
        return stored if is_ours else None

    def missing(self, blocks: int) -> Iterator[int]:
        """The blocks that have yet to be computed."""
        ends = [0, *(end for run in self.runs for end in run), blocks]
        return (block for first, stop in zip(ends[::2], ends[1::2], strict=True) for block in range(first, stop))

    def add(self, block: int, done: Done) -> None:
        """Take in a finished block."""
        own = (block, block + 1)
        self.summary, self.runs = merged(self.summary, done.summary, self.best), _joined([*self.runs, own])
        if self.folder:
            chunks = {f"chunk/{block}/{name}": np.frombuffer(data, np.uint8) for name, data in done.chunks.items()}
            summary, runs = merged(self._new_summary, done.summary, self.best), _joined([*self._new_runs, own])
            # One statement, so that Ctrl-C can't leave a block counted but not listed.
            self._new_summary, self._new_runs, self._new_chunks = summary, runs, self._new_chunks | chunks
            is_large = sum(map(len, self._new_chunks.values())) > MOST_BYTES
            if is_large or time.monotonic() - self._saved > SECONDS_BETWEEN:
                self.save()
                if len(self.files) > MOST_FILES and not chunks:
                    self._merge_files()

    def save(self) -> None:
        """Write what has come in since the last checkpoint."""
        if self._new_runs:
            name = f"blocks-{self._new_runs[0][0]:012}"
            self.files.append(self._write(name, self._new_runs, self._new_summary, self._new_chunks))
            self._start_afresh()

    def _merge_files(self) -> None:
        whole = self._write("all-before", self.runs, self.summary, {})
        for path in set(self.files) - {whole}:
            path.unlink(missing_ok=True)
        self.files = [whole]

    def _write(self, name: str, runs: list[BlockRange], summary: Summary, chunks: dict[str, np.ndarray]) -> Path:
        assert self.folder is not None
        arrays: dict[str, Any] = {f"summary/{key}": value for key, value in summary.items()} | chunks
        arrays |= {f"witness/{key}": value for key, value in self.pilot_checksum._asdict().items()}
        arrays |= {"format_version": FORMAT_VERSION, "fingerprint": self.fingerprint, "size": self.size, "runs": runs}
        np.savez(archive := io.BytesIO(), **arrays)
        archive.write(hashlib.sha256(archive.getbuffer()).digest())
        path = self.folder / f"{name}.checkpoint"
        self.folder.mkdir(parents=True, exist_ok=True)
        with replacing(path) as temporary:
            temporary.write_bytes(archive.getbuffer())
        return path

    def chunks(self) -> Iterator[tuple[int, str, bytes]]:
        """Every kept chunk, with its block and its variable."""
        for path in self.files:
            if (stored := self._read(path)) is None:
                raise OSError(f"{path} was damaged during the sweep.")
            for key in stored.files:
                if key.startswith("chunk/"):
                    _, block, name = key.split("/")
                    yield int(block), name, stored[key].tobytes()

    def discard(self) -> None:
        """Delete the files, once the result is safe."""
        if self.folder:
            shutil.rmtree(self.folder, ignore_errors=True)
            with suppress(OSError):  # another study's unfinished sweep stays
                self.folder.parent.rmdir()


def _joined(runs: list[BlockRange]) -> list[BlockRange]:
    joined: list[BlockRange] = []
    for first, stop in sorted(runs):
        joined.append((joined.pop()[0] if joined and joined[-1][1] == first else first, stop))
    return joined


def _overlap(some: list[BlockRange], others: list[BlockRange]) -> bool:
    return any(first < other_stop and other_first < stop for first, stop in some for other_first, other_stop in others)
