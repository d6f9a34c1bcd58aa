"""The branch for GPUs, compiled for a CPU that stands in for one. This gives bytes, and no timing."""

from functools import partial
from unittest.mock import patch

import numpy as np

import jaxfilt
from jaxfilt.engine import devices
from jaxfilt.io.examples import examples
from jaxfilt.study import factors

BUDGET, DESIGNS = 8 * 2**30, 2**26


class Fits(Exception):
    """A large kernel has passed the check on its memory. Running it on a CPU would show no more."""


def block_bytes(call) -> int:
    """Those of the first tuned kernel that a call would run."""
    compiled = devices.compiled

    def stopped(key, function, arguments, how):
        def stop(*_):
            raise Fits(kernel.needed)

        kernel = compiled(key, function, arguments, how)
        return kernel._replace(call=stop) if how == "tuned" else kernel

    with patch.multiple(devices, on_cpu=lambda: False, room=lambda _: BUDGET, compiled=stopped, _kept={}):
        try:
            call()
        except Fits as fits:
            return fits.args[0]
    raise AssertionError("no tuned kernel was run")


def accelerator() -> None:
    """GiB of a block of each example's sweep, evaluation and Sobol analysis, on a card with 8 GiB free"""
    for name in examples():
        if not (study := jaxfilt.load(name)).factors:
            continue
        some = factors.designs_at(study.factors, np.random.default_rng(0).random((len(study.factors), 2**20)))
        some = {key: factors.named(study.factors[key], values) for key, values in some.items()}
        calls = {
            "sweep": partial(jaxfilt.sweep, study, design="sobol", designs=DESIGNS),
            "evaluate": partial(jaxfilt.evaluate, study, some),
            "sensitivity": partial(jaxfilt.sensitivity, study, samples=2**20),
        }
        sizes = {verb: block_bytes(call) for verb, call in calls.items()}
        assert max(sizes.values()) <= BUDGET
        print(f"  {name:28}", ", ".join(f"{verb} {size / 2**30:.2f}" for verb, size in sizes.items()), flush=True)
