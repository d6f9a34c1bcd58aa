"""Calls that a user would expect to work, or to be refused with a remedy."""

import json

import jax.numpy as jnp
import numpy as np
import pytest

import jaxfilt
from jaxfilt import Factor, Goal, Study
from jaxfilt.io.examples import examples
from jaxfilt.io.study_writer import write_calibrated_study
from jaxfilt.report.tables import tabulate_conflicts


def distance(x):
    return {"y": jnp.sum((x["w"] - x["a"]) ** 2)}


@pytest.mark.parametrize(
    "call",
    [
        lambda study, array: jaxfilt.evaluate(study, {"w": array, "a": 1.0}),
        lambda study, array: jaxfilt.sweep(study, table={"w": array, "a": 1.0}),
        lambda study, array: jaxfilt.simulate(study, {"w": array}),
        lambda study, array: jaxfilt.scan(study, "w", array),
    ],
)
@pytest.mark.parametrize("length", [3, 5])
def test_a_new_array_never_becomes_a_column_of_designs(call, length):
    study = Study(distance, {"a": Factor(0, 3)}, Goal(minimize="y"), inputs={"w": np.zeros(3)})
    with pytest.raises(jaxfilt.InputError, match="w is an array in the study"):
        call(study, np.arange(1.0, length + 1))


def test_a_studys_own_array_may_be_handed_back():
    study = Study(distance, {"a": Factor(0, 3)}, inputs={"w": np.array([1.0, 2.0, 3.0])})
    assert jaxfilt.evaluate(study, study.inputs | {"a": [1.0, 2.0]})["y"].values.tolist() == [5, 2]
    assert jaxfilt.simulate(study, study.inputs | {"a": 1.0})["y"] == 5


@pytest.mark.parametrize(("limit", "is_met"), [(5, True), (3, False)])
def test_run_reports_the_one_design_of_a_study_with_no_factors(tmp_path, limit, is_met):
    study = Study(lambda x: {"y": x["a"] ** 2}, goal=Goal(require=[f"y <= {limit}"]), inputs={"a": 2.0})
    run = jaxfilt.run(study, tmp_path)
    assert run.optimum.outputs == {"y": 4}
    assert run.optimum.feasible == is_met
    assert run.sweep is None
    assert f"y &lt;= {limit}" in run.report.read_text(encoding="utf-8")
    assert "report.html" in run._repr_html_()


@pytest.mark.slow
@pytest.mark.parametrize("example", ["pleated-cartridge", "felt-bag", "return-line", "engine-oil", "sand-filter"])
def test_float32_gets_an_examples_outputs_right_without_a_warning(example):
    assert example in examples()
    study = jaxfilt.load(example)
    outputs = [name for name in ("beta", "efficiency") if name in study.outputs]
    rough = jaxfilt.sweep(study, design="sobol", designs=2000, precision="float32", outputs=outputs)
    assert json.loads(rough.attrs["warnings"]) == []
    for name in outputs:
        assert rough[f"largest_error_{name}"] < 1e-3, name


@pytest.mark.slow
def test_a_limit_on_the_cumulative_efficiency_gives_the_optimum_of_the_same_limit_on_beta(edited):
    def optimise(requirement):
        return jaxfilt.optimize(jaxfilt.load(edited("efficiency >= 95 %", requirement, example="felt-bag")), starts=16)

    by_share, by_ratio = optimise("cumulative_efficiency >= 99.9 %"), optimise("beta >= 1000")
    assert by_share.outputs["beta"] == pytest.approx(1000, rel=1e-5)
    assert by_share.outputs["dirt_capacity"] == pytest.approx(by_ratio.outputs["dirt_capacity"], rel=1e-5)


@pytest.mark.slow
def test_starts_with_the_bypass_valve_open_reach_the_optimum_too(tmp_path):
    (tmp_path / "valve.toml").write_text("""
        fluid = { viscosity = "27.5 cP", fluid_density = "870 kg/m^3" }
        operation = { drive = "constant-flow", bypass_pressure = "2.5 psid", rating = "10 um" }
        factors = { flow = { from = "45 gpm", to = "2000 gpm" } }
        goal = { maximize = "flow", require = ["pressure_drop <= 2.4 psid"] }
        [[stage]]
        name = "element"
        medium = "rated"
        rated_drop = "1 psi"
        rated_flow = "20 gpm"
        rated_viscosity = "27.5 cP"
        beta_sizes = ["10 um", "12.7 um"]
        beta_ratios = [200, 1000]
    """)
    best = jaxfilt.optimize(jaxfilt.load(tmp_path / "valve.toml"), starts=4)
    assert best.inputs["flow"] == pytest.approx(2.4 * 20 * 3.785411784e-3 / 60, rel=1e-6)
    assert not [warning for warning in best.warnings if "only one start" in warning]


def test_a_fitted_permeability_is_not_undone_by_the_factor_that_it_replaces(tmp_path):
    values = {"felt_permeability": 1.5e-10}
    text = write_calibrated_study(jaxfilt.load("felt-bag"), values, [*values], [], tmp_path / "fit.nc")
    (tmp_path / "calibrated.toml").write_text(text, encoding="utf-8")
    calibrated = jaxfilt.load(tmp_path / "calibrated.toml")
    assert calibrated.inputs["felt_permeability"] == pytest.approx(1.5e-10)
    assert [*calibrated.factors] == ["felt_grammage"]


@pytest.mark.parametrize(
    ("requirement", "ends", "shown"), [("y >= 9", (0, 2.345678), "2.3456"), ("y <= 1", (2.345612, 9), "2.3457")]
)
def test_the_limit_that_a_conflict_proposes_can_be_met_as_it_is_printed(requirement, ends, shown):
    goal = jaxfilt.Goal(minimize="y", require=[requirement])
    study = jaxfilt.Study(lambda x: {"y": 1 * x["a"]}, {"a": jaxfilt.Factor(*ends)}, goal)
    assert tabulate_conflicts(jaxfilt.optimize(study, starts=4).dataset).rows == [(requirement, shown)]
    assert jaxfilt.optimize(study, starts=4, require=[f"{requirement[:-1]}{shown}"]).feasible
