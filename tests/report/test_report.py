"""The report and its figures, from stored results and from results that strain it."""

import json
import pickle
import re
import shutil
import subprocess
import sys
from pathlib import Path

import jax.numpy as jnp
import numpy as np
import pytest
import xarray as xr

import jaxfilt
from jaxfilt import Factor, Goal, InputError, Study, plot
from jaxfilt.common.storage import read_result, save
from jaxfilt.report import prices

STORED = Path(__file__).parents[1] / "released/format1"


@pytest.fixture
def folder(tmp_path):
    return Path(shutil.copytree(STORED / "results", tmp_path / "stored"))


def stored(name):
    """As a user would open it."""
    return xr.load_dataset(next(STORED.glob(f"results/{name}*.nc")))


def captions(page):
    return re.findall(r"<figcaption><b>.*?</b> (.*?)</figcaption>", page.read_text(encoding="utf-8"))


@pytest.mark.slow
def test_a_report_is_rebuilt_without_jax_while_a_result_is_held_open(folder):
    script = "import sys, xarray, jaxfilt; held = xarray.open_dataset(sys.argv[1] + '/optimum.nc');"
    script += "from jaxfilt.common.storage import read_result; read_result(held.encoding['source']);"
    script += "jaxfilt.write_report(sys.argv[1]); print('jax' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", script, folder], capture_output=True, text=True).stdout == "False\n"
    topics = ["in section", "Two factors", "The sweep, over", "trade-off front", "Pareto front", "Pareto set"]
    topics += ["each value of one input", "Sobol", "over life", "over depth", "over particle size"]
    topics += ["one grain or fibre", "narrows the pores", "residuals"]
    found = captions(folder / "report.html")
    assert [topic in caption for topic, caption in zip(topics, found, strict=True)] == [True] * len(topics)


def test_each_result_alone_has_a_report(tmp_path, command):
    for name in ("kept/sweep", "results/simulation", "results/scan*", "results/sensitivity", "calibration/fit"):
        (alone := tmp_path / name.strip("*")).mkdir(parents=True)
        shutil.copy(next(STORED.glob(f"{name}.nc")), alone)
        assert captions(Path(command("report", alone, "--json").json["report"]))


def test_another_studys_results_are_named_and_left_out(folder):
    for path in folder.iterdir():
        if not path.name.startswith(("scan", "sensitivity")):
            path.unlink()
    save(read_result(folder / "sensitivity.nc").assign_attrs(study_fingerprint="other"), folder / "sensitivity.nc")
    page = jaxfilt.write_report(folder)
    assert len(captions(page)) == 1
    assert "left out: sensitivity.nc" in page.read_text(encoding="utf-8")
    assert "Sobol" in captions(jaxfilt.write_report(folder / "sensitivity.nc"))[0]


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda folder: shutil.rmtree(folder), "there is no such folder"),
        (lambda folder: [path.unlink() for path in folder.iterdir()], "holds no results"),
        (lambda folder: (folder / "sweep.nc").write_bytes(b"\x89HDF"), "sweep.nc can't be read"),
        (lambda folder: xr.Dataset().to_netcdf(folder / "fit.nc"), "fit.nc is not a result"),
        (lambda folder: xr.Dataset(attrs={"format_version": 2}).to_netcdf(folder / "fit.nc"), "Upgrade jaxfilt"),
        (lambda folder: (folder / "report.html").write_text("my own notes"), "--force"),
    ],
)
def test_a_folder_that_cannot_be_reported_says_why(folder, command, damage, message):
    damage(folder)
    finished = command("report", folder)
    assert finished.status == 2
    assert message in finished.err


def test_a_study_is_not_taken_for_its_results(command):
    assert "such as results/study" in command("report", STORED / "study.toml").err


@pytest.mark.quick
def test_a_value_is_given_in_the_unit_of_its_requirement(command):
    told = command("simulate", "combined", "--require", "life >= 2 days", "--require", "volume <= 1 gal").out
    assert re.search(r"life >= 2 days +about [\d.]+ days .*\n volume <= 1 gal +0.029059 gal", told)


def test_a_page_stays_small_whatever_the_results_size(tmp_path):
    summary, noise = read_result(STORED / "results/sweep.nc"), np.random.default_rng(0)
    summary = summary.drop_dims(["area", "felt_thickness", "felt_medium"])
    summary = summary.isel(pareto_point=np.zeros(200_000, int)).assign_attrs(study="# long\n" * 10**6)
    for name in "abc":
        summary[name] = name, np.linspace(1, 2, 512), {"scale": "linear"}
    for pair in ("ab", "ac", "bc"):
        for kind in ("share", "objective"):
            summary[f"{kind}_{'__'.join(pair)}"] = tuple(pair), noise.random((512, 512))
    save(summary.drop_encoding(), tmp_path / "sweep.nc")
    assert jaxfilt.write_report(tmp_path).stat().st_size < 2e6


def test_a_function_that_fails_everywhere_leads_with_what_to_relax(tmp_path):
    study = Study(
        lambda x: {"y": jnp.sqrt(x["a"]), "g": 2 * x["a"]}, {"a": Factor(-1, 4)}, Goal(minimize="y", require=["g >= 9"])
    )
    run = jaxfilt.run(study, tmp_path)
    words = re.sub(r"<style>.*?</style>|<[^>]*>|\s", " ", run.report.read_text(encoding="utf-8"), flags=re.DOTALL)
    assert re.search(r"study +No design meets .*? What to relax.*? g &gt;= 9 +8 .*? may help: a \(4\)", words)
    assert any("Per cent change" in caption for caption in captions(run.report))  # a < 0 leaves no Sobol indices
    limits, best = run.surroundings["front1"], run.surroundings["front1_y"]
    reached = run.surroundings["front1_status"] == 0
    np.testing.assert_array_equal(reached, limits <= 8)
    np.testing.assert_allclose(best[reached], np.sqrt(limits[reached] / 2), rtol=1e-6)
    np.testing.assert_array_equal(run.surroundings["slice1_status"], np.where(run.surroundings["a"] < 0, 2, 1))
    copy = pickle.loads(pickle.dumps(run.optimum))
    assert ["What to relax" in each._repr_html_() for each in (run, copy, study)] == [True, True, False]
    with pytest.raises(InputError, match="no shape"):
        plot.stack(run)


def test_a_slice_is_the_model_with_the_other_factors_at_the_optimum():
    around, design = stored("surroundings"), stored("optimum")
    for number, held in enumerate(("felt_medium", "felt_thickness", "area"), 1):
        at = {name: design[name].item() for name in json.loads(design.attrs["factors"]) if name != held}
        assert around[f"slice{number}_life"].sel(at).item() == pytest.approx(design["life"].item())


def test_the_figures_have_an_engineers_units_and_the_results_values():
    design = stored("optimum")
    pressure, flow = plot.history(design).axes
    assert pressure.get_xlabel() == "time (h)"
    assert pressure.get_ylabel() == "pressure drop (kPa)"
    assert flow.get_ylabel() == "flow (L/min)"
    assert pressure.lines[0].get_xydata()[-1] == pytest.approx([design["life"].item() / 3600, 150])
    assert plot.deposit(design).axes[0].get_xlim() == pytest.approx((0, 1e3 * design["felt_thickness"].item()))
    star = plot.design_map(stored("sweep"), "felt_thickness", "area", design=design).axes[0].lines[-1]
    assert star.get_xydata()[0] == pytest.approx([1e4 * design["area"].item(), 1e3 * design["felt_thickness"].item()])
    brief = design.assign_coords(time=design["time"].copy(data=design["time"].values / 1e4))
    assert plot.history(brief).axes[0].get_xlabel() == "time (s)"
    with pytest.raises(InputError, match="maps of area and felt_thickness; felt_thickness and felt_medium"):
        plot.design_map(stored("sweep"), "area", "flow")
    with pytest.raises(InputError, match="result of optimize or simulate"):
        plot.history(stored("sweep"))


def test_a_radial_bed_is_drawn(command):
    command("simulate", "radial-bed")
    page = jaxfilt.write_report("results/radial-bed").read_text(encoding="utf-8")
    assert page.count("<svg") == 5
    assert "inner radius 0.25" in page
    assert "Polyakov" in page


def test_a_share_near_1_is_priced_by_what_passes():
    def depth_filter(x):
        return {"volume": 2 * x["depth"], "removal": -jnp.expm1(-x["depth"])}

    def best(removal):
        goal = jaxfilt.Goal(minimize="volume", require=[f"removal >= {removal} %"])
        units = {"removal": jaxfilt.Variable("removal", "1", "%")}
        return jaxfilt.optimize(
            jaxfilt.Study(depth_filter, {"depth": jaxfilt.Factor(1, 9)}, goal, units=units), starts=4
        )

    # The volume goes with -ln(1 - removal), so 99.01 % takes 0.218 % more than 99 %.
    assert prices.describe_prices(best(99).dataset) == ["1 % less passing (removal 99.01 %) costs 0.22 % more volume."]


def test_a_temperature_is_priced_by_its_new_value():
    goal = jaxfilt.Goal(maximize="power", require=["heat <= 333.15 K"])
    factors, units = {"load": jaxfilt.Factor(0, 50)}, {"heat": "degC"}
    study = jaxfilt.Study(lambda x: {"heat": 20 + 2 * x["load"], "power": 1 * x["load"]}, factors, goal, units=units)
    # 0.6 degrees more allow a load of 20.3 in place of 20.
    assert prices.describe_prices(jaxfilt.optimize(study, starts=4).dataset) == [
        "moving heat to 60.6 degC gains 1.5 % more power."
    ]
