"""The optimiser never does worse than a design that it was given, and its fronts and prices make sense."""

import jax.numpy as jnp
import numpy as np
import pytest
import xarray as xr

import jaxfilt
from jaxfilt import Factor, Goal, Study
from jaxfilt.explore.optimize import seeds
from jaxfilt.report import prices

NAMES = [f"v{number}" for number in range(6)]
WELL = 2 / 3


def narrow_well(x):
    """Return a wide bowl with a deep well on its side, which no random start falls into."""
    point = jnp.stack([x[name] for name in NAMES])
    return {"y": 3 + jnp.sum((point - 0.2) ** 2) - 4 * jnp.exp(-jnp.sum((point - WELL) ** 2) / 0.002), "g": point.sum()}


def well_study(**inputs):
    return Study(narrow_well, dict.fromkeys(NAMES, Factor(0, 1, points=4)), Goal(minimize="y"), inputs=inputs)


WELL_DEPTH = 3 + 6 * (WELL - 0.2) ** 2 - 4


@pytest.mark.parametrize("starts", [1, 8])
def test_the_studys_own_design_is_a_start(starts):
    assert jaxfilt.optimize(well_study(), starts=starts).outputs["y"] > 2.9
    own = well_study(**dict.fromkeys(NAMES, WELL + 0.003))
    assert jaxfilt.optimize(own, starts=starts).outputs["y"] <= WELL_DEPTH


@pytest.mark.slow
def test_a_front_is_not_beaten_by_the_studys_own_design():
    front = jaxfilt.pareto(well_study(**dict.fromkeys(NAMES, WELL)), {"y": "min", "g": "min"}, points=4)
    assert front["y"].min() <= WELL_DEPTH


def sample_with_the_well(study):
    columns = np.random.default_rng(0).random((len(NAMES), 200))
    columns[:, 170] = WELL
    return jaxfilt.evaluate(study, dict(zip(NAMES, columns, strict=True)))


RESULTS = {
    "summary": jaxfilt.sweep,
    "kept grid": lambda study: jaxfilt.sweep(study, keep="all"),
    "evaluation": sample_with_the_well,
    "one design": lambda study: jaxfilt.simulate(study, dict.fromkeys(NAMES, WELL)),
}


@pytest.mark.parametrize("most_evaluated", [2**14, 50])
@pytest.mark.parametrize("kind", RESULTS)
def test_the_best_seed_of_any_result_is_a_start(kind, most_evaluated, monkeypatch):
    monkeypatch.setattr(seeds, "MOST_EVALUATED", most_evaluated)
    monkeypatch.setattr(seeds, "ROWS_AT_ONCE", 64)
    study = well_study()
    assert jaxfilt.optimize(study, starts=4, seeds=RESULTS[kind](study)).outputs["y"] <= WELL_DEPTH


def test_a_kept_samples_named_options_are_seeds():
    def model(x):
        return {"y": jnp.where(x["lid"] == "off", 1.0, 2.0) + x["a"]}

    study = Study(model, {"lid": Factor(values=["on", "off"]), "a": Factor(0, 1)}, Goal(minimize="y"))
    kept = jaxfilt.sweep(study, design="sobol", designs=8, keep="all")
    points = seeds.seed_points(study, kept)
    np.testing.assert_allclose(np.where(points[:, 0] > 0.5, 1, 2) + points[:, 1], kept["y"])


def test_seeds_of_another_study_are_refused():
    with pytest.raises(jaxfilt.InputError, match="seeds: it has none of the study's factors"):
        jaxfilt.optimize(well_study(), seeds=xr.Dataset({"area": ("design", [1.0])}))


def test_designs_that_are_marked_by_an_infinite_cost_are_left_off_the_front():
    study = Study(lambda x: {"p": x["a"], "q": jnp.where(x["a"] < 0.2, jnp.inf, 1 / x["a"])}, {"a": Factor(0, 2)})
    front = jaxfilt.pareto(study, {"p": "min", "q": "min"}, points=8)
    np.testing.assert_allclose(front["p"] * front["q"], np.ones(8))
    np.testing.assert_allclose(front["p"][[0, -1]], [0.2, 2], rtol=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("order", ["pqs", "qps", "sqp"])
def test_a_front_of_three_outputs_covers_that_of_a_dense_grid(order):
    def model(x):
        a, b = x["a"], x["b"]
        return {"p": a + b + 20 * a * b, "q": (1 - a) ** 2 + 0.05 * b, "s": (1 - b) ** 2 + 0.05 * a}

    study, aims = Study(model, dict.fromkeys("ab", Factor(0, 1))), dict.fromkeys(order, "min")
    front, dense = jaxfilt.pareto(study, aims, points=60), jaxfilt.sweep(study, pareto=aims, points=41)
    ours = np.stack([front[name] for name in aims], axis=1)
    theirs = np.stack([dense[f"pareto_{name}"] for name in aims], axis=1)
    shortfalls = (ours[None] - theirs[:, None]) / np.ptp(theirs, axis=0)
    assert shortfalls.max(axis=2).min(axis=1).max() < 0.1
    assert front["p"].max() > 0.8 * dense["pareto_p"].max()
    assert len(ours) <= 60


TANK = """
[fluid]
name = "ISO VG 46"
temperature = "40 degC"
[contaminant]
concentration = "15 mg/L"
sizes = { dust = "A3" }
[operation]
drive = "constant-flow"
method = "resolved"
tank_volume = "400 L"
end_time = "1 h"
rating = "4 um"
[[stage]]
name = "element"
medium = "rated"
rated_drop = "0.08 psi"
rated_flow = "1 gpm"
rated_viscosity = "27.5 cP"
beta_sizes = ["4.8 um", "6.3 um"]
beta_ratios = [200, 1000]
capacity = "119 g"
capacity_pressure = "25 psid"
[factors]
flow = { from = "5 L/min", to = "100 L/min" }
[goal]
minimize = "flow"
require = ["iso_6 <= 14"]
"""


@pytest.mark.slow
def test_the_price_of_an_iso_code_is_the_change_from_one_code_to_the_next(tmp_path):
    (tmp_path / "tank.toml").write_text(TANK)
    study = jaxfilt.load(tmp_path / "tank.toml")
    stricter, best, looser = (jaxfilt.optimize(study, require=[f"iso_6 <= {code}"]) for code in (13, 14, 15))
    per_code = np.log(looser.inputs["flow"] / stricter.inputs["flow"]) / 2
    assert best.shadow_prices["iso_6"] / 14 == pytest.approx(per_code, rel=0.05)
    assert prices.describe_prices(best.dataset)[0].startswith("one iso_6 code more saves")
    between = jaxfilt.optimize(study, require=["iso_6 <= 14.5"])
    assert between.inputs["flow"] == pytest.approx(best.inputs["flow"], rel=1e-6)
