"""Which outputs a study can have, given the inputs that it states.

The functions here answer questions about a study's inputs. `NEEDS` lists what each output requires, and
`find_unavailable` applies that list.
"""

from collections.abc import Callable

from jaxfilt.engine.graph.choices import list_options
from jaxfilt.models import dirt
from jaxfilt.models.laws.media import GRANULAR, MONOGRAPHS
from jaxfilt.models.stack import sheets
from jaxfilt.models.stack.spec import StackSpec, StageSpec
from jaxfilt.models.stack.tank import supply
from jaxfilt.physics import tank

ENDS = ("end_pressure", "resistance_ratio", "end_volume", "end_time", "bypass_pressure", "breakthrough")
HOUSING = ("housing_cv", "housing_kv", "housing_drop")
CYCLE_INPUTS = ("downtime", "wash_ratio", "backwash_time")
# If the stages are changed separately, each one's outputs have a prefix, as in `fine_life`. This empty prefix stands
# for the outputs of the whole filter.
WHOLE_FILTER = ""


def has_dirt(spec: StackSpec) -> bool:
    """Tell whether the study says how much dirt the liquid carries."""
    return spec.has("concentration", "cleanliness", *supply.INGRESSIONS)


def has_end(spec: StackSpec) -> bool:
    """Tell whether the study gives a limit that ends the filter's life."""
    return spec.has(*ENDS) or is_train(spec)


def has_life(spec: StackSpec) -> bool:
    """Tell whether the study has both dirt and an end of life, so that a life can be computed."""
    return has_dirt(spec) and has_end(spec)


def has_sizes(spec: StackSpec) -> bool:
    """Tell whether the dirt's size distribution is given, or follows from a cleanliness code."""
    return dirt.is_described(spec.inputs) or spec.has("cleanliness")


def is_train(spec: StackSpec) -> bool:
    """Tell whether the stack is a train, in which each stage has its own housing and is changed separately."""
    return spec.any_stage_has("end_pressure")


def housing_prefixes(spec: StackSpec) -> list[str]:
    """Return the prefix of each housing's output names, or only `WHOLE_FILTER` if the filter is changed as one."""
    return [stage.flat("") for stage in spec.stages] if is_train(spec) else [WHOLE_FILTER]


def is_about_cleanliness(spec: StackSpec) -> bool:
    """Tell whether ISO 4406 codes matter in a study, because its feed is given as a code or it has a tank."""
    return spec.has("cleanliness") or supply.recirculates(spec.inputs)


def has_area(spec: StackSpec) -> bool:
    """Tell whether the face area is given, or follows from the geometry."""
    return not spec.is_flat or spec.has("area") or "area" in spec.stages[0].inputs


def has_whole_filter_input(spec: StackSpec) -> bool:
    """Tell whether any input, such as a flow, refers to the whole filter and not to a unit of its area."""
    whole = ("flow", "free_flow", "end_volume", "tank_volume", "elements", *HOUSING, *supply.INGRESSIONS)
    return spec.has(*whole) or spec.any_stage_has("rated_flow", "drop_per_flow", "capacity", "area", "elements")


def has_per_area_input(spec: StackSpec) -> bool:
    """Tell whether any input or effect, such as a permeability or a cake, refers to a unit of the filter's area."""
    cakes = has_life(spec) and any("capacity" not in stage.inputs for stage in spec.stages)
    resists = any(not sheets.is_per_element(stage.inputs) and not _is_open(stage) for stage in spec.stages)
    return cakes or resists or spec.has("velocity") or spec.any_stage_has("area", "price", "solid_density")


def lacks_area(spec: StackSpec) -> bool:
    """Tell whether a study gives no face area, although it has inputs both for the whole filter and per area."""
    return not has_area(spec) and has_whole_filter_input(spec) and has_per_area_input(spec)


def _is_open(stage: StageSpec) -> bool:
    """Tell whether a stage's resistance is given as 0.

    An example is a strainer basket whose pressure loss is already included in the housing's flow coefficient, Cv.
    """
    resistance = stage.inputs.get("resistance")
    return isinstance(resistance, int | float) and resistance == 0


def knows_capture(spec: StackSpec) -> bool:
    """Tell whether depth capture can be computed. Some capture laws need the particles' density."""
    laws = [law for stage in spec.stages for law in stage.capture_laws.values()]
    return spec.has("particle_density") or all(
        law.reads.keys().isdisjoint(("gravity", "particle_density")) for law in laws
    )


def has_removal(spec: StackSpec) -> bool:
    """Tell whether the removal efficiency at the rating size can be computed."""
    return spec.has("rating") and knows_capture(spec)


def has_cut(stage: StageSpec) -> bool:
    """Tell whether a stage has a known largest pore, above which it sieves out every particle."""
    return not stage.is_rated or not stage.inputs.keys().isdisjoint(("max_pore", "bubble_point"))


def stops_all(stage: StageSpec) -> bool:
    """Tell whether a stage is assumed to stop every particle, as a cloth does under its cake.

    That is assumed of a data-sheet stage that has neither a largest pore nor any figure for removal.
    """
    return not has_cut(stage) and not sheets.has_ratings(stage.inputs)


def is_measured(stage: StageSpec) -> bool:
    """Tell whether a stage's resistance comes from a measurement or a data sheet, and not from a correlation."""
    return stage.is_rated or not stage.inputs.keys().isdisjoint(("permeability", "air_permeability"))


def has_bulk(spec: StackSpec) -> bool:
    """Tell whether every stage has a known thickness, so that the filter's volume can be computed."""
    return all("thickness" in stage.inputs for stage in spec.stages if stage.is_rated)


def is_granular(stage: StageSpec) -> bool:
    """Tell whether a stage is a granular bed in every design."""
    return all(medium.formula is GRANULAR.formula for medium in stage.media.values())


def has_monograph_medium(stage: StageSpec, medium: str | None = None) -> bool:
    """Tell whether a stage's medium is "powder" or "fibre", the two media in the book by Leonov et al. (2017).

    If the medium varies between designs, check only the option named `medium`, or all the options if that is None.
    """
    formulas = [law.formula for law in MONOGRAPHS]
    names = [medium] if medium else stage.media
    return all(stage.media[name].formula in formulas for name in names)


def may_not_wet(spec: StackSpec) -> bool:
    """Tell whether the pressure that wets the dry filter matters.

    It matters for the media "powder" and "fibre", and for any stage that is given a contact angle.
    """
    return any(has_monograph_medium(stage) or stage.inputs.get("contact_angle") for stage in spec.stages)


# A `Need` is a precondition for an output: a test of the study, and words that tell the user what to add if it fails.
Need = tuple[Callable[[StackSpec], bool], str]
DIRT: Need = has_dirt, "a concentration in [contaminant]"
END: Need = has_end, "an end of life in [operation], such as end_pressure or end_volume"
SIZES: Need = has_sizes, "sizes in [contaminant]"
RATING: Need = (lambda spec: spec.has("rating")), "a rating in [operation]"
CAPTURE: Need = knows_capture, "a particle_density in [contaminant]"
PARTICLES: Need = (lambda spec: has_sizes(spec) or spec.has("rating", "fineness_efficiency")), RATING[1]
DENSITY: Need = (lambda spec: spec.has("particle_density")), CAPTURE[1]
AREA: Need = has_area, "an area in [operation]"
WHOLE: Need = (lambda spec: has_area(spec) or has_whole_filter_input(spec)), AREA[1]
PER_AREA: Need = (lambda spec: has_area(spec) or not has_whole_filter_input(spec)), AREA[1]
BULK: Need = has_bulk, "a thickness on every stage"
PORES: Need = (lambda spec: not all(stage.is_rated for stage in spec.stages)), 'a medium other than "rated"'
GRADED: Need = (
    (lambda spec: not any(map(stops_all, spec.stages))),
    "beta_ratios, a nominal_rating or a max_pore on every rated stage",
)
CUT: Need = (lambda spec: any(map(has_cut, spec.stages))), "a stage with pores, or a max_pore"
ROOM: Need = (
    lambda spec: not has_dirt(spec) or spec.is_pleated or (has_life(spec) and spec.has("particle_density")),
    "an end of life and a particle_density, for its cakes",
)
CYCLE: Need = (lambda spec: spec.has(*CYCLE_INPUTS)), "a downtime, a wash_ratio or a backwash_time in [operation]"
RESOLVED: Need = (lambda spec: "resolved" in list_options(spec.inputs.get("method"))), 'method = "resolved"'
TANK: Need = (lambda spec: spec.has("tank_volume")), "a tank_volume"
RECIRCULATION: Need = (lambda spec: supply.recirculates(spec.inputs)), "a tank_volume or an ingression"
SETTLED: Need = (
    lambda spec: not spec.has("tank_volume") or has_life(spec) or supply.has_ingression(spec.inputs),
    "an ingression or an end of life, as the tank gets ever cleaner without. For how fast, give a target_cleanliness",
)
BACKWASH: Need = (lambda spec: spec.has("backwash_time")), "a backwash_time in [operation]"
YEAR: Need = (lambda spec: spec.has("operating_time")), "an operating_time in [operation]"
PRICED_AREA: Need = (
    lambda spec: (
        has_area(spec) or has_whole_filter_input(spec) or not (spec.has("energy_price") or spec.any_stage_has("price"))
    ),
    AREA[1],
)

NEEDS: dict[str, tuple[Need, ...]] = {
    "life": (DIRT, END),
    **dict.fromkeys(("filtrate", "dirt_capacity"), (DIRT, END, WHOLE)),
    "cake_thickness": (DIRT, END, DENSITY, PER_AREA),
    "cycle_time": (DIRT, END, CYCLE),
    "cycle_rate": (DIRT, END, CYCLE, WHOLE),
    "cost": (DIRT, END, (lambda spec: spec.any_stage_has("price"), "a price on a stage")),
    "net_rate": (DIRT, END, BACKWASH, WHOLE),
    "recovery": (DIRT, END, BACKWASH),
    **dict.fromkeys(("yearly_cost", "yearly_parts_cost"), (DIRT, END, YEAR, PRICED_AREA)),
    "yearly_energy_cost": (DIRT, END, YEAR, WHOLE, (lambda spec: spec.has("energy_price"), "an energy_price")),
    "efficiency": (RATING, CAPTURE),
    "log_reduction": (RATING, CAPTURE, GRADED),
    "nonuniformity": (RATING, CAPTURE, PORES),
    **dict.fromkeys(("beta", "cumulative_efficiency"), (RATING, SIZES)),
    "fineness": (CAPTURE, GRADED),
    "absolute_rating": (GRADED, CUT),
    "clogging_ratio": (SIZES, PORES),
    "flow": (WHOLE,),
    "velocity": (PER_AREA,),
    **dict.fromkeys(("reynolds", "depth"), (PORES,)),
    "volume": (AREA, BULK),
    "envelope": (AREA, BULK, ROOM),
    "specific_throughput": (PER_AREA, BULK),
    "mass": (AREA, (lambda spec: spec.any_stage_has("solid_density"), "a solid_density on a stage")),
    "head_loss": ((lambda spec: any(map(is_granular, spec.stages)), 'a stage with medium = "granular"'),),
    "bypass_share": ((lambda spec: spec.has("bypass_pressure"), "a bypass_pressure in [operation]"),),
    **dict.fromkeys(
        ("fluidisation_velocity", "expansion"), ((lambda spec: spec.has("backwash_velocity"), "a backwash_velocity"),)
    ),
    **dict.fromkeys(
        ("medium_area", "pleat_gap", "core_gap"), ((lambda spec: spec.is_pleated, 'geometry = "pleated"'),)
    ),
    "discretisation_error": (RESOLVED, DIRT, END),
    **dict.fromkeys(("final_efficiency", "final_beta", "mean_beta"), (RESOLVED, DIRT, END, RATING, SIZES)),
    "feed_concentration": ((lambda spec: spec.has("cleanliness"), "a cleanliness in [contaminant]"),),
    **dict.fromkeys(tank.ISO_SIZES, (DIRT, SIZES, SETTLED)),
    "time_to_clean": (DIRT, SIZES, (lambda spec: spec.has("target_cleanliness"), "a target_cleanliness")),
    "tank_concentration": (RECIRCULATION, DIRT, SIZES, SETTLED),
    "cleanup_time": (TANK, RESOLVED, DIRT, END, RATING),
}
NEEDS_OF_CURVES: dict[str, tuple[Need, ...]] = {
    **dict.fromkeys(("flow_history", "filtrate_history", "dirt_fed", "dirt_held", "dirt_passed"), (WHOLE,)),
    **dict.fromkeys(("drop_curve", "trial_flow", "trial_temperature"), (WHOLE,)),
    "beta_curve": (CAPTURE, GRADED, SIZES),
    "cake_history": (DENSITY, PER_AREA),
    **dict.fromkeys(("pore_history", "porosity_history", "permeability_history", "specific_surface"), (PORES,)),
    **dict.fromkeys(("size", "grade_efficiency", "collector_efficiency", "mechanism"), (CAPTURE, GRADED, PARTICLES)),
    **dict.fromkeys(("size_class", "feed_shares", "filtrate_shares", "beta_size", "beta_history"), (SIZES,)),
    **dict.fromkeys(("regime", "leading_mechanism"), (SIZES, PORES)),
    **dict.fromkeys(("efficiency_history", "transfer_units"), (RATING, CAPTURE)),
}


def find_unavailable(spec: StackSpec, needs: dict[str, tuple[Need, ...]] = NEEDS) -> dict[str, str]:
    """Return the outputs that a study can't have, each with a phrase that says which inputs it would need."""
    unavailable = {}
    for name, output_needs in needs.items():
        unmet = dict.fromkeys(text for is_met, text in output_needs if not is_met(spec))
        if unmet:
            unavailable[name] = ", and ".join(unmet)
    return unavailable
