"""Read the inputs in a study file's tables into one mapping from names, such as `fine_pore`, to SI values.

A `Reader` first collects each value as it was typed, in an `Entry`, and converts it only when the model is built.
`PlainReader` reads the models that have one [inputs] table, and `stack_inputs.StackReader` reads the main model, a
stack of filter stages in series.
"""

from collections.abc import Collection, Mapping
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

from jaxfilt.common import units
from jaxfilt.common.display import DisplayUnits
from jaxfilt.common.errors import InputError, OptionNeeded, prefix_errors, quote_value, require_known
from jaxfilt.common.names import by_name, normalise_name
from jaxfilt.common.variables import Variable
from jaxfilt.io.changes import OwnValues, RecordedText, parse_bare_numbers, to_plain_value
from jaxfilt.io.sizes import file as size_files
from jaxfilt.models import dirt, dusts, glossary
from jaxfilt.models.builtin import refuse_arrays
from jaxfilt.models.counting import UnmergedSizes
from jaxfilt.models.fractal import FractalModel
from jaxfilt.models.laws.registry import BUILT_IN
from jaxfilt.models.radial.model import RadialModel
from jaxfilt.study.factors import Factor, levels
from jaxfilt.study.model import Model
from jaxfilt.study.unit_box import middle

MOST_CLASSES = 10_000  # the most size classes that a study may list
PLAIN_MODELS: dict[str, type[RadialModel | FractalModel]] = {"radial-bed": RadialModel, "fractal-medium": FractalModel}

InputValue = float | str | tuple[float, ...]  # a number in SI, an option's name, or a list of numbers


class Entry(NamedTuple):
    """An input's value as the user typed it, with the table (`place`) and the `key` that messages should name."""

    place: str
    key: str
    value: object
    bare_is_si: bool = False  # whether a number with no unit is taken as SI


def read_table(value: object, example: str, keys: Collection[str], kind: str = "key") -> dict[str, Any]:
    """Check that a TOML value is a table with only known `keys`, and return a copy with those keys normalised.

    Error messages show the `example`, and call an unknown key a `kind`, such as "input".
    """
    if not isinstance(value, dict):
        hint = f": {example}" if example else ""
        raise InputError(f"{quote_value(value)} must be a table of keys and values{hint}.")
    for key in map(normalise_name, value):
        require_known(key, keys, kind)
    return by_name(value)


def get_subtable(table: Mapping[str, object], key: str) -> dict[str, object]:
    """Return the TOML table under a key, or an empty table if the key is missing or holds something else.

    A value of the wrong type is not reported here, but by the code that reads that part of the study.
    """
    subtable = table.get(key)
    return subtable if isinstance(subtable, dict) else {}


class Reader:
    """The base class for reading a model's inputs from a study file.

    `entries` holds the inputs as the file gives them, and `changes` those that the user overrides, as with --set.
    """

    variables: dict[str, Variable]
    outputs: Mapping[str, Variable]
    count_inputs: Collection[str] = ()  # the inputs that take only whole numbers when they are factors
    per_class_inputs: Collection[str] = ()  # the inputs that may list a value for each size class
    profile_inputs: Collection[str] = ()  # the inputs that may list a value for each layer of their stage
    list_inputs: Collection[str] = dirt.LISTS  # the inputs that are always lists
    # The particle size distribution as its file lists it, before it is merged into fewer size classes.
    unmerged_sizes: UnmergedSizes | None = None

    def __init__(self, changes: Mapping[str, object], bare_is_si: bool, folder: Path, own_values: OwnValues) -> None:
        self.folder, self.own_values = folder, own_values
        self.notes: list[str] = []
        self.unset_factors: list[str] = []  # the factors for which the study gives no nominal value
        self.entries: dict[str, Entry] = {}
        self.changes = {name: self._read_change(name, value, bare_is_si) for name, value in by_name(changes).items()}

    def _read_change(self, name: str, value: object, bare_is_si: bool) -> Entry:
        """Wrap a value that the user sets, as with --set, in an `Entry` that says how to read a number with no unit.

        Such a number is taken as SI if `bare_is_si` is true, or if the study's file already gives the input that value.
        """
        if isinstance(value, RecordedText):
            bare_is_si = value.bare_is_si
        value = to_plain_value(name, value)
        numbers = parse_bare_numbers(value)
        if not bare_is_si and numbers:
            bare_is_si = self.own_values.includes(name, numbers)
        return Entry("", name, value, bare_is_si)

    def read_sizes(self, table: object, place: str) -> None:
        """Add a particle size distribution to the inputs, from a TOML table, a file or a standard test dust's name."""
        with prefix_errors(place):
            if isinstance(table, str) and dusts.parse_grade(table) in dusts.PASSING:
                table = {"dust": table}
            if isinstance(table, dict) and "file" in table:
                self._read_size_file(table, place)
                return
            example = '{ unit = "um", by = "volume", diameters = [5], shares = [1] }'
            given = read_table(table, example, ["file", "unit", *glossary.SIZES])
            unit = given.pop("unit", None)
            if unit is not None:
                # This call only checks the unit: it raises an error if the unit is not a length.
                units.converter("unit", str(unit), glossary.SIZES["edges"], unit)

        def add_unit(value: object) -> object:
            if isinstance(value, list):
                return [add_unit(element) for element in value]
            return f"{value} {unit}" if unit and type(value) in (int, float) else value

        for key, value in given.items():
            is_length = glossary.SIZES[key].unit == "m"
            self.entries[f"sizes_{key}"] = Entry(place, key, add_unit(value) if is_length else value)

    def _read_size_file(self, table: Mapping[str, object], place: str) -> None:
        """Add the particle size distribution in the file that a `sizes` table names to the inputs.

        Also add a note for the user, with the median size and how the file was understood.
        """
        options = read_table(table, "", ("file", *size_files.OPTIONS))
        file_name = options.pop("file")
        if not isinstance(file_name, str):
            raise InputError('file must be a path in quotes, such as "dust.csv".')
        try:
            unmerged, merged, notes = size_files.read(self.folder / file_name, options)
        except InputError as error:
            hint = ""
            if isinstance(error, OptionNeeded):
                hint = " In a study, write an option beside file, as in record = 1."
            raise InputError(f"{file_name}: {error}{hint}") from None
        median = glossary.SIZES["median"].text(unmerged.percentile(0.5))
        sentences = " ".join(note[0].upper() + note[1:] for note in notes)
        self.notes.append(f"{Path(file_name).name} is read as a d50 of {median}. {sentences}")
        lists = {"edges": merged.edges, "means": merged.diameters, "shares": merged.shares}
        for key, values in lists.items():
            self.entries[f"sizes_{key}"] = Entry(place, key, values.tolist(), bare_is_si=True)
        self.entries["sizes_by"] = Entry(place, "by", "volume")
        self.unmerged_sizes = UnmergedSizes(unmerged.count_curve(), tuple(merged.edges), tuple(merged.shares))

    def parse_scalar(self, name: str, key: str, value: object, bare_is_si: bool = False) -> Any:
        """Convert one typed value of the input `name` to an option's name, an ISO cleanliness code or an SI number.

        Error messages call the value `key`.
        """
        variable = self.variables[name]
        if variable.options:
            if name == "sizes_dust" and isinstance(value, str):
                value = dusts.parse_grade(value)
            option = match_option(value, variable)
            hint = ""
            if any(law.name in variable.options for law in BUILT_IN):
                hint = " A law of your own must be registered first, from Python, with jaxfilt.register."
            require_known(option, variable.options, key, hint)
            return option
        if name in dirt.CODES:
            dirt.parse_iso_codes(value, key)  # refuses anything but a valid code
            return str(value).strip()
        return units.quantity(key, value, variable, bare_is_si)

    def parse_entry(self, name: str, entry: Entry) -> InputValue:
        """Convert an entry to the value that the model takes for the input `name`. A list becomes a tuple."""
        value = to_plain_value(name, entry.value)
        # Wrap a single value in a list if the input always takes a list. The lists that describe the dirt, such as its
        # particle sizes, are an exception: they must be typed as lists.
        if name in self.list_inputs and name not in dirt.LISTS and not isinstance(value, list):
            value = [value]
        with prefix_errors(entry.place):
            may_be_list = name in self.per_class_inputs or name in self.profile_inputs
            if name in self.list_inputs or (may_be_list and isinstance(value, list)):
                longest = MOST_CLASSES + 1 if name == "sizes_edges" else MOST_CLASSES
                if not isinstance(value, list) or not 0 < len(value) <= longest:
                    raise InputError(f"{entry.key} must be a list of 1 to {longest:,} values, in square brackets.")
                return tuple(self.parse_scalar(name, entry.key, element, entry.bare_is_si) for element in value)
            scalar = self.parse_scalar(name, entry.key, value, entry.bare_is_si)
            return int(scalar) if self.variables[name].integer else scalar

    def parse_values(self) -> tuple[dict[str, InputValue], dict[str, InputValue]]:
        """Convert every input to SI, and return two mappings by name: the file's values and the user's overrides.

        An input that the user overrides appears only in the second.
        """
        from_file = {}
        for name, entry in self.entries.items():
            if name not in self.changes:
                from_file[name] = self.parse_entry(name, entry)
        changed = {name: self.parse_entry(name, entry) for name, entry in self.changes.items()}
        return from_file, changed

    def read_case(self, name: str, table: object) -> dict[str, InputValue]:
        """Read one line of [cases], which gives another operating condition such as a cold start.

        Return the SI values of the inputs that differ in that condition.
        """
        with prefix_errors(name):
            given = read_table(table, 'a case is like { temperature = "0 degC" }', self.variables, "input")
            entries = self.rename_by_unit({key: Entry("", key, value) for key, value in given.items()})
            return {key: self.parse_entry(key, entry) for key, entry in entries.items()}

    def rename_by_unit(self, entries: dict[str, Entry]) -> dict[str, Entry]:
        """Rename any input whose unit shows that another is meant, as a viscosity in cSt means the kinematic one.

        This base class renames none.
        """
        return entries

    def keeps_factor(self, name: str) -> bool:
        """Tell whether an input listed in [factors] is still to be varied. It isn't if the user has set its value."""
        return name not in self.changes

    def build_model(self, factors: Mapping[str, Factor], shown: DisplayUnits) -> tuple[Model, dict[str, Factor]]:
        """Build the model, which will show its results in the units `shown`, and return it with its factors."""
        raise NotImplementedError


class PlainReader(Reader):
    """The reader for a model whose inputs are all in one [inputs] table."""

    def __init__(
        self,
        document: Mapping[str, object],
        changes: Mapping[str, object],
        bare_is_si: bool,
        folder: Path,
        own_values: OwnValues,
    ) -> None:
        super().__init__(changes, bare_is_si, folder, own_values)
        self.model_class = PLAIN_MODELS[str(document["model"])]
        schema = self.model_class.schema
        self.variables = {name: schema.variables[name] for name in schema.inputs or ()}
        self.outputs = schema.variables
        keys = [name for name in self.variables if name not in glossary.SIZE_INPUTS]
        if "sizes_by" in self.variables:
            keys.append("sizes")
        with prefix_errors("[inputs]"):
            given = read_table(document.get("inputs", {}), "", keys, "input")
        if "sizes" in given:
            self.read_sizes(given.pop("sizes"), "[inputs.sizes]")
        self.entries |= {key: Entry("[inputs]", key, value) for key, value in given.items()}
        for name in self.changes:
            require_known(name, self.variables, "input")

    def build_model(self, factors: Mapping[str, Factor], shown: DisplayUnits) -> tuple[Model, dict[str, Factor]]:
        """Build the model from the [inputs] table and the user's overrides, and return it with its factors."""
        from_file, changed = self.parse_values()
        if "layers" in factors and not levels(factors["layers"]):
            raise InputError(
                "[factors]: layers is a count, so it takes a list, as in values = [3, 4], or integer = true."
            )
        self.unset_factors += [name for name in factors if name not in from_file]
        with prefix_errors("[factors]"):
            refuse_arrays({name: factor.shape for name, factor in factors.items()})
        inputs = {name: middle(factor) for name, factor in factors.items()} | from_file | changed
        # This first model is thrown away. Building it reports any missing input, before `check_and_sort_sizes` could
        # give a less helpful error about the lists of particle sizes.
        self.model_class(inputs)
        model = self.model_class(check_and_sort_sizes(inputs))
        model.schema = model.schema._replace(units=shown)
        return model, dict(factors)


def match_option(value: object, variable: Variable) -> object:
    """Return the option that a typed name means, or the value unchanged if it matches none.

    Letter case, blanks, hyphens and the prefixes "ISO", "VG" and "SAE" are ignored.
    """
    if not isinstance(value, str):
        return value

    def simplify(text: str) -> str:
        return "".join(text.lower().split()).replace("-", "").removeprefix("iso").removeprefix("vg").removeprefix("sae")

    by_spelling = {"fiber": "fibre", "non-woven": "nonwoven"} | {option.lower(): option for option in variable.options}
    by_simplified = {simplify(option): option for option in variable.options}
    return by_spelling.get(value.strip().lower()) or by_simplified.get(simplify(value), value)


def check_and_sort_sizes(inputs: dict[str, Any], per_class_inputs: Collection[str] = ()) -> dict[str, InputValue]:
    """Check that the lists of sizes, shares and other values per size class agree, and return the inputs.

    Classes given by single diameters are sorted by diameter, in all those lists. Edges must already be in rising order.
    """
    candidates = ["sizes_shares", "sizes_means", *per_class_inputs]
    lists = [name for name in candidates if isinstance(inputs.get(name), tuple)]
    if "sizes_shares" not in inputs:
        if lists:
            raise InputError(f"{lists[0]} lists a value per size, but the study has no list of sizes. Give one value.")
        return inputs
    key = "edges" if "sizes_edges" in inputs else "diameters"
    sizes = inputs[f"sizes_{key}"]
    class_count = len(sizes) - 1 if key == "edges" else len(sizes)
    for name in lists:
        if len(inputs[name]) != class_count:
            raise InputError(
                f"{name} has {len(inputs[name])} values, but the {len(sizes)} {key} make {class_count} size classes. "
                "Give one per class."
            )
    if not any(inputs["sizes_shares"]):
        raise InputError("sizes_shares are all 0. Give at least one class a share.")
    means_and_edges = zip(inputs.get("sizes_means", ()), pairwise(sizes), strict=False)
    if not all(low <= mean <= high for mean, (low, high) in means_and_edges):
        raise InputError("each of sizes_means must lie between its class's edges.")
    if key == "diameters":
        order = sorted(range(class_count), key=sizes.__getitem__)
        sorted_lists = {name: tuple(inputs[name][index] for index in order) for name in ("sizes_diameters", *lists)}
        inputs = inputs | sorted_lists
    if any(low >= high for low, high in pairwise(inputs[f"sizes_{key}"])):
        rule = "rise from each to the next" if key == "edges" else "all differ"
        raise InputError(f"sizes_{key} must {rule}.")
    return inputs
