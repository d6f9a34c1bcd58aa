"""Machines unlike a developer's: no home folder, no `flock`, a CPU quota, no h5py, and files that can't stay open."""

import errno
import fcntl
import os
import signal
import subprocess
import sys
from pathlib import Path

import jax.numpy as jnp
import numpy as np
import platformdirs
import pytest
import xarray as xr

import jaxfilt
from jaxfilt import Factor, Study
from jaxfilt.common import cache, kept_designs, locking, storage
from jaxfilt.engine import cgroups, devices
from jaxfilt.explore.sweep import export


def plane(slope=2.0):
    def model(x):
        return {"y": slope * x["a"] + x["b"], "pair": x["a"] * jnp.array([1.0, 2.0])}

    return Study(model, {"a": Factor(0, 1, points=7), "b": Factor(0, 1, points=5)})


def raise_no_home(_):
    raise RuntimeError("Could not determine home directory.")


@pytest.mark.parametrize("user_cache_dir", [raise_no_home, lambda name: f"~/.cache/{name}"])
def test_with_no_home_folder_the_cache_is_the_named_one_or_none(monkeypatch, tmp_path, user_cache_dir):
    monkeypatch.setattr(platformdirs, "user_cache_dir", user_cache_dir)
    monkeypatch.setenv("JAXFILT_CACHE", str(tmp_path))
    assert cache.path_for("key", "kernel").parent == tmp_path
    monkeypatch.delenv("JAXFILT_CACHE")
    assert cache.path_for("key", "kernel") is None


@pytest.mark.parametrize(
    ("membership", "files", "cores"),
    [
        ("0::/job/step", {"job/cpu.max": "250000 100000", "job/step/cpu.max": "max 100000"}, 3),
        ("0::/", {"cpu.max": "50000 100000"}, 1),
        ("0::/", {"cpu.max": "max 100000"}, 64),
        ("4:cpu,cpuacct:/box", {"cpu/box/cpu.cfs_quota_us": "400000", "cpu/box/cpu.cfs_period_us": "100000"}, 4),
        ("4:cpu,cpuacct:/", {"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"}, 64),
    ],
)
def test_a_containers_quota_limits_the_cores(monkeypatch, tmp_path, membership, files, cores):
    for name, text in (files | {"membership": membership}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    monkeypatch.setattr(cgroups, "MEMBERSHIP_FILE", tmp_path / "membership")
    monkeypatch.setattr(cgroups, "MOUNT_POINT", tmp_path)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(64)), raising=False)
    assert devices.core_count.__wrapped__() == cores


HOLDER = """
import fcntl, pathlib, sys
def flock(*_): raise OSError({code}, "no flock here")
fcntl.flock = flock
from jaxfilt.common import locking
locking.LEASE_SECONDS = 0.6
lock = locking.lock_folder(pathlib.Path(sys.argv[1]))
print("locked", flush=True)
sys.stdin.read()
"""


@pytest.mark.parametrize(("code", "stop"), [(errno.ENOSYS, signal.SIGKILL), (errno.ENOLCK, signal.SIGSTOP)])
def test_without_flock_a_live_run_keeps_its_folder_and_a_dead_one_loses_it(monkeypatch, tmp_path, code, stop):
    """A stopped process stands for one that died on another machine: only its silence tells."""

    def flock(*_):
        raise OSError(code, "no flock here")

    monkeypatch.setattr(fcntl, "flock", flock)
    monkeypatch.setattr(locking, "LEASE_SECONDS", 0.6)
    arguments = [sys.executable, "-c", HOLDER.format(code=code), tmp_path]
    with subprocess.Popen(arguments, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as holder:
        try:
            assert holder.stdout.readline() == "locked\n"
            with pytest.raises(jaxfilt.InputError, match="another run is using this folder"):
                locking.lock_folder(tmp_path)
            holder.send_signal(stop)
            locking.lock_folder(tmp_path).release()
        finally:
            holder.kill()


def open_files():
    return [os.path.realpath(link) for link in Path("/proc/self/fd").iterdir()]


@pytest.mark.parametrize("settings", [{}, {"design": "sobol", "designs": 50}])
def test_a_returned_sweep_holds_no_file_open(monkeypatch, tmp_path, settings):
    loaded = jaxfilt.sweep(plane(), keep="all", out=tmp_path, **settings)
    monkeypatch.setattr(kept_designs, "MOST_BYTES_LOADED", 0)
    lazy, unread = (jaxfilt.sweep(plane(), keep="all", out=tmp_path, **settings) for _ in range(2))
    xr.testing.assert_identical(lazy["pair"][[3, 1]], loaded["pair"][[3, 1]])
    xr.testing.assert_identical(lazy, loaded)
    assert [name for name in open_files() if name.startswith(str(tmp_path))] == []

    jaxfilt.sweep(plane(slope=3.0), keep="all", out=tmp_path, force=True, **settings)
    np.testing.assert_allclose(loaded["y"], 2 * loaded["a"] + loaded["b"])
    with pytest.raises(jaxfilt.InputError, match="now holds another sweep"):
        unread["y"].load()


@pytest.mark.parametrize("settings", [{}, {"design": "sobol", "designs": 50}])
def test_without_h5py_every_design_is_still_kept(monkeypatch, tmp_path, settings):
    monkeypatch.setattr(export, "HAS_H5PY", False)
    monkeypatch.setattr(storage, "HAS_H5PY", False)
    kept = jaxfilt.sweep(plane(), keep="all", out=tmp_path / "größe", block=16, **settings)
    np.testing.assert_allclose(kept["y"], 2 * kept["a"] + kept["b"])
    np.testing.assert_allclose(*xr.broadcast(kept["pair"][..., 1], 2 * kept["a"]))
    with pytest.raises(jaxfilt.InputError, match="without h5py"):
        jaxfilt.sweep(plane(), out=tmp_path / "back\\slash")
