"""A file's sizes and amounts as it lists them, before they are made a distribution."""

from typing import NamedTuple

import numpy as np

from jaxfilt.models.glossary import SIZES

LENGTH = SIZES["edges"]


class StatedFormat(NamedTuple):
    """What a user, or an export's layout, says that the amounts are."""

    by: str | None = None
    kind: str | None = None
    edge: str | None = None


class Amounts(NamedTuple):
    """A file's numbers, in its own order, and what is known of them."""

    sizes: np.ndarray  # in m
    upper: np.ndarray | None  # the classes' upper edges, where `sizes` are their lower ones
    values: np.ndarray
    unit: str  # "%", "amount" for a mass or a count, or "" if it doesn't say
    kind: str | None  # "passing", "retained", "class", or what words leave open: "cumulative", "on sieve"
    edge: str | None
    by: str | None
    from_volumes: bool = False  # whether the file gives each size as the volume of a particle
