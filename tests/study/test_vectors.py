"""Outputs that are vectors, and requirements that compare two names."""

import jax.numpy as jnp
import numpy as np
import pytest
import xarray as xr

import jaxfilt
from jaxfilt import Factor, Goal, InputError, Study

FACTORS = {"a": Factor(0, 2), "b": Factor(0, 2)}


def ramp(*require, length=5, **more):
    """`line` runs from b to a."""

    def model(x):
        t = jnp.linspace(0, 1, length)
        return {"line": x["a"] * t + x["b"] * (1 - t), "cost": x["a"] + 2 * x["b"], "pair": jnp.stack([*x.values()])}

    return Study(model, FACTORS, Goal(minimize="cost", require=require), **more)


def test_it_keeps_its_axis_in_evaluate_and_in_kept_sweeps(tmp_path):
    study = ramp("line >= 0.5")
    found = jaxfilt.evaluate(study, {"a": np.array([1.0, 2.0]), "b": np.array([0.0, 2.0])})
    assert found["line"].dims == ("design", "line_index")
    np.testing.assert_allclose(found["line"], [np.linspace(0, 1, 5), [2] * 5])
    for name, settings in (("grid", {"points": 41}), ("sobol", {"design": "sobol", "designs": 3000})):
        with jaxfilt.sweep(study, keep="all", out=tmp_path / name, block=512, **settings) as swept:
            t = xr.DataArray(np.linspace(0, 1, 5), dims="line_index")
            exact = swept["a"] * t + swept["b"] * (1 - t)
            np.testing.assert_allclose(swept["line"], exact.transpose(*swept["line"].dims), atol=1e-12)
            assert swept.attrs["feasible"] == ((swept["a"] >= 0.5) & (swept["b"] >= 0.5)).sum()
            assert jaxfilt.sweep(study, keep="feasible", **settings).attrs["feasible"] == swept.attrs["feasible"]


def test_each_element_has_its_own_indices():
    t, study = np.linspace(0, 1, 5), ramp()
    table = jaxfilt.sweep(study, design="sobol", designs=4096, keep="all")
    for source in (study, table):
        found = jaxfilt.sensitivity(source, ["line"])["first"].sel(output="line", factor="a")
        assert found.dims == ("line_index",)
        assert found.values == pytest.approx(t**2 / (t**2 + (1 - t) ** 2), abs=0.005)


@pytest.mark.parametrize(
    ("require", "length", "best"),
    [
        (["line >= 0.5"], 5, [0.5, 0.5]),
        pytest.param(["line >= 0.5"], 200, [0.5, 0.5], marks=pytest.mark.slow),
        pytest.param(["line == 0.7"], 3, [0.7, 0.7], marks=pytest.mark.slow),
        (["line >= b", "b >= 0.3"], 5, [0.3, 0.3]),
    ],
)
def test_a_requirement_holds_for_every_element_at_the_optimum(require, length, best):
    optimum = jaxfilt.optimize(ramp(*require, length=length))
    assert optimum.feasible
    assert [*optimum.inputs.values()] == pytest.approx(best, abs=1e-4)
    assert optimum.outputs["line"].shape == (length,)


def test_one_element_that_is_not_a_number_makes_the_design_invalid():
    study = Study(lambda x: {"roots": jnp.sqrt(x["a"] - jnp.arange(2.0))}, {"a": Factor(0, 2)})
    with pytest.warns(UserWarning, match="1 of 2 designs"):
        assert jaxfilt.evaluate(study, {"a": np.array([0.5, 1.5])})["valid"].values.tolist() == [False, True]
    assert jaxfilt.sweep(study, points=5).attrs["invalid"] == 2


def test_each_cause_of_a_missing_index_is_given():
    study = Study(lambda x: {"v": jnp.stack([x["a"], 0 * x["a"], jnp.log(x["b"] - 1)])}, FACTORS)
    assert jaxfilt.sensitivity(study, samples=1024).attrs["warnings"].count("at 1 of its elements") == 2


def test_a_report_shows_a_vector_in_each_case(tmp_path):
    jaxfilt.simulate(ramp(length=2, cases={"tall": {"a": 7.0}})).to_netcdf(tmp_path / "simulation.nc")
    assert "1; 7" in jaxfilt.write_report(tmp_path).read_text(encoding="utf-8")


def test_two_names_are_compared_in_one_unit():
    study = ramp("a >= cost", "b >= 0.1", units={"a": "m", "cost": "cm"})
    assert jaxfilt.optimize(study).inputs["a"] == pytest.approx(0.2 / 99, rel=1e-5)


def test_a_comparison_is_priced_by_its_second_name():
    """The least a with a² >= need is its root, so 1 % more need costs 0.5 %."""
    goal = Goal(minimize="a", require=["squares >= need"])
    study = Study(lambda x: {"squares": x["a"] ** 2 + jnp.arange(3)}, {"a": Factor(0, 9)}, goal, inputs={"need": 4.0})
    optimum = jaxfilt.optimize(study)
    assert optimum.shadow_prices == pytest.approx({"min squares - need": 0.5})
    for words in ("4 against 4", "1 % more need costs 0.5 % more a"):
        assert words in optimum._repr_html_()


def test_a_study_file_compares_two_names(edited, command):
    path = edited("require = [", 'require = ["fine_thickness >= coarse_thickness", ')
    finished = command("simulate", path, "--set", "fine_thickness=5 mm", "--set", "coarse_thickness=20 mm")
    (line,) = (each for each in finished.out.splitlines() if "fine_thickness >= coarse" in each)
    assert line.split()[3:] == ["5", "mm", "against", "20", "mm", "-75", "%", "MISSED"]


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: Study(ramp().model, FACTORS, Goal(minimize="line")), "line is a vector of 5"),
        (lambda: jaxfilt.pareto(ramp(), {"cost": "min", "line": "max"}), "line is a vector of 5"),
        (lambda: ramp("line <= pair"), "vectors of different lengths"),
        (lambda: ramp("cost <= cost"), "with itself"),
        (lambda: ramp("cost <= lien"), 'unknown output "lien"'),
        (lambda: ramp("cost <= a", units={"a": "m", "cost": "kg"}), "can't be compared"),
    ],
)
def test_what_has_no_meaning_is_refused(call, cause):
    with pytest.raises(InputError, match=cause):
        call()
