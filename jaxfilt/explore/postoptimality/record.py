"""An optimum's surroundings as one Dataset."""

import numpy as np
import xarray as xr

from jaxfilt.common import monitor
from jaxfilt.common.diagnostics import as_attributes
from jaxfilt.explore import datasets
from jaxfilt.explore.optimize.optimum import Optimum
from jaxfilt.explore.postoptimality.limits import fronts
from jaxfilt.explore.postoptimality.recheck import rechecked
from jaxfilt.explore.postoptimality.slices import slices
from jaxfilt.study.study import Study


@monitor.verb
def surroundings(study: Study, optimum: Optimum, indices: xr.Dataset) -> xr.Dataset:
    """The slices through an optimum, its fronts and its recheck. The Sobol `indices` say which factors to slice."""
    cuts, curves = slices(study, optimum.inputs, indices), fronts(study, optimum)
    recheck, warnings = rechecked(study, optimum)
    variables = {name: variable for part in (*cuts, *curves) for name, variable in part.items()}
    own = datasets.by_requirement(
        study,
        requirement_relation=(np.array([each.relation for each in study.requirements], str), ">=, <= or =="),
        requirement_limit=(np.array([each.limit for each in study.requirements], float), "in the output's unit"),
    )
    attributes = datasets.attributes(study, "surroundings", slices=len(cuts), fronts=len(curves))
    return xr.Dataset(datasets.beside(variables, own | recheck), attrs=attributes | as_attributes(warnings))
