"""What the user can do in the page. Each function is one action, and runs on the workbench's thread."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from jaxfilt.app import analyses, opening, schedule, uploads
from jaxfilt.app.analyses import Answer
from jaxfilt.app.files import StudyFiles, make_safe_name
from jaxfilt.app.jobs import BackgroundJob, explain_failure
from jaxfilt.app.opening import Opened
from jaxfilt.app.workbench import Notice, Pin, SaveOutcome, Version, Workbench
from jaxfilt.common.errors import InputError, require_known
from jaxfilt.explore.optimize.rounding import round_design
from jaxfilt.io.editing import inputs, stages
from jaxfilt.io.editing.draft import Draft
from jaxfilt.io.editing.edits import apply_edit
from jaxfilt.io.examples import examples
from jaxfilt.io.text import confine_reading

MOST_PINS = 6


def carry_out(bench: Workbench, action: Mapping[str, Any]) -> None:
    """Carry out an action from the page. Its key "do" names a function below, or its key "edit" an edit of the study.

    If the action fails, the study stays as it was, and the user is told why.
    """
    arguments = dict(action)
    bench.notice, bench.refusal, bench.save_outcome = None, "", SaveOutcome()
    try:
        if "edit" in arguments:
            _edit(bench, arguments)
        else:
            name = arguments.pop("do", None)
            require_known(name, ACTIONS, "action")
            ACTIONS[name](bench, **arguments)
    except Exception as error:
        message = bench.files.hide_folder(explain_failure(error))
        bench.notice = Notice(message, is_error=True)
        bench.refusal = message if "edit" in arguments else ""


def _edit(bench: Workbench, edit: Mapping[str, Any]) -> None:
    """Apply an edit from the form to the study's text."""
    bench.last_edit = edit
    if edit["edit"] == "set_input":
        bench.shown_inputs.add(edit["name"])  # so that the field stays if it is emptied
    elif edit["edit"] == "remove_input":
        bench.shown_inputs.discard(edit["name"])
    before = bench.parsed.draft.outline.given.keys() if bench.parsed.draft else set()
    _accept(bench, apply_edit(bench.version.text, bench.files.folder, edit))
    if bench.parsed.draft:
        bench.shown_inputs -= before - bench.parsed.draft.outline.given.keys() - {edit.get("name")}


def _accept(bench: Workbench, draft: Draft, note: str = "") -> None:
    """Make a draft's text the study's, and pass on the notes about its edits."""
    # The notes may name inputs that are gone, so they are worded before the change.
    notes = " ".join(bench.parsed.wording.reword(text) for text in (note, *draft.notes) if text)
    bench.change_text(draft.text)
    bench.notice = Notice(notes) if notes else None


def _get_current(job: BackgroundJob[Any]) -> Any:
    """Return a job's result, and refuse one that is out of date."""
    if job.current is None:
        raise InputError("that result is out of date. Wait for the new one, and try again.")
    return job.current


def open_first(bench: Workbench, read: Callable[[StudyFiles], Opened]) -> None:
    """Start a new tab on the study that the command line named, whose files may lie anywhere."""
    try:
        with confine_reading(None):
            bench.open(read(bench.files))
    except Exception as error:
        bench.notice = Notice(explain_failure(error), is_error=True)


def recover(bench: Workbench, text: str, name: str) -> None:
    """Continue from the text that the browser has kept of a study, whose workbench is gone."""
    bench.go_to(Version(bench.files.gather(text, bench.files.home), make_safe_name(name)))


def open_example(bench: Workbench, source: str) -> None:
    """Start from one of the packaged examples."""
    require_known(source, examples(), "example")
    with confine_reading(examples()[source].parent):
        bench.open(opening.open_source(examples()[source], bench.files, is_trusted=True))


def open_own_file(bench: Workbench, source: str) -> None:
    """Start from one of the study files or stored results that the gallery lists."""
    require_known(source, opening.list_own_files(bench.files.home), "file")
    with confine_reading(bench.files.home):
        bench.open(opening.open_source(bench.files.home / source, bench.files, is_trusted=False))


def receive_upload(bench: Workbench, kind: str, name: str, path: Path) -> None:
    """Open an uploaded "study" or result, or take an uploaded file of measurements, which is at `path` for now."""
    bench.notice = None
    try:
        if kind == "study":
            with confine_reading(path.parent):
                bench.open(opening.open_source(path, bench.files, is_trusted=False, name=name))
            return
        require_known(kind, uploads.READ_OPTIONS, "kind of upload")
        discard_upload(bench)
        bench.upload = uploads.Upload(kind, bench.files.add(path, name))
        is_cake_filter = bench.study.result is not None and "specific_resistance" in bench.study.result.inputs
        bench.measurement_choices = {"fit": "cake" if is_cake_filter else "study"}
        bench.reading.forget()
        bench.read_again()
    except Exception as error:
        bench.notice = Notice(explain_failure(error).replace(str(path), name), is_error=True)


def discard_upload(bench: Workbench) -> None:
    """Drop the present upload. Unless some version of the study names it, its name is free again for a mended file."""
    if bench.upload is not None:
        versions = [bench.version, *bench.undo_steps, *bench.redo_steps, *(pinned.version for pinned in bench.pins)]
        if not any(
            path.name == bench.upload.name for text, _ in set(versions) for path in bench.files.list_named(text)
        ):
            with suppress(OSError):  # on Windows, a file can't be removed while it is being read
                (bench.files.folder / bench.upload.name).unlink()
    bench.upload = None
    bench.fit.forget()


def set_text(bench: Workbench, value: str) -> None:
    """Replace the study's whole text."""
    bench.last_edit = {}
    bench.change_text(bench.files.gather(value, bench.files.home, keep_own=True))
    bench.read_again()


def undo(bench: Workbench) -> None:
    """Go back to the version of the study before the last step."""
    if bench.undo_steps:
        bench.redo_steps.append(bench.version)
        bench.go_to(bench.undo_steps.pop())
        bench.last_edit, bench.shown_inputs = {}, set()


def redo(bench: Workbench) -> None:
    """Make the last step that was undone again."""
    if bench.redo_steps:
        bench.undo_steps.append(bench.version)
        bench.go_to(bench.redo_steps.pop())


def show_input(bench: Workbench, group: str, value: str) -> None:
    """Add an empty field for the input named `value` to the form. `group` only tells the form's menus apart."""
    bench.shown_inputs.add(value)


def choose(bench: Workbench, key: str, value: str) -> None:
    """Record a choice that is no part of the study, such as the open tab or a map's axis."""
    bench.choices[key] = value


def choose_for_upload(bench: Workbench, key: str, value: str) -> None:
    """Record a choice of how to read or to fit the upload."""
    group, _, column = key.partition(" ")
    is_log = bench.upload is not None and bench.upload.kind == "log"
    if (
        is_log
        and group in ("unit", "sd")
        and bench.reading.result
        and not bench.measurement_choices.get(f"holds {column}")
    ):
        # A unit is passed on by its quantity, so the quantity that the reader found in that column is fixed too.
        bench.measurement_choices[f"holds {column}"] = bench.reading.result.columns.get(int(column), "")
    bench.measurement_choices[key] = value


def start(bench: Workbench, job: str) -> None:
    """Start a job that runs only on request, or start again any job that was cancelled."""
    require_known(job, bench.jobs, "job")
    if bench.study.error and job != "study":
        raise InputError("the study has an error. Mend that first.")
    if job in schedule.ON_REQUEST:
        bench.requested_keys[job] = schedule.make_request_key(bench, job)
    bench.jobs[job].retry()


def cancel(bench: Workbench, job: str) -> None:
    """Stop a job's work."""
    require_known(job, bench.jobs, "job")
    bench.jobs[job].cancel()


def _adopt(bench: Workbench, answer: Answer, design: Mapping[str, Any], what: str) -> None:
    """Give the user's design the factors' values in `design`, rounded as far as the requirements allow.

    `what` names that design in the notice.
    """
    rounded = round_design(answer.study, answer.study.inputs | dict(design), design)
    draft = Draft(answer.study.provenance.text, bench.files.folder)
    inputs.write_design(draft, answer.study, {name: rounded[name] for name in design})
    bench.last_edit = {}
    _accept(bench, draft, f"Your design is now {what}.")


def adopt_optimum(bench: Workbench) -> None:
    """Make the best design the user's own."""
    best = _get_current(bench.optimum)
    _adopt(bench, best, analyses.read_factors(best), "the best one, in round numbers")


def adopt_swept(bench: Workbench) -> None:
    """Make the sweep's best design the user's own."""
    swept = _get_current(bench.sweep)
    _adopt(bench, swept, analyses.read_factors(swept, prefix="closest_"), "the sweep's best")


def adopt_ranked(bench: Workbench, row: int) -> None:
    """Make one row of the ranking the user's design."""
    ranked = _get_current(bench.ranking)
    part = ranked._replace(dataset=ranked.dataset.isel({ranked.dataset.attrs["scanned"]: row}))
    _adopt(bench, ranked, analyses.read_factors(part), "that row of the ranking")


def adopt_mapped(bench: Workbench, cell: list[int]) -> None:
    """Make the design in one cell of the map the user's own."""
    mapped = _get_current(bench.map)
    axes = mapped.dataset["slice1_status"].dims
    chosen = {name: mapped.dataset[name].values[index].item() for name, index in zip(axes, cell, strict=False)}
    if bench.choices.get("map around") == "best":
        chosen = analyses.read_factors(_get_current(bench.optimum)) | chosen
    _adopt(bench, mapped, chosen, "the one that you chose on the map")


def pin(bench: Workbench, job: str) -> None:
    """Keep the user's "design" or the "optimum" for comparison."""
    require_known(job, ("design", "optimum"), "design to pin")
    answer = _get_current(bench.jobs[job])
    if len(bench.pins) == MOST_PINS:
        raise InputError(f"{MOST_PINS} designs are pinned, and no more fit side by side. Remove one under Compare.")
    bench.pin_count += 1
    label = f"{'Best' if job == 'optimum' else 'Design'} {bench.pin_count}"
    bench.pins.append(Pin(label, bench.version, answer))
    bench.notice = Notice(f"Pinned as “{label}”. See it under Compare.")


def unpin(bench: Workbench, label: str) -> None:
    """Remove a pinned design."""
    bench.pins = [pinned for pinned in bench.pins if pinned.label != label]


def restore_pin(bench: Workbench, label: str) -> None:
    """Go back to a pinned design, and to the study as it was then."""
    pins = {pinned.label: pinned for pinned in bench.pins}
    require_known(label, pins, "pinned design")
    _, version, answer = pins[label]
    if answer.dataset.attrs["kind"] == "optimum":
        _adopt(bench, answer, analyses.read_factors(answer), f"“{label}”")
        bench.go_to(Version(bench.version.text, version.name))
    else:
        bench.change_to(version)


def use_upload(bench: Workbench, stage: str = "") -> None:
    """Put the uploaded size distribution into the study, or give the uploaded catalogue to a stage."""
    if bench.upload is None or _get_current(bench.reading).error:
        raise InputError("the file has not been read. Settle how to read it first.")
    draft = Draft(bench.version.text, bench.files.folder)
    if bench.upload.kind == "sizes":
        inputs.replace_sizes(
            draft, {"file": bench.upload.name, **uploads.parse_size_options(bench.measurement_choices)}
        )
    else:
        stages.set_catalogue(draft, stage, _get_current(bench.reading).file)
    _accept(bench, draft, f"The study now uses {bench.upload.name}.")
    bench.choices["tab"] = "design" if bench.upload.kind == "sizes" else "ranking"
    bench.upload, bench.last_edit = None, {}


def use_fit(bench: Workbench, job: str) -> None:
    """Write the values of the "fit" to a log, or of that to a "change_out", into the study."""
    require_known(job, ("fit", "change_out"), "fit")
    draft = Draft(_get_current(bench.jobs[job]).text, bench.files.folder)
    before = Draft(bench.version.text, bench.files.folder).outline
    if removed := [name for name in before.given if name not in draft.outline.given]:
        draft.notes.append(f"Removed, as a fitted value states the same thing: {', '.join(removed)}.")
    if fixed := [name for name in before.factors if name not in (*draft.outline.factors, *removed)]:
        draft.notes.append(f"No longer varied: {', '.join(fixed)}.")
    _accept(bench, draft, "The study now has the fitted values.")
    bench.jobs[job].forget()
    bench.choices["tab"], bench.last_edit = "design", {}


def save(bench: Workbench, name: str, replace: bool = False) -> None:
    """Save the study in the home folder. A file of that name is replaced only if the user has asked for that."""
    try:
        path = bench.files.save(bench.version.text, name, replace)
    except FileExistsError as error:
        bench.save_outcome = SaveOutcome(taken_name=str(error))
    except InputError as error:
        bench.save_outcome = SaveOutcome(error=str(error))
    except OSError as error:
        bench.save_outcome = SaveOutcome(error=f"the study can't be saved there ({error.strerror}). Download it.")
    else:
        bench.saved = bench.version = bench.version._replace(name=path.stem)
        bench.save_outcome = SaveOutcome(saved_name=path.name)


_FUNCTIONS: tuple[Callable[..., None], ...] = (
    *(open_example, open_own_file, set_text, undo, redo, save, show_input, choose, start, cancel),
    *(adopt_optimum, adopt_swept, adopt_ranked, adopt_mapped, pin, unpin, restore_pin),
    *(choose_for_upload, use_upload, use_fit, discard_upload),
)
ACTIONS = {function.__name__: function for function in _FUNCTIONS}
