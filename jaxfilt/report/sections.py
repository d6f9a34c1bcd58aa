"""Assemble the report's content, section by section, as plain data for the templates."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import xarray as xr

from jaxfilt.common.diagnostics import read_diagnostics
from jaxfilt.report import fits, outputs, prices, spreads, summaries, tables
from jaxfilt.report.figures import arrays, curves, drawing, fronts, indices, maps, readings, region, targets
from jaxfilt.report.figures.canvas import Panel
from jaxfilt.report.folder import Results
from jaxfilt.report.values import Table, get_meaning, read_list, read_sentences

# These three limits bound the size of the page.
MAX_MAPS = 28
MAP_CELLS = 60_000  # the number of cells in all of a sweep's maps together
MAX_CHARACTERS = 100_000  # the length at which the study file's text is cut off
RECHECK = (
    "The resolved model follows each particle size through the depth and over time. Frozen, it keeps the clean "
    "filter's capture, as the search did. Narrowing, it lets capture change as the pores fill."
)
STAR = "The star is the design above."


class Chart(NamedTuple):
    """A figure's caption and panels.

    If `menu` is not None, the reader picks one panel to see from a menu, and `menu` is the index of the default.
    """

    caption: str
    panels: Sequence[Panel]
    menu: int | None = None


class Region(NamedTuple):
    """A figure of the feasible designs, which the HTML page's JavaScript draws from the JSON data in `drawn`."""

    caption: str
    drawn: dict[str, object]


class Headline(NamedTuple):
    """A prominent sentence, styled as good news or as a warning."""

    text: str
    is_good: bool


class Notes(NamedTuple):
    """A titled list of sentences."""

    title: str
    texts: Sequence[str]
    is_warning: bool = False


class Listing(NamedTuple):
    """A file's text, which the page hides until the reader clicks on its title."""

    title: str
    text: str


class SideBySide(NamedTuple):
    """Parts of the report that are laid out next to each other if the page is wide enough."""

    parts: Sequence["Part"]


Part = Chart | Region | Headline | Notes | Listing | SideBySide | Table | str


def build_sections(results: Results) -> dict[str, list[Part]]:
    """Return the parts of each section that has something to show, keyed by the section's heading."""
    design, summary = results.first("optimum", "simulation"), results.first("sweep")
    design = results.lead if results.lead.attrs["kind"] == "simulation" else design
    candidates = {
        "The answer": build_answer(design, results.first("surroundings")) if design else _build_sweep_answer(summary),
        "The parts, ranked": map(summaries.tabulate_ranking, results.all("ranking")),
        "The feasible region": _build_region(results.first("region"), design),
        "The design space": _build_design_space(results, design),
        "Trade-offs": _build_tradeoffs(results, design),
        "Which factors matter": build_sensitivities(results),
        "In service": _build_service(design) if design else (),
        "Fits to measurements": _build_fits(results),
        "Inputs, assumptions and versions": _build_record(results, design),
    }
    sections = {}
    for heading, parts in candidates.items():
        if shown_parts := [part for part in parts if has_content(part)]:
            sections[heading] = shown_parts
    return sections


def has_content(part: Part) -> bool:
    """Tell whether a part of the report has anything to show."""
    return all(getattr(part, field, True) for field in ("rows", "texts", "panels", "text", "parts")) and bool(part)


def build_answer(design: xr.Dataset, surroundings: xr.Dataset | None) -> Iterator[Part]:
    """Yield the parts of a report's first section, which sums up one design.

    They include its headline, drawing, requirements and warnings. `surroundings` is the Dataset of further analyses
    around an optimum, if there is one.
    """
    is_optimum = design.attrs["kind"] == "optimum"
    is_good = tables.is_acceptable(design)
    yield Headline(tables.write_headline(design), is_good)
    yield from (Headline(text, False) for text in tables.list_recheck_warnings(surroundings))
    if is_optimum and not is_good:
        yield from explain_conflict(design)
    sketch = Chart(_write_sketch_caption(design), drawing.make_panels(design))
    choices = tables.tabulate_choices(design) if is_optimum else ""
    yield SideBySide(list(filter(has_content, (sketch, choices))))
    yield Chart("The inputs that are arrays, value by value.", arrays.make_panels(design, arrays.list_inputs(design)))
    yield Chart("The target, and the curve that this design gives.", targets.make_panels(design))
    yield _tabulate_requirements(design, priced=is_optimum and is_good)
    yield from outputs.explain_betas(design)
    yield tables.tabulate_housings(design)
    yield Notes("Warnings", read_sentences(design), is_warning=True)
    yield Notes("Bounds that hold the design back", prices.describe_bounds(design) if is_optimum else [])
    yield Notes("Under tolerances", tables.describe_yield(design))
    yield spreads.tabulate_spreads(design)
    if surroundings and "recheck" in surroundings.dims:
        yield tables.tabulate_recheck(design, surroundings)
        yield RECHECK


def explain_conflict(design: xr.Dataset) -> Iterator[Part]:
    """Yield the parts that say what to relax, for an optimum that is not feasible."""
    conflicts = tables.tabulate_conflicts(design)
    yield conflicts._replace(title=f"What to relax. {conflicts.title}")
    if conflicts.rows:
        advice = f"Move {'any one of these' if len(conflicts.rows) > 1 else 'that limit'} as far as shown."
        if design["attainable"].isnull().all():
            advice = "Relaxing one requirement is not enough, as others can't be met either."
        yield " ".join([advice, *tables.describe_factors_at_bounds(design)])


def _write_sketch_caption(design: xr.Dataset) -> str:
    """Return the caption of a design's drawing."""
    if "radius" in design.dims:
        return "The bed from above."
    is_layered = design.sizes.get("stage", design.sizes.get("layer", 0)) > 1
    is_layered = is_layered or bool(arrays.list_inputs(design))
    view = "from above, and its media in section" if drawing.has_top_view(design) else "in section"
    return f"The design {view}." + (" Finer layers are darker, and very thin ones enlarged." if is_layered else "")


def _tabulate_requirements(design: xr.Dataset, priced: bool) -> Table:
    """Tabulate the requirements with each output's meaning on a second line, for readers who don't know its name."""
    table, names = tables.tabulate_requirements(design, priced), design["required_output"].values.tolist()
    rows = [(f"{row[0]}\n{get_meaning(design[name])}", *row[1:]) for row, name in zip(table.rows, names, strict=True)]
    return table._replace(rows=rows)


def _build_sweep_answer(summary: xr.Dataset | None) -> Iterator[Part]:
    """Yield the parts of the first section for a report that has a sweep but no single design."""
    if summary:
        yield Headline(summaries.describe_counts(summary), summary.attrs["feasible"] > 0)
        yield summaries.tabulate_closest(summary)
        yield Chart("That design's factors that are arrays, value by value.", arrays.make_sweep_panels(summary))
        yield Notes("Warnings", read_sentences(summary) + read_sentences(summary, "caveats"), is_warning=True)


def _build_region(sample: xr.Dataset | None, design: xr.Dataset | None) -> Iterator[Part]:
    """Yield the parts of the section on the feasible region, from a sample of its designs."""
    if sample is None:
        return
    yield summaries.describe_feasible_share(sample)
    yield Notes("Warnings", read_sentences(sample), is_warning=True)
    if not sample.sizes["design"]:
        return
    caption = "An even sample of the feasible designs"
    caption += ", and darker is better." if sample.attrs["objective"] else "."
    if sample.attrs["window_share"] > 0:
        caption += " The black box and bars are the design window."
    if design:
        caption += " The star and the orange line are the design above."
    yield summaries.tabulate_window(sample, design)
    if sample.sizes["factor"]:
        yield Region(f"{caption} Drag along an axis to pick designs out.", region.make_page_data(sample, design))
    depths = " Depths are those of the design above." if design and "stage" in design.dims else ""
    yield Chart(f"How each array varies among the feasible designs.{depths}", arrays.make_sample_panels(sample, design))


def _build_design_space(results: Results, design: xr.Dataset | None) -> Iterator[Part]:
    """Yield the parts of the report's section on the design space.

    They are maps over pairs of factors, a sweep's counts of feasible designs, and a table of any local optima.
    """
    summary = results.first("sweep")
    yield SideBySide(_build_map_charts(results, design))
    if summary and (names := summaries.list_array_factors(summary)):
        yield f"An array can't be an axis of a map, so no map is over {' or '.join(names)}."
    if summary:
        if design:  # without a design, the first section already has the sweep's counts and warnings
            yield summaries.describe_counts(summary)
            yield Notes("Warnings", read_sentences(summary), is_warning=True)
        yield summaries.tabulate_failures(summary)
    if design and design.attrs["kind"] == "optimum":
        yield tables.tabulate_optima(design)


def _build_map_charts(results: Results, design: xr.Dataset | None) -> list[Chart]:
    """Return up to two charts, each of which holds maps over pairs of factors.

    In the first chart, the remaining factors are held at the optimum. The second chart covers all the designs of a
    sweep. It is left out if the report has a sample of feasible designs, or if the first chart varies every factor.
    """
    surroundings, summary = results.first("surroundings"), results.first("sweep")
    star = STAR if design else ""
    charts = []
    if surroundings and (slices := list(maps.make_slice_panels(surroundings, design).values())):
        charts.append(
            Chart(f"{write_slice_caption(surroundings)} {star}", slices, maps.choose_first_slice(surroundings))
        )
    slice_is_whole_space = bool(charts) and len(read_list(results.lead, "factors")) <= 2
    has_region = any(sample.sizes["design"] for sample in results.all("region"))
    if not summary or slice_is_whole_space or has_region:
        return charts
    if count := min(len(maps.list_mapped_pairs(summary)), MAX_MAPS):
        max_cells = min(int((MAP_CELLS / count) ** 0.5), 128)
        panels = list(maps.make_sweep_panels(summary, design, max_cells).values())[:MAX_MAPS]
        caption = "The sweep, over all its other factors. Grey cells have no feasible design, and darker is better."
        charts.append(Chart(f"{caption} {star}", panels, 0))
    return charts


def write_slice_caption(surroundings: xr.Dataset) -> str:
    """Return the caption for the maps that vary one or two factors, with the rest held at the optimum."""
    if surroundings["slice1_status"].ndim == 1 and len(read_list(surroundings, "factors")) > 1:
        return "The objective along the one factor that varies here, with the rest held at the design's values."
    if surroundings["slice1_status"].ndim == 1:
        return "The objective along the one factor that varies."
    held = ", with the others held at the design's values" if len(read_list(surroundings, "factors")) > 2 else ""
    caption = f"Two factors at a time{held}. Blue is feasible, and darker is better."
    if surroundings.sizes["requirement"]:
        caption += " Each line is a requirement's limit."
    if (surroundings["requirement_relation"] == "==").any():
        caption += " An equality holds only on its line."
    return caption


def _build_tradeoffs(results: Results, design: xr.Dataset | None) -> Iterator[Part]:
    """Yield a chart for each result that holds a trade-off."""
    captions = {
        "surroundings": "The trade-off front: the best that can be had for other limits on one requirement, with the "
        "rest kept. Each point is optimised anew, without tolerances.",
        "pareto": "The Pareto front: feasible designs in which one output can improve only at another's cost.",
        "sweep": "The sweep's Pareto set: its feasible designs that no other beats in every traded output.",
        "scan": "The optimum for each value of one input.",
    }
    for result in results.all(*captions):
        has_star = design is not None and result.attrs["kind"] != "scan" and design.attrs.get("feasible")
        caption = f"{captions[result.attrs['kind']]} {STAR if has_star else ''}"
        yield Chart(caption, fronts.make_panels(result, design if has_star else None))
        if result.attrs["kind"] == "surroundings" and not result.sizes["requirement"]:
            yield "The goal has no requirement to trade against. jaxfilt pareto finds the front of any two outputs."


def build_sensitivities(results: Results) -> Iterator[Part]:
    """Yield a chart and a list of warnings for each sensitivity analysis.

    Warnings are left out if they concern an output that is neither plotted nor used by the objective or a requirement.
    """
    sobol = (
        "Each factor's share of an output's variance over the whole design space (Sobol indices): alone, and in all, "
        "which counts what it does together with others. The whiskers are 95 % intervals."
    )
    for result in results.all("sensitivity"):
        if result.sizes["factor"] == 1 and results.all("ranking"):
            continue  # the only factor is the choice of a catalogue part, and the ranking already compares the parts
        method, warnings = result.attrs["method"], zip(read_sentences(result), read_diagnostics(result), strict=True)
        caption = (
            sobol if method == "sobol" and "over" not in result.attrs else f"{summaries.describe_measure(result)}."
        )
        yield Chart(caption, indices.make_panels(result))
        shown_outputs = {*read_list(result, "goal_outputs"), *summaries.list_shown_outputs(result)}
        hidden_outputs = {*result["output"].values.tolist()} - shown_outputs
        yield Notes("", [text for text, diagnostic in warnings if diagnostic.subject not in hidden_outputs])


def _build_service(design: xr.Dataset) -> Iterator[Part]:
    """Yield the parts of the section on how a design performs in service: its curves and its outputs."""
    if design.sizes.get("time") == 1 and ("life" in design or "radius" in design.dims):
        yield "This design has no life to draw: it is spent from the start, or it never changes."
    is_stack = "stage" in design.dims
    over_life = "Pressure and flow over life. A stage's pressure drop is viscous, and includes its cake's."
    yield Chart(over_life if is_stack else "Head and outlet over the run.", curves.make_history_panels(design))
    over_depth = "Where the dirt goes: the deposit over depth at four times, and any cake of sieved dirt."
    yield Chart(
        over_depth if is_stack else "Profiles through the bed at four times.", curves.make_deposit_panels(design)
    )
    over_size = "Efficiency over particle size, and the sizes of the dirt that enters and leaves the clean filter."
    yield Chart(over_size if is_stack else "What each layer catches and costs.", curves.make_efficiency_panels(design))
    yield Chart(
        "The clean filter as a data sheet would show it: β over size, and the drop over flow.",
        curves.make_data_sheet_panels(design),
    )
    yield tables.tabulate_losses(design)
    of_profile = " A profile is shown by its first layer." if arrays.list_inputs(design) else ""
    yield Chart(
        f"How each depth stage catches particles: the efficiency of one grain or fibre.{of_profile}",
        curves.make_mechanism_panels(design),
    )
    ideal = "On the straight line, every depth would take the same load."
    yield Chart(
        f"Particles of the rating size on their way through the clean filter. {ideal}",
        curves.make_concentration_panels(design),
    )
    yield Chart("How the deposit narrows the pores.", curves.make_pore_panels(design))
    yield Chart("The outputs that are arrays.", arrays.make_panels(design, arrays.list_long_outputs(design)))
    yield outputs.tabulate_outputs(design)
    yield outputs.tabulate_cases(design)
    yield tables.tabulate_stages(design)


def _build_fits(results: Results) -> Iterator[Part]:
    """Yield the figure, the tables and the warnings of each fit."""
    for fit in results.all("fit"):
        is_unused = "study_fingerprint" not in fit.attrs and results.lead.attrs["kind"] != "fit"
        aside = " The design above does not use this fit: run the calibrated study for that." if is_unused else ""
        yield Chart(f"Readings, fitted curves and residuals: {fit.attrs['title']}.{aside}", readings.make_panels(fit))
        yield from fits.tabulate_fit(fit)
        yield Notes("Warnings", read_sentences(fit), is_warning=True)


def _build_record(results: Results, design: xr.Dataset | None) -> Iterator[Part]:
    """Yield the parts of the last section, which records the inputs, the assumptions and the software's versions."""
    attributes = results.lead.attrs
    if design:
        yield from tables.tabulate_inputs(design)
        yield Notes("Assumptions", read_list(design, "assumptions"))
    yield Notes("Set over the study file", [text[:500] for text in read_list(results.lead, "study_changes")])
    text = attributes.get("study", "")
    yield Listing("The study file", text if len(text) <= MAX_CHARACTERS else f"{text[:MAX_CHARACTERS]}\n… and more")
    if results.others:
        yield f"These files in the folder are of other variations, and are left out: {', '.join(results.others[:20])}."
    yield "Computed by jaxfilt {jaxfilt_version} with JAX {jax_version}, in format {format_version}.".format_map(
        attributes
    )
