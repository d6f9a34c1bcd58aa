"""The stack as a `Model`, which can be evaluated, swept, optimised and fitted."""

import copy
from collections.abc import Collection, Mapping
from dataclasses import replace
from functools import partial
from types import MappingProxyType
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxfilt.common.errors import InputError
from jaxfilt.common.names import PROFILE_KEYS
from jaxfilt.common.variables import Values, Variable
from jaxfilt.engine.graph.choices import Choice, choose, list_options
from jaxfilt.models import builtin, dirt, glossary
from jaxfilt.models.measurements import MEASURED
from jaxfilt.models.stack import catalogue, cleanliness, duties, history, schema, scope
from jaxfilt.models.stack.analysis import StackAnalysis
from jaxfilt.models.stack.catalogue import Catalogue
from jaxfilt.models.stack.caveats import VISCOSITIES
from jaxfilt.models.stack.methods import METHODS
from jaxfilt.models.stack.outputs import compute_outputs
from jaxfilt.models.stack.profiles import check_profile_shape
from jaxfilt.models.stack.residuals import StackResiduals
from jaxfilt.models.stack.spec import StackLayout, StackSpec
from jaxfilt.numerics.functions import Real
from jaxfilt.physics import tank
from jaxfilt.study.cases import select_case_outputs, split
from jaxfilt.study.checks import check_values
from jaxfilt.study.derived import WorstRatio
from jaxfilt.study.model import Model
from jaxfilt.study.schema import Schema
from jaxfilt.study.shapes import fill_shape

NEEDS = {
    "wetting_pressure": "the liquid's surface_tension, and a stage with pores",
    **dict.fromkeys(("inner_radius", "outer_radius"), 'a cylindrical geometry, and method = "resolved"'),
}
COUNTS = ("pleats", "elements")
# The outputs that jaxfilt gained after its second release, and after its first. Results that were saved by those
# releases lack them.
SINCE_SECOND = ("cumulative_efficiency", "log_reduction", "core_gap", "feed_concentration")
SINCE_FIRST = ("fineness", "absolute_rating", "envelope")


def _describe_housing_outputs(spec: StackSpec) -> dict[str, Variable]:
    """Define each stage's own outputs, such as its life, if the stages are housings that are changed separately."""
    outputs = {}
    for stage in spec.stages if scope.is_train(spec) else ():
        for key, variable in glossary.HOUSING_OUTPUTS.items():
            outputs[stage.flat(key)] = replace(variable, description=f"{stage.name}: {variable.description}")
    return outputs


class StackModel(builtin.BuiltIn):
    """A filter with any number of surface and depth stages, in flow order.

    `defaulted` names the inputs that the user didn't give. A design that names another liquid or material takes the
    properties of that liquid or material, except for the inputs that `held` names.
    """

    tallies = MappingProxyType({"_neglects_losses": "neglected_losses"})
    clocks = MappingProxyType({name: replace(MEASURED[name], low=0, ends="[)") for name in history.CLOCKS})
    histories = MappingProxyType({name: MEASURED[name] for name in history.QUANTITIES})
    other_names = MappingProxyType({"size": "rating"})

    def __init__(
        self,
        inputs: Values,
        layout: StackLayout,
        catalogues: Mapping[str, Catalogue],
        defaulted: Collection[str] = (),
        held: Collection[str] = (),
    ) -> None:
        self.held = set(held)
        profiles = tuple(name for name in layout.names(*PROFILE_KEYS) if isinstance(inputs.get(name), tuple))
        layout = layout if profiles == layout.profiles else replace(layout, profiles=profiles)
        self.inputs, self.layout = dict(inputs), layout
        self.shapes = {name: (len(inputs[name]),) for name in profiles}
        self.catalogues, self.defaulted = dict(catalogues), set(defaulted)
        spec = layout.parse(inputs)
        variables = layout.variables | catalogue.variables(catalogues)
        for low, high in (liquid.temperature_limits for liquid in spec.liquids.values()):
            variables["temperature"] = replace(variables["temperature"], low=low, high=high)
        structural = (*dirt.STRUCTURAL, "cells", *glossary.HOUSING_LISTS, *layout.names("kind", *glossary.SHEET_LISTS))
        outputs = glossary.OUTPUTS | _describe_housing_outputs(spec)
        needs = NEEDS | scope.find_unavailable(spec)
        counts = (*COUNTS, *layout.names("elements"))
        since_second = (*SINCE_SECOND, *(() if spec.has("tank_volume") else tank.ISO_SIZES))
        added = since_second, (*since_second, *SINCE_FIRST)
        self.schema = Schema(outputs | variables, variables, structural, needs, counts, added, layout.units)
        self.residuals, self.analysis = StackResiduals(spec), StackAnalysis(layout)
        self.catalogue_choices = layout.materials
        self.selects = ("feedback", *layout.names("medium", "capture", "material", "feedback"))
        self.is_built_in = not any(law.is_registered for law in layout.laws)
        self.steps_through_time = METHODS[inputs.get("method", "profile")].is_adaptive

    def identity(self, varying: Mapping[str, tuple[str, ...]]) -> list[object]:
        """Return what decides the outputs, apart from the inputs' values, such as the stages' names and the laws.

        This goes into the hash (the fingerprint) that tells whether a stored result is still current.
        """
        # Version 1 of the results format stored these two bases of concentration as booleans. Keep doing so, so that
        # the hashes in results saved then still match.
        basis = {"volume": False, "mass per volume": True}.get(self.layout.basis, self.layout.basis)
        choices = {name: Choice(None, options) for name, options in varying.items() if options}
        with jax.enable_x64():
            digests = self.layout.parse(self.inputs | catalogue.options(self.catalogues) | choices).digests
        held_over_catalogues = sorted(self.held.intersection(self.layout.owners))
        return ["stack", self.layout.stages, basis, self.catalogues, *digests, *held_over_catalogues]

    def with_inputs(self, inputs: Values) -> "StackModel":
        """Return a model in which these inputs replace the study's values."""
        if not inputs:
            return self
        inputs = self._fill_arrays(inputs)
        design = super().with_inputs(inputs).inputs
        defaulted = (self.defaulted | design.keys() - self.inputs.keys()) - inputs.keys()
        changed = StackModel(design, self.layout, self.catalogues, defaulted, self.held)
        return changed.with_extensions(self.cases, self.passed_on, self.schema.derived)

    def _fill_arrays(self, inputs: Values) -> Values:
        """Return the inputs, with those that have one value per layer checked and stored as tuples.

        If a single number is given for such an input, it is repeated for every layer.
        """
        filled = dict(inputs)
        for name in self.layout.names(*PROFILE_KEYS):
            if name in inputs and (shape := np.shape(inputs[name]) or self.shapes.get(name)):
                values = fill_shape(name, inputs[name], shape[:1])
                check_values(self, name, values)
                filled[name] = tuple(values.tolist())
        return filled

    def with_shapes(self, shapes: Mapping[str, tuple[int, ...]]) -> "StackModel":
        """Return the model with each input in `shapes` expanded to an array of that shape, with one value per layer."""
        for name, shape in shapes.items():
            if not shape and name in self.shapes:
                (layers,) = self.shapes[name]
                raise InputError(f"{name} has a value for each of {layers} layers. Give its factor shape = {layers}.")
            check_profile_shape(self.layout, name, shape)
        changed = {name: shape for name, shape in shapes.items() if self.shapes.get(name, ()) != shape}
        if missing := [name for name in changed if name not in self.inputs]:
            raise InputError(f"{missing[0]} has no value in its stage, so it can't be an array. Give it one.")
        return self.with_inputs({name: fill_shape(name, self.inputs[name], shape) for name, shape in changed.items()})

    def case(self, name: str, inputs: Values) -> tuple[Model, dict[str, Any]]:
        """Return the model for another operating condition, the case `name`, and the design's inputs under it.

        The inputs that are returned are the given `inputs`, less any that the case overrides.
        """
        changes = self.cases[name]
        model = self._apply_case(changes)
        spec = self.layout.parse(model.inputs)
        displaced = {*changes, *(self.inputs.keys() - model.inputs.keys()), *schema.find_displaced(spec, changes)}
        displaced |= catalogue.look_up_properties(self.catalogues, changes).keys()
        if "name" in changes:
            displaced |= schema.properties_of_named_liquid(spec)
        return model, {key: value for key, value in inputs.items() if key not in displaced}

    def _apply_case(self, changes: Values) -> "StackModel":
        """Return the model with the inputs of another operating condition, `changes`, applied.

        The changed values stay even if a design later names another liquid or material. If `changes` itself names a
        liquid or a material, that one supplies all its properties, even those that the study has overridden.
        """
        model = copy.copy(self.with_extensions({}, ()))
        model.held = self.held - catalogue.look_up_properties(self.catalogues, changes).keys()
        if "name" in changes:
            model.held -= set(schema.LIQUID_PROPERTIES)
        model = model.with_inputs(changes)
        model.held |= changes.keys()
        return model

    def check_case(self, changes: Values) -> None:
        """Raise an `InputError` if the inputs of another operating condition are invalid or misleading.

        An example is a new temperature in a study that fixes the viscosity.
        """
        model = self._apply_case(changes)
        spec = self.layout.parse(model.inputs)
        if "name" in changes:
            model.check_temperature()
        if "time_share" in changes:
            duties.check_duty(self.layout.parse(self.inputs), spec, changes)
        fixed = [name for name in VISCOSITIES if spec.has(name)]
        if "temperature" in changes and fixed and fixed[0] not in changes:
            raise InputError(
                f"the study fixes {fixed[0]}, so another temperature would not change it. Give the case its own "
                f"{fixed[0]}, or describe the liquid by its name, or by viscosity_40 and viscosity_100."
            )

    def check_temperature(self) -> None:
        """Refuse a temperature outside the range in which the named liquid's formula is defined."""
        variable, temperature = self.schema.variable("temperature"), self.inputs["temperature"]
        variable.check("temperature", temperature, variable.text(temperature))

    def as_output(self, value: Any, outputs: Values) -> Any:
        """Return an input's value for use as an output, or NaN if the design can't be built.

        The NaN makes such a design invalid even for a goal that names only inputs.
        """
        return jnp.where(jnp.isnan(outputs["pressure_drop"]), jnp.nan, value)

    @property
    def combines_cases(self) -> bool:
        """Whether some operating conditions (cases) have a `time_share`, and so combine into one life."""
        return bool(duties.time_shares(self.cases))

    def combine_cases(self, inputs: Values, outputs: Values) -> dict[str, Any]:
        """Return the combined life and cost of the cases that share the operating time, or nothing if none do."""
        all_duties = []
        for case, share in duties.time_shares(self.cases).items():
            model, case_inputs = self.case(case, inputs) if case else (self.with_extensions({}, ()), dict(inputs))
            design = model.input_values(case_inputs)
            duty_outputs = select_case_outputs(case, outputs) if case else outputs
            if trace := duties.add_trace_if_clean(design):
                case_inputs |= trace
                duty_outputs = model.with_auxiliaries(case_inputs)
            is_steady = list_options(design["drive"]) == ("constant-flow",)
            all_duties.append(
                duties.Duty(
                    share, duty_outputs, partial(_evaluate_until, model, case_inputs), is_steady, is_clean=bool(trace)
                )
            )
        if not all_duties:
            return {}
        return duties.combine(all_duties, scope.housing_prefixes(self.layout.parse(self.inputs)), outputs)

    def compound_limit(self, name: str, relation: str, limit: str) -> WorstRatio | None:
        """Turn a limit such as ``cleanliness <= 16/14/11`` into one output. Return None for any other name."""
        case, output = split(name, self.cases)
        return cleanliness.build_limit(case, relation, limit) if output == "cleanliness" else None

    def input_values(self, inputs: Values) -> dict[str, Any]:
        """Return every input of a design, including its materials' properties, without checking any."""
        return {**self.inputs, **self._look_up_materials(inputs), **inputs}

    def _look_up_materials(self, inputs: Values) -> dict[str, Any]:
        """Return the properties of the materials that `inputs` name, except any that the user has overridden."""
        properties = catalogue.look_up_properties(self.catalogues, inputs)
        if properties and self.held:
            overruled = self.held | schema.find_displaced(self.layout.parse(self.inputs), self.held)
            properties = {name: value for name, value in properties.items() if name not in overruled}
        return properties

    def design(self, inputs: Values) -> dict[str, Any]:
        """Return all the inputs of the design that has these `inputs`, with defaults filled in, and check them."""
        properties, study_inputs = self._look_up_materials(inputs), self.inputs
        if "name" in inputs and inputs["name"] != self.inputs.get("name"):
            of_former_liquid = (
                schema.properties_of_named_liquid(self.layout.parse({**study_inputs, **inputs})) - self.held
            )
            study_inputs = {name: value for name, value in study_inputs.items() if name not in of_former_liquid}
        return schema.complete(self.layout, study_inputs, {**properties, **inputs}, self.defaulted)

    def evaluate_along(self, inputs: Values, output: str, columns: Values) -> jax.Array:
        """Compute one output of a design for each row of `columns`.

        If the first column is "time", "pore_volumes" or "filtrate", simulate the filter as it loads with dirt, and
        return the output at those points of the run.
        """
        clock = next(iter(columns))
        if clock not in self.clocks:
            return super().evaluate_along(inputs, output, columns)
        for name, value in inputs.items():
            if isinstance(value, Choice) and name not in self.selects:
                return choose(value, partial(self._follow_option, inputs, output, columns, name))
        spec = self.layout.parse(schema.without_other_drives(self.design(inputs)))
        reading = history.Reading(output, clock, tuple(columns[clock].tolist()))
        readings = builtin.run_compiled(*spec.as_arguments(reading), adaptive=True)
        return self.as_output(readings, self.function(self.design(inputs)))

    def _follow_option(self, inputs: Values, output: str, columns: Values, name: str, option: str) -> jax.Array:
        """Compute `output` as the filter loads with dirt, with the categorical input `name` fixed at `option`."""
        return self.evaluate_along({**inputs, name: option}, output, columns)

    def function(self, design: dict[str, Any]) -> Values:
        """Compute the outputs of a complete design."""
        arguments = self.layout.parse(schema.without_other_drives(design)).as_arguments(compute_outputs)
        return builtin.run_compiled(*arguments, adaptive=METHODS[design["method"]].is_adaptive)


def _evaluate_until(model: Model, inputs: Values, time: Real) -> Values:
    """Return the outputs of a design whose run is stopped at `time`."""
    return model.with_auxiliaries({**inputs, "end_time": time})
