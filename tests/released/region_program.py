"""A program that uses the feasible region, distributions, groups, tables and vectors."""

import jax.numpy as jnp
import numpy as np
from scipy import stats

import jaxfilt
from jaxfilt import Factor, Goal, Study, Tolerance


def _model(x):
    return {"both": jnp.stack([x["a"], x["b"]]), "sum": x["a"] + 2 * x["b"], "room": 1 + 0 * x["a"]}


def region():
    study = Study(_model, {"a": Factor(0, 1), "b": Factor(0, 1)}, Goal(require=["sum <= room", "both <= 0.5"]))
    found = jaxfilt.feasible_region(study, designs=2000, seed=1)
    assert found.sizes["design"] == 2000
    assert found.attrs["share_low"] < found.attrs["share"] < found.attrs["share_high"]
    assert abs(found.attrs["share"] - 3 / 16) < 0.04
    assert (found["window_low"] < found["window_high"]).all()
    assert (found["range_low"] < found["range_high"]).all()
    assert jaxfilt.plot.region(found, "a", "b").axes


def uncertainty():
    normal = Factor(distribution=stats.norm())
    tolerances = {"a": Tolerance(sd=0.1), "b": Tolerance(distribution=stats.norm(0, 0.1))}
    study = Study(_model, {"a": normal, "b": normal}, tolerances=tolerances, correlations={("a", "b"): 0.0})
    table = jaxfilt.sweep(study, design="sobol", designs=2048, keep="all")
    assert table["both"].dims == ("design", "both_index")
    for found in (
        jaxfilt.sensitivity(study, ["sum"], groups={"first": ["a"]}),
        jaxfilt.sensitivity(study, ["sum"], over="tolerances"),
        jaxfilt.sensitivity(table, outputs=["sum"], factors=["a", "b"]),
    ):
        np.testing.assert_allclose(found["first"], [[0.2, 0.8]], atol=0.02)
    assert found["pawn"].idxmax("factor").item() == "b"
