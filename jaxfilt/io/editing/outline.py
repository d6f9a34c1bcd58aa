"""Which inputs a study's text gives, which it lacks, and which others it could have, even if it is not yet valid."""

from collections.abc import Collection, Mapping
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import Any

from jaxfilt.common.errors import InputError
from jaxfilt.common.names import flat_name, normalise_name
from jaxfilt.engine.graph.choices import Choice
from jaxfilt.io.changes import OwnValues
from jaxfilt.io.inputs import Entry, Reader, get_subtable, match_option
from jaxfilt.io.stack_inputs import StackReader
from jaxfilt.io.study_file import choose_reader
from jaxfilt.models import dirt, glossary, labels
from jaxfilt.models.stack import applicable, catalogue, schema
from jaxfilt.models.stack.spec import StackSpec

ANY_NUMBER = 1.0  # stands for every number, as only an input's presence decides which other inputs apply
ANY_SIZES = {"diameters": ["1 um"], "shares": [1], "by": "volume"}
# These keys of a stage are interpreted as soon as a `Reader` is made, so a mistake in one keeps it from being made.
EAGER_STAGE_KEYS = ("catalogue", "material", "fractal")


class Outline:
    """The inputs of a parsed study file, by their names.

    Attributes
    ----------
    paths
        The keys that lead to each input's place in the file, whether or not the file has a value there.
    given
        The values in those places, as they were typed.
    sizes_path
        The keys that lead to the table of the dirt's sizes.
    """

    def __init__(self, document: dict[str, Any], folder: Path) -> None:
        self.document = document
        self.reader = _make_reader(document, folder)
        self.variables = self.reader.variables
        self.factors = get_subtable(document, "factors")
        self.stack = self.reader if isinstance(self.reader, StackReader) else None
        self.sizes_path = ("contaminant" if self.stack else "inputs", "sizes")
        self.stage_names = [normalise_name(table["name"]) for table in document["stage"]] if self.stack else []
        self.paths = self._locate_inputs()
        self.given = {}
        for name, path in self.paths.items():
            table = self.sizes if name in glossary.SIZE_INPUTS else self._get_table(path[:-1])
            if path[-1] in table:
                self.given[name] = table[path[-1]]

    def _get_table(self, path: tuple[Any, ...]) -> dict[str, Any]:
        return self.document["stage"][path[1]] if path[0] == "stage" else get_subtable(self.document, path[0])

    @property
    def sizes(self) -> dict[str, Any]:
        """The table of the dirt's sizes, which is empty if the study has none."""
        sizes = self._get_table(self.sizes_path[:1]).get("sizes", {})
        return sizes if isinstance(sizes, dict) else {"dust": sizes}

    def _locate_inputs(self) -> dict[str, tuple[Any, ...]]:
        """Return the path to each input's place in the file. The layers of a fractal stage have no such place."""
        paths: dict[str, tuple[Any, ...]] = {}
        for name in self.variables:
            if name in glossary.SIZE_INPUTS:
                paths[name] = (*self.sizes_path, name.removeprefix("sizes_"))
            elif self.stack is None:
                paths[name] = ("inputs", name)
            elif name in self.stack.layout.owners:
                stage, key = self.stack.layout.owners[name]
                if stage in self.stage_names:
                    paths[name] = ("stage", self.stage_names.index(stage), key)
            else:
                paths[name] = (next(part for part, keys in self.stack.layout.sections.items() if name in keys), name)
        return paths

    @cached_property
    def supplied(self) -> dict[str, Any]:
        """The inputs that catalogues supply, each with its options or with a stand-in for its numbers."""
        catalogues = self.stack.resolver.catalogues if self.stack else {}
        names = [flat_name(stage, key) for stage, materials in catalogues.items() for key in materials.columns]
        return dict.fromkeys(names, ANY_NUMBER) | catalogue.options(catalogues)

    @cached_property
    def _stated(self) -> dict[str, Any]:
        """Every input that the file, its factors or its catalogues state, with stand-ins for the numbers."""
        entries = self.reader.entries | self.reader.changes
        stated = dict(self.supplied)
        for name in [*entries, *self.factors]:
            if name not in self.variables:
                continue
            if not self.variables[name].options:
                stated[name] = ANY_NUMBER
                continue
            listed = get_subtable(self.factors, name).get("values")
            typed = listed if isinstance(listed, list) else [entries[name].value if name in entries else None]
            options = [option for value in typed if (option := self.find_option(name, value))]
            if options:
                stated[name] = Choice(None, tuple(options)) if len(options) > 1 else options[0]
        return stated

    def find_option(self, name: str, typed: object) -> str | None:
        """Return the option of an input that a typed value means, or None if it means none."""
        with suppress(InputError):
            return self.reader.parse_scalar(name, name, typed)
        return None

    @cached_property
    def spec(self) -> StackSpec:
        """A stack's inputs grouped by stage, with defaults filled in and stand-ins for the numbers that it gives."""
        assert self.stack is not None
        return schema.with_defaults(self.stack.layout.parse(self._stated))

    @cached_property
    def defaults(self) -> dict[str, Any]:
        """The values that the model takes for inputs that the study doesn't state."""
        if self.stack is None:
            return {}
        filled_in = glossary.ASSUMED | self.spec.inputs
        return {name: value for name, value in filled_in.items() if name not in self._stated}

    @cached_property
    def applicable(self) -> list[str]:
        """The inputs that would have an effect in the study, apart from those that a catalogue supplies."""
        if self.stack is None:
            unused = dict(dirt.find_unused_inputs(self._stated))
            return [name for name in self.variables if name not in unused]
        from_catalogues = self.supplied.keys() | self.find_displaced(self.supplied)
        return [name for name in applicable.list_applicable(self.spec) if name not in from_catalogues]

    @cached_property
    def unmet_needs(self) -> list[list[str]]:
        """The inputs that the study still lacks. Each entry lists alternatives."""
        if self.stack is not None:
            return applicable.list_unmet_needs(self.spec)
        return [list(names) for names in dirt.list_needs(self._stated) if self._stated.keys().isdisjoint(names)]

    @property
    def ignored(self) -> dict[str, str]:
        """The inputs that the study states but that have no effect, each with the reason."""
        return schema.find_ignored(self.spec) if self.stack else dict(dirt.find_unused_inputs(self._stated))

    def find_displaced(self, names: Collection[str]) -> set[str]:
        """Return the inputs that can't be given beside `names`, as they state the same quantity in another way."""
        return schema.find_displaced(self.spec, names) if self.stack else set()

    def rename_by_unit(self, name: str, value: object) -> str:
        """Return the input that a typed value stands for, which is `kinematic_viscosity` for a viscosity in cSt."""
        (meant_name,) = self.reader.rename_by_unit({name: Entry("", name, value)})
        return meant_name

    def check(self, name: str, value: object) -> None:
        """Raise `InputError` if a typed value is not valid for an input, whatever the other inputs are."""
        self.reader.parse_entry(self.rename_by_unit(name, value), Entry("", name, value))

    def can_vary(self, name: str) -> bool:
        """Tell whether an input may be a factor."""
        fixed = (*self.reader.list_inputs, *dirt.CODES, "sizes_classes", "cells")
        return name not in fixed and self.paths.get(name, ("",))[-1] != "kind"

    def list_users_names(self) -> list[str]:
        """List the names that the user has chosen for the stages, the cases and the catalogues' parts."""
        catalogues = self.stack.resolver.catalogues.values() if self.stack else ()
        parts = [name for materials in catalogues for name in materials.names]
        return [*self.stage_names, *get_subtable(self.document, "cases"), *parts]

    @cached_property
    def labels(self) -> dict[str, str]:
        """The label of every input and output that the study may name."""
        stage_keys = self.stack.layout.sections["stage"] if self.stack else {}
        media = {}
        for stage in self.stack.layout.stages if self.stack else ():
            name = flat_name(stage, "medium")
            media[stage] = match_option(self.given.get(name), self.variables[name])
        owned = self.stack.layout.owners if self.stack else {}
        keys = [name for name in (*self.variables, *self.reader.outputs) if name not in owned]
        keys += get_subtable(self.document, "outputs")
        return labels.label_names(keys, stage_keys, media, get_subtable(self.document, "cases"))


def _make_reader(document: Mapping[str, Any], folder: Path) -> Reader:
    """Make the `Reader` of a parsed study file. Sizes or catalogues that can't be read are left out, if need be."""
    reader_class = choose_reader(document)
    with suppress(InputError):
        return reader_class(document, {}, False, folder, OwnValues())
    simpler = dict(document)
    for section in ("contaminant", "inputs"):
        if "sizes" in get_subtable(document, section):
            simpler[section] = document[section] | {"sizes": ANY_SIZES}
    with suppress(InputError):
        return reader_class(simpler, {}, False, folder, OwnValues())
    if isinstance(document.get("stage"), list) and all(isinstance(table, dict) for table in document["stage"]):
        simpler["stage"] = [
            {key: value for key, value in table.items() if key not in EAGER_STAGE_KEYS} for table in document["stage"]
        ]
    return reader_class(simpler, {}, False, folder, OwnValues())
