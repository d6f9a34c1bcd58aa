"""Write new values into a study's TOML text, keeping its comments and its layout."""

import os
from collections.abc import Collection, Mapping, MutableMapping, Sequence
from pathlib import Path
from typing import Any

import tomlkit
from tomlkit import TOMLDocument

from jaxfilt.common.errors import InputError
from jaxfilt.common.names import normalise_name
from jaxfilt.common.variables import Variable
from jaxfilt.io.inputs import InputValue
from jaxfilt.models.glossary import SHEET_LISTS
from jaxfilt.models.stack.model import StackModel
from jaxfilt.study.study import Study

# The keys that a stage keeps when it becomes `medium = "rated"`: one that is described by its flow resistance, and not
# by its pores.
KEPT_IF_RATED = ("name", "area", "thickness", "price", "part_price", "elements", "end_pressure")
# The keys from a maker's data sheet, which a stage keeps as well if it had `medium = "rated"` already.
DATA_SHEET_KEYS = ("max_pore", "bubble_point", "bubble_point_tension", *SHEET_LISTS)

Table = MutableMapping[str, object]


def to_toml_value(value: InputValue, variable: Variable, digits: int = 10) -> object:
    """Convert an input's SI value to the form that a study file uses, such as "25 µm", to `digits` digits."""
    if isinstance(value, tuple):
        return [to_toml_value(element, variable, digits) for element in value]
    if isinstance(value, str | int):
        return value
    if variable.unit == "1" and variable.basis != "mass":
        return float(f"{value:.{digits}g}")
    return f"{float(variable.to_shown(value)):.{digits}g} {variable.shown or variable.unit}"


def write_calibrated_study(
    study: Study, values: Mapping[str, InputValue], fitted: Sequence[str], data: Sequence[str], file: Path
) -> str:
    """Return a study's TOML text with `values` written in as fixed inputs, and a [calibration] table added.

    That table records a fit to measurements: `fitted` names the fitted inputs, `data` the files of measurements, and
    `file` is where the fit is stored. The text is meant to be saved beside `file`, so the paths in it are made relative
    to that folder.
    """
    document = tomlkit.parse(study.provenance.text)
    _write_values(document, study, values)

    def rebase_path(path: object) -> str:
        """Make a path in the study's file relative to the folder of the stored fit. Return "" if no file is there."""
        source = study.provenance.folder / str(path)
        if not source.is_file():
            return ""
        return Path(os.path.relpath(source.resolve(), file.parent.resolve())).as_posix()

    for table, key in find_path_keys(document):
        table[key] = rebase_path(table[key]) or table[key]
    earlier = document.pop("calibration", {})
    earlier_fits = filter(None, map(rebase_path, earlier.get("fits", ())))
    record = {
        "fitted": [*earlier.get("fitted", ()), *fitted],
        "data": [*earlier.get("data", ()), *data],
        "fits": [*earlier_fits, file.name],
    }
    without_repeats = {key: list(dict.fromkeys(names)) for key, names in record.items()}
    return tomlkit.dumps(document).rstrip() + "\n\n" + tomlkit.dumps({"calibration": without_repeats})


def write_with_rated_stage(study: Study) -> str:
    """Return a study's TOML text with its first stage described only by a flow resistance (`medium = "rated"`).

    The resistance is a placeholder, which the caller must replace.
    """
    assert isinstance(study.model, StackModel)
    document = tomlkit.parse(study.provenance.text)
    stage, layout = document.get("stage", [])[0], study.model.layout
    kept_keys = set(KEPT_IF_RATED)
    if stage.get("medium") == "rated":
        kept_keys.update(DATA_SHEET_KEYS)
    for key in list(stage):
        if normalise_name(key) not in kept_keys:
            del stage[key]
    stage.update(medium="rated", resistance="1e10 1/m")
    removed_inputs = set()
    for name, (owner, key) in layout.owners.items():
        if owner == layout.stages[0] and key not in kept_keys:
            removed_inputs.add(name)
    _remove_inputs(document, removed_inputs, ("factors", "tolerances"))
    return tomlkit.dumps(document)


def _remove_inputs(document: TOMLDocument, names: Collection[str], sections: Sequence[str]) -> None:
    """Remove the named inputs from the given `sections` of a study's TOML document.

    Also remove from `maps` in [sweep], the pairs of factors to plot, any pair that names an input which is no longer a
    factor.
    """
    for section in sections:
        table = document.get(section, {})
        for key in list(table):
            if normalise_name(key) in names:
                table.pop(key)
    sweep = document.get("sweep", {})
    if "maps" in sweep:
        factors = set(map(normalise_name, document.get("factors", {})))
        sweep["maps"] = [pair for pair in sweep["maps"].unwrap() if factors.issuperset(map(normalise_name, pair))]


def _write_values(document: TOMLDocument, study: Study, values: Mapping[str, InputValue]) -> None:
    """Write input values into a study's TOML document, and remove what they replace.

    A value replaces any factor of the same name, and any input that states the same quantity in another way.
    """
    all_inputs = study.model.schema.inputs or {}
    still_used = set(study.model.design(values))
    # Keep the key `viscosity` if the model uses a kinematic viscosity that isn't being rewritten, because the file may
    # give it under that key.
    still_used |= {name.replace("kinematic_", "") for name in still_used - set(values)}
    for name in all_inputs:
        table, key = _locate_input(document, study, name, create=name in values)
        if name in values:
            if table is None or ("file" in table and name.startswith("sizes_")):
                raise InputError(
                    f"{name} has no key of its own in the study's file, so its value can't be saved. Give it one."
                )
            table[key] = to_toml_value(values[name], study.model.schema.variable(name))
        elif table is not None and name not in still_used and not name.startswith("sizes_"):
            table.pop(key, None)  # one of the new values has replaced this input
    # A factor that a new value replaces must go too. Left in, it would replace that value when the file is read.
    replaced = study.inputs.keys() - still_used - {name for name in all_inputs if name.startswith("sizes_")}
    not_factors = set(values) | replaced | (set(all_inputs) - set(study.factors))
    _remove_inputs(document, not_factors, ["factors"])
    _remove_inputs(document, replaced, ["tolerances"])
    if not document.get("tolerances") and replaced & study.tolerances.keys():
        document.get("goal", {}).pop("min_yield", None)


def _get_sizes_table(document: Mapping[str, Any]) -> Table | None:
    """Return a study's `sizes` table, which is in [inputs] or in [contaminant], or None if it has none."""
    return document.get("inputs", document.get("contaminant", {})).get("sizes")


def _locate_input(document: TOMLDocument, study: Study, name: str, create: bool) -> tuple[Table | None, str]:
    """Return the table that an input belongs in, or None if the document lacks it, and the input's key in that table.

    With `create`, a missing section such as [operation] is added to the document.
    """
    if name.startswith("sizes_"):
        return _get_sizes_table(document), name.removeprefix("sizes_")
    if not isinstance(study.model, StackModel):
        return document.get("inputs"), name
    layout = study.model.layout
    if name in layout.owners:
        stage, key = layout.owners[name]
        for table in document.get("stage", ()):
            if normalise_name(table["name"]) == stage:
                return table, key
        return None, key  # a layer of a fractal stage has no table of its own
    section = next(section for section, keys in layout.sections.items() if name in keys)
    if create:
        return document.setdefault(section, {}), name
    return document.get(section), name


def find_path_keys(document: Mapping[str, Any]) -> list[tuple[Table, str]]:
    """List the table and the key of each value in a study that may be a file's path."""
    candidates = [(stage, "catalogue") for stage in document.get("stage", ())]
    candidates.append((_get_sizes_table(document) or {}, "file"))
    candidates.append((document.get("sweep", {}), "table"))
    match = document.get("goal", {}).get("match", [])
    candidates += [(target, "file") for target in (match if isinstance(match, list) else [match])]
    return [(table, key) for table, key in candidates if key in table]
