"""Sensitivity from a table of results, with no model: the correlation ratio, and the PAWN of Pianosi and Wagener.

Both cut each factor's values into slices of equal count, and ask how the output differs from slice to slice.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxfilt.common.diagnostics import Diagnostic
from jaxfilt.common.errors import InputError
from jaxfilt.explore.sensitivity.evaluator import ROUND_OFF, steady
from jaxfilt.explore.sensitivity.result import Found, Measures
from jaxfilt.explore.sensitivity.table import columns_of

FEWEST_ROWS, PAWN_SLICES = 100, 10
VERDICTS = {"failure": "whether a run fails", "feasibility": "whether a design is feasible"}
NORMAL_95, CORRELATED = 1.96, 0.3
MEANINGS = {
    "first": "first-order index: the share of the variance that the factor explains, with all it is correlated with",
    "first_low": "low end of the 95% confidence interval of first",
    "first_high": "high end of the 95% confidence interval of first",
    "pawn": "PAWN: how far fixing the factor moves the output's distribution, at the median",
    "pawn_max": "the same at its largest",
}


class Sliced(NamedTuple):
    """A factor's column: the share of the rows below each row, and its value, which is 0 for a name."""

    shares: np.ndarray
    values: np.ndarray
    is_random: bool  # and not a grid or a Sobol sequence, whose slices are alike in the other factors

    def at(self, rows: np.ndarray) -> "Sliced":
        return Sliced(self.shares[rows], self.values[rows], self.is_random)


def analysed(table: Any, outputs: Sequence[str] | None, factors: Sequence[str] | None) -> tuple[Found, int]:
    """The measures, and the number of rows. A row whose output is not finite has failed, and counts for that alone."""
    inputs, results, is_feasible = columns_of(table, outputs, factors)
    if (count := len(next(iter(inputs.values())))) < FEWEST_ROWS:
        raise InputError(f"the table has {count} rows, and its estimates need at least {FEWEST_ROWS}. Give more rows.")
    is_random = getattr(table, "attrs", {}).get("sampling") not in ("grid", "sobol")
    columns = {name: _sliced(values, is_random) for name, values in inputs.items()}
    rows = [(name, row) for name, values in results.items() for row in np.atleast_2d(values.T)]
    explanations = [_explanation(name, row) for name, row in rows]
    found = np.full((len(MEANINGS), len(rows), len(inputs)), np.nan)
    for at in (at for at, explanation in enumerate(explanations) if not explanation):
        found[:, at] = _measures([*columns.values()], rows[at][1]).T
    measures = {key: (values, MEANINGS[key]) for key, values in zip(MEANINGS, found, strict=True)}
    has_failed: Any = ~np.isfinite([row for _, row in rows]).all(axis=0)
    verdicts = _verdicts([*columns.values()], {"failure": has_failed, "feasibility": is_feasible})
    notes = [*_of_failures(has_failed, columns), *_of_correlations(columns)]
    return Found([name for name, _ in rows], [*inputs], measures, explanations, notes, verdicts), count


def _verdicts(columns: Sequence[Sliced], flags: Mapping[str, Any]) -> Measures:
    return {
        key: (np.array([_first(each, 1.0 * own)[0] for each in columns]), f"first-order index of {VERDICTS[key]}")
        for key, own in flags.items()
        if own is not None and own.any() and not own.all()
    }


def _sliced(values: np.ndarray, is_random: bool) -> Sliced:
    """Equal values share a place, and so a slice. A few distinct ones are spread out, so that each has its own."""
    _, places, counts = np.unique(values, return_inverse=True, return_counts=True)
    if values.dtype.kind == "U" or len(counts) <= PAWN_SLICES:
        return Sliced((places + 0.5) / len(counts), np.zeros(len(values)), is_random)
    return Sliced((counts.cumsum() - counts / 2)[places] / len(values), values / np.abs(values).max(), is_random)


def _explanation(name: str, values: np.ndarray) -> str:
    if len(valid := values[np.isfinite(values)]) < FEWEST_ROWS:
        return f"{name} is a number in only {len(valid)} rows, and its indices need {FEWEST_ROWS}."
    return steady(name) if np.ptp(valid) <= ROUND_OFF * np.abs(valid).max() else ""


def _measures(columns: Sequence[Sliced], values: np.ndarray) -> np.ndarray:
    rows = np.flatnonzero(np.isfinite(values))
    rows = rows[np.argsort(values[rows], kind="stable")]
    rising = values[rows]
    return np.array([[*_first(own := each.at(rows), rising), *_pawn(own.shares, rising)] for each in columns])


def _first(column: Sliced, values: np.ndarray) -> tuple[float, float, float]:
    """One less the variance about a straight line in each slice, over the whole, and an interval.

    Lines follow a long tail, which a slice's mean can't. In a random table each fitted number explains a little by
    chance, which the degrees of freedom take back.
    """
    count, scaled = len(values), values / np.abs(values).max()
    most = max(round(count ** (1 / 3)), PAWN_SLICES) if column.values.any() else count
    slices = np.unique((column.shares * most).astype(int), return_inverse=True)[1]
    sizes, centred = np.bincount(slices), scaled - scaled.mean()
    x, y = (each - (np.bincount(slices, each) / sizes)[slices] for each in (column.values, centred))
    has_line = (spreads := np.bincount(slices, x * x)) > sizes * ROUND_OFF**2
    rest = (y - x * np.where(has_line, np.bincount(slices, x * y) / spreads, 0)[slices]) ** 2
    fitted, variance = len(sizes) + has_line.sum() if column.is_random else 1, centred.var(ddof=1)
    index = 1 - rest.sum() / (count - fitted) / variance if fitted < count else 0.0
    influence = ((1 - index) * centred**2 - rest) / variance
    half = NORMAL_95 * np.sqrt(influence.var() / count + 2 * (fitted - 1) * ((1 - index) / count) ** 2)
    return (*np.clip([index, index - half, index + half], 0, 1),)


def _pawn(shares: np.ndarray, rising: np.ndarray) -> tuple[float, float]:
    """Of the Kolmogorov–Smirnov distances between each slice's distribution and the whole's."""
    slices, ends = (shares * PAWN_SLICES).astype(int), np.flatnonzero(np.append(np.diff(rising) > 0, True))
    below = (np.cumsum(slices == each)[ends] for each in np.flatnonzero(np.bincount(slices)))
    distances = [np.abs(own / own[-1] - (ends + 1) / len(rising)).max() for own in below]
    return float(np.median(distances)), max(distances)


def _of_failures(has_failed: np.ndarray, columns: Mapping[str, Sliced]) -> Iterator[Diagnostic]:
    if has_failed.any() and not has_failed.all():
        indices = {name: _first(each, 1.0 * has_failed) for name, each in columns.items()}
        leading = max(indices, key=indices.__getitem__)
        leading *= bool(indices[leading][1] > 0)
        said = f"{has_failed.sum():,} of {len(has_failed):,} runs failed, and the indices are those of the rest."
        cause = f"Of the factors, {leading} does most to decide" if leading else "No one factor is seen to decide"
        yield Diagnostic("invalid", leading, f"{said} {cause} which fail.")


def _of_correlations(columns: Mapping[str, Sliced]) -> Iterator[Diagnostic]:
    shares = {name: each.shares for name, each in columns.items()}
    names, ranks = [*shares], np.triu(np.nan_to_num(np.atleast_2d(np.corrcoef([*shares.values()]))), 1)
    one, other = np.unravel_index(np.abs(ranks).argmax(), ranks.shape)
    if abs(ranks[one, other]) > CORRELATED + 3 / len(shares[names[0]]) ** 0.5:
        cause = f"{names[one]} and {names[other]} are correlated, by {ranks[one, other]:.2f}"
        yield Diagnostic("correlated", names[one], f"{cause}, so each one's index counts part of the other's effect.")
