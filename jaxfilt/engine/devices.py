"""The devices and threads that run kernels."""

import math
import os
import re
import threading
from collections.abc import Callable, Hashable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import cache
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxfilt.common import monitor
from jaxfilt.common.errors import InputError, OutOfMemory, size_text
from jaxfilt.engine import cgroups, executables, memory

MOST_KERNELS = 256
CALLS_PER_CARD = 2  # one that runs, and one that waits
SMALL_KERNEL = 2**27  # bytes, below which it isn't worth asking how much memory is free

_kept: dict[Hashable, tuple[threading.Lock, list[Any]]] = {}
_turns: dict[Any, threading.Semaphore] = {}
_keeping, _one_at_a_time = threading.Lock(), threading.Lock()


class Kernel(NamedTuple):
    """A compiled function, and the bytes that one call of it takes."""

    call: Any
    needed: int


def on_cpu() -> bool:
    """Whether JAX computes on the CPU here."""
    return jax.default_backend() == "cpu"


def thread_count() -> int:
    """Threads that keep everything busy: two per core or accelerator, so that a block is always waiting."""
    return 2 * processor_count()


def processor_count() -> int:
    """How many blocks can be computed at once."""
    if not on_cpu():
        return jax.local_device_count()
    return core_count()


@cache
def core_count() -> int:
    """Return how many cores this process may keep busy. A container's quota may be far below the cores that it sees."""
    visible = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return math.ceil(min(visible, cgroups.cpu_quota()))


def device_for(block: int) -> Any:
    """The device whose turn it is."""
    return jax.local_devices()[block % jax.local_device_count()]


def remembered(key: Hashable, make: Callable[[], Any]) -> Any:
    """`make()`, once per key in this process however many threads ask. The least recently used go first."""
    with _keeping:
        making, made = _kept[key] = _kept.pop(key, (threading.Lock(), []))
        if len(_kept) > MOST_KERNELS:
            del _kept[next(iter(_kept))]
    with making:
        if not made:
            made.append(make())
    return made[0]


def on_every_core(work: Callable[[int], Any], count: int, advance: Callable[[int], None] | None = None) -> list[Any]:
    """Return `work` of each number below `count`, with every core or card busy. `advance` is told of each result."""
    if count == 1 and advance is None:
        return [work(0)]
    results = []
    with ThreadPoolExecutor(thread_count()) as pool, monitor.cancelled_on_exit():
        for future in [monitor.submit(pool, work, number) for number in range(count)]:
            results.append(future.result())
            if advance:
                advance(1)
    return results


@contextmanager
def explained() -> Iterator[None]:
    """Turn XLA's failures that a user can mend into errors that say how."""
    try:
        yield
    except (jax.errors.JaxRuntimeError, ValueError) as error:
        if lack := OutOfMemory.behind(error):
            raise lack from error
        if "Callback error" in str(error):
            said = re.findall(r"^[\w.]*(?:Error|Exception): (.*)", str(error), re.MULTILINE) or ["no reason is given"]
            raise InputError(
                f"the model raised an error for some design: {said[-1].rstrip('.')}. Return NaN for such a design; "
                "diffrax and optimistix let you with throw=False. Or narrow the factors' bounds."
            ) from error
        raise


def compiled(key: Hashable, function: Callable[..., Any], arguments: tuple[Any, ...]) -> Kernel:
    """A function's kernel for the default device, from memory, from the cache, or else compiled now.

    With the arguments' shapes, `key` must tell the function from any other.
    """
    chosen = jax.config.values["jax_default_device"]
    device = jax.local_devices(backend=chosen)[0] if isinstance(chosen, str | None) else chosen
    leaves, tree = jax.tree.flatten(arguments)
    shapes = tuple((np.shape(leaf), np.result_type(getattr(leaf, "dtype", leaf)).char) for leaf in leaves)

    def make() -> Kernel:
        path = executables.path_for((key, str(tree), shapes), executables.hardware(device))
        if path and (found := executables.load(path, device)):
            return Kernel(*found)
        monitor.report("Compiling")
        kernel = _compile(lowered := jax.jit(function).lower(*arguments))
        if path:
            executables.store(path, lowered, *kernel)
        return kernel

    return remembered((key, tree, shapes, device, jax.config.values["jax_enable_x64"]), make)


def _compile(lowered: Any) -> Kernel:
    kernel = lowered.compile()
    if not (sizes := kernel.memory_analysis()):
        return Kernel(kernel, 0)
    copied = 0 if on_cpu() else sizes.argument_size_in_bytes
    return Kernel(kernel, sizes.temp_size_in_bytes + sizes.output_size_in_bytes + copied)


def room(device: Any) -> int:
    """Return the bytes that are free for a kernel on a device, or on the host if that is None."""
    used = (device and device.memory_stats()) or {}
    return used["bytes_limit"] - used["bytes_in_use"] if "bytes_limit" in used else memory.room()


@contextmanager
def room_for(needed: int, device: Any) -> Iterator[None]:
    """Kernels that would not fit side by side take turns."""
    if needed < SMALL_KERNEL or needed * thread_count() < room(device) / 2:
        yield
        return
    with _one_at_a_time:
        if needed > (free := room(device)):
            cause = f"the model needs {size_text(needed)} of memory at once, and {size_text(free)} is free"
            raise OutOfMemory(cause, needed / max(free, 1))
        yield


def _turn_on(device: Any) -> AbstractContextManager[Any]:
    """Let few calls onto a card at once. A cluster's worker may have dozens of threads, each with a block."""
    if on_cpu():
        return nullcontext()
    with _keeping:
        return _turns.setdefault(device, threading.Semaphore(CALLS_PER_CARD))


def run(key: Hashable, function: Callable[..., Any], arguments: tuple[Any, ...], device: Any) -> Any:
    """Call a `compiled` kernel on a device."""
    with jax.enable_x64(), jax.default_device(device), explained():
        kernel, needed = compiled(key, function, arguments)
        with _turn_on(device), room_for(needed, device):
            # Reading a result that could not be allocated would wait for ever. This raises instead.
            return jax.block_until_ready(kernel(*arguments))
