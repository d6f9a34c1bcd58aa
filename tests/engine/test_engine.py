"""The tuned kernels against plain `jax.vmap` and NumPy, on functions that they were not tuned for."""

import itertools
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxfilt
from jaxfilt.engine import devices, digest as digests, fastmath, kernels, options, simplify
from jaxfilt.explore.sweep import driver, job, pareto
from jaxfilt.study.model import Model
from jaxfilt.study.program import Program

EDGES = np.array(
    [0.0, -0.0, 1.0, -1.0, 2.0, -2.0, 3.0, -3.0, 0.5, -0.5, 1e300, -1e300, 1e-300, np.inf, -np.inf, np.nan]
)
TABLE = np.linspace(0.5, 2, 40)


def newton(x):
    return jax.lax.while_loop(
        lambda root: abs(root**2 - x["a"]) > 1e-12, lambda root: (root + x["a"] / root) / 2, x["b"]
    )


def hand_on(x, at, state):
    """The first part of the state comes to vary only in the second pass."""
    return state[1] + jnp.asarray(TABLE)[at], state[2] * x["b"], state[2] + x["c"]


FUNCTIONS = {
    "powers": lambda x: x["a"] ** x["b"] + jnp.cbrt(x["c"] - 1) + jnp.log1p(x["a"]) / jnp.sqrt(x["c"]) + 2 ** x["a"],
    "short arrays": lambda x: (jnp.exp(-TABLE[:5] * x["a"]) * x["b"]).sum() + (TABLE[:5] * x["c"])[2],
    "long arrays": lambda x: jnp.log(np.tile(TABLE, 101) * x["a"] + x["c"]).sum() * x["b"],
    "while": lambda x: newton(x) * x["c"],
    "scan": lambda x: jax.lax.scan(lambda y, t: (y + t * jnp.sin(y * x["b"]) / 9, y), x["a"], TABLE)[1].max(),
    "a short scan, backwards": lambda x: (
        jax.lax.scan(lambda y, t: (y * t, y), x["a"], TABLE[:9] * x["b"], reverse=True)[1] @ TABLE[:9]
    ),
    "a counted loop": lambda x: jax.lax.fori_loop(0, 7, partial(hand_on, x), (0.0, 0.0, x["a"]))[0],
    "cond": lambda x: jax.lax.cond(x["a"] > x["b"], jnp.tanh, jnp.cos, x["c"]),
    "lookups": lambda x: jnp.interp(x["a"], TABLE, TABLE**2) + jnp.sort(jnp.array([x["a"], x["b"], x["c"]]))[1],
    "matrices": lambda x: jnp.linalg.solve(jnp.array([[9, x["a"]], [x["b"], 8]]), jnp.ones(2)) @ TABLE[:2] * x["c"],
    "derivative": lambda x: jax.grad(lambda a: jax.nn.softplus(a * x["b"]) * jax.nn.relu(x["c"] - a))(x["a"]),
    "random key": lambda x: jax.random.key_data(jax.random.fold_in(jax.random.key(0), x["a"].astype(int)))[0] * x["b"],
    "constant": lambda x: jnp.float32(3).astype(float),
    "an input": lambda x: x["b"],
}


def trace(function, dtypes):
    with jax.enable_x64(np.float64 in dtypes.values()):
        precision = np.dtype(next(iter(dtypes.values()))).name
        return Program(Model(function, {}), dict.fromkeys(dtypes, ()), precision).graph


def tuned(function, *arguments):
    return devices.run(object(), function, arguments, devices.device_for(0), "tuned")


@pytest.mark.usefixtures("float64")
@pytest.mark.parametrize("name", FUNCTIONS)
def test_both_kernels_agree_with_vmap(name):
    axes = {"a": np.linspace(0.5, 2, 23), "b": np.linspace(0.6, 3, 17), "c": np.linspace(0.1, 2, 29)}
    columns = dict(zip(axes, np.reshape(np.meshgrid(*axes.values(), indexing="ij"), (3, -1)), strict=True))
    traced = trace(lambda x: {"y": FUNCTIONS[name](x)}, dict.fromkeys(axes, np.float64))
    terms = simplify.unrolled(simplify.folded(traced))
    expected = jax.jit(jax.vmap(FUNCTIONS[name]))(columns)

    def every_way(columns, axes):
        gridded = [jnp.broadcast_to(kernels.gridded(terms, axes, cpu)["y"], (23, 17, 29)) for cpu in (True, False)]
        return [*(kernels.scattered(terms, columns, cpu)["y"] for cpu in (True, False)), *map(jnp.ravel, gridded)]

    for values in tuned(every_way, columns, axes):
        np.testing.assert_allclose(values, expected, rtol=1e-11, atol=1e-13)


@pytest.mark.parametrize(
    ("name", "span", "ulps"),
    [
        ("exp", (-708, 709.7), 10),
        ("exp", (-1, 1), 10),
        ("log", (0.5, 2), 4),
        ("log1p", (-1e-9, 1e-9), 4),
        ("log1p", (-1, 9), 4),
    ],
)
def test_fast_functions_are_right_to_the_last_places(name, span, ulps):
    x = np.random.default_rng(0).uniform(*span, 200_000)
    x = np.append(x, np.geomspace(3e-308, 1e308, 5000)) if name == "log" else x
    np.testing.assert_array_max_ulp(np.asarray(tuned(fastmath.REPLACEMENTS[name], x)), getattr(np, name)(x), ulps)


@pytest.mark.parametrize("name", ["exp", "log", "log1p", "cbrt", "sqrt", "power", "maximum", "minimum", "divide"])
def test_fast_functions_treat_edges_as_numpy_does(name):
    pairs = np.array(list(itertools.product(EDGES, EDGES))).T
    arguments = pairs if getattr(np, name).nin == 2 else [EDGES]
    with np.errstate(all="ignore"):
        np.testing.assert_allclose(tuned(getattr(fastmath, name), *arguments), getattr(np, name)(*arguments), 1e-12)


@pytest.mark.parametrize("exponent", [0.0, 2.0, -3.0, 0.5, -0.37, 100.0, 101.0, np.inf])
def test_a_constant_exponent_treats_edges_as_numpy_does(exponent):
    with np.errstate(all="ignore"):
        expected = np.power(EDGES, np.full_like(EDGES, exponent))
    np.testing.assert_allclose(tuned(lambda x: fastmath.power(x, exponent), EDGES), expected, 1e-12)


@pytest.mark.quick
def test_a_grid_computes_a_term_only_over_its_own_factors():
    traced = trace(lambda x: {"y": jnp.sin(x["a"]) * x["b"], "z": jnp.cos(x["b"])}, dict.fromkeys("ab", np.float32))
    axes = {"a": np.ones(7, np.float32), "b": np.ones(11, np.float32)}
    text = str(jax.make_jaxpr(lambda axes: kernels.gridded(traced.only(["y"]), axes, True))(axes))
    assert "f32[7,1] = sin" in text
    assert "cos" not in text


@pytest.mark.slow
@pytest.mark.parametrize("asked", [{}, {"design": "sobol", "precision": "float32"}, {"design": "latin", "keep": "all"}])
def test_the_kernels_lower_for_cuda(engine_oil, asked):
    planned = driver.Sweep(engine_oil, asked | {"pareto": ["volume", "life"]}, driver.Execution())
    planned.designs.cut(driver.ACCELERATOR_BLOCK)
    outputs = planned.settings.outputs
    work = job.Job("", planned.program, planned.designs, outputs, planned.pilot().spec, outputs * ("keep" in asked))
    with jax.enable_x64():
        exporting = jax.export.export(jax.jit(work.kernel(on_cpu=False)), platforms=["cuda"])
        exported = exporting(work.numbers, planned.designs.arguments(0), pareto.dominating_points(np.empty((0, 2))))
    assert exported.platforms == ("cuda",)
    assert "stablehlo.log" in exported.mlir_module()


def test_an_option_that_xla_does_not_know_is_left_out(monkeypatch):
    monkeypatch.setattr(options, "TUNED_OPTIONS", options.TUNED_OPTIONS | {"xla_no_such_option": 1})
    known = options.for_cpu.__wrapped__("tuned")
    assert known.keys() == options.TUNED_OPTIONS.keys() - {"xla_no_such_option"}


def test_evaluate_agrees_with_the_numpy_baseline_and_leaves_jax_in_single_precision(engine_oil):
    from benchmarks import baseline

    designs = baseline.designs(140_001)
    table = jaxfilt.evaluate(engine_oil, dict(zip(baseline.BOUNDS, designs, strict=True)), baseline.OUTPUTS)
    np.testing.assert_allclose([table[name] for name in baseline.OUTPUTS], baseline.with_numpy(designs), rtol=1e-6)
    assert table["life"].attrs["units"] == "s"
    assert jnp.ones(1).dtype == np.float32


@pytest.mark.quick
@pytest.mark.parametrize("count", [0, 1, 1025, 70_000])
def test_evaluate_takes_any_number_of_designs_in_any_layout(count):
    study = jaxfilt.Study(lambda x: {"y": x["a"] * x["b"]}, {"a": jaxfilt.Factor(0, 1)}, inputs={"b": 2.0})
    a = np.arange(2.0 * count)[::-2]
    np.testing.assert_array_equal(jaxfilt.evaluate(study, {"a": a, "b": 3})["y"], 3 * a)


@pytest.mark.quick
def test_evaluate_marks_invalid_designs_and_warns():
    study = jaxfilt.Study(lambda x: {"y": jnp.sqrt(x["a"])}, {"a": jaxfilt.Factor(0, 1)})
    with pytest.warns(UserWarning, match="1 of 3 designs are invalid"):
        assert jaxfilt.evaluate(study, {"a": [4, -1, 0]})["valid"].values.tolist() == [True, False, True]
    with pytest.warns(UserWarning, match="7 of 50,007 designs are invalid"):
        assert not jaxfilt.evaluate(study, {"a": np.arange(-7, 50_000)})["valid"][:7].any()


@pytest.mark.slow
def test_evaluate_takes_choices(engine_oil):
    media = ["powder", "fibre"]
    table = jaxfilt.evaluate(engine_oil, {"fine_medium": media, "method": ["uniform", "profile"]}, ["life"])
    lives = [
        jaxfilt.simulate(engine_oil, each)["life"] for each in ({"fine_medium": "powder", "method": "uniform"}, {})
    ]
    np.testing.assert_allclose(table["life"], lives, rtol=1e-10)


@pytest.mark.quick
@pytest.mark.parametrize(
    ("designs", "message"),
    [
        ({"area": [1, 2], "flow": [1, 2, 3]}, "unequal lengths"),
        ({"are": [1]}, 'Did you mean "area"'),
        ({"area": [0.01, np.nan]}, "area = nan"),
        ({"area": np.append(np.ones(40_000), -1)}, "area = -1"),
        ({"temperature": np.append(np.full(40_000, 350), 200)}, "temperature = 200"),
        ({"area": np.ones((2, 2))}, "flat list"),
        ({"area": ["big"]}, "must be a number"),
        ({}, "at least one input"),
    ],
)
def test_evaluate_refuses_bad_designs(engine_oil, designs, message):
    with pytest.raises(jaxfilt.InputError, match=message):
        jaxfilt.evaluate(engine_oil, designs, ["volume"])


def test_only_a_short_loop_that_slices_and_stacks_nothing_is_inlined():
    def scans(length, steps=None, stacked=False):
        def function(x):
            return {"y": jax.lax.scan(lambda y, _: (y * x["a"], y if stacked else None), x["a"], steps, length)[0]}

        return sum(term.primitive.name == "scan" for term in trace(function, {"a": np.float32}).terms)

    assert [scans(3), scans(9), scans(1, np.ones(1)), scans(1, stacked=True)] == [0, 1, 1, 1]


def test_a_model_that_writes_in_place_is_refused():
    def model(x):
        total = jax.new_ref(jnp.zeros(()))
        total[...] = x["a"]
        return {"y": total[...]}

    with pytest.raises(jaxfilt.InputError, match="in place"):
        jaxfilt.Study(model, {"a": jaxfilt.Factor(0, 1)})


def test_models_that_differ_only_in_a_callback_do_not_share_a_kernel():
    def digest(callback):
        traced = trace(lambda x: {"y": jax.pure_callback(callback, x["a"], x["a"])}, {"a": np.float32})
        return digests.digest(traced)

    def times(factor):
        return lambda a: factor * a

    callbacks = [lambda a: 2 * a, lambda a: 3 * a, times(2), times(3), np.poly1d([1]).__call__, np.poly1d([2]).__call__]
    assert len(set(map(digest, callbacks))) == len(callbacks)
    assert digest(times(2)) == digest(times(2))
