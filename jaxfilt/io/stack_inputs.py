"""Read the inputs of the main filter model, a stack of stages in series, from a study file's sections.

Each value is converted to SI. A stage's keys get its name as a prefix, so `pore` in the stage "fine" becomes
`fine_pore`.
"""

import math
import re
from collections.abc import Collection, Mapping
from dataclasses import replace
from pathlib import Path

from jaxfilt.common import units
from jaxfilt.common.display import DisplayUnits
from jaxfilt.common.errors import InputError, prefix_errors, quote_value, require_known
from jaxfilt.common.names import PROFILE_KEYS, flat_name, normalise_name
from jaxfilt.common.variables import Values
from jaxfilt.engine.graph.choices import Choice
from jaxfilt.io.catalogue_resolver import CatalogueResolver
from jaxfilt.io.changes import Concentration, OwnValues, parse_bare_numbers
from jaxfilt.io.fractal_stages import expand_fractal_stage
from jaxfilt.io.inputs import Entry, InputValue, Reader, check_and_sort_sizes, get_subtable, read_table
from jaxfilt.models import glossary
from jaxfilt.models.stack import catalogue, impossible, schema
from jaxfilt.models.stack.model import COUNTS, StackModel
from jaxfilt.models.stack.profiles import check_profile_shape
from jaxfilt.models.stack.spec import StackLayout, StackSpec
from jaxfilt.study.factors import Factor, options
from jaxfilt.study.shapes import fill_shape, to_tuples
from jaxfilt.study.unit_box import middle

STAGE_NAME = re.compile(r"[^\W_][\w-]{0,39}")
# The stage keys that are always checked for name clashes, even in a stage that doesn't give them. A stage's inputs are
# named `<stage>_<key>`, and no other input may have the same name.
COMMON_STAGE_KEYS = ("kind", "medium", "pore", "grain", "porosity", "thickness", "permeability", "capture")
# Engineers use some words for two quantities, which the unit tells apart. Each row has such a key, the unit of its
# second meaning, and the input that it then stands for.
OTHER_MEANINGS = (
    ("viscosity", "m^2/s", "kinematic_viscosity"),
    ("rated_viscosity", "m^2/s", "rated_kinematic_viscosity"),
    ("rated_drop", "Pa s/m^3", "drop_per_flow"),
    ("ingression", "1/s", "ingression_count"),
)
# The most stages that a study may have. Neighbouring stages of different kinds are compiled separately, so compile time
# grows with their number.
MOST_STAGES = 200


def read_section(value: object, keys: Collection[str]) -> dict[str, object]:
    """Check that a section of a study file has only the given `keys`, and return it.

    If a key belongs in another section, such as [fluid], the error says where to move it.
    """
    if isinstance(value, dict):
        for key in value:
            if key in keys:
                continue
            for section, section_keys in StackLayout().sections.items():
                if key in section_keys:
                    heading = "a [[stage]]" if section == "stage" else f"[{section}]"
                    raise InputError(f"{key} is in the wrong place. Move it to {heading}.")
    return read_table(value, "", keys)


class StackReader(Reader):
    """The reader for a study with [fluid], [contaminant], [operation] and [[stage]] sections."""

    outputs = glossary.OUTPUTS

    def __init__(
        self,
        document: Mapping[str, object],
        changes: Mapping[str, object],
        bare_is_si: bool,
        folder: Path,
        own_values: OwnValues,
    ) -> None:
        super().__init__(changes, bare_is_si, folder, own_values)
        self.layout = StackLayout()
        self._read_sections(document)
        self._read_stages(document.get("stage"))
        self.entries = self.rename_by_unit(self.entries)
        self.changes = self.rename_by_unit(self.changes)
        self.resolver = CatalogueResolver(self.layout, self.entries, self.changes, folder, self.notes)
        self.basis_in_file = _detect_basis(self._list_typed_concentrations(document))
        self.layout = replace(self.layout, basis=self._choose_basis())
        # Every name in the file's [factors], including those that the user has fixed at one value, as with --set.
        self.factors_in_file: set[str] = set()
        self.variables = self.layout.variables | catalogue.variables(self.resolver.catalogues)
        laws_by_size = [law for law in self.layout.laws if "size_classes" in law.reads]
        self.per_class_inputs = self.layout.names(*(key for law in laws_by_size for key in law.inputs))
        self.profile_inputs = self.layout.names(*PROFILE_KEYS)
        self.list_inputs = (*self.list_inputs, *glossary.HOUSING_LISTS, *self.layout.names(*glossary.SHEET_LISTS))
        self.count_inputs = (*COUNTS, *self.layout.names("elements"))
        for name in self.changes:
            require_known(name, self.variables, "input")

    def _list_typed_concentrations(self, document: Mapping[str, object]) -> list[object]:
        """List the dirt concentrations in a study's file as they were typed, with their units.

        Take the fixed value if there is one, or else the values in [factors], or else those in [cases].
        """
        if "concentration" in self.entries:
            return [self.entries["concentration"].value]
        factor = get_subtable(get_subtable(document, "factors"), "concentration")
        listed_values = factor.get("values")
        if isinstance(listed_values, list):
            return listed_values
        if factor_values := [factor[key] for key in ("from", "to", "mean", "median") if key in factor]:
            return factor_values
        cases = get_subtable(document, "cases")
        return [get_subtable(cases, case).get("concentration") for case in cases]

    def _choose_basis(self) -> str:
        """Decide whether the dirt concentration is by volume, by mass or a mass per volume. This is its basis.

        A concentration that the user sets, as with --set, may change the basis. A number in SI with no unit keeps the
        basis of the study's file, because it may be copied from results, which use that basis.
        """
        change = self.changes.get("concentration")
        if change is None:
            return self.basis_in_file
        if isinstance(change.value, Concentration):
            return change.value.basis
        numbers = parse_bare_numbers(change.value)
        if numbers and change.bare_is_si:
            # Text copied from a stored result may end in the unit "1", so keep only its number.
            if isinstance(change.value, str):
                self.changes["concentration"] = change._replace(value=numbers[0])
            return self.basis_in_file
        if numbers and numbers[0] and self.basis_in_file == "mass per volume":
            self.notes.append(
                f"concentration = {numbers[0]:g} has no unit, so it is read as a volume fraction. The study's own is a "
                f'mass per volume: for that, write "{numbers[0]:g} kg/m^3".'
            )
        # If the file's concentration is by mass, so is a new one such as "0.1 %" that doesn't say which it is.
        return _detect_basis([change.value], "mass" if self.basis_in_file == "mass" else "volume")

    def rename_by_unit(self, entries: dict[str, Entry]) -> dict[str, Entry]:
        """Rename any entry whose unit shows that it means another input, such as a viscosity given in cSt."""
        for key, unit, meant_key in OTHER_MEANINGS:
            present = [name for name in (key, *self.layout.names(key)) if name in entries]
            for typed_name in present:
                meant_name = typed_name.removesuffix(key) + meant_key
                if units.is_in(entries[typed_name].value, unit) and meant_name not in entries:
                    # The dict is rebuilt so that the entry keeps its position.
                    entries = {meant_name if name == typed_name else name: entry for name, entry in entries.items()}
        return entries

    def _read_sections(self, document: Mapping[str, object]) -> None:
        """Collect the inputs, as typed, from the sections [fluid], [contaminant] and [operation]."""
        for section in glossary.SECTIONS:
            place = f"[{section}]"
            keys = list(self.layout.sections[section])
            if section == "contaminant":
                keys.append("sizes")
            with prefix_errors(place):
                given = read_section(document.get(section, {}), keys)
            if "sizes" in given:
                self.read_sizes(given.pop("sizes"), "[contaminant.sizes]")
            self.entries |= {key: Entry(place, key, value) for key, value in given.items()}

    def _read_stages(self, tables: object) -> None:
        """Record each [[stage]]'s name, and collect its inputs under names such as `fine_pore` (stage, then key)."""
        if not isinstance(tables, list) or not 0 < len(tables) <= MOST_STAGES:
            raise InputError(f"a study needs from 1 to {MOST_STAGES} stages. Start each with the line [[stage]].")
        section_inputs = set(self.entries)
        stage_entries: dict[tuple[str, str], Entry] = {}
        for number, table in enumerate(tables, 1):
            name = table.get("name") if isinstance(table, dict) else None
            place = f"stage {quote_value(name) if isinstance(name, str) else number}"
            with prefix_errors(place):
                given = read_section(table, [*glossary.STAGE_KEYS, *self.layout.sections["stage"]])
                name = check_stage_name(normalise_name(given.pop("name", None)), self.layout)
                layers = expand_fractal_stage(name, given) if "fractal" in given else {name: given}
                for layer, layer_table in layers.items():
                    check_stage_name(layer, self.layout)
                    self.layout = replace(self.layout, stages=(*self.layout.stages, layer))
                    stage_entries |= {(layer, key): Entry(place, key, value) for key, value in layer_table.items()}
                    if len(self.layout.stages) > MOST_STAGES:
                        raise InputError(f"its layers make over {MOST_STAGES} stages. Use fewer.")
        _refuse_name_clashes(self.layout, stage_entries, section_inputs)
        self.entries |= {flat_name(stage, key): entry for (stage, key), entry in stage_entries.items()}

    def keeps_factor(self, name: str) -> bool:
        """Record that the file lists `name` in [factors], and tell whether that input is still to be varied.

        It isn't if the user has set its value, or has set a catalogue that supplies it.
        """
        self.factors_in_file.add(name)
        return self.resolver.keeps_factor(name) and super().keeps_factor(name)

    def build_model(self, factors: Mapping[str, Factor], shown: DisplayUnits) -> tuple[StackModel, dict[str, Factor]]:
        """Build the model of the filter's stages in series, and return it with its factors (the inputs to vary).

        These may differ from the `factors` given. A catalogue adds a choice of material, and a value that the user sets
        may remove a factor that states the same quantity in another way.
        """
        self.layout = replace(self.layout, units=shown, unmerged_sizes=self.unmerged_sizes)
        from_file, changed = self.parse_values()
        factors = self.resolver.add_material_factors(factors)
        middles = {name: middle(factor) for name, factor in factors.items()}
        for name, factor in factors.items():
            if factor.shape:
                # This factor is an array, with a value for each layer of its stage. Expand its nominal value, which may
                # be a single number, to that shape, and store it as a tuple.
                with prefix_errors("[factors]"):
                    check_profile_shape(self.layout, name, factor.shape)
                values = middles if name not in from_file else from_file
                values[name] = middles[name] = to_tuples(fill_shape(name, values[name], factor.shape))
        choices = {name: Choice(None, options(factor)) for name, factor in factors.items() if options(factor)}
        concentration = changed.get("concentration")
        if isinstance(concentration, float | int) and self.layout.basis != self.basis_in_file:
            changed["concentration"] = Concentration.on_basis(concentration, self.layout.basis)

        # From lowest to highest priority, an input's value comes from: the middle of its range as a factor, the study's
        # file, a catalogue, and the user's overrides.
        given = {**middles, **from_file, **changed}
        given |= catalogue.look_up_properties(self.resolver.catalogues, given) | changed
        displaced = self._find_displaced_inputs(given | choices, changed, factors)
        given = {name: value for name, value in given.items() if name not in displaced}
        factors = {name: factor for name, factor in factors.items() if name not in displaced}
        spec = schema.with_defaults(self.layout.parse(given | choices))
        schema.check_whole(spec)

        # A factor with no value in the file takes its input's default if there is one, and otherwise its middle value.
        fixed = {name: value for name, value in given.items() if name not in factors or name in from_file}
        defaults = schema.with_defaults(self.layout.parse(fixed)).inputs
        defaults = {name: defaults[name] for name in factors if name in defaults and not factors[name].shape} | fixed
        inputs = spec.inputs | given | {name: defaults[name] for name in factors if name in defaults}
        self.unset_factors += [name for name in factors if name not in defaults and name not in self.layout.materials]
        defaulted = inputs.keys() - given.keys()
        inputs = check_and_sort_sizes(inputs, self.per_class_inputs)

        held = self._find_held_inputs(changed, factors)
        model = StackModel(inputs, self.layout, self.resolver.catalogues, defaulted, held)
        model.check_temperature()
        self._refuse_impossible_inputs(inputs, factors)
        return model, factors

    def _refuse_impossible_inputs(self, inputs: Values, factors: Collection[str]) -> None:
        """Refuse inputs that are each valid but are physically impossible together.

        Also refuse `time_share`, the share of the operating time, which belongs only in a line of [cases].
        """
        if "time_share" in inputs:
            raise InputError(
                'time_share is in the wrong place. Give it in a case, as in idle = { time_share = "30 %" }.'
            )
        impossible.check(self.layout.parse(inputs), unless=factors)
        is_solid = inputs.get("concentration", 0) >= inputs.get("particle_density", math.inf)
        if self.layout.basis == "mass per volume" and is_solid:
            raise InputError("concentration is at least particle_density, which leaves no liquid. Check its unit.")

    def _find_held_inputs(self, changed: Collection[str], factors: Collection[str]) -> set[str]:
        """Find the inputs that keep their given values even when a factor switches the liquid or a stage's material.

        Choosing another liquid or material normally also sets its properties, such as the viscosity or the pore size.
        The exceptions returned here are the liquid properties that the study gives, and the material properties that
        the user has set.
        """
        held = set(schema.LIQUID_PROPERTIES) if "name" in self.factors_in_file else set()
        for stage, materials in self.resolver.catalogues.items():
            if flat_name(stage, "material") in factors:
                columns = {flat_name(stage, key) for key in materials.columns}
                alternatives = schema.find_displaced(self.layout.parse(catalogue.options({stage: materials})), columns)
                held |= (columns | alternatives).intersection(changed)
        return held

    def _find_outdated_liquid_properties(self, spec: StackSpec, changed: Mapping[str, InputValue]) -> set[str]:
        """Find the file's liquid properties that no longer apply, because the user has named another liquid."""
        if "name" not in changed or "name" in self.factors_in_file:
            return set()
        if "name" in self.entries and self.parse_entry("name", self.entries["name"]) == changed["name"]:
            return set()
        outdated = schema.properties_of_named_liquid(spec).intersection(spec.inputs).difference(changed)
        if outdated:
            listed = " and ".join(sorted(outdated))
            self.notes.append(f'name = "{changed["name"]}" takes the place of the study\'s {listed}.')
        return outdated

    def _find_displaced_inputs(
        self, given: Values, changed: Mapping[str, InputValue], factors: Collection[str]
    ) -> set[str]:
        """Find the inputs to leave out of the model, because others replace them or make them meaningless.

        A value that the user sets, or a factor, replaces an input that states the same quantity, as a velocity replaces
        a flow. An input that the model wouldn't use is left out, with a note, only if the user has switched an option,
        such as the kind of medium. Otherwise it is a mistake, and an `InputError` is raised.
        """
        spec = self.layout.parse(given)
        factors_without_value = set(factors) - self.entries.keys()
        displaced = schema.find_displaced(spec, changed)
        displaced |= schema.find_displaced(spec, factors_without_value) - changed.keys()
        displaced |= self._find_outdated_liquid_properties(spec, changed)

        fixed_in_file = {name: entry.value for name, entry in self.entries.items() if name not in self.factors_in_file}
        has_switched_option = any(
            isinstance(value, str) and fixed_in_file.get(name) != value for name, value in changed.items()
        )
        unused = schema.find_meaningless(spec)
        ignored_changes = {name: reason for name, reason in schema.find_ignored(spec).items() if name in changed}
        for name, reason in (unused | ignored_changes).items():
            # A user may set all the inputs of an optimum at once, and some of those belong to options that the
            # optimiser didn't choose. So an unused value is tolerated if an option was switched and the study's file
            # allows that value.
            is_new = name in changed and not self.own_values.includes(name, changed[name])
            if is_new or not has_switched_option:
                entry = (self.entries | self.changes).get(name, Entry("[factors]", name, None))
                with prefix_errors(entry.place):
                    raise InputError(f"{entry.key} has no meaning {reason}. Remove it.")
            self.notes.append(f"the study's {name} has no meaning {reason}, and is left out.")
        return displaced | unused.keys() | ignored_changes.keys()


def _detect_basis(concentrations: list[object], default: str = "volume") -> str:
    """Tell whether typed concentrations are by "volume", by "mass" or a "mass per volume".

    The first one whose unit shows it decides. If none does, return `default`.
    """
    for value in concentrations:
        if units.is_in(value, "kg/m^3"):
            return "mass per volume"
        basis = units.find_basis(units.parts(value)[1])
        if basis in ("mass", "volume"):
            return basis
    return default


def check_stage_name(name: object, layout: StackLayout) -> str:
    """Return a new stage's name, after checking that it is valid and that no stage in the layout has it yet."""
    if not isinstance(name, str) or not STAGE_NAME.fullmatch(name):
        raise InputError('it needs a name of up to 40 letters, digits, - or _, such as name = "fine".')
    if name in layout.stages:
        raise InputError(f'name = "{name}" is an earlier stage\'s too. Give each stage its own name.')
    return name


def _refuse_name_clashes(
    layout: StackLayout, given_keys: Collection[tuple[str, str]], section_inputs: Collection[str]
) -> None:
    """Refuse a stage whose name, joined to one of its keys, spells the name of another input.

    `given_keys` are the (stage, key) pairs in the file, and `section_inputs` the inputs in its other sections.
    """
    common_keys = [(stage, key) for stage in layout.stages for key in COMMON_STAGE_KEYS]
    clashes = []
    for stage, key in [*common_keys, *given_keys]:
        if key not in glossary.STAGE_KEYS and layout.owners.get(flat_name(stage, key)) != (stage, key):
            clashes.append((stage, key))
    clashes += [layout.owners[name] for name in section_inputs if name in layout.owners]
    if clashes:
        stage, key = clashes[0]
        raise InputError(
            f'stage "{stage}": name = "{stage}" would make {flat_name(stage, key)} mean two things. Rename the stage.'
        )
