"""Bins for an output's histogram, whose edges are exact in binary so that no value's bin is in doubt."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

BINS = 256  # half of them lie beyond the pilot sample's range, and are dropped if they stay empty
WIDE = 100  # an output that spans more than this ratio gets bins that widen with its size


class Bins(NamedTuple):
    """`BINS` bins from number `first` on, and one more at each end for whatever lies beyond.

    Linear bins are ``2^step`` wide. Logarithmic ones each take ``2^step`` successive float64 values.
    """

    logarithmic: bool
    step: int
    first: int

    @classmethod
    def around(cls, sample: np.ndarray) -> "Bins":
        """Bins that suit these values."""
        finite = sample[np.abs(sample) < np.float64(1e300)].astype(float)
        positive = finite[finite > 0]
        if len(positive) and finite.min() >= 0 and positive.max() / WIDE > positive.min():
            low, high = map(int, np.array([positive.min(), positive.max()]).view(np.int64))
            step = ((high - low) // (BINS // 2)).bit_length()
            return cls(True, step, min(max(((low + high) >> step + 1) - BINS // 2, 1), (0x7FF << 52 >> step) - BINS))
        least, most = (finite.min(), finite.max()) if len(finite) else (0.0, 1.0)
        step = math.frexp(max((most - least) / (BINS // 2), 1e-12 * abs(most), 1e-300))[1]
        return cls(False, step, math.floor((least + most) / 2 / 2.0**step) - BINS // 2)

    def edges(self) -> np.ndarray:
        """The edges between the bins. Each bin holds its lower edge."""
        numbers = self.first + np.arange(BINS + 1)
        return (numbers << self.step).view(np.float64) if self.logarithmic else numbers * 2.0**self.step

    def number(self, values: Array) -> Array:
        """Each value's bin, from 0 to ``BINS + 1``. NaN goes in the one after."""
        values = values.astype(jnp.float64)
        # Both kinds are worked out, so that an edit which changes the kind needs no other kernel.
        by_bits = jax.lax.bitcast_convert_type(values, jnp.int64) >> jnp.maximum(self.step, 0)
        per_width = jax.lax.bitcast_convert_type(jnp.int64(1023 - self.step) << 52, jnp.float64)  # 2^-step, exactly
        by_width = jnp.clip(jnp.floor(values * per_width), self.first - 1, self.first + BINS).astype(jnp.int64)
        place = jnp.where(self.logarithmic, by_bits, by_width)
        number = (jnp.clip(place, self.first - 1, self.first + BINS) - (self.first - 1)).astype(jnp.int32)
        return jnp.where(jnp.isnan(values), BINS + 2, number)

    def trimmed(self, counts: np.ndarray, least: float, most: float) -> tuple[np.ndarray, np.ndarray]:
        """The counts and edges from the first bin used to the last, with the output's range as the outer edges."""
        used = np.flatnonzero(counts[: BINS + 2])
        if not len(used):
            return counts[:1], np.array([np.nan, np.nan])
        return counts[used[0] : used[-1] + 1], np.array([least, *self.edges()[used[0] : used[-1]], most])
