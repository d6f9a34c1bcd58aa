"""Build the fields with which a user says how to read an upload, and what to fit to it."""

from collections.abc import Mapping
from typing import NamedTuple

from jaxfilt.app.fitting import FIT_KINDS, list_conditions
from jaxfilt.app.uploads import LOGGED_LABELS, READ_OPTIONS, Choices, Upload, UploadReading, list_log_quantities
from jaxfilt.calibration.study import list_fittable
from jaxfilt.common.names import capitalise
from jaxfilt.io.catalogue_headings import LEFT_OUT
from jaxfilt.io.catalogue_table import list_catalogue_columns
from jaxfilt.io.editing.fields import Field
from jaxfilt.models.glossary import SHEET
from jaxfilt.models.labels import OPTION_LABELS, label_key
from jaxfilt.models.measurements import BENCH
from jaxfilt.models.stack.spec import StackLayout
from jaxfilt.report.wording import Wording
from jaxfilt.study.study import Study

# Inputs whose names end like this are seldom known without a test, so they are offered for fitting first.
USUALLY_FITTED: tuple[str, ...] = ("sticking", "tortuosity", "permeability", "clogging_coefficient", "deposit_porosity")
USUALLY_FITTED += ("cake_porosity", "_resistance", "_capacity", "penetration_depth", "attachment", "clogging")
# These have such an ending too, but are seldom fitted. A clogging coefficient is offered for each stage instead.
SELDOM_FITTED = ("support_permeability", "cake_tortuosity", "clogging_coefficient")
OBSERVED = {"life": "such as 300 h; 340 h", "dirt_capacity": "such as 95 g"}


class Chooser(NamedTuple):
    """The builder of fields for the user's `choices`, each of which sends the named `action` with its key."""

    choices: Choices
    action: str = "choose"

    def build(self, key: str, label: str, hint: str = "", options: Mapping[str, str] | None = None) -> Field:
        """Build the field for one choice, which is a menu if it has `options`."""
        field = Field(label, self.choices.get(key, ""), {"do": self.action, "key": key}, hint=hint)
        field.options = None if options is None else {"": options}
        return field


def build_read_fields(chooser: Chooser, upload: Upload, reading: UploadReading) -> list[Field]:
    """Build the options for reading an upload. Those that the reader's message names are marked as needed."""
    fields = []
    for key, (label, values) in READ_OPTIONS[upload.kind].items():
        if isinstance(values, str):
            field = chooser.build(f"read {key}", label, values)
        else:
            field = chooser.build(f"read {key}", label, options={"": "as the file says"} | values)
        field.is_needed = f"“{label}”" in reading.error
        fields.append(field)
    return fields


def build_column_fields(
    chooser: Chooser, upload: Upload, reading: UploadReading, study: Study | None, wording: Wording
) -> list[list[Field]]:
    """Build, for each column of a log or a catalogue, the fields for what it holds, its unit and a log's scatter.

    The fields of a column that the reader's message names are marked as needed.
    """
    if upload.kind == "sizes":
        return []
    menu = (
        _label_catalogue_keys() if upload.kind == "catalogue" else {"": _label_log_quantities(chooser, study, wording)}
    )
    labels = {key: label for group in menu.values() for key, label in group.items()}
    rows = []
    for number in range(1, max(map(len, reading.preview), default=1)):
        quantity = reading.columns.get(number, "")
        holds = chooser.build(f"holds {number}", f"Column {number} holds")
        blank = labels.get(quantity, quantity) or ("choose…" if reading.error else "not used")
        holds.options = {**menu, "": {"": blank, **menu[""]}}
        holds.is_needed = f"what column {number}," in reading.error
        unit = chooser.build(f"unit {number}", f"Unit of column {number}", "as headed")
        unit.is_needed = f"unit of column {number}," in reading.error
        scatter = chooser.build(f"sd {number}", f"Standard deviation of column {number}", "unknown")
        rows.append([holds, unit, scatter] if upload.kind == "log" else [holds, unit])
    return rows


def _label_catalogue_keys() -> dict[str, dict[str, str]]:
    """Return a menu of all that a catalogue's column may hold, under headings."""
    keys = sorted(list_catalogue_columns(StackLayout()), key=label_key)
    return {
        "": {LEFT_OUT: "(leave out)", "name": "part's name", "part_price": label_key("part_price")},
        "From a data sheet": {key: label_key(key) for key in keys if key in SHEET},
        "Of a medium": {key: label_key(key) for key in keys if key not in (*SHEET, "name", "part_price")},
    }


def _label_log_quantities(chooser: Chooser, study: Study | None, wording: Wording) -> dict[str, str]:
    """Return the label of all that a log's column may hold: a measured quantity, or one of the study's own."""
    quantities = list_log_quantities(study, chooser.choices.get("fit", "study"))
    labels = {name: label for name, label in LOGGED_LABELS.items() if name in quantities}
    for name in (*study.inputs, *study.outputs) if study else ():
        if name in quantities:
            labels.setdefault(name, wording.labels.get(name, name))
    return labels


def build_fit_kind(chooser: Chooser) -> Field:
    """Build the choice of what to fit to a bench log."""
    return chooser.build("fit", "What to fit", options=FIT_KINDS)


def build_condition_fields(chooser: Chooser, study: Study, wording: Wording, fit_kind: str = "study") -> list[Field]:
    """Build the fields for the conditions of a test. In a fit of the study, an empty one keeps the study's value."""
    fields = []
    for name in list_conditions(study, fit_kind):
        if fit_kind != "study":
            field = chooser.build(f"test {name}", capitalise(label_key(name)), f"number and unit ({BENCH[name].shown})")
            field.help, field.hint = BENCH[name].description, field.hint if BENCH[name].shown else ""
        elif options := study.model.schema.variable(name).options:
            labels = {
                option: OPTION_LABELS.get(option, option) for option in (["flat"] if name == "geometry" else options)
            }
            field = chooser.build(f"test {name}", wording.label(name), options={"": "as in the study"} | labels)
        else:
            hint = "of a flat sample"
            if name in study.inputs:
                hint = f"as in the study: {study.model.schema.variable(name).text(study.inputs[name], 4)}"
            field = chooser.build(f"test {name}", wording.label(name), hint)
        fields.append(field)
    return fields


def build_free_fields(chooser: Chooser, study: Study, wording: Wording) -> tuple[list[Field], list[Field]]:
    """Build a tick box for each input that can be fitted, in two lists: the usual ones, and the others."""
    usual: list[Field] = []
    others: list[Field] = []
    for name in list_fittable(study):
        field = chooser.build(f"free {name}", wording.label(name))
        field.help = study.model.schema.variable(name).description
        is_usual = name.endswith(USUALLY_FITTED) and name not in SELDOM_FITTED
        (usual if is_usual else others).append(field)
    return usual, others


def build_observed_fields(chooser: Chooser, study: Study, wording: Wording) -> list[Field]:
    """Build the fields for what was observed at a change-out. A study with no life has none."""
    names = [name for name in OBSERVED if name in study.outputs]
    return [chooser.build(f"observed {name}", f"Observed {wording.labels[name]}", OBSERVED[name]) for name in names]
