"""Beta, counts and ISO codes against plain integrals over the true size distribution, with few classes and many."""

from functools import partial

import jax
import numpy as np
import pytest
from scipy import stats

import jaxfilt

pytestmark = pytest.mark.usefixtures("float64")

STUDY = """
[fluid]
viscosity = "9 cP"
fluid_density = "830 kg/m^3"
[contaminant]
concentration = "3 mg/L"
particle_density = "5200 kg/m^3"
sizes = {sizes}
[operation]
drive = "constant-flow"
flow = "40 L/min"
area = "0.4 m^2"
rating = "10 um"
{operation}
[[stage]]
name = "felt"
medium = "nonwoven"
grain = "40 um"
porosity = 0.8
thickness = "5 mm"
"""
SIZES = np.geomspace(0.02e-6, 5e-3, 60_001)
MIDDLES = np.sqrt(SIZES[:-1] * SIZES[1:])
LOG_NORMAL = stats.lognorm(np.log(1.7), scale=12e-6)
BROAD = stats.lognorm(np.log(2.8), scale=15e-6)
BY_NUMBER = stats.lognorm(np.log(1.7), scale=12e-6 * np.exp(-3 * np.log(1.7) ** 2))
FLOW, TANK, VOLUME_FRACTION = 40e-3 / 60, 0.1, 3e-3 / 5200


def law(text, classes, _):
    return f"{{ {text}, classes = {classes} }}"


def typed_table(distribution, by, classes, _):
    edges = np.geomspace(1, 120, classes + 1)
    shares = np.diff(distribution.cdf(1e-6 * edges))
    return f'{{ unit = "um", by = "{by}", edges = {edges.tolist()}, shares = {shares.tolist()} }}'


def merged_file(distribution, classes, folder):
    rows = (f"{size},{100 * distribution.cdf(1e-6 * size)}" for size in np.geomspace(0.05, 3000, 100))
    (folder / "dust.csv").write_text("\n".join(["size [um],volume passing [%]", *rows]))
    return f'{{ file = "dust.csv", classes = {classes} }}'


# How a study gives the dirt, and its true distribution by volume.
DIRTS = {
    "log-normal": (partial(law, 'law = "log-normal", median = "12 um", spread = 1.7'), LOG_NORMAL),
    "broad": (partial(law, 'law = "log-normal", median = "15 um", spread = 2.8'), BROAD),
    "by number": (
        partial(law, f'law = "log-normal", by = "number", median = "{BY_NUMBER.median()} m", spread = 1.7'),
        LOG_NORMAL,
    ),
    "rosin-rammler": (
        partial(law, 'law = "rosin-rammler", scale = "25 um", exponent = 1.6'),
        stats.weibull_min(1.6, scale=25e-6),
    ),
    "table": (partial(typed_table, LOG_NORMAL, "volume"), LOG_NORMAL),
    "file": (partial(merged_file, BROAD), BROAD),
}


def load(folder, dirt, classes, operation='end_pressure = "2 bar"', **inputs):
    path = folder / "study.toml"
    path.write_text(STUDY.format(sizes=DIRTS[dirt][0](classes, folder), operation=operation))
    return jaxfilt.load(path, inputs)


def true_counts(distribution):
    """Return the particles at each of `MIDDLES`, per volume of dirt."""
    return -np.diff(distribution.sf(SIZES)) / (np.pi / 6 * MIDDLES**3)


def outputs_by_rating(study, ratings, *names):
    return jax.jit(lambda rating: [study.model({"rating": rating})[name] for name in names])(ratings)


def true_penetration(study):
    """Return the share that passes at each of `MIDDLES`, from the efficiency at one size, which counts nothing."""
    outputs = jax.jit(lambda rating: study.model.with_auxiliaries({"rating": rating}))(MIDDLES)
    return np.exp(-outputs["_transfer_units"]) * np.asarray(outputs["absolute_rating"] >= MIDDLES)


def true_beta(counts, penetration, rating):
    above = rating <= MIDDLES
    return counts[above].sum() / (counts * penetration)[above].sum()


@pytest.mark.parametrize(
    ("dirt", "classes", "cut"),
    [
        ("log-normal", 8, None),
        ("file", 4, None),
        *(pytest.param(dirt, count, None, marks=pytest.mark.slow) for dirt in DIRTS for count in (6, 20)),
        *(pytest.param(dirt, 8, "26 um", marks=pytest.mark.slow) for dirt in DIRTS),
    ],
)
def test_beta_is_the_integral_over_the_true_distribution(tmp_path, dirt, classes, cut):
    study = load(tmp_path, dirt, classes, **({"felt_max_pore": cut} if cut else {}))
    ratings = np.geomspace(1.5e-6, 25e-6 if cut else 45e-6, 40)
    counts, penetration = true_counts(DIRTS[dirt][1]), true_penetration(study)
    expected = [true_beta(counts, penetration, rating) for rating in ratings]
    assert max(expected) > 1e3
    np.testing.assert_allclose(outputs_by_rating(study, ratings, "beta")[0], expected, rtol=0.1)


@pytest.mark.slow
@pytest.mark.parametrize("dirt", ["log-normal", "broad", "file"])
@pytest.mark.parametrize("cut", ["1 mm", "16 um"])
def test_a_tanks_counts_and_betas_follow_each_sizes_own_exponential(tmp_path, dirt, cut):
    """With capture frozen, the particles of one size fall as exp(-turnovers × removal)."""
    penetration = true_penetration(load(tmp_path, dirt, 8, felt_max_pore=cut))
    operation = f'method = "resolved"\ntank_volume = "{TANK} m^3"\nend_time = "15 min"\nstep_tolerance = 1e-6'
    design = jaxfilt.simulate(load(tmp_path, dirt, 8, operation, felt_max_pore=cut))
    decay = 900 * FLOW / TANK * np.maximum(1 - penetration, 1e-12)
    at_end, on_average = (true_counts(DIRTS[dirt][1]) * level for level in (np.exp(-decay), -np.expm1(-decay) / decay))
    expected = [VOLUME_FRACTION * at_end[size <= MIDDLES].sum() for size in (4e-6, 6e-6, 14e-6)]
    np.testing.assert_allclose(design["count_history"][:, -1], expected, rtol=0.1)
    assert design["final_beta"].item() == pytest.approx(true_beta(at_end, penetration, 10e-6), rel=0.1)
    assert design["mean_beta"].item() == pytest.approx(true_beta(on_average, penetration, 10e-6), rel=0.1)
    codes = [design[name].item() for name in ("iso_4", "iso_6", "iso_14")]
    assert codes == design["iso_history"][:, -1].values.tolist()


@pytest.mark.slow
def test_a_narrowing_felts_betas_are_near_their_limits_or_come_with_a_warning(tmp_path):
    operation = 'method = "resolved"\nfeedback = "narrowing"\nend_time = "100 h"'
    few, usual, many = (jaxfilt.simulate(load(tmp_path, "log-normal", count, operation)) for count in (8, 16, 200))
    assert "size classes are so wide" in few.attrs["warnings"]
    assert "size classes are so wide" not in usual.attrs["warnings"]
    for name in ("beta", "final_beta", "mean_beta"):
        assert usual[name].item() == pytest.approx(many[name].item(), rel=0.15), name


def test_a_table_of_counts_keeps_the_count_of_each_class(tmp_path):
    path = tmp_path / "study.toml"
    sizes = '{ unit = "um", by = "number", edges = [0, 5, 10, 25, 50], shares = [700, 200, 90, 10] }'
    path.write_text(STUDY.format(sizes=sizes, operation=""))
    screen = jaxfilt.load(path, {"felt_max_pore": "25 um", "felt_sticking": 1e-9})
    assert outputs_by_rating(screen, np.array([10e-6]), "beta")[0] == pytest.approx(100 / 90, rel=0.01)


def test_new_shares_take_the_place_of_a_files_own_counts(tmp_path):
    study = load(tmp_path, "file", 4)
    same = load(tmp_path, "file", 4, sizes_shares=study.inputs["sizes_shares"])
    coarser = load(tmp_path, "file", 4, sizes_shares=[0.001, 0.001, 0.001, 1])
    usual, again, other = (jaxfilt.simulate(each)["beta"].item() for each in (study, same, coarser))
    assert again == usual
    assert other != pytest.approx(usual, rel=0.1)
