"""Every combination of the manual's alternatives loads, and simulates to sensible numbers.

Each axis below is one choice that docs/study.md offers, and each alternative gives its inputs by their flat names.
`is_allowed` repeats the manual's restrictions, and knows nothing of the code.
"""

import itertools
import math
import random
from pathlib import Path

import pytest
import tomlkit

import jaxfilt
from jaxfilt.io.study_file import read_model
from jaxfilt.models import glossary
from jaxfilt.study import input_warnings

QUARTZ = {"particle_density": "2650 kg/m^3"}
OIL = {"fluid_density": "860 kg/m^3"}
FELT = {"medium": "nonwoven", "thickness": "1 mm"}
SAND = {"medium": "granular", "thickness": "5 mm", "porosity": 0.42}
BED = {"kind": "depth", "porosity": 0.5, "thickness": "1 mm"}
SHEET = {"medium": "rated", "rated_drop": "2 kPa", "rated_flow": "10 L/min"}
RATIOS = {"beta_sizes": ["10 um", "12.7 um"], "beta_ratios": [200, 1000]}
PLEATS = {"geometry": "pleated", "pleats": 40, "pleat_height": "30 mm", "outer_radius": "150 mm", "height": "400 mm"}
AXES = {
    "liquid": {
        "named": {"name": "ISO VG 10", "temperature": "50 degC"},
        "named with a density": {"name": "ISO VG 10", "temperature": "50 degC", **OIL},
        "dynamic": {"viscosity": "5 cP", **OIL},
        "kinematic": {"kinematic_viscosity": "6 cSt", **OIL},
        "in cSt": {"viscosity": "6 cSt", **OIL},
        "data sheet": {"viscosity_40": "10 cSt", "viscosity_100": "2.7 cSt", "temperature": "50 degC", **OIL},
    },
    "dirt": {
        "by volume": {"concentration": "5 ppmv"},
        "by mass": {"concentration": "15 ppmw"},
        "mass per volume": {"concentration": "12 mg/L"},
        "cleanliness": {"cleanliness": "22/20/17"},
    },
    "sizes": {
        "edges": {"sizes": {"unit": "um", "by": "number", "edges": [2, 6, 14, 40, 90], "shares": [90, 9, 1, 0.1]}},
        "diameters": {"sizes": {"unit": "um", "by": "mass", "diameters": [5, 15, 80], "shares": [1, 2, 1]}},
        "log-normal": {"sizes": {"law": "log-normal", "median": "20 um", "spread": 2, "classes": 6}},
        "rosin-rammler": {"sizes": {"law": "rosin-rammler", "scale": "30 um", "exponent": 1.5, "classes": 6}},
        "none": {},
        "dust": {"sizes": {"dust": "A3"}},
        "file": {"sizes": {"file": str(Path(__file__).parents[2] / "docs/tutorial/dust.csv")}},
    },
    "cake": {
        "from sizes": {},
        "measured": {"specific_resistance": "1e10 m/kg"},
        "compressible": {"specific_resistance": "1e10 m/kg", "compressibility": 0.3},
    },
    "drive": {
        "flow": {"drive": "constant-flow", "flow": "10 L/min"},
        "velocity": {"drive": "constant-flow", "velocity": "0.2 mm/s"},
        "pressure": {"drive": "constant-pressure", "pressure": "2 kPa"},
        "pressure by flow": {"drive": "constant-pressure", "flow": "10 L/min"},
        "pressure by velocity": {"drive": "constant-pressure", "velocity": "0.2 mm/s"},
        "pump": {"drive": "pump", "shutoff_pressure": "4 bar", "free_flow": "12 L/min"},
    },
    "end": {
        "end_pressure": {"end_pressure": "1 bar"},
        "resistance_ratio": {"resistance_ratio": 3},
        "bypass_pressure": {"bypass_pressure": "1 bar"},
        "end_volume": {"end_volume": "200 L"},
        "end_time": {"end_time": "20 min"},
        "cycle": {"end_volume": "200 L", "downtime": "10 min", "wash_ratio": 0.1},
        "breakthrough": {"breakthrough": "0.1 %", "end_time": "20 min"},
    },
    "medium": {
        "felt by fibre": FELT | {"porosity": 0.8, "grain": "8 um"},
        "felt by weight": FELT | {"grammage": "280 gsm", "solid_density": "1380 kg/m^3", "permeability": "9 um^2"},
        "felt by air": FELT | {"porosity": 0.8, "air_permeability": "100 mm/s"},
        "sand by grain": SAND | {"grain": "100 um"},
        "sand by sieve": SAND | {"effective_size": "80 um", "uniformity": 1.4},
        "cloth": {"medium": "rated", "resistance": "1e9 1/m", "thickness": "1 mm"},
        "rated sheet": {"medium": "rated", "resistance": "1e9 1/m", "thickness": "1 mm", **RATIOS},
        "data sheet": SHEET | RATIOS | {"rated_viscosity": "5 cP", "capacity": "100 g", "capacity_pressure": "2 bar"},
        "data sheet in cSt": SHEET | RATIOS | {"rated_viscosity": "6 cSt", "rated_density": "860 kg/m^3"},
        "mesh by count": {"medium": "mesh", "mesh_count": "500 / in", "wire": "25 um"},
        "mesh by aperture": {"medium": "mesh", "pore": "25 um", "open_area": "25 %"},
        "powder": BED | {"medium": "powder", "grain": "80 um", "tortuosity": 1.3},
        "fibre": BED | {"medium": "fibre", "pore": "30 um", "tortuosity": 1.3},
        "screen": BED | {"medium": "fibre", "kind": "surface", "pore": "15 um", "tortuosity": 1.1},
        "foam": BED | {"medium": "foam", "pore": "30 um", "porosity": 0.8},
        "honeycomb": BED | {"medium": "honeycomb", "pore": "30 um"},
    },
    "geometry": {
        "flat": {"area": "1 m^2"},
        "in parallel": {"area": "0.25 m^2", "elements": 4},
        "pleated": PLEATS,
        "supported pleats": PLEATS | {"support_permeability": "20000 um^2"},
        "outside-in": {"geometry": "outside-in", "outer_radius": "150 mm", "height": "1 m"},
        "inside-out": {"geometry": "inside-out", "inner_radius": "150 mm", "area": "1 m^2"},
    },
    "housing": {"none": {}, "cv": {"housing_cv": 30}, "kv": {"housing_kv": 25, "losses": "viscous"}},
    "method": {name: {"method": name} for name in ("profile", "uniform", "superposed", "resolved")},
    "tank": {"none": {}, "tank": {"tank_volume": "50 L"}, "fed": {"tank_volume": "50 L", "injection_rate": "5 g/h"}},
}


def is_allowed(choice):
    """Tell whether the manual allows these alternatives together."""
    at_constant_pressure = choice["drive"].startswith("pressure")
    is_cylinder, is_pleated = choice["geometry"] in ("outside-in", "inside-out"), "pleat" in choice["geometry"]
    needs_resolved = is_cylinder or choice["tank"] != "none"
    needs_resolved |= choice["end"] == "breakthrough" or choice["cake"] == "compressible"
    if choice["sizes"] == "none":
        counts_particles = (
            choice["dirt"] == "cleanliness" or choice["tank"] != "none" or choice["end"] == "breakthrough"
        )
        if counts_particles or choice["medium"] != "cloth" or choice["cake"] == "from sizes":
            return False
    if needs_resolved and choice["method"] != "resolved":
        return False
    if choice["method"] == "superposed" and (is_pleated or not at_constant_pressure):
        return False
    if at_constant_pressure and choice["end"] == "end_pressure":
        return False
    if at_constant_pressure and choice["end"] == "bypass_pressure" and choice["housing"] != "cv":
        return False
    return not (choice["medium"].startswith("data sheet") and (is_cylinder or is_pleated))


def document_for(choice):
    """Build the tables of a study file from one alternative on each axis."""
    inputs = {"rating": "10 um"} | ({} if choice["sizes"] == "dust" else QUARTZ)
    for axis, alternative in choice.items():
        if axis != "medium":
            inputs |= AXES[axis][alternative]
    stages = [{"name": "main", **AXES["medium"][choice["medium"]]}]
    if choice["method"] == "superposed":  # which needs a surface stage under any cake
        stages.insert(0, {"name": "guard", **AXES["medium"]["screen"]})
    document = {"fluid": {}, "contaminant": {}, "operation": {}, "stage": stages}
    for key, value in inputs.items():
        section = next((name for name in ("fluid", "contaminant") if key in glossary.SECTIONS[name]), "operation")
        document["contaminant" if key == "sizes" else section][key] = value
    return document


def covering(strength, seed=0):
    """List allowed combinations in which every allowed set of `strength` alternatives occurs, bar the rarest."""
    generator, seen, combinations = random.Random(seed), set(), []
    for _ in range(20_000 * (strength - 1) ** 2):
        choice = {axis: generator.choice([*alternatives]) for axis, alternatives in AXES.items()}
        if is_allowed(choice) and not seen.issuperset(sets := {*itertools.combinations(choice.items(), strength)}):
            seen |= sets
            combinations.append(choice)
    return combinations


def check_reads(choice):
    try:
        model, _ = read_model(document_for(choice), Path())
    except jaxfilt.InputError as error:
        pytest.fail(f"{choice}: {error}")
    doubts = [warning for warning in input_warnings.check_study(model, {}) if warning.subject != "breakthrough"]
    assert doubts == [], choice


def test_every_pair_of_alternatives_is_read():
    for choice in covering(2):
        check_reads(choice)


@pytest.mark.slow
def test_every_three_alternatives_are_read():
    for choice in covering(3):
        check_reads(choice)


def sample(count):
    """Choose combinations at random, with each alternative in at least one, and few for the slow resolved method."""
    candidates = covering(2, seed=1)
    unseen = {(axis, name) for axis in AXES for name in AXES[axis]}
    chosen = []
    while unseen:
        chosen.append(max(candidates, key=lambda choice: len(unseen.intersection(choice.items()))))
        unseen -= chosen[-1].items()
    closed_forms = [choice for choice in candidates if choice["method"] != "resolved" and choice not in chosen]
    return chosen + closed_forms[: max(count - len(chosen), 0)]


def check_simulates(choice, folder):
    (folder / "study.toml").write_text(tomlkit.dumps(document_for(choice)), encoding="utf-8")
    study = jaxfilt.load(folder / "study.toml")
    design = jaxfilt.simulate(study)
    outputs = {name: design[name].item() for name in study.outputs}
    assert [name for name, value in outputs.items() if math.isnan(value) or value < 0] == []
    assert 0 < outputs["pressure_drop"] < 4e5
    assert 0 < outputs["flow"] < 1
    assert 0 <= outputs["efficiency"] <= 1
    if not 0 < outputs["life"] < math.inf:  # as in a tank that comes clean, which a warning must then say
        assert "life is" in design.attrs["warnings"]
        return
    if choice["end"] != "bypass_pressure":
        assert 0 < outputs["filtrate"] <= outputs["flow"] * outputs["life"] * (1 + 1e-4)
    assert 0 < outputs["dirt_capacity"] < math.inf
    if choice["dirt"] == "mass per volume" and choice["tank"] != "fed" and choice["method"] != "superposed":
        assert outputs["dirt_capacity"] <= 0.012 * outputs["filtrate"] * (1 + 1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("index", range(24))
def test_a_combination_simulates_to_sensible_numbers(index, tmp_path):
    check_simulates(sample(24)[index], tmp_path)
