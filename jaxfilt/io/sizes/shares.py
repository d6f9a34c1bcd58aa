"""From a file's numbers to a distribution: cumulative or per class, in per cent or not, rising or falling."""

import numpy as np

from jaxfilt.common.diagnostics import Diagnostic
from jaxfilt.common.errors import InputError, OptionNeeded
from jaxfilt.io.sizes.amounts import Amounts
from jaxfilt.io.sizes.distribution import Distribution, of_classes

CLOSE = 0.02  # how far rounding may leave a total from 100 %
FAR = 0.1  # and how far it may lie, with a note, before the column is taken for something else
GAP = (1 + CLOSE) ** 5  # the ratio of sizes beyond which two ranges leave an empty class between them
NO_PAN = 'If some dirt passed the finest sieve, or was washed through it, give that in a row "pan".'


def distribution(found: Amounts, notes: list[str]) -> Distribution:
    """What the amounts describe. How they were understood is added to `notes`."""
    is_falling, found = found.sizes[0] > found.sizes[-1], _sorted(found)
    _check_sizes(found.sizes, found.upper)
    known = found.values[~np.isnan(found.values)]
    if len(known) < 2 or known.min() < 0 or not 0 < known.max() < 1e100:
        raise InputError("at least two shares are needed, none negative or vast and one above 0. Check the column.")
    kind = _kind(found, known)
    if kind == "class":
        notes.append(f"the shares are per class by {found.by or 'volume'}.")
        return _per_class(found, is_falling, notes)
    notes.append(f"the shares are cumulative, {kind}, by {found.by or 'volume'}.")
    return _cumulative(found, kind, notes)


def _sorted(found: Amounts) -> Amounts:
    order = np.argsort(found.sizes, kind="stable")
    upper = None if found.upper is None else found.upper[order]
    return found._replace(sizes=found.sizes[order], upper=upper, values=found.values[order])


def _check_sizes(sizes: np.ndarray, upper: np.ndarray | None) -> None:
    if not np.isfinite(sizes).all() or not (np.diff(sizes) > 0).all() or sizes[-1] <= 0:
        raise InputError("the sizes must be finite and distinct, and one must be above 0. Check their column.")
    if upper is not None and not ((upper > sizes).all() and (upper[:-1] <= sizes[1:] * (1 + CLOSE)).all()):
        raise InputError("the classes overlap, or one ends below its start. Mend their edges.")


def _is_whole(share: float, within: float) -> bool:
    """Whether a share is about 1, or about 100 %."""
    return any(abs(share / whole - 1) <= within for whole in (1, 100))


def _kind(found: Amounts, values: np.ndarray) -> str:
    """Whether the known `values` are "passing", "retained" or per "class"."""
    trend = _trend(values)
    if found.kind in ("passing", "retained", "cumulative"):
        is_level = not np.diff(values).any()
        if trend is None or not (found.kind in (trend, "cumulative") or is_level):
            raise OptionNeeded(
                f"the shares are headed as {found.kind}, but don't {'fall' if found.kind == 'retained' else 'rise'} "
                "steadily with size. Mend them, or say what they are with --kind passing, retained or class."
            )
        return trend
    if found.kind == "class" or trend is None or found.upper is not None:
        return "class"
    return _kind_by_totals(found, values, trend)


def _trend(values: np.ndarray) -> str | None:
    """What the values would be if they were cumulative, or None if they can't be."""
    steps = np.diff(values)
    if (steps >= 0).all():
        return "passing"
    return "retained" if (steps <= 0).all() else None


def _kind_by_totals(found: Amounts, values: np.ndarray, trend: str) -> str:
    """Where the heading leaves it open: classes add up to the whole, and a cumulative column reaches it."""
    adds_up = found.unit != "amount" and _is_whole(values.sum(), CLOSE)
    reaches = found.unit != "amount" and _is_whole(values.max(), FAR)
    if adds_up and not reaches:
        return "class"
    if found.kind == "on sieve" and trend == "passing":  # what is retained can't pile up toward the coarse end
        return "class"
    if reaches and not adds_up:
        return trend
    raise OptionNeeded(
        f"the amounts {'rise' if trend == 'passing' else 'fall'} steadily with size, so they may be cumulative or "
        f"per class. Say which, with --kind {trend} or --kind class."
    )


def _per_class(found: Amounts, is_falling: bool, notes: list[str]) -> Distribution:
    sizes, values, by_number = found.sizes, np.nan_to_num(found.values), found.by == "number"
    if found.unit == "%":
        _check_total(values.sum(), notes)
    if found.upper is not None:
        return _between_ranges(sizes, found.upper, values, by_number)
    edge = found.edge or _likely_edge(sizes[0], values[0], is_falling)
    place = "middle" if edge == "middle" else f"{edge} edge"
    notes.append(f"each size is its class's {place}.")
    if edge != "lower" and sizes[0] == 0:
        if values[0] > 0 or len(sizes) < 3:
            raise OptionNeeded("a size of 0 has a share, so it must be a lower edge. Use --edge lower.")
        sizes, values = sizes[1:], values[1:]
    return of_classes(_edges(sizes, edge), values, by_number, diameters=sizes if edge == "middle" else None)


def _check_total(total: float, notes: list[str]) -> None:
    if not _is_whole(total, FAR):
        raise InputError(f"the shares add up to {total:.4g} %, not 100. Check the column. {NO_PAN}")
    if not _is_whole(total, CLOSE):
        notes.append(Diagnostic("reading", "sizes", f"the shares add up to {total:.4g} %, and are scaled. {NO_PAN}"))


def _between_ranges(lower: np.ndarray, upper: np.ndarray, values: np.ndarray, by_number: bool) -> Distribution:
    """A class ends where the next starts, unless there is a gap between them."""
    before_gaps = upper[:-1][upper[:-1] < lower[1:] / GAP]
    edges = np.unique([*lower, upper[-1], *before_gaps])
    amounts = np.zeros(len(edges) - 1)
    amounts[np.searchsorted(edges, lower)] = values
    return of_classes(edges, amounts, by_number)


def _likely_edge(smallest_size: float, its_share: float, is_falling: bool) -> str:
    if smallest_size != 0:
        return "lower" if is_falling else "middle"  # sieves are listed from the top
    return "lower" if its_share > 0 else "upper"


def _edges(sizes: np.ndarray, edge: str) -> np.ndarray:
    """Those of classes that have one size each. An open class is as wide, in logarithms, as its neighbour."""
    if edge == "lower":
        growth = sizes[-1] / sizes[-2] if sizes[-2] else 2
        return np.append(sizes, sizes[-1] * growth)
    if edge == "upper":
        return np.append(sizes[0] ** 2 / sizes[1], sizes)
    inner = np.sqrt(sizes[:-1] * sizes[1:])
    return np.array([sizes[0] ** 2 / inner[0], *inner, sizes[-1] ** 2 / inner[-1]])


def _cumulative(found: Amounts, kind: str, notes: list[str]) -> Distribution:
    known = ~np.isnan(found.values)
    is_upper = found.edge == "upper" or (kind == "passing" and found.edge != "lower")
    sizes = found.upper if found.upper is not None and is_upper else found.sizes
    sizes, values = sizes[known], found.values[known]
    whole = _whole(values, found.unit, notes)
    passing = values / whole if kind == "passing" else 1 - values / whole
    if sizes[0] == 0 and passing[0] > CLOSE:
        raise OptionNeeded("a share passes a size of 0, which nothing can. Check the column, or --kind.")
    sizes, passing = sizes[sizes > 0], passing[sizes > 0]
    for share, side in ((passing[0], "below the smallest"), (1 - passing[-1], "above the largest")):
        if share > 1e-3:
            notes.append(f"{100 * share:.3g} % lies {side} size, and is put within a factor of 2 of it.")
    edges = np.array([sizes[0] / 2, *sizes, 2 * sizes[-1]])
    return of_classes(edges, np.diff([0, *passing, 1]).clip(0), found.by == "number")


def _whole(values: np.ndarray, unit: str, notes: list[str]) -> float:
    """What a cumulative column would reach if it held everything."""
    most = values.max()
    if unit == "amount":
        return most
    if most > 100 * (1 + CLOSE):
        raise OptionNeeded(
            f"a cumulative share is {most:g}, above 100 %. Head the column as a mass or a count, or use --by number."
        )
    if most > 1 + CLOSE or (unit == "%" and most < 1 - FAR):
        return max(most, 100)
    notes.append("the shares are at most 1, so they are taken as fractions.")
    return max(most, 1)
