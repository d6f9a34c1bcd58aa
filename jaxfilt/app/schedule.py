"""Decide, after every change, which results the page needs, and start computing those that are out of date.

The study is read first, then the user's design is computed, and then the optimum. A tab's analysis runs only while that
tab is open. A sweep, a fit and the full report run only on request. A result's key holds all that it depends on, so a
change cancels exactly the work that it makes useless. A file needs no place in a key, as it never changes once a tab
has it.
"""

from functools import partial
from typing import Any

from jaxfilt.app import analyses, fitting, uploads
from jaxfilt.app.jobs import BackgroundJob
from jaxfilt.app.workbench import Workbench
from jaxfilt.explore.optimize.ranking import catalogue_factors
from jaxfilt.explore.sweep.settings import list_scalars
from jaxfilt.study.factors import levels
from jaxfilt.study.study import Study

ON_REQUEST = ("sweep", "report", "fit", "change_out")
# The optimiser waits this long after the design, as its Python code would hold up the sending of that design.
SECONDS_TO_DRAW = 0.1


def can_optimise(study: Study) -> bool:
    """Tell whether a study has both something to vary and an objective."""
    return bool(study.factors) and study.objective is not None


def list_mappable(study: Study) -> list[str]:
    """List the factors that can be an axis of a map. An objective comes first, as a map without it has one colour."""
    names = [name for name in list_scalars(study.factors) if study.factors[name].points > 1]
    return sorted(names, key=lambda name: study.objective is None or name != study.objective.output)


def choose_map_axes(bench: Workbench, study: Study) -> tuple[str, ...]:
    """Return the factors for the map's axes: those that the user chose, or else the first ones."""
    names = list_mappable(study)
    chosen = [bench.choices.get(axis) for axis in ("map across", "map up")]
    spare = [name for name in names if name not in chosen]
    axes: list[str] = []
    for name in chosen:
        if name in names and name not in axes:
            axes.append(name)
        elif spare:
            axes.append(spare.pop(0))
    return tuple(axes)


def list_rankable(study: Study) -> list[str]:
    """List the factors whose values can be ranked, with the catalogues first."""
    listed = [name for name, factor in study.factors.items() if levels(factor) and not factor.shape]
    return list(dict.fromkeys([*catalogue_factors(study), *listed]))


def choose_ranked(bench: Workbench, study: Study) -> str:
    """Return the factor to rank: the user's choice, or else a catalogue's part. Return "" if there is neither."""
    chosen = bench.choices.get("ranked", "")
    return chosen if chosen in list_rankable(study) else next(iter(catalogue_factors(study)), "")


def make_request_key(bench: Workbench, name: str) -> tuple[object, ...]:
    """Return all that the result of one of the jobs in `ON_REQUEST` depends on."""
    settings: object = None
    if name == "sweep":
        settings = bench.choices.get("sweep designs", "")
    elif name == "fit":
        settings = bench.upload, tuple(bench.measurement_choices.items())
    elif name == "change_out":
        settings = tuple(pair for pair in bench.choices.items() if pair[0].startswith(("observed ", "test ")))
    return bench.version.text, settings


def _is_settled(job: BackgroundJob[Any]) -> bool:
    """Tell whether nothing more is to come from a job: it has finished, failed or been cancelled, or isn't wanted."""
    return not job.is_due and not job.is_running


def advance(bench: Workbench) -> None:
    """Cancel the work that is no longer wanted, and start what is due and has its inputs."""
    if not bench.is_open:
        return
    text, wording = bench.version.text, bench.parsed.wording
    bench.study.want(text)
    if bench.study.is_due:
        bench.study.start(partial(analyses.read_study, text, bench.version.name, bench.files))
    study = bench.study.current
    bench.design.want(text)
    if study and bench.design.is_due:
        bench.design.start(partial(analyses.compute_design, study, wording))
    bench.optimum.want(text if study is None or can_optimise(study) else None)
    if study and bench.optimum.is_due and _is_settled(bench.design):
        bench.optimum.start(partial(analyses.compute_optimum, study, bench.current_design, wording), SECONDS_TO_DRAW)
    _advance_tabs(bench, study)
    _advance_requests(bench, study)
    _advance_reading(bench)


def _advance_tabs(bench: Workbench, study: Study | None) -> None:
    """Keep the analysis of the open tab up to date."""
    text, wording, tab = bench.version.text, bench.parsed.wording, bench.choices["tab"]
    if study is None:
        for job in (bench.map, bench.sensitivity, bench.ranking):
            job.want(text)
        return
    axes = choose_map_axes(bench, study) if can_optimise(study) else ()
    is_around_best = bench.choices.get("map around") == "best"
    bench.map.want((text, axes, is_around_best) if axes else None)
    is_ready = _is_settled(bench.design) and (not is_around_best or bench.optimum.current is not None)
    if tab == "map" and bench.map.is_due and is_ready:
        held = (
            analyses.read_factors(bench.optimum.current) if is_around_best and bench.optimum.current else study.inputs
        )
        bench.map.start(partial(analyses.compute_map, study, held, bench.current_design, axes, wording))

    bench.sensitivity.want(text if study.factors else None)
    if tab == "sensitivity" and bench.sensitivity.is_due and _is_settled(bench.design):
        bench.sensitivity.start(partial(analyses.compute_sensitivity, study, wording))

    ranked = choose_ranked(bench, study) if can_optimise(study) else ""
    bench.ranking.want((text, ranked) if ranked else None)
    if tab == "ranking" and bench.ranking.is_due and _is_settled(bench.design):
        bench.ranking.start(partial(analyses.compute_ranking, study, ranked, wording))


def _advance_requests(bench: Workbench, study: Study | None) -> None:
    """Start the jobs that the user has asked for. A later change to what one depends on withdraws the request."""
    for name in ON_REQUEST:
        key = make_request_key(bench, name)
        if bench.requested_keys.get(name, key) != key:
            bench.requested_keys.pop(name)
        job = bench.jobs[name]
        job.want(key if name in bench.requested_keys or job.has_result_for(key) else None)
    if study is None:
        return
    wording, files = bench.parsed.wording, bench.files
    if bench.sweep.is_due:
        bench.sweep.start(partial(analyses.compute_sweep, study, bench.choices.get("sweep designs", ""), wording))
    if bench.report.is_due:
        bench.report.start(partial(analyses.compute_report, study))
    if bench.fit.is_due and bench.upload:
        bench.fit.start(partial(fitting.fit_log, bench.upload, files, dict(bench.measurement_choices), study, wording))
    if bench.change_out.is_due:
        bench.change_out.start(partial(fitting.fit_change_out, files, dict(bench.choices), study, wording))


def _advance_reading(bench: Workbench) -> None:
    """Read the upload again if the options for reading it have changed. A log's columns also depend on the study."""
    upload, choices = bench.upload, dict(bench.measurement_choices)
    if upload is None:
        bench.reading.want(None)
        return
    options = tuple(pair for pair in choices.items() if not pair[0].startswith(("test ", "free ")))
    study = bench.study.result if upload.kind == "log" else None
    bench.reading.want((upload, options, study and study.provenance.text))
    if bench.reading.is_due:
        bench.reading.start(partial(uploads.read_upload, upload, bench.files, choices, study, bench.parsed.wording))
