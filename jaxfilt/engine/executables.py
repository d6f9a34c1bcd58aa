"""Compiled kernels in the user's cache, which spares a later process both the lowering and the compiling."""

import os
import platform
import re
from contextlib import suppress
from functools import cache as once
from pathlib import Path
from typing import Any

import jax
import jaxlib
from jax.experimental import serialize_executable

from jaxfilt.common import cache

SETTINGS = re.compile(
    "jax_(enable_x64|default_(matmul|prng|dtype)|threefry|numpy_|disable_|explicit_|.*_effort|.*_level)"
)


def path_for(key: Any, machine: Any) -> Path | None:
    """Return where a kernel for this machine is kept. Only a key of plain data means the same in another process."""
    if not all(isinstance(part, str | int | float) for part in jax.tree.leaves(key)):
        return None
    settings = sorted((name, str(value)) for name, value in jax.config.values.items() if SETTINGS.match(name))
    return cache.path_for((key, settings, machine, jax.__version__, jaxlib.__version__), "kernel")


def hardware(device: Any) -> tuple[Any, ...]:
    """Return all that XLA's code for a device depends on."""
    return device.id, device.device_kind, device.client.platform_version, os.environ.get("XLA_FLAGS"), _processor()


@once
def _processor() -> str:
    """Which instructions it has."""
    try:
        lines = re.findall(r"^(?:model name|flags|Features)\s*:.*", Path("/proc/cpuinfo").read_text(), re.MULTILINE)
    except OSError:
        lines = [platform.node()]
    return f"{platform.machine()} {sorted(set(lines))}"


def load(path: Path, device: Any) -> tuple[Any, int] | None:
    """A kernel and the bytes that a call takes, if they are there and whole."""
    if entry := cache.load(path):
        with suppress(jax.errors.JaxRuntimeError):
            (payload, inputs, outputs), needed = entry
            return serialize_executable.deserialize_and_load(payload, inputs, outputs, device.client, [device]), needed
    return None


def store(path: Path, lowered: Any, kernel: Any, needed: int) -> None:
    """Keep a kernel if it would work in another process."""
    # A call to Python or to LAPACK goes to an address that only this process has set up. And an executable that came
    # from JAX's own cache no longer has all its code.
    if jax.config.values["jax_compilation_cache_dir"] or "stablehlo.custom_call" in lowered.as_text():
        return
    with suppress(ValueError, NotImplementedError, jax.errors.JaxRuntimeError):
        cache.store(path, (serialize_executable.serialize(kernel), needed))
