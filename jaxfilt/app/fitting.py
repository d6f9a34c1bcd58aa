"""Calibrate the page's study on an uploaded bench log, or on what was observed at a change-out.

The user's choices arrive as text. Their keys are like "test area" for a condition of the test, "free fine_sticking" for
an input to fit, and "observed life" for an observation.
"""

from collections.abc import Mapping
from typing import NamedTuple

from markupsafe import Markup

from jaxfilt.app import analyses
from jaxfilt.app.files import StudyFiles
from jaxfilt.app.rendering import render
from jaxfilt.app.uploads import Choices, Upload, parse_log_options, render_notes, select_choices
from jaxfilt.calibration import blocking, cake, leaf_study, rig, saving
from jaxfilt.calibration.observed import read_observations
from jaxfilt.calibration.result import Fit
from jaxfilt.calibration.study import fit_study
from jaxfilt.common.errors import InputError
from jaxfilt.explore.sweep.settings import list_scalars
from jaxfilt.io.editing.draft import Draft
from jaxfilt.io.tables.measured import ReadOptions
from jaxfilt.report import fits
from jaxfilt.report.figures import readings
from jaxfilt.report.sections import Chart, Notes, Part
from jaxfilt.report.wording import Wording
from jaxfilt.study.study import Study

FIT_KINDS = {"study": "the study's inputs", "cake": "a cake and its cloth", "blocking": "the blocking laws"}
BENCH_CONDITIONS = {"cake": cake.CONDITIONS, "blocking": blocking.CONDITIONS}
# A test often differs from the design in these inputs, besides its factors and its stages' thickness.
TEST_INPUTS = (
    "area",
    "flow",
    "velocity",
    "pressure",
    "concentration",
    "temperature",
    "viscosity",
    "rating",
    "name",
    "sizes_dust",
    "end_pressure",
)
# These parts of a study concern the design job. They may name outputs that a flat test sample doesn't have.
JOB_SECTIONS = ("goal", "cases", "tolerances", "correlations", "sweep", "outputs")
FITTED_DIGITS = 6  # far more than any test determines, and few enough to read in the form


class Calibrated(NamedTuple):
    """How the page shows a fit, and the study's `text` with the fitted values, or "" if the fit gives none."""

    html: Markup
    text: str


def list_conditions(study: Study, fit_kind: str) -> list[str]:
    """List the conditions of a test that the user may state, for one of the `FIT_KINDS`."""
    if fit_kind != "study":
        return list(BENCH_CONDITIONS[fit_kind])
    inputs = study.inputs
    flat_sample = ["geometry", "area"] if inputs.get("geometry", "flat") != "flat" else []
    names = [name for name in (*TEST_INPUTS, *rig.PLANT_INPUTS) if name in inputs]
    names += [name for name in inputs if name.endswith("_thickness")]
    return list(dict.fromkeys([*flat_sample, *names, *list_scalars(study.factors)]))


def _select_conditions(choices: Choices, study: Study, fit_kind: str) -> dict[str, str]:
    """Return the conditions that the user has stated. Those typed for another kind of fit are kept, but not used."""
    stated = select_choices(choices, "test")
    return {name: stated[name] for name in list_conditions(study, fit_kind) if name in stated}


def fit_log(upload: Upload, files: StudyFiles, choices: Choices, study: Study, wording: Wording) -> Calibrated:
    """Fit the study's inputs, a cake or the blocking laws to a bench log, under the test's own conditions."""
    kind, path = choices.get("fit", "study"), files.folder / upload.name
    conditions, options = _select_conditions(choices, study, kind), parse_log_options(choices)
    calibration = None
    if kind == "study":
        free = [*select_choices(choices, "free")]
        if not free:
            raise InputError("tick the inputs to fit, under “Inputs to fit”.")
        test_study = _build_test_study(study, files, conditions)
        fit = fit_study(test_study, [path], free, options, choices.get("at") or None)
        fit.warnings.extend(rig.warn_of_differences(study, test_study, conditions, fit))
        values = rig.collect_fitted_values(test_study, fit)
        calibration = saving.Calibration(study, values, [*fit.parameters], [path.name])
    elif kind == "cake":
        fit = cake.cake_fit(path, conditions, options, bare_is_si=False)
        calibration = leaf_study.with_cake(study, fit, [path.name])
    else:
        fit = blocking.blocking_fit(path, conditions, options, bare_is_si=False)
    caption = "Readings, fitted curves and residuals. A trend in the residuals means that the model doesn't suit."
    figure = Chart(caption, readings.make_panels(fit.dataset))
    return _describe_fit("fit", fit, [*fits.tabulate_fit(fit.dataset)], [figure], calibration, files, wording)


def fit_change_out(files: StudyFiles, choices: Choices, study: Study, wording: Wording) -> Calibrated:
    """Calibrate the study on the life or the dirt held that was observed when filters were changed."""
    observed = {name: text.split(";") for name, text in select_choices(choices, "observed").items()}
    if not observed:
        raise InputError("type the life that the filter reached, or the dirt that it held.")
    conditions = _select_conditions(choices, study, "study")
    test_study = _build_test_study(study, files, conditions) if conditions else study
    fit = fit_study(test_study, [read_observations(test_study, observed, bare_is_si=False)], [], ReadOptions())
    calibration = saving.Calibration(study, rig.collect_fitted_values(test_study, fit), [*fit.parameters], [])
    parameters = fits.tabulate_fit(fit.dataset)[0]._replace(title="The input that is set to match")
    return _describe_fit("change_out", fit, [parameters], [], calibration, files, wording)


def _build_test_study(study: Study, files: StudyFiles, conditions: Mapping[str, str]) -> Study:
    """Return the study of a test, which is the design's with the test's `conditions` and with no goal."""
    draft = Draft(study.provenance.text, files.folder)
    for section in JOB_SECTIONS:
        draft.drop(section)
    return analyses.read_study(draft.text, study.provenance.name, files, conditions)


def _describe_fit(
    job: str,
    fit: Fit,
    summary: list[Part],
    figures: list[Part],
    calibration: saving.Calibration | None,
    files: StudyFiles,
    wording: Wording,
) -> Calibrated:
    """Render the fit of the named `job`. If it calibrates the study, store it among the study's files."""
    text = ""
    if calibration is not None:
        values = dict(calibration.values)
        values |= {name: float(f"{values[name]:.{FITTED_DIGITS}g}") for name in calibration.fitted}
        paths = saving.save(fit, calibration._replace(values=values), files.folder, force=False)
        text = paths["study"].read_text(encoding="utf-8")
    html = render(
        "fit_result",
        job=job if text else "",
        tables=render_notes(
            [*summary, Notes("Warnings", [*dict.fromkeys(fit.warnings)], is_warning=True)], "log", files, wording, job
        ),
        figure=render_notes([*figures, Notes("Notes", fit.notes)], "log", files, wording, job),
    )
    return Calibrated(html, text)
