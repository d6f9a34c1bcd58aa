"""What all figures share: panels, their style, their axes, and their rendering as a Figure or as SVG."""

import io
import re
import threading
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

from jaxfilt.common.variables import round_to_significant_digits
from jaxfilt.report.values import choose_display, format_label

# The colours are Okabe and Ito's, which colour-blind readers can tell apart. Lines also differ in their dashes.
BLUE, VERMILION, GREEN, PURPLE, ORANGE, SKY = "#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9"
INK, GREY, PALE = "#1A1A1A", "#767676", "#ECECEC"
COLOURS = BLUE, VERMILION, GREEN, PURPLE, ORANGE, SKY, INK
BLUES = matplotlib.colormaps["Blues"](np.linspace(0.25, 1, 128))  # the shades of an objective, from light to dark
DASHES = "-", "--", "-.", ":", (0, (6, 1, 1, 1, 1, 1))
STAR: dict[str, Any] = {"marker": "*", "ms": 16, "color": VERMILION, "mec": "white", "ls": "", "zorder": 9}
STYLE = {
    "text.parse_math": False,  # a user's name that contains a $ must not be read as mathematics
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
WIDTH = 4.4  # a panel's width in inches, chosen so that one fits across a phone and two fit across a page
MAP_HEIGHT = 3.7  # the height, in inches, of a panel that has a factor on each axis
PLAIN_NUMBERS = FuncFormatter(lambda value, _: f"{value:,.7g}")
# Each value lists where the ticks go within a decade of a logarithmic axis. An axis uses the first entry whose key is
# at least the ratio of the axis's high end to its low end.
LOG_STEPS = {9: (1, 1.5, 2, 3, 5, 7), 300: (1, 2, 5), np.inf: (1,)}
MAX_LEGEND_ENTRIES = 9
MAX_LISTED_TICKS = 12
_DRAWING = threading.RLock()  # matplotlib's settings are global, so only one thread at a time may draw


class Readout(NamedTuple):
    """The values that the HTML page shows when the pointer is over a panel.

    `x` and `y` are the edges of a grid of cells. If `y` is None, each cell spans the panel's height. Each of the
    `fields` holds numbers in SI, or text, and broadcasts over (x, y).
    """

    x: np.ndarray
    y: np.ndarray | None
    fields: Mapping[str, xr.DataArray]


class Panel(NamedTuple):
    """One pair of axes: a description of what it shows, the function that draws it, and its height in inches.

    `page_frame` fixes the axes' position on the HTML page, as (left, bottom, width, height) in fractions of the panel.
    Without it, the axes are fitted around their labels.
    """

    name: str
    draw: Callable[[Axes], Readout | None]
    height: float = 3.1
    page_frame: tuple[float, float, float, float] | None = None


class NotebookFigure(Figure):
    """A matplotlib Figure that a notebook displays even if pyplot was never imported."""

    def _repr_png_(self) -> bytes:
        file = io.BytesIO()
        with apply_style():
            self.savefig(file, format="png", dpi=110)
        return file.getvalue()


class Side:
    """A factor laid out along one axis of a panel, with one cell for each of its values.

    A factor that covers a continuous range uses its own linear or logarithmic scale. If the factor takes its values
    from a list, they are placed at the positions 0, 1, 2 and so on.
    """

    def __init__(self, values: xr.DataArray) -> None:
        self.values = values
        self.name = str(values.name)
        self.display = choose_display(values)
        self.is_listed = values.attrs.get("scale") == "listed" or values.dtype.kind in "UO"
        self.middles = np.arange(len(values), dtype=float) if self.is_listed else self.display.to_shown(values)
        self.is_log = values.attrs.get("scale") == "log" and self.middles.min() > 0
        self.edges = compute_cell_edges(self.middles, self.is_log)
        self.bounds = (self.edges if self.is_listed else self.middles)[[0, -1]]

    def set_up(self, axes: Axes, along: str) -> None:
        """Give the "x" or the "y" axis this factor's label, scale, ticks and limits."""
        axis = axes.xaxis if along == "x" else axes.yaxis
        axis.set_label_text(format_label(shorten(self.name), self.values))
        if self.is_listed:
            ticks = spread_indices(len(self.values), MAX_LISTED_TICKS)
            values = self.values.values[ticks].tolist()
            names = [value if isinstance(value, str) else f"{self.display.to_shown(value):g}" for value in values]
            short_names = [shorten(name, 18) for name in names]
            if along == "x" and len("".join(names)) > 30:
                axis.set_ticks(ticks, short_names, rotation=30, ha="right")
            else:
                axis.set_ticks(ticks, short_names)
        elif self.is_log:
            axes.set(**{f"{along}scale": "log"})
            set_log_ticks(axis, self.middles)
        else:
            axis.set_major_locator(make_linear_locator())
        axes.set(**{f"{along}lim": self.edges[[0, -1]]})

    def locate(self, design: xr.Dataset | None) -> float:
        """Return a design's position along this axis, or NaN if the design lacks the factor or is off the axis."""
        if design is None or self.name not in design:
            return np.nan
        value = design[self.name].item()
        if self.is_listed:
            options = self.values.values.tolist()
            return options.index(value) if value in options else np.nan
        position = float(self.display.to_shown(value))
        return position if self.edges[0] <= position <= self.edges[-1] else np.nan

    def make_contour_nodes(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the positions between which contours are interpolated, and the index of each position's cell."""
        cells = np.arange(len(self.values))
        if self.is_listed:
            # The factor takes only listed values, so nothing can be interpolated between them. A point just inside each
            # edge of a cell makes contours follow the cells' edges.
            return (self.middles[:, None] + [-0.499, 0.499]).ravel(), cells.repeat(2)
        return self.middles, cells


@contextmanager
def apply_style(salt: str = "jaxfilt") -> Iterator[None]:
    """Apply jaxfilt's matplotlib style while a figure is made or saved.

    SVGs that share a page need different values of `salt`, from which the ids of their elements are derived.
    """
    style: Any = STYLE | {"svg.hashsalt": salt}
    with _DRAWING, matplotlib.rc_context(style), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # a browser can show glyphs that matplotlib lacks
        warnings.filterwarnings("ignore", "constrained_layout not applied")  # very long names cause this warning
        yield


def as_figure(panels: Sequence[Panel]) -> Figure:
    """Draw panels in a matplotlib Figure, two to a row."""
    columns = min(len(panels), 2)
    row_heights = []
    for start in range(0, len(panels), columns):
        row_heights.append(max(panel.height for panel in panels[start : start + columns]))
    with apply_style():
        figure = NotebookFigure(figsize=(WIDTH * columns, sum(row_heights)), layout="constrained")
        grid = figure.add_gridspec(len(row_heights), columns, height_ratios=row_heights)
        for index, panel in enumerate(panels):
            panel.draw(figure.add_subplot(grid[divmod(index, columns)]))
    return figure


def as_svg(panel: Panel, salt: str) -> tuple[str, dict[str, object] | None]:
    """Draw a panel as an SVG element, and return it with the values to show when the pointer hovers over it.

    All text in the SVG is escaped. The hover values are JSON data, or None if the panel has none. `salt` keeps the ids
    of the SVG's elements distinct from those of other panels on the page.
    """
    file = io.StringIO()
    with apply_style(salt):
        figure = Figure(figsize=(WIDTH, panel.height), dpi=110, layout=None if panel.page_frame else "constrained")
        axes = figure.add_axes(panel.page_frame) if panel.page_frame else figure.add_subplot()
        readout = panel.draw(axes)
        # Print the SVG directly, because `savefig` would draw the figure twice.
        FigureCanvasSVG(figure).print_svg(file, metadata=dict.fromkeys(("Date", "Creator", "Format", "Type")))
    svg = file.getvalue()
    svg = svg[svg.index("<svg") :]
    svg = re.sub(r'<g id="[^"]*"', "<g", svg)  # drop the ids of SVG groups, as they would repeat within a page
    svg = re.sub(r'<svg [^>]*(viewBox="[^"]*")[^>]*>', r'<svg \1 aria-hidden="true">', svg, count=1)
    svg = re.sub(r">\s+<", "><", svg)
    return svg, _encode_readout(readout, axes) if readout else None


def _encode_readout(readout: Readout, axes: Axes) -> dict[str, object]:
    """Convert the values that a panel shows under the pointer to JSON data for the page's script.

    The edges of the grid's cells become fractions of the drawing's size, measured from its lower left corner.
    """
    to_fractions = axes.transData + axes.figure.transFigure.inverted()
    left, _ = axes.get_xlim()
    bottom, top = axes.get_ylim()
    y_edges = (bottom, top) if readout.y is None else readout.y
    x = to_fractions.transform([(edge, bottom) for edge in readout.x])[:, 0]
    y = to_fractions.transform([(left, edge) for edge in y_edges])[:, 1]
    fields = [_encode_field(name, values) for name, values in readout.fields.items()]
    return {"x": np.round(x, 4).tolist(), "y": np.round(y, 4).tolist(), "fields": fields}


def _encode_field(name: str, array: xr.DataArray) -> dict[str, object]:
    """Convert one quantity that a panel shows under the pointer to JSON data.

    To save space, text values are stored as indices into a list of the distinct texts.
    """
    table = array.values.reshape(len(array), -1)
    if array.dtype.kind in "UO":
        word_indices = {word: index for index, word in enumerate(dict.fromkeys(table.ravel().tolist()))}
        rows = [[word_indices[word] for word in row] for row in table.tolist()]
        return {"name": name, "words": [str(word) for word in word_indices], "rows": rows}
    display = choose_display(array)
    return {"name": name, "unit": display.shown, "rows": _encode_numbers(display.to_shown(table)).tolist()}


def _encode_numbers(numbers: np.ndarray) -> np.ndarray:
    """Round numbers to five digits, and replace NaN and the infinities, which JSON can't hold."""
    finite = np.where(np.isfinite(numbers), numbers, 0)
    encoded = round_to_significant_digits(finite, np.abs(finite) + (finite == 0), 5).astype(object)
    encoded[np.isnan(numbers)] = None
    encoded[numbers == np.inf] = "∞"
    encoded[numbers == -np.inf] = "-∞"
    return encoded


def choose_line_style(index: int) -> dict[str, Any]:
    """Return the colour and dashes of a panel's line with this index, as keyword arguments for matplotlib."""
    return {"color": COLOURS[index % len(COLOURS)], "linestyle": DASHES[index % len(DASHES)]}


def add_legend(axes: Axes) -> None:
    """Add a legend above the axes, unless it has so many entries that it would crowd out the figure."""
    handles, names = axes.get_legend_handles_labels()
    if 0 < len(names) <= MAX_LEGEND_ENTRIES:
        short_names = [shorten(name) for name in names]
        axes.legend(handles, short_names, loc="lower left", bbox_to_anchor=(0, 1), ncols=count_legend_columns(names))


def count_legend_columns(names: Sequence[str]) -> int:
    """Return how many legend entries with these names fit side by side in a panel."""
    # A row is about 66 characters wide, and an entry's sample line and spacing take about 9.
    return int(np.clip(66 // (9 + max(map(len, names))), 1, 4))


def shorten(text: str, max_length: int = 40) -> str:
    """Cut a text to at most `max_length` characters, ending it with an ellipsis if it was too long."""
    return text if len(text) <= max_length else f"{text[: max_length - 1]}…"


def set_log_ticks(axis: Axis, values: np.ndarray) -> None:
    """Give a logarithmic axis enough ticks for the range of `values`, labelled with plain numbers."""
    axis.set_major_locator(make_log_locator(values))
    axis.set_major_formatter(PLAIN_NUMBERS)
    axis.set_minor_locator(NullLocator())


def make_log_locator(values: np.ndarray) -> Locator:
    """Return the tick locator for a logarithmic axis that spans `values`."""
    ratio = values.max() / values.min()
    if ratio < 3:
        return MaxNLocator(5, steps=(1, 2, 5, 10))
    steps = next(steps for max_ratio, steps in LOG_STEPS.items() if ratio <= max_ratio)
    return LogLocator(subs=steps, numticks=9)


def make_linear_locator() -> MaxNLocator:
    """Return the tick locator for a factor on a linear axis."""
    return MaxNLocator(6, steps=(1, 2, 2.5, 5, 10))


def compute_cell_edges(middles: np.ndarray, is_log: bool = False) -> np.ndarray:
    """Return the edges of cells centred on `middles`. Each inner edge lies halfway between two of the points."""
    positions = np.log(middles) if is_log else np.asarray(middles, float)
    if len(positions) > 1:
        padded = np.pad(positions, 1, "reflect", reflect_type="odd")
    else:
        padded = positions + np.array([-1, 0, 1])
    edges = (padded[1:] + padded[:-1]) / 2
    return np.exp(edges) if is_log else edges


def spread_indices(count: int, max_count: int) -> np.ndarray:
    """Return up to `max_count` evenly spaced indices into a list of length `count`, including its first and last."""
    return np.unique(np.linspace(0, count - 1, min(count, max_count)).round().astype(int))
