"""A log cut into its runs, each with the inputs that its columns set."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from jaxfilt.calibration.balance import stitched
from jaxfilt.calibration.run_checks import check_same_stream, check_span
from jaxfilt.calibration.tare import allow_for_tare, take_off_reading_at_zero
from jaxfilt.common.diagnostics import Diagnostic
from jaxfilt.common.errors import InputError, located, quoted
from jaxfilt.io.log import Log
from jaxfilt.models.measurements import MEASURED
from jaxfilt.models.stack import history
from jaxfilt.models.stack.model import StackModel
from jaxfilt.study.study import check_values

STEADY = 0.05  # of its mean, by which a condition may vary through a run
# A reading that is the same all through a run, under a drive that holds it, is that drive's setting.
HELD = {"constant-flow": {"flow": "flow", "flux": "velocity"}, "constant-pressure": {"pressure_drop": "pressure"}}
OF_PROFILES = ("deposit", "retained", "depth", "depth_from", "depth_to")


class LoggedRun(NamedTuple):
    """One run's readings, and the inputs in which it differs from the study."""

    log: Log
    conditions: dict[str, float]


def is_profile(log: Log) -> bool:
    """Whether it is of the deposit over depth."""
    return bool(log.columns.keys() & {"retained", "deposit"})


def clock_of(log: Log) -> str | None:
    """What a history runs along. It is None for any other log."""
    clock = next((name for name in history.CLOCKS if name in log.columns), None)
    return clock if (log.columns.keys() - {clock}) & {*history.QUANTITIES} else None


def runs_in(log: Log, model: StackModel, free: Sequence[str]) -> list[LoggedRun]:
    """By the file's own labels, and by its conditions wherever its clock starts again."""
    names = {name: name for name in log.columns if name in (model.schema.inputs or ()) and name not in MEASURED}
    names |= {"size": "rating"} if "size" in log.columns else {}
    held = {name: own for name, own in HELD.get(model.inputs["drive"], {}).items() if name in log.columns}
    used = {*names, *history.CLOCKS, *history.QUANTITIES, *OF_PROFILES}
    if unused := [name for name in log.columns if name not in used]:
        log.notes.append(f"{', '.join(unused)} is no reading over time, and is not used.")
    parts = [*_parts(log, [*names, *held])]
    is_measured = (log.columns.keys() - {clock_of(log), *held}) & {*history.QUANTITIES, "deposit", "retained"}
    held = {name: own for name, own in held.items() if is_measured and all(_spread(x, name) == 0 for x in parts)}
    with located(log.name):
        runs = [_run(part, names | held, model, free) for part in parts]
    runs = [run._replace(log=_prepare_history(run.log)) for run in runs]
    if len(runs) > 1 and all(run.conditions == runs[0].conditions for run in runs):
        text = f"its {len(runs)} runs are taken as repeats of one test. If they differ, give each its conditions as "
        log.notes.append(Diagnostic("reading", "run", f"{text}columns named as inputs, or choose one with --record."))
    return runs


def _prepare_history(log: Log) -> Log:
    """Check a history over time for idle time and for columns of other streams, and allow for its tare."""
    if clock_of(log) != "time":
        return log
    check_same_stream(log)
    check_span(log, ["filtrate", "flux", "flow", "pressure_drop"])
    return allow_for_tare(take_off_reading_at_zero(log))


def _spread(log: Log, name: str) -> float:
    values = log.columns[name][~np.isnan(log.columns[name])]
    return float(np.ptp(values) / (abs(values.mean()) or 1)) if len(values) else np.nan


def _parts(log: Log, conditions: Sequence[str]) -> Iterator[Log]:
    if log.runs is not None:
        for label in dict.fromkeys(log.runs.tolist()):
            yield from _parts(log.rows(log.runs == label)._replace(runs=None, label=label), conditions)
        return
    along = log.columns[
        clock_of(log) or next((name for name in OF_PROFILES[2:] if name in log.columns), next(iter(log.columns)))
    ]
    stepped = [name for name in conditions if 1 < len(np.unique(log.columns[name])) <= len(along) / 2]
    stepped = [name for name in stepped if _spread(log, name) > 0 and not np.isnan(log.columns[name]).any()]
    if not stepped or (np.diff(along) > 0).all():
        yield log
        return
    keys = np.unique([log.columns[name] for name in stepped], axis=1, return_inverse=True)[1]
    for number, key in enumerate(dict.fromkeys(keys.tolist()), 1):
        yield log.rows(keys == key)._replace(label=f"{log.label} {number}".strip())


def _run(log: Log, names: dict[str, str], model: StackModel, free: Sequence[str]) -> LoggedRun:
    conditions, run = {}, f"run {quoted(log.label)}" if log.label else "the run"
    for column, name in names.items():
        if name in free:
            raise InputError(f"{name} is a column, so it can't be free too. Free another input.")
        if np.isnan(spread := _spread(log, column)):
            raise InputError(f"{run} has no {column}. Give it one, in any of its rows.")
        values = log.columns[column][~np.isnan(log.columns[column])]
        conditions[name] = float(values.mean() if spread else values[0])
        check_values(model, name, conditions[name])
        if spread > STEADY:
            text = f"{column} changes by {100 * spread:.2g} % through {run}, and its mean is taken. Split the runs."
            log.notes.append(Diagnostic("reading", name, text))
    model.design(conditions)  # which refuses one that has no meaning here
    if conditions:
        said = ", ".join(f"{name} = {model.schema.variable(name).text(x)}" for name, x in conditions.items())
        log.notes.append(f"{run} has {said}.")
    columns = {name: values for name, values in log.columns.items() if name not in names}
    return LoggedRun(stitched(log._replace(columns=columns)), conditions)
