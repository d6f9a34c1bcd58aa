"""A size distribution by volume: its percentiles, and fewer classes that keep its volume and its surface."""

from typing import NamedTuple

import numpy as np

from jaxfilt.common.errors import InputError
from jaxfilt.models import counting

PERCENTILES = {"d10": 0.1, "d50": 0.5, "d90": 0.9}
SPARE_WEIGHT = 0.02  # spread over all classes, so that a nearly empty tail isn't merged into one at no cost


class Distribution(NamedTuple):
    """Classes between rising edges, each with the diameter that stands for it, in m."""

    edges: np.ndarray
    diameters: np.ndarray
    shares: np.ndarray  # by volume, adding up to 1
    by_number: bool = False  # whether they were worked out from counts

    @property
    def passing(self) -> np.ndarray:
        """The share below each edge."""
        return np.cumulative_sum(self.shares, include_initial=True)

    @property
    def sauter(self) -> float:
        return float(1 / np.sum(self.shares / self.diameters))

    def percentile(self, share: float) -> float:
        """Interpolated in the logarithm of the size, but in a class that starts at 0."""
        at = int(np.searchsorted(self.passing[1:-1], share))
        low, high = self.edges[at : at + 2]
        along = (share - self.passing[at]) / self.shares[at]
        return float(low * (high / low) ** along if low else high * along)

    def statistics(self) -> dict[str, float]:
        return {name: self.percentile(share) for name, share in PERCENTILES.items()} | {"sauter": self.sauter}

    def count_curve(self) -> counting.CountCurve:
        """Return the particles above each size. A file of counts keeps the count of each of its classes."""
        shares = self.shares / self.diameters**3 if self.by_number else self.shares
        return counting.curve_through(tuple(self.edges), tuple(shares), self.by_number, tuple(self.diameters))


def of_classes(
    edges: np.ndarray, amounts: np.ndarray, by_number: bool, diameters: np.ndarray | None = None
) -> Distribution:
    """The distribution without its empty classes at either end. A class stands for its midpoint, unless it is told."""
    diameters = (edges[:-1] + edges[1:]) / 2 if diameters is None else diameters
    if not 1e-12 < diameters[0] <= diameters[-1] < 1e3:
        raise InputError("the sizes must lie between 1 pm and 1 km. Check their unit.")
    if not 0 < amounts.max() < 1e100 or amounts.min() < 0:
        raise InputError("the shares must not be negative or vast, and one must be above 0. Check the column.")
    volumes = amounts / amounts.max() * ((diameters / diameters[-1]) ** 3 if by_number else 1)
    first, last = np.flatnonzero(volumes)[[0, -1]]
    kept = slice(first, last + 1)
    return Distribution(edges[first : last + 2], diameters[kept], volumes[kept] / volumes.sum(), by_number)


def merged(whole: Distribution, count: int) -> Distribution:
    """At most `count` classes, each at the Sauter diameter of what it holds.

    The neighbours that are joined first are those that hold least and span least. What a class holds is judged by
    its volume and by its surface, since the fines are what clogs.
    """
    edges, volumes, surfaces = list(whole.edges), list(whole.shares), list(whole.shares / whole.diameters)
    while len(volumes) > count:
        weights = np.array(volumes) + np.array(surfaces) * whole.sauter + SPARE_WEIGHT / len(whole.shares)
        log_edges = np.log(np.maximum(edges, edges[1] / 2))  # the first edge may be 0
        at = int(np.argmin((weights[:-1] + weights[1:]) * (log_edges[2:] - log_edges[:-2])))
        for amounts in (volumes, surfaces):
            amounts[at : at + 2] = [amounts[at] + amounts[at + 1]]
        del edges[at + 1]
    bounds, shares = np.array(edges), np.array(volumes)
    diameters = np.divide(shares, surfaces, out=(bounds[:-1] + bounds[1:]) / 2, where=shares > 0)
    return Distribution(bounds, diameters, shares)


def merging_error(whole: Distribution, fewer: Distribution) -> float:
    """The most that the share passing any size moves, where a class splits linearly as it does in a stack."""
    return float(np.abs(np.interp(whole.edges, fewer.edges, fewer.passing) - whole.passing).max())
