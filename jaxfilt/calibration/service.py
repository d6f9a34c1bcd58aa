"""What a stack in service predicts for the histories and depth profiles of some runs."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxfilt.calibration.result import Series
from jaxfilt.calibration.runs import LoggedRun, clock_of, is_profile
from jaxfilt.common import units
from jaxfilt.common.errors import InputError, quoted
from jaxfilt.common.variables import Variable
from jaxfilt.io.log import Log
from jaxfilt.models.measurements import MEASURED
from jaxfilt.models.stack import history
from jaxfilt.models.stack.model import StackModel

LEAST_OPENING = 2e-3  # of any pore at the last reading, at constant flow
OF_THE_WHOLE = ("flow", "flux", "filtrate", "tank_concentration")  # and so the same at any depth


class Target(NamedTuple):
    """Some series, and how a design predicts them. Any arrays after those are limits, which must stay below 0."""

    series: list[Series]
    predict: Callable[[dict[str, Any]], list[Array]]


class _History(NamedTuple):
    series: Series
    tap: float = np.inf  # the depth that the liquid was drawn from


class _Test(NamedTuple):
    """All that one run of the model serves."""

    clock: str
    conditions: dict[str, float]
    histories: list[_History]
    profiles: list[Log]
    moment: float  # when those were taken

    @property
    def stops(self) -> np.ndarray:
        return history.stops_for(
            np.concatenate([*(each.series.at for each in self.histories), [self.moment]]), self.moment
        )


def series_in(log: Log, axis: str, name: str, kinds: Callable[[str], Variable] = MEASURED.__getitem__) -> Series:
    """One column's readings, in the order of another's."""
    at, values = (log.complete(axis, name).columns[each] for each in (axis, name))
    if not len(at) or (axis in history.CLOCKS and not 0 <= at.min() < at.max() + (at.max() > 0)):
        raise InputError(f"{log.name}: {name} needs readings, with {axis} from 0 up. Check the columns.")
    order, label = np.argsort(at, kind="stable"), f"{log.name} {log.label}".strip()
    has_tare = log.has_tare and name == "filtrate"
    return Series(label, (axis, kinds(axis)), (name, kinds(name)), at[order], values[order], has_tare)


def in_service(model: StackModel, runs: Sequence[LoggedRun], at: Any) -> Iterator[Target]:
    """Tests that differ only in their conditions' values share one compilation."""
    alike: dict[Any, list[_Test]] = {}
    for conditions in dict.fromkeys((*sorted(run.conditions.items()),) for run in runs):
        logs = [run.log for run in runs if run.conditions == dict(conditions)]
        for test in _tests(model, dict(conditions), logs, at):
            alike.setdefault((test.clock, *test.conditions, conditions if test.profiles else None), []).append(test)
    return (_target(model, tests) for tests in alike.values())


def _tests(model: StackModel, conditions: dict[str, float], logs: list[Log], at: Any) -> Iterator[_Test]:
    profiles, by_clock = [log for log in logs if is_profile(log)], dict[str, list[_History]]()
    for log in logs:
        if not is_profile(log) and (clock := clock_of(log)):
            by_clock.setdefault(clock, []).extend(_histories(model, conditions, log, clock))
    last, moment = _moment(at, by_clock) if profiles else ("", 0.0)
    for log in profiles:
        log.notes.append(f"the profile is taken at {last} = {MEASURED[last].text(moment)}.")
    for clock in dict.fromkeys([*by_clock, *filter(None, [last])]):
        yield _Test(clock, conditions, by_clock.get(clock, []), profiles * (clock == last), moment * (clock == last))


def _histories(model: StackModel, conditions: dict[str, float], log: Log, clock: str) -> Iterator[_History]:
    for name in (name for name in history.QUANTITIES if name in log.columns and name != clock):
        if name == "tank_concentration" and "tank_volume" not in model.design(conditions):
            raise InputError("tank_concentration is measured, but the study has no tank. Give it a tank_volume.")
        if "depth" not in log.columns or name in OF_THE_WHOLE:
            yield _History(series_in(log, clock, name))
            continue
        whole = log.complete("depth", name)
        for depth in np.unique(whole.columns["depth"]).tolist():
            _check_tap(model, conditions, log, name, depth)
            label = f"{log.label} at {MEASURED['depth'].text(depth)}".strip()
            yield _History(
                series_in(whole.rows(whole.columns["depth"] == depth)._replace(label=label), clock, name), depth
            )


def _check_tap(model: StackModel, conditions: dict[str, float], log: Log, name: str, depth: float) -> None:
    stages = model.layout.parse(model.design(conditions)).stages
    *above, last = (float(stage.body["thickness"]) for stage in stages)
    whole, text, key = sum(above) + last, MEASURED["depth"].text, stages[-1].flat("thickness")
    if not 0 <= depth <= whole * (1 + 1e-6):
        raise InputError(
            f"{log.name}: a depth of {text(depth)} lies outside the filter, which is {text(whole)} thick. If the "
            f'test\'s was thicker, say so, as in --test "{key}={abs(depth) - sum(above):.6g} m".'
        )
    if name != "penetration" and depth < whole * (1 - 1e-6):
        raise InputError(
            f"{log.name}: {name} is known only across the whole filter, and not at a depth of {text(depth)}. Give it "
            f"in a file with no depth, or with a column {key} for filters of several depths."
        )


def _moment(at: Any, by_clock: dict[str, list[_History]]) -> tuple[str, float]:
    """When the depth profiles were taken: as the user says, or else at the last reading of the run."""
    if at is None and not by_clock:
        raise InputError(
            'a depth profile needs the moment when it was taken. Give it, as in --at "2 h", or add a history.'
        )
    if at is None:
        clock, histories = next(iter(by_clock.items()))
        return clock, max(each.series.at[-1] for each in histories)
    text = str(at).strip()
    if (bare := text.removesuffix("pore volumes")) != text:
        return "pore_volumes", units.quantity("--at", bare, Variable("", low=0))
    clock = "filtrate" if units.is_in(text, "m^3") else "time"
    if not units.is_in(text, MEASURED[clock].unit):
        raise InputError(f'--at {quoted(at)} must be a time, a volume of filtrate, or like "83 pore volumes".')
    return clock, units.quantity("--at", text, Variable("", MEASURED[clock].unit, low=0))


def _target(model: StackModel, tests: list[_Test]) -> Target:
    """Only a test that stands alone has profiles."""
    first, layers = tests[0], [_layers(log) for log in tests[0].profiles]
    stops = np.array([_filled_up(test.stops, max(len(other.stops) for other in tests)) for test in tests])
    conditions = {name: np.array([test.conditions[name] for test in tests]) for name in first.conditions}
    wanted = [*dict.fromkeys((each.series.quantity[0], each.tap) for test in tests for each in test.histories)]

    def predict(values: dict[str, Any]) -> list[Array]:
        def one(given: tuple[dict[str, Array], Array]) -> tuple[list[Array], list[Array], Array]:
            run = history.Experiment(model.layout.parse(model.design(values | given[0])), first.clock, given[1])
            last = int(np.searchsorted(first.stops, first.moment))
            deep = [run.deposit(last, each.at) if ends is None else run.retained(last, *ends) for each, ends in layers]
            curves = [
                run.tapped(tap) if name == "penetration" and tap < np.inf else run.history(name) for name, tap in wanted
            ]
            return curves, deep, run.curves["opening"][-1]

        curves, deep, openings = jax.lax.map(one, (conditions, stops))
        found = [
            jnp.interp(
                each.series.at,
                test.stops,
                curves[wanted.index((each.series.quantity[0], each.tap))][at, : len(test.stops)],
            )
            for at, test in enumerate(tests)
            for each in test.histories
        ]
        # Under any other drive the flow dies away first.
        return (
            found + [each[0] for each in deep] + [LEAST_OPENING - openings] * (model.inputs["drive"] == "constant-flow")
        )

    return Target([each.series for test in tests for each in test.histories] + [each for each, _ in layers], predict)


def _layers(log: Log) -> tuple[Series, tuple[np.ndarray, np.ndarray] | None]:
    """A profile, and its slices' ends if it is one of the shares that slices hold."""
    needed = ("depth_from", "depth_to", "retained") if "retained" in log.columns else ("depth", "deposit")
    if not log.columns.keys() >= {*needed}:
        raise InputError(
            f"{log.name}: a profile needs the columns {', '.join(needed)}. Name them with --column NAME=NUMBER."
        )
    if "retained" not in needed:
        return series_in(log, *needed), None
    log = log.complete(*needed)
    log = log.rows(np.argsort(log.columns["depth_from"] + log.columns["depth_to"], kind="stable"))
    start, end = log.columns["depth_from"], log.columns["depth_to"]
    if not ((start >= 0) & (start < end)).all():
        raise InputError(f"{log.name}: each slice must end deeper than it starts, from 0 up. Mend the depths.")
    middles = log._replace(columns=log.columns | {"depth": (start + end) / 2})
    return series_in(middles, "depth", "retained"), (start, end)


def _filled_up(values: np.ndarray, size: int) -> np.ndarray:
    """Repeat the last value up to a size, so that runs of different lengths share one compiled model."""
    return np.concatenate([values, np.repeat(values[-1:], size - len(values), 0)])
