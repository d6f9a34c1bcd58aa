"""Show tables, sentences and figures with labels such as "fine fibre diameter" in place of names like `fine_grain`."""

import re
from collections.abc import Collection, Mapping
from functools import partial

from matplotlib.axes import Axes
from matplotlib.text import Text
from matplotlib.ticker import FixedLocator

from jaxfilt.common.names import capitalise
from jaxfilt.report.figures.canvas import Panel, Readout
from jaxfilt.report.sections import Chart, Headline, Notes, Part, SideBySide
from jaxfilt.report.values import Table

# A name with an underscore can't be an ordinary word, so it is replaced wherever it stands.
JOINED_NAME = re.compile(r"(?<![\w.-])[\w-]*_[\w-]*(?!\.\w)")
# A name of one word is replaced only if it opens a text, and is followed by a relation, a unit in brackets or nothing.
OPENING_NAME = re.compile(r"^\w+(?= [<>=]?= | \(|$)")
SYMBOLS = {" >= ": " ≥ ", " <= ": " ≤ ", " == ": " = "}
PLAIN_HEADINGS = ("name", "value", "price", "meaning")  # these never stand for the inputs of the same names


class Wording:
    """The `labels` of a study's inputs and outputs, by name. The user's own words in `kept` are never replaced.

    `phrases` holds any other texts to replace, such as the heading of a study file's table.
    """

    def __init__(self, labels: Mapping[str, str], kept: Collection[str], phrases: Mapping[str, str]) -> None:
        self.labels = {name: label for name, label in labels.items() if name not in kept}
        self.phrases = {**SYMBOLS, **phrases}

    def with_labels(self, labels: Mapping[str, str]) -> "Wording":
        """Return a wording in which some names have other labels."""
        return Wording({**self.labels, **labels}, (), self.phrases)

    def label(self, name: str) -> str:
        """Return the label of an input or output, with a capital."""
        return capitalise(self.labels.get(name, name))

    def reword(self, text: str) -> str:
        """Put labels in place of the names in a text. If the text starts with a name, it gets a capital."""

        def look_up(name: re.Match[str]) -> str:
            return self.labels.get(name[0], name[0])

        opening = OPENING_NAME.match(text) or JOINED_NAME.match(text)
        text = JOINED_NAME.sub(look_up, OPENING_NAME.sub(look_up, text))
        for phrase, replacement in self.phrases.items():
            text = text.replace(phrase, replacement)
        return capitalise(text) if opening and opening[0] in self.labels else text

    def reword_table(self, table: Table) -> Table:
        """Reword a table's title, its headings, the first cell of each row, and any other cell but a single word."""
        header = tuple(cell if cell in PLAIN_HEADINGS else self.reword(cell) for cell in table.header)
        rows: list[tuple[str, ...]] = []
        for first, *others in table.rows:
            rows.append(
                (self.reword(first), *(self.reword(cell) if re.search("[ _]", cell) else cell for cell in others))
            )
        return Table(self.reword(table.title), header, rows)

    def reword_part(self, part: Part) -> Part:
        """Reword any part of a report."""
        if isinstance(part, str):
            return self.reword(part)
        if isinstance(part, Table):
            return self.reword_table(part)
        if isinstance(part, Headline):
            return part._replace(text=self.reword(part.text))
        if isinstance(part, Notes):
            return part._replace(texts=[capitalise(self.reword(text)) for text in part.texts])
        if isinstance(part, SideBySide):
            return SideBySide([*map(self.reword_part, part.parts)])
        if isinstance(part, Chart):
            return part._replace(caption=self.reword(part.caption), panels=[*map(self.reword_panel, part.panels)])
        return part

    def reword_panel(self, panel: Panel) -> Panel:
        """Return a panel whose title, labels, legend and hover values are reworded once it is drawn."""
        name = " × ".join(map(self.reword, panel.name.split(" × ")))
        # The labels are longer than the names, so a position that was fixed for those may not suit them.
        return panel._replace(name=name, draw=partial(self._draw, panel), page_frame=None)

    def _draw(self, panel: Panel, axes: Axes) -> Readout | None:
        readout = panel.draw(axes)
        for axis in (axes.xaxis, axes.yaxis):
            if isinstance(axis.get_major_locator(), FixedLocator) and not axis.get_label_text():
                axis.set_ticklabels([self.reword(tick.get_text()) for tick in axis.get_ticklabels()])
        texts: list[Text] = []
        for some_axes in (axes, *axes.child_axes):
            texts += [some_axes.xaxis.label, some_axes.yaxis.label]
        if legend := axes.get_legend():
            texts += legend.get_texts()
        for text in texts:
            text.set_text(self.reword(text.get_text()))
        if title := axes.get_title("left"):
            axes.set_title(self.reword(title), fontweight="bold", fontsize=8.5)
        return readout and readout._replace(fields={self.reword(name): cells for name, cells in readout.fields.items()})
