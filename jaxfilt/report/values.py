"""Read a result's variables and attributes, and format them in the units and words that an engineer expects."""

import json
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from jaxfilt.common.names import normalise_name
from jaxfilt.common.variables import Variable, number_text

# A factor's value counts as lying on a bound if it is within this fraction of the range's width. On a logarithmic
# scale, the fraction is of the bound itself.
ON_A_BOUND = 1e-6
MAX_IN_A_LIST = 24  # a table of one design lists all the values of an array that has at most this many
MAX_IN_A_CELL = 4  # a narrow cell, as in a table of several designs, lists an array only if it has at most this many


class Table(NamedTuple):
    """A table of plain text, whose cells never contain markup."""

    title: str
    header: tuple[str, ...]
    rows: list[tuple[str, ...]]


def read_list(dataset: xr.Dataset, attribute: str) -> list[Any]:
    """Return the list that a Dataset's attribute holds as JSON text, or an empty list if there is no such attribute.

    Names in the list get the same Unicode normalisation that netCDF gives to the names of variables.
    """
    return [*map(normalise_name, json.loads(dataset.attrs.get(attribute, "[]")))]


def choose_display(array: xr.DataArray) -> Variable:
    """Return a `Variable`, which converts an array's values from SI to a display unit and formats them.

    The unit is the quantity's usual one, unless another suits the size of these values better.
    """
    display = Variable.from_attributes(array.attrs)
    if not display.shown or array.dtype.kind not in "iuf":
        return display
    sizes = np.abs(array.values[np.isfinite(array.values)])
    return display.choose_unit_for_size(sizes.max()) if sizes.any() else display


def match_units(result: xr.Dataset, design: xr.Dataset | None) -> xr.Dataset:
    """Return a copy of a result that displays each quantity in the same unit as a design does."""
    result = result.copy()
    unit_by_meaning = {}
    for array in (design or {}).values():
        if not array.ndim:
            unit_by_meaning[get_meaning(array)] = choose_display(array).shown
    for variable in result.variables.values():
        if unit := unit_by_meaning.get(variable.attrs.get("long_name", "?")):
            variable.attrs |= {"shown_units": unit, "unit_is_settled": 1}
    return result


def to_display_unit(array: xr.DataArray) -> np.ndarray:
    """Convert an array's values to the unit in which they are displayed."""
    return choose_display(array).to_shown(array.values)


def format_value(array: xr.DataArray) -> str:
    """Format a value with its unit. An uncertain value gets two digits and its range, and a long array a summary."""
    if array.ndim:
        return format_array(array.values, choose_display(array), MAX_IN_A_CELL)
    return format_uncertain(array) or choose_display(array).text(array.item())


def format_values(array: xr.DataArray) -> str:
    """Format one value with its unit, or all the values of a short array, or a summary of a long one."""
    return format_array(array.values, choose_display(array), MAX_IN_A_LIST) if array.ndim else format_value(array)


def is_listed_in_full(array: xr.DataArray) -> bool:
    """Tell whether `format_values` gives every value of an array, and not a summary."""
    return array.ndim <= 1 and array.size <= MAX_IN_A_LIST


def format_array(values: np.ndarray, display: Variable, most_listed: int) -> str:
    """List the values of a one-dimensional array of up to `most_listed` elements, or summarise any other array.

    A summary such as "40 → 4 µm, 50 values" gives the first and the last value. It adds the least and the greatest if
    they lie elsewhere. An array with several axes or with NaNs is summarised by its range and its size.
    """
    if values.ndim == 1 and values.size <= most_listed:
        numbers = "; ".join(number_text(value, 4) for value in display.to_shown(values))
        return f"{numbers} {display.shown}".strip()
    count = f"{' × '.join(f'{length:,}' for length in values.shape)} values"
    if invalid := np.isnan(values).sum():
        valid = f"{format_span(values[~np.isnan(values)], display)}, " if invalid < values.size else ""
        return f"{valid}{count}, of which {invalid:,} invalid"
    span = format_span(values, display)
    if values.ndim > 1:
        return f"{span}, {count}"
    ends = _format_pair(values[0], "→", values[-1], display)
    if span == format_span(values[[0, -1]], display):
        return f"{ends}, {count}"
    return f"{ends}, {count} from {span}"


def format_span(values: np.ndarray, display: Variable) -> str:
    """Format the least and the greatest of some values, as in "4 to 40 µm"."""
    return _format_pair(values.min(), "to", values.max(), display)


def format_trend(values: np.ndarray, display: Variable) -> str:
    """Format a sequence as "first → last" if those two are its extremes, and otherwise as "least to greatest"."""
    span = format_span(values, display)
    return _format_pair(values[0], "→", values[-1], display) if span == format_span(values[[0, -1]], display) else span


def _format_pair(first: float, link: str, last: float, display: Variable) -> str:
    """Format two values to three digits, with `link` between them and one unit. Equal values are given once."""
    numbers = dict.fromkeys(number_text(value, 3) for value in display.to_shown([first, last]))
    return f"{f' {link} '.join(numbers)} {display.shown}".strip()


def read_bounds(array: xr.DataArray) -> np.ndarray:
    """Return an array factor's bounds for each element, with the lower bounds at index 0 and the upper at index 1."""
    return np.array(
        [np.broadcast_to(json.loads(array.attrs[key]), array.shape) for key in ("lower_bound", "upper_bound")]
    )


def count_at_bounds(array: xr.DataArray) -> str:
    """Say how many elements of an array factor lie on one of their bounds, as in "12 of its 50 values"."""
    bounds = read_bounds(array)
    sizes = bounds if array.attrs["scale"] == "log" else bounds[1] - bounds[0]
    count = (np.abs(array.values - bounds) <= ON_A_BOUND * sizes).any(axis=0).sum()
    return f"{count:,} of its {array.size:,} values" if count < array.size else f"all its {array.size:,} values"


def format_uncertain(array: xr.DataArray, display: Variable | None = None) -> str:
    """Format a value as in "about 170 g (85 to 340 g)", or return "" if it has no range of uncertainty.

    `display` may give a unit other than the array's own.
    """
    factor = array.attrs.get("uncertainty_factor")
    if factor is None or not 0 < array.item() < np.inf:
        return ""
    display = display or choose_display(array)
    shown_values = [display.to_shown(array.item() * multiple) for multiple in (1, 1 / factor, factor)]
    value, low, high = (number_text(float(f"{number:.2g}")) for number in shown_values)
    value_with_unit, high_with_unit = f"{value} {display.shown}".strip(), f"{high} {display.shown}".strip()
    return f"about {value_with_unit} ({low} to {high_with_unit})"


def format_column(array: xr.DataArray) -> list[str]:
    """Format each entry along an array's first axis, in one unit.

    Uncertain values get three digits, enough to compare them. An entry that is an array is summarised.
    """
    display = choose_display(array)
    if array.ndim > 1:
        return [format_array(entry, display, MAX_IN_A_CELL) for entry in array.values]
    if "uncertainty_factor" not in array.attrs:
        return [display.text(value) for value in array.values.tolist()]
    return [f"{number_text(float(f'{value:.3g}'))} {display.shown}".strip() for value in display.to_shown(array.values)]


def format_output(result: xr.Dataset, name: str) -> str:
    """Format one output of a design. An ISO 4406 cleanliness is written as its three codes, such as 18/16/13."""
    if "read_as" not in result[name].attrs:
        return format_value(result[name])
    return "/".join(format_value(result[part]) for part in json.loads(result[name].attrs["read_as"]))


def format_label(name: str, array: xr.DataArray) -> str:
    """Return an axis label: a name, followed by the array's display unit in brackets if it has one."""
    unit = choose_display(array).shown
    return f"{name} ({unit})" if unit else name


def get_meaning(array: xr.DataArray) -> str:
    """Return a variable's description, or "" if the description only repeats its name."""
    description = array.attrs.get("long_name", "")
    return "" if description == array.name else description


def read_sentences(result: xr.Dataset, attribute: str = "warnings") -> list[str]:
    """Return a result's warnings, or other listed texts, each capitalised unless it starts with a variable's name."""
    names = {
        *result.data_vars,
        *read_list(result, "factors"),
        *read_list(result, "goal_outputs"),
        *read_list(result, "outputs"),
    }
    for dim in ("output", "factor"):
        if dim in result.dims:
            names.update(result[dim].values.tolist())
    sentences = []
    for text in read_list(result, attribute):
        first_word = text.split(" ", 1)[0]
        is_ordinary_word = first_word.isalpha() and first_word not in names
        sentences.append(text[0].upper() + text[1:] if is_ordinary_word else text)
    return sentences


def find_compared_values(design: xr.Dataset, output: str) -> list[xr.DataArray]:
    """Return the values of a and b for an output named "a - b", or an empty list for any other output.

    If a or b is an array, return its element at which the difference a - b is nearest to the output's value.
    """
    names = output.removeprefix("min ").removeprefix("max ").split(" - ")
    if len(names) != 2 or not all(name in design for name in names):
        return []
    left, right = (design[name] for name in names)
    index = np.abs(left.values - right.values - design[output].item()).argmin()
    return [side[np.unravel_index(index, side.shape)] if side.ndim else side for side in (left, right)]
