"""Panels, their shared style, and the two ways to draw them."""

import io
import re
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

import matplotlib
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.backends.backend_svg import FigureCanvasSVG
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, Locator, LogLocator, MaxNLocator, NullLocator

from jaxfilt.common.variables import rounded
from jaxfilt.report.values import kind_of

# Okabe and Ito's colours, which the colour-blind can tell apart. Lines differ in their dashes too.
BLUE, VERMILION, GREEN, PURPLE, ORANGE, SKY = "#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9"
INK, GREY, PALE = "#1A1A1A", "#767676", "#ECECEC"
COLOURS = BLUE, VERMILION, GREEN, PURPLE, ORANGE, SKY, INK
DASHES = "-", "--", "-.", ":", (0, (6, 1, 1, 1, 1, 1))
STAR: dict[str, Any] = {"marker": "*", "ms": 16, "color": VERMILION, "mec": "white", "ls": "", "zorder": 9}
STYLE = {
    "text.parse_math": False,  # a name with a $ in it stays as it is
    "text.usetex": False,
    "svg.fonttype": "none",
    "svg.image_inline": True,
    "savefig.bbox": None,
    "font.family": "DejaVu Sans",
    "font.size": 9,
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-4, 7),
    "legend.frameon": False,
    "legend.fontsize": 8.5,
    "legend.borderpad": 0,
    "legend.borderaxespad": 0.3,
    "legend.columnspacing": 1.2,
    "legend.handlelength": 1.8,
    "legend.labelspacing": 0.3,
    "hatch.linewidth": 0.4,
}
WIDTH = 4.4  # inches: a phone shows one panel across, and a page two
PLAIN = FuncFormatter(lambda value, _: f"{value:,.6g}")
LOG_STEPS = {9: (1, 1.5, 2, 3, 5, 7), 300: (1, 2, 5), np.inf: (1,)}  # by the ratio of an axis's ends
MOST_IN_A_LEGEND = 9


class Readout(NamedTuple):
    """What hovering shows: for each cell between these edges, the `fields`, which broadcast over (x, y).

    Without edges along y, a cell is the whole height. A field has numbers in SI, or text.
    """

    x: np.ndarray
    y: np.ndarray | None
    fields: Mapping[str, xr.DataArray]


class Panel(NamedTuple):
    """One pair of axes. `name` says what it shows, and `height` is in inches.

    Where panels are many, a `plan` gives the page their shapes and readout without the time that matplotlib takes.
    """

    name: str
    draw: Callable[[Axes], Readout | None]
    height: float = 3.1
    plan: Callable[[], tuple[dict[str, Any], Readout]] | None = None


class NotebookFigure(Figure):
    """A notebook displays this even if pyplot was never imported."""

    def _repr_png_(self) -> bytes:
        file = io.BytesIO()
        with styled():
            self.savefig(file, format="png", dpi=110)
        return file.getvalue()


@contextmanager
def styled(salt: str = "jaxfilt") -> Iterator[None]:
    """The style that figures are made and saved in. `salt` keeps one SVG's names apart from another's."""
    with matplotlib.rc_context(STYLE | {"svg.hashsalt": salt}), warnings.catch_warnings():  # type: ignore[arg-type]
        warnings.filterwarnings("ignore", "Glyph .* missing")  # a browser has more fonts
        warnings.filterwarnings("ignore", "constrained_layout not applied")  # under very long names
        yield


def as_figure(panels: Sequence[Panel]) -> Figure:
    """The panels in a grid, two across."""
    columns = min(len(panels), 2)
    heights = [max(each.height for each in panels[at : at + columns]) for at in range(0, len(panels), columns)]
    with styled():
        figure = NotebookFigure(figsize=(WIDTH * columns, sum(heights)), layout="constrained")
        grid = figure.add_gridspec(len(heights), columns, height_ratios=heights)
        for at, panel in enumerate(panels):
            panel.draw(figure.add_subplot(grid[divmod(at, columns)]))
    return figure


def as_svg(panel: Panel, salt: str) -> tuple[str, dict[str, Any] | None]:
    """A panel as an SVG element, in which all text is escaped, and its readout as the page's script takes it."""
    file = io.StringIO()
    with styled(salt):
        figure = Figure(figsize=(WIDTH, panel.height), dpi=110, layout="constrained")
        readout = panel.draw(axes := figure.add_subplot())
        # `savefig` would draw it all twice.
        FigureCanvasSVG(figure).print_svg(file, metadata=dict.fromkeys(("Date", "Creator", "Format", "Type")))
    svg = file.getvalue()
    svg = re.sub(r'<g id="[^"]*"', "<g", svg[svg.index("<svg") :])  # these would repeat within a page
    svg = re.sub(r'<svg [^>]*(viewBox="[^"]*")[^>]*>', r'<svg \1 aria-hidden="true">', svg, count=1)
    return re.sub(r">\s+<", "><", svg), readout and packed(_on_drawing(readout, axes))


def _on_drawing(readout: Readout, axes: Axes) -> Readout:
    to_drawing = axes.transData + axes.figure.transFigure.inverted()
    (left, _), (bottom, top) = axes.get_xlim(), axes.get_ylim()
    y = (bottom, top) if readout.y is None else readout.y
    return readout._replace(
        x=to_drawing.transform([(each, bottom) for each in readout.x])[:, 0],
        y=to_drawing.transform([(left, each) for each in y])[:, 1],
    )


def packed(readout: Readout) -> dict[str, Any]:
    """For the page's script, where the edges are shares of the drawing, from its lower left corner."""
    x, y = (np.round(np.asarray(edges), 4).tolist() for edges in readout[:2])
    return {"x": x, "y": y, "fields": [_field(name, values) for name, values in readout.fields.items()]}


def _field(name: str, array: xr.DataArray) -> dict[str, Any]:
    table = array.values.reshape(len(array), -1)
    if array.dtype.kind in "UO":
        words = {word: at for at, word in enumerate(dict.fromkeys(table.ravel().tolist()))}
        return {"name": name, "words": [*map(str, words)], "rows": [[words[x] for x in row] for row in table.tolist()]}
    kind = kind_of(array)
    return {"name": name, "unit": kind.shown, "rows": _brief(kind.to_shown(table)).tolist()}


def _brief(numbers: np.ndarray) -> np.ndarray:
    """To five digits, and as JSON can hold them."""
    finite = np.where(np.isfinite(numbers), numbers, 0)
    brief = rounded(finite, np.abs(finite) + (finite == 0), 5).astype(object)
    for mask, word in ((np.isnan(numbers), None), (numbers == np.inf, "∞"), (numbers == -np.inf, "-∞")):
        brief[mask] = word
    return brief


def line_style(number: int) -> dict[str, Any]:
    """The colour and dashes of the n-th line."""
    return {"color": COLOURS[number % len(COLOURS)], "linestyle": DASHES[number % len(DASHES)]}


def legend(axes: Axes) -> None:
    """Above the axes, where it hides nothing. Too many names would hide the figure, and are left out."""
    handles, names = axes.get_legend_handles_labels()
    if 0 < len(names) <= MOST_IN_A_LEGEND:
        axes.legend(handles, [*map(short, names)], loc="lower left", bbox_to_anchor=(0, 1), ncols=across(names))


def across(names: Sequence[str]) -> int:
    """How many of a legend's names fit side by side."""
    return int(np.clip(66 // (9 + max(map(len, names))), 1, 4))


def short(text: str, most: int = 40) -> str:
    """A name, cut to what a figure has room for."""
    return text if len(text) <= most else f"{text[: most - 1]}…"


def logarithmic(axis: Axis, values: np.ndarray) -> None:
    """Give a logarithmic axis plain numbers, and enough of them."""
    axis.set_major_locator(log_locator(values))
    axis.set_major_formatter(PLAIN)
    axis.set_minor_locator(NullLocator())


def log_locator(values: np.ndarray) -> Locator:
    """Where the ticks go on a logarithmic axis over these values."""
    ratio = values.max() / values.min()
    if ratio < 3:
        return MaxNLocator(5, steps=(1, 2, 5, 10))
    return LogLocator(subs=next(each for most, each in LOG_STEPS.items() if ratio <= most), numticks=9)


def edges_around(middles: np.ndarray, log: bool = False) -> np.ndarray:
    """The edges of cells that lie halfway between these points."""
    along = np.log(middles) if log else np.asarray(middles, float)
    around = np.pad(along, 1, "reflect", reflect_type="odd") if len(along) > 1 else along + np.array([-1, 0, 1])
    edges = (around[1:] + around[:-1]) / 2
    return np.exp(edges) if log else edges


def thinned(count: int, most: int) -> np.ndarray:
    """Up to `most` of `count` indices, evenly spread, with both ends."""
    return np.unique(np.linspace(0, count - 1, min(count, most)).round().astype(int))
