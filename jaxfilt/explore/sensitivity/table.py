"""A table of results, whether a sweep, a DataFrame or a dict, as flat columns of factors and of outputs."""

import json
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import xarray as xr

from jaxfilt.common.errors import InputError, quoted, require_known
from jaxfilt.common.results import FEASIBLE
from jaxfilt.explore.columns import ROW_LABELS, as_columns, labels_of

ROWS_PER_NAME, FEW_NAMES = 10, 20


def columns_of(table: Any, outputs: Any, factors: Any) -> tuple[dict[str, np.ndarray], dict[str, np.ndarray], Any]:
    """The factors, the outputs and any verdicts. One of our own results knows which of its variables are which."""
    attributes = table.attrs if isinstance(table, xr.Dataset) and "jaxfilt_version" in table.attrs else {}
    if attributes.get("kind") == "sweep" and "status" not in table:
        raise InputError('this sweep has not kept every design. Sweep again with keep="all".')
    table = table if isinstance(table, xr.Dataset) else _by_name(table)
    names = [*map(str, table.variables if isinstance(table, xr.Dataset) else table)]
    own = json.loads(attributes.get("inputs") or attributes.get("factors", "null"))
    if outputs is None and own is None:
        raise InputError(f"outputs is missing. Say which of the table's columns are results: {', '.join(names[:24])}.")
    if outputs is None:
        along = {*table[own[0]].dims}
        outputs = [
            name
            for name in names
            if name not in (*own, *ROW_LABELS) and along <= {*table[name].dims} and name in table.data_vars
        ]
    outputs, factors = (
        [each] if isinstance(each, str) else None if each is None else [*map(str, each)]
        for each in (outputs, own if factors is None else factors)
    )
    factors = [name for name in (names if factors is None else factors) if name not in (*outputs, *ROW_LABELS)]
    for name in (*outputs, *factors):
        require_known(name, names, "column")
    if not (outputs and factors):
        raise InputError("the table needs a column for at least one factor, and one for an output.")
    flat = _flattened(table, factors, [*outputs, *["status"] * ("status" in names and bool(attributes))])
    for name in (name for name in factors if np.asarray(flat[name]).dtype.kind in "mM"):
        raise InputError(f"the factor {name} holds dates or times. Make it numbers, or leave it out of factors.")
    inputs = {name: _factor(name, each) for name, each in as_columns({x: flat[x] for x in factors}, ()).items()}
    results = {name: _numbers(name, flat[name], len(inputs[factors[0]])) for name in outputs}
    return inputs, results, flat["status"] == FEASIBLE if "status" in flat and attributes else None


def _by_name(table: Any) -> dict[str, Any]:
    """With a DataFrame's named index, unless that only tells the rows apart."""
    if len({*map(str, names := [*table.keys()])}) < len(names):
        raise InputError(f"two columns are named {quoted(max(names, key=names.count))}. Keep one.")
    return labels_of(table, ()) | {str(name): table[name] for name in names}


def _factor(name: str, values: np.ndarray) -> np.ndarray:
    """Numbers, or names that each stand in enough rows to say something."""
    if values.dtype.kind == "U":
        with suppress(ValueError):
            values = values.astype(float)
    if values.dtype.kind == "U":
        if len(texts := np.unique(values).tolist()) > max(len(values) // ROWS_PER_NAME, FEW_NAMES):
            odd = max(texts, key=lambda text: not text.lstrip("+-.")[:1].isdigit())
            raise InputError(
                f"the factor {name} has {len(texts):,} different texts, such as {quoted(odd)}. Make it numbers, or "
                "leave it out of factors."
            )
    elif not np.isfinite(values).all():
        row = np.isfinite(values).argmin()
        raise InputError(f"the factor {name} has gaps, from row {row}. Fill them, or leave it out of factors.")
    return values


def _flattened(table: Any, factors: Sequence[str], others: Sequence[str]) -> Mapping[str, Any]:
    """A Dataset over several factors is a grid. An output's further axis is a vector's."""
    if not isinstance(table, xr.Dataset):
        return {name: table[name] for name in (*factors, *others)}
    sizes = {dim: table.sizes[dim] for name in factors for dim in table[name].dims}
    wholes = {
        name: table.variables[name].set_dims(sizes | dict(table[name].sizes)).values for name in (*factors, *others)
    }
    return {name: whole.reshape(-1, *whole.shape[len(sizes) :]) for name, whole in wholes.items()}


def _numbers(name: str, values: Any, count: int) -> np.ndarray:
    try:
        numbers: np.ndarray = np.ma.filled(np.ma.array(values, dtype=float), np.nan)
    except (TypeError, ValueError):
        raise InputError(f"the output {quoted(name)} must be numbers. Write NaN for a run that failed.") from None
    if numbers.ndim not in (1, 2) or len(numbers) != count:
        raise InputError(f"the output {quoted(name)} must have a value, or a vector, for each of the {count:,} rows.")
    return numbers
