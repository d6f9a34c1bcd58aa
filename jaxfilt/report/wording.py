"""Show tables, sentences and figures with labels such as "fine fibre diameter" in place of names like `fine_grain`."""

import re
from collections.abc import Collection, Mapping
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.text import Text
from matplotlib.ticker import FixedLocator

from jaxfilt.common.names import capitalise
from jaxfilt.report.figures.canvas import Panel, Readout
from jaxfilt.report.sections import Chart, Headline, Notes, Part, SideBySide
from jaxfilt.report.values import Table

# A name with an underscore can't be an ordinary word, so it is replaced wherever it stands.
JOINED_NAME = re.compile(r"(?<![\w.-])[\w-]*_[\w-]*…?(?![\w-]*\.\w)")
# A name of one word is replaced only if it opens a text, and is followed by a relation, a unit in brackets or nothing.
OPENING_NAME = re.compile(r"^\w+(?= [<>=]?= | \(|$)")
# A name of one word is also replaced where it follows one of these words, as in "The smallest elements is 4".
OBJECTIVE_NAME = re.compile(r"(?:(?<=smallest )|(?<=largest )|(?<=^best )|(?<=misses ))[a-z]+(?= is | \(| [<>=]=|$)")
SYMBOLS = {" >= ": " ≥ ", " <= ": " ≤ ", " == ": " = "}
PLAIN_HEADINGS = ("name", "value", "price", "meaning")  # these never stand for the inputs of the same names


class Wording:
    """The `labels` of a study's inputs and outputs, by name. The user's own words in `kept` are never replaced.

    `phrases` holds any other texts to replace, such as the heading of a study file's table, and `options` the labels of
    values such as "constant-flow".
    """

    def __init__(
        self, labels: Mapping[str, str], kept: Collection[str], phrases: Mapping[str, str], options: Mapping[str, str]
    ) -> None:
        self.labels = {name: label for name, label in labels.items() if name not in kept}
        self.phrases = {**SYMBOLS, **phrases}
        self.options = {name: label for name, label in options.items() if name not in kept}

    def with_labels(self, labels: Mapping[str, str]) -> "Wording":
        """Return a wording in which some names have other labels."""
        return Wording({**self.labels, **labels}, (), self.phrases, self.options)

    def with_phrases(self, phrases: Mapping[str, str]) -> "Wording":
        """Return a wording in which some phrases have other replacements."""
        return Wording(self.labels, (), {**self.phrases, **phrases}, self.options)

    def label(self, name: str) -> str:
        """Return the label of an input or output, with a capital."""
        return capitalise(self.labels.get(name, name))

    def reword(self, text: str) -> str:
        """Put labels in place of the names in a text. If the text starts with a name, it gets a capital."""

        def look_up(name: re.Match[str]) -> str:
            if name[0].endswith("…"):  # a figure has cut a long name short
                return next((label for key, label in self.labels.items() if key.startswith(name[0][:-1])), name[0])
            return self.labels.get(name[0], name[0])

        opening = OPENING_NAME.match(text) or JOINED_NAME.match(text)
        is_name_first = opening is not None and (opening[0] in self.labels or opening[0].endswith("…"))
        text = JOINED_NAME.sub(look_up, OBJECTIVE_NAME.sub(look_up, OPENING_NAME.sub(look_up, text)))
        for phrase, replacement in self.phrases.items():
            text = text.replace(phrase, replacement)
        return capitalise(text) if is_name_first else text

    def reword_table(self, table: Table) -> Table:
        """Reword a table's title, its headings, and its cells."""
        header = tuple(cell if cell in PLAIN_HEADINGS else self.reword(cell) for cell in table.header)
        rows: list[tuple[str, ...]] = []
        for first, *others in table.rows:
            rows.append((self.reword(first), *map(self._reword_value, others)))
        return Table(self.reword(table.title), header, rows)

    def _reword_value(self, cell: str) -> str:
        """Reword a cell that holds a value. A single word there is an option or the user's own, and is no name."""
        return self.reword(cell) if re.search("[ _]", cell) else self.options.get(cell, cell)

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
            axes.set_title(self.reword(title), fontweight="bold", fontsize=8.5, pad=15 if legend else None)
        if readout is None:
            return None
        fields = {}
        for name, cells in readout.fields.items():
            if cells.dtype.kind in "UO":
                words = {word: self._reword_value(word) for word in set(cells.values.flat)}
                cells = cells.copy(data=np.vectorize(words.get, otypes=[object])(cells.values))
            fields[self.reword(name)] = cells
        return readout._replace(fields=fields)
