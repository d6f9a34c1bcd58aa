"""The stack's outputs as the optimiser sees them: with a gradient even where an output is flat or changes in steps."""

import math
from typing import Any

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike

from jaxfilt.common.variables import Values
from jaxfilt.models import builtin
from jaxfilt.models.stack import scope
from jaxfilt.models.stack.spec import StackSpec
from jaxfilt.numerics.functions import Real
from jaxfilt.physics import tank
from jaxfilt.study.residuals import Residuals

# The outputs that rise, and those that fall, with a longer life. They are 0 or infinite for every filter whose clean
# pressure drop is already past its end-of-life limit, so the optimiser has no gradient there.
RISE_WITH_LIFE = ("life", "filtrate", "dirt_capacity", "cycle_rate", "net_rate", "recovery")
FALL_WITH_LIFE = ("yearly_cost", "yearly_parts_cost")
# For each efficiency, the internal output that holds its transfer units, -ln(share that escapes capture). The optimiser
# constrains the transfer units instead of the efficiency, whose gradient vanishes near 100 %.
TRANSFER_UNITS = {"efficiency": "_transfer_units", "final_efficiency": "_final_transfer_units"}
GREATEST_OF_LAYERS = ("clogging_ratio", "reynolds", "wetting_pressure")  # each is the maximum over the layers
ISO_COUNTS = tuple(f"_count_{name}" for name in tank.ISO_SIZES)


class StackResiduals(Residuals):
    """The optimiser's residuals for a stack, which keep a gradient where an output is constant or changes in steps."""

    def __init__(self, spec: StackSpec) -> None:
        self.rise_with_life = {
            prefix + name for prefix in (scope.WHOLE_FILTER, *scope.housing_prefixes(spec)) for name in RISE_WITH_LIFE
        }

    def compute_residual(self, outputs: Values, name: str, limit: Any, scale: ArrayLike) -> jax.Array:
        """Return a smooth measure of how far an output lies above `limit`. It is negative below the limit."""
        if name in TRANSFER_UNITS:
            # An efficiency can be met by capture inside the stages, or by pores fine enough to sieve out the rating
            # size. Take the better of the two, each on a scale that doesn't level off at 100 %.
            wanted = builtin.transfer_units_for(limit)
            by_capture = super().compute_residual(outputs, TRANSFER_UNITS[name], wanted, wanted / 10)
            return jnp.maximum(by_capture, jnp.log(outputs["_rating_over_cut"]) - 1e-9)
        # The cumulative efficiency levels off at 100 %, so the limit is put on the equivalent beta instead. The
        # output `beta` can't serve, as the optimiser computes only the outputs that the goal names.
        if name == "cumulative_efficiency":
            beta, wanted = (1 / jnp.maximum(1 - efficiency, 1e-15) for efficiency in (outputs[name], limit))
            return super().compute_residual({"beta": beta}, "beta", wanted, wanted / 10)
        if name in self.rise_with_life:
            return super().compute_residual(outputs, name, limit, scale) + outputs["_overload"]
        if name in FALL_WITH_LIFE:
            return super().compute_residual(outputs, name, limit, scale) - outputs["_overload"]
        if name == "time_to_clean":
            # time_to_clean is infinite whenever the tank's steady particle count is above the target. Add the logarithm
            # of that excess, to give the optimiser a gradient.
            return super().compute_residual(outputs, name, limit, scale) + outputs["_steady_excess"]
        if name == "pressure_drop" and "_bypass_share" in outputs:
            # An open bypass valve holds the pressure drop constant. So where the drop exceeds its limit, add the share
            # of the flow that is bypassed, to give the optimiser a gradient.
            bypassed = jnp.where(outputs[name] > limit, outputs["_bypass_share"], 0.0)
            return super().compute_residual(outputs, name, limit, scale) + bypassed
        if name in ISO_COUNTS:
            # An ISO code changes in steps, so convert the limit on the code to a limit on the particle count, which is
            # smooth. Interpolate the allowed count between whole codes, because the shadow price is a derivative with
            # respect to the limit.
            codes = jnp.arange(-1.0, len(tank.ISO_LIMITS) + 1)
            counts = jnp.array([tank.ISO_LIMITS[0] / 2, *tank.ISO_LIMITS, 2 * tank.ISO_LIMITS[-1]])
            allowed_count = jnp.exp(jnp.interp(limit, codes, jnp.log(counts)))
            return super().compute_residual(outputs, name, allowed_count * (1 - 1e-9), allowed_count / 10)
        return super().compute_residual(outputs, name, limit, scale)

    def branches(self, output: str) -> tuple[str, ...]:
        """Return the names of the smooth internal outputs that the optimiser constrains in place of `output`.

        For a maximum over the stages, such as "reynolds", they are the stages' own values. For an ISO 4406 code, there
        is one, the particle count. Any other output stands for itself.
        """
        if output in tank.ISO_SIZES:
            return (f"_count_{output}",)
        return (f"_{output}_by_layer",) if output in GREATEST_OF_LAYERS else (output,)

    def distance_from_finite(self, outputs: Values, name: str) -> Real:
        """Return a score that ranks designs in which the output `name` is infinite. A lower score is better.

        A yearly cost is infinite if the clean filter is already past its end-of-life limit, and the score is then
        ``ln(clean resistance / allowed resistance)``. `time_to_clean` is infinite if the tank never gets clean enough,
        and the score is then ``ln(final particle count / allowed count)``. Any other output scores 0.
        """
        if name in FALL_WITH_LIFE:
            return -outputs["_overload"]
        return outputs["_steady_excess"] if name == "time_to_clean" else 0.0

    def binding_limit(self, branch: str, limit: float) -> float:
        """Return the value at which a requirement's `limit` takes effect.

        A limit on an ISO 4406 code is rounded down to a valid code, and any other limit is unchanged.
        """
        return float(min(max(math.floor(limit), 0), len(tank.ISO_LIMITS) - 1)) if branch in ISO_COUNTS else limit
