"""Which inputs a multi-stage filter needs, which have defaults, and which have no effect given the others.

`complete` fills in and checks one design. The `_unused_...` functions each yield inputs that would have no effect,
whether given or not, with a phrase that completes the sentence "This input has no meaning ...".
"""

from collections.abc import Collection, Iterator
from itertools import combinations, pairwise, product
from typing import Any

from jaxfilt.common.errors import InputError, format_bytes, prefix_errors
from jaxfilt.common.variables import Values
from jaxfilt.engine.graph.choices import list_options
from jaxfilt.models import dirt, dusts, glossary
from jaxfilt.models.glossary import ASSUMED, DEPOSIT, LOADING, RESOLVED, SHEET
from jaxfilt.models.laws.law import REQUIRED, Group, Law
from jaxfilt.models.stack import deposits, profiles, scope, sheets
from jaxfilt.models.stack.spec import StackLayout, StackSpec, StageSpec
from jaxfilt.models.stack.tank import supply

Alternatives = tuple[str, ...]  # inputs of which one is enough
DRIVES: dict[str, list[Alternatives]] = {
    "constant-flow": [("flow", "velocity")],
    "constant-pressure": [("flow", "velocity", "pressure")],
    "pump": [("shutoff_pressure",), ("free_flow",)],
}
MUTUALLY_EXCLUSIVE = [("viscosity", "kinematic_viscosity"), ("sizes_edges", "sizes_diameters")]
MUTUALLY_EXCLUSIVE += [*combinations(("flow", "velocity", "pressure"), 2), *combinations(scope.HOUSING, 2)]
MUTUALLY_EXCLUSIVE += combinations(supply.INGRESSIONS, 2)
MUTUALLY_EXCLUSIVE += [("concentration", "cleanliness")]
MUTUALLY_EXCLUSIVE += product(("viscosity", "kinematic_viscosity"), ("viscosity_40", "viscosity_100"))
VISCOSITIES = ("viscosity", "kinematic_viscosity", "viscosity_40", "viscosity_100")
LIQUID_PROPERTIES = (
    *VISCOSITIES,
    "fluid_density",
    "surface_tension",
)  # if a study gives one of these properties, it overrides that of the liquid that the study names
# Each of these inputs has an effect only if the stage's `feedback` (how the deposit changes capture) has this value.
FEEDBACK_INPUTS = {"max_deposit": "blocking", "ripening_strength": "ripening"}
# In each pair of inputs of [operation], the first needs the second.
NEEDED_BESIDE = [("breakthrough", "rating"), ("housing_drop", "housing_flow"), ("backwash_time", "backwash_velocity")]
NEEDED_BESIDE += [("changeout_cost", "operating_time"), ("energy_price", "operating_time")]
NEEDED_BESIDE += [("energy_price", "pump_efficiency"), ("cleanup_share", "rating")]
SOLVER_SETTINGS = ("cells", "step_tolerance")
STAGE_GROUPS = [Group(("kind",)), Group(("medium",)), Group(("max_pore", "bubble_point"), least=0)]
STAGE_GROUPS += [Group(("bubble_point_tension",), least=0, beside=("bubble_point",))]
# The time-stepping ("resolved") method may store at most MOST_VALUES deposits (cells × size classes × depth stages).
# Each takes about BYTES_PER_VALUE bytes of memory.
MOST_VALUES, BYTES_PER_VALUE = 2**21, 440
MOST_MISSING = 6  # the most missing inputs that one error names


def complete(layout: StackLayout, study_inputs: Values, given: Values, defaulted: Collection[str]) -> dict[str, Any]:
    """Merge the `given` inputs over the study's, fill in defaults, and check that they describe a whole stack.

    `defaulted` names the study's inputs that the user didn't give. Those that came from the defaults of a law, such as
    a medium or a capture law, are filled in afresh, because `given` may choose a law with other defaults.
    """
    follows_medium = {*layout.names("capture")}.intersection(defaulted)
    study_inputs = {name: value for name, value in study_inputs.items() if name not in follows_medium}
    spec = layout.parse({**study_inputs, **given})
    new = [name for name in given if name not in study_inputs]
    old_defaults = {name for name, _ in _list_law_defaults(spec) if name in defaulted} - given.keys()
    dropped = find_displaced(spec, new) | old_defaults
    spec = with_defaults(layout.parse({name: value for name, value in spec.inputs.items() if name not in dropped}))
    for name, reason in find_meaningless(spec).items():
        if name in new:
            raise InputError(f"{name} has no meaning {reason}. Leave it out.")
    check_whole(spec)
    return spec.inputs


def _list_input_groups(part: StackSpec | StageSpec) -> list[Group]:
    """List the rules on which inputs the whole filter, or one stage, must give for the laws that it names.

    The flat geometry's area is left out, as it is needed only if something depends on it.
    """
    law_groups = [group for law in part.laws if law.name != "flat" for group in law.needs]
    return [*STAGE_GROUPS, *law_groups] if isinstance(part, StageSpec) else law_groups


def _list_exclusive_pairs(spec: StackSpec) -> list[tuple[str, str]]:
    """List the pairs of inputs that can't both be given. A stage's inputs have its prefix, as in `fine_pore`."""
    pairs = list(MUTUALLY_EXCLUSIVE)
    for part in spec.parts:
        for group in _list_input_groups(part):
            if group.applies(part.inputs):
                pairs += [(part.flat(one), part.flat(other)) for one, other in group.exclusive]
    return pairs


def find_displaced(spec: StackSpec, changed: Collection[str]) -> set[str]:
    """Return the inputs to drop because an input in `changed` already fixes the same quantity.

    For example, if `velocity` is changed, `flow` must be dropped.
    """
    both_ways = [pair for one, other in _list_exclusive_pairs(spec) for pair in ((one, other), (other, one))]
    return {old for new, old in both_ways if new in changed and old not in changed}


def properties_of_named_liquid(spec: StackSpec) -> set[str]:
    """Return the names of the inputs, such as `viscosity`, that follow from the liquid that a design names."""
    properties = set(LIQUID_PROPERTIES)
    if spec.has("surface_tension") and not all(liquid.has_surface_tension() for liquid in spec.liquids.values()):
        properties.remove("surface_tension")
    return properties


def with_defaults(spec: StackSpec) -> StackSpec:
    """Return the design with defaults filled in, except for defaults that would have no meaning in it."""
    defaults: dict[str, Any] = glossary.DEFAULTS | dirt.defaults(spec.inputs)
    for stage in spec.stages:
        named = {key: stage.inputs[key] for key in ("kind", "capture") if isinstance(stage.inputs.get(key), str)}
        defaults |= {stage.flat(key): value for key, value in (glossary.STAGE_DEFAULTS | named).items()}
    if dirt.is_test_dust(spec.inputs):
        defaults["particle_density"] = dusts.DENSITY
    if supply.recirculates(spec.inputs) and scope.has_life(spec):
        defaults["method"] = "resolved"
    defaults |= {name: value for name, value in _list_law_defaults(spec) if value is not None}
    if not spec.liquids and "viscosity_40" not in spec.inputs:
        defaults["temperature"] = glossary.ROOM_TEMPERATURE
    left_out = spec.inputs.keys() | find_meaningless(spec.layout.parse(defaults | spec.inputs)).keys()
    return spec.layout.parse(spec.inputs | {name: value for name, value in defaults.items() if name not in left_out})


def _list_law_defaults(spec: StackSpec) -> Iterator[tuple[str, float | None]]:
    """Yield the name and default value of each input that has a default in the formulas of the design's laws.

    A stage's inputs have its prefix, as in `fine_sticking`. The value is None if the study varies the law, and the
    alternatives have different defaults. Each law then applies its own.
    """
    for part in spec.parts:
        for kind, key in dict.fromkeys((law.key, key) for law in part.laws for key in law.takes if key not in ASSUMED):
            values = {law.takes[key] for law in part.laws if law.key == kind and key in law.takes}
            if not values & {None, REQUIRED}:
                yield part.flat(key), float(*values) if len(values) == 1 else None


def find_meaningless(spec: StackSpec) -> dict[str, str]:
    """Return the given inputs that can have no effect beside the other inputs, each with the reason."""
    return find_unused(spec, spec.inputs)


def find_unused(spec: StackSpec, names: Collection[str]) -> dict[str, str]:
    """Return those of the inputs in `names`, given or not, that can have no effect in a design, with the reasons."""
    unused = [*_unused_in_operation(spec.inputs), *dirt.find_unused_inputs(spec.inputs), *_unused_in_loading(spec)]
    unused += [*_unused_by_stages(spec), *supply.list_unused(spec.inputs), *_unused_in_ownership(spec)]
    for part in spec.parts:
        keys = list(_unused_by_laws(part, spec.layout.laws, names))
        if isinstance(part, StageSpec):
            keys += _unused_in_stage(part, spec)
        unused += [(part.flat(key), reason) for key, reason in keys if _owns(spec, part, key)]
    return {name: reason for name, reason in unused if name in names}


def _owns(spec: StackSpec, part: StackSpec | StageSpec, key: str) -> bool:
    """Tell whether a key, with any stage's prefix, names an input of this stage or stack, and not of another one."""
    owner = (part.name, key) if isinstance(part, StageSpec) else None
    return spec.layout.owners.get(part.flat(key)) == owner


def find_ignored(spec: StackSpec) -> dict[str, str]:
    """Return the inputs that have no effect, each with the reason.

    That includes an input that matters only together with another input which itself has no effect.
    """
    unused = find_meaningless(spec)
    rest = spec.layout.parse({name: value for name, value in spec.inputs.items() if name not in unused})
    return find_meaningless(rest) | unused


def _unused_by_stages(spec: StackSpec) -> Iterator[tuple[str, str]]:
    """Yield the whole filter's inputs that would have no effect with these stages and this dirt, each with a reason."""
    if not any(map(scope.is_granular, spec.stages)):
        yield "backwash_velocity", 'without a stage of medium = "granular"'
    if not scope.has_sizes(spec):
        yield "shape_factor", "without the dirt's sizes"
    if all("elements" in stage.inputs for stage in spec.stages):
        yield "elements", "where every stage has its own"
    if scope.is_train(spec):
        yield from ((key, "where each stage is changed on its own") for key in ("resistance_ratio", "bypass_pressure"))
        if all("end_pressure" in stage.inputs for stage in spec.stages):
            yield "end_pressure", "where every stage has its own"
    if not any("schmidt" in law.reads for stage in spec.stages for law in stage.capture_laws.values()):
        yield "diffusivity", 'without a stage of capture = "blended"'
    if not scope.has_dirt(spec):
        keys = ("cake_porosity", "cake_tortuosity", "deposit_porosity", "specific_resistance", "compressibility")
        yield from ((key, "without a concentration") for key in keys)
    if not spec.has("compressibility") and not spec.any_stage_has("resistance_exponent"):
        yield "reference_pressure", "without a compressibility"
    if spec.has("specific_resistance"):
        yield "cake_tortuosity", "beside a specific_resistance"


def _unused_in_ownership(spec: StackSpec) -> Iterator[tuple[str, str]]:
    """Yield the inputs on running costs that would have no effect, each with the reason."""
    if not spec.has("energy_price"):
        yield "pump_efficiency", "without an energy_price"


def _unused_in_stage(stage: StageSpec, spec: StackSpec) -> Iterator[tuple[str, str]]:
    """Yield the keys that would have no effect in one stage, each with the reason."""
    for group in _list_input_groups(stage):
        if group.beside and not group.applies(stage.inputs):
            yield from ((key, f"without {' or '.join(group.beside)}") for key in group.keys)
    if stage.is_rated:
        keys = ("porosity", "permeability", "contact_angle", "solid_density")
        yield from ((key, 'with medium = "rated"') for key in keys)
    else:
        yield from ((key, 'without medium = "rated"') for key in SHEET)
    if "capacity_flow" in stage.inputs and "rated_drop" not in stage.inputs:
        yield "rated_flow", "beside a capacity_flow, without a rated_drop"
    if not stage.capture_laws:
        yield from ((key, "on a surface stage") for key in ("capture", "velocity_exponent", *LOADING))
    if "velocity_exponent" not in stage.inputs:
        yield "reference_velocity", "without a velocity_exponent"
    if not spec.has("pressure"):
        yield "resistance_exponent", 'without drive = "constant-pressure" and its pressure'
    if not spec.is_flat:
        reason = f'with geometry = "{spec.geometry.name}", as that sets the area'
        yield from ((key, reason) for key in ("area", "rated_drop", "drop_per_flow"))
        reason = f'with geometry = "{spec.geometry.name}", as the stages are then layers of one element'
        yield from ((key, reason) for key in ("elements", "end_pressure"))


def _find_other_drives_inputs(drives: Collection[str]) -> set[str]:
    """Return the inputs that only a source of flow not in `drives` uses, such as `free_flow` if there is no pump."""
    keys = {drive: set().union(*needs) for drive, needs in DRIVES.items()}
    in_use = set().union(*(keys[drive] for drive in drives))
    return set().union(*keys.values()) - in_use


def without_other_drives(design: Values) -> dict[str, Any]:
    """Return a design without the inputs for other sources of flow, such as a pump's inputs at constant pressure.

    Such inputs are left over when `drive` varies between designs or operating conditions.
    """
    unused = _find_other_drives_inputs(list_options(design["drive"]))
    return {name: value for name, value in design.items() if name not in unused}


def _unused_in_operation(inputs: Values) -> Iterator[tuple[str, str]]:
    """Yield the inputs of [operation] that the drive, method or housing leave without effect, each with the reason."""
    if drives := list_options(inputs.get("drive")):
        yield from ((key, f'with drive = "{drives[0]}"') for key in sorted(_find_other_drives_inputs(drives)))
    if drives == ("constant-pressure",):
        yield "end_pressure", 'with drive = "constant-pressure"'
        if inputs.keys().isdisjoint(scope.HOUSING) or inputs.get("losses") == "viscous":
            yield "bypass_pressure", "at constant pressure, unless a housing's loss limits the flow through the valve"
    if "resolved" not in list_options(inputs.get("method")):
        yield from ((name, 'without method = "resolved"') for name in SOLVER_SETTINGS)
    if "housing_drop" not in inputs:
        yield from ((name, "without a housing_drop") for name in ("housing_flow", "housing_density"))


def _unused_by_laws(
    part: StackSpec | StageSpec, known: Collection[Law], names: Collection[str]
) -> Iterator[tuple[str, str]]:
    """Yield the keys of the inputs in `names` that belong only to laws that the design doesn't use, with the reasons.

    An example is `mesh_count` on a stage that isn't a mesh.
    """
    known = [law for law in known if (law.section == "stage") == isinstance(part, StageSpec)]
    optional = {key for law in known for key in (*law.standard, *law.inputs)}
    asked_about = {key for key in optional if part.flat(key) in names}
    for key in sorted(asked_about.difference(*(law.takes for law in part.laws))):
        kind = next(law.key for law in known if key in (*law.standard, *law.inputs))
        takers = [f'"{law.name}"' for law in known if key in law.takes]
        in_use = [f'"{law.name}"' for law in part.laws if law.key == kind]
        if kind == "capture" and not in_use:
            yield key, "on a surface stage"
        elif in_use and len(takers) > 2:
            # Many laws take this input, so name the law in use instead of listing all that take it.
            yield key, f"with {kind} = {in_use[0]}"
        else:
            yield key, f"without {kind} = {' or '.join(takers)}"


def _unused_in_loading(spec: StackSpec) -> Iterator[tuple[str, str]]:
    """Yield the inputs on how dirt builds up in depth stages that would have no effect, each with the reason."""
    for key in LOADING:
        reasons = [(stage.flat(key), _explain_unused(key, stage)) for stage in spec.stages if stage.is_depth]
        yield from ((name, reason) for name, reason in reasons if reason)
        # A value in [operation] is shared by the depth stages that have none. It is unused if none of them uses it.
        shared_reasons = [reason for name, reason in reasons if name not in spec.inputs]
        if all(shared_reasons):
            yield key, shared_reasons[0] if shared_reasons else "where no depth stage lacks its own"


def _explain_unused(key: str, stage: StageSpec) -> str:
    """Return the reason why an input on the deposit has no effect in a stage, or "" if it has one."""
    if (law := FEEDBACK_INPUTS.get(key)) and law not in list_options(stage.inputs.get("feedback")):
        return f'without feedback = "{law}"'
    if key == "deposit_spread" and ("detachment" in stage.inputs or stage.inputs.get("feedback") == "blocking"):
        return "beside detachment or blocking, which move the deposit themselves"
    if key in deposits.NARROWING_EXPONENTS and "clogging_coefficient" in stage.inputs:
        return "beside a clogging_coefficient, which belongs to another law of permeability"
    return "without a detachment" if key.startswith("detachment_") and "detachment" not in stage.inputs else ""


def check_whole(spec: StackSpec) -> None:
    """Refuse a design whose inputs are incomplete, contradict each other, or would be ignored by its method."""
    _check_method(spec)
    if len({frozenset(law.takes) for law in spec.geometries.values()}) > 1:
        listed = " and ".join(f'"{name}"' for name in spec.geometries)
        raise InputError(f"geometry can't vary between {listed}, as their sizes differ. Make two studies.")
    for one, other in _list_exclusive_pairs(spec):
        if one in spec.inputs and other in spec.inputs:
            raise InputError(f"{one} and {other} are both given, and each fixes the other. Keep one.")
    for stage in spec.stages:
        _check_stage(stage)
        profiles.check_profile(stage, spec)
    if missing := [*dict.fromkeys(_describe_missing(spec))]:
        raise InputError(" ".join(missing[:MOST_MISSING]))
    for stage in spec.stages:
        with prefix_errors(f'stage "{stage.name}"'):
            sheets.list_ratings(stage.inputs)
        fixed_laws = [law.name for law in stage.capture_laws.values() if not law.follows_pores]
        if fixed_laws and "narrowing" in list_options(stage.inputs.get("feedback")):
            raise InputError(
                f'stage "{stage.name}": feedback = "narrowing" has no meaning with capture = "{fixed_laws[0]}", which '
                'can\'t follow the pores. Give the stage another feedback, such as "frozen" or "ripening".'
            )
    if dirt.is_described(spec.inputs):
        dirt.check(spec.inputs)
    for name in dirt.CODES:
        for code in list_options(spec.inputs.get(name)):
            dirt.parse_iso_codes(code, name)
    if spec.has("housing_drop"):
        _check_housing(spec.inputs["housing_flow"], spec.inputs["housing_drop"])


def _check_housing(flows: tuple[float, ...], drops: tuple[float, ...]) -> None:
    """Raise an `InputError` unless a housing's pressure drops pair up with its flows, and both lists rise."""
    if len(flows) != len(drops):
        raise InputError(f"housing_flow has {len(flows)} values and housing_drop {len(drops)}. Give one drop per flow.")
    if any(low >= high for values in (flows, drops) for low, high in pairwise(values)):
        raise InputError("housing_flow and housing_drop must both rise from each value to the next. Check their order.")


def _check_stage(stage: StageSpec) -> None:
    """Raise an `InputError` if a stage's inputs fix one quantity twice, or if it misuses medium = "rated".

    A "rated" stage is described by a data sheet. It can't be a depth stage, or have another medium in some designs.
    """
    for group in _list_input_groups(stage):
        if group.applies(stage.inputs) and len(given := [*map(stage.flat, group.given(stage.inputs))]) > group.most:
            raise InputError(f"{', '.join(given)} are all given, and any {group.most} fix the rest. Keep {group.most}.")
    if stage.is_rated and len(stage.media) > 1:
        raise InputError(f'{stage.flat("medium")} can\'t vary between "rated" and another medium. Make two studies.')
    if stage.is_rated and stage.is_depth:
        raise InputError(f'{stage.flat("kind")} has no meaning with medium = "rated", which has no depth. Remove it.')


def find_resolved_only(spec: StackSpec) -> dict[str, str]:
    """Return the inputs that the design's closed formulas can't model, given or not, each with its key in its table."""
    is_superposed = list_options(spec.inputs["method"]) == ("superposed",)
    stage_keys = [key for key in LOADING if key not in DEPOSIT or is_superposed]
    tank_keys = ["cleanup_share", *(("tank_volume", *supply.INGRESSIONS) if scope.has_life(spec) else ())]
    keys = {key: key for key in (*tank_keys, *RESOLVED, *stage_keys, "compressibility") if key not in SOLVER_SETTINGS}
    return keys | {stage.flat(key): key for stage in spec.stages for key in stage_keys}


def _check_method(spec: StackSpec) -> None:
    """Refuse inputs that the chosen ageing method can't model."""
    inputs, methods = spec.inputs, list_options(spec.inputs["method"])
    keys = find_resolved_only(spec)
    needing_resolved = ["geometry" for law in spec.geometries.values() if law.curvature]
    needing_resolved += [
        name for name in keys if name in inputs and (keys[name] != "feedback" or inputs[name] != "frozen")
    ]
    if needing_resolved and (closed_forms := [method for method in methods if method != "resolved"]):
        raise InputError(
            f'{needing_resolved[0]} has no meaning with method = "{closed_forms[0]}", a closed form. '
            'Use method = "resolved", or remove it.'
        )
    is_steady = set(list_options(inputs.get("drive"))) <= {"constant-flow"}
    if scope.is_train(spec) and not (is_steady and set(methods) <= {"profile", "uniform"}):
        raise InputError(
            'a stage\'s own end_pressure needs drive = "constant-flow", a closed form and no tank, as only then does '
            "each stage age on its own. Change those, or give one end_pressure in [operation]."
        )
    if "superposed" in methods and spec.is_pleated:
        raise InputError('method = "superposed" has no formula for pleats. Use "profile".')
    if "superposed" in methods and "drive" in inputs and list_options(inputs["drive"]) != ("constant-pressure",):
        raise InputError('method = "superposed" holds only with drive = "constant-pressure". Use "profile".')
    if "resolved" in methods:
        _check_memory(spec)


def _check_memory(spec: StackSpec) -> None:
    """Raise an `InputError` if the time-stepping ("resolved") method would need too much memory for a design."""
    inputs = spec.inputs
    cells, depth = (
        inputs.get("cells", ASSUMED["cells"]),
        sum(stage.layer_count for stage in spec.stages if stage.is_depth),
    )
    classes = inputs.get("sizes_classes") or len(inputs.get("sizes_shares", ()))
    classes = max([classes, *(len(dusts.classes(name)[1]) for name in list_options(inputs.get("sizes_dust")))])
    if (values := cells * classes * depth) > MOST_VALUES:
        raise InputError(
            f"{cells:,} cells × {classes:,} size classes × {depth} depth stages make {values:,} values, which would "
            f"take about {format_bytes(BYTES_PER_VALUE * values)} of memory. The limit is {MOST_VALUES:,}. "
            "Lower cells, or use fewer size classes."
        )


def _describe_missing(spec: StackSpec) -> Iterator[str]:
    """Yield one message for each input that the design needs and lacks."""
    for section, keys in list_stack_needs(spec):
        if not spec.has(*keys):
            yield f"{' or '.join(keys)} is missing. Add it to [{section}]."
    if scope.lacks_area(spec):
        is_for_cake = all(sheets.is_per_element(stage.inputs) for stage in spec.stages) and scope.has_life(spec)
        alternative = ", or give each stage a capacity" if is_for_cake else ""
        yield f"area is missing. Add it to [operation]{alternative}."
    if _needs_sizes(spec) and not scope.has_sizes(spec):
        yield 'sizes is missing. Add it to [contaminant], as in sizes = { dust = "A3" }, or give a specific_resistance.'
    for stage in spec.stages:
        for group in list_stage_needs(stage, spec):
            if group.applies(stage.inputs) and (count := group.least - len(group.given(stage.inputs))) > 0:
                # Suggest only the keys that would have an effect in this stage, if there are any.
                barred = dict(_unused_in_stage(stage, spec))
                keys = tuple(key for key in group.keys if key not in stage.inputs)
                keys = tuple(key for key in keys if key not in barred) or keys
                hint = " If you don't know it, start from 1.3, and fit it later." if keys == ("tortuosity",) else ""
                problem = (
                    f"{' or '.join(map(stage.flat, keys))} is missing. Add {'it' if count == 1 else 'two of them'}"
                )
                yield f'{problem} to stage "{stage.name}", as {" or ".join(keys)}.{hint}'


def _needs_sizes(spec: StackSpec) -> bool:
    """Tell whether the dirt's sizes are needed. Without sizes, the first stage is assumed to stop all the dirt."""
    first = spec.stages[0].inputs
    is_measured = (spec.has("specific_resistance") or "capacity" in first) and not sheets.has_ratings(first)
    return scope.has_dirt(spec) and (not is_measured or supply.recirculates(spec.inputs) or spec.has("breakthrough"))


def list_stack_needs(spec: StackSpec) -> Iterator[tuple[str, Alternatives]]:
    """Yield the inputs that the whole filter requires, as pairs of a study file's section and alternative names.

    The study must give at least one of the names in each pair.
    """
    fluid = [("name", "viscosity", "kinematic_viscosity", "viscosity_40"), ("name", "fluid_density"), ("temperature",)]
    if spec.has("viscosity_40", "viscosity_100"):
        fluid += [("viscosity_40",), ("viscosity_100",)]
    operation: list[Alternatives] = [("drive",), *supply.list_needs(spec.inputs, scope.has_life(spec))]
    for name, needed in NEEDED_BESIDE:
        if spec.has(name):
            operation.append((needed,))
    if spec.has("energy_price") and not scope.has_whole_filter_input(spec):
        operation.append(("area",))
    operation += [keys for drive in list_options(spec.inputs.get("drive")) for keys in DRIVES[drive]]
    yield from (("fluid", keys) for keys in fluid)
    wants_life = scope.has_sizes(spec) and (spec.has(*{*scope.ENDS} - {"bypass_pressure"}) or scope.is_train(spec))
    if (wants_life or spec.has("tank_volume")) and not scope.has_dirt(spec):
        yield "contaminant", ("concentration", "cleanliness")
    by_volume = (
        spec.layout.basis == "volume" or spec.is_pleated or any(law.curvature for law in spec.geometries.values())
    )
    if scope.has_sizes(spec) or _needs_sizes(spec) or (scope.has_dirt(spec) and by_volume):
        yield "contaminant", ("particle_density",)
    yield from (("operation", keys) for keys in operation)
    yield from ((law.section, group.keys) for law in spec.laws if law.name != "flat" for group in law.needs)


def list_stage_needs(stage: StageSpec, spec: StackSpec) -> Iterator[Group]:
    """Yield the rules on which inputs one stage must give in this design, such as either `pore` or `grain`."""
    yield from _list_input_groups(stage)
    if "blocking" in list_options(stage.inputs.get("feedback")):
        yield Group(("max_deposit",))
    if scope.is_train(spec) and not spec.has("end_pressure"):
        yield Group(("end_pressure",))
    if stage.is_rated and not spec.is_flat:
        yield Group(("thickness",))
    if spec.has("backwash_velocity") and scope.is_granular(stage):
        yield Group(("solid_density",))
