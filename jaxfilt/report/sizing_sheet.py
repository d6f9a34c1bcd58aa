"""The sizing sheet: one design's duty, build, performance and warnings, on one printed page."""

import datetime

import xarray as xr

from jaxfilt.report import outputs, tables
from jaxfilt.report.figures import curves, drawing
from jaxfilt.report.page import render_template
from jaxfilt.report.sections import Headline, Notes
from jaxfilt.report.values import MAX_IN_A_CELL, Table, format_value, read_list, read_sentences
from jaxfilt.report.wording import Wording

MOST_CURVES = 3


def _tabulate_inputs(design: xr.Dataset, wording: Wording) -> list[Table]:
    """Tabulate a design's inputs in two tables: those of the whole filter, and those of its stages."""
    stages = tuple(f"{stage}_" for stage in design["stage"].values.tolist()) if "stage" in design.dims else ()
    # An input that is an output too, such as the flow, isn't listed among the inputs, but belongs in the duty.
    names = [*read_list(design, "inputs"), *(name for name in ("flow", "area") if name in design)]
    duty: list[tuple[str, ...]] = []
    media: list[tuple[str, ...]] = []
    for name in dict.fromkeys(names):
        if name.startswith("sizes_") and design[name].size > MAX_IN_A_CELL:
            continue  # too long for a sheet. For a file of sizes, the notes give its name and its median.
        rows = media if name.startswith(stages) else duty
        value = format_value(design[name])
        rows.append((wording.label(name), wording.options.get(value, value)))
    duty += [(f"Case {case}", wording.reword(changes)) for case, changes in read_list(design, "cases")]
    return [Table("Duty and element", ("", ""), duty), Table("Media", ("", ""), media)]


def render_sizing_sheet(design: xr.Dataset, wording: Wording) -> str:
    """Render a simulated design or an optimum as a self-contained HTML page that prints on one sheet."""
    is_optimum = design.attrs["kind"] == "optimum"
    verdict = tables.write_headline(design) if is_optimum else f"This design {tables.describe_compliance(design)}."
    results = outputs.tabulate_outputs(design)
    results = Table("Performance", ("", ""), [row[:2] for row in results.rows])
    results.rows.extend((f"Clean drop in {place}", drop) for place, drop, _ in tables.tabulate_losses(design).rows)
    plots = [*curves.make_history_panels(design)[:1], *curves.make_data_sheet_panels(design)]
    notes = [*outputs.explain_duties(design), *tables.describe_yield(design)[:1], *read_sentences(design)]
    return render_template(
        "sizing_sheet.html",
        title=design.attrs["title"],
        date=datetime.date.today().isoformat(),
        version=design.attrs["jaxfilt_version"],
        headline=wording.reword_part(Headline(verdict, tables.is_acceptable(design))),
        drawings=drawing.make_panels(design),
        requirements=wording.reword_table(tables.tabulate_requirements(design)),
        columns=[*_tabulate_inputs(design, wording), wording.reword_table(results)],
        plots=[*map(wording.reword_panel, plots[:MOST_CURVES])],
        notes=wording.reword_part(Notes("Notes and warnings", notes)),
    )
