"""Carry a fit over to the full-size filter, from a test rig whose area, flow or other conditions were different."""

from collections.abc import Collection

from jaxfilt.calibration.result import Fit
from jaxfilt.calibration.study import warn_of_overridden_correlations
from jaxfilt.common.diagnostics import Diagnostic
from jaxfilt.study.study import Study

# These inputs describe the full-size installation, so a bench test seldom has the same values.
PLANT_INPUTS = ("elements", "pleats", "housing_cv", "housing_kv")


def warn_of_differences(study: Study, test_study: Study, conditions: Collection[str], fit: Fit) -> list[Diagnostic]:
    """Warn of what may keep a fit to a bench test from holding for the full-size filter.

    `test_study` is `study` with the inputs named in `conditions` set to the test's values. One such risk is an input,
    like the number of pleats, that the test takes from the full-size filter, as that is seldom right for a sample.
    """
    if not conditions:
        return []
    warnings = list(warn_of_overridden_correlations(study, fit.parameters))
    for name in PLANT_INPUTS:
        value = test_study.inputs.get(name, 1)
        if name not in conditions and value != 1:
            text = f"the test is taken to have the study's {name}, {value:g}. If it didn't, add it to --test."
            warnings.append(Diagnostic("reading", name, text))
    return warnings


def collect_fitted_values(test_study: Study, fit: Fit) -> dict[str, float]:
    """Return the values to write into a calibrated study: the fitted inputs, and the factors that the fit held."""
    assert fit.study is not None
    held = {name: test_study.inputs[name] for name in test_study.factors if name not in fit.study.factors}
    return held | {name: estimate.value for name, estimate in fit.parameters.items()}
