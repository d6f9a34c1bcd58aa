"""Build the form of a study's inputs from the glossary and the laws, so that a new input appears in it by itself."""

import re
from collections.abc import Collection, Iterable
from typing import Any

from jaxfilt.common.names import capitalise, flat_name
from jaxfilt.io.catalogue_table import list_packaged_catalogues
from jaxfilt.io.editing import goal_form
from jaxfilt.io.editing.draft import Draft
from jaxfilt.io.editing.fields import Field, FieldRow, FormGroup, find_error, mention_name
from jaxfilt.io.editing.input_fields import build_factor_row, build_value_field, label_input
from jaxfilt.io.editing.typed import format_typed
from jaxfilt.models import glossary
from jaxfilt.models.laws.geometries import Geometry
from jaxfilt.study.study import Study

# Most studies have these inputs, so they get a field even while they are empty.
USUAL_INPUTS = (
    "name",
    "temperature",
    "concentration",
    "drive",
    "end_pressure",
    "rating",
    "geometry",
    "area",
    "elements",
)
HOUSING_INPUTS = ("elements", "bypass_pressure", *(name for name in glossary.OPERATION if name.startswith("housing_")))
SIZE_KINDS = {"": "not given", "dust": "a test dust", "law": "a distribution", "table": "a table"}
SIZES_HELP = "how the dirt's particle sizes are known. To use a measured file, see Measurements"


def build_form(draft: Draft, shown: Collection[str], study: Study | None) -> list[FormGroup]:
    """Return the groups of a study's form.

    An input has a field if the study states it or lacks it, or if it is in `shown`. Each group's menu offers the other
    inputs that apply. `study` is the last version of the study that was valid, and says which outputs there are.
    """
    outline = draft.outline
    title = Field("Title", format_typed(draft.get("title")), {"edit": "set_key", "path": ["title"], "is_text": True})
    builder = _InputGroups(draft, shown)
    if outline.stack is None:
        groups = [builder.build("Inputs", outline.paths, has_sizes="sizes_by" in outline.variables)]
    else:
        geometries = [law for law in outline.stack.layout.laws if isinstance(law, Geometry)]
        element = {"geometry", *(key for law in geometries for key in law.takes)}
        fluid, contaminant, operation, _ = outline.stack.layout.sections.values()
        groups = [
            builder.build("Liquid", fluid),
            builder.build("Dirt", contaminant, has_sizes=True),
            builder.build("Duty", [name for name in operation if name not in (*element, *HOUSING_INPUTS)]),
            builder.build("Element", [*(name for name in operation if name in element), *HOUSING_INPUTS]),
            builder.build_stages(),
        ]
    if others := [name for name in outline.factors if name not in outline.paths]:
        rows: list[Field | FieldRow] = [build_factor_row(draft, name) for name in others]
        groups.append(FormGroup("Other factors", rows))
    return [FormGroup("", [title]), *groups, *goal_form.build_groups(draft, study)]


class _InputGroups:
    """The builder of the groups that hold a study's inputs."""

    def __init__(self, draft: Draft, shown: Collection[str]) -> None:
        self.draft, self.outline = draft, draft.outline
        outline = draft.outline
        self.applicable = set(outline.applicable)
        self.stated = outline.given.keys() | outline.factors.keys()
        meant = {outline.rename_by_unit(name, outline.given.get(name)) for name in self.stated}
        self.usual = self.applicable.intersection(USUAL_INPUTS) - outline.find_displaced(meant)
        self.needed: dict[str, list[str]] = {}  # each input that would meet a need, with all the alternatives
        for alternatives in outline.unmet_needs:
            usable = [name for name in alternatives if name in self.applicable] or alternatives
            self.needed |= dict.fromkeys(usable, usable)
        self.visible = self.stated | self.usual | self.needed.keys() | self.applicable.intersection(shown)

    def build(self, title: str, names: Iterable[str], has_sizes: bool = False) -> FormGroup:
        """Build the group for some inputs. With `has_sizes`, the fields for the dirt's sizes are added to it."""
        names = [name for name in names if name not in glossary.SIZE_INPUTS]
        items: list[Field | FieldRow] = [self._build_field(name) for name in names if name in self.visible]
        if has_sizes:
            size_names = self._list_size_inputs()
            items += self._build_size_fields(size_names)
            names += size_names
        offered = [name for name in names if name in self.applicable and name not in self.visible]
        labels = {name: capitalise(label_input(self.draft, name)) for name in offered}
        options = {"": dict(sorted(labels.items(), key=lambda pair: pair[1]))}
        menu = Field("Add an input", "", {"do": "show_input", "group": title}, options=options)
        return FormGroup(title, items, menus=[menu] if offered else [])

    def _build_field(self, name: str) -> Field:
        """Build an input's field, with its factor if it has one."""
        outline, value = self.outline, self.outline.given.get(name)
        field = build_value_field(self.draft, name, value, {"edit": "set_input", "name": name})
        field.mention = mention_name(name)
        path = outline.paths[name]
        if path[0] == "stage":
            field.mention += "|" + re.escape(f'stage "{outline.stage_names[path[1]]}": {path[2]} ')
        if name in glossary.SIZE_INPUTS and "unit" in outline.sizes and name in outline.reader.entries:
            field.error = find_error(lambda: outline.reader.parse_entry(name, outline.reader.entries[name]))
        if name in outline.factors:
            field.factor, field.vary = build_factor_row(self.draft, name), {"edit": "hold", "name": name}
            field.hint = "mid-range"
        elif outline.can_vary(name):
            field.vary = {"edit": "vary", "name": name}
        if name in self.needed:
            field.is_needed = True
            others = [label_input(self.draft, other) for other in self.needed[name] if other != name]
            field.error = field.error or (f"Needed, or give: {', '.join(others)}." if others else "Needed.")
        elif name not in self.usual and path[-1] not in ("medium", "dust", "law"):
            field.remove = {"edit": "remove_input", "name": name}
        return field

    def _find_size_kind(self) -> str:
        """Return how the study describes the dirt's sizes, as a key of `SIZE_KINDS` or as "file"."""
        keys = {
            *self.outline.sizes,
            *(name.removeprefix("sizes_") for name in self.stated & glossary.SIZE_INPUTS.keys()),
        }
        return next((kind for kind in ("file", "dust", "law") if kind in keys), "table" if keys else "")

    def _list_size_inputs(self) -> list[str]:
        """List the inputs that belong to the way in which the study describes the dirt's sizes."""
        kind = self._find_size_kind()
        if kind in ("", "file"):
            return []
        other_kinds = {"sizes_dust", "sizes_law"} - {f"sizes_{kind}"} - self.stated
        return [name for name in glossary.SIZE_INPUTS if name not in other_kinds]

    def _build_size_fields(self, names: list[str]) -> list[Field]:
        """Build the choice of how the dirt's sizes are given, and the fields that follow from that choice."""
        kind, sizes = self._find_size_kind(), self.outline.sizes
        kinds = SIZE_KINDS | ({"file": f"the file {sizes['file']}"} if kind == "file" else {})
        choice = Field("Particle sizes", kind, {"edit": "choose_sizes"}, SIZES_HELP, options={"": kinds})
        choice.mention = r"\[\w+\.sizes\]|^sizes is missing"
        fields = [choice, *(self._build_field(name) for name in names if name in self.visible)]
        for key in sizes:
            if key != "file" and f"sizes_{key}" not in names:
                fields.append(self._build_key_field([*self.outline.sizes_path, key]))
        return fields

    def _build_key_field(self, path: list[Any]) -> Field:
        """Build a plain field for a key that is no input, such as an option for reading a file."""
        label = capitalise(path[-1].replace("_", " "))
        return Field(label, format_typed(self.draft.get(*path)), {"edit": "set_key", "path": path})

    def build_stages(self) -> FormGroup:
        """Build the group that holds a group for each stage."""
        names = self.outline.stage_names
        stages = [self._build_stage(position, stage) for position, stage in enumerate(names)]
        return FormGroup(
            "Stages", help="in the order of flow", groups=stages, buttons={"Add a stage": {"edit": "add_stage"}}
        )

    def _build_stage(self, position: int, stage: str) -> FormGroup:
        """Build one stage's group. The medium comes first, as it decides which other inputs apply."""
        outline, table = self.outline, self.draft.get_table("stage", position)
        if "fractal" in table:
            paths = [["stage", position, key] for key in table if key not in ("name", "fractal")]
            paths += [["stage", position, "fractal", key] for key in self.draft.get_table("stage", position, "fractal")]
            group = FormGroup(stage, [self._build_key_field(path) for path in paths])
        else:
            names = [name for name, path in outline.paths.items() if path[:2] == ("stage", position)]
            material = flat_name(stage, "material")
            if material in outline.variables:
                self.visible.add(material)
            group = self.build(
                stage, sorted(names, key=lambda name: name not in (flat_name(stage, "medium"), material))
            )
            if "catalogue" in table or table.get("medium") == "rated":
                group.items.insert(0, self._build_catalogue_field(stage, str(table.get("catalogue", ""))))
        group.name = Field("Stage's name", stage, {"edit": "rename_stage", "stage": stage}, is_name=True)
        group.name.mention = re.escape(f'stage "{stage}"') + r"(?!: \w+ )"
        if position:
            group.buttons["Move up"] = {"edit": "move_stage", "stage": stage, "step": -1}
        if position + 1 < len(outline.stage_names):
            group.buttons["Move down"] = {"edit": "move_stage", "stage": stage, "step": 1}
        if len(outline.stage_names) > 1:
            group.buttons["Remove"] = {"edit": "remove_stage", "stage": stage}
        return group

    def _build_catalogue_field(self, stage: str, chosen: str) -> Field:
        """Build the choice of the catalogue that a stage takes its parts from."""
        options = {"": "none"} | {name: name for name in sorted({*list_packaged_catalogues(), chosen} - {""})}
        help_text = "a table of parts to choose from. To use your own, see Measurements"
        field = Field("Catalogue", chosen, {"edit": "set_catalogue", "stage": stage}, help_text, options={"": options})
        field.mention = re.escape(f'stage "{stage}": catalogue')
        return field
