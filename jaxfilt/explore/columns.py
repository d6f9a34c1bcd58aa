"""Values as users hold them, in lists, arrays, DataFrames and Datasets, turned into columns of numbers or of names."""

import json
from collections.abc import Collection, Mapping
from typing import Any, NoReturn

import numpy as np
import xarray as xr

from jaxfilt.common.errors import InputError, quoted, refuse_masked
from jaxfilt.common.names import RESERVED, by_name, check_name
from jaxfilt.study import factors as factor_tools, usage
from jaxfilt.study.study import Study, check_given, check_values

Columns = Mapping[str, np.ndarray]

LARGEST_WHOLE = 2**53  # that float64 holds exactly
ROW_LABELS = (*RESERVED, "index", "point")
VERDICTS = ("status", "feasible", "converged")


def as_columns(table: Any, known: Collection[str]) -> dict[str, np.ndarray]:
    """A mapping, Dataset or DataFrame as arrays of one length: float64, or text. Of its labels, the `known` count."""
    labels = {name: values for name, values in labels_of(table, known).items() if name in known}
    return _aligned(labels | _contents(table))


def design_columns(study: Study, designs: Any) -> dict[str, np.ndarray]:
    """The same for designs of this study. Of one of our own results, these are the inputs."""
    labels, contents = labels_of(designs, {*study.factors, *study.model.inputs}), _contents(designs)
    if (known := study.model.schema.inputs) is not None and (strays := [name for name in labels if name not in known]):
        usage.report_unread(strays, set(known) - {*labels, *contents})
        labels = {name: values for name, values in labels.items() if name in known}
    results = _results_in(study, designs)
    given = {name: values for name, values in (labels | contents).items() if name not in results}
    given = _without_own_arrays(study, given)
    columns = {name: _suited(study, name, column) for name, column in _aligned(given).items()}
    unread = check_given(study, {name: column[0].item() for name, column in columns.items() if len(column)})
    return {name: column for name, column in columns.items() if name not in unread or name not in labels} or columns


def single_values(study: Study, inputs: Mapping[str, Any]) -> dict[str, Any]:
    """One checked value for each of some inputs: a float, or a name."""
    values = {}
    for name, value in _without_own_arrays(study, by_name(inputs)).items():
        if np.ndim(value):
            raise InputError(f"{name} = {quoted(value)} must be one number, or one option's name.")
        values[name] = suited_column(study, name, value).item()
        check_values(study.model, name, values[name])
    check_given(study, values)
    return values


def suited_column(study: Study, name: str, values: Any) -> np.ndarray:
    """Values of one input, of the kind that it takes."""
    if np.ndim(values) and _is_array_input(study, name):
        _refuse_array(name)
    return _suited(study, name, _column(name, values))


def _is_array_input(study: Study, name: str) -> bool:
    return name not in study.factors and np.ndim(study.model.inputs.get(name, 0)) > 0


def _without_own_arrays(study: Study, given: Mapping[str, Any]) -> dict[str, Any]:
    """Leave out any array input that is given as the study has it, as in an optimum's inputs. Refuse another array."""
    rest = {}
    for name, values in given.items():
        if not (_is_array_input(study, name) and np.ndim(values)):
            rest[name] = values
        elif not np.array_equal(values, study.model.inputs[name]):
            _refuse_array(name)
    return rest


def _refuse_array(name: str) -> NoReturn:
    raise InputError(
        f"{name} is an array in the study, so a list can't give it one value for each design. To change it, give the "
        "new array among the inputs of Study or load."
    )


def coded(columns: Columns) -> tuple[dict[str, np.ndarray], dict[str, tuple[str, ...]]]:
    """The columns with each choice as indices, and each column's options."""
    numbers = dict(columns)
    options: dict[str, tuple[str, ...]] = dict.fromkeys(columns, ())
    for name, column in columns.items():
        if column.dtype.kind == "U":
            names, indices = np.unique(column, return_inverse=True)
            numbers[name], options[name] = indices.astype(float), tuple(names.tolist())
    return numbers, options


def _contents(table: Any) -> dict[str, Any]:
    names = list(table.keys()) if hasattr(table, "keys") else []
    if len(set(names)) < len(names):
        raise InputError(f"two columns are named {quoted(max(names, key=names.count))}. Keep one.")
    return {name: _flat(table, name) for name in names}


def labels_of(table: Any, known: Collection[str]) -> dict[str, Any]:
    """A Dataset's coordinates, or a DataFrame's named index, less those that can only be there to tell rows apart."""
    if isinstance(table, xr.Dataset):
        labels = {name: _flat(table, name) for name in table.coords}
    else:
        levels = table.index.names if hasattr(table, "columns") and hasattr(table, "index") else ()
        labels = {name: table.index.get_level_values(name) for name in levels if name is not None}
    return {str(name): values for name, values in labels.items() if name in known or _may_be_input(name, values)}


def _may_be_input(name: Any, values: Any) -> bool:
    try:
        return name not in ROW_LABELS and _column(name, values) is not None
    except InputError:  # such as dates
        return False


def _flat(table: Any, name: Any) -> Any:
    """A Dataset over several inputs is a grid, and stands for every combination of them."""
    if not isinstance(table, xr.Dataset):
        return table[name]
    if len(table.dims) > 1 and (bare := [dim for dim in table.dims if dim not in table.coords]):
        raise InputError(
            f"the Dataset has several dimensions, and {bare[0]} is no input. Select the variables along one dimension."
        )
    variable = table.variables[name]
    values = variable.set_dims(dict(table.sizes)).values.ravel()
    return np.array(variable.attrs["flag_meanings"].split())[values.astype(int)] if _is_coded(variable) else values


def _is_coded(variable: xr.Variable) -> bool:
    """A kept sample stores a choice as an index."""
    return "flag_meanings" in variable.attrs and variable.dtype.kind == "f"


def _results_in(study: Study, table: Any) -> set[str]:
    """The variables that one of our results has computed."""
    if not isinstance(table, xr.Dataset) or "jaxfilt_version" not in table.attrs:
        return set()
    return {*study.outputs, *VERDICTS} - {*study.inputs, *json.loads(table.attrs.get("inputs", "[]"))}


def _aligned(table: Mapping[Any, Any]) -> dict[str, np.ndarray]:
    if not table:
        raise InputError('designs must map at least one input to its values, such as {"area": [0.01, 0.02]}.')
    columns = {name: _column(name, values) for name, values in by_name(table).items()}
    lengths = {name: len(column) for name, column in columns.items() if column.ndim}
    if len(set(lengths.values())) > 1:
        listed = ", ".join(f"{name} has {length:,}" for name, length in lengths.items())
        raise InputError(f"the inputs have unequal lengths: {listed}. Give each one value per design.")
    return {name: np.broadcast_to(column, max(lengths.values(), default=1)) for name, column in columns.items()}


def _column(name: str, values: Any) -> np.ndarray:
    check_name(name)
    refuse_masked(name, values)
    if hasattr(values, "magnitude"):  # NumPy would drop the unit
        raise InputError(f"{name} has a unit attached. Give plain numbers in SI, or in your own model's units.")
    try:
        column = np.asarray(values)
        is_text = column.dtype.kind in "OT" and all(isinstance(x, str) for x in column.flat)
        kind: str = "U" if is_text else column.dtype.kind
        typed = np.array(column.tolist(), str) if kind == "U" != column.dtype.kind else column
        typed = typed.astype(float, copy=False) if kind in "biufO" else typed
    except (TypeError, ValueError):
        kind = ""
    if kind not in tuple("biufOU") or column.ndim > 1:
        hint = " Flatten a grid with ravel()." if kind and column.ndim > 1 else " Fill any gaps."
        raise InputError(f"{name} must be one value, or a flat list of numbers or of names.{hint}")
    if kind in "iu" and column.size and max(-int(column.min()), int(column.max())) > LARGEST_WHOLE:
        raise InputError(f"{name} has whole numbers above 2^53, which float64 would round. Scale them down.")
    return typed


def _suited(study: Study, name: str, column: np.ndarray) -> np.ndarray:
    """A column of the kind that its input takes. Numbers that were read as text become numbers."""
    options = _options(study, name)
    if column.dtype.kind != "U" and options and column.size:
        raise InputError(f"{name} takes names, such as {quoted(options[0])}, and is given numbers. Give the names.")
    if column.dtype.kind != "U" or options != ():
        return column
    texts, places = np.unique(column, return_inverse=True)
    return np.array([_number(study, name, text) for text in texts.tolist()], float)[places].reshape(column.shape)


def _options(study: Study, name: str) -> tuple[str, ...] | None:
    """Some names that an input takes, none if it takes numbers, or None if that isn't known."""
    if name in study.factors:
        return factor_tools.options(study.factors[name])
    if name in (study.model.schema.inputs or ()):
        variable = study.model.schema.variable(name)
        return variable.options if variable.options or variable.unit else None  # as it takes any text
    value = study.model.inputs.get(name)
    return None if value is None else (value,) if isinstance(value, str) else ()


def _number(study: Study, name: str, text: str) -> float:
    try:
        return float({"true": "1", "false": "0"}.get(text.strip().lower(), text))
    except ValueError:
        raise InputError(
            f"{name} = {quoted(text)} must be a number here, in {study.model.schema.unit_of(name)}."
        ) from None
