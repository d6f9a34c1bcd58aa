"""Run every analysis of a study in turn, and write the report.

The sweep goes first, and its best designs become starting points for the optimiser. Every result is stored in one
folder: the sweep, the optimum, the Sobol indices, the analysis around the optimum, the catalogues' rankings and a
sample of the feasible region. One background thread compiles the later steps during the sweep, and samples the feasible
region after the optimiser has finished.
"""

import os
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import xarray as xr

from jaxfilt.common import monitor, storage
from jaxfilt.explore import progress as progress_tools
from jaxfilt.explore.optimize.driver import compile_solver, optimize, require_goal
from jaxfilt.explore.optimize.optimum import Optimum, optimum_without_factors
from jaxfilt.explore.optimize.ranking import catalogue_factors, rank
from jaxfilt.explore.postoptimality.recheck import rechecks
from jaxfilt.explore.postoptimality.record import surroundings
from jaxfilt.explore.region.verb import sample_region
from jaxfilt.explore.sensitivity.methods import SAMPLES, drop_orderings, sensitivity
from jaxfilt.explore.simulation import simulate
from jaxfilt.explore.sweep import checkpoints
from jaxfilt.explore.sweep.driver import FILE, Execution, Sweep
from jaxfilt.study.factors import is_bounded, levels
from jaxfilt.study.fingerprints import fingerprint
from jaxfilt.study.study import Study, goal_outputs
from jaxfilt.workflow.reporting import REPORT, claim_report, render_report, write_report
from jaxfilt.workflow.storing import choose_folder, compute_and_store, with_study_fingerprint

KINDS = ("optimum", "sensitivity", "surroundings", "region")
REGION_DESIGNS, COSTLY_REGION_DESIGNS = 1024, 256
# The largest base sample for Sobol indices. It gives them to about 0.01, as fine as the report's bar chart can show.
MOST_SAMPLES = 2**14
# The size of the sweep of a study with an array factor. No sample can cover so many dimensions, so a larger one would
# give the optimiser no better start.
ARRAY_DESIGNS = 2**14


@dataclass(frozen=True, kw_only=True)
class Run:
    """The results of `run`. A study with no factors has only an `optimum`, which is its one design, and a `report`.

    Attributes
    ----------
    sweep
        The sweep's summary.
    optimum
        The best design.
    sensitivity
        The Sobol indices.
    surroundings
        The analysis around the optimum: the outputs as factors move away from it, how it shifts if a requirement's
        limit changes, and any second calculation of it by a more detailed model.
    report
        The path of the HTML report.
    region
        A sample of the feasible region, if the optimum is feasible.
    scatter
        If the study has tolerances, how much each one adds to the scatter of the optimum's outputs, as Sobol indices.
    rankings
        For each catalogue, its parts from best to worst, as `rank` gives them.

    Examples
    --------
    >>> from jaxfilt import Factor, Goal
    >>> def can(x):
    ...     return {"steel": x["r"] ** 2 + x["r"] * x["h"], "capacity": x["r"] ** 2 * x["h"]}
    >>> goal = Goal(minimize="steel", require=["capacity >= 2"])
    >>> study = Study(can, {"r": Factor(0.5, 2.5), "h": Factor(1, 4)}, goal)
    >>> run(study, "can").report.name
    'report.html'
    """

    sweep: xr.Dataset | None
    optimum: Optimum
    sensitivity: xr.Dataset | None
    surroundings: xr.Dataset | None
    report: Path
    region: xr.Dataset | None = None
    scatter: xr.Dataset | None = None
    rankings: Sequence[xr.Dataset] = ()

    def __repr__(self) -> str:
        """Say whether the optimum is feasible, and where the report is."""
        return f"<Run: {'' if self.optimum.feasible else 'not '}feasible, with its report at {self.report}>"

    def _repr_html_(self) -> str:
        from jaxfilt.report import notebook

        return notebook.render_answer(self.optimum.dataset, self.surroundings, f"The whole report is at {self.report}.")


def run(
    study: Study, out: str | os.PathLike[str] | None = None, *, force: bool = False, progress: bool | None = None
) -> Run:
    """Sweep, optimise, find the Sobol indices and write a report. With no factors, report the study's one design.

    Parameters
    ----------
    study
        The study, from `load` or `Study`.
    out
        The folder for the results and the report. By default, ``results/<study>``.
    force
        Whether to replace different results that are already in the folder, and to compute a stored sweep again.
    progress
        Whether to show progress on standard error. By default, a terminal shows it.

    Returns
    -------
    Run
        The result of each analysis, and the path of the report.

    Examples
    --------
    >>> from jaxfilt import Factor, Goal
    >>> def can(x):
    ...     return {"steel": x["r"] ** 2 + x["r"] * x["h"], "capacity": x["r"] ** 2 * x["h"]}
    >>> goal = Goal(minimize="steel", require=["capacity >= 2"])
    >>> study = Study(can, {"r": Factor(0.5, 2.5), "h": Factor(1, 4)}, goal)
    >>> round(run(study, "can").optimum.outputs["steel"], 6)
    3.0
    """
    folder = choose_folder(study, out, force)
    if study.factors:
        return run_pipeline(study, folder, {}, Execution(progress=progress))
    design, _, report = report_one_design(study, folder)
    return Run(
        sweep=None, optimum=optimum_without_factors(study, design), sensitivity=None, surroundings=None, report=report
    )


def report_one_design(study: Study, folder: storage.Folder) -> tuple[xr.Dataset, Path, Path]:
    """Simulate and report a study that has no factors. Return the design, its file and the report's path."""
    design, file = compute_and_store(study, folder, "simulation", simulate)
    return design, file, write_report(file if study.provenance.changes else folder.path, force=folder.force)


@monitor.verb
def run_pipeline(study: Study, folder: storage.Folder, settings: Mapping[str, Any], execution: Execution) -> Run:
    """Run every analysis of a study that has factors, with the given `settings` for its sweep.

    Before anything is computed, raise an error if the sweep, the optimum, another analysis with a fixed file name, or
    the report would overwrite something different in `folder`.
    """
    require_goal(study)
    sweep = Sweep(study, choose_sweep_design(study, settings), execution, folder.path)
    fingerprints = {kind: fingerprint(study, kind, {}) for kind in KINDS}
    loaded: dict[str, xr.Dataset] = {}

    def store(dataset: xr.Dataset) -> xr.Dataset:
        """Store a result in a file named after its analysis, such as optimum.nc, and keep it for the report."""
        kind = dataset.attrs["kind"]
        loaded[f"{kind}.nc"] = with_study_fingerprint(dataset, study)
        folder.keep(f"{kind}.nc", fingerprints[kind], loaded[f"{kind}.nc"])
        return dataset

    with folder, ThreadPoolExecutor(1) as background, monitor.cancel_on_failure():
        folder.claim("sweep.nc", sweep.fingerprint)
        for kind in KINDS:
            folder.claim(f"{kind}.nc", fingerprints[kind])
        claim_report(folder.path / REPORT, folder.force)
        stored = sweep.read_stored(folder)
        if stored is None:
            # The pilot is a short trial that measures the sweep's speed, so it must run before background compilation
            # takes up a core.
            sweep.pilot()
        _compile_in_background(study, background)
        summary = sweep.run(folder) if stored is None else stored
        progress_tools.say("Finding which factors matter.", execution.progress)
        samples = count_sobol_samples(study)
        scalar_outputs = [name for name in drop_orderings(study, study.outputs) if name not in study.lengths]
        indices = store(sensitivity(study, scalar_outputs, samples=samples))
        progress_tools.say("Optimising.", execution.progress)
        optimum = optimize(study, seeds=summary, progress=execution.progress)
        monitor.check()  # a cancelled search returns its best design so far, which must not be stored
        store(optimum.dataset)
        progress_tools.say("Analysing the optimum, and writing the report.", execution.progress)
        region_future = monitor.submit(background, _sample_region, study, optimum)
        post_optimality = store(surroundings(study, optimum, indices))
        scatter = _store_tolerance_indices(study, folder, optimum, samples) if study.tolerances else None
        rankings = [
            compute_and_store(study, folder, "ranking", rank, name=name)[0] for name in catalogue_factors(study)
        ]
        _store_elasticities(study, folder, optimum, indices)
        _store_calibrations(study, folder)
        region_sample = region_future.result()
        region = None if region_sample is None else store(region_sample)
        monitor.report("Writing the report")
        monitor.check()
        report = render_report(folder.path, folder.force, loaded | {FILE: summary})
        checkpoints.discard(folder.path, sweep.fingerprint)
    return Run(
        sweep=summary,
        optimum=optimum,
        sensitivity=indices,
        surroundings=post_optimality,
        report=report,
        region=region,
        scatter=scatter,
        rankings=rankings,
    )


def count_sobol_samples(study: Study) -> int:
    """Return the size of the base sample for Sobol indices that are only drawn as bar charts."""
    return min(study.model.affordable(SAMPLES["sobol"]), MOST_SAMPLES)


def choose_sweep_design(study: Study, settings: Mapping[str, Any]) -> Mapping[str, Any]:
    """Return the sweep's settings, changed to a Sobol sample if a factor is unbounded or is an array.

    If the user said how to pick the designs, the settings are left alone, so an impossible grid is still refused.
    """
    given = {*study.provenance.sweep, *(key for key, value in settings.items() if value is not None)}
    has_array = any(factor.shape for factor in study.factors.values())
    suits_grid = not has_array and all(map(is_bounded, study.factors.values()))
    if given & {"design", "points", "table"} or suits_grid:
        return settings
    if has_array and "designs" not in given:
        return {**settings, "design": "sobol", "designs": study.model.affordable(ARRAY_DESIGNS)}
    return {**settings, "design": "sobol"}


def _compile_in_background(study: Study, background: ThreadPoolExecutor) -> None:
    """Start compiling the optimiser and the models that later analyses need, so that this overlaps with the sweep.

    Errors are ignored here, because the analysis that needs the compiled code raises them again.
    """
    calls: list[Callable[[], object]] = [partial(compile_solver, study), partial(rechecks, study, study.inputs)]
    if study.model.is_built_in and not study.tolerances:
        calls.append(partial(simulate, study))
    for call in calls:
        monitor.submit(background, call)


def _sample_region(study: Study, optimum: Optimum) -> xr.Dataset | None:
    """Return a quick sample of the feasible region, or None if the optimum is infeasible."""
    designs = COSTLY_REGION_DESIGNS if study.model.is_costly else REGION_DESIGNS
    return sample_region(study, designs, 0, False, optimum.inputs) if optimum.feasible else None


def _store_tolerance_indices(study: Study, folder: storage.Folder, optimum: Optimum, samples: int) -> xr.Dataset:
    """Compute, store and return how much each input's tolerance adds to the scatter of the optimum's outputs.

    The measure is the Sobol index, the share of an output's variance that an input causes.
    """
    design = {name: optimum.inputs[name] for name in study.factors}
    outputs = drop_orderings(study, goal_outputs(study))
    indices = sensitivity(study, outputs, samples=samples, second_order=False, at=design, over="tolerances")
    digest = fingerprint(study, "scatter")
    folder.keep(f"sensitivity-{digest[:8]}.nc", digest, with_study_fingerprint(indices, study))
    return indices


def _store_elasticities(study: Study, folder: storage.Folder, optimum: Optimum, indices: xr.Dataset) -> None:
    """Store the elasticities at the optimum, as a fallback if the objective has no Sobol indices.

    An elasticity is the percentage change in an output for a 1 % change in an input. Sobol indices are missing when
    sampled designs can't be computed.
    """
    has_range = any(not levels(factor) for factor in study.factors.values())
    if has_range and indices["explanation"].sel(output=indices.attrs["objective"]).item():
        design = {name: optimum.inputs[name] for name in study.factors}
        outputs = drop_orderings(study, goal_outputs(study))
        compute_and_store(study, folder, "sensitivity", sensitivity, outputs=outputs, method="elasticities", at=design)


def _store_calibrations(study: Study, folder: storage.Folder) -> None:
    """Copy the stored fits to measurements that the study's inputs came from into the results folder.

    The report shows those fits, and can then be written from that folder alone.
    """
    for number, fit in enumerate(study.provenance.fits, 1):
        digest = fingerprint(study, "calibration", number)
        folder.keep(f"calibration-{digest[:8]}.nc", digest, with_study_fingerprint(fit, study))
