"""A reading held against itself: against other ways to read it, its twin columns, and the instrument's own d50."""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress

import numpy as np

from jaxfilt.common.diagnostics import Diagnostic
from jaxfilt.common.errors import InputError
from jaxfilt.io.sizes import shares, words
from jaxfilt.io.sizes.amounts import LENGTH, Amounts, StatedFormat
from jaxfilt.io.sizes.distribution import Distribution
from jaxfilt.io.sizes.ranges import sphere_diameter
from jaxfilt.io.tables.cells import Row

SAME = np.log(1.05)
EDGES = ("lower", "upper", "middle")


def _median(found: Amounts) -> float:
    with suppress(InputError):
        return shares.distribution(found, []).percentile(0.5)
    return np.nan


def _gap(one: float, other: float) -> float:
    return abs(np.log(one / other))


def stated_median(fields: Sequence[Row]) -> float | None:
    """The number beside the one label such as "Dx (50)" or "Median", in a unit that is left open."""
    pairs = (row.cells[at : at + 2] for row in fields for at in range(min(len(row.cells) - 1, 6)))
    values = (re.match(r"\d+([.,]\d+)?(?![\d.,eE])", value) for label, value in pairs if words.MEDIAN.search(label))
    stated = {float(value[0].replace(",", ".")) for value in values if value}
    return stated.pop() or None if len(stated) == 1 else None


def _from_stated(found: Amounts, stated: float) -> float:
    """It is in µm or mm, or in nm, and by volume or as the shares count."""
    medians = _median(found), _median(found._replace(by="volume"))
    lengths = [stated * unit for unit in (1e-3, 1e-6, 1e-9)]
    if found.from_volumes:  # then the median may be a volume too, in µm³
        lengths.append(sphere_diameter(stated * 1e-18))
    gaps = [_gap(median, length) for median in medians for length in lengths]
    return np.nan_to_num(gaps, nan=np.inf).min()


def checked(
    found: Amounts, twins: Mapping[str, Amounts], asked: StatedFormat, stated: float | None, notes: list[str]
) -> Distribution:
    """The distribution. What had to be assumed and moves its d50, or contradicts it, is a warning among the `notes`."""
    by_classes = (1e6 * _median(twin) for twin in twins.values() if twin.upper is not None)
    if known := stated or next(by_classes, None):
        ways = [found] if found.edge else [found._replace(edge=edge) for edge in EDGES]
        best = min(ways, key=lambda each: _from_stated(each, known))
        found = best._replace(by=best.by or "volume") if _from_stated(best, known) < SAME else found
    whole = shares.distribution(found, notes)
    if stated:
        notes.append(f"the instrument's own d50 is {stated:g}.")
    notes += (Diagnostic("reading", "sizes", text) for text in _doubts(found, twins, asked, stated, whole))
    return whole


def _doubts(
    found: Amounts, twins: Mapping[str, Amounts], asked: StatedFormat, stated: float | None, whole: Distribution
) -> Iterator[str]:
    median = whole.percentile(0.5)
    ours, by_edge = f"d50 is {LENGTH.text(median, 4)}", {edge: _median(found._replace(edge=edge)) for edge in EDGES}
    others = {} if found.edge or found.upper is not None else {f"--edge {edge}": each for edge, each in by_edge.items()}
    others |= {} if found.by else {"--by number": _median(found._replace(by="number"))}
    if moved := [f"{LENGTH.text(each, 4)} with {how}" for how, each in others.items() if _gap(each, median) > SAME]:
        yield f"{ours} as the file is read, but would be {' or '.join(moved)}. Say which is meant."
    pan, rest = found.values[found.sizes == 0], found.values[found.sizes > 0]
    if found.unit == "amount" and len(pan) and np.isclose(pan[0], np.nansum(rest), 1e-3):
        yield "the pan holds as much as all the sieves. If that row is their total, remove it."
    is_weighed = found.unit == "amount" and found.by == "mass" and found.edge == "lower" and found.kind != "passing"
    if is_weighed and not len(pan) and whole.shares[0] > shares.CLOSE:
        yield f"{ours} if the sieves hold the whole sample. {shares.NO_PAN}"
    if asked.edge and len({*by_edge.values()}) == 1:
        yield "--edge is not used, as the shares are cumulative, or their classes have both edges."
    if stated and _from_stated(found, stated) > SAME:
        yield f"{ours}, and the instrument's own is {stated:g}. Check --column, --by and --edge."
    for column, twin in twins.items():
        medians = [each for edge in EDGES if (each := _median(twin._replace(edge=edge))) > 0]
        if medians and not min(medians) / 1.05 < median < 1.05 * max(medians):
            yield f"{ours}, but column {column} gives {LENGTH.text(_median(twin), 4)}. Choose one with --column."
    if not found.sizes[found.sizes > 0].min() <= median <= np.max(found.sizes if found.upper is None else found.upper):
        yield f"{ours}, which lies beyond the file's sizes, so it is a guess. Add the rest of the table."
