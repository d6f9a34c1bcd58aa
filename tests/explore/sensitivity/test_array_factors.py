"""Sensitivity to array factors and to groups, and of outputs with several axes, against exact values and SALib."""

import json

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from SALib.analyze import morris as analyser
from SALib.sample import morris as sampler
from scipy.interpolate import BSpline

from jaxfilt import Factor, Study, Tolerance, evaluate, sensitivity
from jaxfilt.common.errors import InputError
from jaxfilt.engine import devices
from jaxfilt.explore.sensitivity import evaluator
from jaxfilt.report import summaries

WEIGHTS = np.array([[1.0, 2, 3], [4, 0, 1]])
SQUARES = (WEIGHTS**2).sum()


def linear(x):
    return {"y": (WEIGHTS * x["w"]).sum() + 3 * x["a"], "field": WEIGHTS * x["w"] + x["a"]}


@pytest.fixture
def study():
    return Study(linear, {"w": Factor(0, 1, shape=(2, 3)), "a": Factor(0, 1)})


@pytest.mark.parametrize("on_device", [False, True])
def test_an_array_has_one_sobol_index_and_an_output_keeps_its_axes(study, monkeypatch, on_device):
    if on_device:
        monkeypatch.setenv("JAXFILT_BACKEND", "accelerator")
        monkeypatch.setattr(devices, "on_cpu", lambda: False)
        monkeypatch.setattr(evaluator.batches, "is_worth_tuning", lambda *_: True)
    indices = sensitivity(study, samples=4096)
    assert indices["total"].dims == ("output", "factor", "field_index", "field_index1")
    of_y = indices["total"].sel(output="y").values[:, 0, 0]
    np.testing.assert_allclose(of_y, np.array([SQUARES, 9]) / (SQUARES + 9), atol=0.01)
    of_field = indices["first"].sel(output="field", factor="w")
    np.testing.assert_allclose(of_field, WEIGHTS**2 / (WEIGHTS**2 + 1), atol=0.01)
    largest = summaries.reduce_vector_outputs(indices)["total"].sel(output="field")
    np.testing.assert_allclose(largest, [16 / 17, 1], atol=0.01)


def test_a_monotonic_array_is_sampled_in_order_and_its_ordering_is_no_output():
    def model(x):
        return {"y": x["p"][0] + x["a"]}

    indices = sensitivity(Study(model, {"p": Factor(0, 1, shape=4, monotonic="increasing"), "a": Factor(0, 1)}))
    least_of_four = 4 / (5**2 * 6)  # the variance of a Beta(1, 4) variable
    assert indices["output"].values.tolist() == ["y"]
    assert indices["first"].values[0, 0] == pytest.approx(least_of_four / (least_of_four + 1 / 12), abs=0.005)


def test_morris_on_an_array_is_the_mean_over_every_choice_of_directions(study):
    signs = np.array(np.meshgrid(*[[-1, 1]] * 6)).reshape(6, -1)
    effects = sensitivity(study, ["y"], method="morris", samples=8192).sel(output="y")
    np.testing.assert_allclose(effects["mu_star"], [np.abs(WEIGHTS.ravel() @ signs).mean(), 3], rtol=0.03)
    np.testing.assert_allclose(effects["mu"], [np.nan, 3])
    assert "w moves several values at once" in effects.attrs["warnings"]


def test_morris_groups_agree_with_salib():
    def model(x):
        return {"y": x["a"] * x["c"] + 2 * x["b"] ** 2 + x["c"] + x["d"] * x["a"]}

    problem = {"num_vars": 4, "names": [*"abcd"], "bounds": [[0, 1]] * 4, "groups": ["g", "b", "g", "d"]}
    points = sampler.sample(problem, 4000, seed=1)
    expected = analyser.analyze(problem, points, model(dict(zip("abcd", points.T, strict=True)))["y"], num_resamples=2)
    study = Study(model, dict.fromkeys("abcd", Factor(0, 1)))
    effects = sensitivity(study, method="morris", samples=4000, groups={"g": ["a", "c"]})
    assert effects["factor"].values.tolist() == list(expected["names"])
    np.testing.assert_allclose(effects["mu_star"].values[0], expected["mu_star"], rtol=0.05)


def test_squared_derivatives_are_summed_over_elements(study):
    measures = sensitivity(study, ["y"], method="derivatives").sel(output="y")
    np.testing.assert_allclose(measures["mean_square"], [SQUARES, 9])
    assert not json.loads(measures.attrs["warnings"])


def test_a_smooth_arrays_derivatives_are_in_its_control_points():
    factor = Factor(1, 3, shape=10, smooth=4, monotonic="decreasing")
    measures = sensitivity(Study(lambda x: {"y": x["p"].sum()}, {"p": factor}), method="derivatives", samples=256)
    basis = BSpline(np.repeat([0, 1], 4), np.eye(4), 3)(np.linspace(0, 1, 10))
    assert measures["mean_square"].item() == pytest.approx(((2 * basis.sum(axis=0)) ** 2).sum())
    assert measures["bound"].item() >= 1


def test_a_wrong_gradient_in_an_array_is_replaced_and_steps_are_reported():
    def model(x):
        return {"y": (WEIGHTS * jax.lax.stop_gradient(x["w"])).sum(), "count": jnp.floor(2 * x["w"][0, 0])}

    measures = sensitivity(Study(model, {"w": Factor(0, 1, shape=(2, 3))}), method="derivatives", samples=128)
    np.testing.assert_allclose(measures["mean_square"].values[:, 0], [SQUARES, np.nan], rtol=1e-6)
    assert "gradient of y in w misses" in measures.attrs["warnings"]
    assert "w moves count in steps" in measures.attrs["warnings"]


def test_an_arrays_elasticity_is_that_of_scaling_it():
    study = Study(
        lambda x: {"y": (x["w"] ** 3).sum() * x["a"] ** 2}, {"w": Factor(1, 2, shape=(2, 3)), "a": Factor(1, 2)}
    )
    found = sensitivity(study, method="elasticities", at={"w": WEIGHTS + 1})["elasticity"].sel(output="y")
    np.testing.assert_allclose(found.sel(factor=["w", "a"]), [3, 2])


@pytest.mark.parametrize(("relative", "effect"), [(False, WEIGHTS.sum()), (True, (WEIGHTS**2).sum() / 4)])
def test_a_tolerance_moves_a_whole_array(study, relative, effect):
    tolerances = {"w": Tolerance(sd=0.01, relative=relative), "a": Tolerance(sd=0.03)}
    scattered = Study(linear, study.factors, tolerances=tolerances)
    indices = sensitivity(scattered, ["y"], over="tolerances", at={"w": WEIGHTS / 4}, samples=4096)
    np.testing.assert_allclose(indices["total"].values[0], np.array([effect**2, 81]) / (effect**2 + 81), atol=0.01)


def test_a_table_refuses_an_array_factor_and_takes_an_output_with_two_axes(study):
    random = np.random.default_rng(0)
    designs = {"w": random.random((4000, 2, 3)), "a": random.random(4000)}
    table = evaluate(study, designs)
    with pytest.raises(InputError, match=r"w is an array.*name the other factors"):
        sensitivity(table)
    with pytest.raises(InputError, match="w is an array"):
        sensitivity(designs | {"y": table["y"].values}, ["y"])
    first = sensitivity(table, factors=["a"])["first"].sel(output="field", factor="a")
    np.testing.assert_allclose(first, 1 / (WEIGHTS**2 + 1), atol=0.04)
