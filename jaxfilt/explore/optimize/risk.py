"""A model with one more output, which stands for the yield under tolerances and has a gradient."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxfilt.common.variables import Values
from jaxfilt.explore.optimize.problem import Problem, Task
from jaxfilt.explore.sampling import sobol_points
from jaxfilt.study import tolerances
from jaxfilt.study.model import Model, Residuals

RISK, ODDS = "risk under tolerances", "_odds of failing"
SOFTNESS = 0.1  # the width of a limit's soft edge, in standard deviations of its output
STEADY = 1e-10  # a residual that scatters less than this is left to the nominal design's own requirement
FAILED = -1e3  # what an invalid sample counts as, in standard deviations


def derivative_name(number: int) -> str:
    """The output that is ``d risk / d ln limit``, for the requirement of this number."""
    return f"{RISK} per limit {number}"


class RiskResiduals(Residuals):
    def __init__(self, nominal: Residuals) -> None:
        self.nominal = nominal

    def scaled(self, outputs: Values, name: str, limit: Any, scale: Any) -> Array:
        if name == RISK:
            return jnp.arcsinh(SOFTNESS * (outputs[ODDS] - jnp.log(jnp.expm1(jnp.maximum(limit, 1e-12)))))
        return self.nominal.scaled(outputs, name, limit, scale)

    def branches(self, output: str) -> tuple[str, ...]:
        return self.nominal.branches(output)


class RiskModel(Model):
    """The model of a `problem`, and its risk: ``-ln`` of the yield on a fixed sample, with softened limits."""

    def __init__(self, problem: Problem, task: Task, count: int, seed: int) -> None:
        self.problem, self.nominal = problem, problem.study.model
        super().__init__(self.nominal.function, self.nominal.inputs)
        self.schema, self.analysis, self.selects = self.nominal.schema, self.nominal.analysis, self.nominal.selects
        self.elements = self.nominal.elements
        self.residuals = RiskResiduals(self.nominal.residuals)
        self.scaling = problem.scaling(task)
        self.signs = np.subtract(*problem.sides(task), dtype=float)  # 0 for an equality
        given = problem.study.tolerances
        unit = sobol_points(len(given), count, seed)
        self.deviations = tolerances.deviations(given, problem.study.correlations, unit)

    def with_auxiliaries(self, inputs: Values) -> dict[str, Any]:
        design, given = self.nominal.design(inputs), self.problem.study.tolerances
        strayed = {
            name: tolerances.strayed(design[name], given[name], jnp.asarray(deviation), self.schema.variable(name))
            for name, deviation in self.deviations.items()
        }
        computed = jax.vmap(lambda sample: self.nominal.with_auxiliaries({**inputs, **sample}))(strayed)
        odds, derivatives = jax.value_and_grad(self._odds)(jnp.asarray(self.scaling.limits), computed)
        outputs = self.nominal.with_auxiliaries(inputs) | {RISK: jax.nn.softplus(odds), ODDS: odds}
        derivatives *= jax.nn.sigmoid(odds)
        for at, (_, number) in enumerate(self.problem.constraints, len(self.problem.objectives)):
            name = derivative_name(number)
            outputs[name] = outputs.get(name, 0) + derivatives[at] * self.scaling.limits[at]
        return outputs

    def _odds(self, limits: Array, computed: Values) -> Array:
        """The logarithm of the odds of failing, which keeps its gradient however far from the limits a design is."""
        constraints = jax.vmap(self.problem.residuals, (0, None))(computed, self.scaling._replace(limits=limits))[:, 1:]
        valid = ~jnp.isnan(constraints)
        constraints = jnp.where(valid, constraints, 0) * self.signs
        variance = jnp.nan_to_num(constraints.var(axis=0, where=valid))
        varies = variance > STEADY**2
        scores = jnp.where(varies, constraints / jnp.sqrt(jnp.where(varies, variance, 1)), -FAILED)
        scores = jnp.where(valid, scores, FAILED) / SOFTNESS
        passing = jax.nn.log_sigmoid(scores)
        # A sample that fails does so at some first constraint, having passed those before it.
        failing = jnp.cumsum(passing, axis=1) - scores
        return jax.nn.logsumexp(failing) - jax.nn.logsumexp(passing.sum(axis=1))

    def design(self, inputs: Values) -> dict[str, Any]:
        return self.nominal.design(inputs)
