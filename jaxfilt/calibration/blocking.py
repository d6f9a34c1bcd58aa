"""Which blocking law a bench test follows, and the area that a batch then needs."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import jax.numpy as jnp

from jaxfilt.calibration import bench
from jaxfilt.calibration.bench import Conditions
from jaxfilt.calibration.result import Fit, RankedLaw, Series, finished, notes_of
from jaxfilt.calibration.run_checks import check_span
from jaxfilt.calibration.scale_up import ScaleUp, rates_in, shape
from jaxfilt.calibration.tare import TARE, allow_for_tare, tare_parameter
from jaxfilt.common.diagnostics import Diagnostic
from jaxfilt.common.errors import InputError
from jaxfilt.common.variables import Variable
from jaxfilt.explore.regression import Parameter, Solution, least_squares
from jaxfilt.io.log import Log
from jaxfilt.io.tables.measured import ReadOptions
from jaxfilt.models.measurements import MEASURED
from jaxfilt.physics import fouling

CONDITIONS = ("area", "flow", "fluid_density", "end_pressure", "batch", "batch_time", "safety_factor")
# The quantities that can be fitted, from the most preferred, each with the one whose clean value sets its scale.
SCALED_BY = {"filtrate": "flow", "flow": "flow", "flux": "flux", "pressure_drop": "pressure_drop"}
AREA = Variable("area that passes the batch in its time", "m^2", "cm²")
FEWEST_FOR_PAIRS = 5  # readings
CLOSE = 2.0  # a difference in Akaike's criterion that decides nothing
PLAUSIBLE = 10.0  # and one that rules a law out
FEWEST_WORTH = 10  # readings
FAR_BEYOND = 3.0  # times the test's length


def blocking_fit(source: Any, given: Mapping[str, Any], read_options: ReadOptions, bare_is_si: bool) -> Fit:
    """Every law is fitted, and the best one reported."""
    conditions = Conditions(given, CONDITIONS, bare_is_si)
    log, series = _series(bench.bench_log(source, read_options, conditions, one_run=True), conditions)
    solutions = _solutions(series)
    criteria = _criteria(solutions, len(series.at))
    laws = sorted(solutions, key=criteria.__getitem__)
    best = solutions[laws[0]]
    ranking = [RankedLaw(law, criteria[law] - criteria[laws[0]], solutions[law].estimates()) for law in laws]
    parameters = {name: (estimate, best.parameters[name].variable) for name, estimate in best.estimates().items()}
    warnings, scale_up = list(best.warnings), ScaleUp(series, log, conditions)
    if tied := [each.law for each in ranking[1:] if each.delta_aic < CLOSE]:
        text = f"the data can't tell {laws[0]} from {', '.join(tied)}. Run the test for longer."
        warnings.append(Diagnostic("unidentifiable", "law", text))
    derived = scale_up.figures(best, solutions["standard"])
    if conditions.keys() & {"batch", "batch_time", "safety_factor"}:
        rivals = [_as_rival(each.law, solutions, criteria) for each in ranking if each.delta_aic < PLAUSIBLE]
        area, reach = scale_up.area(rivals, _on_first_half(series, best))
        parameters["required_area"], derived["batch_flux"] = (area, AREA), scale_up.batch_flux(area)
        if reach > FAR_BEYOND:
            text = f"the batch runs {reach:.2g} times as far as the test did, so the area leans on the law."
            warnings.append(Diagnostic("out-of-range", "required_area", f"{text} See its interval."))
    curves = [(series, best.fitted[0])]
    return finished(f"Blocking: {laws[0]}", parameters, curves, warnings, notes_of([log]), derived, ranking=ranking)


def _criteria(solutions: Mapping[str, Solution], count: int) -> dict[str, float]:
    """Akaike's. Where even the nearest law's residuals drift, the readings count for as few as they are worth."""
    worth = min(solutions.values(), key=lambda each: each.criterion).worth
    worth = max(worth, min(FEWEST_WORTH / count, 1))
    return {law: worth * each.criterion + (1 - worth) * 2 * len(each.places) for law, each in solutions.items()}


def _as_rival(law: str, solutions: Mapping[str, Solution], criteria: Mapping[str, float]) -> Solution:
    """A pair that is no clear gain on one law has two rates for one effect. Its value counts, but not its interval."""
    is_redundant = law in fouling.BOLTON and criteria[law] > min(criteria[each] for each in law.split("-")) - CLOSE
    return solutions[law]._replace(covariance=0 * solutions[law].covariance) if is_redundant else solutions[law]


def _on_first_half(series: Series, best: Solution) -> Solution | None:
    """The same law, as a test half as long would have fitted it."""
    early = series.at <= series.at[-1] / 2
    if early.sum() <= len(best.places) + series.has_tare + 1 or not series.at[early][-1] > 0:
        return None
    return _fitted(series._replace(at=series.at[early], measured=series.measured[early]), best.values())


def _series(log: Log, conditions: Conditions) -> tuple[Log, Series]:
    if bench.is_constant_flow(log):
        log, quantity = bench.steady_part(log, conditions), "pressure_drop"
    else:
        quantity = next(name for name in SCALED_BY if name in log.columns)
        log = bench.in_order(log.complete("time", quantity))
        check_span(log, [quantity])
        log = allow_for_tare(log)
    log.notes.append(f"the run is taken as one at constant {'flow' if quantity == 'pressure_drop' else 'pressure'}.")
    series = bench.series_of(log, "time", quantity)
    if quantity == "filtrate" and not (log.from_start or log.has_tare):
        # Time counts from the first reading, so the filtrate has to.
        series = series._replace(measured=series.measured - series.measured[0])
    if not series.measured.mean() > 0:
        raise InputError(f"{log.name}: {quantity} is not above 0. Check its column.{log.column_advice()}")
    return log, series


def _solutions(series: Series) -> dict[str, Solution]:
    """By law. A pair starts from the better of its two single laws, so it never fits worse than they do."""
    pace, scale = 1 / series.at[-1], {_scale_name(series): _guessed_scale(series)}
    solutions = {law: _fitted(series, scale | {f"{law}_rate": 0.5 * pace}) for law in fouling.HERMIA}
    if len(series.at) >= FEWEST_FOR_PAIRS + series.has_tare:
        for pair in fouling.BOLTON:
            singles = pair.split("-")
            better = min((solutions[law] for law in singles), key=lambda solution: solution.criterion)
            slight = dict.fromkeys([_scale_name(series), *(f"{law}_rate" for law in singles)], 1e-3 * pace)
            solutions[pair] = _fitted(series, slight | better.values())
    return solutions


def _scale_name(series: Series) -> str:
    return f"initial_{SCALED_BY[series.quantity[0]]}"


def _guessed_scale(series: Series) -> float:
    """The mean flow, or the level of the first tenth of the readings."""
    if series.quantity[0] == "filtrate":
        guess = series.measured[-1] * (1 / series.at[-1])
    else:
        early = series.measured[: max(len(series.at) // 10, 2)]
        guess = max(early.mean(), series.measured.mean() / 100)
    return abs(guess) or 1.0


def _fitted(series: Series, starts: Mapping[str, float]) -> Solution:
    """The law whose scale and rates have these starting values."""
    quantity, scale, pace = series.quantity[0], _scale_name(series), 1 / series.at[-1]
    clean = MEASURED[SCALED_BY[quantity]]
    parameters = {scale: Parameter(starts[scale], replace(clean, description=f"clean {clean.description}", low=0))}
    for mechanism, start in rates_in(starts).items():
        rate = Variable(f"rate of {mechanism} fouling", "1/s", "1/h", low=0, ends="[)")
        parameters[f"{mechanism}_rate"] = Parameter(start, rate, unit=max(start, pace))
    if series.has_tare:
        parameters[TARE] = tare_parameter(series.measured)

    def predict(values: Mapping[str, Any]) -> list[Any]:
        curve = values[scale] * shape(quantity, values, jnp.asarray(series.at))
        return [curve + values[TARE] if series.has_tare else curve]

    return least_squares(predict, parameters, [series.measured]).without([TARE])
