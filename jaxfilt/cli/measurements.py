"""Run the `fit` and `sizes` commands, and print their results as JSON or as tables."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from jaxfilt.cli import objects, terminal
from jaxfilt.cli.options import Options, parse_pairs
from jaxfilt.common.diagnostics import Diagnostic
from jaxfilt.common.errors import InputError, quote_value
from jaxfilt.report import fits, tables
from jaxfilt.report.values import read_list

if TYPE_CHECKING:
    from jaxfilt.calibration.result import Fit
    from jaxfilt.calibration.saving import Calibration
    from jaxfilt.io.tables.measured import ReadOptions
    from jaxfilt.study.study import Study


def run_sizes(options: Options) -> int:
    """Print a size distribution, and how its file was understood. Return the exit status."""
    from jaxfilt.io.sizes.file import read_sizes

    file, as_json = options.pop("file"), options.pop("as_json")
    for text in options.pop("columns") or ():
        if text.startswith("size="):
            options["size_column"] = text.removeprefix("size=")
        else:
            options["column"] = text.removeprefix("share=")
    options["use_columns"] = options["use_columns"] or None
    if options["unit"]:
        options["unit"] = options["unit"].removeprefix("size=")
    distribution = read_sizes(file, **options)
    notes, warnings = read_list(distribution, "notes"), read_list(distribution, "warnings")
    if as_json:
        objects.show(
            {
                **{name: distribution[name] for name in fits.SIZE_STATISTICS},
                "classes": {key: distribution[key] for key in ("lower_edge", "upper_edge", "size_class", "share")},
                "merging_error": distribution.attrs["merging_error"],
                "notes": notes,
                "warnings": warnings,
            }
        )
    else:
        statistics = tables.tabulate_values(distribution, "By volume", fits.SIZE_STATISTICS)
        terminal.show(str(file), [statistics, fits.tabulate_size_classes(distribution), _format_notes(notes)], [])
    terminal.warn(warnings)
    return 0


def _format_notes(notes: Sequence[str]) -> list[str]:
    """Format the notes on how a file was read as a list with a heading."""
    return ["How it was read:", *(f"- {note}" for note in notes)]


def run_fit(options: Options) -> int:
    """Run the `fit` command: fit a model to measurements, store and print the result, and return the exit status.

    A figure is stored too. For a study that isn't written in Python, a copy of its file is written with the fitted
    values.
    """
    from jaxfilt.calibration import saving
    from jaxfilt.cli.studies import guard_users_code

    read_options = _parse_read_options(options)
    is_bench_test = options["target"] in ("cake", "blocking")
    if bool(options["files"]) == bool(options["observed"]) or (is_bench_test and options["observed"]):
        raise InputError('a fit takes either files of readings or, for a study, --observed "life=300 h". Give one.')
    options["files"] = options["files"] or []
    changes = parse_pairs("--set", options["changes"], "area=10 cm^2")
    if is_bench_test:
        fit, calibration = _fit_bench_test(options, changes, read_options)
        name = Path(options["files"][0]).stem
    else:
        with guard_users_code(options["target"]):
            fit, calibration = _fit_study(options, changes, read_options)
        assert fit.study is not None
        name = fit.study.provenance.name
    files = saving.save(fit, calibration, options["out"] or Path("results", name), options["force"])
    if options["as_json"]:
        objects.show({**objects.encode_fit(fit), **files})
    else:
        parts: list[terminal.Part] = [*fits.tabulate_fit(fit.dataset), _format_notes(fit.notes)]
        terminal.show(fit.dataset.attrs["title"], parts, [*files.values()])
    terminal.warn(fit.warnings)
    return 0


def _parse_read_options(options: Options) -> "ReadOptions":
    """Collect the options that say how to read a file of measurements."""
    from jaxfilt.io.tables.measured import ReadOptions

    columns = parse_pairs("--column", options["columns"], "time=1")
    units = parse_pairs("--unit", options["units"], "time=min")
    others = {key: options[key] for key in ("sheet", "encoding", "decimal", "rows", "start", "end")}
    others["sd"] = parse_pairs("--sd", options["sd"], "flow=2 %") or None
    return ReadOptions(options["record"], columns, units, use_columns=options["use_columns"] or None, **others)


def _fit_bench_test(
    options: Options, conditions: dict[str, str], read_options: "ReadOptions"
) -> tuple["Fit", "Calibration | None"]:
    """Fit the cake filtration equation or the pore-blocking laws to the log of a bench test.

    Return the fit, and the values to write into the study that --study names, or None without that option.
    """
    from jaxfilt.calibration import blocking, cake, leaf_study
    from jaxfilt.io.python_file import parse_python_file

    target, files = options["target"], options["files"]
    inapplicable = ["free", "at", "test"]
    if target == "blocking":
        inapplicable.append("study")
    for key in inapplicable:
        if options[key]:
            raise InputError(f"--{key} has no meaning for fit {target}. Leave it out.")
    if len(files) > 1:
        raise InputError(
            f"fit {target} takes one file, and {quote_value(files[1])} is a second. Join them, or repeat --set."
        )
    if options["study"] and parse_python_file(options["study"]):
        raise InputError("--study writes the cake into a study file, and can't edit Python. Give a TOML file.")
    study = _open_for_fit(options["study"], {}) if options["study"] else None
    fit_law = cake.cake_fit if target == "cake" else blocking.blocking_fit
    fit = fit_law(files[0], conditions, read_options, bare_is_si=False)
    if study is None:
        return fit, None
    return fit, leaf_study.with_cake(study, fit, files)


def _open_for_fit(source: str, inputs: Mapping[str, str]) -> "Study":
    """Open the study to be calibrated, with the given `inputs` replacing its own.

    Raise an InputError if `source` is a stored result that was computed with other changes, such as an earlier --set.
    The study file that the fit writes would not include those changes.
    """
    from jaxfilt.io.loading import open_study
    from jaxfilt.io.python_file import parse_python_file
    from jaxfilt.io.study_file import Changes

    changes = Changes(inputs)
    study = open_study(source, changes)
    recorded = [change for change in study.provenance.changes if change not in changes.describe()]
    if recorded and not parse_python_file(source):
        raise InputError(
            f"{source} records the change {quote_value(recorded[0])}, which the calibrated study's file would lack. "
            "Give the study's own file, with any --set that you need."
        )
    return study


def _parse_observed(texts: Sequence[str]) -> dict[str, list[str]]:
    """Parse the --observed options, such as "life=300 h", into a list of values for each name.

    A name may have several values, since the user gives one for each filter that was replaced in service.
    """
    values: dict[str, list[str]] = {}
    for text in texts:
        for name, value in parse_pairs("--observed", [text], "life=300 h").items():
            values.setdefault(name, []).append(value)
    return values


def _split_files_and_free_inputs(study: "Study", options: Options) -> tuple[list[str], list[str]]:
    """Return the files of readings, and the names of the inputs to fit.

    The parser reads "--free a b" as the option "--free a" and a file b. So an argument that is the name of an input,
    and not of an existing file, is taken as another input to fit.
    """
    files, free_texts = [], list(options["free"] or ())
    for argument in options["files"]:
        if argument in (study.model.schema.inputs or study.inputs) and not Path(argument).exists():
            free_texts.append(argument)
        else:
            files.append(argument)
    return files, [name for text in free_texts for name in text.replace(",", " ").split()]


def _fit_study(
    options: Options, changes: dict[str, str], read_options: "ReadOptions"
) -> tuple["Fit", "Calibration | None"]:
    """Fit a study's inputs to files of readings, or to the values given with --observed.

    Return the fit, and the values to write into the study's file. The second item is None if the study is a Python
    file, which is never rewritten.
    """
    from jaxfilt.calibration import rig, saving
    from jaxfilt.calibration.observed import read_observations
    from jaxfilt.calibration.study import fit_study
    from jaxfilt.io.python_file import parse_python_file

    if options["study"]:
        raise InputError("--study goes with fit cake. Here the study is the first argument.")
    study = _open_for_fit(options["target"], changes)
    files, free = _split_files_and_free_inputs(study, options)
    conditions = parse_pairs("--test", options["test"], "area=10 cm^2")
    test_study = _open_for_fit(options["target"], changes | conditions) if conditions else study
    observed = read_observations(test_study, _parse_observed(options["observed"] or ()), bare_is_si=False)
    fit = fit_study(test_study, [observed] if observed else files, free, read_options, options["at"])
    fit.warnings.extend(rig.warn_of_differences(study, test_study, conditions, fit))
    if parse_python_file(options["target"]):
        text = "a Python file is not rewritten. To use the fitted values, write them into it, or give them with --set."
        fit.warnings.append(Diagnostic("not-carried-over", "", text))
        return fit, None
    for name in changes.keys() - study.model.schema.variables.keys():  # --set names that choose a catalogue
        fit.warnings.append(Diagnostic("not-carried-over", name, f"{name} is not written into the study. Add it."))

    # The calibrated study's file also gets the values from --set.
    set_names = list(changes)
    if "viscosity" in changes:  # if it was typed in cSt, the study stores it as "kinematic_viscosity"
        set_names.append("kinematic_viscosity")
    values = {name: study.inputs[name] for name in set_names if name in study.inputs}
    values |= rig.collect_fitted_values(test_study, fit)
    return fit, saving.Calibration(study, values, [*fit.parameters], files)
