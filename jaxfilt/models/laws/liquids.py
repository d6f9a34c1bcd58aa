"""Liquids that a study can name."""

import math
from dataclasses import dataclass
from typing import Any, ClassVar

import jax

from jaxfilt.models.laws.law import Law
from jaxfilt.numerics.functions import Real
from jaxfilt.physics import liquids
from jaxfilt.physics.liquids import ZERO_CELSIUS, LiquidProperties


@dataclass(eq=False, repr=False, kw_only=True)
class Liquid(Law):
    """A liquid, which `[fluid]` gives as its `name`.

    Parameters
    ----------
    name
        What a study calls it.
    formula
        A JAX function that returns a `jaxfilt.physics.liquids.LiquidProperties`. By name, it takes `temperature` and
        its own inputs, in SI.
    inputs
        The formula's own parameters, each with its meaning, SI unit and valid range. They become keys of `[fluid]`. A
        default in the formula's signature is the input's default.
    one_of
        Pairs of inputs of which a study gives exactly one. Both have the default None in the formula.
    ranges
        The least and greatest values, in SI, that the law was fitted on. A design beyond them gets a warning. The names
        are the law's inputs, or `temperature`.
    warning
        A function of those same names, given as plain numbers, that returns a warning's text or None.
    source
        The citation, which a design's report lists.
    temperature_limits
        The temperatures, in K, beyond which the formula means nothing, and a study is refused.

    Examples
    --------
    >>> def brine(temperature, salt=0.035):
    ...     water = liquids.water(temperature)
    ...     return LiquidProperties(water.viscosity * (1 + 2 * salt), water.density * (1 + 0.75 * salt))
    >>> from jaxfilt import Variable
    >>> Liquid("brine", brine, inputs={"salt": Variable("mass fraction of salt", low=0, high=0.26)})
    <Liquid 'brine'>
    """

    temperature_limits: tuple[float, float] = (0, math.inf)

    key, section, supplied = "name", "fluid", ("temperature",)
    returns: ClassVar[dict[str, Any]] = {"formula": LiquidProperties}

    def has_surface_tension(self) -> bool:
        """Tell whether the formula gives one. Only the shape of its result is worked out, so any inputs will do."""
        inputs = dict.fromkeys((*self.takes, "temperature"), 1.0)
        return jax.eval_shape(lambda values: self.call(self.formula, values), inputs).surface_tension is not None


# For each grade, which is its viscosity in cSt at 40 °C, that at 100 °C for a viscosity index of 100.
GRADES = {10: 2.659, 15: 3.41, 22: 4.294, 32: 5.362, 46: 6.76, 68: 8.731, 100: 11.38, 150: 15.02, 220: 19.44}
GRADES |= {320: 24.95, 460: 31.78, 680: 41.14, 1000: 52.77, 1500: 68.33}


def _mineral_oil(grade: int) -> Liquid:
    def properties(temperature: Real) -> LiquidProperties:
        return liquids.mineral_oil(temperature, grade * liquids.CENTISTOKES, GRADES[grade] * liquids.CENTISTOKES)

    return Liquid(
        f"ISO VG {grade}",
        properties,
        ranges={"temperature": (263.15, 393.15)},
        temperature_limits=(233.15, 473.15),
        source="A mineral oil of ISO 3448, with a viscosity index of 100 by ASTM D2270.",
    )


BUILT_IN = (
    Liquid(
        "M14G2TsS",
        liquids.engine_oil,
        ranges={"temperature": (293.15, 373.15)},
        temperature_limits=(ZERO_CELSIUS, 523.15),
        source="A diesel oil, from Leonov et al. (2017), §6.1.",
    ),
    Liquid(
        "water",
        liquids.water,
        ranges={"temperature": (ZERO_CELSIUS, 373.15)},
        temperature_limits=(253.15, 423.15),
        source="Kell (1975), Huber et al. (2009) and IAPWS (1994).",
    ),
    *map(_mineral_oil, GRADES),
)
