"""How far an input may stray from its nominal value."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from numbers import Real
from typing import Any

import numpy as np

from jaxfilt.common.errors import InputError, quoted
from jaxfilt.common.variables import Variable
from jaxfilt.study.distributions import LOGITS, Quantiles, correlated, quantiles_of
from jaxfilt.study.factors import Factor


@dataclass(frozen=True, kw_only=True)
class Tolerance:
    """How an input scatters about its nominal value.

    Parameters
    ----------
    sd
        The standard deviation of normal scatter.
    within
        In its place, the half-width of uniform scatter.
    distribution
        In its place, one of SciPy's continuous distributions, of the deviation from the nominal value.
    relative
        Whether that amount is a share of the nominal value, and not in the input's own unit.

    Examples
    --------
    >>> Tolerance(sd=0.05, relative=True)
    Tolerance(sd=0.05, within=None, relative=True)
    """

    sd: float | None = None
    within: float | None = None
    relative: bool = False
    distribution: Any = None
    quantiles: Quantiles | None = field(default=None, init=False, compare=False)

    def __post_init__(self) -> None:
        if sum(each is not None for each in (self.sd, self.within, self.distribution)) != 1:
            raise InputError(
                "a tolerance has either sd, for normal scatter, within, for even scatter, or a distribution. Give one."
            )
        if self.distribution is not None:
            object.__setattr__(self, "quantiles", found := quantiles_of(self.distribution))
            least, median, most = found.values[[0, len(found.values) // 2, -1]]
            if not (found.low <= 0 <= found.high and min(abs(least), abs(most)) < most - least) or (
                self.relative and median > 0.5
            ):
                raise InputError(
                    f"a tolerance's distribution is of the deviation from the nominal value, and this one's median is "
                    f"{median:.4g}. Shift it to lie about 0, as with loc=-1 for a relative log-normal."
                )
            return
        key, amount = ("sd", self.sd) if self.within is None else ("within", self.within)
        if not isinstance(amount, Real) or not 0 <= float(amount) < math.inf:
            raise InputError(f"{key} = {quoted(amount)} must be a finite number, at least 0.")

    def __repr__(self) -> str:
        """Stored results' fingerprints hash this text."""
        shown = ["sd", "within", "relative", *["quantiles"] * bool(self.quantiles)]
        return f"Tolerance({', '.join(f'{name}={getattr(self, name)!r}' for name in shown)})"


def _deviation(tolerance: Tolerance, unit: np.ndarray) -> np.ndarray:
    from scipy.special import ndtri

    if tolerance.quantiles:
        return tolerance.quantiles.at(unit, np)
    if tolerance.within is not None:
        return tolerance.within * (2 * unit - 1)
    return tolerance.sd * ndtri(unit.clip(1e-16, None))


def deviations(
    given: Mapping[str, Tolerance], correlations: np.ndarray | None, unit: np.ndarray
) -> dict[str, np.ndarray]:
    """Each one's scatter, from a row of independent numbers that are uniform from 0 to 1."""
    return {name: _deviation(given[name], row) for name, row in zip(given, correlated(unit, correlations), strict=True)}


def strayed(nominal: Any, tolerance: Tolerance, deviation: Any, variable: Variable) -> Any:
    """An input's values under its scatter. None goes beyond the input's valid range."""
    return (nominal + deviation * (nominal if tolerance.relative else 1)).clip(variable.low, variable.high)


def as_factor(nominal: float, tolerance: Tolerance, variable: Variable) -> Factor:
    """The same values as a factor's distribution. They fall along it for a share of a negative number."""
    values = strayed(nominal, tolerance, _deviation(tolerance, 1 / (1 + np.exp(-LOGITS))), variable)
    return Factor(distribution=Quantiles(values, -math.inf, math.inf)) if np.ptp(values) else Factor(values=[nominal])
