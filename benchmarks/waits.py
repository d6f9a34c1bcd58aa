"""Whole commands and warm calls, against the last release whose kernels XLA compiled."""

import json
import os
import subprocess
import sys
import tempfile
from collections import defaultdict
from pathlib import Path

import jax
import numpy as np

from benchmarks.sweeps import command

RELEASE, ROUNDS = "cdff69d", 2
ROOT = Path(__file__).parents[1]
# The release crashes from JAX 0.11.2 on. Beside a newer JAX, it runs under another Python that has an older one.
FIRST_UNFIT_JAX, RELEASE_PYTHON = (0, 11, 2), os.environ.get("JAXFILT_RELEASE_PYTHON")
# The releases count fine particles differently, which moves the cartridge's optimum by under 1 %.
SAME_OPTIMUM = 0.01

WARM_CALLS = """
import json, time, jaxfilt
cartridge, sand = jaxfilt.load("pleated-cartridge"), jaxfilt.load("sand-filter")
calls = {
    "optimize pleated-cartridge, warm": lambda: jaxfilt.optimize(cartridge),
    "sweep pleated-cartridge, warm": lambda: jaxfilt.sweep(cartridge),
    "sweep sand-filter, which is resolved, warm": lambda: jaxfilt.sweep(sand, design="sobol", designs=2**12),
}
def seconds(call):
    start = time.perf_counter()
    call()
    return time.perf_counter() - start
print(json.dumps({label: sorted([seconds(call) for _ in range(4)][1:])[1] for label, call in calls.items()}))
"""


def _commands(number: int) -> dict[str, tuple[str, ...]]:
    """Return the commands of one round, in their order. Each round's edit is one that no cache has seen."""
    return {
        "run pleated-cartridge, cold": ("run", "pleated-cartridge"),
        "run pleated-cartridge, after an edit": ("run", "pleated-cartridge", "--set", f"flow={90 - number} L/min"),
        "optimize felt-bag, cold": ("optimize", "felt-bag"),
    }


def _objective(result: dict) -> float:
    outputs = result.get("optimize", result)["outputs"]
    return outputs["dirt_capacity"]


def _warm_seconds(source: Path, cache: str, python: str) -> dict[str, float]:
    environment = os.environ | {"JAXFILT_CACHE": cache, "PYTHONPATH": str(source)}
    return json.loads(subprocess.check_output([python, "-c", WARM_CALLS], cwd=source, env=environment))


def waits() -> None:
    """whole commands and warm calls against commit cdff69d, with the two taking turns"""
    if jax.__version_info__ >= FIRST_UNFIT_JAX and not RELEASE_PYTHON:
        print("  left out: set JAXFILT_RELEASE_PYTHON to a Python that has JAX 0.10.2 and this package's other needs")
        return
    with tempfile.TemporaryDirectory() as folder:
        old = Path(folder, "release")
        subprocess.run(["git", "clone", "--quiet", "--no-checkout", ROOT, old], check=True)
        subprocess.run(["git", "-C", old, "checkout", "--quiet", RELEASE], check=True)
        pythons = {ROOT: sys.executable, old: RELEASE_PYTHON or sys.executable}
        for source, python in pythons.items():  # as pip does when it installs a package
            subprocess.run([python, "-m", "compileall", "-q", source / "jaxfilt"], check=True)
        seconds, peaks = defaultdict(list), defaultdict(float)
        for number in range(ROUNDS):
            for label, arguments in _commands(number).items():
                if label.endswith("cold"):
                    caches = {source: tempfile.mkdtemp(dir=folder) for source in (ROOT, old)}
                both = [
                    command(*arguments, cache=caches[source], source=source, python=pythons[source])
                    for source in pythons
                ]
                np.testing.assert_allclose(*(_objective(result) for result, _, _ in both), rtol=SAME_OPTIMUM)
                seconds[label].append([taken for _, taken, _ in both])
                peaks[label] = max(peaks[label], both[0][2])
            ours, theirs = (_warm_seconds(source, caches[source], python) for source, python in pythons.items())
            for label in ours:
                seconds[label].append([ours[label], theirs[label]])
    for label, pairs in seconds.items():
        now, before = np.median(pairs, axis=0)
        memory = f", peak {peaks[label]:.2f} GiB" if label in peaks else ""
        print(f"  {label:42} {now:5.2f} s against {before:5.2f} s: {before / now:.1f} × as fast{memory}")
