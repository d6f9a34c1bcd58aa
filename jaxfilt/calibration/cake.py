"""A cake's specific resistance, its medium's resistance and its compressibility, from a bench test."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from itertools import starmap
from typing import Any, NamedTuple

import numpy as np
from jax import Array

from jaxfilt.calibration import bench
from jaxfilt.calibration.bench import Conditions
from jaxfilt.calibration.result import Fit, Series, finished, notes_of
from jaxfilt.calibration.run_checks import check_span
from jaxfilt.calibration.tare import TARE, allow_for_tare, tare_parameter
from jaxfilt.common.diagnostics import Diagnostic
from jaxfilt.common.errors import InputError
from jaxfilt.common.variables import Variable
from jaxfilt.explore.regression import CONFIDENCE, Estimate, Parameter, Solution, least_squares
from jaxfilt.io.log import Log
from jaxfilt.io.tables.measured import ReadOptions
from jaxfilt.models.glossary import ASSUMED, CONTAMINANT, SHEET
from jaxfilt.models.measurements import BENCH, MEASURED, MEDIUM_RESISTANCE
from jaxfilt.physics import cake, pressure

CONDITIONS = ("area", "pressure", "viscosity", "solids", "flow", "fluid_density", "end_pressure", "reference_pressure")
KINDS = CONTAMINANT | {"medium_resistance": MEDIUM_RESISTANCE}
SAME_PRESSURE = 1.1  # runs within this ratio say nothing of compressibility
PRESSURE_JUMP = 0.15  # from one row to the next, beyond which they belong to different runs
CLEARLY_BETTER = 4  # in Akaike's criterion
OFF = 0.1  # of the highest pressure, below which there is none
PLAUSIBLE_STEPS = 3  # of the filtrate, which may well have passed before a clock's first reading
NO_MEDIUM = 1e3  # times its resistance, beyond which a cake hides it
WIDEST = 1e3  # half an interval of the line through the runs, which two runs leave endless


class FittedRun(NamedTuple):
    """One run's readings and their fit."""

    series: Series
    solution: Solution
    pressure: float  # at which the fitted specific resistance holds
    cake_over_medium: float = np.inf  # of their resistances at the end, where that pressure is across both


def cake_fit(source: Any, given: Mapping[str, Any], read_options: ReadOptions, bare_is_si: bool) -> Fit:
    """At one pressure, at several, or at a constant rate, as the log shows."""
    conditions = Conditions(given, CONDITIONS, bare_is_si)
    reference = conditions.get("reference_pressure", ASSUMED["reference_pressure"])
    log = bench.bench_log(source, read_options, conditions, one_run=False)
    runs = _fitted_runs(log, conditions, reference)
    if len(runs) == 1:
        estimates, warnings = runs[0].solution.estimates(), list(runs[0].solution.warnings)
    else:
        estimates, warnings = _over_pressures(runs, reference)
        for label, found in ((run.series.label, run.solution.warnings) for run in runs):
            warnings += [Diagnostic(each.code, each.subject, f"at {label}, {each}") for each in found]
    if "pressure_drop" in log.columns and "pressure" in conditions:
        log.notes.append("the file's pressures are used, and not the one that is set.")
    holds_at = reference if "compressibility" in estimates else runs[0].pressure
    log.notes.append(f"specific_resistance is that at {BENCH['pressure'].text(holds_at)}.")

    parameters = {name: (estimate, KINDS[name]) for name, estimate in estimates.items()}
    curves = [(run.series, run.solution.fitted[0]) for run in runs]
    derived = _medium_over_pressures(runs, reference) if "compressibility" in estimates else {}
    fit = finished("Cake filtration", parameters, curves, warnings, notes_of([log]), derived)
    fit.dataset.attrs["reference_pressure"] = holds_at
    if "compressibility" in estimates:
        fit.dataset.attrs["cake_pressure_factor"] = _for_cakes_own_drop(runs, estimates["compressibility"].value)
    return fit


def _fitted_runs(log: Log, conditions: Conditions, reference: float) -> list[FittedRun]:
    runs = _runs(log)
    if len(runs) == 1 and bench.is_constant_flow(log):
        return [_at_constant_rate(bench.steady_part(log, conditions), conditions, reference)]
    name = next((name for name in ("filtrate", "flux", "flow") if name in log.columns), None)
    if name is None:
        raise InputError(
            f"{log.name}: a run at constant pressure needs a column of filtrate, flux or flow. Name it, as in "
            "--column filtrate=2."
        )
    fitted = _by_filtrate if name == "filtrate" else partial(_by_flux, name)
    return [fitted(_prepare_run(run, name, is_alone=len(runs) == 1), conditions) for run in runs]


def _prepare_run(log: Log, name: str, is_alone: bool) -> Log:
    """Put a run at constant pressure in order, check it, and allow for its tare and for a pressure that strays."""
    log = bench.in_order(log.complete("time", name))
    if not log.from_start and (name == "filtrate" or not is_alone):
        log = bench.count_from_first(log)
    if name != "filtrate" or not _comes_up_slowly(log):
        check_span(log, [name])
    if name == "filtrate" and not log.from_start:
        _warn_of_first_reading(log)
    return allow_for_tare(_as_if_held(log, name))


def _comes_up_slowly(log: Log) -> bool:
    """Tell whether the pressure's low readings are those of a ramp, which the fit allows for, and not of idle time."""
    pressure = log.columns.get("pressure_drop", np.array([np.nan]))
    if np.isnan(pressure).all():
        return False
    shares = pressure / (np.nanmax(pressure) or 1.0)
    return bool(2 * np.count_nonzero(shares < OFF) < np.count_nonzero(shares < 0.5))


def _warn_of_first_reading(log: Log) -> None:
    """Warn that a large first reading by a wall clock is taken as filtrate, although it may be the vessel's weight."""
    volume = log.columns["filtrate"]
    early_step = np.diff(volume[:10]).max()
    if abs(volume[0]) > PLAUSIBLE_STEPS * early_step:
        text = (
            f"the first reading, {MEASURED['filtrate'].text(volume[0])}, is taken as filtrate that passed earlier, "
            "which moves medium_resistance. If it is a tare, and the run starts there, use --start 0."
        )
        log.notes.append(Diagnostic("reading", "filtrate", text))


def _as_if_held(log: Log, name: str) -> Log:
    """In Ruth's law the time counts in proportion to the pressure, which takes a while to come up."""
    from scipy.integrate import cumulative_trapezoid

    time, drops = log.columns["time"], _filled_down(log.columns.get("pressure_drop", np.array([np.nan])))
    if not (drops > 0).any() or not (held := np.nanmedian(drops)) > 0:
        return log
    shares = np.nan_to_num(drops / held, nan=1).clip(0)
    if np.abs(shares - 1).max() < SAME_PRESSURE - 1:
        return log
    text = BENCH["pressure"].text(held)
    log.notes.append(f"the pressure strays from {text}, so each time is that in which {text} would have done the same.")
    columns = log.columns | {"time": shares[0] * time[0] + cumulative_trapezoid(shares, time, initial=0)}
    if name != "filtrate":
        columns[name] = columns[name] / np.where(shares > 0, shares, np.nan)
    return log._replace(columns=columns | {"pressure_drop": np.full(len(time), held)}).complete(name)


def _runs(log: Log) -> list[Log]:
    """By the file's own labels, wherever time starts again, or by their pressures."""
    time, labels = log.columns["time"], log.runs
    restarts = np.diff(time, prepend=time[:1]) < 0
    if labels is None and "pressure_drop" in log.columns and restarts.any():
        pressures = log.columns["pressure_drop"] = _filled_down(log.columns["pressure_drop"])
        labels = pressures if _take_turns(pressures) else np.cumsum(restarts)
    if labels is None:
        return [log]
    distinct = list(dict.fromkeys(labels.tolist()))
    names = distinct if log.runs is not None else range(1, len(distinct) + 1)
    return [log.rows(labels == label)._replace(label=str(name)) for label, name in zip(distinct, names, strict=True)]


def _filled_down(pressures: np.ndarray) -> np.ndarray:
    """A pressure that is written once stands for the rows below it."""
    last_written = np.maximum.accumulate(np.where(np.isnan(pressures), 0, np.arange(len(pressures))))
    return pressures[last_written]


def _take_turns(pressures: np.ndarray) -> bool:
    """Whether most rows have another pressure than the one before, as those that are sorted by their filtrate do."""
    jumps = np.abs(np.diff(pressures)) > PRESSURE_JUMP * pressures[1:]
    return jumps.mean() > 0.5 and not np.isnan(pressures).any()


def _held_pressure(log: Log, conditions: Conditions) -> float:
    logged = log.columns.get("pressure_drop", np.array([np.nan]))
    return conditions["pressure"] if np.isnan(logged).all() else float(np.nanmedian(logged))


def _finished_run(series: Series, solution: Solution, drop: float, solids_per_area: float) -> FittedRun:
    values = solution.values()
    ratio = values["specific_resistance"] * solids_per_area / max(values["medium_resistance"], 1.0)
    return FittedRun(series._replace(label=BENCH["pressure"].text(drop)), solution, drop, ratio)


def _by_flux(name: str, log: Log, conditions: Conditions) -> FittedRun:
    """By Ruth's law, the square of the whole resistance rises in proportion to the time.

    A flux that was worked out from a balance is the mean since the reading before, and is taken so if that fits better.
    """
    time, drop = log.columns["time"], _held_pressure(log, conditions)
    area = conditions["area"] if name == "flow" else 1.0
    viscosity, solids = conditions["viscosity"], conditions["solids"]
    flux = log.columns[name] / area
    if not (drop > 0 and flux.mean() > 0):
        raise InputError(f"{log.name}: the {name} and the pressure must be above 0. Check the columns.")

    def predict(since: np.ndarray, values: dict[str, Array]) -> list[Any]:
        growth = 2 * values["specific_resistance"] * solids * drop / viscosity
        resistances = (values["medium_resistance"] ** 2 + growth * np.array([since, time])) ** 0.5
        return [area * drop / (viscosity * resistances.mean(axis=0))]

    resistance, throughput = drop / (viscosity * flux.mean()), flux.mean() * time[-1]
    starts = _resistances(resistance / (solids * throughput), resistance)
    before = np.append(max(2 * time[0] - time[1], 0), time[:-1])
    solution, averaged = (least_squares(partial(predict, each), starts, [log.columns[name]]) for each in (time, before))
    if averaged.criterion < solution.criterion - CLEARLY_BETTER:
        solution = averaged
        log.notes.append(f"each {name} is taken as the mean since the reading before, which fits better.")
    return _finished_run(bench.series_of(log, "time", name), solution, drop, solids * np.trapezoid(flux, time))


def _by_filtrate(log: Log, conditions: Conditions) -> FittedRun:
    """Time itself is fitted. The usual plot of t / v would give the first readings too much weight."""
    time, volume = log.columns["time"], log.columns["filtrate"]
    drop = _held_pressure(log, conditions)
    throughput, viscosity, solids = volume / conditions["area"], conditions["viscosity"], conditions["solids"]
    if not (drop > 0 and throughput[-1] > max(throughput[0], 0)):
        raise InputError(
            f"{log.name}: the filtrate must grow, under a pressure above 0. Check the columns, or leave out any idle "
            f"time with --start and --end.{log.column_advice()}"
        )

    def predict(values: dict[str, Array]) -> list[Any]:
        of_cake = values["specific_resistance"] * solids
        passed = throughput - values[TARE] / conditions["area"] if log.has_tare else throughput
        times: Any = cake.filtration_time(passed, drop, viscosity, of_cake, values["medium_resistance"])
        return [times if log.from_start else times - times[0]]

    resistance = drop * time[-1] / (viscosity * throughput[-1])
    parameters = _resistances(resistance / (solids * throughput[-1]), resistance)
    if log.has_tare:
        parameters[TARE] = tare_parameter(volume)
    solution = least_squares(predict, parameters, [time]).without([TARE])
    return _finished_run(bench.series_of(log, "filtrate", "time"), solution, drop, solids * throughput[-1])


def _resistances(specific: float, medium: float) -> dict[str, Parameter]:
    """From what each would be if it stood alone. They move in steps of that size, so that either may come out as 0."""
    sizes = {"specific_resistance": specific, "medium_resistance": medium}
    return {name: Parameter(size / 2, KINDS[name], unit=size) for name, size in sizes.items()}


def _at_constant_rate(log: Log, conditions: Conditions, reference: float) -> FittedRun:
    """The pressure is fitted, and as it rises, one run gives the compressibility too."""
    time, drops, flux = log.columns["time"], log.columns["pressure_drop"], bench.steady_flux(log, conditions)
    viscosity, solids = conditions["viscosity"], conditions["solids"]
    stress, rate = viscosity * flux / reference, MEASURED["flux"].text(flux)
    log.notes.append(f"the pressure rises, so the run is taken as one at a constant rate, {rate}.")

    def predict(values: dict[str, Array]) -> list[Any]:
        at_reference = values["specific_resistance"] * solids * flux * time
        of_cake = cake.compressed(at_reference, stress, values["compressibility"])
        return [pressure.viscous_loss(viscosity, flux, values["medium_resistance"] + of_cake)]

    resistance = max(drops.max(), 1e-9) / (viscosity * flux)
    parameters = _resistances(resistance / (solids * flux * time[-1]), resistance / 10)
    parameters["compressibility"] = Parameter(0.1, KINDS["compressibility"], unit=1.0)
    solution = least_squares(predict, parameters, [drops])
    return FittedRun(bench.series_of(log, "time", "pressure_drop"), solution, reference)


def _over_pressures(runs: list[FittedRun], reference: float) -> tuple[dict[str, Estimate], list[Diagnostic]]:
    """Each run has its own medium. The line of ln α on ln Δp gives the rest, and the runs' scatter the intervals."""
    log_pressures = np.log([run.pressure / reference for run in runs])
    fitted = [run.solution.values() for run in runs]
    log_specific = np.log([each["specific_resistance"] for each in fitted])
    has_slope = np.ptp(log_pressures) > np.log(SAME_PRESSURE)
    line = _polynomial(log_pressures, log_specific, 2 if has_slope else 1, WIDEST)
    (medium,) = _polynomial(log_pressures, np.array([each["medium_resistance"] for each in fitted]), terms=1)
    with np.errstate(over="ignore"):
        estimates = {
            "specific_resistance": Estimate(*np.exp(line[0]).tolist()),
            "medium_resistance": Estimate(*np.clip(medium, 0, None).tolist()),
        }
    warnings = []
    if len(runs) == len(line):
        text = "two pressures fix the line exactly, and leave its error unknown. Add a third."
        warnings.append(Diagnostic("unidentifiable", "compressibility", text))
    if has_slope:
        estimates["compressibility"] = line[1]
        if not KINDS["compressibility"].holds(line[1].value):
            text = "compressibility lies outside 0 to 0.95, which the models take. Check the runs."
            warnings.append(Diagnostic("out-of-range", "compressibility", text))
    return estimates, warnings


def _medium_over_pressures(runs: list[FittedRun], reference: float) -> dict[str, tuple[Estimate, Variable]]:
    """The line of ln Rm on ln Δp, if every run has a medium to speak of."""
    if len(runs) == 1 or any(run.cake_over_medium > NO_MEDIUM for run in runs):
        return {}
    logs = np.log([(run.pressure / reference, run.solution.values()["medium_resistance"]) for run in runs])
    level, slope = _polynomial(logs[:, 0], logs[:, 1], 2, widest=100)
    at_reference = replace(MEDIUM_RESISTANCE, description="resistance of the medium at the reference pressure")
    found = {"resistance": (Estimate(*np.exp(level).tolist()), at_reference)}
    return found | {"resistance_exponent": (slope, SHEET["resistance_exponent"])}


def _for_cakes_own_drop(runs: list[FittedRun], power: float) -> float:
    """Ruth's plot puts α against the whole pressure. This factor on it gives the same times by the cake's own drop."""
    grown, factors = (np.arange(100) + 0.5) / 100, []
    for ratio in (run.cake_over_medium for run in runs):
        factors.append(grown.sum() / (grown * (grown / (grown + 1 / max(ratio, 1e-9))) ** np.clip(power, 0, 1)).sum())
    return float(np.exp(np.log(factors).mean()))


def _polynomial(x: np.ndarray, y: np.ndarray, terms: int, widest: float = np.inf) -> list[Estimate]:
    """Its coefficients by least squares, from the constant up."""
    from scipy import stats

    powers = np.vander(x, terms, increasing=True)
    coefficients, *_ = np.linalg.lstsq(powers, y)
    freedom = len(x) - terms
    variance = np.sum((y - powers @ coefficients) ** 2) / freedom if freedom else np.inf
    errors = np.sqrt(variance * np.diag(np.linalg.inv(powers.T @ powers)))
    halves = np.minimum(stats.t.ppf((1 + CONFIDENCE) / 2, max(freedom, 1)) * errors, widest)
    return [*starmap(Estimate, (coefficients[:, None] + halves[:, None] * [0, -1, 1]).tolist())]
