"""A list with a row for each particle, as image analysis exports it, in place of a table of shares."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from jaxfilt.common.errors import InputError, OptionNeeded
from jaxfilt.io.sizes import shares, words
from jaxfilt.io.sizes.amounts import StatedFormat
from jaxfilt.io.sizes.distribution import Distribution, of_classes
from jaxfilt.io.sizes.ranges import ranges_in
from jaxfilt.io.tables.headings import Heading
from jaxfilt.io.tables.measured import MeasuredTable

REMEDY = "If each row is one particle, use --kind particles."
FEWEST_PARTICLES = 10  # in a list that is told from a table by its disorder
DISORDER = 0.3  # the share of rows at which the sizes turn from rising to falling or back. A random order has 2/3
MOST_DISTINCT = 2000  # sizes that keep a class each
CLASS_WIDTH = 0.005  # in the logarithm of the size, to which the sizes of a longer list are rounded


def names_amount(heading: Heading) -> bool:
    """Tell whether a heading says that its column holds shares, masses or counts."""
    text = f"{heading.words} {heading.below.casefold()}"
    return bool(words.kind_in(heading) or words.AMOUNT.search(text) or words.basis_in(text))


def refuse_list(table: MeasuredTable, size: Heading, possible_shares: Sequence[Heading]) -> None:
    """Refuse sizes that are in no order, unless some column beside them does look like shares."""
    try:
        sizes = table.numbers("size", size)
    except InputError:  # there are ranges or a pan, as only a table has
        return
    steps = np.diff(sizes[~np.isnan(sizes)])
    turns = np.count_nonzero(np.diff(np.sign(steps[steps != 0])))
    if len(sizes) < FEWEST_PARTICLES or turns < DISORDER * len(sizes):
        return
    if not any(_holds_shares(table, heading) for heading in possible_shares):
        raise OptionNeeded(
            f"the sizes in column {table.listed([size])} are in no order, so this looks like a list of particles. "
            f"{REMEDY} If it is a table of shares, say what they are with --kind passing, retained or class."
        )


def _holds_shares(table: MeasuredTable, heading: Heading) -> bool:
    """Tell whether a column is headed as shares, or adds up to the whole, or reaches it."""
    with suppress(InputError):
        values = np.nan_to_num(table.numbers("share", heading))
        if (np.diff(values) == 1).all():  # it numbers the rows, whatever its heading says
            return False
        totals = np.array([[values.sum()], [values.max()]])
        return names_amount(heading) or bool(np.isclose(totals, [1, 100], rtol=shares.CLOSE).any())
    return names_amount(heading)


def read_list(table: MeasuredTable, size: Heading, asked: StatedFormat) -> Distribution:
    """Weigh each particle as a sphere. The share that passes a size includes the particles of just that size."""
    if asked.edge or asked.by not in (None, "number") or "share" in table.read_options.columns:
        raise InputError("--kind particles counts each row once. Leave out --edge, --by and the --column of shares.")
    if labels := table.record_column(taken=[size]):
        table.keep_record(labels)
    elif table.read_options.record is not None:
        raise InputError("no column sorts the particles into records. Leave out --record, or use --rows.")
    ranges = ranges_in(table, [size])
    if ranges.upper is not None or not (ranges.sizes > 0).all():
        raise InputError(f"each particle needs one size above 0. Check column {table.listed([size])}.")
    sizes, counts = np.unique(ranges.sizes, return_counts=True)
    if len(sizes) > MOST_DISTINCT:
        rounded = np.exp(CLASS_WIDTH * np.round(np.log(ranges.sizes) / CLASS_WIDTH))
        sizes, counts = np.unique(rounded, return_counts=True)
    table.notes.append(f"each of {len(table.body):,} rows is one particle, of the size in {table.listed([size])}.")
    edges = np.append(sizes[0] * (1 - CLASS_WIDTH), sizes)
    return of_classes(edges, counts.astype(float), by_number=True, diameters=sizes)
