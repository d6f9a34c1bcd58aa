"""Short tables and sentences about one design, which both the terminal and the report show."""

import json
import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np
import xarray as xr

from jaxfilt.common import units
from jaxfilt.common.errors import InputError
from jaxfilt.common.names import flat_name
from jaxfilt.common.variables import compute_relative_change, number_text
from jaxfilt.report import prices
from jaxfilt.report.values import (
    Table,
    choose_display,
    find_compared_values,
    format_column,
    format_output,
    format_uncertain,
    format_value,
    format_values,
    get_meaning,
    match_units,
    read_list,
    read_sentences,
)

ON_THE_LIMIT = 1e-6  # a requirement that is met with a relative margin below this is shown as "on the limit"
NO_LOSS = 1e-4  # a pressure loss below this fraction of the clean filter's total is left out of the table of losses
ROUND_OFF = 1e-10  # a limit that is this much too strict, relative to its size, still counts as met
MOST_ROUNDINGS = 30
MAX_OPTIMA_SHOWN, MAX_ACROSS, MAX_ROWS = 5, 6, 4000


def tabulate_values(dataset: xr.Dataset, title: str, names: Sequence[str], prefix: str = "") -> Table:
    """Tabulate the named inputs or outputs of one design, whose variables' names may start with `prefix`."""
    arrays = {name: dataset[prefix + name] for name in names}
    rows = [(name, format_values(array), get_meaning(array.rename(name))) for name, array in arrays.items()]
    return Table(title, ("name", "value", "meaning"), [*rows])


def tabulate_inputs(design: xr.Dataset) -> list[Table]:
    """Tabulate a design's inputs, in two tables.

    If the filter has only a few stages, the stages' inputs go in the second table, with a column for each stage.
    """
    stages = design["stage"].values.tolist() if 0 < design.sizes.get("stage", 0) <= MAX_ACROSS else []
    other_names = []
    cells_by_row: dict[str, dict[str, str]] = {}
    for name in read_list(design, "inputs"):
        # The meaning of a stage's input reads "<stage>: <description>".
        stage, _, description = get_meaning(design[name]).partition(": ")
        if stage in stages and (key := name.removeprefix(flat_name(stage, ""))) != name:
            row_label = key if key == description else f"{key}\n{description}"
            cells_by_row.setdefault(row_label, {})[stage] = format_values(design[name])
        else:
            other_names.append(name)
    rows: list[tuple[str, ...]] = []
    for row_label, cells in cells_by_row.items():
        rows.append((row_label, *(cells.get(stage, "") for stage in stages)))
    return [
        tabulate_values(design, "Inputs", other_names[:MAX_ROWS]),
        Table("Each stage's inputs", ("", *stages), rows),
    ]


def tabulate_choices(design: xr.Dataset) -> Table:
    """Tabulate an optimum's factors, each with the range or the options that it was chosen from."""
    rows = [(name, format_value(design[name]), span) for name, span in json.loads(design.attrs["spans"]).items()]
    return Table("What was chosen", ("factor", "value", "chosen from"), [*rows])


def write_headline(design: xr.Dataset) -> str:
    """Sum up a design in a sentence or two: its objective, and whether it meets the requirements."""
    count = design.sizes["requirement"]
    if design.attrs["kind"] != "optimum":
        verdict = f" It {describe_compliance(design)}." if count else ""
        return f"This is one design, as it was described and not optimised.{verdict}"
    if not design.attrs["feasible"]:
        return "No design meets every requirement. This one violates them least."
    objective, best = design.attrs["objective"], "smallest" if design.attrs["sense"] == "minimize" else "largest"
    ending = ", with every requirement met" if count else ""
    return f"The {best} {objective} is {format_value(design[objective])}{ending}."


def describe_compliance(design: xr.Dataset) -> str:
    """Say, as in "misses 1 of 3 requirements", whether a design meets its requirements."""
    count = design.sizes["requirement"]
    if missed := count - int(design["requirement_met"].sum()):
        return f"misses {missed} of {count} requirements" if count > 1 else "misses its requirement"
    if _lacks_yield(design):
        reached, asked = design["tolerance_yield"].item(), design["tolerance_yield"].attrs["min_yield"]
        per_cent = math.floor(1e4 * reached) / 100  # rounded down, so that it can't read as the limit itself
        return f"meets every requirement, but its yield of {per_cent:g} % is below {100 * asked:g} %"
    return "meets every requirement" if count else "has no requirement to meet"


def _lacks_yield(design: xr.Dataset) -> bool:
    """Tell whether a design's yield under its tolerances is below the least that the goal asks for."""
    return "tolerance_yield" in design and design["tolerance_yield"].item() < design["tolerance_yield"].attrs.get(
        "min_yield", 0
    )


def is_acceptable(design: xr.Dataset) -> bool:
    """Tell whether a simulated design or an optimum meets every requirement, and reaches any least yield."""
    return bool(design.attrs.get("feasible", design["requirement_met"].all() and not _lacks_yield(design)))


def tabulate_requirements(design: xr.Dataset, priced: bool = False) -> Table:
    """Tabulate each requirement with the design's value, and how far that value is from the limit.

    If `priced` is true, add each requirement's shadow price: how much moving its limit would change the objective.
    """
    keys = ("requirement", "required_output", "requirement_margin", "requirement_met")
    rows: list[tuple[str, ...]] = []
    for text, output, margin, met in zip(*(design[key].values.tolist() for key in keys), strict=True):
        price_cells = [prices.describe_requirement_price(design, output, margin)] if priced else []
        sides = find_compared_values(design, output)
        value = " against ".join(map(format_value, sides)) if sides else format_like_requirement(text, design, output)
        rows.append((text, value, _format_margin(margin, met), *price_cells, "met" if met else "MISSED"))
    return Table("Requirements", ("requirement", "value", "margin", *(["price"] if priced else []), ""), rows)


def format_like_requirement(requirement: str, design: xr.Dataset, output: str) -> str:
    """Format a design's output in the form and the unit in which a requirement on it was written."""
    if "read_as" in design[output].attrs:
        return format_output(design, output)
    return _format_in_limit_unit(requirement, design[output])


def _format_in_limit_unit(requirement: str, value: xr.DataArray) -> str:
    """Format a value in the unit in which a requirement's limit was written."""
    limit, display = requirement.rpartition("=")[2], choose_display(value)
    typed_unit = units.parts(limit)[1]
    if typed_unit and "uncertainty_factor" in value.attrs and units.is_multiple(typed_unit, display.unit):
        display = replace(display, shown=typed_unit)
    if with_range := format_uncertain(value, display):
        return with_range
    if value.item() > choose_display(value).ceiling:
        return format_value(value)
    return units.format_in_typed_unit(limit, value.item(), choose_display(value)) or format_value(value)


def _format_margin(margin: float, met: bool) -> str:
    """Format a requirement's relative margin as a signed percentage, or as "on the limit"."""
    if met and abs(margin) <= ON_THE_LIMIT:
        return "on the limit"
    return f"{'+' if margin > 0 else ''}{number_text(100 * margin, 3)} %"


def measure_recheck_changes(design: xr.Dataset, recheck: xr.Dataset) -> tuple[float, float]:
    """Return how far a more detailed model's life and efficiency differ from those that the optimiser found.

    `recheck` holds the detailed model's results. The first number is the relative change in life. The second is the
    detailed model's efficiency minus the optimiser's.
    """
    efficiency = recheck["recheck_efficiency"].item() - design["efficiency"].item() if "efficiency" in design else 0.0
    return compute_relative_change(design["life"].item(), recheck["recheck_life"].item()), efficiency


def tabulate_recheck(design: xr.Dataset, surroundings: xr.Dataset) -> Table:
    """Tabulate an optimum's main outputs beside the values that slower, more detailed models give for that design."""
    names = dict.fromkeys([*read_list(design, "goal_outputs"), "life", "efficiency"])
    surroundings = match_units(surroundings, design)
    rows: list[tuple[str, ...]] = []
    for name in names:
        if f"recheck_{name}" not in surroundings or name not in design:
            continue
        before, after = design[name].item(), surroundings[f"recheck_{name}"]
        # Show no percentage change for a measure of removal, such as efficiency or beta, which is recognised by its
        # finite `ceiling`. The design's value is for the clean filter, and the recheck's is for the end of its life.
        is_rechecked_when_spent = choose_display(design[name]).ceiling < math.inf
        cells = format_column(after)
        if not is_rechecked_when_spent:
            changes = (round(100 * compute_relative_change(before, value), 1) + 0.0 for value in after.values.tolist())
            cells = [f"{cell} ({change:+.1f} %)" for cell, change in zip(cells, changes, strict=True)]
        label = f"{name}, clean and when spent" if is_rechecked_when_spent else name
        rows.append((label, *format_column(design[name].expand_dims("one")), *cells))
    models = surroundings["recheck"].values.tolist() if rows else []
    return Table("Recheck with more physics", ("output", "as found", *models), rows)


def list_recheck_warnings(surroundings: xr.Dataset | None) -> list[str]:
    """List the warnings from the analyses around an optimum, such as that a more detailed model disagrees with it."""
    return [f"Warning: {text}" for text in read_sentences(surroundings)] if surroundings else []


def tabulate_losses(design: xr.Dataset) -> Table:
    """Tabulate how much each part of the clean filter adds to its pressure drop.

    The table is empty unless at least two parts contribute.
    """
    if "clean_loss" not in design:
        return Table("", (), [])
    parts = design["clean_loss"].assign_attrs(design["pressure_drop"].attrs)
    shares = parts.values / parts.values.sum() if parts.values.sum() > 0 else np.zeros(parts.size)
    display = choose_display(design["pressure_drop"])
    rows: list[tuple[str, ...]] = []
    for location, loss, share in zip(design["loss"].values.tolist(), parts.values.tolist(), shares, strict=True):
        if share > NO_LOSS:
            rows.append((location, display.text(loss, 3), f"{100 * share:.0f} %"))
    return Table("Where the clean pressure drop is lost", ("in", "drop", "share"), rows if len(rows) > 1 else [])


def tabulate_housings(design: xr.Dataset) -> Table:
    """Tabulate the pressure drop, life and dirt held for each of several housings in series.

    The housing that plugs first is marked. A stage counts as a housing if it has its own `end_pressure`, at which it is
    replaced, and so its own life. If no stage has both, the table is empty.
    """
    stages = design["stage"].values.tolist() if "stage" in design.dims else []
    keys = ("pressure_drop", "life", "dirt_capacity")
    if not any(flat_name(stage, "end_pressure") in design and flat_name(stage, "life") in design for stage in stages):
        return Table("", (), [])
    first = min(stages, key=lambda stage: design[flat_name(stage, "life")].item())
    rows: list[tuple[str, ...]] = []
    for stage in stages:
        is_first = stage == first and math.isfinite(design[flat_name(stage, "life")].item())
        cells = [format_value(design[flat_name(stage, key)]) for key in keys]
        rows.append((stage, *cells, "plugs first" if is_first else ""))
    return Table("Housings", ("stage", "clean drop", "life", "dirt held by then", ""), rows)


def describe_yield(design: xr.Dataset) -> list[str]:
    """Say what share of filters meet all the requirements, and each one, when the inputs scatter within tolerances."""
    if "requirement_probability" not in design:
        return []
    overall, low, high = (f"{100 * design[f'tolerance_yield{end}'].item():.3f} %" for end in ("", "_low", "_high"))
    chances = zip(design["requirement"].values.tolist(), design["requirement_probability"].values.tolist(), strict=True)
    samples = design["tolerance_yield"].attrs["samples"]
    return [
        f"The yield under tolerances is {overall} ({low} to {high}, from {samples:,} fresh samples).",
        *(f"{text} holds in {100 * share:.3f} %." for text, share in chances if not math.isnan(share)),
    ]


def tabulate_stages(design: xr.Dataset) -> Table:
    """Tabulate how each stage clogs, such as "slight clogging", and its strongest particle capture mechanism.

    The table is empty if the model has no stages, or if the study describes no dirt.
    """
    keys = ("stage", "regime", "leading_mechanism") if "regime" in design else ()
    columns = [design[key].values.tolist() for key in keys]
    return Table("Stages", ("stage", "regime", "leading mechanism"), list(zip(*columns, strict=True)))


def tabulate_conflicts(design: xr.Dataset) -> Table:
    """Tabulate a smallest set of requirements that can't be met together.

    Each row gives the value to which that requirement's limit would have to move, if the others stayed as they are.
    """
    outputs = dict(zip(design["requirement"].values.tolist(), design["required_output"].values.tolist(), strict=True))
    rows: list[tuple[str, ...]] = []
    for text, limit in zip(design["conflict"].values.tolist(), design["attainable"].values.tolist(), strict=True):
        nearest = design[outputs.get(text, "tolerance_yield")].copy(data=np.array(limit))
        nearest.attrs.pop("uncertainty_factor", None)  # this is a limit to copy into the study, so drop its uncertainty
        if math.isnan(limit):
            rows.append((text, "not enough alone"))
        elif math.isinf(limit):
            rows.append((text, "no limit that any design meets"))
        elif "read_as" in nearest.attrs:
            rows.append((text, f"each code up by {math.ceil(math.log2(limit))}"))
        else:
            rows.append((text, _format_attainable(text, nearest)))
    title = "This can't be met within the factors' bounds" if len(rows) == 1 else "These can't be met together"
    return Table(title, ("requirement", "would have to move to"), rows)


def _format_attainable(requirement: str, limit: xr.DataArray) -> str:
    """Format the nearest limit that can be met, rounded to the side on which it still can be once it is typed in."""
    text = _format_in_limit_unit(requirement, limit)
    if "==" in requirement:
        return text
    easier = 1 if "<=" in requirement else -1  # the direction in which the limit is easier to meet
    with suppress(InputError):  # a text such as "above 10⁶" is no number
        for attempt in range(1, MOST_ROUNDINGS):
            typed = units.quantity("", text.replace(",", ""), choose_display(limit), bare_is_si=True)
            shortfall = easier * (limit.item() - typed)
            if shortfall <= ROUND_OFF * abs(typed):
                break
            text = _format_in_limit_unit(requirement, limit.copy(data=limit.values + easier * shortfall * 2**attempt))
    return text


def tabulate_optima(design: xr.Dataset) -> Table:
    """Tabulate the best few local optima, with the objective and the factors in which they differ.

    At most `MAX_ACROSS` of these quantities are shown. The table is empty if the optima don't differ.
    """
    best = match_units(design, design).isel(optimum=slice(MAX_OPTIMA_SHOWN))
    columns: dict[str, list[str]] = {}
    for name in (design.attrs["objective"], *read_list(design, "factors")):
        texts = format_column(best[f"optima_{name}"])
        if len(set(texts)) > 1 and len(columns) < MAX_ACROSS:
            columns[name] = texts
    columns["starts that reached it"] = [str(count) for count in best["starts"].values]
    rows = list(zip(*columns.values(), strict=True)) if len(columns) > 1 else []
    return Table("Distinct optima", tuple(columns), rows)


def describe_factors_at_bounds(design: xr.Dataset) -> list[str]:
    """Name the factors that sit at a bound of an infeasible design, since a wider range may make it feasible."""
    names = read_list(design, "at_bounds") if not design.attrs["feasible"] else []
    factors = ", ".join(f"{name} ({format_value(design[name])})" for name in names)
    return [f"These factors are at an end of their range, so a wider one may help: {factors}."] if names else []
