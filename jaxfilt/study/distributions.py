"""Any continuous distribution as a table of quantiles that a kernel can read, and correlations between several."""

import hashlib
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from jaxfilt.common.errors import InputError, quoted, require_known

REACH, STEPS = 28.0, 8192  # of the logit of the probability, which leaves out a share of 7e-13 at either end
LOGITS = np.linspace(-REACH, REACH, STEPS + 1)


class Quantiles(NamedTuple):
    """Values at even steps of the logit of the probability, and the ends of their range, which may be infinite."""

    values: np.ndarray
    low: float
    high: float

    def at(self, unit: Any, xp: Any) -> Any:
        """The values below which these shares lie. Straight lines between the steps are right to about 1e-5."""
        inside = xp.clip(unit, 1e-13, 1 - 1e-13)
        place = xp.clip((xp.log(inside / (1 - inside)) + REACH) * (STEPS / (2 * REACH)), 0, STEPS)
        below, values = xp.minimum(place.astype(int), STEPS - 1), xp.asarray(self.values)
        return values[below] + (values[below + 1] - values[below]) * (place - below)

    def share_below(self, values: Any, xp: Any) -> Any:
        """The inverse of `at`."""
        return 1 / (1 + xp.exp(-xp.interp(values, xp.asarray(self.values), xp.asarray(LOGITS))))

    def slope(self, values: np.ndarray, per: np.ndarray) -> np.ndarray:
        """That of the values against something that is known at each step."""
        order = np.argsort(self.values, kind="stable")
        return np.interp(values, self.values[order], np.gradient(self.values, per)[order])

    def __repr__(self) -> str:
        """Fingerprints hash this text, so it leaves out the last digits."""
        digits = " ".join(f"{value:.8g}" for value in self.values[64::128] - self.values[STEPS // 2 + 1])
        return f"<median {self.values[STEPS // 2]:.8g}, {hashlib.sha256(digits.encode()).hexdigest()[:16]}>"


def quantiles_of(distribution: Any, low: float = -np.inf, high: float = np.inf) -> Quantiles:
    """Of one of SciPy's distributions, cut off at these bounds."""
    if isinstance(distribution, Quantiles):
        return distribution
    inverse = getattr(distribution, "ppf", None) or getattr(distribution, "icdf", None)
    try:
        is_discrete = hasattr(distribution, "pmf") and np.any(distribution.pmf(inverse(0.5)) > 0)  # type: ignore[misc]
        first, last = distribution.cdf(np.array([low, high], float))
        ends = np.clip(inverse(np.array([0.0, 1.0])), low, high)  # type: ignore[misc]
        values = np.clip(inverse(first + (last - first) / (1 + np.exp(-LOGITS))), *ends)  # type: ignore[misc]
    except (AttributeError, TypeError, ValueError):
        raise InputError(
            f"distribution = {quoted(distribution)} must be one of SciPy's, with its parameters, such as "
            "scipy.stats.lognorm(0.2, scale=5)."
        ) from None
    if is_discrete:
        raise InputError("the distribution is discrete. Give a continuous one, or list the values.")
    if values.shape != LOGITS.shape or not (
        np.isfinite(values).all() and last - first > 1e-6 and values[0] < values[-1]
    ):
        raise InputError(
            "the distribution has no spread, or next to none of it lies within the bounds. Check its parameters."
        )
    if np.isfinite(ends).all():  # which a grid then has. A log-normal's 0 is no value of it
        values[[0, -1]] = ends
    return Quantiles(np.maximum.accumulate(values), *ends.tolist())


def correlation_matrix(given: Any, names: Sequence[str]) -> np.ndarray | None:
    """From coefficients by pairs of names, or a matrix in their order or with their labels. None if there are none."""
    if given is None:
        return None
    matrix = _by_pairs(given, names) if isinstance(given, Mapping) else _as_square(given, names)
    if not (np.abs(matrix) <= 1 + 1e-12).all():
        one, other = np.argwhere(~(np.abs(matrix) <= 1 + 1e-12))[0]
        raise InputError(
            f"that of {names[one]} and {names[other]} is {matrix[one, other]:g}. It must lie from -1 to 1."
        )
    if not (np.allclose(matrix, matrix.T) and np.allclose(np.diag(matrix), 1)):
        raise InputError("a correlation matrix is symmetric, with 1 on its diagonal. Mend it.")
    if len(names) and (found := np.linalg.eigh(matrix)).eigenvalues[0] < -1e-9:
        clashing = ", ".join(
            name for name, part in zip(names, found.eigenvectors[:, 0], strict=True) if abs(part) > 0.05
        )
        raise InputError(
            f"those among {clashing} can't all hold, as the matrix is not positive semi-definite. Weaken some of them."
        )
    return None if np.array_equal(matrix, np.eye(len(names))) else matrix


def _by_pairs(given: Mapping[Any, Any], names: Sequence[str]) -> np.ndarray:
    matrix, seen = np.eye(len(names)), dict[frozenset[str], float]()
    for pair, value in given.items():
        if not (isinstance(pair, tuple) and len({*pair}) == len(pair) == 2 and isinstance(value, Real)):
            raise InputError(f'{quoted(pair)} must be two names with a number, such as {{("a", "b"): 0.8}}.')
        for name in pair:
            require_known(name, names, "tolerance")
        if seen.setdefault(frozenset(pair), float(value)) != value and value == value:
            raise InputError(f"that of {pair[0]} and {pair[1]} is given twice, and differs. Keep one.")
        one, other = map(names.index, pair)
        matrix[one, other] = matrix[other, one] = value
    return matrix


def _as_square(given: Any, names: Sequence[str]) -> np.ndarray:
    try:
        matrix = np.array(given.loc[[*names], [*names]] if hasattr(given, "loc") else given, float)
    except (KeyError, TypeError, ValueError):
        matrix = np.empty(0)
    if matrix.shape != (len(names), len(names)):
        raise InputError(f"the matrix needs a row and a column for each tolerance: {', '.join(names) or 'none'}.")
    return matrix


def correlated(unit: np.ndarray, matrix: np.ndarray | None) -> np.ndarray:
    """Uniform rows, whose normal scores now have these correlations: a Gaussian copula."""
    if matrix is None:
        return unit
    from scipy.special import ndtr, ndtri

    sizes, directions = np.linalg.eigh(matrix)
    root = directions * np.sqrt(sizes.clip(0)) @ directions.T  # which leaves an uncorrelated row as it is
    return ndtr(root @ ndtri(unit.clip(1e-16, 1 - 1e-16)))
