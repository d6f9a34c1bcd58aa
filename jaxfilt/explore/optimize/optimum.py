"""An optimum, and the Dataset that it is stored as."""

import json
import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from jaxfilt.common import monitor
from jaxfilt.common.diagnostics import Diagnostic, as_attributes, diagnostics_of
from jaxfilt.explore import datasets
from jaxfilt.explore.datasets import unitless
from jaxfilt.explore.optimize.conflict import Conflict
from jaxfilt.explore.reliability import Reliability, reliability
from jaxfilt.explore.simulation import one_design
from jaxfilt.study import factors as factor_tools
from jaxfilt.study.study import Study, spans_of


class LocalOptimum(NamedTuple):
    """One of the distinct optima: its factors' values, its objective, and how many starts reached it."""

    factors: dict[str, Any]
    objective: float
    starts: int


@dataclass(frozen=True, kw_only=True)
class Optimum:
    """The best design found or, if none is feasible, the one that violates the requirements least.

    Attributes
    ----------
    inputs
        Every input of the design, in SI or in your own model's units.
    outputs
        Every output.
    feasible
        Whether it meets every requirement.
    shadow_prices
        ``d ln objective / d ln limit``, for each required output.
    bound_prices
        The same for each factor that a bound holds back.
    converged
        Whether `kkt_residual` is below 1e-4, and no design tried around this one is better.
    kkt_residual
        The part of the objective's gradient that no active limit or bound accounts for.
    optima
        The distinct local optima, each with its `factors`, its `objective` and the number of `starts` that reached it.
    conflicts
        A smallest set of requirements that can't be met together, each with its `requirement`, `output`, `limit` and
        the nearest `attainable` one.
    warnings
        Texts, each with a `code` and a `subject`.
    reliability
        With tolerances, each requirement's `probabilities`, and the `overall` yield with its interval from `low` to
        `high`.
    dataset
        The design as it is stored, with its curves.

    Examples
    --------
    >>> from jaxfilt import Factor, Goal, optimize
    >>> def can(x):
    ...     return {"steel": x["r"] ** 2 + x["r"] * x["h"], "capacity": x["r"] ** 2 * x["h"]}
    >>> goal = Goal(minimize="steel", require=["capacity >= 2"])
    >>> study = Study(can, {"r": Factor(0.5, 2.5), "h": Factor(1, 4)}, goal)
    >>> round(optimize(study, starts=8).shadow_prices["capacity"], 3)
    0.667
    """

    inputs: dict[str, Any]
    outputs: dict[str, float]
    feasible: bool
    shadow_prices: dict[str, float] = field(default_factory=dict)
    bound_prices: dict[str, float] = field(default_factory=dict)
    converged: bool = False
    kkt_residual: float = math.nan
    optima: list[LocalOptimum] = field(default_factory=list, repr=False)
    conflicts: list[Conflict] = field(default_factory=list)
    warnings: list[Diagnostic] = field(default_factory=list)
    reliability: Reliability | None = None

    @cached_property
    def dataset(self) -> xr.Dataset:
        """Made when first asked for, as the curves take seconds to compile."""
        with monitor.uncancellable():  # a search that was cancelled has a result too
            dataset = _dataset(self.__dict__["_study"], self)
        return dataset.assign_attrs(backend=self.__dict__["_backend"])

    def _of(self, study: Study) -> "Optimum":
        self.__dict__["_study"] = study  # not a field, as a user's function may not survive a copy or a pickle
        self.__dict__["_backend"] = datasets.backend()
        return self

    def __getstate__(self) -> dict[str, Any]:
        return {"dataset": self.dataset} | {key: value for key, value in self.__dict__.items() if key != "_study"}

    def _repr_html_(self) -> str:
        from jaxfilt.report import notebook

        return notebook.answer(self.dataset)


def only_design(study: Study, design: xr.Dataset) -> Optimum:
    """Return the simulated design of a study that has no factors, which is the best there is."""
    is_feasible = bool(design["requirement_met"].all())
    optimum = Optimum(
        inputs=study.inputs,
        outputs={name: datasets.plain(design[name].values) for name in json.loads(design.attrs["outputs"])},
        feasible=is_feasible,
        converged=is_feasible,
        warnings=diagnostics_of(design),
        reliability=reliability(study, {}) if study.tolerances else None,
    )
    vars(optimum)["dataset"] = design
    return optimum


def _dataset(study: Study, optimum: Optimum) -> xr.Dataset:
    """The design as `simulate` gives it, with its prices, the other optima, and any conflict."""
    design = one_design(study, {name: optimum.inputs[name] for name in study.factors}, optimum.reliability)
    variables = _column("shadow_price", "priced_output", optimum.shadow_prices, "d ln objective / d ln limit")
    variables |= _column("bound_price", "bounded_factor", optimum.bound_prices, "d ln objective / d ln bound")
    attainable = {each.requirement: each.attainable for each in optimum.conflicts}
    variables |= _column("attainable", "conflict", attainable, "nearest limit that lets the others be met")
    assert study.objective is not None
    optima = {name: [each.factors[name] for each in optimum.optima] for name in study.factors}
    optima[study.objective.output] = [each.objective for each in optimum.optima]
    variables |= datasets.described(study, optima, "optimum", prefix="optima_")
    starts = np.array([each.starts for each in optimum.optima], int)
    variables["starts"] = unitless("optimum", starts, "starts that reached the optimum")
    return design.assign(variables).assign_attrs(
        kind="optimum",
        spans=json.dumps(spans_of(study, optimum.inputs)),
        at_bounds=json.dumps([name for name, each in study.factors.items() if _is_end(each, optimum.inputs[name])]),
        feasible=int(optimum.feasible),
        converged=int(optimum.converged),
        kkt_residual=optimum.kkt_residual,
        **as_attributes(optimum.warnings),
    )


def _is_end(factor: factor_tools.Factor, value: Any) -> bool:
    if factor_tools.options(factor):
        return False
    ends = min(factor_tools.extremes(factor)), max(factor_tools.extremes(factor))
    return bool(np.isclose(value, ends, rtol=1e-9, atol=1e-9 * (ends[1] - ends[0]) * (factor.scale != "log")).any())


def _column(name: str, dim: str, values: dict[str, float], meaning: str) -> dict[str, Any]:
    return {
        name: unitless(dim, np.array(list(values.values()), float), meaning),
        dim: unitless(dim, np.array(list(values), str), dim.replace("_", " ")),
    }
