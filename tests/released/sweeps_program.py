"""The sweeps that `cdff69d/finished` holds whole, and `cdff69d/unfinished` holds the first three blocks of."""

import jax.numpy as jnp

import jaxfilt
from jaxfilt import Factor, Goal, Study


def wave(x):
    return {"y": jnp.where(x["a"] > 1, jnp.sin(x["a"]), x["a"] ** 1.5) * x["gain"] + x["b"], "g": x["a"] * x["b"]}


def unfinished_sweeps(stored):
    """Return each sweep's study and settings, by the name of its folder."""
    built_in = jaxfilt.load(stored / "study.toml")
    factors = {"a": Factor(0, 3, points=24), "b": Factor(0.1, 10, scale="log", points=20)}
    own = Study(wave, factors, Goal(minimize="y", require=["g >= 2"]), inputs={"gain": 2.5})
    return {
        "grid": (built_in, {}),
        "screened": (built_in, {"keep": "feasible"}),
        "sobol": (built_in, {"design": "sobol", "designs": 512, "keep": "all", "outputs": ["life"]}),
        "own": (own, {"pareto": {"y": "min", "g": "max"}}),
    }
