"""`simulate`, which computes one design in full: its inputs, outputs, margins, curves and warnings."""

import json
import math
from collections.abc import Iterator, Mapping

import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr

from jaxfilt.common import monitor
from jaxfilt.common.diagnostics import Diagnostic, encode_warning_attributes
from jaxfilt.common.errors import prefix_errors, quote_value
from jaxfilt.common.variables import Values
from jaxfilt.engine import devices
from jaxfilt.explore import datasets
from jaxfilt.explore.columns import single_values
from jaxfilt.explore.datasets import DatasetVariable, unitless
from jaxfilt.explore.reliability import SPREAD_STATISTICS, Reliability, measure_spreads, reliability
from jaxfilt.study import input_warnings
from jaxfilt.study.cases import name_in_case, select_case_outputs
from jaxfilt.study.derived import MatchedCurve, find_compared_values, list_matched_curves, select_users_outputs
from jaxfilt.study.goal import YIELD, FeasibilityTolerance
from jaxfilt.study.model import Curve, Model
from jaxfilt.study.study import Study, caveats, fix_design, goal_outputs

# An output that the user derives from others is shown without an uncertainty range if the ratio by which it may be too
# high or too low is below this.
LEAST_UNCERTAINTY = 1.05


@monitor.verb
def simulate(study: Study, inputs: Values | None = None) -> xr.Dataset:
    """Compute one design in full.

    Parameters
    ----------
    study
        The study, from `load` or `Study`.
    inputs
        Values that replace the study's own, in SI or in your own model's units.

    Returns
    -------
    xarray.Dataset
        Each input and output, the model's curves, and `requirement_margin`. With tolerances, also
        `requirement_probability`, `tolerance_yield` and each output's `tolerance_spread`. The attribute "warnings" is
        a JSON list of texts.

    Examples
    --------
    >>> from jaxfilt import Factor, Goal
    >>> def can(x):
    ...     return {"steel": x["r"] ** 2 + x["r"] * x["h"], "capacity": x["r"] ** 2 * x["h"]}
    >>> goal = Goal(minimize="steel", require=["capacity >= 2"])
    >>> study = Study(can, {"r": Factor(0.5, 2.5), "h": Factor(1, 4)}, goal)
    >>> simulate(study, {"r": 1, "h": 3})["steel"].item()
    4.0
    """
    monitor.report("Simulating")
    return simulate_design(study, single_values(study, inputs or {}), None)


def simulate_design(study: Study, given: Values, known_reliability: Reliability | None) -> xr.Dataset:
    """Compute one design's Dataset from inputs that are already checked.

    `known_reliability` is an earlier estimate of the design's yield under its tolerances, or None to compute it here.
    """
    model, design = fix_design(study, given)
    computed, curves = _run_model(study, model, design)
    outputs = {name: value for name, value in computed.items() if not name.startswith("_")}
    all_inputs = model.design(design)
    # Reorder the inputs so that those the model declares come first, in the order of their declaration.
    inputs = {name: all_inputs[name] for name in model.schema.inputs or () if name in all_inputs} | all_inputs

    variables = datasets.describe_variables(study, outputs) | _describe_inputs(study, inputs, outputs)
    _propagate_uncertainty(model, all_inputs | outputs, variables)
    for name, (dims, values, variable) in curves.items():
        variables[name] = dims, values, model.schema.units.set_display_unit(name, variable).attributes()

    lists = {
        "inputs": [name for name in inputs if name in variables],
        "outputs": list(outputs),
        "minor_outputs": sorted(outputs.keys() & model.analysis.minor_outputs(all_inputs, outputs)),
        "cases": [[case, _format_changes(model, changes)] for case, changes in model.cases.items()],
        "assumptions": [*model.analysis.assumptions(all_inputs), *study.provenance.notes],
    }
    attributes = datasets.attributes(study, "simulation", **{key: json.dumps(value) for key, value in lists.items()})
    attributes |= encode_warning_attributes(
        [*_reading_warnings(study, given), *collect_warnings(study, given, computed)]
    )

    verdicts = _describe_margins(study, outputs)
    if study.tolerances:
        verdicts |= _describe_reliability(study, known_reliability or reliability(study, given))
        verdicts |= _describe_spreads(measure_spreads(study, given))
    if curves_with_targets := list_matched_curves(model.schema.derived):
        attributes["matched"] = json.dumps([curve.name for curve in curves_with_targets])
        for curve in curves_with_targets:
            verdicts |= _describe_target(curve, variables[curve.name])
    return xr.Dataset(datasets.merge_variables(variables, verdicts), attrs=attributes)


def _propagate_uncertainty(model: Model, values: Values, variables: Mapping[str, DatasetVariable]) -> None:
    """Work out how uncertain each output that the user derives from others is, and record that in `variables`.

    The uncertainty is a ratio by which the output may be too high or too low, kept in the attribute
    "uncertainty_factor".

    The model's uncertain outputs are moved together to one end of their ranges and then to the other. The larger change
    in a derived output is its uncertainty.
    """
    derived_outputs = select_users_outputs(model.schema.derived)
    factors = {}
    for name, (_, _, attributes) in variables.items():
        if "uncertainty_factor" in attributes:
            factors[name] = attributes["uncertainty_factor"]
    if not derived_outputs or not factors:
        return
    derived_names = {output.name for output in derived_outputs}
    for direction in (1, -1):
        moved = {name: value for name, value in values.items() if name not in derived_names}
        for name, factor in factors.items():
            if name in moved:
                # A cost moves the opposite way to the other outputs, because it falls as the life rises.
                moved[name] = moved[name] * factor ** (-direction if "cost" in name else direction)
        for output in derived_outputs:
            with jax.enable_x64(), np.errstate(all="ignore"):
                moved[output.name] = datasets.as_float(output.compute(moved)[output.name])
                ratio = np.max(np.exp(np.abs(np.log(np.divide(moved[output.name], values[output.name])))))
            _, _, attributes = variables[output.name]
            if LEAST_UNCERTAINTY < ratio < np.inf:
                attributes["uncertainty_factor"] = max(float(ratio), attributes.get("uncertainty_factor", 1.0))


def _format_changes(model: Model, changes: Values) -> str:
    """Format the input values of an operating case, such as a cold start, as "name = value, name = value"."""
    assignments = []
    for name, value in changes.items():
        elements = map(model.schema.variable(name).text, np.ravel(value).tolist())
        assignments.append(f"{name} = {'; '.join(elements)}")
    return ", ".join(assignments)


def _run_model(study: Study, model: Model, design: dict[str, str | float]) -> tuple[dict[str, float], dict[str, Curve]]:
    """Compute one design's outputs, including internal ones whose names start with "_", and its curves for plots."""
    if not model.is_built_in:
        monitor.note_backend("reference")  # a user's function is called directly, with no compiled kernel
    with jax.enable_x64(), devices.translate_xla_errors():
        # Pass each numeric factor as a JAX array, so that a user's function sees the same types as when compiled.
        numbers = {name: model.design(design).get(name) for name in study.factors} | design
        arrays = {
            name: jnp.asarray(value, float)
            for name, value in numbers.items()
            if isinstance(value, int | float) or (name in model.shapes and not model.is_built_in)
        }
        computed = {name: datasets.as_float(value) for name, value in model.with_auxiliaries(design | arrays).items()}
        return computed, model.analysis.curves(model.design(design), computed)


def _reading_warnings(study: Study, given: Values) -> Iterator[Diagnostic]:
    """Yield the notes on how the study file was read, and a warning for each factor that has no value of its own."""
    for note in study.provenance.notes:
        yield Diagnostic("reading", "", note)
    for name in study.provenance.unset:
        if name in study.factors and name not in given:
            text = f"{name} has no value of its own, so the study's one design takes its factor's middle."
            yield Diagnostic("no-value", name, text)


def _describe_inputs(study: Study, design: Values, outputs: Values) -> dict[str, DatasetVariable]:
    """Return the inputs that netCDF can hold as Dataset variables, leaving out any that is also an output."""
    variables: dict[str, DatasetVariable] = {}
    for name, value in design.items():
        if _is_storable(value) and name not in outputs:
            dims = () if name in study.shapes else datasets.element_dimensions(name, np.ndim(value))
            variables |= datasets.describe_variables(study, {name: value}, *dims)
    return variables


def _describe_reliability(study: Study, estimate: Reliability) -> dict[str, DatasetVariable]:
    """Return the yield, its interval and each requirement's probability as Dataset variables."""
    yields = {
        "tolerance_yield": estimate.overall,
        "tolerance_yield_low": estimate.low,
        "tolerance_yield_high": estimate.high,
    }
    variables: dict[str, DatasetVariable] = {}
    for name, share in yields.items():
        variables[name] = (), share, YIELD.attributes() | {"samples": estimate.samples}
    if study.goal.min_yield:
        variables["tolerance_yield"][2]["min_yield"] = study.goal.min_yield
    shares = np.array(
        [estimate.probabilities.get(requirement.text, np.nan) for requirement in study.requirements], float
    )
    variables["requirement_probability"] = unitless("requirement", shares, "share of scattered designs that meet it")
    return variables


def _describe_spreads(spreads: Mapping[str, np.ndarray]) -> dict[str, DatasetVariable]:
    """Return the statistics of each output under tolerances as a Dataset variable, with its two coordinates."""
    table = np.reshape([*spreads.values()], (len(spreads), len(SPREAD_STATISTICS)))
    meaning = "statistic of the output under tolerances, in the output's unit"
    return {
        "tolerance_spread": (("spread_output", "spread_statistic"), table, {"long_name": meaning}),
        "spread_output": unitless("spread_output", np.array([*spreads], str), "output"),
        "spread_statistic": unitless("spread_statistic", np.array(SPREAD_STATISTICS), "statistic"),
    }


def _describe_target(curve: MatchedCurve, computed: DatasetVariable) -> dict[str, DatasetVariable]:
    """Return Dataset variables for the target that a curve should match: its values, weights and any x values.

    The variables have the same dimensions as `computed`, the model's own curve.
    """
    dims, _, attributes = computed
    labels = {
        "long_name": f"target of {curve.quantity}",
        "quantity": curve.quantity,
        "relative": int(curve.is_relative),
    }
    variables = {
        f"{curve.name}_target": (dims, curve.wanted, attributes | labels),
        f"{curve.name}_weight": unitless(tuple(dims), curve.weights, "weight of the target's point"),
    }
    if curve.axis is not None and curve.at is not None:
        variables[f"{curve.name}_at"] = dims, curve.at, curve.axis.attributes() | {"quantity": curve.against}
    return variables


def _is_storable(value: object) -> bool:
    """Tell whether netCDF can hold an input: text, a number, or an array of numbers."""
    is_array_like = isinstance(value, int | float | tuple | np.ndarray | jax.Array)
    return isinstance(value, str) or (is_array_like and np.asarray(value).dtype.kind in "iuf")


def collect_warnings(study: Study, design: Values, outputs: Mapping[str, float]) -> list[Diagnostic]:
    """Return every warning for one design: from the model, each operating case, the inputs, and any NaN outputs."""
    with jax.enable_x64():
        model, design = fix_design(study, design)
        warnings = model.analysis.warnings(model.design(design), outputs)
        for case in model.cases:
            with prefix_errors(f"case {quote_value(case)}"):
                case_model, case_design = model.case(case, design)
                warnings += _case_warnings(study, case, case_model, case_design, outputs, warnings)
    invalid = [name for name, value in outputs.items() if np.isnan(value).any() and not name.startswith("_")]
    if invalid:
        text = f"the model gives no number for {', '.join(invalid)} at this design."
        warnings.append(Diagnostic("invalid", invalid[0], text))
    # Add the warnings about this design's inputs and the study's general warnings (`caveats`), and drop duplicates. The
    # general warnings alone cover only the study's own input values.
    return [*dict.fromkeys([*warnings, *input_warnings.check_design(model, model.design(design)), *caveats(study)])]


def _case_warnings(
    study: Study, case: str, model: Model, design: Values, outputs: Values, earlier: list[Diagnostic]
) -> list[Diagnostic]:
    """Return the warnings for one operating case, such as a cold start.

    A warning is left out if it repeats one in `earlier`, or concerns an output that the goal doesn't use.
    """
    case_outputs = select_case_outputs(case, outputs)
    already_given = {(warning.code, warning.subject) for warning in earlier}
    outside_goal = case_outputs.keys() - select_case_outputs(case, dict.fromkeys(goal_outputs(study)))
    return [
        Diagnostic(warning.code, name_in_case(case, warning.subject), f"case {quote_value(case)}: {warning}")
        for warning in model.analysis.warnings(model.design(design), case_outputs)
        if (warning.code, warning.subject) not in already_given and warning.subject not in outside_goal
    ]


def _describe_margins(study: Study, outputs: Mapping[str, float]) -> dict[str, DatasetVariable]:
    """Return each requirement's margin, and whether the design meets it, as Dataset variables."""
    compared_limits = find_compared_values(study.model.schema.derived, outputs)
    margins, met = [], []
    for requirement in study.requirements:
        value = outputs[requirement.output]
        met.append(not (math.isnan(value) or requirement.is_missed(value, FeasibilityTolerance())))
        # A requirement such as "a >= b" is stored with a limit of 0, so its margin is taken relative to the value of b.
        size = abs(compared_limits.get(requirement.output, 0.0)) or requirement.zero_size
        margins.append(requirement._replace(zero_size=size).margin(value))
    return datasets.describe_requirements(
        study,
        requirement_margin=(np.array(margins, float), "room left, over the limit's size"),
        requirement_met=(np.array(met, bool), "whether the design meets the requirement"),
    )
