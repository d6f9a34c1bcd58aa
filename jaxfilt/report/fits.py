"""Short tables of fits, and of what was read from a size distribution, a catalogue or a log."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from jaxfilt.common.variables import Variable, number_text
from jaxfilt.report.values import Table, choose_display, format_column, format_span, read_list

SIZE_STATISTICS = ("d10", "d50", "d90", "sauter")


def tabulate_size_classes(sizes: xr.Dataset) -> Table:
    """Tabulate the size classes into which a study would divide a size distribution."""
    columns = [format_column(sizes[name]) for name in ("lower_edge", "upper_edge", "size_class", "share")]
    return Table("Classes", ("from", "to", "diameter", "share"), list(zip(*columns, strict=True)))


def tabulate_parts(
    names: Sequence[str], columns: Mapping[str, Sequence[Any]], variables: Mapping[str, Variable]
) -> Table:
    """Tabulate the named parts, which are the first of a catalogue whose `columns` hold values in SI."""
    rows: list[tuple[str, ...]] = []
    for index, name in enumerate(names):
        cells = [
            "; ".join(map(variables[key].text, np.ravel(column[index]).tolist())) for key, column in columns.items()
        ]
        rows.append((name, *cells))
    return Table("", ("part", *columns), rows)


def tabulate_readings(columns: Mapping[str, np.ndarray], variables: Mapping[str, Variable]) -> Table:
    """Tabulate how many readings of each quantity a log has, and their range."""
    rows: list[tuple[str, ...]] = []
    for name, values in columns.items():
        readings, variable = values[~np.isnan(values)], variables[name]
        span = format_span(readings, variable.choose_unit_for_size(abs(readings).max())) if len(readings) else "–"
        rows.append((variable.description, f"{len(readings):,}", span))
    return Table("What was read", ("quantity", "readings", "range"), rows)


def tabulate_fit(fit: xr.Dataset) -> list[Table]:
    """Tabulate a fit's parameters, the size of its residuals, and any ranking of the laws that it compared."""
    names = read_list(fit, "parameters") + read_list(fit, "derived")
    parameters = [_format_parameter(fit[name]) for name in names]
    residuals = [_format_residuals(fit[f"residual_{number}"]) for number in range(1, fit.attrs["series"] + 1)]
    laws: list[tuple[str, ...]] = []
    if "law" in fit.dims:
        for law, delta in zip(fit["law"].values.tolist(), fit["delta_aic"].values, strict=True):
            laws.append((law, number_text(round(delta, 1))))
    agreement: list[tuple[str, ...]] = []
    if "reduced_chi_square" in fit.attrs:
        agreement.append((number_text(fit.attrs["reduced_chi_square"], 3), f"{fit.attrs['degrees_of_freedom']:,}"))
    return [
        Table("Parameters", ("name", "value", "95 % interval", "meaning"), parameters),
        Table("Residuals", ("series", "quantity", "readings", "root mean square"), residuals),
        Table("Scatter against the standard deviations", ("reduced chi-square", "degrees of freedom"), agreement),
        Table("Laws, from the best", ("law", "ΔAICc"), laws),
    ]


def _format_parameter(estimate: xr.DataArray) -> tuple[str, ...]:
    """Return a parameter's table row: its name, value, confidence interval and meaning."""
    value, low, high = map(choose_display(estimate[0]).text, estimate.values.tolist())
    return str(estimate.name), value, f"{low} to {high}", estimate.attrs.get("long_name", "")


def _format_residuals(residuals: xr.DataArray) -> tuple[str, ...]:
    """Return a series' table row: its label, quantity, number of readings and root-mean-square residual."""
    root_mean_square = choose_display(residuals).text(float(np.sqrt(np.mean(residuals.values**2))))
    return residuals.attrs["label"], residuals.attrs["quantity"], f"{residuals.size:,}", root_mean_square
