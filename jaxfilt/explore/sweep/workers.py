"""Where blocks run: on this machine's threads, or on a dask.distributed cluster."""

import os
import pickle
import platform
import weakref
from collections import Counter
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxfilt.common import monitor
from jaxfilt.common.errors import InputError, quoted
from jaxfilt.engine import devices
from jaxfilt.explore.sweep.job import Done, Job

CONNECT_SECONDS, WORKER_SECONDS = 10, 600
POLL_SECONDS = 0.2


class Workers(NamedTuple):
    """A way to start a block, which gives a future of its result, and how many can run at once."""

    submit: Callable[[int, np.ndarray], Any]
    capacity: Callable[[], int]
    processors: Callable[[], int]  # the cores or cards at work. Further threads only take turns on them

    def result(self, future: Any) -> Done:
        """Wait for a block, for as long as the sweep is wanted."""
        while True:
            monitor.check()
            try:
                return future.result(timeout=POLL_SECONDS)
            except TimeoutError:
                if future.done():  # it has just finished, or the error is the block's own
                    return future.result()


@contextmanager
def local(job: Job, threads: int | None) -> Iterator[Workers]:
    """This machine's threads. A kernel releases the interpreter's lock while it runs."""
    count = min(threads or devices.processor_count(), devices.thread_count())  # more would only take up memory
    pool = ThreadPoolExecutor(count if threads else devices.thread_count())
    try:
        with monitor.cancelled_on_exit():
            yield Workers(
                lambda block, dominating: monitor.submit(
                    pool, job.run, block, job.designs.arguments(block), dominating
                ),
                lambda: count,
                lambda: min(count, devices.processor_count()),
            )
    finally:
        pool.shutdown(cancel_futures=True)


@contextmanager
def connected(client: Any) -> Iterator[Any]:
    """A dask client: the one given, or one for a scheduler's address. None stays None."""
    if not isinstance(client, str):
        if client is not None and not hasattr(client, "nthreads"):
            raise InputError(f"client = {quoted(client)} must be a dask.distributed Client, or a scheduler's address.")
        yield client
        return
    try:
        from distributed import Client
    except ImportError:
        raise InputError('a cluster needs dask.distributed. In the checkout, run: pip install ".[cluster]"') from None
    with ExitStack() as stack:
        try:
            opened = stack.enter_context(Client(client, timeout=CONNECT_SECONDS, set_as_default=False))
        except (OSError, ValueError) as error:
            raise InputError(
                f"scheduler {quoted(client)} can't be reached ({error}). Start it, and give the address that it prints."
            ) from None
        yield opened


def any_on_cpu(client: Any) -> bool:
    """Whether any block will run on a CPU. A sweep's blocks are all alike, so they must suit its weakest worker."""
    if client is None:
        return devices.on_cpu()
    waking = client.submit(devices.on_cpu, pure=False)  # an adaptive cluster starts no worker until it has a task
    try:
        client.wait_for_workers(1, timeout=WORKER_SECONDS)
    except TimeoutError:
        raise InputError(
            f"the cluster has had no worker for {WORKER_SECONDS} s. Start one with `dask worker`."
        ) from None
    return any([waking.result(), *client.run(devices.on_cpu).values()])


@contextmanager
def cluster(job: Job, client: Any) -> Iterator[Workers]:
    """The workers of a cluster. Dask gives a dead worker's blocks to another."""
    from distributed import KilledWorker

    # As a task's result, and not scattered data, the job can be made again when the worker that holds it dies.
    packed = client.submit(bytes, _pickled(job), pure=False)
    run = partial(_on_worker, job.key, job.program.digest, jax.config.values["jax_enable_x64"])

    started: weakref.WeakSet[Any] = weakref.WeakSet()

    def submit(block: int, dominating: np.ndarray) -> Any:
        future = client.submit(run, packed, block, job.designs.arguments(block), dominating, pure=False)
        started.add(future)
        return future

    try:
        yield Workers(submit, lambda: max(sum(client.nthreads().values()), 1), partial(_processors, client))
    except (monitor.Cancelled, KeyboardInterrupt):
        client.cancel(list(started))
        raise
    except KilledWorker as error:
        raise OSError("several workers died on one block, perhaps for lack of memory. See their logs.") from error
    except CancelledError as error:
        raise OSError("the cluster dropped the sweep's blocks. Its scheduler may have stopped.") from error


def _processors(client: Any) -> int:
    """Workers on one host share its cores, unless each is bound to its own."""
    threads, own = client.nthreads(), client.run(_own_processors)
    shared: Counter[tuple[Any, int]] = Counter()
    for address, processors in own.items():
        shared[processors] += threads.get(address, 0)
    return max(sum(min(count, processors) for (_, processors), count in shared.items()), 1)


def _own_processors() -> tuple[Any, int]:
    cores = sorted(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else ()
    return (platform.node(), os.environ.get("CUDA_VISIBLE_DEVICES"), *cores), devices.processor_count()


def _pickled(job: Job) -> bytes:
    import cloudpickle

    try:
        return cloudpickle.dumps(job)
    except (TypeError, pickle.PicklingError) as error:
        raise InputError(
            f"the model can't be sent to a cluster ({error}). Define it in a module that the workers can import."
        ) from error


@monitor.verb
def _on_worker(
    key: str, digest: str, x64: bool, packed: bytes, block: int, arguments: Any, dominating: np.ndarray
) -> Done:
    with jax.enable_x64(x64):  # as at the client, or the JAX arrays that a model holds would change their precision
        job = devices.remembered(("job", key), lambda: pickle.loads(packed))
    if job.program.digest != digest:
        raise InputError("a worker's model differs from this one. Install the same jaxfilt and JAX on every worker.")
    return job.run(block, arguments, dominating)._replace(backends=monitor.backends_used())
