"""Sensitivities as bars."""

from functools import partial

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from jaxfilt.report import summaries
from jaxfilt.report.figures import canvas
from jaxfilt.report.figures.canvas import Panel

MOST_OUTPUTS, MOST_FACTORS = 6, 12
SOBOL_BARS = (("first", "alone", -0.19, canvas.SKY), ("total", "in all", 0.19, canvas.BLUE))
TABLE_BARS = (("first", "variance", -0.19, canvas.SKY), ("pawn", "PAWN", 0.19, canvas.BLUE))
WHISKERS = {"linewidth": 0.8, "capsize": 1.8, "capthick": 0.8}
AXES = {
    "sobol": "share of the variance (%)",
    "morris": "mean size of an effect, μ* (SI)",
    "derivatives": "bound on the share of the variance",
    "given-data": "index, from 0 to 1",
    "elasticities": "change for 1 % more (%)",
}


def panels(indices: xr.Dataset) -> list[Panel]:
    """One for each of the goal's outputs that has measures. All list the same factors, the weightiest first."""
    key, _ = summaries.LEADING_MEASURES[indices.attrs["method"]]
    outputs = summaries.shown_outputs(indices)[:MOST_OUTPUTS]
    if not outputs:
        return []
    indices = summaries.leading(indices)
    sizes = abs(indices[key].sel(output=outputs)).fillna(0)
    weights = (sizes / sizes.max("factor").where(lambda largest: largest > 0)).sum("output").values
    leading = indices.isel(factor=np.argsort(-weights, kind="stable")[:MOST_FACTORS])
    height = 1.0 + 0.24 * leading.sizes["factor"]
    found = [Panel(f"sensitivity of {name}", partial(_bars, leading.sel(output=name), key), height) for name in outputs]
    verdicts = (
        (name, leading.isel(output=0).assign_coords(output=name)) for name in summaries.VERDICTS if name in leading
    )
    return found + [Panel(f"what decides {name}", partial(_bars, own, name), height) for name, own in verdicts]


def _bars(indices: xr.Dataset, key: str, axes: Axes) -> None:
    places = np.arange(indices.sizes["factor"])
    if indices.attrs["method"] == "sobol":
        for kind, name, shift, colour in SOBOL_BARS:
            value, low, high = (100 * indices[kind + end].values for end in ("", "_low", "_high"))
            reach = np.maximum([value - low, high - value], 0)
            axes.barh(places + shift, value, 0.38, xerr=reach, color=colour, label=name, error_kw=WHISKERS)
        axes.set_xlim(0, 104)
        axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=2, handlelength=1, columnspacing=0.8)
    elif key == "first":
        for kind, name, shift, colour in TABLE_BARS:
            axes.barh(places + shift, indices[kind].values, 0.38, color=colour, label=name)
        axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=2, handlelength=1, columnspacing=0.8)
    else:
        axes.barh(places, np.nan_to_num(indices[key].values, posinf=0, neginf=0), 0.6, color=canvas.BLUE)
        axes.axvline(0, color=canvas.INK, linewidth=0.8)
    axes.set_yticks(places, [canvas.short(name, 24) for name in indices["factor"].values.tolist()])
    axes.set(ylim=(len(places) - 0.5, -0.5), xlabel=AXES[indices.attrs["method"]])
    axes.set_title(canvas.short(indices["output"].item(), 20), fontweight="bold", fontsize=8.5)
