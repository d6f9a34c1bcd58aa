"""Sweeps of engine-oil's grid, with the full summary."""

import json
import os
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
import xarray as xr

import jaxfilt
from benchmarks import baseline
from benchmarks.timing import c_rival, check, race, show, timed, with_c


def _failures_by_c(study: jaxfilt.Study) -> list[int]:
    """How many of the grid's designs miss the limits on life, efficiency and pressure drop."""
    spaced = {"log": np.geomspace, "linear": np.linspace}
    areas, *axes = (spaced[each.scale](each.low, each.high, each.points) for each in study.factors.values())
    rest, counts = np.reshape(np.meshgrid(*axes), (len(axes), -1)), np.zeros(3, int)
    for area in areas:
        life, drop, efficiency, _ = with_c()(np.vstack([np.full(rest.shape[1], area), rest]))
        counts += [(life < 50 * 3600).sum(), (efficiency < 0.99).sum(), (drop > 50e3).sum()]
    return counts.tolist()


def _check_best(best: dict) -> None:
    check({name: [best[name]] for name in baseline.OUTPUTS}, np.array([[best[name]] for name in baseline.BOUNDS]))


def _best(summary: xr.Dataset) -> dict:
    return {name: summary[f"best_{name}"].values[0] for name in (*baseline.BOUNDS, *baseline.OUTPUTS)}


def grid() -> None:
    """jaxfilt.sweep once compiled, against the C's rate"""
    study = jaxfilt.load("engine-oil")
    summary, seconds = timed(partial(jaxfilt.sweep, study))
    np.testing.assert_array_equal(summary["failures"][:3], _failures_by_c(study))
    _check_best(_best(summary))
    print(f"  first call {seconds:.1f} s; the failure counts and the best design agree with the C's")
    rivals = {"C": c_rival(4), "the study's grid": (partial(jaxfilt.sweep, study), summary.attrs["designs"])}
    for label, settings in {
        "10 points each": {"points": 10},
        "Sobol sample": {"design": "sobol", "designs": 2**22},
        "Latin hypercube": {"design": "latin", "designs": 2**22},
    }.items():
        call = partial(jaxfilt.sweep, study, **settings)
        rivals[label] = call, call().attrs["designs"]
    show(race(rivals, 11))


def screening() -> None:
    """keep="feasible" once compiled, against the C's rate of full evaluation"""
    study, rivals = jaxfilt.load("engine-oil"), {"C": c_rival(4)}
    for label, settings in {
        "the study's grid": {},
        "10 points each": {"points": 10},
        "Sobol sample": {"design": "sobol", "designs": 2**24},
    }.items():
        call = partial(jaxfilt.sweep, study, keep="feasible", **settings)
        screened, full = call(), jaxfilt.sweep(study, **settings)
        shared = [name for name in screened if name.startswith(("best_", "share_", "objective_"))]
        xr.testing.assert_allclose(screened[shared], full[shared], rtol=1e-12)
        np.testing.assert_equal(screened.attrs["feasible"], full.attrs["feasible"])
        rivals[label] = call, screened.attrs["designs"]
    show(race(rivals, 7))
    result, seconds, memory = command("sweep", "engine-oil", "--keep", "feasible", "--points", "14")
    print(f"  a cold command on {result['designs']:,} designs: {seconds:.0f} s, peak {memory:.2f} GiB")


def float32() -> None:
    """screening in single precision, against the same sweep in float64"""
    study = jaxfilt.load("engine-oil")
    calls = {precision: partial(jaxfilt.sweep, study, precision=precision) for precision in ("float64", "float32")}
    exact, rough = (call() for call in calls.values())
    np.testing.assert_array_equal(rough["best_design"], exact["best_design"])
    print(f"  the same ten winners; {rough.attrs['feasible']} feasible against {exact.attrs['feasible']}")
    for name in json.loads(rough.attrs["goal_outputs"]):
        median, largest = (rough[f"{kind}_error_{name}"].item() for kind in ("median", "largest"))
        print(f"  {name:22} relative error: median {median:.1e}, largest {largest:.1e}")
    show(race({name: (call, exact.attrs["designs"]) for name, call in calls.items()}, 5), "float64")


def command(
    *arguments: str, cache: str = "", source: Path | None = None, python: str = sys.executable
) -> tuple[dict, float, float]:
    """A command's JSON, its seconds and its peak memory in GiB. With no `cache` it starts cold.

    The package is that in the folder `source`, if one is given.
    """
    with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryFile() as printed:
        start = time.perf_counter()
        with subprocess.Popen(
            [python, "-m", "jaxfilt", *arguments, "--json", "--out", folder],
            env=os.environ | {"JAXFILT_CACHE": cache, "PYTHONPATH": str(source or Path(__file__).parents[1])},
            cwd=source,
            stdout=printed,
            stderr=subprocess.DEVNULL,
        ) as process:
            peak = 0
            while process.poll() is None:
                peak = max(peak, _peak_memory(process.pid))
                time.sleep(0.05)
        printed.seek(0)
        return json.load(printed), time.perf_counter() - start, peak / 2**30


def _peak_memory(pid: int) -> int:
    """From /proc, since the figure that `wait4` gives starts from this process's own."""
    with open(f"/proc/{pid}/status") as status:
        return sum(int(line.split()[1]) * 1024 for line in status if line.startswith("VmHWM"))


def commands() -> None:
    """whole sweep commands from a cold start, against the C's rate just before and after"""
    last = None
    for points in (7, 10, 13, 14):
        before = race({"C": c_rival(4)}, 5)["C"]
        result, seconds, memory = command("sweep", "engine-oil", "--points", str(points))
        c_rate, count = np.median([before, race({"C": c_rival(4)}, 5)["C"]]), result["designs"]
        _check_best(result["best"]["inputs"] | result["best"]["outputs"])
        slope = f", {(seconds - last[1]) / (count - last[0]) * 1e9:.0f} s per further 10⁹" if last else ""
        print(
            f"  sweep --points {points:2}: {count:13,} designs in {seconds:3.0f} s, "
            f"{count / seconds / c_rate:.2f} × C, peak {memory:.2f} GiB{slope}"
        )
        last = count, seconds
