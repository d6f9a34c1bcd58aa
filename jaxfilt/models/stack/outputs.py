"""The outputs of one design of a stack, under the names that the glossary defines."""

import math
from functools import partial, reduce

import jax.numpy as jnp

from jaxfilt.common.variables import Values
from jaxfilt.models.stack import backwash, clean, cleanliness, costs, impossible, scope, validity
from jaxfilt.models.stack.clean import Stack
from jaxfilt.models.stack.end_of_life import Service
from jaxfilt.models.stack.fineness import fineness
from jaxfilt.models.stack.layers import greatest, join_layers, map_layers, total
from jaxfilt.models.stack.methods import build_ageing
from jaxfilt.models.stack.resolved import life
from jaxfilt.models.stack.resolved.element import Element
from jaxfilt.models.stack.spec import StackSpec
from jaxfilt.models.stack.stages import Stage
from jaxfilt.numerics.functions import Real, at_least_some, largest, quotient, times
from jaxfilt.physics import grading, pleats, pressure
from jaxfilt.physics.collectors import GRAVITY

# Warn if the flow calculation ignores inertial or housing losses that exceed this share of the pressure drop.
NEGLECTED = 0.05


def compute_outputs(spec: StackSpec) -> dict[str, Real]:
    """Compute every output that the study can have. All are NaN if the design is invalid.

    Names that start with an underscore are auxiliary outputs. They give the optimiser a gradient where other outputs
    are constant.
    """
    stack, unavailable = clean.clean_stack(spec), scope.find_unavailable(spec)
    outputs = (
        _compute_flow_outputs(stack)
        | _compute_removal_outputs(stack)
        | _compute_size_outputs(stack)
        | spec.geometry.derive_dimensions(spec.outline)
    )
    outputs |= backwash.compute_outputs(spec, stack.feed.liquid)
    if "fineness" not in unavailable:
        outputs["fineness"] = fineness(stack)
    outputs |= cleanliness.outputs_when_clean(stack)
    if scope.has_life(spec):
        service, method_outputs = build_ageing(stack).run_to_end()
        outputs |= _compute_life_outputs(stack, service, method_outputs) | method_outputs
    outputs = {name: value for name, value in outputs.items() if name not in unavailable}

    faults = [*validity.faults(stack).values(), *(jnp.any(rule.is_broken) for rule in impossible.list_rules(spec))]
    if faults:
        return {name: jnp.where(reduce(jnp.logical_or, faults), jnp.nan, value) for name, value in outputs.items()}
    return outputs


def compute_resolved_outputs(spec: StackSpec) -> dict[str, Real]:
    """Recompute the life and the outputs that depend on it numerically, by stepping through time cell by cell.

    `efficiency` and `beta` are those of the spent filter here, and not of the clean one.
    """
    stack, unavailable = clean.clean_stack(spec), scope.find_unavailable(spec)
    service, resolved = life.run_to_end(Element(stack))
    outputs = _compute_life_outputs(stack, service, resolved) | {
        "efficiency": resolved["final_efficiency"],
        "beta": resolved["final_beta"],
    }
    return {name: value for name, value in outputs.items() if not name.startswith("_") and name not in unavailable}


def _max_over_layers(output: str, stages: list[Stage], by_stage: list[Real]) -> dict[str, Real]:
    """Return `output` as the maximum over the stages' layers, and every layer's value as one auxiliary output.

    The optimiser constrains each layer's value separately, because the maximum isn't smooth where two layers tie.
    """
    first, *rest = map(greatest, by_stage or [0.0])
    by_layer = join_layers(stages, by_stage) if stages else 0.0
    return {output: largest(rest, first), f"_{output}_by_layer": by_layer}


def _compute_flow_outputs(stack: Stack) -> dict[str, Real]:
    """Return the clean filter's flow, pressure drop, Reynolds number and wetting pressure."""
    inputs, liquid, circuit = stack.inputs, stack.feed.liquid, stack.circuit
    with_bypass = stack.total_velocity_at(stack.drive.velocity)
    velocity = stack.drive.velocity if with_bypass is None else with_bypass
    drop = circuit.drop(stack.drive.velocity, total=with_bypass)
    viscous = pressure.viscous_loss(liquid.viscosity, stack.drive.velocity, stack.resistance)
    neglected = (drop - viscous) * (1 if circuit.counted is None else 1 - circuit.counted)
    if "pressure" in inputs and circuit.counted is not None:
        # Report the given pressure exactly, as the sum of the losses matches it only to round-off.
        drop = inputs["pressure"] + neglected
    porous = [stage for stage in stack.stages if not stage.sheet]
    is_given = "flow" in inputs and (inputs["drive"] == "constant-flow" or stack.bypass is None)
    outputs = {
        "flow": inputs["flow"] if is_given else _infinite_if_unresisted(stack, velocity * inputs["area"]),
        "velocity": _infinite_if_unresisted(stack, velocity),
        "pressure_drop": drop,
        "head_loss": drop / (liquid.density * GRAVITY),
        "bypass_share": stack.bypass_share,
        "_neglected_share": neglected / drop,
        **_max_over_layers("reynolds", porous, [clean.stage_reynolds(stack, stage) for stage in porous]),
    }
    if stack.bypass is not None:
        outputs["_bypass_share"] = stack.bypass  # the optimiser needs it even if the goal doesn't name bypass_share
    # Flag a design whose flow calculation ignores large losses. Omit the flag if no design can ignore any.
    if not isinstance(circuit.counted, float) or not circuit.counted:
        outputs["_neglects_losses"] = jnp.where(neglected > NEGLECTED * drop, 1.0, 0.0)
    if liquid.surface_tension is None or not porous:
        return outputs
    wetting = [
        pressure.capillary_pressure(liquid.surface_tension, stage.inputs["contact_angle"], stage.pore)
        for stage in porous
    ]
    return outputs | _max_over_layers("wetting_pressure", porous, wetting)


def _infinite_if_unresisted(stack: Stack, flow: Real) -> Real:
    """Return `flow`, or infinity if the pressure is fixed, every stage has zero resistance, and there is no housing."""
    resistances = [stage.inputs.get("resistance") for stage in stack.stages]
    if (
        "pressure" not in stack.inputs
        or stack.spec.has(*scope.HOUSING)
        or any(resistance is None for resistance in resistances)
    ):
        return flow
    return jnp.where(sum(resistances) > 0, flow, jnp.inf)  # type: ignore[arg-type]


def _compute_removal_outputs(stack: Stack) -> dict[str, Real]:
    """Return the clean filter's efficiency, beta and other measures of how well it removes particles."""
    rating, cut = stack.inputs["rating"], stack.cut
    ntu = clean.stage_transfer_units(stack, rating)
    ratios = []
    for stage, retention in zip(stack.stages, stack.retentions, strict=True):
        if stage.is_depth:
            ratios.append(retention.entering_size / stage.pore)
    units, over_cut = sum(ntu, 0.0), rating / at_least_some(cut)
    beta = clean.beta(stack, rating)
    if stack.bypass is not None:
        # With the bypass valve open, some of every size gets by, so sieving no longer gives complete removal.
        is_open = stack.bypass_share > 0
        passing = stack.mix_with_bypass(jnp.exp(-units) * (rating <= cut))
        units = jnp.where(is_open, -jnp.log(at_least_some(passing)), units)
        over_cut = jnp.where(is_open, 1e-9, over_cut)
    return {
        "efficiency": clean.efficiency(stack, rating),
        "beta": beta,
        "cumulative_efficiency": 1 - quotient(1.0, jnp.where(jnp.isinf(beta), 0.0, beta), 0.0),
        "log_reduction": jnp.where(over_cut > 1, jnp.inf, units / math.log(10)),
        "absolute_rating": cut,
        **_max_over_layers("clogging_ratio", stack.depth_stages, ratios),
        "nonuniformity": _compute_nonuniformity(stack),
        "_transfer_units": units,
        "_rating_over_cut": over_cut,
    }


def _compute_nonuniformity(stack: Stack) -> Real:
    """Return how unevenly the depth stages catch particles of the rating size, or 0 if there is no depth stage."""
    stages = stack.depth_stages
    if not stages:
        return 0.0
    thicknesses = [stage.thickness for stage in stages]
    units = [map_layers(partial(clean.layer_transfer_units, stack, stack.inputs["rating"]), stage) for stage in stages]
    return grading.nonuniformity(join_layers(stages, thicknesses), join_layers(stages, units))


def _compute_size_outputs(stack: Stack) -> dict[str, Real]:
    """Return the clean filter's volume, depth, mass and other dimensions."""
    area, bulk = stack.inputs["area"], stack.bulk
    with_density = [stage for stage in stack.stages if "solid_density" in stage.inputs]
    masses = [stage.bulk * (1 - stage.porosity) * stage.inputs["solid_density"] for stage in with_density]
    outputs = {
        "volume": area * bulk,
        "depth": sum((total(stage.thickness) for stage in stack.depth_stages), 0.0),
        "specific_throughput": stack.drive.velocity / jnp.asarray(bulk),
        "envelope": _envelope(stack, 0.0),
        "mass": area * sum(map(total, masses)),
    }
    if stack.circuit.pleats:
        at_core = pleats.gap_at(
            stack.inputs["outer_radius"] - stack.inputs["pleat_height"], stack.inputs["pleats"], bulk
        )
        outputs |= {"medium_area": area, "pleat_gap": stack.circuit.pleats.gap, "core_gap": at_core}
    return outputs


def _envelope(stack: Stack, cakes: Real) -> Real:
    """Return the volume that the filter and its cakes take up. `cakes` is the cakes' volume per inlet face area.

    Cakes inside a cylinder or between pleats take up no further space.
    """
    inputs = stack.inputs
    if stack.circuit.pleats:
        return inputs.get("elements", 1) * jnp.pi * inputs["outer_radius"] ** 2 * inputs["height"]
    if stack.curvature is None:
        return times(inputs["area"], stack.bulk + cakes)
    core = 1 / (2 * jnp.abs(stack.curvature))  # the volume that the cylindrical inlet face encloses, over its area
    return times(inputs["area"], core + jnp.where(stack.curvature < 0, cakes, stack.bulk))


def _compute_life_outputs(stack: Stack, service: Service, method_outputs: Values) -> dict[str, Real]:
    """Return the life, filtrate, dirt capacity and costs of the spent filter.

    If the stages are changed separately, `method_outputs` holds the life of each housing.
    """
    inputs, area = stack.inputs, stack.inputs["area"]
    held = times(area * stack.feed.particle_density, service.solids)
    outputs = {
        "life": service.life,
        "filtrate": jnp.where(service.unbounded, jnp.inf, area * service.throughput),
        "dirt_capacity": held,
        "cake_thickness": service.cake_thickness,
        "envelope": _envelope(stack, service.cake_volume),
        # A copy of dirt_capacity that is kept even if the study has no area. The module `duties` needs it in order to
        # combine the lives under several operating conditions.
        "_held": held,
        "_overload": service.overload,
    }
    if stack.spec.has(*scope.CYCLE_INPUTS):
        outputs |= _compute_cycle_outputs(stack, service)
    if "operating_time" in inputs:
        outputs |= costs.yearly_costs(stack, {**outputs, **method_outputs}, service.power)
    if prices := [total(stage.inputs["price"] * stage.bulk) for stage in stack.stages if "price" in stage.inputs]:
        outputs["cost"] = jnp.where(service.unbounded, 0.0, quotient(sum(prices), service.throughput, jnp.inf))
    return {name: jnp.where(service.invalid, jnp.nan, value) for name, value in outputs.items()}


def _compute_cycle_outputs(stack: Stack, service: Service) -> dict[str, Real]:
    """Return the outputs of a filter that is washed or emptied after each run."""
    inputs, is_endless = stack.inputs, jnp.isinf(service.life)
    between_runs = inputs.get("downtime", 0.0) + inputs.get("wash_ratio", 0.0) * service.throughput / service.velocity
    between_runs += inputs.get("backwash_time", 0.0)

    def mean_rate(throughput: Real) -> Real:
        rate = quotient(inputs["area"] * throughput, jnp.where(is_endless, 0, service.life) + between_runs, 0.0)
        return jnp.where(is_endless, 0.0, rate)

    outputs = {"cycle_time": service.life + between_runs, "cycle_rate": mean_rate(service.throughput)}
    if "backwash_time" in inputs:
        net = service.throughput - inputs["backwash_velocity"] * inputs["backwash_time"]
        outputs["net_rate"] = mean_rate(net)
        outputs["recovery"] = jnp.where(service.unbounded, 1.0, quotient(net, service.throughput, -jnp.inf))
    return outputs
