"""The short labels under which a form or a sizing sheet shows the built-in models' inputs, outputs and options.

A name that isn't listed here is shown with spaces in place of its underscores, so a new input needs no entry.
"""

from collections.abc import Collection, Iterable, Mapping

from jaxfilt.common.names import flat_name
from jaxfilt.models import glossary
from jaxfilt.study.cases import name_in_case

LABELS = {
    "name": "liquid",
    "fluid_density": "liquid density",
    "viscosity_40": "viscosity at 40 °C",
    "viscosity_100": "viscosity at 100 °C",
    "concentration": "dirt concentration",
    "cleanliness": "ISO 4406 code",
    "target_cleanliness": "target ISO 4406 code",
    "specific_resistance": "specific cake resistance",
    "compressibility": "cake compressibility",
    "sizes_by": "shares are by",
    "sizes_edges": "class edges",
    "sizes_diameters": "particle diameters",
    "sizes_means": "class diameters",
    "sizes_shares": "shares",
    "sizes_dust": "test dust",
    "sizes_law": "size law",
    "sizes_median": "median size",
    "sizes_spread": "size spread",
    "sizes_scale": "size at 63.2 %",
    "sizes_exponent": "size exponent",
    "sizes_classes": "size classes",
    "velocity": "face velocity",
    "shutoff_pressure": "pump shut-off pressure",
    "free_flow": "pump free flow",
    "end_pressure": "change-out pressure drop",
    "resistance_ratio": "change-out resistance ratio",
    "end_time": "longest run",
    "end_volume": "batch volume",
    "elements": "number of elements",
    "pleats": "number of pleats",
    "housing_cv": "housing Cv",
    "housing_kv": "housing Kv",
    "housing_drop": "housing pressure drop",
    "housing_flow": "housing test flow",
    "housing_density": "housing test density",
    "bypass_pressure": "bypass setting",
    "losses": "losses counted",
    "rating": "rating size",
    "method": "life model",
    "ingression": "dirt ingression",
    "operating_time": "hours in service a year",
    "changeout_cost": "cost of a change-out",
    "time_share": "share of the time",
    "pore": "pore size",
    "grain": "grain diameter",
    "wire": "wire diameter",
    "max_pore": "largest pore",
    "bubble_point_tension": "test liquid's surface tension",
    "uniformity": "uniformity coefficient",
    "capture": "capture law",
    "sticking": "attachment efficiency",
    "hamaker": "Hamaker constant",
    "critical_reynolds": "critical Reynolds number",
    "price": "price per volume",
    "part_price": "price each",
    "material": "part",
    "resistance": "medium resistance",
    "rated_drop": "rated pressure drop",
    "drop_per_flow": "pressure drop per flow",
    "capacity": "rated dirt capacity",
    "capacity_pressure": "capacity test pressure",
    "capacity_flow": "capacity test flow",
    "max_deposit": "largest deposit",
    "fibre": "fibre diameter",
    "kozeny": "Kozeny constant",
    "life": "service life",
    "beta": "beta ratio",
    "pressure_drop": "clean pressure drop",
    "reynolds": "Reynolds number",
    "cost": "media cost per filtrate",
    "mean_beta": "mean beta ratio",
    "final_beta": "final beta ratio",
    "efficiency_bound": "guaranteed efficiency",
    "solids": "solids per filtrate",
    "sauter": "Sauter diameter",
    "min_yield": "least yield",
    "tolerance_yield": "yield",
    **{f"iso_{size}": f"ISO code at {size} µm" for size in (4, 6, 14)},
}
GRAIN_LABELS = {"nonwoven": "fibre diameter", "fibre": "fibre diameter", "mesh": "wire diameter"}  # by medium
OPTION_LABELS = {
    "constant-flow": "constant flow",
    "constant-pressure": "constant pressure",
    "pump": "pump curve",
    "flat": "flat, bag or bed",
    "outside-in": "cylinder, outside in",
    "inside-out": "cylinder, inside out",
    "pleated": "pleated cartridge",
    "nonwoven": "nonwoven, felt",
    "granular": "granular bed",
    "mesh": "woven mesh",
    "rated": "data sheet",
    "powder": "packed powder",
    "fibre": "sintered fibre",
    "A1": "ISO A1, ultrafine",
    "A2": "ISO A2, fine",
    "A3": "ISO A3, medium",
    "A4": "ISO A4, coarse",
    "rosin-rammler": "Rosin–Rammler",
    "lee-liu": "Lee–Liu",
    "lee-liu-uncapped": "Lee–Liu, uncapped",
    "tufenkji-elimelech": "Tufenkji–Elimelech",
    "rajagopalan-tien": "Rajagopalan–Tien",
    "gormley-kennedy": "Gormley–Kennedy",
    "profile": "fast, with depth profile",
    "uniform": "fast, even deposit",
    "resolved": "stepped through time",
}
# A requirement on an output whose name ends in one of these words is usually a lower limit.
MORE_IS_BETTER = ("life", "efficiency", "beta", "reduction", "capacity", "filtrate", "rate", "recovery", "gap", "flow")


def label_key(key: str, medium: object = None) -> str:
    """Return the label of an input or output whose name has no prefix. For a stage's input, give its `medium`."""
    if key == "elements" and medium:
        return key  # as in "prefilter elements"
    if key == "grain" and medium in tuple(GRAIN_LABELS):
        return GRAIN_LABELS[str(medium)]
    return LABELS.get(key, key.replace("_", " "))


def label_names(
    keys: Iterable[str], stage_keys: Collection[str], media: Mapping[str, object], cases: Iterable[str]
) -> dict[str, str]:
    """Return the label of every name that a study may use, such as "fine fibre diameter" for `fine_grain`.

    `keys` are the names that have no prefix. Each stage in `media`, which gives its medium, has the `stage_keys`. Each
    of the `cases` has a copy of every output.
    """
    unprefixed = {key: label_key(key) for key in (*keys, "sauter", "mismatch", "min_yield", "tolerance_yield")}
    outputs = {key: unprefixed[key] for key in (*glossary.OUTPUTS, *glossary.RADIAL_OUTPUTS) if key in unprefixed}
    # A message may name a stage's input without the stage, as in "the stages that have a solid_density".
    labels = {key: label_key(key) for key in stage_keys if "_" in key}
    for stage, medium in media.items():
        for key in (*stage_keys, "material"):
            labels[flat_name(stage, key)] = f"{stage} {label_key(key, medium)}"
        for key in glossary.HOUSING_OUTPUTS:
            outputs[flat_name(stage, key)] = f"{stage} {label_key(key)}"
    labels |= {f"{key}_curve": f"{key.replace('_', ' ')} curve" for key in outputs}  # what a target adds
    outputs["cleanliness"] = LABELS["cleanliness"]
    for case in cases:
        labels |= {name_in_case(case, name): f"{case} {label}" for name, label in outputs.items()}
    return labels | outputs | unprefixed
