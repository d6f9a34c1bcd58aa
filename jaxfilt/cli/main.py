"""Define the `jaxfilt` command and its subcommands. Slow libraries are imported only once a command runs."""

import atexit
import gc
import json
import logging
import sys
import tomllib
import warnings
from collections.abc import Callable
from functools import partial
from inspect import Parameter, Signature

import typer

from jaxfilt.cli import options
from jaxfilt.cli.options import JSON, OUTPUTS, REQUIRE, SEARCH, SEED, SET, STORING, STUDY, SWEEP, TOLERANCE, Options
from jaxfilt.common.errors import NO_ROOM, InputError, OutOfMemory, require_known
from jaxfilt.io.examples import examples

TABLE_SUFFIXES = (".nc", ".csv", ".tsv", ".xlsx", ".xls", ".ods")

app = typer.Typer(
    help="Design liquid filters. Start with: jaxfilt run pleated-cartridge",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


def _run_on_study(command: str, given: Options) -> int:
    """Run a command that takes a study. The `sensitivity` command may be given a table of results instead."""
    if command == "sensitivity" and given["study"].lower().endswith(TABLE_SUFFIXES):
        from jaxfilt.cli.results import analyse_table, is_table

        if is_table(given):
            return analyse_table(given)
    from jaxfilt.cli.commands import run_command

    return run_command(command, given)


def _run_fit(given: Options) -> int:
    from jaxfilt.cli.measurements import run_fit

    return run_fit(given)


def _run_sizes(given: Options) -> int:
    from jaxfilt.cli.measurements import run_sizes

    return run_sizes(given)


def _run_bench(given: Options) -> int:
    from jaxfilt.cli.bench import run_bench

    return run_bench(given)


def _run_app(given: Options) -> None:
    from jaxfilt.cli.workbench import run_app

    run_app(given)


def _run_report(given: Options) -> None:
    """Write the report of stored results, and print its path."""
    from jaxfilt.cli import terminal
    from jaxfilt.workflow.reporting import write_report

    path = write_report(given["folder"], force=given["force"])
    if given["as_json"]:
        print(json.dumps({"report": str(path)}))
    else:
        terminal.show("", [], [path])


def _run_example(given: Options) -> None:
    """Print the named example's study file, or list every example's name and title if none is named."""
    texts = {name: path.read_text(encoding="utf-8") for name, path in examples().items()}
    if given["name"] is None:
        width = max(map(len, texts))
        for name, text in texts.items():
            print(f"{name:{width}}  {tomllib.loads(text)['title']}")
    else:
        require_known(given["name"], texts, "example")
        # Writing bytes keeps a redirected study file in UTF-8, whatever the terminal's encoding.
        sys.stdout.buffer.write(texts[given["name"]].encode())


def _add_command(name: str, help_text: str, handler: Callable[[Options], int | None], *parameters: Parameter) -> None:
    """Register a command. Its handler receives the parameters' values by name, and returns the exit status."""

    def callback(**given: object) -> None:
        raise typer.Exit(handler(given) or 0)

    # Typer reads a command's arguments and options from its function's signature.
    callback.__signature__ = Signature(parameters)  # type: ignore[attr-defined]
    app.command(name, help=help_text)(callback)


def _add_study_command(name: str, help_text: str, *parameters: Parameter) -> None:
    """Register a command that takes a study, adding the options that such commands share."""
    if name != "simulate":  # Add --range to every command but `simulate`, which computes only one design.
        parameters = (*parameters, options.RANGE)
    _add_command(name, help_text, partial(_run_on_study, name), STUDY, *parameters, options.EXPORT, *STORING)


_add_command("app", "Open the workbench in the browser, where the design follows each edit.", _run_app, *options.APP)
_add_study_command("run", "Sweep, optimise, find which factors matter, and write a report.", SET, REQUIRE, *SWEEP)
_add_study_command("simulate", "Compute the one design that the study's inputs describe.", SET, REQUIRE, TOLERANCE)
_add_study_command(
    "sweep",
    "Evaluate a grid, a sample or a table of designs. If interrupted, run it again to carry on.",
    SET,
    REQUIRE,
    *SWEEP,
    SEED,
    OUTPUTS,
    *options.SWEEP_ONLY,
)
_add_study_command(
    "optimize", "Find the best feasible design, or say why there is none.", *SEARCH, TOLERANCE, *options.OPTIMIZE_ONLY
)
_add_study_command(
    "pareto", "Find the designs where one output can improve only at another's cost.", *options.PARETO, *SEARCH
)
_add_study_command("scan", "Find the optimum for each value of an input.", *options.SCAN, *SEARCH)
_add_study_command(
    "rank", "Rank a catalogue's parts, and list the requirements that each misses.", options.RANK, *SEARCH
)
_add_study_command("grade", "Split depth stages into layers, and find the best ones.", *options.GRADE, *SEARCH)
_add_study_command(
    "region", "Sample the feasible designs, and find the design window.", SET, REQUIRE, options.REGION, SEED
)
_add_study_command(
    "sensitivity",
    "Say which factors matter, in a study or in a table of results.",
    SET,
    TOLERANCE,
    *options.SENSITIVITY,
    OUTPUTS,
    SEED,
)
_add_command(
    "fit",
    "Fit a cake, the blocking laws, or a study's inputs to your measurements.",
    _run_fit,
    *options.FIT,
    SET,
    *options.READING,
    *STORING,
)
_add_command(
    "sizes",
    "Read a size distribution, and say how it was understood.",
    _run_sizes,
    *options.SIZES,
    *options.READING,
    JSON,
)
_add_command(
    "report", "Write the HTML report from stored results, without computing.", _run_report, *options.REPORT, JSON
)
_add_command("bench", "Check and time the devices that JAX finds.", _run_bench, options.BENCH, JSON)
_add_command("example", "List the examples, or print one to start your own study from.", _run_example, options.EXAMPLE)


def _shorten_gpu_warning(record: logging.LogRecord) -> bool:
    """Replace the traceback that JAX logs when a GPU has no driver by a one-line warning."""
    if record.exc_info:
        record.msg = "Warning: JAX can't start a GPU, and goes on without it. Check the card's driver. JAX says: %s"
        record.args, record.exc_info = (record.exc_info[1],), None
    return True


def _format_warning(message: Warning | str, *_: object, **__: object) -> str:
    """Format a Python warning like the commands' own warnings, without a file name and a line number."""
    return f"Warning: {message}\n"


def main() -> None:
    """Run the command line.

    The exit status is 0 on success, 1 if the system fails, 2 for bad input, 3 if no design is feasible, and 130 on
    Ctrl-C.
    """
    # Imports, JAX's tracing of the model and plotting make millions of small, long-lived objects. So run the garbage
    # collector rarely, and not at all on exit, where it would take half a second.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    warnings.formatwarning = _format_warning
    logging.getLogger("jax._src.xla_bridge").addFilter(_shorten_gpu_warning)
    for stream in (sys.stdout, sys.stderr):
        stream.reconfigure(errors="replace")  # type: ignore[union-attr]
    try:
        app()
    except InputError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2)
    except OSError as error:
        remedy = "Free some space" if error.errno in NO_ROOM else "Fix that problem"
        print(f"Error: {str(error).rstrip('.')}. {remedy}, and run the same command to carry on.", file=sys.stderr)
        sys.exit(1)
    except (MemoryError, RuntimeError) as error:
        out_of_memory = OutOfMemory.from_error(error)
        if not out_of_memory:
            raise
        print(f"Error: {out_of_memory}", file=sys.stderr)
        sys.exit(1)
