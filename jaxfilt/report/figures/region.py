"""The feasible region: pairs of factors coloured by the objective, and parallel coordinates."""

import json
from functools import partial
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import to_hex
from matplotlib.patches import Rectangle

from jaxfilt.report.figures import canvas, shading
from jaxfilt.report.figures.canvas import Panel
from jaxfilt.report.figures.plans import Scale
from jaxfilt.report.values import in_units_of, kind_of, label, listed

MOST_DESIGNS, MOST_FACTORS, MOST_NAMES = 1000, 12, 12
MARGIN, JITTER = 0.04, 0.25  # around a range, and of the gap between two listed values


class Axis(NamedTuple):
    """A factor or the objective, with all places from 0 to 1 along it."""

    name: str
    label: str
    places: np.ndarray
    ticks: list[tuple[float, str]]
    window: list[float] | None
    star: float | None
    texts: list[str]  # each design's value


def _axis(region: xr.Dataset, name: str, design: xr.Dataset | None) -> Axis:
    """Over what the region and the design span, and not over the factor's whole range, of which that may be a speck."""
    array, kind = region[name], kind_of(region[name])
    options = json.loads(array.attrs.get("options", "[]"))

    def numbers(values: Any) -> np.ndarray:
        return np.array([*map(options.index, values)], float) if options else kind.to_shown(values)

    values, own = numbers(array.values), numbers([design[name].item()] if design and name in design else [])
    is_factor = name in region["factor"] and not np.isnan(region.attrs["window_share"])
    window = np.array([region[f"window_{end}"].sel(factor=name).item() for end in ("low", "high")] if is_factor else [])
    window = window if options else kind.to_shown(window)
    levels = np.unique(values)
    gap = 1.0 if options else np.diff(levels).min() if 1 < len(levels) <= MOST_NAMES else 0.0
    spread, window = (
        values + gap * np.random.default_rng(len(name)).uniform(-JITTER, JITTER, len(values)),
        window + gap * np.array([-0.4, 0.4])[: len(window)],
    )
    seen = np.concatenate([spread, own, window])
    low, high = (end(seen[np.isfinite(seen)], initial=start) for end, start in ((np.min, 1e300), (np.max, -1e300)))
    low, high = (low, high) if low < high else (high - 0.1 * abs(high) - 1e-9, high + 0.1 * abs(high) + 1e-9)
    scale = Scale(np.array([low, high]), (MARGIN, 1 - MARGIN), array.attrs.get("scale") == "log" and low > 0)
    ticks = scale.ticks
    if options or gap:
        named = levels[canvas.thinned(len(levels), MOST_NAMES)]
        texts = [canvas.short(options[int(each)], 14) if options else f"{each:.4g}" for each in named]
        ticks = [*zip(scale(named).tolist(), texts, strict=True)]
    star = scale(own).clip(0, 1).item() if len(own) else None
    texts = [kind.text(each, 4) for each in array.values.tolist()]
    return Axis(
        name,
        label(canvas.short(name, 24), array),
        scale(spread).clip(0, 1),
        ticks,
        scale(window).tolist() or None,
        star,
        texts,
    )


def _drawn(region: xr.Dataset, design: xr.Dataset | None) -> tuple[list[Axis], list[str]]:
    """The axes, with the objective's last, and the designs' colours. The best designs are last, to lie on top."""
    region, objective = in_units_of(region.isel(design=slice(MOST_DESIGNS)), design), region.attrs["objective"]
    names = listed(region, "factors")[:MOST_FACTORS]
    if not objective:
        return [_axis(region, name, design) for name in names], [canvas.BLUE] * region.sizes["design"]
    region = region.sortby(objective, ascending=region.attrs["sense"] == "maximize")
    ranks = np.linspace(0, len(shading.BLUES) - 1, region.sizes["design"]).astype(int)
    colours = [*map(to_hex, shading.BLUES)]
    return [_axis(region, name, design) for name in dict.fromkeys([*names, objective])], [colours[at] for at in ranks]


def _pairs(region: xr.Dataset, axes: list[Axis]) -> list[tuple[int, int]]:
    """Of the factors, the most closely tied first. A lone factor goes with the objective."""
    count = max(min(len(listed(region, "factors")), MOST_FACTORS), min(len(axes), 2))
    with np.errstate(all="ignore"):
        ties = (
            np.nan_to_num(np.abs(np.atleast_2d(np.corrcoef([each.places for each in axes]))))
            if axes[0].places.size > 1
            else np.zeros((len(axes),) * 2)
        )
    return sorted(combinations(range(count), 2), key=lambda pair: -ties[pair])


def for_page(region: xr.Dataset, design: xr.Dataset | None) -> dict[str, Any]:
    """What the page's script draws."""
    axes, colours = _drawn(region, design)
    plain = [each._asdict() | {"places": each.places.round(4).tolist()} for each in axes]
    return {"axes": plain, "colours": colours, "pairs": _pairs(region, axes)}


def panels(region: xr.Dataset, design: xr.Dataset | None) -> dict[tuple[str, ...], Panel]:
    """One for each pair of factors, and the parallel coordinates under no names."""
    if not region.sizes["design"]:
        return {}
    axes, colours = _drawn(region, design)
    pairs = ((axes[one], axes[other]) for one, other in _pairs(region, axes))
    found: dict[tuple[str, ...], Panel] = {
        (x.name, y.name): Panel(f"{x.name} × {y.name}", partial(_scatter, x, y, colours), shading.HEIGHT)
        for x, y in pairs
    }
    return found | {(): Panel("parallel coordinates", partial(_parallel, axes, colours), shading.HEIGHT)}


def _scatter(x: Axis, y: Axis, colours: list[str], axes: Axes) -> None:
    axes.scatter(x.places, y.places, 9, colours, linewidths=0)
    if x.window and y.window:
        corner, sides = (x.window[0], y.window[0]), (x.window[1] - x.window[0], y.window[1] - y.window[0])
        axes.add_patch(Rectangle(corner, *sides, fill=False, color=canvas.INK, label="design window"))
    if x.star is not None and y.star is not None:
        axes.plot(x.star, y.star, clip_on=False, **canvas.STAR)
    for axis, own in ((axes.xaxis, x), (axes.yaxis, y)):
        axis.set_ticks([place for place, _ in own.ticks], [text for _, text in own.ticks])
    axes.set(xlim=(0, 1), ylim=(0, 1), xlabel=x.label, ylabel=y.label)
    canvas.legend(axes)


def _parallel(sides: list[Axis], colours: list[str], axes: Axes) -> None:
    lines = np.stack(np.broadcast_arrays(np.arange(len(sides)), np.transpose([each.places for each in sides])), axis=2)
    axes.add_collection(LineCollection([*lines], colors=colours, linewidths=0.4, alpha=0.5))
    for at, each in enumerate(sides):
        axes.axvline(at, color=canvas.GREY, linewidth=0.8)
        axes.plot([at, at] if each.window else [], each.window or [], color=canvas.INK, linewidth=3)
        for place, text in each.ticks[:: max(len(each.ticks) - 1, 1)]:
            axes.text(at, place, f" {text}", fontsize=7, va="center")
    axes.set_xticks(range(len(sides)), [each.label for each in sides], rotation=45, ha="right")
    axes.set(ylim=(0, 1), yticks=[])
    axes.spines["left"].set_visible(False)
