"""Fit inputs of a study to measurements: logs over time, profiles over depth, or outputs of several designs.

Each file becomes part of a `Predictor`, which holds readings and predicts them from the inputs being fitted. For the
main filter model, logs over time and profiles over depth are predicted by simulating the filter as it clogs (see
`service`). In any other file, each row is a design of its own. All the series are then fitted together by least
squares. A ratio such as the penetration is fitted in logarithms if it spans over a decade and has no stated standard
deviations. Values observed when a filter was replaced, such as its life, are fitted by the module `observed` instead.
"""

from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from typing import Any

import jax
import numpy as np
from jax import Array

from jaxfilt.calibration.deviations import refuse_unfitted, refuse_unmatched
from jaxfilt.calibration.joint_fit import choose_scale, fit_all_series
from jaxfilt.calibration.observed import is_observation, match_observations, read_observations
from jaxfilt.calibration.result import Fit, Series, build_fit_result, collect_notes
from jaxfilt.calibration.runs import find_clock_column, is_profile, runs_in
from jaxfilt.calibration.service import LEAST_OPENING, Predictor, in_service, series_in
from jaxfilt.common.diagnostics import Diagnostic
from jaxfilt.common.errors import InputError, prefix_errors, require_known
from jaxfilt.common.names import flat_name, normalise_name
from jaxfilt.common.variables import Variable
from jaxfilt.explore.estimates import Parameter
from jaxfilt.explore.fit_intervals import is_systematic
from jaxfilt.io.log import Log, read_log
from jaxfilt.io.log_window import RunWindow
from jaxfilt.io.tables.measured import ReadOptions
from jaxfilt.models.measurements import MEASURED
from jaxfilt.models.stack import schema
from jaxfilt.models.stack.model import StackModel
from jaxfilt.study import input_warnings
from jaxfilt.study.checks import check_values
from jaxfilt.study.model import Model
from jaxfilt.study.study import Study, copy_with_changes, fixed_model

# Maps a name that laboratories use for a column to the inputs or outputs that it may stand for.
ALIASES = {"size": ("rating",), "time": ("elapsed",), "penetration": ("outlet",), "efficiency": ("efficiency_bound",)}
MOST_ROWS = 10_000  # the most rows in a file in which each row is a design
POOR_FIT = 0.2  # a fit is poor if the RMS of a series' residuals is over this fraction of the RMS of its readings
# Maps a property that is normally computed by a correlation to a parameter of that correlation. Fitting the property
# would override the correlation, so a warning suggests fitting the parameter instead.
CORRELATION_PARAMETERS = {"permeability": "tortuosity", "penetration_depth": "sticking"}


def fit_study(
    study: Study, sources: Sequence[Any], free: Sequence[str], read_options: ReadOptions, at: str | None = None
) -> Fit:
    """Fit the `free` inputs of a study to the measurements in `sources`, which are files or mappings of arrays.

    `at` is when a depth profile was taken: a time, a volume of filtrate, or a number of pore volumes.
    """
    if len(sources) == 1 and is_observation(study, sources[0]):
        if read_options.sd:
            raise InputError(
                "--sd: a fit to observed change-outs takes no standard deviation. Leave it out, and give several "
                "change-outs to have their scatter counted."
            )
        if at is not None or read_options != ReadOptions():
            raise InputError(
                "an observed change-out has no file, so it takes no option for reading one. Leave those out."
            )
        return _fit_to_observations(study, read_observations(study, sources[0]), [*map(normalise_name, free)])
    if not free or not sources:
        raise InputError("a fit needs a file of readings, and an input to fit, as in --free fine_sticking.")
    model = fixed_model(study, ())
    free = [normalise_name(name) for name in free]
    parameters = {name: _build_parameter(model, name) for name in free}
    logs = [read_log(source, list_known_columns(study), read_options, one_run=False) for source in sources]
    refuse_unmatched(logs, read_options)
    if logs[0].window != RunWindow() and not any("time" in log.columns for log in logs):
        raise InputError("--start and --end need a column of time. Leave them out, or choose readings with --rows.")
    predictors = _build_predictors(study, model, logs, free, at)
    all_series = [series for predictor in predictors for series in predictor.series]
    scales = [choose_scale(series) for series in all_series]

    solution = fit_all_series(predictors, all_series, scales, parameters)

    pairs, logarithmic_quantities = [], []
    for series, scale, fitted in zip(all_series, scales, solution.fitted, strict=True):
        pairs.append((series, scale.invert(fitted)))
        if scale.floor:
            logarithmic_quantities.append(series.quantity[0])
    notes = list(collect_notes(logs))
    notes += [f"{name} spans decades, so it is fitted in logarithms." for name in dict.fromkeys(logarithmic_quantities)]
    estimates = {name: (estimate, parameters[name].variable) for name, estimate in solution.estimates().items()}
    calibrated = _apply_fitted_values(study, solution.values())
    warnings = [
        *_warn_of_poor_fits(pairs),
        *solution.warnings,
        *_check_clogging(solution.excess),
        *warn_of_overridden_correlations(calibrated, estimates),
        *_warn_outside_factors(study, solution.values()),
        *input_warnings.check_design(calibrated.model, calibrated.model.design({})),
    ]
    title = study.title or study.provenance.name
    fit = build_fit_result(title, estimates, pairs, warnings, notes, chi_square=solution.chi_square, study=calibrated)
    fit.dataset.attrs["criterion"] = solution.criterion
    calibrated.provenance = calibrated.provenance._replace(fits=(*study.provenance.fits, fit.dataset))
    return fit


def _fit_to_observations(study: Study, readings: dict[str, np.ndarray], free: list[str]) -> Fit:
    """Fit one input of a study to what was observed when filters were replaced, such as their life.

    `free` names the input. If it is empty, the model chooses the input that governs the filter's life.
    """
    model = fixed_model(study, ())
    name = free[0] if free else model.analysis.input_for_life(model.design({}), next(iter(readings)))
    if name is None or len(free) > 1:
        raise InputError("a change-out calibrates one input. Name that one with --free, such as a stage's capacity.")
    parameter = _build_parameter(model, name)
    estimate, pairs, note = match_observations(model, name, parameter, readings)
    calibrated = _apply_fitted_values(study, {name: estimate.value})

    # Check the fit only if several outputs were observed. One fitted input can always match the mean of a single
    # output, but may not match several at once.
    mean_pairs = []
    if len(pairs) > 1:
        for series, fitted in pairs:
            mean_pairs.append((series._replace(measured=series.measured.mean(keepdims=True)), fitted[:1]))
    warnings = [
        *_warn_of_poor_fits(mean_pairs),
        *_warn_outside_factors(study, {name: estimate.value}),
        *input_warnings.check_design(calibrated.model, calibrated.model.design({})),
    ]
    notes = [note]
    if other_factors := [factor for factor in study.factors if factor != name]:
        values = ", ".join(f"{key} = {model.schema.variable(key).text(study.inputs[key])}" for key in other_factors)
        notes.append(f"the filter that was observed is taken to have {values}. If it didn't, give its own with --test.")
    estimates = {name: (estimate, parameter.variable)}
    fit = build_fit_result(study.title or study.provenance.name, estimates, pairs, warnings, notes, study=calibrated)
    calibrated.provenance = calibrated.provenance._replace(fits=(*study.provenance.fits, fit.dataset))
    return fit


def _warn_of_poor_fits(pairs: Sequence[tuple[Series, np.ndarray]]) -> Iterator[Diagnostic]:
    """Warn of each series of readings that its fitted values miss widely and systematically.

    A series that the model can't follow gets little weight in the fit, so the confidence intervals wouldn't show it.
    """
    for series, fitted in pairs:
        name, variable = series.quantity
        residuals = series.measured - fitted
        rms_residual = np.sqrt(np.mean(residuals**2))
        rms_reading = np.sqrt(np.mean(series.measured**2))
        if rms_residual > POOR_FIT * rms_reading and (len(residuals) <= 3 or is_systematic(residuals)):
            yield Diagnostic(
                "drift",
                name,
                f"the fit misses the {name} of {series.label} by {variable.text(rms_residual, 2)}, where it is about "
                f"{variable.text(rms_reading, 2)}. Don't rely on the values. "
                "Check the inputs that are fixed, or free more.",
            )


def _check_clogging(excess: float) -> Iterator[Diagnostic]:
    """Refuse a fit in which the filter clogs before the readings end, and warn of one that only just stays open.

    The fit is constrained to keep a share `LEAST_OPENING` of each pore open. `excess` is that share minus the share
    that stays open, so it is negative if the constraint is met.
    """
    remedy = "Check the concentration, or free deposit_porosity, or give the stage a cake_onset."
    if not excess < LEAST_OPENING:
        raise InputError(f"whatever the free inputs are, the filter clogs before the readings end. {remedy}")
    if excess > -LEAST_OPENING / 10:
        text = f"a closer fit would clog before the readings end, so this one only just stays open. {remedy}"
        yield Diagnostic("at-bound", "", text)


def _warn_outside_factors(study: Study, fitted: dict[str, float]) -> Iterator[Diagnostic]:
    """Warn of each fitted value that lies outside the range which the study gives its input as a factor.

    The range only says which designs the study explores. The tested filter may lie outside it, so the range doesn't
    limit the fit.
    """
    for name, value in fitted.items():
        if name not in study.factors:
            continue
        factor, to_text = study.factors[name], study.model.schema.variable(name).text
        ends = factor.values or (factor.low, factor.high)
        low, high = min(ends), max(ends)
        if not low <= value <= high and not np.isclose(value, [low, high], rtol=1e-6, atol=0).any():
            yield Diagnostic(
                "out-of-range",
                name,
                f"{name} is fitted as {to_text(value)}, outside its range as a factor, "
                f"{to_text(low)} to {to_text(high)}. Check the readings and the fixed inputs, or widen the range.",
            )


def _apply_fitted_values(study: Study, fitted: dict[str, float]) -> Study:
    """Return a copy of the study in which the fitted inputs have their fitted values, and are no longer factors.

    A stage may take its properties from a catalogue of materials. If one of those properties was fitted, the choice of
    material is fixed too.
    """
    fixed = set(fitted)
    if isinstance(study.model, StackModel):
        for stage, catalogue in study.model.catalogues.items():
            if any(flat_name(stage, key) in fitted for key in catalogue.columns):
                fixed.add(flat_name(stage, "material"))
    factors = {name: factor for name, factor in study.factors.items() if name not in fixed}
    change = ", ".join(f"{name}={value!r}" for name, value in fitted.items())
    sweep_settings = dict(study.provenance.sweep)
    if factors != study.factors:
        sweep_settings.pop("maps", None)  # the sweep's two-factor maps may name a factor that is now fixed
    provenance = study.provenance._replace(calibrated=(*study.provenance.calibrated, *fitted), sweep=sweep_settings)
    return copy_with_changes(
        study, change, model=study.model.with_inputs(fitted), factors=factors, provenance=provenance
    )


def warn_of_overridden_correlations(study: Study, fitted: Collection[str]) -> Iterator[Diagnostic]:
    """Warn of each fitted permeability or penetration depth that would stay fixed while the study varies the medium.

    A fitted value replaces the correlation for that property. So it stays fixed even when the study varies the stage's
    pore size, grain size or porosity.
    """
    if not isinstance(study.model, StackModel):
        return
    owners = study.model.layout.owners
    for name in fitted:
        if name not in owners:
            continue
        stage, key = owners[name]
        medium_inputs = [flat_name(stage, medium_key) for medium_key in ("pore", "grain", "porosity")]
        medium_factors = [medium_input for medium_input in medium_inputs if medium_input in study.factors]
        replaced = schema.find_displaced(study.model.layout.parse(study.inputs), [name]).intersection(medium_factors)
        if replaced:
            text = f"{name} takes the place of {min(replaced)}, which is no factor in the calibrated study."
            yield Diagnostic("not-carried-over", name, text)
        elif medium_factors and key in CORRELATION_PARAMETERS:
            alternative = flat_name(stage, CORRELATION_PARAMETERS[key])
            text = (
                f"{name} won't follow the factor {medium_factors[0]}. Hold that factor, or fit {alternative} instead."
            )
            yield Diagnostic("not-carried-over", name, text)


def _build_parameter(model: Model, name: str) -> Parameter:
    """Build the fit parameter for a free input, which must be a real number with a starting value."""
    with prefix_errors("--free"):
        require_known(name, model.schema.inputs or model.inputs, "input")
        start = model.analysis.starting_value(model.design({}), name)
        if start is None:
            raise InputError(f"{name} has no value to start from. Give it one, with --set.")
        if isinstance(start, str | tuple) or model.schema.variable(name).integer:
            raise InputError(f"{name} is not one real number, so it can't be fitted. Free another input.")
        model.with_inputs({name: start})  # refuses an input that the model can't take
    return Parameter(float(start), model.schema.variable(name))


def list_fittable(study: Study) -> list[str]:
    """List the inputs that a fit can free: the real numbers that the study has, or that its model has a guess for."""
    model = fixed_model(study, ())
    names = []
    for name in model.schema.inputs or model.inputs:
        with suppress(InputError):
            _build_parameter(model, name)
            names.append(name)
    return names


def list_known_columns(study: Study) -> dict[str, Variable]:
    """Return the quantities that a file of measurements may hold for this study, by the names of their columns."""
    model = study.model
    in_study = {}
    for name in (*(model.schema.inputs or study.inputs), *study.outputs):
        variable = model.schema.variable(name)
        if not variable.options:
            in_study[name] = variable if variable.unit else Variable(name)
    aliases = {}
    for alias, names in ALIASES.items():
        for name in names:
            if name in in_study:
                aliases[alias] = in_study[name]
    columns = aliases | in_study
    if isinstance(model, StackModel):
        columns |= {name: variable for name, variable in MEASURED.items() if name != "filtrate_mass"}
    return columns


def _build_predictors(
    study: Study, model: Model, logs: list[Log], free: Sequence[str], at: str | None
) -> list[Predictor]:
    """Turn logs into `Predictor`s, each of which holds readings and a function that predicts them.

    Logs in which each row is a separate design come first, with a predictor each. Logs over time or over depth follow.
    """
    predictors, runs = [], []
    for log in logs:
        if isinstance(model, StackModel) and (is_profile(log) or find_clock_column(log)):
            runs += runs_in(log, model, free)
        else:
            predictors.append(_build_predictor_from_rows(study, model, log, free))
    if at is not None and not any(is_profile(run.log) for run in runs):
        raise InputError("--at has no meaning without a depth profile. Leave it out.")
    if runs:
        assert isinstance(model, StackModel)
        predictors += in_service(model, runs, at)
    return predictors


def _resolve_alias(column: str, known: Collection[str]) -> str:
    """Return the known input or output that a column's name is an alias of, or else the column's own name."""
    for name in ALIASES.get(column, ()):
        if name in known:
            return name
    return column


def _build_predictor_from_rows(study: Study, model: Model, log: Log, free: Sequence[str]) -> Predictor:
    """Build a `Predictor`, which pairs readings with their predictions, from a table with one design in each row.

    Some of the table's columns set inputs of the model, and the others hold measured outputs.
    """
    if "penetration" in log.columns and "efficiency" in study.outputs:
        columns = dict(log.columns)
        efficiency = 1 - columns.pop("penetration")
        deviations = dict(log.deviations)
        if "penetration" in deviations and "efficiency" not in columns:
            deviations["efficiency"] = deviations.pop("penetration")
        log = log._replace(columns={"efficiency": efficiency} | columns, deviations=deviations)
    inputs = model.schema.inputs or study.inputs
    variables = list_known_columns(study)
    model_names = {column: _resolve_alias(column, variables) for column in log.columns}
    input_columns = [column for column, name in model_names.items() if name in inputs]
    output_columns = [column for column in model_names if column not in input_columns]
    if not input_columns or not output_columns:
        raise InputError(
            f"{log.name}: the columns found are {', '.join(model_names) or 'none'}. A file needs time or "
            "an input such as size, and something measured. Name them, as in --column time=1 --column pressure_drop=2."
        )
    refuse_unfitted(log, output_columns)
    axis = input_columns[0]
    log = log.complete(*input_columns)
    log = log.rows(np.argsort(log.columns[axis], kind="stable"))
    if len(log.columns[axis]) > MOST_ROWS:
        raise InputError(f"{log.name}: each row is a design, and there are over {MOST_ROWS:,}. Thin them out.")
    designs = {model_names[column]: log.columns[column] for column in input_columns}
    with prefix_errors(log.name):
        for name, values in designs.items():
            check_values(model, name, values)
            if name in free:
                raise InputError(f"{name} is a column, so it can't be free too. Free another input.")
        outputs = jax.eval_shape(lambda: model({name: values[0] for name, values in designs.items()}))
        for column in output_columns:
            require_known(model_names[column], outputs, "output")
    measured_rows = {column: ~np.isnan(log.columns[column]) for column in output_columns}

    def predict(values: dict[str, Array]) -> list[Array]:
        results = jax.vmap(lambda design: model(values | design))(designs)
        return [results[model_names[column]][rows] for column, rows in measured_rows.items()]

    return Predictor([series_in(log, axis, column, variables.__getitem__) for column in output_columns], predict)
