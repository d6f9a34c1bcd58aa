"""Build the fields with which a user says how to read an upload, and what to fit to it."""

from collections.abc import Mapping
from typing import NamedTuple

from jaxfilt.app.measurements import (
    BENCH_CONDITIONS,
    FIT_KINDS,
    LOGGED_LABELS,
    READ_OPTIONS,
    Choices,
    Reading,
    Upload,
    list_log_quantities,
)
from jaxfilt.calibration.rig import PLANT_INPUTS
from jaxfilt.calibration.study import list_fittable
from jaxfilt.common.names import capitalise
from jaxfilt.io.editing.fields import Field
from jaxfilt.models.labels import OPTION_LABELS, label_key
from jaxfilt.models.measurements import BENCH, MEASURED
from jaxfilt.report.wording import Wording
from jaxfilt.study.study import Study

# A bench test often differs from the plant in these inputs.
TEST_INPUTS = ("area", "flow", "velocity", "pressure", "concentration", "temperature", "viscosity", "rating")
# Inputs whose names end like this are seldom known without a test, so they are offered for fitting first.
USUALLY_FITTED: tuple[str, ...] = ("sticking", "tortuosity", "permeability", "clogging_coefficient", "deposit_porosity")
USUALLY_FITTED += ("cake_porosity", "_resistance", "_capacity", "penetration_depth", "attachment", "clogging")
SELDOM_FITTED = ("support_permeability", "cake_tortuosity", "clogging_coefficient")  # but a stage's own is
OBSERVED = {"life": "such as 300 h; 340 h", "dirt_capacity": "such as 95 g"}


class ColumnFields(NamedTuple):
    """The fields that say what one column of a bench log holds, its unit, and its readings' standard deviation."""

    holds: Field
    unit: Field
    sd: Field


def build_choice(
    choices: Choices, key: str, label: str, hint: str = "", options: Mapping[str, str] | None = None
) -> Field:
    """Build the field for one of the user's choices, which is a menu if it has `options`."""
    field = Field(label, choices.get(key, ""), {"do": "choose", "key": key}, hint=hint)
    field.options = None if options is None else {"": options}
    return field


def _build_upload_choice(
    choices: Choices, key: str, label: str, hint: str = "", options: Mapping[str, str] | None = None
) -> Field:
    """Build the field for a choice that holds only for the present upload."""
    field = build_choice(choices, key, label, hint, options)
    field.action = {"do": "choose_for_upload", "key": key}
    return field


def build_read_fields(upload: Upload, choices: Choices, reading: Reading | None) -> list[Field]:
    """Build the options for reading an upload. Those that the reader's message names are marked as needed."""
    fields = []
    for key, (label, values) in READ_OPTIONS[upload.kind].items():
        if isinstance(values, str):
            field = _build_upload_choice(choices, f"read {key}", label, values)
        else:
            field = _build_upload_choice(
                choices, f"read {key}", label, options={"": "as the file says"} | {value: value for value in values}
            )
        field.is_needed = reading is not None and f"“{label}”" in reading.error
        fields.append(field)
    return fields


def build_column_fields(
    choices: Choices, reading: Reading, study: Study | None, wording: Wording
) -> list[ColumnFields]:
    """Build the fields for each column in the preview of a bench log."""
    quantities = list_log_quantities(study, choices.get("fit", "study"))
    offered = [name for name in quantities if name in MEASURED]
    offered += [
        name for name in quantities if study and name not in MEASURED and name in (*study.inputs, *study.outputs)
    ]
    labels = {name: wording.labels.get(name, name) for name in offered} | {
        name: LOGGED_LABELS[name] for name in offered if name in MEASURED
    }
    columns = []
    for number in range(1, max(map(len, reading.preview), default=1)):
        found = reading.columns.get(number)
        blank = f"{labels.get(found, found)}" if found else "choose…" if reading.error else "not used"
        holds = _build_upload_choice(choices, f"holds {number}", f"Column {number} holds", options={"": blank} | labels)
        unit = _build_upload_choice(choices, f"unit {number}", f"Unit of column {number}", "as headed")
        sd = _build_upload_choice(choices, f"sd {number}", f"Standard deviation of column {number}", "unknown")
        columns.append(ColumnFields(holds, unit, sd))
    return columns


def build_fit_kind(choices: Choices) -> Field:
    """Build the choice of what to fit to a bench log."""
    return _build_upload_choice({"fit": "study", **choices}, "fit", "Fit", options=FIT_KINDS)


def build_condition_fields(choices: Choices, study: Study, wording: Wording) -> list[Field]:
    """Build the fields for the conditions of a bench test. An empty one stands for the study's own value."""
    kind = choices.get("fit", "study")
    fields = []
    for name in BENCH_CONDITIONS.get(kind, ()):
        field = _build_upload_choice(choices, f"test {kind} {name}", capitalise(label_key(name)), BENCH[name].shown)
        field.help = BENCH[name].description
        fields.append(field)
    if kind != "study":
        return fields
    inputs, schema = study.inputs, study.model.schema
    if inputs.get("geometry", "flat") != "flat":
        options = {"": "as in the study", "flat": OPTION_LABELS["flat"]}
        fields.append(_build_upload_choice(choices, "test study geometry", "Geometry", options=options))
    names = [name for name in (*TEST_INPUTS, *PLANT_INPUTS) if name in inputs or (name == "area" and fields)]
    for name in [*names, *(name for name in inputs if name.endswith("_thickness"))]:
        hint = (
            f"as in the study: {schema.variable(name).text(inputs[name], 4)}" if name in inputs else "of a flat sample"
        )
        fields.append(_build_upload_choice(choices, f"test study {name}", wording.label(name), hint))
    fields.append(_build_upload_choice(choices, "at", "Profile taken at", "only for a profile over depth"))
    return fields


def build_free_fields(choices: Choices, study: Study, wording: Wording) -> tuple[list[Field], list[Field]]:
    """Build a tick box for each input that can be fitted, in two lists: the usual ones, and the others."""
    usual: list[Field] = []
    others: list[Field] = []
    for name in list_fittable(study):
        field = _build_upload_choice(choices, f"free {name}", wording.label(name))
        field.help = study.model.schema.variable(name).description
        is_usual = name.endswith(USUALLY_FITTED) and name not in SELDOM_FITTED
        (usual if is_usual else others).append(field)
    return usual, others


def build_observed_fields(choices: Choices, study: Study | None, wording: Wording) -> list[Field]:
    """Build the fields for what was observed at a change-out, if the study has a life."""
    names = [name for name in OBSERVED if study is not None and name in study.outputs]
    return [
        build_choice(choices, f"observed {name}", f"Observed {wording.labels[name]}", OBSERVED[name]) for name in names
    ]
