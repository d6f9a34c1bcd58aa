"""A slice as shapes for the page's own template. A report has up to 28, too many to wait for matplotlib."""

import base64
import io
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from contourpy import contour_generator
from matplotlib.colors import to_rgba
from matplotlib.image import imsave

from jaxfilt.common.results import FEASIBLE, INVALID
from jaxfilt.report.figures import canvas, shading
from jaxfilt.report.figures.canvas import Readout
from jaxfilt.report.figures.sides import Side, linear_locator
from jaxfilt.report.values import label

# In points, from the upper left corner.
WIDTH, HEIGHT = 72 * canvas.WIDTH, 72 * shading.HEIGHT
LEFT, RIGHT, BOTTOM, LEGEND_ROW = 47, WIDTH - 68, HEIGHT - 35, 12
PIXELS = 300
DASHES = {"-": (), "--": (3.7, 1.6), "-.": (6.4, 1.6, 1, 1.6), ":": (1, 1.65)}  # in widths of the line


class Scale(NamedTuple):
    """The values at an axis's two ends, and where those lie."""

    ends: np.ndarray
    places: tuple[float, float]
    is_log: bool

    def __call__(self, values: Any) -> np.ndarray:
        (low, high), own = (np.log(each) if self.is_log else np.asarray(each) for each in (self.ends, values))
        return self.places[0] + (own - low) / (high - low) * (self.places[1] - self.places[0])

    @property
    def ticks(self) -> list[tuple[float, str]]:
        locator = canvas.log_locator(self.ends) if self.is_log else linear_locator()
        values, (first, last) = np.array(locator.tick_values(*self.ends)), sorted(self.places)
        marks = zip(self(values).round(4).tolist(), map(canvas.PLAIN, values + 0.0), strict=True)
        return [
            (place, text) for place, text in marks if abs(place - np.clip(place, first, last)) < 5e-4 * (last - first)
        ]


def of_slice(
    cut: dict[str, xr.DataArray], around: xr.Dataset, design: xr.Dataset | None
) -> tuple[dict[str, Any], Readout]:
    """There is room for a legend of every requirement, so that a map stays put when another pair is picked."""
    status, margins, objective = cut["status"], shading.margins_of(cut, around), around.attrs["objective"]
    names = [*around["requirement"].values.tolist(), "no answer"]
    columns = canvas.across(names)
    top = 7 + LEGEND_ROW * -(-min(len(names), canvas.MOST_IN_A_LEGEND) // columns)
    across, up = (Side(status[name]) for name in status.dims)
    x, y = Scale(across.bounds, (LEFT, RIGHT), across.is_log), Scale(up.bounds, (BOTTOM, top), up.is_log)
    shades = shading.shades_of(cut[objective], status.values == FEASIBLE, around.attrs["sense"])
    limits, invalid = [*shading.limits_of(margins)], status.values == INVALID
    colours = np.where(invalid[..., None], to_rgba(shading.NO_ANSWER), shades.colours(shades.norm(shades.values)))
    keys = [(each.label, each.colour, _dashes(each)) for each in limits if each.label]
    star = x(across.place(design)), y(up.place(design))
    plan = {
        "size": (WIDTH, HEIGHT),
        "frame": (LEFT, top, RIGHT, BOTTOM),
        "axes": [(label(canvas.short(side.name), side.values), scale.ticks) for side, scale in ((across, x), (up, y))],
        "picture": _picture(colours[_cells(across, x)][:, _cells(up, y)].swapaxes(0, 1)),
        "limits": [_outlines(each, x(across.middles), y(up.middles)) for each in limits],
        "keys": [(canvas.short(name), *rest) for name, *rest in keys]
        + [("no answer", shading.NO_ANSWER, None)] * bool(invalid.any()),
        "columns": columns,
        "bar": len(shades.finite) and _bar(shades, top, label(canvas.short(objective), cut[objective])),
        "star": None if np.isnan(star).any() else np.round(star, 2).tolist(),
    }
    readout = shading.readout_of(across, up, shading.fields_of(cut, margins))
    return plan, readout._replace(x=x(across.edges) / WIDTH, y=1 - y(up.edges) / HEIGHT)


def _cells(side: Side, scale: Scale) -> np.ndarray:
    """The cell under each pixel along an axis."""
    first, last = scale.places
    return np.searchsorted((scale(side.edges[1:-1]) - first) / (last - first), (np.arange(PIXELS) + 0.5) / PIXELS)


def _picture(colours: np.ndarray) -> str:
    """From rows that start at the bottom."""
    imsave(file := io.BytesIO(), np.ascontiguousarray(colours[::-1]), format="png", pil_kwargs={"compress_level": 3})
    return base64.b64encode(file.getvalue()).decode()


def _bar(shades: shading.Shades, top: float, name: str) -> dict[str, Any]:
    scale = Scale(np.array([shades.norm.vmin, shades.norm.vmax]), (BOTTOM, top), shades.is_log)
    return {
        "picture": _picture(shades.colours(np.arange(shades.colours.N)[:, None])),
        "ticks": scale.ticks,
        "name": name,
    }


def _dashes(limit: shading.Limit) -> str | None:
    if limit.dashes is None:
        return None
    lengths = DASHES[limit.dashes] if isinstance(limit.dashes, str) else limit.dashes[1]
    return " ".join(f"{1.5 * length:g}" for length in lengths) or "none"


def _outlines(limit: shading.Limit, x: np.ndarray, y: np.ndarray) -> dict[str, Any]:
    contours: Any = contour_generator(x, y, limit.room.T, line_type="Separate", fill_type="OuterOffset")
    areas = zip(*contours.filled(-10, 0), strict=True) if limit.is_greyed else ()
    grey = _path([ring for points, starts in areas for ring in np.split(points, starts[1:-1])])
    return {
        "grey": grey,
        "line": limit.dashes and _path(contours.lines(0)),
        "colour": limit.colour,
        "dashes": _dashes(limit),
    }


def _path(lines: Sequence[np.ndarray]) -> str:
    return "".join("M" + " ".join(f"{x:.1f},{y:.1f}" for x, y in line.tolist()) for line in lines)
