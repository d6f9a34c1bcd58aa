"""Join a kernel's small results into one array for each type, since every copy from a card makes the host wait."""

import math
from collections import Counter, defaultdict
from dataclasses import dataclass, field
from typing import Any

import jax
import jax.numpy as jnp


@jax.tree_util.register_dataclass
@dataclass
class Packed:
    """A tree of arrays, laid end to end by their types."""

    by_type: dict[str, Any]
    structure: Any = field(metadata={"static": True})
    leaves: tuple[tuple[str, tuple[int, ...]], ...] = field(metadata={"static": True})  # each one's type and shape


def pack(tree: Any) -> Packed:
    """Inside a kernel, join a tree's arrays."""
    arrays, structure = jax.tree.flatten(tree)
    parts = defaultdict(list)
    for array in arrays:
        parts[array.dtype.name].append(array.ravel())
    by_type = {name: jnp.concatenate(of_type) for name, of_type in parts.items()}
    return Packed(by_type, structure, tuple((array.dtype.name, array.shape) for array in arrays))


def unpack(packed: Packed) -> Any:
    """Copy a packed tree to the host, and return it with NumPy's arrays."""
    by_type, used = jax.device_get(packed.by_type), Counter[str]()
    arrays = []
    for name, shape in packed.leaves:
        start = used[name]
        used[name] += math.prod(shape)
        arrays.append(by_type[name][start : used[name]].reshape(shape))
    return packed.structure.unflatten(arrays)
