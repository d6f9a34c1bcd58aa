"""A stirred tank that a filter returns its liquid to, and the ISO 4406 code of that liquid's cleanliness."""

import math
from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxfilt.numerics.functions import Real

__all__ = ["iso_code"]

ISO_SIZES = {"iso_4": 4e-6, "iso_6": 6e-6, "iso_14": 14e-6}
# The most particles per m³ that each code from 0 to 28 allows. They double, but for the standard's rounding.
ISO_LIMITS = tuple(
    1e6 * first * 2**doublings
    for first, count in ((0.01, 7), (1.3, 1), (2.5, 9), (1300, 1), (2500, 9), (1.3e6, 1), (2.5e6, 1))
    for doublings in range(count)
)


def stirred(concentration: Array, turnovers: Real, added: Real, returned: Array) -> Array:
    """The concentration after one implicit step of ``dC / dn = added - (1 - returned) C``.

    n counts `turnovers`, the volume filtered over the tank's, and `returned` is the share that the filter passes.
    """
    return (concentration + turnovers * added) / (1 + turnovers * (1 - returned))


def particles_per_volume(fraction: Any, diameter: Any) -> Any:
    """How many spheres in a cubic metre make up this volume fraction."""
    return fraction / (math.pi / 6 * diameter**3)


def iso_code(count: Real) -> Array:
    """The ISO 4406 code of a particle count: about ``log₂`` of the particles in 100 mL, rounded up.

    Parameters
    ----------
    count
        Particles per m³.

    Notes
    -----
    Range: codes 0 to 28. The value 29 stands for "above 28".

    Source: the table of ISO 4406, as in Schroeder Industries' catalogue.

    Examples
    --------
    >>> int(iso_code(2000e6))
    18
    """
    return jnp.sum(jnp.asarray(count)[..., None] > jnp.array(ISO_LIMITS), axis=-1).astype(jnp.result_type(count, float))
