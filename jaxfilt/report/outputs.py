"""Tables of a design's outputs, and the choice of which outputs they show."""

import json
from collections.abc import Collection

import numpy as np
import xarray as xr

from jaxfilt.report import tables
from jaxfilt.report.values import Table, choose_display, format_uncertain, format_values, get_meaning, read_list

# Maps each beta-ratio output to the efficiency output that a reader would compare it with.
BETAS = {"beta": "efficiency", "final_beta": "final_efficiency", "mean_beta": "final_efficiency"}
REMOVALS = ("efficiency", "cumulative_efficiency", "beta", "log_reduction")  # ways to state what a filter removes
KEY_OUTPUTS = 4  # how many outputs sum up a design
UNCHANGED = 0.01  # an output counts as the same in another operating case if it differs by less than this fraction
AT_ODDS = 10  # a beta ratio seems to contradict an efficiency if it is over this many times 1 / (1 - efficiency)


def tabulate_outputs(design: xr.Dataset) -> Table:
    """Tabulate a design's main outputs, and any others that its objective or requirements use."""
    case_outputs = {f"{case}_{name}" for case, _ in read_list(design, "cases") for name in read_list(design, "outputs")}
    names = [
        name
        for name in read_list(design, "outputs")
        if name not in case_outputs and "read_as" not in design[name].attrs
    ]
    return tables.tabulate_values(design, "Outputs", _select_shown(design, names, ""))


def tabulate_key_outputs(design: xr.Dataset) -> Table:
    """Tabulate the few outputs that sum up a design: its objective, life, pressure drop and removal, if it has them."""
    shown = [row[0] for row in tabulate_outputs(design).rows]
    in_goal = read_list(design, "goal_outputs")
    removal = [name for name in REMOVALS if name in in_goal] or [name for name in REMOVALS if name in shown]
    usual = [name for name in ("life", "pressure_drop", *removal[:1], "dirt_capacity") if name in shown]
    names = [
        name
        for name in dict.fromkeys([design.attrs["objective"], *usual, *shown])
        if name in design and not design[name].ndim
    ]
    rows: list[tuple[str, ...]] = []
    for name in names[:KEY_OUTPUTS]:
        # An efficiency keeps its digits, as 99.95 % must not read as 100 %.
        digits = 4 if name in REMOVALS else 3
        value = format_uncertain(design[name]) or choose_display(design[name]).text(design[name].item(), digits)
        rows.append((name, value, get_meaning(design[name])))
    return Table("", ("name", "value", "meaning"), rows)


def tabulate_cases(design: xr.Dataset) -> Table:
    """Tabulate a design's outputs with a column for each case: another operating condition, such as a cold start.

    An output gets a row only if some case changes it by over 1 %, or if the objective or a requirement uses its value
    in some case.
    """
    changes_by_case, names = dict(read_list(design, "cases")), read_list(design, "outputs")
    plain_names = [name for name in names if "read_as" not in design[name].attrs]
    shown_by_case = {}
    for case in changes_by_case:
        available = [name for name in plain_names if f"{case}_{name}" in names]
        shown_by_case[case] = _select_shown(design, available, f"{case}_")
    rows: list[tuple[str, ...]] = []
    for name in names:
        arrays = {case: design[f"{case}_{name}"] for case, shown in shown_by_case.items() if name in shown}
        if not arrays:
            continue
        is_in_goal = any(f"{case}_{name}" in read_list(design, "goal_outputs") for case in changes_by_case)
        values = [array.values for array in arrays.values()]
        if is_in_goal or not np.allclose(values, design[name].values, rtol=UNCHANGED, atol=0):
            base_cell = format_values(design[name]) if _select_shown(design, [name], "") else ""
            cells = [format_values(arrays[case]) if case in arrays else "" for case in changes_by_case]
            rows.append((name, base_cell, *cells))
    base_heading = "overall" if "time_share" in "".join(changes_by_case.values()) else "as stated"
    case_headings = [f"{case}: {changes}" for case, changes in changes_by_case.items()]
    return Table("Cases", ("output", base_heading, *case_headings), rows)


def _select_shown(design: xr.Dataset, names: Collection[str], prefix: str) -> list[str]:
    """Select the outputs among `names` that are worth showing in a table.

    `prefix` starts the names of an operating case's outputs, as "cold_" does, and is "" for the normal conditions.
    Outputs that the objective or a requirement uses are always shown. Of the rest, those that the model lists as minor
    are hidden. If a beta ratio and an efficiency seem to contradict each other, one of the two is hidden.
    """
    in_goal = {name.removeprefix(prefix) for name in read_list(design, "goal_outputs") if name.startswith(prefix)}
    for name in read_list(design, "goal_outputs"):
        in_goal |= {part.removeprefix(prefix) for part in json.loads(design[name].attrs.get("read_as", "[]"))}
    hidden = {*read_list(design, "minor_outputs")}
    for beta, efficiency in BETAS.items():
        if _are_at_odds(design, prefix + beta, prefix + efficiency):
            hidden.add(efficiency if beta in in_goal and efficiency not in in_goal else beta)
    return [name for name in names if name in in_goal or name not in hidden]


def _are_at_odds(design: xr.Dataset, beta: str, efficiency: str) -> bool:
    """Tell whether the beta ratio named `beta` is far above 1 / (1 - efficiency), the value a reader would expect.

    This happens with coarse dirt. The efficiency counts only particles of the filter's rated size, but the beta ratio
    counts all larger ones too.
    """
    if beta not in design or efficiency not in design:
        return False
    ceiling = choose_display(design[beta]).ceiling
    if ceiling == float("inf"):
        return False
    return bool(min(design[beta].item(), ceiling) * (1 - design[efficiency].item()) > AT_ODDS)


def explain_betas(design: xr.Dataset) -> list[str]:
    """Return a sentence of explanation for each beta ratio and efficiency that seem to contradict each other.

    A pair is explained only if both of its outputs appear in the objective or the requirements.
    """
    in_goal = set(read_list(design, "goal_outputs"))
    case_prefixes = [f"{case}_" for case, _ in read_list(design, "cases")]
    explanations = []
    for prefix in ("", *case_prefixes):
        for beta_name, efficiency_name in BETAS.items():
            beta, efficiency = prefix + beta_name, prefix + efficiency_name
            if {beta, efficiency} <= in_goal and _are_at_odds(design, beta, efficiency):
                explanations.append(
                    f"{beta} counts all particles from the rating size up, and {efficiency} only those of that size."
                )
    return explanations


def explain_duties(design: xr.Dataset) -> list[str]:
    """Return a sentence on why the curves end before or after the life, if a case takes up a share of the time."""
    has_duties = any("time_share" in changes for _, changes in read_list(design, "cases"))
    if not has_duties or "life" not in design:
        return []
    return ["The life counts every case that has a share of the time. The curves are for the stated conditions alone."]
