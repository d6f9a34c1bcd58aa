"""The computations behind the page. Each calls the library once, and renders the result from the report's parts.

These functions run in the jobs' threads, so they get all that they need as arguments, and change nothing.
"""

import re
import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import xarray as xr
from markupsafe import Markup

from jaxfilt.app.files import StudyFiles
from jaxfilt.app.plots import Curves, read_curves
from jaxfilt.app.rendering import render, render_reworded
from jaxfilt.common import monitor, units
from jaxfilt.common.variables import Variable
from jaxfilt.explore.optimize.driver import optimize
from jaxfilt.explore.optimize.ranking import rank
from jaxfilt.explore.postoptimality.record import map_factors
from jaxfilt.explore.sensitivity.methods import drop_orderings, sensitivity
from jaxfilt.explore.simulation import simulate
from jaxfilt.explore.sweep.driver import Execution, Sweep
from jaxfilt.io.study_file import Changes, build_study
from jaxfilt.io.text import confine_reading
from jaxfilt.report import comparison, outputs, prices, sections, spreads, summaries, tables
from jaxfilt.report.figures import arrays, curves, drawing, maps, targets
from jaxfilt.report.folder import Results
from jaxfilt.report.sections import Chart, Headline, Notes, Part
from jaxfilt.report.values import Table, read_sentences
from jaxfilt.report.wording import Wording
from jaxfilt.study.study import Study, goal_outputs
from jaxfilt.workflow import pipeline
from jaxfilt.workflow.storing import with_study_fingerprint

PLOT_COUNT = 4
MOST_SWEEP_MAPS, SWEEP_MAP_CELLS = 4, 96


class Answer(NamedTuple):
    """A result, the study that it came from, and how the page shows it.

    A design's `details` and `plots` are shown below its `html`.
    """

    study: Study
    dataset: xr.Dataset
    html: Markup
    details: Markup = Markup()
    plots: Sequence[Curves] = ()

    @property
    def stored(self) -> xr.Dataset:
        """The result as a command would store it, from which its study can be opened again."""
        return with_study_fingerprint(self.dataset, self.study)


def read_factors(answer: Answer, prefix: str = "") -> dict[str, Any]:
    """Return the factors of the one design that a result holds, under names that start with `prefix`."""
    arrays = {name: answer.dataset.get(prefix + name) for name in answer.study.factors}
    return {name: array.values.tolist() for name, array in arrays.items() if array is not None}


def read_study(text: str, name: str, files: StudyFiles, inputs: Mapping[str, str] | None = None) -> Study:
    """Build the study that a text describes, with any `inputs` set over it, from the tab's own files alone."""
    monitor.report("Reading the study")
    with confine_reading(files.folder):
        study = build_study(files.folder / f"{name}.toml", text, Changes(inputs or {}), [])
    # A downloaded result should point to where the study will be saved, and not to the temporary folder.
    study.provenance = study.provenance._replace(file=(files.home / f"{name}.toml").as_posix())
    return study


def compute_design(study: Study, wording: Wording) -> Answer:
    """Compute the study's one design, with its drawing, its requirements, its curves and its warnings."""
    design = simulate(study)
    monitor.check()
    headline = Headline(f"Your design {tables.describe_compliance(design)}.", tables.is_acceptable(design))
    parts: list[Part] = [Chart("", drawing.make_panels(design)), tables.tabulate_requirements(design)]
    warnings = read_sentences(design)
    html = render(
        "design",
        headline=render_reworded([headline], wording, "verdict"),
        figures=wording.reword_table(outputs.tabulate_key_outputs(design)).rows,
        parts=render_reworded(
            [
                *parts,
                *outputs.explain_betas(design),
                *outputs.explain_duties(design),
                *tables.describe_yield(design)[:1],
            ],
            wording,
            "design",
        ),
        warning_count=len(warnings),
    )
    histories, efficiencies = curves.make_history_panels(design), curves.make_efficiency_panels(design)
    panels = [*histories[:1], *curves.make_data_sheet_panels(design), *efficiencies[:1], *histories[1:]]
    plots = [plot for panel in panels[:PLOT_COUNT] if (plot := read_curves(panel, wording))]
    details: list[Part] = [
        Chart("Each layer's share.", efficiencies if "layer" in design.dims else []),
        Chart("The inputs that change from layer to layer.", arrays.make_panels(design, arrays.list_inputs(design))),
        Chart("The target, and the curve that this design gives.", targets.make_panels(design)),
        Notes("Warnings", warnings, is_warning=True),
        tables.tabulate_housings(design),
        outputs.tabulate_outputs(design)._replace(title="All results"),
        outputs.tabulate_cases(design),
        tables.tabulate_losses(design),
        spreads.tabulate_spreads(design),
    ]
    return Answer(study, design, html, render_reworded(details, wording, "details"), plots)


def compute_optimum(study: Study, design: xr.Dataset | None, wording: Wording) -> Answer:
    """Find the best design just as `jaxfilt optimize` does, and set it beside the user's `design`, if there is one."""
    optimum = optimize(study, progress=False)
    monitor.check()  # a cancelled search returns its best design so far, which must not be shown
    best = optimum.dataset
    is_feasible = bool(best.attrs["feasible"])
    label = "best" if is_feasible else "nearest"
    designs = {label: best} if design is None else {"yours": design, label: best}
    top: list[Part] = [Headline(tables.write_headline(best), is_feasible)]
    if not is_feasible:
        top += sections.explain_conflict(best)
    top.append(comparison.tabulate_factors(designs))
    costs = [*prices.describe_prices(best), *prices.describe_bounds(best)] if is_feasible else []
    # The warnings that the user's own design has too are shown once, with that design.
    known = read_sentences(design) if design is not None else []
    bottom: list[Part] = [
        *([] if is_feasible else _explain_misses(best)),
        Notes("What each limit costs", costs),
        Notes("Under tolerances", tables.describe_yield(best)[:1] if is_feasible else []),
        Notes("Warnings for this design alone", [text for text in read_sentences(best) if text not in known], True),
    ]
    html = render(
        "optimum", top=render_reworded(top, wording, "best"), bottom=render_reworded(bottom, wording, "prices")
    )
    return Answer(study, best, html)


def _explain_misses(nearest: xr.Dataset) -> list[Part]:
    """Tabulate the requirements that the nearest design misses, and where its pressure is lost if that is one."""
    table = tables.tabulate_requirements(nearest)
    missed = [row[:2] for row in table.rows if row[-1] == "MISSED"]
    parts: list[Part] = [Table("The nearest design misses", ("requirement", "with"), missed)]
    if any("pressure_drop" in requirement for requirement, _ in missed):
        parts.append(tables.tabulate_losses(nearest))
    return parts


def compute_map(
    study: Study, held: Mapping[str, Any], marked: xr.Dataset | None, names: Sequence[str], wording: Wording
) -> Answer:
    """Map the objective and the limits over two factors, with the others as in `held`. A star shows `marked`."""
    monitor.report("Mapping")
    grid = map_factors(study, held, names)
    caption = f"{sections.write_slice_caption(grid)} The star is your design."
    chart = Chart(caption, [*maps.make_slice_panels(grid, marked).values()])
    return Answer(study, grid, render_reworded([chart], wording, "map"))


def compute_sensitivity(study: Study, wording: Wording) -> Answer:
    """Find which factors matter to the goal's outputs, or to every output if there is no goal."""
    # An objective that is itself a factor depends on nothing else, so it gets no chart.
    names = [name for name in goal_outputs(study) if name not in study.factors] or study.outputs
    scalars = [name for name in drop_orderings(study, names) if name not in study.lengths]
    indices = sensitivity(study, scalars, samples=pipeline.count_sobol_samples(study), second_order=False)
    parts = sections.build_sensitivities(Results(indices, {"sensitivity": [indices]}, []))
    return Answer(study, indices, render_reworded(parts, wording, "sensitivity"))


def compute_ranking(study: Study, name: str, wording: Wording) -> Answer:
    """Rank a catalogue's parts, or the values of another factor, each with the other factors at their best."""
    ranked = rank(study, name)
    table = wording.reword_table(summaries.tabulate_ranking(ranked))
    notes = render_reworded([Notes("Warnings", read_sentences(ranked), is_warning=True)], wording, "ranking")
    return Answer(study, ranked, render("ranking", table=table, notes=notes))


def compute_sweep(study: Study, designs: str, wording: Wording) -> Answer:
    """Sweep a Sobol sample of as many `designs` as that text says, or the study's own grid if it is empty."""
    asked: dict[str, Any] = {}
    if re.fullmatch(r"\d{1,3}(,\d{3})+", designs.strip()):
        designs = designs.replace(",", "")
    if designs.strip():
        asked = {
            "design": "sobol",
            "designs": units.quantity("the number of designs", designs, Variable("")),
        }
    if study.provenance.sweep.get("keep") == "all":
        asked["keep"] = "summary"  # the page shows only the summary, and has no folder for every design
    monitor.report("Planning the sweep")
    summary = Sweep(study, pipeline.choose_sweep_design(study, asked), Execution(progress=False)).run(None)
    closest = summaries.tabulate_closest(summary)
    panels = [*maps.make_sweep_panels(summary, None, SWEEP_MAP_CELLS).values()][:MOST_SWEEP_MAPS]
    parts: list[Part] = [
        Headline(summaries.describe_counts(summary), summary.attrs["feasible"] > 0),
        Chart("Over all the other factors. Grey cells have no feasible design, and darker is better.", panels),
        summaries.tabulate_failures(summary),
        Notes("Warnings", read_sentences(summary), is_warning=True),
        closest._replace(title=f"{closest.title} in the sweep" + (", without tolerances" if study.tolerances else "")),
    ]
    html = render(
        "sweep_result", parts=render_reworded(parts, wording, "sweep"), has_design="closest_design" in summary
    )
    return Answer(study, summary, html)


def compute_report(study: Study) -> bytes:
    """Run every analysis just as `jaxfilt run` does, and return the report."""
    with tempfile.TemporaryDirectory() as folder:
        return pipeline.run(study, Path(folder), progress=False).report.read_bytes()
