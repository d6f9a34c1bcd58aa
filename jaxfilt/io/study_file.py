"""Read a study's TOML file, check it, and build a `Study`."""

import json
import os
import tomllib
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, NamedTuple

from jaxfilt.common import units
from jaxfilt.common.display import display_units
from jaxfilt.common.errors import InputError, prefix_errors, quote_value, require_known, suggestion
from jaxfilt.common.names import by_name, normalise_name
from jaxfilt.common.storage import read_result
from jaxfilt.common.variables import Values, Variable
from jaxfilt.explore.sweep import settings
from jaxfilt.io.changes import OwnValues, to_plain_value
from jaxfilt.io.design_table import DesignFile
from jaxfilt.io.examples import examples
from jaxfilt.io.factors import read_correlations, read_factor, read_tolerance
from jaxfilt.io.inputs import PLAIN_MODELS, PlainReader, Reader, get_subtable, read_table
from jaxfilt.io.ranges import apply_ranges, read_new_factors
from jaxfilt.io.stack_inputs import StackReader, read_section
from jaxfilt.io.targets import read_targets
from jaxfilt.io.text import first_bytes, open_text
from jaxfilt.io.toml_hints import explain_syntax_error, find_failing_line
from jaxfilt.study.cases import check_case_count, split
from jaxfilt.study.factors import Factor
from jaxfilt.study.goal import REQUIREMENT, Goal
from jaxfilt.study.model import Model
from jaxfilt.study.provenance import Provenance
from jaxfilt.study.requirements import parse_requirement
from jaxfilt.study.study import Study, copy_with_changes, with_outputs, with_requirements

if TYPE_CHECKING:
    import xarray as xr

FORMAT = 1  # the version of the study file format
LONGEST_FILE = 10_000_000  # in characters
MOST_MENDED_LINES = 1000
# Maps the spaces, quotes and dashes that word processors insert to their plain forms.
TYPOGRAPHY = str.maketrans(
    dict.fromkeys("\u00a0\u2002\u2003\u2007\u2009\u202f\u3000", " ")
    | dict.fromkeys("“”„‟«»", '"')
    | dict.fromkeys("‘’‚", "'")
    | dict.fromkeys("−–", "-")
    | dict.fromkeys("\u200b\ufeff", "")
)
# The top-level keys that a study of any model may have.
COMMON_KEYS = (
    "format",
    "title",
    "model",
    "factors",
    "tolerances",
    "correlations",
    "cases",
    "outputs",
    "goal",
    "sweep",
    "calibration",
)
# The keys that describe an output in [outputs], each with the argument of `Study` that takes its value.
OUTPUT_KEYS = {"formula": "outputs", "unit": "units", "description": "descriptions"}


class Changes(NamedTuple):
    """The user's overrides of a study's file: inputs, requirements, tolerances, a minimum yield and factors' ranges.

    The yield is the share of filters that must meet every requirement when the inputs scatter within their tolerances.
    """

    inputs: Mapping[str, object]
    require: Sequence[str] = ()
    tolerances: Mapping[str, object] = MappingProxyType({})
    min_yield: object = None
    bare_is_si: bool = False  # whether a number with no unit is taken as SI
    ranges: Mapping[str, str] = MappingProxyType({})  # each as typed, such as "10 um..40 um"

    def describe(self) -> tuple[str, ...]:
        """Write each value that the user set as "name=value", for results. Requirements and ranges are left out."""
        values: dict[str, object] = {}
        for name, value in self.inputs.items():
            values[name] = value if isinstance(value, str) else to_plain_value(name, value)
        for name, tolerance in self.tolerances.items():
            values[f"tolerance of {name}"] = tolerance
        if self.min_yield:
            values["min_yield"] = self.min_yield
        descriptions = []
        for name, value in values.items():
            text = value if isinstance(value, str) else json.dumps(value, default=str)
            descriptions.append(f"{name}={text}")
        return tuple(descriptions)


def read_study(study: str | os.PathLike[str], changes: Changes) -> Study:
    """Read a study from a file's path or an example's name, and apply the user's overrides, such as --set."""
    path = find_study_file(study)
    with prefix_errors(str(study)):
        notes: list[str] = []
        loaded = build_study(path, read_study_text(path, notes), changes, notes)
        return add_requirements(loaded, changes)


def read_study_text(path: Path, notes: list[str]) -> str:
    """Return the text of a study file, and add to `notes` whatever had to be assumed or mended in reading it."""
    with open_text(path, notes) as file:
        text = file.read(LONGEST_FILE + 1)
    return _mend_typography(text, notes)


def add_requirements(study: Study, changes: Changes) -> Study:
    """Return the study with the user's requirements, which replace any that it has on the same outputs."""
    study = with_requirements(study, changes.require)
    for requirement in changes.require:
        parse_requirement(study, requirement, changes.bare_is_si)  # refuses an invalid requirement
    return study


def find_study_file(study: str | os.PathLike[str]) -> Path:
    """Return the path of a study's file. An existing file takes precedence over an example of the same name."""
    if not isinstance(study, str | os.PathLike):
        raise InputError(f"study = {quote_value(study)} must be a file's path or an example's name.")
    path = Path(study)
    if not os.path.isfile(path) and str(study) in examples():
        return examples()[str(study)]
    if not os.path.exists(path):
        raise InputError(
            f"{study}: there is no such file, and no example of that name. {suggestion(path.stem, examples())}"
        )
    return path


def _mend_typography(text: str, notes: list[str]) -> str:
    """Replace a word processor's quotes, dashes and spaces with plain ones, on the lines that TOML can't parse."""
    lines = text.split("\n")
    mended_lines: list[int] = []
    while len(text) <= LONGEST_FILE and len(mended_lines) < MOST_MENDED_LINES and text != text.translate(TYPOGRAPHY):
        index = find_failing_line(text)
        if index is None:
            break
        plain_line = lines[index].translate(TYPOGRAPHY)
        if plain_line == lines[index]:
            break  # the syntax error has another cause
        lines[index] = plain_line
        text = "\n".join(lines)
        mended_lines.append(index + 1)
    if mended_lines:
        listed = ", ".join(map(str, mended_lines[:10]))
        if len(mended_lines) > 10:
            listed += ", …"
        notes.append(f"typographic quotes, dashes or no-break spaces are read as plain ones, on line {listed}.")
    return text


def parse_document(text: str) -> dict[str, object]:
    """Parse a study's text as TOML, and check its format, its model, its title and the names of its tables."""
    if len(text) > LONGEST_FILE:
        raise InputError(f"the file has over {LONGEST_FILE:,} characters, which no study needs. Is it the right file?")
    try:
        document = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"this is not valid TOML: {error}. {explain_syntax_error(text, str(error))}") from None
    version = document.get("format", FORMAT)
    if version != FORMAT or isinstance(version, bool):
        raise InputError(
            f"format = {quote_value(version)} is not one that this jaxfilt reads. It reads format {FORMAT}."
        )
    require_known(document.get("model", "stack"), ["stack", *PLAIN_MODELS], "model")
    if not isinstance(document.get("title", ""), str):
        raise InputError("title must be text in quotes.")
    if document.get("model") in PLAIN_MODELS:
        return read_table(document, "", (*COMMON_KEYS, "inputs"))
    if "inputs" in document:
        raise InputError(
            f"[inputs] goes with model = {' or '.join(map(quote_value, PLAIN_MODELS))}. Name one at the top."
        )
    return read_section(document, (*COMMON_KEYS, "fluid", "contaminant", "operation", "stage"))


def build_study(path: Path, text: str, changes: Changes, notes: list[str]) -> Study:
    """Build a study from TOML text, with the user's changes.

    The file at `path` is not read. The path only gives the study its name, and the folder for relative paths.
    """
    document = parse_document(text)
    reader, factors, cases = _read_inputs(document, path.parent, changes)
    quantities = _list_typed_quantities(reader, document)
    model, factors = reader.build_model(factors, display_units(quantities))
    for name, variable, value in quantities:
        if warning := units.warn_of_unit_typo(name, value, variable):
            notes.append(warning)

    with prefix_errors("[tolerances]"):
        specifications = read_table(document.get("tolerances", {}), "", reader.variables, "input")
        specifications |= by_name(changes.tolerances)
        tolerances = {name: read_tolerance(reader.variables, name, table) for name, table in specifications.items()}
    with prefix_errors("[goal]"):
        goal_table = read_table(document.get("goal", {}), "", ("minimize", "maximize", "require", "min_yield", "match"))
        match = goal_table.pop("match", None)
        if changes.min_yield:
            goal_table["min_yield"] = changes.min_yield
        goal = Goal(**goal_table)
    with prefix_errors("[correlations]"):
        correlations = read_correlations(document.get("correlations", {}), tolerances)
    with prefix_errors("[outputs]"):
        output_arguments = _read_outputs(document.get("outputs", {}))
    study = Study(
        model,
        factors,
        goal if match is None else None,
        tolerances=tolerances,
        title=str(document.get("title", "")),
        cases=cases,
        correlations=correlations,
        **output_arguments,
    )
    if match is not None:
        # A target is read in the units of the study's outputs, so the study has to be built first.
        with prefix_errors("[goal.match]"):
            targets = read_targets(study, match, path.parent, notes)
        study = copy_with_changes(study, "targets", goal=replace(goal, match=targets))
    for requirement in goal.require:
        parse_requirement(study, requirement, bare_is_si=False)  # refuses an invalid requirement

    fixed_factors = by_name(get_subtable(document, "factors")).keys() - factors.keys()
    with prefix_errors("[sweep]"):
        sweep_settings = _read_sweep_settings(study, document.get("sweep", {}), path, fixed_factors)
    fitted_inputs, fits = _read_calibration(document, path.parent)
    study.provenance = Provenance(
        name=_choose_study_name(path),
        text=text,
        changes=changes.describe(),
        notes=(*notes, *reader.notes),
        sweep=sweep_settings,
        folder=path.parent,
        calibrated=fitted_inputs,
        fits=fits,
        unset=tuple(reader.unset_factors),
        file=(path.parent.resolve() / path.name).as_posix(),
    )
    return apply_ranges(study, changes.ranges)


def _choose_study_name(path: Path) -> str:
    """Name a study after its file, for use in the names of its results."""
    # Every fit saves its study as "calibrated", so the folder's name is added to tell their results apart.
    if path.stem.startswith("calibrated"):
        return f"{path.resolve().parent.name}-{path.stem}"
    return path.stem


def _read_outputs(section: object) -> dict[str, Any]:
    """Read the formulas in [outputs], and return the keyword arguments of `Study` that add them to the study."""
    example = """an output is like media_cost = "medium_area * '40 /m^2'\""""
    if not isinstance(section, dict):
        raise InputError(f"it must be a table, in which {example}.")
    arguments: dict[str, dict[str, str]] = {"outputs": {}, "units": {}, "descriptions": {}}
    for name, entry in by_name(section).items():
        with prefix_errors(name):
            given = read_table({"formula": entry} if isinstance(entry, str) else entry, example, OUTPUT_KEYS)
            if "formula" not in given or not all(isinstance(text, str) for text in given.values()):
                raise InputError(f"it needs a formula, and that and any other key must be text in quotes: {example}.")
        for key, text in given.items():
            arguments[OUTPUT_KEYS[key]][name] = text
    return arguments


def _read_inputs(
    document: Mapping[str, object], folder: Path, changes: Changes
) -> tuple[Reader, dict[str, Factor], dict[str, Values]]:
    """Read the inputs of a parsed study file, with the user's overrides applied.

    Return the `Reader` that holds them, the factors that the user hasn't fixed, and the inputs of each other operating
    condition in [cases].
    """
    own_values = OwnValues(partial(read_model, document, folder) if changes.inputs else None)
    reader = choose_reader(document)(document, changes.inputs, changes.bare_is_si, folder, own_values)
    factors = {}
    with prefix_errors("[factors]"):
        for name, specification in read_table(document.get("factors", {}), "", reader.variables, "input").items():
            if reader.keeps_factor(name):
                factors[name] = read_factor(reader, name, specification)
    factors |= read_new_factors(reader, changes.ranges, factors)
    with prefix_errors("[cases]"):
        case_tables = document.get("cases", {})
        if not isinstance(case_tables, dict):
            raise InputError('it must be a table, with lines such as cold = { temperature = "0 degC" }.')
        check_case_count(case_tables, is_built_in=True)
        cases: dict[str, Values] = {name: reader.read_case(name, table) for name, table in by_name(case_tables).items()}
    return reader, factors, cases


def choose_reader(document: Mapping[str, object]) -> type[PlainReader | StackReader]:
    """Return the class that reads the inputs of the model that a parsed study file names."""
    return PlainReader if document.get("model") in PLAIN_MODELS else StackReader


def read_model(document: Mapping[str, object], folder: Path) -> tuple[Model, dict[str, Factor]]:
    """Read and check the model and the factors of a parsed study file, with no overrides from the user.

    No `Study` is built, so this avoids the time that JAX takes to trace the model.
    """
    reader, factors, _ = _read_inputs(document, folder, Changes({}))
    return reader.build_model(factors, display_units(_list_typed_quantities(reader, document)))


def _list_typed_quantities(reader: Reader, document: Mapping[str, object]) -> list[tuple[str, Variable, object]]:
    """List each quantity in a study as its name, its `Variable`, and its value as typed, with the unit.

    For a list of values, only the first is given. Results are shown in the first unit that is listed for a quantity, so
    the order is one of priority: the user's overrides, the requirements, the fixed inputs, the factors, and then
    [cases].
    """
    cases = by_name(get_subtable(document, "cases"))
    require = get_subtable(document, "goal").get("require")
    requirements = require if isinstance(require, list) else [require]

    typed_values = [(name, entry.value) for name, entry in reader.changes.items()]
    for requirement in requirements:
        if match := REQUIREMENT.fullmatch(str(requirement)):
            _case, output = split(normalise_name(match[1]), cases)
            typed_values.append((output, match[3]))
    typed_values += [(name, entry.value) for name, entry in reader.entries.items()]
    for name, factor in by_name(get_subtable(document, "factors")).items():
        if isinstance(factor, dict):
            typed_values.append((name, factor.get("values", factor.get("from"))))
    for case in cases:
        typed_values += get_subtable(cases, case).items()

    variables = {**reader.outputs, **reader.variables}
    quantities = []
    for name, value in typed_values:
        if name in variables:
            first_value = value[0] if isinstance(value, list) and value else value
            quantities.append((name, variables[name], first_value))
    return quantities


def _read_calibration(document: Mapping[str, object], folder: Path) -> tuple[tuple[str, ...], tuple["xr.Dataset", ...]]:
    """Read [calibration], and return the names of the fitted inputs and the stored fits.

    Only a report needs the fits, so one that is missing or unreadable is skipped.
    """
    with prefix_errors("[calibration]"):
        record = read_table(document.get("calibration", {}), "", ("fitted", "data", "fits"))
        for key, names in record.items():
            if not isinstance(names, list) or not all(isinstance(name, str) for name in names):
                raise InputError(f"{key} must be a list of names in quotes.")
    results = []
    for name in record.get("fits", ()):
        with suppress(InputError):
            first_bytes(folder / name)  # refuses a file that is missing, or that may not be read
            results.append(read_result(folder / name))
    fits = tuple(result for result in results if result.attrs.get("kind") == "fit")
    return tuple(record.get("fitted", ())), fits


def _read_sweep_settings(study: Study, section: object, path: Path, fixed_factors: set[str]) -> dict[str, object]:
    """Read and check the [sweep] section of a study file.

    Its key `maps` lists pairs of factors to plot against each other. A pair is dropped if it has one of the
    `fixed_factors`, which the user has set to a single value.
    """
    given = read_table(section, "", settings.KEYS)

    def has_fixed_factor(pair: object) -> bool:
        return isinstance(pair, list) and any(normalise_name(str(name)) in fixed_factors for name in pair)

    if isinstance(given.get("maps"), list):
        given["maps"] = [pair for pair in given["maps"] if not has_fixed_factor(pair)]
    if "table" in given:
        if not isinstance(given["table"], str):
            raise InputError('table must be the path of a CSV file, such as "designs.csv".')
        given["table"] = DesignFile(path.parent / given["table"])
    # This call only checks the settings, and its result is dropped. Each sweep later combines them with its own
    # options.
    settings.resolve(with_outputs(study, given.get("pareto")), given, {}, bare_is_si=False)
    return given
