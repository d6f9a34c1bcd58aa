"""The one number that a requirement limits where it compares two names, or holds for every element of a vector."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from jaxfilt.common.variables import Values

MOST_ELEMENTS = 32  # that the optimiser keeps apart, each as a smooth constraint of its own
ENDS = {">=": ("min",), "<=": ("max",), "==": ("min", "max")}  # which of a vector's elements decide


class DerivedOutput(NamedTuple):
    """An output, less any `other`, and of a vector of this `length` the `end`, "min" or "max"."""

    output: str
    other: str = ""
    end: str = ""
    length: int = 0
    line: tuple[float, float] = (1.0, 0.0)  # the slope and the intercept that put the other in the output's unit

    @property
    def name(self) -> str:
        return f"{self.end} {self.output}{f' - {self.other}' * bool(self.other)}".strip()

    @property
    def elements(self) -> tuple[str, ...]:
        """The auxiliary outputs that hold a short vector's."""
        return (*(f"_{self.name} {at}" for at in range(self.length * (self.length <= MOST_ELEMENTS))),)

    def of(self, outputs: Values) -> dict[str, Any]:
        value = jnp.asarray(outputs[self.output], float)
        value = value - (self.line[0] * outputs[self.other] + self.line[1]) if self.other else value
        whole = {self.name: getattr(value, self.end)() if self.end else value}
        return whole | {name: value[at] for at, name in enumerate(self.elements)}


def compared_with(derived: Iterable[DerivedOutput], outputs: Values) -> dict[str, float]:
    """For each comparison at one design, the value of its second name at the element that decides."""
    found = {}
    for each in (each for each in derived if each.other):
        own, other = np.broadcast_arrays(np.ravel(outputs[each.output]), each.line[0] * np.ravel(outputs[each.other]))
        found[each.name] = float(other[(np.argmin if each.end == "min" else np.argmax)(own - other)])
    return found
