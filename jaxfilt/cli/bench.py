"""Check and time whatever devices JAX finds, on the example engine-oil."""

import time
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import jax
import numpy as np
import xarray as xr

from jaxfilt.cli import objects, terminal
from jaxfilt.common.errors import whole_number
from jaxfilt.explore.evaluation import evaluate
from jaxfilt.explore.sweep.verb import sweep
from jaxfilt.io.study_file import load
from jaxfilt.report.values import Table
from jaxfilt.study import factors
from jaxfilt.study.study import Study, goal_outputs

CHECKED, ALLOWED, MOST_SCATTERED, MOST_MAPPED = 1024, 1e-9, 2**23, 2**20


def bench(options: dict[str, Any]) -> int:
    """Print each job's rate once compiled. The exit status is 1 if an answer is wrong."""
    study, count = load("engine-oil"), whole_number("designs", options["designs"], 2**16, 2**40)
    unit = np.random.default_rng(0).random((len(study.factors), min(count, MOST_SCATTERED)))
    designs, points = factors.designs_at(study.factors, unit), max(round(count ** (1 / len(study.factors))), 2)
    jobs: dict[str, Callable[[], Any]] = {
        "scattered designs": partial(evaluate, study, designs, goal_outputs(study), progress=False),
        "grid": partial(sweep, study, points=points, progress=False),
        "grid, screened": partial(sweep, study, points=points, keep="feasible", progress=False),
        "plain jit(vmap)": _by_plain_vmap(study, designs),
    }
    results, timings = zip(*map(_timed, jobs.values()), strict=True)
    error, kinds = _largest_error(study, results[0]), [device.device_kind for device in jax.local_devices()]
    backend = results[0].attrs["backend"]
    is_right = bool(error < ALLOWED and results[1].attrs["feasible"] == results[2].attrs["feasible"])
    if options["as_json"]:
        timed = dict(zip(jobs, timings, strict=True))
        objects.show(
            {"devices": kinds, "backend": backend, "largest_error": error, "is_right": is_right, "jobs": timed}
        )
    else:
        rows = [
            (name, f"{each['designs']:,}", f"{each['first_seconds']:.1f} s", f"{each['rate'] / 1e6:.3g}")
            for name, each in zip(jobs, timings, strict=True)
        ]
        table = Table("Rates", ("job", "designs", "first call", "million designs a second"), [*rows])
        verdict = f"The answers are {'right' if is_right else 'WRONG'}: they differ from plain JAX by {error:.0e}."
        terminal.show(f"JAX {jax.__version__} on {', '.join(kinds)}, back end {backend}", [table, verdict], [])
    return int(not is_right)


def _timed(job: Callable[[], Any]) -> tuple[Any, dict[str, float]]:
    """The first call compiles."""
    seconds = []
    for _ in range(3):
        started, result = time.perf_counter(), job()
        seconds.append(time.perf_counter() - started)
    count = result.attrs.get("designs") or result.sizes["design"]
    return result, {"designs": count, "first_seconds": seconds[0], "rate": count / min(seconds[1:])}


def _checking_device() -> Any:
    """Return a CPU, or else the first device, as where `JAX_PLATFORMS=cuda` leaves JAX no other."""
    try:
        return jax.devices("cpu")[0]
    except RuntimeError:
        return jax.local_devices()[0]


def _by_plain_vmap(study: Study, designs: Mapping[str, np.ndarray]) -> Callable[[], xr.Dataset]:
    """Return the job that jaxfilt has to beat: the same model under `jit` and `vmap`, with the results fetched."""
    names = goal_outputs(study)

    @jax.jit
    @jax.vmap
    def evaluate_by_vmap(design: dict[str, jax.Array]) -> list[jax.Array]:
        outputs = study.model(design)
        return [outputs[name] for name in names]

    def job() -> xr.Dataset:
        with jax.enable_x64():
            results = jax.device_get(evaluate_by_vmap({name: values[:MOST_MAPPED] for name, values in designs.items()}))
        return xr.Dataset({name: ("design", values) for name, values in zip(names, results, strict=True)})

    return job


def _largest_error(study: Study, found: Any) -> float:
    """Relative, over designs from every block, and so from every device."""
    some = found.isel(design=np.linspace(0, found.sizes["design"] - 1, CHECKED).astype(int))
    with jax.enable_x64(), jax.default_device(_checking_device()):
        plain = jax.device_get(study.model({name: some[name].values for name in study.factors}))
    return float(
        np.max(
            [
                abs(some[name].values - plain[name]) / np.maximum(abs(plain[name]), 1e-300)
                for name in goal_outputs(study)
            ]
        )
    )
