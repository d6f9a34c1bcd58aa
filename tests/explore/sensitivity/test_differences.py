"""Derivative measures where JAX's gradient is not the output's slope."""

import json

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxfilt
from jaxfilt import Factor, Study

FACTORS = {"a": Factor(1, 9), "b": Factor(1, 9), "c": Factor(1, 1.1)}


def bisected_root(x, halvings):
    def halve(_, ends):
        middle = (ends[0] + ends[1]) / 2
        is_over = x["a"] * middle**2 > x["b"]
        return jnp.where(is_over, ends[0], middle), jnp.where(is_over, middle, ends[1])

    return jax.lax.fori_loop(0, halvings, halve, (0.0, 10.0))[0]


def exact_root(x):
    return jnp.sqrt(x["b"] / x["a"])


ROOTS = {
    "bisection": lambda x: bisected_root(x, 60),
    "rough bisection": lambda x: bisected_root(x, 22),
    "half the gradient": lambda x: (exact_root(x) + jax.lax.stop_gradient(exact_root(x))) / 2,
}


def analysed(output, method):
    study = Study(lambda x: {"y": output(x) * x["c"]}, FACTORS, inputs={"a": 2.0, "b": 3.0, "c": 1.0})
    measures = jaxfilt.sensitivity(study, method=method, samples=1 if method == "elasticities" else 256)
    flagged = {
        said["subject"] for said in json.loads(measures.attrs["diagnostics"]) if said["code"] == "wrong-gradient"
    }
    return measures["elasticity" if method == "elasticities" else "bound"].values[0], flagged


@pytest.mark.parametrize("method", ["elasticities", "derivatives"])
@pytest.mark.parametrize("name", ROOTS)
def test_a_gradient_that_misses_the_slope_gives_way_to_differences(name, method):
    expected, flagged = analysed(exact_root, method)
    assert flagged == set()
    measures, flagged = analysed(ROOTS[name], method)
    np.testing.assert_allclose(measures, expected, rtol=0.02)
    assert flagged == {"a", "b"}


def test_an_output_that_moves_in_steps_has_no_bound_of_zero():
    bounds, flagged = analysed(lambda x: jnp.floor(x["a"]) + x["b"], "derivatives")
    assert np.isnan(bounds).tolist() == [True, False, False]
    assert flagged == {"a"}
    assert analysed(lambda x: jnp.floor(x["a"]) + x["b"], "elasticities")[1] == {"a"}


@pytest.mark.parametrize("method", ["elasticities", "derivatives"])
def test_kinks_ripples_and_stationary_points_keep_jaxs_gradient(method):
    def output(x):
        return (x["a"] - 2) ** 2 + jnp.maximum(x["b"], 3) + 1e-3 * jnp.sin(3000 * x["b"]) * (x["b"] > 4)

    assert analysed(output, method)[1] == set()
