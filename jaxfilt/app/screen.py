"""Render what the page shows of a workbench, as a piece of HTML for each of the page's places."""

import re
import shlex
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeVar

from markupsafe import Markup

from jaxfilt.app import downloads, measurement_form, opening, schedule
from jaxfilt.app.jobs import BackgroundJob
from jaxfilt.app.measurement_form import Chooser
from jaxfilt.app.plots import Curves
from jaxfilt.app.rendering import render, render_reworded
from jaxfilt.app.uploads import name_options
from jaxfilt.app.workbench import Workbench
from jaxfilt.common.names import capitalise
from jaxfilt.io.editing import fields
from jaxfilt.io.editing.fields import Field, FormGroup
from jaxfilt.io.editing.form import build_form
from jaxfilt.report import comparison
from jaxfilt.study.study import Study

Result = TypeVar("Result")
# The jobs whose results each have a place in the page, named after the job, and a line of status above it.
SHOWN_JOBS = ("design", "optimum", "map", "sensitivity", "ranking", "sweep", "reading", "fit", "change_out")


class PageState(NamedTuple):
    """All that the page shows: HTML by the id of its place, the plots, and the facts that the page's script needs."""

    places: dict[str, str]
    plots: Sequence[Curves]
    facts: dict[str, Any]


class Status(NamedTuple):
    """A job's state, which is "current", "working", "failed", "stopped" or "idle", with a text and any progress."""

    state: str
    text: str = ""
    share_done: float | None = None


class _Same:
    """A stand-in for an object, which equals only a stand-in for that very object."""

    def __init__(self, thing: object) -> None:
        self.thing = thing

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Same) and other.thing is self.thing


def _remember(bench: Workbench, name: str, inputs: object, make: Callable[[], Result]) -> Result:
    """Return what `make` returns, and call it only if the `inputs` differ from those of the last call by that name."""
    if name not in bench.screen_cache or bench.screen_cache[name][0] != inputs:
        bench.screen_cache[name] = inputs, make()
    return bench.screen_cache[name][1]


def render_screen(bench: Workbench) -> PageState:
    """Render every place in the page."""
    notice = bench.notice and bench.notice._replace(text=capitalise(bench.notice.text))
    own_files = _remember(bench, "files", bench.saved, lambda: opening.list_own_files(bench.files.home))
    places = {"notice": render("notice", notice=notice), "own-files": render("own_files", files=own_files)}
    facts = {"bench": bench.id, "done": bench.last_serial, "is_open": bench.is_open}
    if not bench.is_open:
        return PageState({name: str(html) for name, html in places.items()}, (), facts)

    title = bench.parsed.draft and bench.parsed.draft.get("title")
    facts |= {"title": str(title or bench.version.name), "tab": bench.choices["tab"], "opened": bench.open_count}
    kept_text = _remember(bench, "kept", bench.version.text, lambda: bench.files.detach(bench.version.text))
    facts |= {"version": {"text": kept_text, "name": bench.version.name}, "is_saved": bench.version == bench.saved}
    statuses = {name: _describe_job(bench, name) for name in (*SHOWN_JOBS, "report")}
    facts["current"] = [name for name, status in statuses.items() if status.state == "current"]
    for name in SHOWN_JOBS:
        job = bench.jobs[name]
        is_unwanted = job.wanted is None and name not in schedule.ON_REQUEST
        result = None if is_unwanted else job.result
        places[name] = Markup() if result is None else result.html
        places[f"{name}-status"] = render("status", job=name, status=statuses[name], has_result=result is not None)
    design = bench.design.result
    places["design-details"] = Markup() if design is None else design.details
    places |= _render_form(bench) | _render_tabs(bench) | _render_menus(bench, statuses["report"])
    return PageState({name: str(html) for name, html in places.items()}, design.plots if design else (), facts)


def _describe_job(bench: Workbench, name: str) -> Status:
    """Say whether a job's result is up to date, and if not, why."""
    job: BackgroundJob[Any] = bench.jobs[name]
    if job.current is not None:
        return Status("current")
    if job.error:
        message = bench.files.hide_folder(job.error)
        return Status("failed", capitalise(name_options(bench.parsed.wording.reword(message), "log")))
    if job.is_stopped:
        return Status("stopped", "Cancelled.")
    if job.wanted is None:
        return Status("idle", _explain_idle(bench.study.current, name))
    if bench.study.error and not job.is_running:
        return Status("idle", "Not computed while the study has an error.")
    if (
        name == "map"
        and bench.choices.get("map around") == "best"
        and (bench.optimum.error or bench.optimum.is_stopped)
    ):
        return Status("idle", "There is no best design to hold the other factors at.")
    stage, done, total = (job if job.is_running or not bench.study.is_running else bench.study).progress
    if not job.is_running and not bench.study.is_running:
        return Status("working", "Waiting…")
    if stage == "Compiling":
        return Status("working", "Compiling the model, once for this kind of filter…")
    if total:
        return Status("working", f"{stage}: {done:,} of {total:,}", done / total)
    return Status("working", f"{stage}, step {done:,}…" if done else f"{stage}…")


def _explain_idle(study: Study | None, name: str) -> str:
    """Say what a study lacks for the named analysis."""
    if study is None or name in (*schedule.ON_REQUEST, "reading"):
        return ""
    if not study.factors:
        return "Nothing may vary yet. Press “Vary” beside each input that jaxfilt may choose."
    if study.objective is None:
        return "Under Goal, say what makes one design better than another."
    if name == "map":
        return "A map needs a factor that is one number."
    if schedule.list_rankable(study):
        return "Choose what to rank, or upload a catalogue under Measurements."
    return "There is nothing to rank. Upload a catalogue under Measurements, or vary an input as a list."


def _render_form(bench: Workbench) -> dict[str, Markup]:
    """Render the form, with any error beside its field, and the message about the study as a whole."""
    parsed, last_valid = bench.parsed, bench.study.result
    draft = parsed.draft
    inputs = (bench.version.text, frozenset(bench.shown_inputs), last_valid and last_valid.outputs)
    groups: list[FormGroup] = []
    if draft is not None:
        groups = _remember(bench, "groups", inputs, lambda: build_form(draft, bench.shown_inputs, last_valid))
    marked = [item for item in fields.walk(groups) if item.error]
    message = bench.files.hide_folder(parsed.error or bench.study.error)
    blamed, blame = None, bench.refusal or message
    if bench.refusal:
        blamed = fields.find_edited(groups, bench.last_edit)
    elif message and not marked:
        blamed = fields.find_blamed(groups, message, bench.last_edit)

    def render_groups() -> Markup:
        return render("form", groups=groups, blamed=blamed, blame=blame, reword=parsed.wording.reword)

    if message and marked:
        count = "Some inputs need" if len(marked) > 1 else "One input needs"
        message = f"{count} your attention."
    problem = render("problem", message=parsed.wording.reword(message), is_in_form=bool(marked or blamed))
    form = _remember(bench, "form", (inputs, blame, bench.last_edit if blamed else None), render_groups)
    return {"form": form, "problem": problem}


def _render_tabs(bench: Workbench) -> dict[str, Markup]:
    """Render the controls of each tab, the comparison of the pinned designs, and the study's text."""
    study, wording, choices = bench.study.result, bench.parsed.wording, bench.choices
    map_fields: list[Field] = []
    ranking_fields: list[Field] = []
    if study is not None and schedule.can_optimise(study):
        factors = {name: wording.label(name) for name in schedule.list_mappable(study)}
        for axis, name in zip(("across", "up"), schedule.choose_map_axes(bench, study), strict=False):
            chosen_axis = {f"map {axis}": name}
            map_fields.append(Chooser(chosen_axis).build(f"map {axis}", capitalise(axis), options=factors))
        if len(study.factors) > len(map_fields) > 0:
            designs = {"": "your design", "best": "the best design"}
            map_fields.append(Chooser(choices).build("map around", "Other factors as in", options=designs))
        if rankable := {name: wording.label(name) for name in schedule.list_rankable(study)}:
            chosen = {"ranked": schedule.choose_ranked(bench, study)}
            ranking_fields.append(Chooser(chosen).build("ranked", "Rank each", options={"": "choose…"} | rankable))
    size = Chooser(choices).build("sweep designs", "Number of designs", "such as 100,000,000")
    # A result is told from another by its identity, as comparing Datasets would be slow.
    compared = (_Same(bench.design.current), [pinned.label for pinned in bench.pins])
    upload = (bench.upload, dict(bench.measurement_choices), _Same(bench.reading.result), _Same(study), bench.version)
    change_out = (bench.upload, dict(choices), _Same(study))
    return {
        "map-controls": render("controls", fields=map_fields),
        "ranking-controls": render("controls", fields=ranking_fields),
        "sweep-controls": render("controls", fields=[size], start="sweep", label="Start the sweep"),
        "compare": _remember(bench, "compare", compared, lambda: _render_comparison(bench)),
        "text": render("text", text=bench.version.text),
        "change_out-controls": _remember(bench, "change_out", change_out, lambda: _render_change_out(bench)),
        **_remember(bench, "upload", upload, lambda: _render_upload(bench)),
    }


def _render_comparison(bench: Workbench) -> Markup:
    """Render the pinned designs side by side, after the user's design if that is up to date."""
    designs = {pinned.label: pinned.answer.dataset for pinned in bench.pins}
    if designs and bench.current_design is not None:
        designs = {"Your design now": bench.current_design} | designs
    tables = comparison.tabulate_differences(designs) if designs else []
    return render("compare", pins=bench.pins, tables=render_reworded(tables, bench.parsed.wording, "compare"))


def _render_upload(bench: Workbench) -> dict[str, Markup]:
    """Render the upload's first rows and the options for reading it, and then what can be done with it."""
    upload, reading, study, wording = bench.upload, bench.reading.result, bench.study.result, bench.parsed.wording
    if upload is None or reading is None:
        return {"upload": Markup(), "upload-use": Markup()}
    chooser = Chooser(bench.measurement_choices, "choose_for_upload")
    preview = render(
        "upload",
        upload=upload,
        reading=reading,
        columns=measurement_form.build_column_fields(chooser, upload, reading, study, wording),
        options=measurement_form.build_read_fields(chooser, upload, reading),
        fit_kind=measurement_form.build_fit_kind(chooser) if upload.kind == "log" else None,
    )
    conditions: list[Field] = []
    free: tuple[list[Field], list[Field]] = [], []
    if upload.kind == "log" and study is not None:
        conditions = measurement_form.build_condition_fields(chooser, study, wording, chooser.choices["fit"])
        if chooser.choices["fit"] == "study":
            conditions.append(chooser.build("at", "Profile taken at", "only for a profile over depth"))
            free = measurement_form.build_free_fields(chooser, study, wording)
    stages = bench.parsed.draft.outline.stage_names if bench.parsed.draft else []
    use = render("upload_use", upload=upload, conditions=conditions, free=free, stages=stages)
    return {"upload": preview, "upload-use": Markup() if reading.error else use}


def _render_change_out(bench: Workbench) -> Markup:
    """Render the fields for calibrating on a change-out, unless an upload takes up the tab."""
    study, chooser, wording = bench.study.result, Chooser(bench.choices), bench.parsed.wording
    if study is None or bench.upload is not None:
        return Markup()
    observed = measurement_form.build_observed_fields(chooser, study, wording)
    return render(
        "change_out", fields=observed, conditions=measurement_form.build_condition_fields(chooser, study, wording)
    )


def _render_menus(bench: Workbench, report: Status) -> dict[str, Markup]:
    """Render the buttons to undo and redo, the panel for saving, and the list of downloads."""
    outcome = bench.save_outcome
    # A name that starts with a hyphen would be taken for an option.
    argument = shlex.quote(re.sub("^-", "./-", outcome.saved_name))
    return {
        "history": render("history", can_undo=bool(bench.undo_steps), can_redo=bool(bench.redo_steps)),
        "save": render("save", name=bench.version.name, home=bench.files.home, outcome=outcome, argument=argument),
        "downloads": render(
            "downloads", bench=bench.id, labels=downloads.RESULTS, ready=downloads.list_answers(bench), report=report
        ),
    }
