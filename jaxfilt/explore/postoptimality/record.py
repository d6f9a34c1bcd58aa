"""Gather into one Dataset how results change around an optimum: with its factors, its limits and its model."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from jaxfilt.common import monitor
from jaxfilt.common.diagnostics import encode_warning_attributes
from jaxfilt.common.variables import Values
from jaxfilt.explore import datasets
from jaxfilt.explore.optimize.optimum import Optimum
from jaxfilt.explore.postoptimality.limits import trace_fronts
from jaxfilt.explore.postoptimality.recheck import recheck_optimum
from jaxfilt.explore.postoptimality.slices import compute_grids, compute_slices
from jaxfilt.study.study import Study

Variables = dict[str, datasets.DatasetVariable]


@monitor.verb
def surroundings(study: Study, optimum: Optimum, indices: xr.Dataset) -> xr.Dataset:
    """Explore around an optimum, and return the results as one Dataset.

    The Dataset holds slices (outputs over pairs of factors), fronts (the best objective as one limit moves) and the
    recheck by more detailed models. The Sobol indices in `indices` decide which factors are sliced.
    """
    slices = compute_slices(study, optimum.inputs, indices)
    fronts = trace_fronts(study, optimum)
    recheck, warnings = recheck_optimum(study, optimum)
    return _gather(study, slices, fronts, recheck).assign_attrs(encode_warning_attributes(warnings))


@monitor.verb
def map_factors(study: Study, design: Values, names: Sequence[str]) -> xr.Dataset:
    """Map the goal's outputs over the one or two factors in `names`, with the other factors held at `design`."""
    return _gather(study, compute_grids(study, design, [names]), [], {})


def _gather(study: Study, slices: Sequence[Variables], fronts: Sequence[Variables], recheck: Variables) -> xr.Dataset:
    """Build the Dataset that holds slices, fronts and a recheck, together with the limits of the requirements."""
    variables = {}
    for part in (*slices, *fronts):
        variables.update(part)
    relations = np.array([requirement.relation for requirement in study.requirements], str)
    limits = np.array([requirement.limit for requirement in study.requirements], float)
    requirements = datasets.describe_requirements(
        study, requirement_relation=(relations, ">=, <= or =="), requirement_limit=(limits, "in the output's unit")
    )
    attributes = datasets.attributes(study, "surroundings", slices=len(slices), fronts=len(fronts))
    return xr.Dataset(datasets.merge_variables(variables, requirements | recheck), attrs=attributes)
