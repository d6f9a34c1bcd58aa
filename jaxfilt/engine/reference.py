"""Run a function of one design on many designs, with nothing but JAX's public `vmap`.

This is slower than a tuned kernel, but it works for any model that JAX can trace, on any version of JAX. It takes over
wherever a model can't be rewritten, and it is what the tuned kernels are tested against.
"""

import warnings
from collections.abc import Callable, Mapping
from functools import cache

import jax
import jax.numpy as jnp
from jax import Array

DesignFunction = Callable[[dict[str, Array]], dict[str, Array]]


def on_columns(function: DesignFunction, columns: Mapping[str, Array]) -> dict[str, Array]:
    """Compute the outputs of designs given as columns of equal length. The designs lie along the last axis."""
    return jax.vmap(function, out_axes=-1)(dict(columns))


def on_grid(function: DesignFunction, axes: Mapping[str, Array]) -> dict[str, Array]:
    """Compute the outputs for every combination of the axes' values. The grid's axes come after a vector's own."""
    shape = tuple(len(values) for values in axes.values())
    meshes = jnp.meshgrid(*axes.values(), indexing="ij")
    columns = {name: mesh.ravel() for name, mesh in zip(axes, meshes, strict=True)}
    outputs = on_columns(function, columns)
    return {name: values.reshape(values.shape[:-1] + shape) for name, values in outputs.items()}


def warn_of_fallback(error: Exception) -> None:
    """Tell the user that a model could not be rewritten, once for each cause."""
    first_line = str(error).partition("\n")[0]
    _warn_once(f"{type(error).__name__}: {first_line:.200}")


@cache
def _warn_once(cause: str) -> None:
    warnings.warn(
        f"jaxfilt can't tune this model with JAX {jax.__version__} ({cause}), so it runs under plain jax.vmap. "
        "The answers are the same, but large jobs take longer. A newer jaxfilt may help.",
        RuntimeWarning,
        stacklevel=2,
    )
