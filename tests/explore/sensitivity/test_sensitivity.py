"""Sensitivity measures against their analytic values."""

import json

import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import jaxfilt
from jaxfilt import Factor, Study
from jaxfilt.explore.sensitivity import sobol

WEIGHTS = np.array([0, 1, 4.5, 9, 99])


def ishigami():
    """The study, and its exact indices."""
    a, b, both = (1 + 0.1 * np.pi**4 / 5) ** 2 / 2, 49 / 8, 0.01 * np.pi**8 * 8 / 225
    study = Study(
        lambda x: {"y": jnp.sin(x["a"]) * (1 + 0.1 * x["c"] ** 4) + 7 * jnp.sin(x["b"]) ** 2},
        dict.fromkeys("abc", Factor(-np.pi, np.pi)),
    )
    parts = {"first": [a, b, 0], "total": [a + both, b, both], "second": [[0, 0, both], [0, 0, 0], [both, 0, 0]]}
    return study, {kind: np.array(values) / (a + b + both) for kind, values in parts.items()}


def g_function():
    def model(x):
        return {"y": jnp.prod((abs(4 * jnp.array([x[name] for name in "abcde"]) - 2) + WEIGHTS) / (1 + WEIGHTS))}

    own = 1 / (3 * (1 + WEIGHTS) ** 2)
    parts = {"first": own, "total": own * np.prod(1 + own) / (1 + own), "second": np.outer(own, own)}
    exact = {kind: values / (np.prod(1 + own) - 1) for kind, values in parts.items()}
    return Study(model, dict.fromkeys("abcde", Factor(0, 1))), exact


@pytest.mark.parametrize("case", [ishigami, g_function])
def test_sobol_indices_and_their_intervals(case):
    study, exact = case()
    indices = jaxfilt.sensitivity(study).sel(output="y")
    runs = [jaxfilt.sensitivity(study, samples=2048, seed=seed).sel(output="y") for seed in range(40)]
    for kind, truth in exact.items():
        defined = ~np.isnan(indices[kind].values)
        np.testing.assert_allclose(indices[kind].values[defined], truth[defined], atol=3e-3)
        covered = [
            (run[f"{kind}_low"].values - 1e-12 <= truth) & (truth <= run[f"{kind}_high"].values + 1e-12) for run in runs
        ]
        assert 0.90 < np.mean(np.array(covered)[:, defined]) < 0.99, kind


@pytest.mark.quick
def test_factors_are_uniform_on_their_own_scale_or_among_their_values():
    factors = {"a": Factor(1, np.e**6, "log"), "b": Factor(values=[0, 1, 5])}
    indices = jaxfilt.sensitivity(Study(lambda x: {"y": 1e9 + jnp.log(x["a"]) + x["b"]}, factors), samples=2**14)
    np.testing.assert_allclose(indices["first"][0], np.array([3, 14 / 3]) / (3 + 14 / 3), atol=2e-3)


@pytest.mark.parametrize("method", ["sobol", "morris", "derivatives"])
def test_an_output_that_can_have_no_index_is_explained(method):
    def model(x):
        bad = {"flat": 0 * x["a"] + 2, "broken": jnp.log(x["a"] - 0.5), "endless": 1 / jnp.floor(2 * x["a"])}
        return {"y": x["a"], **bad}

    indices = jaxfilt.sensitivity(Study(model, {"a": Factor(0, 1)}), method=method, samples=256)
    leading = indices[{"sobol": "total", "morris": "mu_star", "derivatives": "bound"}[method]]
    assert leading[:, 0].isnull().values.tolist() == [False, True, True, True]
    warnings = json.loads(indices.attrs["warnings"])
    assert all(word in text for word, text in zip(["the same", "invalid", "infinite"], warnings, strict=True))


def test_morris_finds_slopes_and_interactions():
    study = Study(lambda x: {"y": -3 * x["a"] + x["b"] * x["c"] + 0 * x["d"]}, dict.fromkeys("abcd", Factor(0, 2)))
    measures = jaxfilt.sensitivity(study, method="morris", samples=2000).sel(output="y")
    np.testing.assert_allclose(measures["mu"], [-6, 2, 2, 0], rtol=0.05)
    np.testing.assert_allclose(measures["mu_star"], abs(measures["mu"]))
    np.testing.assert_allclose(measures["sigma"], [0, np.sqrt(20 / 9), np.sqrt(20 / 9), 0], 0.05, 1e-12)


@pytest.mark.quick
def test_derivatives_bound_the_total_indices():
    study, exact = ishigami()
    measures = jaxfilt.sensitivity(study, method="derivatives").sel(output="y")
    assert measures["mean_square"].sel(factor="b") == pytest.approx(49 / 2 * (2 * np.pi) ** 2, rel=1e-3)
    assert (measures["bound"].values > exact["total"]).all()


def test_elasticities_are_exact():
    study = jaxfilt.load("combined")
    found = jaxfilt.sensitivity(study, ["life", "volume"], method="elasticities", at={"bed_thickness": 0.019})
    assert found["elasticity"].sel(output="life", factor="concentration") == pytest.approx(-1, rel=1e-10)
    assert found["elasticity"].sel(output="volume", factor="bed_thickness") == pytest.approx(19 / 20, rel=1e-12)


def test_the_intervals_use_students_t():
    assert stats.t.ppf((1 + sobol.CONFIDENCE) / 2, sobol.REPLICATES - 1) == pytest.approx(sobol.STUDENT, rel=1e-9)
