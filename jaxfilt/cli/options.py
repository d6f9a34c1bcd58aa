"""Declare every argument and option of the commands, and parse the options of the form NAME=VALUE."""

from collections.abc import Sequence
from inspect import Parameter
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from jaxfilt.common.errors import InputError, quote_value
from jaxfilt.common.names import normalise_name

Options = dict[str, Any]  # the values of a command's arguments and options, by parameter name
Texts = list[str]  # the type of an option that may be repeated


def argument(name: str, metavar: str, text: str, kind: type = str, default: object = Parameter.empty) -> Parameter:
    """Declare a positional argument, as a function parameter that Typer can read."""
    info = Argument(metavar=metavar, help=text, show_default=False)
    return Parameter(name, Parameter.KEYWORD_ONLY, default=default, annotation=Annotated[kind, info])


def option(name: str, metavar: str, text: str, kind: type = str, flag: str = "", default: object = None) -> Parameter:
    """Declare a command-line option, as a function parameter that Typer can read.

    The user types it as `--<flag>`, or as `--<name>` if `flag` is empty.
    """
    help_text = f"{text} Repeatable." if kind == Texts else text
    info = Option(f"--{flag or name.replace('_', '-')}", metavar=metavar or None, help=help_text)
    default = False if kind is bool else default
    return Parameter(name, Parameter.KEYWORD_ONLY, default=default, annotation=Annotated[kind, info])


STUDY = argument("study", "STUDY", "A study file, an example's name, a Python file (mine.py[:name]), or a result.")
SET = option("changes", "NAME=VALUE", 'Set an input, as in "flow=2 L/min".', Texts, "set")
RANGE = option("ranges", "NAME=LOW..HIGH", 'Vary an input over a range, as in "area=1 m^2..4 m^2".', Texts, "range")
REQUIRE = option("require", "LIMIT", 'Replace or add a requirement, as in "life >= 80 h".', Texts)
TOLERANCE = option(
    "tolerances",
    "NAME=SCATTER",
    'Let an input scatter, as in "area=sd 5 %" or "flow=within 1 L/h".',
    Texts,
    "tolerance",
)
MIN_YIELD = option("min_yield", "SHARE", 'The yield to reach under tolerances, as in "95 %".')
SEED = option("seed", "N", "Seed of the random choices.  [default: 0]", int)
OUTPUTS = option("outputs", "NAME", "An output to compute.", Texts, "output")
JSON = option("as_json", "", "Print one JSON object, in SI.", bool, "json")
SEARCH = (SET, REQUIRE, option("starts", "N", "How many starting points to optimise from.", int), SEED)
STORING = (
    option("out", "FOLDER", "Where results go.  [default: results/<study>]", Path),
    option("force", "", "Replace a different result in the folder, or compute a stored sweep again.", bool),
    JSON,
)
EXPORT = option("export", "FILE", "Write the result's table to a .csv or .xlsx file too.", Path)
SWEEP = (
    option("design", "grid|sobol|latin|table", "Which designs to sweep."),
    option("designs", "N", "How many designs to sample, as in 1e9.", float),
    option("points", "N", "Points on each factor's range, on a grid.", int),
    option("keep", "summary|feasible|all", "What to store. feasible skips designs that miss a requirement."),
    option("precision", "float64|float32", "With float32, the best designs are rechecked in float64."),
    option("scheduler", "ADDRESS", "Run the blocks on this dask.distributed cluster."),
    option("workers", "N", "The most blocks of designs to compute at once.  [default: all cores busy]", int),
    option("block", "N", "Most designs in a block.  [default: what suits the device]", int),
)
OPTIMIZE_ONLY = (
    MIN_YIELD,
    option("max_time", "TIME", 'Stop with the best design so far, as in "2 min".'),
    option("start_from", "FILE", "Start from the designs in a stored optimum, simulation or sweep.", Texts),
)
SWEEP_ONLY = (
    option("zoom", "", "Sweep again around the best designs, into the subfolder zoom.", bool),
    option("table", "CSV", "Sweep the designs in this file.", Path),
    option("max_size", "SIZE", 'Refuse a sweep that would store more than this, as in "10 GB".'),
    option("max_time", "TIME", 'Refuse a sweep that would take longer, as in "1 h".'),
)
PARETO = (
    argument("outputs", "OUTPUT...", "Two or three outputs. Add =min or =max if the goal doesn't say.", Texts),
    option("points", "N", "Most points on the front.  [default: 40]", int),
)
SCAN = (
    argument("name", "INPUT", "The input that changes."),
    argument("values", "VALUE...", 'Its values, as in "1 L/min" "3 L/min".', Texts),
    option("points", "N", "Take N even steps between two values.", int),
)
RANK = argument("name", "[FACTOR]", "The factor whose values to rank.  [default: the catalogue's]", default=None)
GRADE = (
    option("layers", "N", "How many layers.", int, default=Parameter.empty),
    option("stages", "NAME", "A stage to split, in place of all depth stages.", Texts, "stage"),
    option(
        "aim",
        "even|life|goal|OUTPUT",
        "Fill most evenly, last longest, follow the goal, or improve an output, as in yearly_cost=min.  "
        "[default: goal for a profile, otherwise even]",
    ),
)
SENSITIVITY = (
    option("method", "sobol|morris|derivatives|elasticities", "The measure.  [default: sobol]"),
    option("samples", "N", "How many points to sample. Each takes several designs.", int),
    option("over", "factors|tolerances", "What varies.  [default: factors]"),
    option(
        "groups",
        "NAME[=A,B]",
        "Factors that share an index. A stage's name groups that stage's factors.",
        Texts,
        "group",
    ),
    option("factors", "NAME", "A table's column that is a factor.  [default: all but the outputs]", Texts, "factor"),
)
REGION = option("designs", "N", "How many feasible designs to find.  [default: 10000]", float)
READING = (
    option("record", "NAME|N", "Which record or run to take, of a file with several."),
    option("rows", "LINES", "Read only these lines of the file, as in 2-8 or 2-8,12-. The header is kept."),
    option("use_columns", "COLUMNS", "Read only these columns, as in 1,3, and any that --column names.", Texts),
    option("sheet", "NAME", "Which sheet of a workbook to read."),
    option("encoding", "NAME", "The file's encoding, as in cp1251."),
    option("decimal", "point|comma", "The file's decimal mark."),
)
FIT = (
    argument("target", "cake|blocking|STUDY", "What to fit: a cake, the blocking laws, or a study's inputs."),
    argument("files", "FILE...", "Readings, as CSV, text or a workbook.", Texts, None),
    option(
        "observed", "NAME=VALUE", 'In place of files, a change-out, as in "life=300 h" or "dirt_capacity=95 g".', Texts
    ),
    option("free", "NAME", "An input of the study to fit.", Texts),
    option("test", "NAME=VALUE", "Set an input for the bench test alone, not for the design.", Texts),
    option("at", "MOMENT", 'When a depth profile was taken, as in "2 h".'),
    option("start", "TIME", 'When the run starts in the log, as in "10 min" or 09:10:00. Time counts from then.'),
    option("end", "TIME", "When the run ends in the log. Later readings are left out."),
    option("study", "STUDY", "A study to put the fitted cake into."),
    option("columns", "NAME=COLUMN", "Say which column holds a quantity, as in time=1.", Texts, "column"),
    option("units", "NAME=UNIT", "Give a quantity's unit, as in time=min.", Texts, "unit"),
    option("sd", "NAME=VALUE", 'The standard deviation of a quantity\'s readings, as in "flow=2 %".', Texts),
)
SIZES = (
    argument("file", "FILE", "A sieve table, a count, or an instrument's export.", Path),
    option("columns", "COLUMN", "The column of shares, or size=COLUMN for the sizes.", Texts, "column"),
    option("unit", "UNIT", "The unit of the sizes, as in um, mesh or phi."),
    option("by", "volume|mass|number", "Whether the shares are by volume, mass or number."),
    option("kind", "passing|retained|class|particles", "Cumulative, per class, or a row per particle."),
    option("edge", "lower|upper|middle", "Whether a listed size is an edge or the middle of its class."),
    option("classes", "N", "Most classes after merging.  [default: 20]", int),
)
REPORT = (
    argument("folder", "FOLDER", "A folder of results, or one result's file in it.", Path),
    option("force", "", "Replace a file that is not a report.", bool),
)
APP = (
    argument("study", "[STUDY]", "A study file, an example's name or a result.  [default: the gallery]", default=None),
    option("no_browser", "", "Only print the page's address.", bool),
    option("port", "N", "The port on 127.0.0.1.  [default: 8764, or any free one]", int),
)
BENCH = option("designs", "N", "About how many designs each job has.", float, default=1e8)
EXAMPLE = argument("name", "[NAME]", "The example to print.", default=None)


def parse_pairs(flag: str, texts: Sequence[str] | None, example: str) -> dict[str, str]:
    """Parse the NAME=VALUE texts of a repeated option into a dict. If a name repeats, its last value is used."""
    values: dict[str, str] = {}
    for text in texts or ():
        name, equals, value = text.partition("=")
        if not equals or not value.strip():
            raise InputError(f'{flag} {quote_value(text)} must be NAME=VALUE, such as {flag} "{example}".')
        name, value = normalise_name(name.strip()), value.strip()
        if values.get(name, value) != value:
            from jaxfilt.cli import terminal  # imported late, so that --help stays fast

            terminal.warn(
                [f"{flag} gives {name} twice, so {quote_value(value)} is used and {quote_value(values[name])} is not."]
            )
        values[name] = value
    return values
