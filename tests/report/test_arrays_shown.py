"""Arrays in tables, figures, reports, JSON and exports."""

import csv

import jax.numpy as jnp
import numpy as np
import openpyxl
import pytest
from matplotlib.patches import StepPatch

import jaxfilt
from jaxfilt import Factor, Goal, Study, Tolerance, plot
from jaxfilt.common.errors import InputError
from jaxfilt.common.variables import Variable
from jaxfilt.report import prices
from jaxfilt.report.figures import arrays
from jaxfilt.report.values import format_array

WANTED = np.array([[0.2, 0.4, 0.6], [0.8, 1.5, 0.3]])
GRAINS = np.geomspace(30e-6, 10e-6, 50)
FEW_LAYERS = ("shape = 50", 'shape = 4, monotonic = "decreasing"', "shape = 50", "shape = 4")


def plate(x):
    miss = ((x["w"] - WANTED) ** 2).sum() + ((x["p"] - jnp.array([3.0, 4, 2, 1, 1])) ** 2).sum()
    return {"cost": 1 + miss + x["a"], "field": x["w"] / x["a"], "cap": 2 * jnp.ones((2, 3))}


@pytest.fixture(scope="module")
def study():
    factors = {"w": Factor(0, 1, shape=(2, 3)), "p": Factor(0.5, [5, 5, 5, 4, 4], monotonic="decreasing")}
    goal = Goal(minimize="cost", require=["field <= cap"])
    return Study(plate, factors | {"a": Factor(0.1, 2)}, goal, tolerances={"p": Tolerance(sd=0.01)})


@pytest.fixture(scope="module")
def run(study, tmp_path_factory):
    return jaxfilt.run(study, tmp_path_factory.mktemp("plate"))


@pytest.fixture(scope="module")
def felt():
    return jaxfilt.simulate(jaxfilt.load("graded-profile"), {"felt_grain": GRAINS, "felt_porosity": 0.9})


@pytest.mark.parametrize(
    ("microns", "text"),
    [
        ([40, 20, 10], "40; 20; 10 µm"),
        (np.linspace(40, 4, 50), "40 → 4 µm, 50 values"),
        ([10, 60, 3, 8, 9], "10 → 9 µm, 5 values from 3 to 60 µm"),
        ([7] * 6, "7 µm, 6 values"),
        (WANTED, "0.2 to 1.5 µm, 2 × 3 values"),
        ([1, np.nan, 3, 4, 5], "1 to 5 µm, 5 values, of which 1 invalid"),
    ],
)
def test_an_array_is_listed_or_summarised(microns, text):
    assert format_array(1e-6 * np.array(microns), Variable("", "m", "µm"), 4) == text


def test_a_profile_is_drawn_against_depth_with_its_bounds(felt):
    grain, porosity = plot.profiles(felt).axes
    low, high, drawn = (patch.get_data() for patch in grain.patches if isinstance(patch, StepPatch))
    np.testing.assert_allclose(drawn.values, 1e6 * GRAINS)
    np.testing.assert_allclose(drawn.edges, np.linspace(0, 6, 51))
    np.testing.assert_allclose([low.values, high.values], [[3] * 50, [60] * 50])
    assert (grain.get_yscale(), porosity.get_yscale()) == ("log", "linear")
    assert grain.get_xlabel() == "depth into felt (mm)"


def test_the_drawing_shades_a_profile_darker_where_it_is_finer(felt):
    (axes,) = plot.stack(felt).axes
    brightness = [sum(patch.get_facecolor()[:3]) for patch in axes.patches[:50]]
    assert brightness == sorted(brightness, reverse=True)
    assert brightness[0] > brightness[-1]
    assert any("fibre 30 → 10 µm" in text.get_text() for text in axes.texts)


def test_the_concentration_follows_the_layers(felt):
    depths, remaining = plot.concentration(felt).axes[0].lines[0].get_data()
    front_half = {"felt_grain": GRAINS[:25].tolist(), "felt_porosity": [0.9] * 25, "felt_thickness": 3e-3}
    model = jaxfilt.load("graded-profile").model
    passing = 1 - jaxfilt.simulate(Study(model, inputs=front_half))["efficiency"].item()
    assert np.interp(3, depths, remaining) == pytest.approx(100 * passing, rel=1e-3)


def test_a_run_of_arrays_samples_and_reports_them(run):
    assert run.sweep.attrs["sampling"] == "sobol"
    assert run.sensitivity["factor"].values.tolist() == ["w", "p", "a"]
    assert run.sensitivity["output"].values.tolist() == ["cost", "max field - cap"]
    assert run.surroundings["slice1_cost"].dims == ("a",)
    np.testing.assert_allclose(run.optimum.inputs["p"], [3.5, 3.5, 2, 1, 1], atol=1e-3)
    page = run.report.read_text(encoding="utf-8")
    for text in ("3.5 → 1, 5 values", "2 × 3 values", "no map is over w or p", "p among the feasible designs"):
        assert text in page
    assert "w is at a bound in 1 of its 6 values" in " ".join(prices.describe_bounds(run.optimum.dataset))


def test_figures_of_a_users_arrays(run, study):
    heat_map = plot.profiles(run, "field").axes[0].images[0]
    np.testing.assert_allclose(heat_map.get_array(), run.optimum.outputs["field"])
    assert len(plot.region(run).axes) == 5  # a scatter plot, parallel coordinates, two arrays and a colour bar
    cost, field = plot.response(study, "a", "cost", "field", design=run).axes
    a, costs = cost.lines[0].get_data()
    np.testing.assert_allclose(costs - a, run.optimum.outputs["cost"] - run.optimum.inputs["a"])
    assert len(field.lines) == 6


def test_an_array_is_refused_as_an_axis(run, study):
    with pytest.raises(InputError, match="p is an array"):
        plot.response(study, "p")
    with pytest.raises(InputError, match="p is an array"):
        plot.region(run, "p", "a")
    with pytest.raises(InputError, match="p is an array"):
        plot.design_map(run, "p", "a")
    with pytest.raises(InputError, match='unknown array "cost"'):
        plot.profiles(run, "cost")


def test_exports_hold_every_element(run, tmp_path):
    with jaxfilt.export(run.sweep, tmp_path / "best.csv").open(encoding="utf-8-sig") as file:
        rows = list(csv.DictReader(file))
    np.testing.assert_allclose([float(row["w 2 1"]) for row in rows], run.sweep["best_w"][:, 1, 0])
    np.testing.assert_allclose([float(row["field 1 3"]) for row in rows], run.sweep["best_field"][:, 0, 2])
    sheet = openpyxl.load_workbook(jaxfilt.export(run.optimum.dataset, tmp_path / "design.xlsx")).active
    values = {row[1]: row[2] for row in sheet.values}
    assert [values[f"p {number}"] for number in range(1, 6)] == pytest.approx(run.optimum.inputs["p"])
    assert values["w 2 3"] == pytest.approx(0.3, abs=1e-3)


def test_commands_print_and_report_a_profile(command, edited):
    path = edited(*FEW_LAYERS, example="graded-profile")
    assert 'design = "sobol"' in command("sweep", path).err
    swept = command("sweep", path, "--design", "sobol", "--designs", 512, "--json", "--export", "best.csv").json
    grains = swept["best"]["inputs"]["felt_grain"]
    assert len(grains) == 4
    assert grains == sorted(grains, reverse=True)
    with open("best.csv", encoding="utf-8-sig") as file:
        assert float(next(csv.DictReader(file))["felt_grain 4 [µm]"]) == pytest.approx(1e6 * grains[3])
    assert command("sensitivity", path, "--method", "morris", "--group", "felt").status == 0
    assert command("region", path, "--designs", 100, "--json").json["range_low"] == {}
    assert command("report", "results/study").status == 0
    with open("results/study/report.html", encoding="utf-8") as file:
        assert "felt_grain by element" in file.read()


def test_a_data_sheets_lists_are_not_drawn_as_profiles():
    design = jaxfilt.simulate(jaxfilt.load("return-line"))
    assert design["element_beta_sizes"].ndim == 1
    assert arrays.list_inputs(design) == []
