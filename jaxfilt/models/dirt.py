"""Read and check the inputs that describe the dirt: its size distribution and its ISO 4406 cleanliness code."""

import re
from collections.abc import Iterator

import numpy as np

from jaxfilt.common.errors import InputError, quote_value
from jaxfilt.common.variables import Values
from jaxfilt.engine.graph.choices import list_options
from jaxfilt.models import dusts, glossary
from jaxfilt.physics import tank

# The inputs that are lists, with an entry for each size class or class edge.
LISTS = ("sizes_edges", "sizes_diameters", "sizes_means", "sizes_shares")
STRUCTURAL = (*LISTS, "sizes_classes")  # the inputs that can't vary, because they set the lengths of arrays
CODES = ("cleanliness", "target_cleanliness")  # the inputs whose values are ISO 4406 codes
LAW_KEYS = {"log-normal": ("median", "spread"), "rosin-rammler": ("scale", "exponent")}  # each size law's parameters


def is_described(inputs: Values) -> bool:
    """Tell whether a study gives any input that describes the dirt's particle sizes."""
    return not inputs.keys().isdisjoint(glossary.SIZE_INPUTS)


def parse_iso_codes(cleanliness: object, name: str = "cleanliness") -> dict[str, int]:
    """Parse an ISO 4406 cleanliness such as "21/19/16", and return each code under the name of its output.

    The forms "-/19/16" and "19/16" give only two codes. `name` is the input to blame in an error message.
    """
    match = re.fullmatch(r"(?:ISO )?(?:(?:(\d\d?)|[-*])/)?(\d\d?)/(\d\d?)", str(cleanliness).strip(), re.ASCII)
    codes = {}
    if match:
        codes = {output: int(code) for output, code in zip(tank.ISO_SIZES, match.groups(), strict=True) if code}
    numbers = list(codes.values())
    # Each code counts all the particles above a size, so the code for a larger size can't be higher.
    is_descending = numbers == sorted(numbers, reverse=True)
    if not numbers or max(numbers) >= len(tank.ISO_LIMITS) or not is_descending:
        raise InputError(
            f"{name} = {quote_value(cleanliness)} must be three codes of ISO 4406, from 0 to 28, that don't rise. "
            'Write it like "21/19/16".'
        )
    return codes


def is_test_dust(inputs: Values) -> bool:
    """Tell whether the dirt is a standard dust, or is taken to be like one because only its cleanliness is known."""
    return "sizes_dust" in inputs or ("cleanliness" in inputs and not is_described(inputs))


def dust_classes(inputs: Values) -> tuple[np.ndarray, np.ndarray]:
    """Return the size classes' edges and volume shares, for a dirt given as a standard dust or only by ISO codes."""
    if "sizes_dust" in inputs:
        return dusts.classes(inputs["sizes_dust"])
    codes = parse_iso_codes(inputs["cleanliness"])
    return dusts.classes_with_counts(tuple((tank.ISO_SIZES[name], middle_count(codes[name])) for name in codes))


def middle_count(code: int) -> float:
    """Return the number of particles per m³ at the geometric middle of an ISO 4406 code's range."""
    return tank.ISO_LIMITS[code] / 2**0.5


def defaults(inputs: Values) -> dict[str, int | str]:
    """Return the default inputs for a dirt whose size distribution is a formula. Any other dirt has no defaults."""
    return {"sizes_classes": glossary.LAW_CLASSES, "sizes_by": "volume"} if "sizes_law" in inputs else {}


def find_unused_inputs(inputs: Values) -> Iterator[tuple[str, str]]:
    """Yield the name of each particle-size input that would have no effect in this study, with the reason."""
    laws = list_options(inputs.get("sizes_law"))
    if "sizes_edges" not in inputs:
        yield "sizes_means", "without edges"
    for law, keys in LAW_KEYS.items():
        if law not in laws:
            for key in keys:
                yield f"sizes_{key}", f'without law = "{law}"'
    if laws:
        for name in LISTS:
            yield name, "beside a size law"
    else:
        yield "sizes_classes", "without a size law"
    if "sizes_dust" in inputs:
        for name in (*LISTS, "sizes_by", "sizes_law"):
            yield name, "beside a standard dust"


def list_needs(inputs: Values) -> list[tuple[str, ...]]:
    """List the inputs that the dirt's size distribution requires, each as a tuple of alternatives."""
    if "sizes_dust" in inputs or not is_described(inputs):
        return []
    if laws := list_options(inputs.get("sizes_law")):
        return [(f"sizes_{key}",) for law in laws for key in LAW_KEYS[law]]
    return [("sizes_edges", "sizes_diameters", "sizes_law", "sizes_dust"), ("sizes_shares",), ("sizes_by",)]


def check(inputs: Values) -> None:
    """Raise an `InputError` if the dirt's size distribution lacks an input, or gives Rosin–Rammler's law by number."""
    for alternatives in list_needs(inputs):
        if not any(name in inputs for name in alternatives):
            raise InputError(f"{' or '.join(alternatives)} is missing. Add it to sizes.")
    if "rosin-rammler" in list_options(inputs.get("sizes_law")) and "number" in list_options(inputs["sizes_by"]):
        raise InputError('sizes_by = "number" doesn\'t suit the Rosin–Rammler law, which is by volume or mass.')
