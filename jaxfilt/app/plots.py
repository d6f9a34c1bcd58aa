"""Show the report's line plots in Bokeh, which adds hover and zoom.

A plot is drawn by the report's own code, on a matplotlib figure that is never rendered. Its lines, labels and limits
are then read off that figure. So the page and the report can't disagree, and the page has no plotting rules of its own.
"""

from typing import Any, NamedTuple

import numpy as np
from bokeh import models
from bokeh.models.annotations import Legend, LegendItem
from bokeh.plotting import figure
from matplotlib.colors import to_hex
from matplotlib.figure import Figure

from jaxfilt.common.names import capitalise
from jaxfilt.report.figures import canvas
from jaxfilt.report.wording import Wording

HEIGHT, LONGEST_TITLE = 250, 30
FONT, INK = "system-ui, sans-serif", "#44505c"
DASHES = {"-": "solid", "--": "dashed", "-.": "dashdot", ":": "dotted"}
LINE_COLUMNS = ("xs", "ys", "label", "colour", "width", "dash")
DOT_COLUMNS = ("x", "y", "label", "colour")
PLAIN_NUMBERS = "return tick.toLocaleString('en-US', {maximumSignificantDigits: 6})"


class PlotAxis(NamedTuple):
    """An axis's label, its scale ("linear" or "log") and its limits."""

    label: str
    scale: str
    limits: tuple[float, float]


class Curves(NamedTuple):
    """What one plot shows. `lines` and `dots` hold a list for each of `LINE_COLUMNS` and `DOT_COLUMNS`."""

    title: str
    x: PlotAxis
    y: PlotAxis
    lines: dict[str, list[Any]]
    dots: dict[str, list[Any]]


def read_curves(panel: canvas.Panel, wording: Wording) -> Curves | None:
    """Draw one of the report's panels and return its lines and dots, or None if it has none, like a bar chart."""
    with canvas.apply_style():
        axes = Figure().add_subplot()
        panel.draw(axes)
    x = PlotAxis(capitalise(axes.get_xlabel()), axes.get_xscale(), axes.get_xlim())
    y = PlotAxis(capitalise(axes.get_ylabel()), axes.get_yscale(), axes.get_ylim())
    lines: dict[str, list[Any]] = {name: [] for name in LINE_COLUMNS}
    dots: dict[str, list[Any]] = {name: [] for name in DOT_COLUMNS}
    for line in axes.get_lines():
        xs, ys = (np.where(np.isfinite(values), values, np.nan) for values in np.asarray(line.get_xydata()).T)
        label = str(line.get_label())
        label = "" if label.startswith("_") else wording.labels.get(label, label) if "_" in label else label
        colour = to_hex(line.get_color())
        if len(xs) == 1:
            row: tuple[Any, ...] = (xs[0], ys[0], label, colour)
        else:
            is_level = line.get_transform() != axes.transData  # a limit, which is drawn across the whole panel
            dash = DASHES.get(str(line.get_linestyle()), "dashed")
            row = (np.array(x.limits) if is_level else xs, ys, label, colour, line.get_linewidth(), dash)
        for column, cell in zip((dots if len(xs) == 1 else lines).values(), row, strict=True):
            column.append(cell)
    return Curves(capitalise(canvas.shorten(panel.name, LONGEST_TITLE)), x, y, lines, dots) if lines["xs"] else None


class Plot:
    """One place for a plot in the page. Its figure is kept from one design to the next, so that it doesn't flicker."""

    def __init__(self, name: str) -> None:
        self.root = models.Column(children=[models.Spacer()], name=name, sizing_mode="stretch_width")
        self._shown: Curves | None = None

    def show(self, curves: Curves | None) -> None:
        """Draw new curves, or empty the place."""
        if curves is self._shown:
            return
        if curves is None:
            self.root.children = [models.Spacer()]
        elif self._shown is None or _describe_layout(curves) != _describe_layout(self._shown):
            self._build(curves)
            self._fill(curves)
            self.root.children = [self._figure]
        else:
            self._fill(curves)
        self._shown = curves

    def _build(self, curves: Curves) -> None:
        """Make a figure with the axes, the legend and the tools for these curves."""
        self._lines = models.ColumnDataSource(curves.lines)
        self._dots = models.ColumnDataSource(curves.dots)
        self._figure = plot = figure(
            title=curves.title,
            x_axis_type=curves.x.scale,  # type: ignore[arg-type]
            y_axis_type=curves.y.scale,  # type: ignore[arg-type]
            x_axis_label=curves.x.label,
            y_axis_label=curves.y.label,
            x_range=models.Range1d(),
            y_range=models.Range1d(),
            height=HEIGHT,
            sizing_mode="stretch_width",
            tools="box_zoom,pan,wheel_zoom,reset",
            active_drag="box_zoom",
            toolbar_location="right",
        )
        lines: Any = plot.multi_line(
            "xs", "ys", source=self._lines, color="colour", line_width="width", line_dash="dash"
        )
        dots = plot.scatter("x", "y", source=self._dots, color="colour", size=8)
        tips = [("", "@label"), (curves.x.label, "$snap_x{%.4g}"), (curves.y.label, "$snap_y{%.4g}")]
        formatters: Any = {"$snap_x": "printf", "$snap_y": "printf"}
        hover = models.HoverTool(tooltips=tips, formatters=formatters, renderers=[lines, dots], line_policy="interp")
        hover.visible = False
        plot.add_tools(hover)
        entries = []
        for index, label in enumerate(curves.lines["label"]):
            if label:
                entries.append(LegendItem(label={"value": label}, renderers=[lines], index=index))
        if entries:
            plot.add_layout(Legend(items=entries, location="top_left", margin=4))
        _style(plot)

    def _fill(self, curves: Curves) -> None:
        """Put the curves' numbers and limits into the figure."""
        self._lines.data, self._dots.data = curves.lines, curves.dots
        for shown, axis in ((self._figure.x_range, curves.x), (self._figure.y_range, curves.y)):
            low, high = map(float, axis.limits)
            shown.update(start=low, end=high, reset_start=low, reset_end=high)


def _describe_layout(curves: Curves) -> tuple[object, ...]:
    """Return all of a plot but its numbers. Plots that agree in this can share a figure."""
    return curves.title, curves.x[:2], curves.y[:2], curves.lines["label"]


def _style(plot: Any) -> None:
    """Give a figure the page's fonts and colours."""
    plot.toolbar.update(logo=None, autohide=True)
    plot.update(outline_line_color=None)
    plot.title.update(text_font=FONT, text_font_size="13px", text_color="#1a1a1a")
    plot.grid.grid_line_color = "#eef1f4"
    for axis in plot.axis:
        axis.update(axis_label_text_font=FONT, axis_label_text_font_style="normal", axis_label_text_font_size="11px")
        axis.update(axis_label_text_color=INK, major_label_text_font=FONT, major_label_text_color=INK)
        axis.update(axis_line_color="#9aa5b1", major_tick_line_color="#9aa5b1", minor_tick_line_color=None)
        axis.formatter = models.CustomJSTickFormatter(code=PLAIN_NUMBERS)
    for legend in plot.legend:
        legend.update(label_text_font=FONT, label_text_font_size="10px", label_height=11, glyph_height=11, spacing=0)
        legend.update(padding=3, border_line_color=None, background_fill_alpha=0.6)
