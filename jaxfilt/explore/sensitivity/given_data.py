"""Sensitivity from a table of results, with no model: the correlation ratio, and the PAWN of Pianosi and Wagener.

Both cut each factor's values into slices of equal count, and ask how the output differs from slice to slice.
"""

import json
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from jaxfilt.common.diagnostics import Diagnostic
from jaxfilt.common.errors import InputError, quoted, require_known
from jaxfilt.common.results import FEASIBLE
from jaxfilt.explore.columns import ROW_LABELS, as_columns
from jaxfilt.explore.sensitivity.evaluator import ROUND_OFF, steady
from jaxfilt.explore.sensitivity.result import Found

FEWEST_ROWS, MOST_SLICES, PAWN_SLICES = 100, 1024, 10
NORMAL_95, CORRELATED = 1.96, 0.3
MEANINGS = {
    "first": "first-order index: the share of the variance that the factor explains, with all it is correlated with",
    "first_low": "low end of the 95% confidence interval of first",
    "first_high": "high end of the 95% confidence interval of first",
    "pawn": "PAWN: how far fixing the factor moves the output's distribution, at the median",
    "pawn_max": "the same at its largest",
}


def analysed(table: Any, outputs: Sequence[str] | None, factors: Sequence[str] | None) -> tuple[Found, int]:
    """The measures, and the number of rows. A row whose output is not finite has failed, and counts for that alone."""
    inputs, results, is_feasible = _columns(table, outputs, factors)
    if (count := len(next(iter(inputs.values())))) < FEWEST_ROWS:
        raise InputError(f"the table has {count} rows, and its estimates need at least {FEWEST_ROWS}. Give more rows.")
    shares = {name: _share_below(values) for name, values in inputs.items()}
    rows = [(name, row) for name, values in results.items() for row in np.atleast_2d(values.T)]
    explanations = [_explanation(name, row) for name, row in rows]
    found = np.full((len(MEANINGS), len(rows), len(inputs)), np.nan)
    for at in (at for at, explanation in enumerate(explanations) if not explanation):
        found[:, at] = _measures([*shares.values()], rows[at][1]).T
    measures = {key: (values, MEANINGS[key]) for key, values in zip(MEANINGS, found, strict=True)}
    has_failed: Any = ~np.isfinite([row for _, row in rows]).all(axis=0)
    verdicts = {"failure": (has_failed, "a run fails")} | (
        {} if is_feasible is None else {"feasibility": (is_feasible, "a design is feasible")}
    )
    of_factors = {
        key: (
            np.array([_first(each, 1.0 * flags)[0] for each in shares.values()]),
            f"first-order index of whether {what}",
        )
        for key, (flags, what) in verdicts.items()
        if 0 < flags.sum() < count
    }
    notes = [*_of_failures(has_failed, of_factors, [*inputs]), *_of_correlations(shares)]
    return Found([name for name, _ in rows], [*inputs], measures, explanations, notes, of_factors), count


def _columns(table: Any, outputs: Any, factors: Any) -> tuple[dict[str, np.ndarray], dict[str, np.ndarray], Any]:
    """The factors, the outputs and any verdicts. One of our own results knows which of its variables are which."""
    attributes = table.attrs if isinstance(table, xr.Dataset) and "jaxfilt_version" in table.attrs else {}
    if attributes.get("kind") == "sweep" and "status" not in table:
        raise InputError('this sweep has kept only its summary. Sweep again with keep="all".')
    names = [*map(str, table.variables if isinstance(table, xr.Dataset) else table.keys())]
    own = json.loads(attributes.get("inputs") or attributes.get("factors", "null"))
    if outputs is None and own is None:
        raise InputError(f"outputs is missing. Say which of the table's columns are results: {', '.join(names[:24])}.")
    if outputs is None:
        along = {*table[own[0]].dims}
        outputs = [
            name
            for name in names
            if name not in (*own, *ROW_LABELS) and along <= {*table[name].dims} and name in table.data_vars
        ]
    outputs, factors = (
        [each] if isinstance(each, str) else each for each in (outputs, own if factors is None else factors)
    )
    factors = [name for name in (names if factors is None else factors) if name not in (*outputs, *ROW_LABELS)]
    for name in (*outputs, *factors):
        require_known(name, names, "column")
    if not (outputs and factors):
        raise InputError("the table needs a column for at least one factor, and one for an output.")
    flat = _flattened(table, factors, [*outputs, *["status"] * ("status" in names and bool(attributes))])
    inputs = as_columns({name: flat[name] for name in factors}, ())
    for name in (name for name, values in inputs.items() if values.dtype.kind == "f" and np.isnan(values).any()):
        raise InputError(f"the factor {name} has gaps. Fill them, or leave it out of factors.")
    results = {name: _numbers(name, flat[name], len(inputs[factors[0]])) for name in outputs}
    return inputs, results, flat["status"] == FEASIBLE if "status" in flat and attributes else None


def _flattened(table: Any, factors: Sequence[str], others: Sequence[str]) -> Mapping[str, Any]:
    """A Dataset over several factors is a grid. An output's further axis is a vector's."""
    if not isinstance(table, xr.Dataset):
        return {name: table[name] for name in (*factors, *others)}
    sizes = {dim: table.sizes[dim] for name in factors for dim in table[name].dims}
    wholes = {
        name: table.variables[name].set_dims(sizes | dict(table[name].sizes)).values for name in (*factors, *others)
    }
    return {name: whole.reshape(-1, *whole.shape[len(sizes) :]) for name, whole in wholes.items()}


def _numbers(name: str, values: Any, count: int) -> np.ndarray:
    try:
        numbers: np.ndarray = np.ma.filled(np.ma.array(values, dtype=float), np.nan)
    except (TypeError, ValueError):
        raise InputError(f"the output {quoted(name)} must be numbers. Write NaN for a run that failed.") from None
    if numbers.ndim not in (1, 2) or len(numbers) != count:
        raise InputError(f"the output {quoted(name)} must have a value, or a vector, for each of the {count:,} rows.")
    return numbers


def _share_below(values: np.ndarray) -> np.ndarray:
    """Equal values share a place, and so a slice. A few distinct ones are spread out, so that each has its own."""
    _, places, counts = np.unique(values, return_inverse=True, return_counts=True)
    is_few = values.dtype.kind == "U" or len(counts) <= PAWN_SLICES
    return ((np.arange(len(counts)) + 0.5) / len(counts) if is_few else (counts.cumsum() - counts / 2) / len(values))[
        places
    ]


def _explanation(name: str, values: np.ndarray) -> str:
    if len(valid := values[np.isfinite(values)]) < FEWEST_ROWS:
        return f"{name} is a number in only {len(valid)} rows, and its indices need {FEWEST_ROWS}."
    return steady(name) if np.ptp(valid) <= ROUND_OFF * np.abs(valid).max() else ""


def _measures(shares: Sequence[np.ndarray], values: np.ndarray) -> np.ndarray:
    rows = np.flatnonzero(np.isfinite(values))
    rows = rows[np.argsort(values[rows], kind="stable")]
    rising = values[rows]
    return np.array([[*_first(each[rows], rising), *_pawn(each[rows], rising)] for each in shares])


def _first(shares: np.ndarray, values: np.ndarray) -> tuple[float, float, float]:
    """One less the variance within the slices over the whole, each with its own degrees of freedom, and an interval."""
    count, scaled = len(values), values / np.abs(values).max()
    slices, centred = (shares * min(round(count**0.5), MOST_SLICES)).astype(int), scaled - scaled.mean()
    sizes = np.bincount(slices)
    means = (np.bincount(slices, centred) / sizes.clip(1))[slices]
    used, rest, variance = np.count_nonzero(sizes), (centred - means) ** 2, centred.var(ddof=1)
    index = 1 - rest.sum() / (count - used) / variance
    influence = ((1 - index) * centred**2 - rest) / variance
    half = NORMAL_95 * np.sqrt(influence.var() / count)
    return index, index - half, index + half


def _pawn(shares: np.ndarray, rising: np.ndarray) -> tuple[float, float]:
    """Of the Kolmogorov–Smirnov distances between each slice's distribution and the whole's."""
    slices, ends = (shares * PAWN_SLICES).astype(int), np.flatnonzero(np.append(np.diff(rising) > 0, True))
    below = (np.cumsum(slices == each)[ends] for each in np.flatnonzero(np.bincount(slices)))
    distances = [np.abs(own / own[-1] - (ends + 1) / len(rising)).max() for own in below]
    return float(np.median(distances)), max(distances)


def _of_failures(has_failed: np.ndarray, of_factors: Mapping[str, Any], names: Sequence[str]) -> Iterator[Diagnostic]:
    if "failure" in of_factors:
        leading = names[int(np.argmax(of_factors["failure"][0]))]
        said = f"{has_failed.sum():,} of {len(has_failed):,} runs failed, and the indices are those of the rest"
        yield Diagnostic("invalid", leading, f"{said}. Of the factors, {leading} does most to decide which fail.")


def _of_correlations(shares: Mapping[str, np.ndarray]) -> Iterator[Diagnostic]:
    names, ranks = [*shares], np.triu(np.nan_to_num(np.atleast_2d(np.corrcoef([*shares.values()]))), 1)
    one, other = np.unravel_index(np.abs(ranks).argmax(), ranks.shape)
    if abs(ranks[one, other]) > CORRELATED + 3 / len(shares[names[0]]) ** 0.5:
        cause = f"{names[one]} and {names[other]} are correlated, by {ranks[one, other]:.2f}"
        yield Diagnostic("correlated", names[one], f"{cause}, so each one's index counts part of the other's effect.")
