"""Tables that set designs side by side."""

from collections.abc import Iterable, Mapping

import xarray as xr

from jaxfilt.report import outputs, tables
from jaxfilt.report.values import Table, format_column, format_output, match_units, read_list

ABSENT = "–"  # stands for an input or an output that one of the designs doesn't have


def _format_rows(designs: Mapping[str, xr.Dataset], names: Iterable[str]) -> list[tuple[str, ...]]:
    """Return a row for each name, with every design's value in the unit that the first design uses."""
    first = next(iter(designs.values()))
    alike = [match_units(design, first) for design in designs.values()]
    return [(name, *(_format_cell(design, name) for design in alike)) for name in dict.fromkeys(names)]


def _format_cell(design: xr.Dataset, name: str) -> str:
    """Format one value of a design. An uncertain one gets three digits, as designs share most of their uncertainty."""
    if name not in design:
        return ABSENT
    if "uncertainty_factor" in design[name].attrs and not design[name].ndim:
        return f"≈ {format_column(design[name].expand_dims('one'))[0]}"
    return format_output(design, name)


def tabulate_factors(designs: Mapping[str, xr.Dataset]) -> Table:
    """Tabulate the factors, the objective and the verdict of one study's designs, each under its label."""
    last = [*designs.values()][-1]
    names = [*read_list(last, "factors"), last.attrs["objective"]]
    verdicts = ["met" if tables.is_acceptable(design) else "missed" for design in designs.values()]
    rows = _format_rows(designs, names)
    return Table("", ("", *designs), [*rows, ("Requirements", *verdicts)] if last.sizes["requirement"] else rows)


def tabulate_differences(designs: Mapping[str, xr.Dataset]) -> list[Table]:
    """Tabulate the main outputs of any designs, and then the inputs in which they differ."""
    shown: list[str] = []
    inputs: list[str] = []
    for design in designs.values():
        shown += [name for name in read_list(design, "goal_outputs") if name in design]
        inputs += read_list(design, "inputs")
    for design in designs.values():
        shown += [row[0] for row in outputs.tabulate_outputs(design).rows]
    verdicts = ("Requirements", *map(tables.describe_compliance, designs.values()))
    differing = [row for row in _format_rows(designs, inputs) if len(set(row[1:])) > 1]
    header = ("", *designs)
    return [
        Table("Inputs that differ", header, differing),
        Table("Results", header, [verdicts, *_format_rows(designs, shown)]),
    ]
