"""Print results as text and tables in a terminal."""

import re
import sys
from collections.abc import Collection, Iterable, Sequence
from pathlib import Path

import xarray as xr
from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from jaxfilt.report import outputs, prices, spreads, summaries, tables, values

Part = values.Table | str | list[str]  # a table, a headline in bold, or lines of ordinary text

LOG_WIDTH = 1000  # wide enough that a table sent to a file or a pipe is never wrapped


def describe_optimum(design: xr.Dataset, surroundings: xr.Dataset | None = None) -> list[Part]:
    """Return the tables and sentences that describe the best design.

    They include how far it is from each required limit, and how much each limit affects the objective.
    """
    return [
        tables.write_headline(design),
        *tables.list_recheck_warnings(surroundings),
        tables.tabulate_conflicts(design),
        tables.describe_factors_at_bounds(design),
        tables.tabulate_values(design, "Design", values.read_list(design, "factors")),
        tables.tabulate_requirements(design),
        outputs.explain_betas(design),
        outputs.tabulate_outputs(design) if "stage" in design.dims else [],
        tables.tabulate_housings(design),
        tables.tabulate_losses(design),
        tables.tabulate_recheck(design, surroundings) if surroundings else [],
        tables.describe_yield(design),
        spreads.tabulate_spreads(design),
        [*prices.describe_prices(design), *prices.describe_bounds(design)],
        tables.tabulate_optima(design),
    ]


def describe_sweep(summary: xr.Dataset) -> list[Part]:
    """Return the tables and sentences that summarise a sweep.

    They say how many designs meet the requirements, and show the best design, or else the one that comes closest.
    """
    parts: list[Part] = [
        summaries.describe_counts(summary),
        summaries.tabulate_failures(summary),
        summaries.tabulate_closest(summary),
    ]
    if "pareto_point" in summary.dims:
        parts.append([f"The Pareto set has {summary.sizes['pareto_point']:,} designs."])
    errors = [float(error) for name, error in summary.items() if str(name).startswith("largest_error_")]
    if errors:
        parts.append([f"float32 was off by up to {max(errors):.1e}, relative, on a sample."])
    return parts


def _sanitise(text: str) -> str:
    """Replace control characters by spaces, so that a user's text can't send commands to the terminal."""
    return re.sub(r"[\x00-\x1f\x7f-\x9f]", " ", text)


def show(title: str, parts: Sequence[Part], files: Sequence[Path], reused: Collection[Path] = ()) -> None:
    """Print a title, the tables and sentences in `parts` that aren't empty, and a line for each of the `files`.

    A file's line starts with "Reused" if the file is in `reused`, and otherwise with "Wrote".
    """
    console = Console(highlight=False, width=None if sys.stdout.isatty() else LOG_WIDTH)
    if title:
        console.print(Text(_sanitise(title), "bold"), end="\n\n", soft_wrap=True)
    for part in parts:
        if isinstance(part, values.Table):
            if part.rows:
                console.print(Text(_sanitise(part.title), "bold"), _draw_table(part), "", sep="\n")
        elif part:
            text = Text(_sanitise(part), "bold") if isinstance(part, str) else Text("\n".join(map(_sanitise, part)))
            console.print(text, "", sep="\n", soft_wrap=True)
    for file in files:
        shortest = file.relative_to(Path.cwd()) if file.is_relative_to(Path.cwd()) else file
        action = "Reused" if file in reused else "Wrote"
        console.print(Text(_sanitise(f"{action} {shortest}")), soft_wrap=True)


def _draw_table(table: values.Table) -> Table:
    """Convert a report table to a rich table, in which missed requirements are red."""
    rich_table = Table(box=box.SIMPLE_HEAD, show_edge=False, header_style="dim")
    for heading in table.header:
        rich_table.add_column(Text(heading), overflow="fold")
    for row in table.rows:
        rich_table.add_row(*(Text(_sanitise(cell)) for cell in row), style="bold red" if row[-1] == "MISSED" else None)
    return rich_table


def warn(warnings: Iterable[str]) -> None:
    """Print warnings on standard error, without duplicates."""
    for warning in dict.fromkeys(warnings):
        print(f"Warning: {_sanitise(warning)}", file=sys.stderr)
